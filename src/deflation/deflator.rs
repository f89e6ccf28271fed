//! The WaveHoltz system with modes deflated: what happens before, in and after the iteration.

use std::sync::Arc;

use super::Modes;
use super::orthonormal::factorise;
use super::span::{Span, product};
use crate::dense::{self, Matrix};
use crate::device::{Block, Device, Pending, View};
use crate::error::Result;
use crate::krylov::{Monitor, System, Workspace};
use crate::problem::{Method, Precision};
use crate::wave::WaveSolver;

/// Below this, 1 − β is too close to f32's rounding to divide by.
const SMALLEST_GAP: f64 = 1e-4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strategy {
    /// DEVD: take the modes out of the forcing, and add their share of the solution in closed form.
    Direct { project: bool },
    /// DCG, AGMRES or ABICGSTAB.
    Augmented,
}

/// The projection v − C·K·Tᵀv, with C = A·W·`lift`.
struct Projection {
    /// C; None where it is W itself.
    range: Option<Span>,
    /// K with T = W; None for K = I with T = C.
    oblique: Option<Matrix>,
    /// None where the modes' share of x comes from the Helmholtz equation instead.
    lift: Option<Matrix>,
}

/// Iterates on B·A·B with B = I + W·F·Wᵀ, which lifts A's small eigenvalues. It needs only WᵀAW,
/// so compressed modes stay compressed, and any W will do.
struct Scaling {
    f: Matrix,
    scratch: Block,
}

pub(crate) struct Deflator {
    pub wave: WaveSolver,
    modes: Option<Arc<Modes>>,
    /// Spent on AW.
    pub wave_solves: usize,
    /// W ⊕ W, for complex vectors.
    doubled: Option<Span>,
    deflates_forcing: bool,
    /// (1 + WᵀLW/ω²)⁻¹.
    inflation: Option<Matrix>,
    projection: Option<Projection>,
    scaling: Option<Scaling>,
}

impl Deflator {
    /// The undeflated system.
    pub fn plain(wave: WaveSolver) -> Self {
        Self {
            wave,
            modes: None,
            wave_solves: 0,
            doubled: None,
            deflates_forcing: false,
            inflation: None,
            projection: None,
            scaling: None,
        }
    }

    /// Borrows the workspace's vectors to compute AW, once for all sources.
    pub fn new(
        wave: WaveSolver,
        modes: Arc<Modes>,
        strategy: Strategy,
        method: Method,
        workspace: &Workspace,
    ) -> Result<Self> {
        let mut this = Self {
            modes: Some(modes.clone()),
            ..Self::plain(wave)
        };
        let (wave, count) = (&this.wave, modes.count());
        let (device, filter) = (&*wave.space.device, &wave.filter);
        let inflation = || {
            Some(dense::inverse(
                &(dense::identity(count) + &modes.rayleigh / filter.clock.omega.powi(2)),
            ))
        };
        let apply = |y: View, x: View| wave.apply(y, x, &Vec::from_iter(0..x.count()));
        let [x, r, product_view] = [&workspace.x, &workspace.r, &workspace.product].map(Block::all);
        if filter.parts() == 2 {
            let block = device.block(wave.len(), 2 * count)?;
            (0..2).for_each(|part| {
                modes.span.expand(
                    device,
                    block
                        .columns(part * count..(part + 1) * count)
                        .part(part, 2),
                    0,
                )
            });
            this.doubled = Some(Span::Dense(block));
        }
        match (strategy, this.doubled.as_ref().unwrap_or(&modes.span)) {
            (Strategy::Direct { project }, _) => {
                (this.deflates_forcing, this.inflation) = (true, inflation());
                this.projection = project.then_some(Projection {
                    range: None,
                    oblique: None,
                    lift: None,
                });
            }
            (Strategy::Augmented, _) if modes.error == 0.0 && filter.parts() == 1 => {
                let gaps =
                    dense::function(&modes.rayleigh, wave.space.operator.symmetric, |value| {
                        1.0 - filter.response(value)
                    })?;
                let is_resonant =
                    1.0 - filter.beta(modes.nearest(filter.clock.omega)) < SMALLEST_GAP;
                this.inflation = if is_resonant { inflation() } else { None };
                this.projection = Some(Projection {
                    range: None,
                    oblique: None,
                    lift: (!is_resonant).then(|| dense::inverse(&gaps)),
                });
            }
            (Strategy::Augmented, span @ Span::Factored { .. }) => {
                // Lifting to a half leaves room for the modes' errors below the fixed point's limit of 2.
                let f = dense::symmetric_function(&span.galerkin(device, [x, r], apply)?, |gap| {
                    (0.5 / gap.clamp(1e-7, 0.5)).sqrt() - 1.0
                })?;
                (this.scaling, this.wave_solves) = (
                    Some(Scaling {
                        f,
                        scratch: device.block(wave.len(), wave.width)?,
                    }),
                    count,
                );
            }
            (Strategy::Augmented, Span::Dense(w)) => {
                let fill =
                    |view: View, first: usize| apply(view, w.columns(first..first + view.count()));
                let (q, triangle) = factorise(device, w.all().count(), [r, product_view], fill)?;
                let oblique = matches!(method, Method::Cg | Method::Fpi)
                    .then(|| product(device, w.all(), q.all()))
                    .transpose()?;
                this.wave_solves = w.all().count();
                this.projection = Some(Projection {
                    range: Some(Span::Dense(q)),
                    oblique: oblique.as_ref().map(dense::inverse),
                    lift: Some(dense::inverse(&triangle)),
                });
            }
        }
        Ok(this)
    }

    /// The scalars that it holds on the device besides the modes.
    pub fn scalars(&self) -> usize {
        let range = self
            .projection
            .as_ref()
            .and_then(|projection| projection.range.as_ref());
        self.doubled.iter().chain(range).map(Span::scalars).sum()
    }

    /// The precision that a solve can reach. Modes that are taken for exact limit it to their own.
    pub fn precision(&self) -> Precision {
        match &self.modes {
            Some(modes) if self.wave_solves == 0 && modes.error > 0.0 => Precision::Mixed,
            Some(modes) if self.wave_solves == 0 => modes.precision,
            _ => self.device().precision(),
        }
    }

    fn device(&self) -> &dyn Device {
        &*self.wave.space.device
    }

    fn span(&self) -> &Span {
        self.doubled
            .as_ref()
            .or(self.modes.as_ref().map(|modes| &modes.span))
            .expect("only a deflated system uses its modes")
    }

    fn range(&self) -> Option<&Span> {
        self.projection
            .as_ref()
            .map(|projection| projection.range.as_ref().unwrap_or(self.span()))
    }

    fn test(&self) -> Option<&Span> {
        self.projection.as_ref().and_then(|projection| {
            if projection.oblique.is_some() {
                Some(self.span())
            } else {
                self.range()
            }
        })
    }

    /// v ← B v.
    fn scale(&self, v: View) -> Result<()> {
        if let Some(Scaling { f, .. }) = &self.scaling {
            self.span().add_to(
                self.device(),
                v,
                &(f * self.span().project(self.device(), v)?),
            );
        }
        Ok(())
    }

    /// Roughly solves (L/ω² + 1 + iγ/ω) x = f, for the f in `workspace.product`, into `workspace.x`.
    /// Besides the monitor's count, each active column spends one wave-solve on its right-hand side.
    pub fn solve(&self, workspace: &Workspace, monitor: &mut Monitor) -> Result<()> {
        let (device, count) = (self.device(), monitor.tracks.len());
        let [x, r, f] =
            [&workspace.x, &workspace.r, &workspace.product].map(|block| block.first(count));
        let modal_forcing = self
            .inflation
            .as_ref()
            .map(|_| self.span().project(device, f))
            .transpose()?;
        if let Some(modal_forcing) = modal_forcing.as_ref().filter(|_| self.deflates_forcing) {
            self.span().add_to(device, f, &-modal_forcing);
        }
        device.zero(r);
        self.wave.respond(r, f, &monitor.active())?;
        self.scale(r)?;
        let remainder = workspace.solve(device, self, monitor)?;
        self.scale(x)?;
        if let Some(lift) = self
            .projection
            .as_ref()
            .and_then(|projection| projection.lift.as_ref())
        {
            self.span().add_to(device, x, &(lift * remainder));
        }
        if let (Some(inflation), Some(modal_forcing)) = (&self.inflation, modal_forcing) {
            // Schur vectors and inexact modes are not orthogonal to L x, so x's own share comes off first.
            self.wave.space.apply(
                r,
                1.0,
                self.wave.filter.clock.omega.powi(-2),
                x,
                self.wave.scratch(count),
            );
            self.span().add_to(
                device,
                x,
                &(inflation * (modal_forcing - self.span().project(device, r)?)),
            );
        }
        Ok(())
    }
}

impl System for Deflator {
    fn apply(&self, y: View, x: View, active: &[usize]) -> Result<()> {
        let Some(Scaling { scratch, .. }) = &self.scaling else {
            return self.wave.apply(y, x, active);
        };
        let scaled = scratch.first(x.count());
        self.device().copy(scaled, x);
        self.scale(scaled)?;
        self.device().zero(y);
        self.wave.apply(y, scaled, active)?;
        self.scale(y)
    }

    fn deflated(&self) -> usize {
        self.range().map_or(0, Span::count)
    }

    fn measure(&self, v: View) -> Vec<Pending> {
        self.test()
            .map_or_else(Vec::new, |test| test.measure(self.device(), v))
    }

    fn remove(&self, v: View, measure: Vec<Pending>) -> Result<Matrix> {
        let (Some(projection), Some(test), Some(range)) =
            (&self.projection, self.test(), self.range())
        else {
            return Ok(Matrix::zeros(0, v.count()));
        };
        let mut removed = test.overlaps(self.device(), measure, v.count())?;
        if let Some(oblique) = &projection.oblique {
            removed = oblique * removed;
        }
        range.add_to(self.device(), v, &-&removed);
        Ok(removed)
    }
}
