//! Runs a pulse until what is left of it no longer matters, at each frequency.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;
use rayon::prelude::*;

use super::audience::{Heard, Hearing};
use super::route::{FADING, Route};
use crate::error::Result;
use crate::problem::{Problem, Signal, SweepBy};
use crate::pulse::{Analysis, Drive, Ending, FieldSums, Firing, Rig, Synthesis};

/// The share of the accuracy that is left to the record's end.
const SHARE: f64 = 0.35;
/// The record fades over at least this many of the shortest periods.
const SHORTEST_FADING: f64 = 5.0;
/// What is left, over the change in the last stretch: at least, before its fall is known, and at most.
const TAIL: [f64; 3] = [0.5, 4.0, 20.0];
/// A pulse gives up after this many times its expected length: where solves are then cheaper, and anyway.
const PATIENCE: [f64; 2] = [2.0, 15.0];

/// The relative error that a record's end may leave, which is also the residual that it must meet.
pub(super) fn tolerance(problem: &Problem) -> f64 {
    problem
        .solver
        .tolerance
        .unwrap_or((SHARE * problem.grid.accuracy).min(1e-2))
}

pub(super) struct Pulse<'a> {
    pub problem: &'a Problem,
    pub route: &'a Route,
    pub rig: &'a Rig,
    pub drives: &'a [Drive],
    pub hearing: &'a Hearing,
}

pub(super) struct Record<'a> {
    /// By source and channel.
    pub traces: Vec<Vec<Vec<f64>>>,
    /// The samples over which it fades out.
    pub fading: Range<usize>,
    pub fields: FieldSums<'a>,
    /// By source.
    pub heard: Vec<Heard>,
    /// By frequency, the relative error that its end leaves.
    pub tails: Vec<f64>,
}

impl<'a> Pulse<'a> {
    fn origins(&self) -> [f64; 2] {
        [f64::min, f64::max].map(|pick| {
            self.drives
                .iter()
                .map(Drive::origin)
                .reduce(pick)
                .unwrap_or(0.0)
        })
    }

    /// The shortest record for a signal.
    pub fn fading_for(&self, signal: &Signal) -> Range<usize> {
        let [start, end] = Synthesis::fading(signal, self.rig.timing)
            .map(|time| self.rig.timing.samples(self.origins()[1] + time));
        let driven = self
            .drives
            .iter()
            .map(Drive::steps)
            .max()
            .unwrap_or(0)
            .div_ceil(self.rig.timing.stride);
        start.max(driven)..start.max(driven) + (end - start).max(1)
    }

    /// Runs for a known length.
    pub fn replay(
        &self,
        fading: Range<usize>,
        angles: &[Complex64],
        is_heard: bool,
    ) -> Result<Record<'a>> {
        let recorder = is_heard.then_some(&self.hearing.recorder);
        let mut firing = Firing::new(self.rig, self.drives, recorder, angles, fading.end)?;
        firing.run_to(fading.start, Ending::None)?;
        firing.run_to(fading.end, Ending::Final)?;
        let (traces, fields) = firing.finish();
        Ok(Record {
            traces,
            fading,
            fields,
            heard: Vec::new(),
            tails: Vec::new(),
        })
    }

    /// Runs until the frequencies of these indices have settled, or solves would be sooner. No fading
    /// starts before the sample `earliest`.
    pub fn settle(
        &self,
        frequencies: &[usize],
        angles: &[Complex64],
        earliest: usize,
    ) -> Result<Record<'a>> {
        let Self {
            problem,
            route,
            rig,
            drives,
            hearing,
        } = *self;
        let (timing, omegas) = (
            rig.timing,
            Vec::from_iter(frequencies.iter().map(|&index| problem.omegas[index])),
        );
        let driven = drives.iter().map(Drive::steps).max().unwrap_or(0) as f64 * timing.dt;
        let ringing = route
            .ringing
            .min(1e3 * route.transit.max(TAU / timing.band[0]));
        let expected = timing
            .samples((driven + ringing) * (1.0 + FADING))
            .max(earliest);
        let mut firing = Firing::new(rig, drives, Some(&hearing.recorder), angles, expected)?;
        let mut end = timing
            .samples(driven + route.transit.max(0.4 * ringing))
            .max(earliest);
        firing.run_to(end, Ending::None)?;
        let stretch = |start: usize| {
            ((FADING * start as f64) as usize)
                .max(timing.samples(SHORTEST_FADING * TAU / timing.band[1]))
        };
        let mut before: Option<(Vec<Heard>, f64)> = None;
        loop {
            let fading = end..end + stretch(end);
            end = fading.end;
            firing.run_to(end, Ending::Trial)?;
            let hear = |fading: &Range<usize>| {
                hearing.heard(problem, &omegas, drives, firing.traces(), fading)
            };
            let heard = hear(&fading);
            let (earlier, earlier_change) = before
                .unwrap_or_else(|| (hear(&(fading.start..fading.start.midpoint(end))), f64::NAN));
            let change = |frequency: usize| {
                heard
                    .iter()
                    .zip(&earlier)
                    .map(|(now, then)| now.gap(then, frequency, |_| 1.0))
                    .max_by(f64::total_cmp)
            };
            let changes = Vec::from_iter(
                (0..omegas.len())
                    .filter_map(change)
                    .map(|it| if it.is_finite() { it } else { f64::INFINITY }),
            );
            let largest = changes.iter().copied().fold(0.0, f64::max);
            // The changes fall as a geometric series.
            let tail = match largest / earlier_change {
                fall if fall.is_nan() => TAIL[1],
                fall => (fall / (1.0 - fall).max(0.0)).clamp(TAIL[0], TAIL[2]),
            };
            let tails = Vec::from_iter(changes.iter().map(|change| tail * change));
            let open = Vec::from_iter(
                frequencies
                    .iter()
                    .zip(&tails)
                    .filter(|it| *it.1 > tolerance(problem))
                    .map(|it| route.other_costs[*it.0]),
            );
            let cost = |samples: usize| route.step_cost * (samples * timing.stride) as f64;
            let (solves, overrun) = (open.iter().sum::<f64>(), end as f64 / expected as f64);
            let gives_way =
                cost(stretch(end)) > solves || overrun > PATIENCE[0] && cost(end) > solves;
            if open.is_empty()
                || largest.is_infinite()
                || overrun > PATIENCE[1]
                || gives_way && problem.sweep != Some(SweepBy::Pulse)
            {
                let (traces, fields) = firing.finish();
                return Ok(Record {
                    traces,
                    fading,
                    fields,
                    heard,
                    tails,
                });
            }
            before = Some((heard, largest));
        }
    }

    /// By source, receiver and frequency; NaN at other sources' receivers.
    pub fn receivers(&self, record: &Record, omegas: &[f64]) -> Vec<Vec<Vec<Complex64>>> {
        let analysis = Analysis::steady(&self.hearing.recorder, omegas, &record.fading);
        let blank = vec![Complex64::new(f64::NAN, f64::NAN); omegas.len()];
        self.at_receivers(record, (&analysis, omegas), blank, |values| values)
    }

    /// By source and receiver, what `make` makes of the values at these frequencies.
    fn at_receivers<T: Clone + Send + Sync>(
        &self,
        record: &Record,
        (analysis, omegas): (&Analysis, &[f64]),
        blank: T,
        make: impl Fn(Vec<Complex64>) -> T + Sync,
    ) -> Vec<Vec<T>> {
        let of_source = |(source, (drive, traces)): (usize, (&Drive, &Vec<_>))| {
            let at = Hearing::values(analysis, omegas, drive, traces);
            let of_receiver = |receiver| match self.hearing.is_wanted(source, receiver) {
                true => make(at(receiver)),
                false => blank.clone(),
            };
            self.hearing
                .receivers()
                .into_par_iter()
                .map(of_receiver)
                .collect()
        };
        self.drives
            .iter()
            .zip(&record.traces)
            .enumerate()
            .map(of_source)
            .collect()
    }

    /// By source, receiver and sample; empty at other sources' receivers.
    pub fn signals(&self, record: &Record, signal: &Signal) -> Vec<Vec<Vec<f64>>> {
        let ([first, last], timing) = (self.origins(), self.rig.timing);
        let synthesis = Synthesis::new(
            signal,
            timing,
            [
                -last,
                record.fading.end as f64 * timing.interval() - first
                    + self.hearing.recorder.longest_delay(),
            ],
        );
        let analysis = Analysis::new(&self.hearing.recorder, &synthesis.omegas, &record.fading);
        self.at_receivers(
            record,
            (&analysis, &synthesis.omegas),
            Vec::new(),
            |values| synthesis.trace(&values),
        )
    }
}
