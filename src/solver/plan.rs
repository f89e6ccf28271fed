//! What a run would do, and what the user should know before it.

use rayon::prelude::*;

use super::Solver;
use super::context::Context;
use super::discretisation::Discretisation;
use super::memory::Usage;
use super::planning::settings::Settings;
use super::solving::OnGrid;
use crate::error::Result;
use crate::grid::cut::Cut;
use crate::operator::Operator;
use crate::report::{DeviceKind, DeviceReport, FrequencyReport};

/// The size of the second grids, over the main one's. They stay while a list is solved.
const SECOND_GRIDS: f64 = 0.6;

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
    /// The order of accuracy; for fitted stencils, twice their radius.
    pub order: usize,
    /// Whether the stencils are fitted to the problem's wavenumbers.
    pub is_fitted: bool,
    /// Whether the error is to be measured, which may refine the grid.
    pub verifies: bool,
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
    /// The part of that which is on a wgpu adapter; 0 on the CPU back end.
    pub device_bytes: u64,
    /// Why no pulse answers a list of frequencies, and what would change that.
    pub against_pulse: Option<String>,
    /// Where the problem [has shaped walls](crate::Problem::has_shaped_walls).
    pub walls: Option<WallSizes>,
    /// Whether [`Solver::solve_for_receivers`] solves once for each receiver, and not for each source.
    pub from_receivers: bool,
    /// By frequency, one source's share of the cost of answering it without a pulse.
    pub(super) costs: Vec<f64>,
    /// The cost of the whole run, summed over the entries.
    pub(super) work: f64,
    /// The unknowns, times the solves and pulses.
    pub(super) solved_unknowns: f64,
}

/// The sizes of a domain with shaped walls, as its grid has them. In 2D they are an area and lengths.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WallSizes {
    /// The least and the most of each coordinate.
    pub corners: [[f64; 3]; 2],
    /// Of the space that sound can be in.
    pub volume: f64,
    /// Each obstacle, panel, part of a mesh and lined side that bounds that space, with its area there.
    pub areas: Vec<(String, f64)>,
}

impl WallSizes {
    fn of(cut: &Cut) -> Self {
        let mut areas = Vec::from_iter(
            cut.walls()
                .parts
                .iter()
                .map(|part| (part.label.clone(), 0.0)),
        );
        for element in cut.elements.iter().filter(|it| !it.is_in_layer) {
            let first = areas.iter().position(|it| it.0 == areas[element.part].0);
            areas[first.unwrap_or(element.part)].1 += element.area;
        }
        areas.retain(|it| it.1 > 0.0);
        Self {
            corners: cut.walls().domain,
            volume: cut.volume,
            areas,
        }
    }
}

impl Solver {
    /// The operator of the selected frequency.
    pub(crate) fn operator(&self) -> &Operator {
        &self.main.discretisation.operator
    }
}

impl OnGrid {
    /// Plans every frequency on this grid as it stands.
    pub fn plan(&self, context: &Context) -> Result<Plan> {
        let problem = &context.problem;
        let Discretisation { grid, operator, .. } = &self.discretisation;
        let planner = self.planner(context);
        let all = problem
            .omegas
            .par_iter()
            .map(|&omega| self.settings(context, omega))
            .collect::<Vec<_>>();
        // The first refusal, whichever thread meets one first.
        let all = all.into_iter().collect::<Result<Vec<_>>>()?;
        let report = |settings: &Settings| FrequencyReport {
            estimated_error: Some(self.predicted_errors(context, settings.clock.omega).total()),
            ..settings.report()
        };
        let usages = all.iter().map(|settings| planner.usage(settings));
        let mut peak = usages.fold(Usage::default(), Usage::max);
        let verifies = context.designer.measures(problem) && !problem.sources.is_empty();
        if verifies && problem.omegas.len() > 1 {
            peak = peak + planner.resident() * SECOND_GRIDS;
        }
        Ok(Plan {
            device: context.device_report.clone(),
            unknowns: operator.unknowns,
            shapes: grid
                .patches
                .iter()
                .map(|patch| patch.shape[..grid.dim].to_vec())
                .collect(),
            order: grid.order,
            is_fitted: self.design.scheme.is_fitted(),
            verifies,
            against_pulse: None,
            from_receivers: false,
            work: 0.0,
            solved_unknowns: 0.0,
            walls: grid.cut().map(WallSizes::of),
            costs: all.iter().map(|settings| planner.cost(settings)).collect(),
            points_per_wavelength: self
                .discretisation
                .points_per_wavelength(problem.highest_omega()),
            frequencies: all.iter().map(report).collect(),
            modes: all.iter().map(|settings| settings.modes).collect(),
            batch: all.iter().map(|settings| settings.batch).min().unwrap_or(1),
            bytes: peak.total as u64,
            device_bytes: match context.device_report.kind {
                DeviceKind::Cpu => 0,
                _ => peak.device as u64,
            },
        })
    }
}
