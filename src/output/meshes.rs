//! What the meshes say about their grid.

pub fn is_overset(meshes: &[wh_gpu::Mesh]) -> bool {
    meshes.iter().any(|mesh| mesh.mask.is_some())
}
