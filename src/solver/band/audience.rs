//! The points at which a pulse is judged, and how far two sets of its values there are apart.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;
use rayon::prelude::*;

use crate::error::Result;
use crate::operator::Probe;
use crate::problem::{Point, Problem, Source};
use crate::pulse::{Analysis, Drive, Recorder, Rig};
use crate::solver::context::Context;
use crate::solver::discretisation::Discretisation;

const MOST_WATCHED: usize = 48;
const MONITORS: usize = 48;
/// Wavelengths around a source, over which its weights settle.
const AWAY: f64 = 1.5;
/// Nearer than this many wavelengths a receiver is at the source, and has no right value.
const COINCIDENT: f64 = 1e-3;
/// Beside the strongest value, less than this is lost in rounding.
const FAINTEST: f64 = 1e-5;

#[derive(Clone)]
pub(super) struct Audience {
    /// Indices of receivers.
    pub watched: Vec<usize>,
    /// Places that stand for the whole field.
    pub monitors: Vec<Point>,
    /// By source, the only receivers that are wanted of it; None for all.
    pub own: Option<Vec<Vec<usize>>>,
}

impl Audience {
    /// `indices` are the sources', unless they are pilots.
    pub fn new(
        context: &Context,
        discretisation: &Discretisation,
        sources: &[&Source],
        indices: Option<&[usize]>,
    ) -> Self {
        let (problem, designer) = (&context.problem, &context.designer);
        let wavelength = (TAU / designer.terrain.wavenumber(problem.highest_omega()))
            .min(designer.sketch.bounds.extent() / 4.0);
        let clearance = |point: Point| {
            sources
                .iter()
                .map(|it| it.clearance(point))
                .fold(f64::INFINITY, f64::min)
        };
        let mut points = Vec::from_par_iter(
            discretisation
                .sample_points()
                .into_par_iter()
                .map(|it| (clearance(it), it)),
        );
        points.sort_by(|a, b| b.0.total_cmp(&a.0));
        let away = points
            .partition_point(|it| it.0 > AWAY * wavelength)
            .max(points.len().div_ceil(10));
        let own = (indices.filter(|_| problem.own_receivers.is_some()))
            .map(|all| Vec::from_iter(all.iter().map(|&it| problem.receivers_of(it))));
        let wanted = Vec::from_iter(
            (0..)
                .zip(wanted(problem.receivers.len(), &own))
                .filter_map(|(index, it)| it.then_some(index)),
        );
        let receivers = wanted
            .iter()
            .copied()
            .step_by(wanted.len() / MOST_WATCHED + 1);
        let is_apart = |&index: &usize| {
            !sources
                .iter()
                .any(|it| it.has_point_within(problem.receivers[index], COINCIDENT * wavelength))
        };
        Self {
            watched: receivers.filter(is_apart).collect(),
            monitors: points[..away]
                .iter()
                .step_by(away.div_ceil(MONITORS).max(1))
                .map(|it| it.1)
                .collect(),
            own,
        }
    }
}

/// By receiver, whether any source needs it.
fn wanted(count: usize, own: &Option<Vec<Vec<usize>>>) -> Vec<bool> {
    let mut wanted = vec![own.is_none(); count];
    own.iter()
        .flatten()
        .flatten()
        .for_each(|&receiver| wanted[receiver] = true);
    wanted
}

/// An audience on one grid. Its points are the receivers, the monitors, and the watched ones' neighbours.
pub(super) struct Hearing {
    pub recorder: Recorder,
    pub watched: Vec<usize>,
    monitors: Range<usize>,
    neighbours: Vec<Range<usize>>,
    own: Option<Vec<Vec<usize>>>,
}

/// One source's values, by point and frequency.
#[derive(Clone)]
pub(super) struct Heard {
    monitors: Vec<Vec<Complex64>>,
    watched: Vec<Vec<Complex64>>,
    /// The largest field around each watched receiver.
    around: Vec<Vec<f64>>,
}

impl Hearing {
    pub fn new(
        context: &Context,
        discretisation: &Discretisation,
        rig: &Rig,
        audience: &Audience,
    ) -> Result<Self> {
        let (problem, Discretisation { grid, operator, .. }) = (&context.problem, discretisation);
        let mut probes = discretisation.probes(problem)?;
        let receivers = probes.len();
        for (probe, _) in probes
            .iter_mut()
            .zip(wanted(receivers, &audience.own))
            .filter(|it| !it.1)
        {
            *probe = Probe::Entries(Vec::new());
        }
        probes.extend(audience.monitors.iter().map(|&point| {
            // A coarser grid may close the slot that it lies in.
            operator
                .probe(problem, grid, point)
                .unwrap_or(Probe::Entries(Vec::new()))
        }));
        let wavelength = TAU / context.designer.terrain.wavenumber(problem.highest_omega());
        let (mut rough, mut neighbours) = (Vec::new(), Vec::new());
        for &receiver in &audience.watched {
            let first = probes.len() + rough.len();
            let place = grid.locate(0, problem.receivers[receiver]).map(Probe::At);
            rough.extend([0.25, 0.5].into_iter().flat_map(|share| {
                place
                    .as_ref()
                    .filter(|_| grid.cut().is_some())
                    .unwrap_or(&probes[receiver])
                    .neighbours(grid, share * wavelength)
            }));
            neighbours.push(first..probes.len() + rough.len());
        }
        Ok(Self {
            recorder: Recorder::new(rig, problem, grid, operator, &probes, &rough)?,
            watched: audience.watched.clone(),
            monitors: receivers..probes.len(),
            own: audience.own.clone(),
            neighbours,
        })
    }

    pub fn receivers(&self) -> Range<usize> {
        0..self.monitors.start
    }

    /// Whether a receiver is wanted of the source at this place in the batch.
    pub fn is_wanted(&self, source: usize, receiver: usize) -> bool {
        self.own
            .as_ref()
            .is_none_or(|own| own[source].binary_search(&receiver).is_ok())
    }

    /// The values at a point by frequency, for one drive and its traces.
    pub fn values<'a>(
        analysis: &'a Analysis,
        omegas: &'a [f64],
        drive: &'a Drive,
        traces: &'a [Vec<f64>],
    ) -> impl Fn(usize) -> Vec<Complex64> + Sync + 'a {
        let gains = drive.gains(omegas);
        move |point| {
            let mut values = analysis.at(traces, point);
            values
                .iter_mut()
                .zip(drive.near_field(point, omegas).into_iter().flatten())
                .for_each(|(value, near)| *value += near);
            values
                .iter()
                .zip(&gains)
                .map(|(value, gain)| value * gain)
                .collect()
        }
    }

    /// By source, where the record fades over these samples.
    pub fn heard(
        &self,
        problem: &Problem,
        omegas: &[f64],
        drives: &[Drive],
        traces: &[Vec<Vec<f64>>],
        fading: &Range<usize>,
    ) -> Vec<Heard> {
        let analysis = Analysis::steady(&self.recorder, omegas, fading);
        let of_source = |(drive, traces): (&Drive, &Vec<Vec<f64>>)| {
            let at = Self::values(&analysis, omegas, drive, traces);
            let largest = |points: &Range<usize>| {
                let larger = |most: Vec<f64>, values: Vec<Complex64>| {
                    most.iter()
                        .zip(values)
                        .map(|(most, it)| most.max(it.norm()))
                        .collect()
                };
                points
                    .clone()
                    .map(&at)
                    .fold(vec![0.0; omegas.len()], larger)
            };
            let mut heard = Heard {
                monitors: self.monitors.clone().into_par_iter().map(&at).collect(),
                watched: self.watched.par_iter().copied().map(&at).collect(),
                around: self.neighbours.par_iter().map(largest).collect(),
            };
            for frequency in (0..omegas.len()).filter(|_| self.recorder.looks_beyond()) {
                let sizes = self
                    .watched
                    .iter()
                    .zip(&heard.watched)
                    .map(|(&it, values)| (problem.receivers[it], values[frequency].norm()));
                for (around, level) in heard
                    .around
                    .iter_mut()
                    .zip(problem.outside_levels(&Vec::from_iter(sizes)))
                {
                    around[frequency] = around[frequency].max(level);
                }
            }
            heard
        };
        drives.iter().zip(traces).map(of_source).collect()
    }
}

impl Heard {
    /// The larger of the monitors' relative difference in L2, and any watched receiver's against the
    /// field around it, times its `weight`. Not finite if a value is not.
    pub fn gap(&self, other: &Self, frequency: usize, weight: impl Fn(usize) -> f64) -> f64 {
        let pairs = || {
            self.monitors
                .iter()
                .zip(&other.monitors)
                .map(|(a, b)| (a[frequency], b[frequency]))
        };
        let field = pairs()
            .map(|it| it.0.norm_sqr())
            .sum::<f64>()
            .sqrt()
            .max(f64::MIN_POSITIVE);
        let of_field = pairs().map(|(a, b)| (a - b).norm_sqr()).sum::<f64>().sqrt() / field;
        let of_receiver = |n: usize| {
            let (own, others) = (self.watched[n][frequency], other.watched[n][frequency]);
            weight(n) * (own - others).norm()
                / own
                    .norm()
                    .max(self.around[n][frequency])
                    .max(FAINTEST * field)
        };
        (0..self.watched.len())
            .map(of_receiver)
            .fold(of_field, |most, it| if it > most { it } else { most })
    }
}
