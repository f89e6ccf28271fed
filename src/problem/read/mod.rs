//! File formats, from bytes to numbers. Errors name the place; callers add the key and the path.

mod cell;
pub(super) mod container;
pub(super) mod csv;
pub(super) mod dtype;
pub(super) mod gathers;
pub(super) mod mat;
pub(super) mod matrix;
pub(super) mod mesh;
pub(super) mod nifti;
pub(super) mod npy;
pub(super) mod npz;
pub(super) mod plot3d;
pub(super) mod raw;
pub(super) mod segy;
mod stl;
pub(super) mod text;

use ndarray::ArrayD;

use crate::error::{Result, refuse};

/// The most bytes in a problem file or CSV file.
pub(super) const MAX_TEXT_BYTES: u64 = 64 << 20;
/// The most bytes in a file of samples or nodes.
pub(super) const MAX_DATA_BYTES: u64 = 4 << 30;
/// The most values in one array.
pub(super) const MAX_VALUES: usize = 1 << 30;

/// The real part, and the imaginary part of a complex array.
pub(super) type Parts = (ArrayD<f64>, Option<ArrayD<f64>>);

/// What a file of samples holds.
#[derive(Debug)]
pub(super) struct Samples {
    pub real: ArrayD<f64>,
    pub imag: Option<ArrayD<f64>>,
    pub placement: Option<Placement>,
    /// Those of a NIfTI volume.
    pub voxels: Option<nifti::Voxels>,
    /// How far storing them as scaled integers may have moved the values.
    pub rounding: f64,
    pub warnings: Vec<String>,
}

/// By axis and in metres: where the first sample lies, and the positive step to the next.
#[derive(Debug)]
pub(super) struct Placement {
    pub origin: Vec<f64>,
    pub spacing: Vec<f64>,
}

impl From<Parts> for Samples {
    fn from((real, imag): Parts) -> Self {
        Self {
            real,
            imag,
            placement: None,
            voxels: None,
            rounding: 0.0,
            warnings: Vec::new(),
        }
    }
}

/// The number of values in `shape`, which comes from a header and may be absurd.
fn value_count(shape: &[usize]) -> Result<usize> {
    match shape
        .iter()
        .try_fold(1_usize, |count, &n| count.checked_mul(n))
    {
        Some(0) => refuse!("the shape {shape:?} holds no values"),
        Some(count) if count <= MAX_VALUES => Ok(count),
        _ => refuse!("the shape {shape:?} is past the limit of {MAX_VALUES} values"),
    }
}

/// An empty vector with room for `count` values.
pub(super) fn room_for(count: usize) -> Result<Vec<f64>> {
    let mut values = Vec::new();
    if values.try_reserve_exact(count).is_err() {
        refuse!("{count} values do not fit in memory");
    }
    Ok(values)
}
