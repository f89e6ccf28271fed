//! The end of a strip's step: the plain differences of all axes at once, and the update.

use std::ops::Range;

use super::medium::BLOCK;
use super::pass::Rows;
use crate::device::cpu::lanes::{DoubleKernel, Lanes, Simd, run_double};
use crate::device::cpu::step::{FULL, Update};
use crate::device::real::Real;

/// The axes that no pass of their own has taken. One that has gets the factor and the stride 0.
#[derive(Clone, Copy)]
pub(super) struct Plain<'a, T> {
    pub taps: &'a [T],
    pub factors: [T; 3],
    /// From slab to slab, and from row to row.
    pub strides: [usize; 2],
    /// The rows, with what lies past their ends.
    pub along: Rows<T>,
    /// By block, a further factor. Without it, 1.
    pub conductances: Option<Rows<T>>,
}
pub(super) struct Finish<'a, T> {
    pub update: Update<'a, T>,
    pub plain: Plain<'a, T>,
    pub first_entry: usize,
    pub rows: usize,
    pub pitch: usize,
    /// Of each row: whole registers, from the start of a block.
    pub entries: Range<usize>,
    /// What passes have added, if any ran. It is left zero.
    pub sums: Option<*mut T>,
    /// With the entries from one row's to the next one's.
    pub weight: (*const T, usize),
    pub shift: Option<*const T>,
}

/// Its pointers are known to be good.
struct Checked<'a, T, const R: usize, const HAS_ROWS: bool>(&'a Finish<'a, T>);

impl<T: Simd> Finish<'_, T> {
    /// # Safety
    /// The strip must lie in its panel, in the interior's arrays and in the scratch space, and so must
    /// all that the plain stencil reaches from it, and a block to each side of its rows `along`.
    pub unsafe fn run(&self) {
        match self.plain.taps.len() {
            0 => run_double(Checked::<T, 0, false>(self)),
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
            0 => run_double(Checked::<T, R, false>(self)),
            _ => run_double(Checked::<T, R, true>(self)),
        }
    }
}

impl<T: Real> Finish<'_, T> {
    /// # Safety
    /// As for [`Self::run`], with a register at `x` of `row` in the strip.
    #[inline(always)]
    unsafe fn at<L: Lanes<T>, const R: usize, const HAS_ROWS: bool>(
        &self,
        row: usize,
        x: usize,
        taps: &[T; R],
        centre: T,
    ) {
        let Self {
            update,
            plain,
            weight,
            ..
        } = self;
        let [across_slabs, across_rows, along_rows] = plain.factors;
        let (own, zero) = (row * self.pitch + x, L::splat(T::default()));
        unsafe {
            let at = update.current().start.add(self.first_entry + own);
            let (u, mut lu) = (L::load(at), zero);
            if R > 0 {
                let middle = L::splat(centre).mul(u);
                lu = L::splat(across_slabs).mul(L::difference(at, plain.strides[0], taps, middle));
                if HAS_ROWS {
                    lu = L::splat(across_rows)
                        .mul_add(L::difference(at, plain.strides[1], taps, middle), lu);
                }
                let along = plain.along.start.add(row * plain.along.stride + x);
                lu = L::splat(along_rows).mul_add(L::along_row(along, taps, middle), lu);
                if let Some(blocks) = plain.conductances {
                    lu = lu.mul(L::splat(*blocks.start.add(row * blocks.stride + x / BLOCK)));
                }
            }
            if let Some(sums) = self.sums {
                lu = lu.add(L::load(sums.add(own)));
                zero.store(sums.add(own));
            }
            lu = lu.mul(L::load(weight.0.add(row * weight.1 + x)));
            if let Some(shift) = self.shift {
                lu = lu.sub(L::load(shift.add(own)).mul(u));
            }
            update.finish::<L, FULL>(0, self.first_entry + own, u, lu);
        }
    }
}

impl<T: Real, const R: usize, const HAS_ROWS: bool> DoubleKernel<T>
    for Checked<'_, T, R, HAS_ROWS>
{
    #[inline(always)]
    fn run<Double: Lanes<T>, L: Lanes<T>>(self) {
        // A copy that no store can change.
        let finish = Finish {
            entries: self.0.entries.clone(),
            ..*self.0
        };
        let (mut taps, mut centre) = ([T::default(); R], T::default());
        for (own, &tap) in taps.iter_mut().zip(finish.plain.taps) {
            (*own, centre) = (tap, centre - tap - tap);
        }
        for row in 0..finish.rows {
            let mut x = finish.entries.start;
            // SAFETY: see `Finish::run`; the entries are whole registers.
            unsafe {
                while x + Double::COUNT <= finish.entries.end {
                    finish.at::<Double, R, HAS_ROWS>(row, x, &taps, centre);
                    x += Double::COUNT;
                }
                if x < finish.entries.end {
                    finish.at::<L, R, HAS_ROWS>(row, x, &taps, centre);
                }
            }
        }
    }
}
