//! The equations of the nodes near walls: their volumes, their masses and their rows.

use rayon::prelude::*;

use super::owners::{Blend, ZERO, merged};
use super::springs::Span;
use super::{Cut, RimNode};
use crate::grid::fitted::Fit;
use crate::grid::moved;
use crate::problem::Problem;

/// Small cells get the mass that keeps the step within this factor of the bulk's.
pub(crate) const SHORTER_STEP: f64 = 1.3;
/// The depth of a piece whose node feels an impedance as the wall does. From `benches/constants.py cut`.
const BALANCED: f64 = 0.4;

/// By node of the rim, for a unit of its volume with no walls.
#[derive(Clone, Debug, Default)]
pub(crate) struct Couplings {
    /// What ∇·a∇ has there besides [`RimNode::volume`] times the plain stencil.
    pub rows: Vec<Blend>,
    /// Over the masses, the largest of these bounds the eigenvalues.
    pub stiffness: Vec<f64>,
}

impl Couplings {
    pub fn bytes(&self) -> usize {
        self.rows.iter().map(|row| size_of_val(&row[..])).sum()
    }
}

/// 1/a on the edge from a node to the next along an axis.
type Resistance<'a> = dyn Fn(usize, [usize; 3]) -> f64 + Sync + 'a;

impl Cut {
    pub(super) fn weigh_rim(&mut self, problem: &Problem, fit: &Fit) {
        let (owners, lattice) = (&self.owners, &self.owners.pieces.lattice);
        let mut slots = vec![u32::MAX; lattice.nodes()];
        let values = || {
            owners
                .pieces
                .fluid()
                .map(|(id, piece)| (id, piece, owners.value(id)))
        };
        let of_pieces = values().flat_map(|(id, _, value)| {
            owners
                .nodes(value, 1)
                .chain(owners.beside(&owners.inward(id)))
        });
        for (node, _) in self
            .springs()
            .flat_map(|it| it.1)
            .chain(of_pieces)
            .filter(|it| it.0 != ZERO)
        {
            slots[node] = 0;
        }
        let (mut rim, kink) = (Vec::new(), fit.taps.kink());
        for (node, slot) in slots.iter_mut().enumerate().filter(|it| *it.1 == 0) {
            let own = f64::from(owners.owner(node) == Some(node));
            *slot = rim.len() as u32;
            rim.push(RimNode {
                node,
                volume: own,
                mass: own,
            });
        }
        let squares = Vec::from_iter(owners.pieces.walls.parts.iter().map(|part| {
            let admittance = part.wall.map(|wall| {
                problem
                    .boundary
                    .impedances
                    .admittance(wall, problem.highest_omega())
            });
            admittance.map_or(0.0, |it| (it * it).re / it.norm_sqr().max(1.0).powi(2))
        }));
        for (id, piece, value) in values() {
            let volume = owners.volume(id);
            let gaps = lattice.ways().filter_map(|way| owners.gap(id, way));
            let heavier = 1.0
                + gaps
                    .map(|gap| (1.0 - gap) * (1.0 - 2.0 * gap) / (6.0 * gap))
                    .sum::<f64>();
            // A node stands for the wall's field, though it lies at another depth.
            let lighter = |tile: &super::cell::Tile| {
                // Other walls and the box's sides take from its volume, but not from its depth.
                let is_shared = piece.tiles.len() > 1 || piece.reaches_end.contains(&true);
                let depth = volume
                    / if is_shared {
                        tile.area.max(volume).min(1.0)
                    } else {
                        1.0
                    };
                squares[tile.part]
                    * ((tile.area - tile.side_area) * (depth - BALANCED) + tile.side_area * kink)
            };
            let lighter: f64 = piece.tiles.iter().map(lighter).sum();
            for (which, change) in [(1, [volume, volume * heavier]), (0, [0.0, -lighter])] {
                for (node, share) in owners.nodes(value, which).filter(|it| it.0 != ZERO) {
                    let (own, share) =
                        (&mut rim[slots[node] as usize], share / lattice.volume(node));
                    (own.volume, own.mass) =
                        (own.volume + share * change[0], own.mass + share * change[1]);
                }
            }
        }
        (self.rim, self.slots) = (rim, slots);
        self.couplings = self.couplings_with(fit, &|_, _| 1.0);
        self.borrow_mass(fit);
    }

    /// A small cell takes what it lacks from those inward of it, as far as they can spare it.
    fn borrow_mass(&mut self, fit: &Fit) {
        let (owners, lattice) = (&self.owners, &self.owners.pieces.lattice);
        let ceiling = SHORTER_STEP.powi(2) * fit.row_sum();
        let needs = Vec::from_iter(self.couplings.stiffness.iter().map(|it| it / ceiling));
        let surplus = Vec::from_iter(
            self.rim
                .iter()
                .zip(&needs)
                .map(|(it, need)| (it.mass - need) * lattice.volume(it.node)),
        );
        let (mut requests, mut asked) = (Vec::new(), vec![0.0; surplus.len()]);
        for (slot, own) in self.rim.iter().enumerate().filter(|it| surplus[it.0] < 0.0) {
            let inward = owners
                .owner(own.node)
                .map_or(Vec::new(), |id| owners.beside(&owners.inward(id)));
            for (node, share) in inward.into_iter().filter(|it| it.0 != ZERO) {
                let lender = self.slots[node] as usize;
                asked[lender] -= share * surplus[slot];
                requests.push((slot, lender, -share * surplus[slot]));
            }
        }
        for (slot, lender, amount) in requests.into_iter().filter(|it| it.2 > 0.0) {
            let given = amount * (surplus[lender] / asked[lender]).clamp(0.0, 1.0);
            for (own, change) in [(slot, given), (lender, -given)] {
                self.rim[own].mass += change / lattice.volume(self.rim[own].node);
            }
        }
        for (own, need) in self.rim.iter_mut().zip(needs) {
            own.mass = own.mass.max(need).max(f64::EPSILON);
        }
    }

    /// The most slabs between two nodes of a spring, or between one and an edge that it passes.
    pub fn reach_along_x(&self, fit: &Fit) -> usize {
        let slab = |node: usize| self.lattice().along(node, 0);
        let extents = self.springs().map(|(spring, nodes)| {
            let (span, first) = (spring.span, slab(spring.span.node as usize));
            let edges = span.edges(&fit.axes[0], first).filter(|_| span.axis == 0);
            let slabs = nodes.map(|it| slab(it.0)).chain(edges);
            let [low, high] = slabs.fold([first; 2], |[low, high], it| [low.min(it), high.max(it)]);
            high - low
        });
        extents.max().unwrap_or(0)
    }

    /// The sum of the resistances that a span passes.
    pub fn passed(&self, fit: &Fit, span: Span, resistance: &Resistance) -> f64 {
        let (axis, index) = (
            usize::from(span.axis),
            self.lattice().index(span.node as usize),
        );
        span.edges(&fit.axes[axis], index[axis])
            .map(|edge| resistance(axis, moved(index, axis, edge)))
            .sum()
    }

    /// The plain stencil's row of −∇·a∇, on the unknowns.
    fn plain_row(&self, fit: &Fit, node: usize, resistance: &Resistance) -> Blend {
        let (lattice, mut row) = (self.lattice(), vec![(node, 0.0)]);
        let index = lattice.index(node);
        for (axis, side) in lattice.ways() {
            let (line, mut passed) = (&fit.axes[axis], 0.0);
            for ((d, w), edge) in fit
                .taps
                .each()
                .zip(Span::new(node, (axis, side), fit.taps.radius()).edges(line, index[axis]))
            {
                passed += resistance(axis, moved(index, axis, edge));
                let coupling = w * d as f64 / passed / line.spacing.powi(2);
                let (there, sign) = line.fold(index[axis] as isize + [-1, 1][side] * d as isize);
                let other = lattice.node(moved(index, axis, there));
                row[0].1 += coupling;
                if line.is_unknown(there) && self.is_live(other) {
                    row.push((other, -sign * coupling));
                }
            }
        }
        row
    }

    pub fn couplings_with(&self, fit: &Fit, resistance: &Resistance) -> Couplings {
        let (mut changes, mut terms) = (vec![Blend::new(); self.rim.len()], Vec::new());
        for (spring, nodes) in self.springs() {
            let weight = spring.weight * f64::from(spring.span.len)
                / self.passed(fit, spring.span, resistance);
            terms.clear();
            terms.extend(nodes);
            for &(node, share) in &terms {
                let row = &mut changes[self.slots[node] as usize];
                for &(other, its_share) in &terms {
                    match row.iter_mut().find(|it| it.0 == other) {
                        Some(known) => known.1 += weight * share * its_share,
                        None => row.push((other, weight * share * its_share)),
                    }
                }
            }
        }
        // Gershgorin's bound is far tighter when small cells count for more.
        let emphasis = |node: usize| 1.0 + 2.0 * (1.0 - self.shares(node)[0].min(1.0)).powi(2);
        let of_node = |(own, change): (&RimNode, Blend)| {
            let (plain, whole) = (
                self.plain_row(fit, own.node, resistance),
                self.lattice().volume(own.node),
            );
            let sum = |factor: f64| {
                let plain = plain.iter().map(|it| (it.0, factor * it.1));
                merged(
                    change
                        .iter()
                        .map(|it| (it.0, it.1 / whole))
                        .chain(plain)
                        .collect(),
                )
            };
            let stiffness: f64 = sum(1.0).iter().map(|it| it.1.abs() * emphasis(it.0)).sum();
            let row = sum(1.0 - own.volume)
                .into_iter()
                .filter(|it| it.1.abs() > 1e-14 * plain[0].1);
            (
                Vec::from_iter(row.map(|it| (it.0, -it.1))),
                stiffness / emphasis(own.node),
            )
        };
        let (rows, stiffness) = self.rim.par_iter().zip(changes).map(of_node).unzip();
        Couplings { rows, stiffness }
    }
}
