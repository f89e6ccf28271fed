//! What a run would do, and what the user should know before it.

use super::context::Context;
use super::discretisation::Discretisation;
use super::on_grid::OnGrid;
use super::settings::Settings;
use crate::error::Result;
use crate::problem::{Problem, Resolution};
use crate::report::{DeviceReport, FrequencyReport};

/// What a run would do, worked out without solving.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The chosen device.
    pub device: DeviceReport,
    /// The size of the discrete system.
    pub unknowns: usize,
    /// Each patch's nodes an axis, absorbing layer included.
    pub shapes: Vec<Vec<usize>>,
    /// The order of accuracy.
    pub order: usize,
    /// The fewest points per wavelength, at the highest frequency.
    pub points_per_wavelength: f64,
    /// The settings at each frequency, with no modes and no solves.
    pub frequencies: Vec<FrequencyReport>,
    /// The modes to deflate at each frequency.
    pub modes: Vec<usize>,
    /// Sources solved together.
    pub batch: usize,
    /// The estimated peak memory, host and device together.
    pub bytes: u64,
}

fn highest_omega(problem: &Problem) -> f64 {
    problem.omegas.iter().copied().fold(0.0, f64::max)
}

impl OnGrid {
    /// Plans every frequency on this grid as it stands.
    pub fn plan(&self, context: &Context) -> Result<Plan> {
        let problem = &context.problem;
        let Discretisation { grid, operator, .. } = &self.discretisation;
        let planner = self.planner(context);
        let all = problem
            .omegas
            .iter()
            .map(|&omega| self.settings(context, omega))
            .collect::<Result<Vec<_>>>()?;
        Ok(Plan {
            device: context.device_report.clone(),
            unknowns: operator.unknowns,
            shapes: grid
                .patches
                .iter()
                .map(|patch| patch.shape[..grid.dim].to_vec())
                .collect(),
            order: self.choice.order,
            points_per_wavelength: self
                .discretisation
                .points_per_wavelength(highest_omega(problem)),
            frequencies: all.iter().map(Settings::report).collect(),
            modes: all.iter().map(|settings| settings.modes).collect(),
            batch: all.iter().map(|settings| settings.batch).min().unwrap_or(1),
            bytes: all
                .iter()
                .map(|settings| planner.bytes(settings))
                .max()
                .unwrap_or(0),
        })
    }
}

pub(super) fn warnings(problem: &Problem, discretisation: &Discretisation) -> Vec<String> {
    let omega = highest_omega(problem);
    let mut warnings = Vec::new();
    let has = discretisation.points_per_wavelength(omega);
    // The rule is cautious, so a grid that the user chose may fall well short of it unremarked.
    let error = (10.0 * problem.accuracy).min(0.1);
    if problem.resolution != Resolution::Rule && has < discretisation.points_needed(omega, error) {
        warnings.push(format!(
            "the grid is too coarse: it has {has:.1} points per wavelength at ω = {omega}, and an error of {} at order {} needs {:.1}",
            problem.accuracy,
            problem.order,
            discretisation.points_needed(omega, problem.accuracy)
        ));
    }
    if discretisation.layer_omega.is_some()
        && (problem.deflation.modes.is_some_and(|modes| modes > 0)
            || problem.deflation.basis.is_some())
    {
        warnings.push(
            "a domain with absorbing sides has no modes to deflate, so [deflation] is ignored"
                .into(),
        );
    }
    warnings
}
