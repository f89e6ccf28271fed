//! The shapes of regions and obstacles. A 2D domain is their section at z = 0.

use super::buckets::box_around;
use super::implicit::Implicit;
use super::surface::Surface;
use crate::error::{Result, refuse};
use crate::problem::geometry::extent::Extent;
use crate::problem::geometry::vector::{difference, dot, length, scaled};
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::read::MAX_DATA_BYTES;
use crate::problem::read::mesh::{self, Mesh};
use crate::problem::{Axes, Point};

const ALL_AXES: Axes = 0b111;

#[derive(Debug)]
pub(crate) enum Solid {
    Box {
        min: Point,
        max: Point,
    },
    Sphere {
        center: Point,
        radius: f64,
    },
    Cylinder {
        from: Point,
        /// Of length 1.
        axis: Point,
        height: f64,
        radius: f64,
    },
    Surface(Surface),
    Implicit(Implicit),
}

/// The mesh of a table's `file`, with its `scale` and `shift`.
pub(crate) fn placed_mesh(table: &Table) -> Result<(Mesh, f64, Point)> {
    let scale = table.optional("scale", Entry::positive)?.unwrap_or(1.0);
    let shift = table
        .optional("shift", |shift| shift.point(3))?
        .unwrap_or_default();
    Ok((
        table.require("file")?.file(MAX_DATA_BYTES, mesh::read)?,
        scale,
        shift,
    ))
}

/// Where a box lies. `Crossed` may be said of any, with the axes along which the answer changes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Cover {
    Outside,
    Inside,
    Crossed(Axes),
}

impl Cover {
    /// Of the set where a function that changes along `axes` is within `allowed`.
    fn of([low, high]: [f64; 2], allowed: [f64; 2], axes: Axes) -> Self {
        // A face that is meant to lie on the domain's edge must not miss it by rounding.
        let [least, most] = [0, 1].map(|n| allowed[n] + [-1e-12, 1e-12][n] * allowed[n].abs());
        if high < least || low > most {
            Self::Outside
        } else if least <= low && high <= most {
            Self::Inside
        } else {
            Self::Crossed(axes)
        }
    }

    /// Of the intersection.
    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Outside, _) | (_, Self::Outside) => Self::Outside,
            (Self::Inside, cover) | (cover, Self::Inside) => cover,
            (Self::Crossed(a), Self::Crossed(b)) => Self::Crossed(a | b),
        }
    }
}

impl Solid {
    /// By the table's `kind`, with `other_keys` allowed besides. None for a mask.
    pub fn parse(table: &Table, extent: &Extent, other_keys: &[&str]) -> Result<Option<Self>> {
        type Parse = fn(&Table, &Extent) -> Result<Solid>;
        type Kind = (&'static [&'static str], Option<Parse>);
        let mesh: Kind = (&["file", "scale", "shift"], Some(Self::parse_mesh));
        let kinds: [(&str, Kind); 8] = [
            ("box", (&["min", "max"], Some(Self::parse_box))),
            ("sphere", (&["center", "radius"], Some(Self::parse_sphere))),
            (
                "cylinder",
                (&["from", "to", "radius"], Some(Self::parse_cylinder)),
            ),
            ("stl", mesh),
            ("mesh", mesh),
            (
                "formula",
                (
                    &["inside"],
                    Some(|table, extent| {
                        Implicit::parse_formula(table, extent).map(Self::Implicit)
                    }),
                ),
            ),
            (
                "height",
                (
                    &["values", "fill", "filled"],
                    Some(|table, extent| Implicit::parse_height(table, extent).map(Self::Implicit)),
                ),
            ),
            ("mask", (&["values"], None)),
        ];
        let (keys, parse) = table.require("kind")?.choice(&kinds)?;
        table.allow(&[other_keys, keys].concat())?;
        let solid = parse.map(|parse| parse(table, extent)).transpose()?;
        if let Some(doubt) = solid.as_ref().and_then(|it| it.doubt(extent)) {
            table.inputs.warn(format!("{} {doubt}", table.key));
        }
        Ok(solid)
    }

    fn parse_box(table: &Table, &Extent { dim, .. }: &Extent) -> Result<Self> {
        let (min, max) = (
            table.require("min")?.point(dim)?,
            table.require("max")?.point(dim)?,
        );
        if (0..dim).any(|k| min[k] >= max[k]) {
            refuse!("{}: `max` must exceed `min` along every axis", table.key);
        }
        Ok(Self::Box { min, max })
    }

    fn parse_sphere(table: &Table, &Extent { dim, .. }: &Extent) -> Result<Self> {
        Ok(Self::Sphere {
            center: table.require("center")?.point(dim)?,
            radius: table.require("radius")?.positive()?,
        })
    }

    fn parse_cylinder(table: &Table, &Extent { dim, .. }: &Extent) -> Result<Self> {
        let from = table.require("from")?.point(dim)?;
        let span = difference(table.require("to")?.point(dim)?, from);
        let height = length(span);
        if !height.is_normal() {
            refuse!("{}: `from` and `to` must differ", table.key);
        }
        Ok(Self::Cylinder {
            axis: span.map(|x| x / height),
            radius: table.require("radius")?.positive()?,
            from,
            height,
        })
    }

    fn parse_mesh(table: &Table, _: &Extent) -> Result<Self> {
        let ((mesh, scale, shift), file) = (placed_mesh(table)?, table.require("file")?);
        match Surface::new(mesh.triangles, scale, shift) {
            Ok(surface) => Ok(Self::Surface(surface)),
            Err(cause) => Err(file.error(format_args!("{}: {cause}", file.text()?))),
        }
    }

    /// A box that holds it, with room for rounding.
    pub fn bounds(&self) -> [Point; 2] {
        let ([low, high], reach) = match *self {
            Self::Box { min, max } => ([min, max], 0.0),
            Self::Sphere { center, radius } => ([center; 2], radius),
            Self::Cylinder {
                from,
                axis,
                height,
                radius,
            } => (
                box_around([from, difference(from, scaled(axis, -height))]),
                radius,
            ),
            Self::Surface(ref surface) => (surface.bounds, 0.0),
            Self::Implicit(_) => return [[f64::NEG_INFINITY; 3], [f64::INFINITY; 3]],
        };
        let margin = |x: f64| reach + 1e-9 * (x.abs() + reach);
        [low.map(|x| x - margin(x)), high.map(|x| x + margin(x))]
    }

    pub fn contains(&self, point: Point) -> bool {
        match self {
            Self::Surface(surface) => surface.contains(point),
            Self::Implicit(implicit) => implicit.contains(point),
            _ => self.cover([point; 2]) == Cover::Inside,
        }
    }

    pub fn cover(&self, corners @ [low, high]: [Point; 2]) -> Cover {
        let axes_where =
            |holds: &dyn Fn(usize) -> bool| (0..3).map(|k| Axes::from(holds(k)) << k).sum();
        match *self {
            Self::Box { min, max } => (0..3)
                .map(|k| Cover::of([low[k], high[k]], [min[k], max[k]], 1 << k))
                .fold(Cover::Inside, Cover::and),
            Self::Sphere { center, radius } => {
                let offsets = [0, 1, 2].map(|k| [low[k] - center[k], high[k] - center[k]]);
                Cover::of(squared_length(offsets), [0.0, radius * radius], ALL_AXES)
            }
            Self::Cylinder {
                from,
                axis,
                height,
                radius,
            } => {
                let corners = corners.map(|corner| difference(corner, from));
                let across = [0, 1, 2].map(|j| {
                    let row = [0, 1, 2].map(|k| f64::from(j == k) - axis[j] * axis[k]);
                    linear(row, corners)
                });
                let ends = axes_where(&|k| axis[k] != 0.0);
                let side = axes_where(&|k| axis[k].abs() != 1.0);
                Cover::of(linear(axis, corners), [0.0, height], ends).and(Cover::of(
                    squared_length(across),
                    [0.0, radius * radius],
                    side,
                ))
            }
            Self::Surface(ref surface) => match surface.crossing_axes(corners) {
                0 if surface.contains([0, 1, 2].map(|k| low[k].midpoint(high[k]))) => Cover::Inside,
                0 => Cover::Outside,
                axes => Cover::Crossed(axes),
            },
            Self::Implicit(ref implicit) => match implicit.fills(corners) {
                Some(true) => Cover::Inside,
                Some(false) => Cover::Outside,
                None => Cover::Crossed(ALL_AXES),
            },
        }
    }

    /// Visits the fractions of an endless line at which it may cross the surface.
    pub fn crossings(&self, [start, end]: [Point; 2], visit: &mut impl FnMut(f64)) {
        let step = difference(end, start);
        let mut round = |offset: Point, step: Point, radius: f64| {
            let middle = -dot(offset, step) / dot(step, step);
            let half = (middle * middle
                + (radius * radius - dot(offset, offset)) / dot(step, step))
            .sqrt();
            visit(middle - half);
            visit(middle + half);
        };
        match *self {
            Self::Box { min, max } => {
                for k in 0..3 {
                    visit((min[k] - start[k]) / step[k]);
                    visit((max[k] - start[k]) / step[k]);
                }
            }
            Self::Sphere { center, radius } => round(difference(start, center), step, radius),
            Self::Cylinder {
                from,
                axis,
                height,
                radius,
            } => {
                let offset = difference(start, from);
                let across = |vector| difference(vector, scaled(axis, dot(vector, axis)));
                round(across(offset), across(step), radius);
                for end in [0.0, height] {
                    visit((end - dot(offset, axis)) / dot(step, axis));
                }
            }
            Self::Surface(ref surface) => surface.crossings([start, end], visit),
            Self::Implicit(ref implicit) => implicit.crossings([start, end], visit),
        }
    }

    /// Of any length and to either side, where a segment of this `step` crosses. A mesh's triangles
    /// have their own.
    pub fn normal(&self, point: Point, step: Point) -> Point {
        match *self {
            Self::Box { min, max } => {
                let gap = |k: usize| (point[k] - min[k]).abs().min((point[k] - max[k]).abs());
                let nearest = (0..3)
                    .filter(|&k| step[k] != 0.0)
                    .min_by(|&a, &b| gap(a).total_cmp(&gap(b)));
                [0, 1, 2].map(|k| f64::from(Some(k) == nearest))
            }
            Self::Sphere { center, .. } => difference(point, center),
            Self::Cylinder {
                from,
                axis,
                height,
                radius,
            } => {
                let offset = difference(point, from);
                let (along, across) = (
                    dot(offset, axis),
                    difference(offset, scaled(axis, dot(offset, axis))),
                );
                match along.abs().min((along - height).abs()) < (length(across) - radius).abs() {
                    true => axis,
                    false => across,
                }
            }
            Self::Implicit(ref implicit) => implicit.normal(point, step),
            Self::Surface(_) => step,
        }
    }

    /// What is odd about a region: a body within another, or a surface that is nowhere in the domain.
    pub fn doubt(&self, extent: &Extent) -> Option<String> {
        if matches!(self, Self::Surface(surface) if surface.has_hidden_body) {
            return Some("has a body within another, which adds nothing to it; for a hollow, its triangles must face inward".into());
        }
        let corners = extent.corners?;
        let oddity = match self.cover(corners) {
            Cover::Crossed(_) => return None,
            Cover::Outside => "lies outside the domain",
            Cover::Inside => "fills the whole domain",
        };
        let in_millimetres = self.cover(corners.map(|corner| scaled(corner, 1000.0)));
        let hint = match (in_millimetres, self) {
            (Cover::Crossed(_), Self::Surface(_)) => {
                "; if it is in millimetres, set `scale = 0.001`"
            }
            (Cover::Crossed(_), _) => "; if it is in millimetres, convert it to metres",
            _ => "",
        };
        Some(format!("{oddity}{hint}"))
    }
}

/// The range of `factors`·x over a box.
fn linear(factors: Point, [low, high]: [Point; 2]) -> [f64; 2] {
    [f64::min, f64::max].map(|pick| {
        (0..3)
            .map(|k| pick(factors[k] * low[k], factors[k] * high[k]))
            .sum()
    })
}

/// The range of a vector's squared length, from those of its components.
fn squared_length(ranges: [[f64; 2]; 3]) -> [f64; 2] {
    let nearest = ranges.map(|[low, high]| low.max(-high).max(0.0));
    let farthest = ranges.map(|[low, high]| high.max(-low));
    [dot(nearest, nearest), dot(farthest, farthest)]
}
