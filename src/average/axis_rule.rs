//! A rule of quadrature along one whole axis, for a medium whose knots lie in planes.

use std::ops::Range;

use ndarray::{Axis, Zip};

use super::frame::Block;
use super::integrand::{Integrand, Measure};
use super::projection::{Kernel, MOMENTS, Moments, add_scaled, moments_of};
use super::quadrature::{Abscissa, GAUSS_2, GAUSS_3, GAUSS_6};
use super::separable::Reach;
use crate::grid::overlap;
use crate::problem::{Averaging, Point, Scalar};

/// The change in a coefficient from sample to sample that two points and that three integrate to a
/// few thousandths of a cell.
const SPREADS: [f64; 2] = [0.5, 5.0];

/// Points along one axis. Between knots, a function is taken for the polynomial through its points.
pub(super) struct Rule {
    pub places: Vec<f64>,
    /// By point, what a value of 1 there adds to the moments of cells, counted from the first.
    moments: Vec<Vec<(usize, Moments)>>,
}

impl Rule {
    pub fn new(medium: &Integrand, axis: usize) -> Self {
        let mut rule = Self {
            places: Vec::new(),
            moments: Vec::new(),
        };
        let cells = medium.cells()[axis].clone();
        if !medium.varies_along(axis) {
            rule.push(
                [cells.start, cells.end].map(|it| it as f64),
                &[(0.5, 1.0)],
                &cells,
            );
            return rule;
        }
        let all = medium.frame.all_cells()[axis].clone();
        let [start, end] = [all.start, all.end].map(|it| it as f64);
        let inner = medium.frame.patch.without_layer()[axis].clone();
        let [from, to] = [inner.start, inner.end - 1].map(|it| it as f64);
        let knots = medium.knots(&medium.frame.whole().along(axis, from, to), axis);
        let points = points_a_piece(medium, axis);
        // From one gentle sample to the next, six points follow the coefficients to 4e-7.
        let may_span = points.len() == GAUSS_2.len() && medium.averaging == Averaging::ByPieces;
        for ends in [[start, from], [to, end]] {
            if ends[0] < ends[1] {
                rule.push(ends, &[(0.5, 1.0)], &cells);
            }
        }
        for ends in knots.windows(2) {
            let parts = match points.len() {
                1 => 1.0,
                _ => (ends[1] - ends[0] - 1e-6).ceil().max(1.0),
            };
            if may_span && parts as usize * points.len() > GAUSS_6.len() {
                rule.push([ends[0], ends[1]], &GAUSS_6, &cells);
                continue;
            }
            let at = |part: u32| ends[0] + f64::from(part) / parts * (ends[1] - ends[0]);
            (0..parts as u32).for_each(|part| rule.push([at(part), at(part + 1)], points, &cells));
        }
        rule
    }

    fn push(&mut self, [from, to]: [f64; 2], points: &[(f64, f64)], cells: &Range<usize>) {
        let reached = overlap(&(from as usize..to.ceil() as usize), cells);
        for &(own, _) in points.iter().filter(|_| !reached.is_empty()) {
            let lagrange = |x: f64| -> f64 {
                let others = points.iter().filter(|other| other.0 != own);
                let t = (x - from) / (to - from);
                others.map(|it| (t - it.0) / (own - it.0)).product()
            };
            let of_cell = |cell: usize| {
                let (low, high) = (from.max(cell as f64), to.min(cell as f64 + 1.0));
                let mut moments = [0.0; MOMENTS];
                for (place, share) in GAUSS_6 {
                    let abscissa = Abscissa {
                        at: low + place * (high - low),
                        weight: share * (high - low),
                        is_flat: false,
                    };
                    let added = moments_of(abscissa, cell as f64);
                    add_scaled(&mut moments, lagrange(abscissa.at), &added);
                }
                (cell - cells.start, moments)
            };

            self.places.push(from + own * (to - from));
            self.moments.push(reached.clone().map(of_cell).collect());
        }
    }

    /// By point, the arguments of [`Scalar::at`] along its axis.
    pub fn arguments(
        &self,
        medium: &Integrand,
        axis: usize,
    ) -> impl Iterator<Item = (Point, Point)> {
        let corner = Block::point(medium.frame.whole().low);
        (self.places.iter()).map(move |&at| medium.frame.place(corner.along(axis, at, at).low))
    }

    /// By point, its weights on the nodes.
    pub fn under(&self, kernel: &Kernel) -> Vec<Reach> {
        let of_point = |cells: &Vec<(usize, Moments)>| {
            let nodes = || {
                cells
                    .iter()
                    .flat_map(|it| &kernel.cells[it.0])
                    .map(|it| it.0)
            };
            let first = nodes().min().unwrap_or(0);
            let mut weights = vec![0.0; nodes().max().map_or(0, |last| last + 1 - first)];
            for (cell, moments) in cells {
                for (node, factors) in &kernel.cells[*cell] {
                    weights[node - first] +=
                        (0..MOMENTS).map(|n| factors[n] * moments[n]).sum::<f64>();
                }
            }
            Reach { first, weights }
        };
        self.moments.iter().map(of_point).collect()
    }
}

fn points_a_piece(medium: &Integrand, axis: usize) -> &'static [(f64, f64)] {
    let slopes = |term: &(&Scalar, Measure)| matches!(term.0, Scalar::Samples(it) if it.sampling.steps(medium.reading) >> axis & 1 == 0);
    let steepest = |&(scalar, measure): &(&Scalar, Measure)| match scalar {
        Scalar::Samples(samples) if samples.shape()[axis] > 1 => {
            let [low, high] =
                [(..-1).into(), (1..).into()].map(|part| samples.slice_axis(Axis(axis), part));
            (Zip::from(low).and(high)).fold(0.0, |most, &a, &b| measure.between(a, b).max(most))
        }
        _ => 0.0,
    };
    if !medium.terms.iter().any(slopes) {
        return &[(0.5, 1.0)];
    }
    match medium.guides.iter().map(steepest).sum::<f64>() {
        spread if spread < SPREADS[0] => &GAUSS_2,
        spread if spread < SPREADS[1] => &GAUSS_3,
        _ => &GAUSS_6,
    }
}
