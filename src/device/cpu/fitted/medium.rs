//! Where a fitted interior is simple enough for a cheaper step, or needs none.

use std::ops::Range;

use rayon::prelude::*;

use crate::device::real::{Real, any_differ};
use crate::operator::{Fitted, Panel};

/// The entries of a row that are judged together: the widest register.
pub(super) const BLOCK: usize = 16;

/// The resistances that a block's stencils meet.
#[derive(Clone, Copy, Default)]
pub(super) struct Density<T> {
    /// 1 over the resistance if there is only one, and else 0.
    pub conductance: T,
    /// By axis, whether it changes within their reach.
    pub is_uneven: [bool; 3],
}

pub(super) struct Survey<T> {
    /// By row and block. Empty without resistances.
    pub densities: Vec<Density<T>>,
    /// By row, whole blocks around its unknowns. Empty if all rows are full.
    pub live: Vec<Range<u32>>,
}

impl<T: Real> Survey<T> {
    pub fn new(panel: &Panel, interior: &Fitted<T>) -> Self {
        let radius = interior.taps.radius();
        Self {
            densities: (interior.resistances.as_ref())
                .map_or(Vec::new(), |it| densities(panel, it, radius)),
            live: (interior.weight.as_ref()).map_or(Vec::new(), |it| live(panel, it)),
        }
    }
}

fn row_of<'a, T>(panel: &Panel, array: &'a [T], row: usize) -> &'a [T] {
    &array[panel.guard(0) + row * panel.pitch..][..panel.shape[2]]
}

fn live<T: Real>(panel: &Panel, weight: &[T]) -> Vec<Range<u32>> {
    let of_row = |row: usize| {
        let (values, is_live) = (row_of(panel, weight, row), |it: &T| (*it).into() != 0.0);
        let ends = values
            .iter()
            .position(is_live)
            .zip(values.iter().rposition(is_live));
        ends.map_or(0..0, |(first, last)| {
            (first / BLOCK * BLOCK) as u32
                ..(last + 1).next_multiple_of(BLOCK).min(panel.pitch) as u32
        })
    };
    (0..panel.shape[0] * panel.shape[1]).map(of_row).collect()
}

fn densities<T: Real>(panel: &Panel, resistances: &[Vec<T>; 3], radius: usize) -> Vec<Density<T>> {
    let (blocks, [slabs, rows, nodes]) = (panel.pitch.div_ceil(BLOCK), panel.shape);
    let place = |row: usize| [(row / rows, rows), (row % rows, 1)];
    // First each block by itself, where uneven across rows means unlike the next.
    let mut alone = vec![Density::default(); slabs * rows * blocks];
    let survey_row = |(row, densities): (usize, &mut [Density<T>])| {
        let values = |axis: usize, row: usize| row_of(panel, &resistances[axis], row);
        let differ = |a: &[T], b: &[T]| any_differ(a.iter().copied().zip(b.iter().copied()));
        for (first, density) in (0..nodes).step_by(BLOCK).zip(densities) {
            let own = first..nodes.min(first + BLOCK);
            let reach = &values(2, row)[first.saturating_sub(radius)..nodes.min(own.end + radius)];
            density.is_uneven[2] = differ(reach, &reach[1..]);
            let mut is_level = !density.is_uneven[2];
            for (axis, (index, step)) in place(row).into_iter().enumerate() {
                if !resistances[axis].is_empty() {
                    let here = &values(axis, row)[own.clone()];
                    is_level &= !differ(here, reach);
                    density.is_uneven[axis] = index + 1 < panel.shape[axis]
                        && differ(here, &values(axis, row + step)[own.clone()]);
                }
            }
            if is_level {
                density.conductance = T::of(1.0) / reach[0];
            }
        }
    };
    (alone.par_chunks_mut(blocks).enumerate()).for_each(survey_row);
    let mut all = alone.clone();
    let widen_row = |(row, densities): (usize, &mut [Density<T>])| {
        for (axis, (index, step)) in place(row).into_iter().enumerate() {
            for other in index.saturating_sub(radius)..panel.shape[axis].min(index + radius) {
                let others = &alone[(row - index * step + other * step) * blocks..];
                for (density, other) in densities.iter_mut().zip(others) {
                    if other.is_uneven[axis] {
                        (density.is_uneven[axis], density.conductance) = (true, T::default());
                    }
                }
            }
        }
    };
    (all.par_chunks_mut(blocks).enumerate()).for_each(widen_row);
    all
}
