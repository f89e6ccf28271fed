//! Admittances that are causal and absorb, as sums of simple branches with weights that are not negative.

use faer::linalg::solvers::SolveLstsq;
use num_complex::Complex64;

use crate::dense::Matrix;

/// A function of s = −iω whose real part is never negative.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Branch {
    Constant,
    /// rate/(s + rate).
    LowPass {
        rate: f64,
    },
    /// s/(s + rate).
    HighPass {
        rate: f64,
    },
    /// width·s/(s² + width·s + ω²), with a width under 2ω.
    Resonator {
        omega: f64,
        width: f64,
    },
}

impl Branch {
    pub fn at(self, s: Complex64) -> Complex64 {
        match self {
            Self::Constant => Complex64::ONE,
            Self::LowPass { rate } => rate / (s + rate),
            Self::HighPass { rate } => s / (s + rate),
            Self::Resonator { omega, width } => width * s / (s * s + width * s + omega * omega),
        }
    }

    /// Its value at infinity.
    pub fn direct(self) -> f64 {
        match self {
            Self::Constant | Self::HighPass { .. } => 1.0,
            Self::LowPass { .. } | Self::Resonator { .. } => 0.0,
        }
    }

    /// The p and r for which the rest of its response to a real input is the real part of r/(s − p).
    pub fn pole(self) -> Option<[Complex64; 2]> {
        match self {
            Self::Constant => None,
            Self::LowPass { rate } => Some([-rate, rate].map(Complex64::from)),
            Self::HighPass { rate } => Some([-rate, -rate].map(Complex64::from)),
            Self::Resonator { omega, width } => {
                let pole =
                    Complex64::new(-width / 2.0, (omega * omega - width * width / 4.0).sqrt());
                Some([pole, 2.0 * width * pole / (pole - pole.conj())])
            }
        }
    }

    /// Those like it, whose frequency or width differs by this factor.
    pub fn neighbours(self, factor: f64) -> Vec<Self> {
        let factors = [factor, 1.0 / factor];
        match self {
            Self::Constant => Vec::new(),
            Self::LowPass { rate } => factors.map(|it| Self::LowPass { rate: it * rate }).to_vec(),
            Self::HighPass { rate } => factors
                .map(|it| Self::HighPass { rate: it * rate })
                .to_vec(),
            Self::Resonator { omega, width } => {
                let moved = factors.map(|it| [omega * it.powf((width / omega).min(1.0)), width]);
                let all = moved
                    .into_iter()
                    .chain(factors.map(|it| [omega, it * width]));
                all.filter(|[omega, width]| *width < 1.9 * omega)
                    .map(|[omega, width]| Self::Resonator { omega, width })
                    .collect()
            }
        }
    }

    /// Branches of every kind, at so many frequencies an octave from `low` to `high`. The resonators
    /// have these quality factors.
    pub fn spread([low, high]: [f64; 2], an_octave: f64, qualities: &[f64]) -> Vec<Self> {
        let count = (an_octave * (high / low).log2()).ceil() as usize + 1;
        let mut branches = vec![Self::Constant];
        for omega in log_spaced([low, high], count) {
            branches.extend([
                Self::LowPass { rate: omega },
                Self::HighPass { rate: omega },
            ]);
            let width = |quality: &f64| omega / quality;
            branches.extend(
                qualities
                    .iter()
                    .map(width)
                    .map(|width| Self::Resonator { omega, width }),
            );
        }
        branches
    }
}

/// Both ends are included.
pub(crate) fn log_spaced([low, high]: [f64; 2], count: usize) -> impl Iterator<Item = f64> + Clone {
    (0..count).map(move |n| low * (high / low).powf(n as f64 / (count - 1).max(1) as f64))
}

/// Least squares with no negative weight (Lawson and Hanson, Solving Least Squares Problems, 1974).
/// Columns join one at a time, so a fit that is soon good enough has few.
pub(crate) struct SparseFit<'a> {
    pub columns: &'a Matrix,
    /// What a column's gain is multiplied by when the next is chosen.
    pub preference: &'a dyn Fn(usize) -> f64,
    pub is_enough: &'a dyn Fn(&[f64]) -> bool,
    pub most_columns: usize,
}

impl SparseFit<'_> {
    /// The columns that are used, with their weights.
    pub fn of(&self, target: &[f64]) -> Vec<(usize, f64)> {
        let mut chosen: Vec<(usize, f64)> = Vec::new();
        for _ in 0..4 * self.most_columns {
            let fitted = |row: usize| -> f64 {
                chosen
                    .iter()
                    .map(|&(j, weight)| weight * self.columns[(row, j)])
                    .sum()
            };
            let residual = Vec::from_iter((0..target.len()).map(|row| target[row] - fitted(row)));
            if chosen.len() >= self.most_columns.min(target.len()) || (self.is_enough)(&residual) {
                break;
            }
            let Some(next) = self.most_helpful(&chosen, &residual) else {
                break;
            };
            chosen.push((next, 0.0));
            self.settle(&mut chosen, target);
        }
        chosen
    }

    fn submatrix(&self, chosen: &[(usize, f64)]) -> Matrix {
        Matrix::from_fn(self.columns.nrows(), chosen.len(), |row, k| {
            self.columns[(row, chosen[k].0)]
        })
    }

    fn most_helpful(&self, chosen: &[(usize, f64)], residual: &[f64]) -> Option<usize> {
        /// A column with less of its square outside the others' span adds only rounding.
        const DEPENDENT: f64 = 1e-11;
        let spanned = match chosen.len() {
            0 => Matrix::zeros(0, self.columns.ncols()),
            _ => self.submatrix(chosen).qr().compute_thin_Q().transpose() * self.columns,
        };
        let gain = |j: usize| {
            let column = self.columns.col(j);
            let whole = column.squared_norm_l2();
            let rest = whole - spanned.col(j).squared_norm_l2();
            let along: f64 = column.iter().zip(residual).map(|(a, b)| a * b).sum();
            (along > 0.0 && rest > DEPENDENT * whole)
                .then(|| (j, (self.preference)(j) * along / rest.sqrt()))
        };
        let gains = (0..self.columns.ncols()).filter_map(gain);
        gains.max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
    }

    /// Moves the weights towards the unconstrained fit, dropping each column whose weight reaches zero.
    fn settle(&self, chosen: &mut Vec<(usize, f64)>, target: &[f64]) {
        let target = Matrix::from_fn(target.len(), 1, |row, _| target[row]);
        while !chosen.is_empty() {
            let free = self.submatrix(chosen).qr().solve_lstsq(&target);
            let crossings = chosen
                .iter()
                .enumerate()
                .filter(|(k, _)| free[(*k, 0)] <= 0.0);
            let first = crossings
                .map(|(k, &(_, weight))| {
                    (k, weight / (weight - free[(k, 0)]).max(f64::MIN_POSITIVE))
                })
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let share = first.map_or(1.0, |it| it.1);
            for (k, (_, weight)) in chosen.iter_mut().enumerate() {
                *weight += share * (free[(k, 0)] - *weight);
            }
            match first {
                Some((k, _)) => drop(chosen.remove(k)),
                None => return,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_branch_absorbs_and_is_the_sum_of_its_poles() {
        for branch in Branch::spread([1.0, 4.0], 1.0, &[0.7, 5.0]) {
            for omega in log_spaced([0.1, 30.0], 9) {
                let s = Complex64::new(0.0, -omega);
                let poles = branch.pole().map_or(Complex64::ZERO, |[p, r]| {
                    (r / (s - p) + r.conj() / (s - p.conj())) / 2.0
                });
                assert!((branch.direct() + poles - branch.at(s)).norm() < 1e-12);
                assert!(branch.at(s).re >= 0.0);
            }
        }
    }

    #[test]
    fn a_fit_finds_positive_weights_and_leaves_out_negative_ones() {
        let columns = Matrix::from_fn(12, 4, |row, j| (row as f64 / 11.0).powi(j as i32));
        let fit = SparseFit {
            columns: &columns,
            preference: &|_| 1.0,
            is_enough: &|_| false,
            most_columns: 4,
        };
        let with = |weights: [f64; 4]| {
            let target = (0..12).map(|row| (0..4).map(|j| weights[j] * columns[(row, j)]).sum());
            let mut found = [0.0; 4];
            fit.of(&Vec::from_iter(target))
                .into_iter()
                .for_each(|(j, weight)| found[j] = weight);
            found
        };
        approx::assert_abs_diff_eq!(
            with([1.0, 0.0, 2.0, 0.5])[..],
            [1.0, 0.0, 2.0, 0.5][..],
            epsilon = 1e-8
        );
        // The best rising curve through a falling line is its mean.
        approx::assert_abs_diff_eq!(
            with([1.0, -1.0, 0.0, 0.0])[..],
            [0.5, 0.0, 0.0, 0.0][..],
            epsilon = 1e-8
        );
    }
}
