//! Sets up the selected frequency's iteration.

use super::OnGrid;
use super::at_frequency::{Iteration, Recovery};
use crate::deflation::{Deflator, Fidelity, Modes, Strategy};
use crate::error::{Error, Result};
use crate::krylov::Workspace;
use crate::problem::{DeflationMethod, Stepping};
use crate::solver::context::{Context, Stage};
use crate::solver::planning::default_clock;
use crate::wave::{Arithmetic, Clock, WaveSolver};

/// Modes serve another frequency unchanged while it is this near the middle of them.
const STILL_CENTRED: f64 = 0.25;
/// DEVD needs modes at least this good; its error grows with their error squared over the gap.
const DIRECT_ERROR: f64 = 1e-4;

impl OnGrid {
    /// Finds the planned modes and sets up the iteration, unless that is done.
    pub fn prepare(&mut self, context: &Context) -> Result<()> {
        if self.frequency.iteration.is_some() {
            return Ok(());
        }
        self.obtain_modes(context, STILL_CENTRED)?;
        context.timed(Stage::Setup, || {
            let wave = self.steady_wave(context)?;
            let settings = self.frequency.settings;
            let workspace = Workspace::new(
                &*self.space.device,
                settings.method,
                wave.len(),
                wave.width,
                settings.restart,
            )?;
            let deflator =
                context.timed(Stage::Eigs, || self.deflator(context, wave, &workspace))?;
            self.frequency.iteration = Some(Iteration {
                deflator,
                workspace,
            });
            Ok(())
        })
    }

    /// Where explicit steps amplify, takes fewer periods or implicit steps, as far as the keys allow.
    /// Where multigrid fails, takes explicit steps.
    fn steady_wave(&mut self, context: &Context) -> Result<WaveSolver> {
        let keys = &context.problem.solver;
        let settings = &mut self.frequency.settings;
        let planned_periods = settings.periods;
        let mut may_change = keys.stepping.is_none() && keys.steps_per_period.is_none();
        loop {
            let filter = settings.filter(self.discretisation.arithmetic());
            let width = if settings.is_plain() {
                0
            } else {
                settings.batch
            };
            let wave = match WaveSolver::new(self.space.clone(), filter, width) {
                Err(Error::NotConverged(_)) if may_change => {
                    may_change = false;
                    settings.clock = default_clock(
                        &self.discretisation,
                        settings.clock.omega,
                        Stepping::Explicit,
                    );
                    continue;
                }
                built => built?,
            };
            if !wave.amplifies(&mut self.frequency.probe_wave_solves)? {
                return Ok(wave);
            } else if keys.periods.is_none() && settings.periods > 1 {
                settings.periods /= 2;
            } else if may_change {
                settings.clock = Clock::implicit(settings.clock.omega);
                settings.periods = planned_periods;
            } else {
                context.options.warn("explicit steps amplify short waves where this grid's patches overlap, which slows or stops convergence; set solver.stepping = \"implicit\"");
                return Ok(wave);
            }
        }
    }

    fn deflator(
        &self,
        context: &Context,
        wave: WaveSolver,
        workspace: &Workspace,
    ) -> Result<Deflator> {
        let Some(modes) = self.frequency.modes() else {
            return Ok(Deflator::plain(wave));
        };
        let strategy = self.strategy(context, modes);
        if strategy == Strategy::Augmented
            && context.problem.deflation.method == Some(DeflationMethod::Direct)
        {
            context.options.warn("deflation.method = \"direct\" needs accurate modes and no damping, so the augmented method is used");
        }
        let omega = self.frequency.omega();
        if modes.offset(omega) > 1.0 && self.basis.is_some() {
            context.options.warn(format!(
                "{} is outside the stored basis's eigenfrequencies, so it will help little",
                context.problem.name_frequency(omega)
            ));
        }
        let method = self.frequency.settings.method;
        Deflator::new(wave, modes.clone(), strategy, method, workspace)
    }

    /// DEVD where the modes are good enough for it, unless the problem says otherwise.
    pub(super) fn strategy(&self, context: &Context, modes: &Modes) -> Strategy {
        let keys = &context.problem.deflation;
        let are_accurate = match modes.fidelity() {
            Fidelity::Exact => true,
            Fidelity::Compressed { tolerance } => tolerance <= DIRECT_ERROR,
            Fidelity::Borrowed => false,
        };
        let can_be_direct = are_accurate
            && self.discretisation.arithmetic() == Arithmetic::Real
            && self.frequency.recovery != Some(Recovery::Augmented);
        match keys.method {
            None | Some(DeflationMethod::Direct) if can_be_direct => Strategy::Direct {
                project: keys.project,
            },
            _ => Strategy::Augmented,
        }
    }
}
