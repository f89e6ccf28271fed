//! A stencil on the device, what its kernels share, and the launch of rim.wgsl.

use std::ops::Range;

use super::Gpu;
use super::fitted::WideBand;
use super::kernels::{BandKind, Kernel, UpdateKind};
use super::launch::{Binding, Launch};
use super::memory::{GROUP, runs};
use super::panels::Section;
use super::shape::Shape;
use super::sparse::Tile;
use crate::device::real::{Real, unit_stencil};
use crate::device::{Layer, Relaxation, Step, View};
use crate::error::{Error, Result};
use crate::operator::{Band, Stencil};

enum Bands {
    Narrow(Vec<Section>),
    Wide(Box<WideBand>),
}

/// A stencil in sections that fit the bindings.
pub(super) struct Sections {
    pub len: usize,
    scale: f64,
    d1: Vec<f64>,
    bands: Bands,
    rim: Vec<Tile>,
}

impl Sections {
    /// The kind of band of the largest section, and its entries.
    pub fn main_band(&self) -> (BandKind, usize) {
        match &self.bands {
            Bands::Wide(band) => (band.kind, band.entries()),
            Bands::Narrow(sections) => {
                let sizes = sections.iter().map(|it| (it.kind, it.entries()));
                sizes.max_by_key(|it| it.1).expect("a grid has a patch")
            }
        }
    }
}

/// A step as its kernels take it.
pub(super) struct Update<'a> {
    pub step: &'a Step<'a>,
    /// Makes it a [`Relaxation`], whose loss is the step's damping.
    jacobi: Option<View<'a>>,
    /// The step's factors, those of its forces, and each filter's weights.
    pub scalars: [f64; 16],
}

impl<'a> Update<'a> {
    fn new(step: &'a Step<'a>, jacobi: Option<View<'a>>, scale: f64) -> Self {
        let mut scalars = [0.0; 16];
        scalars[..3].copy_from_slice(&step.factors);
        scalars[2] *= scale;
        for (k, force) in step.forces.iter().enumerate() {
            scalars[4 + k] = force.0;
        }
        for (k, filter) in step.filters.iter().enumerate() {
            scalars[8 + 4 * k..][..3].copy_from_slice(&filter.0);
        }
        Self {
            step,
            jacobi,
            scalars,
        }
    }

    pub fn kind(&self) -> UpdateKind {
        UpdateKind {
            forces: self.step.forces.len(),
            filters: self.step.filters.len(),
            damped: self.step.damping.is_some(),
            relaxes: self.jacobi.is_some(),
        }
    }

    /// The quads from one column to the next in each vector, as fields of `Params`.
    pub fn column_strides(&self) -> [(&'static str, usize); 6] {
        let step = self.step;
        let force = |k: usize| step.forces.get(k).map_or(0, |force| force.1.stride());
        [
            ("current_stride", step.current.stride()),
            ("next_stride", step.next.stride()),
            ("force0_stride", force(0)),
            ("force1_stride", force(1)),
            ("filter0_stride", self.filter_stride(0)),
            ("filter1_stride", self.filter_stride(1)),
        ]
        .map(|(name, entries)| (name, entries / 4))
    }

    fn filter_stride(&self, k: usize) -> usize {
        self.step.filters.get(k).map_or(0, |it| it.1.stride())
    }

    /// A window of each vector, as step_bindings.wgsl declares them.
    pub fn bindings(
        &self,
        gpu: &Gpu,
        columns: &Range<usize>,
        window: &Range<usize>,
    ) -> Vec<Binding> {
        let step = self.step;
        let bind = |slot, view| gpu.bind(slot, view, columns, window);
        let mut bindings = vec![bind(2, step.current), bind(3, step.next).written()];
        bindings.extend((4..).zip(&step.forces).map(|(slot, it)| bind(slot, it.1)));
        bindings.extend(
            (6..)
                .zip(&step.filters)
                .map(|(slot, it)| bind(slot, it.1).written()),
        );
        for (slot, view) in [(8, step.damping), (10, self.jacobi)] {
            bindings.extend(view.map(|view| gpu.bind(slot, view, &(0..1), window)));
        }
        bindings
    }

    /// Runs of columns that lie in one buffer for each vector.
    fn runs(&self) -> Vec<Range<usize>> {
        let step = self.step;
        let mut views = vec![step.current, step.next];
        views.extend(step.forces.iter().map(|force| force.1));
        views.extend(step.filters.iter().map(|filter| filter.1));
        views.extend(step.layer.states());
        runs(&views, usize::from(u16::MAX))
    }
}

pub(super) fn plane_too_large() -> Error {
    Error::Device(
        "one plane of this grid is too large for this GPU's bindings; choose the device \"cpu\""
            .into(),
    )
}

/// A buffer of coefficients that is filled one array after another.
pub(super) struct Coefficients<'a> {
    gpu: &'a Gpu,
    pub buffer: wgpu::Buffer,
    filled: usize,
}

impl<'a> Coefficients<'a> {
    pub fn new(gpu: &'a Gpu, entries: usize) -> Result<Self> {
        Ok(Self {
            buffer: gpu.queue().allocate(entries * gpu.precision.bytes())?,
            gpu,
            filled: 0,
        })
    }

    /// Returns the entry at which the values start.
    pub fn push<T: Real>(&mut self, values: &[T]) -> usize {
        let start = self.filled;
        let bytes = bytemuck::cast_slice(values);
        self.gpu
            .queue()
            .write(&self.buffer, start * size_of::<T>(), bytes);
        self.filled += values.len();
        start
    }
}

impl Gpu {
    pub(super) fn upload_stencil<T: Real>(&self, stencil: &Stencil<f64>) -> Result<Sections> {
        let (stencil, scale) = unit_stencil::<T>(stencil);
        Ok(Sections {
            len: stencil.len,
            scale,
            bands: match &stencil.panels[..] {
                [(panel, Band::Fitted(band))] => {
                    Bands::Wide(Box::new(self.upload_fitted(panel, band)?))
                }
                _ => Bands::Narrow(self.upload_panels(&stencil)?),
            },
            rim: self.upload_tiles(&stencil.rim, |row| stencil.rim_rows[row] as usize)?,
            d1: stencil.d1,
        })
    }

    /// `tuned` is a shape for the main band.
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
        let shape = |kind: BandKind, entries: usize, columns: usize| {
            let tuned = tuned.filter(|_| kind == stencil.main_band().0);
            tuned.unwrap_or_else(|| self.profile.shape(kind, entries, columns))
        };
        match &stencil.bands {
            Bands::Wide(band) => {
                for columns in &runs {
                    let shape = shape(band.kind, band.entries(), columns.len());
                    self.launch_fitted(band, update, shape, columns);
                }
            }
            Bands::Narrow(sections) => {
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
        for (columns, width) in self.profile.launches(&runs, GROUP) {
            for tile in &stencil.rim {
                self.launch_rim(tile, update, &columns, width);
            }
        }
    }

    fn launch_rim(&self, tile: &Tile, update: &Update, columns: &Range<usize>, width: usize) {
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
                ("x_stride", step.current.stride()),
                ("y_stride", step.next.stride()),
                ("filter0_stride", update.filter_stride(0)),
                ("filter1_stride", update.filter_stride(1)),
            ],
            scalars: &update.scalars,
            records: Vec::new(),
            groups: [tile.rows.div_ceil(workgroup), columns.len() / width],
            traffic: 3 * (tile.nonzeros + tile.rows) * columns.len(),
        });
    }
}
