//! The implicit step, in a form that tolerates an inexact linear solve.
//!
//! With G = 1 + g − Δt²L/2, the step is Wⁿ⁺¹ = 2 cos θ Wⁿ − Wⁿ⁻¹ + G⁻¹d. The defect d vanishes for
//! the time-harmonic solution, so the fixed point is exact however roughly G is inverted.

use super::multigrid::Multigrid;
use super::{Clock, Space};
use crate::device::{Blend, Block, Scale, Step};
use crate::error::Result;

pub(super) struct Implicit {
    cos: f64,
    multigrid: Multigrid,
    defect: Block,
}

impl Implicit {
    pub fn new(space: &Space, clock: Clock, gamma: Option<&[f64]>, width: usize) -> Result<Self> {
        let loss: Option<Vec<f64>> =
            gamma.map(|gamma| gamma.iter().map(|&gamma| clock.loss(gamma)).collect());
        Ok(Self {
            cos: clock.theta().cos(),
            multigrid: Multigrid::new(space, clock.dt().powi(2) / 2.0, loss.as_deref(), width)?,
            defect: space.block(width)?,
        })
    }

    pub fn iterations(&self) -> usize {
        self.multigrid.iterations()
    }

    /// Takes the implicit counterpart of an explicit step.
    pub fn step(&self, space: &Space, explicit: &Step) -> Result<()> {
        space.options.check_cancel()?;
        let (device, cos) = (&*space.device, self.cos);
        let Step {
            current,
            next,
            factors: [a, b, c],
            ..
        } = *explicit;
        let defect = self.defect.first(next.count());
        let mut step = Step::new(current, defect, [a * (1.0 - cos), 0.0, c * cos]);
        step.forces = explicit
            .forces
            .iter()
            .map(|&(push, force)| (push * cos, force))
            .collect();
        device.steps(&space.stencil, &[step]);
        if let Some(loss) = self.multigrid.loss() {
            for term in [(Scale::All(2.0), next), (Scale::All(-2.0 * cos), current)] {
                device.blend(
                    defect,
                    Blend {
                        keep: Some(Scale::All(1.0)),
                        terms: &[term],
                        weight: Some(loss),
                    },
                );
            }
        }
        let correction = self.multigrid.solve(space, defect);
        for &(weights, sum) in &explicit.filters {
            device.update(
                sum,
                Scale::All(1.0),
                &[
                    (Scale::All(weights[0]), next),
                    (Scale::All(weights[1]), current),
                ],
            );
        }
        device.update(
            next,
            Scale::All(b),
            &[
                (Scale::All(a * cos), current),
                (Scale::All(1.0), correction),
            ],
        );
        for &(weights, sum) in &explicit.filters {
            device.add(sum, Scale::All(weights[2]), next);
        }
        Ok(())
    }
}
