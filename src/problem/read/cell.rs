//! The cells of text tables: headings, and numbers as any country writes them.

use crate::error::{Result, refuse};

/// A comma comes late, as it may be the decimal mark. A space stands for any run of white space.
pub(super) const DELIMITERS: [u8; 5] = *b";\t|, ";

/// A spreadsheet's `#N/A` or `#DIV/0!`.
pub(super) fn is_failed(cell: &str) -> bool {
    cell == "#N/A"
        || cell.ends_with(['!', '?']) && !cell.contains(|c: char| c.is_lowercase() || c == ' ')
}

/// The name and the unit in a heading such as `X (m)` or `Phase/deg`.
pub(super) fn heading(cell: &str) -> (String, String) {
    let cell = cell.to_lowercase();
    let (name, unit) = cell.split_once(['(', '[', '/']).unwrap_or((&cell, ""));
    let name = name.trim_start_matches('#').trim();
    (
        name.to_owned(),
        unit.trim_end_matches([')', ']']).trim().to_owned(),
    )
}

pub(super) fn is_total(cell: &str) -> bool {
    ["total", "sum"].contains(&heading(cell.trim_end_matches(':')).0.as_str())
}

/// Refuses a file in which a point or comma could be either a decimal or a thousands mark.
///
/// `cells` come with their lines. Where `points_may_group`, as beside semicolons, `1.250` is in doubt too.
pub(super) fn check_decimal_marks<'a>(
    cells: impl Iterator<Item = (usize, &'a str)> + Clone,
    points_may_group: bool,
) -> Result<()> {
    let marked = |mark| {
        cells
            .clone()
            .filter(move |(_, cell)| decimal_mark(cell) == Some(mark) && number(cell).is_some())
    };
    let mark = match (marked('.').next(), marked(',').next()) {
        (Some((line, point)), Some((other, comma))) => refuse!(
            "`{point}` on line {line} and `{comma}` on line {other} disagree on the decimal mark; \
             use one, and no thousands separators"
        ),
        (None, Some(_)) => ',',
        (Some(_), None) if points_may_group => '.',
        _ => return Ok(()),
    };
    match marked(mark).next() {
        Some((line, cell)) if marked(mark).all(|(_, cell)| is_grouped(cell, mark)) => refuse!(
            "line {line}: `{cell}` is ambiguous, as `{mark}` may mark decimals or thousands; \
             write {cell}0 or {}",
            cell.replace(mark, "")
        ),
        _ => Ok(()),
    }
}

fn decimal_mark(cell: &str) -> Option<char> {
    cell.chars().rfind(|c| matches!(c, '.' | ','))
}

/// Whether `cell` is a whole number with `mark` between its thousands.
fn is_grouped(cell: &str, mark: char) -> bool {
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let Some((first, others)) = cell.trim_start_matches(['+', '-', '−']).split_once(mark) else {
        return false;
    };
    (1..=3).contains(&first.len())
        && is_digits(first)
        && !first.starts_with('0')
        && others
            .split(mark)
            .all(|group| group.len() == 3 && is_digits(group))
}

/// A number with either decimal mark, and perhaps the other mark between its thousands.
pub(super) fn number(cell: &str) -> Option<f64> {
    if let Ok(plain) = cell.parse() {
        return Some(plain);
    }
    let mut cell = cell.replace('−', "-");
    if let Some(mark) = decimal_mark(&cell) {
        let other = if mark == '.' { ',' } else { '.' };
        let (whole, fraction) = cell.rsplit_once(mark)?;
        if whole.contains(other) && !is_grouped(whole, other) {
            return None;
        }
        cell = format!("{}.{fraction}", whole.replace(other, ""));
    }
    cell.parse().ok()
}
