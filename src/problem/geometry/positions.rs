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

/// The CSV file that `file` names, with any of the `optional` columns.
pub(crate) fn sheet(file: &Entry, dim: usize, optional: &[&'static str]) -> Result<Rows> {
    warned(
        file,
        file.file(MAX_TEXT_BYTES, |bytes| csv::read(bytes, dim, optional))?,
    )
}

/// The same, but `optional` columns that hold words are ignored.
pub(crate) fn sheet_if_numbers(
    file: &Entry,
    dim: usize,
    optional: &[&'static str],
) -> Result<Rows> {
    let read = |bytes: &[u8]| {
        csv::read(bytes, dim, optional).or_else(|cause| {
            let mut sheet = csv::read(bytes, dim, &[])?;
            sheet
                .warnings
                .push(format!("{cause}, so that column is ignored"));
            Ok(sheet)
        })
    };
    warned(file, file.file(MAX_TEXT_BYTES, read)?)
}

fn warned(file: &Entry, sheet: Rows) -> Result<Rows> {
    for warning in &sheet.warnings {
        file.inputs.warn(format!("{}: {warning}", file.key));
    }
    Ok(sheet)
}

/// Numbered points, by their first coordinate.
pub(crate) struct Finder(Vec<(usize, Point)>);

impl Finder {
    pub fn new(points: impl Iterator<Item = (usize, Point)>) -> Self {
        let mut points = Vec::from_iter(points);
        points.sort_by(|a, b| a.1[0].total_cmp(&b.1[0]));
        Self(points)
    }

    /// The numbers of those less than `reach` from a point, nearest first.
    pub fn near(&self, point: Point, reach: f64) -> Vec<usize> {
        let first = self.0.partition_point(|it| it.1[0] < point[0] - reach);
        let slice = self.0[first..]
            .iter()
            .take_while(|it| it.1[0] <= point[0] + reach);
        let mut near = Vec::from_iter(
            slice
                .map(|it| (distance(it.1, point), it.0))
                .filter(|it| it.0 < 0.99 * reach),
        );
        near.sort_by(|a, b| a.0.total_cmp(&b.0));
        near.into_iter().map(|it| it.1).collect()
    }
}

pub(crate) fn distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1]).hypot(a[2] - b[2])
}
