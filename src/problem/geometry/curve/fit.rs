//! A smooth closed curve that passes within the rounding of its points.
//!
//! It is a least-squares periodic cubic B-spline. Its knots lie at some of the points, and a span
//! that misses its points is halved, so gentle stretches stay smooth beside sharp features.

use num_complex::Complex64;

pub(super) const FEWEST_KNOTS: usize = 8;
/// Over the step that the points were rounded to: the largest miss and the root mean square that a
/// span may leave. Rounding alone leaves up to 0.5 and 0.29.
const WORST_MISS: f64 = 0.75;
const USUAL_MISS: f64 = 0.38;
/// The normal equations of B-splines are well conditioned, so Gauss–Seidel solves them.
const SWEEPS: usize = 200;
/// The spline through this many points a span is the fitted one, to well within its misses.
const POINTS_A_SPAN: usize = 6;

struct Fit {
    /// The parameter at each knot, with three more from the turn before and four from the next.
    knots: Vec<f64>,
    /// Span k blends these from k to k + 3, around the curve.
    controls: Vec<Complex64>,
}

/// Points of the fitted curve, or None if it needs more than `most_knots`.
pub(super) fn fit(points: &[[f64; 2]], step: f64, most_knots: usize) -> Option<Vec<[f64; 2]>> {
    if points.len() < FEWEST_KNOTS {
        return None;
    }
    // Map coordinates may be millions of times the curve's size.
    let origin = Complex64::new(points[0][0], points[0][1]);
    let closed = points.iter().chain(&points[..1]);
    let offsets: Vec<_> = closed
        .map(|&[x, y]| Complex64::new(x, y) - origin)
        .collect();
    let mut lengths = vec![0.0];
    for (k, pair) in offsets.windows(2).enumerate() {
        lengths.push(lengths[k] + (pair[1] - pair[0]).norm());
    }
    // The points that are knots, with the first again at the end.
    let mut ends: Vec<_> = (0..=FEWEST_KNOTS)
        .map(|k| k * points.len() / FEWEST_KNOTS)
        .collect();
    while ends.len() <= most_knots + 1 {
        let fit = Fit::new(&offsets, &lengths, &ends);
        let mut finer = vec![0];
        for (span, pair) in ends.windows(2).enumerate() {
            let count = pair[1] - pair[0];
            let misses = (pair[0]..=pair[1]).map(|k| fit.miss(span, lengths[k], offsets[k]) / step);
            let squares: f64 = misses.clone().map(|miss| miss * miss).sum();
            let is_close = misses.fold(0.0, f64::max) <= WORST_MISS
                && squares <= USUAL_MISS.powi(2) * (count + 1) as f64;
            if !is_close && count > 1 {
                finer.push(pair[0] + count / 2);
            }
            finer.push(pair[1]);
        }
        if finer.len() == ends.len() {
            return Some(
                fit.points()
                    .map(|point| point + origin)
                    .map(|point| [point.re, point.im])
                    .collect(),
            );
        }
        ends = finer;
    }
    None
}

impl Fit {
    fn new(points: &[Complex64], lengths: &[f64], ends: &[usize]) -> Self {
        let count = ends.len() - 1;
        let whole = lengths[ends[count]];
        let knot = |k: usize| lengths[ends[k % count]] + whole * ((k / count) as f64 - 1.0);
        let mut fit = Self {
            knots: (count - 3..2 * count + 4).map(knot).collect(),
            controls: vec![Complex64::ZERO; count],
        };
        // Row k of the normal equations runs from column k − 3 to k + 3.
        let mut rows = vec![([0.0; 7], Complex64::ZERO); count];
        for (span, pair) in ends.windows(2).enumerate() {
            for k in pair[0]..pair[1] {
                let weights = fit.weights(span, lengths[k]);
                for (a, weight) in weights.iter().enumerate() {
                    let (row, right) = &mut rows[(span + a) % count];
                    *right += points[k] * weight;
                    for (entry, other) in row[3 - a..].iter_mut().zip(weights) {
                        *entry += weight * other;
                    }
                }
            }
        }
        for (k, (row, right)) in (0..SWEEPS).flat_map(|_| rows.iter().enumerate()) {
            let terms = (0..7).map(|j| fit.controls[(k + count + j - 3) % count] * row[j]);
            let residual = right - terms.sum::<Complex64>();
            fit.controls[k] += residual / row[3];
        }
        fit
    }

    /// The four B-splines of a span, by Cox and de Boor's recurrence.
    fn weights(&self, span: usize, t: f64) -> [f64; 4] {
        let mut weights = [1.0, 0.0, 0.0, 0.0];
        for degree in 1..4 {
            for j in (0..degree).rev() {
                let low = self.knots[span + 4 + j - degree];
                let high = self.knots[span + 4 + j];
                let share = weights[j] * (t - low) / (high - low);
                weights[j + 1] += share;
                weights[j] -= share;
            }
        }
        weights
    }

    fn at(&self, span: usize, t: f64) -> Complex64 {
        let weights = self.weights(span, t).into_iter().enumerate();
        weights
            .map(|(j, weight)| self.controls[(span + j) % self.controls.len()] * weight)
            .sum()
    }

    fn span_length(&self, span: usize) -> f64 {
        self.knots[span + 4] - self.knots[span + 3]
    }

    /// How far each coordinate of the point of parameter `t` must move to reach the curve's tangent.
    fn miss(&self, span: usize, t: f64, point: Complex64) -> f64 {
        let foot = self.at(span, t);
        let tangent = self.at(span, t + 1e-4 * self.span_length(span)) - foot;
        ((point - foot) * tangent.conj()).im.abs() / tangent.l1_norm()
    }

    fn points(&self) -> impl Iterator<Item = Complex64> {
        (0..self.controls.len() * POINTS_A_SPAN).map(|k| {
            let span = k / POINTS_A_SPAN;
            let fraction = (k % POINTS_A_SPAN) as f64 / POINTS_A_SPAN as f64;
            self.at(
                span,
                self.knots[span + 3] + fraction * self.span_length(span),
            )
        })
    }
}
