//! Samples with no header.

use ndarray::ArrayD;

use super::dtype::Dtype;
use super::{room_for, value_count};
use crate::error::{Result, refuse};

/// The last axis of `shape` runs fastest.
pub fn read(bytes: &[u8], shape: &[usize], dtype: Dtype) -> Result<ArrayD<f64>> {
    let count = value_count(shape)?;
    check_length(bytes.len(), shape, dtype.size, &dtype.to_string())?;
    let mut values = room_for(count)?;
    values.extend(dtype.values(bytes));
    Ok(ArrayD::from_shape_vec(shape, values).expect("the length was checked"))
}

/// Refuses data that do not fill `shape` exactly with values of `size` bytes.
pub(super) fn check_length(length: usize, shape: &[usize], size: usize, name: &str) -> Result<()> {
    let needed = value_count(shape)? as u64 * size as u64;
    let length = length as u64;
    if length == needed {
        return Ok(());
    }
    let cause = if length < needed {
        "is truncated"
    } else {
        "has data left over"
    };
    refuse!(
        "shape {shape:?} of {name} needs {needed} bytes of samples, but there are {length}: \
         the file {cause}, or the shape or dtype is wrong"
    )
}
