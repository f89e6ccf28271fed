//! One axis's share of a wide stencil, added to the sums of a few rows.

use std::ops::Range;

use super::medium::BLOCK;
use crate::device::cpu::lanes::{DoubleKernel, Lanes, Simd, prefetch, run_double};
use crate::device::real::Real;
use crate::grid::fitted::RADII;

pub(super) const MOST_RADIUS: usize = RADII[RADII.len() - 1];

/// The layer's states come from far, in runs too short for the processor to foresee.
const AHEAD_ROWS: usize = 3;

/// Rows that start `stride` apart.
#[derive(Clone, Copy)]
pub(super) struct Rows<T> {
    pub start: *mut T,
    pub stride: usize,
}

/// What lies 1, 2, … nodes behind and ahead, laid out as the rows themselves.
pub(super) type Around<T> = [[*const T; MOST_RADIUS]; 2];

#[derive(Clone, Copy)]
pub(super) enum Edges<T> {
    Unit,
    /// The resistance is the same as far as the stencil reaches. It is laid out as the sums.
    Even(*const T),
    /// The resistances of the edges behind and ahead, nearest first.
    Uneven(Around<T>),
}

#[derive(Clone, Copy)]
pub(super) struct Stretching<T> {
    /// σ and its slope for the filters, or else the factors on the second and the first difference.
    pub factors: [*const T; 2],
    /// From one row's to the next one's.
    pub row_step: usize,
    /// Whether the factors change along a row, not from row to row.
    pub is_along_row: bool,
    /// Whether to add only what the layer changes, as the plain difference is added elsewhere.
    pub is_change: bool,
    pub filters: Option<Filters<T>>,
}

#[derive(Clone, Copy)]
pub(super) struct Filters<T> {
    pub states: Rows<T>,
    /// From one filter's states to the next one's.
    pub run: usize,
    pub half_step: T,
    pub shift: T,
}

pub(super) struct Pass<'a, T> {
    pub taps: &'a [T],
    pub factor: T,
    pub u: Rows<T>,
    pub around: Around<T>,
    pub edges: Edges<T>,
    pub stretching: Option<Stretching<T>>,
    /// By block, not zero where the plain differences serve.
    pub skipped: Option<Rows<T>>,
    pub sums: Rows<T>,
    pub rows: usize,
    /// Of each row: whole registers. The layer's factors and states start at the first.
    pub entries: Range<usize>,
}

/// A pass whose pointers are known to be good.
struct Checked<'a, T, const R: usize, const IS_UNEVEN: bool, const IS_STRETCHED: bool>(
    &'a Pass<'a, T>,
);

impl<T: Simd> Pass<'_, T> {
    /// # Safety
    /// Every pointer must be good for these `entries` of `rows` rows, the first `taps.len()` of those
    /// `around` included. The sums and the states must be this thread's alone.
    pub unsafe fn run(&self) {
        match self.taps.len() {
            2 => self.with_radius::<2>(),
            3 => self.with_radius::<3>(),
            4 => self.with_radius::<4>(),
            5 => self.with_radius::<5>(),
            6 => self.with_radius::<6>(),
            radius => unreachable!("there is no kernel of radius {radius}"),
        }
    }

    fn with_radius<const R: usize>(&self) {
        match (self.edges, self.stretching) {
            (Edges::Uneven(_), Some(_)) => run_double(Checked::<T, R, true, true>(self)),
            (Edges::Uneven(_), None) => run_double(Checked::<T, R, true, false>(self)),
            (_, Some(_)) => run_double(Checked::<T, R, false, true>(self)),
            (_, None) => run_double(Checked::<T, R, false, false>(self)),
        }
    }
}

impl<T: Real, const R: usize, const IS_UNEVEN: bool, const IS_STRETCHED: bool> DoubleKernel<T>
    for Checked<'_, T, R, IS_UNEVEN, IS_STRETCHED>
{
    #[inline(always)]
    fn run<Double: Lanes<T>, L: Lanes<T>>(self) {
        // A copy that no store can change.
        let pass = Pass {
            entries: self.0.entries.clone(),
            ..*self.0
        };
        let mut taps = Taps {
            second: [T::default(); R],
            moments: [T::default(); R],
            centre: T::default(),
        };
        for d in 0..R {
            taps.second[d] = pass.taps[d];
            taps.moments[d] = pass.taps[d] * T::of((d + 1) as f64);
            taps.centre = taps.centre - pass.taps[d] - pass.taps[d];
        }
        for row in 0..pass.rows {
            let mut x = pass.entries.start;
            // SAFETY: see `Pass::run`.
            unsafe {
                // A pair would need more registers than there are.
                while const { !Double::IS_PAIR } && x + Double::COUNT <= pass.entries.end {
                    pass.at::<Double, R, IS_UNEVEN, IS_STRETCHED>(row, x, &taps);
                    x += Double::COUNT;
                }
                while x < pass.entries.end {
                    pass.at::<L, R, IS_UNEVEN, IS_STRETCHED>(row, x, &taps);
                    x += L::COUNT;
                }
            }
        }
    }
}

struct Taps<T, const R: usize> {
    second: [T; R],
    /// Each times its distance.
    moments: [T; R],
    centre: T,
}

impl<T: Real> Pass<'_, T> {
    /// # Safety
    /// As for [`Self::run`], with a register at `x` of `row` among its entries.
    #[inline(always)]
    unsafe fn at<L: Lanes<T>, const R: usize, const IS_UNEVEN: bool, const IS_STRETCHED: bool>(
        &self,
        row: usize,
        x: usize,
        taps: &Taps<T, R>,
    ) {
        let (i, own, zero) = (
            row * self.u.stride + x,
            row * self.sums.stride + x,
            L::splat(T::default()),
        );
        let [behind, ahead] = &self.around;
        unsafe {
            if !IS_STRETCHED
                && let Some(skipped) = &self.skipped
                && (*skipped.start.add(row * skipped.stride + x / BLOCK)).into() != 0.0
            {
                return;
            }
            let u = L::load(self.u.start.add(i));
            // Twice the first difference.
            let (mut second, mut slope) = (zero, zero);
            if !IS_UNEVEN {
                second = L::splat(taps.centre).mul(u);
            }
            let mut passed = [zero; 2];
            for d in 0..R {
                let (low, high) = (L::load(behind[d].add(i)), L::load(ahead[d].add(i)));
                if IS_UNEVEN && let Edges::Uneven(edges) = &self.edges {
                    passed[0] = passed[0].add(L::load(edges[0][d].add(i)));
                    passed[1] = passed[1].add(L::load(edges[1][d].add(i)));
                    // One division serves both sides.
                    let flux = low.sub(u).mul_add(passed[1], high.sub(u).mul(passed[0]));
                    second = L::splat(taps.moments[d])
                        .mul_add(flux.div(passed[0].mul(passed[1])), second);
                } else {
                    second = L::splat(taps.second[d]).mul_add(low.add(high), second);
                }
                if IS_STRETCHED {
                    slope = L::splat(taps.moments[d]).mul_add(high.sub(low), slope);
                }
            }
            match &self.edges {
                Edges::Uneven(edges) if IS_UNEVEN && IS_STRETCHED => {
                    slope = slope.div(L::load(edges[1][0].add(i)))
                }
                // Before the filters, as a row may be taken for uneven at another step.
                Edges::Even(resistance) if !IS_UNEVEN => {
                    let conductance = L::splat(T::of(1.0)).div(L::load(resistance.add(own)));
                    (second, slope) = (second.mul(conductance), slope.mul(conductance));
                }
                _ => {}
            }
            if IS_STRETCHED && let Some(stretching) = &self.stretching {
                let stretched = stretching.apply(row, x - self.entries.start, second, slope);
                second = if stretching.is_change {
                    stretched.sub(second)
                } else {
                    stretched
                };
            }
            let sum = self.sums.start.add(own);
            L::splat(self.factor)
                .mul_add(second, L::load(sum))
                .store(sum);
        }
    }
}

impl<T: Real> Stretching<T> {
    /// The stretched second difference. The factors on `slope` allow for its being doubled.
    ///
    /// # Safety
    /// As for [`Pass::run`], with a register at `x` of `row` among those entries.
    #[inline(always)]
    unsafe fn apply<L: Lanes<T>>(&self, row: usize, x: usize, second: L, slope: L) -> L {
        unsafe {
            let [first, other] = self.factors;
            let (sigma, gradient) = match self.is_along_row {
                true => (L::load(first.add(x)), L::load(other.add(x))),
                false => (
                    L::splat(*first.add(row * self.row_step)),
                    L::splat(*other.add(row * self.row_step)),
                ),
            };
            let Some(Filters {
                states,
                run,
                half_step,
                shift,
            }) = self.filters
            else {
                return sigma.mul_add(second, gradient.mul(slope));
            };
            // The trapezoid rule for y′ + rate·y = x, with one state: y = state + gain·x.
            let (one, half_step) = (L::splat(T::of(1.0)), L::splat(half_step));
            let loss = sigma.add(L::splat(shift)).mul(half_step);
            let inverse = one.div(one.add(loss));
            let (gain, twice) = (half_step.mul(inverse), inverse.add(inverse));
            let stride = states.stride;
            let states = states.start.add(row * states.stride + x);
            let zero = L::splat(T::default());
            let (mut input, mut weight, mut result) = (slope, zero.sub(gradient), second);
            for filter in 0..crate::operator::FILTERS {
                let place = states.add(filter * run);
                prefetch(states.wrapping_add(AHEAD_ROWS * stride + filter * run));
                let state = L::load(place);
                let output = gain.mul_add(input, state);
                twice.mul_add(output, zero.sub(state)).store(place);
                result = weight.mul_add(output, result);
                (input, weight) = (result, zero.sub(sigma));
            }
            result
        }
    }
}
