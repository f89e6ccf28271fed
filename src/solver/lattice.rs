//! The nodes that `output.spacing` asks for, and fields interpolated to them.

use ndarray::{Array1, ArrayD, Axis, IxDyn, Zip};
use rayon::prelude::*;

use super::discretisation::Discretisation;
use super::fields::Mesh;
use crate::error::Result;
use crate::grid::{Bounds, Nodes, Sketch, check_size, indices};
use crate::operator::Probe;
use crate::problem::{Point, Problem};

pub(super) struct Lattice {
    shape: Vec<usize>,
    /// The box that it fills evenly; None where it follows a curved grid's lines.
    bounds: Option<Bounds>,
    weights: Weights,
}

enum Weights {
    /// On a single grid: by axis and node, the weights on the grid's own nodes.
    Product(Vec<Vec<Vec<(usize, f64)>>>),
    /// On an overset grid: each node's; None outside the domain.
    Probes(Vec<Option<Probe>>),
}

impl Lattice {
    pub fn new(
        problem: &Problem,
        sketch: &Sketch,
        discretisation: &Discretisation,
        spacing: f64,
    ) -> Result<Self> {
        /// A node's values, and what a probe of it may take.
        const BYTES_A_NODE: [u64; 2] = [40, 700];
        let Discretisation { grid, operator, .. } = discretisation;
        let count = |axis: usize| (sketch.lengths[axis] / spacing * (1.0 - 1e-9)).ceil() + 1.0;
        let most = super::memory::limit(problem) / BYTES_A_NODE[usize::from(!grid.is_single())];
        check_size("output.spacing", [0, 1, 2].map(count), grid.dim, most)?;
        let is_even = !grid.is_single() || matches!(grid.patches[0].nodes, Nodes::Tensor(_));
        let mut lattice = Self {
            shape: (0..grid.dim).map(|axis| count(axis) as usize).collect(),
            bounds: is_even.then_some(sketch.bounds),
            weights: Weights::Product(Vec::new()),
        };
        if !grid.is_single() {
            let points: Vec<Point> = indices(lattice.block())
                .map(|index| lattice.even_point(sketch.bounds, index))
                .collect();
            lattice.weights = Weights::Probes(
                points
                    .par_iter()
                    .map(|&point| operator.probe(problem, grid, point))
                    .collect(),
            );
            return Ok(lattice);
        }
        let along = |axis: usize| {
            let core = &grid.patches[0].core[axis];
            let weights = |node: usize| {
                let x = core.start as f64 + lattice.fraction(axis, node) * (core.len() - 1) as f64;
                if !operator.has_barriers() {
                    return grid.axis_weights(0, axis, x);
                }
                // Wider weights would ring at a strong contrast, whose grid is fine anyway.
                let low = (x as usize).min(core.end - 2);
                vec![(low, (low + 1) as f64 - x), (low + 1, x - low as f64)]
            };
            (0..lattice.shape[axis]).map(weights).collect()
        };
        lattice.weights = Weights::Product((0..grid.dim).map(along).collect());
        Ok(lattice)
    }

    pub fn nodes(&self) -> usize {
        self.shape.iter().product()
    }

    fn block(&self) -> [std::ops::Range<usize>; 3] {
        [0, 1, 2].map(|axis| 0..self.shape.get(axis).copied().unwrap_or(1))
    }

    fn fraction(&self, axis: usize, node: usize) -> f64 {
        self.shape
            .get(axis)
            .map_or(0.0, |&count| node as f64 / (count - 1) as f64)
    }

    fn even_point(&self, Bounds { min, max }: Bounds, index: [usize; 3]) -> Point {
        [0, 1, 2].map(|k| {
            let t = self.fraction(k, index[k]);
            (1.0 - t) * min[k] + t * max[k]
        })
    }

    pub fn mesh(&self, discretisation: &Discretisation) -> Mesh {
        let (dim, patch) = (self.shape.len(), &discretisation.grid.patches[0]);
        let coordinate = |axis: usize| {
            let Some(bounds) = self.bounds else {
                let own = indices(patch.all()).map(|index| patch.position(index)[axis]);
                return self.resampled(shaped(&patch.shape[..dim], own.collect()));
            };
            let shape: Vec<usize> = (0..dim)
                .map(|k| if k == axis { self.shape[k] } else { 1 })
                .collect();
            shaped(
                &shape,
                (0..self.shape[axis])
                    .map(|node| self.even_point(bounds, [node; 3])[axis])
                    .collect(),
            )
        };
        Mesh {
            name: "domain".into(),
            shape: self.shape.clone(),
            coordinates: (0..dim).map(coordinate).collect(),
            mask: match &self.weights {
                Weights::Product(_) => None,
                Weights::Probes(probes) => Some(shaped(
                    &self.shape,
                    probes.iter().map(|it| it.is_some().into()).collect(),
                )),
            },
        }
    }

    pub fn speed(&self, problem: &Problem, discretisation: &Discretisation) -> ArrayD<f64> {
        let coordinates = self.mesh(discretisation).coordinates;
        ArrayD::from_shape_fn(self.shape.clone(), |index: IxDyn| {
            let (mut point, mut unit) = ([0.0; 3], [0.0; 3]);
            for (axis, values) in coordinates.iter().enumerate() {
                point[axis] = values
                    .broadcast(&self.shape[..])
                    .expect("coordinates broadcast")[&index];
                unit[axis] = self.fraction(axis, index[axis]);
            }
            problem.medium.speed.at(point, unit)
        })
    }

    pub fn values(&self, discretisation: &Discretisation, vector: &[f64]) -> ArrayD<f64> {
        let Discretisation { grid, operator, .. } = discretisation;
        let Weights::Probes(probes) = &self.weights else {
            let patch = &grid.patches[0];
            return self.resampled(shaped(
                &patch.shape[..grid.dim],
                operator.node_values(grid, 0, patch.all(), vector),
            ));
        };
        let read = |probe: &Option<Probe>| {
            probe
                .as_ref()
                .map_or(0.0, |probe| operator.read(grid, probe, &[vector]).re)
        };
        shaped(&self.shape, probes.par_iter().map(read).collect())
    }

    /// From all of a single grid's nodes, one axis at a time.
    fn resampled(&self, mut values: ArrayD<f64>) -> ArrayD<f64> {
        let Weights::Product(axes) = &self.weights else {
            unreachable!("only a single grid has an array");
        };
        for (axis, nodes) in axes.iter().enumerate() {
            let mut shape = values.shape().to_vec();
            shape[axis] = nodes.len();
            let mut next = ArrayD::zeros(shape);
            Zip::from(next.lanes_mut(Axis(axis)))
                .and(values.lanes(Axis(axis)))
                .for_each(|mut to, from| {
                    let from: Array1<f64> = from.to_owned();
                    for (value, weights) in to.iter_mut().zip(nodes) {
                        *value = weights
                            .iter()
                            .map(|&(node, weight)| weight * from[node])
                            .sum();
                    }
                });
            values = next;
        }
        values
    }
}

pub(super) fn shaped<T>(shape: &[usize], values: Vec<T>) -> ArrayD<T> {
    ArrayD::from_shape_vec(shape, values).expect("one value a node")
}
