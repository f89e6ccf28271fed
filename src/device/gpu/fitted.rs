//! A fitted band in sections that fit the bindings, and the launches of fitted.wgsl.

use std::ops::Range;

use super::Gpu;
use super::kernels::{BandKind, FittedKind, Kernel, LayerKind};
use super::launch::Launch;
use super::memory::{GROUP, split};
use super::step::{Section, column_strides, plane_too_large};
use crate::device::real::Real;
use crate::device::{Layer, Step};
use crate::error::Result;
use crate::grid::fitted::{LAYER_SHIFT, Mirrored};
use crate::operator::{Fitted, Panel, States, VECTOR_ALIGN};

/// Table entries before an axis's first index, and after its last: more than a tile and its
/// stencil reach.
const BEFORE: usize = 8;
const AFTER: usize = 48;

/// What all sections of a fitted band share.
pub(super) struct Constants {
    states: States,
    factors: [f64; 3],
    taps: Vec<f64>,
    /// Where each axis's table of folds, and of lines for each way to apply the layer, has index 0.
    folds: [usize; 3],
    lines: [[usize; 3]; 3],
}

/// The tables that `fold` and `line` of fitted.wgsl read.
fn tables<T: Real>(panel: &Panel, band: &Fitted<T>) -> (Vec<T>, Constants) {
    let mut constants = Constants {
        states: band.states(panel),
        factors: band.factors,
        taps: band.taps.0.clone(),
        folds: [0; 3],
        lines: [[0; 3]; 3],
    };
    let mut quads: Vec<[f64; 4]> = Vec::new();
    for (axis, line) in band.each_axis() {
        let (states, end) = (&constants.states, line.nodes() + AFTER);
        constants.folds[axis] = quads.len() + BEFORE;
        quads.extend((-(BEFORE as isize)..end as isize).map(|index| {
            let (node, sign) = line.fold(index);
            let before = states.before(axis, index.max(0) as usize) as f64;
            let place = if states.holds(axis, index as usize) {
                before
            } else {
                -1.0 - before
            };
            [node as f64, sign, line.fold_edge(index) as f64, place]
        }));
        for (layer, starts) in Layer::KINDS.iter().zip(&mut constants.lines) {
            starts[axis] = quads.len();
            let at = |node: usize| at_node(line, layer, node);
            if axis == 2 {
                let of_quad = |quad: usize| {
                    [0, 1, 2].map(|part| [0, 1, 2, 3].map(|k| at(4 * quad + k)[part]))
                };
                quads.extend((0..end / 4).flat_map(of_quad));
            } else {
                quads.extend((0..end).map(at));
            }
        }
    }
    (
        quads.into_flattened().into_iter().map(T::of).collect(),
        constants,
    )
}

fn at_node(line: &Mirrored, layer: &Layer<()>, node: usize) -> [f64; 4] {
    let [second, first] = layer.factors(line.stretch.get(node).copied().unwrap_or_default());
    [second, first, line.is_unknown(node).into(), 0.0]
}

impl Gpu {
    pub(super) fn upload_fitted<T: Real>(
        &self,
        panel: &Panel,
        band: &Fitted<T>,
        sections: &mut Vec<Section>,
    ) -> Result<Constants> {
        let (tables, constants) = tables(panel, band);
        let arrays: Vec<&Vec<T>> = band.arrays().collect();
        let kind = BandKind {
            radius: band.taps.radius(),
            is_3d: panel.shape[1] > 1,
            separable: band.resistances.is_none(),
            weighted: band.weight.is_some(),
            mixed: false,
            fitted: Some(FittedKind {
                shifted: band.shift.is_some(),
                open_rows: band.rows_end_in_zeros(panel),
            }),
        };
        let (guard, slab) = (panel.guard(0), panel.strides()[0]);
        let room = self.binding_entries.saturating_sub(tables.len()) / arrays.len().max(1);
        let by_arrays =
            (room.saturating_sub(2 * guard + VECTOR_ALIGN) / slab).saturating_sub(2 * kind.radius);
        let states = &constants.states;
        let fits = |count: &usize| {
            let span =
                |slabs: Range<usize>| states.slab_start(slabs.end) - states.slab_start(slabs.start);
            split(0..panel.shape[0], *count)
                .all(|slabs| span(slabs) + VECTOR_ALIGN <= self.binding_entries)
        };
        let most_slabs = (1..=by_arrays.min(panel.shape[0]))
            .rev()
            .find(fits)
            .ok_or_else(plane_too_large)?;
        for slabs in split(0..panel.shape[0], most_slabs) {
            let read = slabs.start.saturating_sub(kind.radius)
                ..panel.shape[0].min(slabs.end + kind.radius);
            // In the per-node arrays' own numbering, which starts one guard before the panel.
            let local =
                read.start * slab / VECTOR_ALIGN * VECTOR_ALIGN..read.end * slab + 2 * guard;
            sections.push(Section {
                kind,
                panel: *panel,
                shapes: [1, GROUP].map(|columns| self.profile.shape(kind, panel, columns)),
                window: panel.offset - guard + local.start..panel.offset - guard + local.end,
                origin: guard + slabs.start * slab - local.start,
                slabs,
                arrays: arrays.len(),
                coefficients: self.upload_coefficients(&arrays, &local, &tables)?,
            });
        }
        Ok(constants)
    }

    /// `scalars` are the step's own.
    pub(super) fn launch_fitted(
        &self,
        constants: &Constants,
        section: &Section,
        step: &Step,
        scalars: &[f64],
        columns: Range<usize>,
    ) {
        let (
            Section {
                panel,
                slabs,
                window,
                ..
            },
            states,
        ) = (section, &constants.states);
        let mut bindings = self.step_bindings(section, step, &columns);
        let first_state = states.slab_start(slabs.start) / VECTOR_ALIGN * VECTOR_ALIGN;
        let (layer, half_step, states_stride) = match step.layer {
            _ if states.len() == 0 => (LayerKind::None, 0.0, 0),
            Layer::Real | Layer::Imaginary => (LayerKind::Harmonic, 0.0, 0),
            Layer::Stepped {
                states: view,
                half_step,
            } => {
                assert_eq!(view.len(), states.len());
                let own = first_state..states.slab_start(slabs.end).max(first_state + 4);
                bindings.push(self.bind(9, view, &columns, &own).written());
                (LayerKind::Stepped, half_step, view.stride() / 4)
            }
        };
        let mut scalars = scalars.to_vec();
        let plain = f64::from(!matches!(step.layer, Layer::Imaginary));
        let sizes = [
            states.in_slab(0),
            states.in_slab(1),
            states.in_slab(2),
            states.run(2),
        ];
        let starts = |starts: [usize; 3]| starts.map(|start| start as f64).to_vec();
        for (quads, values) in [
            (1, [&constants.factors[..], &[plain]].concat()),
            (1, vec![half_step, LAYER_SHIFT, panel.shape[2] as f64]),
            (2, constants.taps.clone()),
            (1, sizes.map(|size| (size / 4) as f64).to_vec()),
            (1, starts(constants.folds)),
            (1, starts(constants.lines[step.layer.kind()])),
        ] {
            let end = scalars.len() + 4 * quads;
            scalars.extend(values);
            scalars.resize(end, 0.0);
        }
        let shape = section.shapes[0];
        // Origins are those of slab 0, so they may be negative.
        let origin = (section.origin / 4).wrapping_sub(slabs.start * panel.strides()[0] / 4);
        let mut fields = vec![
            ("origin", origin),
            ("first_slab", slabs.start),
            ("end_slab", slabs.end),
            ("rows", panel.shape[1]),
            ("pitch", panel.pitch / 4),
            ("march", shape.march),
            ("tables", section.arrays * window.len() / 4),
            ("coefficients_stride", window.len() / 4),
        ];
        fields.extend(column_strides(step));
        fields.extend([
            ("states_stride", states_stride),
            ("states_origin", (first_state / 4).wrapping_neg()),
        ]);
        self.queue().launch(Launch {
            kernel: Kernel::Fitted {
                band: section.kind,
                layer,
                workgroup: shape.workgroup,
                tile_quads: shape.tile_quads,
                tile_rows: shape.tile_rows,
                forces: step.forces.len(),
                filters: step.filters.len(),
                damped: step.damping.is_some(),
            },
            d1: &[],
            traffic: window.len()
                * columns.len()
                * (bindings.len() + (2 * section.arrays + 2) * section.kind.radius),
            bindings,
            fields,
            scalars: &scalars,
            groups: [section.workgroups(shape), columns.len()],
        });
    }
}
