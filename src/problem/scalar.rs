//! Real functions of position: a number, a formula or samples.

use std::sync::Arc;

use ndarray::{ArrayD, Dimension};

use super::entry::Entry;
use super::{Enclosure, Formula, Point, samples};
use crate::error::Result;

/// A real function of position.
#[derive(Clone, Debug)]
pub(crate) enum Scalar {
    Constant(f64),
    /// In x, y, z.
    Formula(Formula),
    /// Samples that span the domain corner to corner, one array axis a dimension, already scaled
    /// and in C order.
    Samples(Arc<ArrayD<f64>>),
}

/// The values that a quantity may take.
#[derive(Clone, Copy)]
pub(super) enum Allowed {
    Finite,
    Positive,
    NotNegative,
}

impl Allowed {
    fn holds(self, value: f64) -> bool {
        value.is_finite()
            && match self {
                Self::Finite => true,
                Self::Positive => value > 0.0,
                Self::NotNegative => value >= 0.0,
            }
    }

    fn wording(self) -> &'static str {
        match self {
            Self::Finite => "a finite number",
            Self::Positive => "a positive number",
            Self::NotNegative => "zero or a positive number",
        }
    }
}

impl Scalar {
    /// The value at `point`, which lies at the fractions `unit` ∈ [0, 1] of the domain's axes.
    pub fn at(&self, point: Point, unit: Point) -> f64 {
        match self {
            Self::Constant(value) => *value,
            Self::Formula(formula) => formula.eval(&point),
            Self::Samples(samples) => {
                let values = samples.as_slice().expect("samples are in C order");
                interpolate(values, samples.shape(), &unit)
            }
        }
    }

    /// Bounds over the box between two corners, each given as for [`Self::at`].
    pub fn enclose(&self, [low, high]: [Point; 2], units: [Point; 2]) -> Enclosure {
        match self {
            Self::Constant(value) => Enclosure::constant(*value),
            Self::Formula(formula) => {
                formula.enclose(&[0, 1, 2].map(|k| Enclosure::smooth(low[k], high[k], 1 << k)))
            }
            Self::Samples(samples) => {
                let values = samples.as_slice().expect("samples are in C order");
                let [least, most] = extremes(values, samples.shape(), &units[0], &units[1]);
                let varies = (0..samples.ndim())
                    .filter(|&k| samples.shape()[k] > 1 && units[0][k] < units[1][k])
                    .map(|k| 1 << k);
                Enclosure::smooth(least, most, varies.sum())
            }
        }
    }

    pub fn is_zero(&self) -> bool {
        matches!(self, Self::Constant(0.0))
    }

    /// A quantity that must be real.
    pub(super) fn parse(entry: &Entry, dim: usize, allowed: Allowed) -> Result<Self> {
        match Self::parse_complex(entry, dim, allowed)? {
            (real, imag) if imag.is_zero() => Ok(real),
            _ => Err(entry.error("the samples are complex, but must be real")),
        }
    }

    /// The real and imaginary parts. Only a file can have the second.
    pub(super) fn parse_complex(
        entry: &Entry,
        dim: usize,
        allowed: Allowed,
    ) -> Result<(Self, Self)> {
        let zero = Self::Constant(0.0);
        if let Some(array) = entry.array() {
            return Ok((
                Self::from_samples(entry, "the array", array.clone(), dim, allowed)?,
                zero,
            ));
        }
        if entry.value.is_table() {
            let file = samples::load(&entry.table()?, dim)?;
            let part = |values, allowed| {
                Self::from_samples(entry, &file.name, Arc::new(values), dim, allowed)
            };
            let real = part(file.real, allowed)?;
            return Ok((
                real,
                file.imag
                    .map_or(Ok(zero), |imag| part(imag, Allowed::Finite))?,
            ));
        }
        if entry.value.as_str().is_some_and(samples::looks_like_a_file) {
            return Err(entry.error(format_args!(
                "to read a file, write {{ file = {} }}",
                entry.value
            )));
        }
        let formula = entry.formula(&["x", "y", "z"][..dim])?;
        match formula.constant() {
            Some(value) if allowed.holds(value) => Ok((Self::Constant(value), zero)),
            Some(_) => Err(entry.expected(allowed.wording())),
            None => Ok((Self::Formula(formula), zero)),
        }
    }

    fn from_samples(
        entry: &Entry,
        name: &str,
        samples: Arc<ArrayD<f64>>,
        dim: usize,
        allowed: Allowed,
    ) -> Result<Self> {
        let samples = match &samples::spare_axes(samples.shape(), dim)[..] {
            [] => samples,
            spare => Arc::new(samples::without_axes(Arc::unwrap_or_clone(samples), spare)),
        };
        let shape = samples.shape();
        if shape.len() != dim || samples.is_empty() {
            return Err(entry.error(format_args!(
                "{name} has shape {shape:?}, but a {dim}D domain needs samples along {dim} axes"
            )));
        }
        let bad = samples
            .iter()
            .filter(|value| !allowed.holds(**value))
            .count();
        let first_bad = || {
            samples
                .indexed_iter()
                .find(|(_, value)| !allowed.holds(**value))
        };
        if let Some((index, value)) = (bad > 0).then(first_bad).flatten() {
            return Err(entry.error(format_args!(
                "sample {:?} of {name} is {value:?}, not {} ({bad} of {} samples are not)",
                index.slice(),
                allowed.wording(),
                samples.len()
            )));
        }
        // A constant gets the faster kernels.
        Ok(match samples.first() {
            Some(&first) if samples.iter().all(|&value| value == first) => Self::Constant(first),
            _ if samples.is_standard_layout() => Self::Samples(samples),
            _ => Self::Samples(Arc::new(samples.as_standard_layout().into_owned())),
        })
    }
}

/// Multilinear interpolation, one axis a level. Beyond the samples the edge value continues.
fn interpolate(values: &[f64], shape: &[usize], unit: &[f64]) -> f64 {
    let Some((&count, inner)) = shape.split_first() else {
        return values[0];
    };
    let stride: usize = inner.iter().product();
    let position = unit[0].clamp(0.0, 1.0) * (count - 1) as f64;
    let index = position as usize;
    let fraction = position - index as f64;
    let low = interpolate(&values[index * stride..], inner, &unit[1..]);
    if fraction > 0.0 {
        low + fraction * (interpolate(&values[(index + 1) * stride..], inner, &unit[1..]) - low)
    } else {
        low
    }
}

/// The least and the most of the interpolant between two corners. Over many samples, those just
/// outside count too.
fn extremes(values: &[f64], shape: &[usize], low: &[f64], high: &[f64]) -> [f64; 2] {
    let span = |k: usize| {
        let last = (shape[k] - 1) as f64;
        let index = |unit: f64| unit.clamp(0.0, 1.0) * last;
        index(low[k]) as usize..index(high[k]).ceil() as usize + 1
    };
    let widen = |[least, most]: [f64; 2], value: f64| [least.min(value), most.max(value)];
    let mut found = [f64::INFINITY, f64::NEG_INFINITY];
    let dim = shape.len();
    if (0..dim).all(|k| span(k).len() <= 2) {
        // Between neighbouring samples the extremes are at corners.
        let corner = |bits: usize| [0, 1, 2].map(|k| [low, high][bits >> k & 1][k]);
        let corners = (0..1 << dim).map(|bits| interpolate(values, shape, &corner(bits)));
        return corners.fold(found, widen);
    }
    let (columns, row_len) = (span(dim - 1), shape[dim - 1]);
    for slab in if dim == 3 { span(0) } else { 0..1 } {
        for row in span(dim - 2) {
            let row = &values[(slab * shape[dim - 2] + row) * row_len..];
            found = row[columns.clone()].iter().copied().fold(found, widen);
        }
    }
    found
}
