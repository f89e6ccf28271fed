//! What belongs to the problem, whichever grid and frequency it is solved on.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::discretisation::Discretisation;
use super::memory::{Allowance, least_adapter};
use crate::design::Designer;
use crate::device::{self, AdapterMemory, Device};
use crate::error::Result;
use crate::options::Options;
use crate::problem::{DeflationSettings, Point, Problem, Source};
use crate::report::{DeviceReport, Seconds};
use crate::wave::Space;

/// A clone shares the clock.
#[derive(Clone)]
pub(super) struct Context {
    pub problem: Arc<Problem>,
    pub designer: Arc<Designer>,
    pub options: Options,
    pub device_report: DeviceReport,
    device: Arc<dyn Device>,
    /// The least of any rank's.
    adapter: Option<AdapterMemory>,
    seconds: Arc<Mutex<Seconds>>,
}

#[derive(Clone, Copy)]
pub(super) enum Stage {
    Setup,
    Eigs,
    Solve,
}

impl Context {
    /// Opens the device. The time since `start` counts as set-up.
    pub fn open(
        problem: &Problem,
        designer: Designer,
        options: &Options,
        start: Instant,
    ) -> Result<Self> {
        let device = device::open_chosen(options, problem.solver.precision)?;
        Ok(Self {
            problem: Arc::new(problem.clone()),
            designer: Arc::new(designer),
            options: options.counting(),
            device_report: device.report(),
            adapter: least_adapter(&problem.team(), &*device),
            device,
            seconds: Arc::new(Mutex::new(Seconds {
                setup: start.elapsed().as_secs_f64(),
                ..Seconds::default()
            })),
        })
    }

    /// For a second grid, which solves for `sources` to `accuracy` at these receivers, however the
    /// main one is solved. It keeps its own time.
    pub fn for_second_grid(
        &self,
        sources: Vec<Source>,
        receivers: Vec<Point>,
        accuracy: f64,
    ) -> Self {
        let mut problem = Problem::clone(&self.problem);
        (problem.sources, problem.receivers, problem.own_receivers) = (sources, receivers, None);
        (problem.output_spacing, problem.results.region) = (None, None);
        (problem.grid.accuracy, problem.solver.tolerance) = (accuracy, None);
        problem.solver.batch = None;
        problem.solver.steps_per_period = None;
        let modes = problem.deflation.modes.filter(|&modes| modes == 0);
        problem.deflation = DeflationSettings {
            modes,
            ..DeflationSettings::default()
        };
        Self {
            problem: Arc::new(problem),
            options: self.options.without_messages(),
            seconds: Arc::default(),
            ..self.clone()
        }
    }

    /// The same device, options and time so far, for a problem with another medium.
    pub fn with_problem(&self, problem: Problem, designer: Designer) -> Self {
        Self {
            problem: Arc::new(problem),
            designer: Arc::new(designer),
            ..self.clone()
        }
    }

    pub fn device(&self) -> Arc<dyn Device> {
        self.device.clone()
    }

    /// Puts a grid's operator on the device.
    pub fn space(&self, discretisation: &Discretisation) -> Result<Arc<Space>> {
        let operator = discretisation.operator.clone();
        Space::new(self.device.clone(), operator, self.options.clone()).map(Arc::new)
    }

    /// The memory that a plan may take on the host and the device.
    pub fn allowance(&self) -> Allowance {
        Allowance::new(&self.problem, self.adapter)
    }

    pub fn seconds(&self) -> MutexGuard<'_, Seconds> {
        self.seconds.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Counts the time of `work` towards `stage`, except what `work` counts itself.
    pub fn timed<T>(&self, stage: Stage, work: impl FnOnce() -> T) -> T {
        let total = |seconds: &Seconds| seconds.setup + seconds.eigs + seconds.solve;
        let start = Instant::now();
        let before = total(&self.seconds());
        let result = work();
        let mut seconds = self.seconds();
        let own = start.elapsed().as_secs_f64() - (total(&seconds) - before);
        match stage {
            Stage::Setup => seconds.setup += own,
            Stage::Eigs => seconds.eigs += own,
            Stage::Solve => seconds.solve += own,
        }
        result
    }
}
