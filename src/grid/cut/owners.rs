//! How pieces get their values from the nodes.
//!
//! A cell's largest piece owns its node. The others are guests, which take their values from
//! their own side of the wall, so that a thin sheet does not leak. Behind a soft wall the value is zero.

use std::collections::BTreeMap;

use super::pieces::Pieces;

/// Stands for a node where the value is zero.
pub(super) const ZERO: usize = u32::MAX as usize;
/// A guest's value is carried on past its hosts by this much of its volume.
const EXTRAPOLATION: f64 = 0.7;
const MOST_HOSTS: usize = 12;
/// Apertures that differ by less are equal.
const LEVEL: f64 = 1e-9;

/// A sum of ids or nodes, each with its weight.
pub(super) type Blend = Vec<(usize, f64)>;

/// How a piece faces away from its wall along one axis.
pub(super) struct Opening {
    pub way: (usize, usize),
    /// The difference between its apertures on the two sides.
    pub net: f64,
    pub neighbours: Blend,
}

#[derive(Debug)]
pub(super) struct Owners {
    pub pieces: Pieces,
    /// By cut cell, the id that owns its node.
    owners: Vec<Option<usize>>,
    /// By guest: the nodes that it lies beside, and those that give its value.
    guests: BTreeMap<usize, [Blend; 2]>,
}

pub(super) fn merged(mut terms: Blend) -> Blend {
    crate::terms::merge(&mut terms);
    terms
}

fn normalised(terms: Blend) -> Blend {
    let total: f64 = terms.iter().map(|term| term.1).sum();
    terms
        .into_iter()
        .filter(|_| total > 0.0)
        .map(|(id, weight)| (id, weight / total))
        .collect()
}

impl Owners {
    pub fn new(pieces: Pieces) -> Self {
        let owner = |node: usize| {
            let own = pieces
                .ids_in(node)
                .filter_map(|id| Some((id, pieces.piece(id)?)));
            let rank = |piece: &super::cell::Piece| piece.volume + f64::from(piece.is_soft);
            let free = own.filter(|(_, piece)| piece.holds_node || !piece.is_soft);
            free.max_by(|a, b| rank(a.1).total_cmp(&rank(b.1)))
                .map(|it| it.0)
        };
        let owners = pieces.cut.iter().map(|cell| owner(cell.node)).collect();
        let mut all = Self {
            pieces,
            owners,
            guests: BTreeMap::new(),
        };
        all.house_guests();
        all
    }

    /// The id that has a node's value, if any does.
    pub fn owner(&self, node: usize) -> Option<usize> {
        match self.pieces.states[node] {
            super::pieces::State::Cut(cell) => self.owners[cell as usize],
            _ => self.pieces.ids_in(node).next(),
        }
    }

    /// A node, a guest's own id, or [`ZERO`].
    pub fn value(&self, id: usize) -> usize {
        let node = self.pieces.node_of(id);
        match self.pieces.piece(id) {
            _ if self.pieces.lattice.is_zero(node) => ZERO,
            Some(piece) if piece.is_soft && !piece.holds_node => ZERO,
            Some(_) if self.owner(node) != Some(id) => id,
            _ => node,
        }
    }

    /// The nodes that a value lies beside (0), or that give it (1).
    pub fn nodes(&self, value: usize, which: usize) -> impl Iterator<Item = (usize, f64)> {
        let is_node = value < self.pieces.states.len() || value == ZERO;
        let hosts = (!is_node).then(|| self.guests.get(&value)).flatten();
        hosts
            .into_iter()
            .flat_map(move |it| it[which].iter().copied())
            .chain(is_node.then_some((value, 1.0)))
    }

    /// The distance from an id's node to a soft wall one way.
    pub fn gap(&self, id: usize, (axis, side): (usize, usize)) -> Option<f64> {
        let piece = self.pieces.piece(id).filter(|piece| piece.holds_node)?;
        Some(self.pieces.cut_cell(piece.node)?.gaps[axis][side]?.0)
    }

    /// Whether only soft walls cut it. They leave its cell whole.
    pub fn is_smooth(&self, id: usize) -> bool {
        self.pieces.piece(id).is_none_or(|piece| !piece.is_hard)
    }

    pub fn volume(&self, id: usize) -> f64 {
        match self.is_smooth(id) {
            true => self.pieces.lattice.volume(self.pieces.node_of(id)),
            false => self.pieces.volume_of(id),
        }
    }

    /// As [`Pieces::neighbours`], with what soft walls make of the faces.
    pub fn neighbours(
        &self,
        id: usize,
        way @ (axis, side): (usize, usize),
        mut visit: impl FnMut(usize, f64),
    ) {
        let holds_node = |id: usize| self.pieces.piece(id).is_none_or(|piece| piece.holds_node);
        self.pieces.neighbours(id, way, |other, aperture| {
            if self.gap(id, way).is_some() || self.gap(other, (axis, 1 - side)).is_some() {
            } else if !(self.is_smooth(id) && self.is_smooth(other)) {
                visit(other, aperture);
            } else if holds_node(id) && holds_node(other) {
                visit(
                    other,
                    self.pieces.lattice.aperture(self.pieces.node_of(id), axis),
                );
            }
        });
    }

    fn shares(&self, id: usize, way: (usize, usize)) -> Blend {
        let mut shares = Vec::new();
        self.neighbours(id, way, |other, aperture| shares.push((other, aperture)));
        shares
    }

    /// Of all its faces one way.
    pub fn aperture(&self, id: usize, way: (usize, usize)) -> f64 {
        let mut sum = 0.0;
        self.pieces
            .neighbours(id, way, |_, aperture| sum += aperture);
        sum
    }

    /// Empty unless a hard wall cuts it.
    pub fn openings(&self, id: usize) -> Vec<Opening> {
        let Some(piece) = self.pieces.piece(id).filter(|piece| piece.is_hard) else {
            return Vec::new();
        };
        let opening = |axis: usize| {
            let net = self.aperture(id, (axis, 1)) - self.aperture(id, (axis, 0));
            let way = (axis, usize::from(net > 0.0));
            (net.abs() > LEVEL && !piece.reaches_end[axis]).then(|| Opening {
                way,
                net: net.abs(),
                neighbours: normalised(self.shares(id, way)),
            })
        };
        (0..self.pieces.lattice.dim).filter_map(opening).collect()
    }

    /// The ids that lie away from its wall.
    pub fn inward(&self, id: usize) -> Blend {
        let openings = self.openings(id);
        let shares = openings.iter().flat_map(|it| {
            it.neighbours
                .iter()
                .map(|&(id, share)| (id, it.net * share))
        });
        normalised(shares.collect())
    }

    /// The nodes that a sum of ids lies beside.
    pub fn beside(&self, ids: &[(usize, f64)]) -> Blend {
        let of_id = |&(id, share): &(usize, f64)| {
            self.nodes(self.value(id), 0)
                .map(move |it| (it.0, share * it.1))
        };
        merged(ids.iter().flat_map(of_id).collect())
    }

    fn house_guests(&mut self) {
        let guests = Vec::from_iter(
            self.pieces
                .fluid()
                .map(|it| it.0)
                .filter(|&id| self.value(id) == id),
        );
        let inward = Vec::from_iter(guests.iter().map(|&id| self.inward(id)));
        for _ in 0..self.pieces.lattice.dim {
            let hosts = guests
                .iter()
                .zip(&inward)
                .map(|(&id, inward)| (id, [self.beside(inward), Vec::new()]));
            self.guests = hosts.collect();
        }
        self.guests
            .values_mut()
            .for_each(|it| it[0] = normalised(std::mem::take(&mut it[0])));
        // Where the wall's normal leads to no node, any neighbours must do.
        let mut homeless = Vec::from_iter(
            guests
                .iter()
                .copied()
                .filter(|id| self.guests[id][0].is_empty()),
        );
        loop {
            let hosts = |&id: &usize| {
                let mut hosts = self.beside(&Vec::from_iter(
                    self.pieces
                        .lattice
                        .ways()
                        .flat_map(|way| self.shares(id, way)),
                ));
                hosts.sort_by(|a, b| b.1.total_cmp(&a.1));
                hosts.truncate(MOST_HOSTS);
                Some((id, [normalised(hosts), Vec::new()])).filter(|it| !it.1[0].is_empty())
            };
            let housed = Vec::from_iter(homeless.iter().filter_map(hosts));
            if housed.is_empty() {
                break;
            }
            self.guests.extend(housed);
            homeless.retain(|id| self.guests[id][0].is_empty());
        }
        for id in guests {
            let value = self.extrapolated(id);
            self.guests.get_mut(&id).expect("it is a guest")[1] = value;
        }
    }

    fn extrapolated(&self, guest: usize) -> Blend {
        let (openings, mut terms) = (self.openings(guest), self.guests[&guest][0].clone());
        let fraction = self.volume(guest) / self.pieces.lattice.volume(self.pieces.node_of(guest));
        let factor = EXTRAPOLATION * fraction / openings.iter().map(|it| it.net).sum::<f64>();
        for opening in &openings {
            for &(first, share) in &opening.neighbours {
                let second = normalised(self.shares(first, opening.way));
                let own = [(first, f64::from(!second.is_empty()))].into_iter();
                let slope = Vec::from_iter(own.chain(second.iter().map(|it| (it.0, -it.1))));
                terms.extend(
                    self.beside(&slope)
                        .into_iter()
                        .map(|it| (it.0, factor * opening.net * share * it.1)),
                );
            }
        }
        merged(terms)
    }
}
