//! Orders the work of many steps over threads and caches.
//!
//! A step at a row needs only nearby rows of the step before. So several steps sweep a panel
//! together, each a little behind the last, while the rows are in cache. Threads take trapezoids
//! of slabs that narrow with each step, and then fill the wedges between them.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::centred::{Centred, Core};
use super::fitted::Tables;
use super::general::{General, skewed_slabs};
use super::lanes::{FlushSubnormals, GROUP, Simd, run, run_wide};
use super::rim::{Packed, Rim};
use super::separable::{Separable, uniform_entries};
use super::step::Update;
use super::tile::{Region, Tile};
use crate::device::{Layer, hull};
use crate::operator::{Interior, Panel, Sparse, Stencil};

/// The share of a thread's own cache that a sweep aims to fill.
const CACHE_BYTES: usize = 400 << 10;
/// The least entries worth a kernel call, and worth a thread.
const CALL_ENTRIES: usize = 8192;
const THREAD_ENTRIES: usize = 8192;

pub(super) struct Sweeper<T> {
    pub stencil: Arc<Stencil<T>>,
    /// L is this times the stencil.
    pub scale: f64,
    rim: Rim<T>,
    /// By panel.
    shortcuts: Vec<Shortcuts<T>>,
    /// How many slabs or rows away a step reads; None on several panels, which read each other.
    reach: Option<usize>,
}

/// Where an interior is simple enough for a cheaper loop.
#[derive(Default)]
struct Shortcuts<T> {
    uniform: Range<usize>,
    core: Option<Core<T>>,
    is_skewed: Vec<bool>,
    fitted: Option<Tables<T>>,
}

impl<T: Simd> Shortcuts<T> {
    /// By panel.
    fn of(stencil: &Stencil<T>) -> Vec<Self> {
        let of_panel = |(panel, interior): &(Panel, Interior<T>)| match interior {
            Interior::Separable { tables, .. } => Self {
                uniform: uniform_entries(panel, tables),
                core: Core::of(panel, tables),
                ..Default::default()
            },
            Interior::General { edges, mixed, .. } => Self {
                is_skewed: skewed_slabs(panel, stencil.radius, edges, mixed),
                ..Default::default()
            },
            Interior::Fitted(interior) => Self {
                fitted: Some(Tables::new(panel, interior)),
                ..Default::default()
            },
        };
        stencil.panels.iter().map(of_panel).collect()
    }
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
        .par_iter()
        .enumerate()
        .flat_map_iter(|(row, &entry)| {
            let from = place(entry);
            stencil.rim.row(row).map(move |(column, _)| {
                let to = place(column);
                from[0].abs_diff(to[0]).max(from[1].abs_diff(to[1]))
            })
        });
    Some(distances.reduce(|| stencil.radius, usize::max))
}

/// Where one of some equal parts starts.
fn seam(slabs: &Range<usize>, part: usize, parts: usize) -> usize {
    slabs.start + slabs.len() * part / parts
}

type Shape = fn(&Range<usize>, usize, usize, usize) -> Range<usize>;

/// One of those parts, less `inset` beside each other one.
fn trapezoid(all: &Range<usize>, part: usize, parts: usize, inset: usize) -> Range<usize> {
    let inset = |is_inner: bool| if is_inner { inset } else { 0 };
    seam(all, part, parts) + inset(part > 0)..seam(all, part + 1, parts) - inset(part + 1 < parts)
}

/// What those leave out before a part.
fn wedge(all: &Range<usize>, part: usize, parts: usize, inset: usize) -> Range<usize> {
    seam(all, part, parts) - inset..seam(all, part, parts) + inset
}

impl<T: Simd> Sweeper<T> {
    pub fn owning(mut stencil: Stencil<T>, scale: f64) -> Self {
        let reach = reach(&stencil);
        let packed = Packed::of(&stencil);
        if packed.is_some() {
            stencil.rim = Sparse::new();
        }
        let mut shortcuts = Shortcuts::of(&stencil);
        for ((panel, interior), shortcuts) in stencil.panels.iter_mut().zip(&mut shortcuts) {
            if let (Interior::Fitted(interior), Some(tables)) = (interior, &mut shortcuts.fitted) {
                tables.align(panel, interior);
            }
        }
        let stencil = Arc::new(stencil);
        Self {
            rim: Rim::new(stencil.clone(), packed),
            stencil,
            scale,
            shortcuts,
            reach,
        }
    }

    pub fn sharing(stencil: Arc<Stencil<T>>) -> Self {
        Self {
            rim: Rim::new(stencil.clone(), None),
            reach: reach(&stencil),
            shortcuts: Shortcuts::of(&stencil),
            scale: 1.0,
            stencil,
        }
    }

    /// Runs the updates in order, over their first `columns` columns.
    pub fn run(&self, updates: &[Update<T>], columns: usize) {
        let threads = rayon::current_num_threads();
        let shares = self
            .stencil
            .panels
            .iter()
            .any(|(_, interior)| matches!(interior, Interior::General { .. }));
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
                .map(|update| update.columns(first..first + width))
                .collect();

            match self.reach {
                Some(reach) if updates.len() > 1 => self.skewed(&updates, parts, reach),
                _ => updates.iter().for_each(|update| self.single(update, parts)),
            }
        });
    }

    /// One step, each part taking its share of every panel.
    fn single(&self, update: &Update<T>, parts: usize) {
        (0..parts).into_par_iter().for_each(|part| {
            for (index, (panel, _)) in self.stencil.panels.iter().enumerate() {
                let all = update.stepped(0..panel.shape[0]);
                let slabs = trapezoid(&all, part, parts, 0);
                self.sweep(
                    index,
                    std::slice::from_ref(update),
                    0,
                    |_| slabs.clone(),
                    |_| 0..panel.shape[1],
                );
            }
        });
    }

    /// The rows of every array that fit in the cache.
    fn cached_rows(&self, index: usize, width: usize) -> usize {
        let (panel, interior) = &self.stencil.panels[index];
        let coefficients = match interior {
            Interior::Separable { weight, .. } => weight.iter().count(),
            Interior::General { edges, mixed, .. } => edges.len() + mixed.len() + 1,
            Interior::Fitted(interior) => interior.arrays().count(),
        };
        CACHE_BYTES / ((3 * width + coefficients) * panel.pitch * size_of::<T>())
    }

    fn skewed(&self, updates: &[Update<T>], parts: usize, reach: usize) {
        let [slabs, rows, _] = self.stencil.panels[0].0.shape;
        let deepest = if rows == 1 {
            (self.cached_rows(0, updates[0].count()) / reach).clamp(6, 24)
        } else {
            6
        };
        let mut rest = updates;
        while !rest.is_empty() {
            let each = rest
                .iter()
                .take(deepest)
                .map(|update| update.stepped(0..slabs));
            let awake = hull(&Vec::from_iter(each), 0..slabs);
            let parts = parts.min(awake.len() / (4 * reach)).max(1);
            let depth = match parts {
                1 => deepest,
                _ if rows == 1 => deepest.min(awake.len() / parts / (2 * reach)),
                // A wedge must be small, unless two threads can share its rows.
                _ => {
                    let widest = (awake.len() / parts).min((rows / 2).max(awake.len() / 8));
                    (widest / (2 * reach)).clamp(1, deepest)
                }
            };
            let updates;
            (updates, rest) = rest.split_at(depth.min(rest.len()));

            (0..parts).into_par_iter().for_each(|part| {
                let slabs = |step| trapezoid(&awake, part, parts, step * reach);
                self.sweep(0, updates, reach, slabs, |_| 0..rows);
            });
            // There are fewer wedges than threads, so their rows are shared out in the same way.
            let across = parts.min(rows / (2 * reach * depth)).max(1);
            for (shape, first) in [(trapezoid as Shape, 0), (wedge, 1)] {
                let tasks = (1..parts).flat_map(|part| (first..across).map(move |it| (part, it)));
                Vec::from_iter(tasks)
                    .into_par_iter()
                    .for_each(|(part, piece)| {
                        let slabs = |step| wedge(&awake, part, parts, step * reach);
                        let rows = |step| shape(&(0..rows), piece, across, step * reach);
                        self.sweep(0, updates, reach, slabs, rows);
                    });
            }
        }
    }

    /// Runs each step over its `slabs` and `own_rows`, `reach` slabs and rows behind the step before.
    fn sweep(
        &self,
        index: usize,
        updates: &[Update<T>],
        reach: usize,
        slabs: impl Fn(usize) -> Range<usize>,
        own_rows: impl Fn(usize) -> Range<usize>,
    ) {
        let _flush = FlushSubnormals::new();
        let panel = self.stencil.panels[index].0;
        let (rows, last) = (panel.shape[1], updates.len() - 1);
        let row_lag = if rows == 1 { 0 } else { reach };
        let (tile_rows, least_slabs) = match self.shortcuts[index].fitted {
            // A wide stencil reads each slab so often that its own reuse counts most.
            Some(_) if rows > 1 => {
                let slab_bytes = (2 * self.stencil.radius + 4) * panel.pitch * size_of::<T>();
                (
                    (CACHE_BYTES * 3 / 4 / slab_bytes).max(16),
                    4 * self.stencil.radius,
                )
            }
            _ => {
                let live_slabs = last * reach + 2 * self.stencil.radius;
                (
                    (self.cached_rows(index, updates[0].count()) / live_slabs).max(64),
                    1,
                )
            }
        };
        let tile_rows = tile_rows.min(rows + last * row_lag);
        let tile_slabs = CALL_ENTRIES
            .div_ceil(tile_rows * panel.pitch)
            .max(least_slabs);
        let lagged = |start: usize, len: usize, lag: usize, within: Range<usize>| {
            start.saturating_sub(lag).max(within.start)
                ..(start + len).saturating_sub(lag).min(within.end)
        };
        for first_row in (own_rows(0).start..own_rows(last).end + last * row_lag).step_by(tile_rows)
        {
            for first_slab in (slabs(0).start..slabs(last).end + last * reach).step_by(tile_slabs) {
                for (step, update) in updates.iter().enumerate() {
                    let region = Region {
                        slabs: update.stepped(lagged(
                            first_slab,
                            tile_slabs,
                            step * reach,
                            slabs(step),
                        )),
                        rows: lagged(first_row, tile_rows, step * row_lag, own_rows(step)),
                    };
                    if !region.is_empty() {
                        self.region(index, *update, region);
                    }
                }
            }
        }
    }

    fn region(&self, index: usize, update: Update<T>, region: Region) {
        match (
            &self.stencil.panels[index],
            &self.shortcuts[index].fitted,
            self.stencil.radius,
        ) {
            ((panel, Interior::Fitted(interior)), Some(tables), _) => {
                tables.step(panel, interior, update, &region)
            }
            (.., 1) => self.interior::<1>(index, update, &region),
            (.., 2) => self.interior::<2>(index, update, &region),
            _ => self.interior::<3>(index, update, &region),
        }
        if !matches!(update.layer(), Layer::Imaginary) {
            self.rim.add(update, index, region);
        }
    }

    fn interior<const R: usize>(&self, index: usize, update: Update<T>, region: &Region) {
        let (panel, ref interior) = self.stencil.panels[index];
        match interior {
            Interior::Separable { tables, weight } => {
                let weight = weight.as_deref();
                for column in 0..update.count() {
                    let update = update.columns(column..column + 1);
                    if panel.shape[1] == 1 {
                        self.separable::<R, false>(index, update, region, tables, weight)
                    } else {
                        self.separable::<R, true>(index, update, region, tables, weight)
                    }
                }
            }
            Interior::General {
                edges,
                mixed,
                weight,
            } => {
                let tile = Tile::<T, R>::new(update, panel, region.clone());
                let is_skewed = &self.shortcuts[index].is_skewed;
                let interior =
                    General::new(tile, &self.stencil.d1, edges, mixed, is_skewed, weight);
                run_wide(interior, update.count());
            }
            Interior::Fitted(_) => unreachable!("it has its own tables"),
        }
    }

    fn separable<const R: usize, const IS_3D: bool>(
        &self,
        index: usize,
        update: Update<T>,
        region: &Region,
        tables: &[Vec<Vec<T>>; 3],
        weight: Option<&[T]>,
    ) {
        let Shortcuts { uniform, core, .. } = &self.shortcuts[index];
        let tile = |region| Tile::new(update, self.stencil.panels[index].0, region);
        let plain = |region| {
            run(Separable::<T, R, IS_3D>::new(
                tile(region),
                tables,
                weight,
                uniform.clone(),
            ))
        };
        if Core::<T>::IS_ALLOWED
            && let Some(core) = core
        {
            let (inside, around) = region.split(&core.region);
            run(Centred::<T, R, IS_3D>::new(tile(inside), core, weight));
            for region in around.into_iter().filter(|region| !region.is_empty()) {
                plain(region);
            }
        } else {
            plain(region.clone());
        }
    }
}
