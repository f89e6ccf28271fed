//! Where a fitted interior is simple enough for a cheaper step, or needs none.

use std::ops::Range;

use rayon::prelude::*;

use crate::device::real::Real;
use crate::operator::{Fitted, Panel};

/// The entries of a row that are judged together: the widest register.
pub(super) const BLOCK: usize = 16;
/// Filtering leaves a constant so nearly constant.
const ROUNDING: f64 = 1e-14;

/// By row of the panel.
#[derive(Default)]
pub(super) struct Survey<T> {
    /// By axis, whether the resistance changes within the stencil's reach.
    pub is_uneven: Vec<[bool; 3]>,
    /// By block: 1 over the resistance where the stencil meets only one, and else 0.
    pub conductances: Vec<T>,
    /// Whether it has such blocks, and whether it has others.
    pub has_blocks: Vec<[bool; 2]>,
    /// Whole blocks around its unknowns. Empty if all rows are full.
    pub live: Vec<Range<u32>>,
}

fn differ<T: Real>(a: T, b: T) -> bool {
    (a.into() - b.into()).abs() > ROUNDING * a.into()
}

fn row_of<'a, T>(panel: &Panel, array: &'a [T], row: usize) -> &'a [T] {
    &array[panel.guard(0) + row * panel.pitch..][..panel.shape[2]]
}

/// The rows within `reach` of one along the first two axes, by axis.
fn around(panel: &Panel, row: usize, reach: usize) -> [impl Iterator<Item = usize> + use<>; 2] {
    let rows = panel.shape[1];
    [(0, rows, row / rows), (1, 1, row % rows)].map(|(axis, step, index)| {
        (index.saturating_sub(reach)..panel.shape[axis].min(index + reach + 1))
            .map(move |other| row - index * step + other * step)
    })
}

impl<T: Real> Survey<T> {
    pub fn new(panel: &Panel, interior: &Fitted<T>) -> Self {
        let mut survey = Self {
            live: live(panel, interior),
            ..Self::default()
        };
        if let Some(resistances) = &interior.resistances {
            survey.is_uneven = uneven_rows(panel, resistances, interior.taps.radius());
            survey.conductances = conductances(panel, resistances, interior.taps.radius());
            let rows = survey.conductances.chunks(panel.pitch.div_ceil(BLOCK));
            survey.has_blocks = rows
                .map(|row| {
                    [true, false].map(|is_even| row.iter().any(|&it| (it.into() != 0.0) == is_even))
                })
                .collect();
        }
        survey
    }
}

fn live<T: Real>(panel: &Panel, interior: &Fitted<T>) -> Vec<Range<u32>> {
    let Some(weight) = &interior.weight else {
        return Vec::new();
    };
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

fn uneven_rows<T: Real>(panel: &Panel, resistances: &[Vec<T>; 3], radius: usize) -> Vec<[bool; 3]> {
    let rows = panel.shape[1];
    // Whether a row's edges along the axis differ from the next ones.
    let changes = |row: usize| {
        let values = |axis: usize, row: usize| row_of(panel, &resistances[axis], row);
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
    let changes = Vec::from_par_iter((0..panel.shape[0] * rows).into_par_iter().map(changes));
    let within_reach = |row: usize| {
        let [mut slabs, mut rows] = around(panel, row, radius);
        [
            slabs.any(|other| changes[other][0]),
            rows.any(|other| changes[other][1]),
            changes[row][2],
        ]
    };
    (0..changes.len()).map(within_reach).collect()
}

fn conductances<T: Real>(panel: &Panel, resistances: &[Vec<T>; 3], radius: usize) -> Vec<T> {
    let (blocks, rows) = (panel.pitch.div_ceil(BLOCK), panel.shape[0] * panel.shape[1]);
    // A block's one resistance, along all axes and as far as the stencil reaches along the row.
    let level = |index: usize| {
        let first = (index % blocks * BLOCK).min(panel.shape[2] - 1);
        let entries = first.saturating_sub(radius)..panel.shape[2].min(first + BLOCK + radius);
        let own = row_of(panel, &resistances[2], index / blocks)[first];
        let mut all = panel
            .axes()
            .iter()
            .flat_map(|&axis| &row_of(panel, &resistances[axis], index / blocks)[entries.clone()]);
        all.all(|&it| !differ(own, it)).then_some(own)
    };
    let levels = Vec::from_par_iter((0..rows * blocks).into_par_iter().map(level));
    let of_block = |index: usize| {
        let is_shared = |&own: &T| {
            let mut others = around(panel, index / blocks, radius).into_iter().flatten();
            others
                .all(|row| levels[row * blocks + index % blocks].is_some_and(|it| !differ(own, it)))
        };
        T::of(
            levels[index]
                .filter(is_shared)
                .map_or(0.0, |it| it.into().recip()),
        )
    };
    (0..levels.len()).into_par_iter().map(of_block).collect()
}
