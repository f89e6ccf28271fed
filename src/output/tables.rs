//! The CSV files. Their numbers have the digits that read back exactly.

use std::io::{self, Write};
use std::path::Path;

use wh_gpu::atomic::write_file;
use wh_gpu::{Complex64, FrequencyReport, Problem, Result};

use super::store::Record;

pub const RECEIVERS: &str = "receivers.csv";
pub const FAR_FIELD: &str = "far_field.csv";
pub const POWER: &str = "power.csv";
pub const PHASES: &str = "phases.csv";

fn axes(problem: &Problem) -> String {
    ["x", "y", "z"][..problem.dimension()].join(",")
}

/// Values at numbered points, for each source of each record.
fn write_values(
    path: &Path,
    problem: &Problem,
    (name, points): (&str, &[[f64; 3]]),
    records: impl Iterator<Item = Result<Record>>,
    values: impl Fn(&Record, usize) -> Vec<(usize, Complex64)>,
) -> Result<()> {
    let level = problem
        .sound_level(Complex64::ONE)
        .map_or("", |_| ",spl_db");
    write_file(path, |to| {
        writeln!(to, "omega,source,{name},{},real,imag{level}", axes(problem))?;
        for record in records {
            let record = record.map_err(io::Error::other)?;
            for source in record.batch.sources.clone() {
                for (index, u) in values(&record, source) {
                    write!(to, "{:?},{source},{index}", record.report.omega)?;
                    for number in points[index][..problem.dimension()]
                        .iter()
                        .chain(&[u.re, u.im])
                    {
                        write!(to, ",{number:?}")?;
                    }
                    problem
                        .sound_level(u)
                        .iter()
                        .try_for_each(|level| write!(to, ",{level:.3}"))?;
                    writeln!(to)?;
                }
            }
        }
        Ok(())
    })
}

/// The `records` come in order.
pub fn write_receivers(
    path: &Path,
    problem: &Problem,
    records: impl Iterator<Item = Result<Record>>,
) -> Result<()> {
    write_values(
        path,
        problem,
        ("receiver", problem.receivers()),
        records,
        |record, source| record.heard(problem, source),
    )
}

pub fn write_far_field(
    path: &Path,
    problem: &Problem,
    records: impl Iterator<Item = Result<Record>>,
) -> Result<()> {
    let directions = ("direction", problem.far_field_directions());
    write_values(path, problem, directions, records, |record, source| {
        record.far_field(source).enumerate().collect()
    })
}

pub fn write_power(path: &Path, frequencies: &[FrequencyReport]) -> Result<()> {
    write_file(path, |to| {
        let mut to = csv::Writer::from_writer(to);
        to.write_record(["omega", "source", "surface", "given", "taken"])?;
        for report in frequencies {
            for (source, power) in report
                .solves
                .iter()
                .enumerate()
                .filter_map(|it| Some((it.0, it.1.power.as_ref()?)))
            {
                let rows = power
                    .taken
                    .iter()
                    .map(|(name, &taken)| (name.as_str(), Some(taken)));
                for (name, taken) in rows.chain(power.taken.is_empty().then_some(("", None))) {
                    to.serialize((report.omega, source, name, power.given, taken))?;
                }
            }
        }
        to.flush()
    })
}

/// What time reversal has found.
pub fn write_phases(path: &Path, problem: &Problem) -> Result<()> {
    write_file(path, |to| {
        writeln!(to, "omega,source,element,{},phase", axes(problem))?;
        for array in problem.focusing() {
            for ((frequency, element), phase) in array.phases.indexed_iter() {
                write!(
                    to,
                    "{:?},{},{element}",
                    problem.omegas()[frequency],
                    array.source
                )?;
                array.elements[element][..problem.dimension()]
                    .iter()
                    .try_for_each(|x| write!(to, ",{x:?}"))?;
                writeln!(to, ",{phase:?}")?;
            }
        }
        Ok(())
    })
}
