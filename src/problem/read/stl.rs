//! STL surfaces, binary or text.

use super::text::decode;
use crate::error::{Result, refuse};
use crate::problem::Point;

const HEADER: usize = 84;
/// A normal, three corners and two spare bytes.
const RECORD: usize = 50;

/// The corners of each triangle.
pub fn read(bytes: &[u8]) -> Result<Vec<[Point; 3]>> {
    let count = bytes.get(..HEADER).and_then(|header| header.last_chunk());
    let count = count.map(|&count| u32::from_le_bytes(count) as usize);
    // Binary files may start with "solid" too, and may be padded. Text makes a huge count.
    let corners = match (count, decode(bytes)) {
        (Some(count), _) if count <= (bytes.len() - HEADER) / RECORD => {
            binary(&bytes[HEADER..][..count * RECORD])
        }
        (_, Ok(decoded)) => text(&decoded)?,
        _ => refuse!("this is not an STL file, or it is truncated"),
    };
    if let Some(corner) = corners
        .iter()
        .position(|it| !it.iter().all(|x| x.is_finite()))
    {
        refuse!("triangle {} has a corner that is not finite", corner / 3);
    }
    match corners.as_chunks() {
        ([], _) => refuse!("this is not an STL file, or it holds no triangle"),
        (triangles, []) => Ok(triangles.to_vec()),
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

fn text(text: &str) -> Result<Vec<Point>> {
    let mut corners = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let mut words = line.split_whitespace();
        if words
            .next()
            .is_some_and(|word| word.eq_ignore_ascii_case("vertex"))
        {
            let numbers: Vec<_> = words.map(str::parse::<f64>).collect();
            let [Ok(x), Ok(y), Ok(z)] = numbers[..] else {
                refuse!("line {number}: a vertex has three numbers");
            };
            corners.push([x, y, z]);
        }
    }
    Ok(corners)
}
