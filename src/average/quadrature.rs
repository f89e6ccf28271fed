//! Quadrature over a cell that may hold jumps.
//!
//! Lines cross the jumps, and bisection on the functions' bounds finds where. The lines' own
//! places come from the same bisection, which stops early where a jump is oblique to them.

use std::hint::select_unpredictable;

use super::frame::Block;
use super::integrand::{Integrand, Values, Variation};
use crate::grid::indices;
use crate::problem::per_axis;

/// Gauss's rules on [0, 1], as (place, weight).
pub(super) const GAUSS_2: [(f64, f64); 2] = [(0.211324865405187, 0.5), (0.788675134594813, 0.5)];
pub(super) const GAUSS_3: [(f64, f64); 3] = [
    (0.112701665379258, 5.0 / 18.0),
    (0.5, 8.0 / 18.0),
    (0.887298334620742, 5.0 / 18.0),
];
pub(crate) const GAUSS_6: [(f64, f64); 6] = [
    (0.033765242898424, 0.085662246189585),
    (0.169395306766868, 0.180380786524069),
    (0.380690406958402, 0.233956967286346),
    (0.619309593041598, 0.233956967286346),
    (0.830604693233132, 0.180380786524069),
    (0.966234757101576, 0.085662246189585),
];

/// A formula that changes by less over a cell can hide nothing that matters.
const GENTLE: f64 = 0.02;
/// Gauss's rule copes with this much change in a piece; the midpoint with `SLIGHT`.
const MODERATE: f64 = 0.6;
const SLIGHT: f64 = 0.1;
/// Bisection stops when more pieces than this are unsettled: along a line, and across the lines
/// in 2D and 3D.
const MOST_ALONG: usize = 128;
const MOST_ACROSS: [usize; 2] = [8, 2];
const NARROWEST: f64 = 1e-9;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Abscissa {
    pub at: f64,
    pub weight: f64,
    /// Whether the value holds over all the width `weight`, or is a sample for Gauss's rule.
    pub is_flat: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Piece {
    Constant,
    Midpoint,
    Gauss(&'static [(f64, f64)]),
}

impl Integrand<'_> {
    /// Visits the points of a rule for the block, with the values there. Returns to the start of a
    /// line only after its end.
    pub fn integrate(
        &self,
        block: &Block,
        variation: &Variation,
        mut visit: impl FnMut(&[Abscissa; 3], Values),
    ) {
        let mut point = |abscissae @ [x, y, z]: [Abscissa; 3]| {
            visit(&abscissae, self.values([x.at, y.at, z.at]))
        };
        if (variation.slopes == 0 || variation.of_samples < MODERATE)
            && self.has_smooth_formulas(block, variation)
        {
            let [xs, ys, zs] = per_axis(|axis| self.smooth_rule(block, axis, variation));
            for &x in &xs {
                for &y in &ys {
                    zs.iter().for_each(|&z| point([x, y, z]));
                }
            }
            return;
        }
        let along = self.steepest(block, variation);
        let rules = per_axis(|axis| match axis == along {
            true => vec![flat(block, axis)],
            false => self.adaptive_rule(block, axis, MOST_ACROSS[self.frame.dim - 2]),
        });
        for index in indices(rules.each_ref().map(|rule| 0..rule.len())) {
            let mut abscissae = per_axis(|k| rules[k][index[k]]);
            let line = Block::point(abscissae.map(|it| it.at));
            for abscissa in self.line_rule(
                &line.along(along, block.low[along], block.high[along]),
                along,
            ) {
                abscissae[along] = abscissa;
                point(abscissae);
            }
        }
    }

    /// The same points, in runs that share their places along the first two of the `axes`.
    pub fn integrate_lines(
        &self,
        block: &Block,
        variation: &Variation,
        axes: [usize; 3],
        mut visit: impl FnMut([Abscissa; 2], &[([Abscissa; 3], Values)]),
    ) {
        let place = |abscissae: &[Abscissa; 3]| [abscissae[axes[0]], abscissae[axes[1]]];
        let mut points = Vec::with_capacity(64);
        self.integrate(block, variation, |&abscissae, values| {
            points.push((abscissae, values))
        });
        for line in points.chunk_by(|a, b| place(&a.0) == place(&b.0)) {
            visit(place(&line[0].0), line);
        }
    }

    /// A rule for a block that has width only along `axis`, ascending.
    pub fn line_rule(&self, line: &Block, axis: usize) -> Vec<Abscissa> {
        self.adaptive_rule(line, axis, MOST_ALONG)
    }

    /// Whether a few samples tell all about the formulas: their bounds promise little more than
    /// the samples show, and two rules of the same order agree.
    pub fn has_smooth_formulas(&self, block: &Block, variation: &Variation) -> bool {
        const HIDDEN: f64 = 2.5;
        const AGREEMENT: f64 = 0.025;
        if variation.jumps != 0 || variation.of_formulas < GENTLE {
            return variation.jumps == 0;
        }
        let corners = 1 << self.frame.dim;
        let middle = self.values(block.middle());
        let (mut low, mut high) = (middle, middle);
        let mut disagreement = middle.map(|value| 2.0 / 3.0 * value);
        for corner in 0..corners {
            let outer = self.values(block.corner(corner));
            let inner = self.values(block.at(per_axis(|k| GAUSS_2[corner >> k & 1].0)));
            for n in 0..3 {
                low[n] = low[n].min(outer[n]);
                high[n] = high[n].max(outer[n]);
                disagreement[n] += (outer[n] / 3.0 - inner[n]) / corners as f64;
            }
        }
        let mut terms = self.locals(block).zip(&self.terms).enumerate();
        terms.all(|(n, (local, &(_, measure)))| {
            let (bounds, seen) = (local.bounds, high[n] - low[n]);
            local.is_sampled
                || measure.spread(bounds.low, bounds.high) < GENTLE
                || bounds.high - bounds.low <= HIDDEN * seen
                    && disagreement[n].abs() <= AGREEMENT * seen
        })
    }

    /// The axis that crosses the block's jumps most squarely.
    pub fn steepest(&self, block: &Block, variation: &Variation) -> usize {
        let candidates = if variation.jumps == 0 {
            variation.varies
        } else {
            variation.jumps
        };
        if candidates.count_ones() <= 1 {
            return candidates.trailing_zeros() as usize % 8;
        }
        let corners: Vec<Values> = (0..1 << self.frame.dim)
            .map(|n| self.guiding_values(&self.frame.place(block.corner(n))))
            .collect();
        let change = |axis: usize| -> f64 {
            let pairs = (0..corners.len()).map(|n| (corners[n], corners[n ^ 1 << axis]));
            let of_pair = |(a, b): (Values, Values)| -> f64 {
                (self.terms.iter().enumerate())
                    .map(|(n, term)| term.1.between(a[n], b[n]).min(1.0))
                    .sum()
            };
            pairs.map(of_pair).sum()
        };
        // A thin sheet leaves the corners alike, but misses the faces that it lies along.
        let clear_faces = |axis: usize| {
            let faces = [block.low[axis], block.high[axis]].map(|at| block.along(axis, at, at));
            faces
                .iter()
                .filter(|face| self.variation(face).jumps == 0)
                .count() as f64
        };
        let axes = || (0..self.frame.dim).filter(|axis| candidates >> axis & 1 == 1);
        let is_thin = axes().all(|axis| change(axis) < SLIGHT);
        let score = |axis: usize| change(axis) + if is_thin { clear_faces(axis) } else { 0.0 };
        let scores: Vec<_> = axes().map(|axis| (axis, score(axis))).collect();
        // Noise must not decide a near tie.
        let enough = 0.9 * scores.iter().map(|it| it.1).fold(0.0, f64::max);
        scores
            .iter()
            .rfind(|it| it.1 >= enough)
            .map_or(0, |it| it.0)
    }

    /// The block's ends along `axis`, and between them where samples lie, voxels meet, or a
    /// line enters a region.
    pub fn knots(&self, block: &Block, axis: usize) -> Vec<f64> {
        let (from, to) = (block.low[axis], block.high[axis]);
        let mut knots = vec![from, to];
        let line = Block::point(block.middle()).along(axis, from, to);
        let [start, end] = [line.low, line.high].map(|at| self.frame.place(at));
        let (points, units) = ([start.0, end.0], [start.1, end.1]);
        let mut add = |fraction: f64| knots.push(from + fraction * (to - from));
        for (scalar, _) in &self.terms {
            scalar.knots(points, units, self.reading, &mut add);
        }
        if let Some(layout) = self.terms.iter().find_map(|term| term.0.materials()) {
            let is_bare = (0..3).all(|k| k == axis || block.width(k) == 0.0);
            layout.knots(points, units, is_bare, &mut add);
        }
        knots.sort_by(f64::total_cmp);
        knots.dedup_by(|later, first| *later - *first < NARROWEST);
        knots
    }

    fn smooth_rule(&self, block: &Block, axis: usize, variation: &Variation) -> Vec<Abscissa> {
        if variation.varies >> axis & 1 == 0 {
            return vec![flat(block, axis)];
        }
        let mut rule = Vec::new();
        for ends in self.knots(block, axis).windows(2) {
            let piece = match ends[1] - ends[0] {
                _ if variation.slopes >> axis & 1 == 0 => Piece::Midpoint,
                ..0.4 if variation.spread() < SLIGHT => Piece::Midpoint,
                0.4.. if variation.spread() > GENTLE => Piece::Gauss(&GAUSS_3),
                _ => Piece::Gauss(&GAUSS_2),
            };
            push(&mut rule, ends[0], ends[1], piece);
        }
        rule
    }

    fn adaptive_rule(&self, block: &Block, axis: usize, most: usize) -> Vec<Abscissa> {
        if block.width(axis) == 0.0 {
            return vec![flat(block, axis)];
        }
        let knots = self.knots(block, axis);
        let mut open: Vec<[f64; 2]> = knots.windows(2).map(|ends| [ends[0], ends[1]]).collect();
        let is_line = most == MOST_ALONG;
        let most = most.max(if is_line { 4 * open.len() } else { 0 });
        let mut pieces = Vec::new();
        if is_line {
            open.retain(|&[from, to]| {
                !self.settle_line(&block.along(axis, from, to), axis, &mut pieces)
            });
        }
        while !open.is_empty() {
            open.retain(|&[from, to]| {
                let settled = self.settle(&block.along(axis, from, to), axis);
                pieces.extend(settled.map(|piece| (from, to, piece)));
                settled.is_none()
            });
            if open.len() > most {
                pieces.extend(open.drain(..).map(|[from, to]| (from, to, Piece::Midpoint)));
            }
            open = (open.iter())
                .flat_map(|&[from, to]| [[from, from.midpoint(to)], [from.midpoint(to), to]])
                .collect();
        }
        pieces.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut rule = Vec::new();
        let is_same = |a: &(f64, f64, Piece), b: &(f64, f64, Piece)| {
            a.2 == Piece::Constant
                && b.2 == Piece::Constant
                && knots.binary_search_by(|knot| knot.total_cmp(&b.0)).is_err()
        };
        for run in pieces.chunk_by(is_same) {
            push(&mut rule, run[0].0, run[run.len() - 1].1, run[0].2);
        }
        rule
    }

    /// Adds a line's pieces if it has just one, or one jump between constants. Values find that far
    /// sooner than bounds do, which then only confirm it.
    fn settle_line(&self, line: &Block, axis: usize, pieces: &mut Vec<(f64, f64, Piece)>) -> bool {
        let (variation, from, to) = (self.variation(line), line.low[axis], line.high[axis]);
        if let Some(piece) = self.rule_for(&variation, to - from, axis) {
            pieces.push((from, to, piece));
            return true;
        }
        if variation.jumps >> axis & 1 == 0 {
            return false;
        }
        let (mut place, mut arguments) = (line.low, self.frame.place(line.low));
        let mut value = |at: f64| {
            place[axis] = at;
            self.frame.move_along(axis, place, &mut arguments);
            self.guiding_values(&arguments)
        };
        let (first, last, mut low, mut high) = (value(from), value(to), from, to);
        if first == last {
            return false;
        }
        while self.rule_for(&variation, high - low, axis).is_none() {
            let middle = low.midpoint(high);
            let found = value(middle);
            let is_first = found == first;
            if is_first == (found == last) {
                return false;
            }
            (low, high) = select_unpredictable(is_first, (middle, high), (low, middle));
        }
        let sides = [(from, low), (high, to)]
            .into_iter()
            .filter(|it| it.0 < it.1);
        let is_constant =
            |(from, to)| self.settle(&line.along(axis, from, to), axis) == Some(Piece::Constant);
        let is_confirmed = sides.clone().all(is_constant);
        if is_confirmed {
            pieces.extend(sides.map(|(from, to)| (from, to, Piece::Constant)));
            pieces.push((low, high, Piece::Midpoint));
        }
        is_confirmed
    }

    /// The rule for a piece along `axis`; None if it must be split.
    fn settle(&self, piece: &Block, axis: usize) -> Option<Piece> {
        self.rule_for(&self.variation(piece), piece.width(axis), axis)
    }

    fn rule_for(&self, variation: &Variation, width: f64, axis: usize) -> Option<Piece> {
        if variation.varies >> axis & 1 == 0 {
            Some(Piece::Constant)
        } else if width * variation.spread() < self.tolerance
            && (variation.jumps != 0 || width < SLIGHT)
            || width < NARROWEST
        {
            Some(Piece::Midpoint)
        } else {
            let is_smooth = variation.jumps >> axis & 1 == 0
                && width * variation.of_formulas < GENTLE
                && variation.spread() < MODERATE;
            is_smooth.then_some(Piece::Gauss(&GAUSS_2))
        }
    }
}

/// One value for the block's whole width, which counts as 1 where it has none.
fn flat(block: &Block, axis: usize) -> Abscissa {
    Abscissa {
        at: block.middle()[axis],
        weight: match block.width(axis) {
            0.0 => 1.0,
            width => width,
        },
        is_flat: true,
    }
}

fn push(rule: &mut Vec<Abscissa>, from: f64, to: f64, piece: Piece) {
    let (points, is_flat) = match piece {
        Piece::Gauss(points) => (points, false),
        Piece::Constant | Piece::Midpoint => (&[(0.5, 1.0)][..], true),
    };
    rule.extend(points.iter().map(|&(at, weight)| Abscissa {
        at: from + at * (to - from),
        weight: weight * (to - from),
        is_flat,
    }));
}
