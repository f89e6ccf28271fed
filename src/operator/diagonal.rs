//! Changes to single nodes of a summation-by-parts operator: impedance walls, and ballast.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::ballast::{Ballast, Node};
use super::geometry::Geometry;
use super::rim::{Rows, merge};
use super::walls::Addition;
use super::{Interior, Operator, Scheme};
use crate::error::Result;
use crate::grid::{Side, dot, indices, moved, normals};
use crate::problem::Problem;

/// By patch and node, which is the order of the vector.
type Additions = BTreeMap<(usize, [usize; 3]), Addition>;

impl Operator {
    /// The weak form of ∂u/∂n = iωβu/c is a term on the wall's own nodes.
    pub(super) fn line_walls(
        &mut self,
        problem: &Problem,
        geometries: &[Geometry],
        omega: f64,
    ) -> Result<()> {
        let mut additions = Additions::new();
        for (number, geometry) in geometries.iter().enumerate() {
            let patch = geometry.patch;
            for (axis, end) in (0..problem.dim).flat_map(|axis| [(axis, 0), (axis, 1)]) {
                let Side::Impedance(wall) = patch.sides[axis][end] else {
                    continue;
                };
                let admittance = problem.boundary.impedances.admittance(wall, omega);
                let mut nodes = patch.all();
                nodes[axis] = 0..1;
                let on_wall =
                    indices(nodes).map(|index| moved(index, axis, end * (patch.shape[axis] - 1)));
                for index in on_wall.filter(|&index| patch.is_unknown(index)) {
                    let normal = normals(geometry.tangents(index)).0[axis];
                    let along = geometry.norm(index) / geometry.axes[axis].norm[index[axis]];
                    let area = dot(normal, normal).sqrt() * along;
                    let a = geometry.sampler.material(patch, index)?.a;
                    let strength = admittance * a * area / geometry.sampler.speed(patch, index)?;
                    *additions.entry((number, index)).or_default() +=
                        Addition::of_wall(strength, omega);
                }
            }
        }
        self.add_to_nodes(geometries, &additions)
    }

    /// Where that pays. Returns the factor on the modes near ω.
    pub(super) fn add_ballast(&mut self, geometries: &[Geometry], omega: f64) -> Result<f64> {
        let node = |row: &mut Vec<(u32, f64)>, entry: usize| {
            self.row(entry, row);
            let mass = self.mass[entry];
            Node {
                mass,
                stiffness: mass * row.iter().map(|term| term.1.abs()).sum::<f64>(),
            }
        };
        let nodes: Vec<Node> = (0..self.mass.len())
            .into_par_iter()
            .map_init(Vec::new, node)
            .collect();
        let Some((ballast, crowding)) = Ballast::for_krylov(
            &nodes,
            omega,
            self.largest_row_sum().sqrt(),
            !self.absorber.is_closed(),
        ) else {
            return Ok(1.0);
        };
        let mut additions = Additions::new();
        for (number, geometry) in geometries.iter().enumerate() {
            for index in indices(geometry.patch.all()) {
                let entry = geometry.layout.entry(index);
                let mass = ballast.mass(nodes[entry]) - nodes[entry].mass;
                if mass > 0.0 {
                    additions.insert(
                        (number, index),
                        Addition {
                            mass,
                            stiffness: omega * omega * mass,
                            loss: 0.0,
                        },
                    );
                    self.added_mass.push((entry as u32, mass));
                }
            }
        }
        self.ballast = Some(ballast);
        self.add_to_nodes(geometries, &additions).map(|()| crowding)
    }

    fn add_to_nodes(&mut self, geometries: &[Geometry], additions: &Additions) -> Result<()> {
        if additions.is_empty() {
            return Ok(());
        }
        let stencil = Arc::make_mut(&mut self.stencil);
        let Scheme::ByParts(by_parts) = &mut self.scheme else {
            unreachable!("a fitted operator is built with its walls and ballast");
        };
        let mut node_mass = BTreeMap::from_iter(by_parts.averaged_mass.iter().copied());
        // By entry: the factor on its row, and the term on its diagonal.
        let mut changes = BTreeMap::new();
        for (&(number, index), addition) in additions {
            let (geometry, layout) = (&geometries[number], &geometries[number].layout);
            let entry = layout.entry(index);
            let mass = self.mass[entry] + addition.mass;
            let factor = self.mass[entry] / mass;
            self.mass[entry] = mass;
            if addition.loss > 0.0 || self.damping.is_some() {
                let gamma = &mut self.damping.get_or_insert_with(|| vec![0.0; stencil.len])[entry];
                *gamma = factor * *gamma + addition.loss / mass;
            }
            if factor < 1.0 {
                *node_mass
                    .entry(entry as u32)
                    .or_insert(geometry.material(index)?.m) /= factor;
                let weight = match &mut stencil.panels[number].1 {
                    Interior::General { weight, .. } => weight,
                    Interior::Separable { weight, .. } => weight.get_or_insert_with(|| {
                        let mut ones = layout.array();
                        layout.in_array(&mut ones).fill(1.0);
                        ones
                    }),
                    Interior::Fitted(_) => unreachable!("it is by parts"),
                };
                weight[layout.slot(index)] *= factor;
            }
            changes.insert(entry as u32, (factor, -addition.stiffness / mass));
        }
        by_parts.averaged_mass = node_mass.into_iter().collect();
        let change = |entry: u32| changes.get(&entry).copied().unwrap_or((1.0, 0.0));
        by_parts
            .fringe
            .iter_mut()
            .for_each(|it| it.value *= change(it.row).0);

        let old = Rows {
            entries: std::mem::take(&mut stencil.rim_rows),
            rows: stencil.rim.clone(),
        };
        let mut entries: Vec<u32> = old.entries.iter().chain(changes.keys()).copied().collect();
        entries.sort_unstable();
        entries.dedup();
        let (mut rim, mut row) = (Rows::new(), Vec::new());
        for entry in entries {
            let (factor, diagonal) = change(entry);
            let terms = old.get(entry as usize).into_iter().flatten();
            row.extend(terms.map(|(column, value)| (column, factor * value)));
            row.push((entry, diagonal));
            merge(&mut row, 0.0);
            if !row.is_empty() {
                rim.push(entry as usize, row.drain(..));
            }
        }
        (stencil.rim, stencil.rim_rows) = (rim.rows, rim.entries);
        Ok(())
    }
}
