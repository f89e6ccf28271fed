//! An axis with round ticks and short labels, at any scale from micrometres to kilometres.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use wh_gpu::number::{rounded, short};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scale {
    Linear,
    Log,
}

impl Scale {
    /// Where a value lies along an axis; not finite if it cannot be shown.
    pub(super) fn position(self, value: f64) -> f64 {
        match self {
            Self::Linear => value,
            Self::Log => value.log10(),
        }
    }
}

/// A range of [`Scale::position`]s.
#[derive(Clone, Copy)]
pub(super) struct Axis {
    pub low: f64,
    pub high: f64,
    /// Whether it is drawn from high to low.
    pub is_reversed: bool,
    scale: Scale,
}

impl Axis {
    /// The shortest axis that holds the finite ones of these positions and is not a point.
    pub fn around(positions: impl IntoIterator<Item = f64>, scale: Scale) -> Self {
        let finite = positions.into_iter().filter(|value| value.abs() < 1e305);
        let ends = finite.map(|value| (value, value));
        let (low, high) = ends
            .reduce(|(low, high), (value, _)| (low.min(value), high.max(value)))
            .unwrap_or_default();
        let room = match high - low <= 1e-12 * high.abs() + 1e-300 {
            true if high.abs() < 1e-280 => 1.0,
            true => 0.1 * high.abs(),
            false => 0.0,
        };
        Self {
            low: low - room,
            high: high + room,
            is_reversed: false,
            scale,
        }
    }

    pub fn linear(positions: impl IntoIterator<Item = f64>) -> Self {
        Self::around(positions, Scale::Linear)
    }

    pub fn length(self) -> f64 {
        self.high - self.low
    }

    pub fn padded(self, fraction: f64) -> Self {
        Self {
            low: self.low - fraction * self.length(),
            high: self.high + fraction * self.length(),
            ..self
        }
    }

    /// 0 at the low end and 1 at the high one.
    pub fn fraction(self, position: f64) -> f64 {
        (position - self.low) / self.length()
    }

    /// 0 at a picture's left or bottom, and 1 at its right or top.
    pub fn along(self, position: f64) -> f64 {
        match self.is_reversed {
            true => 1.0 - self.fraction(position),
            false => self.fraction(position),
        }
    }
}

/// The axes that hold these points.
pub(super) fn bounds(points: impl Iterator<Item = [f64; 2]> + Clone) -> [Axis; 2] {
    [0, 1].map(|axis| Axis::linear(points.clone().map(|point| point[axis])))
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, position: &f64, (first, last): (i32, i32)) -> i32 {
        first + (self.along(*position) * f64::from(last - first)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let least = self.length() / hint.bold_points().max(1) as f64;
        let decade = 10f64.powf(least.log10().floor());
        let steps = [1.0, 2.0, 5.0].map(|factor| factor * decade);
        let step = steps.into_iter().find(|&step| step >= least);
        let step = step.unwrap_or(10.0 * decade);
        let multiples = |step: f64| {
            let (first, last) = (self.low / step - 1e-9, self.high / step + 1e-9);
            (first.ceil() as i64..=last.floor() as i64).map(move |count| count as f64 * step)
        };
        if self.scale == Scale::Linear || self.length() >= 3.0 {
            let is_log = self.scale == Scale::Log;
            return multiples(if is_log { step.max(1.0) } else { step }).collect();
        }
        (self.low.floor() as i32..=self.high.ceil() as i32)
            .flat_map(|power| [1.0, 2.0, 5.0].map(|lead: f64| f64::from(power) + lead.log10()))
            .filter(|position| (self.low..=self.high).contains(position))
            .collect()
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, position: &f64) -> String {
        match self.scale {
            Scale::Linear => rounded(*position, 10),
            Scale::Log => short(10f64.powf(*position)),
        }
    }
}
