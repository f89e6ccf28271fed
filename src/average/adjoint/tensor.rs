//! The transpose of filtering samples one axis at a time.

use ndarray::Array3;

use super::collector::{Collector, Local};
use crate::average::integrand::Values;
use crate::average::projection::Kernel;
use crate::average::separable::Reach;
use crate::average::tensor::Tensor;

/// The derivatives by one filtered array.
pub(super) struct Input<'a> {
    pub by_node: Array3<f64>,
    /// Along the axes of slabs, of rows and along a row.
    pub kernels: [&'a Kernel; 3],
    pub coefficient: fn(&mut Local) -> &mut f64,
}

pub(super) fn pull_back(tensor: &Tensor, inputs: &[Input], collector: &mut Collector) {
    let of_input = |input: &Input| [0, 1, 2].map(|n| tensor.rules[n].under(input.kernels[n]));
    let reaches = Vec::from_iter(inputs.iter().map(of_input));
    let [slabs, rows, len] = tensor.rules.each_ref().map(|rule| rule.places.len());
    collector.over_slabs(0..slabs, |slab, collector| {
        let each = inputs.iter().zip(&reaches);
        let halfway = Vec::from_iter(each.map(|(input, reaches)| halfway(input, reaches, slab)));
        for row in 0..rows {
            let mut locals = vec![Local::default(); len];
            for ((input, reaches), halfway) in inputs.iter().zip(&reaches).zip(&halfway) {
                let line = gather(halfway, len, &reaches[1][row]);
                for (local, by) in locals.iter_mut().zip(line) {
                    *(input.coefficient)(local) += by;
                }
            }
            let points = tensor.row(slab, row).into_iter().zip(locals);
            let by_point =
                Vec::from_iter(points.map(|(values, by)| collector.by_values(values, by)));
            spread(tensor, [slab, row], &by_point, collector);
        }
    });
}

/// The sum over some nodes, whose values are pieces of `size`.
fn gather(values: &[f64], size: usize, reach: &Reach) -> Vec<f64> {
    let mut sums = vec![0.0; size];
    reach.add_lines(&mut sums, values);
    sums
}

/// The derivatives for a slab of points, by row of nodes and point along it.
fn halfway(input: &Input, reaches: &[Vec<Reach>; 3], slab: usize) -> Vec<f64> {
    let by_node = input.by_node.as_slice().expect("it is in C order");
    let [_, rows, len] = input.kernels.map(|kernel| kernel.nodes);
    let plane = gather(by_node, rows * len, &reaches[0][slab]);
    let mut sums = Vec::with_capacity(rows * reaches[2].len());
    for line in plane.chunks(len) {
        sums.extend(reaches[2].iter().map(|reach| reach.sum(line)));
    }
    sums
}

/// From a row of points to the samples that they lie among.
fn spread(
    tensor: &Tensor,
    [slab, row]: [usize; 2],
    by_point: &[Values],
    collector: &mut Collector,
) {
    for (term, among) in tensor.terms.iter().enumerate() {
        let by = || by_point.iter().map(|it| it[term]);
        let Some(among) = among.as_ref().filter(|_| by().any(|it| it != 0.0)) else {
            collector.add_samples(term, 0, by().sum(), &[1.0]);
            continue;
        };
        let used = &among.used;
        let mut line = vec![0.0; used.end];
        for (by, &([low, high], t)) in by().zip(among.along()) {
            line[low] += (1.0 - t) * by;
            line[high] += t * by;
        }
        for (first, weight) in among.rows(slab, row) {
            collector.add_samples(term, first + used.start, weight, &line[used.start..]);
        }
    }
}
