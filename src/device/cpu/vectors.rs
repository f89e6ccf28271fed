//! The twins of blend.wgsl, project.wgsl and combine.wgsl.

use std::ops::Range;

use super::lanes::{Kernel, Lanes, total};
use super::memory::Columns;
use crate::device::real::Real;

/// Entries of a few columns that stay in the nearest caches, and that one f32 sum may span.
const RUN: usize = 1024;

pub(super) struct BlendColumn<T> {
    pub y: *mut T,
    pub keep: Option<T>,
    pub terms: [Option<(T, *mut T)>; 2],
    pub weight: Option<*mut T>,
    pub entries: Range<usize>,
}

impl<T: Real> Kernel<T> for BlendColumn<T> {
    #[inline(always)]
    unsafe fn run<L: Lanes<T>>(self) {
        let mut i = self.entries.start;
        while i < self.entries.end {
            unsafe {
                let mut sum = L::splat(T::default());
                if let Some((scale, x)) = self.terms[0] {
                    sum = L::splat(scale).mul(L::load(x.add(i)));
                }
                if let Some(weight) = self.weight {
                    sum = sum.mul(L::load(weight.add(i)));
                }
                if let Some((scale, x)) = self.terms[1] {
                    sum = L::splat(scale).mul_add(L::load(x.add(i)), sum);
                }
                if let Some(keep) = self.keep {
                    sum = L::splat(keep).mul_add(L::load(self.y.add(i)), sum);
                }
                sum.store(self.y.add(i));
            }
            i += L::COUNT;
        }
    }
}

/// `modes` basis columns and `count` columns of V, over some entries.
#[derive(Clone)]
pub(super) struct Pair<T> {
    pub basis: Columns<T>,
    pub modes: usize,
    pub v: Columns<T>,
    pub count: usize,
    pub entries: Range<usize>,
}

/// Adds WᵀV to `sums`.
pub(super) struct Project<'a, T> {
    pub pair: Pair<T>,
    pub sums: &'a mut [f64],
}

impl<T: Real> Project<'_, T> {
    #[inline(always)]
    unsafe fn tile<L: Lanes<T>, const M: usize, const C: usize>(
        &mut self,
        mode: usize,
        column: usize,
        run: Range<usize>,
    ) {
        let (basis, v) = (self.pair.basis.from(mode, 0), self.pair.v.from(column, 0));
        let mut sums = [[L::splat(T::default()); M]; C];
        let mut i = run.start;
        while i < run.end {
            for (c, sums) in sums.iter_mut().enumerate() {
                let value = unsafe { L::load(v.column(c).add(i)) };
                for (m, sum) in sums.iter_mut().enumerate() {
                    *sum = unsafe { L::load(basis.column(m).add(i)) }.mul_add(value, *sum);
                }
            }
            i += L::COUNT;
        }
        for (c, sums) in sums.iter().enumerate() {
            for (m, sum) in sums.iter().enumerate() {
                self.sums[(column + c) * self.pair.modes + mode + m] += total(*sum).into();
            }
        }
    }

    #[inline(always)]
    unsafe fn modes<L: Lanes<T>, const M: usize>(&mut self, mode: usize, run: Range<usize>) {
        let count = self.pair.count;
        for pair in 0..count / 2 {
            unsafe { self.tile::<L, M, 2>(mode, 2 * pair, run.clone()) };
        }
        if count % 2 == 1 {
            unsafe { self.tile::<L, M, 1>(mode, count - 1, run) };
        }
    }
}

impl<T: Real> Kernel<T> for Project<'_, T> {
    #[inline(always)]
    unsafe fn run<L: Lanes<T>>(mut self) {
        let Pair { modes, entries, .. } = self.pair.clone();
        let whole = modes / 4 * 4;
        for mode in (0..whole).step_by(4).chain(whole..modes) {
            for start in entries.clone().step_by(RUN) {
                let run = start..entries.end.min(start + RUN);
                unsafe {
                    if mode < whole {
                        self.modes::<L, 4>(mode, run)
                    } else {
                        self.modes::<L, 1>(mode, run)
                    }
                }
            }
        }
    }
}

/// Adds W·Y to V.
pub(super) struct Combine<'a, T> {
    pub pair: Pair<T>,
    pub y: &'a [T],
}

impl<T: Real> Combine<'_, T> {
    #[inline(always)]
    unsafe fn modes<L: Lanes<T>, const M: usize>(&self, mode: usize, run: Range<usize>) {
        let basis = self.pair.basis.from(mode, 0);
        for column in 0..self.pair.count {
            let v = self.pair.v.column(column);
            let mut y = [L::splat(T::default()); M];
            for (m, y) in y.iter_mut().enumerate() {
                *y = L::splat(self.y[column * self.pair.modes + mode + m]);
            }
            let mut i = run.start;
            while i < run.end {
                unsafe {
                    let mut sum = L::load(v.add(i));
                    for (m, y) in y.iter().enumerate() {
                        sum = y.mul_add(L::load(basis.column(m).add(i)), sum);
                    }
                    sum.store(v.add(i));
                }
                i += L::COUNT;
            }
        }
    }
}

impl<T: Real> Kernel<T> for Combine<'_, T> {
    #[inline(always)]
    unsafe fn run<L: Lanes<T>>(self) {
        let Pair { modes, entries, .. } = self.pair.clone();
        let whole = modes / 6 * 6;
        for mode in (0..whole).step_by(6).chain(whole..modes) {
            for start in entries.clone().step_by(RUN) {
                let run = start..entries.end.min(start + RUN);
                unsafe {
                    if mode < whole {
                        self.modes::<L, 6>(mode, run)
                    } else {
                        self.modes::<L, 1>(mode, run)
                    }
                }
            }
        }
    }
}
