//! Integrals of a medium that is made of samples or of labelled voxels alone. Its knots lie in planes, so one rule along
//! each axis serves all cells, and the axes are filtered one at a time.

use std::ops::Range;

use ndarray::Array3;
use rayon::prelude::*;

use super::axis_rule::Rule;
use super::integrand::{Integrand, Values};
use super::projection::{Output, add_scaled};
use super::separable::{Reach, add_all};
use crate::problem::{Averaging, Samples, Scalar, Voxels};

/// Where the points lie among one term's samples.
pub(super) struct Among<'a> {
    pub samples: &'a Samples,
    /// By axis and point: the offsets of the samples on either side, and the later one's weight.
    pairs: [Vec<([usize; 2], f64)>; 3],
    /// The stretch of a row of samples that the points use.
    pub used: Range<usize>,
}

impl<'a> Among<'a> {
    fn new(medium: &Integrand, samples: &'a Samples, rules: &[Rule; 3], axes: [usize; 3]) -> Self {
        let shape = samples.sampling.shape;
        let strides = [shape[1] * shape[2], shape[2], 1];
        let along = |(rule, axis): (&Rule, usize)| {
            let pair = |(point, unit)| {
                let index = samples.sampling.read_at(point, unit, medium.reading, 0.0)[axis];
                let ends = [index.floor(), index.ceil()].map(|it| it as usize * strides[axis]);
                (ends, index.fract())
            };
            rule.arguments(medium, axis).map(pair).collect()
        };
        let pairs: [Vec<([usize; 2], f64)>; 3] = [0, 1, 2].map(|n| along((&rules[n], axes[n])));
        let ends = || pairs[2].iter().flat_map(|it| it.0);
        Self {
            used: ends().min().unwrap_or(0)..ends().max().map_or(0, |last| last + 1),
            samples,
            pairs,
        }
    }

    /// The rows of samples that make up a row of points, as (first sample, weight).
    pub fn rows(&self, slab: usize, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let sides = |([low, high], t): ([usize; 2], f64)| [(low, 1.0 - t), (high, t)];
        let rows = sides(self.pairs[1][row]);
        (sides(self.pairs[0][slab]).into_iter())
            .flat_map(move |(slab, x)| rows.map(|(row, y)| (slab + row, x * y)))
            .filter(|it| it.1 != 0.0)
    }

    pub fn along(&self) -> &[([usize; 2], f64)] {
        &self.pairs[2]
    }
}

/// Where the points lie in a volume of labels.
struct Within<'a> {
    voxels: &'a Voxels,
    /// By axis and point, as [`Voxels::offset`] gives them.
    offsets: [Vec<Option<usize>>; 3],
}

/// The points of a medium, by the axes of slabs, of rows and along a row. In 2D a slab is one row.
pub(super) struct Tensor<'a> {
    medium: &'a Integrand<'a>,
    pub axes: [usize; 3],
    pub rules: [Rule; 3],
    /// By term; None unless it has samples.
    pub terms: Vec<Option<Among<'a>>>,
    /// From the bottom up.
    volumes: Vec<Within<'a>>,
    /// By material, the values of the other terms.
    numbers: Vec<Values>,
}

impl<'a> Tensor<'a> {
    /// None unless each term is samples, a number, or one number for each label.
    pub fn of(medium: &'a Integrand<'a>) -> Option<Self> {
        let scalars = || medium.terms.iter().map(|term| term.0);
        let volumes = match scalars().find_map(Scalar::materials) {
            _ if medium.averaging == Averaging::ByCells => return None,
            Some(_) if medium.averaging == Averaging::ByAxes => return None,
            Some(materials) => materials.volumes()?,
            None => Vec::new(),
        };
        let mut numbers = vec![[0.0; 3]; scalars().map(|it| it.parts().len()).max()?];
        for (term, scalar) in scalars().enumerate() {
            for (values, part) in numbers.iter_mut().zip(scalar.parts().iter().cycle()) {
                match (scalar, part) {
                    (Scalar::Samples(_), _) => {}
                    (_, Scalar::Constant(value)) => values[term] = *value,
                    _ => return None,
                }
            }
        }
        let axes = medium.frame.sweeping_axes();
        let rules = axes.map(|axis| Rule::new(medium, axis));
        let among = |term: &(&'a Scalar, _)| match term.0 {
            Scalar::Samples(samples) => Some(Among::new(medium, samples, &rules, axes)),
            _ => None,
        };
        let within = |voxels: &'a Voxels| Within {
            voxels,
            offsets: [0, 1, 2].map(|n| {
                let arguments = rules[n].arguments(medium, axes[n]);
                Vec::from_iter(arguments.map(|(point, unit)| voxels.offset(axes[n], point, unit)))
            }),
        };
        Some(Self {
            volumes: volumes.into_iter().map(within).collect(),
            numbers,
            terms: medium.terms.iter().map(among).collect(),
            medium,
            axes,
            rules,
        })
    }

    pub fn row(&self, slab: usize, row: usize) -> Vec<Values> {
        let place = |point: usize| {
            let mut place = [0.0; 3];
            for (n, index) in [slab, row, point].into_iter().enumerate() {
                place[self.axes[n]] = self.rules[n].places[index];
            }
            place
        };
        let mut points = vec![self.numbers[0]; self.rules[2].places.len()];
        for Within { voxels, offsets } in &self.volumes {
            let Some((slab, row)) = offsets[0][slab].zip(offsets[1][row]) else {
                continue;
            };
            let parts = &voxels.parts()[slab + row..];
            for (values, offset) in points.iter_mut().zip(&offsets[2]) {
                if let Some(part @ 1..) = offset.map(|offset| parts[offset]) {
                    *values = self.numbers[usize::from(part)];
                }
            }
        }
        for (term, among) in self.terms.iter().enumerate() {
            let Some(among) = among else { continue };
            let (all, used) = (among.samples.in_order(), &among.used);
            let mut line = vec![0.0; used.end];
            for (first, weight) in among.rows(slab, row) {
                add_scaled(&mut line[used.start..], weight, &all[first + used.start..]);
            }
            for (values, &([low, high], t)) in points.iter_mut().zip(among.along()) {
                values[term] = line[low] + t * (line[high] - line[low]);
            }
        }
        for (point, values) in points.iter_mut().enumerate() {
            if self.medium.is_overdamped(*values) {
                *values = self.medium.values(place(point));
            }
        }
        points
    }

    /// As [`super::projection::project`] over all its cells. What is filtered is the departure from
    /// the first point, so slabs that have none cost little.
    pub fn project(&self, outputs: &[Output]) -> Vec<Array3<f64>> {
        let by_node = |output: &Output, n: usize| {
            let kernel = output.kernels[self.axes[n]];
            Reach::transposed(&self.rules[n].under(kernel), kernel.nodes)
        };
        let reaches = Vec::from_par_iter(
            (outputs.par_iter()).map(|output| [0, 1, 2].map(|n| by_node(output, n))),
        );
        let first = self.row(0, 0)[0];
        let mut arrays = Vec::from_iter(outputs.iter().map(|it| it.filled((it.quantity)(first))));
        let slabs = Vec::from_iter(0..self.rules[0].places.len());
        for batch in slabs.chunks(self.medium.frame.slabs_at_once()) {
            let of_slab = |&slab: &usize| Some((slab, self.slab(slab, first, outputs, &reaches)?));
            let planes = Vec::from_par_iter(batch.par_iter().with_max_len(1).filter_map(of_slab));
            let each = arrays.par_iter_mut().zip(&reaches).enumerate();
            each.for_each(|(index, (array, [across_slabs, ..]))| {
                let size = array.len() / across_slabs.len();
                let array = array.as_slice_mut().expect("it is in C order");
                let nodes = array.par_chunks_mut(size).zip(across_slabs);
                nodes.for_each(|(sums, reach)| {
                    let planes = planes.iter();
                    add_all(
                        sums,
                        planes.filter_map(|(slab, it)| Some((reach.at(*slab)?, &it[index][..]))),
                    );
                });
            });
        }
        arrays
    }

    /// For each output, a slab of points less the `first`, filtered along the other two axes. None
    /// if they are all like that one.
    fn slab(
        &self,
        slab: usize,
        first: Values,
        outputs: &[Output],
        reaches: &[[Vec<Reach>; 3]],
    ) -> Option<Vec<Vec<f64>>> {
        let mut runs: Vec<(Values, usize)> = Vec::new();
        for row in 0..self.rules[1].places.len() {
            let points = self.row(slab, row);
            runs.extend(
                points
                    .chunk_by(|a, b| a == b)
                    .map(|run| (run[0], run.len())),
            );
        }
        if runs.iter().all(|run| run.0 == first) {
            return None;
        }
        let (mut lines, mut line) = (Vec::new(), vec![0.0; self.rules[2].places.len()]);
        let of_output = |(index, [_, across, along]): (usize, &[Vec<Reach>; 3])| {
            let quantity = outputs[index].quantity;
            if index == 0 || !std::ptr::addr_eq(quantity, outputs[index - 1].quantity) {
                let level = quantity(first);
                lines.clear();
                for &(values, count) in &runs {
                    lines.resize(lines.len() + count, quantity(values) - level);
                }
            }
            let mut plane = Vec::with_capacity(across.len() * along.len());
            for reach in across {
                line.fill(0.0);
                reach.add_lines(&mut line, &lines);
                plane.extend(along.iter().map(|reach| reach.sum(&line)));
            }
            plane
        };
        Some(reaches.iter().enumerate().map(of_output).collect())
    }
}
