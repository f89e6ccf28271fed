//! The twin of step.wgsl: the update that follows Lu. `separable`, `centred` and `general` give Lu.

use std::marker::PhantomData;
use std::ops::Range;

use super::columns::{Columns, Raw, Target};
use super::lanes::{Lanes, prefetch};
use crate::device::real::Real;
use crate::device::{Layer, Step, hull};
use crate::grid::overlap;

/// Which of a step's options a loop is compiled for: none, a single filter, or any.
pub(super) const BARE: u8 = 0;
pub(super) const FILTERED: u8 = 1;
pub(super) const FULL: u8 = 2;

/// A matched layer's states: columns of `len` entries.
#[derive(Clone, Copy)]
pub(super) struct States<T> {
    pub raw: Raw<T>,
    pub len: usize,
}

/// A [`Step`] whose vectors are known to hold `count` columns of `len` entries.
#[derive(Clone, Copy)]
pub(super) struct Update<'a, T> {
    current: Raw<T>,
    next: Raw<T>,
    factors: [T; 3],
    /// One column.
    damping: Option<Raw<T>>,
    forces: [Option<(T, Raw<T>)>; 2],
    forced: &'a [Range<usize>],
    awake: &'a [Range<usize>],
    slabs: [usize; 2],
    filters: [Option<([T; 3], Raw<T>)>; 2],
    layer: Layer<States<T>>,
    len: usize,
    count: usize,
    borrow: PhantomData<&'a [T]>,
}

impl<'a, T: Real> Update<'a, T> {
    /// A step with no options.
    pub fn bare(current: Columns<'a, T>, next: Target<'a, T>, factors: [T; 3]) -> Self {
        let len = next.len();
        let count = next.count();
        Self {
            current: current.raw(0..count, &(0..len)),
            next: next.raw(0..count, &(0..len)),
            factors,
            damping: None,
            forces: [None; 2],
            forced: &[],
            awake: &[],
            slabs: [0, usize::MAX],
            filters: [None; 2],
            layer: Layer::Real,
            len,
            count,
            borrow: PhantomData,
        }
    }

    /// `scale` is the factor by which the stencil falls short of L.
    pub fn new(step: &Step<'a>, scale: f64) -> Self {
        let [a, b, c] = step.factors;
        let factors = [a, b, c * scale].map(T::of);
        let bare = Self::bare(Columns::of(step.current), Target::of(step.next), factors);
        let raw = |view, count| Target::of(view).raw(0..count, &(0..bare.len));
        Self {
            forced: step.forced,
            awake: step.awake,
            slabs: [step.slabs.start, step.slabs.end],
            damping: step.damping.map(|damping| raw(damping, 1)),
            forces: [0, 1].map(|k| {
                step.forces
                    .get(k)
                    .map(|&(d, force)| (T::of(d), raw(force, bare.count)))
            }),
            filters: [0, 1].map(|k| {
                step.filters
                    .get(k)
                    .map(|&(w, sum)| (w.map(T::of), raw(sum, bare.count)))
            }),
            layer: step.layer.map(|view| States {
                raw: Target::of(view).raw(0..bare.count, &(0..view.len())),
                len: view.len(),
            }),
            ..bare
        }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.count
    }

    /// For reading only.
    #[inline(always)]
    pub fn current(&self) -> Raw<T> {
        self.current
    }

    pub fn layer(&self) -> Layer<States<T>> {
        self.layer
    }

    /// Those of some slabs that are to be stepped.
    pub fn stepped(&self, slabs: Range<usize>) -> Range<usize> {
        hull(self.awake, overlap(&slabs, &(self.slabs[0]..self.slabs[1])))
    }

    /// With the imaginary part of L in place of the real one.
    pub fn imaginary(self) -> Self {
        Self {
            layer: Layer::Imaginary,
            ..self
        }
    }

    /// The same for these entries alone, without forces that are zero there.
    pub fn on(mut self, entries: Range<usize>) -> Self {
        if matches!(self.forced, [forced] if entries.end <= forced.start || forced.end <= entries.start)
        {
            self.forces = [None; 2];
        }
        self
    }

    pub fn columns(mut self, range: Range<usize>) -> Self {
        assert!(range.end <= self.count);
        self.count = range.len();
        self.forced = self.forced.get(range.clone()).unwrap_or_default();
        self.awake = self.awake.get(range.clone()).unwrap_or_default();
        self.layer = self.layer.map(|states| States {
            raw: states.raw.from(range.start, 0),
            ..states
        });
        let forces = self.forces.iter_mut().flatten().map(|(_, force)| force);
        let filters = self.filters.iter_mut().flatten().map(|(_, sum)| sum);
        for columns in [&mut self.current, &mut self.next]
            .into_iter()
            .chain(forces)
            .chain(filters)
        {
            *columns = columns.from(range.start, 0);
        }
        self
    }

    /// Hints that the first column's entry `i`, which may be any, will soon be finished.
    #[inline(always)]
    pub fn prefetch(&self, i: usize) {
        prefetch(self.next.start.wrapping_add(i));
    }

    /// Finishes the step at entry `i`, given u and Lu there.
    ///
    /// # Safety
    /// `column` and a register at `i` must lie in the vectors, and be this thread's alone to write.
    /// `OPTIONS` must be `self.options()` or `FULL`.
    #[inline(always)]
    pub unsafe fn finish<L: Lanes<T>, const OPTIONS: u8>(
        &self,
        column: usize,
        i: usize,
        u: L,
        lu: L,
    ) {
        unsafe {
            let [a, b, c] = self.factors;
            let next = self.next.column(column).add(i);
            let old = L::load(next);
            let coasting = L::splat(a).mul_add(u, L::splat(b).mul(old));
            let mut new = L::splat(c).mul_add(lu, coasting);
            if OPTIONS == FULL {
                if let Some((d, force)) = self.forces[0] {
                    let mut change = L::splat(d)
                        .mul_add(L::load(force.column(column).add(i)), L::splat(c).mul(lu));
                    if let Some((d, force)) = self.forces[1] {
                        change = L::splat(d).mul_add(L::load(force.column(column).add(i)), change);
                    }
                    new = coasting.add(change);
                }
                if let Some(damping) = self.damping {
                    new = L::load(damping.start.add(i)).mul_add(old.sub(new), new);
                }
            }
            for filter in &self.filters[..OPTIONS as usize] {
                let (w, sum) = match *filter {
                    None if OPTIONS == FULL => break,
                    filter => filter.unwrap_unchecked(),
                };
                let sum = sum.column(column).add(i);
                let levels =
                    L::splat(w[2]).mul_add(new, L::splat(w[1]).mul_add(u, L::splat(w[0]).mul(old)));
                L::load(sum).add(levels).store(sum);
            }
            new.store(next);
        }
    }

    /// Corrects a finished step at entry `i` for a further part of Lu in each column.
    ///
    /// # Safety
    /// `C` columns and entry `i` must lie in the vectors, and be this thread's alone to write.
    #[inline(always)]
    pub unsafe fn amend<const C: usize>(&self, i: usize, lu: [T; C]) {
        unsafe {
            let mut factor = self.factors[2];
            if let Some(damping) = self.damping {
                factor = factor - factor * *damping.start.add(i);
            }
            for (column, &lu) in lu.iter().enumerate() {
                let next = self.next.column(column).add(i);
                *next = *next + factor * lu;
            }
            for filter in &self.filters {
                let Some((weights, sum)) = *filter else {
                    break;
                };
                for (column, &lu) in lu.iter().enumerate() {
                    let sum = sum.column(column).add(i);
                    *sum = *sum + weights[2] * (factor * lu);
                }
            }
        }
    }

    /// The same for a register of the first column.
    ///
    /// # Safety
    /// It must lie in the vectors, and be this thread's alone to write.
    #[inline(always)]
    pub unsafe fn amend_register<L: Lanes<T>>(&self, i: usize, lu: L) {
        unsafe {
            let mut change = L::splat(self.factors[2]).mul(lu);
            if let Some(damping) = self.damping {
                change = change.sub(change.mul(L::load(damping.start.add(i))));
            }
            let next = self.next.start.add(i);
            L::load(next).add(change).store(next);
            for &(weights, sum) in self.filters.iter().flatten() {
                let sum = sum.start.add(i);
                L::splat(weights[2])
                    .mul_add(change, L::load(sum))
                    .store(sum);
            }
        }
    }

    #[inline(always)]
    pub fn options(&self) -> u8 {
        if self.damping.is_some() || self.forces[0].is_some() || self.filters[1].is_some() {
            FULL
        } else if self.filters[0].is_some() {
            FILTERED
        } else {
            BARE
        }
    }
}
