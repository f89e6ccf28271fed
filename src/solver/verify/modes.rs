//! The error of eigenfrequencies, from those of the same modes on a second grid.

use std::sync::Arc;

use rayon::prelude::*;

use super::second::{error_from, unless_refused};
use crate::deflation::Search;
use crate::error::{Error, Result};
use crate::grid::{Design, Sampler};
use crate::problem::Point;
use crate::solver::context::Context;
use crate::solver::discretisation::Discretisation;
use crate::solver::solving::OnGrid;

/// Two shapes whose squared cosine is less are not the same mode.
const ALIKE: f64 = 0.2;

/// The largest relative error in the eigenfrequencies that `main` holds; None if no other grid
/// could find them.
pub(super) fn eigenfrequency_error(context: &Context, main: &OnGrid) -> Result<Option<f64>> {
    for designs in context.designer.companions(&context.problem, &main.design) {
        let mut errors = Vec::new();
        for design in designs {
            match error_against(context, main, design) {
                Err(Error::NotConverged(_)) => {}
                error => errors.extend(unless_refused(error)?),
            }
        }
        if let Some(error) = errors.into_iter().reduce(f64::max) {
            return Ok(Some(error));
        }
    }
    Ok(None)
}

fn error_against(context: &Context, main: &OnGrid, design: Design) -> Result<f64> {
    let (omega, own) = (main.frequency.omega(), &main.modes()?.eigenfrequencies);
    let mut quiet = context.for_second_grid(Vec::new(), Vec::new(), context.problem.grid.accuracy);
    Arc::make_mut(&mut quiet.problem).deflation.modes = Some(own.len());
    let mut second = OnGrid::new(&quiet, design, omega)?;
    // Some more, as the grids need not agree on which are the nearest.
    let most = Search::most_modes(second.discretisation.operator.unknowns);
    second.replan(&quiet, most.min(own.len() + own.len() / 8 + 4))?;
    second.find_modes(&quiet)?;
    let others = &second.modes()?.eigenfrequencies;

    let points = main.discretisation.sample_points();
    let [own_shapes, other_shapes] = [main, &second].map(|grid| shapes(context, grid, &points));
    let (own_shapes, other_shapes) = (own_shapes?, other_shapes?);
    let difference = |(&lambda, shape): (&f64, &Vec<f64>)| {
        let likeness = |other: &Vec<f64>| {
            shape
                .iter()
                .zip(other)
                .map(|(a, b)| a * b)
                .sum::<f64>()
                .powi(2)
        };
        let likenesses = Vec::from_iter(other_shapes.iter().map(likeness));
        let best = likenesses
            .iter()
            .zip(others)
            .max_by(|a, b| a.0.total_cmp(b.0));
        let gap = match best {
            Some((_, other)) if likenesses.iter().sum::<f64>() > ALIKE => (other - lambda).abs(),
            // It has left the second grid's set.
            _ => (lambda - others[0])
                .abs()
                .min((others[others.len() - 1] - lambda).abs()),
        };
        gap / lambda.max(omega / 2.0)
    };
    let difference = own
        .iter()
        .zip(&own_shapes)
        .map(difference)
        .fold(0.0, f64::max);
    let excess = context
        .designer
        .excess(&context.problem, &main.design, &design, omega);
    Ok(error_from(difference, excess))
}

/// Each mode's values at the points, weighted by the medium's mass, as a vector of unit length.
fn shapes(context: &Context, grid: &OnGrid, points: &[Point]) -> Result<Vec<Vec<f64>>> {
    let (
        problem,
        Discretisation {
            operator,
            grid: nodes,
            ..
        },
    ) = (&context.problem, &grid.discretisation);
    let sampler = Sampler::new(problem, &nodes.patches);
    let weights_at = |&point: &Point| {
        let root = problem
            .medium
            .coefficients(sampler.values_in(nodes, point))
            .m
            .sqrt();
        let mut weights = Vec::new();
        if let Some(probe) = operator.probe(problem, nodes, point) {
            operator.weights(nodes, &probe, |entry, weight| {
                weights.push((entry, root * weight))
            });
        }
        weights
    };
    let weights: Vec<Vec<(usize, f64)>> = points.par_iter().map(weights_at).collect();
    let modes = grid.modes()?;
    let shape = |index: usize| {
        let mode = modes.vector(&grid.space, index)?;
        let at = |weights: &Vec<(usize, f64)>| {
            weights
                .iter()
                .map(|&(entry, weight)| weight * mode[entry])
                .sum()
        };
        let values: Vec<f64> = weights.iter().map(at).collect();
        let length = values.iter().map(|value| value * value).sum::<f64>().sqrt();
        Ok(values
            .iter()
            .map(|value| value / length.max(f64::MIN_POSITIVE))
            .collect())
    };
    (0..modes.count()).map(shape).collect()
}
