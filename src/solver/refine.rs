//! Iterative refinement: passes on the device, each aimed at the true f64 residual of the last.

use rayon::prelude::*;

use super::goal::Goal;
use super::job::Job;
use super::settings::pass_reduction;
use crate::deflation::Deflator;
use crate::device::View;
use crate::error::Result;
use crate::krylov::{Monitor, Stop, Track, Workspace};
use crate::options::Event;
use crate::problem::Problem;
use crate::wave::Space;

/// A pass aims this far below the tolerance, as its own residual is not the true one.
const MARGIN: f64 = 0.5;
const DEFAULT_BUDGET: usize = 20_000;

/// The most wave-solves a job.
pub(super) fn budget(problem: &Problem) -> usize {
    problem.solver.max_wave_solves.unwrap_or(DEFAULT_BUDGET)
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Passes {
    /// Each runs the method on the device.
    Iterated,
    /// Each is one wave-solve. If impatient, they stop as soon as they are slow.
    Plain { is_impatient: bool },
}

pub(super) struct Refiner<'a> {
    pub deflator: &'a Deflator,
    pub workspace: &'a Workspace,
    pub goal: Goal<'a>,
    pub passes: Passes,
    pub budget: usize,
}

impl Refiner<'_> {
    fn space(&self) -> &Space {
        &self.deflator.wave.space
    }

    /// r ← one part of f − (L/ω² + 1 + iγ/ω) u
    fn residual(&self, job: &Job, part: usize, r: &mut [f64]) {
        let (space, u) = (self.space(), &job.solution);
        let omega = self.deflator.wave.filter.clock.omega;
        r.par_iter_mut()
            .zip(&job.forcing[part])
            .for_each(|(r, f)| *r = *f);
        if job.history.is_empty() {
            return;
        }
        space.host.apply(&u[part], r, [-1.0, 1.0, -omega.powi(-2)]);
        let factor = if part == 0 { 1.0 } else { -1.0 } / omega;
        if space.operator.has_matched_layer() {
            space.host.add_imaginary(&u[1 - part], r, factor / omega);
        }
        if let Some(gamma) = &space.operator.damping {
            r.par_iter_mut()
                .zip(gamma)
                .zip(&u[1 - part])
                .for_each(|((r, gamma), u)| *r += factor * gamma * u);
        }
    }

    /// Where the solution is so large that one mode must dominate it, that mode's eigenfrequency.
    pub fn dominant_frequency(&self, job: &Job) -> Option<f64> {
        let ([u], [f]) = (&job.solution[..], &job.forcing[..]) else {
            return None;
        };
        let (operator, omega) = (
            &self.deflator.wave.space.operator,
            self.deflator.wave.filter.clock.omega,
        );
        let square = operator.inner(u, u);
        (square > 1e4 * operator.inner(f, f))
            .then(|| omega * (1.0 - operator.inner(u, f) / square).sqrt())
    }

    /// Runs passes until each job has converged or failed. Each job keeps its column throughout.
    pub fn run(&self, jobs: &mut [Job]) -> Result<()> {
        let (space, workspace) = (self.space(), self.workspace);
        let mut r = vec![0.0; space.len()];
        // What each column's residual was divided by.
        let mut sizes = vec![0.0; jobs.len()];
        for job in jobs.iter_mut() {
            job.forcing_norm = job
                .forcing
                .iter()
                .map(|part| space.operator.inner(part, part))
                .sum::<f64>()
                .sqrt();
        }
        loop {
            for (column, job) in jobs.iter_mut().enumerate() {
                let forcing = workspace.product.column(column);
                if job.is_open() {
                    sizes[column] = self.assess(job, forcing, &mut r);
                }
                if !job.is_open() {
                    space.device.zero(forcing);
                }
            }
            if !jobs.iter().any(Job::is_open) {
                return Ok(());
            }
            let tracks = self.pass(jobs)?;
            for (column, (job, track)) in jobs.iter_mut().zip(tracks).enumerate() {
                if job.is_open() {
                    self.correct(job, &track, workspace.x.column(column), sizes[column])?;
                }
            }
        }
    }

    /// Judges a job by its true residual, and writes that to `to`, divided by the size returned.
    /// One part is held at a time, so the size is that of the residual before.
    fn assess(&self, job: &mut Job, to: View, r: &mut [f64]) -> f64 {
        let (space, parts) = (self.space(), job.forcing.len());
        let size = job.residual * job.forcing_norm / space.mean_mass.sqrt();
        let mut square = 0.0;
        for part in 0..parts {
            self.residual(job, part, r);
            square += space.operator.inner(r, r);
            let r = &*r;
            space
                .device
                .write(to.part(part, parts), &|i| space.root(i) * r[i] / size);
        }
        job.residual = square.sqrt() / job.forcing_norm;
        job.tolerance = match job.history.is_empty() {
            true => self.goal.first_tolerance(),
            false => self
                .goal
                .tolerance(&job.solution, job.forcing_norm, job.gain),
        };
        job.judge(self.budget);
        if self.passes == (Passes::Plain { is_impatient: true }) {
            job.give_up_if_slow();
        }
        size
    }

    /// Roughly solves for each open job's residual.
    fn pass(&self, jobs: &[Job]) -> Result<Vec<Track>> {
        let track = |job: &Job| match job.is_open() {
            true => Track::new(
                (MARGIN * job.tolerance / job.residual)
                    .clamp(pass_reduction(self.deflator.precision()), 0.1),
                self.budget - job.history.len() - 1,
            ),
            false => Track::idle(),
        };
        let observer = |tracks: &[Track]| {
            let open = || jobs.iter().zip(tracks).filter(|(job, _)| job.is_open());
            self.space().options.tell(Event::Solving {
                wave_solves: open()
                    .map(|(job, track)| job.history.len() + 1 + track.spent)
                    .max()
                    .unwrap_or(0),
                residual: open()
                    .map(|(job, track)| job.residual * track.history.last().unwrap_or(&1.0))
                    .fold(0.0, f64::max),
                tolerance: open()
                    .map(|(job, _)| job.tolerance)
                    .fold(f64::INFINITY, f64::min),
            });
        };
        let mut monitor = Monitor {
            tracks: jobs.iter().map(track).collect(),
            observer: &observer,
        };
        if self.passes == Passes::Iterated {
            self.deflator.solve(self.workspace, &mut monitor)?;
            return Ok(monitor.tracks);
        }
        observer(&monitor.tracks);
        let [x, f] =
            [&self.workspace.x, &self.workspace.product].map(|block| block.first(jobs.len()));
        self.deflator.wave.respond(x, f, &monitor.active())?;
        Ok(vec![Track::idle(); jobs.len()])
    }

    /// Adds a pass's result `x`, times `size`, to the job's solution.
    fn correct(&self, job: &mut Job, track: &Track, x: View, size: f64) -> Result<()> {
        let (space, start) = (self.space(), job.residual);
        let ratios = [1.0].iter().chain(&track.history);
        job.history
            .extend(ratios.map(|ratio| (start * ratio).min(f64::MAX)));
        job.pass_lengths.push(1 + track.history.len());
        job.last_stop = track.stop;
        if track.stop == Some(Stop::BlewUp) {
            return Ok(());
        }
        let length = size * space.mean_mass.sqrt() * space.device.norms(x)?[0];
        job.gain = job.gain.max(length / (start * job.forcing_norm));
        let parts = job.solution.len();
        for (part, u) in job.solution.iter_mut().enumerate() {
            space
                .device
                .read(x.part(part, parts), &mut |first, piece| {
                    (first..)
                        .zip(piece)
                        .for_each(|(i, &z)| u[i] += size * space.unweighted(i, z));
                })?;
        }
        Ok(())
    }
}
