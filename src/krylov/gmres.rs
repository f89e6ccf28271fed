//! Restarted GMRES with Givens rotations (Saad and Schultz, SIAM J. Sci. Stat. Comput. 7, 1986), and
//! with a projection AGMRES (Baglama and Reichel, Numer. Linear Algebra Appl. 14, 2007).
//!
//! Classical Gram–Schmidt runs twice, on the batched kernels, with one wait each time.

use super::{Run, negated};
use crate::dense::Matrix;
use crate::device::{Block, Scale, View};
use crate::error::Result;

/// One column's least-squares problem, kept triangular by rotations.
struct LeastSquares {
    triangle: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    rhs: Vec<f64>,
    /// The deflated coefficients of each product.
    removed: Vec<faer::Col<f64>>,
}

impl LeastSquares {
    fn new(norm: f64) -> Self {
        Self {
            triangle: Vec::new(),
            rotations: Vec::new(),
            rhs: vec![norm],
            removed: Vec::new(),
        }
    }

    /// Adds a Hessenberg column. Returns the new residual norm, or the pivot if that is unusable.
    fn push(&mut self, mut column: Vec<f64>, below: f64) -> std::result::Result<f64, f64> {
        for (i, &(cos, sin)) in self.rotations.iter().enumerate() {
            (column[i], column[i + 1]) = (
                cos * column[i] + sin * column[i + 1],
                cos * column[i + 1] - sin * column[i],
            );
        }
        let last = column.len() - 1;
        let pivot = column[last].hypot(below);
        if !pivot.is_normal() {
            return Err(pivot);
        }
        let (cos, sin) = (column[last] / pivot, below / pivot);
        column[last] = pivot;
        self.triangle.push(column);
        self.rotations.push((cos, sin));
        self.rhs.push(-sin * self.rhs[last]);
        self.rhs[last] *= cos;
        Ok(self.rhs[last + 1].abs())
    }

    fn solution(&self) -> Vec<f64> {
        let mut y = self.rhs[..self.triangle.len()].to_vec();
        for (j, column) in self.triangle.iter().enumerate().rev() {
            y[j] /= column[j];
            (0..j).for_each(|i| y[i] -= column[i] * y[j]);
        }
        y
    }

    /// The residual's coefficients in the Arnoldi basis, so that a restart costs no product.
    fn residual(&self) -> Vec<f64> {
        let mut residual = vec![0.0; self.rhs.len()];
        residual[self.rotations.len()] = self.rhs[self.rotations.len()];
        for (i, &(cos, sin)) in self.rotations.iter().enumerate().rev() {
            (residual[i], residual[i + 1]) = (-sin * residual[i + 1], cos * residual[i + 1]);
        }
        residual
    }
}

fn reciprocals(norms: &[f64]) -> Vec<f64> {
    norms
        .iter()
        .map(|&norm| if norm.is_normal() { 1.0 / norm } else { 0.0 })
        .collect()
}

/// Makes each active column of w orthogonal to C and to the first `size` vectors of its basis.
/// Returns the deflated coefficients, the Hessenberg columns and the norms left.
fn orthogonalise(
    run: &Run,
    w: View,
    bases: &[Block],
    size: usize,
) -> Result<(Matrix, Vec<Vec<f64>>, Vec<f64>)> {
    let (device, active) = (run.device, run.monitor.active());
    let mut removed = Matrix::zeros(run.system.deflated(), w.count());
    let mut columns = vec![vec![0.0; size]; w.count()];
    let mut squares = Vec::new();
    for _ in 0..2 {
        let (measure, lengths) = (run.system.measure(w), device.dots(w, w));
        let overlaps: Vec<_> = active
            .iter()
            .map(|&c| device.project(bases[c].first(size), w.column(c)))
            .collect();
        let along_c = run.system.remove(w, measure)?;
        squares = device.fetch(lengths)?;
        for (&c, overlap) in active.iter().zip(overlaps) {
            let overlap = device.fetch(overlap)?;
            device.combine(w.column(c), bases[c].first(size), &negated(&overlap));
            // The second round removes so little that Pythagoras gives the norm safely.
            squares[c] -=
                overlap.iter().map(|h| h * h).sum::<f64>() + along_c.col(c).squared_norm_l2();
            columns[c]
                .iter_mut()
                .zip(overlap)
                .for_each(|(sum, h)| *sum += h);
        }
        removed += along_c;
    }
    Ok((
        removed,
        columns,
        squares
            .into_iter()
            .map(|square| if square < 0.0 { 0.0 } else { square.sqrt() })
            .collect(),
    ))
}

pub(super) fn solve(run: &mut Run, v: View, bases: &[Block]) -> Result<()> {
    let (device, r, w) = (run.device, run.r, run.product);
    let restart = bases[0].all().count() - 1;
    while !run.monitor.is_done() {
        let (started, norms) = (run.monitor.active(), device.norms(r)?);
        let mut problems: Vec<LeastSquares> =
            norms.iter().map(|&norm| LeastSquares::new(norm)).collect();
        device.assign(v, Scale::Each(&reciprocals(&norms)), r);
        for size in 1..=restart + 1 {
            run.monitor
                .active()
                .into_iter()
                .for_each(|c| device.copy(bases[c].column(size - 1), v.column(c)));
            if size > restart || run.monitor.is_done() {
                break;
            }
            run.system.apply(w, v, &run.monitor.spend())?;
            let (removed, mut columns, norms) = orthogonalise(run, w, bases, size)?;
            for c in run.monitor.active() {
                problems[c].removed.push(removed.col(c).to_owned());
                match problems[c].push(std::mem::take(&mut columns[c]), norms[c]) {
                    Ok(norm) => run.monitor.record(c, norm),
                    Err(pivot) => {
                        run.monitor
                            .break_down(c, pivot, "GMRES found the operator singular")
                    }
                }
            }
            device.assign(v, Scale::Each(&reciprocals(&norms)), w);
        }
        for c in started {
            let y = problems[c].solution();
            device.combine(run.x.column(c), bases[c].first(y.len()), &y);
            let mut remainder = run.remainder.col_mut(c);
            y.iter()
                .zip(&problems[c].removed)
                .for_each(|(&y, removed)| remainder -= y * removed);
        }
        for c in run.monitor.active() {
            device.zero(r.column(c));
            device.combine(r.column(c), bases[c].all(), &problems[c].residual());
        }
    }
    Ok(())
}
