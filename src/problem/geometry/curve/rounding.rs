//! Tells from a curve's coordinates how they were rounded, and whether that shows in its shape.

use std::f64::consts::TAU;

use super::gap;

/// Points on a coarser lattice than this, over the curve's width, were chosen and not rounded.
const COARSEST: f64 = 1.0 / 50.0;

/// The step that the coordinates were rounded to, if it makes the curve through them wiggle.
pub(super) fn harmful_step(points: &[[f64; 2]], width: f64) -> Option<f64> {
    let step = step(points.as_flattened());
    // Rounding turns the curve at each point by about the step over the chord.
    let wiggle: f64 = points
        .windows(2)
        .map(|pair| step / gap(&pair[0], &pair[1]))
        .sum();
    (wiggle > TAU && step <= COARSEST * width).then_some(step)
}

/// The coarsest of a fixed number of decimals, a fixed number of digits, and single precision.
fn step(values: &[f64]) -> f64 {
    let largest = values
        .iter()
        .fold(0.0, |largest, value| value.abs().max(largest));
    let mut last_place = i32::MAX;
    let mut most_digits = 0;
    for value in values.iter().filter(|&&value| value != 0.0) {
        let (digits, exponent) = digits_and_exponent(*value);
        last_place = last_place.min(exponent + 1 - digits);
        most_digits = most_digits.max(digits);
    }
    let place = last_place.max(digits_and_exponent(largest).1 + 1 - most_digits);
    let is_single = values.iter().all(|&value| f64::from(value as f32) == value);
    let single = if is_single {
        largest * f64::from(f32::EPSILON)
    } else {
        0.0
    };
    10_f64.powi(place).max(single)
}

/// Of the value in 15 digits, which hide what a change of units leaves in the last bits.
fn digits_and_exponent(value: f64) -> (i32, i32) {
    let text = format!("{:.14e}", value.abs());
    let (mantissa, exponent) = text.split_once('e').expect("coordinates are finite");
    let digits = mantissa.trim_end_matches('0').len() - ".".len();
    (
        digits as i32,
        exponent.parse().expect("an exponent is a whole number"),
    )
}
