//! The medium shared among the nodes by resistance. This is only of second order at a jump, but
//! stays positive at any contrast, and is exact for steady flux through any layering.

use std::collections::BTreeSet;
use std::ops::Range;

use ndarray::Array3;
use rayon::prelude::*;

use super::Averages;
use super::corner_weights::{Profile, Sharer};
use super::integrand::{Integrand, Variation};
use crate::grid::{Place, indices, moved};
use crate::problem::{Coefficients, Problem};

/// On a fitted grid, cells in which a coefficient changes by more than this are integrated.
pub(super) const STEEP: f64 = 0.1;
/// An edge along which the resistance changes by more than this factor crosses an interface.
pub(super) const CROSSING: f64 = 1.2;

/// The nodes of the cells that differ.
struct Lumps<'a> {
    problem: &'a Problem,
    medium: &'a Integrand<'a>,
    /// For where it is smooth.
    interpolated: Integrand<'a>,
    first: [usize; 3],
    shape: [usize; 3],
    /// By row, runs of nodes in and just around whose cells nothing changes.
    level: Vec<Vec<Range<usize>>>,
}

/// Nodes of `rough_cells` are averaged. The others take the medium's own values.
pub(super) fn averages(
    problem: &Problem,
    medium: &Integrand,
    rough_cells: &[[usize; 3]],
) -> Averages {
    let cells = medium.cells();
    let mut lumps = Lumps {
        problem,
        medium,
        interpolated: medium.interpolated(),
        first: cells.clone().map(|cells| cells.start),
        shape: [0, 1, 2].map(|k| cells[k].len() + usize::from(k < problem.dim)),
        level: Vec::new(),
    };
    lumps.level = Vec::from_par_iter(
        lumps
            .rows()
            .into_par_iter()
            .map(|row| lumps.level_runs(row)),
    );
    let mut rough = Array3::from_elem(lumps.shape, false);
    for node in rough_cells
        .iter()
        .flat_map(|&cell| medium.frame.corners(cell))
    {
        rough[lumps.local(node)] = true;
    }
    let [mass, loss] = lumps.masses(&rough);
    let axes = if problem.medium.has_constant_a() {
        0
    } else {
        problem.dim
    };
    let resistance = |axis| {
        let is_plain = |node| {
            lumps
                .ends(axis, node)
                .iter()
                .all(|&end| !rough[lumps.local(end)])
        };
        lumps.array(is_plain, |node| {
            lumps.resistance(axis, node, is_plain(node))
        })
    };
    Averages {
        first: lumps.first.map(|node| node as isize),
        mass: mass.into(),
        loss: (!problem.medium.damping.is_zero()).then_some(loss.into()),
        resistance: (0..axes).map(resistance).map(Into::into).collect(),
        oblique: Default::default(),
        dim: problem.dim,
        rough: Some(rough.into()),
    }
}

impl Lumps<'_> {
    fn local(&self, node: [usize; 3]) -> [usize; 3] {
        [0, 1, 2].map(|k| node[k] - self.first[k])
    }

    /// The first node of each row along the last axis.
    fn rows(&self) -> Vec<[usize; 3]> {
        let is_across = |k: usize| k + 1 < self.problem.dim;
        let range =
            |k: usize| self.first[k]..self.first[k] + if is_across(k) { self.shape[k] } else { 1 };
        indices([0, 1, 2].map(range)).collect()
    }

    fn level_runs(&self, row: [usize; 3]) -> Vec<Range<usize>> {
        const MARGIN: f64 = 1e-3;
        let (cells, mut runs) = (self.medium.cells(), Vec::new());
        // Bounds are those of a held model, and say nothing of this one.
        if self.problem.held.is_none() {
            let cell = [0, 1, 2].map(|k| row[k].min(cells[k].end - 1));
            let is_level = |it: &Variation| it.varies == 0;
            let along = cells[self.problem.dim - 1].clone();
            (self.interpolated).runs(cell, along, MARGIN, &is_level, &mut |run, variation| {
                runs.extend(is_level(&variation).then_some(run))
            });
        }
        runs
    }

    /// The nodes of a level run for which `is_plain` holds share one value.
    fn array(
        &self,
        is_plain: impl Fn([usize; 3]) -> bool + Sync,
        value: impl Fn([usize; 3]) -> f64 + Sync,
    ) -> Array3<f64> {
        let (axis, mut values) = (self.problem.dim - 1, vec![0.0; self.shape.iter().product()]);
        let rows = values.par_chunks_mut(self.shape[axis]).zip(self.rows());
        rows.zip(&self.level).for_each(|((values, row), runs)| {
            let (mut runs, mut shared) = (runs.iter().peekable(), None);
            for (i, own) in (row[axis]..).zip(values) {
                if runs.next_if(|run| run.end <= i).is_some() {
                    shared = None;
                }
                let node = moved(row, axis, i);
                *own = match runs.peek().is_some_and(|run| run.contains(&i)) && is_plain(node) {
                    true => *shared.get_or_insert_with(|| value(node)),
                    false => value(node),
                };
            }
        });
        Array3::from_shape_vec(self.shape, values).expect("one value a node")
    }

    fn at(&self, medium: &Integrand, at: Place) -> Coefficients {
        self.problem.medium.coefficients(medium.values(at))
    }

    /// m and γ·m.
    fn masses(&self, rough: &Array3<bool>) -> [Array3<f64>; 2] {
        let (frame, own) = (self.medium.frame, self.medium.cells());
        let mut cells = BTreeSet::new();
        for ((i, j, k), _) in rough.indexed_iter().filter(|(_, is_rough)| **is_rough) {
            let node = [i + self.first[0], j + self.first[1], k + self.first[2]];
            let around = |k: usize| node[k].max(own[k].start + 1) - 1..own[k].end.min(node[k] + 1);
            cells.extend(indices([0, 1, 2].map(around)).filter(|&cell| frame.is_used(cell)));
        }
        let cells = Vec::from_iter(cells);
        let shares: Vec<_> = cells.par_iter().map(|&cell| self.shares(cell)).collect();
        let mut sums = Array3::from_elem(self.shape, [0.0; 3]);
        for (&cell, shares) in cells.iter().zip(shares) {
            for (node, [mass, loss]) in frame.corners(cell).zip(shares) {
                let sum = &mut sums[self.local(node)];
                *sum = [
                    sum[0] + mass,
                    sum[1] + loss,
                    sum[2] + 0.5_f64.powi(frame.dim as i32),
                ];
            }
        }
        [0, 1].map(|part| {
            self.array(
                |node| !rough[self.local(node)],
                |node| {
                    let sum = sums[self.local(node)];
                    if rough[self.local(node)] {
                        return sum[part] / sum[2];
                    }
                    let Coefficients { m, damping, .. } =
                        self.at(&self.interpolated, node.map(|i| i as f64));
                    m * [1.0, damping][part]
                },
            )
        })
    }

    /// Each corner's share of a cell's m and γ·m.
    fn shares(&self, cell: [usize; 3]) -> [[f64; 2]; 8] {
        let block = self.medium.frame.cell(cell);
        let mut sharer = Sharer::new(self.problem, self.medium, cell);
        let mut shares = [[0.0; 2]; 8];
        let variation = self.medium.variation(&block);
        self.medium
            .integrate(&block, &variation, |abscissae, values| {
                let Coefficients { m, damping, .. } = self.problem.medium.coefficients(values);
                let volume: f64 = abscissae.iter().map(|it| it.weight).product();
                let mass = volume * m;
                for (share, weight) in shares
                    .iter_mut()
                    .zip(sharer.weights(abscissae.map(|it| it.at)))
                {
                    *share = [share[0] + weight * mass, share[1] + weight * mass * damping];
                }
            });
        shares
    }

    fn profile(&self, node: [usize; 3], axis: usize) -> Profile {
        Profile::new(
            self.medium,
            self.problem.medium.equation,
            node.map(|i| i as f64),
            axis,
        )
    }

    /// A node and the next, or at the end the last two.
    fn ends(&self, axis: usize, node: [usize; 3]) -> [[usize; 3]; 2] {
        let first = node[axis].min(self.first[axis] + self.shape[axis] - 2);
        [first, first + 1].map(|i| moved(node, axis, i))
    }

    /// From a node to the next. Only the line between them counts, for a wall that it crosses
    /// must stop all the flux, unless the edge runs beside an interface.
    fn resistance(&self, axis: usize, node: [usize; 3], is_plain: bool) -> f64 {
        let ends @ [node, _] = self.ends(axis, node);
        if is_plain {
            let at = |t: f64| {
                let mut place = node.map(|i| i as f64);
                place[axis] += t;
                1.0 / self.at(&self.interpolated, place).a
            };
            return (at(0.0) + 4.0 * at(0.5) + at(1.0)) / 6.0;
        }
        let profile = self.profile(node, axis);
        if profile.contrast() > CROSSING {
            return profile.total();
        }
        profile.total()
            * ends
                .map(|end| 0.5 / self.aperture(end, axis))
                .iter()
                .sum::<f64>()
    }

    /// The conductance along `axis` that belongs to a node, over that at the node itself.
    fn aperture(&self, node: [usize; 3], axis: usize) -> f64 {
        let own = self.at(self.medium, node.map(|i| i as f64)).a;
        let across = |k: usize| {
            let (mut conductance, mut width) = (0.0, 0.0);
            let (first, last) = (self.first[k], self.first[k] + self.shape[k] - 1);
            for start in node[k].max(first + 1) - 1..last.min(node[k] + 1) {
                let profile = self.profile(moved(node, k, start), k);
                let (total, mut passed) = (profile.total(), 0.0);
                for &(length, resistance) in &profile.pieces {
                    let fraction = (passed + length * resistance / 2.0) / total;
                    let share = if start < node[k] {
                        fraction
                    } else {
                        1.0 - fraction
                    };
                    conductance += share * length / resistance;
                    passed += length * resistance;
                }
                width += 0.5;
            }
            conductance / (width * own)
        };
        let others = (0..self.problem.dim).filter(|&k| k != axis && self.medium.varies_along(k));
        joint_aperture(others.map(across)).0
    }
}

/// The aperture from those across up to two axes, and its logarithm's derivatives by theirs.
///
/// Small effects add up. Large ones come from one interface that both axes cross, so the greater
/// counts alone. The change between is smooth, for the sake of gradients.
pub(super) fn joint_aperture(apertures: impl Iterator<Item = f64>) -> (f64, [f64; 2]) {
    const SMALL: f64 = 0.1;
    let mut logs = [0.0; 2];
    (logs.iter_mut().zip(apertures)).for_each(|(log, aperture)| *log = aperture.ln());
    let [p, q] = logs;
    let size = p * p + q * q + SMALL * SMALL;
    let overlap = p * q / size;
    let slope =
        |own: f64, other: f64| 1.0 - overlap - (p + q) * (other - 2.0 * own * overlap) / size;
    (
        ((p + q) * (1.0 - overlap)).exp(),
        [slope(p, q), slope(q, p)],
    )
}
