//! What a gradient is taken by.

use std::collections::BTreeMap;

use ndarray::ArrayD;
use num_complex::Complex64;

use crate::average::adjoint::{Wanted, changes_a};
use crate::device::noise;
use crate::error::Result;
use crate::operator::Operator;
use crate::operator::adjoint::{Correlation, Shot};
use crate::problem::{AMPLITUDE, Problem, Source, SourceShape};
use crate::solver::context::Context;

/// The relative size of the noise that makes all samples differ.
const STIR: f64 = 1e-7;
/// The same for samples that are zero.
const TRIFLE: f64 = 1e-100;

fn stated_values(problem: &Problem, key: &str) -> ArrayD<f64> {
    problem.medium_values(key).expect("the request was checked")
}

pub(in crate::solver) struct Request {
    pub medium: Wanted,
    pub amplitude: bool,
}

impl Request {
    /// Every key that has samples.
    pub fn of_samples(problem: &Problem) -> Self {
        Self {
            medium: problem
                .medium_keys()
                .map(|key| problem.gradient_keys().contains(&key)),
            amplitude: false,
        }
    }

    pub fn new(problem: &Problem, keys: &[&str]) -> Result<Self> {
        problem.check_gradient(keys)?;
        Ok(Self {
            medium: problem.medium_keys().map(|key| keys.contains(&key)),
            amplitude: keys.contains(&AMPLITUDE),
        })
    }

    pub fn has_medium(&self) -> bool {
        self.medium.contains(&true)
    }

    /// Zeros, by source and amplitude.
    pub fn amplitude_sums(&self, problem: &Problem) -> Vec<Vec<Complex64>> {
        let of_source = |source: &Source| vec![Complex64::ZERO; source.amplitudes().count()];
        problem.sources.iter().map(of_source).collect()
    }

    /// Adds what it asks for of one source.
    pub fn add(
        &self,
        correlation: &mut Correlation,
        shot: &Shot,
        by_amplitude: &mut [Complex64],
    ) -> Result<()> {
        if self.amplitude {
            by_amplitude
                .iter_mut()
                .zip(correlation.by_amplitudes(shot)?)
                .for_each(|(sum, own)| *sum += own);
        }
        match self.has_medium() {
            true => correlation.add(shot),
            false => Ok(()),
        }
    }

    /// Warns of what the gradient leaves out.
    pub fn caution(&self, context: &Context, operator: &Operator) {
        let problem = &context.problem;
        let mut terms = problem.sources.iter().flat_map(|source| &source.terms);
        if operator.has_barriers()
            && changes_a(problem, self.medium)
            && terms.any(|term| {
                matches!(
                    term.shape,
                    SourceShape::Gaussian { .. } | SourceShape::Field(_)
                )
            })
        {
            context.options.warn("where a Gaussian or a field source lies on a strong contrast, the gradient leaves out how the contrast shares it among the nodes");
        }
    }

    /// The problem with a little noise on the samples that are asked for, so that the averaging
    /// takes the course that it would after any change in them.
    pub fn stirred(&self, problem: &Problem) -> Result<Problem> {
        let mut stirred = problem.clone();
        for (key, _) in problem
            .medium_keys()
            .into_iter()
            .zip(self.medium)
            .filter(|it| it.1)
        {
            let mut values = stated_values(problem, key);
            let stir = if values.len() > 1 { STIR } else { 0.0 };
            for (n, value) in values.iter_mut().enumerate() {
                *value = (*value + TRIFLE) * (1.0 + stir * noise(1, n));
            }
            stirred = stirred.with_values(key, values)?;
        }
        Ok(stirred)
    }

    /// Derivatives by the samples of the medium at `omega`, as those by the values that were stated.
    pub fn as_stated(
        &self,
        problem: &Problem,
        by_samples: [Vec<f64>; 3],
        omega: f64,
    ) -> BTreeMap<String, ArrayD<f64>> {
        let mut gradients = BTreeMap::new();
        for (term, sums) in by_samples
            .into_iter()
            .enumerate()
            .filter(|it| self.medium[it.0])
        {
            let key = problem.medium_keys()[term];
            let mut values = stated_values(problem, key);
            let law = |value: f64| problem.medium.losses[0].law.apply(value, omega);
            let slope = |value: f64| {
                let step = 1e-5 * value + TRIFLE;
                (law(value + step) - law(value - step)) / (2.0 * step)
            };
            for (value, sum) in values.iter_mut().zip(sums) {
                *value = if term == 2 { sum * slope(*value) } else { sum };
            }
            gradients.insert(key.into(), values);
        }
        gradients
    }
}
