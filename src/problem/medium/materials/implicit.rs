//! Solids that are known only by which points they hold: formulas, and ground under a height.

use std::f64::consts::PI;
use std::sync::Arc;

use crate::error::Result;
use crate::problem::geometry::extent::Extent;
use crate::problem::geometry::vector::fractions;
use crate::problem::geometry::vector::{along, cross, difference, length, scaled};
use crate::problem::keys::table::Table;
use crate::problem::medium::samples;
use crate::problem::medium::sampling::{Interpolation, Reading, Samples, Sampling};
use crate::problem::{Enclosure, Formula, Point};

/// A segment is halved this often before it is taken to cross just once, and in search of a thin part.
const HALVINGS: [usize; 2] = [4, 8];
/// For the place of a crossing, and for the angle of the surface there.
const BISECTIONS: [usize; 2] = [16, 9];

#[derive(Debug)]
pub(crate) enum Implicit {
    /// Where it is not 0.
    Formula(Formula),
    Height {
        heights: Heights,
        axis: usize,
        is_below: bool,
    },
}

#[derive(Debug)]
pub(crate) enum Heights {
    Formula(Formula),
    /// With the box that they span.
    Samples(Samples, [Point; 2]),
}

fn enclosed(formula: &Formula, [low, high]: [Point; 2]) -> Enclosure {
    formula.enclose(&[0, 1, 2].map(|k| Enclosure::smooth(low[k], high[k], 1 << k)))
}

/// Where `holds`, which is true at the first end, turns false.
fn bisected([mut from, mut to]: [f64; 2], steps: usize, holds: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..steps {
        let middle = from.midpoint(to);
        *(if holds(middle) { &mut from } else { &mut to }) = middle;
    }
    from.midpoint(to)
}

impl Implicit {
    pub fn parse_formula(table: &Table, extent: &Extent) -> Result<Self> {
        let inside = table.require("inside")?;
        inside
            .formula(&["x", "y", "z"][..extent.dim])
            .map(Self::Formula)
    }

    pub fn parse_height(table: &Table, extent: &Extent) -> Result<Self> {
        let (values, axis) = (table.require("values")?, extent.dim - 1);
        table.exclusive(&["fill", "filled"])?;
        let is_below = match table.get("filled") {
            Some(filled) => filled,
            None => table.require("fill")?,
        }
        .choice(&[("below", true), ("above", false)])?;
        let heights = match (samples::of_heights(&values, axis)?, extent.corners) {
            (None, _) => Heights::Formula(values.formula(&["x", "y"][..axis])?),
            (Some(_), None) => {
                return Err(values.error("this domain has no box for samples to span"));
            }
            (Some(file), Some(span)) => {
                if let Some(bad) = file.real.iter().find(|value| !value.is_finite()) {
                    return Err(values.error(format_args!("{} holds {bad}", file.name)));
                }
                let shape = [0, 1].map(|k| file.real.shape().get(k).copied().unwrap_or(1));
                let interpolation = match file.interpolation {
                    Interpolation::Auto => Interpolation::Linear,
                    stated => stated,
                };
                let samples = Samples {
                    values: Arc::new(
                        file.real
                            .to_shape(&shape[..])
                            .expect("it is as large")
                            .into_owned(),
                    ),
                    sampling: Sampling::new(&shape, file.placement.as_ref(), interpolation),
                };
                Heights::Samples(samples, span)
            }
        };
        Ok(Self::Height {
            heights,
            axis,
            is_below,
        })
    }

    pub fn contains(&self, point: Point) -> bool {
        match self {
            Self::Formula(formula) => formula.eval(&point) != 0.0,
            Self::Height {
                heights,
                axis,
                is_below,
            } => {
                let height = match heights {
                    Heights::Formula(formula) => formula.eval(&point),
                    Heights::Samples(samples, span) => {
                        samples.read(point, fractions(*span, point), Reading::AtNodes)
                    }
                };
                (point[*axis] < height) == *is_below
            }
        }
    }

    /// Whether it holds all of a box or none; None if that cannot be told.
    pub fn fills(&self, corners @ [low, high]: [Point; 2]) -> Option<bool> {
        match self {
            Self::Formula(formula) => match enclosed(formula, corners) {
                values if !values.contains(0.0) => Some(true),
                values => values.is_constant().then_some(false),
            },
            Self::Height {
                heights,
                axis,
                is_below,
            } => {
                let heights = match heights {
                    Heights::Formula(formula) => enclosed(formula, corners),
                    Heights::Samples(samples, span) => samples.enclose(
                        corners,
                        corners.map(|it| fractions(*span, it)),
                        Reading::AtNodes,
                    ),
                };
                let is_under = high[*axis] < heights.low;
                (is_under || low[*axis] >= heights.high).then_some(is_under == *is_below)
            }
        }
    }

    /// Visits the fractions of a segment at which it crosses the surface.
    pub fn crossings(&self, ends: [Point; 2], visit: &mut impl FnMut(f64)) {
        self.search(ends, [0.0, 1.0], 0, visit);
    }

    fn search(
        &self,
        ends: [Point; 2],
        part @ [from, to]: [f64; 2],
        depth: usize,
        visit: &mut impl FnMut(f64),
    ) {
        let points = part.map(|fraction| along(ends, fraction));
        if depth >= HALVINGS[0] {
            let [first, last] = points.map(|point| self.contains(point));
            if first != last {
                return visit(bisected(part, BISECTIONS[0], |it| {
                    self.contains(along(ends, it)) == first
                }));
            }
        }
        if depth < HALVINGS[1] && self.fills(super::buckets::box_around(points)).is_none() {
            self.search(ends, [from, from.midpoint(to)], depth + 1, visit);
            self.search(ends, [from.midpoint(to), to], depth + 1, visit);
        }
    }

    /// Of any length, where a segment of this `step` crosses. The surface is sought on small circles.
    pub fn normal(&self, point: Point, step: Point) -> Point {
        let ahead = scaled(step, 1e-3);
        let first = self.contains(difference(point, ahead));
        let aside = cross(
            ahead,
            if step[2].abs() > 0.9 * length(step) {
                [1.0, 0.0, 0.0]
            } else {
                [0.0, 0.0, 1.0]
            },
        );
        let mut normal = ahead;
        for side in
            [aside, cross(ahead, aside)].map(|side| scaled(side, length(ahead) / length(side)))
        {
            let on_circle = |angle: f64| {
                [0, 1, 2].map(|k| point[k] - angle.cos() * ahead[k] + angle.sin() * side[k])
            };
            // A surface that is square to the segment needs no search.
            let angle = match [-1e-2, 1e-2]
                .map(|turn| self.contains(on_circle(PI / 2.0 + turn)) == first)
            {
                [true, false] => continue,
                [false, _] => bisected([0.0, PI / 2.0], BISECTIONS[1], |it| {
                    self.contains(on_circle(it)) == first
                }),
                [true, true] => bisected([PI / 2.0, PI], BISECTIONS[1], |it| {
                    self.contains(on_circle(it)) == first
                }),
            };
            normal = difference(normal, scaled(side, -1.0 / angle.tan()));
        }
        normal
    }
}
