//! How the kernels divide their work: the defaults for each type of device.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::kernels::{InteriorKind, Tiling};
use super::memory::{GROUP, tiled};
use super::window::Loading;
use crate::operator::Panel;
use crate::report::DeviceKind;

/// How a step divides a panel among invocations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Shape {
    pub tiling: Tiling,
    /// The most slabs that an invocation marches through.
    pub march: usize,
    /// The most tiles across the rectangle that a workgroup covers.
    pub strip: usize,
}

/// A shape on some slabs of a panel.
pub(super) struct Division {
    pub march: usize,
    pub strip: usize,
    pub workgroups: usize,
}

impl Shape {
    /// Marches and strips are evened out, so that few invocations idle.
    pub fn divide(&self, panel: &Panel, slabs: usize) -> Division {
        let across = (panel.pitch / 4).div_ceil(self.tiling.tile_quads);
        let down = panel.shape[1].div_ceil(self.tiling.tile_rows);
        let marches = slabs.div_ceil(self.march);
        let strips = across.div_ceil(self.strip);
        let strip = across.div_ceil(strips);
        Division {
            march: slabs.div_ceil(marches),
            strip,
            workgroups: (marches * strips * strip * down).div_ceil(self.tiling.workgroup),
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Profile {
    pub software: bool,
    pub workgroup: usize,
    pub sparse_workgroup: usize,
    pub reduce_workgroup: usize,
    /// Quads an invocation.
    pub blend_span: usize,
    pub reduce_span: usize,
    pub combine_quads: usize,
    /// Modes that share a load of a single column.
    pub project_modes: usize,
    /// Modes a launch.
    pub combine_modes: usize,
    /// A step marches only as far as leaves this many invocations.
    pub step_invocations: usize,
    /// Below this many entries, a large tile of a wide step takes longer to compile than it saves.
    pub worth_large_tiles: usize,
    /// Scalars moved in about a tenth of a second on a slow device of this type.
    pub traffic_budget: usize,
}

/// Wider than any grid.
pub(super) const WHOLE_ROW: usize = 1 << 24;

impl Profile {
    /// Hardware wants many short invocations whose neighbours read neighbouring quads.
    pub const HARDWARE: Self = Self {
        software: false,
        workgroup: 128,
        sparse_workgroup: 128,
        reduce_workgroup: 64,
        blend_span: 1,
        reduce_span: 32,
        combine_quads: 1,
        project_modes: 8,
        combine_modes: 128,
        step_invocations: 1 << 16,
        worth_large_tiles: usize::MAX,
        traffic_budget: 1 << 30,
    };
    /// A software adapter pays for each invocation and each scalar load, so it wants few, long ones.
    pub const SOFTWARE: Self = Self {
        software: true,
        workgroup: 8,
        sparse_workgroup: 64,
        reduce_workgroup: 8,
        blend_span: 128,
        reduce_span: 256,
        combine_quads: 4,
        project_modes: 32,
        combine_modes: 16,
        step_invocations: 32,
        worth_large_tiles: 1 << 16,
        traffic_budget: 1 << 28,
    };

    pub fn of(kind: DeviceKind) -> Self {
        if kind == DeviceKind::SoftwareGpu {
            Self::SOFTWARE
        } else {
            Self::HARDWARE
        }
    }

    /// For a step of `columns` columns over panels of so many entries in all.
    pub fn shape(&self, kind: InteriorKind, entries: usize, columns: usize) -> Shape {
        let tiling = match self.software {
            true => self.software_tiling(kind, entries, columns),
            false => self.hardware_tiling(kind),
        };
        let tile = 4 * tiling.tile_quads * tiling.tile_rows * tiling.columns;
        // Each march first loads 2·radius slabs that it does not step.
        let longest = match (self.software, kind.fitted.is_some()) {
            (false, false) => 8,
            (false, true) | (true, false) => 32,
            (true, true) => 128,
        };
        Shape {
            tiling,
            march: (entries * columns / tile / self.step_invocations).clamp(1, longest),
            strip: if kind.is_3d && !self.software {
                16
            } else {
                WHOLE_ROW
            },
        }
    }

    /// benches/registers.py shows what these take on real chips.
    fn hardware_tiling(&self, kind: InteriorKind) -> Tiling {
        Tiling {
            workgroup: self.workgroup,
            tile_quads: 1,
            tile_rows: 1,
            columns: if kind.shares_coefficients() { 2 } else { 1 },
            loading: if kind.separable {
                Loading::Carried
            } else {
                Loading::AtUse
            },
        }
    }

    fn software_tiling(&self, kind: InteriorKind, entries: usize, columns: usize) -> Tiling {
        // In 3D a large tile saves about twice the loads.
        let is_small = entries * columns * (1 + usize::from(kind.is_3d)) < self.worth_large_tiles;
        let is_shared = kind.shares_coefficients() && columns >= GROUP;
        let (tile_quads, tile_rows) = match (kind.separable || kind.fitted.is_some(), kind.is_3d) {
            _ if kind.fitted.is_some() && is_small => (1, 1),
            (true, false) => (4, 1),
            (true, true) => (2, 4),
            (false, false) if !is_shared => (2, 1),
            (false, _) => (1, 1),
        };
        Tiling {
            workgroup: self.workgroup,
            tile_quads,
            tile_rows,
            columns: if is_shared { GROUP } else { 1 },
            loading: if kind.mixed && kind.is_3d {
                Loading::EachSlab
            } else {
                Loading::Carried
            },
        }
    }

    /// Runs of columns as launches, each with the columns that an invocation takes: at most `most`.
    /// Hardware pays for each launch, and software for each load.
    pub fn launches(&self, runs: &[Range<usize>], most: usize) -> Vec<(Range<usize>, usize)> {
        if self.software {
            return tiled(runs.to_vec(), most).collect();
        }
        let whole = |run: &Range<usize>| (run.clone(), most.min(1 << run.len().trailing_zeros()));
        runs.iter().map(whole).collect()
    }
}
