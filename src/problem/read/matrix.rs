//! Text tables of samples, as people, spreadsheets, NumPy, pandas, R and Fortran save them.

use ndarray::ArrayD;

use super::cell::{self, DELIMITERS, check_decimal_marks, heading, is_failed, is_total};
use super::{Samples, text, value_count};
use crate::error::{Result, refuse};
use crate::problem::keys::wording::excerpt;

/// The start of a file that shows whether it is text, and how its values are separated.
const BYTES_SEEN: usize = 1 << 16;
const LINES_SEEN: usize = 200;
/// Headings of a first column that holds no samples.
const LABEL_HEADINGS: [&str; 8] = ["", "x", "y", "z", "depth", "index", "id", "row"];

/// A line's number and its cells, with no empty ones at the end.
type Row<'a> = (usize, Vec<&'a str>);

/// Whether the bytes start as text with a line of numbers, which binary samples never do.
pub fn is_text(bytes: &[u8]) -> bool {
    let Ok(text) = text::decode(&bytes[..bytes.len().min(BYTES_SEEN)]) else {
        return false;
    };
    let is_binary = |c: char| c.is_ascii_control() && !c.is_ascii_whitespace();
    !text.contains(is_binary)
        && rows(&text, delimiter(&text)).any(|(_, cells)| numbers_in(&cells) > cells.len() / 2)
}

/// An array of shape [rows, columns], or of one axis if there is only one row or column.
/// With `is_flat`, rows may be of any length, and uneven ones give one axis too.
pub fn read(bytes: &[u8], is_flat: bool) -> Result<Samples> {
    let text = text::decode(bytes)?;
    let delimiter = delimiter(&text);
    let rows = rows(&text, delimiter);
    let mut warnings = Vec::new();
    let (start, labels) = find_body(
        rows.clone(),
        delimiter != b' ' && text.contains(char::from(delimiter)),
        &mut warnings,
    )?;
    let body = rows.filter(|row| row.0 >= start);
    let mut values = Vec::new();
    let mut widths = Vec::new();
    for (line, cells) in body.clone() {
        if is_total(cells[0]) {
            refuse!("line {line}: a row of totals holds no samples; remove it");
        }
        if labels == 1 && cells.len() == 1 {
            refuse!(
                "line {line}: `{}` is not a row of numbers",
                excerpt(cells[0])
            );
        }
        if values.try_reserve(cells.len()).is_err() {
            refuse!("line {line}: the values do not fit in memory");
        }
        for (column, cell) in (1..).zip(&cells).skip(labels) {
            match number(cell) {
                Some(value) => values.push(value),
                None if cell.is_empty() => refuse!("line {line}: column {column} is empty"),
                None => refuse!(
                    "line {line}: `{}` in column {column} is not a number",
                    excerpt(cell)
                ),
            }
        }
        widths.push((line, cells.len() - labels));
    }
    let cells =
        body.flat_map(|(line, cells)| cells.into_iter().skip(labels).map(move |cell| (line, cell)));
    check_decimal_marks(cells, delimiter == b';' && text.contains(';'))?;
    let Some(&(first, width)) = widths.first() else {
        refuse!("there are no rows below the header");
    };
    let shape = match widths.iter().find(|row| row.1 != width) {
        Some((line, other)) if !is_flat => refuse!(
            "line {line} has {other} values, and line {first} has {width}; \
             if the lines are not the table's rows, give its `shape`"
        ),
        None if width > 1 && widths.len() > 1 => vec![widths.len(), width],
        _ => vec![values.len()],
    };
    value_count(&shape)?;
    let real = ArrayD::from_shape_vec(shape, values).expect("the rows were measured");
    Ok(Samples {
        warnings,
        ..(real, None).into()
    })
}

/// The line where the samples start, and the number of columns of labels before them: 0 or 1.
fn find_body<'a>(
    rows: impl Iterator<Item = Row<'a>>,
    has_delimiters: bool,
    warnings: &mut Vec<String>,
) -> Result<(usize, usize)> {
    let rows: Vec<_> = rows.take(LINES_SEEN).collect();
    let widths = rows
        .iter()
        .filter(|row| numbers_in(&row.1) > 0)
        .map(|row| row.1.len());
    let width = widths.max().unwrap_or(0);
    let starts_body = |(_, cells): &Row| {
        let numbers = numbers_in(cells);
        numbers == cells.len() || cells.len() == width && 2 * numbers >= width
    };
    let Some(first) = rows.iter().position(starts_body) else {
        refuse!("found no row of numbers");
    };
    let (line, cells) = &rows[first];
    let is_label = |cell: &str| numbers_in(&[cell]) == 0;
    let has_text_labels = rows[first..].iter().all(|row| is_label(row.1[0]));

    let above = rows[..first].last();
    let header = above.filter(|row| row.1.len() == width && width > 1);
    let counts = |cells: &[&str]| {
        (0..)
            .zip(cells)
            .all(|(index, cell)| *cell == index.to_string())
    };
    if rows[first..].iter().all(|row| row.1[0].is_empty()) {
        return Ok((*line, 1));
    }
    // Coordinates along the top and down the side, with nothing or an axis in the corner.
    if header.is_none() && names_labels(cells[0]) {
        if cells[0].is_empty() && !counts(&cells[1..]) {
            warnings.push(format!(
                "line {line} starts with an empty cell, so it and the first column are read as labels; \
                 write x in that cell if they are"
            ));
        }
        return Ok((line + 1, 1));
    }
    if cells.len() > 1 && counts(cells) {
        warnings.push(format!(
            "line {line} is read as column numbers, as pandas writes them; if it holds samples, write its 0 as 0.0"
        ));
        return Ok((line + 1, 0));
    }
    // R numbers its rows, and gives that column no heading.
    let is_numbered = (1..)
        .zip(&rows[first..])
        .all(|(index, row)| row.1[0] == index.to_string());
    if is_numbered && above.is_some_and(|row| row.1.len() + 1 == width) {
        return Ok((*line, 1));
    }
    if let Some((above, headings)) = above.filter(|row| row.1.len() > width && has_delimiters) {
        warnings.push(format!(
            "line {above} has {} headings over {width} columns",
            headings.len()
        ));
    }
    let Some((header_line, header)) = header else {
        return Ok((*line, usize::from(has_text_labels)));
    };
    let names: Vec<_> = header.iter().map(|cell| heading(cell).0).collect();
    if names
        .iter()
        .filter(|name| ["x", "y", "z"].contains(&name.as_str()))
        .count()
        > 1
    {
        refuse!(
            "line {header_line}: this table lists points; samples need one row for each x and one column for each y"
        );
    }
    let has_labels = has_text_labels || names_labels(header[0]);
    Ok((*line, usize::from(has_labels)))
}

fn names_labels(cell: &str) -> bool {
    LABEL_HEADINGS.contains(&heading(cell).0.as_str())
}

/// The delimiter that gives the most numbers and the least else.
fn delimiter(text: &str) -> u8 {
    let score = |delimiter: &u8| {
        let rows = rows(text, *delimiter).take(LINES_SEEN);
        let scores = rows.map(|(_, cells)| (3 * numbers_in(&cells)).saturating_sub(cells.len()));
        std::cmp::Reverse(scores.sum::<usize>())
    };
    DELIMITERS
        .into_iter()
        .min_by_key(score)
        .expect("there are delimiters")
}

/// Without blank rows and comments.
fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row<'_>> + Clone {
    let rows = (1..)
        .zip(text.lines())
        .map(move |(line, text)| (line, cells(text, delimiter)));
    rows.filter(|(_, cells)| {
        cells
            .first()
            .is_some_and(|first| !first.starts_with(['#', '%']) || is_failed(first))
    })
}

fn cells(line: &str, delimiter: u8) -> Vec<&str> {
    let mut is_quoted = false;
    let ends_cell = |c: char| {
        is_quoted ^= c == '"';
        !is_quoted && (c == char::from(delimiter) || delimiter == b' ' && c.is_whitespace())
    };
    let cells = line
        .split(ends_cell)
        .filter(|cell| delimiter != b' ' || !cell.is_empty());
    let mut cells: Vec<_> = cells
        .map(|cell| cell.trim().trim_matches('"').trim())
        .collect();
    while cells.last().is_some_and(|cell| cell.is_empty()) {
        cells.pop();
    }
    cells
}

/// Counts missing values too, or a row of them would pass for a header.
fn numbers_in(cells: &[&str]) -> usize {
    let is_value = |cell: &&&str| {
        number(cell).is_some() || **cell == "NA" || cell.starts_with('#') && is_failed(cell)
    };
    cells.iter().filter(is_value).count()
}

/// Fortran writes `1.5D+03`.
fn number(cell: &str) -> Option<f64> {
    cell::number(cell).or_else(|| cell.replacen(['D', 'd'], "e", 1).parse().ok())
}
