//! The step of one row of a fitted panel, a register at a time.

use super::differences::{Neighbours, Taps, gather};
use super::layer::{Filters, Stretch};
use super::lines::{Around, Line, ROW_EDGES};
use super::medium::{BLOCK, Density};
use crate::device::cpu::lanes::{Half, Lanes, prefetch};
use crate::device::cpu::step::{FULL, Update};
use crate::device::real::Real;
use crate::operator::ROW_ALIGN;

/// A row's place along one of the first two axes.
#[derive(Clone, Copy)]
pub(super) struct Across<'a, T, L> {
    pub line: &'a Line<T>,
    pub factor: T,
    /// These two hold only in the layer.
    pub stretch: Stretch<L>,
    pub filters: Filters<T>,
}

/// Pointers are to its first entry.
pub(super) struct Row<'a, T, L, const R: usize, const HAS_DENSITY: bool> {
    pub taps: &'a Taps<L, R>,
    pub update: &'a Update<'a, T>,
    pub entry: usize,
    pub u: *const T,
    /// How many entries early it asks for what comes from memory.
    pub ahead: usize,
    pub across_slabs: Across<'a, T, L>,
    pub across_rows: Option<Across<'a, T, L>>,
    /// The row with what lies past its ends.
    pub along: *const T,
    /// Along it: outside the layer, and in it.
    pub factors: [T; 2],
    /// The entries between its layers.
    pub plain: [usize; 2],
    pub stretching: [*const T; 2],
    pub timing: [T; 2],
    pub filters: Filters<T>,
    /// These two hold only with a density.
    pub densities: *const Density<T>,
    pub resistances: [*const T; 3],
    pub weight: *const T,
    pub shift: Option<*const T>,
}

/// How an axis's resistances enter its differences at a register.
#[derive(Clone, Copy)]
enum Edges<'a, T, L> {
    /// One conductance for each node.
    Even(L),
    Uneven(*const T, &'a Around<isize>),
}

impl<T: Real, L: Lanes<T>, const R: usize, const HAS_DENSITY: bool> Row<'_, T, L, R, HAS_DENSITY> {
    /// # Safety
    /// A register at `x` must lie in the row, here and in the methods below.
    #[inline(always)]
    pub unsafe fn step(&self, x: usize) {
        unsafe {
            let u = L::load(self.u.add(x));
            let (far, farthest_slab) = (x + self.ahead, self.across_slabs.line.nodes[R - 1][1]);
            prefetch(self.u.wrapping_add(far).wrapping_offset(farthest_slab));
            prefetch(self.weight.wrapping_add(far));
            self.update.prefetch(self.entry + far);
            let density = match HAS_DENSITY {
                true => *self.densities.add(x / BLOCK),
                false => Density::default(),
            };
            let mut lu = self.along_row(x, u, self.edges(2, x, density, &ROW_EDGES));
            if let Some(across) = &self.across_rows {
                let edges = self.edges(1, x, density, &across.line.edges);
                lu = L::splat(across.factor).mul_add(self.across(across, x, u, edges), lu);
            }
            let across = &self.across_slabs;
            let edges = self.edges(0, x, density, &across.line.edges);
            lu = L::splat(across.factor).mul_add(self.across(across, x, u, edges), lu);
            lu = lu.mul(L::load(self.weight.add(x)));
            if let Some(shift) = self.shift {
                lu = L::load(shift.add(x)).negated().mul_add(u, lu);
            }
            self.update.finish::<L, FULL>(0, self.entry + x, u, lu);
        }
    }

    #[inline(always)]
    unsafe fn edges<'a>(
        &self,
        axis: usize,
        x: usize,
        density: Density<T>,
        offsets: &'a Around<isize>,
    ) -> Edges<'a, T, L> {
        let own = self.resistances[axis].wrapping_add(x);
        if !HAS_DENSITY || density.conductance != T::default() {
            Edges::Even(L::splat(density.conductance))
        } else if density.is_uneven[axis] {
            Edges::Uneven(own, offsets)
        } else {
            Edges::Even(L::splat(T::of(1.0)).div(unsafe { L::load(own) }))
        }
    }

    #[inline(always)]
    unsafe fn second(&self, u: L, neighbours: &Neighbours<L, R>, edges: Edges<T, L>) -> L {
        match edges {
            _ if !HAS_DENSITY => self.taps.even(u, neighbours),
            Edges::Even(conductance) => self.taps.even(u, neighbours).mul(conductance),
            Edges::Uneven(own, offsets) => unsafe { self.taps.uneven(u, neighbours, own, offsets) },
        }
    }

    #[inline(always)]
    unsafe fn slope(&self, neighbours: &Neighbours<L, R>, edges: Edges<T, L>) -> L {
        let slope = self.taps.slope(neighbours);
        match edges {
            _ if !HAS_DENSITY => slope,
            Edges::Even(conductance) => slope.mul(conductance),
            Edges::Uneven(own, _) => slope.div(unsafe { L::load(own) }),
        }
    }

    #[inline(always)]
    unsafe fn across(&self, across: &Across<T, L>, x: usize, u: L, edges: Edges<T, L>) -> L {
        let line = across.line;
        unsafe {
            if line.is_plain && matches!(edges, Edges::Even(_)) {
                return self.second(u, &gather(self.u.add(x), &line.nodes), edges);
            }
            let mut neighbours = gather::<T, L, R>(self.u.add(x), &line.nodes);
            if let Some(signs) = &line.signs {
                for ([low, high], signs) in neighbours.iter_mut().zip(signs) {
                    (*low, *high) = (low.mul(L::splat(signs[0])), high.mul(L::splat(signs[1])));
                }
            }
            let second = self.second(u, &neighbours, edges);
            if line.place.is_none() {
                return second;
            }
            let differences = [second, self.slope(&neighbours, edges)];
            (across.stretch).apply(differences, across.filters, x, None)
        }
    }

    /// Times its factor.
    #[inline(always)]
    unsafe fn along_row(&self, x: usize, u: L, edges: Edges<T, L>) -> L {
        let [low_end, high_start] = self.plain;
        unsafe {
            let neighbours = L::beside::<R>(self.along.add(x));
            let second = self.second(u, &neighbours, edges);
            if low_end <= x && x + L::COUNT <= high_start {
                return L::splat(self.factors[0]).mul(second);
            }
            let differences = [second, self.slope(&neighbours, edges)];
            let [first, other] = self.stretching;
            let stretch = Stretch::new([L::load(first.add(x)), L::load(other.add(x))], self.timing);
            let place = |x: usize| x - usize::from(x >= low_end) * (high_start - low_end);
            let is_plain = |x: usize| L::COUNT > ROW_ALIGN && (low_end..high_start).contains(&x);
            let middle = x + ROW_ALIGN;
            let stretched = if is_plain(x) {
                stretch.apply(differences, self.filters, place(middle), Some(Half::High))
            } else if is_plain(middle) {
                stretch.apply(differences, self.filters, x, Some(Half::Low))
            } else {
                stretch.apply(differences, self.filters, place(x), None)
            };
            L::splat(self.factors[1]).mul(stretched)
        }
    }
}
