//! Sparse rows in tiles that fit the bindings, and the launch of multiply.wgsl.

use std::ops::Range;

use super::kernels::Kernel;
use super::launch::{Binding, Launch};
use super::memory::{GROUP, runs};
use super::{Gpu, encode};
use crate::device::real::Real;
use crate::device::{Product, Relaxation, View};
use crate::error::Result;
use crate::operator::Sparse;

/// The nonzeros that take one window of x to some rows in one window of y.
pub(super) struct Tile {
    pub y_window: Range<usize>,
    pub x_window: Range<usize>,
    pub rows: usize,
    pub nonzeros: usize,
    pattern: wgpu::Buffer,
    values: wgpu::Buffer,
}

impl Tile {
    /// The bindings that sparse_row.wgsl declares.
    pub fn bindings(&self, gpu: &Gpu, x: View, y: View, columns: &Range<usize>) -> Vec<Binding> {
        vec![
            Binding::whole(1, &self.pattern),
            Binding::whole(2, &self.values),
            gpu.bind(3, x, columns, &self.x_window),
            gpu.bind(4, y, columns, &self.y_window).written(),
        ]
    }
}

impl Gpu {
    /// `entry` gives each row's place in y, ascending. Every row is in a tile of x's first window.
    /// Each tile comes with its rows' places in its window of y.
    pub(super) fn upload_tiles<T: Real>(
        &self,
        matrix: &Sparse<T>,
        entry: impl Fn(usize) -> usize,
    ) -> Result<Vec<(Tile, Vec<u32>)>> {
        let size = self.binding_entries;
        let window = |index: usize| index * size..(index + 1) * size;
        let last_x_window = matrix
            .columns
            .iter()
            .max()
            .map_or(0, |&last| last as usize / size);
        let mut tiles = Vec::new();
        for x_window in (0..=last_x_window).map(window) {
            let mut row = 0;
            while row < matrix.rows() {
                let y_window = window(entry(row) / size);
                let (mut starts, mut entries, mut columns, mut values) =
                    (vec![0u32], Vec::new(), Vec::new(), Vec::new());
                while row < matrix.rows() && entry(row) < y_window.end {
                    let inside = matrix
                        .row(row)
                        .filter(|&(column, _)| x_window.contains(&(column as usize)));
                    let count = inside.clone().count();
                    if 2 * starts.len() + columns.len() + count >= size && !entries.is_empty() {
                        break;
                    }
                    if count > 0 || x_window.start == 0 {
                        columns.extend(
                            inside
                                .clone()
                                .map(|(column, _)| column - x_window.start as u32),
                        );
                        values.extend(inside.map(|(_, value)| value));
                        starts.push(columns.len() as u32);
                        entries.push((entry(row) - y_window.start) as u32);
                    }
                    row += 1;
                }
                if !entries.is_empty() {
                    let mut queue = self.queue();
                    let tile = Tile {
                        y_window,
                        x_window: x_window.clone(),
                        rows: entries.len(),
                        nonzeros: values.len(),
                        pattern: queue.upload(bytemuck::cast_slice(
                            &[&starts[..], &entries, &columns].concat(),
                        ))?,
                        values: queue
                            .upload(&encode(self.precision, values.into_iter().map(Into::into)))?,
                    };
                    tiles.push((tile, entries));
                }
            }
        }
        Ok(tiles)
    }

    pub(super) fn launch_multiply(&self, tiles: &[Tile], y: View, product: Product) {
        self.launch_rows(tiles, y, product, None, &[product.scale]);
    }

    /// Needs each row's whole sum, and x at the row itself, within one launch.
    pub(super) fn relax_rows(&self, tiles: &[Tile], sweep: Relaxation) {
        if sweep.x.len() > self.binding_entries {
            return sweep.run_in_parts(self);
        }
        let product = Product {
            keep: sweep.keep.is_some(),
            scale: sweep.step,
            x: sweep.x,
            base: Some(sweep.rhs),
        };
        product.check(sweep.older);
        let scalars = [sweep.step, sweep.own, sweep.keep.unwrap_or(0.0)];
        self.launch_rows(tiles, sweep.older, product, Some(sweep.jacobi), &scalars);
    }

    fn launch_rows(
        &self,
        tiles: &[Tile],
        y: View,
        product: Product,
        jacobi: Option<View>,
        scalars: &[f64],
    ) {
        let workgroup = self.profile.sparse_workgroup;
        let views: Vec<View> = [y, product.x].into_iter().chain(product.base).collect();
        for (columns, width) in self
            .profile
            .launches(&runs(&views, usize::from(u16::MAX)), GROUP)
        {
            for tile in tiles {
                let is_first = tile.x_window.start == 0;
                let base = product.base.filter(|_| is_first);
                let mut bindings = tile.bindings(self, product.x, y, &columns);
                bindings.extend(base.map(|base| self.bind(5, base, &columns, &tile.y_window)));
                bindings.extend(jacobi.map(|jacobi| self.bind(6, jacobi, &(0..1), &tile.y_window)));
                self.queue().launch(Launch {
                    kernel: Kernel::Multiply {
                        workgroup,
                        columns: width,
                        keeps: product.keep || !is_first,
                        based: base.is_some(),
                        relaxes: jacobi.is_some(),
                    },
                    d1: &[],
                    bindings,
                    fields: vec![
                        ("rows", tile.rows),
                        ("first_row", 0),
                        ("end_row", tile.rows),
                        ("x_stride", product.x.stride()),
                        ("y_stride", y.stride()),
                        ("base_stride", base.map_or(0, View::stride)),
                    ],
                    scalars,
                    records: Vec::new(),
                    groups: [tile.rows.div_ceil(workgroup), columns.len() / width],
                    traffic: 3 * (tile.nonzeros + tile.rows) * columns.len(),
                });
            }
        }
    }
}
