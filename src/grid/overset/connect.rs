//! Gives each node its role and each interpolated node its donors, with as little overlap as will do.
//!
//! A node is solved for if no patch of a higher priority can interpolate it, or if it is a donor.
//! The other nodes that their rows touch are interpolated. Overlap is worth trimming: the strip
//! that two patches share has modes of its own, which lie higher the narrower it is.

use std::collections::{BTreeMap, VecDeque};

use rayon::prelude::*;

use super::cells::weights;
use super::donors::{Block, Donors, visit_row};
use super::draft::{Draft, Index};
use crate::grid::{Grid, Link, Role, Weight};

pub(super) struct Connection<'a> {
    donors: &'a Donors<'a>,
    roles: Vec<Vec<Role>>,
    /// By interpolated patch and node; None for an orphan.
    blocks: BTreeMap<(usize, usize), Option<Block>>,
    /// Solved nodes whose rows are still to be served.
    waiting: VecDeque<(usize, usize)>,
}

impl<'a> Connection<'a> {
    pub fn new(donors: &'a Donors<'a>) -> Self {
        let roles = donors.solvable.iter().enumerate().map(|(patch, solvable)| {
            let role = |node: usize| match solvable[node]
                && donors.blocks(patch, node, 0, true).is_empty()
            {
                true => Role::Solved,
                false => Role::Unused,
            };
            (0..solvable.len()).into_par_iter().map(role).collect()
        });
        let mut connection = Self {
            donors,
            roles: roles.collect(),
            blocks: BTreeMap::new(),
            waiting: VecDeque::new(),
        };
        for (patch, draft) in donors.drafts.iter().enumerate().rev() {
            for node in 0..draft.len() {
                if connection.roles[patch][node] == Role::Solved {
                    connection.serve(patch, node);
                }
            }
        }
        while let Some((patch, node)) = connection.waiting.pop_front() {
            connection.serve(patch, node);
        }
        connection
    }

    /// Finds values for the nodes that a solved node's row touches.
    fn serve(&mut self, patch: usize, node: usize) {
        let draft = &self.donors.drafts[patch];
        if draft.is_zero(draft.index(node)) {
            return;
        }
        visit_row(draft, self.donors.order, node, |other| {
            if self.roles[patch][other] != Role::Unused {
                return;
            }
            if draft.is_zero(draft.index(other)) {
                self.roles[patch][other] = Role::Solved;
            } else {
                self.interpolate(patch, other);
            }
        });
    }

    /// Takes the most centred block, then the one that adds the fewest unknowns.
    fn interpolate(&mut self, patch: usize, node: usize) {
        let unsolved = |block: &Block| {
            let roles = &self.roles[block.patch];
            block
                .nodes
                .iter()
                .filter(|&&donor| roles[donor] != Role::Solved)
                .count()
        };
        let block = (0..=self.donors.order as isize / 2).find_map(|shift| {
            self.donors
                .blocks(patch, node, shift, false)
                .into_iter()
                .min_by_key(unsolved)
        });
        self.roles[patch][node] = Role::Interpolated;
        if let Some(block) = &block {
            for &donor in &block.nodes {
                if self.roles[block.patch][donor] != Role::Solved {
                    self.roles[block.patch][donor] = Role::Solved;
                    self.blocks.remove(&(block.patch, donor));
                    self.waiting.push_back((block.patch, donor));
                }
            }
        }
        self.blocks.insert((patch, node), block);
    }

    /// The patch and node of each one that needs donors and has none, by falling priority.
    pub fn orphans(&self) -> impl Iterator<Item = (usize, usize)> {
        let orphans = self
            .blocks
            .iter()
            .rev()
            .filter(|(_, block)| block.is_none());
        orphans.map(|(&orphan, _)| orphan)
    }

    /// Patches with no unknown are left out.
    pub fn grid(&self) -> Grid {
        let Donors { drafts, order, .. } = *self.donors;
        let used: Vec<usize> = (0..drafts.len())
            .filter(|&patch| self.roles[patch].contains(&Role::Solved))
            .collect();
        let weight = |patch: usize, index: Index, value: f64| Weight {
            patch: used.partition_point(|&other| other < patch),
            node: finished_node(&drafts[patch], order, index),
            value,
        };
        let (mut patches, mut links) = (Vec::new(), Vec::new());
        for (number, &patch) in used.iter().enumerate() {
            let draft = &drafts[patch];
            let mut roles = Vec::new();
            for (node, index) in draft.originals(order).enumerate() {
                let original = draft.node(index);
                let donors = match self.roles[patch][original] {
                    Role::Solved if node != finished_node(draft, order, index) => {
                        vec![weight(patch, index, 1.0)]
                    }
                    Role::Interpolated => {
                        let block = self.blocks[&(patch, original)]
                            .as_ref()
                            .expect("no orphans");
                        let donor = &drafts[block.patch];
                        let indices = block.nodes.iter().map(|&node| donor.index(node));
                        let positions: Vec<_> =
                            indices.clone().map(|at| donor.position(at)).collect();
                        let values =
                            weights(&positions, order + 1, block.place, draft.position(index));
                        let terms = indices.zip(values).filter(|&(_, value)| value != 0.0);
                        terms
                            .map(|(at, value)| weight(block.patch, at, value))
                            .collect()
                    }
                    role => {
                        roles.push(role);
                        continue;
                    }
                };
                roles.push(Role::Interpolated);
                links.push(Link {
                    patch: number,
                    node,
                    donors,
                });
            }
            patches.push(draft.patch(order, roles));
        }
        Grid::new(2, order, patches, links)
    }
}

/// A node's number once the patch has its image lines.
fn finished_node(draft: &Draft, order: usize, [i, j]: Index) -> usize {
    let [rows, columns] = draft.images(order);
    (i + rows) * (draft.shape[1] + 2 * columns) + j + columns
}
