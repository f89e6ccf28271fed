//! Orders the work of many steps over threads and caches.
//!
//! A step at a row needs only nearby rows of the step before. So several steps sweep a panel
//! together, each a little behind the last, while the rows are in cache. Threads take trapezoids
//! of slabs that narrow with each step, and then fill the wedges between them.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::centred::{Centred, Core};
use super::general::{General, skewed_slabs};
use super::lanes::{FlushSubnormals, Simd, Wide, run};
use super::separable::{Separable, uniform_entries};
use super::sparse::{Rim, Rows, Runs};
use super::step::{Region, Update};
use crate::operator::{Band, Sparse, Stencil};

/// Columns that share a General band's coefficients.
const GROUP: usize = 4;
/// The share of a thread's own cache that a sweep aims to fill.
const CACHE_BYTES: usize = 400 << 10;
/// The least entries worth a kernel call, and worth a thread.
const CALL_ENTRIES: usize = 8192;
const THREAD_ENTRIES: usize = 8192;

pub(super) struct Sweeper<T> {
    pub stencil: Arc<Stencil<T>>,
    /// L is this times the stencil.
    pub scale: f64,
    /// By panel and row, the first rim row at or after it.
    rim_starts: Vec<Vec<u32>>,
    /// The rim, where it has been moved out of the stencil.
    rim_runs: Option<Runs<T>>,
    /// By panel.
    shortcuts: Vec<Shortcuts<T>>,
    /// How many slabs or rows away a step reads; None on several panels, which read each other.
    reach: Option<usize>,
}

/// Where a band is simple enough for a cheaper loop.
#[derive(Default)]
struct Shortcuts<T> {
    uniform: Range<usize>,
    core: Option<Core<T>>,
    is_skewed: Vec<bool>,
}

fn reach<T: Simd>(stencil: &Stencil<T>) -> Option<usize> {
    let [(panel, _)] = &stencil.panels[..] else {
        return None;
    };
    let place = |entry: u32| {
        let row = (entry as usize - panel.offset) / panel.pitch;
        [row / panel.shape[1], row % panel.shape[1]]
    };
    let distances = stencil
        .rim_rows
        .iter()
        .enumerate()
        .flat_map(|(row, &entry)| {
            let from = place(entry);
            stencil.rim.row(row).map(move |(column, _)| {
                let to = place(column);
                from[0].abs_diff(to[0]).max(from[1].abs_diff(to[1]))
            })
        });
    Some(distances.fold(stencil.radius, usize::max))
}

impl<T: Simd> Sweeper<T> {
    pub fn owning(stencil: Stencil<T>, scale: f64) -> Self {
        let mut this = Self {
            scale,
            ..Self::sharing(Arc::new(stencil))
        };
        let stencil = Arc::get_mut(&mut this.stencil).expect("it is not yet shared");
        // Runs stay within a row, as the next one may be another thread's to write.
        this.rim_runs = Runs::of(&stencil.rim, |entry| {
            let panel = stencil.panels[stencil
                .panels
                .partition_point(|(panel, _)| panel.offset <= entry)
                - 1]
            .0;
            panel.offset + (entry + 1 - panel.offset).next_multiple_of(panel.pitch)
        });
        if this.rim_runs.is_some() {
            stencil.rim = Sparse::new();
        }
        this
    }

    pub fn sharing(stencil: Arc<Stencil<T>>) -> Self {
        let rim_starts = stencil.panels.iter().map(|(panel, _)| {
            let first_at = |row| {
                stencil
                    .rim_rows
                    .partition_point(|&entry| (entry as usize) < panel.offset + row * panel.pitch)
                    as u32
            };
            (0..=panel.shape[0] * panel.shape[1])
                .map(first_at)
                .collect()
        });
        Self {
            rim_starts: rim_starts.collect(),
            shortcuts: stencil
                .panels
                .iter()
                .map(|(panel, band)| match band {
                    Band::Separable { tables, .. } => Shortcuts {
                        uniform: uniform_entries(panel, tables),
                        core: Core::of(panel, tables),
                        ..Default::default()
                    },
                    Band::General { edges, mixed, .. } => Shortcuts {
                        is_skewed: skewed_slabs(panel, stencil.radius, edges, mixed),
                        ..Default::default()
                    },
                })
                .collect(),
            reach: reach(&stencil),
            rim_runs: None,
            stencil,
            scale: 1.0,
        }
    }

    /// # Safety
    /// Each update must hold `columns` vectors of this stencil, and write none that it reads.
    pub unsafe fn run(&self, updates: &[Update<T>], columns: usize) {
        let threads = rayon::current_num_threads();
        let shares = self
            .stencil
            .panels
            .iter()
            .any(|(_, band)| matches!(band, Band::General { .. }));
        let grouped = if shares { columns / GROUP * GROUP } else { 0 };
        let groups: Vec<_> = (0..grouped)
            .step_by(GROUP)
            .map(|first| (first, GROUP))
            .chain((grouped..columns).map(|first| (first, 1)))
            .collect();
        // Whole columns need no waiting between steps, so they are split only to occupy threads.
        let even = groups.len().is_multiple_of(threads) && (grouped == 0 || grouped == columns);
        let parts = if even {
            1
        } else {
            threads.min(self.stencil.len.div_ceil(THREAD_ENTRIES))
        };
        groups.into_par_iter().for_each(|(first, width)| {
            let updates: Vec<_> = updates
                .iter()
                .map(|update| update.starting_at(first))
                .collect();
            match self.reach {
                Some(reach) if updates.len() > 1 => self.skewed(&updates, width, parts, reach),
                _ => updates
                    .iter()
                    .for_each(|update| self.single(update, width, parts)),
            }
        });
    }

    /// One step, each part taking its share of every panel.
    fn single(&self, update: &Update<T>, width: usize, parts: usize) {
        (0..parts).into_par_iter().for_each(|part| {
            for (index, (panel, _)) in self.stencil.panels.iter().enumerate() {
                let slabs = panel.shape[0] * part / parts..panel.shape[0] * (part + 1) / parts;
                self.sweep(index, std::slice::from_ref(update), width, 0, |_| {
                    slabs.clone()
                });
            }
        });
    }

    /// The rows of every array that fit in the cache.
    fn cached_rows(&self, index: usize, width: usize) -> usize {
        let (panel, band) = &self.stencil.panels[index];
        let coefficients = match band {
            Band::Separable { weight, .. } => weight.iter().count(),
            Band::General { edges, mixed, .. } => edges.len() + mixed.len() + 1,
        };
        CACHE_BYTES / ((3 * width + coefficients) * panel.pitch * size_of::<T>())
    }

    fn skewed(&self, updates: &[Update<T>], width: usize, parts: usize, reach: usize) {
        let [slabs, rows, _] = self.stencil.panels[0].0.shape;
        let parts = parts.min(slabs / (4 * reach)).max(1);
        let depth = if rows == 1 {
            (self.cached_rows(0, width) / reach).clamp(6, 24)
        } else {
            6
        };
        let depth = if parts == 1 {
            depth
        } else {
            depth.min(slabs / parts / (2 * reach))
        };
        let seam = |part: usize| slabs * part / parts;
        for updates in updates.chunks(depth) {
            (0..parts).into_par_iter().for_each(|part| {
                self.sweep(0, updates, width, reach, |step| {
                    let inset = |inner: bool| if inner { step * reach } else { 0 };
                    seam(part) + inset(part > 0)..seam(part + 1) - inset(part + 1 < parts)
                });
            });
            (1..parts).into_par_iter().for_each(|part| {
                self.sweep(0, updates, width, reach, |step| {
                    seam(part) - step * reach..seam(part) + step * reach
                });
            });
        }
    }

    /// Runs each step over its `slabs`, `reach` slabs and rows behind the step before.
    fn sweep(
        &self,
        index: usize,
        updates: &[Update<T>],
        width: usize,
        reach: usize,
        slabs: impl Fn(usize) -> Range<usize>,
    ) {
        let _flush = FlushSubnormals::new();
        let panel = self.stencil.panels[index].0;
        let (rows, last) = (panel.shape[1], updates.len() - 1);
        let row_lag = if rows == 1 { 0 } else { reach };
        let live_slabs = last * reach + 2 * self.stencil.radius;
        let tile_rows = (self.cached_rows(index, width) / live_slabs)
            .max(64)
            .min(rows + last * row_lag);
        let tile_slabs = CALL_ENTRIES.div_ceil(tile_rows * panel.pitch);
        let lagged = |start: usize, len: usize, lag: usize, within: Range<usize>| {
            start.saturating_sub(lag).max(within.start)
                ..(start + len).saturating_sub(lag).min(within.end)
        };
        for first_row in (0..rows + last * row_lag).step_by(tile_rows) {
            for first_slab in (slabs(0).start..slabs(last).end + last * reach).step_by(tile_slabs) {
                for (step, update) in updates.iter().enumerate() {
                    let region = Region {
                        slabs: lagged(first_slab, tile_slabs, step * reach, slabs(step)),
                        rows: lagged(first_row, tile_rows, step * row_lag, 0..rows),
                    };
                    if !region.is_empty() {
                        // SAFETY: the region lies in the panel, whose guards cover the stencil's reads.
                        unsafe { self.region(index, update, width, region) };
                    }
                }
            }
        }
    }

    unsafe fn region(&self, index: usize, update: &Update<T>, width: usize, region: Region) {
        unsafe {
            match self.stencil.radius {
                1 => self.band::<1>(index, *update, width, region.clone()),
                2 => self.band::<2>(index, *update, width, region.clone()),
                _ => self.band::<3>(index, *update, width, region.clone()),
            }
            let (starts, rows) = (
                &self.rim_starts[index],
                self.stencil.panels[index].0.shape[1],
            );
            // Whole slabs are consecutive in the rim.
            let stride = if region.rows.len() == rows {
                region.slabs.len()
            } else {
                1
            };
            for slab in region.slabs.step_by(stride) {
                let rim = starts[slab * rows + region.rows.start] as usize
                    ..starts[(slab + stride - 1) * rows + region.rows.end] as usize;
                match &self.rim_runs {
                    _ if rim.is_empty() => {}
                    Some(runs) => self.rim(runs, rim, *update, width),
                    None => self.rim(&self.stencil.rim, rim, *update, width),
                }
            }
        }
    }

    unsafe fn rim(
        &self,
        matrix: &impl Rows<T>,
        rows: Range<usize>,
        update: Update<T>,
        width: usize,
    ) {
        let rim = Rim {
            matrix,
            entries: &self.stencil.rim_rows,
            rows,
            update,
        };
        if width == GROUP {
            unsafe { run(Wide::<_, GROUP>(rim)) }
        } else {
            unsafe { run(Wide::<_, 1>(rim)) }
        }
    }

    unsafe fn separable<const R: usize, const IS_3D: bool>(
        &self,
        index: usize,
        update: Update<T>,
        region: &Region,
    ) {
        let (
            panel,
            Band::Separable {
                ref tables,
                ref weight,
            },
        ) = self.stencil.panels[index]
        else {
            return;
        };
        let Shortcuts { uniform, core, .. } = &self.shortcuts[index];
        let band = |region| Separable::<T, R, IS_3D> {
            update,
            panel,
            region,
            tables,
            weight: weight.as_ref().map(|weight| {
                weight
                    .as_ptr()
                    .wrapping_add(panel.guard(R))
                    .wrapping_sub(panel.offset)
            }),
            uniform: uniform.clone(),
        };
        if Core::<T>::IS_ALLOWED
            && let Some(core) = core
        {
            let (inside, around) = region.split(&core.region);
            unsafe {
                run(Centred {
                    band: band(inside),
                    core,
                })
            };
            for region in around.into_iter().filter(|region| !region.is_empty()) {
                unsafe { run(band(region)) };
            }
        } else {
            unsafe { run(band(region.clone())) };
        }
    }

    unsafe fn band<const R: usize>(
        &self,
        index: usize,
        update: Update<T>,
        width: usize,
        region: Region,
    ) {
        let (panel, ref band) = self.stencil.panels[index];
        match band {
            Band::Separable { .. } => {
                for update in (0..width).map(|column| update.starting_at(column)) {
                    if panel.shape[1] == 1 {
                        unsafe { self.separable::<R, false>(index, update, &region) }
                    } else {
                        unsafe { self.separable::<R, true>(index, update, &region) }
                    }
                }
            }
            Band::General {
                edges,
                mixed,
                weight,
            } => {
                let is_skewed = &self.shortcuts[index].is_skewed;
                let band = General::<T, R> {
                    update,
                    panel,
                    region,
                    d1: &self.stencil.d1,
                    edges,
                    mixed,
                    is_skewed,
                    weight,
                };
                if width == GROUP {
                    unsafe { run(Wide::<_, GROUP>(band)) }
                } else {
                    unsafe { run(Wide::<_, 1>(band)) }
                }
            }
        }
    }
}
