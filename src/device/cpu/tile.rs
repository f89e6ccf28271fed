//! The part of a panel that one call of an interior kernel steps.

use std::ops::Range;

use super::step::Update;
use crate::device::real::Real;
use crate::operator::{Panel, ROW_ALIGN};

/// An update over a region of a panel, checked for an interior of radius `R`.
///
/// Whole registers may be stepped along the region's rows. From those, the update's `current` and
/// each [`Self::array`] may be read up to `R` nodes away along all of the panel's axes at once.
pub(super) struct Tile<'a, T, const R: usize> {
    update: Update<'a, T>,
    panel: Panel,
    region: Region,
}

impl<'a, T: Real, const R: usize> Tile<'a, T, R> {
    pub fn new(update: Update<'a, T>, panel: Panel, region: Region) -> Self {
        const { assert!(R <= ROW_ALIGN) };
        let guard = panel.guard(R);
        assert!(
            panel.pitch.is_multiple_of(ROW_ALIGN)
                && guard <= panel.offset
                && panel.offset + panel.size() + guard <= update.len()
                && update.count() > 0,
            "a panel and its guards do not fit the vectors"
        );
        assert!(
            region.slabs.end <= panel.shape[0] && region.rows.end <= panel.shape[1],
            "a region reaches outside its panel"
        );
        Self {
            update,
            panel,
            region,
        }
    }

    /// One of the interior's per-node arrays, indexed by vector entry with `wrapping_add`.
    pub fn array(&self, values: &'a [T]) -> *const T {
        self.check_array(values);
        let first = values.as_ptr().wrapping_add(self.panel.guard(R));
        first.wrapping_sub(self.panel.offset)
    }

    pub fn check_array(&self, values: &[T]) {
        assert!(
            values.len() == self.panel.size() + 2 * self.panel.guard(R),
            "an interior's array does not fit its panel"
        );
    }

    #[inline(always)]
    pub fn update(&self) -> Update<'a, T> {
        self.update
    }

    #[inline(always)]
    pub fn panel(&self) -> Panel {
        self.panel
    }

    #[inline(always)]
    pub fn region(&self) -> &Region {
        &self.region
    }
}

/// The rows `rows` of the slabs `slabs`.
#[derive(Clone)]
pub(super) struct Region {
    pub slabs: Range<usize>,
    pub rows: Range<usize>,
}

impl Region {
    pub fn is_empty(&self) -> bool {
        self.slabs.is_empty() || self.rows.is_empty()
    }

    /// Its part inside `core`, and the four parts around that.
    pub fn split(&self, core: &Self) -> (Self, [Self; 4]) {
        let thirds = |whole: &Range<usize>, inner: &Range<usize>| {
            let start = inner.start.clamp(whole.start, whole.end);
            let end = inner.end.clamp(start, whole.end);
            [whole.start..start, start..end, end..whole.end]
        };
        let (slabs, rows) = (
            thirds(&self.slabs, &core.slabs),
            thirds(&self.rows, &core.rows),
        );
        let part = |slabs: &Range<usize>, rows: &Range<usize>| Self {
            slabs: slabs.clone(),
            rows: rows.clone(),
        };
        let around = [
            (0, &self.rows),
            (1, &rows[0]),
            (1, &rows[2]),
            (2, &self.rows),
        ];
        (
            part(&slabs[1], &rows[1]),
            around.map(|(third, rows)| part(&slabs[third], rows)),
        )
    }
}
