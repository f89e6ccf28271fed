//! A patch's differences, metrics and weights, while the operator is built.

use super::layout::Layout;
use super::sbp::{Axis, sum};
use crate::average::Averages;
use crate::error::{Error, Result};
use crate::grid::{Grid, Material, Nodes, Patch, Sampler, dot, indices, moved, show};
use crate::problem::{Point, Problem};

/// Values below this fraction of their like are rounding errors.
pub(super) const ROUNDING: f64 = 1e-13;

pub(super) struct Geometry<'a> {
    pub grid: &'a Grid,
    pub patch: &'a Patch,
    pub layout: Layout,
    pub sampler: &'a Sampler<'a>,
    /// Where the medium is rough.
    pub averages: Option<Averages>,
    /// One for each dimension.
    pub axes: Vec<Axis>,
    /// On a Cartesian patch, |dx/di| by axis and index; else empty.
    pub steps: Vec<Vec<f64>>,
}

impl<'a> Geometry<'a> {
    pub fn new(
        problem: &Problem,
        grid: &'a Grid,
        patch: &'a Patch,
        layout: Layout,
        sampler: &'a Sampler<'a>,
    ) -> Result<Self> {
        let mut geometry = Self {
            grid,
            patch,
            layout,
            sampler,
            averages: grid
                .is_averaged
                .then(|| Averages::where_rough(problem, patch, sampler))
                .flatten(),
            axes: (0..grid.dim)
                .map(|axis| Axis::of(patch, axis, grid.order))
                .collect(),
            steps: Vec::new(),
        };
        if let Nodes::Tensor(coordinates) = &patch.nodes {
            geometry.steps = (0..grid.dim)
                .map(|axis| geometry.steps_along(axis, &coordinates[axis]))
                .collect::<Result<_>>()?;
        }
        Ok(geometry)
    }

    fn averages_at(&self, index: [usize; 3]) -> Option<&Averages> {
        self.averages
            .as_ref()
            .filter(|averages| averages.is_rough(index))
    }

    /// The medium at a node, with m averaged where it is rough.
    pub fn material(&self, index: [usize; 3]) -> Result<Material> {
        let own = self.sampler.material(self.patch, index)?;
        let m = self
            .averages_at(index)
            .map_or(own.m, |averages| averages.mass(index));
        Ok(Material { m, ..own })
    }

    /// γ, likewise.
    pub fn damping(&self, index: [usize; 3]) -> Result<f64> {
        let own = self.sampler.damping(self.patch, index)?;
        Ok(self
            .averages_at(index)
            .map_or(own, |averages| averages.loss(index) / averages.mass(index)))
    }

    /// Each averaged node's entry and m.
    pub fn averaged_mass(&self) -> impl Iterator<Item = (u32, f64)> {
        let nodes = self.averages.iter().flat_map(|_| indices(self.patch.all()));
        nodes.filter_map(|index| {
            Some((
                self.layout.entry(index) as u32,
                self.averages_at(index)?.mass(index),
            ))
        })
    }

    pub fn barriers(&self) -> impl Iterator<Item = usize> {
        let nodes = self
            .averages
            .iter()
            .flat_map(|averages| averages.barriers(self.patch.all(), self.grid.dim));
        nodes.map(|index| self.layout.entry(index))
    }

    fn steps_along(&self, axis: usize, x: &[f64]) -> Result<Vec<f64>> {
        let core = &self.patch.core[axis];
        let uniform = (x[core.end - 1] - x[core.start]) / (core.len() - 1) as f64;
        let noise = 32.0 * f64::EPSILON * x[core.start].abs().max(x[core.end - 1].abs());
        let step_at = |(i, terms)| {
            let step = sum(terms, |k| x[k] - x[i]);
            if !(step / uniform > 0.0 && step.is_normal()) {
                return Err(self.folded(moved([0; 3], axis, i)));
            }
            // Kernels look for runs of identical coefficients.
            Ok(if (step - uniform).abs() <= noise {
                uniform
            } else {
                step
            }
            .abs())
        };
        self.axes[axis]
            .derivative
            .iter()
            .enumerate()
            .map(step_at)
            .collect()
    }

    /// ∂x/∂index along each axis; the third is the unit z in 2D.
    pub fn tangents(&self, index: [usize; 3]) -> [Point; 3] {
        let mut tangents = [[0.0; 3], [0.0; 3], [0.0, 0.0, 1.0]];
        let here = self.patch.position(index);
        for (k, axis) in self.axes.iter().enumerate() {
            let mut tangent = [0.0; 3];
            if let Some(steps) = self.steps.get(k) {
                tangent[k] = steps[index[k]];
            } else {
                for &(i, weight) in &axis.derivative[index[k]] {
                    let there = self.patch.position(moved(index, k, i));
                    tangent = [0, 1, 2].map(|c| tangent[c] + weight * (there[c] - here[c]));
                }
                // Where cells double or treble, a difference of high order can point backward.
                let ends = [index[k].max(1) - 1, (index[k] + 1).min(axis.len() - 1)];
                let [from, to] = ends.map(|i| self.patch.position(moved(index, k, i)));
                let chord = [0, 1, 2].map(|c| (to[c] - from[c]) / (ends[1] - ends[0]) as f64);
                if dot(tangent, chord) < 0.25 * dot(chord, chord) {
                    tangent = chord;
                }
            }
            tangents[k] = tangent;
        }
        tangents
    }

    /// The quadrature weight H of a node.
    pub fn norm(&self, index: [usize; 3]) -> f64 {
        self.axes
            .iter()
            .zip(index)
            .map(|(axis, i)| axis.norm[i])
            .product()
    }

    /// Names a node in a message.
    pub fn place(&self, index: [usize; 3]) -> String {
        let dim = self.grid.dim;
        let position = show(self.patch.position(index), dim);
        if self.grid.patches.len() > 1 {
            return format!("{position} in patch \"{}\"", self.patch.name);
        }
        let core = &self.patch.core;
        if (0..dim).any(|k| !core[k].contains(&index[k])) {
            return format!("{position}, in the absorbing layer that continues its lines");
        }
        let node: Vec<_> = (0..dim).map(|k| index[k] - core[k].start).collect();
        format!("{position}, node {node:?}")
    }

    pub fn folded(&self, index: [usize; 3]) -> Error {
        Error::Input(format!(
            "domain: the grid folds at {}: its Jacobian vanishes or changes sign, \
             or its cells change too abruptly for order {}",
            self.place(index),
            self.grid.order
        ))
    }
}
