//! Closed surfaces of triangles, and the union of what they enclose.

use std::collections::BTreeMap;

use super::buckets::{Buckets, box_around};
use super::shells::Shells;
use crate::error::{Result, refuse};
use crate::problem::geometry::vector::{cross, difference, dot};
use crate::problem::{Axes, Point};

/// The file's single precision must not open a gap between a face and the domain's edge.
const SWELL: f64 = 1e-6;
/// The triangles of a shell that are tried, to tell whether it lies within others.
const TRIED: usize = 64;

#[derive(Debug)]
pub(crate) struct Surface {
    triangles: Vec<Triangle>,
    buckets: Buckets,
    pub bounds: [Point; 2],
    /// Otherwise crossings can only be counted, and bodies that overlap cancel.
    is_oriented: bool,
    /// Whether some body lies wholly within others, and so adds nothing.
    pub has_hidden_body: bool,
}

#[derive(Debug)]
pub(crate) struct Triangle {
    pub corners: [Point; 3],
    pub normal: Point,
    /// 1 if the normal points out of the solid, −1 if into it, and 0 while that is being decided.
    sense: i32,
}

impl Surface {
    /// Refuses one that is open, as it has no inside.
    pub fn new(triangles: Vec<[Point; 3]>, scale: f64, shift: Point) -> Result<Self> {
        let [low, high] = box_around(triangles.iter().flatten().copied());
        let middle = [0, 1, 2].map(|k| low[k].midpoint(high[k]));
        let placed =
            |p: Point| [0, 1, 2].map(|k| scale * (p[k] + SWELL * (p[k] - middle[k])) + shift[k]);
        let bounds = [low, high].map(placed);
        if bounds.as_flattened().iter().any(|x| x.abs() > 1e60) {
            refuse!("the surface is too large to compute with");
        }
        let shells = Shells::new(triangles)?;
        let triangles = (shells.triangles.iter()).map(|it| Triangle::new(it.map(placed)));
        let triangles = Vec::from_iter(triangles);
        let boxes = triangles.iter().map(|it| box_around(it.corners)).collect();
        let mut surface = Self {
            buckets: Buckets::new(boxes, bounds),
            is_oriented: shells.is_oriented,
            has_hidden_body: false,
            triangles,
            bounds,
        };
        if surface.is_oriented {
            surface.find_hollows(&shells);
        }
        Ok(surface)
    }

    /// A shell within others is a hollow if it faces the other way than the largest, or faced no one
    /// way. Every other shell is a body.
    fn find_hollows(&mut self, shells: &Shells) {
        let mut members: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (triangle, &shell) in shells.shell.iter().enumerate() {
            members.entry(shell).or_default().push(triangle);
        }
        let volume = |own: &[usize]| -> f64 {
            let apex = self.triangles[own[0]].corners[0];
            let cone = |it: &Triangle| dot(it.normal, difference(it.corners[0], apex));
            own.iter().map(|&n| cone(&self.triangles[n])).sum()
        };
        let mut all = Vec::from_iter(members.into_values().map(|own| (volume(&own), own)));
        all.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
        // A hollow is smaller than what it lies in, so each shell is judged against the larger ones.
        for (volume, own) in &all {
            let tried = own.iter().step_by(own.len().div_ceil(TRIED));
            let is_within = tried.into_iter().all(|&n| {
                let triangle = &self.triangles[n];
                [-SWELL, SWELL]
                    .into_iter()
                    .all(|side| self.contains(triangle.beside(side)))
            });
            let may_be_hollow =
                volume * all[0].0 < 0.0 || own.iter().any(|&n| shells.was_turned[n]);
            self.has_hidden_body |= is_within && !may_be_hollow;
            let outward = if *volume < 0.0 { -1 } else { 1 };
            let sense = if is_within && may_be_hollow {
                -outward
            } else {
                outward
            };
            own.iter().for_each(|&n| self.triangles[n].sense = sense);
        }
    }

    fn near(&self, corners: [Point; 2]) -> impl Iterator<Item = &Triangle> {
        (self.buckets.meeting(corners)).map(|index| &self.triangles[index])
    }

    /// By the triangles above it: whether as many are entered as left.
    pub fn contains(&self, point @ [x, y, _]: Point) -> bool {
        let is_above = |it: &&Triangle| {
            dot(it.normal, difference(it.corners[0], point)) * it.normal[2] > 0.0
                && it.shades(point)
        };
        let above = self.near([point, [x, y, f64::MAX]]).filter(is_above);
        if !self.is_oriented {
            return above.count() % 2 == 1;
        }
        let exit = |it: &Triangle| {
            if it.normal[2] > 0.0 {
                it.sense
            } else {
                -it.sense
            }
        };
        above.map(exit).sum::<i32>() != 0
    }

    /// The axes along which the inside may change within a box; none if the surface misses it.
    pub fn crossing_axes(&self, corners: [Point; 2]) -> Axes {
        let mut axes = 0;
        for triangle in self.near(corners).filter(|it| it.meets(corners)) {
            axes |= (0..3)
                .map(|k| Axes::from(triangle.normal[k] != 0.0) << k)
                .sum::<Axes>();
            if axes == 0b111 {
                break;
            }
        }
        axes
    }

    /// Visits the fractions of a segment at which it meets a triangle.
    pub fn crossings(&self, ends: [Point; 2], visit: &mut impl FnMut(f64)) {
        self.near(box_around(ends))
            .filter_map(|it| it.crossing(ends))
            .for_each(visit);
    }
}

impl Triangle {
    /// The fraction of an endless line at which it meets it. Both triangles of an edge do the same
    /// sum, so no line passes between them.
    pub fn crossing(&self, [start, end]: [Point; 2]) -> Option<f64> {
        let (step, [a, b, c]) = (
            difference(end, start),
            self.corners.map(|corner| difference(corner, start)),
        );
        let turns = [cross(a, b), cross(b, c), cross(c, a)].map(|normal| dot(normal, step));
        (turns.iter().all(|&turn| turn >= 0.0) || turns.iter().all(|&turn| turn <= 0.0))
            .then(|| dot(self.normal, a) / dot(self.normal, step))
    }

    pub fn new(corners @ [a, b, c]: [Point; 3]) -> Self {
        Self {
            corners,
            normal: cross(difference(b, a), difference(c, a)),
            sense: 0,
        }
    }

    fn edges(&self) -> [[Point; 2]; 3] {
        let [a, b, c] = self.corners;
        [[a, b], [b, c], [c, a]]
    }

    /// Over its middle, by this fraction of its size.
    fn beside(&self, fraction: f64) -> Point {
        let size = dot(self.normal, self.normal)
            .powf(0.25)
            .max(f64::MIN_POSITIVE);
        let middle = |k: usize| self.corners.iter().map(|it| it[k] / 3.0).sum::<f64>();
        [0, 1, 2].map(|k| middle(k) + fraction * self.normal[k] / size)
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
    pub fn meets(&self, [low, high]: [Point; 2]) -> bool {
        let middle = [0, 1, 2].map(|k| low[k].midpoint(high[k]));
        let (half, corners) = (
            difference(high, middle),
            self.corners.map(|it| difference(it, middle)),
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
        !separates(self.normal) && !self.edges().into_iter().flat_map(beside).any(separates)
    }
}
