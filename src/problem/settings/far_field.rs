//! `output.far_field`.

use crate::error::Result;
use crate::problem::geometry::vector::{length, scaled};
use crate::problem::keys::entry::Entry;
use crate::problem::{Boundary, Condition, Point, Problem};

const MOST: usize = 100_000;
/// A direction this far behind a wall runs along it.
const GRAZING: f64 = 1e-9;

/// Of length 1. A step in degrees goes round the planes of x and y, x and z, and y and z.
pub(super) fn directions(entry: &Entry, dim: usize, boundary: &Boundary) -> Result<Vec<Point>> {
    let turned = |degrees: f64, [first, second]: [usize; 2]| {
        let mut direction = [0.0; 3];
        (direction[second], direction[first]) = degrees.to_radians().sin_cos();
        direction.map(|x| if x.abs() < 1e-15 { 0.0 } else { x })
    };
    let is_open = |direction: &Point| {
        (0..dim).all(|k| {
            let side = boundary.sides[k][usize::from(direction[k] > 0.0)];
            direction[k].abs() < GRAZING || side == Condition::Absorbing
        })
    };
    let Ok(items) = entry.items() else {
        let step = match entry.positive() {
            Ok(step @ 0.01..=360.0) => step,
            _ => {
                return Err(
                    entry.expected("a step from 0.01 to 360 degrees, or a list of directions")
                );
            }
        };
        let circle = |&plane: &[usize; 2]| {
            (0..(360.0 / step - 1e-9).ceil() as u32)
                .map(move |n| turned(f64::from(n) * step, plane))
        };
        return Ok([[0, 1], [0, 2], [1, 2]][..2 * dim - 3]
            .iter()
            .flat_map(circle)
            .filter(is_open)
            .collect());
    };
    if items.len() > MOST {
        return Err(entry.error(format_args!("the limit is {MOST} directions")));
    }
    let direction = |item: &Entry| {
        let vector = match item.value.is_array() || dim == 3 {
            true => item.point(dim)?,
            false => turned(item.number()?, [0, 1]),
        };
        match scaled(vector, length(vector).recip()) {
            _ if !length(vector).is_normal() => Err(item.expected("a direction of some length")),
            direction if is_open(&direction) => Ok(direction),
            _ => Err(item.error("this direction points behind a wall")),
        }
    };
    items.iter().map(direction).collect()
}

impl Problem {
    /// Those of `output.far_field`, of length 1; z is zero in 2D.
    pub fn far_field_directions(&self) -> &[[f64; 3]] {
        &self.results.far_field
    }
}
