//! A fitted box divided along x among a team's ranks.
//!
//! Every rank has the whole [`Grid`], which is a few lists. Its operator and vectors cover only its
//! own slabs and a halo of its neighbours'.

use std::ops::Range;

use super::Grid;
use super::fitted::Mirrored;
use crate::error::{Result, refuse};
use crate::problem::{Condition, Problem};
use crate::team::Team;

/// The most steps between two exchanges.
const DEEPEST: usize = 8;
/// What a slab in a deeper halo costs, over a step of it: its steps, and sending both its levels and
/// its layer's states.
const HALO_COST: f64 = 3.0;

#[derive(Clone, Debug)]
pub(crate) struct Split {
    pub team: Team,
    slabs: usize,
    /// How many slabs away a step reads.
    pub reach: usize,
    /// The steps that one exchange can serve.
    pub depth: usize,
}

/// The slabs that pass between this rank and another.
pub(crate) struct Trade {
    pub rank: usize,
    pub sent: Range<usize>,
    pub received: Range<usize>,
}

pub(crate) fn overlap(a: &Range<usize>, b: &Range<usize>) -> Range<usize> {
    let start = a.start.max(b.start);
    start..a.end.min(b.end).max(start)
}

/// With `margin` more on each side, as far as `end`.
pub(crate) fn widened(range: &Range<usize>, margin: usize, end: usize) -> Range<usize> {
    range.start.saturating_sub(margin)..end.min(range.end + margin)
}

impl Split {
    /// None for a process alone.
    pub(super) fn of(problem: &Problem, grid: &Grid) -> Result<Option<Self>> {
        let (Some(sharing), Some(fit)) = (&problem.sharing, &grid.fit) else {
            return Ok(None);
        };
        let ([slabs, rows, columns], ranks) = (grid.patches[0].shape, sharing.team.count());
        if slabs < ranks {
            refuse!("solver.split: the grid has {slabs} nodes along x, too few for {ranks} ranks");
        }
        let of_walls = grid.cut().map_or(0, |cut| cut.reach_along_x(fit));
        let reach = fit.taps.radius().max(of_walls);
        // k steps wait once, and each pays for about k times the reach in further slabs.
        let best = (sharing.latency / (HALO_COST * (reach * rows * columns) as f64)).sqrt();
        let chosen = (best.round() as usize).min(slabs / ranks / (2 * reach));
        let staged = std::env::var("WH_GPU_HALO_STEPS")
            .ok()
            .filter(|_| cfg!(feature = "faults"));
        let depth = staged.and_then(|it| it.parse().ok()).unwrap_or(chosen);
        Ok(Some(Self {
            team: sharing.team.clone(),
            slabs,
            reach,
            depth: depth.clamp(1, DEEPEST),
        }))
    }

    pub fn own(&self) -> Range<usize> {
        self.team.share_of(self.team.rank(), self.slabs)
    }

    /// Its own slabs and so many more on each side.
    pub fn within(&self, margin: usize) -> Range<usize> {
        widened(&self.own(), margin, self.slabs)
    }

    /// The outermost slab of a halo is held at zero, as at the end of a layer.
    pub fn held(&self) -> Range<usize> {
        self.within(self.depth * self.reach + 1)
    }

    /// What fills every rank's halos to this width. Thin slabs take from several ranks a side.
    pub fn trades(&self, width: usize) -> Vec<Trade> {
        let with = |rank: usize| {
            let other = self.team.share_of(rank, self.slabs);
            Trade {
                rank,
                sent: overlap(&self.own(), &widened(&other, width, self.slabs)),
                received: overlap(&other, &self.within(width)),
            }
        };
        let others = (0..self.team.count()).filter(|&rank| rank != self.team.rank());
        others.map(with).filter(|it| !it.sent.is_empty()).collect()
    }
}

impl Grid {
    pub fn team(&self) -> Team {
        (self.split.as_ref()).map_or_else(Team::default, |split| split.team.clone())
    }

    /// This rank's part of a block of nodes.
    pub fn own(&self, mut block: [Range<usize>; 3]) -> [Range<usize>; 3] {
        if let Some(split) = &self.split {
            block[0] = overlap(&block[0], &split.own());
        }
        block
    }

    /// The same with its halos.
    pub fn held(&self, mut block: [Range<usize>; 3]) -> [Range<usize>; 3] {
        if let Some(split) = &self.split {
            block[0] = overlap(&block[0], &split.held());
        }
        block
    }

    /// An axis of a fitted box, as far as this rank holds it.
    pub fn held_line(&self, axis: usize) -> Mirrored {
        let line = &self.fit.as_ref().expect("it is fitted").axes[axis];
        let nodes = self.held(self.patches[0].all())[axis].clone();
        let is_whole = [nodes.start == 0, nodes.end == line.nodes()];
        Mirrored {
            spacing: line.spacing,
            ends: [0, 1].map(|end| match is_whole[end] {
                true => line.ends[end],
                false => Condition::Absorbing,
            }),
            stretch: line.stretch[nodes].to_vec(),
        }
    }
}
