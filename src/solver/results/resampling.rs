//! The nodes that `output.spacing` and `output.region` ask for, and fields interpolated to them.

use std::ops::Range;

use ndarray::{ArrayD, Axis, IxDyn};
use rayon::prelude::*;

use super::Mesh;
use crate::error::{Result, refuse};
use crate::grid::{Bounds, Nodes, Patch, Sketch, check_size, indices};
use crate::number::short;
use crate::operator::Probe;
use crate::pages::{self, PIECE};
use crate::problem::{Limits, Point, Problem, Scalar};
use crate::solver::discretisation::Discretisation;
use crate::solver::memory;
use crate::team::Team;

pub(crate) struct Resampling {
    shape: Vec<usize>,
    /// Along its first axis: the indices that this rank gives, and those that its nodes add to.
    pub own: Range<usize>,
    reached: Range<usize>,
    /// The box that it fills evenly; None where it follows a curved grid's lines.
    bounds: Option<Bounds>,
    /// The box around the whole domain.
    domain: Bounds,
    weights: Weights,
}

enum Weights {
    /// On a single grid: by axis and node, the weights on the grid's own nodes.
    Product(Vec<AxisWeights>),
    /// On an overset grid, or in a region of a curved one: each node's; None outside the domain.
    Probes(Vec<Option<Probe>>),
}

/// The part of `domain` within the limits that `key` gives.
pub(crate) fn clipped(key: &str, limits: Limits, domain: Bounds) -> Result<Bounds> {
    let slack = 1e-9 * domain.extent();
    for (axis, name) in ["x", "y", "z"].iter().enumerate() {
        let (low, high) = (domain.min[axis], domain.max[axis]);
        if limits.max[axis] < low - slack || limits.min[axis] > high + slack {
            let [low, high] = [low, high].map(short);
            refuse!("{key}.{name} is outside the domain, where {name} runs from {low} to {high}");
        }
    }
    let inside = |point: Point| [0, 1, 2].map(|k| point[k].clamp(domain.min[k], domain.max[k]));
    Ok(Bounds {
        min: inside(limits.min),
        max: inside(limits.max),
    })
}

impl Resampling {
    /// None if the problem leaves fields on the grid's own nodes.
    pub fn new(
        problem: &Problem,
        sketch: &Sketch,
        discretisation: &Discretisation,
    ) -> Result<Option<Self>> {
        /// A node's values, and what a probe of it may take.
        const BYTES_A_NODE: [u64; 2] = [40, 700];
        let clip = |limits| clipped("output.region", limits, sketch.bounds);
        let region = problem.results.region.map(clip).transpose()?;
        if region.is_none() && problem.output_spacing.is_none() {
            return Ok(None);
        }
        let Discretisation {
            grid,
            operator,
            survey,
            ..
        } = discretisation;
        let patch = &grid.patches[0];
        let is_box = grid.is_single() && matches!(patch.nodes, Nodes::Tensor(_));
        let follows_lines = grid.is_single() && !is_box && region.is_none();
        let is_product = is_box && grid.cut().is_none() || follows_lines;
        let own_spacing = |axis: usize| match is_box && axis < grid.dim {
            true => patch.cell_length(patch.core.clone().map(|nodes| nodes.start), axis),
            false => survey.cell_time * survey.min_speed,
        };
        let count = |axis: usize| {
            let length = region.map_or(sketch.lengths[axis], |it| it.max[axis] - it.min[axis]);
            let spacing = problem.output_spacing.unwrap_or_else(|| own_spacing(axis));
            (length / spacing * (1.0 - 1e-9)).ceil() + 1.0
        };
        let most = memory::room_for(problem, BYTES_A_NODE[usize::from(!is_product)]);
        check_size("output.spacing", [0, 1, 2].map(count), grid.dim, most)?;
        let bounds = region.unwrap_or(sketch.bounds);
        let (team, slabs) = (grid.team(), count(0) as usize);
        let mut resampling = Self {
            own: team.share_of(team.rank(), slabs),
            reached: 0..slabs,
            shape: (0..grid.dim).map(|axis| count(axis) as usize).collect(),
            bounds: (!follows_lines).then_some(bounds),
            domain: sketch.bounds,
            weights: Weights::Product(Vec::new()),
        };
        if let (Some(split), Some(fit)) = (&grid.split, &grid.fit) {
            let near = split.within(fit.sinc.reach as usize + split.reach + 1);
            let before = |slab: usize| {
                (0..slabs)
                    .filter(|&node| resampling.place(patch, 0, node) < slab as f64)
                    .count()
            };
            resampling.reached = before(near.start)..before(near.end);
        }
        if !is_product {
            let points = Vec::from_iter(
                indices(resampling.block()).map(|at| resampling.even_point(bounds, at)),
            );
            let probe = |&point: &Point| operator.probe(problem, grid, point);
            resampling.weights = Weights::Probes(points.par_iter().map(probe).collect());
            return Ok(Some(resampling));
        }
        let along = |axis: usize| {
            let own = &grid.own(patch.all())[axis];
            let weights = |node: usize| {
                let all = axis_weights(discretisation, axis, resampling.place(patch, axis, node));
                let kept = all.into_iter().filter(|it| own.contains(&it.0));
                kept.map(|(node, weight)| (node - own.start, weight))
                    .collect()
            };
            resampling.block()[axis].clone().map(weights).collect()
        };
        resampling.weights = Weights::Product((0..grid.dim).map(along).collect());
        Ok(Some(resampling))
    }

    /// The most that any rank gives.
    pub fn nodes(&self, team: &Team) -> usize {
        self.shape[0].div_ceil(team.count()) * self.shape[1..].iter().product::<usize>()
    }

    /// The nodes that this rank has weights for.
    fn block(&self) -> [Range<usize>; 3] {
        let count = |axis: usize| self.shape.get(axis).copied().unwrap_or(1);
        [self.reached.clone(), 0..count(1), 0..count(2)]
    }

    /// That of an array over some indices along its first axis.
    fn shape_of(&self, slabs: &Range<usize>) -> Vec<usize> {
        [&[slabs.len()], &self.shape[1..]].concat()
    }

    /// A node's fractional index in a single grid.
    fn place(&self, patch: &Patch, axis: usize, node: usize) -> f64 {
        let core = &patch.core[axis];
        core.start as f64 + self.unit(axis, node) * (core.len() - 1) as f64
    }

    fn fraction(&self, axis: usize, node: usize) -> f64 {
        self.shape
            .get(axis)
            .map_or(0.0, |&count| node as f64 / (count - 1).max(1) as f64)
    }

    /// How far along the whole domain a node lies, from 0 to 1.
    fn unit(&self, axis: usize, node: usize) -> f64 {
        match self.bounds {
            Some(bounds) => self.domain.unit(self.even_point(bounds, [node; 3]))[axis],
            None => self.fraction(axis, node),
        }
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
                Weights::Probes(probes) if !discretisation.grid.is_single() => Some(shaped(
                    &self.shape,
                    probes.iter().map(|it| it.is_some().into()).collect(),
                )),
                _ => None,
            },
        }
    }

    pub fn medium(&self, scalar: &Scalar, discretisation: &Discretisation) -> ArrayD<f64> {
        let (grid, coordinates) = (&discretisation.grid, self.mesh(discretisation).coordinates);
        ArrayD::from_shape_fn(self.shape_of(&self.own), |mut index: IxDyn| {
            index[0] += self.own.start;
            let (mut point, mut unit) = ([0.0; 3], [0.0; 3]);
            for (axis, values) in coordinates.iter().enumerate() {
                point[axis] = values
                    .broadcast(&self.shape[..])
                    .expect("coordinates broadcast")[&index];
                unit[axis] = self.unit(axis, index[axis]);
            }
            // The samples of a curved grid follow its lines.
            if matches!(self.weights, Weights::Probes(_)) && grid.is_single() {
                let Some(place) = grid.locate(0, point) else {
                    return 0.0;
                };
                let core = &grid.patches[0].core;
                let cells = |k: usize| (core[k].len() - 1).max(1) as f64;
                unit = [0, 1, 2]
                    .map(|k| ((place[k] - core[k].start as f64) / cells(k)).clamp(0.0, 1.0));
            }
            scalar.at(point, unit)
        })
    }

    pub fn values(&self, discretisation: &Discretisation, vector: &[f64]) -> ArrayD<f64> {
        let (terms, team) = (
            self.terms(discretisation, vector),
            discretisation.grid.team(),
        );
        if team.is_alone() {
            return terms;
        }
        // One plane at a time, so that no rank holds all.
        let (size, mut own) = (self.shape[1..].iter().product(), Vec::new());
        for slab in 0..self.shape[0] {
            let mut sums = match self.reached.contains(&slab) {
                true => terms
                    .index_axis(Axis(0), slab - self.reached.start)
                    .iter()
                    .copied()
                    .collect(),
                false => vec![0.0; size],
            };
            team.add_up(&mut sums);
            if self.own.contains(&slab) {
                own.extend(sums);
            }
        }
        shaped(&self.shape_of(&self.own), own)
    }

    /// What this rank's nodes add to the values that they reach.
    fn terms(&self, discretisation: &Discretisation, vector: &[f64]) -> ArrayD<f64> {
        let Discretisation { grid, operator, .. } = discretisation;
        let probes = match &self.weights {
            Weights::Probes(probes) => probes,
            Weights::Product(axes) => {
                let mut block = grid.own(grid.patches[0].all());
                let axes = Vec::from_iter(axes.iter().zip(&mut block).map(cropped));
                let shape = super::shape_of(&block, grid.dim);
                return along_axes(
                    shaped(&shape, operator.node_values(grid, 0, block, vector)),
                    &axes,
                );
            }
        };
        let read = |probe: &Option<Probe>| {
            probe
                .as_ref()
                .map_or(0.0, |probe| operator.read(grid, probe, &[vector]).re)
        };
        shaped(
            &self.shape_of(&self.reached),
            probes.par_iter().map(read).collect(),
        )
    }

    /// From all of a single grid's nodes, one axis at a time.
    fn resampled(&self, values: ArrayD<f64>) -> ArrayD<f64> {
        let Weights::Product(axes) = &self.weights else {
            unreachable!("only a single grid has an array");
        };
        along_axes(values, axes)
    }
}

/// A single grid's weights at a fractional index.
pub(super) fn axis_weights(
    discretisation: &Discretisation,
    axis: usize,
    x: f64,
) -> Vec<(usize, f64)> {
    let Discretisation { grid, operator, .. } = discretisation;
    if !operator.has_barriers() {
        return grid.axis_weights(0, axis, x);
    }
    // Wider weights would ring at a strong contrast, whose grid is fine anyway.
    let low = (x as usize).min(grid.patches[0].core[axis].end - 2);
    vec![(low, (low + 1) as f64 - x), (low + 1, x - low as f64)]
}

/// By new node, the weights on the old ones.
type AxisWeights = Vec<Vec<(usize, f64)>>;

/// Narrows the old `nodes` to those that have any weight, and counts from the first of them.
fn cropped((weights, nodes): (&AxisWeights, &mut Range<usize>)) -> AxisWeights {
    let used = || weights.iter().flatten().map(|it| it.0);
    let (first, last) = (used().min().unwrap_or(0), used().max().unwrap_or(0));
    *nodes = nodes.start + first..nodes.start + last + 1;
    let moved = |terms: &Vec<(usize, f64)>| terms.iter().map(|it| (it.0 - first, it.1)).collect();
    weights.iter().map(moved).collect()
}

/// The axes that shrink the most come first.
pub(super) fn along_axes(mut values: ArrayD<f64>, axes: &[AxisWeights]) -> ArrayD<f64> {
    let mut shape = values.shape().to_vec();
    let growth = |&axis: &usize| axes[axis].len() as f64 / shape[axis] as f64;
    let mut order = Vec::from_iter(0..axes.len());
    order.sort_by(|a, b| growth(a).total_cmp(&growth(b)));
    for axis in order {
        let (old, new) = (shape[axis], &axes[axis]);
        let step: usize = shape[axis + 1..].iter().product();
        shape[axis] = new.len();
        let from = values.as_slice().expect("it is in C order");
        let mut next = pages::zeros::<f64>(shape.iter().product());
        let lines = next.par_chunks_mut(step.max(1)).enumerate();
        lines
            .with_min_len(PIECE / step.max(1) + 1)
            .for_each(|(line, sums)| {
                for &(node, weight) in &new[line % new.len()] {
                    let from = &from[(line / new.len() * old + node) * step..];
                    (sums.iter_mut().zip(from)).for_each(|(sum, value)| *sum += weight * value);
                }
            });
        values = shaped(&shape, next);
    }
    values
}

pub(crate) fn shaped<T>(shape: &[usize], values: Vec<T>) -> ArrayD<T> {
    ArrayD::from_shape_vec(shape, values).expect("one value a node")
}
