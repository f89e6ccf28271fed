//! A mesh as walls: triangles that each belong to a part, and need not close.

use crate::error::{Result, refuse};
use crate::problem::Point;
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::medium::materials::buckets::{Buckets, box_around};
use crate::problem::medium::materials::shells::sewn;
use crate::problem::medium::materials::solid::placed_mesh;
use crate::problem::medium::materials::surface::Triangle;

pub(super) const KEYS: [&str; 4] = ["file", "scale", "shift", "weld"];
const MOST_PARTS: usize = 10_000;

#[derive(Debug)]
pub(crate) struct Facets {
    /// Each with its index in `names`.
    triangles: Vec<(Triangle, usize)>,
    buckets: Buckets,
    pub bounds: [Point; 2],
    pub open_edges: Vec<[Point; 2]>,
    /// By part, its material and its group.
    pub(super) names: Vec<Vec<String>>,
    /// The index of its first part among all.
    pub(super) first_part: usize,
}

impl Facets {
    pub(super) fn parse(table: &Table) -> Result<Self> {
        let (mesh, scale, shift) = placed_mesh(table)?;
        let placed = |corner: Point| [0, 1, 2].map(|k| scale * corner[k] + shift[k]);
        let mut corners = Vec::from_iter(mesh.triangles.iter().map(|it| it.map(placed)));
        let bounds = box_around(corners.iter().flatten().copied());
        if bounds.as_flattened().iter().any(|x| x.abs() > 1e30) {
            refuse!("{}: the mesh is too large to compute with", table.key);
        }
        let open_edges = sewn(&mut corners, table.optional("weld", Entry::positive)?);
        let (mut names, mut parts) = (vec![Vec::new()], vec![0; corners.len()]);
        for (run, (first, own)) in mesh.runs.iter().enumerate() {
            let part = names.iter().position(|it| it == own).unwrap_or(names.len());
            names.extend((part == names.len()).then(|| own.clone()));
            if names.len() > MOST_PARTS {
                refuse!(
                    "{}: the limit is {MOST_PARTS} materials and groups",
                    table.key
                );
            }
            parts[*first..mesh.runs.get(run + 1).map_or(corners.len(), |it| it.0)].fill(part);
        }
        Ok(Self {
            buckets: Buckets::new(corners.iter().map(|it| box_around(*it)).collect(), bounds),
            bounds: box_around(corners.iter().flatten().copied()),
            triangles: corners.into_iter().map(Triangle::new).zip(parts).collect(),
            first_part: 0,
            open_edges,
            names,
        })
    }

    pub(super) fn corners(&self) -> Vec<[Point; 3]> {
        self.triangles.iter().map(|it| it.0.corners).collect()
    }

    /// The triangles that meet a box, with their parts.
    pub(super) fn meeting(&self, corners: [Point; 2]) -> impl Iterator<Item = (&Triangle, usize)> {
        let near = self
            .buckets
            .meeting(corners)
            .map(|index| &self.triangles[index]);
        near.filter(move |it| it.0.meets(corners))
            .map(|it| (&it.0, self.first_part + it.1))
    }
}
