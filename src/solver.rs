//! Plans, prepares once and solves many.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use ndarray::{Array1, ArrayD};
use num_complex::Complex64;

use crate::error::Result;
use crate::problem::Problem;
use crate::report::{DeviceReport, FrequencyReport, Report, SolveReport};

/// Every wgpu adapter, in the order of their indices, then the native CPU back end.
pub fn devices() -> Vec<DeviceReport> {
    todo!()
}

/// How a solver runs, as opposed to what it solves.
#[derive(Clone, Default)]
pub struct Options {}

impl Options {
    /// `"auto"` (the default), `"gpu"`, `"cpu"`, or an adapter's index or part of its name.
    pub fn device(self, _choice: &str) -> Self {
        todo!()
    }
    /// Receives progress and warnings.
    pub fn observer(self, _observer: impl Fn(Event) + Send + Sync + 'static) -> Self {
        todo!()
    }
    /// Raising the flag ends the running call with [`Error::Interrupted`](crate::Error).
    pub fn cancel_flag(self, _flag: Arc<AtomicBool>) -> Self {
        todo!()
    }
}

/// Progress and warnings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// Something the user should know.
    Warning(String),
    /// The search for modes.
    #[non_exhaustive]
    Modes {
        /// Modes that have converged.
        found: usize,
        /// Modes sought.
        wanted: usize,
        /// Wave-solves so far.
        wave_solves: usize,
    },
    /// A batch of sources.
    #[non_exhaustive]
    Solving {
        /// Wave-solves a source so far.
        wave_solves: usize,
        /// The batch's largest residual estimate.
        residual: f64,
        /// The residual sought.
        tolerance: f64,
    },
}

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

/// The nodes of one patch, absorbing layer left out. A single grid is one patch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mesh {
    /// The patch's name.
    pub name: String,
    /// Nodes an axis.
    pub shape: Vec<usize>,
    /// x, y and in 3D z. Each broadcasts to `shape`: on a Cartesian patch x is nx × 1, and so on.
    pub coordinates: Vec<ArrayD<f64>>,
    /// On overset grids: 1 where the equation is solved, 2 where interpolated, 0 where unused.
    pub mask: Option<ArrayD<u8>>,
}

/// Values at the nodes, one array a [`Mesh`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Field {
    /// The real part.
    pub real: Vec<ArrayD<f64>>,
    /// The imaginary part; None for a real field.
    pub imag: Option<Vec<ArrayD<f64>>>,
}

impl Field {
    /// A field from its parts.
    pub fn new(real: Vec<ArrayD<f64>>, imag: Option<Vec<ArrayD<f64>>>) -> Self {
        Self { real, imag }
    }
}

/// The answer for one right-hand side. Check `report.converged`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// u at the nodes. It has an imaginary part whenever [`Problem::is_complex`].
    pub field: Field,
    /// u at the receivers.
    pub receivers: Array1<Complex64>,
    /// How the solve went.
    pub report: SolveReport,
}

/// A problem prepared on a device.
pub struct Solver {}

impl Solver {
    /// Builds the grid and operator, checks sources and receivers, opens the device and plans.
    /// The first frequency is selected. Nothing is solved.
    pub fn new(_problem: &Problem, _options: &Options) -> Result<Self> {
        todo!()
    }
    /// What a run will do.
    pub fn plan(&self) -> &Plan {
        todo!()
    }
    /// The nodes that fields are given on.
    pub fn meshes(&self) -> Vec<Mesh> {
        todo!()
    }
    /// The speed of sound at the nodes.
    pub fn speed(&self) -> Field {
        todo!()
    }
    /// Moves to the problem's frequency of this index. Modes found so far are reused.
    pub fn select_frequency(&mut self, _index: usize) -> Result<()> {
        todo!()
    }
    /// Finds the planned modes and sets up the iteration. Solving does so when needed.
    pub fn prepare(&mut self) -> Result<()> {
        todo!()
    }
    /// Finds the `deflation.modes` modes nearest ω; under `"auto"`, a useful number and never none.
    pub fn find_modes(&mut self) -> Result<()> {
        todo!()
    }
    /// The mode of the report's eigenfrequency of this index, of unit mass-weighted norm.
    pub fn mode(&self, _index: usize) -> Result<Field> {
        todo!()
    }
    /// Writes the modes as `basis.npz`, atomically.
    pub fn save_basis(&self, _path: impl AsRef<Path>) -> Result<()> {
        todo!()
    }
    /// Takes the selected frequency's modes from a stored basis, as `deflation.basis` does.
    pub fn load_basis(&mut self, _path: impl AsRef<Path>) -> Result<()> {
        todo!()
    }
    /// Solves for the problem's sources of these indices, [`Plan::batch`] at a time.
    pub fn solve_sources(&mut self, _sources: &[usize]) -> Result<Vec<Solution>> {
        todo!()
    }
    /// Solves for right-hand sides f given at the nodes.
    pub fn solve(&mut self, _forcings: &[Field]) -> Result<Vec<Solution>> {
        todo!()
    }
    /// The selected frequency's settings and modes, with no solves.
    pub fn frequency_report(&self) -> FrequencyReport {
        todo!()
    }
    /// A report of `frequencies`, with this solver's device and time so far.
    pub fn report(&self, _frequencies: Vec<FrequencyReport>) -> Report {
        todo!()
    }
    /// The filter's |β| signed where it is real, for a mode of eigenfrequency `lambda`.
    pub fn filter(&self, _lambda: f64) -> f64 {
        todo!()
    }
    /// Writes the selected frequency's discrete system: the matrix in Matrix Market form, and
    /// the right-hand sides (sources × unknowns) as .npy.
    pub fn export(&self, _matrix: impl std::io::Write, _rhs: impl std::io::Write) -> Result<()> {
        todo!()
    }
}
