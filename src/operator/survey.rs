//! Measures of the medium that the planner needs.

use rayon::prelude::*;

use super::Survey;
use super::geometry::Geometry;
use crate::error::Result;
use crate::grid::{Bounds, Role, indices, moved, normals};
use crate::problem::{Problem, Scalar};

#[derive(Clone, Copy)]
struct Tally {
    min_speed: f64,
    max_speed: f64,
    cell_time: f64,
    volume: f64,
    speed_volume: f64,
    phase_volume: f64,
}

impl Tally {
    const EMPTY: Self = Self {
        min_speed: f64::INFINITY,
        max_speed: 0.0,
        cell_time: 0.0,
        volume: 0.0,
        speed_volume: 0.0,
        phase_volume: 0.0,
    };

    fn of(speed: f64, longest_edge: f64, volume: f64, dim: usize) -> Self {
        Self {
            min_speed: speed,
            max_speed: speed,
            cell_time: longest_edge / speed,
            volume,
            speed_volume: speed * volume,
            phase_volume: volume / speed.powi(dim as i32),
        }
    }

    fn join(self, other: Self) -> Self {
        Self {
            min_speed: self.min_speed.min(other.min_speed),
            max_speed: self.max_speed.max(other.max_speed),
            cell_time: self.cell_time.max(other.cell_time),
            volume: self.volume + other.volume,
            speed_volume: self.speed_volume + other.speed_volume,
            phase_volume: self.phase_volume + other.phase_volume,
        }
    }
}

pub(super) fn survey(problem: &Problem, geometries: &[Geometry]) -> Result<Survey> {
    let mut total = Tally::EMPTY;
    for (number, geometry) in geometries.iter().enumerate() {
        total = total.join(tally(problem, geometry, number)?);
    }
    let bounds = geometries
        .iter()
        .map(|geometry| geometry.patch.bounds(geometry.patch.core.clone()));
    let extent = Bounds::around(bounds.flat_map(|bounds| [bounds.min, bounds.max])).extent();
    Ok(Survey {
        min_speed: total.min_speed,
        max_speed: total.max_speed,
        phase_volume: total.phase_volume,
        crossing_time: extent * total.volume / total.speed_volume,
        cell_time: total.cell_time,
    })
}

fn tally(problem: &Problem, geometry: &Geometry, number: usize) -> Result<Tally> {
    let Geometry {
        grid,
        patch,
        sampler,
        ..
    } = geometry;
    let (dim, block) = (grid.dim, patch.without_layer());
    // Cells that start at the domain's last node belong to the layer.
    let edge = |index: [usize; 3], k: usize| {
        patch.cell_length(moved(index, k, index[k].min(block[k].end - 2)), k)
    };
    if let Scalar::Constant(speed) = problem.medium.speed
        && !geometry.steps.is_empty()
        && patch.roles.is_none()
    {
        let Bounds { min, max } = patch.bounds(block.clone());
        let volume = (0..dim).map(|k| max[k] - min[k]).product();
        let edges = (0..dim).flat_map(|k| block[k].clone().map(move |i| (k, i)));
        let longest = edges.map(|(k, i)| edge(moved([0; 3], k, i), k));
        return Ok(Tally::of(speed, longest.fold(0.0, f64::max), volume, dim));
    }
    let covered = |index: [usize; 3]| {
        (number + 1..grid.patches.len()).any(|above| {
            grid.locate(above, patch.position(index))
                .is_some_and(|place| {
                    grid.patches[above].role(place.map(|x| x.round() as usize)) == Role::Solved
                })
        })
    };
    let slab = |i: usize| {
        let nodes = indices([i..i + 1, block[1].clone(), block[2].clone()]);
        let mut solved = nodes.filter(|&index| patch.role(index) == Role::Solved);
        solved.try_fold(Tally::EMPTY, |tally, index| {
            let longest = (0..dim).map(|k| edge(index, k)).fold(0.0, f64::max);
            let volume = match covered(index) {
                true => 0.0,
                false => normals(geometry.tangents(index)).1.abs() * geometry.norm(index),
            };
            Ok(tally.join(Tally::of(
                sampler.speed(patch, index)?,
                longest,
                volume,
                dim,
            )))
        })
    };
    // Summed in order, so that the plan does not depend on the number of threads.
    let slabs: Vec<Tally> = block[0]
        .clone()
        .into_par_iter()
        .map(slab)
        .collect::<Result<_>>()?;
    Ok(slabs.into_iter().fold(Tally::EMPTY, Tally::join))
}
