//! The twins of blend.wgsl, project.wgsl and combine.wgsl.

use std::ops::Range;

use super::columns::{Columns, Target};
use super::lanes::{FlushSubnormals, Kernel, Lanes, Simd, run, total};
use crate::device::real::Real;

/// Entries of a few columns that stay in the nearest caches, and that one f32 sum may span.
const RUN: usize = 1024;

/// A [`Blend`](crate::device::Blend) over some entries of one column.
pub(super) struct BlendColumn<'a, T> {
    pub y: Target<'a, T>,
    pub keep: Option<T>,
    pub terms: [Option<(T, Columns<'a, T>)>; 2],
    pub weight: Option<Columns<'a, T>>,
    pub column: usize,
    pub entries: Range<usize>,
}

impl<T: Real> Kernel<T> for BlendColumn<'_, T> {
    #[inline(always)]
    fn run<L: Lanes<T>>(self) {
        let Self {
            column, entries, ..
        } = self;
        let y = self.y.column(column, &entries);
        let weight = self.weight.map(|weight| weight.column(0, &entries));
        let first = self.terms[0].map(|(scale, x)| (scale, x.column(column, &entries)));
        let second = self.terms[1].map(|(scale, x)| (scale, x.column(column, &entries)));
        let mut i = entries.start;
        while i < entries.end {
            // SAFETY: every pointer was checked for these entries.
            unsafe {
                let mut sum = L::splat(T::default());
                if let Some((scale, x)) = first {
                    sum = L::splat(scale).mul(L::load(x.add(i)));
                }
                if let Some(weight) = weight {
                    sum = sum.mul(L::load(weight.add(i)));
                }
                if let Some((scale, x)) = second {
                    sum = L::splat(scale).mul_add(L::load(x.add(i)), sum);
                }
                if let Some(keep) = self.keep {
                    sum = L::splat(keep).mul_add(L::load(y.add(i)), sum);
                }
                sum.store(y.add(i));
            }
            i += L::COUNT;
        }
    }
}

/// WᵀV over some entries.
pub(super) fn project<T: Simd>(
    basis: Columns<T>,
    v: Columns<T>,
    entries: Range<usize>,
) -> Vec<f64> {
    let _flush = FlushSubnormals::new();
    let mut sums = vec![0.0; basis.count() * v.count()];
    run(Project {
        basis,
        v,
        entries,
        sums: &mut sums,
    });
    sums
}

/// Adds partial sums in a fixed order, so that results do not depend on the threads.
pub(super) fn add_up(parts: Vec<Vec<f64>>, len: usize) -> Vec<f64> {
    let mut sums = vec![0.0; len];
    for part in parts {
        sums.iter_mut()
            .zip(part)
            .for_each(|(sum, part)| *sum += part);
    }
    sums
}

struct Project<'a, T> {
    basis: Columns<'a, T>,
    v: Columns<'a, T>,
    entries: Range<usize>,
    sums: &'a mut [f64],
}

impl<T: Real> Project<'_, T> {
    #[inline(always)]
    fn tile<L: Lanes<T>, const M: usize, const C: usize>(
        &mut self,
        mode: usize,
        column: usize,
        run: Range<usize>,
    ) {
        let basis = self.basis.raw(mode..mode + M, &run);
        let v = self.v.raw(column..column + C, &run);
        let mut sums = [[L::splat(T::default()); M]; C];
        let mut i = run.start;
        while i < run.end {
            for (c, sums) in sums.iter_mut().enumerate() {
                // SAFETY: both were checked for these columns and this run.
                unsafe {
                    let value = L::load(v.column(c).add(i));
                    for (m, sum) in sums.iter_mut().enumerate() {
                        *sum = L::load(basis.column(m).add(i)).mul_add(value, *sum);
                    }
                }
            }
            i += L::COUNT;
        }
        for (c, sums) in sums.iter().enumerate() {
            for (m, sum) in sums.iter().enumerate() {
                self.sums[(column + c) * self.basis.count() + mode + m] += total(*sum).into();
            }
        }
    }

    #[inline(always)]
    fn modes<L: Lanes<T>, const M: usize>(&mut self, mode: usize, run: Range<usize>) {
        let count = self.v.count();
        for pair in 0..count / 2 {
            self.tile::<L, M, 2>(mode, 2 * pair, run.clone());
        }
        if count % 2 == 1 {
            self.tile::<L, M, 1>(mode, count - 1, run);
        }
    }
}

impl<T: Real> Kernel<T> for Project<'_, T> {
    #[inline(always)]
    fn run<L: Lanes<T>>(mut self) {
        let modes = self.basis.count();
        let whole = modes / 4 * 4;
        for mode in (0..whole).step_by(4).chain(whole..modes) {
            for start in self.entries.clone().step_by(RUN) {
                let run = start..self.entries.end.min(start + RUN);
                if mode < whole {
                    self.modes::<L, 4>(mode, run)
                } else {
                    self.modes::<L, 1>(mode, run)
                }
            }
        }
    }
}

/// Adds W·Y to some entries of V.
pub(super) struct Combine<'a, T> {
    pub v: Target<'a, T>,
    pub basis: Columns<'a, T>,
    pub y: &'a [T],
    pub entries: Range<usize>,
}

impl<T: Real> Combine<'_, T> {
    #[inline(always)]
    fn modes<L: Lanes<T>, const M: usize>(&self, mode: usize, run: Range<usize>) {
        let basis = self.basis.raw(mode..mode + M, &run);
        let targets = self.v.raw(0..self.v.count(), &run);
        for column in 0..self.v.count() {
            let v = targets.column(column);
            let mut y = [L::splat(T::default()); M];
            for (m, y) in y.iter_mut().enumerate() {
                *y = L::splat(self.y[column * self.basis.count() + mode + m]);
            }
            let mut i = run.start;
            while i < run.end {
                // SAFETY: both were checked for these columns and this run.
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
    fn run<L: Lanes<T>>(self) {
        let modes = self.basis.count();
        let whole = modes / 6 * 6;
        for mode in (0..whole).step_by(6).chain(whole..modes) {
            for start in self.entries.clone().step_by(RUN) {
                let run = start..self.entries.end.min(start + RUN);
                if mode < whole {
                    self.modes::<L, 6>(mode, run)
                } else {
                    self.modes::<L, 1>(mode, run)
                }
            }
        }
    }
}
