//! What a gradient can be taken by.

use ndarray::ArrayD;
use num_complex::Complex64;

use super::{Domain, Problem, Scalar, Source, SourceShape, SourceTerm};
use crate::error::{Result, refuse};

pub(crate) const AMPLITUDE: &str = "amplitude";

impl Problem {
    /// The keys of the speed, the density and the loss.
    pub(crate) fn medium_keys(&self) -> [&'static str; 3] {
        ["speed", "density", self.medium.losses[0].law.key()]
    }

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

    /// The length of [`Gradient::amplitude`](crate::Gradient::amplitude).
    pub fn amplitude_count(&self) -> usize {
        self.sources
            .iter()
            .map(|source| source.amplitudes().count())
            .sum()
    }

    /// Those amplitudes; None where a source has its default. A spectrum counts as 1.
    pub fn amplitudes(&self) -> Vec<Option<Complex64>> {
        let groups = self.sources.iter().flat_map(Source::amplitudes);
        groups.map(|terms| terms[0].amplitude.stated).collect()
    }

    pub(crate) fn set_amplitudes(&mut self, amplitudes: &[Option<Complex64>]) -> Result<()> {
        if amplitudes.len() != self.amplitude_count()
            || !amplitudes.iter().flatten().all(|it| it.is_finite())
        {
            refuse!(
                "amplitude: expected {} finite numbers, one for each source or element",
                self.amplitude_count()
            );
        }
        let groups = self
            .sources
            .iter_mut()
            .flat_map(|source| source.terms.chunk_by_mut(|term, _| term.shares_amplitude()));
        for (terms, &stated) in groups.zip(amplitudes) {
            terms
                .iter_mut()
                .for_each(|term| term.amplitude.stated = stated);
        }
        Ok(())
    }

    /// The samples of a key of `[medium]`; a number has no axes. None for a formula or another key.
    pub fn medium_values(&self, key: &str) -> Option<ArrayD<f64>> {
        match self.stated(key)? {
            Scalar::Samples(samples) => Some(ArrayD::clone(samples)),
            &Scalar::Constant(value) => Some(ArrayD::from_elem(&[][..], value)),
            _ => None,
        }
    }

    /// The keys that gradients are taken by unless others are named: those of `[medium]` that are
    /// given as samples, or else the speed if it is a number.
    pub fn gradient_keys(&self) -> Vec<&'static str> {
        let is_sampled = |key: &&str| matches!(self.stated(key), Some(Scalar::Samples(_)));
        let keys: Vec<_> = self.medium_keys().into_iter().filter(is_sampled).collect();
        match self.stated("speed") {
            Some(Scalar::Constant(_)) if keys.is_empty() => vec!["speed"],
            _ => keys,
        }
    }

    /// Refuses, with the cause, if there is no gradient by these keys.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) for an unknown key, or a domain or medium that has none.
    pub fn check_gradient(&self, keys: &[&str]) -> Result<()> {
        check_setting(self)?;
        for &key in keys.iter().filter(|&&key| key != AMPLITUDE) {
            match self.stated(key) {
                Some(Scalar::Constant(_) | Scalar::Samples(_)) => {}
                Some(_) => refuse!(
                    "medium.{key} is a formula, and gradients are by samples or a number; give it as an array"
                ),
                None => {
                    let mut known = self.medium_keys().to_vec();
                    known.retain(|key| self.stated(key).is_some());
                    refuse!(
                        "there is no gradient by `{key}`: this problem has {} and {AMPLITUDE}",
                        known.join(", ")
                    )
                }
            }
        }
        if self.outside_receivers().next().is_some() {
            refuse!("receivers.outside: gradients need all receivers within the box");
        }
        if keys.iter().any(|&key| key != AMPLITUDE) && self.medium.losses.len() > 1 {
            refuse!(
                "material: gradients by the medium do not cover materials; give the whole medium as arrays"
            );
        }
        Ok(())
    }
}

impl Source {
    /// The terms that share an amplitude: the parts of a field, or else each on its own.
    pub fn amplitudes(&self) -> impl Iterator<Item = &[SourceTerm]> {
        (self.terms).chunk_by(|term, _| term.shares_amplitude())
    }
}

impl SourceTerm {
    fn shares_amplitude(&self) -> bool {
        matches!(self.shape, SourceShape::Field(_))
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
    if !problem.boundary.impedances.is_empty() && !problem.is_fitted() {
        refuse!(
            "boundary: gradients with an impedance or an absorption need fitted stencils, so set format = 2 and leave out grid.order and solver.stepping"
        );
    }
    if problem.receivers.is_empty() {
        refuse!("receivers: a gradient is of a function of the receivers, and there are none");
    }
    Ok(())
}
