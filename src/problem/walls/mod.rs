//! Walls of any shape in a box: a room's mesh, obstacles and panels.

mod body;
mod facets;
mod parse;

pub(super) use facets::Facets;
pub(super) use parse::{parse, room};

use super::geometry::positions::distance;
use super::geometry::vector::{along, length, scaled};
use super::medium::materials::buckets::box_around;
use super::medium::materials::surface::Triangle;
use super::{Point, Problem, Wall};
use body::Body;

#[derive(Debug)]
pub(crate) struct Walls {
    dim: usize,
    /// The corners of the box.
    pub domain: [Point; 2],
    /// The box's six sides come first, by axis and end.
    pub parts: Vec<Part>,
    room: Option<Facets>,
    obstacles: Vec<Obstacle>,
    /// Each one's corners and part. Later ones hide earlier ones.
    panels: Vec<([Point; 2], usize)>,
    /// By axis and end, whether a side is more than a mirror.
    pub is_lined: [[bool; 2]; 3],
}

/// Walls that share their names and their condition.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    /// As messages show it.
    pub label: String,
    names: Vec<String>,
    /// Its impedance, if it has one.
    pub wall: Option<Wall>,
    pub is_soft: bool,
    /// Whether it is a whole obstacle or a panel, and so meant to be met.
    pub is_stated: bool,
}

#[derive(Debug)]
struct Obstacle {
    label: String,
    body: Body,
    part: usize,
}

/// Where a segment meets a wall.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Crossing {
    pub fraction: f64,
    /// Of length 1, and to either side.
    pub normal: Point,
    pub part: usize,
}

/// The walls that may meet a small box.
pub(crate) struct Nearby<'a> {
    walls: &'a Walls,
    /// Each with the box around it, and its part.
    triangles: Vec<(&'a Triangle, [Point; 2], usize)>,
    obstacles: Vec<&'a Obstacle>,
}

fn overlap([low, high]: [Point; 2], [from, to]: [Point; 2]) -> bool {
    (0..3).all(|k| from[k] <= high[k] && low[k] <= to[k])
}

impl Part {
    /// Its first name, or else its label.
    pub fn name(&self) -> &str {
        self.names.first().unwrap_or(&self.label)
    }
    pub fn is_named(&self, name: &str) -> bool {
        self.names.iter().any(|own| own.eq_ignore_ascii_case(name))
    }
}

impl Walls {
    pub fn is_room(&self) -> bool {
        self.room.is_some()
    }

    pub fn has_soft_part(&self) -> bool {
        self.parts.iter().any(|part| part.is_soft)
    }

    /// The edges of the room's mesh that lack a neighbour.
    pub fn open_edges(&self) -> &[[Point; 2]] {
        self.room.as_ref().map_or(&[], |room| &room.open_edges)
    }

    fn meshes(&self) -> impl Iterator<Item = &Facets> {
        (self.room.iter()).chain(self.obstacles.iter().filter_map(|it| it.body.facets()))
    }

    /// Whether any wall but the sides may meet a box.
    pub fn meet(&self, corners: [Point; 2]) -> bool {
        self.obstacles.iter().any(|it| it.body.is_crossed(corners))
            || self
                .meshes()
                .any(|mesh| mesh.meeting(corners).next().is_some())
    }

    /// Whether any may come within `distance` of a side.
    pub fn come_near(&self, axis: usize, end: usize, distance: f64) -> bool {
        let mut slab = self.domain;
        slab[1 - end][axis] = slab[end][axis] + [distance, -distance][end];
        self.meet(slab) || self.panels.iter().any(|it| overlap(it.0, slab))
    }

    pub fn near(&self, corners: [Point; 2]) -> Nearby<'_> {
        let triangles = self.meshes().flat_map(|mesh| mesh.meeting(corners));
        Nearby {
            walls: self,
            triangles: triangles
                .map(|(it, part)| (it, box_around(it.corners), part))
                .collect(),
            obstacles: self
                .obstacles
                .iter()
                .filter(|it| it.body.is_crossed(corners))
                .collect(),
        }
    }

    /// Along a segment of any length, in order, as (point, crossing).
    pub fn crossings(
        &self,
        ends: [Point; 2],
        stages: usize,
    ) -> impl Iterator<Item = (Point, Crossing)> {
        (0..stages).flat_map(move |stage| {
            let own = [stage, stage + 1].map(|n| along(ends, n as f64 / stages as f64));
            let mut found = Vec::new();
            self.near(box_around(own)).crossings(own, &mut found);
            found
                .into_iter()
                .map(move |it| (along(own, it.fraction), it))
        })
    }

    /// The label of the obstacle that holds a point.
    pub fn body_at(&self, point: Point) -> Option<&str> {
        let holder = self
            .obstacles
            .iter()
            .rev()
            .find(|it| it.body.contains(point));
        holder.map(|it| it.label.as_str())
    }

    /// The first wall each way along the axes, for those that meet one.
    pub fn around(&self, point: Point) -> Vec<(Point, Crossing)> {
        let reach = 2.0 * distance(self.domain[0], self.domain[1]);
        let first = |way: usize| {
            let mut end = point;
            end[way / 2] += [-reach, reach][way % 2];
            self.crossings([point, end], 64).next()
        };
        (0..2 * self.dim).filter_map(first).collect()
    }

    fn part_at(&self, point: Point, own: usize) -> usize {
        let panel = self
            .panels
            .iter()
            .rev()
            .find(|it| overlap(it.0, [point; 2]));
        panel.map_or(own, |it| it.1)
    }
}

impl Nearby<'_> {
    /// Replaces `found` with the crossings of a segment within the box, in order.
    pub fn crossings(&self, ends: [Point; 2], found: &mut Vec<Crossing>) {
        found.clear();
        let mut add = |fraction: f64, normal: Point, own: usize| {
            let part = self.walls.part_at(along(ends, fraction), own);
            found.push(Crossing {
                fraction,
                normal: scaled(normal, length(normal).recip()),
                part,
            });
        };
        let corners = box_around(ends);
        for &(triangle, _, part) in self.triangles.iter().filter(|it| overlap(it.1, corners)) {
            if let Some(fraction @ 0.0..=1.0) = triangle.crossing(ends) {
                add(fraction, triangle.normal, part);
            }
        }
        for obstacle in &self.obstacles {
            obstacle.body.crossings(ends, |fraction, normal| {
                add(fraction, normal, obstacle.part)
            });
        }
        found.sort_unstable_by(|a, b| a.fraction.total_cmp(&b.fraction));
    }

    /// The part on a side of the box, seen from a point just within it. None outside a room.
    pub fn on_side(&self, point: Point, axis: usize, end: usize) -> Option<usize> {
        let (mut there, side) = (point, self.walls.domain[end][axis]);
        if !self.walls.is_room() {
            there[axis] = side;
            return Some(self.walls.part_at(there, 2 * axis + end));
        }
        there[axis] = 2.0 * side - point[axis];
        let mut found = Vec::new();
        self.crossings([point, there], &mut found);
        found.first().map(|it| it.part)
    }
}

impl Problem {
    /// Whether it has a room's mesh, obstacles, panels or walls that vibrate.
    pub fn has_shaped_walls(&self) -> bool {
        self.walls.is_some()
    }

    /// Where a point lies that has no field, to follow "is".
    pub(crate) fn whereabouts(&self, point: Point) -> String {
        let Some(walls) = self
            .walls
            .as_ref()
            .filter(|it| overlap(it.domain, [point; 2]))
        else {
            return "outside the domain".into();
        };
        if let Some(label) = walls.body_at(point) {
            return format!("inside {label}");
        }
        let around = walls.around(point);
        match around
            .iter()
            .min_by(|a, b| distance(a.0, point).total_cmp(&distance(b.0, point)))
        {
            Some((_, nearest)) if around.len() == 2 * self.dim => format!(
                "shut in by {}: it is inside a body, or behind a slot that the grid closes",
                walls.parts[nearest.part].label
            ),
            _ => "outside the domain".into(),
        }
    }

    /// The box's section across `axis` at a coordinate, as points on its walls with their labels.
    /// A 2D domain is the section across z. It is empty without [shaped walls](Self::has_shaped_walls).
    pub fn wall_section(&self, axis: usize, coordinate: f64) -> Vec<(&str, Vec<[f64; 3]>)> {
        const LINES: usize = 400;
        let Some(walls) = self.walls.as_ref().filter(|_| axis < 3) else {
            return Vec::new();
        };
        let mut parts =
            Vec::from_iter(walls.parts.iter().map(|it| (it.label.as_str(), Vec::new())));
        for (run, line) in (0..2 * LINES).map(|n| ((axis + 1 + n / LINES) % 3, n % LINES)) {
            let ends = [-1e-3, 1.0 + 1e-3].map(|fraction| {
                let mut end = along(walls.domain, (line as f64 + 0.4) / LINES as f64);
                (end[run], end[axis]) = (along(walls.domain, fraction)[run], coordinate);
                end
            });
            let sides = (0..2)
                .filter(|&end| walls.is_lined[run][end] && !walls.is_room())
                .map(|end| {
                    let mut point = ends[0];
                    point[run] = walls.domain[end][run];
                    (point, walls.part_at(point, 2 * run + end))
                });
            for (point, part) in walls
                .crossings(ends, 32)
                .map(|it| (it.0, it.1.part))
                .chain(sides)
            {
                parts[part].1.push(point);
            }
        }
        parts.retain(|it| !it.1.is_empty());
        parts
    }
}
