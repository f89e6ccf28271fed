mod containers;
mod csv;
mod curves;
mod data_files;
mod fuzz;
mod overrides;
mod problem_file;
mod segy;
mod sources;
mod text_tables;

use std::fmt::Debug;

use ndarray::ArrayD;

use super::*;

const SQUARE: &str =
    "omega = 5\n[domain]\nmin = [0, 0]\nmax = [1, 1]\n[[source]]\nat = [0.5, 0.5]\n";
const FORMAT_1: &str = include_str!("../../../tests/fixtures/problem-format-1.toml");

/// `builder` with `key=value` settings, separated by " ; ".
fn changed(builder: ProblemBuilder, settings: &str) -> ProblemBuilder {
    let pairs = settings
        .split(" ; ")
        .filter_map(|setting| setting.split_once('='));
    pairs.fold(builder, |builder, (key, value)| builder.set(key, value))
}

fn square(settings: &str) -> ProblemBuilder {
    changed(ProblemBuilder::from_toml(SQUARE), settings)
}

/// Builds the square from a problem file that has `bytes` beside it as `name`.
fn with_file(name: &str, bytes: &[u8], settings: &str) -> Result<Problem> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("problem.toml");
    std::fs::write(&path, SQUARE).unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    changed(ProblemBuilder::from_file(path), settings).build()
}

/// The samples of a speed that is read from `bytes`, with these further keys.
fn speed(name: &str, bytes: &[u8], keys: &str) -> Result<ArrayD<f64>> {
    let problem = with_file(
        name,
        bytes,
        &format!("medium.speed={{file='{name}', {keys}}}"),
    )?;
    match problem.medium.speed {
        Scalar::Samples(samples) => Ok((*samples).clone()),
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn assert_refused<T: Debug>(result: Result<T>, cause: &str) {
    match result {
        Err(crate::error::Error::Input(message)) => {
            assert!(message.contains(cause), "`{cause}` is not in: {message}")
        }
        other => panic!("expected `{cause}`, got {other:?}"),
    }
}

fn npy_file(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header =
        format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    [
        b"\x93NUMPY\x01\x00",
        &(header.len() as u16).to_le_bytes()[..],
        header.as_bytes(),
        data,
    ]
    .concat()
}

fn float32(values: &[f32]) -> Vec<u8> {
    values
        .iter()
        .flat_map(|value| value.to_le_bytes())
        .collect()
}

/// `traces` copies of one trace, whose samples are given in big-endian order.
fn segy_file(format: u16, big_endian: bool, samples: &[&[u8]], traces: usize) -> Vec<u8> {
    let ordered = |bytes: &[u8]| -> Vec<u8> {
        if big_endian {
            bytes.to_vec()
        } else {
            bytes.iter().rev().copied().collect()
        }
    };
    let mut file = vec![0; 3600];
    file[3220..3222].copy_from_slice(&ordered(&(samples.len() as u16).to_be_bytes()));
    file[3224..3226].copy_from_slice(&ordered(&format.to_be_bytes()));
    for _ in 0..traces {
        file.extend([0; 240]);
        file.extend(samples.iter().flat_map(|sample| ordered(sample)));
    }
    file
}
