//! What is timed, and at what size on each device.

use crate::design::Designer;
use crate::device::Device;
use crate::error::Result;
use crate::grid::{Grid, Scheme};
use crate::operator::Operator;
use crate::problem::{Precision, Problem};
use crate::report::DeviceKind;

/// Four points a wavelength.
const WIDE_BAND: f64 = std::f64::consts::FRAC_PI_2;
/// About the nodes that two matched layers add to an axis.
const LAYER_NODES: usize = 24;
const LARGE_CARD_BYTES: u64 = 6 << 30;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Work {
    Box,
    Mapped,
    Wide,
    /// A wide step in an open box of varying speed.
    Layer,
    /// A wide step in a closed box of varying density.
    Density,
    Project,
    Solve,
}

#[derive(Clone, Copy)]
pub(super) struct Case {
    pub name: &'static str,
    pub work: Work,
    pub dim: usize,
    /// Nodes an axis on a processor.
    nodes: usize,
    /// How many times the points a large GPU gets, so that they do not fit in its cache.
    growth: usize,
    pub order: usize,
    pub precision: Precision,
    pub batch: usize,
}

const fn case(name: &'static str, work: Work, dim: usize, nodes: usize, growth: usize) -> Case {
    Case {
        name,
        work,
        dim,
        nodes,
        growth,
        order: match work {
            Work::Box | Work::Mapped | Work::Project => 4,
            _ => 10,
        },
        precision: Precision::Mixed,
        batch: 1,
    }
}

/// A size in a name is the same on every device.
pub(super) const CASES: [Case; 23] = [
    case("box-2d", Work::Box, 2, 1024, 36),
    case("box-3d", Work::Box, 3, 160, 8),
    case("wide-2d", Work::Wide, 2, 1024, 36),
    case("wide-3d", Work::Wide, 3, 160, 8),
    case("layer-2d", Work::Layer, 2, 1024, 16),
    case("layer-3d", Work::Layer, 3, 128, 8),
    case("density-2d", Work::Density, 2, 1024, 16),
    case("density-3d", Work::Density, 3, 128, 8),
    case("mapped-2d", Work::Mapped, 2, 1024, 9),
    case("project", Work::Project, 2, 1024, 9),
    case("box-2d-256", Work::Box, 2, 256, 1),
    case("box-2d-2048", Work::Box, 2, 2048, 1),
    case("box-3d-80", Work::Box, 3, 80, 1),
    case("box-2d-order2", Work::Box, 2, 1024, 36).of_order(2),
    case("box-2d-order6", Work::Box, 2, 1024, 36).of_order(6),
    case("mapped-2d-320", Work::Mapped, 2, 320, 1),
    case("mapped-2d-320-batch4", Work::Mapped, 2, 320, 1).of_batch(4),
    case("mapped-2d-320-batch16", Work::Mapped, 2, 320, 1).of_batch(16),
    case("project-batch4", Work::Project, 2, 1024, 9).of_batch(4),
    case("box-2d-f64", Work::Box, 2, 1024, 16).in_f64(),
    case("box-3d-f64", Work::Box, 3, 160, 8).in_f64(),
    case("mapped-2d-f64", Work::Mapped, 2, 1024, 9).in_f64(),
    case("solve-3d", Work::Solve, 3, 104, 8),
];

/// How much of each case's growth a device gets.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Class {
    Software,
    Cpu,
    SmallGpu,
    LargeGpu,
}

impl Class {
    pub fn of(device: &dyn Device) -> Self {
        let card = device.memory().filter(|memory| !memory.is_shared);
        match (device.report().kind, card.and_then(|card| card.size)) {
            (DeviceKind::SoftwareGpu, _) => Self::Software,
            (DeviceKind::Cpu, _) => Self::Cpu,
            (DeviceKind::Gpu, Some(LARGE_CARD_BYTES..)) => Self::LargeGpu,
            (DeviceKind::Gpu, _) => Self::SmallGpu,
        }
    }

    pub fn growth(self, most: usize) -> usize {
        match self {
            Self::Software | Self::Cpu => 1,
            Self::SmallGpu => most.div_ceil(4),
            Self::LargeGpu => most,
        }
    }
}

impl Case {
    const fn of_order(self, order: usize) -> Self {
        Self { order, ..self }
    }

    const fn of_batch(self, batch: usize) -> Self {
        Self { batch, ..self }
    }

    const fn in_f64(self) -> Self {
        Self {
            precision: Precision::F64,
            ..self
        }
    }

    fn cells(&self, class: Class) -> usize {
        let stretch = match (self.work, class) {
            // A solve's time grows as the fourth power of its width.
            (Work::Solve, Class::Software) => 0.4,
            _ => (class.growth(self.growth) as f64).powf(1.0 / self.dim as f64),
        };
        let has_layer = matches!(self.work, Work::Layer | Work::Solve);
        (self.nodes as f64 * stretch).round() as usize - 1 - usize::from(has_layer) * LAYER_NODES
    }

    /// Wide stencils get four points a wavelength, at the least speed.
    pub fn problem(&self, class: Class) -> Result<Problem> {
        let cells = self.cells(class);
        let grid = format!("grid.cells = {:?}", vec![cells; self.dim]);
        let corners = format!(
            "min = {:?}, max = {:?}",
            vec![0; self.dim],
            vec![1; self.dim]
        );
        let narrow = |domain: &str| {
            format!(
                "omega = 1\n{grid}\ngrid.order = {}\ndomain = {{ {domain} }}",
                self.order
            )
        };
        let omega = WIDE_BAND * cells as f64;
        let wide =
            |rest: &str| format!("format = 2\nomega = {omega}\ndomain = {{ {corners} }}\n{rest}");
        let open =
            "medium = { equation = 'acoustic', speed = '1 + 0.3*x*y' }\nboundary.all = 'absorbing'";
        Problem::from_toml(&match self.work {
            Work::Box | Work::Project => narrow(&format!("kind = 'box', {corners}")),
            Work::Mapped => {
                narrow("kind = 'mapped', x = 'r + 0.1*sin(2*s)', y = 's - 0.3*sin(2*r)'")
            }
            Work::Wide => wide(&format!(
                "{grid}\nmedium = {{ equation = 'acoustic', speed = 1 }}"
            )),
            Work::Layer => wide(&format!("{grid}\n{open}")),
            Work::Density => wide(&format!(
                "{grid}\nmedium = {{ equation = 'acoustic', speed = 1, density = '1 + 0.3*x*y' }}"
            )),
            Work::Solve => wide(&format!(
                "grid = {{ accuracy = 0.01, verify = false }}\n{open}\nsource = [{{ kind = 'point', at = [0.3, 0.4, 0.5] }}]"
            )),
        })
    }

    /// The operator, and its nodes an axis.
    pub fn operator(&self, class: Class) -> Result<(Operator, Vec<usize>)> {
        let problem = self.problem(class)?;
        let omega = problem.highest_omega();
        let designer = Designer::new(&problem)?;
        let mut design = designer.first(&problem)?;
        if matches!(self.work, Work::Wide | Work::Layer | Work::Density) {
            design.scheme = Scheme::Fitted {
                radius: self.order / 2,
                wavenumber: omega,
            };
        }
        let grid = Grid::build(&problem, &design, omega, u64::MAX)?;
        let (operator, _) = Operator::build(&problem, &grid, &designer.terrain, omega)?;
        Ok((operator, grid.patches[0].shape[..self.dim].to_vec()))
    }
}
