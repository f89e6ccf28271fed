//! The twin of fitted.wgsl: a step of a wide stencil.
//!
//! A strip of a few rows takes its plain axes in one loop. An axis with a wall, a layer or a varying
//! density first gets a pass of its own, into sums that stay in the first-level cache.

mod finish;
mod pass;
mod strip;

use std::ops::Range;

use super::lanes::Simd;
use super::step::Update;
use super::tile::Region;
use crate::device::Layer;
use crate::device::real::Real;
use crate::grid::fitted::Mirrored;
use crate::operator::{Fitted, Panel, ROW_ALIGN, States};
use strip::{Scratch, Strip};

/// The entries of a strip, unless one row has more.
const STRIP_ENTRIES: usize = 1536;

/// What a fitted interior's steps look up.
pub(super) struct Tables<T> {
    taps: Vec<T>,
    states: States,
    /// By way of applying the layer and by axis, as [`pass::Stretching`] takes them.
    stretching: [[Vec<T>; 3]; 3],
    /// 1 at a row's unknowns, else 0.
    mask: Vec<T>,
    /// By row of the panel and axis, whether the resistance changes within the stencil's reach.
    is_uneven: Vec<[bool; 3]>,
}

impl<T: Simd> Tables<T> {
    pub fn new(panel: &Panel, interior: &Fitted<T>) -> Self {
        let slots = panel.size() + 2 * panel.guard(0);
        assert!(
            interior.arrays().all(|array| array.len() == slots),
            "an interior's array does not fit its panel"
        );
        assert!(
            interior
                .each_axis()
                .all(|(axis, line)| line.nodes() == panel.shape[axis])
        );
        // The taps must add up exactly, or L would not vanish on constants.
        let quantum = if size_of::<T>() == 4 {
            4.0 * f64::from(f32::EPSILON) / 2.0
        } else {
            2.0 * f64::EPSILON
        };
        let table = |layer: Layer<()>, axis: usize| match &interior.axes[axis] {
            Some(line) => stretching(line, &layer, (axis == 2).then_some(panel.pitch)),
            None => Vec::new(),
        };
        let along = interior.axes[2].as_ref().expect("every panel has rows");
        Self {
            taps: interior
                .taps
                .0
                .iter()
                .map(|w| T::of((w / quantum).round() * quantum))
                .collect(),
            states: interior.states(panel),
            stretching: Layer::KINDS.map(|layer| [0, 1, 2].map(|axis| table(layer, axis))),
            mask: (0..panel.pitch)
                .map(|x| T::of(along.is_unknown(x).into()))
                .collect(),
            is_uneven: uneven_rows(panel, interior),
        }
    }

    /// Steps a region of each of the update's columns.
    pub fn step(&self, panel: &Panel, interior: &Fitted<T>, update: Update<T>, region: &Region) {
        assert!(
            panel.guard(0) <= panel.offset
                && panel.offset + panel.size() + panel.guard(0) <= update.len(),
            "a panel and its guards do not fit the vectors"
        );
        let within = |axis: usize, range: &Range<usize>| {
            let unknowns = interior.axes[axis]
                .as_ref()
                .map_or(0..1, Mirrored::unknowns);
            range.start.max(unknowns.start)..range.end.min(unknowns.end)
        };
        let (slabs, rows) = (within(0, &region.slabs), within(1, &region.rows));
        let most_rows = (STRIP_ENTRIES / panel.pitch).max(1);
        Scratch::with(most_rows, panel.pitch, |scratch| {
            for column in 0..update.count() {
                let update = update.columns(column..column + 1);
                let mut step = |first, count| {
                    Strip {
                        tables: self,
                        panel,
                        interior,
                        update,
                        first,
                        count,
                    }
                    .step(scratch)
                };
                if interior.axes[1].is_none() {
                    self.strips(interior, 0, slabs.clone(), most_rows, |run| {
                        step([run.start, 0], run.len())
                    });
                    continue;
                }
                for slab in slabs.clone() {
                    self.strips(interior, 1, rows.clone(), most_rows, |run| {
                        step([slab, run.start], run.len())
                    });
                }
            }
        });
    }

    /// Splits indices along an axis into runs whose neighbours and states lie alike.
    fn strips(
        &self,
        interior: &Fitted<T>,
        axis: usize,
        indices: Range<usize>,
        most: usize,
        mut visit: impl FnMut(Range<usize>),
    ) {
        let (radius, nodes) = (
            self.taps.len(),
            interior.axes[axis].as_ref().map_or(0, Mirrored::nodes),
        );
        let [low, high] = &self.states.zones[axis];
        let mut start = indices.start;
        while start < indices.end {
            let limits = [
                low.end,
                high.start,
                nodes.saturating_sub(radius),
                start + most,
                indices.end,
            ];
            let end = match start < radius || start + radius >= nodes {
                true => start + 1,
                false => limits
                    .into_iter()
                    .filter(|&limit| limit > start)
                    .fold(usize::MAX, usize::min),
            };
            visit(start..end);
            start = end;
        }
    }
}

/// Along a row of `pitch` entries, or else with each node's factors repeated.
fn stretching<T: Real>(line: &Mirrored, layer: &Layer<()>, pitch: Option<usize>) -> Vec<T> {
    let groups = pitch.map_or(line.nodes(), |pitch| pitch / ROW_ALIGN);
    let entry = |index: usize| {
        let (group, part) = (index / (2 * ROW_ALIGN), index / ROW_ALIGN % 2);
        let node = pitch.map_or(group, |_| group * ROW_ALIGN + index % ROW_ALIGN);
        let factors = layer.factors(line.stretch.get(node).copied().unwrap_or_default());
        T::of(factors[part] / (1 + part) as f64)
    };
    (0..groups * 2 * ROW_ALIGN).map(entry).collect()
}

fn uneven_rows<T: Real>(panel: &Panel, interior: &Fitted<T>) -> Vec<[bool; 3]> {
    use rayon::prelude::*;
    /// Filtering leaves a constant so nearly constant.
    const ROUNDING: f64 = 1e-14;
    let Some(resistances) = &interior.resistances else {
        return Vec::new();
    };
    let ([_, rows, len], radius) = (panel.shape, interior.taps.radius());
    let differ = |a: T, b: T| (a.into() - b.into()).abs() > ROUNDING * a.into();
    let values =
        |axis: usize, row: usize| &resistances[axis][panel.guard(0) + row * panel.pitch..][..len];
    // Whether a row's edges along the axis differ from the next ones.
    let changes = |row: usize| {
        [0, 1, 2].map(
            |axis| match [(rows, row / rows), (1, row % rows), (0, 0)][axis] {
                _ if axis == 2 => values(2, row)
                    .windows(2)
                    .any(|pair| differ(pair[0], pair[1])),
                (_, index) if index + 1 == panel.shape[axis] => false,
                (step, _) => values(axis, row)
                    .iter()
                    .zip(values(axis, row + step))
                    .any(|(&a, &b)| differ(a, b)),
            },
        )
    };
    let changes: Vec<[bool; 3]> = (0..panel.shape[0] * rows)
        .into_par_iter()
        .map(changes)
        .collect();
    let within_reach = |row: usize| {
        let along = |axis: usize, step: usize, index: usize| {
            let near = index.saturating_sub(radius)..panel.shape[axis].min(index + radius);
            near.into_iter()
                .any(|other| changes[row - index * step + other * step][axis])
        };
        [
            along(0, rows, row / rows),
            along(1, 1, row % rows),
            changes[row][2],
        ]
    };
    (0..changes.len()).map(within_reach).collect()
}
