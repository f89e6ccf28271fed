//! A step as its kernels take it.

use std::ops::Range;

use super::Gpu;
use super::kernels::UpdateKind;
use super::launch::Binding;
use super::memory::runs;
use crate::device::{Step, View};

pub(super) struct Update<'a> {
    pub step: &'a Step<'a>,
    /// Makes it a relaxation, whose loss is the step's damping.
    pub jacobi: Option<View<'a>>,
    /// The step's factors, those of its forces, and each filter's weights.
    pub scalars: [f64; 16],
}

impl<'a> Update<'a> {
    pub fn new(step: &'a Step<'a>, jacobi: Option<View<'a>>, scale: f64) -> Self {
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

    pub fn filter_stride(&self, k: usize) -> usize {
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
    pub fn runs(&self) -> Vec<Range<usize>> {
        let step = self.step;
        let mut views = vec![step.current, step.next];
        views.extend(step.forces.iter().map(|force| force.1));
        views.extend(step.filters.iter().map(|filter| filter.1));
        views.extend(step.layer.states());
        runs(&views, usize::from(u16::MAX))
    }
}
