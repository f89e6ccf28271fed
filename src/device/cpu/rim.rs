//! The twin of rim.wgsl.

use std::ops::Range;
use std::sync::Arc;

use super::diagonals::{Diagonals, Groups};
use super::lanes::{Kernel, Lanes, Simd, Wide, run, run_wide};
use super::sparse::{Rows, Runs};
use super::step::Update;
use super::tile::Region;
use crate::device::real::Real;
use crate::operator::{Interior, Stencil};

/// A stencil's rim, whose rows and columns are known to lie in its vectors.
pub(super) struct Rim<T> {
    stencil: Arc<Stencil<T>>,
    /// The matrix, where it has been moved out of the stencil.
    packed: Option<Packed<T>>,
    /// By panel and row, the first rim row or group at or after it.
    starts: Vec<Vec<u32>>,
}

pub(super) enum Packed<T> {
    Diagonals(Diagonals<T>),
    Runs(Runs<T>),
}

impl<T: Real> Packed<T> {
    /// None where neither form pays.
    pub fn of(stencil: &Stencil<T>) -> Option<Self> {
        // Runs stay within a row, as the next one may be another thread's to write.
        let end = |entry: usize| {
            let after = (stencil.panels).partition_point(|(panel, _)| panel.offset <= entry);
            let panel = stencil.panels[after - 1].0;
            panel.offset + (entry + 1 - panel.offset).next_multiple_of(panel.pitch)
        };
        // Other interiors share their rows among columns.
        let is_fitted = matches!(stencil.panels[..], [(_, Interior::Fitted(_))]);
        let diagonals = is_fitted.then(|| Diagonals::of(&stencil.rim, &stencil.rim_rows));
        (diagonals.flatten().map(Self::Diagonals))
            .or_else(|| Runs::of(&stencil.rim, end).map(Self::Runs))
    }
}

impl<T: Simd> Rim<T> {
    pub fn new(stencil: Arc<Stencil<T>>, packed: Option<Packed<T>>) -> Self {
        let (entries, width) = match &packed {
            Some(Packed::Diagonals(matrix)) => (&matrix.entries, matrix.width()),
            Some(Packed::Runs(matrix)) => (&stencil.rim_rows, matrix.width()),
            None => (&stencil.rim_rows, stencil.rim.width()),
        };
        assert!(
            width <= stencil.len && entries.iter().all(|&entry| (entry as usize) < stencil.len),
            "the rim reaches outside the vectors"
        );
        let starts = stencil.panels.iter().map(|(panel, _)| {
            let first_at = |row| {
                entries
                    .partition_point(|&entry| (entry as usize) < panel.offset + row * panel.pitch)
                    as u32
            };
            (0..=panel.shape[0] * panel.shape[1])
                .map(first_at)
                .collect()
        });
        Self {
            starts: starts.collect(),
            stencil,
            packed,
        }
    }

    /// Adds its share to a step whose interior is done on this region of panel `index`.
    pub fn add(&self, update: Update<T>, index: usize, region: Region) {
        assert_eq!(update.len(), self.stencil.len);
        let starts = &self.starts[index];
        let rows = self.stencil.panels[index].0.shape[1];
        // Whole slabs are consecutive in the rim.
        let stride = if region.rows.len() == rows {
            region.slabs.len()
        } else {
            1
        };
        for slab in region.slabs.step_by(stride) {
            let span = starts[slab * rows + region.rows.start] as usize
                ..starts[(slab + stride - 1) * rows + region.rows.end] as usize;
            match &self.packed {
                _ if span.is_empty() => {}
                Some(Packed::Diagonals(matrix)) => (0..update.count()).for_each(|column| {
                    run(Groups {
                        matrix,
                        groups: span.clone(),
                        update: update.columns(column..column + 1),
                    })
                }),
                Some(Packed::Runs(runs)) => self.add_rows(update, runs, span),
                None => self.add_rows(update, &self.stencil.rim, span),
            }
        }
    }

    fn add_rows(&self, update: Update<T>, matrix: &impl Rows<T>, rows: Range<usize>) {
        let kernel = RimRows {
            matrix,
            entries: &self.stencil.rim_rows,
            rows,
            update,
        };
        run_wide(kernel, update.count());
    }
}

struct RimRows<'a, T, M> {
    matrix: &'a M,
    /// Each row's vector entry.
    entries: &'a [u32],
    rows: Range<usize>,
    update: Update<'a, T>,
}

impl<T: Real, M: Rows<T>, const C: usize> Kernel<T> for Wide<RimRows<'_, T, M>, C> {
    #[inline(always)]
    fn run<L: Lanes<T>>(self) {
        let RimRows {
            matrix,
            entries,
            rows,
            update,
        } = self.0;
        assert!(update.count() == C);
        for row in rows {
            // SAFETY: `Rim` has checked its matrix and entries against the update's length.
            unsafe {
                let sums = matrix.sums::<L, C>(row, update.current());
                update.amend(entries[row] as usize, sums);
            }
        }
    }
}
