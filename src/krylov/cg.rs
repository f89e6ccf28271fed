//! Conjugate gradients (Hestenes and Stiefel, 1952), and with a projection DCG (Saad, Yeung, Erhel
//! and Guyomarc'h, SIAM J. Sci. Comput. 21, 2000). All of an iteration's sums share one wait.

use super::{Run, negated, squared_norm_after};
use crate::device::{Scale, View};
use crate::error::Result;

pub(super) fn solve(run: &mut Run, p: View) -> Result<()> {
    let (device, r, q) = (run.device, run.r, run.product);
    device.copy(p, r);
    while !run.monitor.is_done() {
        let removed = run.apply(q, p)?;
        let [pq, rr, rq, qq] = run.dots([(p, q), (r, r), (r, q), (q, q)])?;
        let (mut steps, mut momenta) = (vec![0.0; r.count()], vec![0.0; r.count()]);
        for c in run.monitor.active() {
            if !(pq[c] > 0.0 && qq[c].is_finite()) {
                run.monitor.break_down(
                    c,
                    pq[c] + qq[c],
                    "CG met a direction in which the operator is not positive",
                );
                continue;
            }
            steps[c] = rr[c] / pq[c];
            let square = squared_norm_after(steps[c], [rr[c], rq[c], qq[c]]);
            momenta[c] = square / rr[c];
            run.monitor.record(c, square.sqrt());
        }
        run.advance(&steps, p, &removed);
        device.add(r, Scale::Each(&negated(&steps)), q);
        device.update(p, Scale::Each(&momenta), &[(Scale::All(1.0), r)]);
    }
    Ok(())
}
