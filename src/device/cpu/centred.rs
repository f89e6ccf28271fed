//! A step over the rows of a Cartesian interior in which every axis has the same symmetric taps, up to
//! a factor. Adding the neighbours at each distance first halves the arithmetic.

use std::ops::Range;

use super::lanes::{Kernel, Lanes};
use super::separable::{middle_taps, span_with, uniform_entries};
use super::step::{BARE, FILTERED, FULL, Update};
use super::tile::{Region, Tile};
use crate::device::real::Real;
use crate::operator::{Panel, ROW_ALIGN};

/// The rows of a panel that have this form.
pub(super) struct Core<T> {
    pub region: Region,
    taps: Vec<T>,
    /// The factors on the taps across slabs and across rows.
    ratios: [f64; 2],
    /// The table along a row, `ROW_ALIGN` entries of each tap at a time, so that it needs one pointer.
    along: Vec<T>,
    /// The part of a row over which that table holds `taps`.
    uniform: Range<usize>,
}

impl<T: Real> Core<T> {
    /// This form rounds a little more, and f64 has to define the residual.
    pub const IS_ALLOWED: bool = size_of::<T>() == 4;

    pub fn of(panel: &Panel, tables: &[Vec<Vec<T>>; 3]) -> Option<Self> {
        let middle = |axis: usize| middle_taps(&tables[axis], panel.shape[axis]);
        let (taps, radius) = (middle(2), tables[2].len() / 2);
        let ratio = |axis: usize| {
            let (theirs, tap) = (middle(axis), |taps: &[T], d: usize| -> f64 {
                taps[d].into()
            });
            if theirs.is_empty() {
                return Some(0.0);
            }
            let ratio = tap(&theirs, radius + 1) / tap(&taps, radius + 1);
            let is_alike = (0..taps.len()).all(|d| {
                (tap(&theirs, d) - ratio * tap(&taps, d)).abs() <= 3e-7 * tap(&theirs, d).abs()
            });
            (is_alike && (0.25..=4.0).contains(&ratio)).then_some(ratio)
        };
        let ratios = [ratio(0)?, ratio(1)?];
        // The ratios must add up exactly in f32, or L would not vanish on constants.
        let quantum = ((1.001 + ratios[0] + ratios[1]).log2().ceil() - 24.0).exp2();
        let is_centred = taps.iter().eq(taps.iter().rev()) && taps[radius] == T::default();
        let [slabs, rows] =
            [0, 1].map(|axis| span_with(&tables[axis], panel.shape[axis], &middle(axis)));
        (Self::IS_ALLOWED && is_centred).then(|| Self {
            region: Region { slabs, rows },
            ratios: ratios.map(|ratio| (ratio / quantum).round() * quantum),
            along: (0..panel.pitch)
                .step_by(ROW_ALIGN)
                .flat_map(|x| {
                    tables[2]
                        .iter()
                        .flat_map(move |table| &table[x..x + ROW_ALIGN])
                })
                .copied()
                .collect(),
            uniform: uniform_entries(panel, tables),
            taps,
        })
    }
}

/// One column of a tile that lies in the `core`.
pub(super) struct Centred<'a, T, const R: usize, const IS_3D: bool> {
    tile: Tile<'a, T, R>,
    core: &'a Core<T>,
    /// Indexed by vector entry.
    weight: Option<*const T>,
}

/// What the loops keep in registers.
struct Context<'a, T, L, const R: usize> {
    update: Update<'a, T>,
    weight: Option<*const T>,
    taps: [L; R],
    ratios: [L; 2],
    /// Minus the weights of the neighbours at one distance, without and with those along the row.
    centres: [L; 2],
    slab: usize,
    pitch: usize,
}

impl<T: Real, L: Lanes<T>, const R: usize> Context<'_, T, L, R> {
    /// Steps entry `i` of `SLABS` slabs. No store comes between their loads, so they share those.
    ///
    /// # Safety
    /// As for `point` in each of the slabs, and `OPTIONS` must suit the update.
    #[inline(always)]
    unsafe fn points<const IS_3D: bool, const OPTIONS: u8, const SLABS: usize>(
        &self,
        i: usize,
        along: Option<*const T>,
    ) {
        unsafe {
            let at = self.update.current().start.add(i).cast_const();
            let mut results = [[self.taps[0]; 2]; SLABS];
            for (k, result) in results.iter_mut().enumerate() {
                *result = self.point::<IS_3D>(at, k as isize, along);
            }
            for (k, [u, mut lu]) in results.into_iter().enumerate() {
                let i = i + k * self.slab;
                if OPTIONS == FULL
                    && let Some(weight) = self.weight
                {
                    lu = lu.mul(L::load(weight.wrapping_add(i)));
                }
                self.update.finish::<L, OPTIONS>(0, i, u, lu);
            }
        }
    }

    /// u and Lu, `slab` slabs after `first`. With `along`, the taps along the row come from that table.
    ///
    /// # Safety
    /// That register must lie in the tile, and `along` be its place in the core's table.
    #[inline(always)]
    unsafe fn point<const IS_3D: bool>(
        &self,
        first: *const T,
        slab: isize,
        along: Option<*const T>,
    ) -> [L; 2] {
        unsafe {
            let stride = self.slab as isize;
            let at = first.offset(slab * stride);
            let u = L::load(at);
            let mut lu = u;
            for d in 1..R + 1 {
                let mut excess = match along {
                    Some(_) => self.centres[0].mul(u),
                    None => self.centres[1].mul_add(u, L::load(at.sub(d)).add(L::load(at.add(d)))),
                };
                if IS_3D {
                    let rows = L::load(at.sub(d * self.pitch)).add(L::load(at.add(d * self.pitch)));
                    excess = self.ratios[1].mul_add(rows, excess);
                }
                let slabs = L::load(first.offset((slab - d as isize) * stride))
                    .add(L::load(first.offset((slab + d as isize) * stride)));
                excess = self.ratios[0].mul_add(slabs, excess);
                lu = if d == 1 {
                    self.taps[0].mul(excess)
                } else {
                    self.taps[d - 1].mul_add(excess, lu)
                };
            }
            if let Some(along) = along {
                let mut sum = L::load(along.add(R * ROW_ALIGN)).mul(u);
                for d in 1..R + 1 {
                    sum = L::load(along.add((R - d) * ROW_ALIGN))
                        .mul_add(L::load(at.sub(d)).sub(u), sum);
                    lu = L::load(along.add((R + d) * ROW_ALIGN))
                        .mul_add(L::load(at.add(d)).sub(u), lu);
                }
                lu = lu.add(sum);
            }
            [u, lu]
        }
    }
}

impl<'a, T: Real, const R: usize, const IS_3D: bool> Centred<'a, T, R, IS_3D> {
    pub fn new(tile: Tile<'a, T, R>, core: &'a Core<T>, weight: Option<&'a [T]>) -> Self {
        let pitch = tile.panel().pitch;
        assert!(
            core.along.len() == (2 * R + 1) * pitch && core.uniform.end <= pitch,
            "an interior's tables do not fit its panel"
        );
        Self {
            weight: weight.map(|weight| tile.array(weight)),
            tile,
            core,
        }
    }

    #[inline(always)]
    fn rows<L: Lanes<T>, const OPTIONS: u8>(&self) {
        // In 3D a pair has too many neighbours for the registers.
        let done = if const { IS_3D || OPTIONS == FULL } {
            0
        } else {
            self.slabs::<L, OPTIONS, 2>(0)
        };
        self.slabs::<L, OPTIONS, 1>(done);
    }

    /// Steps whole groups of `SLABS` slabs after the first `done`, and returns how many slabs.
    #[inline(always)]
    fn slabs<L: Lanes<T>, const OPTIONS: u8, const SLABS: usize>(&self, done: usize) -> usize {
        let panel = self.tile.panel();
        let region = self.tile.region();
        let first = region.slabs.start + done;
        let groups = (first..region.slabs.end).len() / SLABS;
        let [slab, pitch, _] = panel.strides();
        let along = self.core.along.as_ptr();
        let mut taps = [L::splat(T::default()); R];
        for (tap, &value) in taps.iter_mut().zip(&self.core.taps[R + 1..]) {
            *tap = L::splat(value);
        }
        let [a, b] = self.core.ratios;
        let context = Context {
            ratios: [L::splat(T::of(a)), L::splat(T::of(b))],
            centres: [
                L::splat(T::of(-2.0 * (a + b))),
                L::splat(T::of(-2.0 * (1.0 + a + b))),
            ],
            update: self.tile.update(),
            weight: self.weight,
            taps,
            slab,
            pitch,
        };
        let skip = self.core.uniform.start;
        let run = self.core.uniform.len();
        for group in 0..groups {
            let mut i = panel.offset + (first + group * SLABS) * slab + region.rows.start * pitch;
            let (end, mut x) = (i + region.rows.len() * pitch, 0);
            while i < end {
                // SAFETY: i runs over the tile's rows, and x is its place in a row.
                unsafe {
                    if x == skip {
                        let stop = i + run;
                        while i < stop {
                            context.points::<IS_3D, OPTIONS, SLABS>(i, None);
                            i += L::COUNT;
                        }
                        x += run;
                    }
                    if x < pitch {
                        let table =
                            along.add(x / ROW_ALIGN * ROW_ALIGN * (2 * R + 1) + x % ROW_ALIGN);
                        context.points::<IS_3D, OPTIONS, SLABS>(i, Some(table));
                        (i, x) = (i + L::COUNT, x + L::COUNT);
                    }
                }
                if x == pitch {
                    x = 0;
                }
            }
        }
        groups * SLABS
    }
}

impl<T: Real, const R: usize, const IS_3D: bool> Kernel<T> for Centred<'_, T, R, IS_3D> {
    #[inline(always)]
    fn run<L: Lanes<T>>(self) {
        match (self.weight, self.tile.update().options()) {
            (None, BARE) => self.rows::<L, BARE>(),
            (None, FILTERED) => self.rows::<L, FILTERED>(),
            _ => self.rows::<L, FULL>(),
        }
    }
}
