//! The twin of matched_layer.wgsl: the stretched second difference.

use super::AHEAD_ROWS;
use crate::device::Layer;
use crate::device::cpu::lanes::{Half, Lanes, prefetch};
use crate::device::real::Real;
use crate::operator::FILTERS;

/// The layer at a register of nodes.
#[derive(Clone, Copy)]
pub(super) struct Stretch<L> {
    /// σ and its slope for the filters, or else the factors on the second and the first difference.
    /// The latter allows for that difference being doubled.
    factors: [L; 2],
    /// The trapezoid rule for y′ + rate·y = x, with one state: y = state + gain·x, and the next
    /// state is twice·y − state.
    gain: L,
    twice: L,
}

/// A row's states: a run of them for each filter.
#[derive(Clone, Copy)]
pub(super) struct Filters<T> {
    /// Null unless the layer is stepped.
    pub states: *mut T,
    pub run: usize,
}

impl<T> Filters<T> {
    pub const NONE: Self = Self {
        states: std::ptr::null_mut(),
        run: 0,
    };
}

/// The filters' half step and shift.
pub(super) fn timing<T: Real, S>(layer: &Layer<S>) -> [T; 2] {
    match *layer {
        Layer::Stepped {
            half_step, shift, ..
        } => [T::of(half_step), T::of(shift)],
        Layer::Real | Layer::Imaginary => [T::default(); 2],
    }
}

impl<L: Copy> Stretch<L> {
    #[inline(always)]
    pub fn new<T: Real>(factors: [L; 2], [half_step, shift]: [T; 2]) -> Self
    where
        L: Lanes<T>,
    {
        let (one, half_step) = (L::splat(T::of(1.0)), L::splat(half_step));
        let inverse = one.div(factors[0].add(L::splat(shift)).mul_add(half_step, one));
        Self {
            factors,
            gain: half_step.mul(inverse),
            twice: inverse.add(inverse),
        }
    }

    /// The register's states lie from `first` on in each run. With a `half`, only that half has any.
    ///
    /// # Safety
    /// The states must be this thread's alone.
    #[inline(always)]
    pub unsafe fn apply<T: Real>(
        &self,
        [second, slope]: [L; 2],
        Filters { states, run }: Filters<T>,
        first: usize,
        half: Option<Half>,
    ) -> L
    where
        L: Lanes<T>,
    {
        let [sigma, gradient] = self.factors;
        if states.is_null() {
            return sigma.mul_add(second, gradient.mul(slope));
        }
        let (mut input, mut weight, mut result) = (slope, gradient, second);
        for filter in 0..FILTERS {
            unsafe {
                let place = states.add(filter * run + first);
                prefetch(place.wrapping_add(AHEAD_ROWS * FILTERS * run));
                let state = match half {
                    Some(half) => L::load_half(place, half),
                    None => L::load(place),
                };
                let output = self.gain.mul_add(input, state);
                let next = self.twice.mul_add(output, state.negated());
                match half {
                    Some(half) => next.store_half(place, half),
                    None => next.store(place),
                }
                result = weight.negated().mul_add(output, result);
            }
            (input, weight) = (result, sigma);
        }
        result
    }
}
