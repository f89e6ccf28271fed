//! The inverse of a patch's mapping.

use std::ops::Range;

use super::lagrange::{MAP_WIDTH, Place, lagrange, tangents_at, window, within};
use super::patch::Bounds;
use super::{Nodes, Patch, Role, Side, dot, indices};
use crate::problem::Point;

/// The most cells an axis in a leaf of the tree.
const LEAF_CELLS: usize = 4;
const NEWTON_STEPS: usize = 20;

/// Finds points in one patch: a tree of boxes around blocks of cells, then Newton's method.
///
/// Boxes, unlike the nearest node, do not mistake one side of a cut or a thin wall for the other.
#[derive(Clone, Debug)]
pub(super) struct Locator {
    /// In depth-first order; empty for a Cartesian patch.
    tree: Vec<Branch>,
}

#[derive(Clone, Debug)]
struct Branch {
    bounds: Bounds,
    centre: Place,
    /// The first branch that is not below this one.
    after: usize,
}

impl Locator {
    pub fn new(patch: &Patch) -> Self {
        let mut locator = Self { tree: Vec::new() };
        if matches!(patch.nodes, Nodes::Curved(_)) {
            locator.grow(patch, patch.all());
        }
        locator
    }

    fn grow(&mut self, patch: &Patch, block: [Range<usize>; 3]) -> Bounds {
        let at = self.tree.len();
        self.tree.push(Branch {
            bounds: Bounds::around([]),
            centre: block
                .clone()
                .map(|nodes| (nodes.start + nodes.end - 1) as f64 / 2.0),
            after: 0,
        });
        let axis = (0..3).max_by_key(|&axis| block[axis].len()).unwrap_or(0);
        let bounds = if block[axis].len() > LEAF_CELLS + 1 {
            let (mut low, mut high) = (block.clone(), block);
            high[axis].start += high[axis].len() / 2;
            low[axis].end = high[axis].start + 1;
            let [low, high] = [low, high].map(|half| self.grow(patch, half));
            Bounds::around([low.min, low.max, high.min, high.max])
        } else {
            // The margin covers walls that bulge between nodes, and the slack.
            let Bounds { min, max } = patch.bounds(block);
            let margin = [0, 1, 2].map(|k| 0.2 * (max[k] - min[k]));
            Bounds {
                min: [0, 1, 2].map(|k| min[k] - margin[k]),
                max: [0, 1, 2].map(|k| max[k] + margin[k]),
            }
        };
        self.tree[at].bounds = bounds;
        self.tree[at].after = self.tree.len();
        bounds
    }

    /// The place of `point`, if it is within `slack` cells of the patch. Where the patch covers
    /// the point twice, as across a periodic seam, the place farthest from its sides
    /// among those with the fewest unused nodes.
    pub fn locate(&self, patch: &Patch, point: Point, slack: f64) -> Option<Place> {
        let inside = |place: &Place| (0..3).all(|k| within(place[k], &(0..patch.shape[k]), slack));
        if let Nodes::Tensor(axes) = &patch.nodes {
            return Some([0, 1, 2].map(|k| invert_axis(&axes[k], point[k]))).filter(inside);
        }
        let depth = |place: Place| {
            (0..3)
                .filter(|&k| patch.shape[k] > 1)
                .map(|k| place[k].min((patch.shape[k] - 1) as f64 - place[k]))
                .fold(f64::INFINITY, f64::min)
                - unused_near(patch, place) as f64 * patch.shape[0] as f64
        };
        let (mut at, mut best) = (0, None::<Place>);
        while let Some(branch) = self.tree.get(at) {
            if !branch.bounds.contains(point) {
                at = branch.after;
                continue;
            }
            at += 1;
            let known = best.is_some_and(|place| {
                (0..3).all(|k| (place[k] - branch.centre[k]).abs() <= LEAF_CELLS as f64)
            });
            if branch.after != at || known {
                continue;
            }
            // The multilinear map is cheap, and still inverts where the cells change abruptly.
            let found = newton(patch, point, branch.centre, 2, 1e-3)
                .map(|rough| newton(patch, point, rough, MAP_WIDTH, 1e-7).unwrap_or(rough))
                .filter(inside);
            if found.is_some_and(|place| best.is_none_or(|best| depth(place) > depth(best))) {
                best = found;
            }
            if best.is_some_and(|place| depth(place) > LEAF_CELLS as f64) {
                break;
            }
        }
        best
    }
}

/// A collar that ends in the corner where it began covers that corner twice, and uses one copy.
fn unused_near(patch: &Patch, place: Place) -> usize {
    if patch.roles.is_none() || patch.sides[0].contains(&Side::Overlap) {
        return 0;
    }
    let block = [0, 1, 2].map(|k| window(place[k], MAP_WIDTH, patch.shape[k]));
    indices(block)
        .filter(|&index| patch.role(index) == Role::Unused)
        .count()
}

/// The fractional index of `x` among monotone coordinates.
fn invert_axis(coordinates: &[f64], x: f64) -> f64 {
    let len = coordinates.len();
    if len == 1 {
        return 0.0;
    }
    let rising = coordinates[1] > coordinates[0];
    let cell = coordinates
        .partition_point(|&c| (c <= x) == rising)
        .clamp(1, len - 1)
        - 1;
    let linear =
        cell as f64 + (x - coordinates[cell]) / (coordinates[cell + 1] - coordinates[cell]);
    let nodes = window(linear, MAP_WIDTH, len);
    let mut place = linear;
    for _ in 0..NEWTON_STEPS {
        let (values, slopes) = lagrange(nodes.len(), place - nodes.start as f64);
        let offsets = coordinates[nodes.clone()].iter().map(|c| c - x);
        let dot = |weights: [f64; 8]| {
            offsets
                .clone()
                .zip(weights)
                .map(|(c, w)| c * w)
                .sum::<f64>()
        };
        let step = dot(values) / dot(slopes);
        place -= step;
        if step.abs() < 1e-7 && (place - linear).abs() < 0.5 {
            return place;
        }
    }
    linear
}

/// Newton's method on the interpolant through `width` nodes an axis, until a step is `small`.
fn newton(patch: &Patch, point: Point, start: Place, width: usize, small: f64) -> Option<Place> {
    let mut place = start;
    for _ in 0..NEWTON_STEPS {
        let (position, mut tangents) = tangents_at(patch, place, width);
        if patch.shape[2] == 1 {
            tangents[2] = [0.0, 0.0, 1.0];
        }
        let (normals, volume) = normals(tangents);
        let miss = [0, 1, 2].map(|k| point[k] - position[k]);
        let step = normals.map(|normal| dot(normal, miss) / volume);
        if !step.iter().all(|step| step.is_finite()) {
            return None;
        }
        let longest = step.iter().fold(0.0_f64, |most, step| most.max(step.abs()));
        place = [0, 1, 2].map(|k| place[k] + step[k] / longest.max(1.0));
        if longest < small {
            return Some(place);
        }
        if (0..3).any(|k| (place[k] - start[k]).abs() > 2.0 * LEAF_CELLS as f64) {
            return None;
        }
    }
    None
}

/// From the tangents ∂x/∂rₖ, the vectors J∇rₖ and the signed Jacobian J.
pub(crate) fn normals(tangents: [Point; 3]) -> ([Point; 3], f64) {
    let normals = [(1, 2), (2, 0), (0, 1)].map(|(p, q)| {
        let (a, b) = (tangents[p], tangents[q]);
        [
            a[1] * b[2] - a[2] * b[1],
            a[2] * b[0] - a[0] * b[2],
            a[0] * b[1] - a[1] * b[0],
        ]
    });
    (normals, dot(normals[0], tangents[0]))
}
