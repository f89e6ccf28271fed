//! The medium with all that a fitted grid cannot hold filtered out. What is left scatters the
//! grid's waves almost as the whole would.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::sync::LazyLock;

use ndarray::Array3;
use rayon::prelude::*;

use super::anisotropy::blend;
use super::frame::Cells;
use super::integrand::{Integrand, Values};
use super::projection::{Kernel, Output, expand, project};
use super::surfaces::Surfaces;
use super::tensor::Tensor;
use super::{Averages, GAUSS_6, Terrain};
use crate::grid::fitted::Sinc;
use crate::pages::PIECE;
use crate::problem::Problem;

/// From `benches/constants.py low_pass`.
const KERNEL: Sinc = Sinc {
    reach: 6.0 / 1.1,
    cutoff: 1.1,
    shape: 8.0,
};
/// The cells on each side that reach a node or its edge.
pub(super) const REACH: usize = KERNEL.reach as usize + 2;
/// A coefficient that overshoots to under this fraction of its least would stiffen the grid.
const DEEPEST_DIP: f64 = 0.1;

/// The share that the filter leaves of a ripple in the medium with so many radians a cell.
pub(crate) fn passed(radians: f64) -> f64 {
    const SAMPLES: usize = 32;
    static WEIGHTS: LazyLock<[(f64, f64); SAMPLES]> = LazyLock::new(|| {
        let place = |n: usize| (n as f64 + 0.5) / SAMPLES as f64 * KERNEL.reach;
        std::array::from_fn(|n| (place(n), KERNEL.at(place(n))))
    });
    let response = |radians: f64| -> f64 {
        (WEIGHTS
            .iter()
            .map(|(x, weight)| weight * (radians * x).cos()))
        .sum()
    };
    response(radians.clamp(0.0, TAU)) / response(0.0)
}

#[derive(Clone, Copy)]
pub(super) enum Target {
    Nodes,
    /// The mean from each node to the next.
    Edges,
    /// Nodes, under a hat: less exact, but never negative.
    Hats,
}

/// The filtered arrays, before the density's become a tensor.
pub(super) struct Filtered {
    pub mass: Array3<f64>,
    pub loss: Option<Array3<f64>>,
    /// Whether the loss is under [`Target::Hats`].
    pub is_under_hats: bool,
    pub resistance: Vec<Array3<f64>>,
    /// Empty unless the density jumps.
    pub conductance: Vec<Array3<f64>>,
}

/// None if the filter's overshoot is too much for this medium.
pub(super) fn filtered(
    problem: &Problem,
    medium: &Integrand,
    terrain: &Terrain,
    surfaces: Option<&Surfaces>,
) -> Option<Filtered> {
    let dim = problem.dim;
    let material = |values: Values| problem.medium.coefficients(values);
    let mass = |values: Values| material(values).m;
    let mass_loss = |values: Values| material(values).damping * material(values).m;
    let resistance = |values: Values| 1.0 / material(values).a;
    let conductance = |values: Values| material(values).a;

    let cells = surfaces.map_or_else(|| Cells::of(medium), |it| it.cells.clone());
    let kernels = |target| [0, 1, 2].map(|axis| kernel(medium, &cells, axis, target));
    let (nodes, edges) = (
        kernels(Target::Nodes),
        LazyCell::new(|| kernels(Target::Edges)),
    );
    let at_nodes = |quantity| Output {
        quantity,
        kernels: nodes.each_ref(),
    };
    let along = |axis: usize, quantity| Output {
        quantity,
        kernels: [0, 1, 2].map(|k| if k == axis { &edges[k] } else { &nodes[k] }),
    };
    let is_damped = !problem.medium.damping.is_zero();
    let resistive_axes = if problem.medium.has_constant_a() {
        0
    } else {
        dim
    };
    let blended_axes = if terrain.has_density_jumps() {
        resistive_axes
    } else {
        0
    };
    let mut outputs = vec![at_nodes(&mass)];
    outputs.extend(is_damped.then(|| at_nodes(&mass_loss)));
    outputs.extend((0..resistive_axes).map(|axis| along(axis, &resistance)));
    outputs.extend((0..blended_axes).map(|axis| along(axis, &conductance)));

    let tensor = Tensor::of(medium);
    let project = |outputs: &[Output]| match &tensor {
        Some(tensor) => tensor.project(outputs),
        None => project(medium, cells.own.clone(), surfaces, outputs),
    };
    let mut arrays = project(&outputs).into_iter();
    let mass = arrays.next()?;
    let mut loss = is_damped.then(|| arrays.next()).flatten();
    // Negative damping would let short waves grow.
    let team = problem.team();
    let is_under_hats = team.any(loss.iter().any(|loss| dips_below(loss, 0.0)));
    if is_under_hats {
        let hats = kernels(Target::Hats);
        let output = Output {
            quantity: &mass_loss,
            kernels: hats.each_ref(),
        };
        drop(loss);
        loss = project(&[output])
            .pop()
            .map(|loss| loss.mapv_into(|it| it.max(0.0)));
    }
    let resistance: Vec<_> = arrays.by_ref().take(resistive_axes).collect();
    let conductance: Vec<_> = arrays.collect();
    let dips = |array: &Array3<f64>, least: f64| dips_below(array, DEEPEST_DIP * least);
    // The steps of an open domain raise small masses anyway.
    let overshoots = !problem.has_absorbing_side() && dips(&mass, terrain.least_m)
        || resistance
            .iter()
            .any(|array| dips(array, 1.0 / terrain.a[1]))
        || conductance.iter().any(|array| dips(array, terrain.a[0]));
    (!team.any(overshoots)).then_some(Filtered {
        mass,
        loss,
        is_under_hats,
        resistance,
        conductance,
    })
}

fn dips_below(array: &Array3<f64>, floor: f64) -> bool {
    let pieces = array
        .as_slice()
        .expect("it is in C order")
        .par_chunks(PIECE);
    pieces.any(|piece| piece.iter().fold(false, |any, &it| any | (it < floor)))
}

/// None as for [`filtered`].
pub(super) fn averages(
    problem: &Problem,
    medium: &Integrand,
    terrain: &Terrain,
    surfaces: Option<&Surfaces>,
) -> Option<Averages> {
    let Filtered {
        mass,
        loss,
        mut resistance,
        conductance,
        ..
    } = filtered(problem, medium, terrain, surfaces)?;
    let spacings: Vec<f64> = (0..problem.dim)
        .map(|axis| medium.frame.patch.cell_length([0; 3], axis))
        .collect();
    let mut oblique = Vec::new();
    if !conductance.is_empty() {
        (resistance, oblique) = blend(&resistance, conductance, &spacings);
    }
    Some(Averages {
        first: [medium.frame.slabs.start as isize, 0, 0],
        mass: mass.into(),
        loss: loss.map(Into::into),
        resistance: resistance.into_iter().map(Into::into).collect(),
        oblique: oblique.into(),
        dim: problem.dim,
        rough: None,
    })
}

/// From `cells`, which may be another grid's, to the medium's nodes. Walls mirror the medium, and it
/// continues unchanged through a layer.
pub(super) fn kernel(medium: &Integrand, cells: &Cells, axis: usize, target: Target) -> Kernel {
    if !medium.varies_along(axis) {
        return Kernel::identity();
    }
    let patch = medium.frame.patch;
    let ratio = cells.ratio(axis, &patch.core[axis]);
    let reach = (REACH as f64 * ratio).ceil() as isize;
    let weight = |x: f64| match target {
        Target::Nodes => KERNEL.at(x),
        Target::Hats => (1.0 - x.abs()).max(0.0),
        Target::Edges => GAUSS_6
            .iter()
            .map(|(at, share)| share * KERNEL.at(x - at))
            .sum(),
    };
    // For a node that lies this fraction into a cell, each cell's factors by its offset from that.
    let around = |fraction: f64| {
        let of_cell = |offset| expand(|t| weight((offset as f64 + t - fraction) / ratio));
        Vec::from_iter((-reach..=reach).map(of_cell))
    };
    let (own, all) = (&cells.own[axis], &cells.all[axis]);
    let (first, count) = (all.start as isize, all.len() as isize);
    let nodes = match axis {
        0 => medium.frame.slabs.clone(),
        _ => 0..patch.shape[axis],
    };
    let on_corner = around(0.0);
    let places = nodes.clone().into_par_iter().map(|node| {
        let depth = node as f64 - patch.core[axis].start as f64;
        let at = cells.core[axis].start as f64 + depth * ratio;
        (
            at.floor() as isize,
            (at != at.floor()).then(|| around(at - at.floor())),
        )
    });
    let places = Vec::from_par_iter(places);
    let mut reached = vec![BTreeMap::new(); own.len()];
    for (node, (middle, by_offset)) in nodes.clone().zip(&places) {
        let by_offset = by_offset.as_ref().unwrap_or(&on_corner);
        let total: f64 = by_offset.iter().map(|factors| factors[0]).sum();
        for (offset, factors) in (-reach..=reach).zip(by_offset) {
            let (mut cell, mut direction) = (middle + offset - first, 1.0_f64);
            while !(0..count).contains(&cell) {
                let end = usize::from(cell > 0);
                if patch.has_layer(axis, end) {
                    cell = cell.clamp(0, count - 1);
                } else {
                    (cell, direction) = (2 * count * end as isize - 1 - cell, -direction);
                }
            }
            let of_cell = &mut reached[cell as usize + all.start - own.start];
            let sums: &mut [f64; 4] = of_cell.entry(node - nodes.start).or_default();
            for (degree, (sum, factor)) in (0..).zip(sums.iter_mut().zip(factors)) {
                *sum += direction.powi(degree) * factor / total;
            }
        }
    }
    Kernel {
        nodes: nodes.len(),
        cells: reached
            .into_iter()
            .map(|nodes| nodes.into_iter().collect())
            .collect(),
    }
}
