//! Separable and general interiors in sections that fit the bindings, and the launch of step.wgsl.
//!
//! One launch steps many panels. So that two kernels serve any overset grid, a separable interior gains
//! a weight if another has one, and a general interior mixed terms.

use std::ops::Range;

use super::Gpu;
use super::coefficients::{Coefficients, plane_too_large};
use super::kernels::{InteriorKind, Kernel, MOST_PIECES};
use super::launch::{Binding, Launch};
use super::memory::split;
use super::shape::Shape;
use super::update::Update;
use crate::device::real::Real;
use crate::error::Result;
use crate::operator::{Interior, Panel, Stencil, VECTOR_ALIGN};

/// Some slabs of a panel.
struct Piece {
    panel: Panel,
    slabs: Range<usize>,
    /// The entries that its kernel reads, guards included. Each per-node array covers them.
    window: Range<usize>,
    /// Where its arrays start among the section's coefficients. Its tables follow them.
    first_coefficient: usize,
}

/// The pieces of one launch.
pub(super) struct Section {
    pub kind: InteriorKind,
    pieces: Vec<Piece>,
    coefficients: wgpu::Buffer,
}

impl Section {
    pub fn entries(&self) -> usize {
        self.pieces.iter().map(|piece| piece.window.len()).sum()
    }
}

impl InteriorKind {
    /// The per-node arrays of an interior that is not fitted.
    fn arrays(self) -> usize {
        let edges = Panel::axes_of(self.is_3d).len() * self.radius;
        let mixed = Panel::pairs_of(self.is_3d).len();
        usize::from(self.weighted)
            + usize::from(!self.separable) * edges
            + usize::from(self.mixed) * mixed
    }
}

/// The weight, edges and mixed terms, as far as the interior has them.
fn arrays<T>(interior: &Interior<T>) -> Vec<&Vec<T>> {
    match interior {
        Interior::Separable { weight, .. } => weight.iter().collect(),
        Interior::General {
            edges,
            mixed,
            weight,
        } => [weight].into_iter().chain(edges).chain(mixed).collect(),
        Interior::Fitted(_) => unreachable!("it is a stencil's only interior"),
    }
}

/// The tables in the order that step.wgsl reads them.
fn packed_tables<T: Real>(interior: &Interior<T>, panel: &Panel, slabs: Range<usize>) -> Vec<T> {
    let Interior::Separable { tables, .. } = interior else {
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

/// A section before it is uploaded.
struct Draft<'a, T> {
    pieces: Vec<(Piece, &'a Interior<T>)>,
    coefficients: usize,
}

impl Gpu {
    pub(super) fn upload_panels<T: Real>(&self, stencil: &Stencil<T>) -> Result<Vec<Section>> {
        let mut sections = Vec::new();
        for separable in [true, false] {
            let is_alike = |it: &&(Panel, Interior<T>)| {
                matches!(it.1, Interior::Separable { .. }) == separable
            };
            let panels: Vec<_> = stencil.panels.iter().filter(is_alike).collect();
            let has_mixed = |interior: &Interior<T>| matches!(interior, Interior::General { mixed, .. } if !mixed.is_empty());
            let kind = InteriorKind {
                radius: stencil.radius,
                is_3d: stencil.panels[0].0.is_3d(),
                separable,
                weighted: panels.iter().any(|it| !arrays(&it.1).is_empty()),
                mixed: panels.iter().any(|it| has_mixed(&it.1)),
                fitted: None,
            };
            for draft in self.drafts(kind, &panels)? {
                sections.push(self.upload_section(kind, draft)?);
            }
        }
        Ok(sections)
    }

    /// Cuts panels that are too large for a binding, and joins those that fit in one together.
    fn drafts<'a, T: Real>(
        &self,
        kind: InteriorKind,
        panels: &[&'a (Panel, Interior<T>)],
    ) -> Result<Vec<Draft<'a, T>>> {
        let mut drafts: Vec<Draft<T>> = Vec::new();
        for (panel, interior) in panels {
            let guard = panel.guard(kind.radius);
            let slab = panel.strides()[0];
            let tables = packed_tables(interior, panel, 0..panel.shape[0]).len();
            let room = self.binding_entries.saturating_sub(tables) / kind.arrays().max(1);
            let most_slabs = room.saturating_sub(2 * guard + VECTOR_ALIGN) / slab;
            if most_slabs == 0 {
                return Err(plane_too_large());
            }
            for slabs in split(0..panel.shape[0], most_slabs) {
                let first = panel.offset + slabs.start * slab / VECTOR_ALIGN * VECTOR_ALIGN;
                let window = first - guard..panel.offset + slabs.end * slab + guard;
                let coefficients = kind.arrays() * window.len() + tables;
                let has_room = |draft: &Draft<T>| {
                    let span = window.end - draft.pieces[0].0.window.start;
                    draft.pieces.len() < MOST_PIECES
                        && span.max(draft.coefficients + coefficients) <= self.binding_entries
                };
                let mut draft = drafts.pop_if(|draft| has_room(draft)).unwrap_or(Draft {
                    pieces: Vec::new(),
                    coefficients: 0,
                });
                let piece = Piece {
                    panel: *panel,
                    slabs,
                    window,
                    first_coefficient: 0,
                };
                draft.pieces.push((piece, interior));
                draft.coefficients += coefficients;
                drafts.push(draft);
            }
        }
        Ok(drafts)
    }

    fn upload_section<T: Real>(&self, kind: InteriorKind, draft: Draft<T>) -> Result<Section> {
        let mut coefficients = Coefficients::new(self, draft.coefficients)?;
        let mut pieces = Vec::new();
        for (piece, interior) in draft.pieces {
            let Piece { panel, window, .. } = &piece;
            let first_slot = window.start + panel.guard(kind.radius) - panel.offset;
            let own = arrays(interior);
            for index in 0..kind.arrays() {
                match own.get(index) {
                    Some(array) => coefficients.push(&array[first_slot..][..window.len()]),
                    // A weight of 1, or mixed terms of 0.
                    None => coefficients.push(&vec![T::of(f64::from(index == 0)); window.len()]),
                };
            }
            let tables = coefficients.push(&packed_tables(interior, panel, piece.slabs.clone()));
            pieces.push(Piece {
                first_coefficient: tables - kind.arrays() * window.len(),
                ..piece
            });
        }
        Ok(Section {
            kind,
            pieces,
            coefficients: coefficients.buffer,
        })
    }

    pub(super) fn launch_panels(
        &self,
        section: &Section,
        d1: &[f64],
        update: &Update,
        shape: Shape,
        columns: &Range<usize>,
    ) {
        let Section { kind, pieces, .. } = section;
        let window = pieces[0].window.start..pieces[pieces.len() - 1].window.end;
        let mut records = Vec::new();
        let mut workgroups = 0;
        for piece in pieces {
            let panel = &piece.panel;
            let division = shape.divide(panel, piece.slabs.len());
            let first_entry = panel.offset + piece.slabs.start * panel.strides()[0];
            let own_window = piece.window.start - window.start;
            // The `Piece` of step.wgsl.
            records.extend([
                workgroups,
                (first_entry - window.start) / 4,
                piece.slabs.len(),
                panel.shape[1],
                panel.pitch / 4,
                division.march,
                division.strip,
                (piece.first_coefficient / 4).wrapping_sub(own_window / 4),
                piece.window.len() / 4,
                (piece.first_coefficient + kind.arrays() * piece.window.len()) / 4,
                0,
                0,
            ]);
            workgroups += division.workgroups;
        }
        let mut bindings = update.bindings(self, columns, &window);
        bindings.push(Binding::whole(1, &section.coefficients));
        let mut fields = vec![("piece_count", pieces.len())];
        fields.extend(update.column_strides());
        self.queue().launch(Launch {
            kernel: Kernel::Step {
                interior: *kind,
                tiling: shape.tiling,
                update: update.kind(),
            },
            d1,
            traffic: section.entries() * columns.len() * (bindings.len() + 2 * kind.arrays() + 2),
            bindings,
            fields,
            scalars: &update.scalars,
            records,
            groups: [workgroups, columns.len() / shape.tiling.columns],
        });
    }
}
