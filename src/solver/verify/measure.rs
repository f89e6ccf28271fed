//! Measures the error at the selected frequency, with answers that are wanted anyway where it can.

use std::collections::HashMap;
use std::f64::consts::PI;

use num_complex::Complex64;

use super::second::{Pilots, SecondGrids};
use crate::design::Errors;
use crate::device::noise;
use crate::error::Result;
use crate::problem::{Problem, Source, SourceTerm};
use crate::solver::context::{Context, Stage};
use crate::solver::results::Answer;
use crate::solver::solving::OnGrid;
use crate::solver::sweep::Sweep;

/// Up to this many sources are each measured. More are measured as one sum.
pub(in crate::solver) const MOST_ALONE: usize = 3;
/// Grids may agree at a jump by chance, so this much of the error expected there always counts.
const LEAST_SHARE: f64 = 0.4;

/// A grid with all that solves on it.
pub(in crate::solver) struct Station<'a> {
    pub context: &'a Context,
    pub main: &'a mut OnGrid,
    pub sweep: &'a mut Sweep,
}

/// What is known of one frequency.
#[derive(Clone, Copy, Default)]
struct Measured {
    error: Option<f64>,
    /// Which pilots have had their turn: each source, or else their sum.
    is_tried: [bool; MOST_ALONE],
    is_adjoint_tried: bool,
}

/// All that is known of one grid's error.
#[derive(Default)]
pub(in crate::solver) struct Measurements {
    by_frequency: HashMap<u64, Measured>,
    second_grids: SecondGrids,
    sum: Option<Source>,
    /// The frequency, the source and the answer, of solves that were made only to measure.
    spare: Vec<(f64, usize, Answer)>,
}

/// The sources, each at about the same strength, and with a random phase or sign.
fn random_sum(context: &Context, main: &OnGrid, is_complex: bool) -> Result<Source> {
    let (problem, operator, mut terms) =
        (&context.problem, &main.discretisation.operator, Vec::new());

    for (index, source) in problem.sources.iter().enumerate() {
        let (real, imag) = main
            .discretisation
            .forcing(problem, source, main.frequency.omega())?;
        let size: f64 = imag
            .iter()
            .chain([&real])
            .map(|part| operator.inner(part, part))
            .sum();
        let phase = match is_complex {
            true => Complex64::cis(PI * noise(11, index)),
            false => noise(11, index).signum().into(),
        };
        if size.is_normal() {
            terms.extend(
                source
                    .terms
                    .iter()
                    .map(|term| term.times(phase / size.sqrt())),
            );
        }
    }
    let origin = "the sum of the sources".into();
    Ok(Source { origin, terms })
}

impl Measurements {
    pub fn error(&self, omega: f64) -> Option<f64> {
        self.by_frequency.get(&omega.to_bits())?.error
    }

    /// The frequency with the largest error, and that error.
    pub fn worst(&self) -> Option<(f64, f64)> {
        let all = self.by_frequency.iter();
        let errors = all.filter_map(|(&bits, it)| Some((f64::from_bits(bits), it.error?)));
        errors.max_by(|a, b| a.1.total_cmp(&b.1).then(a.0.total_cmp(&b.0)))
    }

    /// Takes in what another solver measured on this grid.
    pub fn learn(&mut self, omega: f64, error: f64) {
        self.note(omega, error);
        self.at(omega).is_tried = [true; MOST_ALONE];
    }

    pub fn note(&mut self, omega: f64, error: f64) {
        let known = &mut self.at(omega).error;
        *known = Some(known.unwrap_or(0.0).max(error));
    }

    /// Whether the problem's sources are each measured, not their sum.
    pub fn takes_each(&self, problem: &Problem) -> bool {
        problem.sources.len() <= MOST_ALONE
    }

    /// What stands for all sources in a pulse, which a constant phase would make long.
    pub fn pilots(&self, context: &Context, main: &OnGrid) -> Result<Vec<Source>> {
        Ok(match self.takes_each(&context.problem) {
            true => context.problem.sources.clone(),
            false => vec![random_sum(context, main, false)?],
        })
    }

    pub fn has_tried(&self, omega: f64, sources: &[usize]) -> bool {
        let measured = self.by_frequency.get(&omega.to_bits());
        measured.is_some_and(|it| sources.iter().all(|&source| it.is_tried[source]))
    }

    /// None stands for all sources.
    pub fn mark_tried(&mut self, omega: f64, sources: Option<&[usize]>) {
        for (source, is_tried) in self.at(omega).is_tried.iter_mut().enumerate() {
            *is_tried |= sources.is_none_or(|it| it.contains(&source));
        }
    }

    /// Notes what a second grid showed, with the error that both grids have alike.
    pub fn note_measured(
        &mut self,
        problem: &Problem,
        omega: f64,
        measured: f64,
        expected: Errors,
        shared: f64,
    ) {
        let least = LEAST_SHARE * expected.roughness.min(problem.grid.accuracy);
        // A second grid shows nothing of a gradient's echoes.
        self.note(
            omega,
            measured.max(least).hypot(shared).hypot(expected.gradient),
        );
    }

    fn at(&mut self, omega: f64) -> &mut Measured {
        self.by_frequency.entry(omega.to_bits()).or_default()
    }

    /// For when the sources have changed.
    pub fn forget_answers(&mut self) {
        (self.spare, self.sum) = Default::default();
    }

    pub fn take_spare(&mut self, omega: f64, source: usize) -> Option<Answer> {
        let place = self
            .spare
            .iter()
            .position(|it| (it.0, it.1) == (omega, source))?;
        Some(self.spare.swap_remove(place).2)
    }

    /// Whether a solve that was kept from measuring did not converge.
    pub fn has_failed(&self) -> bool {
        self.spare.iter().any(|it| !it.2.report.converged)
    }

    /// Solves for whatever has not been measured. With `keeps`, sources' answers stay for later.
    pub fn measure_all(&mut self, at: &mut Station, keeps: bool) -> Result<()> {
        let (context, omega) = (at.context, at.main.frequency.omega());
        let count = context.problem.sources.len();
        if count > MOST_ALONE {
            return self.measure_sum(at);
        }
        let is_tried = self.at(omega).is_tried;
        let indices = Vec::from_iter((0..count).filter(|&index| !is_tried[index]));
        let mut answers = Vec::new();
        for batch in indices.chunks(at.main.frequency.settings.batch) {
            let sources =
                Vec::from_iter(batch.iter().map(|&index| &context.problem.sources[index]));
            answers.extend(at.sweep.solve_sources(context, at.main, &sources)?);
        }
        self.measure_solved(at, &indices, &answers)?;
        if keeps {
            let answers = indices.into_iter().zip(answers);
            self.spare
                .extend(answers.map(|(index, answer)| (omega, index, answer)));
        }
        Ok(())
    }

    /// Measures with the answers for these sources, or with the sum where there are many.
    pub fn measure_solved(
        &mut self,
        at: &mut Station,
        indices: &[usize],
        answers: &[Answer],
    ) -> Result<()> {
        let all = &at.context.problem.sources;
        if all.len() > MOST_ALONE {
            return self.measure_sum(at);
        }
        let omega = at.main.frequency.omega();
        let is_tried = self.at(omega).is_tried;
        let new = indices.iter().zip(answers).filter(|it| !is_tried[*it.0]);
        let (sources, answers): (Vec<_>, Vec<_>) =
            new.map(|(&index, answer)| (&all[index], answer)).unzip();
        let pilots = Pilots {
            sources: &sources,
            answers: &answers,
            counts_receivers: true,
        };
        self.compare(at, &pilots)?;
        indices
            .iter()
            .for_each(|&index| self.at(omega).is_tried[index] = true);
        if self.at(omega).is_tried[..all.len()].iter().all(|&it| it) {
            self.free_second_grids(at.context);
        }
        Ok(())
    }

    fn measure_sum(&mut self, at: &mut Station) -> Result<()> {
        let (context, omega) = (at.context, at.main.frequency.omega());
        if self.at(omega).is_tried[0] {
            return Ok(());
        }
        let sum = match &self.sum {
            Some(sum) => sum.clone(),
            None => context.timed(Stage::Setup, || {
                random_sum(context, at.main, context.problem.is_complex())
            })?,
        };
        let answer = at.sweep.solve_sources(context, at.main, &[&sum])?.remove(0);
        self.sum = Some(sum.clone());
        let pilots = Pilots {
            sources: &[&sum],
            answers: &[&answer],
            counts_receivers: true,
        };
        self.compare(at, &pilots)?;
        self.at(omega).is_tried[0] = true;
        self.free_second_grids(context);
        Ok(())
    }

    /// A gradient is the product of a source's field and an adjoint field, so the first adjoint field
    /// at each frequency is measured too. `weights` are those on the receivers.
    pub fn measure_adjoint(
        &mut self,
        at: &mut Station,
        weights: &[Complex64],
        answer: &Answer,
    ) -> Result<()> {
        let omega = at.main.frequency.omega();
        let loads = at
            .context
            .problem
            .receivers
            .iter()
            .zip(weights)
            .filter(|it| it.1.norm() > 0.0);
        let terms =
            Vec::from_iter(loads.map(|(&point, weight)| SourceTerm::point(point, weight.conj())));
        if self.at(omega).is_adjoint_tried || terms.is_empty() {
            return Ok(());
        }
        let source = Source {
            origin: "receivers".into(),
            terms,
        };
        let pilots = Pilots {
            sources: &[&source],
            answers: &[answer],
            counts_receivers: false,
        };
        self.compare(at, &pilots)?;
        self.at(omega).is_adjoint_tried = true;
        Ok(())
    }

    fn free_second_grids(&mut self, context: &Context) {
        if context.problem.omegas.len() == 1 && !context.designer.serves_gradients {
            self.second_grids = SecondGrids::default();
        }
    }

    fn compare(&mut self, at: &mut Station, pilots: &Pilots) -> Result<()> {
        let (context, omega) = (at.context, at.main.frequency.omega());
        if pilots.answers.is_empty() || !pilots.answers.iter().all(|it| it.report.converged) {
            return Ok(());
        }
        if at.main.frequency.held.is_none() && at.main.discretisation.operator.absorber.is_matched()
        {
            // It is cheap to set up again, and its memory is then free for the second grid.
            at.main.frequency.iteration = None;
        }
        let planned = match &self.sum {
            Some(sum) => vec![sum],
            None => context.problem.sources.iter().take(MOST_ALONE).collect(),
        };
        let station = (context, &*at.main, &*at.sweep);
        let measured = context.timed(Stage::Setup, || {
            self.second_grids.error(station, &planned, pilots)
        })?;
        let Some(measured) = measured else {
            context.options.warn(super::UNMEASURED);
            return Ok(());
        };
        let expected = at.main.predicted_errors(context, omega);
        let fit = at.main.discretisation.grid.fit.as_ref();
        let layer = fit.map_or(expected.layer, |fit| fit.layer_error);
        self.note_measured(&context.problem, omega, measured, expected, layer);
        Ok(())
    }
}
