//! STL surfaces, binary or text.

use super::text::decode;
use crate::error::{Result, refuse};
use crate::problem::Point;

const HEADER: usize = 84;
/// A normal, three corners and two spare bytes.
const RECORD: usize = 50;

/// Each named solid's first triangle, and its name.
type Solids = Vec<(usize, String)>;

/// Binary files may start with "solid" too, and may be padded. Text makes a huge count.
fn records(bytes: &[u8]) -> Option<&[u8]> {
    let count = u32::from_le_bytes(*bytes.get(..HEADER)?.last_chunk()?) as usize;
    bytes[HEADER..].get(..count.checked_mul(RECORD)?)
}

pub fn is_binary(bytes: &[u8]) -> bool {
    records(bytes).is_some()
}

/// The corners of each triangle.
pub fn read(bytes: &[u8]) -> Result<(Vec<[Point; 3]>, Solids)> {
    let (corners, solids) = match (records(bytes), decode(bytes)) {
        (Some(records), _) => (binary(records), Vec::new()),
        (_, Ok(decoded)) => text(&decoded)?,
        _ => refuse!("this is not an STL file, nor OBJ or PLY, or it is truncated"),
    };
    if let Some(corner) = corners
        .iter()
        .position(|it| !it.iter().all(|x| x.is_finite()))
    {
        refuse!("triangle {} has a corner that is not finite", corner / 3);
    }
    match corners.as_chunks() {
        ([], _) => refuse!("this is not an STL file, nor OBJ or PLY, or it holds no triangle"),
        (triangles, []) => Ok((triangles.to_vec(), solids)),
        _ => refuse!("the file is truncated: its last triangle lacks a vertex"),
    }
}

fn binary(records: &[u8]) -> Vec<Point> {
    let corners = records
        .chunks(RECORD)
        .flat_map(|record| record[12..48].chunks(12));
    let point =
        |corner: &[u8]| [0, 1, 2].map(|k| f32::from_le_bytes(corner.as_chunks().0[k]).into());
    corners.map(point).collect()
}

fn text(text: &str) -> Result<(Vec<Point>, Solids)> {
    let (mut corners, mut solids) = (Vec::new(), Vec::new());
    for (number, line) in (1..).zip(text.lines()) {
        let mut words = line.split_whitespace();
        let keyword = words.next().unwrap_or_default();
        if keyword.eq_ignore_ascii_case("solid") {
            solids.push((corners.len() / 3, Vec::from_iter(words).join(" ")));
        } else if keyword.eq_ignore_ascii_case("vertex") {
            let numbers: Vec<_> = words.map(str::parse::<f64>).collect();
            let [Ok(x), Ok(y), Ok(z)] = numbers[..] else {
                refuse!("line {number}: a vertex has three numbers");
            };
            corners.push([x, y, z]);
        }
    }
    Ok((corners, solids))
}
