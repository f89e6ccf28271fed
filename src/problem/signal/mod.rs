//! The `[signal]` table: traces in time, and the band that they need.

mod decay;
mod wavelet;

use std::f64::consts::{PI, TAU};

pub(crate) use wavelet::Wavelet;

use super::Problem;
use super::keys::entry::Entry;
use super::keys::table::Table;
use crate::error::{Result, refuse};
use crate::number::{rounded, short};

const MOST_SAMPLES: f64 = 1e8;
/// The part of a wavelet that may lie above its band and below it, in units of the accuracy. What
/// lies below is still solved for, only less exactly.
const ABOVE: f64 = 0.3;
const BELOW: f64 = 3.0;
/// The widest band, as a ratio.
const WIDEST: f64 = 100.0;

#[derive(Clone, Debug)]
pub(crate) struct Signal {
    pub wavelet: Wavelet,
    pub band: [f64; 2],
    /// The ω at which an error that grows as its cube has its mean over the wavelet.
    pub leading: f64,
    /// Whether the problem states no frequencies of its own.
    pub is_alone: bool,
    pub settings: SignalSettings,
}

/// The traces that a problem asks for.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SignalSettings {
    /// The time from one sample to the next. The first is at zero.
    pub step: f64,
    /// The samples in a trace.
    pub samples: usize,
    /// Whether the traces are impulse responses.
    pub is_impulse: bool,
    /// Whether the command writes them as WAV too.
    pub wav: bool,
    /// Whether the command writes them as SEG-Y too.
    pub segy: bool,
}

/// None without the table. `omegas` are the stated frequencies, if there are any.
pub(super) fn parse(top: &Table, omegas: Option<&[f64]>, accuracy: f64) -> Result<Option<Signal>> {
    let formats = top.table("output")?.get("signals");
    if !top.has("signal") {
        return formats.map_or(
            Ok(None),
            |it| Err(it.error("there is no [signal] to write")),
        );
    }
    let table = top.table("signal")?;
    let stated = omegas.map(|all| {
        all.iter().fold([f64::INFINITY, 0.0], |ends, &it| {
            [it.min(ends[0]), it.max(ends[1])]
        })
    });
    let wavelet = Wavelet::parse(&table, stated)?;
    let energy = wavelet.energy();
    let highest = stated.map_or_else(|| energy.with_above(ABOVE * accuracy), |it| it[1]);
    let lowest = energy
        .with_below((BELOW * accuracy).min(0.3))
        .clamp(highest / WIDEST, highest / 2.0);
    let step = match table.optional("step", Entry::positive)? {
        Some(step) => step,
        None => round_step(PI / (2.0 * highest)),
    };
    let duration = table.require("duration")?.positive()?;
    let samples = (duration / step * (1.0 - 1e-9)).ceil();
    if samples > MOST_SAMPLES {
        refuse!(
            "signal: a duration of {duration} at a step of {step} is {samples:.1e} samples, and the limit is {MOST_SAMPLES:.0e}"
        );
    }
    let lost = |omega: f64| {
        Some(energy.above(omega))
            .filter(|&share| share > accuracy)
            .map(|it| rounded(100.0 * it, 2))
    };
    if let Some(share) = lost(highest).filter(|_| !wavelet.is_impulse()) {
        table.inputs.warn(format!(
            "signal: {share}% of the wavelet lies above the highest frequency, {} Hz, and is left out of the traces; raise that frequency, or state none",
            short(highest / TAU)
        ));
    }
    if let Some(share) = lost(PI / step) {
        table.inputs.warn(format!(
            "signal.step = {step} cannot carry the wavelet: {share}% of it lies above {} Hz, and is aliased; take {} or less",
            short(0.5 / step),
            round_step(PI / energy.with_above(accuracy))
        ));
    }
    let names = formats.iter().flat_map(Entry::one_or_many);
    let are_wav = names
        .map(|it| it.choice(&[("wav", true), ("segy", false)]))
        .collect::<Result<Vec<_>>>()?;
    let settings = SignalSettings {
        step,
        samples: samples as usize,
        is_impulse: wavelet.is_impulse(),
        wav: are_wav.contains(&true),
        segy: are_wav.contains(&false),
    };
    settings.check_formats()?;
    Ok(Some(Signal {
        band: [lowest, highest],
        leading: energy.leading().clamp(lowest, highest),
        is_alone: stated.is_none(),
        wavelet,
        settings,
    }))
}

/// The longest of 1, 2 and 5 times a power of ten within `most`.
fn round_step(most: f64) -> f64 {
    let power = most.log10().floor();
    let steps = [5, 2, 1].map(|lead| format!("{lead}e{power}").parse().unwrap_or(most));
    steps.into_iter().find(|&step| step <= most).unwrap_or(most)
}

impl SignalSettings {
    fn check_formats(&self) -> Result<()> {
        let is_whole = |value: f64, most: u32| {
            (1.0..=most.into()).contains(&value.round())
                && (value / value.round() - 1.0).abs() < 1e-6
        };
        let Self { step, samples, .. } = *self;
        if self.wav && !is_whole(1.0 / step, 100_000_000) {
            refuse!(
                "output.signals: WAV needs a whole number of samples a second, and signal.step = {step} gives {}; write the step as \"1/8000\", say",
                1.0 / step
            );
        }
        if self.segy && !(is_whole(1e6 * step, u16::MAX.into()) && samples <= u16::MAX.into()) {
            refuse!(
                "output.signals: SEG-Y needs a step of whole microseconds, and at most 65535 of those and of samples; this signal has {samples} samples at a step of {step}"
            );
        }
        Ok(())
    }
}

impl Signal {
    /// The frequencies that stand for its band, where the problem states none.
    pub fn omegas(&self) -> Vec<f64> {
        let mut omegas = vec![self.band[0], self.leading, self.band[1]];
        omegas.dedup();
        omegas
    }

    pub fn duration(&self) -> f64 {
        self.settings.step * self.settings.samples as f64
    }
}

impl Problem {
    /// The traces that `[signal]` asks for.
    pub fn signal(&self) -> Option<SignalSettings> {
        self.signal.as_ref().map(|signal| signal.settings)
    }

    /// False if it asks only for traces. [`Self::omegas`] are then those that the pulse is checked at.
    pub fn states_frequencies(&self) -> bool {
        !self.signal.as_ref().is_some_and(|signal| signal.is_alone)
    }

    /// The frequency at which the medium's detail must be resolved.
    pub(crate) fn leading_omega(&self) -> f64 {
        let alone = self.signal.as_ref().filter(|signal| signal.is_alone);
        alone.map_or_else(|| self.highest_omega(), |signal| signal.leading)
    }
}
