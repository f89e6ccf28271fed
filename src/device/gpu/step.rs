//! A stencil on the device, and the launch of rim.wgsl.

use std::ops::Range;

use super::Gpu;
use super::fitted::WideInterior;
use super::kernels::{InteriorKind, Kernel, UpdateKind};
use super::launch::Launch;
use super::memory::GROUP;
use super::panels::Section;
use super::shape::Shape;
use super::sparse::Tile;
use super::update::Update;
use crate::device::real::{Real, unit_stencil};
use crate::device::{Layer, Relaxation, Step, View};
use crate::error::Result;
use crate::operator::{Interior, Stencil};

enum Interiors {
    Narrow(Vec<Section>),
    Wide(Box<WideInterior>),
}

/// A stencil in sections that fit the bindings.
pub(super) struct Sections {
    pub len: usize,
    scale: f64,
    d1: Vec<f64>,
    interiors: Interiors,
    /// Each with its rows' places in its window.
    rim: Vec<(Tile, Vec<u32>)>,
}

impl Sections {
    /// The kind of interior of the largest section, and its entries.
    pub fn main_interior(&self) -> (InteriorKind, usize) {
        match &self.interiors {
            Interiors::Wide(interior) => (interior.kind, interior.entries()),
            Interiors::Narrow(sections) => {
                let sizes = sections.iter().map(|it| (it.kind, it.entries()));
                sizes.max_by_key(|it| it.1).expect("a grid has a patch")
            }
        }
    }
}

impl Gpu {
    pub(super) fn upload_stencil<T: Real>(&self, stencil: &Stencil<f64>) -> Result<Sections> {
        let (stencil, scale) = unit_stencil::<T>(stencil);
        Ok(Sections {
            len: stencil.len,
            scale,
            interiors: match &stencil.panels[..] {
                [(panel, Interior::Fitted(interior))] => {
                    Interiors::Wide(Box::new(self.upload_fitted(panel, interior)?))
                }
                _ => Interiors::Narrow(self.upload_panels(&stencil)?),
            },
            rim: self.upload_tiles(&stencil.rim, |row| stencil.rim_rows[row] as usize)?,
            d1: stencil.d1,
        })
    }

    /// `tuned` is a shape for the main interior.
    pub(super) fn launch_step(&self, stencil: &Sections, step: &Step, tuned: Option<Shape>) {
        self.launch_update(stencil, &Update::new(step, None, stencil.scale), tuned);
    }

    pub(super) fn relax_stencil(
        &self,
        stencil: &Sections,
        stiffness: f64,
        loss: Option<View>,
        sweep: Relaxation,
    ) {
        let factors = [sweep.own, sweep.keep.unwrap_or(0.0), sweep.step * stiffness];
        let step = Step {
            forces: vec![(sweep.step, sweep.rhs)],
            damping: loss,
            ..Step::new(sweep.x, sweep.older, factors)
        };
        step.check(stencil.len, sweep.x.count());
        self.launch_update(
            stencil,
            &Update::new(&step, Some(sweep.jacobi), stencil.scale),
            None,
        );
    }

    fn launch_update(&self, stencil: &Sections, update: &Update, tuned: Option<Shape>) {
        let runs = update.runs();
        let shape = |kind: InteriorKind, entries: usize, columns: usize| {
            let tuned = tuned.filter(|_| kind == stencil.main_interior().0);
            tuned.unwrap_or_else(|| self.profile.shape(kind, entries, columns))
        };
        match &stencil.interiors {
            Interiors::Wide(interior) => {
                for columns in &runs {
                    let shape = |kind| shape(kind, interior.entries(), columns.len());
                    self.launch_fitted(interior, update, shape, columns);
                }
            }
            Interiors::Narrow(sections) => {
                for section in sections {
                    let shape = |columns| shape(section.kind, section.entries(), columns);
                    let most = shape(update.step.next.count()).tiling.columns;
                    for (columns, width) in self.profile.launches(&runs, most) {
                        let mut shape = shape(columns.len());
                        shape.tiling.columns = width;
                        self.launch_panels(section, &stencil.d1, update, shape, &columns);
                    }
                }
            }
        }
        if matches!(update.step.layer, Layer::Imaginary) {
            return;
        }
        for run in &runs {
            let entries = match &stencil.interiors {
                Interiors::Wide(it) => it.entries_of(it.stepped(update.step, run)),
                Interiors::Narrow(_) => 0..stencil.len,
            };
            for (tile, places) in &stencil.rim {
                let before = |entry: usize| {
                    places.partition_point(|&it| tile.y_window.start + (it as usize) < entry)
                };
                let rows = before(entries.start)..before(entries.end);
                for (columns, width) in self.profile.launches(std::slice::from_ref(run), GROUP) {
                    self.launch_rim((tile, rows.clone()), update, &columns, width);
                }
            }
        }
    }

    fn launch_rim(
        &self,
        (tile, rows): (&Tile, Range<usize>),
        update: &Update,
        columns: &Range<usize>,
        width: usize,
    ) {
        if rows.is_empty() {
            return;
        }
        let step = update.step;
        let workgroup = self.profile.sparse_workgroup;
        let mut bindings = tile.bindings(self, step.current, step.next, columns);
        for (slot, filter) in (5..).zip(&step.filters) {
            bindings.push(self.bind(slot, filter.1, columns, &tile.y_window).written());
        }
        let factor = update.jacobi.or(step.damping);
        bindings.extend(factor.map(|view| self.bind(7, view, &(0..1), &tile.y_window)));
        self.queue().launch(Launch {
            kernel: Kernel::Rim {
                workgroup,
                columns: width,
                update: UpdateKind {
                    forces: 0,
                    ..update.kind()
                },
            },
            d1: &[],
            bindings,
            fields: vec![
                ("rows", tile.rows),
                ("first_row", rows.start),
                ("end_row", rows.end),
                ("x_stride", step.current.stride()),
                ("y_stride", step.next.stride()),
                ("filter0_stride", update.filter_stride(0)),
                ("filter1_stride", update.filter_stride(1)),
            ],
            scalars: &update.scalars,
            records: Vec::new(),
            groups: [rows.len().div_ceil(workgroup), columns.len() / width],
            traffic: 3 * (tile.nonzeros + tile.rows) * columns.len(),
        });
    }
}
