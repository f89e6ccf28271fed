//! Hole cutting: finds the nodes that lie behind a wall.
//!
//! Walls cut the grid edges that they cross. The cuts part each patch into regions, and the nodes
//! beside the cuts vote on whether a region is inside. A body thinner than a cell still cuts edges.

use std::collections::HashSet;

use super::cells::{Cells, WALL_SLACK};
use super::draft::{Draft, Index};
use super::plane::{Xy, around, cross, dot, unit};

/// Chords are lengthened by this fraction, so that no edge slips between two walls that meet.
const OVERRUN: f64 = 0.02;

/// A grid edge that crosses a wall.
struct Cut {
    front: Index,
    behind: Index,
    axis: usize,
    /// The step along `axis` from `front` to `behind`.
    step: isize,
}

/// By patch and node, whether it is in the domain.
pub(super) fn inside(drafts: &[Draft], cells: &Cells) -> Vec<Vec<bool>> {
    let mut cuts: Vec<Vec<Cut>> = drafts.iter().map(|_| Vec::new()).collect();
    for wall in drafts.iter().flat_map(Draft::wall_traces) {
        for k in 0..wall.chords() {
            let (start, chord) = (wall.points[k], wall.chord(k));
            let bounds = around([start, start + chord], OVERRUN * chord.norm());
            cells.visit(bounds, |number, cell| {
                let draft = &drafts[number];
                let [a, b, c, d] = draft.corners(cell);
                let edges = [(a, b, 0), (d, c, 0), (a, d, 1), (b, c, 1)].into_iter();
                cuts[number].extend(edges.filter_map(|edge| cut(draft, edge, start, chord)));
            });
        }
    }
    let parts = drafts.iter().zip(&cuts);
    parts.map(|(draft, cuts)| vote(draft, cuts)).collect()
}

fn cut(
    draft: &Draft,
    (low, high, axis): (Index, Index, usize),
    start: Xy,
    chord: Xy,
) -> Option<Cut> {
    let [a, b] = [low, high].map(|index| draft.position(index) - start);
    let direction = unit(chord);
    let [height_a, height_b] = [a, b].map(|offset| cross(direction, offset));
    if (height_a < 0.0) == (height_b < 0.0) {
        return None;
    }
    let crossing = a + (b - a) * (height_a / (height_a - height_b));
    if !(-OVERRUN..=1.0 + OVERRUN).contains(&(dot(crossing, chord) / chord.norm_sqr())) {
        return None;
    }
    let (front, behind, step) = if height_b < 0.0 {
        (low, high, 1)
    } else {
        (high, low, -1)
    };
    // The edge runs along, or ends on, the patch's own copy of this wall.
    let shallow = -height_a.min(height_b) < WALL_SLACK * (b - a).norm();
    let shared = draft.walls_at(behind).any(|(across, end)| {
        (across != axis || shallow) && cross(direction, draft.inward(behind, across, end)) > 0.7
    });
    (!shared).then_some(Cut {
        front,
        behind,
        axis,
        step,
    })
}

fn vote(draft: &Draft, cuts: &[Cut]) -> Vec<bool> {
    const UNSEEN: u32 = u32::MAX;
    const AT_CUT: u32 = 0;
    if cuts.is_empty() {
        return vec![true; draft.len()];
    }
    let mut regions = vec![UNSEEN; draft.len()];
    for index in cuts.iter().flat_map(|cut| [cut.front, cut.behind]) {
        regions[draft.node(index)] = AT_CUT;
    }
    let mut votes = vec![0_i64];
    for seed in 0..regions.len() {
        if regions[seed] != UNSEEN {
            continue;
        }
        regions[seed] = votes.len() as u32;
        votes.push(0);
        let mut stack = vec![draft.index(seed)];
        while let Some(index) = stack.pop() {
            for (axis, by) in [(0, -1), (0, 1), (1, -1), (1, 1)] {
                if let Some(next) = draft.step(index, axis, by)
                    && regions[draft.node(next)] == UNSEEN
                {
                    regions[draft.node(next)] = regions[seed];
                    stack.push(next);
                }
            }
        }
    }
    // Behind a body thinner than a cell lies the domain again.
    let fronts: HashSet<Index> = cuts.iter().map(|cut| cut.front).collect();
    for cut in cuts {
        let against = if fronts.contains(&cut.behind) { 0 } else { -1 };
        for (index, by, vote) in [(cut.front, -cut.step, 1), (cut.behind, cut.step, against)] {
            if let Some(beyond) = draft.step(index, cut.axis, by) {
                votes[regions[draft.node(beyond)] as usize] += vote;
            }
        }
    }
    let kept = |&region: &u32| region == AT_CUT || votes[region as usize] > 0;
    let mut inside: Vec<bool> = regions.iter().map(kept).collect();
    for cut in cuts {
        inside[draft.node(cut.behind)] = false;
    }
    inside
}
