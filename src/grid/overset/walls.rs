//! All the walls together: where they cross, and how much room each leaves the others.

use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, ParentNode, RTree, RTreeNode, RTreeObject};

use super::plane::{Xy, cross, dot, resolve, show, unit};
use super::trace::Trace;
use crate::error::{Result, refuse};

/// Of positions and of unit directions.
type Bounds = AABB<[f64; 4]>;
/// A chord, with its trace's number and its own.
type Chord = GeomWithData<Rectangle<[f64; 4]>, (usize, usize)>;

pub(super) struct Walls<'a> {
    traces: Vec<&'a Trace>,
    chords: RTree<Chord>,
}

impl<'a> Walls<'a> {
    pub fn new(traces: Vec<&'a Trace>) -> Self {
        let chords = traces.iter().enumerate().flat_map(|(number, trace)| {
            (0..trace.chords()).map(move |k| {
                let [from, chord] = [trace.points[k], trace.chord(k)];
                let direction = chord / chord.norm().max(f64::MIN_POSITIVE);
                let bounds = bounds([from, from + chord], [direction; 2]);
                GeomWithData::new(Rectangle::from_aabb(bounds), (number, k))
            })
        });
        let chords = RTree::bulk_load(chords.collect());
        Self { traces, chords }
    }

    /// The trace, number, start and extent of each chord that comes near the one between `ends`.
    fn near(&self, ends: [Xy; 2]) -> impl Iterator<Item = (&'a Trace, usize, Xy, Xy)> {
        let any_direction = [Xy::new(-2.0, -2.0), Xy::new(2.0, 2.0)];
        let found = self
            .chords
            .locate_in_envelope_intersecting(bounds(ends, any_direction));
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
            for (other, j, start, along) in self.near([from, from + chord]) {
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
    pub fn gap(&self, point: Xy, normal: Xy, mut reach: f64) -> Option<(f64, &'a Trace)> {
        let mut nearest = None;
        self.search(self.chords.root(), point, normal, &mut reach, &mut nearest);
        nearest
    }

    /// Lowers `reach` to each nearer gap. A finely traced wall has thousands of chords within
    /// reach, so whole branches that lie aside, face away or are too far are passed over.
    fn search(
        &self,
        branch: &ParentNode<Chord>,
        point: Xy,
        normal: Xy,
        reach: &mut f64,
        nearest: &mut Option<(f64, &'a Trace)>,
    ) {
        let mut children: Vec<_> = (branch.children().iter())
            .filter_map(|child| Some((least_gap(&child.envelope(), point, normal)?, child)))
            .collect();
        children.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (least, child) in children {
            match child {
                _ if least > *reach => return,
                RTreeNode::Parent(branch) => self.search(branch, point, normal, reach, nearest),
                RTreeNode::Leaf(chord) => {
                    let (number, k) = chord.data;
                    let trace = self.traces[number];
                    if let Some(gap) = gap_to(trace, k, point, normal).filter(|gap| gap < reach) {
                        *reach = gap;
                        *nearest = Some((gap, trace));
                    }
                }
            }
        }
    }
}

/// The distance to a chord, if it faces the point and lies within 60° of its normal.
fn gap_to(trace: &Trace, k: usize, point: Xy, normal: Xy) -> Option<f64> {
    let start = trace.points[k];
    let along = trace.chord(k);
    // The cosine between the normals is below −0.3.
    let facing = cross(along, normal);
    if facing >= 0.0 || facing * facing < 0.09 * along.norm_sqr() {
        return None;
    }
    let fraction = (dot(point - start, along) / along.norm_sqr()).clamp(0.0, 1.0);
    let offset = start + along * fraction - point;
    let gap = offset.norm_sqr().sqrt();
    (dot(offset, normal) >= 0.5 * gap && cross(along, offset) <= 0.0).then_some(gap)
}

fn bounds(ends: [Xy; 2], directions: [Xy; 2]) -> Bounds {
    let [a, b] = [0, 1].map(|k| [ends[k].re, ends[k].im, directions[k].re, directions[k].im]);
    AABB::from_corners(a, b)
}

/// No chord within `bounds` has a lower [`gap_to`] than this; None if none can have one.
fn least_gap(bounds: &Bounds, point: Xy, normal: Xy) -> Option<f64> {
    let corners = [bounds.lower(), bounds.upper()];
    let places = corners.map(|[x, y, ..]| Xy::new(x, y) - point);
    let directions = corners.map(|[.., x, y]| Xy::new(x, y));
    let most_along = |[low, high]: [Xy; 2], way: Xy| {
        (low.re * way.re).max(high.re * way.re) + (low.im * way.im).max(high.im * way.im)
    };
    // Both tests leave room for rounding.
    let slant = (1.0 - 1e-9) / 3_f64.sqrt();
    let is_ahead = [slant, -slant]
        .iter()
        .all(|&slant| most_along(places, normal * Xy::new(1.0, slant)) >= 0.0);
    let may_face = most_along(directions, Xy::I * normal) >= 0.3 - 1e-9;
    let [low, high] = places;
    let outside = Xy::new(low.re.max(-high.re).max(0.0), low.im.max(-high.im).max(0.0));
    (is_ahead && may_face).then(|| outside.norm_sqr().sqrt())
}
