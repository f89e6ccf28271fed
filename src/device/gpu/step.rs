//! A stencil in sections that fit the bindings, and the launches of step.wgsl and rim.wgsl.

use std::ops::Range;

use super::Gpu;
use super::fitted::Constants;
use super::kernels::{BandKind, Kernel, Shape};
use super::launch::{Binding, Launch};
use super::memory::{GROUP, runs, split, tiled};
use super::sparse::Tile;
use crate::device::real::{Real, unit_stencil};
use crate::device::{Layer, Step, View};
use crate::error::{Error, Result};
use crate::operator::{Band, Panel, Stencil, VECTOR_ALIGN};

/// Some slabs of a panel, with the coefficients they need.
pub(super) struct Section {
    pub kind: BandKind,
    pub panel: Panel,
    /// For one column, and for a group of them.
    pub shapes: [Shape; 2],
    pub slabs: Range<usize>,
    /// The entries that its kernel reads, guards included.
    pub window: Range<usize>,
    /// Its first entry, in the window.
    pub origin: usize,
    pub arrays: usize,
    pub coefficients: wgpu::Buffer,
}

impl Section {
    pub fn workgroups(&self, shape: Shape) -> usize {
        let tiles = (self.panel.pitch / 4).div_ceil(shape.tile_quads)
            * self.panel.shape[1].div_ceil(shape.tile_rows);
        (tiles * self.slabs.len().div_ceil(shape.march)).div_ceil(shape.workgroup)
    }
}

pub(super) fn plane_too_large() -> Error {
    Error::Device(
        "one plane of this grid is too large for this GPU's bindings; choose the device \"cpu\""
            .into(),
    )
}

/// The quads from one column to the next in each of a step's vectors, as fields of `Params`.
pub(super) fn column_strides(step: &Step) -> [(&'static str, usize); 6] {
    let force = |k: usize| step.forces.get(k).map_or(0, |force| force.1.stride());
    let filter = |k: usize| step.filters.get(k).map_or(0, |filter| filter.1.stride());
    [
        ("current_stride", step.current.stride()),
        ("next_stride", step.next.stride()),
        ("force0_stride", force(0)),
        ("force1_stride", force(1)),
        ("filter0_stride", filter(0)),
        ("filter1_stride", filter(1)),
    ]
    .map(|(name, entries)| (name, entries / 4))
}

pub(super) struct Sections {
    pub len: usize,
    pub sections: Vec<Section>,
    scale: f64,
    d1: Vec<f64>,
    rim: Vec<Tile>,
    fitted: Option<Constants>,
}

/// The tables in the order that step.wgsl reads them.
fn packed_tables<T: Real>(band: &Band<T>, panel: &Panel, slabs: Range<usize>) -> Vec<T> {
    let Band::Separable { tables, .. } = band else {
        return Vec::new();
    };
    let by_index = |axis: usize, indices: Range<usize>| {
        indices.flat_map(move |index| {
            tables[2].iter().enumerate().map(move |(tap, _)| {
                tables[axis]
                    .get(tap)
                    .and_then(|table| table.get(index))
                    .copied()
                    .unwrap_or_default()
            })
        })
    };
    let mut packed: Vec<T> = tables[2].concat();
    packed.extend(by_index(1, 0..panel.shape[1]).chain(by_index(0, slabs)));
    packed.resize(packed.len().next_multiple_of(4), T::default());
    packed
}

impl Gpu {
    pub(super) fn upload_stencil<T: Real>(&self, stencil: &Stencil<f64>) -> Result<Sections> {
        let (stencil, scale) = unit_stencil::<T>(stencil);
        let mut sections = Vec::new();
        let mut fitted = None;
        for (panel, band) in &stencil.panels {
            match band {
                Band::Fitted(band) => {
                    fitted = Some(self.upload_fitted(panel, band, &mut sections)?)
                }
                _ => self.upload_panel(panel, band, stencil.radius, &mut sections)?,
            }
        }
        let rim = self.upload_tiles(&stencil.rim, |row| stencil.rim_rows[row] as usize)?;
        let mut sections = Sections {
            len: stencil.len,
            sections,
            scale,
            d1: stencil.d1,
            rim,
            fitted,
        };
        self.tune(&mut sections)?;
        Ok(sections)
    }

    fn upload_panel<T: Real>(
        &self,
        panel: &Panel,
        band: &Band<T>,
        radius: usize,
        sections: &mut Vec<Section>,
    ) -> Result<()> {
        let (arrays, separable, mixed): (Vec<&Vec<T>>, _, _) = match band {
            Band::Separable { weight, .. } => (weight.iter().collect(), true, false),
            Band::General {
                edges,
                mixed,
                weight,
            } => (
                [weight].into_iter().chain(edges).chain(mixed).collect(),
                false,
                !mixed.is_empty(),
            ),
            Band::Fitted(_) => unreachable!("it has its own tables"),
        };
        let kind = BandKind {
            radius,
            is_3d: panel.shape[1] > 1,
            separable,
            weighted: !arrays.is_empty(),
            mixed,
            fitted: None,
        };
        let (guard, slab) = (panel.guard(radius), panel.strides()[0]);
        let table_entries = packed_tables(band, panel, 0..panel.shape[0]).len();
        let room = self.binding_entries.saturating_sub(table_entries) / arrays.len().max(1);
        let most_slabs = room.saturating_sub(2 * guard + VECTOR_ALIGN) / slab;
        if most_slabs == 0 {
            return Err(plane_too_large());
        }
        for slabs in split(0..panel.shape[0], most_slabs) {
            // In the per-node arrays' own numbering, which starts one guard before the panel.
            let local =
                slabs.start * slab / VECTOR_ALIGN * VECTOR_ALIGN..slabs.end * slab + 2 * guard;
            let tables = packed_tables(band, panel, slabs.clone());
            sections.push(Section {
                kind,
                panel: *panel,
                shapes: [1, GROUP].map(|columns| self.profile.shape(kind, panel, columns)),
                window: panel.offset - guard + local.start..panel.offset - guard + local.end,
                origin: guard + slabs.start * slab - local.start,
                arrays: arrays.len(),
                coefficients: self.upload_coefficients(&arrays, &local, &tables)?,
                slabs,
            });
        }
        Ok(())
    }

    /// One buffer of the `local` part of each array, and then the tables.
    pub(super) fn upload_coefficients<T: Real>(
        &self,
        arrays: &[&Vec<T>],
        local: &Range<usize>,
        tables: &[T],
    ) -> Result<wgpu::Buffer> {
        let mut queue = self.queue();
        let buffer =
            queue.allocate((arrays.len() * local.len() + tables.len()) * size_of::<T>())?;
        let parts = arrays
            .iter()
            .map(|array| &array[local.clone()])
            .chain([tables]);
        for (index, values) in parts.enumerate() {
            queue.write(
                &buffer,
                index * local.len() * size_of::<T>(),
                bytemuck::cast_slice(values),
            );
        }
        Ok(buffer)
    }

    pub(super) fn launch_step(&self, stencil: &Sections, step: &Step) {
        let mut scalars = [0.0; 16];
        scalars[..3].copy_from_slice(&step.factors);
        scalars[2] *= stencil.scale;
        step.forces
            .iter()
            .enumerate()
            .for_each(|(k, force)| scalars[4 + k] = force.0);
        step.filters
            .iter()
            .enumerate()
            .for_each(|(k, filter)| scalars[8 + 4 * k..][..3].copy_from_slice(&filter.0));
        let (forces, filters) = (
            step.forces.iter().map(|force| force.1),
            step.filters.iter().map(|filter| filter.1),
        );
        let views: Vec<View> = [step.current, step.next]
            .into_iter()
            .chain(forces)
            .chain(filters)
            .chain(step.layer.states())
            .collect();
        let runs = runs(&views, usize::from(u16::MAX));
        for section in &stencil.sections {
            for (columns, width) in tiled(
                runs.clone(),
                if section.kind.shares_coefficients() {
                    GROUP
                } else {
                    1
                },
            ) {
                match &stencil.fitted {
                    Some(constants) => {
                        self.launch_fitted(constants, section, step, &scalars, columns)
                    }
                    None => self.launch_band(stencil, section, step, &scalars, columns, width),
                }
            }
        }
        if matches!(step.layer, Layer::Imaginary) {
            return;
        }
        for (columns, width) in tiled(runs, GROUP) {
            stencil
                .rim
                .iter()
                .for_each(|tile| self.launch_rim(tile, step, &scalars, columns.clone(), width));
        }
    }

    /// The section's coefficients, and its window of each of the step's vectors.
    pub(super) fn step_bindings(
        &self,
        section: &Section,
        step: &Step,
        columns: &Range<usize>,
    ) -> Vec<Binding> {
        let window = &section.window;
        let bind = |slot, view| self.bind(slot, view, columns, window);
        let mut bindings = vec![
            Binding::whole(1, &section.coefficients),
            bind(2, step.current),
            bind(3, step.next).written(),
        ];
        bindings.extend(
            step.forces
                .iter()
                .enumerate()
                .map(|(k, force)| bind(4 + k, force.1)),
        );
        bindings.extend(
            step.filters
                .iter()
                .enumerate()
                .map(|(k, filter)| bind(6 + k, filter.1).written()),
        );
        bindings.extend(
            step.damping
                .map(|damping| self.bind(8, damping, &(0..1), window)),
        );
        bindings
    }

    fn launch_band(
        &self,
        stencil: &Sections,
        section: &Section,
        step: &Step,
        scalars: &[f64],
        columns: Range<usize>,
        width: usize,
    ) {
        let shape = section.shapes[usize::from(width > 1)];
        let Shape {
            workgroup,
            tile_quads,
            tile_rows,
            march,
        } = shape;
        let (window, bindings) = (&section.window, self.step_bindings(section, step, &columns));
        let layout = [
            ("origin", section.origin / 4),
            ("slabs", section.slabs.len()),
            ("rows", section.panel.shape[1]),
            ("pitch", section.panel.pitch / 4),
            ("march", march),
            ("tables", section.arrays * window.len() / 4),
            ("coefficients_stride", window.len() / 4),
        ];
        self.queue().launch(Launch {
            kernel: Kernel::Step {
                band: section.kind,
                workgroup,
                tile_quads,
                tile_rows,
                columns: width,
                forces: step.forces.len(),
                filters: step.filters.len(),
                damped: step.damping.is_some(),
            },
            d1: &stencil.d1,
            traffic: window.len() * columns.len() * (bindings.len() + 2 * section.arrays + 2),
            bindings,
            fields: layout.into_iter().chain(column_strides(step)).collect(),
            scalars,
            groups: [section.workgroups(shape), columns.len() / width],
        });
    }

    fn launch_rim(
        &self,
        tile: &Tile,
        step: &Step,
        scalars: &[f64],
        columns: Range<usize>,
        width: usize,
    ) {
        let workgroup = self.profile.sparse_workgroup;
        let mut bindings = tile.bindings(self, step.current, step.next, &columns);
        bindings.extend(step.filters.iter().enumerate().map(|(k, filter)| {
            self.bind(5 + k, filter.1, &columns, &tile.y_window)
                .written()
        }));
        bindings.extend(
            step.damping
                .map(|damping| self.bind(7, damping, &(0..1), &tile.y_window)),
        );
        let filter_stride = |k: usize| step.filters.get(k).map_or(0, |filter| filter.1.stride());
        self.queue().launch(Launch {
            kernel: Kernel::Rim {
                workgroup,
                columns: width,
                filters: step.filters.len(),
                damped: step.damping.is_some(),
            },
            d1: &[],
            bindings,
            fields: vec![
                ("rows", tile.rows),
                ("x_stride", step.current.stride()),
                ("y_stride", step.next.stride()),
                ("filter0_stride", filter_stride(0)),
                ("filter1_stride", filter_stride(1)),
            ],
            scalars,
            groups: [tile.rows.div_ceil(workgroup), columns.len() / width],
            traffic: 3 * (tile.nonzeros + tile.rows) * columns.len(),
        });
    }
}
