//! The averaging run backward: from derivatives by a box's coefficients to those by the samples.
//!
//! Quadrature takes short cuts where nothing varies, which the least change would end. So the
//! samples of the problem that is given here should differ from each other, if only by a trifle.

mod blend;
mod collector;
mod filtered;
mod lines;
mod lumped;
mod tensor;

use ndarray::Array3;

use super::integrand::Integrand;
use super::lumped::STEEP;
use super::{Averages, Frame, Terrain, low_pass, medium_frame, rough_cells};
use crate::grid::{Grid, Patch, Place, Sampler};
use crate::problem::{Equation, Point, Problem};
use collector::Collector;
use lines::Lines;

/// Which of the speed, the density and the damping are differentiated by.
pub(crate) type Wanted = [bool; 3];

/// Whether the coefficient a is among what changes.
pub(crate) fn changes_a(problem: &Problem, wanted: Wanted) -> bool {
    match problem.medium.equation {
        Equation::Divergence => wanted[0],
        Equation::Acoustic => wanted[1],
    }
}

/// A function's derivatives by what an operator is made of. Arrays cover the nodes that this rank holds.
pub(crate) struct Sensitivity {
    /// The slab that they start at.
    pub first_slab: usize,
    pub mass: Array3<f64>,
    /// By γ·m; None where that stays zero.
    pub loss: Option<Array3<f64>>,
    /// As in [`Averages`]; empty where they do not change.
    pub resistance: Vec<Array3<f64>>,
    pub oblique: Vec<Array3<f64>>,
    /// By a and by the speed at the nodes, which operators that are not fitted use.
    pub conductance: Option<Array3<f64>>,
    pub speed: Option<Array3<f64>>,
    /// By the speed, the density and the damping at single points.
    pub points: Vec<(Point, [f64; 3])>,
    /// By the [`corner_weights`](super::corner_weights) of places.
    pub corners: Vec<(Place, [f64; 8])>,
}

/// What the operator took its coefficients from.
pub(crate) enum Rule<'a> {
    /// [`Averages::of_box`].
    Fitted(&'a Terrain),
    /// The nodes, and these averages where the medium is rough.
    Nodal(Option<&'a Averages>),
}

impl Sensitivity {
    /// The derivatives by the samples of the speed, the density and the damping, in C order. A
    /// number is one sample, and what is not wanted has none.
    pub fn by_samples(
        &self,
        problem: &Problem,
        grid: &Grid,
        sampler: &Sampler,
        rule: Rule,
        wanted: Wanted,
    ) -> [Vec<f64>; 3] {
        let (patch, frame) = (&grid.patches[0], medium_frame(grid, sampler));
        let medium = Integrand::medium(problem, &frame);
        let mut collector = Collector::new(problem, wanted);
        let terrain = match rule {
            Rule::Fitted(terrain) => terrain,
            Rule::Nodal(averages) => {
                let is_rough = |node| averages.is_some_and(|it| it.is_rough(node));
                lumped::pull_back(problem, &medium, &is_rough, self, &mut collector);
                return self.with_points(problem, patch, sampler, collector);
            }
        };
        // Only these leave the filter a choice; without them its arrays need not be made again.
        let has_choice = !problem.has_absorbing_side()
            || !problem.medium.has_constant_a()
            || !problem.medium.damping.is_zero();
        if terrain.needs_sharing(problem) {
            self.through_shares(problem, &medium, &mut collector);
        } else if !has_choice {
            filtered::pull_back(&medium, None, self, &mut collector);
        } else if let Some(arrays) = low_pass::filtered(problem, &medium, terrain, None) {
            filtered::pull_back(&medium, Some(arrays), self, &mut collector);
        } else {
            self.through_shares(problem, &medium, &mut collector);
        }
        self.with_points(problem, patch, sampler, collector)
    }

    fn through_shares(&self, problem: &Problem, medium: &Integrand, collector: &mut Collector) {
        let (slabs, [_, rows, columns]) = (&medium.cells()[0], medium.frame.patch.shape);
        let local = |[i, j, k]: [usize; 3]| [i - slabs.start, j, k];
        let mut rough = Array3::from_elem([slabs.len() + 1, rows, columns], false);
        for cell in rough_cells(problem, medium, STEEP, false) {
            medium
                .frame
                .corners(cell)
                .for_each(|it| rough[local(it)] = true);
        }
        lumped::pull_back(problem, medium, &|node| rough[local(node)], self, collector);
    }

    /// Adds what sources and receivers take from the medium, and ends the collection.
    fn with_points(
        &self,
        problem: &Problem,
        patch: &Patch,
        sampler: &Sampler,
        mut collector: Collector,
    ) -> [Vec<f64>; 3] {
        let frame = Frame::new(patch, problem.dim, sampler);
        let (medium, cells) = (Integrand::locally(problem, &frame), frame.cells());
        for (at, by_corner) in &self.corners {
            let cell = [0, 1, 2].map(|k| (at[k] as usize).clamp(cells[k].start, cells[k].end - 1));
            let mut lines = Lines::new(problem, &medium, cell);
            lines.add_point(*at, by_corner);
            lines.collect(&mut collector);
        }
        let bounds = patch.bounds(patch.without_layer());
        for &(point, by_value) in &self.points {
            collector.add_at_point(point, bounds.unit(point), by_value);
        }
        let mut sums = collector.finish();
        sums.iter_mut().for_each(|it| problem.team().add_up(it));
        sums
    }

    /// A node's place in its arrays.
    pub fn place(&self, [i, j, k]: [usize; 3]) -> [usize; 3] {
        [i - self.first_slab, j, k]
    }

    /// For one of its arrays, the transpose of continuing another past its ends. That has this
    /// `shape`, from the node `first` on.
    fn folded(&self, array: &Array3<f64>, first: [usize; 3], shape: [usize; 3]) -> Array3<f64> {
        if first == [self.first_slab, 0, 0] && array.shape() == shape {
            return array.clone();
        }
        let mut sums = Array3::zeros(shape);
        for ((i, j, k), value) in array.indexed_iter() {
            let node = [self.first_slab + i, j, k];
            sums[[0, 1, 2].map(|n| node[n].saturating_sub(first[n]).min(shape[n] - 1))] += value;
        }
        sums
    }
}
