//! Kernel shapes: defaults for each type of device, and a short cached search on the adapter.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Instant;

use super::Gpu;
use super::kernels::{BandKind, Shape};
use super::step::Sections;
use crate::atomic::write_file;
use crate::device::{Device, Step};
use crate::error::Result;
use crate::operator::Panel;
use crate::report::DeviceKind;

/// Below this many entries a launch costs more than its shape can save.
const WORTH_TUNING: usize = 1 << 16;
const TRIAL_STEPS: usize = 12;

/// How the kernels divide their work on one type of device.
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
    /// Scalars moved in about a tenth of a second on a slow device of this type.
    pub traffic_budget: usize,
}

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
        traffic_budget: 1 << 28,
    };

    pub fn of(kind: DeviceKind) -> Self {
        if kind == DeviceKind::SoftwareGpu {
            Self::SOFTWARE
        } else {
            Self::HARDWARE
        }
    }

    pub fn shape(&self, kind: BandKind, panel: &Panel, columns: usize) -> Shape {
        if !self.software {
            // March only as far as leaves tens of thousands of invocations.
            let march = (panel.size() / 4 / 65536).clamp(1, 8);
            return Shape {
                workgroup: self.workgroup,
                tile_quads: 1,
                tile_rows: 1,
                march,
            };
        }
        let (tile_quads, tile_rows) = match (kind.separable, kind.is_3d) {
            (true, false) => (4, 1),
            (true, true) => (2, 4),
            (false, false) if columns == 1 => (2, 1),
            (false, _) => (1, 1),
        };
        Shape {
            workgroup: self.workgroup,
            tile_quads,
            tile_rows,
            march: panel.shape[0].div_ceil(panel.shape[0].div_ceil(32)),
        }
    }
}

/// Changes to try in turn, each on the best shape so far.
fn variations(kind: BandKind) -> Vec<fn(Shape) -> Shape> {
    let mut changes: Vec<fn(Shape) -> Shape> = vec![
        |shape| Shape {
            march: shape.march * 2,
            ..shape
        },
        |shape| Shape {
            march: shape.march * 2,
            ..shape
        },
        |shape| Shape {
            march: shape.march.div_ceil(4),
            ..shape
        },
        |shape| Shape {
            workgroup: (shape.workgroup * 2).min(256),
            ..shape
        },
        |shape| Shape {
            workgroup: shape.workgroup.div_ceil(2),
            ..shape
        },
        |shape| Shape {
            tile_quads: if shape.tile_quads == 1 {
                2
            } else {
                shape.tile_quads / 2
            },
            ..shape
        },
    ];
    if kind.is_3d && !kind.mixed {
        changes.push(|shape| Shape {
            tile_rows: if shape.tile_rows == 1 {
                2
            } else {
                shape.tile_rows / 2
            },
            ..shape
        });
    }
    changes
}

/// Where tuned shapes are kept, or None for no tuning. `WH_GPU_TUNE` set to 0 or 1 overrides the
/// default, which is to tune hardware only.
pub(super) fn cache_file(kind: DeviceKind) -> Option<PathBuf> {
    let wanted =
        std::env::var_os("WH_GPU_TUNE").map_or(kind == DeviceKind::Gpu, |choice| choice != "0");
    wanted.then(|| {
        dirs::cache_dir()
            .unwrap_or_else(std::env::temp_dir)
            .join("wh-gpu")
            .join("shapes-1.json")
    })
}

/// A missing or damaged cache only costs a new search.
fn read_cache(path: &Path) -> BTreeMap<String, Shape> {
    let mut cache: BTreeMap<String, Shape> = std::fs::read(path)
        .ok()
        .and_then(|text| serde_json::from_slice(&text).ok())
        .unwrap_or_default();
    cache.retain(|_, shape| {
        [
            (shape.workgroup, 256),
            (shape.tile_quads, 8),
            (shape.tile_rows, 8),
            (shape.march, 1024),
        ]
        .iter()
        .all(|&(value, most)| (1..=most).contains(&value))
    });
    cache
}

fn write_cache(path: &Path, cache: &BTreeMap<String, Shape>) -> Option<()> {
    std::fs::create_dir_all(path.parent()?).ok()?;
    write_file(path, |to| Ok(serde_json::to_writer_pretty(to, cache)?)).ok()
}

impl Gpu {
    /// Finds the fastest shape for the largest panel. Every shape gives the same numbers.
    pub(super) fn tune(&self, stencil: &mut Sections) -> Result<()> {
        let largest = stencil
            .sections
            .iter()
            .max_by_key(|section| section.panel.size());
        let (Some(path), Some(section)) = (
            &self.tuning_cache,
            largest.filter(|section| section.panel.size() >= WORTH_TUNING),
        ) else {
            return Ok(());
        };
        let (kind, panel, default) = (section.kind, section.panel, section.shapes[0]);
        let adopt = |stencil: &mut Sections, shape: Shape| {
            for section in stencil
                .sections
                .iter_mut()
                .filter(|section| section.panel == panel)
            {
                section.shapes = [
                    shape,
                    Shape {
                        workgroup: shape.workgroup,
                        march: shape.march,
                        ..section.shapes[1]
                    },
                ];
            }
        };
        let key = format!(
            "{}, {}, {:?}, {kind:?}, 4^{} entries",
            self.report.name,
            self.report.backend,
            self.precision,
            panel.size().ilog(4)
        );
        let mut cache = read_cache(path);
        if !cache.contains_key(&key) {
            let device: &dyn Device = self;
            let (current, next) = (device.block(stencil.len, 1)?, device.block(stencil.len, 1)?);
            let step = Step::new(current.all(), next.all(), [2.0, -1.0, 0.0]);
            let mut seconds = |shape| -> Result<f64> {
                adopt(stencil, shape);
                let mut least = f64::INFINITY;
                // The first round includes compiling the shader.
                for _ in 0..3 {
                    let start = Instant::now();
                    (0..TRIAL_STEPS).for_each(|_| self.launch_step(stencil, &step));
                    device.finish(next.all())?;
                    least = least.min(start.elapsed().as_secs_f64());
                }
                Ok(least)
            };
            let mut best = (default, seconds(default)?);
            for change in variations(kind) {
                let trial = (change(best.0), seconds(change(best.0))?);
                if trial.1 < 0.97 * best.1 {
                    best = trial;
                }
            }
            cache.insert(key.clone(), best.0);
            write_cache(path, &cache);
        }
        adopt(stencil, cache[&key]);
        Ok(())
    }
}
