//! A wall as closely spaced points, measured by arc length.

use std::f64::consts::TAU;

use super::Budget;
use super::path::Path;
use super::plane::{Xy, around, cross, show, turn, unit, xy};
use crate::error::{Result, refuse};

/// The most that the polygon turns at a point, in radians.
const MAX_TURN: f64 = 0.04;
/// Chords below this fraction of the spacing are not split: what still turns there is a corner.
const SHORTEST: f64 = 1e-4;

/// The domain lies to its left. A closed trace does not repeat its first point.
#[derive(Clone)]
pub(super) struct Trace {
    /// Names it in errors.
    pub key: String,
    pub points: Vec<Xy>,
    /// The arc length at each point, and a closed trace's whole length after them.
    pub lengths: Vec<f64>,
    pub closed: bool,
}

impl Trace {
    pub fn new(key: &str, points: Vec<Xy>, closed: bool) -> Self {
        let mut trace = Self {
            key: key.to_owned(),
            points,
            lengths: vec![0.0],
            closed,
        };
        let mut length = 0.0;
        for k in 0..trace.points.len() - usize::from(!closed) {
            length += trace.chord(k).norm();
            trace.lengths.push(length);
        }
        trace
    }

    /// Samples `path` at half the spacing, and closer where it bends.
    pub fn sample(key: &str, path: &Path, spacing: f64, budget: &Budget) -> Result<Self> {
        // A parameter is a segment's number plus the fraction of that segment.
        let end = path.segments.len();
        let sample = |t: f64| {
            let number = (t as usize).min(end - 1);
            match path.segments[number].at(t - number as f64) {
                point if point.is_finite() => Ok((t, point)),
                point => refuse!(
                    "{key}: the curve must be finite, but reaches {}",
                    show(point)
                ),
            }
        };
        let steps = path
            .segments
            .iter()
            .enumerate()
            .flat_map(|(number, segment)| {
                (0..segment.steps).map(move |k| number as f64 + k as f64 / segment.steps as f64)
            });
        let mut samples: Vec<_> = steps
            .chain([end as f64])
            .map(sample)
            .collect::<Result<_>>()?;
        let size = around(samples.iter().map(|sample| sample.1), 0.0);
        let size = (xy(size.upper()) - xy(size.lower())).norm();
        let shortest = SHORTEST * spacing.min(size);
        samples.dedup_by(|b, a| (b.1 - a.1).norm() <= 0.1 * shortest);
        if samples.len() < 4 {
            refuse!(
                "{key}: the curve has no length; it stays at {}",
                show(samples[0].1)
            );
        }
        loop {
            let chords: Vec<Xy> = samples
                .windows(2)
                .map(|pair| pair[1].1 - pair[0].1)
                .collect();
            let length: f64 = chords.iter().map(|chord| chord.norm()).sum();
            budget.allow(8.0 * length / spacing + chords.len() as f64)?;
            let count = chords.len();
            let bends = |k: usize| {
                let interior = path.closed || (1..count).contains(&k);
                interior
                    && turn(chords[(k + count - 1) % count], chords[k % count]).abs() > MAX_TURN
            };
            let mut finer = Vec::with_capacity(2 * count);
            for (k, chord) in chords.iter().enumerate() {
                finer.push(samples[k]);
                let chord = chord.norm();
                if chord > spacing / 2.0 || chord > shortest && (bends(k) || bends(k + 1)) {
                    let (from, to) = (samples[k], samples[k + 1]);
                    if to.0 - from.0 > 1e-11 {
                        finer.push(sample((from.0 + to.0) / 2.0)?);
                    } else if chord > spacing / 100.0 {
                        refuse!(
                            "{key}: the curve jumps from {} to {}",
                            show(from.1),
                            show(to.1)
                        );
                    }
                }
            }
            finer.push(samples[count]);
            if finer.len() == samples.len() {
                break;
            }
            samples = finer;
        }
        samples.dedup_by(|b, a| (b.1 - a.1).norm() <= 0.1 * shortest);
        samples.truncate(samples.len() - usize::from(path.closed));
        let points = samples.into_iter().map(|(_, point)| point).collect();
        Ok(Self::new(key, points, path.closed))
    }

    pub fn reversed(&self) -> Self {
        Self::new(
            &self.key,
            self.points.iter().rev().copied().collect(),
            self.closed,
        )
    }

    pub fn length(&self) -> f64 {
        self.lengths[self.chords()]
    }

    pub fn chords(&self) -> usize {
        self.lengths.len() - 1
    }

    pub fn chord(&self, k: usize) -> Xy {
        self.points[(k + 1) % self.points.len()] - self.points[k]
    }

    /// The chords that end and start at a point; at an open end, the same one.
    fn chords_at(&self, k: usize) -> [Xy; 2] {
        let last = self.chords() - 1;
        let before = k
            .checked_sub(1)
            .unwrap_or(if self.closed { last } else { 0 });
        [self.chord(before), self.chord(k.min(last))]
    }

    /// Positive where the wall bends around the domain, as a disk's does.
    pub fn curvature(&self, k: usize) -> f64 {
        let [before, after] = self.chords_at(k);
        2.0 * turn(before, after) / (before.norm() + after.norm())
    }

    /// The unit normal into the domain.
    pub fn normal(&self, k: usize) -> Xy {
        Xy::I * unit(self.chords_at(k).map(unit).iter().sum())
    }

    /// A closed trace's area, positive when it runs counter-clockwise.
    pub fn area(&self) -> f64 {
        let twice = |k: usize| cross(self.points[k] - self.points[0], self.chord(k));
        (0..self.chords()).map(twice).sum::<f64>() / 2.0
    }

    pub fn encloses(&self, point: Xy) -> bool {
        let angle = |k: usize| {
            turn(
                self.points[k] - point,
                self.points[k] + self.chord(k) - point,
            )
        };
        (0..self.chords()).map(angle).sum::<f64>().abs() > TAU / 2.0
    }

    /// The chord that holds an arc length, and that length within one turn.
    pub fn chord_at(&self, length: f64) -> (usize, f64) {
        let length = if self.closed {
            length.rem_euclid(self.length())
        } else {
            length
        };
        let after = self.lengths.partition_point(|&known| known <= length);
        (after.clamp(1, self.chords()) - 1, length)
    }

    /// The position and the tangent at an arc length, from the cubic through the nearest points.
    pub fn at(&self, length: f64) -> (Xy, Xy) {
        let (chord, length) = self.chord_at(length);
        let count = self.points.len() as isize;
        let first = match self.closed {
            true => chord as isize - 1,
            false => (chord as isize - 1).clamp(0, count - 4),
        };
        let indices = [0, 1, 2, 3].map(|k| first + k);
        let knots = indices.map(|k| {
            self.lengths[k.rem_euclid(count) as usize] + k.div_euclid(count) as f64 * self.length()
        });
        let mut differences = indices.map(|k| self.points[k.rem_euclid(count) as usize]);
        for level in 1..4 {
            for k in (level..4).rev() {
                differences[k] =
                    (differences[k] - differences[k - 1]) / (knots[k] - knots[k - level]);
            }
        }
        (0..3)
            .rev()
            .fold((differences[3], Xy::ZERO), |(value, slope), k| {
                let offset = length - knots[k];
                (differences[k] + value * offset, value + slope * offset)
            })
    }
}
