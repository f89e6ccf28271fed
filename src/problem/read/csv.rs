//! Tables of positions, as people and spreadsheets save them.

use super::cell::{DELIMITERS, check_decimal_marks, heading, is_failed, is_total, number};
use super::text;
use crate::error::{Result, refuse};
use crate::problem::Point;
use crate::problem::keys::wording::{closest, excerpt};

const AXES: [&str; 3] = ["x", "y", "z"];
/// The table starts within this many rows.
const MAX_TITLE_ROWS: usize = 100;
const MAX_ROWS: usize = 1_000_000;

#[derive(Debug, Default)]
pub struct Rows {
    pub points: Vec<Point>,
    /// The line of each point.
    pub lines: Vec<usize>,
    /// The name of each point; empty if no column has names.
    pub names: Vec<String>,
    pub warnings: Vec<String>,
    columns: Vec<(&'static str, Vec<f64>)>,
}

impl Rows {
    pub fn column(&self, name: &str) -> Option<&[f64]> {
        let column = self.columns.iter().find(|column| column.0 == name)?;
        Some(&column.1)
    }
}

struct Row {
    line: usize,
    /// Trimmed, and with no empty cells at the end.
    cells: Vec<String>,
}

/// A wanted column: its name, its place in a row, and the factor to its unit.
struct Column {
    name: &'static str,
    index: usize,
    scale: f64,
}

/// Reads `dim` coordinates a row, and those of the `optional` columns that the header names.
pub fn read(bytes: &[u8], dim: usize, optional: &[&'static str]) -> Result<Rows> {
    let text = text::decode(bytes)?;
    let (delimiter, start) = find_table(&text)?;
    let (mut rows, comments) = split(&text, delimiter, start + MAX_ROWS + 2)?;
    let mut body = rows.split_off(start);
    let header = is_header(&body[0]).then(|| body.remove(0));
    check_titles(&rows, dim, header.is_some())?;

    let mut sheet = Rows::default();
    let columns = match &header {
        Some(header) => named_columns(header, dim, optional, &mut sheet.warnings)?,
        None => (0..dim)
            .map(|index| Column {
                name: AXES[index],
                index,
                scale: 1.0,
            })
            .collect(),
    };
    // Files that were joined repeat their header.
    body.retain(|row| {
        header
            .as_ref()
            .is_none_or(|header| header.cells != row.cells)
    });
    if body.is_empty() {
        refuse!("there are no rows below the header");
    }
    if body.len() > MAX_ROWS {
        refuse!("the file is past the limit of {MAX_ROWS} rows");
    }
    if let Some(row) = body
        .last()
        .filter(|row| row.cells.iter().any(|cell| is_total(cell)))
    {
        refuse!(
            "line {}: a row of totals is not a position; remove it",
            row.line
        );
    }
    check_widths(&body, header.as_ref(), dim)?;
    let cells = body.iter().flat_map(|row| {
        let cells = columns
            .iter()
            .filter_map(|column| row.cells.get(column.index));
        cells.map(|cell| (row.line, cell.as_str()))
    });
    check_decimal_marks(cells, delimiter == b';')?;
    sheet
        .warnings
        .extend(names_like_comments(&comments, &columns));
    if header.is_none() {
        sheet.warnings.extend(header_like_a_point(&body[0]));
    }
    for column in &columns {
        let values = body.iter().map(|row| value(row, column));
        sheet
            .columns
            .push((column.name, values.collect::<Result<_>>()?));
    }
    let axes = AXES.map(|axis| sheet.column(axis));
    let point = |row| axes.map(|axis| axis.map_or(0.0, |values| values[row]));
    sheet.points = (0..body.len()).map(point).collect();
    sheet.lines = body.iter().map(|row| row.line).collect();
    sheet.names = header.map_or(Vec::new(), |header| names(&header, &body));
    if let Some(row) = sheet
        .points
        .iter()
        .position(|point| dim == 2 && point[2] != 0.0)
    {
        refuse!(
            "line {}: z is not 0, but the domain is 2D",
            sheet.lines[row]
        );
    }
    Ok(sheet)
}

/// The delimiter, and the index of the header or else of the first row of numbers.
fn find_table(text: &str) -> Result<(u8, usize)> {
    let is_numbers =
        |row: &Row| row.cells.len() > 1 && row.cells.iter().all(|cell| number(cell).is_some());
    let readings = DELIMITERS.map(|d| (d, split(text, d, MAX_TITLE_ROWS).unwrap_or_default().0));
    for starts_table in [is_header, is_numbers] {
        for (delimiter, rows) in &readings {
            // Words of a title, such as "x and y", are no header unless numbers follow.
            let leads_numbers = |index: usize| {
                let next = rows.get(index + 1).unwrap_or(&rows[index]);
                *delimiter != b' ' || next.cells.iter().filter_map(|cell| number(cell)).count() > 1
            };
            if let Some(start) =
                (0..rows.len()).find(|&i| starts_table(&rows[i]) && leads_numbers(i))
            {
                return Ok((*delimiter, start));
            }
        }
    }
    split(text, b',', MAX_TITLE_ROWS)?;
    refuse!("found neither a header that names the columns x, y nor a row of numbers")
}

/// Up to `limit` rows that are not blank, and apart from them the comments that start like `#1`.
fn split(text: &str, delimiter: u8, limit: usize) -> Result<(Vec<Row>, Vec<Row>)> {
    let mut rows: Vec<Row> = Vec::new();
    let mut comments = Vec::new();
    let mut keep = |line, cells: &mut dyn Iterator<Item = &str>| {
        let mut cells: Vec<_> = cells.map(|cell| unquoted(cell.trim()).to_owned()).collect();
        cells.truncate(
            cells
                .iter()
                .rposition(|cell| !cell.is_empty())
                .map_or(0, |last| last + 1),
        );
        let mut row = Row { line, cells };
        let is_comment = row
            .cells
            .first()
            .is_some_and(|first| first.starts_with('#'));
        if is_comment && delimiter == b' ' && row.cells[0] == "#" {
            row.cells.remove(0);
        }
        // numpy.savetxt writes its header as a comment.
        let is_kept = !is_comment
            || is_header(&row)
                && (delimiter != b' ' || row.cells.iter().take(2).all(|cell| cell.len() <= 2))
            || row.cells.first().is_some_and(|first| is_failed(first));
        if is_kept && !row.cells.is_empty() {
            rows.push(row);
        } else if row
            .cells
            .first()
            .is_some_and(|first| first.starts_with('#') && !first.starts_with("# "))
        {
            comments.push(row);
        }
        rows.len() < limit
    };
    if delimiter == b' ' {
        (1..)
            .zip(text.lines())
            .all(|(line, cells)| keep(line, &mut cells.split_whitespace()));
        return Ok((rows, comments));
    }
    let mut reader = ::csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    for record in reader.records().map_while(|record| record.ok()) {
        let position = record
            .position()
            .expect("records that were read have a position");
        let rest = &text.as_bytes()[position.byte() as usize..];
        let line =
            position.line() as usize + rest.iter().take_while(|&&byte| byte == b'\n').count();
        // A stray quote would swallow the rows after it unnoticed.
        let holds_rows = |cell: &str| {
            cell.lines()
                .skip(1)
                .any(|line| line.as_bytes().contains(&delimiter))
        };
        if record.iter().any(holds_rows) {
            refuse!("line {line}: a quote is not closed on its line");
        }
        if !keep(line, &mut record.iter()) {
            break;
        }
    }
    Ok((rows, comments))
}

/// Quotes are left after a space, and where spaces part the cells.
fn unquoted(cell: &str) -> &str {
    cell.strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
        .unwrap_or(cell)
}

fn is_header(row: &Row) -> bool {
    let names = |axis: &str| row.cells.iter().any(|cell| heading(cell).0 == axis);
    names("x") && (names("y") || names("z"))
}

/// Rows above the table are dropped, so none may look like data or like an unknown header.
fn check_titles(titles: &[Row], dim: usize, has_header: bool) -> Result<()> {
    for Row { line, cells } in titles {
        let numbers = cells.iter().filter_map(|cell| number(cell)).count();
        if has_header && numbers == cells.len() && numbers >= dim {
            refuse!("line {line}: a row of numbers comes before the header");
        }
        if !has_header && (cells.len() >= dim || numbers > 0) {
            refuse!(
                "line {line}: `{}` is neither {dim} numbers nor a header that names {}",
                excerpt(&cells.join(" ")),
                AXES[..dim].join(", ")
            );
        }
    }
    Ok(())
}

fn named_columns(
    header: &Row,
    dim: usize,
    optional: &[&'static str],
    warnings: &mut Vec<String>,
) -> Result<Vec<Column>> {
    let known = [&AXES, optional].concat();
    let mut columns: Vec<Column> = Vec::new();
    for (index, cell) in header.cells.iter().enumerate() {
        let (name, unit) = heading(cell);
        let shown = excerpt(cell);
        let Some(&name) = known.iter().find(|known| **known == name) else {
            let stem = name.split(['_', ' ']).next().unwrap_or_default();
            if let Some(near) = closest(stem, optional) {
                warnings.push(format!(
                    "column `{shown}` is ignored; did you mean `{near}`?"
                ));
            } else if ["amplitude", "pressure"].contains(&stem) && optional.contains(&"weight") {
                warnings.push(format!(
                    "column `{shown}` is ignored; the strength of this kind is `{}`",
                    optional[0]
                ));
            }
            continue;
        };
        if columns.iter().any(|column| column.name == name) {
            refuse!("line {}: two columns are named `{name}`", header.line);
        }
        let in_degrees = name == "phase" && matches!(&*unit, "deg" | "degrees" | "°");
        if !in_degrees && !matches!(&*unit, "" | "m" | "s" | "rad" | "pa" | "hz") {
            warnings.push(format!(
                "column `{shown}` is read as it stands: units are not converted"
            ));
        }
        let scale = if in_degrees { 1_f64.to_radians() } else { 1.0 };
        columns.push(Column { name, index, scale });
    }
    // Seismic sections call their second axis z.
    if dim == 2 && columns.iter().all(|column| column.name != "y") {
        columns
            .iter_mut()
            .filter(|column| column.name == "z")
            .for_each(|z| z.name = "y");
    }
    match AXES[..dim]
        .iter()
        .find(|axis| columns.iter().all(|column| column.name != **axis))
    {
        Some(axis) => refuse!(
            "line {}: no column is named `{axis}`, but the domain is {dim}D",
            header.line
        ),
        None => Ok(columns),
    }
}

/// The column that is headed as names are, or else the first that starts with text.
fn names(header: &Row, body: &[Row]) -> Vec<String> {
    const HEADINGS: [&str; 7] = [
        "name",
        "label",
        "receiver",
        "mic",
        "microphone",
        "station",
        "id",
    ];
    let headed = |name: &&str| {
        header
            .cells
            .iter()
            .position(|cell| heading(cell).0 == *name)
    };
    let is_text = |cell: &String| !cell.is_empty() && number(cell).is_none();
    let column = HEADINGS
        .iter()
        .find_map(headed)
        .or_else(|| body[0].cells.iter().position(is_text));
    let name = |row: &Row, column: usize| row.cells.get(column).cloned().unwrap_or_default();
    column.map_or(Vec::new(), |column| {
        body.iter().map(|row| name(row, column)).collect()
    })
}

fn check_widths(body: &[Row], header: Option<&Row>, dim: usize) -> Result<()> {
    let width = header.map_or(dim, |header| header.cells.len());
    let Some(Row { line, cells }) = body.iter().find(|row| row.cells.len() > width) else {
        return Ok(());
    };
    let (found, advice) = (
        cells.len(),
        "with decimal commas, separate the values by semicolons",
    );
    match header {
        Some(_) => refuse!("line {line}: {found} values under {width} headings; {advice}"),
        None => refuse!(
            "line {line}: {found} values for a {dim}D point; name the columns in a header, or, {advice}"
        ),
    }
}

/// A warning about comments that would be whole rows if their `#` began a name.
fn names_like_comments(comments: &[Row], columns: &[Column]) -> Option<String> {
    let mut whole = comments
        .iter()
        .filter(|row| columns.iter().all(|column| value(row, column).is_ok()));
    let Row { line, cells } = whole.next()?;
    let others = match whole.count() {
        0 => String::new(),
        count => format!(", with {count} more like it"),
    };
    Some(format!(
        "line {line} is skipped as a comment{others}, but could be a point named `{}`; \
         take the # out of a name, or put a space after that of a comment",
        excerpt(&cells[0])
    ))
}

/// A warning about a first row that could be the column numbers that pandas writes.
fn header_like_a_point(Row { line, cells }: &Row) -> Option<String> {
    let counts = (0..)
        .zip(cells)
        .all(|(index, cell)| *cell == index.to_string());
    counts.then(|| {
        format!(
            "line {line} is read as the point ({}), but could be a header of column numbers; \
             start the file with the header {}",
            cells.join(", "),
            AXES[..cells.len()].join(",")
        )
    })
}

fn value(row: &Row, column: &Column) -> Result<f64> {
    let (line, name) = (row.line, column.name);
    let cell = row.cells.get(column.index).map_or("", String::as_str);
    match number(cell) {
        Some(value) if value.is_finite() => Ok(value * column.scale),
        _ if cell.is_empty() => refuse!("line {line}: there is no value for {name}"),
        _ => refuse!(
            "line {line}: {name} is `{}`, not a finite number",
            excerpt(cell)
        ),
    }
}
