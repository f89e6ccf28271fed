//! SEG-Y as shot gathers: traces with the places of their sources and receivers.
//!
//! The last coordinate is the depth, and in 2D the first is x.

use std::collections::HashMap;

use ndarray::ArrayD;

use super::segy;
use crate::error::{Result, refuse};
use crate::problem::Point;

const FOOT: f64 = 0.3048;

pub(crate) struct Trace {
    pub source: Point,
    pub receiver: Point,
    /// The time of its first sample, and between samples, in seconds.
    pub start: f64,
    pub step: f64,
}

pub(crate) struct Gathers {
    pub traces: Vec<Trace>,
    /// By trace and sample.
    pub values: ArrayD<f64>,
    /// How far a place may be off, as headers hold whole numbers.
    pub rounding: f64,
    pub warnings: Vec<String>,
}

pub(crate) fn is_named(path: &str) -> bool {
    let path = path.to_ascii_lowercase();
    path.ends_with(".sgy") || path.ends_with(".segy")
}

pub(crate) fn read(bytes: &[u8], dim: usize) -> Result<Gathers> {
    let (samples, headers) = segy::with_headers(bytes, None)?;
    let unit = if headers.of_file(3255, 2) == 2.0 {
        FOOT
    } else {
        1.0
    };
    let (mut traces, mut rounding, mut northings) = (Vec::new(), 0.0_f64, Vec::new());
    for number in 0..samples.real.shape()[0] {
        let field = |byte, size| headers.of_trace(number, byte, size);
        if field(89, 2) > 1.0 {
            refuse!(
                "trace {} has its coordinates in degrees or seconds of arc; project them to metres",
                number + 1
            );
        }
        let [up, across] = [69, 71].map(|byte| match field(byte, 2) {
            0.0 => unit,
            divisor @ ..0.0 => -unit / divisor,
            factor => unit * factor,
        });
        let place = |byte, depth: f64| match dim {
            2 => [across * field(byte, 4), up * depth, 0.0],
            _ => [
                across * field(byte, 4),
                across * field(byte + 4, 4),
                up * depth,
            ],
        };
        let intervals = [field(117, 2), headers.of_file(3217, 2)].map(|it| it.rem_euclid(65536.0));
        traces.push(Trace {
            source: place(73, field(49, 4) - field(45, 4)),
            receiver: place(81, 0.0 - field(41, 4)),
            start: 1e-3 * field(109, 2),
            step: 1e-6 * intervals.into_iter().find(|&it| it > 0.0).unwrap_or(0.0),
        });
        northings.extend([77, 85].map(|byte| across * field(byte, 4)));
        rounding = rounding.max(up).max(across);
    }
    if traces
        .iter()
        .all(|it| it.source == [0.0; 3] && it.receiver == [0.0; 3])
    {
        refuse!("its trace headers hold no coordinates (bytes 73–88), so it is no set of gathers");
    }
    if dim == 2
        && northings
            .iter()
            .any(|y| (y - northings[0]).abs() > rounding)
    {
        refuse!(
            "its y coordinates differ, but a 2D domain needs a line along x; turn the coordinates, or use a 3D domain"
        );
    }
    Ok(Gathers {
        traces,
        values: samples.real,
        rounding,
        warnings: samples.warnings,
    })
}

/// The different points in the order that they come, and each given one's index among those.
pub(crate) fn distinct(points: impl Iterator<Item = Point>) -> (Vec<Point>, Vec<usize>) {
    let (mut different, mut known) = (Vec::new(), HashMap::new());
    let index = |point: Point| {
        *known
            .entry(point.map(|x| (x + 0.0).to_bits()))
            .or_insert_with(|| {
                different.push(point);
                different.len() - 1
            })
    };
    let indices = points.map(index).collect();
    (different, indices)
}
