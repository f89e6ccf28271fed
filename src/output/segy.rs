//! Traces as SEG-Y revision 1: big-endian IEEE floats, a field record a source.

use std::io::{self, Write};
use std::path::Path;

use wh_gpu::atomic::write_file;
use wh_gpu::ndarray::Array2;
use wh_gpu::{Problem, Result, SignalSettings};

/// Fields as (the standard's first byte, size, value).
fn block(len: usize, first: usize, fields: &[(usize, usize, i64)]) -> Vec<u8> {
    let mut bytes = vec![0; len];
    for &(place, size, value) in fields {
        bytes[place - first..][..size].copy_from_slice(&value.to_be_bytes()[8 - size..]);
    }
    bytes
}

/// `gathers` are by source, and each is by receiver and sample.
pub fn write(
    path: &Path,
    problem: &Problem,
    settings: SignalSettings,
    gathers: impl Iterator<Item = Result<Array2<f64>>>,
) -> Result<()> {
    let (interval, samples) = (
        (1e6 * settings.step).round() as i64,
        settings.samples as i64,
    );
    let sources = Vec::from_iter(
        (0..problem.source_count())
            .map(|source| problem.source_position(source).unwrap_or_default()),
    );
    let farthest = problem
        .receivers()
        .iter()
        .chain(&sources)
        .flatten()
        .fold(1.0, |most: f64, it| most.max(it.abs()));
    let scale = 10f64.powf((2e9 / farthest).log10().floor().clamp(0.0, 4.0));
    // The last coordinate is the depth.
    let parts = |point: [f64; 3]| match problem.dimension() {
        2 => [point[0], 0.0, point[1]],
        _ => point,
    };
    write_file(path, |to| {
        let lines = [
            "Synthetic traces from wh-gpu",
            "Depth is the last coordinate; elevation is its negative",
        ];
        for number in 1..=40 {
            let text = match number {
                39 => "SEG Y REV1",
                40 => "END TEXTUAL HEADER",
                _ => lines.get(number - 1).unwrap_or(&""),
            };
            write!(to, "C{number:2} {text:76}")?;
        }
        let count = problem.most_receivers().min(i16::MAX as usize) as i64;
        to.write_all(&block(
            400,
            3201,
            &[
                (3213, 2, count),
                (3217, 2, interval),
                (3221, 2, samples),
                (3225, 2, 5),
                (3255, 2, 1),
                (3501, 2, 0x100),
                (3503, 2, 1),
            ],
        ))?;
        let mut sequence = 0;
        for ((record, gather), source) in (1..).zip(gathers).zip(sources) {
            let own = problem.receivers_of(record as usize - 1).into_iter();
            for ((number, trace), receiver) in (1..)
                .zip(gather.map_err(io::Error::other)?.outer_iter())
                .zip(own.map(|it| problem.receivers()[it]))
            {
                let [from, at] = [source, receiver].map(parts);
                let offset = (at[0] - from[0])
                    .hypot(at[1] - from[1])
                    .copysign(at[0] - from[0])
                    .round() as i64;
                let ([from, at], scalar) = (
                    [from, at].map(|it| it.map(|x| (scale * x).round() as i64)),
                    -scale as i64,
                );
                sequence += 1;
                let numbers = [
                    (1, 4, sequence),
                    (5, 4, sequence),
                    (9, 4, record),
                    (13, 4, number),
                    (29, 2, 1),
                    (115, 2, samples),
                    (117, 2, interval),
                ];
                let places = [
                    (37, 4, offset),
                    (41, 4, -at[2]),
                    (49, 4, from[2]),
                    (69, 2, scalar),
                    (71, 2, scalar),
                    (73, 4, from[0]),
                    (77, 4, from[1]),
                    (81, 4, at[0]),
                    (85, 4, at[1]),
                    (89, 2, 1),
                ];
                to.write_all(&block(240, 1, &[&numbers[..], &places].concat()))?;
                trace
                    .iter()
                    .try_for_each(|&value| to.write_all(&(value as f32).to_be_bytes()))?;
            }
        }
        Ok(())
    })
}
