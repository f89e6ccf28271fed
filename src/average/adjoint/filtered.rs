//! The transpose of the low-pass filter: from the nodes to each cell's moments, and on to its points.

use ndarray::Array3;

use super::collector::{Collector, Local};
use super::tensor::{self, Input};
use super::{Sensitivity, blend};
use crate::average::frame::Cells;
use crate::average::integrand::Integrand;
use crate::average::low_pass::{Filtered, Target, kernel};
use crate::average::projection::{
    Kernel, MOMENTS, Moments, add_scaled, moments_across, moments_of,
};
use crate::average::tensor::Tensor;

/// `arrays` are those of the filter, if it has any resistance or loss.
pub(super) fn pull_back(
    medium: &Integrand,
    arrays: Option<Filtered>,
    by: &Sensitivity,
    collector: &mut Collector,
) {
    let (dim, axes) = (medium.frame.dim, medium.frame.sweeping_axes());
    let cells = Cells::of(medium);
    let [nodes, edges, hats] = [Target::Nodes, Target::Edges, Target::Hats]
        .map(|target| [0, 1, 2].map(|axis| kernel(medium, &cells, axis, target)));
    let first = [medium.frame.slabs.start, 0, 0];
    let fold = |array: &Array3<f64>| by.folded(array, first, [0, 1, 2].map(|k| nodes[k].nodes));
    let along = |axis: usize| axes.map(|k| if k == axis { &edges[k] } else { &nodes[k] });

    let mut inputs = vec![Input {
        by_node: fold(&by.mass),
        kernels: axes.map(|k| &nodes[k]),
        coefficient: |local| &mut local.mass,
    }];
    let is_under_hats = arrays.as_ref().is_some_and(|it| it.is_under_hats);
    inputs.extend(by.loss.iter().map(|loss| Input {
        by_node: fold(loss),
        kernels: axes.map(|k| if is_under_hats { &hats[k] } else { &nodes[k] }),
        coefficient: |local| &mut local.loss,
    }));
    let mut by_resistance: Vec<_> = by.resistance.iter().map(fold).collect();
    let by_conductance = match arrays {
        Some(arrays) if !arrays.conductance.is_empty() && !by_resistance.is_empty() => {
            let spacing = |axis| medium.frame.patch.cell_length([0; 3], axis);
            let spacings: Vec<f64> = (0..dim).map(spacing).collect();
            let by_oblique: Vec<_> = by.oblique.iter().map(fold).collect();
            blend::pull_back(&arrays, &spacings, &mut by_resistance, &by_oblique)
        }
        _ => Vec::new(),
    };
    inputs.extend(
        (by_resistance.into_iter().enumerate()).map(|(axis, by_node)| Input {
            by_node,
            kernels: along(axis),
            coefficient: |local| &mut local.resistance,
        }),
    );
    inputs.extend(
        (by_conductance.into_iter().enumerate()).map(|(axis, by_node)| Input {
            by_node,
            kernels: along(axis),
            coefficient: |local| &mut local.conductance,
        }),
    );

    if let Some(points) = Tensor::of(medium) {
        return tensor::pull_back(&points, &inputs, collector);
    }
    let transpose = Transpose {
        medium,
        inputs,
        axes,
    };
    collector.over_slabs(cells.own[0].clone(), |slab, collector| {
        transpose.slab(slab, collector)
    });
}

struct Transpose<'a> {
    medium: &'a Integrand<'a>,
    inputs: Vec<Input<'a>>,
    axes: [usize; 3],
}

impl Transpose<'_> {
    fn slab(&self, slab: usize, collector: &mut Collector) {
        let (cells, [_, across, along]) = (self.medium.cells(), self.axes);
        let of_input = |input: &Input| {
            let values = input.by_node.as_slice().expect("it is in C order");
            gather(values, input.kernels[0], slab - cells[0].start, MOMENTS)
        };
        let planes: Vec<_> = self.inputs.iter().map(of_input).collect();
        let mut moments = vec![Vec::new(); self.inputs.len()];
        for (row_offset, row) in cells[across].clone().enumerate() {
            let of_input = |(input, planes): (&Input, &Vec<Vec<f64>>)| -> Vec<Vec<f64>> {
                let rows = |plane: &Vec<f64>| {
                    gather(
                        plane,
                        input.kernels[1],
                        row_offset,
                        moments_across(self.medium.frame.dim),
                    )
                };
                planes.iter().flat_map(rows).collect()
            };
            let rows: Vec<_> = self.inputs.iter().zip(&planes).map(of_input).collect();
            for (offset, column) in cells[along].clone().enumerate() {
                for ((moments, rows), input) in moments.iter_mut().zip(&rows).zip(&self.inputs) {
                    let reached = &input.kernels[2].cells[offset];
                    let of_row = |row: &Vec<f64>| {
                        reached
                            .iter()
                            .fold([0.0; MOMENTS], |sums, (node, factors)| {
                                std::array::from_fn(|n| sums[n] + factors[n] * row[*node])
                            })
                    };
                    moments.clear();
                    moments.extend(rows.iter().map(of_row));
                }
                let mut cell = [slab, 0, 0];
                (cell[across], cell[along]) = (row, column);
                self.cell(cell, &moments, collector);
            }
        }
    }

    /// `by_moment` is by input, then by the moments of slab and row.
    fn cell(&self, cell: [usize; 3], by_moment: &[Vec<Moments>], collector: &mut Collector) {
        let (medium, block) = (self.medium, self.medium.frame.cell(cell));
        let [slabs, across, along] = self.axes;
        let moments_along = |axis: usize, abscissa| moments_of(abscissa, block.low[axis]);
        // By input, the derivatives by the moments of a line along the last axis.
        let mut by_line = vec![[0.0; MOMENTS]; self.inputs.len()];
        medium.integrate_lines(
            &block,
            &medium.variation(&block),
            self.axes,
            |[x, y], line| {
                let (x, y) = (moments_along(slabs, x), moments_along(across, y));
                for (by_line, by_moment) in by_line.iter_mut().zip(by_moment) {
                    *by_line = [0.0; MOMENTS];
                    for (x, by_moment) in x
                        .iter()
                        .zip(by_moment.chunks(moments_across(self.medium.frame.dim)))
                    {
                        (y.iter().zip(by_moment))
                            .for_each(|(y, by)| add_scaled(by_line, x * y, by));
                    }
                }
                for &(abscissae, values) in line {
                    let (z, mut local) = (moments_along(along, abscissae[along]), Local::default());
                    for (input, by) in self.inputs.iter().zip(&by_line) {
                        *(input.coefficient)(&mut local) +=
                            (0..MOMENTS).map(|n| z[n] * by[n]).sum::<f64>();
                    }
                    collector.add(medium, abscissae.map(|it| it.at), values, local);
                }
            },
        );
    }
}

/// For each of a cell's first `count` moments, the sum over the kernel's nodes, whose values are
/// equal pieces of `values`.
fn gather(values: &[f64], kernel: &Kernel, cell: usize, count: usize) -> Vec<Vec<f64>> {
    let size = values.len() / kernel.nodes;
    let mut pieces = vec![vec![0.0; size]; count];
    for (node, factors) in &kernel.cells[cell] {
        for (sums, factor) in pieces.iter_mut().zip(factors) {
            add_scaled(sums, *factor, &values[node * size..]);
        }
    }
    pieces
}
