//! The end of a strip's step: the plain differences of all axes at once, and the update.

use crate::device::cpu::lanes::{Kernel, Lanes, Pair, Simd, run};
use crate::device::cpu::step::{FULL, Update};
use crate::device::real::Real;

use super::pass::Rows;

/// The axes that no pass of their own has taken. One that has gets the factor and the stride 0.
#[derive(Clone, Copy)]
pub(super) struct Plain<'a, T> {
    pub taps: &'a [T],
    pub factors: [T; 3],
    /// From slab to slab, and from row to row.
    pub strides: [usize; 2],
    /// The rows, with what lies past their ends.
    pub along: Rows<T>,
}

#[derive(Clone, Copy)]
pub(super) struct Finish<'a, T> {
    pub update: Update<'a, T>,
    pub plain: Plain<'a, T>,
    pub first_entry: usize,
    pub rows: usize,
    pub pitch: usize,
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
    /// all that the plain stencil reaches from it.
    pub unsafe fn run(&self) {
        match self.plain.taps.len() {
            0 => run(Checked::<T, 0, false>(self)),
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
            0 => run(Checked::<T, R, false>(self)),
            _ => run(Checked::<T, R, true>(self)),
        }
    }
}

/// # Safety
/// Registers must be readable `R` strides to each side of `at`.
#[inline(always)]
unsafe fn difference<T: Copy, L: Lanes<T>, const R: usize>(
    at: *const T,
    stride: usize,
    taps: &[T; R],
    own: L,
) -> L {
    let mut sum = own;
    for (d, &tap) in (1..).zip(taps) {
        sum = L::splat(tap).mul_add(
            unsafe { L::load(at.sub(d * stride)).add(L::load(at.add(d * stride))) },
            sum,
        );
    }
    sum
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
            if let Some(sums) = self.sums {
                lu = L::load(sums.add(own));
                zero.store(sums.add(own));
            }
            if R > 0 {
                let middle = L::splat(centre).mul(u);
                lu = L::splat(across_slabs)
                    .mul_add(difference(at, plain.strides[0], taps, middle), lu);
                if HAS_ROWS {
                    lu = L::splat(across_rows)
                        .mul_add(difference(at, plain.strides[1], taps, middle), lu);
                }
                let along = plain.along.start.add(row * plain.along.stride + x);
                lu = L::splat(along_rows).mul_add(difference(along, 1, taps, middle), lu);
            }
            lu = lu.mul(L::load(weight.0.add(row * weight.1 + x)));
            if let Some(shift) = self.shift {
                lu = lu.sub(L::load(shift.add(own)).mul(u));
            }
            update.finish::<L, FULL>(0, self.first_entry + own, u, lu);
        }
    }
}

impl<T: Real, const R: usize, const HAS_ROWS: bool> Kernel<T> for Checked<'_, T, R, HAS_ROWS> {
    #[inline(always)]
    fn run<L: Lanes<T>>(self) {
        let finish = *self.0;
        let (mut taps, mut centre) = ([T::default(); R], T::default());
        for (own, &tap) in taps.iter_mut().zip(finish.plain.taps) {
            (*own, centre) = (tap, centre - tap - tap);
        }
        for row in 0..finish.rows {
            let mut x = 0;
            // SAFETY: see `Finish::run`; a row is whole registers.
            unsafe {
                while x + 2 * L::COUNT <= finish.pitch {
                    finish.at::<Pair<L>, R, HAS_ROWS>(row, x, &taps, centre);
                    x += 2 * L::COUNT;
                }
                if x < finish.pitch {
                    finish.at::<L, R, HAS_ROWS>(row, x, &taps, centre);
                }
            }
        }
    }
}
