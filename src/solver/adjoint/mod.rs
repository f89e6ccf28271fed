//! Gradients of functions of the receivers, by one adjoint solve a source.

mod medium;
mod request;

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use ndarray::{Array1, Array2, ArrayD, ArrayView1, ArrayView2};
use num_complex::Complex64;

use super::context::Stage;
use super::discretisation::Discretisation;
use super::memory::Usage;
use super::{Solver, in_pool};
use crate::design::Designer;
use crate::error::{Error, Result, refuse};
use crate::grid::{Design, Sampler};
use crate::operator::adjoint::{Correlation, Shot};
use crate::problem::Problem;
use crate::report::SolveReport;
use crate::solver::results::Parts;
pub(super) use request::Request;

/// What some sources gave at one frequency, kept for [`Solver::pull_back`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Recording {
    /// By source and receiver.
    pub receivers: Array2<Complex64>,
    /// How each solve went. Check `converged`.
    pub solves: Vec<SolveReport>,
    sources: Vec<usize>,
    omega: f64,
    /// The fields of the first sources, as many as memory allowed.
    fields: Vec<Parts>,
    /// These tell the solver, its medium and its grid from any other.
    designer: Weak<Designer>,
    design: Design,
}

/// The derivatives of Re Σ conj(g)·receivers, for some weights g.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Gradient {
    /// By each key of `[medium]` that was asked for, in the shape of its samples. A number has no axes.
    pub medium: BTreeMap<String, ArrayD<f64>>,
    /// By the real and the imaginary part of each source's `amplitude`, if that was asked for. An
    /// array of elements has an entry for each, and sources that took no part have zeros.
    pub amplitude: Option<Array1<Complex64>>,
    /// By source and receiver.
    pub receivers: Array2<Complex64>,
    /// The sources' solves, all converged.
    pub solves: Vec<SolveReport>,
    /// The adjoint solves, likewise.
    pub adjoint_solves: Vec<SolveReport>,
}

/// Gives the weights g, from a source's place in the list and its receivers.
type Weigher<'a> = dyn FnMut(usize, ArrayView1<Complex64>) -> Array1<Complex64> + Send + 'a;

impl Solver {
    /// The gradient of a sum over these sources, at the selected frequency. One batch of fields is
    /// held at a time.
    ///
    /// `weights` gets a source's index and its receivers, and returns g: the derivatives by their
    /// real parts, plus i times those by their imaginary parts. For ½ Σ |u − d|² that is u − d.
    /// `keys` are `"speed"`, `"density"`, the key of the loss, and `"amplitude"`.
    ///
    /// # Errors
    /// [`Error::Input`] for keys with no gradient or weights of the wrong length, and
    /// otherwise [as any work may](Solver#errors).
    pub fn gradient(
        &mut self,
        sources: &[usize],
        keys: &[&str],
        mut weights: impl FnMut(usize, ArrayView1<Complex64>) -> Array1<Complex64> + Send,
    ) -> Result<Gradient> {
        let request = Request::new(&self.context.problem, keys)?;
        self.begin(sources)?;
        let mut weigher = |place: usize, values: ArrayView1<_>| weights(sources[place], values);
        in_pool(|| self.correlate(&request, sources, None, &mut weigher))
    }

    /// Solves for these sources, for a gradient whose weights are known only once all are solved.
    ///
    /// Fields are kept within the frequency's share of the memory budget; the others will be
    /// solved for again.
    ///
    /// # Errors
    /// [`Error::Input`] for an unknown source, and
    /// otherwise [as any work may](Solver#errors).
    pub fn record(&mut self, sources: &[usize]) -> Result<Recording> {
        Request::new(&self.context.problem, &[])?;
        self.begin(sources)?;
        let (context, len) = (&self.context, self.main.space.len() as u64);
        let batch = self.main.frequency.settings.batch;

        let working =
            self.plan.bytes + 8 * len * (Correlation::ARRAYS + 2 * self.plan.batch as u64);
        let usage = Usage {
            total: working as f64,
            device: self.plan.device_bytes as f64,
        };
        let room = context.allowance().spare_on_host(usage) / context.problem.omegas.len() as u64;
        let mut recording = Recording {
            receivers: Array2::zeros([sources.len(), context.problem.receivers.len()]),
            solves: Vec::new(),
            sources: sources.to_vec(),
            omega: self.main.frequency.omega(),
            fields: Vec::new(),
            designer: Arc::downgrade(&context.designer),
            design: self.main.design,
        };
        in_pool(|| {
            let mut bytes = 0;
            for batch in sources.chunks(batch) {
                for answer in self.measured_answers(batch)? {
                    let mut row = recording.receivers.row_mut(recording.solves.len());
                    row.assign(&answer.receivers);
                    self.context.problem.blank_others(
                        sources[recording.solves.len()],
                        row,
                        f64::NAN,
                    );
                    recording.solves.push(answer.report);
                    bytes += 8 * len * answer.parts.len() as u64;
                    if bytes <= room {
                        recording.fields.push(answer.parts);
                    }
                }
            }
            Ok(recording)
        })
    }

    /// The gradient for `weights` of the shape of the recording's receivers, as
    /// [`Self::gradient`] defines them. It selects the recording's frequency.
    ///
    /// # Errors
    /// [`Error::Input`] for weights of another shape, or a recording of another medium, and
    /// otherwise [as any work may](Solver#errors).
    pub fn pull_back(
        &mut self,
        recording: &Recording,
        keys: &[&str],
        weights: ArrayView2<Complex64>,
    ) -> Result<Gradient> {
        let request = Request::new(&self.context.problem, keys)?;
        let is_own = recording
            .designer
            .ptr_eq(&Arc::downgrade(&self.context.designer));
        if !is_own || recording.design != self.main.design {
            refuse!("the medium or the grid has changed since these sources were solved for");
        }
        if weights.shape() != recording.receivers.shape() {
            refuse!(
                "the weights have shape {:?}, but the receivers {:?}",
                weights.shape(),
                recording.receivers.shape()
            );
        }
        in_pool(|| {
            self.main.select_frequency(&self.context, recording.omega)?;
            self.sweep.leave();
            let mut weigher = |place: usize, _: ArrayView1<_>| weights.row(place).to_owned();
            self.correlate(&request, &recording.sources, Some(recording), &mut weigher)
        })
    }

    fn begin(&mut self, sources: &[usize]) -> Result<()> {
        self.expect_gradients()?;
        self.begin_solving(sources)?;
        self.sweep.leave();
        self.prepare()
    }

    fn correlate(
        &mut self,
        request: &Request,
        sources: &[usize],
        recording: Option<&Recording>,
        weigher: &mut Weigher,
    ) -> Result<Gradient> {
        // Solves borrow the solver whole. A box's grid is a few lists.
        let (context, main) = (&self.context.clone(), &self.main);
        let (problem, omega) = (&context.problem, main.frequency.omega());
        let Discretisation { grid, operator, .. } = &main.discretisation;
        let (grid, operator, probes) = (grid.clone(), operator.clone(), main.probes.clone());
        request.caution(context, &operator);
        let stirred = request.stirred(problem)?;
        let stirred = stirred.at_frequency(omega);
        let sampler = Sampler::new(&stirred, &grid.patches);
        let medium = (&*stirred, &context.designer.terrain);
        let mut correlation = context.timed(Stage::Setup, || {
            Correlation::new(medium, (&grid, &operator), &sampler, omega, request.medium)
        })?;
        let mut by_amplitude = request.amplitude_sums(problem);
        let mut receivers = Array2::zeros([sources.len(), probes.len()]);
        let (mut solves, mut adjoint_solves) = (Vec::new(), Vec::new());

        let kept = recording.map_or(&[][..], |recording| &recording.fields);
        let places = Vec::from_iter(0..sources.len());
        for batch in places.chunks(main.frequency.settings.batch) {
            let missing = batch.iter().filter(|&&place| place >= kept.len());
            let missing: Vec<usize> = missing.map(|&place| sources[place]).collect();
            let answers = self.measured_answers(&missing)?;
            let (mut answers, mut fields, mut weights) = (answers.iter(), Vec::new(), Vec::new());
            for &place in batch {
                let (field, values, report) = match recording.filter(|_| place < kept.len()) {
                    Some(it) => (&kept[place], it.receivers.row(place), &it.solves[place]),
                    None => {
                        let answer = answers.next().expect("it was solved for");
                        (&answer.parts, answer.receivers.view(), &answer.report)
                    }
                };
                solves.push(converged(report, "source", sources[place], omega)?);
                receivers.row_mut(place).assign(&values);
                problem.blank_others(sources[place], receivers.row_mut(place), f64::NAN);
                weights.push(checked_weights(
                    problem,
                    weigher(place, receivers.row(place)),
                    sources[place],
                )?);
                fields.push(field);
            }
            let forcing = |weights: &Vec<_>| operator.adjoint_forcing(&grid, &probes, weights);
            let adjoints =
                (self.main).solve_from_receivers(context, weights.iter().map(forcing).collect())?;
            if self.verification.is_on {
                let (mut at, measurements) = self.station();
                measurements.measure_adjoint(&mut at, &weights[0], &adjoints[0])?;
                self.warn_of_miss();
            }
            for (n, (&place, mut adjoint)) in batch.iter().zip(adjoints).enumerate() {
                let source = sources[place];
                adjoint_solves.push(converged(
                    &adjoint.report,
                    "the adjoint of source",
                    source,
                    omega,
                )?);
                context.timed(Stage::Solve, || {
                    correlation.stretch(&mut adjoint.parts);
                    let mut heard = receivers.row(place).to_vec();
                    problem.blank_others(source, &mut heard, 0.0);
                    let shot = Shot {
                        source: &problem.sources[source],
                        field: fields[n],
                        adjoint: &adjoint.parts,
                        probes: &probes,
                        receivers: &heard,
                        weights: &weights[n],
                    };
                    request.add(&mut correlation, &shot, &mut by_amplitude[source])
                })?;
            }
        }
        let by_samples = match request.has_medium() {
            true => context.timed(Stage::Setup, || correlation.finish())?,
            false => Default::default(),
        };
        Ok(Gradient {
            medium: request.as_stated(problem, by_samples, omega),
            amplitude: request.amplitude.then(|| by_amplitude.concat().into()),
            receivers,
            solves,
            adjoint_solves,
        })
    }
}

/// A gradient has no residual of its own to warn by, so it is made only of converged solves.
fn converged(report: &SolveReport, what: &str, source: usize, omega: f64) -> Result<SolveReport> {
    match report.converged {
        true => Ok(report.clone()),
        false => Err(Error::NotConverged(format!(
            "{what} {source} at ω = {omega}: {}",
            report
                .failure
                .as_deref()
                .unwrap_or("the residual is too large")
        ))),
    }
}

/// Those at other sources' receivers become zero.
pub(super) fn checked_weights(
    problem: &Problem,
    mut weights: Array1<Complex64>,
    source: usize,
) -> Result<Vec<Complex64>> {
    let count = problem.receivers.len();
    problem.blank_others(source, &mut weights, 0.0);
    if weights.len() != count {
        refuse!(
            "source {source} has {} weights, but there are {count} receivers",
            weights.len()
        );
    }
    if let Some(receiver) = weights.iter().position(|weight| !weight.is_finite()) {
        refuse!(
            "the weight of source {source} at receiver {receiver} is {}",
            weights[receiver]
        );
    }
    Ok(weights.to_vec())
}
