//! The inner product in which residuals are measured and L is self-adjoint.

use rayon::prelude::*;

use crate::operator::Operator;

impl Operator {
    /// Σ mass·x·y, added in a fixed order so that it does not depend on the threads.
    pub fn inner(&self, x: &[f64], y: &[f64]) -> f64 {
        const PIECE: usize = 16384;
        let pieces = self
            .mass
            .par_chunks(PIECE)
            .zip(x.par_chunks(PIECE))
            .zip(y.par_chunks(PIECE));
        let sums: Vec<f64> = pieces
            .map(|((mass, x), y)| {
                mass.iter()
                    .zip(x)
                    .zip(y)
                    .map(|((mass, x), y)| mass * x * y)
                    .sum()
            })
            .collect();
        sums.iter().sum()
    }
}
