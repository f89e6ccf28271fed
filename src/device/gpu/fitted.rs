//! A fitted interior in sections that fit the bindings, and the launches of fitted.wgsl.

use std::ops::Range;

use super::Gpu;
use super::coefficients::{Coefficients, plane_too_large};
use super::kernels::{EDGE_MARGIN, FittedKind, InteriorKind, Kernel, LayerKind};
use super::launch::{Binding, Launch};
use super::level::{self, Run};
use super::memory::split;
use super::shape::Shape;
use super::update::Update;
use crate::device::real::Real;
use crate::device::{Layer, Step, hull};
use crate::error::Result;
use crate::grid::fitted::Mirrored;
use crate::grid::overlap;
use crate::operator::{Fitted, Panel, States, VECTOR_ALIGN};

/// Table entries before an axis's first index, and after its last: more than a tile and its
/// stencil reach.
const BEFORE: usize = 8;
const AFTER: usize = 48;

pub(super) struct WideInterior {
    pub kind: InteriorKind,
    panel: Panel,
    states: States,
    factors: [f64; 3],
    taps: Vec<f64>,
    /// Of a row's images past its two ends.
    signs: [f64; 2],
    /// Whether so many nodes are no unknowns that tiles should look for some first.
    has_gaps: bool,
    starts: TableStarts,
    sections: Vec<Section>,
}

impl WideInterior {
    pub fn entries(&self) -> usize {
        self.panel.size()
    }

    /// The slabs to step in these columns.
    pub fn stepped(&self, step: &Step, columns: &Range<usize>) -> Range<usize> {
        let awake = step.awake.get(columns.clone()).unwrap_or_default();
        hull(awake, overlap(&(0..self.panel.shape[0]), &step.slabs))
    }

    pub fn entries_of(&self, slabs: Range<usize>) -> Range<usize> {
        let start = |slab: usize| self.panel.offset + slab * self.panel.strides()[0];
        start(slabs.start)..start(slabs.end)
    }
}

/// Some slabs, with the coefficients they need.
struct Section {
    slabs: Range<usize>,
    /// The resistance, if it has only one. That then divides the taps.
    level: Option<f64>,
    /// The entries that its kernel reads, guards included.
    window: Range<usize>,
    /// The quads at which each axis's resistances would have node 0, which may be negative.
    edges: [usize; 3],
    /// The quad at which the tables start.
    tables: usize,
    coefficients: wgpu::Buffer,
}

/// The quad at which each table has index 0, by axis.
#[derive(Default)]
struct TableStarts {
    folds: [usize; 2],
    /// For each way to apply the layer.
    lines: [[usize; 3]; 3],
}

/// The folds and lines that fitted.wgsl describes.
fn tables<T: Real>(interior: &Fitted<T>, states: &States) -> (Vec<T>, TableStarts) {
    let mut starts = TableStarts::default();
    let mut quads: Vec<[f64; 4]> = Vec::new();
    for (axis, line) in interior.each_axis() {
        let end = line.nodes() + AFTER;
        if axis < 2 {
            starts.folds[axis] = quads.len() + BEFORE;
            let folds = (-(BEFORE as isize)..end as isize).map(|index| line.fold(index));
            quads.extend(folds.map(|(node, sign)| [node as f64, sign, 0.0, 0.0]));
        }
        for (layer, lines) in Layer::KINDS.iter().zip(&mut starts.lines) {
            lines[axis] = quads.len();
            let at = |node: usize| {
                let before = states.before(axis, node) as f64;
                let place = if states.holds(axis, node) {
                    before
                } else {
                    -1.0 - before
                };
                let [second, first] =
                    layer.factors(line.stretch.get(node).copied().unwrap_or_default());
                [line.is_unknown(node).into(), place, second, first]
            };
            if axis == 2 {
                let transposed = |quad: usize| {
                    [0, 1, 2, 3].map(|part| [0, 1, 2, 3].map(|k| at(4 * quad + k)[part]))
                };
                quads.extend((0..end / 4).flat_map(transposed));
            } else {
                quads.extend((0..end).map(at));
            }
        }
    }
    (
        quads.into_flattened().into_iter().map(T::of).collect(),
        starts,
    )
}

/// Where an axis's resistances lie for some slabs. They are continued past the ends of that axis, so
/// that the kernel needs no fold for them.
struct Edges {
    axis: usize,
    margin: usize,
    /// The slabs, rows and entries, without the margins.
    indices: [Range<usize>; 3],
}

impl Edges {
    fn new(panel: &Panel, slabs: Range<usize>, axis: usize, radius: usize) -> Self {
        Self {
            axis,
            margin: if axis == 2 { 4 * EDGE_MARGIN } else { radius },
            indices: [slabs, 0..panel.shape[1], 0..panel.pitch],
        }
    }

    fn continued(&self, axis: usize) -> Range<isize> {
        let margin = if axis == self.axis {
            self.margin as isize
        } else {
            0
        };
        self.indices[axis].start as isize - margin..self.indices[axis].end as isize + margin
    }

    fn len(&self) -> usize {
        (0..3).map(|axis| self.continued(axis).len()).product()
    }

    /// The entry at which node 0 would stand.
    fn origin(&self) -> isize {
        let inwards = |earlier: isize, indices: Range<isize>| {
            earlier * indices.len() as isize - indices.start
        };
        (0..3).map(|axis| self.continued(axis)).fold(0, inwards)
    }

    fn values<T: Real>(&self, panel: &Panel, line: &Mirrored, resistances: &[T]) -> Vec<T> {
        let [slabs, rows, entries] = [0, 1, 2].map(|axis| -> Vec<usize> {
            let folded = |index| {
                if axis == self.axis {
                    line.fold_edge(index)
                } else {
                    index as usize
                }
            };
            let offset = |index| folded(index) * panel.strides()[axis];
            self.continued(axis).map(offset).collect()
        });
        let mut values = Vec::with_capacity(self.len());
        for slab in slabs {
            for row in &rows {
                let row = &resistances[panel.guard(0) + slab + row..];
                values.extend(entries.iter().map(|&entry| row[entry]));
            }
        }
        values
    }
}

/// How an interior divides into sections.
struct Sectioning<'a, T> {
    panel: &'a Panel,
    interior: &'a Fitted<T>,
    tables: Vec<T>,
}

impl<T: Real> Sectioning<'_, T> {
    fn window(&self, slabs: &Range<usize>) -> Range<usize> {
        let Self {
            panel, interior, ..
        } = self;
        let slab = panel.strides()[0];
        let first = slabs.start.saturating_sub(interior.taps.radius()) * slab;
        let end = panel.shape[0].min(slabs.end + interior.taps.radius()) * slab;
        panel.offset - panel.guard(0) + first / VECTOR_ALIGN * VECTOR_ALIGN
            ..panel.offset + end + panel.guard(0)
    }

    fn edges(&self, (slabs, level): &Run) -> Vec<Edges> {
        let axes = self
            .panel
            .axes()
            .iter()
            .filter(|_| self.interior.resistances.is_some() && level.is_none());
        axes.map(|&axis| Edges::new(self.panel, slabs.clone(), axis, self.interior.taps.radius()))
            .collect()
    }

    fn arrays(&self) -> impl Iterator<Item = &Vec<T>> {
        self.interior.weight.iter().chain(&self.interior.shift)
    }

    fn coefficients(&self, run: &Run) -> usize {
        let edges: usize = self.edges(run).iter().map(Edges::len).sum();
        self.arrays().count() * self.window(&run.0).len() + edges + self.tables.len()
    }

    fn upload(&self, gpu: &Gpu, run: Run) -> Result<Section> {
        let Self {
            panel, interior, ..
        } = self;
        let window = self.window(&run.0);
        let mut coefficients = Coefficients::new(gpu, self.coefficients(&run))?;
        for array in self.arrays() {
            coefficients
                .push(&array[window.start + panel.guard(0) - panel.offset..][..window.len()]);
        }
        let mut origins = [0; 3];
        for (edges, (axis, line)) in self.edges(&run).iter().zip(interior.each_axis()) {
            let resistances = interior
                .resistances
                .as_ref()
                .map_or(&[][..], |all| &all[axis]);
            let start = coefficients.push(&edges.values(panel, line, resistances));
            origins[axis] = (start / 4).wrapping_add_signed(edges.origin() / 4);
        }
        Ok(Section {
            slabs: run.0,
            level: run.1,
            window,
            edges: origins,
            tables: coefficients.push(&self.tables) / 4,
            coefficients: coefficients.buffer,
        })
    }
}

/// The states of some slabs, from where a binding may start.
fn state_window(states: &States, slabs: &Range<usize>) -> Range<usize> {
    // Slabs with no states still need something to bind.
    let last_start = states.len().saturating_sub(VECTOR_ALIGN);
    let start = last_start.min(states.slab_start(slabs.start) / VECTOR_ALIGN * VECTOR_ALIGN);
    start..states.slab_start(slabs.end).max(start + 4)
}

impl Gpu {
    pub(super) fn upload_fitted<T: Real>(
        &self,
        panel: &Panel,
        interior: &Fitted<T>,
    ) -> Result<WideInterior> {
        let states = interior.states(panel);
        let (tables, starts) = tables(interior, &states);
        let sectioning = Sectioning {
            panel,
            interior,
            tables,
        };
        let fits = |run: &Run| {
            let vectors =
                (sectioning.window(&run.0).len()).max(state_window(&states, &run.0).len());
            vectors.max(sectioning.coefficients(run)) <= self.binding_entries
        };
        let mut cut = Vec::new();
        for (all, level) in level::runs(panel, interior, 4 * self.profile.step_invocations) {
            let pieces = |count| split(all.clone(), all.len().div_ceil(count));
            let mut cuts =
                (1..=all.len()).map(|count| Vec::from_iter(pieces(count).map(|it| (it, level))));
            cut.extend(
                cuts.find(|cut| cut.iter().all(fits))
                    .ok_or_else(plane_too_large)?,
            );
        }
        let row = interior.axes[2].as_ref().expect("every panel has rows");
        let radius = interior.taps.radius();
        let reflections = match interior.rows_end_in_zeros(panel) {
            true => 0,
            false => radius.div_ceil(row.nodes() - 1),
        };
        Ok(WideInterior {
            kind: InteriorKind {
                radius,
                is_3d: panel.is_3d(),
                separable: interior.resistances.is_none(),
                weighted: interior.weight.is_some(),
                mixed: false,
                fitted: Some(FittedKind {
                    shifted: interior.shift.is_some(),
                    reflections,
                }),
            },
            panel: *panel,
            factors: interior.factors,
            taps: interior.taps.0.clone(),
            signs: [-1, row.nodes() as isize].map(|index| row.fold(index).1),
            has_gaps: interior.weight.as_ref().is_some_and(|weight| {
                let unknowns = weight.iter().filter(|&&it| it != T::default()).count();
                5 * unknowns < 4 * panel.shape.iter().product::<usize>()
            }),
            sections: cut
                .into_iter()
                .map(|run| sectioning.upload(self, run))
                .collect::<Result<_>>()?,
            states,
            starts,
        })
    }

    pub(super) fn launch_fitted(
        &self,
        interior: &WideInterior,
        update: &Update,
        shape: impl Fn(InteriorKind) -> Shape,
        columns: &Range<usize>,
    ) {
        let WideInterior {
            panel,
            states,
            starts,
            ..
        } = interior;
        let (layer, half_step, shift) = match update.step.layer {
            _ if states.len() == 0 => (LayerKind::None, 0.0, 0.0),
            Layer::Real | Layer::Imaginary => (LayerKind::Harmonic, 0.0, 0.0),
            Layer::Stepped {
                half_step, shift, ..
            } => (LayerKind::Stepped, half_step, shift),
        };
        let mut scalars = update.scalars.to_vec();
        scalars.extend(interior.factors);
        scalars.push(f64::from(!matches!(update.step.layer, Layer::Imaginary)));
        scalars.extend([half_step, shift, interior.signs[0], interior.signs[1]]);
        let before_taps = scalars.len();
        let lines = starts.lines[update.step.layer.kind()];
        let stepped = update
            .step
            .layer
            .states()
            .filter(|_| layer == LayerKind::Stepped);
        assert!(stepped.is_none_or(|view| view.len() == states.len()));
        for section in &interior.sections {
            let Section {
                slabs,
                window,
                tables,
                ..
            } = section;
            let own_states = state_window(states, slabs);
            let slabs = overlap(slabs, &interior.stepped(update.step, columns));
            if slabs.is_empty() {
                continue;
            }
            let mut bindings = update.bindings(self, columns, window);
            bindings.push(Binding::whole(1, &section.coefficients));
            bindings.extend(stepped.map(|view| self.bind(9, view, columns, &own_states).written()));
            let kind = InteriorKind {
                separable: interior.kind.separable || section.level.is_some(),
                ..interior.kind
            };
            let (shape, resistance) = (shape(kind), section.level.unwrap_or(1.0));
            scalars.truncate(before_taps);
            scalars.extend(interior.taps.iter().map(|tap| tap / resistance));
            let division = shape.divide(panel, slabs.len());
            let mut fields = vec![
                ("origin", (panel.offset / 4).wrapping_sub(window.start / 4)),
                ("first_slab", slabs.start),
                ("end_slab", slabs.end),
                ("rows", panel.shape[1]),
                ("pitch", panel.pitch / 4),
                ("march", division.march),
                ("strip", division.strip),
                ("last_node", panel.shape[2] - 1),
                ("shift", window.len() / 4),
                ("edges0", section.edges[0]),
                ("edges1", section.edges[1]),
                ("edges2", section.edges[2]),
                ("folds0", tables + starts.folds[0]),
                ("folds1", tables + starts.folds[1]),
                ("lines0", tables + lines[0]),
                ("lines1", tables + lines[1]),
                ("lines2", tables + lines[2]),
            ];
            fields.extend(update.column_strides());
            fields.extend([
                ("states_stride", stepped.map_or(0, |view| view.stride() / 4)),
                ("states_origin", (own_states.start / 4).wrapping_neg()),
                ("slab_states0", states.in_slab(0) / 4),
                ("slab_states1", states.in_slab(1) / 4),
                ("slab_states2", states.in_slab(2) / 4),
                ("row_run", states.run(2) / 4),
                ("has_gaps", interior.has_gaps.into()),
            ]);
            let neighbours = kind.radius * if kind.separable { 2 } else { 6 };
            self.queue().launch(Launch {
                kernel: Kernel::Fitted {
                    interior: kind,
                    tiling: shape.tiling,
                    update: update.kind(),
                    layer,
                },
                d1: &[],
                traffic: window.len() * columns.len() * (bindings.len() + neighbours),
                bindings,
                fields,
                scalars: &scalars,
                records: Vec::new(),
                groups: [division.workgroups, columns.len()],
            });
        }
    }
}
