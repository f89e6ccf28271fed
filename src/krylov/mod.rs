//! Iterations for A x = b, written once against [`Device`]. Each column is its own system.
//!
//! Deflation enters as a projection. A method solves Π A x = Π b with Π = I − C·K·Tᵀ, and keeps
//! track of the part of A x along C, from which the caller completes x. With T = W and C = AW this
//! makes CG into DCG; with T = C = Q it makes GMRES and BiCGStab into AGMRES and ABICGSTAB.

mod bicgstab;
mod cg;
mod fixed_point;
mod gmres;
mod monitor;
#[cfg(test)]
mod tests;

pub(crate) use monitor::{Monitor, Stop, Track};

use crate::dense::Matrix;
use crate::device::{Block, Device, Pending, View};
use crate::error::Result;
use crate::problem::Method;

pub(crate) trait System {
    /// y ← A x in the `active` columns. The others keep finite values.
    fn apply(&self, y: View, x: View, active: &[usize]) -> Result<()>;

    /// The number of columns of C.
    fn deflated(&self) -> usize {
        0
    }

    /// Starts on Tᵀv, so that other sums can share its wait.
    fn measure(&self, _v: View) -> Vec<Pending> {
        Vec::new()
    }

    /// v ← Π v, given its measure. Returns the coefficients K·Tᵀv of what was removed.
    fn remove(&self, v: View, _measure: Vec<Pending>) -> Result<Matrix> {
        Ok(Matrix::zeros(0, v.count()))
    }

    fn deflate(&self, v: View) -> Result<Matrix> {
        self.remove(v, self.measure(v))
    }
}

/// The vectors of one method, kept from solve to solve.
pub(crate) struct Workspace {
    method: Method,
    pub x: Block,
    /// Holds b at the start.
    pub r: Block,
    /// Free between solves.
    pub product: Block,
    others: Vec<Block>,
    /// One Arnoldi basis a column.
    bases: Vec<Block>,
}

/// What a method works with.
struct Run<'a, 'm> {
    device: &'a dyn Device,
    system: &'a dyn System,
    monitor: &'a mut Monitor<'m>,
    x: View<'a>,
    r: View<'a>,
    product: View<'a>,
    /// The coefficients along C of b − A x.
    remainder: Matrix,
}

impl Run<'_, '_> {
    /// y ← Π A x in the active columns; returns the coefficients removed.
    fn apply(&mut self, y: View, x: View) -> Result<Matrix> {
        self.system.apply(y, x, &self.monitor.spend())?;
        self.system.deflate(y)
    }

    /// x ← x + steps ∘ direction, where A·direction had the coefficients `removed`.
    fn advance(&mut self, steps: &[f64], direction: View, removed: &Matrix) {
        self.device
            .add(self.x, crate::device::Scale::Each(steps), direction);
        for (column, &step) in steps.iter().enumerate().filter(|(_, step)| **step != 0.0) {
            let mut remainder = self.remainder.col_mut(column);
            remainder -= step * removed.col(column);
        }
    }

    /// The column-wise dot products of several pairs, in one wait.
    fn dots<const N: usize>(&self, pairs: [(View, View); N]) -> Result<[Vec<f64>; N]> {
        let mut sums = [const { Vec::new() }; N];
        for (sums, pending) in sums
            .iter_mut()
            .zip(pairs.map(|(x, y)| self.device.dots(x, y)))
        {
            *sums = self.device.fetch(pending)?;
        }
        Ok(sums)
    }
}

fn negated(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| -value).collect()
}

/// ‖r − step·q‖², from r·r, r·q and q·q. Rounding hides a drop of more than about 1e-3 in f32.
fn squared_norm_after(step: f64, [rr, rq, qq]: [f64; 3]) -> f64 {
    let square = rr - 2.0 * step * rq + step * step * qq;
    if square < 1e-7 * rr {
        1e-7 * rr
    } else {
        square
    }
}

impl Workspace {
    /// The vectors that one column needs.
    pub fn vectors(method: Method, restart: usize) -> usize {
        3 + Self::other_vectors(method)
            + if method == Method::Gmres {
                restart + 1
            } else {
                0
            }
    }

    fn other_vectors(method: Method) -> usize {
        match method {
            Method::Fpi => 0,
            Method::Cg | Method::Gmres => 1,
            Method::Bicgstab => 3,
        }
    }

    pub fn new(
        device: &dyn Device,
        method: Method,
        len: usize,
        width: usize,
        restart: usize,
    ) -> Result<Self> {
        let blocks = |count: usize, columns: usize| {
            (0..count)
                .map(|_| device.block(len, columns))
                .collect::<Result<Vec<_>>>()
        };
        Ok(Self {
            method,
            x: device.block(len, width)?,
            r: device.block(len, width)?,
            product: device.block(len, width)?,
            others: blocks(Self::other_vectors(method), width)?,
            bases: blocks(if method == Method::Gmres { width } else { 0 }, restart + 1)?,
        })
    }

    /// Iterates from x = 0 until the monitor has stopped every column. Returns the coefficients
    /// along C that b − A x still has.
    pub fn solve(
        &self,
        device: &dyn Device,
        system: &dyn System,
        monitor: &mut Monitor,
    ) -> Result<Matrix> {
        let count = monitor.tracks.len();
        let [x, r, product] = [&self.x, &self.r, &self.product].map(|block| block.first(count));
        let others: Vec<View> = self.others.iter().map(|block| block.first(count)).collect();
        [x, product]
            .into_iter()
            .chain(others.iter().copied())
            .for_each(|view| device.zero(view));
        let remainder = system.deflate(r)?;
        monitor.start(&device.norms(r)?);
        let mut run = Run {
            device,
            system,
            monitor,
            x,
            r,
            product,
            remainder,
        };
        match self.method {
            Method::Fpi => fixed_point::solve(&mut run)?,
            Method::Cg => cg::solve(&mut run, others[0])?,
            Method::Gmres => gmres::solve(&mut run, others[0], &self.bases)?,
            Method::Bicgstab => bicgstab::solve(&mut run, [others[0], others[1], others[2]])?,
        }
        Ok(run.remainder)
    }
}
