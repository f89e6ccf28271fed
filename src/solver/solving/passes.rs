//! Iterative refinement: passes on the device, each aimed at the true f64 residual of the last.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::job::{Failure, Job};
use crate::deflation::Deflator;
use crate::device::View;
use crate::error::Result;
use crate::krylov::{Monitor, Stop, Track, Workspace};
use crate::options::Event;
use crate::pages;
use crate::problem::Problem;
use crate::solver::planning::goal::Goal;
use crate::solver::planning::settings::pass_reduction;
use crate::wave::{Crossings, Filter, Space};

/// A pass aims this far below the tolerance, as its own residual is not the true one.
const MARGIN: f64 = 0.5;
const DEFAULT_BUDGET: usize = 20_000;

/// The most wave-solves a job.
pub(crate) fn budget(problem: &Problem) -> usize {
    problem.solver.max_wave_solves.unwrap_or(DEFAULT_BUDGET)
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Passes {
    /// Each runs the method on the device.
    Iterated,
    /// Each is one wave-solve. If impatient, they stop as soon as they are slow.
    Plain { is_impatient: bool },
}

pub(crate) struct Refinement<'a> {
    pub deflator: &'a Deflator,
    pub workspace: &'a Workspace,
    pub goal: Goal<'a>,
    pub passes: Passes,
    /// That of a plain pass.
    pub filter: &'a Filter,
    pub budget: usize,
    /// The wave-solves after which a pass gives way to one with a longer restart, if there can be one.
    pub longest_pass: Option<usize>,
    /// Whether the host's work should overlap the device's.
    pub overlaps: bool,
}

impl Refinement<'_> {
    fn space(&self) -> &Space {
        &self.deflator.wave.space
    }

    /// One part of f − (L/ω² + 1 + iγ/ω) u, for which `r` has room.
    fn residual<'r>(&self, job: &'r Job, part: usize, r: &'r mut [f64]) -> &'r [f64] {
        const PIECE: usize = 16384;
        let (space, u, f) = (self.space(), &job.solution, &job.forcing[part]);
        if job.history.is_empty() {
            return f;
        }
        let omega = self.deflator.wave.filter.clock.omega;
        let factor = if part == 0 { 1.0 } else { -1.0 } / omega;
        r.par_chunks_mut(PIECE).enumerate().for_each(|(piece, r)| {
            let entries = piece * PIECE..piece * PIECE + r.len();
            r.copy_from_slice(&f[entries.clone()]);
            if let Some(gamma) = &space.operator.damping {
                let losses = gamma[entries.clone()].iter().zip(&u[1 - part][entries]);
                r.iter_mut()
                    .zip(losses)
                    .for_each(|(r, (gamma, u))| *r += factor * gamma * u);
            }
        });
        space.host.apply(&u[part], r, [-1.0, 1.0, -omega.powi(-2)]);
        if space.operator.absorber.is_matched() {
            space.host.add_imaginary(&u[1 - part], r, factor / omega);
        }
        r
    }

    /// Runs passes until each job has converged or failed. Returns the time that the passes took.
    ///
    /// Where that pays, the jobs form two teams, and the host serves one while the device runs the
    /// other. A pass then takes at most half the columns. One team's residuals wait in the other
    /// half, and the other's in a block of their own.
    pub fn run(&self, jobs: &mut [Job]) -> Result<Duration> {
        let x = &self.workspace.x;
        let (half, turn) = (jobs.len().div_ceil(2), Mutex::default());
        // A team that waits for its turn holds up a thread of the pool.
        if self.overlaps
            && jobs.len() > 1
            && 2 * half <= x.all().count()
            && rayon::current_num_threads() > 1
        {
            let (first, second) = jobs.split_at_mut(half);
            let waiting = self.space().device.block(x.all().len(), second.len())?;
            std::thread::scope(|scope| {
                let other = scope.spawn(|| self.run_team(second, waiting.all(), &turn));
                let own = self.run_team(first, x.columns(half..2 * half), &turn);
                own.and(
                    other
                        .join()
                        .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                )
            })?;
        } else {
            self.run_team(jobs, x.first(jobs.len()), &turn)?;
        }
        Ok(turn.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    /// Each job keeps its column of `waiting` throughout. Whoever holds `turn` has the workspace.
    fn run_team(&self, jobs: &mut [Job], waiting: View, turn: &Mutex<Duration>) -> Result<()> {
        let (space, workspace) = (self.space(), self.workspace);
        let parts = self.deflator.wave.filter.parts();
        let [x, product] = [&workspace.x, &workspace.product].map(|block| block.first(jobs.len()));
        let mut r = pages::zeros(space.len());
        // What each column's residual was divided by.
        let mut sizes = vec![0.0; jobs.len()];
        for job in jobs.iter_mut() {
            let squares = job
                .forcing
                .iter()
                .map(|part| space.operator.inner(part, part));
            job.forcing_norm = squares.sum::<f64>().sqrt();
        }
        loop {
            for (column, job) in jobs.iter_mut().enumerate() {
                if job.is_open() {
                    sizes[column] = self.assess(job, waiting.column(column), &mut r);
                }
            }
            if !jobs.iter().any(Job::is_open) {
                return Ok(());
            }
            let mut spent = turn.lock().unwrap_or_else(PoisonError::into_inner);
            let start = Instant::now();
            for (column, _) in jobs.iter().enumerate().filter(|(_, job)| !job.is_open()) {
                space.device.zero(waiting.column(column));
            }

            for part in 0..parts {
                space.device.weigh(
                    product.part(part, parts),
                    1.0,
                    space.weights(),
                    waiting.part(part, parts),
                );
            }
            let tracks = self.pass(jobs)?;
            for part in 0..parts {
                space.unweigh(product.part(part, parts), 1.0, x.part(part, parts));
            }
            let lengths = space.device.norms(x)?;
            *spent += start.elapsed();
            for (column, (job, track)) in jobs.iter_mut().zip(tracks).enumerate() {
                if job.is_open() {
                    self.correct(
                        job,
                        &track,
                        product.column(column),
                        lengths[column],
                        sizes[column],
                    )?;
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
            let r = self.residual(job, part, r);
            if !job.history.is_empty() {
                square += space.operator.inner(r, r);
            }
            space
                .device
                .write_scaled(to.part(part, parts), 1.0 / size, r);
        }
        (job.residual, job.tolerance) = match job.history.is_empty() {
            true => (1.0, self.goal.first_tolerance()),
            false => (
                square.sqrt() / job.forcing_norm,
                self.goal
                    .tolerance(&job.solution, job.forcing_norm, job.gain),
            ),
        };
        job.judge(self.budget);
        if self.passes == (Passes::Plain { is_impatient: true }) {
            job.give_up_if_slow();
        }
        if job.is_open() && job.last_stop == Some(Stop::OutOfBudget) {
            job.failure = Some(Failure::Stalled(Stop::OutOfBudget));
        }
        size
    }

    /// Roughly solves for each open job's residual.
    fn pass(&self, jobs: &[Job]) -> Result<Vec<Track>> {
        let track = |job: &Job| match job.is_open() {
            true => Track::new(
                (MARGIN * job.tolerance / job.residual)
                    .clamp(pass_reduction(self.deflator.precision()), 0.1),
                (self.budget - job.history.len() - 1).min(self.longest_pass.unwrap_or(usize::MAX)),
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
        let active = monitor.active();
        // Later passes answer a residual, which is everywhere.
        let is_first = active.iter().all(|&column| jobs[column].history.is_empty());
        let crossings = is_first.then(|| Crossings::of(&self.space().operator));
        let forced = active.iter().map(|&column| jobs[column].support());
        let front = crossings.flatten().map(|it| it.front(forced));
        (self.deflator.wave).respond_with(self.filter, x, f, &active, front.as_ref())?;
        Ok(vec![Track::idle(); jobs.len()])
    }

    /// Adds a pass's `change`, of this weighted `length`, times `size` to the job's solution.
    fn correct(
        &self,
        job: &mut Job,
        track: &Track,
        change: View,
        length: f64,
        size: f64,
    ) -> Result<()> {
        let (space, start) = (self.space(), job.residual);
        let ratios = [1.0].iter().chain(&track.history);
        job.history
            .extend(ratios.map(|ratio| (start * ratio).min(f64::MAX)));
        job.pass_lengths.push(1 + track.history.len());
        job.last_stop = track.stop;
        if track.stop == Some(Stop::BlewUp) {
            return Ok(());
        }
        let length = size * space.mean_mass.sqrt() * length;
        job.gain = job.gain.max(length / (start * job.forcing_norm));
        let parts = job.solution.len();
        for (part, u) in job.solution.iter_mut().enumerate() {
            space
                .device
                .read_adding(change.part(part, parts), size, u)?;
        }
        Ok(())
    }
}
