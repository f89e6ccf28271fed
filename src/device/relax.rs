//! The linear systems of multigrid, and a sweep of weighted Jacobi on one.

use super::{Blend, Device, Product, Resident, Scale, Step, View};

/// A matrix G.
#[derive(Clone, Copy)]
pub(crate) enum System<'a> {
    Matrix(&'a Resident),
    /// 1 + loss − stiffness·L.
    Stencil {
        stencil: &'a Resident,
        stiffness: f64,
        /// One column.
        loss: Option<View<'a>>,
    },
}

impl System<'_> {
    /// out ← rhs − G x.
    pub fn residual(self, device: &(impl Device + ?Sized), out: View, rhs: View, x: View) {
        match self {
            Self::Matrix(matrix) => {
                let product = Product {
                    keep: false,
                    scale: -1.0,
                    x,
                    base: Some(rhs),
                };
                device.multiply(matrix, out, product);
            }
            Self::Stencil {
                stencil,
                stiffness,
                loss,
            } => {
                let mut step = Step::new(x, out, [-1.0, 0.0, stiffness]);
                step.forces = vec![(1.0, rhs)];
                device.steps(stencil, &[step]);
                if loss.is_some() {
                    let blend = Blend {
                        keep: Some(Scale::All(1.0)),
                        terms: &[(Scale::All(-1.0), x)],
                        weight: loss,
                    };
                    device.blend(out, blend);
                }
            }
        }
    }
}

/// older ← keep·older + own·x + step · jacobi ∘ (rhs − G x).
#[derive(Clone, Copy)]
pub(crate) struct Relaxation<'a> {
    pub system: System<'a>,
    pub older: View<'a>,
    pub x: View<'a>,
    pub rhs: View<'a>,
    /// One column.
    pub jacobi: View<'a>,
    pub keep: Option<f64>,
    pub own: f64,
    pub step: f64,
    /// May be overwritten.
    pub scratch: View<'a>,
}

impl Relaxation<'_> {
    /// As a residual and then a blend.
    pub(super) fn run_in_parts(self, device: &(impl Device + ?Sized)) {
        self.system.residual(device, self.scratch, self.rhs, self.x);
        let blend = Blend {
            keep: self.keep.map(Scale::All),
            terms: &[
                (Scale::All(self.step), self.scratch),
                (Scale::All(self.own), self.x),
            ],
            weight: Some(self.jacobi),
        };
        device.blend(self.older, blend);
    }
}
