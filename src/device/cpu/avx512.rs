//! Sixteen lanes of f32.

use std::arch::x86_64::*;

use super::lanes::Lanes;

macro_rules! binary {
    ($($name:ident $intrinsic:ident),*) => {$(
        #[inline(always)]
        fn $name(self, other: Self) -> Self {
            unsafe { $intrinsic(self, other) }
        }
    )*};
}

impl Lanes<f32> for __m512 {
    const COUNT: usize = 16;
    #[inline(always)]
    fn splat(value: f32) -> Self {
        unsafe { _mm512_set1_ps(value) }
    }
    #[inline(always)]
    unsafe fn load(from: *const f32) -> Self {
        unsafe { _mm512_loadu_ps(from) }
    }
    #[inline(always)]
    unsafe fn store(self, to: *mut f32) {
        unsafe { _mm512_storeu_ps(to, self) }
    }
    binary!(add _mm512_add_ps, sub _mm512_sub_ps, mul _mm512_mul_ps);
    /// An estimate and one step of Newton's are good to rounding, and far faster than the divider.
    #[inline(always)]
    fn div(self, other: Self) -> Self {
        unsafe {
            let inverse = _mm512_rcp14_ps(other);
            let rough = _mm512_mul_ps(self, inverse);
            _mm512_fmadd_ps(_mm512_fnmadd_ps(rough, other, self), inverse, rough)
        }
    }
    #[inline(always)]
    fn mul_add(self, factor: Self, sum: Self) -> Self {
        unsafe { _mm512_fmadd_ps(self, factor, sum) }
    }
    /// By shifting lanes, as each load that is not aligned would cross a cache line.
    #[inline(always)]
    unsafe fn along_row<const R: usize>(at: *const f32, taps: &[f32; R], mut sum: Self) -> Self {
        unsafe {
            let before = _mm512_loadu_si512(at.sub(16).cast());
            let own = _mm512_loadu_si512(at.cast());
            let after = _mm512_loadu_si512(at.add(16).cast());
            macro_rules! add_shifted {
                ($($d:literal)*) => {$(
                    if let Some(&tap) = taps.get($d - 1) {
                        let low = _mm512_castsi512_ps(_mm512_alignr_epi32::<{ 16 - $d }>(own, before));
                        let high = _mm512_castsi512_ps(_mm512_alignr_epi32::<$d>(after, own));
                        sum = Self::splat(tap).mul_add(low.add(high), sum);
                    }
                )*};
            }
            add_shifted!(1 2 3 4 5 6);
            sum
        }
    }
}
