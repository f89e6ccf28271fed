//! Continues a curved patch's lines outward.

use super::{Face, Profile};
use crate::grid::{Patch, dot, indices, moved, normals};
use crate::problem::Point;

/// The cells over which a line forgets its own bend and spacing.
const MEMORY: f64 = 4.0;
/// Lines are turned toward one direction until no cell's cross-section shrinks below this fraction.
const NARROWEST: f64 = 0.5;

fn mix(p: f64, a: Point, q: f64, b: Point) -> Point {
    [0, 1, 2].map(|k| p * a[k] + q * b[k])
}

fn unit(vector: Point) -> Point {
    let length = dot(vector, vector).sqrt();
    vector.map(|x| x / length)
}

/// A line's step outward, `depth` cells inside the side.
fn step(patch: &Patch, side: Face, index: [usize; 3], depth: usize) -> Point {
    let [to, from] = [depth, depth + 1]
        .map(|depth| patch.position(moved(index, side.axis, side.line(patch, depth))));
    mix(1.0, to, -1.0, from)
}

/// The side's normal at a node, as long as the area there and of either sign, where `position`
/// gives the surface.
fn normal(
    patch: &Patch,
    side: Face,
    index: [usize; 3],
    position: impl Fn([usize; 3]) -> Point,
) -> Point {
    let mut tangents = [[0.0, 0.0, 1.0]; 3];
    for k in side.tangential(patch) {
        let low = index[k].min(patch.shape[k] - 2);
        let [from, to] = [low, low + 1].map(|i| position(moved(index, k, i)));
        tangents[k] = mix(1.0, to, -1.0, from);
    }
    normals(tangents).0[side.axis]
}

/// How much longer than the layer is deep its lines must be, as they leave the side at an angle.
pub(super) fn slant(patch: &Patch, side: Face) -> f64 {
    let cosine = |index: [usize; 3]| {
        let normal = normal(patch, side, index, |at| patch.position(at));
        dot(unit(normal), unit(step(patch, side, index, 0))).abs()
    };
    1.0 / indices(side.nodes(patch))
        .map(cosine)
        .fold(1.0, f64::min)
        .max(0.5)
}

/// The patch's nodes with the layer's added.
pub(super) fn extended(patch: &Patch, side: Face, profile: &Profile) -> Vec<Point> {
    // Straight lines suit a convex side. Where they would cross, parallel ones do not.
    let mut best = Lines::new(patch, side, profile, 0.0);
    for parallel in [0.25, 0.5, 0.75, 1.0] {
        let narrowest = best.narrowest();
        if narrowest >= NARROWEST {
            break;
        }
        let lines = Lines::new(patch, side, profile, parallel);
        if lines.narrowest() > narrowest {
            best = lines;
        }
    }
    let (cells, len) = (profile.steps.len(), patch.shape[side.axis]);
    let shape = moved(patch.shape, side.axis, len + cells);
    let point = |index: [usize; 3]| match (side.end, index[side.axis]) {
        (0, i) if i < cells => best.at(index, cells - i),
        (0, i) => patch.position(moved(index, side.axis, i - cells)),
        (_, i) if i < len => patch.position(index),
        (_, i) => best.at(index, i + 1 - len),
    };
    indices(shape.map(|len| 0..len)).map(point).collect()
}

/// The continuation of each line that meets a side.
struct Lines<'a> {
    patch: &'a Patch,
    side: Face,
    /// By the side's nodes in C order, then by depth, starting on the side.
    points: Vec<Vec<Point>>,
}

impl<'a> Lines<'a> {
    /// Lines that end up the fraction `parallel` of the way from their own direction to the mean.
    fn new(patch: &'a Patch, side: Face, profile: &Profile, parallel: f64) -> Self {
        let mean = unit(indices(side.nodes(patch)).fold([0.0; 3], |sum, index| {
            mix(1.0, sum, 1.0, unit(step(patch, side, index, 0)))
        }));
        let line = |index: [usize; 3]| {
            let [last, before] = [0, 1].map(|depth| step(patch, side, index, depth));
            let heading = unit(mix(1.0 - parallel, unit(last), parallel, mean));
            let mut points = vec![patch.position(index)];
            for (j, &length) in profile.steps.iter().enumerate() {
                let cells = j as f64 + 1.0;
                let own = mix(1.0 + cells, last, -cells, before);
                let memory = (-((cells - 0.5) / MEMORY).powi(4)).exp();
                let direction = mix(memory / profile.spacing, own, 1.0 - memory, heading);
                points.push(mix(1.0, points[j], length, direction));
            }
            points
        };
        let points = indices(side.nodes(patch)).map(line).collect();
        Self {
            patch,
            side,
            points,
        }
    }

    fn at(&self, index: [usize; 3], depth: usize) -> Point {
        let line = (self.side.tangential(self.patch))
            .fold(0, |line, k| line * self.patch.shape[k] + index[k]);
        self.points[line][depth]
    }

    /// The least ratio of a cell's cross-section to that on the side; negative if lines cross.
    fn narrowest(&self) -> f64 {
        let section = |index: [usize; 3], depth: usize| {
            let along = unit(mix(
                1.0,
                self.at(index, depth + 1),
                -1.0,
                self.at(index, depth),
            ));
            dot(
                along,
                normal(self.patch, self.side, index, |at| self.at(at, depth)),
            )
        };
        let ratios = indices(self.side.nodes(self.patch)).flat_map(|index| {
            let first = section(index, 0);
            (1..self.points[0].len() - 1).map(move |depth| section(index, depth) / first)
        });
        ratios.fold(1.0, |least, ratio| {
            if ratio.is_nan() {
                -1.0
            } else {
                ratio.min(least)
            }
        })
    }
}
