//! Launches blend.wgsl, project.wgsl and combine.wgsl.

use std::ops::Range;

use super::Gpu;
use super::kernels::{Kernel, SCALAR_QUADS};
use super::launch::Launch;
use super::memory::{GROUP, runs, split, tiled};
use super::queue::Reduction;
use crate::device::{Blend, Pending, View};

/// Basis columns that share one load of V, at the least.
pub(super) const MODE_TILE: usize = 8;

/// A run as whole tiles and at most two lower ones, with their heights. Each height is a shader to
/// compile, so those above `GROUP` are multiples of it.
fn mode_tiles(run: Range<usize>, tile: usize) -> impl Iterator<Item = (Range<usize>, usize)> {
    let [whole, grouped] = [tile, GROUP].map(|size| run.start + run.len() / size * size);
    [run.start..whole, whole..grouped, grouped..run.end]
        .into_iter()
        .filter(|part| !part.is_empty())
        .map(move |part| (part.clone(), part.len().min(tile)))
}

impl Gpu {
    pub(super) fn launch_blend(&self, y: View, blend: Blend) {
        let (workgroup, span) = (self.profile.workgroup, self.profile.blend_span);
        let kernel = Kernel::Blend {
            workgroup,
            span,
            terms: blend.terms.len(),
            keeps: blend.keep.is_some(),
            weighted: blend.weight.is_some(),
        };
        let views: Vec<View> = [y]
            .into_iter()
            .chain(blend.terms.iter().map(|&(_, x)| x))
            .collect();
        let stride = |index: usize| views.get(index).map_or(0, |view| view.stride() / 4);
        for columns in runs(&views, SCALAR_QUADS) {
            let scales = [
                blend.terms.first().map(|term| term.0),
                blend.terms.get(1).map(|term| term.0),
                blend.keep,
                None,
            ];
            let scalars: Vec<f64> = columns
                .clone()
                .flat_map(|column| scales.map(|scale| scale.map_or(0.0, |scale| scale.of(column))))
                .collect();
            for window in self.windows(y.len()) {
                let mut bindings: Vec<_> = views
                    .iter()
                    .enumerate()
                    .map(|(index, &view)| self.bind(1 + index, view, &columns, &window))
                    .collect();
                bindings[0].writable = true;
                bindings.extend(
                    blend
                        .weight
                        .map(|weight| self.bind(4, weight, &(0..1), &window)),
                );
                self.queue().launch(Launch {
                    kernel,
                    d1: &[],
                    bindings,
                    fields: vec![
                        ("len", window.len() / 4),
                        ("y_stride", stride(0)),
                        ("x0_stride", stride(1)),
                        ("x1_stride", stride(2)),
                    ],
                    scalars: &scalars,
                    records: Vec::new(),
                    groups: [window.len().div_ceil(4 * workgroup * span), columns.len()],
                    traffic: window.len() * columns.len() * (views.len() + 1),
                });
            }
        }
    }

    pub(super) fn launch_dots(&self, x: View, y: View) -> Pending {
        assert_eq!((x.len(), x.count()), (y.len(), y.count()));
        let pending = Pending::new(vec![0.0; x.count()]);
        for columns in runs(&[x, y], 16) {
            self.launch_sums((x, &columns, 1), (y, &columns, 1), true, &pending);
        }
        pending
    }

    pub(super) fn launch_project(&self, basis: View, v: View) -> Pending {
        assert_eq!(basis.len(), v.len());
        let pending = Pending::new(vec![0.0; basis.count() * v.count()]);
        for (columns, width) in tiled(runs(&[v], 4 * GROUP), GROUP) {
            let tile = (self.profile.project_modes / width).max(MODE_TILE);
            let tiles = runs(&[basis], 8 * MODE_TILE)
                .into_iter()
                .flat_map(|run| mode_tiles(run, tile));
            for (modes, height) in tiles {
                self.launch_sums(
                    (basis, &modes, height),
                    (v, &columns, width),
                    false,
                    &pending,
                );
            }
        }
        pending
    }

    /// Each operand is a view, a run of its columns, and the tile that divides the run.
    fn launch_sums(
        &self,
        basis: (View, &Range<usize>, usize),
        v: (View, &Range<usize>, usize),
        paired: bool,
        pending: &Pending,
    ) {
        let ((basis, modes, height), (v, columns, width)) = (basis, v);
        let (workgroup, span) = (self.profile.reduce_workgroup, self.profile.reduce_span);
        let (result, result_rows) = if paired {
            (0..1, 1)
        } else {
            (modes.clone(), basis.count())
        };
        let mut queue = self.queue();
        let entries_a_group = 4 * workgroup * span;
        let most_groups = queue.partial_capacity() / (result.len() * columns.len());
        for window in split(
            0..v.len(),
            self.binding_entries.min(most_groups * entries_a_group),
        ) {
            let groups = window.len().div_ceil(entries_a_group);
            let tiles = result.len() / height * (columns.len() / width);
            let launch = Launch {
                kernel: Kernel::Project {
                    workgroup,
                    span,
                    modes: height,
                    columns: width,
                },
                d1: &[],
                bindings: vec![
                    self.bind(2, basis, modes, &window),
                    self.bind(3, v, columns, &window),
                ],
                fields: vec![
                    ("len", window.len() / 4),
                    ("basis_stride", basis.stride() / 4),
                    ("v_stride", v.stride() / 4),
                    ("modes", result.len()),
                    ("paired", paired.into()),
                ],
                scalars: &[],
                records: Vec::new(),
                groups: [groups, tiles],
                traffic: window.len() * tiles * (height + width),
            };
            queue.reduce(
                launch,
                Reduction {
                    groups,
                    modes: result.clone(),
                    columns: columns.clone(),
                    result_rows,
                },
                pending,
            );
        }
    }

    pub(super) fn launch_combine(&self, v: View, basis: View, y: &[f64]) {
        v.assert_apart(basis);
        assert_eq!((basis.len(), y.len()), (v.len(), basis.count() * v.count()));
        let (workgroup, quads) = (self.profile.workgroup, self.profile.combine_quads);
        for columns in runs(&[v], GROUP) {
            for modes in runs(&[basis], self.profile.combine_modes) {
                let entry = |mode, column| {
                    if column < columns.end {
                        y[column * basis.count() + mode]
                    } else {
                        0.0
                    }
                };
                let scalars: Vec<f64> = modes
                    .clone()
                    .flat_map(|mode| [0, 1, 2, 3].map(|c| entry(mode, columns.start + c)))
                    .collect();
                for window in self.windows(v.len()) {
                    self.queue().launch(Launch {
                        kernel: Kernel::Combine {
                            workgroup,
                            quads,
                            columns: columns.len(),
                        },
                        d1: &[],
                        bindings: vec![
                            self.bind(1, v, &columns, &window).written(),
                            self.bind(2, basis, &modes, &window),
                        ],
                        fields: vec![
                            ("len", window.len() / 4),
                            ("basis_stride", basis.stride() / 4),
                            ("v_stride", v.stride() / 4),
                            ("modes", modes.len()),
                        ],
                        scalars: &scalars,
                        records: Vec::new(),
                        groups: [window.len().div_ceil(4 * workgroup * quads), 1],
                        traffic: window.len() * (modes.len() + 2 * columns.len()),
                    });
                }
            }
        }
    }
}
