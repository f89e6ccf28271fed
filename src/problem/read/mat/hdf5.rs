//! HDF5, which `save -v7.3` writes too. MATLAB and k-Wave store each array with its axes reversed.

use hdf5_pure::{Dataset, Datatype, DatatypeByteOrder, File};
use npyz::Order;

use super::{MOST_ARRAYS, MOST_DEPTH, old_layout};
use crate::error::{Error, Result, refuse};
use crate::problem::keys::wording::excerpt;
use crate::problem::read::container::choose;
use crate::problem::read::dtype::{Dtype, Kind};
use crate::problem::read::{Parts, raw, room_for, value_count};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Writer {
    Matlab,
    Other,
}

fn damaged(cause: hdf5_pure::Error) -> Error {
    let cause = excerpt(&cause.to_string());
    Error::Input(format!("the file is truncated or damaged: {cause}"))
}

pub(super) fn read(bytes: &[u8], variable: Option<&str>, writer: Writer) -> Result<Parts> {
    read_hdf5(bytes.to_vec(), variable, writer).or_else(|error| match old_layout::upgraded(bytes) {
        Some(bytes) => read_hdf5(bytes, variable, writer),
        None => Err(error),
    })
}

/// The path of each dataset. MATLAB keeps what cells hold in groups whose names start with #.
fn paths(file: &File) -> Result<Vec<String>> {
    let (mut paths, mut groups, mut seen) = (Vec::new(), vec![(String::new(), file.root(), 0)], 0);
    while let Some((path, group, depth)) = groups.pop() {
        paths.extend(
            group
                .datasets()
                .map_err(damaged)?
                .into_iter()
                .map(|name| format!("{path}{name}")),
        );
        for name in group
            .groups()
            .map_err(damaged)?
            .into_iter()
            .filter(|it| depth < MOST_DEPTH && !it.starts_with('#'))
        {
            groups.push((
                format!("{path}{name}/"),
                group.group(&name).map_err(damaged)?,
                depth + 1,
            ));
            seen += 1;
        }
        if seen + paths.len() > MOST_ARRAYS {
            refuse!("the file is past the limit of {MOST_ARRAYS} arrays and groups");
        }
    }
    Ok(paths)
}

fn read_hdf5(bytes: Vec<u8>, variable: Option<&str>, writer: Writer) -> Result<Parts> {
    let file = File::from_bytes(bytes).map_err(damaged)?;
    let mut names = Vec::new();
    let mut arrays = Vec::new();
    for path in paths(&file)? {
        let dataset = file.dataset(&path).map_err(damaged)?;
        if holds_numbers(&dataset)?
            && let Some(number) = number_type(&dataset.datatype().map_err(damaged)?)
        {
            names.push(if writer == Writer::Matlab {
                path.replace('/', ".")
            } else {
                path
            });
            arrays.push((dataset, number));
        }
    }
    let (dataset, (dtype, parts)) =
        &arrays[choose(&names, variable.map(|it| it.trim_start_matches('/')))?];
    let is_reversed = writer == Writer::Matlab
        || dataset
            .attrs()
            .map_err(damaged)?
            .contains_key("domain_type");
    let length = |&n: &u64| usize::try_from(n).unwrap_or(usize::MAX);
    let stored = dataset.shape().map_err(damaged)?;
    let mut shape: Vec<usize> = stored.iter().map(length).collect();
    if is_reversed {
        shape.reverse();
    }
    // The HDF5 reader sets aside whatever the headers ask for.
    room_for(value_count(&shape)?)?;
    if let Some(chunk) = dataset.chunk_shape().map_err(damaged)?
        && value_count(&chunk.iter().map(length).collect::<Vec<_>>()).is_err()
    {
        refuse!("the file is damaged: it states chunks of shape {chunk:?}");
    }
    let data = dataset.read_raw().map_err(damaged)?;
    raw::parts(
        &data,
        &shape,
        *dtype,
        *parts,
        if is_reversed {
            Order::Fortran
        } else {
            Order::C
        },
    )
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
                    if ["real", "r"].contains(&real.name.as_str())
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
