//! BiCGStab (van der Vorst, SIAM J. Sci. Stat. Comput. 13, 1992), and with a projection its
//! augmented form (Amritkar, de Sturler, Świrydowicz, Tafti and Ahuja, J. Comput. Phys. 303, 2015).

use super::{Run, negated, squared_norm_after};
use crate::device::{Scale, View};
use crate::error::Result;

/// A step that would leave this many times the least residual so far comes from a ρ that is lost in
/// rounding. It is skipped, and the recurrence starts afresh.
const WILD_STEP: f64 = 300.0;

pub(super) fn solve(run: &mut Run, [shadow, p, v]: [View; 3]) -> Result<()> {
    let (device, r, t) = (run.device, run.r, run.product);
    device.copy(shadow, r);
    device.copy(p, r);
    let mut least = vec![f64::INFINITY; r.count()];
    while !run.monitor.is_done() {
        let removed = run.apply(v, p)?;
        let [rho, shadow_v, rr, rv, vv] =
            run.dots([(shadow, r), (shadow, v), (r, r), (r, v), (v, v)])?;
        let mut alphas = vec![0.0; r.count()];
        let mut restarted = Vec::new();
        for c in run.monitor.active() {
            if !(rho[c] / shadow_v[c]).is_normal() {
                run.monitor.break_down(
                    c,
                    vv[c],
                    "BiCGStab's residual became orthogonal to its shadow",
                );
                continue;
            }
            alphas[c] = rho[c] / shadow_v[c];
            let mut norm = squared_norm_after(alphas[c], [rr[c], rv[c], vv[c]]).sqrt();
            least[c] = least[c].min(rr[c].sqrt());
            if norm > WILD_STEP * least[c] {
                (alphas[c], norm, least[c]) = (0.0, rr[c].sqrt(), f64::INFINITY);
                restarted.push(c);
            }
            run.monitor.record(c, norm);
        }
        run.advance(&alphas, p, &removed);
        device.add(r, Scale::Each(&negated(&alphas)), v);
        if run.monitor.is_done() {
            break;
        }

        let removed = run.apply(t, r)?;
        let [shadow_r, shadow_t, rr, rt, tt] =
            run.dots([(shadow, r), (shadow, t), (r, r), (r, t), (t, t)])?;
        let [mut omegas, mut betas, mut pulls] = [(); 3].map(|()| vec![0.0; r.count()]);
        for c in run.monitor.active() {
            if !(rt[c] / tt[c]).is_normal() {
                run.monitor
                    .break_down(c, tt[c], "BiCGStab's minimising step was zero");
                continue;
            }
            omegas[c] = rt[c] / tt[c];
            betas[c] = (shadow_r[c] - omegas[c] * shadow_t[c]) / rho[c] * alphas[c] / omegas[c];
            pulls[c] = -betas[c] * omegas[c];
            run.monitor.record(
                c,
                squared_norm_after(omegas[c], [rr[c], rt[c], tt[c]]).sqrt(),
            );
        }
        run.advance(&omegas, r, &removed);
        device.add(r, Scale::Each(&negated(&omegas)), t);
        device.update(
            p,
            Scale::Each(&betas),
            &[(Scale::All(1.0), r), (Scale::Each(&pulls), v)],
        );
        for c in restarted {
            device.copy(shadow.column(c), r.column(c));
        }
    }
    Ok(())
}
