//! What is made of a field: its intensity and heat, and all of these on the voxels of a scan.

use std::collections::BTreeMap;

use ndarray::{ArrayD, IxDyn, Zip};
use num_complex::Complex64;
use rayon::prelude::*;

use super::resampling::{along_axes, axis_weights, shaped};
use super::{Field, OutputNodes, Parts};
use crate::grid::{Sampler, moved};
use crate::problem::{Coefficients, Medium, Problem, Scan};
use crate::solver::discretisation::Discretisation;

/// A quantity over |u|², in a medium of these values.
type Factor = fn(&Medium, [f64; 3]) -> f64;

/// 1/2ρc.
fn intensity(medium: &Medium, values: [f64; 3]) -> f64 {
    medium.coefficients(values).a / (2.0 * values[0])
}

fn heat(medium: &Medium, values: [f64; 3]) -> f64 {
    let Coefficients { m, damping, .. } = medium.coefficients(values);
    m * damping / 2.0
}

fn wanted(problem: &Problem) -> impl Iterator<Item = (String, Factor)> {
    let all: [(bool, &str, Factor); 2] = [
        (problem.output.intensity, "intensity", intensity),
        (problem.output.heat, "heat", heat),
    ];
    all.into_iter()
        .filter(|it| it.0)
        .map(|it| (it.1.into(), it.2))
}

impl OutputNodes<'_> {
    pub(super) fn quantities(&self, problem: &Problem, field: &Field) -> BTreeMap<String, Field> {
        if wanted(problem).next().is_none() {
            return BTreeMap::new();
        }
        let problem = &*problem.at_frequency(self.omega);
        let [speed, density, loss] = problem
            .medium
            .scalars()
            .map(|scalar| self.medium(problem, scalar).real);
        let of_patch = |factor: Factor, patch: usize| {
            let mut squares = field.real[patch].pow2();
            if let Some(imag) = &field.imag {
                squares += &imag[patch].pow2();
            }
            Zip::from(&mut squares)
                .and(&speed[patch])
                .and(&density[patch])
                .and(&loss[patch])
                .for_each(|square, &speed, &density, &loss| {
                    // Nodes outside the domain have no medium.
                    if *square != 0.0 {
                        *square *= factor(&problem.medium, [speed, density, loss]);
                    }
                });
            squares
        };
        let whole = |factor| {
            self.field(
                (0..field.real.len())
                    .map(|patch| of_patch(factor, patch))
                    .collect(),
                None,
            )
        };
        wanted(problem)
            .map(|(name, factor)| (name, whole(factor)))
            .collect()
    }

    pub(super) fn on_scan(
        &self,
        problem: &Problem,
        parts: &Parts,
    ) -> BTreeMap<String, ArrayD<f64>> {
        let Some(scan) = &problem.results.scan else {
            return BTreeMap::new();
        };
        let (problem, grid) = (
            &*problem.at_frequency(self.omega),
            &self.discretisation.grid,
        );
        let (sampler, shape) = (Sampler::new(problem, &grid.patches), scan.voxels.shape);
        let values = self
            .upright(problem, scan, parts)
            .unwrap_or_else(|| self.probed(problem, scan, parts));
        let each = |of: &(dyn Fn(usize, Complex64) -> f64 + Sync)| {
            shaped(
                &shape,
                values
                    .par_iter()
                    .enumerate()
                    .map(|(voxel, &u)| {
                        if u == Complex64::ZERO {
                            0.0
                        } else {
                            of(voxel, u)
                        }
                    })
                    .collect(),
            )
        };
        let mut all = BTreeMap::from([
            ("magnitude".into(), each(&|_, u| u.norm())),
            ("phase".into(), each(&|_, u| u.arg())),
        ]);
        for (name, factor) in wanted(problem) {
            let medium = |voxel| sampler.values_in(grid, scan.position(index_of(voxel, shape)));
            all.insert(
                name,
                each(&|voxel, u| factor(&problem.medium, medium(voxel)) * u.norm_sqr()),
            );
        }
        all
    }

    /// By voxel, in C order; zero outside the domain.
    fn probed(&self, problem: &Problem, scan: &Scan, parts: &Parts) -> Vec<Complex64> {
        let (Discretisation { grid, operator, .. }, shape) =
            (self.discretisation, scan.voxels.shape);
        let read = |voxel: usize| {
            let probe = operator.probe(problem, grid, scan.position(index_of(voxel, shape)));
            probe.map_or(Complex64::ZERO, |probe| operator.read(grid, &probe, parts))
        };
        (0..shape.iter().product())
            .into_par_iter()
            .map(read)
            .collect()
    }

    /// The same one axis at a time, which is far faster. None unless the scan lies along a plain box.
    fn upright(&self, problem: &Problem, scan: &Scan, parts: &Parts) -> Option<Vec<Complex64>> {
        let (Discretisation { grid, operator, .. }, shape) =
            (self.discretisation, scan.voxels.shape);
        let patch = &grid.patches[0];
        let own_axis = |row: &[f64; 4]| {
            Some((0..3).find(|&own| row[own] != 0.0)?)
                .filter(|&own| row[own + 1..3].iter().all(|&it| it == 0.0))
        };
        let own_axes: Vec<usize> = scan.place[..grid.dim]
            .iter()
            .map(own_axis)
            .collect::<Option<_>>()?;
        if !problem.is_plain_box() || grid.cut().is_some() {
            return None;
        }
        let along = |(axis, &own): (usize, &usize)| {
            let weights = |voxel: usize| {
                let mut point = patch.position(patch.without_layer().map(|nodes| nodes.start));
                point[axis] = scan.position(moved([0; 3], own, voxel))[axis];
                grid.locate(0, point).map_or(Vec::new(), |place| {
                    axis_weights(self.discretisation, axis, place[axis])
                })
            };
            Vec::from_iter((0..shape[own]).map(weights))
        };
        let weights = Vec::from_iter(own_axes.iter().enumerate().map(along));
        let whole = |part: &Vec<f64>| {
            shaped(
                &patch.shape[..grid.dim],
                operator.node_values(grid, 0, patch.all(), part),
            )
        };
        let parts = Vec::from_iter(parts.iter().map(|part| along_axes(whole(part), &weights)));
        let read = |voxel: usize| {
            let index = index_of(voxel, shape);
            let index =
                IxDyn(&[0, 1, 2].map(|k| own_axes.get(k).map_or(0, |&own| index[own]))[..grid.dim]);
            Complex64::new(
                parts[0][&index],
                parts.get(1).map_or(0.0, |imag| imag[&index]),
            )
        };
        Some(
            (0..shape.iter().product())
                .into_par_iter()
                .map(read)
                .collect(),
        )
    }
}

fn index_of(voxel: usize, [_, rows, columns]: [usize; 3]) -> [usize; 3] {
    [
        voxel / columns / rows,
        voxel / columns % rows,
        voxel % columns,
    ]
}
