//! Continues a curved patch's lines outward.

use super::{Face, Profile};
use crate::grid::{Patch, dot, indices, moved, normals};
use crate::problem::Point;

/// The cells over which a line forgets its own bend and spacing, smoothest first.
const MEMORIES: [f64; 3] = [4.0, 1.5, 0.25];
/// The distances, in depths of the layer, over which lines share their direction. Straight lines
/// suit a convex side; where they would cross, parallel ones do not.
const SHARING: [f64; 6] = [0.0, 0.125, 0.25, 0.5, 1.0, f64::INFINITY];
/// The first lines that shrink no cell's cross-section below this fraction are taken.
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
    let depth: f64 = profile.steps.iter().sum();
    let mut choices = MEMORIES.iter().flat_map(|&memory| {
        SHARING.iter().map(move |sharing| {
            let lines = Lines::new(patch, side, profile, memory, sharing * depth);
            (lines.narrowest(), lines)
        })
    });
    let mut best = choices.next().expect("there are choices");
    while best.0 < NARROWEST
        && let Some(other) = choices.next()
    {
        if other.0 > best.0 {
            best = other;
        }
    }
    let best = best.1;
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

/// A line's number among the side's nodes in C order.
fn number(patch: &Patch, side: Face, index: [usize; 3]) -> usize {
    side.tangential(patch)
        .fold(0, |line, k| line * patch.shape[k] + index[k])
}

/// The lines' directions, averaged along the side with weights that decay over `reach`.
fn headings(patch: &Patch, side: Face, reach: f64) -> Vec<Point> {
    let nodes: Vec<_> = indices(side.nodes(patch)).collect();
    let mut headings: Vec<_> = nodes
        .iter()
        .map(|&at| unit(step(patch, side, at, 0)))
        .collect();
    for k in side.tangential(patch) {
        let own = |line: usize| headings[line].map(|x| x * patch.cell_length(nodes[line], k));
        let mut forward: Vec<_> = (0..nodes.len()).map(own).collect();
        let mut backward = forward.clone();
        let links = (0..nodes.len())
            .filter(|&line| nodes[line][k] + 1 < patch.shape[k])
            .map(|line| {
                let next = number(patch, side, moved(nodes[line], k, nodes[line][k] + 1));
                (
                    line,
                    next,
                    (-patch.cell_length(nodes[line], k) / reach).exp(),
                )
            });
        for (line, next, decay) in links.clone() {
            forward[next] = mix(1.0, forward[next], decay, forward[line]);
        }
        for (line, next, decay) in links.rev() {
            backward[line] = mix(1.0, backward[line], decay, backward[next]);
        }
        let total = |line: usize| {
            mix(
                1.0,
                mix(1.0, forward[line], 1.0, backward[line]),
                -1.0,
                own(line),
            )
        };
        headings = (0..nodes.len()).map(|line| unit(total(line))).collect();
    }
    headings
}

/// The continuation of each line that meets a side.
struct Lines<'a> {
    patch: &'a Patch,
    side: Face,
    /// By the side's nodes in C order, then by depth, starting on the side.
    points: Vec<Vec<Point>>,
}

impl<'a> Lines<'a> {
    fn new(patch: &'a Patch, side: Face, profile: &Profile, memory: f64, sharing: f64) -> Self {
        let line = |(index, heading): ([usize; 3], Point)| {
            let [last, before] = [0, 1].map(|depth| step(patch, side, index, depth));
            let mut points = vec![patch.position(index)];
            for (j, &length) in profile.steps.iter().enumerate() {
                let cells = j as f64 + 1.0;
                let own = mix(1.0 + cells, last, -cells, before);
                let kept = (-((cells - 0.5) / memory).powi(4)).exp();
                let direction = mix(kept / profile.spacing, own, 1.0 - kept, heading);
                points.push(mix(1.0, points[j], length, direction));
            }
            points
        };
        let points = indices(side.nodes(patch))
            .zip(headings(patch, side, sharing))
            .map(line)
            .collect();
        Self {
            patch,
            side,
            points,
        }
    }

    fn at(&self, index: [usize; 3], depth: usize) -> Point {
        self.points[number(self.patch, self.side, index)][depth]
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
