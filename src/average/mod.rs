//! Media and sources integrated over a patch's cells, so that nothing is lost between nodes.

pub(crate) mod adjoint;
mod anisotropy;
mod corner_weights;
mod frame;
mod integrand;
mod low_pass;
mod lumped;
mod projection;
mod quadrature;
mod source;
mod tensor;
mod terrain;
#[cfg(test)]
mod tests;

use std::ops::Range;

use ndarray::{ArcArray, Ix3};

pub(crate) use anisotropy::PAIRS;
pub(crate) use corner_weights::corner_weights;
pub(crate) use frame::Frame;
pub(crate) use low_pass::passed;
pub(crate) use quadrature::GAUSS_6;
pub(crate) use source::{Load, Spread};
pub(crate) use terrain::{STRONG_CONTRAST, Terrain, range_on_side};

use crate::error::Result;
use crate::grid::{Grid, Patch, Sampler, indices, moved, widened};
use crate::problem::Problem;
use crate::team::Team;
use anisotropy::BLEND_REACH;
use integrand::Integrand;
use terrain::STRONG_MASS_CONTRAST;

type Array<T> = ArcArray<T, Ix3>;

/// A patch's medium as its nodes and edges feel it.
///
/// Arrays start at the node `first`. Their last values continue, so an axis along which nothing
/// changes is short.
#[derive(Clone)]
pub(crate) struct Averages {
    first: [isize; 3],
    mass: Array<f64>,
    /// γ·m; None without damping.
    loss: Option<Array<f64>>,
    /// By axis, the mean of 1/a from a node to the next; empty where a is constant.
    resistance: Vec<Array<f64>>,
    /// By pair of axes, the part of a off the diagonal; empty where there is none.
    oblique: Vec<Array<f64>>,
    /// The nodes at which the medium's own value would mislead; None if all are filtered.
    rough: Option<Array<bool>>,
}

impl Averages {
    /// For a fitted box, whose every node is averaged. `terrain` chooses the rule.
    pub fn of_box(problem: &Problem, grid: &Grid, terrain: &Terrain) -> Result<Self> {
        let sampler = Sampler::new(problem, &grid.patches);
        let frame = medium_frame(grid, &sampler);
        let medium = Integrand::medium(problem, &frame);
        let smoothed = (!terrain.needs_sharing(problem))
            .then(|| low_pass::averages(problem, &medium, terrain))
            .flatten();
        let averages = smoothed.unwrap_or_else(|| {
            lumped::averages(
                problem,
                &medium,
                &rough_cells(problem, &medium, lumped::STEEP, false),
            )
        });
        problem
            .team()
            .agree(medium.check(problem).map(|()| averages))
    }

    /// For any other patch; None if its nodes already tell all.
    pub fn where_rough(problem: &Problem, patch: &Patch, sampler: &Sampler) -> Option<Self> {
        if problem.medium.is_uniform() {
            return None;
        }
        let frame = Frame::padded(patch, problem.dim, sampler);
        let medium = Integrand::medium(problem, &frame);
        let rough = rough_cells(problem, &medium, f64::INFINITY, true);
        (!rough.is_empty()).then(|| lumped::averages(problem, &medium, &rough))
    }

    /// The same for a patch that differs from its own, `from`, only in its layers.
    pub fn moved(&self, from: &Patch, to: &Patch) -> Self {
        let shift = |k: usize| to.core[k].start as isize - from.core[k].start as isize;
        Self {
            first: [0, 1, 2].map(|k| self.first[k] + shift(k)),
            ..self.clone()
        }
    }

    pub fn is_filtered(&self) -> bool {
        self.rough.is_none()
    }

    /// The values that it holds.
    pub fn len(&self) -> usize {
        let others = self
            .loss
            .iter()
            .chain(&self.resistance)
            .chain(&self.oblique);
        self.mass.len() + others.map(Array::len).sum::<usize>()
    }

    fn at<T: Copy>(&self, array: &Array<T>, index: [usize; 3]) -> T {
        let shape = array.shape();
        let along = |k: usize| {
            index[k]
                .saturating_add_signed(-self.first[k])
                .min(shape[k] - 1)
        };
        array[[along(0), along(1), along(2)]]
    }

    /// m. Low-passing can leave it negative beside a jump.
    pub fn mass(&self, index: [usize; 3]) -> f64 {
        self.at(&self.mass, index)
    }

    /// γ·m.
    pub fn loss(&self, index: [usize; 3]) -> f64 {
        self.loss.as_ref().map_or(0.0, |loss| self.at(loss, index))
    }

    pub fn has_loss(&self) -> bool {
        self.loss.is_some()
    }

    pub fn has_resistances(&self) -> bool {
        !self.resistance.is_empty()
    }

    /// The mean of 1/a from a node to the next along `axis`.
    pub fn resistance(&self, axis: usize, index: [usize; 3]) -> f64 {
        self.at(&self.resistance[axis], index)
    }

    pub fn largest_resistance(&self, axis: usize) -> f64 {
        self.resistance[axis].fold(0.0, |most, &it| it.max(most))
    }

    /// The resistances along the whole line through a node, by the index along `axis`.
    pub fn resistances_through(&self, axis: usize, index: [usize; 3]) -> impl Fn(usize) -> f64 {
        let array = &self.resistance[axis];
        let (values, shape) = (array.as_slice().expect("it is in C order"), array.shape());
        let strides = [shape[1] * shape[2], shape[2], 1];
        let offset = move |k: usize, i: usize| {
            i.saturating_add_signed(-self.first[k]).min(shape[k] - 1) * strides[k]
        };
        let start: usize = (0..3)
            .filter(|&k| k != axis)
            .map(|k| offset(k, index[k]))
            .sum();
        move |i| values[start + offset(axis, i)]
    }

    pub fn oblique_pairs(&self) -> usize {
        self.oblique.len()
    }

    pub fn oblique(&self, pair: usize, index: [usize; 3]) -> f64 {
        self.at(&self.oblique[pair], index)
    }

    pub fn is_rough(&self, index: [usize; 3]) -> bool {
        self.rough
            .as_ref()
            .is_none_or(|rough| self.at(rough, index))
    }

    /// Those of some nodes, ascending, at which the field may change too abruptly to interpolate across.
    pub fn barriers(
        &self,
        nodes: [Range<usize>; 3],
        dim: usize,
    ) -> impl Iterator<Item = [usize; 3]> {
        let is_barrier = move |&index: &[usize; 3]| {
            let is_abrupt = |axis: usize| {
                let before = moved(index, axis, index[axis].saturating_sub(1));
                let ratio = |a: f64, b: f64| a.max(b) / a.min(b);
                ratio(self.mass(before), self.mass(index)) > STRONG_MASS_CONTRAST
                    || self.has_resistances()
                        && ratio(self.resistance(axis, before), self.resistance(axis, index))
                            > STRONG_CONTRAST
            };
            self.is_rough(index) && (0..dim).any(is_abrupt)
        };
        // Filtering has left nothing abrupt.
        self.rough
            .iter()
            .flat_map(move |_| indices(nodes.clone()))
            .filter(is_barrier)
    }

    /// Whether m is the same at all nodes, on all ranks.
    pub fn has_uniform_mass(&self, team: &Team) -> bool {
        let first = team.gather(&[self.mass[[0; 3]]])[0];
        !team.any(self.mass.iter().any(|&mass| mass != first))
    }
}

/// A single grid's, for the nodes whose medium this rank's operator needs.
fn medium_frame<'a>(grid: &'a Grid, sampler: &'a Sampler<'a>) -> Frame<'a> {
    let (patch, frame) = (
        &grid.patches[0],
        Frame::padded(&grid.patches[0], grid.dim, sampler),
    );
    match &grid.split {
        Some(split) => {
            let slabs = widened(&split.held(), split.reach + BLEND_REACH, patch.shape[0]);
            frame.around(slabs, low_pass::REACH)
        }
        None => frame,
    }
}

/// The cells to integrate. Where a model is held they are its cells, so that the operator changes
/// smoothly with the medium.
fn rough_cells(
    problem: &Problem,
    medium: &Integrand,
    steep: f64,
    at_nodes: bool,
) -> Vec<[usize; 3]> {
    let of = |medium: &Integrand| match at_nodes {
        true => medium.interpolated().rough_cells(steep),
        false => medium.rough_cells(steep),
    };
    let Some(held) = &problem.held else {
        return of(medium);
    };
    let (held, own) = (held.at_frequency(problem.medium.omega), medium.cells());
    let mut cells = of(&Integrand::medium(&held, medium.frame));
    cells.retain(|cell| (0..3).all(|k| own[k].contains(&cell[k])));
    cells
}
