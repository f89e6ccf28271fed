//! A polygon's walls: runs of straight edges and arcs, parted at the corners that stay sharp.

use std::ops::Range;

use super::collar::Joint;
use super::path::{Path, Segment};
use super::plane::{Xy, cross, dot, show, turn, unit};
use crate::error::{Result, refuse};

/// The turns, in degrees, at which a collar can end along the next wall. Beyond them its cells would
/// be too skewed, or the two walls would face each other.
const SHARP: Range<f64> = 29.5..105.5;
/// At a sharp corner: the most cells along the end of a collar, and the length over which its
/// slant fades, over how far that slant shifts its outer edge.
const END_CELLS: f64 = 8.0;
const FADE: f64 = 3.0;
/// Over the spacing: how far an arc passes from its corner, and its least radius in a nook and at a
/// tip. A nook needs cells of a tenth of its radius.
const CUT: f64 = 0.1;
const LEAST_NOOK: f64 = 1.0 / 4.0;
const LEAST_TIP: f64 = 1.0 / 50.0;
/// The most that an arc takes of each edge beside it.
const OF_EDGE: f64 = 0.45;
/// The most that a collar's end takes of the straight wall that it runs along.
const OF_WALL: f64 = 0.8;
/// The most that an arc turns between the points that first sample it, in radians.
const TURN_A_STEP: f64 = 0.1;

/// The wall of one collar.
pub(super) struct Run {
    pub path: Path<'static>,
    /// None if it is closed.
    pub joints: Option<[Joint; 2]>,
}

struct Corner {
    at: Xy,
    /// Positive around the domain.
    angle: f64,
    /// From the corner to each end of its arc; 0 if it has none.
    reach: f64,
    is_sharp: bool,
}

/// The domain lies to the left of `points`. Without `round`, the [`SHARP`] corners stay so,
/// and every other corner gets an arc that is small against `spacing`.
pub(super) fn runs(key: &str, points: &[Xy], round: Option<f64>, spacing: f64) -> Result<Vec<Run>> {
    let mut corners = corners(key, &without_straight_corners(points), round, spacing)?;
    let Some(first) = corners.iter().position(|corner| corner.is_sharp) else {
        let edges = corners.iter().zip(corners.iter().cycle().skip(1));
        let segments = edges.flat_map(|(from, to)| segments(from, to)).collect();
        let path = Path {
            segments,
            closed: true,
        };
        return Ok(vec![Run { path, joints: None }]);
    };
    corners.rotate_left(first);
    let count = corners.len();
    let straight = |k: usize| {
        let [from, to] = [k, k + 1].map(|k| &corners[k % count]);
        unit(to.at - from.at) * ((to.at - from.at).norm() - from.reach - to.reach)
    };
    let ends: Vec<_> = (0..=count)
        .filter(|k| corners[k % count].is_sharp)
        .collect();
    let run = |ends: &[usize]| Run {
        path: Path {
            segments: (ends[0]..ends[1])
                .flat_map(|k| segments(&corners[k], &corners[(k + 1) % count]))
                .collect(),
            closed: false,
        },
        joints: Some([
            joint(straight(ends[0]), -straight(ends[0] + count - 1), spacing),
            joint(-straight(ends[1] - 1), straight(ends[1]), spacing),
        ]),
    };
    Ok(ends.windows(2).map(run).collect())
}

/// From the straight parts of the collar's own wall and of the other, which both leave the corner.
fn joint(own: Xy, other: Xy, spacing: f64) -> Joint {
    let sine = cross(unit(own), unit(other)).abs();
    let slant = dot(unit(own), unit(other)) / sine;
    let length = (OF_WALL * other.norm()).min(END_CELLS * spacing);
    let room = (length * sine).min(own.norm() / (FADE * slant.abs()));
    Joint {
        room,
        shear: unit(own) * slant,
        reach: own.norm().min(FADE * room * slant.abs().max(1.0)),
    }
}

/// The edges that end and start at a point.
fn edges_at(points: &[Xy], k: usize) -> [Xy; 2] {
    let count = points.len();
    [
        points[k] - points[(k + count - 1) % count],
        points[(k + 1) % count] - points[k],
    ]
}

fn without_straight_corners(points: &[Xy]) -> Vec<Xy> {
    let bends = |&k: &usize| {
        let [before, after] = edges_at(points, k);
        turn(before, after).abs() > 1e-9
    };
    (0..points.len()).filter(bends).map(|k| points[k]).collect()
}

fn corners(key: &str, points: &[Xy], round: Option<f64>, spacing: f64) -> Result<Vec<Corner>> {
    let corner = |k: usize| {
        let [before, after] = edges_at(points, k);
        let angle = turn(before, after);
        let half = angle.abs() / 2.0;
        let is_sharp = round.is_none() && SHARP.contains(&angle.to_degrees());
        let reach = match round {
            _ if is_sharp => 0.0,
            Some(radius) => radius * half.tan(),
            None => {
                let least = if angle > 0.0 { LEAST_NOOK } else { LEAST_TIP };
                let wanted = spacing * (CUT / (half / 2.0).tan()).max(least * half.tan());
                wanted.min(OF_EDGE * before.norm().min(after.norm()))
            }
        };
        Corner {
            at: points[k],
            angle,
            reach,
            is_sharp,
        }
    };
    let corners: Vec<_> = (0..points.len()).map(corner).collect();
    for (from, to) in corners.iter().zip(corners.iter().cycle().skip(1)) {
        if from.reach + to.reach > (1.0 + 1e-9) * (to.at - from.at).norm() {
            let [from, to] = [from.at, to.at].map(show);
            refuse!("{key}.round: the edge from {from} to {to} has no room for this radius");
        }
    }
    Ok(corners)
}

/// The straight part of an edge, and the arc after it.
fn segments(from: &Corner, to: &Corner) -> impl Iterator<Item = Segment<'static>> + use<> {
    let along = unit(to.at - from.at);
    let end = to.at - along * to.reach;
    let arc = (!to.is_sharp).then(|| {
        let center = end + Xy::I * along * to.reach / (to.angle / 2.0).tan();
        let mut arc = Segment::arc(end, center, to.angle);
        arc.steps = (to.angle.abs() / TURN_A_STEP) as usize + 2;
        arc
    });
    [Segment::line(from.at + along * from.reach, end)]
        .into_iter()
        .chain(arc)
}
