//! Formatted Plot3D grids of one block.

use ndarray::{ArrayD, Axis, IxDyn, ShapeBuilder, Slice};

use super::{room_for, text, value_count};
use crate::error::{Error, Result, refuse};
use crate::problem::keys::wording::excerpt;

/// An array of shape [ni, nj, 2] or [ni, nj, nk, 3].
pub fn read(bytes: &[u8]) -> Result<ArrayD<f64>> {
    let text = text::decode(bytes).map_err(|_| {
        Error::Input("this is neither .npy nor text; Plot3D must be formatted (ASCII)".into())
    })?;
    let mut lines = (1..)
        .zip(text.lines())
        .filter(|(_, line)| !line.trim().is_empty());
    let mut shape = sizes(lines.next())?;
    if let [blocks] = shape[..] {
        if blocks != 1 {
            refuse!("the Plot3D file has {blocks} blocks; only one is supported");
        }
        shape = sizes(lines.next())?;
    }
    let dim = shape.len();
    if !(2..=3).contains(&dim) {
        refuse!("expected a line with the 2 or 3 sizes of a Plot3D block, found {shape:?}");
    }
    let nodes = value_count(&shape)?;
    // Some coordinate changes from each node to the next, so repeat counts cannot beat this.
    if nodes > text.len() {
        refuse!(
            "the file is truncated: {} bytes cannot hold {shape:?} nodes",
            bytes.len()
        );
    }
    let needed = dim * nodes;
    let mut values = room_for(needed + nodes)?;
    for (number, line) in lines {
        for word in words(line) {
            let Some((repeats, value)) = repeated_number(word) else {
                refuse!("line {number}: `{}` is not a finite number", excerpt(word));
            };
            if repeats > needed + nodes - values.len() {
                refuse!("line {number}: more values than the {needed} that {shape:?} nodes need");
            }
            values.resize(values.len() + repeats, value);
        }
    }
    let found = values.len();
    if found != needed && found != needed + nodes {
        let cause = if found < needed {
            "is truncated"
        } else {
            "has values left over"
        };
        refuse!("the file {cause}: {shape:?} nodes need {needed} values, but it has {found}");
    }
    if values[needed..].iter().any(|&iblank| iblank != 1.0) {
        refuse!(
            "the values after the coordinates are not all 1; blanked nodes (IBLANK) are not supported"
        );
    }
    shape.push(found / nodes);
    let mut array =
        ArrayD::from_shape_vec(IxDyn(&shape).f(), values).expect("the length was checked");
    array.slice_axis_inplace(Axis(dim), Slice::from(..dim));
    Ok(array)
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split(|c: char| c.is_whitespace() || c == ',')
        .filter(|word| !word.is_empty())
}

fn sizes(line: Option<(usize, &str)>) -> Result<Vec<usize>> {
    let Some((number, line)) = line else {
        refuse!("the file is truncated before the Plot3D sizes");
    };
    match words(line).take(4).map(str::parse).collect() {
        Ok(sizes) => Ok(sizes),
        Err(_) => refuse!(
            "line {number}: expected Plot3D sizes, found `{}`",
            excerpt(line.trim())
        ),
    }
}

/// Fortran's list-directed output: `3*1.5D-01` is 0.15 three times.
fn repeated_number(word: &str) -> Option<(usize, f64)> {
    let (repeats, number) = match word.split_once('*') {
        Some((repeats, number)) => (repeats.parse().ok()?, number),
        None => (1, word),
    };
    let fortran = || {
        // A three-digit exponent displaces its letter: 1.5-101.
        let bare = || number.rfind(['+', '-']).map(|sign| number.split_at(sign));
        let (mantissa, exponent) = number.split_once(['d', 'D']).or_else(|| {
            bare().filter(|(mantissa, exponent)| mantissa.contains('.') && exponent.len() == 4)
        })?;
        format!("{mantissa}e{exponent}").parse().ok()
    };
    let value: f64 = number.parse().ok().or_else(fortran)?;
    value.is_finite().then_some((repeats, value))
}
