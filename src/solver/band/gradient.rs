//! The gradient over a band, from one pulse forward and one back for each source.

use std::collections::BTreeMap;

use ndarray::{Array1, Array3, ArrayD, ArrayView1, s};
use num_complex::Complex64;

use super::audience::{Audience, Hearing};
use super::checks::{Residuals, checked};
use super::listen::{Pulse, tolerance};
use super::{PulseGrid, Shot};
use crate::error::Result;
use crate::grid::Sampler;
use crate::operator::adjoint::{self, Correlation};
use crate::pulse::{Drive, Turn};
use crate::report::FrequencyReport;
use crate::solver::adjoint::{Request, checked_weights};
use crate::solver::context::Stage;
use crate::solver::discretisation::Discretisation;
use crate::solver::{Solver, in_pool};

/// The periods of the highest frequency that an adjoint pulse may take to tell its frequencies apart.
const LONGEST_DRIVE: f64 = 120.0;

/// The derivatives of Re Σ conj(g)·receivers, where the sum is over frequencies too.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct BandGradient {
    /// As in a [`Gradient`](crate::Gradient).
    pub medium: BTreeMap<String, ArrayD<f64>>,
    /// Likewise.
    pub amplitude: Option<Array1<Complex64>>,
    /// By frequency and source in the order given, and receiver.
    pub receivers: Array3<Complex64>,
    /// In that order, with the sources' solves, all converged.
    pub frequencies: Vec<FrequencyReport>,
}

type Weigher<'a> = dyn FnMut(usize, usize, ArrayView1<Complex64>) -> Array1<Complex64> + Send + 'a;

/// One call's arguments, and its result so far.
struct Work<'a> {
    request: Request,
    frequencies: &'a [usize],
    sources: &'a [usize],
    weigher: &'a mut Weigher<'a>,
    /// By frequency and source, the weights that have been asked for.
    weights: BTreeMap<[usize; 2], Array1<Complex64>>,
    sum: BandGradient,
}

impl Work<'_> {
    fn weights(
        &mut self,
        frequency: usize,
        source: usize,
        values: ArrayView1<Complex64>,
    ) -> Array1<Complex64> {
        self.weights
            .remove(&[frequency, source])
            .unwrap_or_else(|| (self.weigher)(frequency, source, values))
    }

    fn add(&mut self, medium: BTreeMap<String, ArrayD<f64>>, amplitude: Option<Array1<Complex64>>) {
        for (key, values) in medium {
            self.sum
                .medium
                .entry(key)
                .and_modify(|sum| *sum += &values)
                .or_insert(values);
        }
        self.sum.amplitude = self
            .sum
            .amplitude
            .take()
            .into_iter()
            .chain(amplitude)
            .reduce(|a, b| a + b);
    }

    /// Notes a frequency's results for the sources from the place `first` on.
    fn note<'v>(
        &mut self,
        frequency: usize,
        first: usize,
        mut report: FrequencyReport,
        receivers: impl Iterator<Item = ArrayView1<'v, Complex64>>,
    ) {
        let place = self
            .frequencies
            .iter()
            .position(|&it| it == frequency)
            .expect("it was asked for");
        (first..).zip(receivers).for_each(|(source, values)| {
            self.sum
                .receivers
                .slice_mut(s![place, source, ..])
                .assign(&values)
        });
        report
            .solves
            .splice(..0, std::mem::take(&mut self.sum.frequencies[place].solves));
        self.sum.frequencies[place] = report;
    }
}

impl Solver {
    /// The sum of [`Self::gradient`] over these frequencies. Those among [`Self::pulse_frequencies`]
    /// share their pulses. `weights` gets the indices of a frequency and a source, and the receivers.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) for keys with no gradient or weights of the wrong shape, and
    /// otherwise [as any work may](Solver#errors).
    pub fn gradient_by_pulse(
        &mut self,
        frequencies: &[usize],
        sources: &[usize],
        keys: &[&str],
        mut weights: impl FnMut(usize, usize, ArrayView1<Complex64>) -> Array1<Complex64> + Send,
    ) -> Result<BandGradient> {
        let request = Request::new(&self.context.problem, keys)?;
        self.expect_gradients()?;
        self.begin_solving(sources)?;
        let (mut pulsed, mut others) = self.divided(frequencies)?;
        if !self.context.problem.states_frequencies() {
            others.append(&mut pulsed);
        }
        let sum = BandGradient {
            medium: BTreeMap::new(),
            amplitude: None,
            receivers: Array3::zeros([
                frequencies.len(),
                sources.len(),
                self.context.problem.receivers.len(),
            ]),
            frequencies: vec![FrequencyReport::default(); frequencies.len()],
        };
        let mut work = Work {
            request,
            frequencies,
            sources,
            weigher: &mut weights,
            weights: BTreeMap::new(),
            sum,
        };
        in_pool(|| {
            self.try_band_for_many()?;
            let size = self.route.batch.max(1);
            for (first, batch) in (0..).step_by(size).zip(sources.chunks(size)) {
                let mut left = self.with_pulse_grid(|solver, grid| {
                    let groups = solver.groups(grid, &pulsed);
                    let left = groups.iter().map(|group| {
                        solver.correlate_band(grid, group, first..first + batch.len(), &mut work)
                    });
                    left.collect::<Result<Vec<_>>>().map(|it| it.concat())
                })?;
                left.extend(&others);
                for index in self.in_solving_order(&left) {
                    self.select_frequency(index)?;
                    let gradient = self.gradient(batch, keys, |source, values| {
                        work.weights(index, source, values)
                    })?;
                    let report = FrequencyReport {
                        solves: gradient.solves,
                        ..self.frequency_report()
                    };
                    work.note(index, first, report, gradient.receivers.outer_iter());
                    work.add(gradient.medium, gradient.amplitude);
                }
            }
            Ok(work.sum)
        })
    }

    /// The rising frequencies in groups whose fields fit in memory, and that a short drive tells apart.
    fn groups(&self, grid: &PulseGrid, frequencies: &[usize]) -> Vec<Vec<usize>> {
        let (timing, omegas, mut groups) = (
            grid.rig.timing,
            &self.context.problem.omegas,
            Vec::<Vec<usize>>::new(),
        );
        for &index in frequencies {
            let longest =
                Drive::steps_to_part(timing, &[omegas[index]]).max(LONGEST_DRIVE * timing.period());
            let is_apart = |last: &usize| {
                Drive::steps_to_part(timing, &[omegas[*last], omegas[index]]) <= longest
            };
            match groups.iter_mut().find(|group| {
                group.len() < self.route.fields[0] && group.last().is_some_and(is_apart)
            }) {
                Some(group) => group.push(index),
                None => groups.push(vec![index]),
            }
        }
        groups
    }

    /// Adds the part of these frequencies and of the sources at these places. Returns the
    /// frequencies that it had to leave.
    fn correlate_band(
        &mut self,
        grid: &mut PulseGrid,
        frequencies: &[usize],
        places: std::ops::Range<usize>,
        work: &mut Work,
    ) -> Result<Vec<usize>> {
        let (context, route) = (&self.context.clone(), &self.route.clone());
        let (problem, PulseGrid { rig, equation, .. }) = (&*context.problem, grid);
        let indices = &work.sources[places.clone()];
        let sources = Vec::from_iter(indices.iter().map(|&index| &problem.sources[index]));
        let drives = &equation.drives(context, &sources)?;
        let audience = Audience::new(context, &equation.discretisation, &sources, Some(indices));
        let hearing = &Hearing::new(context, &equation.discretisation, rig, &audience)?;
        let omegas = Vec::from_iter(frequencies.iter().map(|&index| problem.omegas[index]));
        let angles = Vec::from_iter(
            omegas
                .iter()
                .map(|&omega| Complex64::from(rig.timing.angle(omega))),
        );
        let shot = Shot::fire(
            Pulse {
                problem,
                route,
                rig,
                drives,
                hearing,
            },
            frequencies,
            &angles,
        )?;
        self.measure_shot(&shot, equation, &audience, &sources, Some(indices))?;

        let values = shot.pulse.receivers(&shot.record, &omegas);
        let at = |source: usize, place: usize| {
            Array1::from_iter(values[source].iter().map(|it| it[place]))
        };
        let probes = equation.discretisation.probes(problem)?;
        let mut weights =
            vec![vec![vec![Complex64::ZERO; probes.len()]; omegas.len()]; sources.len()];
        for (source, place) in (0..sources.len())
            .flat_map(|source| (0..omegas.len()).map(move |place| (source, place)))
        {
            if shot.has_settled(place) {
                let own = work.weights(
                    frequencies[place],
                    indices[source],
                    at(source, place).view(),
                );
                weights[source][place] = checked_weights(problem, own, indices[source])?;
            }
        }
        let mut adjoint_drive = |weights: &Vec<Vec<Complex64>>| {
            Drive::of_forcings(rig.timing, &problem.team(), &omegas, |place| {
                let Discretisation { grid, operator, .. } =
                    equation.with_weights_at(problem, omegas[place]);
                operator.adjoint_forcing(grid, &probes, &weights[place])
            })
        };
        let adjoint_drives = &Vec::from_iter(weights.iter().map(&mut adjoint_drive));
        let hearing = &Hearing::new(
            context,
            &equation.discretisation,
            rig,
            &Audience {
                watched: Vec::new(),
                own: Some(Vec::new()),
                ..audience
            },
        )?;
        let back = Pulse {
            problem,
            route,
            rig,
            drives: adjoint_drives,
            hearing,
        }
        .settle(frequencies, &angles, 0)?;

        let is_settled =
            |place: usize| shot.has_settled(place) && back.tails[place] <= tolerance(problem);
        let fields = |source: usize, place: usize| -> Result<_> {
            let read = |sums: &crate::pulse::FieldSums, drive: &Drive| {
                sums.read(source, place, drive.gains(&omegas[place..=place])[0])
            };
            Ok([
                read(&shot.record.fields, &drives[source])?,
                read(&back.fields, &adjoint_drives[source])?,
            ])
        };
        let mut residuals = Residuals::new(sources.len(), omegas.len());
        let settled = Vec::from_iter((0..omegas.len()).filter(|&place| is_settled(place)));
        for place in checked(problem, settled.len())
            .into_iter()
            .map(|it| settled[it])
        {
            let omega = equation.tune(problem, Turn::Steady(omegas[place]));
            for source in 0..sources.len() {
                let (Discretisation { grid, operator, .. }, [mut field, mut adjoint]) =
                    (&equation.discretisation, fields(source, place)?);
                let forward = equation.residual(
                    omega,
                    operator.forcing(problem, grid, sources[source], omega)?,
                    &mut field,
                    tolerance(problem),
                );
                let backward = equation.residual(
                    omega,
                    operator.adjoint_forcing(grid, &probes, &weights[source][place]),
                    &mut adjoint,
                    tolerance(problem),
                );
                residuals.set(source, place, forward.max(backward));
            }
        }

        let answered = Vec::from_iter(
            settled
                .into_iter()
                .filter(|&place| residuals.are_met(problem, place)),
        );
        let (stirred, mut carried) = (work.request.stirred(problem)?, None);
        work.request
            .caution(context, &equation.discretisation.operator);
        for &place in &answered {
            let omega = equation.tune(problem, Turn::Steady(omegas[place]));
            let (Discretisation { grid, operator, .. }, stirred) =
                (&equation.discretisation, stirred.at_frequency(omega));
            let sampler = Sampler::new(&stirred, &grid.patches);
            let mut correlation = Correlation::new(
                (&stirred, &context.designer.terrain),
                (grid, operator),
                &sampler,
                omega,
                work.request.medium,
            )?;
            carried
                .take()
                .into_iter()
                .for_each(|sums| correlation.resume(sums));
            let mut by_amplitude = work.request.amplitude_sums(problem);
            let receivers = Vec::from_iter((0..sources.len()).map(|source| at(source, place)));
            for (source, &index) in indices.iter().enumerate() {
                let [mut field, mut adjoint] = fields(source, place)?;
                operator.fill_halos(&mut field);
                correlation.stretch(&mut adjoint);
                let (receivers, weights) =
                    (&mut receivers[source].to_vec(), &weights[source][place]);
                problem.blank_others(index, &mut *receivers, 0.0);
                let shot = adjoint::Shot {
                    source: sources[source],
                    field: &field,
                    adjoint: &adjoint,
                    probes: &probes,
                    receivers,
                    weights,
                };
                work.request
                    .add(&mut correlation, &shot, &mut by_amplitude[index])?;
            }
            let solves = (0..sources.len())
                .map(|source| residuals.report(problem, source, place))
                .collect();
            let report = FrequencyReport {
                solves,
                ..self.pulse_report(frequencies[place], shot.own_error(equation))
            };
            work.note(
                frequencies[place],
                places.start,
                report,
                receivers.iter().map(|it| it.view()),
            );
            // Where the medium is the same at all frequencies, they go back through its averaging together.
            let mut medium = BTreeMap::new();
            if work.request.has_medium()
                && (problem.medium.changes_with_frequency() || Some(&place) == answered.last())
            {
                medium = work.request.as_stated(
                    problem,
                    context.timed(Stage::Setup, || correlation.finish())?,
                    omega,
                );
            } else {
                carried = Some(correlation.into_sums());
            }
            work.add(
                medium,
                work.request.amplitude.then(|| by_amplitude.concat().into()),
            );
        }
        let left = Vec::from_iter((0..omegas.len()).filter(|place| !answered.contains(place)));
        for &place in left.iter().filter(|&&place| shot.has_settled(place)) {
            let asked = indices
                .iter()
                .zip(&weights)
                .map(|(&index, it)| ([frequencies[place], index], it[place].clone().into()));
            work.weights.extend(asked);
        }
        Ok(left.into_iter().map(|place| frequencies[place]).collect())
    }
}
