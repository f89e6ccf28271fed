//! A right-hand side that changes with the frequency, as a few real patterns with a series in time each.

use std::collections::{BTreeMap, BTreeSet};
use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex64;

use super::timing::{ROLL_OFF, SHAPE, Shape, Timing};
use crate::dense::{self, Matrix};
use crate::error::Result;
use crate::grid::fitted::kaiser;
use crate::operator::Forcing;
use crate::problem::{Source, SourceShape, SourceTerm, Spectrum};
use crate::spectrum::{Transform, at_angle, from_odd_bins};
use crate::team::Team;

/// The periods of the highest frequency that a source's own filter is first given on each side.
const SHORT_MARGIN: f64 = 1.5;
/// Where a pulse is weaker than this, nothing is made of the response.
const FAINTEST: f64 = 1e-5;

/// A source at any frequency.
pub(crate) trait Samples {
    /// The ranks that each have a part of its forcing.
    fn team(&self) -> Team;
    /// f/m.
    fn forcing(&mut self, omega: f64) -> Result<Forcing>;
    /// What the receivers of these indices hear besides the grid's field.
    fn near_field(&self, omega: f64) -> Result<Vec<(usize, Complex64)>>;
}

/// f/m = `size` · Σ pattern · series, over the frequencies' own gains.
pub(crate) struct Drive {
    pub(super) timing: Timing,
    /// Ascending. Each pattern has a value for each.
    pub(super) entries: Vec<u32>,
    pub(super) patterns: Vec<Vec<f64>>,
    pub(super) series: Vec<Vec<f64>>,
    size: f64,
    gain: Gain,
    /// A further gain.
    pub spectrum: Option<Arc<Spectrum>>,
    /// By receiver, the series of its near field.
    near: BTreeMap<usize, Vec<f64>>,
    /// The largest relative error in the forcing, at the frequencies that were tried.
    pub error: f64,
}

enum Gain {
    Source {
        leader: Box<Leader>,
        /// What the series would be for a forcing that does not change.
        pulse: Vec<f64>,
    },
    /// Each frequency, with the size of its forcing.
    Listed(Vec<[f64; 2]>),
}

/// The factor that all of a source's terms are divided by, so that what is left changes slowly.
#[derive(Clone)]
struct Leader {
    /// Its strongest term, with the source's earliest delay.
    term: SourceTerm,
    top: f64,
}

impl Leader {
    fn at(&self, omega: f64) -> Complex64 {
        match (self.term.amplitude_at(omega), &self.term.shape) {
            (Complex64::ZERO, _) => Complex64::ONE,
            (
                amplitude,
                SourceShape::Transducer(_)
                | SourceShape::Wall {
                    is_pressure: true, ..
                },
            ) => amplitude * Complex64::I * omega / self.top,
            (amplitude, _) => amplitude,
        }
    }
}

fn support<'a>(forcings: impl Iterator<Item = &'a Forcing>) -> BTreeSet<u32> {
    let parts = forcings.flat_map(|(real, imag)| imag.iter().chain([real]));
    parts
        .flat_map(|part| (0..).zip(part).filter(|it| *it.1 != 0.0).map(|it| it.0))
        .collect()
}

fn gathered((real, imag): &Forcing, entries: &[u32], factor: Complex64) -> Vec<Complex64> {
    let value = |&entry: &u32| {
        Complex64::new(
            real[entry as usize],
            imag.as_ref().map_or(0.0, |it| it[entry as usize]),
        )
    };
    entries.iter().map(value).map(|it| factor * it).collect()
}

fn length(team: &Team, values: impl IntoIterator<Item = Complex64>) -> f64 {
    team.sum(values.into_iter().map(|it| it.norm_sqr()).sum())
        .sqrt()
}

impl Drive {
    /// `delays` are the earliest and latest times at which any part of the source acts. Only a signal
    /// that `has_mean` gets a pulse with one.
    pub fn of_source(
        timing: Timing,
        source: &Source,
        delays: [f64; 2],
        has_mean: bool,
        tolerance: f64,
        samples: &mut dyn Samples,
    ) -> Result<Self> {
        let [low, top] = timing.band;
        let strength = |term: &&SourceTerm| term.amplitude_at(top).norm();
        let strongest = source
            .terms
            .iter()
            .max_by(|a, b| strength(a).total_cmp(&strength(b)));
        let mut term = strongest
            .cloned()
            .unwrap_or_else(|| SourceTerm::point([0.0; 3], Complex64::ONE));
        term.delay = delays[0];
        let leader = Box::new(Leader { term, top });
        let tried = [top, (low * top).sqrt(), low];
        let forcings = tried
            .iter()
            .map(|&omega| samples.forcing(omega))
            .collect::<Result<Vec<_>>>()?;
        let entries = Vec::from_iter(support(forcings.iter()));
        let at_top = gathered(&forcings[0], &entries, leader.at(top).inv());
        let (team, sizes) = (samples.team(), at_top.iter().map(|it| it.norm()));
        let size = team.most(sizes.fold(f64::MIN_POSITIVE, f64::max));
        let wanted = Vec::from_iter((forcings.into_iter().zip(tried)).map(|(it, omega)| {
            (
                omega,
                gathered(&it, &entries, (size * leader.at(omega)).inv()),
            )
        }));
        let has_near_field = !samples.near_field(top)?.is_empty();

        let short = if has_mean {
            Shape::LowPass
        } else {
            Shape::Differenced
        };
        let (spread, longest) = ((delays[1] - delays[0]) / timing.dt, TAU / timing.angle(low));
        let placed = |shape: Shape, margin: f64, spread: f64| {
            [
                vec![0.0; margin as usize],
                timing.pulse(shape),
                vec![0.0; (margin + spread) as usize],
            ]
            .concat()
        };
        let pulse = placed(
            short,
            f64::from(has_near_field) * SHORT_MARGIN * timing.period(),
            0.0,
        );
        let mut drive = Self {
            timing,
            entries,
            patterns: vec![wanted[0].1.iter().map(|it| it.re).collect()],
            series: vec![pulse.clone()],
            size,
            gain: Gain::Source {
                leader: leader.clone(),
                pulse,
            },
            spectrum: None,
            near: BTreeMap::new(),
            error: 0.0,
        };
        drive.error = drive.miss(&team, &wanted);
        // A phase that does not change with the frequency is a long filter, unless zero is left out.
        for (shape, margin) in [
            (short, SHORT_MARGIN * timing.period()),
            (Shape::BandPass, 0.5 * longest),
            (Shape::BandPass, 3.0 * longest),
        ] {
            if drive.error > tolerance {
                drive.gain = Gain::Source {
                    leader: leader.clone(),
                    pulse: placed(shape, margin, spread),
                };
                drive.follow(&leader, samples, tolerance)?;
                drive.error = drive.miss(&team, &wanted);
            }
        }
        if has_near_field {
            drive.follow_near_field(&leader, samples)?;
        }
        Ok(drive)
    }

    fn pulse(&self) -> &[f64] {
        match &self.gain {
            Gain::Source { pulse, .. } => pulse,
            Gain::Listed(_) => &[1.0],
        }
    }

    /// The frequencies whose values fix a series as long as the pulse, each with the pulse's transform.
    fn bins(&self) -> Vec<(f64, Complex64)> {
        let (timing, pulse) = (self.timing, self.pulse());
        let angles = (0..).map(|k| TAU * (f64::from(k) + 0.5) / pulse.len() as f64);
        let passed =
            angles.take_while(|&angle| angle < (1.0 + ROLL_OFF) * timing.angle(timing.band[1]));
        passed
            .map(|angle| (timing.omega(angle.into()).re, at_angle(pulse, angle.into())))
            .collect()
    }

    /// Finds orthonormal patterns by Gram and Schmidt's method, and their series.
    fn follow(&mut self, leader: &Leader, samples: &mut dyn Samples, tolerance: f64) -> Result<()> {
        let (bins, mut spectra) = (self.bins(), Vec::<Vec<Complex64>>::new());
        let weakest = self
            .timing
            .band
            .map(|omega| at_angle(self.pulse(), self.timing.angle(omega).into()).norm());
        let team = samples.team();
        self.patterns.clear();
        for (k, &(omega, pulse)) in bins.iter().enumerate().rev() {
            let forcing = gathered(
                &samples.forcing(omega)?,
                &self.entries,
                (self.size * leader.at(omega)).inv(),
            );
            let negligible = 0.2
                * tolerance
                * length(&team, forcing.iter().copied())
                * (weakest[0].min(weakest[1]) / pulse.norm()).max(1.0);
            for unit in [Complex64::ONE, Complex64::I] {
                let mut rest = Vec::from_iter(forcing.iter().map(|it| (it * unit.conj()).re));
                for _ in 0..2 {
                    for (pattern, spectrum) in self.patterns.iter().zip(&mut spectra) {
                        let along = team.sum(pattern.iter().zip(&rest).map(|(a, b)| a * b).sum());
                        rest.iter_mut()
                            .zip(pattern)
                            .for_each(|(rest, value)| *rest -= along * value);
                        spectrum[k] += along * unit * pulse;
                    }
                }
                let left = length(&team, rest.iter().map(Complex64::from));
                if left > negligible {
                    self.patterns
                        .push(rest.iter().map(|it| it / left).collect());
                    spectra.push(
                        (0..bins.len())
                            .map(|bin| f64::from(bin == k) * left * unit * pulse)
                            .collect(),
                    );
                }
            }
        }
        let len = self.pulse().len();
        self.series = spectra
            .iter()
            .map(|spectrum| from_odd_bins(spectrum, len))
            .collect();
        Ok(())
    }

    fn follow_near_field(&mut self, leader: &Leader, samples: &dyn Samples) -> Result<()> {
        let (bins, mut spectra) = (self.bins(), BTreeMap::new());
        for (k, &(omega, pulse)) in bins.iter().enumerate() {
            for (receiver, term) in samples.near_field(omega)? {
                let spectrum = spectra
                    .entry(receiver)
                    .or_insert_with(|| vec![Complex64::ZERO; bins.len()]);
                spectrum[k] +=
                    term * pulse / (leader.at(omega) * self.size * self.timing.dt.powi(2));
            }
        }
        let len = self.pulse().len();
        self.near = spectra
            .into_iter()
            .map(|(receiver, it)| (receiver, from_odd_bins(&it, len)))
            .collect();
        Ok(())
    }

    fn miss(&self, team: &Team, wanted: &[(f64, Vec<Complex64>)]) -> f64 {
        let at = |(omega, wanted): &(f64, Vec<Complex64>)| {
            let angle = self.timing.angle(*omega).into();
            let pulse = at_angle(self.pulse(), angle);
            let misses = self
                .loads(angle)
                .into_iter()
                .zip(wanted)
                .map(|(own, wanted)| own / pulse - wanted);
            length(team, misses) / length(team, wanted.iter().copied()).max(f64::MIN_POSITIVE)
        };
        wanted.iter().map(at).fold(0.0, f64::max)
    }

    /// The transform of what is put in, at its entries.
    fn loads(&self, angle: Complex64) -> Vec<Complex64> {
        let mut loads = vec![Complex64::ZERO; self.entries.len()];
        for (pattern, series) in self.patterns.iter().zip(&self.series) {
            let factor = at_angle(series, angle);
            loads
                .iter_mut()
                .zip(pattern)
                .for_each(|(load, value)| *load += factor * value);
        }
        loads
    }

    /// The f/m that the transform of the raw field at this angle answers.
    pub fn raw_forcing(&self, angle: Complex64, len: usize) -> Forcing {
        let [mut real, mut imag] = [(); 2].map(|()| crate::pages::zeros(len));
        for (&entry, load) in self.entries.iter().zip(self.loads(angle)) {
            let load = load / self.timing.dt.powi(2);
            (real[entry as usize], imag[entry as usize]) = (load.re, load.im);
        }
        (real, Some(imag))
    }

    /// The steps that a drive with any forcings at these rising frequencies takes.
    pub fn steps_to_part(timing: Timing, omegas: &[f64]) -> f64 {
        /// With fewer turns of the nearest two's beat, the series grow large and cancel.
        const BEATS: f64 = 1.5;
        let gaps = omegas
            .windows(2)
            .map(|pair| timing.angle(pair[1]) - timing.angle(pair[0]));
        let nearest = gaps.fold(2.0 * timing.angle(omegas[0]), f64::min);
        (BEATS * TAU / nearest).max(timing.pulse_length() / timing.dt)
    }

    /// With these forcings at these rising frequencies, and the least under a window between them.
    pub fn of_forcings(
        timing: Timing,
        team: &Team,
        omegas: &[f64],
        mut forcing: impl FnMut(usize) -> Forcing,
    ) -> Self {
        let mut of_frequency = |index: usize| {
            let forcing = forcing(index);
            let entries = Vec::from_iter(support([&forcing].into_iter()));
            BTreeMap::from_iter(entries.iter().copied().zip(gathered(
                &forcing,
                &entries,
                Complex64::ONE,
            )))
        };
        let loads = Vec::from_iter((0..omegas.len()).map(&mut of_frequency));
        let entries = Vec::from_iter(BTreeSet::from_iter(
            loads.iter().flat_map(|it| it.keys().copied()),
        ));
        let sizes = Vec::from_iter(loads.iter().map(|it| {
            team.most(
                it.values()
                    .map(|it| it.norm())
                    .fold(f64::MIN_POSITIVE, f64::max),
            )
        }));
        let part = |value: Complex64, index: usize| [value.re, value.im][index % 2];
        let pattern = |j: usize| {
            entries
                .iter()
                .map(|entry| {
                    loads[j / 2]
                        .get(entry)
                        .map_or(0.0, |&it| part(it / sizes[j / 2], j))
                })
                .collect()
        };

        let len = Self::steps_to_part(timing, omegas).ceil() as usize;
        let waves = Matrix::from_fn(len, 2 * omegas.len(), |n, j| {
            part(Complex64::cis(n as f64 * timing.angle(omegas[j / 2])), j)
        });
        let window =
            Vec::from_iter((0..len).map(|n| kaiser(SHAPE, (2 * n + 1) as f64 / len as f64 - 1.0)));
        let windowed = Matrix::from_fn(len, waves.ncols(), |n, j| window[n] * waves[(n, j)]);
        let series = &windowed * dense::inverse(&(waves.transpose() * &windowed));
        Self {
            timing,
            patterns: (0..2 * omegas.len()).map(pattern).collect(),
            series: series
                .col_iter()
                .map(|column| column.iter().copied().collect())
                .collect(),
            entries,
            size: 1.0,
            gain: Gain::Listed(
                omegas
                    .iter()
                    .zip(&sizes)
                    .map(|(&omega, &size)| [omega, size])
                    .collect(),
            ),
            spectrum: None,
            near: BTreeMap::new(),
            error: 0.0,
        }
    }

    pub fn steps(&self) -> usize {
        self.series.first().map_or(0, Vec::len)
    }

    /// The time in the record that stands for the time zero.
    pub fn origin(&self) -> f64 {
        let Gain::Source { leader, pulse } = &self.gain else {
            return 0.0;
        };
        let moment: f64 = pulse
            .iter()
            .enumerate()
            .map(|(n, it)| n as f64 * it * it)
            .sum();
        moment / pulse.iter().map(|it| it * it).sum::<f64>() * self.timing.dt - leader.term.delay
    }

    /// What makes the source's own field of the raw one's transform, at each ω.
    pub fn gains(&self, omegas: &[f64]) -> Vec<Complex64> {
        let scale = self.size * self.timing.dt.powi(2);
        match &self.gain {
            Gain::Source { leader, pulse } => {
                let gain = |(pulse, &omega): (Complex64, &f64)| {
                    let spectrum = self
                        .spectrum
                        .as_ref()
                        .map_or(Complex64::ONE, |it| it.at(omega));
                    scale * spectrum * leader.at(omega) * pulse.conj()
                        / (pulse.norm_sqr() + FAINTEST.powi(2))
                };
                self.transform(pulse, omegas)
                    .into_iter()
                    .zip(omegas)
                    .map(gain)
                    .collect()
            }
            Gain::Listed(sizes) => {
                let size = |omega: &f64| {
                    sizes
                        .iter()
                        .find(|it| it[0] == *omega)
                        .map_or(0.0, |it| it[1])
                };
                omegas
                    .iter()
                    .map(|omega| (scale * size(omega)).into())
                    .collect()
            }
        }
    }

    /// What a receiver's raw transform lacks at each ω; None far from the source.
    pub fn near_field(&self, receiver: usize, omegas: &[f64]) -> Option<Vec<Complex64>> {
        Some(self.transform(self.near.get(&receiver)?, omegas))
    }

    fn transform(&self, series: &[f64], omegas: &[f64]) -> Vec<Complex64> {
        Transform::new(
            series.len(),
            omegas.iter().map(|&omega| self.timing.angle(omega)),
        )
        .of(series.iter().copied())
    }
}
