//! Where the layer's filters keep their state.

use std::ops::Range;

use crate::grid::fitted::Mirrored;
use crate::operator::{Panel, ROW_ALIGN, VECTOR_ALIGN};

/// The filters of a node, for each axis along which it is in the layer.
pub(crate) const FILTERS: usize = 3;

/// States lie slab after slab. A slab has those of the rows in the layer, then those at the ends of
/// each row, then, if it is in the layer itself, those of all its rows. Each row's share is one
/// run for each filter.
#[derive(Clone, Debug)]
pub(crate) struct States {
    /// By panel axis, the indices that have states at its low and high end. Along a row these are
    /// whole registers.
    pub zones: [[Range<usize>; 2]; 3],
    panel: Panel,
}

impl States {
    pub(super) fn new(panel: &Panel, axes: &[Option<Mirrored>; 3]) -> Self {
        let zones = |axis: usize| {
            let stretch = axes[axis].as_ref().map_or(&[][..], |line| &line.stretch);
            let low = stretch.iter().take_while(|it| it.sigma > 0.0).count();
            let high = stretch.iter().rev().take_while(|it| it.sigma > 0.0).count();
            let (align, end) = if axis == 2 {
                (ROW_ALIGN, panel.pitch)
            } else {
                (1, stretch.len())
            };
            let low = low.next_multiple_of(align);
            let start = if high == 0 {
                end
            } else {
                (stretch.len() - high) / align * align
            };
            [0..low, start.max(low)..end]
        };
        Self {
            zones: [0, 1, 2].map(zones),
            panel: *panel,
        }
    }

    /// The indices along an axis that have states and come before `index`.
    pub fn before(&self, axis: usize, index: usize) -> usize {
        self.zones[axis]
            .iter()
            .map(|zone| index.clamp(zone.start, zone.end) - zone.start)
            .sum()
    }

    pub fn holds(&self, axis: usize, index: usize) -> bool {
        self.zones[axis].iter().any(|zone| zone.contains(&index))
    }

    /// The length of one filter's run.
    pub fn run(&self, axis: usize) -> usize {
        if axis == 2 {
            self.before(2, usize::MAX)
        } else {
            self.panel.pitch
        }
    }

    /// The states that one slab has for an axis; for the slabs' own axis, only if it is in the layer.
    pub fn in_slab(&self, axis: usize) -> usize {
        let rows = if axis == 1 {
            self.before(1, usize::MAX)
        } else {
            self.panel.shape[1]
        };
        let states = FILTERS * rows * self.run(axis);
        // So that the next rows start on cache lines.
        if axis == 2 && self.panel.is_3d() {
            states.next_multiple_of(2 * ROW_ALIGN)
        } else {
            states
        }
    }

    pub fn slab_start(&self, slab: usize) -> usize {
        slab * (self.in_slab(1) + self.in_slab(2)) + self.before(0, slab) * self.in_slab(0)
    }

    /// The start of a row's first run for an axis.
    pub fn row_start(&self, axis: usize, slab: usize, row: usize) -> usize {
        let (earlier, row) = match axis {
            0 => (self.in_slab(1) + self.in_slab(2), row),
            1 => (0, self.before(1, row)),
            _ => (self.in_slab(1), row),
        };
        self.slab_start(slab) + earlier + FILTERS * row * self.run(axis)
    }

    /// The length of a column of states; 0 without a layer.
    pub fn len(&self) -> usize {
        self.slab_start(self.panel.shape[0])
            .next_multiple_of(VECTOR_ALIGN)
    }
}
