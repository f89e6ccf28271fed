//! How far two grids' solutions for one source are apart.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rayon::prelude::*;

use crate::grid::shifted;
use crate::problem::{Point, Source};
use crate::solver::context::Context;
use crate::solver::discretisation::Discretisation;
use crate::solver::results::Answer;
use crate::solver::solving::OnGrid;
use crate::solver::solving::job::largest;

/// Points of a disk or a ball around the origin: along the axes, and towards the corners.
fn offsets_within(radius: f64, dim: usize) -> Vec<Point> {
    const STEPS: [f64; 8] = [0.25, -0.25, 0.5, -0.5, 0.75, -0.75, 1.0, -1.0];
    let along = |axis| STEPS.map(|step| shifted([0.0; 3], axis, step * radius));
    let towards = |corner: usize| {
        let sign = |k: usize| f64::from(k < dim) * [1.0, -1.0][corner >> k & 1];
        [0.6, 1.0].map(|step| [0, 1, 2].map(|k| sign(k) * step * radius / (dim as f64).sqrt()))
    };
    (0..dim)
        .flat_map(along)
        .chain((0..1 << dim).flat_map(towards))
        .collect()
}

/// A source's solution on the main grid, and on a second.
pub(super) struct Comparison<'a> {
    pub context: &'a Context,
    pub source: &'a Source,
    pub grids: [&'a OnGrid; 2],
    pub answers: [&'a Answer; 2],
    /// The factor on a difference at a receiver beside a jump, where the error falls more slowly.
    pub at_jumps: f64,
}

impl Comparison<'_> {
    /// On the grid of this index; None outside its domain.
    fn values(&self, index: usize, points: &[Point]) -> Vec<Option<Complex64>> {
        let Discretisation { grid, operator, .. } = &self.grids[index].discretisation;
        let probe = |&point: &Point| operator.probe(&self.context.problem, grid, point);
        let probes = Vec::from_par_iter(points.par_iter().map(probe));
        let inside = Vec::from_iter(probes.iter().flatten().cloned());
        let mut values = operator
            .read_all(grid, &inside, &self.answers[index].parts)
            .into_iter();
        Vec::from_iter(
            probes
                .iter()
                .map(|probe| probe.as_ref().and_then(|_| values.next())),
        )
    }

    fn weight(&self, point: Point) -> f64 {
        let (problem, designer) = (&self.context.problem, &self.context.designer);
        let reach = designer.longest_spacing(problem, &self.grids[0].design) / 2.0;
        match !problem.is_outside(point)
            && designer
                .terrain
                .has_jump_near(problem, designer.sketch.bounds, point, reach)
        {
            true => self.at_jumps,
            false => 1.0,
        }
    }

    fn wavelength(&self) -> f64 {
        let designer = &self.context.designer;
        let shortest = TAU / designer.terrain.wavenumber(self.grids[0].frequency.omega());
        shortest.min(designer.sketch.bounds.extent() / 4.0)
    }

    /// Relative, in L2 away from the source.
    pub fn of_fields(&self) -> f64 {
        /// Wavelengths around a source, over which its weights settle.
        const AWAY: f64 = 1.5;
        let points = self.grids[0].discretisation.sample_points().into_par_iter();
        let mut points =
            Vec::from_par_iter(points.map(|point| (self.source.clearance(point), point)));
        points.sort_by(|a, b| b.0.total_cmp(&a.0));
        // Among many sources, the farthest tenth must do.
        let away = points.partition_point(|it| it.0 > AWAY * self.wavelength());
        let chosen = Vec::from_iter(points[..away.max(points.len() / 10)].iter().map(|it| it.1));
        let [own, other] = [0, 1].map(|index| self.values(index, &chosen));
        let pairs = own
            .into_iter()
            .zip(other)
            .filter_map(|(own, other)| own.zip(other));
        let squares =
            Vec::from_iter(pairs.map(|(own, other)| [(own - other).norm_sqr(), own.norm_sqr()]));
        let [difference, field] = [0, 1].map(|n| squares.iter().map(|pair| pair[n]).sum::<f64>());
        if field > 0.0 {
            (difference / field).sqrt()
        } else {
            0.0
        }
    }

    /// Relative, in L2 over the directions.
    pub fn of_far_fields(&self) -> f64 {
        const MOST: usize = 100;
        let all = self.context.problem.far_field_directions();
        let directions = Vec::from_iter(all.iter().copied().step_by(all.len() / MOST + 1));
        let [own, other] = [0, 1].map(|n| {
            let it = &self.grids[n].discretisation;
            it.operator
                .far_field(&it.grid, &directions, &self.answers[n].parts)
        });
        let difference: f64 = own
            .iter()
            .zip(other)
            .map(|(own, other)| (own - other).norm_sqr())
            .sum();
        (difference
            / own
                .iter()
                .map(|it| it.norm_sqr())
                .sum::<f64>()
                .max(f64::MIN_POSITIVE))
        .sqrt()
    }

    /// The largest, each against the field around it, if that is above `least`. The second grid has
    /// every `stride`th receiver.
    pub fn at_receivers(&self, stride: usize, least: f64) -> f64 {
        /// Nearer than this many wavelengths a receiver is at the source, and has no right value.
        const COINCIDENT: f64 = 1e-3;
        /// Beside the strongest field, less than this is lost in the iteration's error.
        const FAINTEST: f64 = 1e-6;
        let (problem, [own, other]) = (&self.context.problem, self.answers);
        let faintest = FAINTEST * largest(&problem.team(), &own.parts);
        let wavelength = self.wavelength();
        // Behind a dense wall, the loud side should count as little as it can.
        let has_barriers = self.grids[0].discretisation.operator.has_barriers();
        let offsets = offsets_within(
            wavelength * if has_barriers { 0.5 } else { 1.0 },
            problem.dim,
        );
        let sizes = problem
            .receivers
            .iter()
            .zip(&own.receivers)
            .map(|(&at, value)| (at, value.norm()));
        let (levels, mut most) = (problem.outside_levels(&Vec::from_iter(sizes)), least);
        for (index, other) in (0..).step_by(stride).zip(&other.receivers) {
            let (point, own) = (problem.receivers[index], own.receivers[index]);
            let (difference, mut field) = (
                self.weight(point) * (own - other).norm(),
                own.norm().max(if levels[index] > 0.0 {
                    levels[index]
                } else {
                    faintest
                }),
            );
            if difference <= most * field
                || self.source.has_point_within(point, COINCIDENT * wavelength)
            {
                continue;
            }
            let around = offsets
                .iter()
                .map(|offset| [0, 1, 2].map(|k| point[k] + offset[k]));
            field = self
                .values(0, &Vec::from_iter(around))
                .into_iter()
                .flatten()
                .map(Complex64::norm)
                .fold(field, f64::max);
            most = most.max(difference / field);
        }
        most
    }
}
