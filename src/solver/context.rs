//! What belongs to the problem, whichever grid and frequency it is solved on.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use super::discretisation::Discretisation;
use super::memory::Allowance;
use crate::design::Designer;
use crate::device::{self, Device};
use crate::error::Result;
use crate::options::Options;
use crate::problem::{DeflationSettings, Problem};
use crate::report::{DeviceReport, Seconds};
use crate::wave::Space;

pub(super) struct Context {
    pub problem: Problem,
    pub designer: Arc<Designer>,
    pub options: Options,
    pub device_report: DeviceReport,
    device: Arc<dyn Device>,
    seconds: Mutex<Seconds>,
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
            problem: problem.clone(),
            designer: Arc::new(designer),
            options: options.clone(),
            device_report: device.report(),
            device,
            seconds: Mutex::new(Seconds {
                setup: start.elapsed().as_secs_f64(),
                ..Seconds::default()
            }),
        })
    }

    /// For one solve of the first source, however the rest are solved. It keeps its own time.
    pub fn for_first_source(&self) -> Self {
        let mut problem = self.problem.clone();
        problem.sources.truncate(1);
        problem.solver.batch = None;
        problem.solver.steps_per_period = None;
        let modes = problem.deflation.modes.filter(|&modes| modes == 0);
        problem.deflation = DeflationSettings {
            modes,
            ..DeflationSettings::default()
        };
        Self {
            problem,
            designer: self.designer.clone(),
            options: self.options.without_messages(),
            device_report: self.device_report.clone(),
            device: self.device.clone(),
            seconds: Mutex::default(),
        }
    }

    /// The same device, options and time so far, for a problem with another medium.
    pub fn with_problem(&self, problem: Problem, designer: Designer) -> Self {
        Self {
            problem,
            designer: Arc::new(designer),
            options: self.options.clone(),
            device_report: self.device_report.clone(),
            device: self.device.clone(),
            seconds: Mutex::new(*self.seconds()),
        }
    }

    /// Puts a grid's operator on the device.
    pub fn space(&self, discretisation: &Discretisation) -> Result<Arc<Space>> {
        let operator = discretisation.operator.clone();
        Space::new(self.device.clone(), operator, self.options.clone()).map(Arc::new)
    }

    /// The memory that a plan may take on the host and the device.
    pub fn allowance(&self) -> Allowance {
        Allowance::new(&self.problem, self.device.memory())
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
