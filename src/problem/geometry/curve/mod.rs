//! Closed curves: an outline, or a hole.

mod fit;
mod rounding;
mod spline;

pub(crate) use spline::spline;

use super::positions;
use crate::error::{Result, refuse};
use crate::number::{rounded, short};
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::{Curve, Format};

pub(crate) const KEYS: [&str; 9] = [
    "x",
    "y",
    "radius",
    "center",
    "points",
    "file",
    "polygon",
    "round",
    "precision",
];
/// Over the curve's width: how far a spline may stray from its chords, and a fit from its points,
/// unremarked. The spline through 12 points of a circle strays by 0.017.
const MOST_STRAY: f64 = 0.02;
const MOST_QUIET_STEP: f64 = 0.002;
/// With fewer points than this to a knot, a fit follows the shape and has no rounding to remove.
const POINTS_A_KNOT: usize = 3;

/// From whichever of [`KEYS`] the table has.
pub(crate) fn parse(table: &Table, format: Format) -> Result<Curve> {
    for formula in ["x", "y"] {
        for circle in ["radius", "center"] {
            table.exclusive(&[formula, circle, "points", "file"])?;
        }
    }
    if let Some(points) = positions::parse(table, 2)? {
        let points = points.iter().map(|&[x, y, _]| [x, y]).collect();
        return of_points(table, distinct(table, points)?, format);
    }
    if let Some(entry) = ["polygon", "round", "precision"]
        .iter()
        .find_map(|key| table.get(key))
    {
        return Err(entry.error("this key needs a curve given as `points` or a `file`"));
    }
    if table.has("x") || table.has("y") {
        let formula = |axis| table.require(axis)?.formula(&["t"]);
        Ok(Curve::Formulas {
            x: formula("x")?,
            y: formula("y")?,
        })
    } else if table.has("radius") || table.has("center") {
        circle(table)
    } else {
        refuse!(
            "{}: give the curve as formulas `x` and `y`, a `radius`, `points` or a `file`",
            table.key
        )
    }
}

pub(crate) fn circle(table: &Table) -> Result<Curve> {
    let [x, y, _] = table
        .optional("center", |center| center.point(2))?
        .unwrap_or_default();
    Ok(Curve::Circle {
        center: [x, y],
        radius: table.require("radius")?.positive()?,
    })
}

fn gap(a: &[f64; 2], b: &[f64; 2]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

/// Without points that repeat the one before.
fn distinct(table: &Table, mut points: Vec<[f64; 2]>) -> Result<Vec<[f64; 2]>> {
    // Sampling a curve over [0, 2π] repeats its first point only to rounding.
    let tolerance = 1e-9
        * points
            .iter()
            .map(|point| gap(point, &points[0]))
            .fold(0.0, f64::max);
    points.dedup_by(|a, b| gap(a, b) <= tolerance);
    while matches!(&points[..], [first, .., last] if gap(first, last) <= tolerance) {
        points.pop();
    }
    if points.len() < 3 {
        refuse!(
            "{}: a closed curve needs at least 3 different points, not {}",
            table.key,
            points.len()
        );
    }
    Ok(points)
}

fn of_points(table: &Table, mut points: Vec<[f64; 2]>, format: Format) -> Result<Curve> {
    let is_polygon = table.optional("polygon", Entry::flag)?;
    if is_polygon == Some(true) {
        table.exclusive(&["polygon", "precision"])?;
        let round = table.optional("round", Entry::positive)?;
        return Ok(Curve::Polygon {
            corners: points,
            round,
        });
    }
    if let Some(round) = table.get("round") {
        return Err(round.error("only a polygon has corners to round; set `polygon = true`"));
    }
    let width = width(&points);
    let fitted = match table.get("precision") {
        Some(precision) => match precision.number()? {
            0.0 => None,
            step if step > 0.0 && step < width => fit::fit(&points, step, points.len()),
            _ => return Err(precision.expected("0, or a length below the curve's width")),
        },
        None => without_rounding(table, &points, width, format),
    };
    points = fitted.unwrap_or(points);
    if is_polygon.is_none() {
        warn_of_straying(table, &points, width);
    }
    Ok(Curve::Points(points))
}

/// The shorter side of the box around the points.
fn width(points: &[[f64; 2]]) -> f64 {
    let [across, up] = [0, 1].map(|axis| {
        let values = points.iter().map(|point| point[axis]);
        values.clone().fold(f64::NAN, f64::max) - values.fold(f64::NAN, f64::min)
    });
    across.min(up)
}

/// Points of a smooth curve in place of rounded ones. Format 1 keeps its points.
fn without_rounding(
    table: &Table,
    points: &[[f64; 2]],
    width: f64,
    format: Format,
) -> Option<Vec<[f64; 2]>> {
    let step = rounding::harmful_step(points, width)?;
    let fitted = fit::fit(points, step, points.len() / POINTS_A_KNOT)?;
    let key = &table.key;
    let shown = rounded(step, 2);
    let finding = format!("{key}: the coordinates seem rounded to {shown}");
    if format == Format::One {
        table.inputs.warn(format!(
            "{finding}, so the curve through them wiggles and needs tiny cells; give more digits, \
             or set `precision = {shown}` to fit a smooth curve"
        ));
        return None;
    }
    if step > MOST_QUIET_STEP * width {
        table.inputs.warn(format!(
            "{finding}, so a smooth curve is fitted to within that; if they are exact, set \
             `precision = 0` or `polygon = true`"
        ));
    }
    Some(fitted)
}

fn warn_of_straying(table: &Table, points: &[[f64; 2]], width: f64) {
    let strays = spline(points).into_iter().flat_map(|span| {
        [0.25, 0.5, 0.75].map(|t| {
            let across = ((span.at(t) - span.from) * span.chord.conj()).im / span.chord.norm();
            (across.abs(), span)
        })
    });
    let farthest = strays.max_by(|a, b| a.0.total_cmp(&b.0));
    if let Some((stray, span)) = farthest.filter(|farthest| farthest.0 > MOST_STRAY * width) {
        let [from, to] = [span.from, span.from + span.chord]
            .map(|end| format!("({}, {})", short(end.re), short(end.im)));
        table.inputs.warn(format!(
            "{}: the smooth curve through the points strays {} from the line between {from} and {to}; \
             set `polygon = true` for straight walls, or `polygon = false` if the curve is meant",
            table.key,
            rounded(stray, 2)
        ));
    }
}
