//! Media and sources integrated over a patch's cells, so that nothing is lost between nodes.

pub(crate) mod adjoint;
mod anisotropy;
mod axis_rule;
mod blur;
mod corner_weights;
mod frame;
mod integrand;
mod low_pass;
mod lumped;
mod projection;
mod quadrature;
mod separable;
mod source;
mod surfaces;
mod tensor;
mod terrain;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use ndarray::{ArcArray, Ix3};
use rayon::prelude::*;

pub(crate) use anisotropy::PAIRS;
pub(crate) use corner_weights::corner_weights;
pub(crate) use frame::Frame;
pub(crate) use low_pass::passed;
pub(crate) use quadrature::GAUSS_6;
pub(crate) use source::{Load, Spread};
pub(crate) use surfaces::Surfaces;
pub(crate) use terrain::{STRONG_CONTRAST, Terrain, range_on_side};

use crate::error::Result;
use crate::grid::{Grid, Patch, Sampler, indices, moved, widened};
use crate::pages::PIECE;
use crate::problem::Problem;
use crate::team::Team;
use anisotropy::{BLEND_REACH, ObliqueRow};
use frame::Cells;
use integrand::Integrand;
use terrain::STRONG_MASS_CONTRAST;

type Array<T> = ArcArray<T, Ix3>;

/// A patch's medium as its nodes and edges feel it.
///
/// Arrays start at the node `first`. Their last values continue, so an axis along which nothing
/// changes is short.
#[derive(Clone)]
pub(crate) struct Averages {
    dim: usize,
    first: [isize; 3],
    mass: Array<f64>,
    /// γ·m; None without damping.
    loss: Option<Array<f64>>,
    /// By axis, the mean of 1/a from a node to the next; empty where a is constant.
    resistance: Vec<Array<f64>>,
    /// By row along the last axis, the part of a off the diagonal; empty where there is none.
    oblique: Arc<[ObliqueRow]>,
    /// The nodes at which the medium's own value would mislead; None if all are filtered.
    rough: Option<Array<bool>>,
}

impl Averages {
    /// For a fitted box, whose every node is averaged. `terrain` chooses the rule.
    /// `surfaces` that were found before are used if they will do, and else replaced.
    pub fn of_box(
        problem: &Problem,
        grid: &Grid,
        terrain: &Terrain,
        surfaces: &mut Option<Arc<Surfaces>>,
    ) -> Result<Self> {
        let sampler = Sampler::new(problem, &grid.patches);
        let frame = medium_frame(grid, &sampler);
        let medium = Integrand::medium(problem, &frame);
        let is_filtered = !terrain.needs_sharing(problem);
        surfaces.take_if(|it| !it.serve(problem, &Cells::of(&medium)));
        if surfaces.is_none() && is_filtered && grid.split.is_none() {
            *surfaces = Surfaces::find(problem, &medium, terrain).map(Arc::new);
        }
        let smoothed = is_filtered
            .then(|| low_pass::averages(problem, &medium, terrain, surfaces.as_deref()))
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
        let others = self.loss.iter().chain(&self.resistance).map(Array::len);
        let oblique = self.oblique.iter().map(|row| PAIRS.len() * row.len());
        self.mass.len() + others.chain(oblique).sum::<usize>()
    }

    /// Where a node's value lies in its arrays, which all have one shape.
    fn place(&self, index: [usize; 3]) -> [usize; 3] {
        let (slabs, rows, columns) = self.mass.dim();
        let along =
            |k: usize, len: usize| index[k].saturating_add_signed(-self.first[k]).min(len - 1);
        [along(0, slabs), along(1, rows), along(2, columns)]
    }

    fn at<T: Copy>(&self, array: &Array<T>, index: [usize; 3]) -> T {
        array[self.place(index)]
    }

    /// The row of its arrays that a node lies in, counted over all.
    fn row_of(&self, index: [usize; 3]) -> usize {
        let [i, j, _] = self.place(index);
        if self.dim == 2 {
            i
        } else {
            i * self.mass.dim().1 + j
        }
    }

    /// The values of a whole row along the last axis, given any of its nodes.
    fn fill(&self, array: &Array<f64>, index: [usize; 3], values: &mut [f64]) {
        let (len, first) = (array.shape()[self.dim - 1], self.first[self.dim - 1]);
        let row = &array.as_slice().expect("it is in C order")[self.row_of(index) * len..][..len];
        let (before, rest) = values.split_at_mut(values.len().min(first.max(0) as usize));
        let own = &row[(len - 1).min((-first).max(0) as usize)..];
        let (same, after) = rest.split_at_mut(own.len().min(rest.len()));
        before.fill(row[0]);
        same.copy_from_slice(&own[..same.len()]);
        after.fill(row[len - 1]);
    }

    /// m. Low-passing can leave it negative beside a jump.
    pub fn mass(&self, index: [usize; 3]) -> f64 {
        self.at(&self.mass, index)
    }

    /// m and γ·m along a whole row. Without loss, that is left as it is.
    pub fn masses(&self, index: [usize; 3], [mass, loss]: [&mut [f64]; 2]) {
        self.fill(&self.mass, index, mass);
        self.loss
            .iter()
            .for_each(|array| self.fill(array, index, loss));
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
        let values = self.resistance[axis].as_slice().expect("it is in C order");
        let largest = |piece: &[f64]| piece.iter().copied().fold(0.0, f64::max);
        values
            .par_chunks(PIECE)
            .map(largest)
            .reduce(|| 0.0, f64::max)
    }

    /// The same for a whole row.
    pub fn resistances(&self, axis: usize, index: [usize; 3], values: &mut [f64]) {
        self.fill(&self.resistance[axis], index, values);
    }

    pub fn has_oblique_terms(&self) -> bool {
        !self.oblique.is_empty()
    }

    /// The terms off the diagonal in a node's row, by the index along it and by pair of axes. None
    /// if all are zero.
    pub fn oblique(&self, index: [usize; 3]) -> Option<impl Fn(usize) -> [f64; 3]> {
        let row = (self.oblique.get(self.row_of(index))).filter(|row| row.len() > 0)?;
        let (len, first) = (self.mass.shape()[self.dim - 1], self.first[self.dim - 1]);
        Some(move |i: usize| row.at(i.saturating_add_signed(-first).min(len - 1)))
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
