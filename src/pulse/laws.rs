//! The medium's and the walls' loss by frequency, as passive branches that can be stepped.
//!
//! A node's equation is L u + ω²u + iωY u = f/m. Each law gives Y for a unit of its strength, at a
//! few levels of the one quantity that changes it besides: γ in the medium, the speed along a wall.

use num_complex::Complex64;
use rayon::prelude::*;

use super::timing::Timing;
use crate::dense::Matrix;
use crate::design::Designer;
use crate::grid::fitted::Fit;
use crate::operator::LinedWall;
use crate::passive::{Branch, SparseFit, log_spaced};
use crate::problem::{Problem, Scalar, Wall};

/// The frequencies that are fitted: at least, and for each octave.
const SAMPLES: [f64; 2] = [12.0, 10.0];
const MOST_BRANCHES: usize = 32;
const NEIGHBOURS: [f64; 5] = [2.0, 1.5, 1.3, 1.15, 1.07];
/// The share of the accuracy that a fit aims at.
const SHARE: f64 = 0.1;
/// A branch that is in use anyway is taken if it gains this much of the best.
const REUSED: f64 = 0.3;
/// The weight against taking mass away, which would shorten the stable step.
const AGAINST_LIGHTENING: f64 = 1e-3;

/// Where a loss acts.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Seat {
    Medium,
    /// An index of the operator's lined walls.
    Side(usize),
    /// On cut cells.
    Cut(Wall),
}

pub(super) struct Law {
    pub seat: Seat,
    /// Rising.
    pub levels: Vec<f64>,
    /// By level.
    pub sums: Vec<Sum>,
}

/// Y = cos(θ/2)·Σ weight·branch − iω·inertia, as the branches act on the centred velocity.
#[derive(Clone, Default)]
pub(super) struct Sum {
    pub inertia: f64,
    pub branches: Vec<(Branch, f64)>,
}

pub(crate) struct Laws {
    pub timing: Timing,
    /// The medium's comes first, if it has any loss.
    pub(super) laws: Vec<Law>,
    /// The relative error in the field that the fits may leave.
    pub error: f64,
    /// The key of the loss that is fitted worst.
    pub worst: String,
}

impl Sum {
    pub fn at(&self, timing: Timing, angle: Complex64) -> Complex64 {
        let s = -Complex64::I * timing.warped(angle);
        let branches: Complex64 = self
            .branches
            .iter()
            .map(|(branch, weight)| weight * branch.at(s))
            .sum();
        (angle / 2.0).cos() * branches - Complex64::I * timing.omega(angle) * self.inertia
    }
}

impl Law {
    /// The levels on either side of a value, each with its share.
    pub fn around(&self, value: f64) -> [(usize, f64); 2] {
        let last = self.levels.len() - 1;
        let above = self
            .levels
            .partition_point(|&level| level < value)
            .clamp(last.min(1), last);
        let below = above.saturating_sub(1);
        let along = (value - self.levels[below])
            / (self.levels[above] - self.levels[below]).max(f64::MIN_POSITIVE);
        [
            (below, 1.0 - along.clamp(0.0, 1.0)),
            (above, along.clamp(0.0, 1.0)),
        ]
    }

    /// The true Y at each level. None where the medium has no one law.
    pub fn exact(
        &self,
        problem: &Problem,
        (fit, walls): (&Fit, &[LinedWall]),
        omega: f64,
    ) -> Option<Vec<Complex64>> {
        let of_medium = |&damping: &f64| {
            Some(
                (problem.medium.term_at(damping, omega)? - omega * omega)
                    / (Complex64::I * omega * damping),
            )
        };
        match self.seat {
            Seat::Medium => self.levels.iter().map(of_medium).collect(),
            Seat::Side(side) => {
                let wall = walls[side].at(problem, fit, omega);
                Some(
                    self.levels
                        .iter()
                        .map(|&speed| wall.effective_admittance(speed))
                        .collect(),
                )
            }
            Seat::Cut(wall) => Some(vec![problem.admittance(wall, omega)]),
        }
    }
}

impl Laws {
    /// With a step that stays stable on a grid whose eigenfrequencies reach `highest`.
    /// None where the medium's loss follows no one law.
    pub fn fit(
        problem: &Problem,
        designer: &Designer,
        on: (&Fit, &[LinedWall]),
        band: [f64; 2],
        highest: f64,
    ) -> Option<Self> {
        let count = (SAMPLES[0] + SAMPLES[1] * (band[1] / band[0]).log2()) as usize;
        let omegas = Vec::from_iter(log_spaced(band, count));
        let mut laws = levels(problem, designer, on.1);
        let of_law = |law: &Law| {
            omegas
                .par_iter()
                .map(|&omega| law.exact(problem, on, omega))
                .collect()
        };
        let exact: Vec<Vec<Vec<Complex64>>> = laws.iter().map(of_law).collect::<Option<_>>()?;
        let branches = Branch::spread([band[0] / 8.0, 6.0 * band[1]], 4.0, &[0.6, 1.2, 2.5, 8.0]);
        let mut lightened = 0.0_f64;
        loop {
            let timing = Timing::new(band, highest / (1.0 - lightened).sqrt());
            let fitter = Fitter {
                timing,
                omegas: &omegas,
                branches: &branches,
                aim: SHARE * aim(problem) / (laws.len() as f64).sqrt(),
            };
            let (mut used, mut errors) = (Vec::new(), Vec::new());
            for (law, exact) in laws.iter_mut().zip(&exact) {
                let mut error = 0.0_f64;
                law.sums.clear();
                for (level, &value) in law.levels.iter().enumerate() {
                    let wanted = Vec::from_iter(exact.iter().map(|it| it[level]));
                    let strength = |y: &Complex64| match law.seat {
                        Seat::Medium => value,
                        Seat::Side(side) => {
                            2.0 * value
                                / designer.sketch.lengths[on.1[side].axis]
                                / (1.0 + y.norm()).powi(2)
                        }
                        Seat::Cut(wall) => {
                            2.0 * value / designer.depth(problem, wall) / (1.0 + y.norm()).powi(2)
                        }
                    };
                    let weights = omegas
                        .iter()
                        .zip(&wanted)
                        .map(|(&omega, y)| strength(y) * designer.exposure(problem, omega));
                    let (sum, own) = fitter.refined(
                        &wanted,
                        &Vec::from_iter(weights),
                        law.seat == Seat::Medium,
                        &used,
                    );
                    used.extend(Vec::from_iter(
                        sum.branches
                            .iter()
                            .map(|it| it.0)
                            .filter(|it| !used.contains(it)),
                    ));
                    law.sums.push(sum);
                    error = error.max(own);
                }
                errors.push((error, law.seat));
            }
            let of_medium = laws.iter().filter(|law| law.seat == Seat::Medium);
            let needed = of_medium
                .flat_map(|law| law.sums.iter().zip(&law.levels))
                .map(|(sum, level)| -sum.inertia * level)
                .fold(0.0, f64::max);
            if needed > lightened && lightened < 0.9 {
                lightened = (1.2 * needed).min(0.9);
                continue;
            }
            let worst = match errors.iter().max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((_, Seat::Side(_) | Seat::Cut(_))) => "boundary".into(),
                _ => format!("medium.{}", problem.medium.loss_key().unwrap_or("damping")),
            };
            let error = errors.iter().map(|it| it.0).fold(0.0, f64::hypot);
            return Some(Self {
                timing,
                laws,
                error: if needed > lightened {
                    f64::INFINITY
                } else {
                    error
                },
                worst,
            });
        }
    }

    /// The filters' states that each node of the medium has.
    pub fn states_a_node(&self) -> usize {
        let of_medium = self.laws.iter().filter(|law| law.seat == Seat::Medium);
        of_medium
            .map(|law| {
                1 + 2 * law
                    .sums
                    .iter()
                    .map(|sum| sum.branches.len())
                    .max()
                    .unwrap_or(0)
            })
            .sum()
    }
}

fn aim(problem: &Problem) -> f64 {
    problem
        .solver
        .tolerance
        .map_or(problem.grid.accuracy, |it| {
            problem.grid.accuracy.min(3.0 * it)
        })
}

fn levels(problem: &Problem, designer: &Designer, walls: &[LinedWall]) -> Vec<Law> {
    let (medium, mut laws) = (&problem.medium, Vec::new());
    let law = |seat, levels| Law {
        seat,
        levels,
        sums: Vec::new(),
    };
    let most = designer.terrain.damping[1] * designer.terrain.speed[1] / designer.terrain.speed[0];
    match medium.damping {
        _ if medium.loss_key().is_none() => {}
        Scalar::Constant(loss) if !medium.is_attenuation || medium.uniform_speed().is_some() => {
            let damping = medium
                .coefficients([designer.terrain.speed[0], 1.0, loss])
                .damping;
            laws.push(law(Seat::Medium, vec![damping]));
        }
        _ if !medium.changes_with_frequency() => {
            laws.push(law(Seat::Medium, vec![designer.terrain.damping[1]]))
        }
        _ if medium.is_attenuation => laws.push(law(
            Seat::Medium,
            vec![most / 50.0, most / 4.0, most / 2.0, most],
        )),
        _ => laws.push(law(
            Seat::Medium,
            [0.02, 0.5, 1.0]
                .map(|it| it * designer.terrain.damping[1])
                .to_vec(),
        )),
    }
    for (number, wall) in walls.iter().enumerate() {
        let speeds = wall.speeds();
        let count = 1 + (2.0 * (speeds[1] / speeds[0]).log2()).ceil() as usize;
        laws.push(law(Seat::Side(number), log_spaced(speeds, count).collect()));
    }
    let on_cells = problem
        .boundary
        .impedances
        .0
        .iter()
        .filter(|_| problem.walls.is_some());
    laws.extend(on_cells.map(|it| law(Seat::Cut(it.0), vec![designer.terrain.speed[1]])));
    laws
}

struct Fitter<'a> {
    timing: Timing,
    omegas: &'a [f64],
    branches: &'a [Branch],
    aim: f64,
}

impl Fitter<'_> {
    /// The sum, and its largest miss times the weight there. Only the medium `may_lighten` its nodes.
    /// While it misses, the branches that it uses are joined by ever closer neighbours.
    fn refined(
        &self,
        wanted: &[Complex64],
        weights: &[f64],
        may_lighten: bool,
        used: &[Branch],
    ) -> (Sum, f64) {
        let mut branches = [self.branches, used].concat();
        let mut best = Fitter {
            branches: &branches,
            ..*self
        }
        .fit(wanted, weights, may_lighten, used);
        for factor in NEIGHBOURS {
            if best.1 > self.aim {
                branches.extend(
                    best.0
                        .branches
                        .iter()
                        .flat_map(|it| it.0.neighbours(factor)),
                );
                let next = Fitter {
                    branches: &branches,
                    ..*self
                }
                .fit(wanted, weights, may_lighten, used);
                best = if next.1 < best.1 { next } else { best };
            }
        }
        best
    }
    fn fit(
        &self,
        wanted: &[Complex64],
        weights: &[f64],
        may_lighten: bool,
        used: &[Branch],
    ) -> (Sum, f64) {
        let (count, timing) = (self.omegas.len(), self.timing);
        let angles = Vec::from_iter(
            self.omegas
                .iter()
                .map(|&omega| Complex64::from(timing.angle(omega))),
        );
        let turns = Vec::from_iter(
            angles
                .iter()
                .map(|&it| ((it / 2.0).cos(), -Complex64::I * timing.warped(it))),
        );
        // The branches, then more mass, then less.
        let response = |row: usize, column: usize| match column.checked_sub(self.branches.len()) {
            None => turns[row].0 * self.branches[column].at(turns[row].1),
            Some(0) => -Complex64::I * self.omegas[row],
            Some(_) => Complex64::I * self.omegas[row],
        };
        let part = |row: usize, value: Complex64| weights[row / 2] * [value.re, value.im][row % 2];
        let lighter = self.branches.len() + 1;
        let columns = Matrix::from_fn(
            2 * count + 1,
            lighter + usize::from(may_lighten),
            |row, column| match row < 2 * count {
                true => part(row, response(row / 2, column)),
                false => {
                    f64::from(column == lighter)
                        * AGAINST_LIGHTENING
                        * weights[count - 1]
                        * timing.band[1]
                }
            },
        );
        let target = Vec::from_iter(
            (0..2 * count)
                .map(|row| part(row, wanted[row / 2]))
                .chain([0.0]),
        );
        let is_free = |column: usize| {
            self.branches
                .get(column)
                .is_none_or(|it| it.pole().is_none() || used.contains(it))
        };
        let fit = SparseFit {
            columns: &columns,
            preference: &|column| if is_free(column) { 1.0 / REUSED } else { 1.0 },
            is_enough: &|residual| {
                residual
                    .as_chunks()
                    .0
                    .iter()
                    .all(|&[re, im]| f64::hypot(re, im) < self.aim)
            },
            most_columns: MOST_BRANCHES,
        };
        let mut sum = Sum::default();
        for (column, weight) in fit.of(&target) {
            match self.branches.get(column) {
                Some(&branch) => sum.branches.push((branch, weight)),
                None => sum.inertia += if column == lighter { -weight } else { weight },
            }
        }
        let misses =
            (0..count).map(|row| weights[row] * (sum.at(timing, angles[row]) - wanted[row]).norm());
        let error = misses
            .max_by(f64::total_cmp)
            .filter(|it| it.is_finite())
            .unwrap_or(f64::INFINITY);
        (sum, error)
    }
}
