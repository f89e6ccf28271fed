//! A step over a Cartesian interior, whose coefficients are one table an axis.

use std::ops::Range;

use super::lanes::{Kernel, Lanes};
use super::step::{BARE, FULL, Update};
use super::tile::Tile;
use crate::device::real::Real;
use crate::operator::{Panel, ROW_ALIGN};

/// One column of a `Interior::Separable` of radius `R`.
pub(super) struct Separable<'a, T, const R: usize, const IS_3D: bool> {
    tile: Tile<'a, T, R>,
    tables: &'a [Vec<Vec<T>>; 3],
    /// Indexed by vector entry.
    weight: Option<*const T>,
    /// The part of a row over which the tables are constant.
    uniform: Range<usize>,
}

/// The indices around the middle of an axis at which its table holds `taps`.
pub(super) fn span_with<T: Real>(table: &[Vec<T>], len: usize, taps: &[T]) -> Range<usize> {
    let differs = |&i: &usize| table.iter().zip(taps).any(|(table, &tap)| table[i] != tap);
    (0..len / 2).rfind(differs).map_or(0, |i| i + 1)..(len / 2..len).find(differs).unwrap_or(len)
}

pub(super) fn middle_taps<T: Real>(table: &[Vec<T>], len: usize) -> Vec<T> {
    table.iter().map(|table| table[len / 2]).collect()
}

/// The aligned part of a row over which the tables are constant.
pub(super) fn uniform_entries<T: Real>(panel: &Panel, tables: &[Vec<Vec<T>>; 3]) -> Range<usize> {
    let span = span_with(
        &tables[2],
        panel.shape[2],
        &middle_taps(&tables[2], panel.shape[2]),
    );
    let entries = span.start.next_multiple_of(ROW_ALIGN)..span.end / ROW_ALIGN * ROW_ALIGN;
    if entries.is_empty() { 0..0 } else { entries }
}

/// A table's coefficients behind and ahead, and its diagonal.
#[derive(Clone, Copy)]
struct Taps<L, const R: usize> {
    behind: [L; R],
    ahead: [L; R],
    diagonal: L,
}

impl<L: Copy, const R: usize> Taps<L, R> {
    #[inline(always)]
    fn splat<T: Real>(table: &[Vec<T>], index: usize) -> Self
    where
        L: Lanes<T>,
    {
        let diagonal = L::splat(table[R][index]);
        let mut taps = Self {
            behind: [diagonal; R],
            ahead: [diagonal; R],
            diagonal,
        };
        for d in 0..R {
            taps.behind[d] = L::splat(table[R - 1 - d][index]);
            taps.ahead[d] = L::splat(table[R + 1 + d][index]);
        }
        taps
    }

    /// # Safety
    /// The first 2R + 1 tables must hold a register at `index`.
    #[inline(always)]
    unsafe fn load<T: Real>(table: &[*const T; 7], index: usize) -> Self
    where
        L: Lanes<T>,
    {
        unsafe {
            let diagonal = L::load(table[R].add(index));
            let mut taps = Self {
                behind: [diagonal; R],
                ahead: [diagonal; R],
                diagonal,
            };
            for d in 0..R {
                taps.behind[d] = L::load(table[R - 1 - d].add(index));
                taps.ahead[d] = L::load(table[R + 1 + d].add(index));
            }
            taps
        }
    }

    /// Differences round about three times less than a plain weighted sum.
    ///
    /// # Safety
    /// Registers must be readable up to `R` strides either side of `at`.
    #[inline(always)]
    unsafe fn apply<T>(&self, at: *const T, stride: usize, u: L, mut sums: [L; 2]) -> [L; 2]
    where
        L: Lanes<T>,
    {
        for d in 0..R {
            unsafe {
                sums[0] = self.behind[d].mul_add(L::load(at.sub((d + 1) * stride)).sub(u), sums[0]);
                sums[1] = self.ahead[d].mul_add(L::load(at.add((d + 1) * stride)).sub(u), sums[1]);
            }
        }
        sums
    }
}

impl<'a, T: Real, const R: usize, const IS_3D: bool> Separable<'a, T, R, IS_3D> {
    pub fn new(
        tile: Tile<'a, T, R>,
        tables: &'a [Vec<Vec<T>>; 3],
        weight: Option<&'a [T]>,
        uniform: Range<usize>,
    ) -> Self {
        let pitch = tile.panel().pitch;
        assert!(
            tables[2].len() == 2 * R + 1 && tables[2].iter().all(|table| table.len() == pitch),
            "an interior's tables do not fit its panel"
        );
        assert!(uniform.end <= pitch && (uniform.start | uniform.end).is_multiple_of(ROW_ALIGN));
        Self {
            weight: weight.map(|weight| tile.array(weight)),
            tile,
            tables,
            uniform,
        }
    }

    /// # Safety
    /// A register at `i` must lie in the tile. `update` must be the tile's, and suit `OPTIONS`.
    #[inline(always)]
    unsafe fn point<L: Lanes<T>, const OPTIONS: u8>(
        &self,
        update: &Update<T>,
        i: usize,
        taps: [&Taps<L, R>; 3],
    ) {
        unsafe {
            let [slab, pitch, _] = self.tile.panel().strides();
            let at = update.current().start.add(i).cast_const();
            let u = L::load(at);
            let mut sums = [taps[2].diagonal.mul(u), taps[0].diagonal.mul(u)];
            sums = taps[2].apply(at, 1, u, sums);
            if IS_3D {
                sums = taps[1].apply(at, pitch, u, sums);
            }
            sums = taps[0].apply(at, slab, u, sums);
            let mut lu = sums[0].add(sums[1]);
            if OPTIONS == FULL
                && let Some(weight) = self.weight
            {
                lu = lu.mul(L::load(weight.wrapping_add(i)));
            }
            update.finish::<L, OPTIONS>(0, i, u, lu);
        }
    }

    #[inline(always)]
    fn rows<L: Lanes<T>, const OPTIONS: u8>(&self) {
        let update = self.tile.update();
        let panel = self.tile.panel();
        let mut along = [std::ptr::null(); 7];
        for (pointer, table) in along.iter_mut().zip(&self.tables[2]) {
            *pointer = table.as_ptr();
        }
        let uniform = self.uniform.clone();
        let pitch = panel.pitch;
        let constant = Taps::<L, R>::splat(&self.tables[2], uniform.start);
        for slab in self.tile.region().slabs.clone() {
            for row in self.tile.region().rows.clone() {
                let mut slow = Taps::<L, R>::splat(&self.tables[0], slab);
                let middle = if IS_3D {
                    Taps::splat(&self.tables[1], row)
                } else {
                    slow
                };
                if IS_3D {
                    slow.diagonal = slow.diagonal.add(middle.diagonal);
                }
                let start = panel.offset + (slab * panel.shape[1] + row) * pitch;
                let mut x = 0;
                while x < pitch {
                    if x == uniform.start {
                        while x < uniform.end {
                            // SAFETY: the uniform part lies in the row.
                            unsafe {
                                self.point::<L, OPTIONS>(
                                    &update,
                                    start + x,
                                    [&slow, &middle, &constant],
                                )
                            };
                            x += L::COUNT;
                        }
                        if x == pitch {
                            break;
                        }
                    }
                    // SAFETY: x lies in the row, and the tables are as long.
                    unsafe {
                        self.point::<L, OPTIONS>(
                            &update,
                            start + x,
                            [&slow, &middle, &Taps::load(&along, x)],
                        )
                    };
                    x += L::COUNT;
                }
            }
        }
    }
}

impl<T: Real, const R: usize, const IS_3D: bool> Kernel<T> for Separable<'_, T, R, IS_3D> {
    #[inline(always)]
    fn run<L: Lanes<T>>(self) {
        if self.tile.update().options() == BARE && self.weight.is_none() {
            self.rows::<L, BARE>()
        } else {
            self.rows::<L, FULL>()
        }
    }
}
