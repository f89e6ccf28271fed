//! Integrals against kernels that are products along the axes, for all nodes at once.
//!
//! Each cell is reduced to its Legendre moments, and these are filtered one axis at a time. Time
//! is linear in the quadrature points, and only a few slabs of cells are held.

use std::collections::BTreeMap;
use std::ops::Range;

use ndarray::Array3;
use rayon::prelude::*;

use super::integrand::{Integrand, Values, Variation};
use super::quadrature::{Abscissa, GAUSS_2, GAUSS_6};
use super::separable::add_all;
use super::surfaces::Surfaces;
use crate::pages;

/// A cubic follows a wave of three points a wavelength across a cell to 1e-3.
pub(super) const MOMENTS: usize = 4;
pub(super) type Moments = [f64; MOMENTS];

/// Along the axes of slabs, of rows and along a row.
pub(super) type CellMoments = [[Moments; MOMENTS]; MOMENTS];

/// Adds the product of moments along each axis.
#[inline]
pub(super) fn add_line(sums: &mut CellMoments, x: &Moments, y: &[f64], z: &Moments) {
    for (sums, x) in sums.iter_mut().zip(x) {
        for (sums, y) in sums.iter_mut().zip(y) {
            add_scaled(sums, x * y, z);
        }
    }
}

/// Legendre's polynomials on [0, 1].
fn legendre(t: f64) -> Moments {
    let x = 2.0 * t - 1.0;
    [1.0, x, 1.5 * x * x - 0.5, (2.5 * x * x - 1.5) * x]
}

/// The factors on a cell's moments that give its integral against `kernel`, a function on [0, 1].
pub(super) fn expand(kernel: impl Fn(f64) -> f64) -> Moments {
    let mut factors = [0.0; MOMENTS];
    for (at, weight) in GAUSS_6 {
        add_sample(&mut factors, at, weight * kernel(at));
    }
    factors
}

fn add_sample(factors: &mut Moments, at: f64, amount: f64) {
    for (degree, polynomial) in legendre(at).into_iter().enumerate() {
        factors[degree] += (2 * degree + 1) as f64 * amount * polynomial;
    }
}

/// One axis's kernels.
#[derive(Clone)]
pub(super) struct Kernel {
    pub nodes: usize,
    /// By cell, the nodes that it reaches, and their factors on its moments.
    pub cells: Vec<Vec<(usize, Moments)>>,
}

impl Kernel {
    /// For an axis along which nothing changes.
    pub fn identity() -> Self {
        Self {
            nodes: 1,
            cells: vec![vec![(0, expand(|_| 1.0))]],
        }
    }

    /// From the nodes' weights at any fractional index. Returns the first node that is reached too.
    pub fn sampled(
        cells: Range<usize>,
        weights: impl Fn(f64) -> Vec<(usize, f64)>,
    ) -> (Self, usize) {
        let of_cell = |cell: usize| {
            let mut nodes = BTreeMap::new();
            for (at, share) in GAUSS_6 {
                for (node, weight) in weights(cell as f64 + at) {
                    add_sample(nodes.entry(node).or_default(), at, share * weight);
                }
            }
            nodes.into_iter().collect()
        };
        let mut cells: Vec<Vec<(usize, Moments)>> = cells.map(of_cell).collect();
        let first = cells.iter().flatten().map(|it| it.0).min().unwrap_or(0);
        cells.iter_mut().flatten().for_each(|it| it.0 -= first);
        let nodes = cells.iter().flatten().map(|it| it.0 + 1).max().unwrap_or(1);
        (Self { nodes, cells }, first)
    }
}

/// One array to compute: a function of the integrand's values, under a kernel along each axis.
pub(super) struct Output<'a> {
    pub quantity: &'a (dyn Fn(Values) -> f64 + Sync),
    pub kernels: [&'a Kernel; 3],
}

impl Output<'_> {
    /// An array of its shape.
    pub fn filled(&self, value: f64) -> Array3<f64> {
        let shape = self.kernels.map(|kernel| kernel.nodes);
        let values = pages::filled(shape.iter().product(), value);
        Array3::from_shape_vec(shape, values).expect("one value a node")
    }
}

/// The moments along the slabs' axis and the rows' axis, each a run of nodes along the last.
struct Row {
    values: Vec<f64>,
    /// Whether any cell has had more than its mean.
    has_detail: bool,
}

struct Projection<'a> {
    surfaces: Option<&'a Surfaces>,
    integrand: &'a Integrand<'a>,
    cells: [Range<usize>; 3],
    outputs: &'a [Output<'a>],
    /// The axes of slabs, of rows and along a row. In 2D a slab is one row.
    axes: [usize; 3],
}

/// The kernels' cells are `cells`. With `surfaces` they are those of that grid, and are not integrated again.
pub(super) fn project(
    integrand: &Integrand,
    cells: [Range<usize>; 3],
    surfaces: Option<&Surfaces>,
    outputs: &[Output],
) -> Vec<Array3<f64>> {
    let axes = integrand.frame.sweeping_axes();
    let slabs: Vec<usize> = cells[0].clone().collect();
    let projection = Projection {
        surfaces,
        integrand,
        cells,
        outputs,
        axes,
    };
    let mut arrays = Vec::from_iter(outputs.iter().map(|output| output.filled(0.0)));
    for batch in slabs.chunks(integrand.frame.slabs_at_once()) {
        let planes: Vec<_> = batch
            .par_iter()
            .map(|&slab| projection.slab(slab))
            .collect();
        for (index, (array, output)) in arrays.iter_mut().zip(outputs).enumerate() {
            let size = array.len() / output.kernels[0].nodes;
            let mut by_node: BTreeMap<usize, Vec<(&[f64], &Moments)>> = BTreeMap::new();
            for (slab, planes) in batch.iter().zip(&planes) {
                for (node, factors) in &output.kernels[0].cells[slab - slabs[0]] {
                    by_node
                        .entry(*node)
                        .or_default()
                        .push((&planes[index], factors));
                }
            }
            let values = array.as_slice_mut().expect("it is in C order");
            (values.par_chunks_mut(size).enumerate()).for_each(|(node, sums)| {
                let slabs = by_node.get(&node).into_iter().flatten();
                let terms = slabs
                    .flat_map(|(planes, factors)| factors.iter().copied().zip(planes.chunks(size)));
                add_all(sums, terms);
            });
        }
    }
    arrays
}

/// A cell of a 2D grid has only its mean across the rows.
pub(super) fn moments_across(dim: usize) -> usize {
    if dim == 2 { 1 } else { MOMENTS }
}

#[inline]
pub(super) fn add_scaled(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut()
        .zip(values)
        .for_each(|(sum, value)| *sum += factor * value);
}

impl Projection<'_> {
    /// For each output, a plane of nodes for each of the slab's moments that is not zero.
    fn slab(&self, slab: usize) -> Vec<Vec<f64>> {
        let [_, across, along] = self.axes;
        let size = |output: &Output| output.kernels[across].nodes * output.kernels[along].nodes;
        let mut planes: Vec<_> = self
            .outputs
            .iter()
            .map(|output| vec![0.0; size(output)])
            .collect();
        for (offset, row) in self.cells[across].clone().enumerate() {
            let mut first = [slab, 0, 0];
            first[across] = row;
            for ((row, output), planes) in self.row(first).iter().zip(self.outputs).zip(&mut planes)
            {
                let len = output.kernels[along].nodes;
                if row.has_detail {
                    planes.resize(MOMENTS * size(output), 0.0);
                }
                for (moment, values) in row.values.chunks(len).enumerate() {
                    let plane = &mut planes[moment / MOMENTS * size(output)..];
                    for (node, factors) in &output.kernels[across].cells[offset] {
                        add_scaled(&mut plane[node * len..], factors[moment % MOMENTS], values);
                    }
                }
            }
        }
        planes
    }

    /// One for each output.
    fn row(&self, mut cell: [usize; 3]) -> Vec<Row> {
        let (integrand, along) = (self.integrand, self.axes[2]);
        let new_row = |output: &Output| Row {
            values: vec![0.0; output.kernels[along].nodes],
            has_detail: false,
        };
        let mut rows: Vec<Row> = self.outputs.iter().map(new_row).collect();
        if let Some(surfaces) = self.surfaces {
            self.add_regions(&mut rows, surfaces, cell);
            return rows;
        }
        let cells = self.cells[along].clone();
        let is_constant = |variation: &Variation| variation.varies == 0;
        integrand.runs(
            cell,
            cells.clone(),
            0.0,
            &is_constant,
            &mut |run, variation| {
                cell[along] = run.start;
                let reached = run.start - cells.start..run.end - cells.start;
                if !is_constant(&variation) {
                    if integrand.frame.is_used(cell) {
                        self.add_cell(&mut rows, cell, reached.start, &variation);
                    }
                    return;
                }
                let values = integrand.values(integrand.frame.cell(cell).middle());
                self.add_level(&mut rows, reached, values);
            },
        );
        rows
    }

    fn add_regions(&self, rows: &mut [Row], surfaces: &Surfaces, first: [usize; 3]) {
        let (integrand, across) = (self.integrand, self.axes[1]);
        let offset = |axis: usize| first[axis] - self.cells[axis].start;
        let values = |at| integrand.values(surfaces.cells.place_in(integrand.frame.patch, at));
        for stretch in surfaces.row(offset(0) * self.cells[across].len() + offset(across)) {
            let level = values(stretch.within);
            self.add_level(rows, stretch.cells.clone(), level);
            for (within, moments) in &stretch.others {
                let own = values(*within);
                for (row, output) in rows.iter_mut().zip(self.outputs) {
                    let change = (output.quantity)(own) - (output.quantity)(level);
                    self.add_moments(row, output, stretch.cells.start, change, moments);
                }
            }
        }
    }

    /// The `cells` are counted from the row's first.
    fn add_level(&self, rows: &mut [Row], cells: Range<usize>, values: Values) {
        for (row, output) in rows.iter_mut().zip(self.outputs) {
            let value = (output.quantity)(values);
            for reached in &output.kernels[self.axes[2]].cells[cells.clone()] {
                for (node, factors) in reached {
                    row.values[*node] += value * factors[0];
                }
            }
        }
    }

    fn add_cell(&self, rows: &mut [Row], cell: [usize; 3], offset: usize, variation: &Variation) {
        let block = self.integrand.frame.cell(cell);
        let [slabs, across, along] = self.axes;
        let moments_along = |axis: usize, abscissa| moments_of(abscissa, block.low[axis]);
        // Points that follow one another along the last axis are summed first.
        let mut sums = vec![(CellMoments::default(), Moments::default()); self.outputs.len()];
        self.integrand
            .integrate_lines(&block, variation, self.axes, |[x, y], line| {
                for &(abscissae, values) in line {
                    let z = moments_along(along, abscissae[along]);
                    for ((_, sums), output) in sums.iter_mut().zip(self.outputs) {
                        add_scaled(sums, (output.quantity)(values), &z);
                    }
                }
                let (x, y) = (moments_along(slabs, x), moments_along(across, y));
                for (moments, z) in &mut sums {
                    add_line(
                        moments,
                        &x,
                        &y[..moments_across(self.integrand.frame.dim)],
                        &std::mem::take(z),
                    );
                }
            });
        for ((row, output), (moments, _)) in rows.iter_mut().zip(self.outputs).zip(&sums) {
            self.add_moments(row, output, offset, 1.0, moments);
        }
    }

    fn add_moments(
        &self,
        row: &mut Row,
        output: &Output,
        cell: usize,
        factor: f64,
        moments: &CellMoments,
    ) {
        let kernel = output.kernels[self.axes[2]];
        row.has_detail = true;
        row.values.resize(MOMENTS * MOMENTS * kernel.nodes, 0.0);
        let runs = (row.values.chunks_mut(kernel.nodes)).zip(moments.as_flattened());
        for (index, (values, moments)) in runs.enumerate() {
            if index % MOMENTS < moments_across(self.integrand.frame.dim) {
                for (node, factors) in &kernel.cells[cell] {
                    values[*node] +=
                        factor * (0..MOMENTS).map(|n| factors[n] * moments[n]).sum::<f64>();
                }
            }
        }
    }
}

/// What a value of 1 at an abscissa adds to the moments of the cell that starts at `start`.
#[inline]
pub(super) fn moments_of(
    Abscissa {
        at,
        weight,
        is_flat,
    }: Abscissa,
    start: f64,
) -> Moments {
    let rule = if is_flat { &GAUSS_2[..] } else { &[(0.5, 1.0)] };
    let mut moments = [0.0; MOMENTS];
    for (place, share) in rule {
        add_scaled(
            &mut moments,
            share * weight,
            &legendre(at - start + (place - 0.5) * weight),
        );
    }
    moments
}
