//! A closed surface of triangles, and its inside.

use std::collections::HashMap;

use rstar::{AABB, RTree, RTreeObject};

use crate::error::{Result, refuse};
use crate::problem::vector::{cross, difference, dot};
use crate::problem::{Axes, Point};

/// The file's single precision must not open a gap between a face and the domain's edge.
const SWELL: f64 = 1e-6;

#[derive(Debug)]
pub(super) struct Surface {
    triangles: RTree<Triangle>,
}

#[derive(Debug)]
struct Triangle([Point; 3]);

impl RTreeObject for Triangle {
    type Envelope = AABB<Point>;

    fn envelope(&self) -> AABB<Point> {
        AABB::from_points(&self.0)
    }
}

impl Surface {
    /// Refuses one that is open, as it has no inside.
    pub fn new(triangles: Vec<[Point; 3]>, scale: f64, shift: Point) -> Result<Self> {
        check_closed(&triangles)?;
        let bounds = AABB::from_points(triangles.iter().flatten());
        let middle = [0, 1, 2].map(|k| bounds.lower()[k].midpoint(bounds.upper()[k]));
        let placed =
            |p: Point| [0, 1, 2].map(|k| scale * (p[k] + SWELL * (p[k] - middle[k])) + shift[k]);
        if [bounds.lower(), bounds.upper()]
            .map(placed)
            .as_flattened()
            .iter()
            .any(|x| x.abs() > 1e60)
        {
            refuse!("the surface is too large to compute with");
        }
        let triangles = triangles
            .into_iter()
            .map(|corners| Triangle(corners.map(placed)));
        Ok(Self {
            triangles: RTree::bulk_load(triangles.collect()),
        })
    }

    fn near(&self, [a, b]: [Point; 2]) -> impl Iterator<Item = &Triangle> {
        self.triangles
            .locate_in_envelope_intersecting(AABB::from_corners(a, b))
    }

    /// By the parity of the triangles above it.
    pub fn contains(&self, point @ [x, y, _]: Point) -> bool {
        let is_above = |triangle: &&Triangle| {
            let normal = triangle.normal();
            triangle.shades(point)
                && dot(normal, difference(triangle.0[0], point)) * normal[2] > 0.0
        };
        self.near([point, [x, y, f64::MAX]])
            .filter(is_above)
            .count()
            % 2
            == 1
    }

    /// The axes along which the inside may change within a box; none if the surface misses it.
    pub fn crossing_axes(&self, corners: [Point; 2]) -> Axes {
        let mut axes = 0;
        for triangle in self.near(corners).filter(|it| it.meets(corners)) {
            let normal = triangle.normal();
            axes |= (0..3)
                .map(|k| Axes::from(normal[k] != 0.0) << k)
                .sum::<Axes>();
            if axes == 0b111 {
                break;
            }
        }
        axes
    }

    /// Visits the fractions of a segment at which it meets a triangle.
    pub fn crossings(&self, ends @ [start, end]: [Point; 2], visit: &mut impl FnMut(f64)) {
        let step = difference(end, start);
        for triangle in self.near(ends) {
            let [a, b, c] = triangle.0.map(|corner| difference(corner, start));
            let turns = [cross(a, b), cross(b, c), cross(c, a)].map(|normal| dot(normal, step));
            if turns.iter().all(|&turn| turn >= 0.0) || turns.iter().all(|&turn| turn <= 0.0) {
                let normal = triangle.normal();
                visit(dot(normal, a) / dot(normal, step));
            }
        }
    }
}

impl Triangle {
    fn edges(&self) -> [[Point; 2]; 3] {
        [0, 1, 2].map(|n| [self.0[n], self.0[(n + 1) % 3]])
    }

    fn normal(&self) -> Point {
        let [a, b, c] = self.0;
        cross(difference(b, a), difference(c, a))
    }

    /// Whether it holds the point when seen along z. Both triangles of an edge do the same sum, so
    /// a point on the edge belongs to just one.
    fn shades(&self, [x, y, _]: Point) -> bool {
        let is_crossed = |&[a, b]: &[Point; 2]| {
            let [a, b] = if a[1] < b[1] { [a, b] } else { [b, a] };
            a[1] <= y && y < b[1] && x < a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0])
        };
        self.edges().iter().filter(|edge| is_crossed(edge)).count() % 2 == 1
    }

    /// For a box that meets its envelope, by separating axes (Akenine-Möller, Journal of Graphics
    /// Tools 6, 2001).
    fn meets(&self, [low, high]: [Point; 2]) -> bool {
        let middle = [0, 1, 2].map(|k| low[k].midpoint(high[k]));
        let (half, corners) = (
            difference(high, middle),
            self.0.map(|it| difference(it, middle)),
        );
        let separates = |axis: Point| {
            let reach = dot(axis.map(f64::abs), half);
            let places = corners.map(|corner| dot(axis, corner));
            places.iter().all(|&x| x > reach) || places.iter().all(|&x| x < -reach)
        };
        let beside = |[a, b]: [Point; 2]| {
            let [x, y, z] = difference(b, a);
            [[0.0, z, -y], [-z, 0.0, x], [y, -x, 0.0]]
        };
        !separates(self.normal()) && !self.edges().into_iter().flat_map(beside).any(separates)
    }
}

/// Every edge of a closed surface has an even number of triangles.
fn check_closed(triangles: &[[Point; 3]]) -> Result<()> {
    let mut unpaired = HashMap::new();
    for (number, &corners) in triangles.iter().enumerate() {
        for edge in Triangle(corners)
            .edges()
            .into_iter()
            .filter(|[a, b]| a != b)
        {
            // Adding zero turns −0 into 0.
            let mut key = edge.map(|end| end.map(|x| (x + 0.0).to_bits()));
            key.sort_unstable();
            if unpaired.remove(&key).is_none() {
                unpaired.insert(key, (number, edge.map(|end| end.map(|x| x as f32))));
            }
        }
    }
    let first = unpaired.iter().min_by_key(|(key, edge)| (edge.0, **key));
    if let Some((_, (_, [from, to]))) = first {
        refuse!(
            "the surface is open, so it has no inside: {} edges lack a neighbour, such as the one from {from:?} to {to:?}; close its holes",
            unpaired.len()
        );
    }
    Ok(())
}
