//! The step of a region of a fitted panel: where each of its rows finds what it needs.

use std::ops::Range;
use std::ptr::null;

use super::differences::Taps;
use super::layer::{Filters, Stretch, timing};
use super::lines::Continued;
use super::medium::{BLOCK, Density};
use super::row::{Across, Row};
use super::{AHEAD_ROWS, Tables};
use crate::device::Layer;
use crate::device::cpu::lanes::{Kernel, Lanes};
use crate::device::cpu::step::Update;
use crate::device::cpu::tile::Region;
use crate::device::real::Real;
use crate::operator::{FILTERS, Fitted, Panel};
use crate::problem::per_axis;

/// One column's step over a region of unknowns, whose extents `Tables::step` has checked.
pub(super) struct Rows<'a, T> {
    pub tables: &'a Tables<T>,
    pub panel: &'a Panel,
    pub interior: &'a Fitted<T>,
    pub update: Update<'a, T>,
    pub region: &'a Region,
}

/// With its radius, and whether it has resistances.
pub(super) struct Shaped<'a, T, const R: usize, const HAS_DENSITY: bool>(pub Rows<'a, T>);

impl<'a, T: Real> Rows<'a, T> {
    /// Outside the layer L is real.
    #[inline(always)]
    fn factor(&self, axis: usize, is_in_layer: bool) -> T {
        match self.update.layer() {
            Layer::Imaginary if !is_in_layer => T::default(),
            _ => T::of(self.interior.factors[axis]),
        }
    }

    /// Those along an axis of the `nth` of a slab's rows that have them.
    #[inline(always)]
    fn filters(&self, axis: usize, slab: usize, nth: usize, run: usize) -> Filters<T> {
        let Layer::Stepped { states, .. } = self.update.layer() else {
            return Filters::NONE;
        };
        let first = self.tables.first_states[slab][axis] + FILTERS * nth * run;
        Filters {
            states: states.raw.start.wrapping_add(first),
            run,
        }
    }

    /// Its filters are left to be set. Outside the layer it gets the `idle` stretch.
    #[inline(always)]
    fn across<L: Lanes<T>>(&self, axis: usize, index: usize, idle: Stretch<L>) -> Across<'a, T, L> {
        let (line, layer) = (&self.tables.lines[axis][index], self.update.layer());
        let mut stretch = idle;
        if line.place.is_some() {
            let [first, second] = &self.tables.stretching[layer.kind()][axis];
            let factors = [L::splat(first[index]), L::splat(second[index])];
            stretch = Stretch::new(factors, timing::<T, _>(&layer));
        }
        Across {
            line,
            factor: self.factor(axis, line.place.is_some()),
            stretch,
            filters: Filters::NONE,
        }
    }

    /// The panel's first entry in the `nth` of [`Tables::starts`].
    #[inline(always)]
    fn first_of(&self, nth: usize, array: &[T]) -> *const T {
        array.as_ptr().wrapping_add(self.tables.starts[nth])
    }

    /// Those of a row, counted over the panel, that hold its unknowns.
    #[inline(always)]
    fn entries(&self, row: usize) -> Range<usize> {
        let (live, nodes) = (self.tables.survey.live.get(row), self.panel.shape[2]);
        live.map_or(0..nodes, |it| it.start as usize..nodes.min(it.end as usize))
    }

    /// Whether a row with these densities needs the resistances past its ends.
    #[inline(always)]
    fn has_uneven_ends(&self, densities: &[Density<T>], radius: usize) -> bool {
        let is_uneven = |node: usize| densities[node / BLOCK].is_uneven[2];
        let last = self.panel.shape[2] - 1;
        is_uneven(0) | is_uneven(last.saturating_sub(radius)) | is_uneven(last)
    }
}

impl<T: Real, const R: usize, const HAS_DENSITY: bool> Kernel<T> for Shaped<'_, T, R, HAS_DENSITY> {
    #[inline(always)]
    fn run<L: Lanes<T>>(self) {
        let rows = self.0;
        let (tables, panel, interior) = (rows.tables, *rows.panel, rows.interior);
        let (pitch, blocks, layer) = (
            panel.pitch,
            panel.pitch.div_ceil(BLOCK),
            rows.update.layer(),
        );
        let (taps, timing) = (Taps::<L, R>::new(&tables.taps), timing::<T, _>(&layer));
        let idle = Stretch::new([L::splat(T::default()); 2], timing);
        let (run, [low, high]) = (tables.states.run(2), &tables.states.zones[2]);
        let [first, second] = &tables.stretching[layer.kind()][2];
        let weight = interior.weight.as_ref().map(|it| rows.first_of(0, it));
        let shift = interior.shift.as_ref().map(|it| rows.first_of(1, it));
        let shift = shift.filter(|_| !matches!(layer, Layer::Imaginary));
        let resistances = match &interior.resistances {
            Some(arrays) => per_axis(|axis| rows.first_of(2 + axis, &arrays[axis])),
            None => [null(); 3],
        };
        let mut values = (!tables.ends.nodes.is_empty()).then(|| Continued::new(pitch));
        let mut edges = HAS_DENSITY.then(|| Continued::new(pitch));
        for slab in rows.region.slabs.clone() {
            let start = panel.offset + slab * panel.strides()[0];
            let update = rows.update.on(start..start + panel.strides()[0]);
            let mut across_slabs = rows.across(0, slab, idle);
            for row in rows.region.rows.clone() {
                let index = slab * panel.shape[1] + row;
                let (entries, slot, entry) =
                    (rows.entries(index), index * pitch, start + row * pitch);
                if entries.is_empty() {
                    continue;
                }
                if across_slabs.line.place.is_some() {
                    across_slabs.filters = rows.filters(0, slab, row, pitch);
                }
                let mut across_rows = None;
                if panel.is_3d() {
                    let mut across = rows.across(1, row, idle);
                    if let Some(place) = across.line.place {
                        across.filters = rows.filters(1, slab, place, pitch);
                    }
                    across_rows = Some(across);
                }
                let u = update.current().start.wrapping_add(entry).cast_const();
                let mut row = Row::<T, L, R, HAS_DENSITY> {
                    taps: &taps,
                    update: &update,
                    entry,
                    u,
                    ahead: AHEAD_ROWS * pitch,
                    across_slabs,
                    across_rows,
                    along: u,
                    factors: [rows.factor(2, false), rows.factor(2, true)],
                    plain: [low.end, high.start],
                    stretching: [first.as_ptr(), second.as_ptr()],
                    timing,
                    filters: rows.filters(2, slab, row, run),
                    densities: null(),
                    resistances: per_axis(|axis| resistances[axis].wrapping_add(slot)),
                    weight: weight.map_or(tables.mask.as_ptr(), |it| it.wrapping_add(slot)),
                    shift: shift.map(|it| it.wrapping_add(slot)),
                };
                // SAFETY: the row lies in the panel, and so does all that its lines lead to. Along
                // it, the stencil reaches into a copy's margins, or the next rows and the guards.
                unsafe {
                    if let Some(copy) = &mut values {
                        row.along = copy.of::<L>(u, pitch, &tables.ends.nodes);
                    }
                    if HAS_DENSITY && let Some(copy) = &mut edges {
                        let densities = &tables.survey.densities[index * blocks..][..blocks];
                        row.densities = densities.as_ptr();
                        if rows.has_uneven_ends(densities, R) {
                            row.resistances[2] =
                                copy.of::<L>(row.resistances[2], pitch, &tables.ends.edges);
                        }
                    }
                    let mut x = entries.start;
                    while x < entries.end {
                        row.step(x);
                        x += L::COUNT;
                    }
                }
            }
        }
    }
}
