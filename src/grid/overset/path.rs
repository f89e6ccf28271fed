//! Curves as chains of smooth segments: lines, arcs, formulas, splines and rounded corners.

use std::f64::consts::TAU;

use super::plane::{Xy, around, resolve, show, turn, unit, xy};
use crate::error::{Result, refuse};
use crate::problem::geometry::curve::spline;
use crate::problem::geometry::patch::{Step, Stroke};
use crate::problem::{Curve, Formula};

/// Ends this close, over the size of the curve, meet.
const MEETING: f64 = 1e-5;
/// Segments that meet at a smaller angle, in radians, have no corner to round.
const STRAIGHT: f64 = 1e-3;

pub(super) struct Path<'a> {
    pub segments: Vec<Segment<'a>>,
    pub closed: bool,
}

pub(super) struct Segment<'a> {
    position: Box<dyn Fn(f64) -> Xy + 'a>,
    /// The parameter's first and last value.
    range: [f64; 2],
    /// Enough equal steps to see its shape.
    pub steps: usize,
}

impl<'a> Segment<'a> {
    fn new(range: [f64; 2], steps: usize, position: impl Fn(f64) -> Xy + 'a) -> Self {
        Self {
            position: Box::new(position),
            range,
            steps,
        }
    }

    pub fn line(from: Xy, to: Xy) -> Self {
        Self::new([0.0, 1.0], 4, move |t| from + (to - from) * t)
    }

    pub fn arc(from: Xy, center: Xy, angle: f64) -> Self {
        Self::new([0.0, angle], 16, move |t| {
            center + (from - center) * Xy::cis(t)
        })
    }

    fn formulas(x: &'a Formula, y: &'a Formula, range: [f64; 2]) -> Self {
        // A prime, so that the steps do not fall in time with a wavy curve.
        Self::new(range, 257, |t| Xy::new(x.eval(&[t]), y.eval(&[t])))
    }

    fn parameter(&self, fraction: f64) -> f64 {
        self.range[0] + fraction * (self.range[1] - self.range[0])
    }

    pub fn at(&self, fraction: f64) -> Xy {
        (self.position)(self.parameter(fraction))
    }

    fn velocity(&self, fraction: f64) -> Xy {
        let [a, b] = [-1e-6, 1e-6].map(|step| (fraction + step).clamp(0.0, 1.0));
        (self.at(b) - self.at(a)) / (b - a)
    }

    /// The distance within which another point counts as its end.
    fn tolerance(&self) -> f64 {
        let bounds = around((0..=16).map(|k| self.at(k as f64 / 16.0)), 0.0);
        MEETING * (xy(bounds.upper()) - xy(bounds.lower())).norm()
    }
}

impl<'a> Path<'a> {
    pub fn of_curve(key: &str, curve: &'a Curve) -> Result<Self> {
        let segments = match curve {
            &Curve::Circle { center, radius } => {
                vec![Segment::arc(xy(center) + radius, xy(center), TAU)]
            }
            Curve::Formulas { x, y } => {
                let segment = Segment::formulas(x, y, [0.0, TAU]);
                let (first, last) = (segment.at(0.0), segment.at(1.0));
                if (last - first).norm() > segment.tolerance() {
                    let (first, last) = (show(first), show(last));
                    refuse!("{key}: the curve is not closed: it runs from {first} to {last}");
                }
                vec![segment]
            }
            Curve::Points(points) => {
                let spans = spline(points).into_iter();
                spans
                    .map(|span| Segment::new([0.0, 1.0], 2, move |t| span.at(t)))
                    .collect()
            }
            Curve::Polygon { .. } => unreachable!("a polygon has a path for each of its runs"),
        };
        Ok(Self {
            segments,
            closed: true,
        })
    }

    /// The path is closed if it ends where it began.
    pub fn of_steps(key: &str, steps: &'a [Step]) -> Result<Self> {
        // Each segment, with the step that says how to round its end.
        let mut chain: Vec<(Segment, &Step)> = Vec::new();
        let mut pen: Option<Xy> = None;
        for step in steps {
            let segment = match (&step.stroke, pen) {
                (&Stroke::Line { to }, Some(from)) if from != xy(to) => Segment::line(from, xy(to)),
                (&Stroke::Line { to }, _) => {
                    pen = Some(xy(to));
                    continue;
                }
                (Stroke::Arc { .. }, None) => {
                    refuse!("{}: a path cannot start with an arc", step.key)
                }
                (
                    &Stroke::Arc {
                        to,
                        center,
                        clockwise,
                    },
                    Some(from),
                ) => arc_between(&step.key, [from, xy(to)], xy(center), clockwise)?,
                (Stroke::Formulas { x, y, range }, _) => {
                    let segment = Segment::formulas(x, y, *range);
                    let first = segment.at(0.0);
                    if let Some(from) =
                        pen.filter(|from| (from - first).norm() > segment.tolerance())
                    {
                        chain.push((Segment::line(from, first), step));
                    }
                    segment
                }
            };
            pen = Some(segment.at(1.0));
            chain.push((segment, step));
        }
        let (Some((first, _)), Some((last, _))) = (chain.first(), chain.last()) else {
            refuse!("{key}.path needs two different points, or a formula");
        };
        let closed =
            (first.at(0.0) - last.at(1.0)).norm() <= first.tolerance().max(last.tolerance());
        // A closed path's first point names the same corner as its last.
        let closing = steps[steps.len() - 1].round.or(steps[0].round);
        let segments = round_corners(chain, closed, closing)?;
        Ok(Self { segments, closed })
    }
}

fn arc_between<'a>(
    key: &str,
    [from, to]: [Xy; 2],
    center: Xy,
    clockwise: bool,
) -> Result<Segment<'a>> {
    let (start, end) = (from - center, to - center);
    if start.norm() == 0.0 || (start.norm() - end.norm()).abs() > 1e-3 * start.norm() {
        let (from, to) = (show(from), show(to));
        refuse!("{key}: the arc's ends, {from} and {to}, must be equally far from its center");
    }
    let sign = if clockwise { -1.0 } else { 1.0 };
    let angle = match (sign * turn(start, end)).rem_euclid(TAU) {
        angle if angle < MEETING => TAU,
        angle => angle,
    };
    // The radius takes up what rounded coordinates leave over.
    let rate = Xy::new((end.norm() / start.norm()).ln(), sign * angle);
    Ok(Segment::new([0.0, 1.0], 16, move |t| {
        center + start * (rate * t).exp()
    }))
}

fn round_corners<'a>(
    mut chain: Vec<(Segment<'a>, &Step)>,
    closed: bool,
    closing: Option<f64>,
) -> Result<Vec<Segment<'a>>> {
    let count = chain.len();
    let mut fillets = Vec::new();
    for k in 0..count - usize::from(!closed) {
        let ((before, step), (after, _)) = (&chain[k], &chain[(k + 1) % count]);
        let (key, corner) = (&step.key, show(before.at(1.0)));
        let angle = turn(before.velocity(1.0), after.velocity(0.0));
        if angle.abs() < STRAIGHT || angle.is_nan() {
            fillets.push(None);
            continue;
        }
        let Some(radius) = (if k + 1 == count { closing } else { step.round }) else {
            refuse!(
                "{key}: the path has a sharp corner at {corner}; give it a radius with `round`, \
                 or end the collar there"
            );
        };
        let Some((arc, leave, join)) = fillet(before, after, radius, angle) else {
            refuse!("{key}: the corner at {corner} has no room for the radius {radius}");
        };
        let (last, first) = (before.parameter(leave), after.parameter(join));
        chain[k].0.range[1] = last;
        chain[(k + 1) % count].0.range[0] = first;
        fillets.push(Some(arc));
    }
    fillets.resize_with(count, || None);
    let pairs = chain.into_iter().zip(fillets);
    Ok(pairs
        .flat_map(|((segment, _), arc)| [Some(segment), arc])
        .flatten()
        .collect())
}

/// The arc that touches both segments near their corner, and the fractions at which it does.
fn fillet<'a>(
    before: &Segment,
    after: &Segment,
    radius: f64,
    angle: f64,
) -> Option<(Segment<'a>, f64, f64)> {
    let center = |segment: &Segment, fraction: f64| {
        segment.at(fraction) + Xy::I * unit(segment.velocity(fraction)) * radius.copysign(angle)
    };
    let slope = |segment: &Segment, fraction: f64| {
        (center(segment, fraction + 1e-4) - center(segment, fraction - 1e-4)) / 2e-4
    };
    let (mut leave, mut join) = (1.0, 0.0);
    for pass in 0..50 {
        let miss = center(after, join) - center(before, leave);
        if miss.norm() < 1e-7 * radius {
            let (from, center) = (before.at(leave), center(before, leave));
            let swept = turn(from - center, after.at(join) - center) * angle.signum();
            let arc = Segment::arc(from, center, swept.rem_euclid(TAU).copysign(angle));
            return Some((arc, leave, join));
        }
        let [a, b] =
            [(before, leave), (after, join)].map(|(segment, fraction): (_, f64)| match pass {
                0 => segment.velocity(fraction),
                _ => slope(segment, fraction.clamp(1e-4, 1.0 - 1e-4)),
            });
        let [back, on] = resolve(miss, a, -b);
        // A pair of corners may use up the whole segment between them, but not more.
        (leave, join) = (
            (leave + back).clamp(1e-9, 1.0),
            (join + on).clamp(0.0, 1.0 - 1e-9),
        );
    }
    None
}
