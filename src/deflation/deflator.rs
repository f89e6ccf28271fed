//! The WaveHoltz system with modes deflated: what happens before, in and after the iteration.

use std::sync::Arc;

use super::algorithm::{Algorithm, Share, Strategy};
use super::span::Span;
use super::{Fidelity, Modes};
use crate::dense::Matrix;
use crate::device::{Device, Pending, View};
use crate::error::Result;
use crate::krylov::{Monitor, System, Workspace};
use crate::problem::{Method, Precision};
use crate::wave::WaveSolver;

pub(crate) struct Deflator {
    pub wave: WaveSolver,
    deflation: Option<(Arc<Modes>, Algorithm)>,
}

/// v − C·K·Tᵀv.
struct Projection<'a> {
    /// C.
    range: &'a Span,
    /// T.
    test: &'a Span,
    /// K, unless it is I.
    oblique: Option<&'a Matrix>,
}

impl Deflator {
    /// The undeflated system.
    pub fn plain(wave: WaveSolver) -> Self {
        Self {
            wave,
            deflation: None,
        }
    }

    pub fn new(
        wave: WaveSolver,
        modes: Arc<Modes>,
        strategy: Strategy,
        method: Method,
        workspace: &Workspace,
    ) -> Result<Self> {
        let algorithm = Algorithm::new(&wave, &modes, strategy, method, workspace)?;
        Ok(Self {
            wave,
            deflation: Some((modes, algorithm)),
        })
    }

    /// Spent on AW.
    pub fn wave_solves(&self) -> usize {
        match &self.deflation {
            None | Some((_, Algorithm::Direct { .. } | Algorithm::Invariant(_))) => 0,
            Some((modes, Algorithm::Scaled { .. })) => modes.count(),
            Some((_, Algorithm::Projected { range, .. })) => range.count(),
        }
    }

    /// The scalars that it holds on the device besides the modes.
    pub fn scalars(&self) -> usize {
        match &self.deflation {
            Some((_, Algorithm::Projected { doubled, range, .. })) => {
                range.scalars() + doubled.as_ref().map_or(0, Span::scalars)
            }
            _ => 0,
        }
    }

    /// The precision that a solve can reach. Modes that are taken for exact limit it to their own.
    pub fn precision(&self) -> Precision {
        match &self.deflation {
            Some((modes, Algorithm::Direct { .. } | Algorithm::Invariant(_))) => {
                match modes.fidelity() {
                    Fidelity::Exact => modes.precision,
                    Fidelity::Compressed { .. } | Fidelity::Borrowed => Precision::Mixed,
                }
            }
            _ => self.device().precision(),
        }
    }

    fn device(&self) -> &dyn Device {
        &*self.wave.space.device
    }

    fn projection(&self) -> Option<Projection<'_>> {
        let (modes, algorithm) = self.deflation.as_ref()?;
        match algorithm {
            Algorithm::Direct { project: false, .. } | Algorithm::Scaled { .. } => None,
            Algorithm::Direct { project: true, .. } | Algorithm::Invariant(_) => Some(Projection {
                range: &modes.span,
                test: &modes.span,
                oblique: None,
            }),
            Algorithm::Projected {
                doubled,
                range,
                oblique,
                ..
            } => Some(Projection {
                range,
                test: match oblique {
                    Some(_) => doubled.as_ref().unwrap_or(&modes.span),
                    None => range,
                },
                oblique: oblique.as_ref(),
            }),
        }
    }

    /// v ← B v, where the system is scaled.
    fn scale(&self, v: View) -> Result<()> {
        if let Some((modes, Algorithm::Scaled { f, .. })) = &self.deflation {
            let overlaps = modes.span.project(self.device(), v)?;
            modes.span.add_to(self.device(), v, &(f * overlaps));
        }
        Ok(())
    }

    /// Roughly solves (L/ω² + 1 + iγ/ω) x = f, for the f in `workspace.product`, into `workspace.x`.
    /// Besides the monitor's count, each active column spends one wave-solve on its right-hand side.
    pub fn solve(&self, workspace: &Workspace, monitor: &mut Monitor) -> Result<()> {
        let Some((modes, algorithm)) = &self.deflation else {
            return self.iterate(workspace, monitor).map(drop);
        };
        let device = self.device();
        let span = &modes.span;
        let [x, r, f] = views(workspace, monitor);
        match algorithm {
            Algorithm::Direct { inflation, .. }
            | Algorithm::Invariant(Share::Inflated(inflation)) => {
                let modal_forcing = span.project(device, f)?;
                if matches!(algorithm, Algorithm::Direct { .. }) {
                    span.add_to(device, f, &-&modal_forcing);
                }
                self.iterate(workspace, monitor)?;
                // Schur vectors and inexact modes are not orthogonal to L x, so x's own share comes off first.
                let scale = self.wave.filter.clock.omega.powi(-2);
                self.wave
                    .space
                    .apply(r, 1.0, scale, x, self.wave.scratch(x.count()));
                let unmet = modal_forcing - span.project(device, r)?;
                span.add_to(device, x, &(inflation * unmet));
            }
            Algorithm::Invariant(Share::Lifted(lift)) => {
                let remainder = self.iterate(workspace, monitor)?;
                span.add_to(device, x, &(lift * remainder));
            }
            Algorithm::Scaled { .. } => {
                self.iterate(workspace, monitor)?;
                self.scale(x)?;
            }
            Algorithm::Projected { doubled, lift, .. } => {
                let remainder = self.iterate(workspace, monitor)?;
                doubled
                    .as_ref()
                    .unwrap_or(span)
                    .add_to(device, x, &(lift * remainder));
            }
        }
        Ok(())
    }

    /// Makes the right-hand side and runs the method. Returns what it leaves along the projection's range.
    fn iterate(&self, workspace: &Workspace, monitor: &mut Monitor) -> Result<Matrix> {
        let [_, r, f] = views(workspace, monitor);
        self.device().zero(r);
        self.wave.respond(r, f, &monitor.active())?;
        self.scale(r)?;
        workspace.solve(self.device(), self, monitor)
    }
}

/// The solution, residual and forcing of the monitor's columns.
fn views<'a>(workspace: &'a Workspace, monitor: &Monitor) -> [View<'a>; 3] {
    [&workspace.x, &workspace.r, &workspace.product].map(|block| block.first(monitor.tracks.len()))
}

impl System for Deflator {
    fn apply(&self, y: View, x: View, active: &[usize]) -> Result<()> {
        let Some((_, Algorithm::Scaled { scratch, .. })) = &self.deflation else {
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
        self.projection()
            .map_or(0, |projection| projection.range.count())
    }

    fn measure(&self, v: View) -> Vec<Pending> {
        self.projection().map_or_else(Vec::new, |projection| {
            projection.test.measure(self.device(), v)
        })
    }

    fn remove(&self, v: View, measure: Vec<Pending>) -> Result<Matrix> {
        let Some(projection) = self.projection() else {
            return Ok(Matrix::zeros(0, v.count()));
        };
        let mut removed = projection
            .test
            .overlaps(self.device(), measure, v.count())?;
        if let Some(oblique) = projection.oblique {
            removed = oblique * removed;
        }
        projection.range.add_to(self.device(), v, &-&removed);
        Ok(removed)
    }
}
