//! Turns one batch's pulse into answers, and checks them.

use ndarray::{Array1, Array3};
use num_complex::Complex64;

use super::audience::{Audience, Hearing};
use super::checks::{Residuals, checked};
use super::listen::{Pulse, tolerance};
use super::on_grid::{Equation, PulseGrid};
use super::shot::Shot;
use super::{BandAnswer, Sink};
use crate::error::{Error, Result};
use crate::pulse::Turn;
use crate::report::{AnsweredBy, FrequencyReport};
use crate::solver::context::Context;
use crate::solver::results::resampling::Resampling;
use crate::solver::results::{Answer, OutputNodes};
use crate::solver::{Solution, Solver};

/// Hands one batch's answers to the caller.
struct Giver<'a, 'b> {
    solver: &'a Solver,
    sink: &'a mut Sink<'b>,
    sources: &'a [usize],
    own_error: f64,
}

impl Giver<'_, '_> {
    fn give(&mut self, index: usize, solutions: Vec<Solution>) -> Result<()> {
        let (sources, report) = (
            self.sources.to_vec(),
            self.solver.pulse_report(index, self.own_error).into(),
        );
        (self.sink)(
            self.solver,
            BandAnswer::Frequency {
                index,
                sources,
                report,
                solutions,
            },
        )
    }

    /// They are checked at the `fading` angles, whose fields the shot has from the place `first` on.
    fn give_signals(
        &mut self,
        shot: &Shot,
        equation: &mut Equation,
        frequencies: &[usize],
        (first, fading): (usize, &[Complex64]),
    ) -> Result<()> {
        let (problem, count) = (shot.pulse.problem, self.sources.len());
        let mut residuals = Residuals::new(count, fading.len());
        for (place, &angle) in fading.iter().enumerate() {
            let found =
                shot.pulse
                    .fading_residuals(equation, &shot.record.fields, first + place, angle)?;
            found
                .into_iter()
                .enumerate()
                .for_each(|(source, it)| residuals.set(source, place, it));
        }
        if let Some(signal) = &problem.signal {
            if let Some(cause) = (0..count)
                .find_map(|it| residuals.report(problem, it, 0).failure)
                .filter(|_| !signal.is_alone)
            {
                return Err(Error::NotConverged(format!("signal: {cause}")));
            }
            let mut traces = Array3::from_elem(
                [count, problem.most_receivers(), signal.settings.samples],
                f64::NAN,
            );
            for (mut gather, all) in traces.outer_iter_mut().zip(&shot.signals) {
                for (mut row, trace) in gather
                    .outer_iter_mut()
                    .zip(all.iter().filter(|it| !it.is_empty()))
                {
                    row.assign(&ndarray::aview1(trace));
                }
            }
            (self.sink)(
                self.solver,
                BandAnswer::Signals {
                    sources: self.sources.to_vec(),
                    traces,
                },
            )?;
            for (place, &index) in frequencies.iter().enumerate().filter(|_| signal.is_alone) {
                self.give(
                    index,
                    (0..count)
                        .map(|it| {
                            Solution::bare(Array1::zeros(0), residuals.report(problem, it, place))
                        })
                        .collect(),
                )?;
            }
        }

        Ok(())
    }
}

impl Solver {
    pub(super) fn pulse_report(&self, index: usize, own_error: f64) -> FrequencyReport {
        let (error, error_is_measured) = self.estimated_error(self.context.problem.omegas[index]);
        FrequencyReport {
            answered_by: AnsweredBy::Pulse,
            estimated_error: Some(error.max(own_error)),
            error_is_measured,
            ..self.plan.frequencies[index].clone()
        }
    }

    /// Returns the frequencies that it could not answer.
    pub(super) fn answer(
        &mut self,
        grid: &mut PulseGrid,
        frequencies: &[usize],
        indices: &[usize],
        fields: &[usize],
        sink: &mut Sink,
    ) -> Result<Vec<usize>> {
        let (context, route) = (&self.context.clone(), &self.route.clone());
        let (problem, PulseGrid { rig, equation, .. }) = (&*context.problem, grid);
        if frequencies.is_empty() && problem.signal.is_none() {
            return Ok(Vec::new());
        }
        let sources = Vec::from_iter(indices.iter().map(|&index| &problem.sources[index]));
        let drives = &equation.drives(context, &sources)?;
        let audience = Audience::new(context, &equation.discretisation, &sources, Some(indices));
        let hearing = &Hearing::new(context, &equation.discretisation, rig, &audience)?;
        let pulse = Pulse {
            problem,
            route,
            rig,
            drives,
            hearing,
        };

        // By place among the frequencies. The first pulse takes all fields if it can, and else those to check.
        let steady = if problem.states_frequencies() {
            frequencies
        } else {
            &[]
        };
        let checked = checked(problem, steady.len());
        let is_wanted =
            |place: &usize| fields.contains(&steady[*place]) || problem.measures_fields();
        let needed = Vec::from_iter(
            (0..steady.len()).filter(|place| is_wanted(place) || checked.contains(place)),
        );
        let first = if needed.len() <= route.fields[0] {
            &needed
        } else {
            &checked[..checked.len().min(route.fields[0])]
        };
        let later = Vec::from_iter(
            needed
                .iter()
                .copied()
                .filter(|place| !first.contains(place)),
        );
        let angle =
            |place: &usize| Complex64::from(rig.timing.angle(problem.omegas[steady[*place]]));
        let fading = Vec::from_iter(problem.signal.iter().flat_map(|signal| {
            let omegas = if signal.is_alone {
                Vec::from_iter(frequencies.iter().map(|&it| problem.omegas[it]))
            } else {
                vec![signal.leading]
            };
            Vec::from_iter(
                omegas
                    .into_iter()
                    .map(|omega| pulse.fading_angle(omega, pulse.fading_for(signal).end)),
            )
        }));
        let shot = Shot::fire(
            pulse,
            frequencies,
            &[Vec::from_iter(first.iter().map(angle)), fading.clone()].concat(),
        )?;
        self.measure_shot(&shot, equation, &audience, &sources, Some(indices))?;
        let own_error = shot.own_error(equation);
        let mut giver = Giver {
            solver: self,
            sink,
            sources: indices,
            own_error,
        };
        giver.give_signals(&shot, equation, frequencies, (first.len(), &fading))?;

        let omegas = shot.omegas();
        let values = shot.pulse.receivers(&shot.record, &omegas);
        let at = |source: usize, place: usize| {
            Array1::from_iter(values[source].iter().map(|it| it[place]))
        };
        let resampling =
            Resampling::new(problem, &context.designer.sketch, &equation.discretisation)?;
        let (mut residuals, mut left) = (Residuals::new(sources.len(), steady.len()), Vec::new());
        let (Shot { pulse, record, .. }, is_settled) =
            (&shot, |place: &usize| shot.has_settled(*place));
        let later = Vec::from_iter(later.into_iter().filter(is_settled));
        let mut given = vec![false; steady.len()];
        for (round, places) in [first]
            .into_iter()
            .chain(later.chunks(route.fields[1]))
            .enumerate()
        {
            let replayed = (round > 0)
                .then(|| {
                    pulse.replay(
                        record.fading.clone(),
                        &Vec::from_iter(places.iter().map(angle)),
                        false,
                    )
                })
                .transpose()?;
            let sums = &replayed.as_ref().unwrap_or(record).fields;
            for (column, &place) in places.iter().enumerate().filter(|it| is_settled(it.1)) {
                let (omega, mut solutions) = (
                    equation.tune(problem, Turn::Steady(omegas[place])),
                    Vec::new(),
                );
                for (source, drive) in drives.iter().enumerate() {
                    let mut parts = sums.read(source, column, drive.gains(&[omega])[0])?;
                    let forcing =
                        equation
                            .discretisation
                            .forcing(problem, sources[source], omega)?;
                    residuals.set(
                        source,
                        place,
                        equation.residual(omega, forcing, &mut parts, tolerance(problem)),
                    );
                    let nodes = OutputNodes {
                        discretisation: &equation.discretisation,
                        resampling: resampling.as_ref(),
                        omega,
                    };
                    let answer = Answer {
                        parts,
                        receivers: at(source, place),
                        report: residuals.report(problem, source, place),
                    };
                    if is_wanted(&place) {
                        solutions.push(nodes.solution(
                            context,
                            Some(indices[source]),
                            real_if_so(context, answer),
                        )?);
                    }
                }
                if is_wanted(&place) && residuals.are_met(problem, place) {
                    giver.give(steady[place], solutions)?;
                    given[place] = true;
                }
            }
        }
        for (place, &index) in steady.iter().enumerate().filter(|it| !given[it.0]) {
            match is_settled(&place) && residuals.are_met(problem, place) {
                true => giver.give(
                    index,
                    (0..sources.len())
                        .map(|it| {
                            Solution::bare(at(it, place), residuals.report(problem, it, place))
                        })
                        .collect(),
                )?,
                false => left.push(index),
            }
        }
        Ok(left)
    }
}

/// With no loss and a real source, the imaginary part is only what the record's end leaves.
fn real_if_so(context: &Context, mut answer: Answer) -> Answer {
    if !context.problem.is_complex() {
        answer.parts.truncate(1);
        answer.receivers.mapv_inplace(|value| value.re.into());
    }
    answer
}
