//! VTK files: a legacy structured grid, or on overset grids a multiblock of one file a patch.

use std::io::{self, Write};
use std::path::Path;

use wh_gpu::atomic::write_file;
use wh_gpu::ndarray::{ArrayD, ArrayViewD};
use wh_gpu::{Field, Mesh, Result};

use super::meshes::is_overset;

type Named<'a> = Vec<(&'static str, &'a ArrayD<f64>)>;

/// The files of one field. The last is the one to open.
pub fn names(stem: &str, overset_patches: Option<usize>) -> Vec<String> {
    match overset_patches {
        None => vec![format!("{stem}.vtk")],
        Some(count) => (0..count)
            .map(|patch| format!("{stem}-patch{patch}.vtu"))
            .chain([format!("{stem}.vtm")])
            .collect(),
    }
}

pub fn write(folder: &Path, stem: &str, meshes: &[Mesh], u: &Field, speed: &Field) -> Result<()> {
    let arrays = |patch: usize| {
        let mut arrays = vec![("real", &u.real[patch]), ("speed", &speed.real[patch])];
        arrays.extend(u.imag.as_ref().map(|imag| ("imag", &imag[patch])));
        arrays
    };
    let names = names(stem, is_overset(meshes).then_some(meshes.len()));
    for (patch, (mesh, name)) in meshes.iter().zip(&names).enumerate() {
        write_file(&folder.join(name), |to| match &mesh.mask {
            None => write_structured(to, mesh, arrays(patch)),
            Some(mask) => write_patch(to, mesh, mask, arrays(patch)),
        })?;
    }
    match names.get(meshes.len()) {
        Some(name) => write_file(&folder.join(name), |to| write_blocks(to, meshes, &names)),
        None => Ok(()),
    }
}

/// x, y and z of each node, with the first axis fastest as VTK has it.
fn points(mesh: &Mesh) -> impl Iterator<Item = f64> {
    let full = mesh.coordinates.iter();
    let full = full.flat_map(|values| values.broadcast(mesh.shape.as_slice()));
    let mut axes: Vec<_> = full.map(|view| view.reversed_axes().into_iter()).collect();
    (0..3 * mesh.shape.iter().product::<usize>()).map(move |entry| {
        let value = axes.get_mut(entry % 3).and_then(Iterator::next);
        value.copied().unwrap_or(0.0)
    })
}

fn write_big_endian(to: &mut impl Write, mut values: impl Iterator<Item = f64>) -> io::Result<()> {
    values.try_for_each(|value| to.write_all(&value.to_be_bytes()))?;
    writeln!(to)
}

fn write_structured(to: &mut impl Write, mesh: &Mesh, arrays: Named) -> io::Result<()> {
    let [nx, ny, nz] = [0, 1, 2].map(|axis| *mesh.shape.get(axis).unwrap_or(&1));
    let count = nx * ny * nz;
    writeln!(to, "# vtk DataFile Version 3.0\nwh-gpu\nBINARY")?;
    let mut axes = mesh.coordinates.iter().zip(&mesh.shape);
    if axes.all(|(values, &len)| values.len() == len) {
        writeln!(to, "DATASET RECTILINEAR_GRID\nDIMENSIONS {nx} {ny} {nz}")?;
        for (axis, name) in ["X", "Y", "Z"].iter().enumerate() {
            let values = mesh.coordinates.get(axis);
            let values = values.map_or(vec![0.0], |values| values.iter().copied().collect());
            writeln!(to, "{name}_COORDINATES {} double", values.len())?;
            write_big_endian(to, values.into_iter())?;
        }
    } else {
        writeln!(to, "DATASET STRUCTURED_GRID\nDIMENSIONS {nx} {ny} {nz}")?;
        writeln!(to, "POINTS {count} double")?;
        write_big_endian(to, points(mesh))?;
    }
    writeln!(to, "POINT_DATA {count}\nFIELD fields {}", arrays.len())?;
    for (name, values) in arrays {
        writeln!(to, "{name} 1 {count} double")?;
        write_big_endian(to, values.t().iter().copied())?;
    }
    Ok(())
}

/// The corners of the cells whose four nodes are all in use.
fn quads(mask: ArrayViewD<u8>) -> Vec<[usize; 4]> {
    let (nx, ny) = (mask.shape()[0], mask.shape()[1]);
    let cells = (1..ny).flat_map(|j| (1..nx).map(move |i| (i, j)));
    cells
        .map(|(i, j)| [[i - 1, j - 1], [i, j - 1], [i, j], [i - 1, j]])
        .filter(|corners| corners.iter().all(|&node| mask[node] != 0))
        .map(|corners| corners.map(|[i, j]| j * nx + i))
        .collect()
}

fn write_text_array<T: std::fmt::Debug>(
    to: &mut impl Write,
    attributes: &str,
    mut values: impl Iterator<Item = T>,
) -> io::Result<()> {
    writeln!(to, r#"<DataArray {attributes} format="ascii">"#)?;
    values.try_for_each(|value| writeln!(to, "{value:?}"))?;
    writeln!(to, "</DataArray>")
}

fn write_patch(
    to: &mut impl Write,
    mesh: &Mesh,
    mask: &ArrayD<u8>,
    arrays: Named,
) -> io::Result<()> {
    const VTK_QUAD: u8 = 9;
    let quads = quads(mask.view());
    let (nodes, cells) = (mask.len(), quads.len());
    writeln!(to, r#"<VTKFile type="UnstructuredGrid" version="1.0">"#)?;
    writeln!(to, "<UnstructuredGrid>")?;
    writeln!(
        to,
        r#"<Piece NumberOfPoints="{nodes}" NumberOfCells="{cells}">"#
    )?;
    writeln!(to, "<Points>")?;
    write_text_array(to, r#"type="Float64" NumberOfComponents="3""#, points(mesh))?;
    writeln!(to, "</Points>\n<Cells>")?;
    let (corners, ends) = (quads.iter().flatten(), (1..=cells).map(|cell| 4 * cell));
    write_text_array(to, r#"type="Int64" Name="connectivity""#, corners)?;
    write_text_array(to, r#"type="Int64" Name="offsets""#, ends)?;
    write_text_array(
        to,
        r#"type="UInt8" Name="types""#,
        (0..cells).map(|_| VTK_QUAD),
    )?;
    writeln!(to, "</Cells>\n<PointData>")?;
    for (name, values) in arrays {
        write_text_array(
            to,
            &format!(r#"type="Float64" Name="{name}""#),
            values.t().iter(),
        )?;
    }
    write_text_array(to, r#"type="UInt8" Name="mask""#, mask.t().iter())?;
    writeln!(
        to,
        "</PointData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>"
    )
}

fn write_blocks(to: &mut impl Write, meshes: &[Mesh], files: &[String]) -> io::Result<()> {
    writeln!(to, r#"<VTKFile type="vtkMultiBlockDataSet" version="1.0">"#)?;
    writeln!(to, "<vtkMultiBlockDataSet>")?;
    for (index, (mesh, file)) in meshes.iter().zip(files).enumerate() {
        let name = mesh.name.replace('&', "&amp;");
        let name = name
            .replace('<', "&lt;")
            .replace('>', "&gt;")
            .replace('"', "&quot;");
        writeln!(
            to,
            r#"<DataSet index="{index}" name="{name}" file="{file}"/>"#
        )?;
    }
    writeln!(to, "</vtkMultiBlockDataSet>\n</VTKFile>")
}
