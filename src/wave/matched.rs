//! What a Krylov method's wave-solves need for a perfectly matched layer.

use super::{Clock, Space};
use crate::device::{Blend, Block, Layer, Scale, Step, View};
use crate::error::Result;

pub(super) struct Matched {
    /// γ/ω.
    loss: Option<Block>,
    omega: f64,
}

impl Matched {
    /// None if the operator has no such layer.
    pub fn new(space: &Space, Clock { omega, .. }: Clock) -> Result<Option<Self>> {
        let (device, operator) = (&*space.device, &space.operator);
        if !operator.absorber.is_matched() {
            return Ok(None);
        }
        let loss = |gamma: &Vec<f64>| device.vector(space.len(), &|i| gamma[i] / omega);
        Ok(Some(Self {
            loss: operator.damping.as_ref().map(loss).transpose()?,
            omega,
        }))
    }

    /// f ← (L/ω² + 1 + iγ/ω) u, each as its real and imaginary part.
    pub fn helmholtz(&self, space: &Space, f: [View; 2], u: [View; 2]) {
        let (device, scale) = (&*space.device, self.omega.powi(-2));
        for (part, sign) in [(0, -1.0), (1, 1.0)] {
            device.zero(f[part]);
            device.steps(
                &space.stencil,
                &[Step::new(u[part], f[part], [1.0, 0.0, scale])],
            );
            let mut imaginary = Step::new(u[1 - part], f[part], [0.0, 1.0, sign * scale]);
            imaginary.layer = Layer::Imaginary;
            device.steps(&space.stencil, &[imaginary]);
            if let Some(loss) = &self.loss {
                let blend = Blend {
                    keep: Some(Scale::All(1.0)),
                    terms: &[(Scale::All(sign), u[1 - part])],
                    weight: Some(loss.all()),
                };
                device.blend(f[part], blend);
            }
        }
    }
}
