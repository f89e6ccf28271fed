//! What walls change in the stiffness, as springs between pairs of values.
//!
//! The wide stencil's energy is Σ cₗ (Δˡu)² over all chains of l faces along an axis. Among pieces
//! each chain counts by its least aperture, which keeps the sum semidefinite.

use std::f64::consts::PI;

use rayon::prelude::*;

use super::edges::EDGE_RESISTANCE;
use super::owners::{Owners, ZERO};
use super::pieces::State;
use crate::grid::fitted::{Mirrored, Taps};
use crate::problem::Condition;

/// The weight of a term that stands for the chains that a hard wall has cut, and of the last chain
/// before a soft wall. `benches/constants.py cut` fits them.
const WALL_TERM: f64 = 0.13;
const SOFT_TAIL: f64 = 0.8;

/// The edges along an axis whose mean resistance a spring is divided by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub node: u32,
    pub axis: u8,
    side: u8,
    pub len: u8,
}

/// The energy `weight`·(u₀ ∓ u₁)² for a cell of volume 1.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Spring {
    /// As [`Owners::value`] gives them.
    pub(super) ends: [u32; 2],
    /// Whether a soft mirror lies between.
    pub(super) is_flipped: bool,
    pub span: Span,
    pub weight: f64,
}

impl Span {
    pub(super) fn new(node: usize, (axis, side): (usize, usize), len: usize) -> Self {
        Self {
            node: node as u32,
            axis: axis as u8,
            side: side as u8,
            len: len as u8,
        }
    }

    /// The edges' indices along `line`, on which its node has the index `first`.
    pub fn edges(self, line: &Mirrored, first: usize) -> impl Iterator<Item = usize> {
        (0..isize::from(self.len))
            .map(move |n| line.fold_edge(first as isize + [-1 - n, n][usize::from(self.side)]))
    }
}

/// The end of a chain so far.
#[derive(Clone, Copy)]
struct Head {
    /// None past an absorbing end.
    id: Option<usize>,
    node: usize,
    value: usize,
    side: usize,
    is_flipped: bool,
    has_turned: bool,
    least_aperture: f64,
    meets_wall: bool,
}

/// Follows the chains of one line.
struct Walker<'a> {
    owners: &'a Owners,
    axis: usize,
    /// By the count of faces less one, the factor on a chain.
    factors: Vec<f64>,
    /// Whether it sees no walls, as the kernels do.
    is_plain: bool,
    chain: Vec<Head>,
    springs: &'a mut Vec<Spring>,
}

fn binomial(n: usize, k: usize) -> f64 {
    (0..k).map(|j| (n - j) as f64 / (j + 1) as f64).product()
}

impl Taps {
    /// The cells of fluid that the field's kink at a mirror with an impedance acts as: twice what the
    /// lattice's Green's function lacks at its source.
    pub fn kink(&self) -> f64 {
        const POINTS: u32 = 64;
        let turns = (0..POINTS).map(|n| (f64::from(n) + 0.5) * PI / f64::from(POINTS));
        let curvature: f64 = self.each().map(|(d, w)| w * (d * d) as f64).sum();
        let excess: f64 = turns
            .map(|turn| curvature / self.symbol(turn.into()).re - turn.powi(-2))
            .sum();
        2.0 * (PI.powi(-2) - excess / f64::from(POINTS))
    }

    /// The cₗ.
    pub fn powers(&self) -> Vec<f64> {
        let mut powers = vec![0.0; self.radius()];
        for (d, w) in Vec::from_iter(self.each()).into_iter().rev() {
            let longer: f64 = (d + 1..=self.radius())
                .map(|l| binomial(2 * l, l + d) * powers[l - 1])
                .sum();
            powers[d - 1] = if d % 2 == 1 { w } else { -w } - longer;
        }
        powers
    }
}

impl Walker<'_> {
    fn head(&self, id: usize, before: Head) -> Head {
        let (owners, node) = (self.owners, self.owners.pieces.node_of(id));
        let is_dead = self.is_plain && owners.owner(node).is_none();
        Head {
            id: Some(id),
            value: if is_dead { ZERO } else { owners.value(id) },
            meets_wall: before.meets_wall || owners.pieces.states[node] != State::Whole,
            node,
            ..before
        }
    }

    fn start(&mut self, id: usize, side: usize, is_counted: bool) {
        let blank = Head {
            id: None,
            node: 0,
            value: ZERO,
            side,
            is_flipped: false,
            has_turned: false,
            least_aperture: 1.0,
            meets_wall: false,
        };
        self.walk(self.head(id, blank), is_counted);
    }

    /// A chain that runs down is counted only once it passes the end, as no other stands for it then.
    fn walk(&mut self, mut head: Head, mut is_counted: bool) {
        self.chain.push(head);
        if is_counted && head.meets_wall && self.chain.len() > 1 {
            self.add_chain();
        }
        let (owners, axis) = (self.owners, self.axis);
        let lattice = &owners.pieces.lattice;
        let mut goes_on = self.chain.len() <= self.factors.len();
        if let (Some(id), None) = (head.id, lattice.next(head.node, axis, head.side)) {
            let reaches_end = owners
                .pieces
                .piece(id)
                .is_none_or(|piece| piece.reaches_end[axis]);
            goes_on &= self.chain.len() > 1
                && !head.has_turned
                && reaches_end
                && owners.gap(id, (axis, head.side)).is_none();
            is_counted = true;
            match lattice.ends[axis][head.side] {
                Condition::Absorbing => (head.id, head.value) = (None, ZERO),
                mirror => {
                    (head.side, head.is_flipped, head.has_turned) =
                        (1 - head.side, mirror == Condition::Dirichlet, true)
                }
            }
        }
        let step = |walker: &mut Self, other: usize, aperture: f64| {
            let least_aperture = head.least_aperture.min(aperture);
            walker.walk(
                walker.head(
                    other,
                    Head {
                        least_aperture,
                        ..head
                    },
                ),
                is_counted,
            );
        };
        match (head.id, lattice.next(head.node, axis, head.side)) {
            _ if !goes_on => {}
            (None, _) => self.walk(head, is_counted),
            (_, Some(next)) if self.is_plain => step(self, next, lattice.aperture(next, axis)),
            (Some(id), _) => owners.neighbours(id, (axis, head.side), |other, aperture| {
                step(self, other, aperture)
            }),
        }
        self.chain.pop();
    }

    fn add_chain(&mut self) {
        let faces = self.chain.len() - 1;
        let last = self.chain[faces];
        // Half of a chain through a mirror belongs to the image.
        let weight =
            self.factors[faces - 1] * last.least_aperture * if last.has_turned { 0.5 } else { 1.0 };
        for (j, i) in (1..=faces)
            .flat_map(|j| (0..j).map(move |i| (j, i)))
            .filter(|_| weight != 0.0)
        {
            let (from, to) = (self.chain[i], self.chain[j]);
            if [from.value, to.value] != [ZERO; 2] {
                self.springs.push(Spring {
                    ends: [from.value as u32, to.value as u32],
                    is_flipped: from.is_flipped != to.is_flipped,
                    span: Span::new(from.node, (self.axis, from.side), j - i),
                    weight: if (j - i) % 2 == 1 { weight } else { -weight }
                        * binomial(faces, i)
                        * binomial(faces, j),
                });
            }
        }
    }
}

impl Owners {
    /// Those among the pieces, less those of the plain stencil that they replace.
    pub fn springs(&self, taps: &Taps) -> Vec<Spring> {
        let (lattice, powers) = (&self.pieces.lattice, taps.powers());
        let cells = || {
            self.pieces
                .cut
                .iter()
                .map(|cell| cell.node)
                .filter(|&node| self.pieces.states[node] != State::Solid)
        };
        let mut springs = Vec::new();
        for axis in 0..lattice.dim {
            let along = |node: usize| lattice.along(node, axis);
            let mut lines = Vec::from_iter(
                cells().map(|node| (node - along(node) * lattice.stride(axis), along(node))),
            );
            lines.par_sort_unstable();
            let of_line = |line: &[(usize, usize)]| self.line_springs(axis, line, &powers);
            springs.par_extend(lines.par_chunk_by(|a, b| a.0 == b.0).flat_map_iter(of_line));
        }
        let pieces = Vec::from_iter(self.pieces.fluid().map(|it| it.0));
        springs.par_extend(pieces.into_par_iter().flat_map_iter(|id| {
            [self.wall_springs(id), self.edge_springs(id, powers[0])].concat()
        }));
        springs
    }

    /// `line` has its first node and the index along it of each cut cell.
    fn line_springs(&self, axis: usize, line: &[(usize, usize)], powers: &[f64]) -> Vec<Spring> {
        let (lattice, radius, mut springs) = (&self.pieces.lattice, powers.len(), Vec::new());
        let unit = lattice.spacing[axis].powi(-2);
        let mut starts = Vec::from_iter(line.iter().flat_map(|it| {
            it.1.saturating_sub(radius)..lattice.shape[axis].min(it.1 + radius + 1)
        }));
        starts.sort_unstable();
        starts.dedup();
        let node_at = |i: usize| line[0].0 + i * lattice.stride(axis);
        for is_plain in [false, true] {
            let factors = powers
                .iter()
                .map(|it| if is_plain { -unit * it } else { unit * it })
                .collect();
            let mut walker = Walker {
                owners: self,
                axis,
                factors,
                is_plain,
                chain: Vec::new(),
                springs: &mut springs,
            };
            for &i in &starts {
                let ids = self
                    .pieces
                    .ids_in(node_at(i))
                    .filter(|_| !is_plain)
                    .chain(is_plain.then(|| node_at(i)));
                for id in ids {
                    walker.start(id, 1, true);
                    if i < radius {
                        walker.start(id, 0, false);
                    }
                }
            }
        }
        for (id, side) in line
            .iter()
            .flat_map(|it| self.pieces.ids_in(node_at(it.1)))
            .flat_map(|id| [(id, 0), (id, 1)])
        {
            let Some(gap) = self.gap(id, (axis, side)) else {
                continue;
            };
            let node = self.pieces.node_of(id);
            let aperture = match self.is_smooth(id) {
                true => lattice.aperture(node, axis),
                false => self
                    .aperture(id, (axis, 0))
                    .max(self.aperture(id, (axis, 1)))
                    .max(self.volume(id)),
            };
            springs.push(Spring {
                ends: [self.value(id) as u32, ZERO as u32],
                is_flipped: false,
                span: Span::new(node, (axis, side), 1),
                weight: unit * powers[0] * aperture / gap,
            });
            let factors = vec![0.0, unit * powers[1] * SOFT_TAIL * gap];
            Walker {
                owners: self,
                axis,
                factors,
                is_plain: false,
                chain: Vec::new(),
                springs: &mut springs,
            }
            .start(id, 1 - side, true);
        }
        let key = |it: &Spring| (it.ends, it.is_flipped, it.span);
        springs.sort_by_key(key);
        springs.dedup_by(|later, first| {
            first.weight += f64::from(key(later) == key(first)) * later.weight;
            key(later) == key(first)
        });
        springs.retain(|it| it.weight.abs() > 1e-12 * unit);
        springs
    }

    /// What an id's edges add to the resistance of a face along `axis`, whose aperture is this share of a cell's.
    fn edge_resistance(&self, id: usize, axis: usize, share: f64) -> f64 {
        self.pieces.piece(id).map_or(0.0, |piece| {
            let whole = self.pieces.lattice.volume(piece.node);
            EDGE_RESISTANCE * piece.edges.blocking[axis] / whole.powi(2) / share.max(f64::EPSILON)
        })
    }

    /// Those that weaken the chains of one face around a piece with an edge. `power` is c₁.
    fn edge_springs(&self, id: usize, power: f64) -> Vec<Spring> {
        let (lattice, node, mut springs) =
            (&self.pieces.lattice, self.pieces.node_of(id), Vec::new());
        for way @ (axis, _) in lattice.ways() {
            self.neighbours(id, way, |other, aperture| {
                let share = aperture / lattice.aperture(node, axis);
                let [own, others] = [id, other].map(|it| self.edge_resistance(it, axis, share));
                if own > 0.0 {
                    springs.push(Spring {
                        ends: [id, other].map(|it| self.value(it) as u32),
                        is_flipped: false,
                        span: Span::new(node, way, 1),
                        weight: -power * aperture / lattice.spacing[axis].powi(2) * own
                            / (1.0 + own + others),
                    });
                }
            });
        }
        springs
    }

    /// The square of a piece's difference from what lies inward of it.
    fn wall_springs(&self, id: usize) -> Vec<Spring> {
        let (openings, lattice) = (self.openings(id), &self.pieces.lattice);
        let is_soft = self.pieces.piece(id).is_some_and(|piece| piece.is_soft);
        let widest = openings.iter().max_by(|a, b| a.net.total_cmp(&b.net));
        let Some(widest) =
            widest.filter(|_| !is_soft && openings.iter().all(|it| !it.neighbours.is_empty()))
        else {
            return Vec::new();
        };
        let facing: f64 = openings.iter().map(|it| it.net).sum();
        let squares: f64 = openings.iter().map(|it| (it.net / facing).powi(2)).sum();
        let weight = WALL_TERM
            * (2.0 - squares)
            * openings
                .iter()
                .map(|it| it.net / lattice.spacing[it.way.0].powi(2))
                .sum::<f64>();
        let terms = Vec::from_iter(self.inward(id).into_iter().chain([(id, -1.0)]));
        let pairs = (0..terms.len()).flat_map(|j| (0..j).map(move |i| [i, j]));
        let spring = |pair: [usize; 2]| Spring {
            ends: pair.map(|it| self.value(terms[it].0) as u32),
            is_flipped: false,
            span: Span::new(self.pieces.node_of(id), widest.way, 1),
            weight: -weight * terms[pair[0]].1 * terms[pair[1]].1,
        };
        pairs.map(spring).collect()
    }
}
