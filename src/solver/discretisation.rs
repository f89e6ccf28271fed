//! A problem's grid and operator, with what the planner and the outputs need of them.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use super::memory;
use crate::error::{Result, refuse};
use crate::grid::{self, Grid, Side};
use crate::operator::{Band, Operator, Survey};
use crate::problem::{Problem, SourceShape};
use crate::wave::{Arithmetic, highest_frequency};

/// f/m: the real part, and the imaginary part if there is one.
pub(super) type Forcing = (Vec<f64>, Option<Vec<f64>>);
/// A receiver's weights over vector entries.
pub(super) type Probe = Vec<(u32, f64)>;

pub(super) struct Discretisation {
    pub grid: Grid,
    pub operator: Arc<Operator>,
    pub survey: Survey,
    /// The frequency that its absorbing layer suits; None without a layer.
    pub layer_omega: Option<f64>,
    /// An upper estimate of the largest eigenfrequency.
    pub highest: f64,
}

impl Discretisation {
    pub fn new(problem: &Problem, omega: f64, order: usize, coarsen: usize) -> Result<Self> {
        let grid = Grid::build(problem, omega, order, coarsen, memory::most_nodes(problem))?;
        let (operator, survey) = Operator::build(problem, &grid)?;
        let has_layer = grid.patches.iter().any(|patch| {
            patch
                .absorption
                .iter()
                .flatten()
                .any(|&absorption| absorption > 0.0)
        });
        Ok(Self {
            highest: highest_frequency(&operator),
            layer_omega: has_layer.then_some(omega),
            operator: Arc::new(operator),
            grid,
            survey,
        })
    }

    pub fn arithmetic(&self) -> Arithmetic {
        match self.operator.damping {
            None => Arithmetic::Real,
            Some(_) => Arithmetic::Complex,
        }
    }

    pub fn probes(&self, problem: &Problem) -> Result<Vec<Probe>> {
        let probe =
            |(index, &point): (usize, &[f64; 3])| match self.operator.probe(&self.grid, point) {
                Some(weights) => Ok(weights),
                None => refuse!(
                    "receivers: receiver {index} at {:?} is outside the domain",
                    &point[..problem.dim]
                ),
            };
        problem.receivers.iter().enumerate().map(probe).collect()
    }

    pub fn forcing(&self, problem: &Problem, source: usize, omega: f64) -> Result<Forcing> {
        self.operator
            .forcing(problem, &self.grid, &problem.sources[source], omega)
    }

    /// Finds bad sources before any work is done, evaluating only those that might be.
    pub fn check_sources(&self, problem: &Problem) -> Result<()> {
        let is_plain = |shape: &SourceShape| match shape {
            SourceShape::Gaussian { at, .. } | SourceShape::Point { at } => {
                self.operator.probe(&self.grid, *at).is_some()
            }
            SourceShape::Field(_) => false,
        };
        let mut doubtful = problem
            .sources
            .iter()
            .filter(|source| !source.terms.iter().all(|term| is_plain(&term.shape)));
        doubtful.try_for_each(|source| {
            self.operator
                .forcing(problem, &self.grid, source, problem.omegas[0])
                .map(drop)
        })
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
        for _ in 0..50 {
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
            if sides.any(|&side| side == Side::Neumann) {
                0.0
            } else {
                lowest
            },
            self.highest,
        ]
    }

    /// How often a typical eigenvalue repeats because axes are alike: 2 in a square, 6 in a cube.
    pub fn symmetry(&self) -> usize {
        self.repeats(|[a, b], [m, n]| a.iter().zip(b).all(|(a, b)| a[..m] == b[..n]))
    }

    /// The same for axes that are only equally long, whose eigenvalues the search cannot part.
    pub fn near_symmetry(&self) -> usize {
        // A tap is in proportion to (cells/length)².
        let scaled =
            |table: &[Vec<f64>], nodes: usize| table[0][nodes / 2] / ((nodes - 1) as f64).powi(2);
        self.repeats(|[a, b], [m, n]| (scaled(a, m) / scaled(b, n) - 1.0).abs() < 1e-4)
    }

    /// `are_alike` gets the tables and the nodes of two axes.
    fn repeats(&self, are_alike: impl Fn([&[Vec<f64>]; 2], [usize; 2]) -> bool) -> usize {
        let [
            (
                panel,
                Band::Separable {
                    tables,
                    weight: None,
                },
            ),
        ] = &self.operator.stencil.panels[..]
        else {
            return 1;
        };
        match panel
            .pairs()
            .iter()
            .filter(|pair| {
                are_alike(
                    pair.map(|axis| &tables[axis][..]),
                    pair.map(|axis| panel.shape[axis]),
                )
            })
            .count()
        {
            0 => 1,
            1 => 2,
            _ => 6,
        }
    }

    /// The per-node coefficient arrays, averaged over the vector.
    pub fn coefficient_arrays(&self) -> f64 {
        let entries = self
            .operator
            .stencil
            .panels
            .iter()
            .map(|(_, band)| match band {
                Band::Separable { weight, .. } => weight.as_ref().map_or(0, Vec::len),
                Band::General {
                    edges,
                    mixed,
                    weight,
                } => (edges.len() + mixed.len() + 1) * weight.len(),
            });
        entries.sum::<usize>() as f64 / self.operator.mass.len() as f64
    }
}
