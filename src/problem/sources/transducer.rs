//! The faces of pistons, rings, bowls and rectangles, and quadrature over them.

use std::f64::consts::{PI, TAU};

use crate::problem::Point;
use crate::problem::geometry::vector::{cross, difference, dot, length, scaled};

/// A transparent sheet of monopoles. In 2D it is the section of its face through the axis.
#[derive(Clone, Debug)]
pub(crate) struct Transducer {
    /// The middle, or a bowl's apex.
    pub at: Point,
    /// Orthonormal: two directions across the face, and the one that it faces.
    frame: [Point; 3],
    face: Face,
    dim: usize,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Face {
    /// Between two distances from the axis, on a sphere unless the curvature is 0.
    Round {
        radii: [f64; 2],
        curvature: f64,
    },
    Rectangle {
        sides: [f64; 2],
    },
}

/// A point of a face.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Element {
    pub at: Point,
    pub normal: Point,
    /// The area that it stands for, or in 2D the length.
    pub area: f64,
}

/// Ranges of a face's two parameters: lengths, but for the angle around a round face.
type Panel = [[f64; 2]; 2];

impl Transducer {
    /// `axis` has length 1. None if `along`, which a rectangle's first side follows, is the axis.
    pub(crate) fn new(
        at: Point,
        axis: Point,
        along: Option<Point>,
        face: Face,
        dim: usize,
    ) -> Option<Self> {
        let across = |hint: Point| {
            let across = difference(hint, scaled(axis, dot(hint, axis)));
            (length(across) > 1e-6).then(|| scaled(across, 1.0 / length(across)))
        };
        let first = match along {
            _ if dim == 2 => [-axis[1], axis[0], 0.0],
            Some(along) => across(along)?,
            None => across([1.0, 0.0, 0.0]).or(across([0.0, 1.0, 0.0]))?,
        };
        Some(Self {
            frame: [first, cross(axis, first), axis],
            at,
            face,
            dim,
        })
    }

    /// The distance across it.
    pub fn width(&self) -> f64 {
        match self.face {
            Face::Round { radii, .. } => 2.0 * radii[1],
            Face::Rectangle { sides: [a, b] } => a.hypot(b),
        }
    }

    /// From a point to the nearest of the face.
    pub fn distance_to(&self, point: Point) -> f64 {
        let [x, y, z] = self
            .frame
            .map(|direction| dot(direction, difference(point, self.at)));
        let nearest = match self.face {
            Face::Rectangle { sides: [a, b] } => {
                [x.clamp(-a / 2.0, a / 2.0), y.clamp(-b / 2.0, b / 2.0)]
            }
            Face::Round { curvature, .. } => {
                let arc = match curvature {
                    0.0 => x.hypot(y),
                    _ => x.hypot(y).atan2(1.0 / curvature - z) / curvature,
                };
                let [inner, outer] = self.arcs();
                [arc.clamp(inner, outer), y.atan2(x)]
            }
        };
        length(difference(point, self.element(nearest).at))
    }

    /// The points of a product of `rule`, on [0, 1], over panels no longer than `size`.
    pub fn elements(&self, size: f64, rule: &[(f64, f64)]) -> Vec<Element> {
        let panels = self.panels(size).into_iter();
        panels
            .flat_map(|panel| self.of_panel(panel, rule))
            .collect()
    }

    /// The same for the panels within `reach` of a point, which shrink towards it.
    pub fn elements_near(
        &self,
        point: Point,
        reach: f64,
        size: f64,
        rule: &[(f64, f64)],
    ) -> Vec<Element> {
        const HALVINGS: i32 = 4;
        let (mut panels, mut elements) = (self.panels(size), Vec::new());
        for halvings in 0..=HALVINGS {
            let size = size / 2_f64.powi(halvings);
            for panel @ [u, v] in std::mem::take(&mut panels) {
                let middle = panel.map(|[from, to]| from.midpoint(to));
                let gap = length(difference(point, self.element(middle).at));
                if gap < 0.75 * size && halvings < HALVINGS {
                    let across = pieces(v, self.dim - 1);
                    panels.extend(pieces(u, 2).flat_map(|u| across.clone().map(move |v| [u, v])));
                } else if gap < reach + size {
                    elements.extend(self.of_panel(panel, rule));
                }
            }
        }
        elements
    }

    /// A round face's radii, measured along it.
    fn arcs(&self) -> [f64; 2] {
        match self.face {
            Face::Round {
                radii,
                curvature: 0.0,
            } => radii,
            Face::Round { radii, curvature } => {
                radii.map(|r| (r * curvature).min(1.0).asin() / curvature)
            }
            Face::Rectangle { .. } => unreachable!("it is round"),
        }
    }

    fn panels(&self, size: f64) -> Vec<Panel> {
        let count = |length: f64| ((length / size).ceil() as usize).max(1);
        let cut = |range: [f64; 2]| pieces(range, count(range[1] - range[0]));
        if let Face::Rectangle { sides } = self.face {
            let [along, across] = sides.map(|side| cut([-side / 2.0, side / 2.0]));
            return along
                .flat_map(|u| across.clone().map(move |v| [u, v]))
                .collect();
        }
        let around = |band: [f64; 2]| match self.dim {
            2 => vec![[band, [0.0; 2]], [band, [PI; 2]]],
            _ => pieces([0.0, TAU], count(TAU * band[1]).max(4))
                .map(|angles| [band, angles])
                .collect(),
        };
        cut(self.arcs()).flat_map(around).collect()
    }

    fn of_panel<'a>(
        &'a self,
        [u, v]: Panel,
        rule: &'a [(f64, f64)],
    ) -> impl Iterator<Item = Element> + 'a {
        let (across, width) = match self.dim {
            2 => (&[(0.0, 1.0)][..], 1.0),
            _ => (rule, v[1] - v[0]),
        };
        rule.iter().flat_map(move |(s, p)| {
            across.iter().map(move |(t, q)| {
                let mut element =
                    self.element([u[0] + s * (u[1] - u[0]), v[0] + t * (v[1] - v[0])]);
                element.area *= p * q * (u[1] - u[0]) * width;
                element
            })
        })
    }

    /// With the area of a unit of both parameters.
    fn element(&self, [u, v]: [f64; 2]) -> Element {
        let (offset, normal, area) = match self.face {
            Face::Rectangle { .. } => ([u, v, 0.0], [0.0, 0.0, 1.0], 1.0),
            Face::Round { curvature, .. } => {
                let tilt = curvature * u;
                let (radius, depth) = match curvature {
                    0.0 => (u, 0.0),
                    _ => (
                        tilt.sin() / curvature,
                        2.0 * (tilt / 2.0).sin().powi(2) / curvature,
                    ),
                };
                let (sin, cos) = if self.dim == 2 {
                    (0.0, v.cos().signum())
                } else {
                    v.sin_cos()
                };
                (
                    [radius * cos, radius * sin, depth],
                    [-tilt.sin() * cos, -tilt.sin() * sin, tilt.cos()],
                    if self.dim == 2 { 1.0 } else { radius },
                )
            }
        };
        let turned =
            |own: Point| [0, 1, 2].map(|k| dot(own, self.frame.map(|direction| direction[k])));
        let offset = turned(offset);
        Element {
            at: [0, 1, 2].map(|k| self.at[k] + offset[k]),
            normal: turned(normal),
            area,
        }
    }
}

fn pieces([from, to]: [f64; 2], count: usize) -> impl Iterator<Item = [f64; 2]> + Clone {
    (0..count).map(move |n| [n, n + 1].map(|end| from + (to - from) * end as f64 / count as f64))
}
