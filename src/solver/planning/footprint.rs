//! The memory model: how much a plan takes. Sizes are bytes a vector entry unless they say otherwise.

use super::settings::{Settings, overlap_pays};

use crate::deflation::Search;
use crate::grid::{Nodes, Patch};
use crate::krylov::Workspace;
use crate::operator::Load;
use crate::problem::{Problem, SourceShape, Stepping};
use crate::report::DeviceKind;
use crate::solver::discretisation::Discretisation;
use crate::solver::memory::Usage;
use crate::wave::Arithmetic;

/// A value on the host, a sparse matrix's column number, and a curved node's coordinates.
const F64: f64 = 8.0;
const INDEX: f64 = 4.0;
const POINT: f64 = 3.0 * F64;
/// The time levels of a wave-solve.
const LEVELS: f64 = 2.0;
/// The mass's root and its inverse.
const WEIGHTS: f64 = 2.0;
/// Over all multigrid levels: the vectors of one column, and the matrix entries.
const MULTIGRID_VECTORS: f64 = 7.5;
const MULTIGRID_ENTRIES: f64 = 14.0;
/// The allocator keeps what the multigrid's set-up used: this much a dimension.
const MULTIGRID_SET_UP: f64 = 100.0;
/// Vectors a mode with damping: W, and then W ⊕ W and its image, each twice as wide and as long.
const COMPLEX_COPIES: f64 = 9.0;
/// The most that a compressed mode is expected to take of a vector.
const COMPRESSED_COPIES: f64 = 0.5;
/// The nodes an axis that interpolate a borrowed mode.
const TRANSFER_WIDTH: f64 = 6.0;
/// A receiver's value is held as numbers, and as the text of a record.
const RECEIVER_COPIES: f64 = 8.0;
/// Its place and name, and what reading its row leaves behind.
const RECEIVER_BYTES: f64 = 160.0;
/// The whole program before any problem, in bytes: alone, and with a GPU driver.
const CPU_PROGRAM: f64 = 14e6;
const GPU_PROGRAM: f64 = 130e6;

pub(crate) struct Footprint<'a> {
    pub problem: &'a Problem,
    pub discretisation: &'a Discretisation,
    pub kind: DeviceKind,
    /// Whether the modes are read, not sought.
    pub has_basis: bool,
    pub probe_bytes: usize,
    pub output_nodes: usize,
}

impl Footprint<'_> {
    /// The peak, in bytes.
    pub fn usage(&self, settings: &Settings) -> Usage {
        self.usage_scaled(settings, 1.0)
    }

    /// The same with `factor` times as much of the grid.
    pub fn usage_scaled(&self, settings: &Settings, factor: f64) -> Usage {
        let program = match self.kind {
            DeviceKind::Cpu => CPU_PROGRAM,
            _ => GPU_PROGRAM,
        };
        let working = self.solving(settings).max(self.searching(settings.modes));
        Usage::host(program + self.outputs(settings))
            + (self.resident() + working) * (factor * self.entries())
    }

    /// The longest column of any block, in bytes.
    pub fn longest_column(&self) -> u64 {
        (self.discretisation.load.states.max(self.parts()) * self.entries() * self.scalar()) as u64
    }

    /// In bytes, what does not grow with the grid: receivers' weights and values, and fields at
    /// `output.spacing`.
    fn outputs(&self, settings: &Settings) -> f64 {
        let receivers = self.problem.receivers.len() as f64;
        let (output, scan) = (self.problem.output, self.problem.results.scan.as_ref());
        // In complex values. The quantities need the medium at the nodes too.
        let quantities = f64::from(output.intensity) + f64::from(output.heat);
        let nodes = if self.output_nodes > 0 {
            self.output_nodes as f64
        } else {
            self.entries()
        };
        let voxels = scan.map_or(0, |it| it.voxels.shape.iter().product()) as f64;
        let values = RECEIVER_COPIES * receivers
            + self.output_nodes as f64
            + quantities * nodes
            + (2.0 + quantities / 2.0) * voxels;
        self.probe_bytes as f64
            + RECEIVER_BYTES * receivers
            + 2.0 * F64 * values * settings.batch as f64
    }

    fn entries(&self) -> f64 {
        self.discretisation.load.entries
    }

    fn scalar(&self) -> f64 {
        self.problem.solver.precision.bytes() as f64
    }

    fn parts(&self) -> f64 {
        self.discretisation.arithmetic().parts() as f64
    }

    fn borrows_modes(&self) -> bool {
        let deflation = &self.problem.deflation;
        let own_order = self.discretisation.grid.order;
        deflation.coarsen > 1 || deflation.order.is_some_and(|order| order != own_order)
    }

    /// The grid and the operator.
    pub fn resident(&self) -> Usage {
        let Discretisation { grid, operator, .. } = self.discretisation;
        let scalar = self.scalar();
        let points = |patch: &Patch| match &patch.nodes {
            Nodes::Curved(points) => points.len(),
            Nodes::Tensor(_) => 0,
        };
        let curved: usize = grid.patches.iter().map(points).sum();
        let Load { rim, arrays, .. } = self.discretisation.load;
        let device_copy = f64::from(self.kind != DeviceKind::Cpu || scalar != F64);

        let damping = f64::from(operator.damping.is_some());
        let on_device = damping
            + if operator.absorber.is_matched() {
                0.0
            } else {
                WEIGHTS
            };
        let points =
            (POINT * curved as f64 + grid.cut().map_or(0, |cut| cut.bytes) as f64) / self.entries();
        let learned = self.discretisation.learned.bytes() as f64 / self.entries();
        Usage::host(points + learned + (arrays + 1.0 + damping) * F64 + rim * (INDEX + F64))
            + Usage::device(device_copy * (arrays * scalar + rim * (INDEX + scalar)))
            + Usage::device(on_device * scalar)
    }

    fn solving(&self, settings: &Settings) -> Usage {
        let scalar = self.scalar();
        let parts = self.parts();
        let batch = settings.batch as f64;
        let implicit = match settings.clock.stepping {
            Stepping::Implicit => {
                Usage::device((MULTIGRID_VECTORS * batch + 1.0) * scalar)
                    + Usage::device(MULTIGRID_ENTRIES * (INDEX + scalar))
                    + Usage::host(MULTIGRID_SET_UP * self.discretisation.grid.dim as f64)
            }
            Stepping::Explicit => Usage::default(),
        };
        let copies = match self.discretisation.arithmetic() {
            _ if self.problem.deflation.compress.is_some() => COMPRESSED_COPIES,
            Arithmetic::Complex => COMPLEX_COPIES,
            Arithmetic::Real => 1.0 + f64::from(self.borrows_modes()),
        };
        let basis = settings.modes as f64 * scalar * copies;
        let krylov = Workspace::vectors(settings.method, settings.restart) as f64;
        let Discretisation { operator, load, .. } = self.discretisation;
        let waves = LEVELS + load.states + parts;
        // Only a field fills the pages of its forcing.
        let mut terms = self.problem.sources.iter().flat_map(|source| &source.terms);
        let is_dense = self.problem.sources.is_empty()
            || terms.any(|term| !matches!(term.shape, SourceShape::Point { .. }));
        let solution = F64 * batch * if self.problem.is_complex() { 2.0 } else { 1.0 };
        let forcing = Usage::host(f64::from(is_dense) * solution);
        let overlaps = f64::from(settings.batch > 1 && overlap_pays(self.kind, operator));
        let checking = Usage::host(solution + F64 * (1.0 + overlaps));
        let vector = Usage::device(batch * scalar);
        if settings.is_plain() {
            // The first pass needs less, as there is no solution yet.
            return forcing + vector * (waves + parts) + Usage::host(solution + overlaps * F64);
        }
        let loss = f64::from(operator.damping.is_some());
        let unless_resident = f64::from(operator.absorber.is_matched()) * (WEIGHTS + loss);
        let vectors = vector * (waves + parts * (krylov + overlaps));
        Usage::device(basis + unless_resident * scalar) + vectors + implicit + forcing + checking
    }

    fn searching(&self, modes: usize) -> Usage {
        if modes == 0 || self.has_basis {
            return Usage::default();
        }
        let dim = self.discretisation.grid.dim as i32;
        let shrink = (self.problem.deflation.coarsen as f64).powi(dim);
        let basis = modes as f64 * self.scalar();
        let kept = basis * f64::from(self.problem.omegas.len() > 1);
        let vectors = Search::vectors(modes, self.discretisation.near_symmetry()) as f64;
        let search = Usage::device(vectors * self.scalar() + kept);
        if !self.borrows_modes() {
            return search;
        }
        let weights = TRANSFER_WIDTH.powi(dim);
        let carrying = Usage::device(2.0 * basis) + Usage::host((INDEX + F64) * weights);
        ((search + self.resident()) * shrink.recip()).max(carrying)
    }
}
