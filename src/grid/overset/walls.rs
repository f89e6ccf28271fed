//! All the walls together: where they cross, and how much room each leaves the others.

use rstar::RTree;
use rstar::primitives::{GeomWithData, Line};

use super::plane::{Xy, around, cross, dot, pair, resolve, show, unit};
use super::trace::Trace;
use crate::error::{Result, refuse};

/// A chord, with its trace's number and its own.
type Chord = GeomWithData<Line<[f64; 2]>, (usize, usize)>;

pub(super) struct Walls<'a> {
    traces: Vec<&'a Trace>,
    chords: RTree<Chord>,
}

impl<'a> Walls<'a> {
    pub fn new(traces: Vec<&'a Trace>) -> Self {
        let chords = traces.iter().enumerate().flat_map(|(number, trace)| {
            (0..trace.chords()).map(move |k| {
                let from = trace.points[k];
                GeomWithData::new(
                    Line::new(pair(from), pair(from + trace.chord(k))),
                    (number, k),
                )
            })
        });
        let chords = RTree::bulk_load(chords.collect());
        Self { traces, chords }
    }

    /// The trace, number, start and extent of each chord that comes near `points`.
    fn near(
        &self,
        points: [Xy; 2],
        margin: f64,
    ) -> impl Iterator<Item = (&'a Trace, usize, Xy, Xy)> {
        let found = self
            .chords
            .locate_in_envelope_intersecting(around(points, margin));
        found.map(|chord| {
            let (trace, k) = (self.traces[chord.data.0], chord.data.1);
            (trace, k, trace.points[k], trace.chord(k))
        })
    }

    /// Refuses a trace that crosses itself, and a closed one that crosses any wall. Open ones may
    /// meet others, and share stretches with them.
    pub fn refuse_crossing(&self, trace: &Trace) -> Result<()> {
        let key = &trace.key;
        for k in 0..trace.chords() {
            let (from, chord) = (trace.points[k], trace.chord(k));
            for (other, j, start, along) in self.near([from, from + chord], 0.0) {
                let own = std::ptr::eq(trace, other);
                let beside =
                    j.abs_diff(k) <= 1 || trace.closed && j.abs_diff(k) == trace.chords() - 1;
                if own && beside || !own && !trace.closed {
                    continue;
                }
                let fractions = resolve(start - from, chord, -along);
                let parallel = cross(unit(chord), unit(along)).abs() < 1e-9;
                if !parallel && fractions.iter().all(|x| (-1e-9..=1.0 + 1e-9).contains(x)) {
                    let other = if own { "itself" } else { &other.key };
                    let place = show(from + chord * fractions[0]);
                    refuse!("{key}: the curve crosses or touches {other} at {place}");
                }
            }
        }
        Ok(())
    }

    /// The distance to the nearest wall within `reach` that faces a point of a wall, and its trace.
    ///
    /// A wall at right angles does not count: a collar runs along it.
    pub fn gap(&self, point: Xy, normal: Xy, reach: f64) -> Option<(f64, &'a Trace)> {
        let facing = self.near([point, point + normal * reach / 2.0], reach);
        let gaps = facing.filter_map(|(trace, _, start, along)| {
            // The cosine between the normals is below −0.3.
            let facing = cross(along, normal);
            if facing >= 0.0 || facing * facing < 0.09 * along.norm_sqr() {
                return None;
            }
            let fraction = (dot(point - start, along) / along.norm_sqr()).clamp(0.0, 1.0);
            let offset = start + along * fraction - point;
            let gap = offset.norm_sqr().sqrt();
            let ahead = dot(offset, normal) >= 0.5 * gap && cross(along, offset) <= 0.0;
            (ahead && gap < reach).then_some((gap, trace))
        });
        gaps.min_by(|a, b| a.0.total_cmp(&b.0))
    }
}
