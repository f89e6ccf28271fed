//! The four ways to deflate modes W from A = I − S, and what each works out beforehand.

use super::orthonormal::factorise;
use super::span::{Span, product};
use super::{Fidelity, Modes};
use crate::dense::{self, Matrix};
use crate::device::{Block, View};
use crate::error::Result;
use crate::krylov::Workspace;
use crate::problem::Method;
use crate::wave::{Arithmetic, WaveSolver};

/// Below this, 1 − β is too close to f32's rounding to divide by.
const SMALLEST_GAP: f64 = 1e-4;

/// What is asked for. The modes decide which [`Algorithm`] augments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strategy {
    /// DEVD.
    Direct { project: bool },
    /// DCG, AGMRES or ABICGSTAB.
    Augmented,
}

pub(super) enum Algorithm {
    /// DEVD: takes the modes out of the forcing, and with `project` out of every product too.
    Direct { project: bool, inflation: Matrix },
    /// Exact real modes span AW themselves, so projecting them out costs no wave-solves.
    Invariant(Share),
    /// Iterates on B·A·B with B = I + W·F·Wᵀ, which lifts A's small eigenvalues. It needs only
    /// WᵀAW, so compressed modes stay compressed, and any W will do.
    Scaled { f: Matrix, scratch: Block },
    /// Projects out AW, which it computes: v − C·K·Tᵀv with C = A·W·`lift`.
    Projected {
        /// W ⊕ W, which stands in for W when vectors are complex.
        doubled: Option<Span>,
        /// C.
        range: Span,
        /// K with T = W; None for K = I with T = C.
        oblique: Option<Matrix>,
        lift: Matrix,
    },
}

/// Where the modes' share of the solution comes from.
pub(super) enum Share {
    /// From what the iteration leaves along them, times (WᵀAW)⁻¹.
    Lifted(Matrix),
    /// From the Helmholtz equation, by the [`inflation`].
    Inflated(Matrix),
}

/// (1 + WᵀLW/ω²)⁻¹.
fn inflation(wave: &WaveSolver, modes: &Modes) -> Matrix {
    let omega = wave.filter.clock.omega;
    dense::inverse(&(dense::identity(modes.count()) + &modes.rayleigh / omega.powi(2)))
}

fn apply(wave: &WaveSolver, y: View, x: View) -> Result<()> {
    wave.apply(y, x, &Vec::from_iter(0..x.count()))
}

impl Algorithm {
    /// Borrows the workspace's vectors to compute AW, once for all sources.
    pub fn new(
        wave: &WaveSolver,
        modes: &Modes,
        strategy: Strategy,
        method: Method,
        workspace: &Workspace,
    ) -> Result<Self> {
        if let Strategy::Direct { project } = strategy {
            return Ok(Self::Direct {
                project,
                inflation: inflation(wave, modes),
            });
        }
        match wave.filter.arithmetic {
            Arithmetic::Real if modes.fidelity() == Fidelity::Exact => Self::invariant(wave, modes),
            Arithmetic::Real if modes.is_compressed() => Self::scaled(wave, modes, workspace),
            _ => Self::projected(wave, modes, method, workspace),
        }
    }

    fn invariant(wave: &WaveSolver, modes: &Modes) -> Result<Self> {
        let filter = &wave.filter;
        if 1.0 - filter.beta(modes.nearest(filter.clock.omega)) < SMALLEST_GAP {
            return Ok(Self::Invariant(Share::Inflated(inflation(wave, modes))));
        }
        let gaps = dense::function(&modes.rayleigh, wave.space.operator.symmetric, |value| {
            1.0 - filter.response(value)
        })?;
        Ok(Self::Invariant(Share::Lifted(dense::inverse(&gaps))))
    }

    fn scaled(wave: &WaveSolver, modes: &Modes, workspace: &Workspace) -> Result<Self> {
        let device = &*wave.space.device;
        let scratch = [workspace.x.all(), workspace.r.all()];
        let gaps = modes
            .span
            .galerkin(device, scratch, |y, x| apply(wave, y, x))?;
        // Lifting to a half leaves room for the modes' errors below the fixed point's limit of 2.
        let f = dense::symmetric_function(&gaps, |gap| (0.5 / gap.clamp(1e-7, 0.5)).sqrt() - 1.0)?;
        Ok(Self::Scaled {
            f,
            scratch: device.block(wave.len(), wave.width)?,
        })
    }

    fn projected(
        wave: &WaveSolver,
        modes: &Modes,
        method: Method,
        workspace: &Workspace,
    ) -> Result<Self> {
        let device = &*wave.space.device;
        let doubled = match wave.filter.arithmetic {
            Arithmetic::Real => None,
            Arithmetic::Complex => Some(doubled(wave, modes)?),
        };
        let Span::Dense(w) = doubled.as_ref().unwrap_or(&modes.span) else {
            unreachable!("compressed modes are scaled or doubled");
        };
        let fill =
            |view: View, first: usize| apply(wave, view, w.columns(first..first + view.count()));
        let scratch = [workspace.r.all(), workspace.product.all()];
        let (q, triangle) = factorise(device, w.all().count(), scratch, fill)?;
        let oblique = match method {
            Method::Cg | Method::Fpi => Some(dense::inverse(&product(device, w.all(), q.all())?)),
            Method::Gmres | Method::Bicgstab => None,
        };
        Ok(Self::Projected {
            doubled,
            range: Span::Dense(q),
            oblique,
            lift: dense::inverse(&triangle),
        })
    }
}

/// W ⊕ W.
fn doubled(wave: &WaveSolver, modes: &Modes) -> Result<Span> {
    let device = &*wave.space.device;
    let count = modes.count();
    let block = device.block(wave.len(), 2 * count)?;
    for part in 0..2 {
        let columns = block.columns(part * count..(part + 1) * count);
        modes.span.expand(device, columns.part(part, 2), 0);
    }
    Ok(Span::Dense(block))
}
