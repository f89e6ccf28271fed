//! The problem file, its formulas and its data files, read into a validated [`Problem`].

mod builder;
mod formula;
pub(crate) mod geometry;
mod gradient;
mod keys;
mod medium;
mod observed;
mod outlines;
mod parse;
mod plausibility;
mod read;
mod receivers;
mod settings;
mod signal;
mod sources;
mod split;
#[cfg(test)]
mod tests;
mod walls;

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::ArrayD;
use num_complex::Complex64;

pub(crate) use split::Sharing;

use crate::error::Result;
pub use builder::ProblemBuilder;
pub(crate) use formula::Formula;
pub(crate) use formula::enclosure::{Axes, Enclosure};
pub(crate) use geometry::impedance::Wall;
pub(crate) use geometry::patch::PatchRequest;
pub(crate) use geometry::vector::per_axis;
pub(crate) use gradient::AMPLITUDE;
pub(crate) use medium::averaging::Averaging;
pub(crate) use medium::materials::{Presence, voxels::Voxels};
pub(crate) use medium::sampling::{Reading, Samples};
pub(crate) use medium::scalar::{Local, Scalar};
pub(crate) use medium::scan::Scan;
pub(crate) use medium::{Coefficients, Equation, Medium, OVERDAMPED};
pub use observed::Observed;
pub(crate) use settings::results::{BeamRequest, Limits};
pub(crate) use signal::Signal;
pub use signal::SignalSettings;
pub use sources::reversal::Focusing;
pub(crate) use sources::spectrum::Spectrum;
pub(crate) use sources::transducer::{Element, Transducer};
pub(crate) use walls::{Crossing, Nearby, Walls};

/// A position; z is zero in 2D.
pub(crate) type Point = [f64; 3];

/// A validated Helmholtz problem: frequencies, domain, medium, sources and solver settings.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(crate) format: Format,
    pub(crate) omegas: Vec<f64>,
    /// 2 or 3.
    pub(crate) dim: usize,
    pub(crate) domain: Domain,
    pub(crate) holes: Vec<Curve>,
    pub(crate) grid: GridSettings,
    pub(crate) medium: Medium,
    pub(crate) boundary: Boundary,
    /// In a box, its walls of other shapes.
    pub(crate) walls: Option<Arc<Walls>>,
    /// One right-hand side each. May be empty: modes need no source.
    pub(crate) sources: Vec<Source>,
    focusing: Vec<Focusing>,
    is_in_pascals: bool,
    pub(crate) receivers: Vec<Point>,
    /// By source, the receivers that belong to it; None where all do.
    pub(crate) own_receivers: Option<Arc<Vec<Vec<usize>>>>,
    /// `receivers.outside`.
    allows_outside: bool,
    pub(crate) solver: SolverSettings,
    pub(crate) deflation: DeflationSettings,
    pub(crate) output: OutputSettings,
    /// `output.spacing`.
    pub(crate) output_spacing: Option<f64>,
    pub(crate) notation: settings::frequencies::Notation,
    /// `solver.sweep`; None is `"auto"`.
    pub(crate) sweep: Option<SweepBy>,
    pub(crate) signal: Option<Signal>,
    /// Empty unless the receivers' file names them.
    receiver_names: Vec<String>,
    pub(crate) results: settings::results::Results,
    /// The model whose grid, layer and averaging rules are kept while the medium changes.
    pub(crate) held: Option<Arc<Problem>>,
    /// Only a solver's own copy has this.
    pub(crate) sharing: Option<Sharing>,
    pub(crate) averaging: Averaging,
    pub(crate) warnings: Vec<String>,
    input_files: Vec<PathBuf>,
    fingerprint: u64,
}

/// How a list of frequencies is answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SweepBy {
    Solves,
    Projection,
    Pulse,
}

/// The version of the problem file, which sets the defaults.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    One,
    Two,
}

/// `None` is `"auto"` throughout.
#[derive(Clone, Copy, Debug)]
pub(crate) struct GridSettings {
    pub order: Option<usize>,
    pub resolution: Resolution,
    /// Sizes the absorbing layer, and the grid where no cells or spacing are given.
    pub accuracy: f64,
    pub verify: Option<bool>,
}

#[derive(Clone, Debug)]
pub(crate) enum Domain {
    Box {
        min: Point,
        max: Point,
    },
    /// One formula an axis, in r, s, t ∈ [−1, 1].
    Mapped(Vec<Formula>),
    /// Node coordinates in C order; `shape[2]` is 1 in 2D.
    Nodes {
        shape: [usize; 3],
        points: Arc<Vec<Point>>,
    },
    /// The inside of a closed curve. A disk is one of these.
    Outline(Curve),
    /// Patches in rising priority.
    Overset(Vec<PatchRequest>),
}

/// A closed curve in either direction.
#[derive(Clone, Debug)]
pub(crate) enum Curve {
    Circle {
        center: [f64; 2],
        radius: f64,
    },
    /// Formulas in t ∈ [0, 2π).
    Formulas {
        x: Formula,
        y: Formula,
    },
    /// Points to pass through; the first is not repeated.
    Points(Vec<[f64; 2]>),
    /// Straight edges, with arcs of the radius `round` between them if that is given.
    Polygon {
        corners: Vec<[f64; 2]>,
        round: Option<f64>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Resolution {
    /// Whatever meets [`GridSettings::accuracy`].
    Rule,
    /// Cells an axis; the third is 0 in 2D.
    Cells([usize; 3]),
    Spacing(f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Condition {
    Dirichlet,
    Neumann,
    Absorbing,
}

#[derive(Clone, Debug)]
pub(crate) struct Boundary {
    /// By axis, then low and high end.
    pub sides: [[Condition; 2]; 3],
    /// `boundary.all`: an outline, and overset walls that name no condition.
    pub outer: Condition,
    pub holes: Condition,
    pub impedances: geometry::impedance::Impedances,
}

/// One right-hand side: the sum of its terms. A phased array has several.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    /// Where it was written, for errors: `source[2]` or `source[0] (shots.csv line 7)`.
    pub origin: String,
    pub terms: Vec<SourceTerm>,
}

#[derive(Clone, Debug)]
pub(crate) struct SourceTerm {
    pub shape: SourceShape,
    pub amplitude: Amplitude,
    /// A time delay τ, which multiplies the amplitude by e^(iωτ).
    pub delay: f64,
}

/// A term's strength, which by default depends on the shape: ω² for a Gaussian, else 1.
#[derive(Clone, Debug)]
pub(crate) struct Amplitude {
    stated: Option<Complex64>,
    /// A further factor.
    spectrum: Option<Arc<Spectrum>>,
    /// weight · e^(i·phase).
    factor: Complex64,
    /// Whether it is a velocity, which counts iω times.
    is_velocity: bool,
}

impl Amplitude {
    /// The stated amplitude, or else `default`, with the weight and phase applied.
    fn unwrap_or(&self, default: Complex64) -> Complex64 {
        self.stated.unwrap_or(default) * self.factor
    }
}

impl SourceTerm {
    /// The stated amplitude or its default, with the weight, phase and delay applied.
    pub fn amplitude_at(&self, omega: f64) -> Complex64 {
        let default = match self.shape {
            SourceShape::Gaussian { .. } => omega * omega,
            _ => 1.0,
        };
        let rate = match self.amplitude.is_velocity {
            true => Complex64::new(0.0, omega),
            false => Complex64::ONE,
        };
        let spectrum = (self.amplitude.spectrum.as_ref()).map_or(Complex64::ONE, |it| it.at(omega));
        self.amplitude.unwrap_or(default.into())
            * spectrum
            * rate
            * Complex64::cis(omega * self.delay)
    }

    pub fn times(&self, factor: Complex64) -> Self {
        let mut term = self.clone();
        term.amplitude.factor *= factor;
        term
    }

    pub fn point(at: Point, amplitude: Complex64) -> Self {
        Self {
            shape: SourceShape::Point { at },
            amplitude: Amplitude {
                stated: None,
                spectrum: None,
                factor: amplitude,
                is_velocity: false,
            },
            delay: 0.0,
        }
    }

    /// The weight, phase and delay stay.
    pub fn with_unit_amplitude(&self) -> Self {
        let mut term = self.clone();
        term.amplitude.stated = Some(Complex64::ONE);
        term
    }
}

#[derive(Clone, Debug)]
pub(crate) enum SourceShape {
    /// The default width is c(at)/ω.
    Gaussian {
        at: Point,
        width: Option<f64>,
    },
    Point {
        at: Point,
    },
    Field(Scalar),
    /// Its amplitude is its pressure.
    Transducer(Transducer),
    /// `direction` has length 1.
    Plane {
        direction: Point,
    },
    /// Indices of [`Walls::parts`]. Its amplitude is a pressure, or else a velocity.
    Wall {
        parts: Vec<usize>,
        is_pressure: bool,
    },
}

impl Source {
    /// Itself with no spectrum, and that of its first term, which the others share unless it is a pilot.
    pub fn apart_from_spectrum(&self) -> (Self, Option<Arc<Spectrum>>) {
        let mut flat = self.clone();
        let spectra = Vec::from_iter(
            flat.terms
                .iter_mut()
                .map(|term| term.amplitude.spectrum.take()),
        );
        (flat, spectra.into_iter().next().flatten())
    }

    /// The distance to the nearest of its terms that has a place, where a field may be singular.
    pub fn clearance(&self, point: Point) -> f64 {
        let distances = self
            .terms
            .iter()
            .filter_map(|term| term.shape.distance_to(point));
        distances.fold(f64::INFINITY, f64::min)
    }

    pub fn has_point_within(&self, point: Point, distance: f64) -> bool {
        let mut points = self
            .terms
            .iter()
            .filter(|term| matches!(term.shape, SourceShape::Point { .. }));
        points.any(|term| term.shape.distance_to(point) < Some(distance))
    }
}

impl SourceShape {
    /// None for a field, a plane wave or a wall.
    pub fn position(&self) -> Option<Point> {
        match self {
            Self::Point { at } | Self::Gaussian { at, .. } => Some(*at),
            Self::Transducer(face) => Some(face.at),
            Self::Field(_) | Self::Plane { .. } | Self::Wall { .. } => None,
        }
    }
    /// The distance from a point to where the field is not smooth; None if it is smooth everywhere.
    pub fn distance_to(&self, point: Point) -> Option<f64> {
        match self {
            Self::Point { at } | Self::Gaussian { at, .. } => {
                Some(geometry::positions::distance(*at, point))
            }
            Self::Transducer(transducer) => Some(transducer.distance_to(point)),
            Self::Field(_) | Self::Plane { .. } | Self::Wall { .. } => None,
        }
    }
}

/// `None` is `"auto"` throughout.
#[derive(Clone, Debug)]
pub(crate) struct SolverSettings {
    pub method: Option<Method>,
    pub stepping: Option<Stepping>,
    pub periods: Option<usize>,
    pub steps_per_period: Option<usize>,
    pub tolerance: Option<f64>,
    pub precision: Precision,
    pub max_wave_solves: Option<usize>,
    /// GMRES restart length.
    pub restart: Option<usize>,
    /// Sources solved together.
    pub batch: Option<usize>,
    /// Memory budget in bytes, from `solver.memory_gb`.
    pub memory: Option<u64>,
    /// Whether MPI ranks share one grid.
    pub split: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    Fpi,
    Cg,
    Gmres,
    Bicgstab,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stepping {
    Explicit,
    Implicit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Precision {
    Mixed,
    F64,
}

#[derive(Clone, Debug)]
pub(crate) struct DeflationSettings {
    /// None is `"auto"`.
    pub modes: Option<usize>,
    pub method: Option<DeflationMethod>,
    /// Whether DEVD projects its iterates; true by default.
    pub project: bool,
    pub basis: Option<PathBuf>,
    pub compress: Option<f64>,
    /// 1 is the problem's own grid.
    pub coarsen: usize,
    pub order: Option<usize>,
}

impl Default for DeflationSettings {
    fn default() -> Self {
        Self {
            modes: None,
            method: None,
            project: true,
            basis: None,
            compress: None,
            coarsen: 1,
            order: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DeflationMethod {
    Direct,
    Augmented,
}

/// The `[output]` table: which files the command writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OutputSettings {
    /// Whole fields (`solution.npy`); true by default.
    pub solution: bool,
    /// Pictures; true by default.
    pub plots: bool,
    /// VTK files; false by default.
    pub vtk: bool,
    /// `basis.npz` from `run`, where modes were found; true by default.
    pub basis: bool,
    /// The direction that pictures show as down, if one is stated: `[0, 1, 0]` where y is depth.
    pub down: Option<[i8; 3]>,
    /// Whether `output.quantities` has `"intensity"`.
    pub intensity: bool,
    /// Whether it has `"heat"`.
    pub heat: bool,
    /// `power.csv`; false by default.
    pub power: bool,
    /// Fields on the voxels of a scan; false by default.
    pub nifti: bool,
}

impl Problem {
    /// Reads a problem file.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) for the first key or file at fault.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        ProblemBuilder::from_file(path).build()
    }

    /// Reads a problem from TOML text.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) for the first key or file at fault.
    pub fn from_toml(text: &str) -> Result<Self> {
        ProblemBuilder::from_toml(text).build()
    }

    /// The angular frequencies, in the order given.
    pub fn omegas(&self) -> &[f64] {
        &self.omegas
    }

    /// 2 or 3.
    pub fn dimension(&self) -> usize {
        self.dim
    }

    /// The number of right-hand sides.
    pub fn source_count(&self) -> usize {
        self.sources.len()
    }

    /// The mean position of a source's points and faces; None for a field, a plane wave or a wall.
    pub fn source_position(&self, source: usize) -> Option<[f64; 3]> {
        let places: Vec<Point> = self
            .sources
            .get(source)?
            .terms
            .iter()
            .map(|term| term.shape.position())
            .collect::<Option<_>>()?;
        Some([0, 1, 2].map(|k| places.iter().map(|it| it[k]).sum::<f64>() / places.len() as f64))
    }

    /// Receiver positions; z is zero in 2D.
    pub fn receivers(&self) -> &[[f64; 3]] {
        &self.receivers
    }

    /// The data files that the problem names, a stored basis included.
    pub fn input_files(&self) -> &[PathBuf] {
        &self.input_files
    }

    /// For each wall that has a table of absorption, a line on how well it follows that.
    pub fn wall_fits(&self) -> Vec<&str> {
        self.boundary.impedances.fits()
    }

    /// Which files the command writes.
    pub fn output(&self) -> OutputSettings {
        self.output
    }

    /// Whether solutions are complex: there is damping, an absorbing side or a complex source.
    pub fn is_complex(&self) -> bool {
        let mut terms = self.sources.iter().flat_map(|source| &source.terms);
        self.has_absorbing_side()
            || self.medium.loss_key().is_some()
            || !self.boundary.impedances.is_empty()
            || !self.focusing.is_empty()
            || terms.any(SourceTerm::is_complex)
    }

    /// A hash of the settings and of the data in every file, stable between runs and machines.
    ///
    /// It leaves out `solver.batch`, `solver.memory_gb` and the contents of `deflation.basis`,
    /// which change how the answer is reached but not the answer.
    pub fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    /// With the loss that this frequency meets.
    pub(crate) fn at_frequency(&self, omega: f64) -> Cow<'_, Self> {
        if omega == self.medium.omega || !self.medium.changes_with_frequency() {
            return Cow::Borrowed(self);
        }
        Cow::Owned(Self {
            medium: self.medium.at(omega),
            ..self.clone()
        })
    }

    /// A key of `[medium]` as it was written. None if it does not apply.
    pub(crate) fn stated(&self, key: &str) -> Option<&Scalar> {
        self.medium.stated(key)
    }

    /// With other values for a key of `[medium]`: a number, or samples in the place of its own.
    pub(crate) fn with_values(&self, key: &str, values: ArrayD<f64>) -> Result<Self> {
        let mut changed = self.clone();
        changed.medium.set(key, values)?;
        Ok(changed)
    }

    /// The model that decides the grid and the averaging rules.
    pub(crate) fn reference(&self) -> &Self {
        self.held.as_deref().unwrap_or(self)
    }

    /// From now on its own medium decides them.
    pub(crate) fn release(&mut self) {
        self.held = None;
        self.medium.resurvey();
    }

    /// The highest of the frequencies, which sets the grid.
    pub(crate) fn highest_omega(&self) -> f64 {
        self.omegas.iter().copied().fold(0.0, f64::max)
    }

    pub(crate) fn lowest_omega(&self) -> f64 {
        self.omegas.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// A wall's admittance. Outside the problem's frequencies it keeps its last value.
    pub(crate) fn admittance(&self, wall: Wall, omega: f64) -> Complex64 {
        let lowest =
            (self.signal.iter()).fold(self.lowest_omega(), |lowest, it| lowest.min(it.band[0]));
        self.boundary
            .impedances
            .admittance(wall, omega.clamp(lowest, self.highest_omega()))
    }

    /// Whether its grid comes from format 1's rule of points per wavelength.
    pub(crate) fn follows_the_first_rule(&self) -> bool {
        self.format == Format::One && self.grid.order.is_some()
    }

    /// Whether its grid has several patches.
    pub(crate) fn is_overset(&self) -> bool {
        matches!(self.domain, Domain::Outline(_) | Domain::Overset(_)) || !self.holes.is_empty()
    }

    pub(crate) fn is_plain_box(&self) -> bool {
        matches!(self.domain, Domain::Box { .. }) && self.holes.is_empty()
    }

    /// Whether its grid has fitted stencils.
    pub(crate) fn is_fitted(&self) -> bool {
        let is_implicit = self.solver.stepping == Some(Stepping::Implicit);
        self.grid.order.is_none()
            && self.is_plain_box()
            && !(is_implicit && self.has_absorbing_side())
    }

    /// The axes with a wall at both ends.
    pub(crate) fn closed_axes(&self) -> impl Iterator<Item = usize> {
        (0..self.dim).filter(|&axis| !self.boundary.sides[axis].contains(&Condition::Absorbing))
    }

    pub(crate) fn has_absorbing_side(&self) -> bool {
        self.boundary
            .sides
            .as_flattened()
            .contains(&Condition::Absorbing)
    }
}
