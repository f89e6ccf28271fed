//! The WaveHoltz fixed-point iteration x ← S x + b (Appelö, Garcia and Runborg, SIAM J. Sci.
//! Comput. 42, 2020), carried as x ← x + r, r ← r − A r.

use super::{Run, negated};
use crate::device::Scale;
use crate::error::Result;

pub(super) fn solve(run: &mut Run) -> Result<()> {
    let (r, product) = (run.r, run.product);
    while !run.monitor.is_done() {
        let active = run.monitor.active();
        let steps: Vec<f64> = (0..r.count())
            .map(|column| f64::from(active.contains(&column)))
            .collect();
        let removed = run.apply(product, r)?;
        run.advance(&steps, r, &removed);
        run.device.add(r, Scale::Each(&negated(&steps)), product);
        let norms = run.device.norms(r)?;
        active
            .into_iter()
            .for_each(|column| run.monitor.record(column, norms[column]));
    }
    Ok(())
}
