//! How a function of the receivers depends on the operator of a box.
//!
//! With each equation weighted by its node's volume the system is K u = b, and the receivers are
//! P u. If Kᵀλ = Pᵀḡ, then Re(ḡ·P u) changes by Re λ·(db − dK u). K is symmetric, but for a
//! matched layer. That becomes so when each row is multiplied by the stretch S, up to the layer's
//! own error, so λ = S K⁻¹ S⁻¹ Pᵀḡ takes a solve like any other.

mod edges;
mod sources;
mod walls;

use ndarray::{Array3, ArrayViewMut1, Axis};
use num_complex::Complex64;
use rayon::prelude::*;

use super::geometry::Geometry;
use super::layout::Layout;
use super::{Forcing, Operator, Probe};
use crate::average::Terrain;
use crate::average::adjoint::{Rule, Sensitivity, Wanted, changes_a};
use crate::error::Result;
use crate::grid::{Grid, Sampler, indices, shifted};
use crate::problem::{Point, Problem};
pub(crate) use sources::Shot;

/// The relative step of one-sided differences.
const STEP: f64 = 1e-6;

/// A real vector, or the two parts of a complex one.
type Parts = [Vec<f64>];

fn value(parts: &Parts, entry: usize) -> Complex64 {
    Complex64::new(
        parts[0][entry],
        parts.get(1).map_or(0.0, |imag| imag[entry]),
    )
}

/// S at a node.
fn stretch(grid: &Grid, index: [usize; 3]) -> Complex64 {
    let lines = grid.fit.iter().flat_map(|fit| fit.axes.iter().zip(index));
    lines.map(|(line, i)| line.stretch[i].factor()).product()
}

impl Operator {
    /// The f/m whose solution [`Correlation::add`] takes, for these weights g on the receivers.
    pub fn adjoint_forcing(&self, grid: &Grid, probes: &[Probe], weights: &[Complex64]) -> Forcing {
        let (mut real, mut imag) = (vec![0.0; self.mass.len()], None::<Vec<f64>>);
        for (probe, g) in probes
            .iter()
            .zip(weights)
            .filter(|it| *it.1 != Complex64::ZERO)
        {
            self.complex_weights(grid, probe, |entry, weight| {
                let mut load = g.conj() * weight / self.mass[entry];
                if self.absorber.is_matched() {
                    load /= stretch(grid, self.node_of(entry));
                }
                real[entry] += load.re;
                if load.im != 0.0 {
                    imag.get_or_insert_with(|| vec![0.0; real.len()])[entry] += load.im;
                }
            });
        }
        self.with_parts_alike((real, imag))
    }

    /// Zero in a halo.
    pub(super) fn own_value(&self, parts: &Parts, entry: usize) -> Complex64 {
        f64::from(self.mass[entry] != 0.0) * value(parts, entry)
    }

    /// The node of a single grid at a vector entry.
    fn node_of(&self, entry: usize) -> [usize; 3] {
        let Layout { panel, strides, .. } = self.layouts[0];
        let mut rest = self.whole_entry(entry) - panel.offset;
        strides.map(|stride| {
            let index = rest.checked_div(stride).unwrap_or(0);
            rest -= index * stride;
            index
        })
    }
}

/// The sum over sources of their fields times their adjoint fields, at one frequency.
pub(crate) struct Correlation<'a> {
    problem: &'a Problem,
    grid: &'a Grid,
    operator: &'a Operator,
    sampler: &'a Sampler<'a>,
    terrain: &'a Terrain,
    omega: f64,
    wanted: Wanted,
    /// Unless the grid is fitted.
    geometry: Option<Geometry<'a>>,
    /// By axis and node, the length that it stands for.
    lengths: Vec<Vec<f64>>,
    sums: Sensitivity,
}

impl<'a> Correlation<'a> {
    /// The most arrays of the grid's size that it holds at a time, beside the fields.
    pub const ARRAYS: u64 = 24;

    /// The `problem` is bound to `omega`, and as [`Sensitivity::by_samples`] wants it.
    pub fn new(
        (problem, terrain): (&'a Problem, &'a Terrain),
        (grid, operator): (&'a Grid, &'a Operator),
        sampler: &'a Sampler<'a>,
        omega: f64,
        wanted: Wanted,
    ) -> Result<Self> {
        let (patch, dim) = (&grid.patches[0], grid.dim);
        let geometry = (grid.fit.is_none())
            .then(|| Geometry::new(problem, grid, patch, operator.layouts[0], sampler))
            .transpose()?;
        let length = |k: usize, i: usize| match (&geometry, &grid.fit) {
            (Some(geometry), _) => geometry.axes[k].norm[i] * geometry.steps[k][i],
            (None, fit) => fit.as_ref().expect("it is fitted").axes[k].length(i),
        };
        let lengths = |k: usize| (0..patch.shape[k]).map(|i| length(k, i)).collect();
        let held = grid.held(patch.all());
        let zeros = || Array3::zeros(held.each_ref().map(|nodes| nodes.len()));
        let arrays = |count: usize| (0..count).map(|_| zeros()).collect();
        let has_edges = changes_a(problem, wanted);
        let is_blended = has_edges
            && grid.fit.is_some()
            && terrain.has_density_jumps()
            && !terrain.needs_sharing(problem);
        let sums = Sensitivity {
            first_slab: held[0].start,
            mass: zeros(),
            loss: (wanted[2] || operator.damping.is_some()).then(zeros),
            resistance: arrays(if has_edges { dim } else { 0 }),
            oblique: arrays(if is_blended { dim * (dim - 1) / 2 } else { 0 }),
            conductance: (has_edges && geometry.is_some()).then(zeros),
            speed: None,
            points: Vec::new(),
            corners: Vec::new(),
        };
        Ok(Self {
            lengths: (0..dim).map(lengths).collect(),
            problem,
            grid,
            operator,
            sampler,
            terrain,
            omega,
            wanted,
            geometry,
            sums,
        })
    }

    /// For [`Self::resume`] at another frequency, in the same medium.
    pub fn into_sums(self) -> Sensitivity {
        self.sums
    }

    pub fn resume(&mut self, sums: Sensitivity) {
        self.sums = sums;
    }

    /// Turns the solution for an [`Operator::adjoint_forcing`] into λ. That is zero in a halo, so
    /// that each rank adds the terms of its own rows.
    pub fn stretch(&self, parts: &mut Parts) {
        if let Some(halo) = &self.operator.halo {
            parts.iter_mut().for_each(|part| halo.clear(part));
        }
        let ([real, imag], true) = (parts, self.operator.absorber.is_matched()) else {
            return;
        };
        let layout = &self.operator.layouts[0];
        let [real, imag] =
            [real, imag].map(|it| layout.in_vector(it).par_chunks_mut(layout.strides[0]));
        real.zip(imag)
            .zip(layout.slabs())
            .for_each(|((real, imag), slab)| {
                let first = layout.entry([slab, 0, 0]);
                for index in layout.slab(slab) {
                    let at = layout.entry(index) - first;
                    let lambda = Complex64::new(real[at], imag[at]) * stretch(self.grid, index);
                    (real[at], imag[at]) = (lambda.re, lambda.im);
                }
            });
    }

    /// Adds one source's part.
    pub fn add(&mut self, shot: &Shot) -> Result<()> {
        self.add_fields(shot.field, shot.adjoint)?;
        self.add_source_and_receivers(shot)
    }

    /// Adds the derivatives of a term's real part by the medium's values at a point.
    fn add_point(&mut self, point: Point, term: impl Fn([f64; 3]) -> Complex64) {
        let values = self.sampler.values_in(self.grid, point);
        let by_value = [0, 1, 2].map(|n| {
            let step = STEP * self.problem.medium.natural_sizes(values)[n];
            f64::from(self.wanted[n]) * (term(shifted(values, n, step)) - term(values)).re / step
        });
        self.sums.points.push((point, by_value));
    }

    /// Adds the derivatives of −Re λ·K u.
    fn add_fields(&mut self, u: &Parts, lambda: &Parts) -> Result<()> {
        let (omega, last) = (self.omega, self.grid.dim - 1);
        let fields = Fields {
            layout: &self.operator.layouts[0],
            lengths: &self.lengths,
            u,
            lambda,
        };
        let add_product = |sums: &mut Array3<f64>, factor: Complex64| {
            fields.each_line(sums, last, |first, mut sums| {
                let (start, area) = (fields.layout.entry(first), fields.area(first, last));
                for (i, sum) in sums.iter_mut().enumerate() {
                    let product = value(fields.u, start + i) * value(fields.lambda, start + i);
                    *sum -= area * fields.lengths[last][i] * (factor * product).re;
                }
            })
        };
        add_product(&mut self.sums.mass, (omega * omega).into());
        if let Some(loss) = &mut self.sums.loss {
            add_product(loss, Complex64::I * omega);
        }
        if !self.sums.resistance.is_empty() {
            match &self.geometry {
                Some(geometry) => fields.add_plain_edges(geometry, &mut self.sums),
                None => {
                    let a = self.sampler.material(&self.grid.patches[0], [0; 3])?.a;
                    fields.add_fitted_edges(self.grid, self.operator, a, &mut self.sums)
                }
            }
        }
        self.add_walls(u, lambda);
        Ok(())
    }

    /// The derivatives by the samples, as [`Sensitivity::by_samples`] gives them.
    pub fn finish(mut self) -> Result<[Vec<f64>; 3]> {
        let patch = &self.grid.patches[0];
        // This layer adds to γ in proportion to the speed.
        if let (Some(geometry), Some(loss)) = (&self.geometry, &self.sums.loss) {
            let speed = self.sums.speed.insert(Array3::zeros(patch.shape));
            for index in indices(patch.all()) {
                let by_layer = patch.absorption_at(index) * loss[index];
                if by_layer != 0.0 {
                    self.sums.mass[index] += by_layer * self.sampler.speed(patch, index)?;
                    speed[index] = by_layer * geometry.material(index)?.m;
                }
            }
        }
        let rule = match &self.geometry {
            Some(geometry) => Rule::Nodal(geometry.averages.as_ref()),
            None => Rule::Fitted(self.terrain),
        };
        Ok((self.sums).by_samples(self.problem, self.grid, self.sampler, rule, self.wanted))
    }
}

/// A source's field and its adjoint field.
struct Fields<'a> {
    layout: &'a Layout,
    lengths: &'a [Vec<f64>],
    u: &'a Parts,
    lambda: &'a Parts,
}

impl Fields<'_> {
    /// A node's volume over its length along `axis`.
    fn area(&self, index: [usize; 3], axis: usize) -> f64 {
        let others = (0..self.lengths.len()).filter(|&k| k != axis);
        others.map(|k| self.lengths[k][index[k]]).product()
    }

    /// The array's lines along `axis`, each with its first node.
    fn lines<'a>(
        &self,
        array: &'a mut Array3<f64>,
        axis: usize,
    ) -> Vec<([usize; 3], ArrayViewMut1<'a, f64>)> {
        let firsts = [0, 1, 2].map(|k| 0..if k == axis { 1 } else { array.shape()[k] });
        let nodes = indices(firsts).map(|[i, j, k]| [self.layout.first_slab + i, j, k]);
        nodes.zip(array.lanes_mut(Axis(axis))).collect()
    }

    fn each_line(
        &self,
        array: &mut Array3<f64>,
        axis: usize,
        visit: impl Fn([usize; 3], ArrayViewMut1<f64>) + Sync,
    ) {
        (self.lines(array, axis).into_par_iter()).for_each(|(first, line)| visit(first, line));
    }
}
