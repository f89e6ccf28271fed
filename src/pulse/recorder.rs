//! Records points on the device, and transforms what it has recorded.

use std::ops::Range;

use num_complex::Complex64;
use rayon::prelude::*;

use super::march::Rig;
use super::timing::{OVERREACH, Timing, taper};
use crate::device::{Block, Device, Product, Resident, View};
use crate::error::Result;
use crate::grid::Grid;
use crate::operator::{Beyond, Operator, Probe, ProbeTerm, Sparse, VECTOR_ALIGN};
use crate::passive::log_spaced;
use crate::problem::Problem;
use crate::spectrum::Transform;
use crate::team::Team;

/// The values that wait on the device, for each source.
const HELD_VALUES: usize = 1 << 17;
/// The frequencies at which walls' factors are found. They are small and smooth.
const TABLE: usize = 48;

/// Each point has a channel for its plain weights, and more beside impedance walls or outside the box.
pub(crate) struct Recorder {
    timing: Timing,
    matrix: Resident,
    /// By point.
    channels: Vec<Range<usize>>,
    /// By channel, at the table's frequencies; empty where the factor is 1.
    factors: Vec<Vec<Complex64>>,
    /// By channel, that of its Green's function.
    distances: Vec<Option<f64>>,
    beyond: Option<Beyond>,
    team: Team,
}

/// The ends of the table's frequencies.
fn tabulated(timing: Timing) -> [f64; 2] {
    [timing.band[0] / 4.0, (1.0 + OVERREACH) * timing.band[1]]
}

impl Recorder {
    /// The `rough` probes follow the others, and get only their plain weights.
    pub fn new(
        rig: &Rig,
        problem: &Problem,
        grid: &Grid,
        operator: &Operator,
        probes: &[Probe],
        rough: &[Probe],
    ) -> Result<Self> {
        let mut terms = Vec::from_par_iter(
            probes
                .par_iter()
                .map(|probe| operator.probe_terms(grid, probe)),
        );
        let mut sizes = Vec::from_iter(terms.iter().flatten().map(|it| it.weights.len() as f64));
        rig.team.add_up(&mut sizes);
        let mut is_heard = sizes.into_iter().map(|size| size > 0.0);
        (terms.iter_mut()).for_each(|terms| terms.retain(|_| is_heard.next() == Some(true)));
        terms.extend(rough.iter().map(|probe| {
            let mut weights = Vec::new();
            operator.weights(grid, probe, |entry, weight| {
                weights.push((entry as u32, weight))
            });
            vec![ProbeTerm {
                weights,
                ..ProbeTerm::default()
            }]
        }));
        let fit = grid.fit.as_ref().expect("a pulse has a fitted grid");
        let walls_at = |omega| {
            Vec::from_iter(
                operator
                    .lined_walls()
                    .iter()
                    .map(|wall| wall.at(problem, fit, omega)),
            )
        };
        let walls = Vec::from_par_iter(
            Vec::from_iter(log_spaced(tabulated(rig.timing), TABLE))
                .into_par_iter()
                .map(walls_at),
        );
        let factors = |term: &ProbeTerm| {
            let table = walls.iter().filter(|_| !term.walls.is_empty());
            table
                .map(|walls| {
                    term.walls
                        .iter()
                        .map(|(wall, reach)| walls[*wall].missed(reach))
                        .product()
                })
                .collect()
        };
        let factors = terms
            .par_iter()
            .flat_map_iter(|terms| terms.iter().map(factors))
            .collect();
        let distances = terms.iter().flatten().map(|term| term.distance).collect();
        let (mut matrix, mut channels) = (Sparse::new(), Vec::new());
        for terms in terms {
            channels.push(matrix.rows()..matrix.rows() + terms.len());
            terms
                .into_iter()
                .for_each(|term| matrix.push_row(term.weights));
        }
        matrix.starts.resize(
            matrix.rows().max(1).next_multiple_of(VECTOR_ALIGN) + 1,
            matrix.columns.len(),
        );
        Ok(Self {
            timing: rig.timing,
            matrix: rig.device.matrix(&matrix)?,
            channels,
            factors,
            distances,
            beyond: operator.beyond.clone(),
            team: operator.team(),
        })
    }

    pub fn looks_beyond(&self) -> bool {
        self.beyond.is_some()
    }

    /// The time that waves take from the grid to the farthest point outside.
    pub fn longest_delay(&self) -> f64 {
        let (top, farthest) = (
            self.timing.band[1],
            self.distances.iter().flatten().copied().fold(0.0, f64::max),
        );
        self.beyond
            .as_ref()
            .map_or(0.0, |it| farthest * it.wavenumber_at(top).re / top)
    }

    fn rows(&self) -> usize {
        self.factors.len().max(1).next_multiple_of(VECTOR_ALIGN)
    }
}

pub(super) struct Tape<'a> {
    recorder: &'a Recorder,
    held: Block,
    count: usize,
    /// By source and channel.
    pub traces: Vec<Vec<Vec<f64>>>,
}

impl<'a> Tape<'a> {
    pub fn new(device: &dyn Device, recorder: &'a Recorder, sources: usize) -> Result<Self> {
        Ok(Self {
            held: device.block(HELD_VALUES.next_multiple_of(recorder.rows()), sources)?,
            count: 0,
            traces: vec![vec![Vec::new(); recorder.factors.len()]; sources],
            recorder,
        })
    }

    pub fn record(&mut self, device: &dyn Device, x: View) -> Result<()> {
        let (rows, held) = (self.recorder.rows(), self.held.all());
        device.multiply(
            &self.recorder.matrix,
            held.entries(self.count * rows, rows),
            Product {
                keep: false,
                scale: 1.0,
                x,
                base: None,
            },
        );
        self.count += 1;
        match self.count * rows == held.len() {
            true => self.flush(device),
            false => Ok(()),
        }
    }

    pub fn flush(&mut self, device: &dyn Device) -> Result<()> {
        let (rows, count) = (self.recorder.rows(), std::mem::take(&mut self.count));
        for (source, traces) in self.traces.iter_mut().enumerate().filter(|_| count > 0) {
            let mut values = device.download(self.held.column(source).entries(0, count * rows))?;
            self.recorder.team.add_up(&mut values);
            for (channel, trace) in traces.iter_mut().enumerate() {
                trace.extend(values[channel..].iter().step_by(rows));
            }
        }
        Ok(())
    }
}

/// The transform at some frequencies, of a record that fades out.
pub(crate) struct Analysis<'a> {
    recorder: &'a Recorder,
    transform: Transform,
    /// By sample.
    weights: Vec<f64>,
    /// Where each frequency lies in the table.
    places: Vec<f64>,
    /// Those outside the box, if any point is.
    wavenumbers: Vec<Complex64>,
    /// By sample, how far the weight drops; by frequency, what the fading takes from a level of 1.
    /// Empty unless it is for steady waves.
    drops: Vec<f64>,
    of_level: Vec<Complex64>,
}

impl<'a> Analysis<'a> {
    pub fn new(recorder: &'a Recorder, omegas: &[f64], fading: &Range<usize>) -> Self {
        let (timing, [first, last]) = (recorder.timing, tabulated(recorder.timing));
        let stride = timing.stride as f64;
        Self {
            recorder,
            drops: Vec::new(),
            of_level: Vec::new(),
            transform: Transform::new(
                fading.end,
                omegas.iter().map(|&omega| stride * timing.angle(omega)),
            ),
            wavenumbers: recorder
                .beyond
                .iter()
                .flat_map(|it| omegas.iter().map(|&omega| it.wavenumber_at(omega)))
                .collect(),
            weights: (0..fading.end)
                .map(|sample| stride * taper(fading, sample))
                .collect(),
            places: omegas
                .iter()
                .map(|omega| (omega / first).log(last / first).clamp(0.0, 1.0) * (TABLE - 1) as f64)
                .collect(),
        }
    }

    /// The same for a record that has faded. Rounding leaves a room at some level, not at zero, so
    /// that level is taken to last: fading it out would disturb the lowest frequencies.
    pub fn steady(recorder: &'a Recorder, omegas: &[f64], fading: &Range<usize>) -> Self {
        let (mut new, timing) = (Self::new(recorder, omegas, fading), recorder.timing);
        let stride = timing.stride as f64;
        let drop = |sample: usize| taper(fading, sample.saturating_sub(1)) - taper(fading, sample);
        new.drops = (0..fading.end).map(drop).collect();
        let sums = new.transform.of(new.drops.iter().copied());
        let left_out = |(sum, &omega): (Complex64, &f64)| {
            stride * sum / (1.0 - Complex64::cis(stride * timing.angle(omega)))
        };
        new.of_level = sums.into_iter().zip(omegas).map(left_out).collect();
        new
    }

    /// The raw values at a point, from one source's traces.
    pub fn at(&self, traces: &[Vec<f64>], point: usize) -> Vec<Complex64> {
        let mut sums = vec![Complex64::ZERO; self.places.len()];
        for channel in self.recorder.channels[point].clone() {
            let mut values = self.transform.of(traces[channel]
                .iter()
                .zip(&self.weights)
                .map(|(value, weight)| value * weight));
            let level: f64 = traces[channel]
                .iter()
                .zip(&self.drops)
                .map(|(value, drop)| value * drop)
                .sum();
            (values.iter_mut().zip(&self.of_level)).for_each(|(value, own)| *value += level * own);
            if let (Some(distance), Some(beyond)) =
                (self.recorder.distances[channel], &self.recorder.beyond)
            {
                values
                    .iter_mut()
                    .zip(&self.wavenumbers)
                    .for_each(|(value, &k)| *value *= beyond.green(k, distance));
            }
            let table = &self.recorder.factors[channel];
            for ((sum, value), &place) in sums.iter_mut().zip(values).zip(&self.places) {
                let below = (place as usize).min(TABLE - 2);
                *sum += match table.get(below..below + 2) {
                    Some(&[low, high]) => value * (low + (place - below as f64) * (high - low)),
                    _ => value,
                };
            }
        }
        sums
    }
}
