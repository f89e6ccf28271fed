//! What a gradient is taken by, and whether it can be.

use std::collections::BTreeMap;

use ndarray::{ArrayD, IxDyn};

use crate::average::adjoint::{Wanted, changes_a};
use crate::device::noise;
use crate::error::{Result, refuse};
use crate::operator::Operator;
use crate::operator::adjoint::amplitude_count;
use crate::problem::{Domain, Problem, Scalar, SourceShape};
use crate::solver::context::Context;

const AMPLITUDE: &str = "amplitude";
/// The relative size of the noise that makes all samples differ.
const STIR: f64 = 1e-7;
/// The same for samples that are zero.
const TRIFLE: f64 = 1e-100;

/// The keys of the speed, the density and the loss.
fn medium_keys(problem: &Problem) -> [&'static str; 3] {
    ["speed", "density", problem.medium.losses[0].law.key()]
}

fn stated_values(problem: &Problem, key: &str) -> ArrayD<f64> {
    match problem.stated(key) {
        Some(Scalar::Samples(samples)) => ArrayD::clone(samples),
        Some(&Scalar::Constant(value)) => ArrayD::from_elem(IxDyn(&[]), value),
        _ => unreachable!("the request was checked"),
    }
}

impl Problem {
    /// In a box, the coordinates along each axis of the samples of a key of `[medium]`. It has no
    /// axes unless it is given as samples.
    pub fn sample_positions(&self, key: &str) -> Vec<Vec<f64>> {
        let (Some(Scalar::Samples(samples)), Domain::Box { min, max }) =
            (self.stated(key), &self.domain)
        else {
            return Vec::new();
        };
        (0..self.dim)
            .map(|k| samples.positions(k, [min[k], max[k]]))
            .collect()
    }

    /// The length of [`Gradient::amplitude`](super::Gradient::amplitude).
    pub fn amplitude_count(&self) -> usize {
        self.sources.iter().map(amplitude_count).sum()
    }

    /// The keys that gradients are taken by unless others are named: those of `[medium]` that are
    /// given as samples, or else the speed if it is a number.
    pub fn gradient_keys(&self) -> Vec<&'static str> {
        let is_sampled = |key: &&str| matches!(self.stated(key), Some(Scalar::Samples(_)));
        let keys: Vec<_> = medium_keys(self).into_iter().filter(is_sampled).collect();
        match self.stated("speed") {
            Some(Scalar::Constant(_)) if keys.is_empty() => vec!["speed"],
            _ => keys,
        }
    }

    /// Refuses, with the cause, if there is no gradient by these keys.
    pub fn check_gradient(&self, keys: &[&str]) -> Result<()> {
        Request::new(self, keys).map(drop)
    }
}

pub(super) struct Request {
    pub medium: Wanted,
    pub amplitude: bool,
}

impl Request {
    /// Every key that has samples.
    pub fn of_samples(problem: &Problem) -> Self {
        Self {
            medium: medium_keys(problem).map(|key| problem.gradient_keys().contains(&key)),
            amplitude: false,
        }
    }

    pub fn new(problem: &Problem, keys: &[&str]) -> Result<Self> {
        check_setting(problem)?;
        for &key in keys.iter().filter(|&&key| key != AMPLITUDE) {
            match problem.stated(key) {
                Some(Scalar::Constant(_) | Scalar::Samples(_)) => {}
                Some(_) => refuse!(
                    "medium.{key} is a formula, and gradients are by samples or a number; give it as an array"
                ),
                None => {
                    let mut known = medium_keys(problem).to_vec();
                    known.retain(|key| problem.stated(key).is_some());
                    refuse!(
                        "there is no gradient by `{key}`: this problem has {} and {AMPLITUDE}",
                        known.join(", ")
                    )
                }
            }
        }
        let request = Self {
            medium: medium_keys(problem).map(|key| keys.contains(&key)),
            amplitude: keys.contains(&AMPLITUDE),
        };
        if request.has_medium() && problem.medium.losses.len() > 1 {
            refuse!(
                "material: gradients by the medium do not cover materials; give the whole medium as arrays"
            );
        }
        Ok(request)
    }

    pub fn has_medium(&self) -> bool {
        self.medium.contains(&true)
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
        for (key, _) in medium_keys(problem)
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
            let key = medium_keys(problem)[term];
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

fn check_setting(problem: &Problem) -> Result<()> {
    let grid = match problem.domain {
        Domain::Box { .. } if problem.holes.is_empty() => None,
        Domain::Box { .. } => Some("a box with holes"),
        Domain::Mapped(_) => Some("a mapped grid"),
        Domain::Nodes { .. } => Some("a grid of given nodes"),
        Domain::Outline(_) => Some("a disk or an outline"),
        Domain::Overset(_) => Some("an overset grid"),
    };
    if let Some(grid) = grid {
        refuse!("domain: gradients need a plain box, and this is {grid}");
    }
    if !problem.boundary.impedances.is_empty() {
        refuse!("boundary: gradients do not cover walls with an impedance or an absorption");
    }
    if problem.receivers.is_empty() {
        refuse!("receivers: a gradient is of a function of the receivers, and there are none");
    }
    Ok(())
}
