//! The twin of fitted.wgsl: a step of a wide stencil.
//!
//! A strip of a few rows takes its plain axes in one loop. An axis with a wall, a layer or a varying
//! density first gets a pass of its own, into sums that stay in the first-level cache. Where the
//! density is level, it is only a factor on the plain axes.

mod finish;
mod medium;
mod pass;
mod strip;

use std::ops::Range;

use super::lanes::Simd;
use super::step::Update;
use super::tile::Region;
use crate::device::Layer;
use crate::device::real::Real;
use crate::grid::fitted::Mirrored;
use crate::operator::{Fitted, Panel, States};
use medium::Survey;
use strip::{Scratch, Strip};

/// The entries of a strip, unless one row has more.
const STRIP_ENTRIES: usize = 2304;

/// What a fitted interior's steps look up.
pub(super) struct Tables<T> {
    taps: Vec<T>,

    states: States,
    /// By way of applying the layer and by axis, as [`pass::Stretching`] takes them.
    stretching: [[[Vec<T>; 2]; 3]; 3],
    /// 1 at a row's unknowns, else 0.
    mask: Vec<T>,
    survey: Survey<T>,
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
        let table = |layer: Layer<()>, axis: usize| match &interior.axes[axis] {
            Some(line) => stretching(
                line,
                &layer,
                if axis == 2 { panel.pitch } else { line.nodes() },
            ),
            None => Default::default(),
        };

        let along = interior.axes[2].as_ref().expect("every panel has rows");
        Self {
            taps: summing_exactly(&interior.taps.0),
            states: interior.states(panel),
            stretching: Layer::KINDS.map(|layer| [0, 1, 2].map(|axis| table(layer, axis))),
            mask: (0..panel.pitch)
                .map(|x| T::of(along.is_unknown(x).into()))
                .collect(),
            survey: Survey::new(panel, interior),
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

/// Rounded so that they add up exactly. Otherwise L would not vanish on constants.
fn summing_exactly<T: Simd>(taps: &[f64]) -> Vec<T> {
    let epsilon = if T::IS_SINGLE {
        f32::EPSILON.into()
    } else {
        f64::EPSILON
    };
    let largest = 2.0 * taps.iter().map(|w| w.max(0.0)).sum::<f64>();
    let quantum = epsilon * largest.log2().floor().exp2();
    taps.iter()
        .map(|w| T::of((w / quantum).round() * quantum))
        .collect()
}

/// Each factor at `count` nodes. That on the first difference allows for its being doubled.
fn stretching<T: Real>(line: &Mirrored, layer: &Layer<()>, count: usize) -> [Vec<T>; 2] {
    let at = |node: usize| layer.factors(line.stretch.get(node).copied().unwrap_or_default());
    [0, 1].map(|part| {
        (0..count)
            .map(|node| T::of(at(node)[part] / (1 + part) as f64))
            .collect()
    })
}
