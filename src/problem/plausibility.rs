//! Warnings about problems that are valid but probably not what was meant.

use std::f64::consts::TAU;

use super::geometry::extent::center_and_size;
use super::{Domain, Problem, Resolution, Scalar, SourceShape};
use crate::number::rounded;

/// The densest metal over the lightest gas is a quarter of this, and speeds differ far less.
const WIDEST_CONTRAST: f64 = 1e6;

pub(super) fn warnings(problem: &Problem) -> Vec<String> {
    let medium = &problem.medium;
    let quantities = [
        ("medium.speed", &medium.speed),
        ("medium.density", &medium.density),
        ("medium.damping", &medium.damping),
    ];
    let fields = problem
        .sources
        .iter()
        .filter_map(|source| match &source.terms[0].shape {
            SourceShape::Field(values) => Some((source.origin.as_str(), values)),
            _ => None,
        });
    let strays = quantities[..2]
        .iter()
        .filter_map(|(key, scalar)| absurd_range(key, scalar));
    let swaps = quantities
        .into_iter()
        .chain(fields)
        .filter_map(|(key, scalar)| swapped_axes(problem, key, scalar));
    strays.chain(mixed_units(problem)).chain(swaps).collect()
}

/// Samples of a positive quantity that span more than any medium does.
fn absurd_range(key: &str, scalar: &Scalar) -> Option<String> {
    let Scalar::Samples(samples) = scalar else {
        return None;
    };
    let [least, most] =
        [f64::min, f64::max].map(|pick| samples.iter().copied().fold(f64::NAN, pick));
    if most < WIDEST_CONTRAST * least {
        return None;
    }
    // A fill value stands apart from all the others.
    let cause = [most, least].into_iter().find_map(|fill| {
        let others = samples.iter().copied().filter(|&value| value != fill);
        let [low, high] = [f64::min, f64::max].map(|pick| others.clone().fold(f64::NAN, pick));
        let is_the_odd_one = low < high || fill.ln().abs() > low.ln().abs();
        (high < WIDEST_CONTRAST * low && is_the_odd_one).then(|| {
            format!(
                "{} is likely a fill value for missing data ({} of {} samples), as the others run from {} to {}; replace it",
                rounded(fill, 4),
                samples.len() - others.count(),
                samples.len(),
                rounded(low, 4),
                rounded(high, 4)
            )
        })
    });
    Some(format!(
        "{key} runs from {} to {}: {}",
        rounded(least, 4),
        rounded(most, 4),
        cause
            .as_deref()
            .unwrap_or("the file's `dtype` or byte order is likely wrong, or it holds fill values")
    ))
}

/// A speed in the wrong unit makes the domain absurdly many, or few, wavelengths across.
fn mixed_units(problem: &Problem) -> Option<String> {
    let (center, size) = center_and_size(&problem.domain)?;
    let speed = problem.medium.speed.at(center, [0.5; 3]);
    let omega = problem.highest_omega();
    let wavelengths = omega * size / (TAU * speed);
    let is_unit_speed = matches!(problem.medium.speed, Scalar::Constant(1.0));
    if (0.1..15.0).contains(&speed) && wavelengths > 400.0 && !is_unit_speed {
        Some(format!(
            "medium.speed is about {speed:.2}, which makes the domain {wavelengths:.0} wavelengths across; \
             if it is in km/s and lengths are in m, convert it to m/s (`scale = 1000` for a file)"
        ))
    } else if speed > 100.0 && wavelengths > 3000.0 && omega > TAU * 2e4 {
        Some(format!(
            "the domain is {wavelengths:.0} wavelengths across; if its lengths are in millimetres, convert them to metres"
        ))
    } else if speed > 500.0 && wavelengths < 0.1 {
        Some(format!(
            "medium.speed is about {speed:.0}, which makes the domain only {wavelengths:.1e} wavelengths across; \
             if it is in m/s and lengths are in km, convert it to km/s (`scale = 0.001` for a file)"
        ))
    } else {
        None
    }
}

/// Samples that would match the grid's nodes, or be evenly spaced, if only their axes were reversed.
fn swapped_axes(problem: &Problem, key: &str, scalar: &Scalar) -> Option<String> {
    let Scalar::Samples(samples) = scalar else {
        return None;
    };
    let shape = samples
        .sampling
        .spans_the_domain()
        .then(|| samples.shape())?;
    let reversed: Vec<usize> = shape.iter().rev().copied().collect();
    let nodes = match (&problem.domain, problem.grid.resolution) {
        (Domain::Nodes { shape, .. }, _) => *shape,
        (_, Resolution::Cells(cells)) => cells.map(|cells| cells + 1),
        _ => [0; 3],
    };
    let fits_reversed = match &problem.domain {
        _ if nodes.starts_with(shape) => false,
        _ if nodes.starts_with(&reversed) => true,
        Domain::Box { min, max } => {
            // The widest sample spacing over the narrowest.
            let unevenness = |shape: &[usize]| {
                let spacings = shape
                    .iter()
                    .enumerate()
                    .map(|(axis, &n)| (max[axis] - min[axis]) / (n - 1) as f64);
                spacings.clone().fold(0.0, f64::max) / spacings.fold(f64::INFINITY, f64::min)
            };
            unevenness(&reversed) < 1.25 && unevenness(shape) > 1.25 * unevenness(&reversed)
        }
        _ => false,
    };
    fits_reversed.then(|| {
        format!(
            "{key} has shape {shape:?}, but {reversed:?} would fit the domain: its axes may be swapped. \
             The first axis is x; reorder `shape`, or set `transpose = true`"
        )
    })
}
