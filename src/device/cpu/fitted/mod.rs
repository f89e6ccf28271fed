//! The twin of fitted.wgsl: a step of a wide stencil.
//!
//! Each register of nodes takes all its axes, its layer and its update at once. Tables say where a
//! slab's and a row's neighbours lie, so walls and layers cost a branch and no second pass.

mod differences;
mod layer;
mod lines;
mod medium;
mod row;
mod rows;

use std::ops::Range;

use rayon::prelude::*;

use super::lanes::{Simd, run_widest};
use super::step::Update;
use super::tile::Region;
use crate::device::Layer;
use crate::device::real::Real;
use crate::grid::fitted::Mirrored;
use crate::operator::{Fitted, Panel, States};
use lines::{Ends, Line};
use medium::{BLOCK, Survey};
use rows::{Rows, Shaped};

/// A step reads more streams than the processor foresees, so it asks for them this early.
const AHEAD_ROWS: usize = 2;

/// What a fitted interior's steps look up.
pub(super) struct Tables<T> {
    taps: Vec<T>,
    /// By slab, and by row.
    lines: [Vec<Line<T>>; 2],
    ends: Ends<T>,
    states: States,
    /// By slab and axis, where the states of its first row start.
    first_states: Vec<[usize; 3]>,
    /// By way of applying the layer and by axis, as [`layer::Stretch`] takes them.
    stretching: [[[Vec<T>; 2]; 3]; 3],
    /// 1 at a row's unknowns, else 0.
    mask: Vec<T>,
    survey: Survey<T>,
    /// Where the panel starts in the weight, the shift and each axis's resistances.
    starts: [usize; 5],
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
        let states = interior.states(panel);
        Self {
            taps: summing_exactly(&interior.taps.0),
            lines: [0, 1].map(|axis| Line::all(panel, interior, &states, axis)),
            ends: Ends::new(panel, interior),
            first_states: (0..panel.shape[0])
                .map(|slab| [0, 1, 2].map(|axis| states.row_start(axis, slab, 0)))
                .collect(),
            states,
            stretching: Layer::KINDS.map(|layer| [0, 1, 2].map(|axis| table(layer, axis))),
            mask: (0..panel.pitch)
                .map(|x| T::of(along.is_unknown(x).into()))
                .collect(),
            survey: Survey::new(panel, interior),
            starts: [panel.guard(0); 5],
        }
    }

    /// Slides the interior's arrays into their guards until rows start on cache lines. Only these
    /// tables know where they lie then.
    pub fn align(&mut self, panel: &Panel, interior: &mut Fitted<T>) {
        let resistances = interior.resistances.iter_mut().flatten().map(Some);
        let arrays = [interior.weight.as_mut(), interior.shift.as_mut()];
        let arrays = Vec::from_iter(arrays.into_iter().chain(resistances).zip(&mut self.starts));
        arrays.into_par_iter().for_each(|(array, start)| {
            if let Some(array) = array.filter(|it| !it.is_empty()) {
                let excess = array[*start..].as_ptr().addr() / size_of::<T>() % BLOCK;
                array.copy_within(excess..*start + panel.size() + BLOCK, 0);
                *start -= excess;
            }
        });
    }

    /// Steps a region of each of the update's columns.
    pub fn step(&self, panel: &Panel, interior: &Fitted<T>, update: Update<T>, region: &Region) {
        assert!(
            panel.guard(0) <= panel.offset
                && panel.offset + panel.size() + panel.guard(0) <= update.len(),
            "a panel and its guards do not fit the vectors"
        );
        if let Layer::Stepped { states, .. } = update.layer() {
            assert!(
                states.len == self.states.len(),
                "the states do not fit the layer"
            );
        }
        let within = |axis: usize, range: &Range<usize>| {
            let unknowns = interior.axes[axis]
                .as_ref()
                .map_or(0..1, Mirrored::unknowns);
            range.start.max(unknowns.start)..range.end.min(unknowns.end)
        };
        let region = Region {
            slabs: within(0, &region.slabs),
            rows: within(1, &region.rows),
        };
        for column in 0..update.count() {
            let update = update.columns(column..column + 1);
            match self.taps.len() {
                2 => self.with_radius::<2>(panel, interior, update, &region),
                3 => self.with_radius::<3>(panel, interior, update, &region),
                4 => self.with_radius::<4>(panel, interior, update, &region),
                5 => self.with_radius::<5>(panel, interior, update, &region),
                6 => self.with_radius::<6>(panel, interior, update, &region),
                radius => unreachable!("there is no kernel of radius {radius}"),
            }
        }
    }

    fn with_radius<const R: usize>(
        &self,
        panel: &Panel,
        interior: &Fitted<T>,
        update: Update<T>,
        region: &Region,
    ) {
        let rows = Rows {
            tables: self,
            panel,
            interior,
            update,
            region,
        };
        match interior.resistances {
            Some(_) => run_widest(Shaped::<T, R, true>(rows), panel.pitch),
            None => run_widest(Shaped::<T, R, false>(rows), panel.pitch),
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
