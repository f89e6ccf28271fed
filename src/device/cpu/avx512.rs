//! Sixteen lanes of f32.

use std::arch::x86_64::*;

use super::lanes::{Half, Lanes};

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
    #[inline(always)]
    fn negated(self) -> Self {
        Self::splat(-0.0).sub(self)
    }
    #[inline(always)]
    unsafe fn load_half(from: *const f32, half: Half) -> Self {
        unsafe {
            let (zero, values) = (_mm512_setzero_pd(), _mm256_loadu_pd(from.cast()));
            _mm512_castpd_ps(match half {
                Half::Low => _mm512_insertf64x4::<0>(zero, values),
                Half::High => _mm512_insertf64x4::<1>(zero, values),
            })
        }
    }
    #[inline(always)]
    unsafe fn store_half(self, to: *mut f32, half: Half) {
        unsafe {
            let values = match half {
                Half::Low => _mm512_extractf64x4_pd::<0>(_mm512_castps_pd(self)),
                Half::High => _mm512_extractf64x4_pd::<1>(_mm512_castps_pd(self)),
            };
            _mm256_storeu_pd(to.cast(), values)
        }
    }
    /// By shifting lanes, as each load that is not aligned would cross a cache line.
    #[inline(always)]
    unsafe fn beside<const R: usize>(at: *const f32) -> [[Self; 2]; R] {
        unsafe {
            let before = _mm512_loadu_si512(at.sub(16).cast());
            let own = _mm512_loadu_si512(at.cast());
            let after = _mm512_loadu_si512(at.add(16).cast());
            let mut pairs = [[_mm512_castsi512_ps(own); 2]; R];
            macro_rules! shift {
                ($($d:literal)*) => {$(
                    if let Some(pair) = pairs.get_mut($d - 1) {
                        pair[0] = _mm512_castsi512_ps(_mm512_alignr_epi32::<{ 16 - $d }>(own, before));
                        pair[1] = _mm512_castsi512_ps(_mm512_alignr_epi32::<$d>(after, own));
                    }
                )*};
            }
            shift!(1 2 3 4 5 6);
            pairs
        }
    }
}
