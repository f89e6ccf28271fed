//! The problem on one grid, with a frequency selected. A second grid is a second value.

mod at_frequency;
mod diagnose;
mod guess;
pub(super) mod job;
mod modes;
mod passes;
mod prepare;
mod solve;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::context::{Context, Stage};
use super::discretisation::Discretisation;
use super::planning::Planner;
use super::planning::settings::Settings;
use super::results::OutputNodes;
use super::results::resampling::{Resampling, clipped};
use crate::deflation::{Deflator, Modes, StoredBasis, Strategy};
use crate::design::Errors;
use crate::error::Result;
use crate::grid::{Design, Frequencies};
use crate::operator::Probe;
use crate::report::{DeflationReport, FrequencyReport};
use crate::wave::{Arithmetic, Space};
use at_frequency::AtFrequency;
pub(super) use passes::budget;

/// A stored basis that serves every frequency.
struct Basis {
    path: PathBuf,
    count: usize,
    /// Kept open from its check until it is read.
    unread: Option<StoredBasis>,
}

pub(super) struct OnGrid {
    pub design: Design,
    pub discretisation: Discretisation,
    pub space: Arc<Space>,
    pub probes: Vec<Probe>,
    pub resampling: Option<Resampling>,
    basis: Option<Basis>,
    /// Left from an earlier frequency, until the selected one takes them up or finds its own.
    spare_modes: Option<Arc<Modes>>,
    /// Whether those were found with other walls or another mass, so that they only help to deflate.
    spare_modes_are_stale: bool,
    pub frequency: AtFrequency,
}

impl OnGrid {
    /// Builds the grid and plans for ω. It finds its own modes, as a stored basis fits only one grid.
    pub fn new(context: &Context, design: Design, omega: f64) -> Result<Self> {
        Self::after(None, context, design, omega)
    }

    /// The same with what an `earlier` grid has learned of the medium.
    pub fn after(
        earlier: Option<&Self>,
        context: &Context,
        design: Design,
        omega: f64,
    ) -> Result<Self> {
        let (problem, terrain) = (&context.problem, &context.designer.terrain);
        context.timed(Stage::Setup, || {
            let earlier = earlier.map(|it| &it.discretisation);
            let discretisation =
                Discretisation::after(earlier, problem, terrain, &design, Frequencies::One(omega))?;
            Self::from_discretisation(context, design, discretisation, omega, None)
        })
    }

    /// The same for a grid that is already built, with its modes in `basis` if there is one.
    pub fn from_discretisation(
        context: &Context,
        design: Design,
        discretisation: Discretisation,
        omega: f64,
        basis: Option<&Path>,
    ) -> Result<Self> {
        let mut new = Self::planned(context, design, discretisation, omega, basis.map(|_| 0))?;
        if let Some(path) = basis {
            let stored = modes::open_basis(context, path, &new.discretisation, &new.space)?;
            new.basis = Some(Basis {
                path: path.into(),
                count: stored.count(),
                unread: Some(stored),
            });
            new.frequency.settings = new.settings(context, omega)?;
        }
        Ok(new)
    }

    /// `stored_modes` is the size of the stored basis that it is going to have.
    fn planned(
        context: &Context,
        design: Design,
        discretisation: Discretisation,
        omega: f64,
        stored_modes: Option<usize>,
    ) -> Result<Self> {
        let probes = discretisation.probes(&context.problem)?;
        let sketch = &context.designer.sketch;
        let resampling = Resampling::new(&context.problem, sketch, &discretisation)?;
        if let Some(beam) = &context.problem.results.beam {
            clipped("output.beam", beam.within, sketch.bounds)?;
        }
        let planner = Planner::new(
            context,
            &discretisation,
            stored_modes.is_some(),
            &probes,
            resampling.as_ref(),
        );
        // Planning comes first, as it refuses what would not fit.
        let settings = planner.settings(omega, stored_modes)?;
        let space = context.space(&discretisation)?;
        Ok(Self {
            design,
            resampling,
            discretisation,
            space,
            probes,
            basis: None,
            spare_modes: None,
            spare_modes_are_stale: false,
            frequency: AtFrequency::new(settings),
        })
    }

    pub fn planner<'a>(&'a self, context: &'a Context) -> Planner<'a> {
        Planner::new(
            context,
            &self.discretisation,
            self.has_basis(),
            &self.probes,
            self.resampling.as_ref(),
        )
    }

    pub fn output_nodes(&self) -> OutputNodes<'_> {
        OutputNodes {
            discretisation: &self.discretisation,
            resampling: self.resampling.as_ref(),
            omega: self.frequency.omega(),
        }
    }

    pub fn has_basis(&self) -> bool {
        self.basis.is_some()
    }

    /// The errors that are expected against the continuum.
    pub fn predicted_errors(&self, context: &Context, omega: f64) -> Errors {
        let omega = omega.min(context.problem.leading_omega());
        let errors = context
            .designer
            .errors(&context.problem, &self.design, omega);
        let fit = self.discretisation.grid.fit.as_ref();
        Errors {
            layer: fit.map_or(0.0, |fit| fit.layer_error).max(errors.layer),
            ..errors
        }
    }

    /// The settings that ω would start with.
    pub fn settings(&self, context: &Context, omega: f64) -> Result<Settings> {
        let stored_modes = self.basis.as_ref().map(|basis| basis.count);
        self.planner(context).settings(omega, stored_modes)
    }

    /// Moves to ω. An operator that holds only at another frequency is rebuilt.
    pub fn select_frequency(&mut self, context: &Context, omega: f64) -> Result<()> {
        if !self.discretisation.holds_at(omega) {
            context.timed(Stage::Setup, || self.rebuild(context, omega))?;
        } else if omega != self.frequency.omega() {
            let next = AtFrequency::new(self.settings(context, omega)?);
            if let Some(held) = std::mem::replace(&mut self.frequency, next).held {
                self.spare_modes = Some(held.modes);
            }
        }
        Ok(())
    }

    /// Builds the operator at ω, and passes on the stored basis and such modes as still serve.
    fn rebuild(&mut self, context: &Context, omega: f64) -> Result<()> {
        // Its memory is free before the new grid needs any.
        self.frequency.iteration = None;
        let (problem, terrain) = (&context.problem, &context.designer.terrain);
        let earlier = Some(&self.discretisation);
        let discretisation = Discretisation::after(
            earlier,
            problem,
            terrain,
            &self.design,
            Frequencies::One(omega),
        )?;
        let stored_modes = self.basis.as_ref().map(|basis| basis.count);
        let new = Self::planned(context, self.design, discretisation, omega, stored_modes)?;
        let old = std::mem::replace(self, new);
        self.basis = old.basis.map(|basis| Basis {
            unread: None,
            ..basis
        });
        let operators = [&old.discretisation.operator, &self.discretisation.operator];
        let are_stale = problem.medium.loss_changes_mass()
            || operators.iter().any(|it| it.only_omega.is_some());
        // With damping, deflation takes nothing for exact.
        let may_be_stale = operators
            .iter()
            .all(|it| it.is_complex() && it.ballast.is_none());
        if may_be_stale || !are_stale {
            self.spare_modes = old
                .frequency
                .held
                .map(|held| held.modes)
                .or(old.spare_modes);
            self.spare_modes_are_stale = are_stale;
        }
        Ok(())
    }

    /// The selected frequency's settings and modes, with no solves.
    pub fn frequency_report(&self, context: &Context) -> FrequencyReport {
        let AtFrequency {
            settings,
            held,
            iteration,
            ..
        } = &self.frequency;
        let deflator = iteration.as_ref().map(|iteration| &iteration.deflator);
        let deflation = held.as_ref().map(|held| {
            let modes = &held.modes;
            let method = match self.strategy(context, modes) {
                Strategy::Direct { .. } => "direct",
                Strategy::Augmented => "augmented",
            };
            let scalars = modes.scalars() + deflator.map_or(0, Deflator::scalars);
            let undamped_rate = || {
                let filter = settings.filter(Arithmetic::Real);
                modes.predicted_rate(&filter, self.discretisation.spectrum())
            };
            let lambdas = modes.physical_eigenfrequencies();
            let hertz = |&lambda: &f64| context.problem.hertz(lambda);
            DeflationReport {
                modes: modes.count(),
                method: method.into(),
                wave_solves: held.wave_solves + deflator.map_or(0, Deflator::wave_solves),
                bytes: (scalars * context.problem.solver.precision.bytes()) as u64,
                predicted_rate: settings
                    .damped_rate(&self.discretisation, &modes.eigenfrequencies)
                    .unwrap_or_else(undamped_rate),
                eigenfrequencies: lambdas.to_vec(),
                eigenfrequencies_hz: lambdas.iter().filter_map(hertz).collect(),
                ranks: modes.ranks(),
            }
        });
        let inner_iterations_per_step = deflator
            .and_then(|deflator| deflator.wave.inner_iterations())
            .map(|count| count as f64);
        FrequencyReport {
            frequency: context.problem.hertz(self.frequency.omega()),
            deflation,
            inner_iterations_per_step,
            answered_by: self.frequency.answered_by.unwrap_or_default(),
            probe_wave_solves: self.frequency.probe_wave_solves,
            ..settings.report()
        }
    }
}
