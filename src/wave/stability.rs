//! The highest eigenfrequency, which bounds the explicit time step.

use rayon::prelude::*;

use crate::dense::{self, Matrix};
use crate::device::cpu::HostOperator;
use crate::device::noise;
use crate::operator::{Interior, Operator};

const LANCZOS_STEPS: usize = 40;

/// An upper estimate of the largest λ.
///
/// Row sums bound it, but loosely where there are closures or mixed terms. Lanczos from a random
/// vector comes within half a percent of λ² from below, so a margin of several times that is safe.
pub(crate) fn highest_frequency(operator: &Operator) -> f64 {
    let stencil = &operator.stencil;
    let bound = operator.row_sum_bound;
    let is_tight = operator.absorber.is_matched()
        || operator
            .fitted()
            .is_some_and(|(_, interior)| interior.weight.is_none());
    if is_tight
        || stencil.rim_rows.is_empty()
            && stencil
                .panels
                .iter()
                .all(|(_, interior)| matches!(interior, Interior::Separable { .. }))
    {
        return bound.sqrt();
    }
    let mut v: Vec<f64> = operator
        .mass
        .par_iter()
        .enumerate()
        .map(|(i, &mass)| {
            if mass > 0.0 {
                noise(1, operator.whole_entry(i)) / mass.sqrt()
            } else {
                0.0
            }
        })
        .collect();
    let host = HostOperator::new(stencil);
    let mut w = vec![0.0; v.len()];
    let steps = LANCZOS_STEPS.min(operator.unknowns / 2).max(1);
    let mut tridiagonal = Matrix::zeros(steps, steps);
    for k in 0..steps {
        let length = operator.inner(&v, &v).sqrt();
        v.par_iter_mut().for_each(|v| *v /= length);
        operator.fill_halos(std::slice::from_mut(&mut v));
        host.apply(&v, &mut w, [0.0, -length, -1.0 / bound]);
        let diagonal = operator.inner(&v, &w);
        w.par_iter_mut()
            .zip(&v)
            .for_each(|(w, v)| *w -= diagonal * v);
        tridiagonal[(k, k)] = diagonal;
        if k > 0 {
            (tridiagonal[(k, k - 1)], tridiagonal[(k - 1, k)]) = (length, length);
        }
        std::mem::swap(&mut v, &mut w);
    }
    let margin = if operator.symmetric { 1.03 } else { 1.08 };
    let fraction = dense::symmetric_eigen(&tridiagonal)
        .map_or(1.0, |(values, _)| (margin * values[steps - 1]).min(1.0));
    (fraction * bound).sqrt()
}
