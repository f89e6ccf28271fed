//! The end of a strip's step: the plain differences of all axes at once, and the update.

use std::ops::Range;

use super::medium::BLOCK;
use super::pass::Rows;
use crate::device::cpu::lanes::{DoubleKernel, Lanes, Simd, run_double};
use crate::device::cpu::step::{FULL, Update};
use crate::device::real::Real;

/// The slabs that are finished together, so that they share their loads from other slabs.
pub(in crate::device::cpu) const DEPTH: usize = 4;

/// The axes that no pass of their own has taken. One that has gets no taps, and the stride 0.
#[derive(Clone, Copy)]
pub(super) struct Plain<'a, T> {
    /// By axis, with its factor.
    pub taps: [&'a [T]; 3],
    /// From slab to slab, and from row to row.
    pub strides: [usize; 2],
}

/// Rows in several slabs.
#[derive(Clone, Copy)]
pub(super) struct Slabs<T> {
    pub rows: Rows<T>,
    pub stride: usize,
}

impl<T> Slabs<T> {
    #[inline(always)]
    fn at(&self, slab: usize, row: usize, x: usize) -> *mut T {
        self.rows
            .start
            .wrapping_add(slab * self.stride + row * self.rows.stride + x)
    }
}

#[derive(Clone)]
pub(super) struct Finish<'a, T> {
    pub update: Update<'a, T>,
    pub plain: Plain<'a, T>,
    pub first_entry: usize,
    /// 1, or [`DEPTH`] where slabs are plain.
    pub slabs: usize,
    pub rows: usize,
    pub pitch: usize,
    /// Of each row: whole registers, from the start of a block.
    pub entries: Range<usize>,
    /// The rows, with what lies past their ends.
    pub along: Slabs<T>,
    /// What passes have added, if any ran. It is left zero.
    pub sums: Option<Slabs<T>>,
    /// By block, the factor on the plain differences. Without it, 1.
    pub conductances: Option<Slabs<T>>,
    pub weight: Slabs<T>,
    /// Laid out as the vectors.
    pub shift: Option<*const T>,
}

/// Its pointers are known to be good. It takes `Z` slabs.
struct Checked<'a, T, const R: usize, const HAS_ROWS: bool, const Z: usize>(&'a Finish<'a, T>);

impl<T: Simd> Finish<'_, T> {
    /// # Safety
    /// The strip must lie in its panel, in the interior's arrays and in the scratch space, and so must
    /// all that the plain stencil reaches from it, and a block to each side of its rows `along`.
    pub unsafe fn run(&self) {
        match self.plain.taps[2].len() {
            0 => run_double(Checked::<T, 0, false, 1>(self)),
            2 => self.with_radius::<2>(),
            3 => self.with_radius::<3>(),
            4 => self.with_radius::<4>(),
            5 => self.with_radius::<5>(),
            6 => self.with_radius::<6>(),
            radius => unreachable!("there is no kernel of radius {radius}"),
        }
    }

    fn with_radius<const R: usize>(&self) {
        match self.plain.strides[1] {
            _ if const { T::IS_SINGLE } && self.slabs == DEPTH => {
                run_double(Checked::<T, R, true, DEPTH>(self))
            }
            0 => run_double(Checked::<T, R, false, 1>(self)),
            _ => run_double(Checked::<T, R, true, 1>(self)),
        }
    }
}

impl<T: Real> Finish<'_, T> {
    /// # Safety
    /// As for [`Self::run`], with a register at `x` of `row` in the strip.
    #[inline(always)]
    unsafe fn at<L: Lanes<T>, const R: usize, const HAS_ROWS: bool, const Z: usize>(
        &self,
        row: usize,
        x: usize,
        taps: &[[T; R]; 3],
        centre: T,
    ) {
        let [slab_stride, row_stride] = self.plain.strides;
        let (own, zero) = (row * self.pitch + x, L::splat(T::default()));
        let mut sums = [zero; Z];
        unsafe {
            let first = self.update.current().start.add(self.first_entry + own);
            for other in (0..Z + 2 * R).filter(|_| R > 0) {
                let value = L::load(first.add(other * slab_stride).sub(R * slab_stride));
                for (slab, sum) in sums.iter_mut().enumerate() {
                    match other.abs_diff(slab + R) {
                        0 => *sum = L::splat(centre).mul_add(value, *sum),
                        d if d <= R => *sum = L::splat(taps[0][d - 1]).mul_add(value, *sum),
                        _ => {}
                    }
                }
            }
            for (slab, sum) in sums.iter_mut().enumerate() {
                let (at, mut across) = (first.add(slab * slab_stride), zero);
                for d in 1..=R {
                    if HAS_ROWS {
                        let pair =
                            L::load(at.sub(d * row_stride)).add(L::load(at.add(d * row_stride)));
                        across = L::splat(taps[1][d - 1]).mul_add(pair, across);
                    }
                    let [low, high] = L::to_both_sides(self.along.at(slab, row, x), d);
                    *sum = L::splat(taps[2][d - 1]).mul_add(low.add(high), *sum);
                }
                *sum = sum.add(across);
            }
            for (slab, mut lu) in sums.into_iter().enumerate() {
                let own = own + slab * slab_stride;
                let u = L::load(first.add(slab * slab_stride));
                if let Some(conductances) = &self.conductances {
                    lu = lu.mul(L::splat(*conductances.at(slab, row, x / BLOCK)));
                }
                if let Some(passes) = &self.sums {
                    lu = lu.add(L::load(passes.at(slab, row, x)));
                    zero.store(passes.at(slab, row, x));
                }
                lu = lu.mul(L::load(self.weight.at(slab, row, x)));
                if let Some(shift) = self.shift {
                    lu = lu.sub(L::load(shift.add(own)).mul(u));
                }
                self.update
                    .finish::<L, FULL>(0, self.first_entry + own, u, lu);
            }
        }
    }
}

impl<T: Real, const R: usize, const HAS_ROWS: bool, const Z: usize> DoubleKernel<T>
    for Checked<'_, T, R, HAS_ROWS, Z>
{
    #[inline(always)]
    fn run<Double: Lanes<T>, L: Lanes<T>>(self) {
        let finish = self.0.clone();
        let (mut taps, mut centre) = ([[T::default(); R]; 3], T::default());
        for (own, axis) in taps.iter_mut().zip(finish.plain.taps) {
            for (own, &tap) in own.iter_mut().zip(axis) {
                (*own, centre) = (tap, centre - tap - tap);
            }
        }
        for row in 0..finish.rows {
            let mut x = finish.entries.start;
            // SAFETY: see `Finish::run`; the entries are whole registers.
            unsafe {
                // Pairs of registers for several slabs would be too many.
                while const { Z == 1 || !Double::IS_PAIR }
                    && x + Double::COUNT <= finish.entries.end
                {
                    finish.at::<Double, R, HAS_ROWS, Z>(row, x, &taps, centre);
                    x += Double::COUNT;
                }
                while x < finish.entries.end {
                    finish.at::<L, R, HAS_ROWS, Z>(row, x, &taps, centre);
                    x += L::COUNT;
                }
            }
        }
    }
}
