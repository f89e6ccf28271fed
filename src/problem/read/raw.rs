//! Samples with no header, and the samples behind another format's header.

use ndarray::{ArrayD, IxDyn, ShapeBuilder};
use npyz::Order;

use super::dtype::{Dtype, Kind};
use super::{Parts, room_for, value_count};
use crate::error::{Result, refuse};
use crate::number::rounded;

/// Sizes that someone's units might give, and sizes that are usual for a medium.
const CREDIBLE: std::ops::Range<f64> = 1e-20..1e20;
const USUAL: std::ops::Range<f64> = 1e-6..1e9;

/// The last axis of `shape` runs fastest.
pub fn read(bytes: &[u8], shape: &[usize], dtype: Dtype) -> Result<ArrayD<f64>> {
    Ok(parts(bytes, shape, dtype, 1, Order::C)?.0)
}

/// Values that fill `shape` exactly, each of `count` parts: 1, or 2 if they are complex.
pub(super) fn parts(
    bytes: &[u8],
    shape: &[usize],
    dtype: Dtype,
    count: usize,
    order: Order,
) -> Result<Parts> {
    let len = value_count(shape)?;
    let needed = len as u64 * (count * dtype.size) as u64;
    let length = bytes.len() as u64;
    if length != needed {
        let cause = if length < needed {
            "is truncated"
        } else {
            "has data left over"
        };
        let pairs = if count == 2 { " pairs" } else { "" };
        refuse!(
            "shape {shape:?} of {dtype}{pairs} needs {needed} bytes of samples, but there are {length}: \
             the file {cause}, or the shape or dtype is wrong"
        );
    }
    let part = |index: usize| {
        let mut values = room_for(len)?;
        let samples = bytes.chunks_exact(dtype.size).skip(index).step_by(count);
        values.extend(samples.map(|sample| dtype.value(sample)));
        let layout = IxDyn(shape).set_f(order == Order::Fortran);
        Ok(ArrayD::from_shape_vec(layout, values).expect("the length was checked"))
    };
    Ok((part(0)?, (count == 2).then(|| part(1)).transpose()?))
}

/// Refuses floats that are nonsense as little-endian and ordinary as big-endian.
pub fn check_byte_order(bytes: &[u8], dtype: Dtype) -> Result<()> {
    let swapped = Dtype {
        big_endian: true,
        ..dtype
    };
    let lie_in = |dtype: Dtype, sizes: std::ops::Range<f64>| {
        dtype
            .values(bytes)
            .all(|value| value == 0.0 || sizes.contains(&value.abs()))
    };
    if dtype.kind != Kind::Float || !lie_in(swapped, USUAL) || lie_in(dtype, CREDIBLE) {
        return Ok(());
    }
    let range = |dtype: Dtype| {
        let ends = [f64::min, f64::max].map(|pick| dtype.values(bytes).fold(f64::NAN, pick));
        ends.map(|end| rounded(end, 4)).join(" to ")
    };
    refuse!(
        "as {dtype} the values run from {}, but as big-endian from {}, so the byte order is likely \
         wrong; set dtype = \">f{size}\", or \"<f{size}\" if they are meant",
        range(dtype),
        range(swapped),
        size = dtype.size
    )
}
