//! Finds why solves stall, recovers where it can, and explains the failures that remain.

use std::sync::Arc;

use super::OnGrid;
use super::at_frequency::{Held, Recovery};
use super::job::{Failure, Job};
use super::passes::budget;
use crate::deflation::{Fidelity, Search, Strategy};
use crate::error::Result;
use crate::krylov::Stop;
use crate::options::Event;
use crate::problem::{Method, Stepping};
use crate::solver::context::{Context, Stage};
use crate::solver::planning::settings::Settings;
use crate::solver::planning::{FEW_MODES, LONGEST_RESTART};
use crate::wave::Arithmetic;

/// Relative gaps between ω and an eigenfrequency: too small to solve at, and worth a warning.
const RESONANT: f64 = 1e-9;
const SENSITIVE: f64 = 1e-4;

/// An eigenfrequency in the problem's own unit.
fn eigenfrequency(context: &Context, lambda: f64, decimals: usize) -> String {
    match context.problem.hertz(lambda) {
        Some(hertz) => format!("{hertz:.decimals$} Hz"),
        None => format!("{lambda:.decimals$}"),
    }
}

impl OnGrid {
    /// The nearest eigenfrequency of this very grid, where it is known and there is no damping.
    fn nearest_frequency(&self) -> Option<f64> {
        match (self.frequency.modes(), self.frequency.recovery) {
            _ if self.discretisation.arithmetic() == Arithmetic::Complex => None,
            (Some(modes), _) if modes.fidelity() != Fidelity::Borrowed => {
                Some(modes.nearest(self.frequency.omega()))
            }
            (_, Some(Recovery::Searched { nearest })) => Some(nearest),
            _ => None,
        }
    }

    pub(super) fn is_resonant(&self) -> bool {
        self.nearest_frequency()
            .is_some_and(|lambda| self.frequency.gap(lambda) < RESONANT)
    }

    /// What to say if the modes, or else the size of a solution, show that ω is near a resonance.
    pub(super) fn resonance_warning(&self, context: &Context, jobs: &[Job]) -> Option<String> {
        let omega = self.frequency.omega();
        let known = self.nearest_frequency();
        let mut solved = jobs.iter().filter(|job| job.failure.is_none());
        let lambda = known.or_else(|| {
            solved.find_map(|job| job.dominant_frequency(&self.discretisation.operator, omega))
        })?;
        let gap = self.frequency.gap(lambda);
        // An estimate from the solution gives only the first digit or two of the gap.
        let [shown, written] =
            [lambda, omega].map(|value| context.problem.hertz(value).unwrap_or(value));
        let decimals = match known {
            Some(_) => 9,
            None => (1.0 - (shown - written).abs().log10()).min(9.0) as usize,
        };
        let omega = context.problem.name_frequency(omega);
        let lambda = eigenfrequency(context, lambda, decimals);
        (gap < SENSITIVE).then(|| format!(
            "{omega} is near resonance with the eigenfrequency {lambda} (relative gap {gap:.1e}): the solution is very sensitive to the frequency, the medium and the grid"
        ))
    }

    /// Whether plain passes should give way to a Krylov method if they are slow.
    pub(super) fn may_accelerate(&self, context: &Context) -> bool {
        self.frequency.settings.is_plain()
            && context.problem.solver.method.is_none()
            && self.frequency.recovery.is_none()
    }

    /// The settings for when an automatic restart proves too short; None if there can be no longer one.
    pub(super) fn with_longer_restart(&self, context: &Context) -> Option<Settings> {
        let now = self.frequency.settings;
        let longer = Settings {
            restart: LONGEST_RESTART.min(3 * now.restart),
            ..now
        };
        let is_open = now.method == Method::Gmres && context.problem.solver.restart.is_none();
        (is_open && longer.restart > now.restart && self.planner(context).affords(&longer))
            .then_some(longer)
    }

    /// Looks for the cause of a stall. Returns whether another try can end differently.
    pub(super) fn recover(&mut self, context: &Context, jobs: &[Job]) -> Result<bool> {
        let is_rounding = jobs
            .iter()
            .all(|job| job.failure.is_none() || job.residual < self.rounding_floor());
        if self.may_accelerate(context) && !is_rounding {
            return self.recover_by_krylov(context);
        }
        if let Some(longer) = self.with_longer_restart(context).filter(|_| !is_rounding) {
            (self.frequency.settings, self.frequency.iteration) = (longer, None);
            return Ok(true);
        }
        if is_rounding
            || self.discretisation.arithmetic() == Arithmetic::Complex
            || self.frequency.recovery.is_some()
        {
            return Ok(false);
        }
        let Some(modes) = self.frequency.modes() else {
            return self.recover_by_search(context);
        };
        if modes.fidelity() == Fidelity::Exact
            || self.strategy(context, modes) == Strategy::Augmented
        {
            return Ok(false);
        }
        self.frequency.recovery = Some(Recovery::Augmented);
        self.frequency.iteration = None;
        context.options.warn(format!(
            "direct deflation of compressed modes stalled at {}, so the remaining solves at this frequency use the augmented method",
            context.problem.name_frequency(self.frequency.omega())
        ));
        Ok(true)
    }

    fn recover_by_search(&mut self, context: &Context) -> Result<bool> {
        let omega = self.frequency.omega();
        let count = FEW_MODES.min(Search::most_modes(self.discretisation.operator.unknowns));
        if count == 0
            || context.problem.sharing.is_some()
            || self.planner(context).settings(omega, Some(count)).is_err()
        {
            return Ok(false);
        }
        self.frequency.iteration = None;
        let (modes, wave_solves) = context.timed(Stage::Eigs, || self.search(context, count))?;
        self.frequency.recovery = Some(Recovery::Searched {
            nearest: modes.nearest(omega),
        });
        if context.problem.deflation.modes.is_some() {
            return Ok(self.is_resonant());
        }
        context.options.warn(format!(
            "the iteration stalled at {}, so the remaining solves at this frequency deflate the {} nearest modes",
            context.problem.name_frequency(omega),
            modes.count()
        ));
        self.frequency.held = Some(Held {
            modes: Arc::new(modes),
            wave_solves,
        });
        Ok(true)
    }

    fn rounding_floor(&self) -> f64 {
        self.discretisation.rounding_floor(self.frequency.omega())
    }

    fn recover_by_krylov(&mut self, context: &Context) -> Result<bool> {
        let omega = self.frequency.omega();
        self.frequency.recovery = Some(Recovery::Accelerated);
        // Where no Krylov method fits in memory, plain passes go on for as long as they gain.
        let Ok(settings) = self.planner(context).settings_with(omega, None, None) else {
            return Ok(true);
        };
        self.frequency.settings = settings;
        self.frequency.iteration = None;
        context.options.tell(Event::Note(format!(
            "waves linger in this domain, so the remaining solves at this frequency use {}",
            settings.report().method
        )));
        Ok(true)
    }

    pub(super) fn explain(&self, context: &Context, failure: Failure, residual: f64) -> String {
        let omega = self.frequency.omega();
        let settings = &self.frequency.settings;
        let nearest = self.nearest_frequency();
        let resonance = nearest.filter(|&lambda| self.frequency.gap(lambda) < SENSITIVE);
        let remedy = match (self.frequency.modes(), settings.method) {
            _ if residual < self.rounding_floor() => {
                "that is as far as f64 rounding allows on this grid, so raise solver.tolerance"
            }
            (_, Method::Fpi) => "try a Krylov solver.method, or more deflation.modes",
            _ if self.discretisation.arithmetic() == Arithmetic::Complex => {
                "try more solver.periods or a longer solver.restart"
            }
            (None, _) if context.problem.sharing.is_some() => {
                "try more solver.periods, or solver.precision = \"f64\""
            }
            (None, _) => "deflate the nearby modes with deflation.modes",
            (Some(_), _) => {
                "try more deflation.modes or solver.periods, or solver.precision = \"f64\""
            }
        };
        let near = resonance.map_or(String::new(), |lambda| {
            format!(
                " near resonance with the eigenfrequency {}",
                eigenfrequency(context, lambda, 9)
            )
        });
        match failure {
            Failure::Resonance => format!(
                "{} is a resonance: the nearest eigenfrequency is {}, so there is no unique solution; move the frequency or add medium.damping",
                context.problem.name_frequency(omega),
                eigenfrequency(context, nearest.unwrap_or(omega), 9)
            ),
            Failure::OutOfBudget => format!(
                "the residual was {residual:.1e} when solver.max_wave_solves = {} ran out; raise it, or {remedy}",
                budget(&context.problem)
            ),
            Failure::Stalled(Stop::Breakdown(reason)) => format!(
                "the iteration broke down at a residual of {residual:.1e}{near}: {reason}; {remedy}"
            ),
            Failure::Stalled(_) => {
                format!("the iteration stagnated at a residual of {residual:.1e}{near}; {remedy}")
            }
            Failure::BlewUp => {
                let is_explicit = settings.clock.stepping == Stepping::Explicit;
                let remedy = match settings.method {
                    _ if is_explicit && !self.discretisation.operator.symmetric => {
                        "explicit steps amplify short waves where patches overlap, so lower solver.periods, or set solver.stepping = \"implicit\""
                    }
                    Method::Fpi => "try solver.method = \"gmres\"",
                    _ if is_explicit => {
                        "raise solver.steps_per_period, or set solver.stepping = \"implicit\""
                    }
                    _ => "try solver.precision = \"f64\"",
                };
                format!("the iteration blew up{near}; {remedy}")
            }
        }
    }
}
