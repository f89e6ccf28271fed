//! What every source is multiplied by in time.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use num_complex::Complex64;

use crate::error::{Error, Result, refuse};
use crate::number::short;
use crate::passive::log_spaced;
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::medium::samples;
use crate::problem::read::MAX_DATA_BYTES;
use crate::spectrum::{Transform, bins};

const SAMPLES_A_CYCLE: f64 = 64.0;
/// A Ricker wavelet is under 1e-8 this many periods from its peak, and under 1e-3 this many.
const RICKER_REACH: f64 = 1.5;
const RICKER_ONSET: f64 = 1.0;
/// An impulse fades out over the octave below its band, which takes this many of the longest periods.
const IMPULSE_REACH: f64 = 4.0;

#[derive(Clone, Debug)]
pub(crate) enum Wavelet {
    Sampled {
        start: f64,
        step: f64,
        values: Arc<Vec<f64>>,
    },
    /// Flat over this band.
    Impulse([f64; 2]),
}

/// A wavelet's energy by frequency: rising values of ω, each with its share.
pub(super) struct Energy(Vec<[f64; 2]>);

impl Wavelet {
    /// `band` spans the problem's own frequencies.
    pub(super) fn parse(table: &Table, band: Option<[f64; 2]>) -> Result<Self> {
        type Parse = fn(&Table, Option<[f64; 2]>) -> Result<Wavelet>;
        let kinds: [(&str, (&[&str], Parse)); 3] = [
            (
                "ricker",
                (&["frequency", "delay"], |table, _| Self::ricker(table)),
            ),
            (
                "burst",
                (&["frequency", "cycles", "delay"], |table, _| {
                    Self::burst(table)
                }),
            ),
            ("impulse", (&[], |_, band| Self::impulse(band))),
        ];
        let entry = table.require("wavelet")?;
        let (keys, parse): (&[&str], Parse) = match entry.value.as_str() {
            Some(word) if !word.contains('.') => entry.choice(&kinds)?,
            _ => (&["delay"], |table, _| Self::given(table)),
        };
        table.allow(&[&["wavelet", "duration", "step"], keys].concat())?;
        parse(table, band)
    }

    /// `shape` takes the cycles since the start.
    fn of_cycles(start: f64, frequency: f64, cycles: f64, shape: impl Fn(f64) -> f64) -> Self {
        let count = (SAMPLES_A_CYCLE * cycles.max(1.0)).ceil();
        let values = (0..=count as usize).map(|n| shape(n as f64 / count * cycles));
        Self::Sampled {
            start,
            step: cycles / frequency / count,
            values: Arc::new(values.collect()),
        }
    }

    fn ricker(table: &Table) -> Result<Self> {
        let frequency = frequency(table)?;
        let delay = table
            .optional("delay", Entry::number)?
            .unwrap_or(RICKER_REACH / frequency);
        if delay * frequency < RICKER_ONSET {
            table.inputs.warn(format!(
                "signal.delay = {delay}: the wavelet starts before the traces do; a delay of {} holds all of it",
                short(RICKER_REACH / frequency)
            ));
        }
        Ok(Self::of_cycles(
            delay - RICKER_REACH / frequency,
            frequency,
            2.0 * RICKER_REACH,
            |cycles| {
                let square = (PI * (cycles - RICKER_REACH)).powi(2);
                (1.0 - 2.0 * square) * (-square).exp()
            },
        ))
    }

    fn burst(table: &Table) -> Result<Self> {
        let entry = table.require("cycles")?;
        let count @ 0.5..=1e4 = entry.number()? else {
            return Err(entry.expected("a number from 0.5 to 10000"));
        };
        let delay = table.optional("delay", Entry::number)?.unwrap_or(0.0);
        Ok(Self::of_cycles(delay, frequency(table)?, count, |cycles| {
            (TAU * cycles).sin() * (PI * cycles / count).sin().powi(2)
        }))
    }

    fn impulse(band: Option<[f64; 2]>) -> Result<Self> {
        match band {
            Some(band) if band[0] < band[1] => Ok(Self::Impulse(band)),
            _ => refuse!(
                "signal.wavelet: an impulse is flat over the problem's frequencies, so give their range at the top, as in frequency = [20, 500]"
            ),
        }
    }

    /// A WAV file, or samples as a medium's are given.
    fn given(table: &Table) -> Result<Self> {
        let entry = table.require("wavelet")?;
        let own = entry.table().ok();
        let file = own
            .as_ref()
            .map_or(Some(entry.clone()), |own| own.get("file"));
        let is_wav = |file: &Entry| {
            file.value
                .as_str()
                .is_some_and(|name| name.to_ascii_lowercase().ends_with(".wav"))
        };
        let (values, own_step) = match file.filter(is_wav) {
            Some(file) => {
                own.iter()
                    .try_for_each(|own| own.allow(&["file", "step"]))?;
                file.file(MAX_DATA_BYTES, read_wav)
                    .map(|(values, step)| (values, Some(step)))?
            }
            None => (samples::series(&entry)?, None),
        };
        let stated = own
            .and_then(|own| own.get("step"))
            .as_ref()
            .map(Entry::positive)
            .transpose()?;
        let Some(step) = stated
            .or(own_step)
            .or(table.optional("step", Entry::positive)?)
        else {
            return Err(entry.error("its samples need their spacing in time: give signal.step, or { file = …, step = … }"));
        };
        if let Some(place) = values.iter().position(|value| !value.is_finite()) {
            return Err(entry.error(format_args!("sample {place} is {}", values[place])));
        }
        if values.iter().all(|&value| value == 0.0) {
            return Err(entry.error("it has no sample but zero"));
        }
        let start = table.optional("delay", Entry::number)?.unwrap_or(0.0);
        Ok(Self::Sampled {
            start,
            step,
            values: Arc::new(values),
        })
    }

    pub fn is_impulse(&self) -> bool {
        matches!(self, Self::Impulse(_))
    }

    /// The times that it lies between.
    pub fn span(&self) -> [f64; 2] {
        match self {
            Self::Sampled {
                start,
                step,
                values,
            } => [*start, start + step * values.len() as f64],
            Self::Impulse([low, _]) => [-1.0, 1.0].map(|sign| sign * IMPULSE_REACH * TAU / low),
        }
    }

    /// Whether it pushes more one way than the other.
    pub fn has_mean(&self) -> bool {
        let Self::Sampled { values, .. } = self else {
            return false;
        };
        values.iter().sum::<f64>().abs() > 1e-5 * values.iter().map(|it| it.abs()).sum::<f64>()
    }

    /// ∫ s(t) exp(iωt) dt at each ω.
    pub fn spectrum(&self, omegas: &[f64]) -> Vec<Complex64> {
        match *self {
            Self::Sampled {
                start,
                step,
                ref values,
            } => {
                let sums = Transform::new(values.len(), omegas.iter().map(|omega| omega * step))
                    .of(values.iter().copied());
                let scaled = |(sum, &omega): (Complex64, &f64)| match omega * step < PI {
                    true => sum * Complex64::from_polar(step, omega * start),
                    false => Complex64::ZERO,
                };
                sums.into_iter().zip(omegas).map(scaled).collect()
            }
            Self::Impulse([low, _]) => {
                let rise = |omega: &f64| (PI * (omega / low - 0.5).clamp(0.0, 0.5)).sin().powi(2);
                omegas.iter().map(rise).map(Complex64::from).collect()
            }
        }
    }

    pub(super) fn energy(&self) -> Energy {
        let mut shares = Vec::from_iter(match self {
            Self::Sampled { step, values, .. } => {
                let len = (4 * values.len()).max(1 << 15).next_power_of_two();
                let bins = bins(values.iter().copied(), len);
                Vec::from_iter(
                    (0..len / 2)
                        .map(|k| [TAU * (k + 1) as f64 / len as f64 / step, bins[k].norm_sqr()]),
                )
            }
            Self::Impulse(band) => log_spaced(*band, 200).map(|omega| [omega, omega]).collect(),
        });
        let total: f64 = shares.iter().map(|it| it[1]).sum();
        shares.iter_mut().for_each(|it| it[1] /= total);
        if self.is_impulse() {
            // Its lowest frequencies hold little of it, but their decay is wanted too.
            shares[0][1] = 0.1;
        }
        Energy(shares)
    }
}

fn frequency(table: &Table) -> Result<f64> {
    let entry = table.require("frequency")?;
    match entry.number()? {
        value @ 1e-20..=1e20 => Ok(value),
        _ => Err(entry.expected("a frequency in hertz, from 1e-20 to 1e20")),
    }
}

/// The samples, at a full scale of 1, and their spacing.
fn read_wav(bytes: &[u8]) -> Result<(Vec<f64>, f64)> {
    let unreadable = |cause| Error::Input(format!("it is no WAV file that can be read: {cause}"));
    let reader = hound::WavReader::new(bytes).map_err(unreadable)?;
    let spec = reader.spec();
    if spec.channels != 1 || spec.sample_rate == 0 {
        refuse!(
            "it has {} channels at {} Hz, and a wavelet is one channel",
            spec.channels,
            spec.sample_rate
        );
    }
    let full = 2f64.powi(i32::from(spec.bits_per_sample) - 1);
    let values: hound::Result<Vec<f64>> = match spec.sample_format {
        hound::SampleFormat::Float => reader
            .into_samples::<f32>()
            .map(|it| it.map(f64::from))
            .collect(),
        hound::SampleFormat::Int => reader
            .into_samples::<i32>()
            .map(|it| it.map(|it| f64::from(it) / full))
            .collect(),
    };
    Ok((
        values.map_err(unreadable)?,
        1.0 / f64::from(spec.sample_rate),
    ))
}

/// Shares of the wavelet are in L2.
impl Energy {
    pub fn above(&self, omega: f64) -> f64 {
        let higher = self.0.iter().filter(|it| it[0] > omega * (1.0 + 1e-9));
        higher.map(|it| it[1]).sum::<f64>().sqrt()
    }

    /// The ω that has this share above it.
    pub fn with_above(&self, share: f64) -> f64 {
        passing(self.0.iter().rev(), share)
    }

    pub fn with_below(&self, share: f64) -> f64 {
        passing(self.0.iter(), share)
    }

    pub fn leading(&self) -> f64 {
        let highest = self.with_above(1e-3);
        let own = self.0.iter().filter(|it| it[0] <= highest);
        highest
            * own
                .map(|[omega, share]| share * (omega / highest).powi(6))
                .sum::<f64>()
                .powf(1.0 / 6.0)
    }
}

/// The ω at which the energies add up to this share.
fn passing<'a>(energies: impl Iterator<Item = &'a [f64; 2]>, share: f64) -> f64 {
    let (mut sum, mut last) = (0.0, 0.0);
    for &[omega, own] in energies {
        (sum, last) = (sum + own, omega);
        if sum > share * share {
            break;
        }
    }
    last
}
