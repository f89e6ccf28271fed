//! One axis's differences, at a register of nodes.

use super::lines::Around;
use crate::device::cpu::lanes::{Lanes, opaque};
use crate::device::real::Real;

/// The values 1, 2, … nodes away: behind and ahead.
pub(super) type Neighbours<L, const R: usize> = [[L; 2]; R];

#[derive(Clone, Copy)]
pub(super) struct Taps<L, const R: usize> {
    second: [L; R],
    /// Each times its distance.
    moments: [L; R],
    centre: L,
}

impl<L: Copy, const R: usize> Taps<L, R> {
    #[inline(always)]
    pub fn new<T: Real>(taps: &[T]) -> Self
    where
        L: Lanes<T>,
    {
        let (zero, mut centre) = (L::splat(T::default()), T::default());
        let (mut second, mut moments) = ([zero; R], [zero; R]);
        for (d, &tap) in taps[..R].iter().enumerate() {
            second[d] = L::splat(tap);
            moments[d] = L::splat(tap * T::of((d + 1) as f64));
            centre = centre - tap - tap;
        }
        Self {
            second,
            moments,
            centre: L::splat(centre),
        }
    }

    /// The second difference with unit resistances.
    #[inline(always)]
    pub fn even<T>(&self, u: L, neighbours: &Neighbours<L, R>) -> L
    where
        L: Lanes<T>,
    {
        let mut sum = self.centre.mul(u);
        for (tap, [low, high]) in self.second.iter().zip(neighbours) {
            sum = tap.mul_add(low.add(*high), sum);
        }
        sum
    }

    /// The same with the resistances that lie at `offsets` from `edges`.
    ///
    /// # Safety
    /// A register must be readable at each of the first `R`.
    #[inline(always)]
    pub unsafe fn uneven<T: Real>(
        &self,
        u: L,
        neighbours: &Neighbours<L, R>,
        edges: *const T,
        offsets: &Around<isize>,
    ) -> L
    where
        L: Lanes<T>,
    {
        let (edges, mut sum) = (opaque(edges), L::splat(T::default()));
        let (mut behind, mut ahead) = (sum, sum);
        for d in 0..R {
            let [low, high] = neighbours[d];
            let passed = unsafe {
                [
                    L::load(edges.offset(offsets[d][0])),
                    L::load(edges.offset(offsets[d][1])),
                ]
            };
            (behind, ahead) = match d {
                0 => (passed[0], passed[1]),
                _ => (behind.add(passed[0]), ahead.add(passed[1])),
            };
            // One division serves both sides.
            let flux = low.sub(u).mul_add(ahead, high.sub(u).mul(behind));
            sum = self.moments[d].mul_add(flux.div(behind.mul(ahead)), sum);
        }
        sum
    }

    /// Twice the first difference.
    #[inline(always)]
    pub fn slope<T: Real>(&self, neighbours: &Neighbours<L, R>) -> L
    where
        L: Lanes<T>,
    {
        let mut sum = L::splat(T::default());
        for (moment, [low, high]) in self.moments.iter().zip(neighbours) {
            sum = moment.mul_add(high.sub(*low), sum);
        }
        sum
    }
}

/// # Safety
/// A register must be readable at each of the first `R` offsets from `at`.
#[inline(always)]
pub(super) unsafe fn gather<T: Real, L: Lanes<T>, const R: usize>(
    at: *const T,
    offsets: &Around<isize>,
) -> Neighbours<L, R> {
    let (at, mut neighbours) = (opaque(at), [[L::splat(T::default()); 2]; R]);
    for (pair, &[low, high]) in neighbours.iter_mut().zip(offsets) {
        *pair = unsafe { [L::load(at.offset(low)), L::load(at.offset(high))] };
    }
    neighbours
}
