//! The discrete operator in f64, which defines the answer.

mod sparse;
mod stencil;

use std::sync::Arc;

use num_complex::Complex64;

pub(crate) use sparse::Sparse;
pub(crate) use stencil::{Band, Panel, ROW_ALIGN, Stencil, VECTOR_ALIGN};

use crate::error::Result;
use crate::grid::Grid;
use crate::problem::{Point, Problem, Source};

/// The equation as L u + (ω² + iωγ) u = f/m, where L = ∇·(a∇)/m.
#[derive(Clone, Debug)]
pub(crate) struct Operator {
    pub stencil: Arc<Stencil<f64>>,
    /// m·J·H by vector entry; zero exactly where there is no unknown.
    pub mass: Vec<f64>,
    /// γ by vector entry, layer included; None when it is zero everywhere.
    pub damping: Option<Vec<f64>>,
    pub unknowns: usize,
    /// Whether mass · L is symmetric, as on any single grid.
    pub symmetric: bool,
    /// An upper bound on the spectral radius of L, from absolute row sums.
    pub row_sum_bound: f64,
}

/// What the planner needs to know about the medium on the grid, layer left out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Survey {
    pub min_speed: f64,
    pub max_speed: f64,
    /// ∫ c^(−dim) dV with overlaps counted once, for Weyl's estimate.
    pub phase_volume: f64,
    /// The domain's longest extent over the mean speed.
    pub crossing_time: f64,
    /// The longest cell edge over the local speed: points per wavelength are 2π/(ω · this).
    pub cell_time: f64,
}

impl Operator {
    /// Refuses a folded grid and a medium that is not positive and finite.
    pub fn build(problem: &Problem, grid: &Grid) -> Result<(Self, Survey)> {
        todo!("{problem:?} {grid:?}")
    }

    /// Replaces `entries` with the row of L at a vector entry: unknowns only, ascending, no repeats.
    pub fn row(&self, index: usize, entries: &mut Vec<(u32, f64)>) {
        todo!("{index} {entries:?}")
    }

    /// f/m as a vector, zero off the unknowns: the real part, and the imaginary part unless it is zero.
    pub fn forcing(
        &self,
        problem: &Problem,
        grid: &Grid,
        source: &Source,
        omega: f64,
    ) -> Result<(Vec<f64>, Option<Vec<f64>>)> {
        todo!("{problem:?} {grid:?} {source:?} {omega} {:?}", Complex64::I)
    }

    /// f/m as a vector, from f at each patch's core nodes in C order.
    pub fn forcing_from_nodes(
        &self,
        problem: &Problem,
        grid: &Grid,
        values: &[Vec<f64>],
    ) -> Vec<f64> {
        todo!("{problem:?} {grid:?} {values:?}")
    }

    /// A vector's values at each patch's core nodes in C order, with interpolated nodes filled in.
    pub fn core_values(&self, grid: &Grid, vector: &[f64]) -> Vec<Vec<f64>> {
        todo!("{grid:?} {vector:?}")
    }

    /// Weights over vector entries that give the value at `point`; None outside the domain.
    pub fn probe(&self, grid: &Grid, point: Point) -> Option<Vec<(u32, f64)>> {
        todo!("{grid:?} {point:?}")
    }

    /// The matrix that interpolates vectors of `from`, on another grid of the same domain, to this one's.
    pub fn transfer(&self, grid: &Grid, from: &Operator, from_grid: &Grid) -> Sparse<f64> {
        todo!("{grid:?} {from:?} {from_grid:?}")
    }
}
