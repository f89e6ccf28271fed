//! The inner product in which residuals are measured and L is self-adjoint.

use rayon::prelude::*;

use super::{Operator, ROW_ALIGN};
use crate::pages::PIECE;

impl Operator {
    /// Σ mass·x·y over all ranks, added in a fixed order so that it does not depend on the threads.
    pub fn inner(&self, x: &[f64], y: &[f64]) -> f64 {
        let pieces = self
            .mass
            .par_chunks(PIECE)
            .zip(x.par_chunks(PIECE))
            .zip(y.par_chunks(PIECE));
        let sums: Vec<f64> = pieces
            .map(|((mass, x), y)| {
                // Several sums, so that no addition waits for the last.
                let mut sums = [0.0; ROW_ALIGN];
                let [mass, x, y] = [mass, x, y].map(|values| values.as_chunks::<ROW_ALIGN>().0);
                for ((mass, x), y) in mass.iter().zip(x).zip(y) {
                    (0..ROW_ALIGN).for_each(|k| sums[k] += mass[k] * x[k] * y[k]);
                }
                sums.iter().sum()
            })
            .collect();
        self.team().sum(sums.iter().sum())
    }
}
