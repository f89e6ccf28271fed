//! The MAT-file format of `save -v7.3`: HDF5, with each array's axes reversed.

use hdf5_pure::{Dataset, Datatype, DatatypeByteOrder, File};
use npyz::Order;

use super::old_layout;
use crate::error::{Error, Result, refuse};
use crate::problem::keys::wording::excerpt;
use crate::problem::read::container::choose;
use crate::problem::read::dtype::{Dtype, Kind};
use crate::problem::read::{Parts, raw, room_for, value_count};

fn damaged(cause: hdf5_pure::Error) -> Error {
    let cause = excerpt(&cause.to_string());
    Error::Input(format!("the MAT file is truncated or damaged: {cause}"))
}

pub(super) fn read(bytes: &[u8], variable: Option<&str>) -> Result<Parts> {
    read_hdf5(bytes.to_vec(), variable).or_else(|error| match old_layout::upgraded(bytes) {
        Some(bytes) => read_hdf5(bytes, variable),
        None => Err(error),
    })
}

fn read_hdf5(bytes: Vec<u8>, variable: Option<&str>) -> Result<Parts> {
    let file = File::from_bytes(bytes).map_err(damaged)?;
    let mut names = Vec::new();
    let mut arrays = Vec::new();
    for name in file.root().datasets().map_err(damaged)? {
        let dataset = file.dataset(&name).map_err(damaged)?;
        if holds_numbers(&dataset)?
            && let Some(number) = number_type(&dataset.datatype().map_err(damaged)?)
        {
            names.push(name);
            arrays.push((dataset, number));
        }
    }
    let (dataset, (dtype, parts)) = &arrays[choose(&names, variable)?];
    let length = |&n: &u64| usize::try_from(n).unwrap_or(usize::MAX);
    let stored = dataset.shape().map_err(damaged)?;
    let shape: Vec<usize> = stored.iter().rev().map(length).collect();
    // The HDF5 reader sets aside whatever the headers ask for.
    room_for(value_count(&shape)?)?;
    if let Some(chunk) = dataset.chunk_shape().map_err(damaged)?
        && value_count(&chunk.iter().map(length).collect::<Vec<_>>()).is_err()
    {
        refuse!("the MAT file is damaged: it states chunks of shape {chunk:?}");
    }
    let data = dataset.read_raw().map_err(damaged)?;
    raw::parts(&data, &shape, *dtype, *parts, Order::Fortran)
}

/// Text, objects and empty arrays are stored as integers too.
fn holds_numbers(dataset: &Dataset) -> Result<bool> {
    let attributes = dataset.attrs().map_err(damaged)?;
    let class = attributes
        .get("MATLAB_class")
        .and_then(|class| class.as_str());
    let marks = ["MATLAB_empty", "MATLAB_object_decode"];
    Ok(class != Some("char") && !marks.iter().any(|&mark| attributes.contains_key(mark)))
}

/// The type of one part of a value, and the number of parts.
fn number_type(datatype: &Datatype) -> Option<(Dtype, usize)> {
    let (kind, size, order) = match datatype {
        Datatype::FloatingPoint {
            size: size @ (4 | 8),
            byte_order,
            ..
        } => (Kind::Float, size, byte_order),
        Datatype::FixedPoint {
            size: size @ 1..=8,
            byte_order,
            layout,
            ..
        } => {
            let kind = if layout.signed {
                Kind::Signed
            } else {
                Kind::Unsigned
            };
            (kind, size, byte_order)
        }
        Datatype::Compound { members, .. } => {
            return match &members[..] {
                [real, imag]
                    if real.name == "real"
                        && real.byte_offset == 0
                        && real.datatype == imag.datatype =>
                {
                    number_type(&real.datatype).map(|(dtype, _)| (dtype, 2))
                }
                _ => None,
            };
        }
        _ => return None,
    };
    let big_endian = *order == DatatypeByteOrder::BigEndian;
    Some((Dtype::new(kind, *size as usize, big_endian), 1))
}
