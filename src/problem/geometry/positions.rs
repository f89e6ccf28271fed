//! Lists of points, written inline or in a CSV file.

use crate::error::Result;
use crate::problem::Point;
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::read::MAX_TEXT_BYTES;
use crate::problem::read::csv::{self, Rows};

/// The table's `points`, or the rows of its `file`; None if it has neither.
pub(crate) fn parse(table: &Table, dim: usize) -> Result<Option<Vec<Point>>> {
    table.exclusive(&["points", "file"])?;
    match table.get("file") {
        Some(file) => Ok(Some(sheet(&file, dim, &[])?.points)),
        None => table.optional("points", |points| points.points(dim)),
    }
}

/// The same with the names in the file, if it has any; no points if the table has neither key.
pub(crate) fn named(table: &Table, dim: usize) -> Result<(Vec<Point>, Vec<String>)> {
    table.exclusive(&["points", "file"])?;
    match table.get("file") {
        Some(file) => sheet(&file, dim, &[]).map(|sheet| (sheet.points, sheet.names)),
        None => Ok((parse(table, dim)?.unwrap_or_default(), Vec::new())),
    }
}

/// The CSV file that `file` names, with any of the `optional` columns.
pub(crate) fn sheet(file: &Entry, dim: usize, optional: &[&'static str]) -> Result<Rows> {
    let sheet = file.file(MAX_TEXT_BYTES, |bytes| csv::read(bytes, dim, optional))?;
    for warning in &sheet.warnings {
        file.inputs.warn(format!("{}: {warning}", file.key));
    }
    Ok(sheet)
}

pub(crate) fn distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1]).hypot(a[2] - b[2])
}
