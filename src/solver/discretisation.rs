//! A problem's grid and operator, with what the planner and the outputs need of them.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::memory;
use crate::average::{PAIRS, Terrain};
use crate::design::StepCost;
use crate::device::cpu::HostOperator;
use crate::device::noise;
use crate::error::{Result, refuse};
use crate::grid::{self, Design, Frequencies, Grid, Side, fitted::Mirrored};
use crate::operator::{Forcing, Interior, Learned, Load, Operator, Probe, Survey};
use crate::problem::{Point, Problem, Source, SourceShape, SourceTerm};
use crate::wave::{Arithmetic, highest_frequency};

/// By the number of pairs of axes that are alike.
const REPEATS: [usize; 4] = [1, 2, 6, 6];

pub(super) struct Discretisation {
    pub grid: Grid,
    pub operator: Arc<Operator>,
    pub survey: Survey,
    /// The frequency that it was built for.
    pub omega: f64,
    /// Whether its loss, walls, ballast or layer are that frequency's alone.
    is_tuned: bool,
    bare_step: StepCost,
    /// An upper estimate of the largest eigenfrequency.
    pub highest: f64,
    /// Whether the medium was low-passed.
    pub is_filtered: bool,
    /// As much as other frequencies and second grids will need for their own operators.
    pub learned: Learned,
    pub load: Load,
    /// As [`Operator::sampled_damping`] gives them.
    pub damping: Vec<[f64; 2]>,
}

impl Discretisation {
    pub fn new(problem: &Problem, terrain: &Terrain, design: &Design, omega: f64) -> Result<Self> {
        Self::after(None, problem, terrain, design, Frequencies::One(omega))
    }

    /// With what still serves of an `earlier` one of the same problem: at another frequency, or finer.
    pub fn after(
        earlier: Option<&Self>,
        problem: &Problem,
        terrain: &Terrain,
        design: &Design,
        frequencies: Frequencies,
    ) -> Result<Self> {
        let omega = frequencies.highest();
        let reference = problem.reference().at_frequency(omega);
        let most_nodes = memory::most_nodes(problem);
        let grid = Grid::serving(
            &reference,
            design,
            frequencies,
            most_nodes,
            earlier.map(|it| &it.grid),
        )?;
        let problem = &*match problem.held {
            Some(_) => problem.at_frequency(omega),
            None => reference,
        };
        let mut learned =
            earlier.map_or_else(Learned::default, |it| it.learned.moved(&it.grid, &grid));
        let (operator, survey) =
            Operator::build_from(problem, &grid, terrain, omega, &mut learned)?;
        let is_tuned = !operator.absorber.is_closed() || operator.only_omega.is_some();
        let (is_filtered, is_rebuilt) = (learned.is_filtered(), problem.omegas.len() > 1);
        if !(is_rebuilt && is_tuned)
            || grid.split.is_some()
            || problem.medium.changes_with_frequency()
        {
            learned.forget_averages();
        }
        if !is_rebuilt && problem.grid.verify == Some(false) {
            learned = Learned::default();
        }
        Ok(Self {
            is_filtered,
            learned,
            highest: highest_frequency(&operator),
            load: Load::of(&operator),
            damping: operator.sampled_damping(),
            omega,
            is_tuned: is_tuned || problem.medium.changes_with_frequency(),
            bare_step: StepCost::of(problem, design.scheme),
            operator: Arc::new(operator),
            grid,
            survey,
        })
    }

    /// Whether it serves this frequency too.
    pub fn holds_at(&self, omega: f64) -> bool {
        omega == self.omega || !self.is_tuned
    }

    pub fn step_cost(&self) -> StepCost {
        self.bare_step.reading(self.load.arrays, self.load.mean_rim)
    }

    pub fn arithmetic(&self) -> Arithmetic {
        match self.operator.is_complex() {
            false => Arithmetic::Real,
            true => Arithmetic::Complex,
        }
    }

    /// The residual that f64 rounding of the stencil can leave, away from resonance.
    pub fn rounding_floor(&self, omega: f64) -> f64 {
        100.0 * f64::EPSILON * (self.highest / omega).powi(2)
    }

    /// Whether f32 cannot tell the constant field, which nothing but ω² holds, from rounding.
    pub fn is_nearly_static(&self, omega: f64) -> bool {
        let mut sides = self
            .grid
            .patches
            .iter()
            .flat_map(|it| it.sides[..self.grid.dim].as_flattened());
        f64::from(f32::EPSILON) * (self.highest / omega).powi(2) > 0.1
            && !sides.any(|&side| side == Side::Dirichlet)
    }

    pub fn probes(&self, problem: &Problem) -> Result<Vec<Probe>> {
        let probe = |(index, &point): (usize, &[f64; 3])| match self
            .operator
            .receiver_probe(problem, &self.grid, point)
        {
            Some(weights) => Ok(weights),
            None => refuse!(
                "receivers: receiver {index} at {:?} is {}{}",
                &point[..problem.dim],
                problem.whereabouts(point),
                if problem.is_fitted() && problem.is_past_open_sides(point) {
                    "; receivers.outside = true allows that"
                } else {
                    ""
                }
            ),
        };
        problem.receivers.iter().enumerate().map(probe).collect()
    }

    pub fn forcing(&self, problem: &Problem, source: &Source, omega: f64) -> Result<Forcing> {
        self.operator.forcing(problem, &self.grid, source, omega)
    }

    /// f − (L/ω² + 1 + iγ/ω) u, for a real vector or the two parts of a complex one.
    pub fn residual(
        &self,
        host: &HostOperator,
        omega: f64,
        mut forcing: Vec<Vec<f64>>,
        u: &mut [Vec<f64>],
    ) -> Vec<Vec<f64>> {
        self.operator.fill_halos(u);
        for (part, r) in forcing.iter_mut().enumerate() {
            let factor = [1.0, -1.0][part] / omega;
            host.apply(&u[part], r, [-1.0, 1.0, -omega.powi(-2)]);
            if let Some(gamma) = &self.operator.damping {
                let terms = r.iter_mut().zip(gamma).zip(&u[1 - part]);
                terms.for_each(|((r, gamma), u)| *r += factor * gamma * u);
            }
            if self.operator.absorber.is_matched() {
                host.add_imaginary(&u[1 - part], r, factor / omega);
            }
        }
        forcing
    }

    /// Finds bad sources before any work is done, evaluating only those that might be. Returns a
    /// warning of those that come to nothing.
    pub fn check_sources(&self, problem: &Problem) -> Result<Option<String>> {
        let (omega, Self { operator, grid, .. }) = (problem.omegas[0], self);
        // None for what only its forcing can tell.
        let is_void = |term: &SourceTerm, origin: &str| -> Result<Option<bool>> {
            let is_muted = match term.shape {
                SourceShape::Point { at } => operator.is_muted(problem, grid, at),
                SourceShape::Gaussian { at, .. } => {
                    operator.is_muted(problem, grid, at).map(|_| false)
                }
                _ => operator.check_term(problem, grid, term, origin)?,
            };
            Ok(is_muted.map(|is_muted| is_muted || term.amplitude_at(omega).norm() == 0.0))
        };
        let mut void = Vec::new();
        for source in &problem.sources {
            let terms = source
                .terms
                .iter()
                .map(|term| is_void(term, &source.origin));
            let is_void = match terms.collect::<Result<Option<Vec<_>>>>()? {
                Some(terms) => !terms.contains(&false),
                None => {
                    let (real, imag) = self.forcing(problem, source, omega)?;
                    imag.is_none() && !grid.team().any(real.iter().any(|&value| value != 0.0))
                }
            };
            void.extend(is_void.then_some(&source.origin));
        }
        Ok(void.first().map(|first| {
            let others = match void.len() - 1 {
                0 => String::new(),
                count => format!(" (as do {count} more)"),
            };
            format!("{first} comes to nothing{others}, so its solution is zero: it lies on a Dirichlet wall, or is zero all over the domain")
        }))
    }

    /// Random nodes of the domain, and each one only once where there are few.
    pub fn sample_points(&self) -> Vec<Point> {
        const NODES: usize = 500;
        let patches = &self.grid.patches;
        let count = |block: &[std::ops::Range<usize>; 3]| {
            block.iter().map(|it| it.len()).product::<usize>()
        };
        let all: usize = patches
            .iter()
            .map(|patch| count(&patch.without_layer()))
            .sum();
        let mut points = Vec::new();
        for patch in patches {
            let block = patch.without_layer();
            let draw = |n: usize| {
                let fraction = |k: usize| noise(7 + k as u64, n).midpoint(1.0);
                [0, 1, 2].map(|k| block[k].start + (fraction(k) * block[k].len() as f64) as usize)
            };
            // Much of a room's box may lie outside it.
            let sparseness = patch
                .cut
                .as_ref()
                .map_or(1, |_| (all / self.operator.unknowns.max(1)).max(1));
            let draws = (sparseness * NODES * count(&block)).div_ceil(all);
            let mut nodes = Vec::from_iter((0..draws).map(draw));
            nodes.sort_unstable();
            nodes.dedup();
            nodes.retain(|&index| patch.is_unknown(index) && patch.is_in_fluid(index));
            points.extend(nodes.into_iter().map(|index| patch.position(index)));
        }
        points
    }

    pub fn points_per_wavelength(&self, omega: f64) -> f64 {
        TAU / (omega * self.survey.cell_time)
    }

    /// What the points-per-wavelength rule asks for this accuracy.
    pub fn points_needed(&self, omega: f64, accuracy: f64) -> f64 {
        grid::points_per_wavelength_needed(
            self.grid.order,
            omega * self.survey.crossing_time / TAU,
            accuracy,
        )
    }

    /// Weyl's estimate of the number of modes below `lambda`.
    pub fn modes_below(&self, lambda: f64) -> f64 {
        let unit_ball = if self.grid.dim == 2 {
            PI
        } else {
            4.0 * PI / 3.0
        };
        unit_ball * self.survey.phase_volume * (lambda / TAU).powi(self.grid.dim as i32)
    }

    /// How far from ω the nearest `count` modes reach, by Weyl's estimate.
    pub fn half_width(&self, omega: f64, count: f64) -> f64 {
        let within = |width: f64| {
            self.modes_below(omega + width) - self.modes_below((omega - width).max(0.0))
        };
        let (mut low, mut high) = (0.0, self.highest);
        while high - low > 1e-6 * high {
            let middle = (low + high) / 2.0;
            *(if within(middle) < count {
                &mut low
            } else {
                &mut high
            }) = middle;
        }
        high
    }

    /// How far from ω a search for `count` modes looks: a little beyond them.
    pub fn search_width(&self, omega: f64, count: usize) -> f64 {
        self.half_width(omega, 1.05 * count as f64 + 8.0)
    }

    /// An interval that holds every eigenfrequency. Inside Dirichlet walls the lowest is about that
    /// of the ball of equal volume, or more (Faber and Krahn).
    pub fn spectrum(&self) -> [f64; 2] {
        let mut sides = self
            .grid
            .patches
            .iter()
            .flat_map(|patch| patch.sides[..self.grid.dim].iter().flatten());
        let (ball, volume) = if self.grid.dim == 2 {
            (2.404, PI)
        } else {
            (PI, 4.0 * PI / 3.0)
        };
        let lowest = ball
            * (volume / self.survey.phase_volume).powf(1.0 / self.grid.dim as f64)
            * self.survey.min_speed
            / self.survey.max_speed;
        [
            if self.grid.cut().is_some()
                || sides.any(|&side| matches!(side, Side::Neumann | Side::Impedance(_)))
            {
                0.0
            } else {
                lowest
            },
            self.highest,
        ]
    }

    /// How often a typical eigenvalue repeats because axes are alike: 2 in a square, 6 in a cube.
    pub fn symmetry(&self) -> usize {
        self.fitted_repeats(|a, b| a == b).unwrap_or_else(|| {
            self.repeats(|[a, b], [m, n]| a.iter().zip(b).all(|(a, b)| a[..m] == b[..n]))
        })
    }

    /// The same for axes that are only equally long, whose eigenvalues the search cannot part.
    pub fn near_symmetry(&self) -> usize {
        // A tap is in proportion to (cells/length)².
        let scaled =
            |table: &[Vec<f64>], nodes: usize| table[0][nodes / 2] / ((nodes - 1) as f64).powi(2);
        let length = |line: &Mirrored| line.spacing * (line.nodes() - 1) as f64;
        self.fitted_repeats(|a, b| (length(a) / length(b) - 1.0).abs() < 1e-4)
            .unwrap_or_else(|| {
                self.repeats(|[a, b], [m, n]| (scaled(a, m) / scaled(b, n) - 1.0).abs() < 1e-4)
            })
    }

    /// None unless the grid is fitted and the medium uniform.
    fn fitted_repeats(&self, are_alike: impl Fn(&Mirrored, &Mirrored) -> bool) -> Option<usize> {
        self.operator
            .fitted()
            .filter(|(_, interior)| interior.weight.is_none())?;
        let axes = &self.grid.fit.as_ref()?.axes;
        let is_pair = |&&[a, b]: &&[usize; 2]| b < axes.len() && are_alike(&axes[a], &axes[b]);
        Some(REPEATS[PAIRS.iter().filter(is_pair).count()])
    }

    /// `are_alike` gets the tables and the nodes of two axes.
    fn repeats(&self, are_alike: impl Fn([&[Vec<f64>]; 2], [usize; 2]) -> bool) -> usize {
        let [
            (
                panel,
                Interior::Separable {
                    tables,
                    weight: None,
                },
            ),
        ] = &self.operator.stencil.panels[..]
        else {
            return 1;
        };
        let alike = panel
            .pairs()
            .iter()
            .filter(|pair| {
                are_alike(
                    pair.map(|axis| &tables[axis][..]),
                    pair.map(|axis| panel.shape[axis]),
                )
            })
            .count();
        REPEATS[alike]
    }
}
