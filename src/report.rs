//! What a run did, in the shape of `report.json`.

use serde::{Deserialize, Serialize};

/// A whole run.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of this layout.
    pub format: u32,
    /// Whether every solve met the tolerance.
    pub converged: bool,
    /// The size of the discrete system, absorbing layer included.
    pub unknowns: usize,
    /// Where it ran.
    pub device: DeviceReport,
    /// Wall-clock time.
    pub seconds: Seconds,
    /// Unknowns times time steps, over all that was stepped. Zero in the reports of releases 1 and 2.
    #[serde(default)]
    pub point_updates: u64,
    /// One entry a frequency.
    pub frequencies: Vec<FrequencyReport>,
}

/// A device that can run the solver.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DeviceReport {
    /// The adapter's or processor's name.
    pub name: String,
    /// Hardware GPU, software adapter or the native CPU back end.
    pub kind: DeviceKind,
    /// Vulkan, Metal, DX12, or the CPU's SIMD instructions and threads.
    pub backend: String,
    /// Whether `solver.precision = "f64"` works on it.
    pub f64: bool,
}

/// The sort of device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum DeviceKind {
    /// A hardware GPU, through wgpu.
    Gpu,
    /// A wgpu adapter that runs on the processor, such as lavapipe.
    SoftwareGpu,
    /// The native CPU back end.
    Cpu,
}

/// Wall-clock seconds by stage.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Seconds {
    /// Grid, operator, device and multigrid, and all of a second grid.
    pub setup: f64,
    /// Finding or loading modes.
    pub eigs: f64,
    /// The solves.
    pub solve: f64,
    /// The part of `solve` in which the device ran passes. The rest is the host's alone.
    #[serde(default)]
    pub passes: f64,
}

/// The settings and solves at one frequency.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FrequencyReport {
    /// The angular frequency.
    pub omega: f64,
    /// The same in hertz, where the problem gives it so.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub frequency: Option<f64>,
    /// How its sources were answered, or in a plan how they are to be. The settings below are a solve's.
    #[serde(default)]
    pub answered_by: AnsweredBy,
    /// `"fpi"`, `"cg"`, `"gmres"` or `"bicgstab"`.
    pub method: String,
    /// `"explicit"` or `"implicit"`.
    pub stepping: String,
    /// Periods in a wave-solve.
    pub periods: usize,
    /// Time steps in a period.
    pub steps_per_period: usize,
    /// Multigrid iterations in an implicit step.
    pub inner_iterations_per_step: Option<f64>,
    /// Wave-solves that tested the steps' stability on an overset grid. A search counts its own.
    #[serde(default)]
    pub probe_wave_solves: usize,
    /// The relative error against the continuum, as `grid.accuracy` means it. None in release 1's reports.
    #[serde(default)]
    pub estimated_error: Option<f64>,
    /// Whether that was measured on a second grid, not predicted.
    #[serde(default)]
    pub error_is_measured: bool,
    /// None when no modes are deflated.
    pub deflation: Option<DeflationReport>,
    /// One entry a source.
    pub solves: Vec<SolveReport>,
}

/// The route to a frequency's answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AnsweredBy {
    /// An iteration at that frequency.
    #[default]
    Solve,
    /// The solutions at other frequencies.
    Projection,
    /// The transform of one pulse.
    Pulse,
}

/// The deflated modes.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DeflationReport {
    /// How many there are.
    pub modes: usize,
    /// `"direct"` or `"augmented"`.
    pub method: String,
    /// Wave-solves spent on this basis at this frequency, AW included.
    pub wave_solves: usize,
    /// The basis as held on the device.
    pub bytes: u64,
    /// The largest |β| left undeflated.
    pub predicted_rate: f64,
    /// The λ of Lφ = −λ²φ, ascending, repeated by multiplicity.
    pub eigenfrequencies: Vec<f64>,
    /// The same in hertz, where the problem gives its frequencies so.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub eigenfrequencies_hz: Vec<f64>,
    /// Each compressed mode's rank, summed over patches; empty without compression.
    pub ranks: Vec<usize>,
}

/// One source's solve.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SolveReport {
    /// Whether `residual` met the tolerance.
    pub converged: bool,
    /// The true relative residual, in f64 and the mass-weighted norm. Where a pulse was not
    /// checked, the larger of those at the checked frequencies on either side.
    pub residual: f64,
    /// The residual that was sought. None where release 1 did the solve.
    #[serde(default)]
    pub tolerance: Option<f64>,
    /// Every wave-solve spent on this source: 0 where projection or a pulse answered it.
    pub wave_solves: usize,
    /// The relative residual after each wave-solve: the true one where a refinement pass ends,
    /// and the iteration's own estimate between.
    pub history: Vec<f64>,
    /// The entries of `history` in each refinement pass. Empty where release 1 did the solve.
    #[serde(default)]
    pub pass_lengths: Vec<usize>,
    /// Why it did not converge.
    pub failure: Option<String>,
    /// Whether solves from the receivers answered this source. The rest is then of the worst of those.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub from_receivers: bool,
    /// What `output.beam` asks for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub beam: Option<Beam>,
    /// What `output.power` asks for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub power: Option<Power>,
}

/// Mean powers, in watts where u is in pascals; in 2D, for each metre.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Power {
    /// What the source gives. A port gives that of the wave that it sends in. None for a plane wave.
    pub given: Option<f64>,
    /// What each wall with an impedance takes, by its name. A port takes what returns to it.
    pub taken: std::collections::BTreeMap<String, f64>,
}

/// The largest |u| within a region, and the extent of the field around it.
///
/// Widths are along x, y and z through the peak, or along and across `output.beam.direction`. One is
/// None where the field does not fall that far on both sides within the region.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Beam {
    /// The largest |u|, between the nodes too.
    pub peak: f64,
    /// Where that is.
    pub at: Vec<f64>,
    /// The full widths at 1/√2 of the peak.
    pub widths_3db: Vec<Option<f64>>,
    /// The full widths at half of the peak.
    pub widths_6db: Vec<Option<f64>>,
}
