//! The two scalar types, and the operator rounded to them.

use rayon::prelude::*;

use crate::operator::{Fitted, Interior, Sparse, Stencil};
use crate::pages::{self, PIECE};
use crate::problem::Precision;

pub(crate) trait Real:
    bytemuck::Pod
    + Default
    + PartialEq
    + Send
    + Sync
    + Into<f64>
    + std::ops::Add<Output = Self>
    + std::ops::Sub<Output = Self>
    + std::ops::Mul<Output = Self>
    + std::ops::Div<Output = Self>
    + std::ops::Neg<Output = Self>
{
    const PRECISION: Precision;
    fn of(value: f64) -> Self;
}

impl Real for f32 {
    const PRECISION: Precision = Precision::Mixed;
    #[inline(always)]
    fn of(value: f64) -> Self {
        value as f32
    }
}

impl Real for f64 {
    const PRECISION: Precision = Precision::F64;
    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }
}

impl Precision {
    /// The size of a scalar on the device.
    pub(crate) fn bytes(self) -> usize {
        match self {
            Self::Mixed => size_of::<f32>(),
            Self::F64 => size_of::<f64>(),
        }
    }
}

pub(super) fn rounded<T: Real>(values: &[f64], scale: f64) -> Vec<T> {
    let mut all = pages::zeros(values.len());
    let pieces = all.par_chunks_mut(PIECE).zip(values.par_chunks(PIECE));
    pieces.for_each(|(piece, values)| {
        (piece.iter_mut().zip(values)).for_each(|(own, value)| *own = T::of(value * scale))
    });
    all
}

/// Whether any pair of positive coefficients differs by more than filtering leaves of a constant.
pub(super) fn any_differ<T: Real>(pairs: impl IntoIterator<Item = (T, T)>) -> bool {
    const ROUNDING: f64 = 1e-14;
    // Without branches, so that it is vectorised.
    pairs.into_iter().fold(false, |any, (a, b)| {
        any | match T::PRECISION {
            Precision::Mixed => a != b,
            Precision::F64 => (a.into() - b.into()).abs() > ROUNDING * a.into(),
        }
    })
}

/// A power of two near the largest magnitude, so that scaling by it rounds nothing.
fn magnitude<'a>(arrays: impl IntoIterator<Item = &'a Vec<f64>>) -> f64 {
    let of_piece = |piece: &[f64]| {
        // Magnitudes are ordered as their leading bits are, and those compare in vectors.
        let leading = piece
            .iter()
            .map(|value| (value.abs().to_bits() >> 32) as i32);
        leading.max().unwrap_or(0)
    };
    let of_array = |array: &Vec<f64>| array.par_chunks(PIECE).map(of_piece).max();
    let leading = arrays.into_iter().filter_map(of_array).max().unwrap_or(0);
    let largest = f64::from_bits((leading as u64) << 32);
    if largest > 0.0 {
        largest.log2().round().exp2()
    } else {
        1.0
    }
}

/// The rows over `scale`. Each one's least entry takes up what rounding does to its sum: on a fine
/// grid that would be felt by the longest waves, and alike all along a straight wall.
fn keeping_sums<T: Real>(rows: &Sparse<f64>, scale: f64) -> Sparse<T> {
    let mut unit = rows.map(|value| T::of(value / scale));
    for ends in rows.starts.windows(2) {
        let (exact, own) = (
            &rows.values[ends[0]..ends[1]],
            &mut unit.values[ends[0]..ends[1]],
        );
        let lost: f64 = (exact.iter().zip(&*own))
            .map(|(exact, &own)| exact / scale - own.into())
            .sum();
        let size = |value: &T| (*value).into().abs();
        if let Some(least) = own.iter_mut().min_by(|a, b| size(a).total_cmp(&size(b))) {
            *least = T::of((*least).into() + lost);
        }
    }
    unit
}

/// L/scale with coefficients of about unit size, whatever the user's units, and that scale.
pub(super) fn unit_stencil<T: Real>(stencil: &Stencil<f64>) -> (Stencil<T>, f64) {
    let sizes: Vec<(f64, f64)> = (stencil.panels.iter())
        .map(|(_, interior)| match interior {
            Interior::Separable { tables, weight } => {
                (magnitude(tables.iter().flatten()), magnitude(weight))
            }
            Interior::General { edges, weight, .. } => (magnitude(edges), magnitude([weight])),
            Interior::Fitted(interior) => {
                let taps = magnitude([&interior.factors.to_vec()])
                    / magnitude(interior.resistances.iter().flatten());
                (taps, magnitude(&interior.weight))
            }
        })
        .collect();
    let scale = sizes
        .iter()
        .map(|(taps, weight)| taps * weight)
        .fold(0.0, f64::max);
    let panels = stencil
        .panels
        .iter()
        .zip(sizes)
        .map(|((panel, interior), (_, weight_size))| {
            let taps = |arrays: &Vec<Vec<f64>>| {
                arrays
                    .iter()
                    .map(|array| rounded(array, weight_size / scale))
                    .collect()
            };
            let unit = |weight: &Vec<f64>| rounded(weight, 1.0 / weight_size);
            let interior = match interior {
                Interior::Separable { tables, weight } => Interior::Separable {
                    tables: tables.each_ref().map(taps),
                    weight: weight.as_ref().map(unit),
                },
                Interior::General {
                    edges,
                    mixed,
                    weight,
                } => Interior::General {
                    edges: taps(edges),
                    mixed: taps(mixed),
                    weight: unit(weight),
                },
                Interior::Fitted(interior) => {
                    let size = magnitude(interior.resistances.iter().flatten());
                    let resistance = |array: &Vec<f64>| rounded(array, 1.0 / size);
                    Interior::Fitted(Fitted {
                        taps: interior.taps.clone(),
                        axes: interior.axes.clone(),
                        factors: interior
                            .factors
                            .map(|factor| factor * weight_size / size / scale),
                        weight: interior.weight.as_ref().map(unit),
                        shift: interior
                            .shift
                            .as_ref()
                            .map(|shift| rounded(shift, 1.0 / scale)),
                        resistances: interior
                            .resistances
                            .as_ref()
                            .map(|arrays| arrays.each_ref().map(resistance)),
                    })
                }
            };
            (*panel, interior)
        });
    let unit = Stencil {
        len: stencil.len,
        radius: stencil.radius,
        d1: stencil.d1.clone(),
        panels: panels.collect(),
        rim: keeping_sums(&stencil.rim, scale),
        rim_rows: stencil.rim_rows.clone(),
    };
    (unit, scale)
}
