//! Integrals of a medium that is made of samples alone. Its knots lie in planes, so one rule along
//! each axis serves all cells, and the axes are filtered one at a time.

use std::ops::Range;

use ndarray::{Array3, Axis, Zip};
use rayon::prelude::*;

use super::frame::Block;
use super::integrand::{Integrand, Measure, Values};
use super::projection::{Kernel, MOMENTS, Moments, Output, add_scaled, moments_of};
use super::quadrature::{Abscissa, GAUSS_2, GAUSS_3, GAUSS_6};
use crate::grid::overlap;
use crate::problem::{Samples, Scalar};

/// The change in a coefficient from sample to sample that two points and that three integrate to a
/// few thousandths of a cell.
const SPREADS: [f64; 2] = [0.5, 5.0];

/// Points along one axis. Between knots, a function is taken for the polynomial through its points.
pub(super) struct Rule {
    pub places: Vec<f64>,
    /// By point, what a value of 1 there adds to the moments of cells, counted from the first.
    moments: Vec<Vec<(usize, Moments)>>,
}

/// A point's weights on a run of nodes.
pub(super) struct Reach {
    pub first: usize,
    pub weights: Vec<f64>,
}

impl Reach {
    pub fn nodes(&self) -> impl Iterator<Item = (usize, f64)> {
        (self.first..).zip(self.weights.iter().copied())
    }
}

impl Rule {
    fn new(medium: &Integrand, axis: usize) -> Self {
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

    /// By point.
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

/// Where the points lie among one term's samples.
pub(super) struct Among<'a> {
    pub samples: &'a Samples,
    /// By axis and point: the offsets of the samples on either side, and the later one's weight.
    pairs: [Vec<([usize; 2], f64)>; 3],
}

impl<'a> Among<'a> {
    fn new(medium: &Integrand, samples: &'a Samples, rules: &[Rule; 3], axes: [usize; 3]) -> Self {
        let shape = samples.sampling.shape;
        let strides = [shape[1] * shape[2], shape[2], 1];
        let along = |(rule, axis): (&Rule, usize)| {
            let pair = |&at: &f64| {
                let line = Block::point(medium.frame.whole().low).along(axis, at, at);
                let (point, unit) = medium.frame.place(line.low);
                let index = samples.sampling.read_at(point, unit, medium.reading, 0.0)[axis];
                let ends = [index.floor(), index.ceil()].map(|it| it as usize * strides[axis]);
                (ends, index.fract())
            };
            rule.places.iter().map(pair).collect()
        };
        Self {
            samples,
            pairs: [0, 1, 2].map(|n| along((&rules[n], axes[n]))),
        }
    }

    /// The stretch of a row of samples that the points use.
    pub fn used(&self) -> Range<usize> {
        let ends = || self.pairs[2].iter().flat_map(|it| it.0);
        ends().min().unwrap_or(0)..ends().max().map_or(0, |last| last + 1)
    }

    /// The rows of samples that make up a row of points, as (first sample, weight).
    pub fn rows(&self, slab: usize, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let sides = |([low, high], t): ([usize; 2], f64)| [(low, 1.0 - t), (high, t)];
        let rows = sides(self.pairs[1][row]);
        (sides(self.pairs[0][slab]).into_iter())
            .flat_map(move |(slab, x)| rows.map(|(row, y)| (slab + row, x * y)))
            .filter(|it| it.1 != 0.0)
    }

    pub fn along(&self) -> &[([usize; 2], f64)] {
        &self.pairs[2]
    }
}

/// The points of a medium, by the axes of slabs, of rows and along a row. In 2D a slab is one row.
pub(super) struct Tensor<'a> {
    medium: &'a Integrand<'a>,
    pub axes: [usize; 3],
    pub rules: [Rule; 3],
    /// By term; None for a number.
    pub terms: Vec<Option<Among<'a>>>,
}

impl<'a> Tensor<'a> {
    /// None unless the medium is numbers and samples.
    pub fn of(medium: &'a Integrand<'a>) -> Option<Self> {
        let is_plain = |it: &(&Scalar, _)| matches!(it.0, Scalar::Constant(_) | Scalar::Samples(_));
        if !medium.terms.iter().all(is_plain) || medium.is_as_in_release_2() {
            return None;
        }
        let axes = medium.frame.sweeping_axes();
        let rules = axes.map(|axis| Rule::new(medium, axis));
        let among = |term: &(&'a Scalar, _)| match term.0 {
            Scalar::Samples(samples) => Some(Among::new(medium, samples, &rules, axes)),
            _ => None,
        };
        Some(Self {
            terms: medium.terms.iter().map(among).collect(),
            medium,
            axes,
            rules,
        })
    }

    pub fn row(&self, slab: usize, row: usize) -> Vec<Values> {
        let place = |point: usize| {
            let mut place = [0.0; 3];
            for (n, index) in [slab, row, point].into_iter().enumerate() {
                place[self.axes[n]] = self.rules[n].places[index];
            }
            place
        };
        let mut numbers = [0.0; 3];
        for (number, term) in numbers.iter_mut().zip(&self.medium.terms) {
            if let Scalar::Constant(value) = term.0 {
                *number = *value;
            }
        }
        let mut points = vec![numbers; self.rules[2].places.len()];
        for (term, among) in self.terms.iter().enumerate() {
            let Some(among) = among else { continue };
            let (all, used) = (among.samples.in_order(), among.used());
            let mut line = vec![0.0; used.end];
            for (first, weight) in among.rows(slab, row) {
                add_scaled(&mut line[used.start..], weight, &all[first + used.start..]);
            }
            for (values, &([low, high], t)) in points.iter_mut().zip(among.along()) {
                values[term] = line[low] + t * (line[high] - line[low]);
            }
        }
        for (point, values) in points.iter_mut().enumerate() {
            if self.medium.is_overdamped(*values) {
                *values = self.medium.values(place(point));
            }
        }
        points
    }

    /// As [`super::projection::project`] over all its cells.
    pub fn project(&self, outputs: &[Output]) -> Vec<Array3<f64>> {
        let reaches =
            Vec::from_iter(outputs.iter().map(|output| {
                [0, 1, 2].map(|n| self.rules[n].under(output.kernels[self.axes[n]]))
            }));
        let shape = |output: &Output| output.kernels.map(|kernel| kernel.nodes);
        let mut arrays = Vec::from_iter(outputs.iter().map(|it| Array3::zeros(shape(it))));
        let slabs = Vec::from_iter(0..self.rules[0].places.len());
        for batch in slabs.chunks(self.medium.frame.slabs_at_once()) {
            let of_slab = |&slab: &usize| self.slab(slab, outputs, &reaches);
            let planes = Vec::from_par_iter(batch.par_iter().map(of_slab));
            for (index, array) in arrays.iter_mut().enumerate() {
                let size = planes[0][index].len();
                let values = array.as_slice_mut().expect("it is in C order");
                let add = |(node, sums): (usize, &mut [f64])| {
                    for (&slab, planes) in batch.iter().zip(&planes) {
                        let Reach { first, weights } = &reaches[index][0][slab];
                        if let Some(&weight) = weights.get(node.wrapping_sub(*first)) {
                            add_scaled(sums, weight, &planes[index]);
                        }
                    }
                };
                values.par_chunks_mut(size).enumerate().for_each(add);
            }
        }
        arrays
    }

    /// For each output, a slab of points filtered along the other two axes.
    fn slab(&self, slab: usize, outputs: &[Output], reaches: &[[Vec<Reach>; 3]]) -> Vec<Vec<f64>> {
        let len = self.rules[2].places.len();
        let nodes = |output: &Output, n: usize| output.kernels[self.axes[n]].nodes;
        let mut halfway = Vec::from_iter(outputs.iter().map(|it| vec![0.0; nodes(it, 1) * len]));
        let mut line = Vec::new();
        for row in 0..self.rules[1].places.len() {
            let points = self.row(slab, row);
            for (index, (output, reaches)) in outputs.iter().zip(reaches).enumerate() {
                if index == 0 || !std::ptr::addr_eq(output.quantity, outputs[index - 1].quantity) {
                    line.clear();
                    for run in points.chunk_by(|a, b| a == b) {
                        line.resize(line.len() + run.len(), (output.quantity)(run[0]));
                    }
                }
                for (node, weight) in reaches[1][row].nodes() {
                    add_scaled(&mut halfway[index][node * len..], weight, &line);
                }
            }
        }
        let finish = |((output, halfway), reaches): ((&Output, Vec<f64>), &[Vec<Reach>; 3])| {
            let mut plane = vec![0.0; nodes(output, 1) * nodes(output, 2)];
            for (sums, line) in plane.chunks_mut(nodes(output, 2)).zip(halfway.chunks(len)) {
                for (reach, &value) in reaches[2].iter().zip(line) {
                    add_scaled(&mut sums[reach.first..], value, &reach.weights);
                }
            }
            plane
        };
        let each = outputs.iter().zip(halfway).zip(reaches);
        each.map(finish).collect()
    }
}
