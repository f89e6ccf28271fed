//! The problem on one grid, with a frequency selected. A second grid is a second value.

mod diagnose;
mod modes;
mod prepare;
mod solve;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub(super) use solve::Answer;

use super::at_frequency::AtFrequency;
use super::context::{Context, Stage};
use super::discretisation::Discretisation;
use super::lattice::Lattice;
use super::planner::Planner;
use super::settings::Settings;
use crate::deflation::{Deflator, Modes, StoredBasis, Strategy};
use crate::error::Result;
use crate::grid::Design;
use crate::operator::Probe;
use crate::report::{DeflationReport, FrequencyReport};
use crate::wave::{Arithmetic, Space};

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
    pub lattice: Option<Lattice>,
    basis: Option<Basis>,
    /// Left from an earlier frequency, until the selected one takes them up or finds its own.
    spare_modes: Option<Arc<Modes>>,
    pub frequency: AtFrequency,
}

impl OnGrid {
    /// Builds the grid and plans for ω. It finds its own modes, as a stored basis fits only one grid.
    pub fn new(context: &Context, design: Design, omega: f64) -> Result<Self> {
        context.timed(Stage::Setup, || {
            let discretisation =
                Discretisation::new(&context.problem, &context.designer.terrain, &design, omega)?;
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
        let probes = discretisation.probes(&context.problem)?;
        let lattice = |spacing| {
            Lattice::new(
                &context.problem,
                &context.designer.sketch,
                &discretisation,
                spacing,
            )
        };
        let lattice = context.problem.output_spacing.map(lattice).transpose()?;
        let planner = Planner::new(
            context,
            &discretisation,
            basis.is_some(),
            &probes,
            lattice.as_ref(),
        );
        // Planning comes first, as it refuses what would not fit.
        let mut settings = planner.settings(omega, basis.map(|_| 0))?;
        let space = context.space(&discretisation)?;
        let open = |path: &Path| -> Result<Basis> {
            let stored = modes::open_basis(context, path, &discretisation, &space)?;
            Ok(Basis {
                path: path.into(),
                count: stored.count(),
                unread: Some(stored),
            })
        };
        let basis = basis.map(open).transpose()?;
        if let Some(basis) = &basis {
            settings = planner.settings(omega, Some(basis.count))?;
        }
        Ok(Self {
            design,
            lattice,
            discretisation,
            space,
            probes,
            basis,
            spare_modes: None,
            frequency: AtFrequency::new(settings),
        })
    }

    pub fn planner<'a>(&'a self, context: &'a Context) -> Planner<'a> {
        Planner::new(
            context,
            &self.discretisation,
            self.has_basis(),
            &self.probes,
            self.lattice.as_ref(),
        )
    }

    pub fn has_basis(&self) -> bool {
        self.basis.is_some()
    }

    /// The error that is expected against the continuum.
    pub fn predicted_error(&self, context: &Context, omega: f64) -> f64 {
        let mut errors = context
            .designer
            .errors(&context.problem, &self.design, omega);
        errors.layer = errors.layer.max(
            self.discretisation
                .grid
                .fit
                .as_ref()
                .map_or(0.0, |fit| fit.layer_error),
        );
        errors.total()
    }

    /// What a second grid shares with this one, and so cannot show.
    pub fn unmeasured_error(&self, context: &Context) -> f64 {
        match &self.discretisation.grid.fit {
            Some(fit) => fit.layer_error,
            None => {
                context
                    .designer
                    .errors(&context.problem, &self.design, self.frequency.omega())
                    .layer
            }
        }
    }

    /// The settings that ω would start with.
    pub fn settings(&self, context: &Context, omega: f64) -> Result<Settings> {
        let stored_modes = self.basis.as_ref().map(|basis| basis.count);
        self.planner(context).settings(omega, stored_modes)
    }

    /// Moves to ω. An absorbing layer that was sized for another frequency is rebuilt.
    pub fn select_frequency(&mut self, context: &Context, omega: f64) -> Result<()> {
        if self
            .discretisation
            .layer_omega
            .or(self.discretisation.operator.only_omega)
            .is_some_and(|sized_for| sized_for != omega)
        {
            // Its memory is free before the new grid needs any.
            self.frequency.iteration = None;
            *self = Self::new(context, self.design, omega)?;
        } else if omega != self.frequency.omega() {
            let next = AtFrequency::new(self.settings(context, omega)?);
            if let Some(held) = std::mem::replace(&mut self.frequency, next).held {
                self.spare_modes = Some(held.modes);
            }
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
            let filter = settings.filter(Arithmetic::Real);
            DeflationReport {
                modes: modes.count(),
                method: method.into(),
                wave_solves: held.wave_solves + deflator.map_or(0, Deflator::wave_solves),
                bytes: (scalars * context.problem.solver.precision.bytes()) as u64,
                predicted_rate: modes.predicted_rate(&filter, self.discretisation.spectrum()),
                eigenfrequencies: modes.physical_eigenfrequencies().to_vec(),
                ranks: modes.ranks(),
            }
        });
        let inner_iterations_per_step = deflator
            .and_then(|deflator| deflator.wave.inner_iterations())
            .map(|count| count as f64);
        FrequencyReport {
            deflation,
            inner_iterations_per_step,
            probe_wave_solves: self.frequency.probe_wave_solves,
            ..settings.report()
        }
    }
}
