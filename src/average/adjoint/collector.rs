//! Gathers derivatives by the coefficients at places into derivatives by the samples.

use std::ops::Range;

use rayon::prelude::*;

use super::Wanted;
use crate::average::integrand::{Integrand, Values};
use crate::average::projection::add_scaled;
use crate::grid::Place;
use crate::problem::{Point, Problem, Reading, Scalar};

/// The relative step of central differences in the map from the medium to the coefficients.
const STEP: f64 = 1e-5;

/// Derivatives by the coefficients at one place.
#[derive(Clone, Copy, Default)]
pub(super) struct Local {
    pub mass: f64,
    pub loss: f64,
    pub resistance: f64,
    pub conductance: f64,
    pub speed: f64,
}

impl Local {
    pub fn of_resistance(resistance: f64) -> Self {
        Self {
            resistance,
            ..Self::default()
        }
    }
}

/// Sums over a stretch of the samples, which grows to hold what is added.
#[derive(Default)]
struct Window {
    first: usize,
    sums: Vec<f64>,
}

impl Window {
    fn add(&mut self, sample: usize, value: f64) {
        if !(self.first..self.first + self.sums.len()).contains(&sample) {
            self.cover(sample);
        }
        self.sums[sample - self.first] += value;
    }

    fn add_run(&mut self, first: usize, factor: f64, values: &[f64]) {
        if let Some(last) = values.len().checked_sub(1) {
            self.cover(first);
            self.cover(first + last);
            add_scaled(&mut self.sums[first - self.first..], factor, values);
        }
    }

    fn cover(&mut self, sample: usize) {
        if self.sums.is_empty() {
            self.first = sample;
        }
        if sample < self.first {
            // Doubling keeps the moves few.
            let more = (self.first - sample).max(self.sums.len()).min(self.first);
            self.sums.splice(..0, std::iter::repeat_n(0.0, more));
            self.first -= more;
        }
        let len = self.sums.len().max(sample + 1 - self.first);
        self.sums.resize(len, 0.0);
    }
}

pub(super) struct Collector<'a> {
    problem: &'a Problem,
    wanted: Wanted,
    windows: [Window; 3],
}

impl<'a> Collector<'a> {
    pub fn new(problem: &'a Problem, wanted: Wanted) -> Self {
        Self {
            problem,
            wanted,
            windows: Default::default(),
        }
    }

    fn scalar(&self, term: usize) -> &'a Scalar {
        self.problem.medium.scalars()[term]
    }

    /// Collects from slabs in parallel. They are added in order, so threads do not change the sums.
    pub fn over_slabs(&mut self, slabs: Range<usize>, collect: impl Fn(usize, &mut Self) + Sync) {
        let slabs = Vec::from_iter(slabs);
        for batch in slabs.chunks(8 * rayon::current_num_threads()) {
            let of_slab = |&slab: &usize| {
                let mut own = Self::new(self.problem, self.wanted);
                collect(slab, &mut own);
                own.windows
            };
            for windows in batch.par_iter().map(of_slab).collect::<Vec<_>>() {
                for (all, own) in self.windows.iter_mut().zip(windows) {
                    all.add_run(own.first, 1.0, &own.sums);
                }
            }
        }
    }

    /// At a place where `medium` has these `values`.
    pub fn add(&mut self, medium: &Integrand, at: Place, values: Values, by: Local) {
        let (point, unit) = medium.frame.place(at);
        self.spread(point, unit, medium.reading, self.by_values(values, by));
    }

    /// Adds `factor` times `by` to a term's samples from `first` on.
    pub fn add_samples(&mut self, term: usize, first: usize, factor: f64, by: &[f64]) {
        if factor != 0.0 {
            self.windows[term].add_run(first, factor, by);
        }
    }

    /// From derivatives by the coefficients to those by the medium's `values`.
    #[inline]
    pub fn by_values(&self, values: Values, by: Local) -> Values {
        let function = |values: Values| {
            let own = self.problem.medium.coefficients(values);
            own.m * (by.mass + by.loss * own.damping)
                + by.resistance / own.a
                + by.conductance * own.a
                + by.speed * values[0]
        };
        let (sizes, mut by_value) = (self.problem.medium.natural_sizes(values), [0.0; 3]);
        for term in (0..3).filter(|&term| self.wanted[term]) {
            let step = STEP * sizes[term];
            let [mut low, mut high] = [values; 2];
            (low[term], high[term]) = (values[term] - step, values[term] + step);
            by_value[term] = (function(high) - function(low)) / (2.0 * step);
        }
        by_value
    }

    /// Derivatives by the values of [`Scalar::at`].
    pub fn add_at_point(&mut self, point: Point, unit: Point, by_value: Values) {
        self.spread(point, unit, Reading::AtNodes, by_value);
    }

    fn spread(&mut self, point: Point, unit: Point, reading: Reading, by_value: Values) {
        for (term, value) in by_value.into_iter().enumerate() {
            if value == 0.0 {
                continue;
            }
            let (scalar, window) = (self.scalar(term), &mut self.windows[term]);
            match scalar {
                Scalar::Samples(samples) => samples.weights(point, unit, reading, |n, weight| {
                    window.add(n, weight * value)
                }),
                _ => window.add(0, value),
            }
        }
    }

    pub fn finish(mut self) -> [Vec<f64>; 3] {
        [0, 1, 2].map(|term| {
            let count = match self.scalar(term) {
                _ if !self.wanted[term] => return Vec::new(),
                Scalar::Samples(samples) => samples.len(),
                _ => 1,
            };
            let window = &mut self.windows[term];
            [0, count - 1].into_iter().for_each(|end| window.cover(end));
            std::mem::take(&mut window.sums)
        })
    }
}
