//! A causal, passive wall that follows a table of absorption coefficients.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::dense::Matrix;
use crate::error::Result;
use crate::passive::{Branch, SparseFit};
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;

/// Data sheets from reverberation rooms pass 1, as a sample's edges absorb too.
const MOST_STATED: f64 = 1.5;
const MOST_BANDS: usize = 40;
/// The weight of the points between the bands and beyond them, which keep the curve smooth.
const BETWEEN: f64 = 0.3;
const ROUNDS: usize = 40;
/// A miss of more than this is warned of.
const NOTICEABLE: f64 = 0.03;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Incidence {
    Random,
    Normal,
}

impl Incidence {
    pub fn parse(table: &Table, default: Self) -> Result<Self> {
        let choices = [("random", Self::Random), ("normal", Self::Normal)];
        Ok(table
            .optional("incidence", |entry| entry.choice(&choices))?
            .unwrap_or(default))
    }

    /// The share of the energy that a wall of this admittance takes; at random, by Paris's formula.
    fn absorption(self, admittance: Complex64) -> f64 {
        const ANGLES: u32 = 64;
        let at = |cosine: f64| 4.0 * cosine * admittance.re / (cosine + admittance).norm_sqr();
        // Hard walls absorb most near grazing, so the cosines are squares.
        let term = |n: u32| (f64::from(n) + 0.5) / f64::from(ANGLES);
        match self {
            Self::Normal => at(1.0),
            Self::Random => {
                (0..ANGLES)
                    .map(term)
                    .map(|root| 4.0 * root.powi(3) * at(root * root))
                    .sum::<f64>()
                    / f64::from(ANGLES)
            }
        }
    }

    /// The real admittance of the harder wall that absorbs so much, or as much as any can.
    pub fn admittance(self, absorption: f64) -> f64 {
        /// At random, a real admittance absorbs most here: 0.951.
        const MATCHED: f64 = 0.638;
        if self == Self::Normal {
            let reflection = (1.0 - absorption.min(1.0)).sqrt();
            return (1.0 - reflection) / (1.0 + reflection);
        }
        let (mut low, mut high) = (0.0_f64, MATCHED);
        for _ in 0..50 {
            let middle = low.midpoint(high);
            *(if self.absorption(middle.into()) < absorption {
                &mut low
            } else {
                &mut high
            }) = middle;
        }
        low
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Tabulated {
    branches: Vec<(Branch, f64)>,
    /// How well it follows its table.
    pub summary: String,
}

impl Tabulated {
    pub fn parse(table: &Table) -> Result<Self> {
        let (stated, centres) = (table.require("absorption")?, table.require("bands")?);
        let coefficient = |entry: &Entry| match entry.number()? {
            value @ 0.0..=MOST_STATED => Ok(value),
            _ => Err(entry.expected("an absorption coefficient, from 0 to about 1")),
        };
        let values = stated
            .one_or_many()
            .iter()
            .map(coefficient)
            .collect::<Result<Vec<_>>>()?;
        let hertz = centres
            .one_or_many()
            .iter()
            .map(Entry::positive)
            .collect::<Result<Vec<_>>>()?;
        if hertz.len() != values.len() || !(1..=MOST_BANDS).contains(&hertz.len()) {
            return Err(centres.expected(format_args!(
                "a centre in hertz for each of the {} coefficients, and at most {MOST_BANDS}",
                values.len()
            )));
        }
        if !hertz.is_sorted_by(|a, b| a < b) || hertz[hertz.len() - 1] > 1e6 * hertz[0] {
            return Err(centres.expected("rising frequencies, within a factor of a million"));
        }
        let incidence = Incidence::parse(table, Incidence::Random)?;
        let bands = Vec::from_iter(
            hertz
                .iter()
                .zip(&values)
                .map(|(hertz, &value)| [TAU * hertz, value]),
        );
        let mut wall = Self {
            branches: fit(&bands, incidence),
            summary: String::new(),
        };
        let found = Vec::from_iter(
            bands
                .iter()
                .map(|band| incidence.absorption(wall.admittance(band[0]))),
        );
        let miss = |n: &usize| (found[*n] - values[*n]).abs();
        let worst = (0..values.len())
            .max_by(|a, b| miss(a).total_cmp(&miss(b)))
            .unwrap_or(0);
        wall.summary = format!(
            "{} follows its table to {:.3}: at {} Hz it absorbs {:.3} for {}",
            table.key,
            miss(&worst),
            hertz[worst],
            found[worst],
            values[worst]
        );
        if miss(&worst) > NOTICEABLE {
            table.inputs.warn(format!(
                "{}. No passive wall that reacts locally comes nearer; at random incidence none absorbs over 0.95",
                wall.summary
            ));
        }
        Ok(wall)
    }

    pub fn admittance(&self, omega: f64) -> Complex64 {
        let s = Complex64::new(0.0, -omega);
        self.branches
            .iter()
            .map(|(branch, weight)| weight * branch.at(s))
            .sum()
    }
}

/// Gauss and Newton's method with short steps, from the wall that has no reactance.
fn fit(bands: &[[f64; 2]], incidence: Incidence) -> Vec<(Branch, f64)> {
    let (first, last) = (bands[0], bands[bands.len() - 1]);
    let between = bands.windows(2).map(|pair| {
        [
            (pair[0][0] * pair[1][0]).sqrt(),
            pair[0][1].midpoint(pair[1][1]),
        ]
    });
    let beyond = [2.0, 4.0]
        .into_iter()
        .flat_map(|far| [[first[0] / far, first[1]], [last[0] * far, last[1]]]);
    let others = between.chain(beyond).map(|point| (point, BETWEEN));
    let points = Vec::from_iter(bands.iter().map(|&point| (point, 1.0)).chain(others));
    // Resonators are no sharper than the bands are narrow.
    let an_octave = (bands.len() - 1) as f64 / (last[0] / first[0]).log2();
    let an_octave = if an_octave > 1.0 {
        an_octave.min(6.0)
    } else {
        1.0
    };
    let branches = Branch::spread(
        [first[0] / 2.0, 2.0 * last[0]],
        2.0 * an_octave,
        &[0.6, an_octave, 1.5 * an_octave],
    );
    let response = |row: usize, j: usize| branches[j].at(Complex64::new(0.0, -points[row].0[0]));
    // The absorption has no slope at its peak, so each point also leans towards a real admittance.
    let reals = Vec::from_iter(points.iter().map(|it| incidence.admittance(it.0[1])));
    let mut admittances = Vec::from_iter(reals.iter().map(|&it| Complex64::from(it)));
    let mut weights = vec![0.0; branches.len()];
    for round in 0..ROUNDS {
        const STEP: f64 = 1e-6;
        const LEANING: f64 = 0.05;
        let rows = points
            .iter()
            .zip(&admittances)
            .map(|(&([_, wanted], weight), &now)| {
                let own = incidence.absorption(now);
                let slope = |by: Complex64| (incidence.absorption(now + STEP * by) - own) / STEP;
                let slopes = Complex64::new(slope(Complex64::ONE), -slope(Complex64::I));
                let weight = weight / wanted.max(0.01).sqrt();
                (
                    weight * slopes,
                    weight * (wanted.min(1.0) - own + (slopes * now).re),
                )
            });
        let (slopes, mut target): (Vec<_>, Vec<_>) = rows.unzip();
        target.extend(
            reals
                .iter()
                .map(|it| LEANING * it)
                .chain(reals.iter().map(|_| 0.0)),
        );
        let columns = Matrix::from_fn(target.len(), branches.len(), |row, j| {
            let (point, value) = (row % points.len(), response(row % points.len(), j));
            [
                (slopes[point] * value).re,
                LEANING * value.re,
                LEANING * value.im,
            ][row / points.len()]
        });
        let is_enough = |residual: &[f64]| residual.iter().all(|it| it.abs() < 1e-3);
        let fit = SparseFit {
            columns: &columns,
            preference: &|_| 1.0,
            is_enough: &is_enough,
            most_columns: 2 * bands.len() + 2,
        };
        let share = if round == 0 { 1.0 } else { 0.3 };
        weights.iter_mut().for_each(|weight| *weight *= 1.0 - share);
        fit.of(&target)
            .into_iter()
            .for_each(|(j, weight)| weights[j] += share * weight);
        for (row, admittance) in admittances.iter_mut().enumerate() {
            *admittance = weights
                .iter()
                .enumerate()
                .map(|(j, weight)| weight * response(row, j))
                .sum();
        }
    }
    branches
        .into_iter()
        .zip(weights)
        .filter(|it| it.1 > 0.0)
        .collect()
}
