//! Finer Cartesian patches where a collar is too thin to reach the background.

use rstar::{AABB, Envelope};

use super::Budget;
use super::donors::Donors;
use super::draft::{Draft, Layer, Points};
use super::plane::{Xy, dot, pair};
use crate::error::Result;
use crate::grid::{Side, lagrange};

/// A refined patch reaches this many of its own cells beyond the nodes that need it.
const MARGIN: f64 = 12.0;
/// The most halvings of the background's spacing.
const MAX_LEVEL: u32 = 10;

/// A point that needs the spacing of a Cartesian patch to be halved `level` times.
pub(super) struct Need {
    parent: usize,
    /// As fractional indices of the parent.
    place: [f64; 2],
    level: u32,
}

/// What the collars' outer nodes need. Unless `all`, those with centred donors need nothing.
pub(super) fn needs(donors: &Donors, collars: &[usize], all: bool) -> Vec<Need> {
    let radius = donors.order / 2;
    // In cells: a diagonal donor block, and the rows of its nodes, between the node and the wall.
    let clearance = 2.3 * radius as f64 + 0.7;
    let mut needs = Vec::new();
    for &patch in collars {
        let collar = &donors.drafts[patch];
        let line = collar.shape[1] - radius;
        for i in 0..collar.shape[0] {
            let point = collar.position([i, line]);
            let height = dot(point - collar.position([i, 0]), collar.inward([i, 0], 1, 0));
            let Some((parent, place, cell)) = parent_at(donors.drafts, point) else {
                continue;
            };
            let level = ((clearance * cell / height).log2().ceil() as u32).min(MAX_LEVEL);
            let lacking = |j: usize| {
                let node = collar.node([i, j]);
                donors.inside[patch][node] && donors.blocks(patch, node, 0, false).is_empty()
            };
            if level > 0 && (all || (line..collar.shape[1]).any(lacking)) {
                needs.push(Need {
                    parent,
                    place,
                    level,
                });
            }
        }
    }
    needs
}

/// The highest Cartesian patch at a point, the point's place in it, and the cell size there.
fn parent_at(drafts: &[Draft], point: Xy) -> Option<(usize, [f64; 2], f64)> {
    drafts.iter().enumerate().rev().find_map(|(number, draft)| {
        let Points::Tensor(axes) = &draft.points else {
            return None;
        };
        let [along, across] = [0, 1].map(|axis| {
            let (lines, x) = (&axes[axis], pair(point)[axis]);
            let cell = lines.partition_point(|&line| line <= x).checked_sub(1)?;
            let size = lines.get(cell + 1)? - lines[cell];
            Some((cell as f64 + (x - lines[cell]) / size, size))
        });
        let (along, across) = (along?, across?);
        Some((number, [along.0, across.0], along.1.max(across.1)))
    })
}

/// The drafts, each followed by its refined patches from the coarsest to the finest.
pub(super) fn refined(drafts: &[Draft], needs: &[Need], budget: &Budget) -> Result<Vec<Draft>> {
    let mut all = Vec::new();
    for (number, parent) in drafts.iter().enumerate() {
        all.push(parent.clone());
        let first = all.len();
        for level in 1..=MAX_LEVEL {
            let here = needs
                .iter()
                .filter(|need| need.parent == number && need.level >= level);
            let factor = 1 << level;
            for block in clusters(here.map(|need| need.place.map(|x| x * factor as f64))) {
                let name = format!("{}-fine-{}", parent.name, all.len() - first);
                all.extend(subdivide(parent, &name, factor, block));
            }
        }
    }
    budget.allow(all.iter().map(|draft| draft.len() as f64).sum())?;
    Ok(all)
}

/// Boxes, well apart, that hold every place with its margin.
fn clusters(places: impl Iterator<Item = [f64; 2]>) -> Vec<AABB<[f64; 2]>> {
    let widened = |block: AABB<[f64; 2]>, by: f64| {
        AABB::from_corners(block.lower().map(|x| x - by), block.upper().map(|x| x + by))
    };
    let mut blocks: Vec<AABB<[f64; 2]>> = Vec::new();
    for place in places {
        let mut block = widened(AABB::from_point(place), MARGIN);
        while let Some(near) = blocks
            .iter()
            .position(|other| other.intersects(&widened(block, MARGIN)))
        {
            block.merge(&blocks.swap_remove(near));
        }
        blocks.push(block);
    }
    blocks
}

/// The part of a Cartesian patch in `block`, which counts cells `factor` times finer.
fn subdivide(parent: &Draft, name: &str, factor: usize, block: AABB<[f64; 2]>) -> Option<Draft> {
    let Points::Tensor(axes) = &parent.points else {
        return None;
    };
    let mut sides = [[Side::Overlap; 2]; 2];
    let lines = [0, 1].map(|axis| {
        let end = parent.cells(axis) * factor;
        let (mut first, mut last) = (
            block.lower()[axis] as usize,
            block.upper()[axis] as usize + 1,
        );
        // Stopping just short of a side would leave the coarser patch no room for its closure.
        if first < MARGIN as usize {
            (first, sides[axis][0]) = (0, parent.sides[axis][0]);
        }
        if last + MARGIN as usize > end {
            (last, sides[axis][1]) = (end, parent.sides[axis][1]);
        }
        first..=last
    });
    let between = |values: &[f64], axis: usize| -> Vec<f64> {
        let at = |line: usize| cubic(values, line as f64 / factor as f64);
        lines[axis]
            .clone()
            .filter(|_| !values.is_empty())
            .map(at)
            .collect()
    };
    let layer = parent.layer.as_ref().map(|layer| Layer {
        core: [0, 1].map(|axis| {
            let (core, first, last) = (&layer.core[axis], *lines[axis].start(), *lines[axis].end());
            (core.start * factor).saturating_sub(first)
                ..((core.end - 1) * factor).min(last) + 1 - first
        }),
        absorption: [0, 1].map(|axis| {
            between(&layer.absorption[axis], axis)
                .iter()
                .map(|value| value.max(0.0))
                .collect()
        }),
    });
    let axes = [0, 1].map(|axis| between(&axes[axis], axis));
    Some(Draft {
        layer,
        ..Draft::tensor(name, axes, sides)
    })
}

fn cubic(values: &[f64], place: f64) -> f64 {
    let first = ((place - 1.0) as usize).min(values.len() - 4);
    let (weights, _) = lagrange(4, place - first as f64);
    let offsets = (0..4).map(|k| weights[k] * (values[first + k] - values[first]));
    values[first] + offsets.sum::<f64>()
}
