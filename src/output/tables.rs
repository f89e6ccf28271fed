//! `receivers.csv`.

use std::io::Write;
use std::path::Path;

use wh_gpu::atomic::write_file;
use wh_gpu::{Problem, Result};

use super::store::Record;

pub const RECEIVERS: &str = "receivers.csv";

/// Writes the values of `records`, which come in order, with the digits that read back exactly.
pub fn write_receivers(
    path: &Path,
    problem: &Problem,
    records: impl Iterator<Item = Result<Record>>,
) -> Result<()> {
    let dim = problem.dimension();
    write_file(path, |to| {
        let axes = ["x", "y", "z"][..dim].join(",");
        writeln!(to, "omega,source,receiver,{axes},real,imag")?;
        for record in records {
            let record = record.map_err(std::io::Error::other)?;
            for (source, values) in record.batch.sources.zip(&record.receivers) {
                for (receiver, (point, bits)) in problem.receivers().iter().zip(values).enumerate()
                {
                    write!(to, "{:?},{source},{receiver}", record.report.omega)?;
                    for number in point[..dim].iter().chain(&bits.map(f64::from_bits)) {
                        write!(to, ",{number:?}")?;
                    }
                    writeln!(to)?;
                }
            }
        }
        Ok(())
    })
}
