//! One axis's share of a wide stencil, added to the sums of a few rows.

use std::ops::Range;

use crate::device::cpu::lanes::{Kernel, Lanes, Simd, prefetch, run};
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
    /// Two factors, `ROW_ALIGN` entries of each at a time: σ and its slope for the filters, or else
    /// those on the second and the first difference.
    pub factors: Rows<T>,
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

#[derive(Clone)]
pub(super) struct Pass<'a, T> {
    pub taps: &'a [T],
    pub factor: T,
    pub u: Rows<T>,
    pub around: Around<T>,
    pub edges: Edges<T>,
    pub stretching: Option<Stretching<T>>,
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
            (Edges::Uneven(_), Some(_)) => run(Checked::<T, R, true, true>(self)),
            (Edges::Uneven(_), None) => run(Checked::<T, R, true, false>(self)),
            (_, Some(_)) => run(Checked::<T, R, false, true>(self)),
            (_, None) => run(Checked::<T, R, false, false>(self)),
        }
    }
}

impl<T: Real, const R: usize, const IS_UNEVEN: bool, const IS_STRETCHED: bool> Kernel<T>
    for Checked<'_, T, R, IS_UNEVEN, IS_STRETCHED>
{
    #[inline(always)]
    fn run<L: Lanes<T>>(self) {
        let pass = self.0.clone();
        let zero = L::splat(T::default());
        let (mut taps, mut moments) = ([zero; R], [zero; R]);
        let mut centre = T::default();
        for d in 0..R {
            taps[d] = L::splat(pass.taps[d]);
            moments[d] = L::splat(pass.taps[d] * T::of((d + 1) as f64));
            centre = centre - pass.taps[d] - pass.taps[d];
        }
        let (centre, factor) = (L::splat(centre), L::splat(pass.factor));
        let [behind, ahead] = pass.around;
        for row in 0..pass.rows {
            let mut x = pass.entries.start;
            while x < pass.entries.end {
                let (i, own) = (row * pass.u.stride + x, row * pass.sums.stride + x);
                // SAFETY: see `Pass::run`.
                unsafe {
                    let u = L::load(pass.u.start.add(i));
                    // Twice the first difference.
                    let (mut second, mut slope) = (zero, zero);
                    if !IS_UNEVEN {
                        second = centre.mul(u);
                    }
                    let mut passed = [zero; 2];
                    for d in 0..R {
                        let (low, high) = (L::load(behind[d].add(i)), L::load(ahead[d].add(i)));
                        if IS_UNEVEN && let Edges::Uneven(edges) = &pass.edges {
                            passed[0] = passed[0].add(L::load(edges[0][d].add(i)));
                            passed[1] = passed[1].add(L::load(edges[1][d].add(i)));
                            // One division serves both sides.
                            let flux = low.sub(u).mul_add(passed[1], high.sub(u).mul(passed[0]));
                            second = moments[d].mul_add(flux.div(passed[0].mul(passed[1])), second);
                        } else {
                            second = taps[d].mul_add(low.add(high), second);
                        }
                        if IS_STRETCHED {
                            slope = moments[d].mul_add(high.sub(low), slope);
                        }
                    }
                    match &pass.edges {
                        Edges::Uneven(edges) if IS_UNEVEN && IS_STRETCHED => {
                            slope = slope.div(L::load(edges[1][0].add(i)))
                        }
                        // Before the filters, as a row may be taken for uneven at another step.
                        Edges::Even(resistance) if !IS_UNEVEN => {
                            let conductance =
                                L::splat(T::of(1.0)).div(L::load(resistance.add(own)));
                            (second, slope) = (second.mul(conductance), slope.mul(conductance));
                        }
                        _ => {}
                    }
                    if IS_STRETCHED && let Some(stretching) = &pass.stretching {
                        let stretched =
                            stretching.apply(row, x - pass.entries.start, second, slope);
                        second = if stretching.is_change {
                            stretched.sub(second)
                        } else {
                            stretched
                        };
                    }
                    let sum = pass.sums.start.add(own);
                    factor.mul_add(second, L::load(sum)).store(sum);
                }
                x += L::COUNT;
            }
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
        const ALIGN: usize = crate::operator::ROW_ALIGN;
        unsafe {
            let along = if self.is_along_row {
                x + x / ALIGN * ALIGN
            } else {
                0
            };
            let factors = self.factors.start.add(row * self.factors.stride + along);
            let (sigma, gradient) = (L::load(factors), L::load(factors.add(ALIGN)));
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
