//! Iterative refinement: passes on the device, each aimed at the true f64 residual of the last.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::job::{Failure, Job};
use crate::deflation::Deflator;
use crate::device::{Block, View};
use crate::error::Result;
use crate::krylov::{Monitor, Stop, Track, Workspace};
use crate::options::Event;
use crate::pages::{self, PIECE};
use crate::problem::Problem;
use crate::solver::planning::goal::Goal;
use crate::solver::planning::settings::pass_reduction;
use crate::wave::{Crossings, Filter, Patience, Space};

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
    /// If that may end early: its fewest periods, and its window.
    pub earliest: Option<[usize; 2]>,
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
    /// Where that pays, the jobs form two halves, and the host serves one while the device runs the other.
    pub fn run(&self, jobs: &mut [Job]) -> Result<Duration> {
        let (half, turn) = (jobs.len().div_ceil(2), Mutex::default());
        // A half that waits for its turn holds up a thread of the pool.
        if self.overlaps && jobs.len() > 1 && rayon::current_num_threads() > 1 {
            let (first, second) = jobs.split_at_mut(half);
            std::thread::scope(|scope| {
                let other = scope.spawn(|| self.run_in_turn(second, None, &turn));
                let own = self.run_in_turn(first, None, &turn);
                own.and(
                    other
                        .join()
                        .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                )
            })?;
        } else {
            let free = (self.passes == Passes::Iterated).then(|| self.workspace.x.all());
            self.run_in_turn(jobs, free, &turn)?;
        }
        Ok(turn.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    /// Whoever holds `turn` has the workspace. Residuals wait in `free`, or else in a block that
    /// lasts for one pass.
    fn run_in_turn(
        &self,
        jobs: &mut [Job],
        free: Option<View>,
        turn: &Mutex<Duration>,
    ) -> Result<()> {
        let operator = &self.space().operator;
        for job in jobs.iter_mut() {
            let squares = job.forcing.iter().map(|part| operator.inner(part, part));
            job.forcing_norm = squares.sum::<f64>().sqrt();
        }
        loop {
            let mut own = None;
            self.upload_residuals(jobs, free, &mut own)?;
            let open = Vec::from_iter(jobs.iter_mut().filter(|job| job.is_open()));
            let Some(residuals) =
                (own.as_ref().map(Block::all).or(free)).filter(|_| !open.is_empty())
            else {
                return Ok(());
            };
            let mut spent = turn.lock().unwrap_or_else(PoisonError::into_inner);
            let start = Instant::now();
            let (tracks, sums) = self.pass(&open, residuals.columns(0..open.len()))?;
            *spent += start.elapsed();
            drop(own);
            let parts = open[0].forcing.len();
            for (column, (job, track)) in open.into_iter().zip(tracks).enumerate() {
                let change = |part: usize| match sums.get(part) {
                    Some(sum) => sum.column(column),
                    None => self.workspace.product.column(column).part(part, parts),
                };
                self.correct(job, &track, &Vec::from_iter((0..parts).map(change)))?;
            }
        }
    }

    /// Judges each job by its true residual, and writes those of the jobs that stay open side by side.
    fn upload_residuals(
        &self,
        jobs: &mut [Job],
        free: Option<View>,
        own: &mut Option<Block>,
    ) -> Result<()> {
        let (space, count) = (
            self.space(),
            jobs.iter().filter(|job| job.is_open()).count(),
        );
        let (mut r, mut column) = (pages::zeros(space.len()), 0);
        for job in jobs.iter_mut().filter(|job| job.is_open()) {
            self.assess(job, &mut r);
            if !job.is_open() {
                continue;
            }
            let (parts, scale) = (job.forcing.len(), self.size(job).recip());
            let to = match (free, &mut *own) {
                (Some(free), _) => free,
                (_, Some(block)) => block.all(),
                (_, none) => none
                    .insert(space.device.block(parts * space.len(), count)?)
                    .all(),
            };
            // One part is held at a time, and the last is still there.
            for part in (0..parts).rev() {
                let r = match part + 1 < parts || job.history.is_empty() {
                    true => self.residual(job, part, &mut r),
                    false => &r,
                };
                (space.device).write_scaled(to.column(column).part(part, parts), scale, r);
            }
            column += 1;
        }
        Ok(())
    }

    /// What a job's residual is divided by on the device.
    fn size(&self, job: &Job) -> f64 {
        job.residual * job.forcing_norm / self.space().mean_mass.sqrt()
    }

    fn assess(&self, job: &mut Job, r: &mut [f64]) {
        let operator = &self.space().operator;
        if job.history.is_empty() {
            (job.residual, job.tolerance) = (1.0, self.goal.first_tolerance());
        } else {
            operator.fill_halos(&mut job.solution);
            let mut square = 0.0;
            for part in 0..job.forcing.len() {
                let r = self.residual(job, part, r);
                square += operator.inner(r, r);
            }
            job.residual = square.sqrt() / job.forcing_norm;
            job.tolerance = (self.goal).tolerance(&job.solution, job.forcing_norm, job.gain);
        }
        job.judge(self.budget);
        if self.passes == (Passes::Plain { is_impatient: true }) {
            job.give_up_if_slow();
        }
        if job.is_open() && job.last_stop == Some(Stop::OutOfBudget) {
            job.failure = Some(Failure::Stalled(Stop::OutOfBudget));
        }
    }

    /// Roughly solves for the jobs' residuals. A plain pass returns the parts of the changes, and
    /// any other leaves them in the workspace's `product`.
    fn pass(&self, jobs: &[&mut Job], residuals: View) -> Result<(Vec<Track>, Vec<Block>)> {
        let track = |job: &&mut Job| {
            Track::new(
                (MARGIN * job.tolerance / job.residual)
                    .clamp(pass_reduction(self.deflator.precision()), 0.1),
                (self.budget - job.history.len() - 1).min(self.longest_pass.unwrap_or(usize::MAX)),
            )
        };
        let observer = |tracks: &[Track]| {
            let open = || jobs.iter().zip(tracks);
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
        let (space, parts) = (self.space(), self.filter.parts());
        if self.passes == Passes::Iterated {
            let [x, product] =
                [&self.workspace.x, &self.workspace.product].map(|it| it.first(jobs.len()));
            for part in 0..parts {
                let (weights, residuals) = (space.weights(), residuals.part(part, parts));
                space
                    .device
                    .weigh(product.part(part, parts), 1.0, weights, residuals);
            }
            self.deflator.solve(self.workspace, &mut monitor)?;
            (0..parts).for_each(|part| {
                space.unweigh(product.part(part, parts), 1.0, x.part(part, parts))
            });
            return Ok((monitor.tracks, Vec::new()));
        }
        observer(&monitor.tracks);
        // Later passes answer a residual, which is everywhere.
        let is_first = jobs.iter().all(|job| job.history.is_empty());
        let crossings = is_first.then(|| Crossings::of(&space.operator)).flatten();
        let front = crossings.map(|it| it.front(jobs.iter().map(|job| job.support())));
        let patience = self.earliest.map(|[periods, window]| Patience {
            periods,
            window,
            residuals: Vec::from_iter(jobs.iter().map(|job| MARGIN * job.tolerance / job.residual)),
        });
        let wave = &self.deflator.wave;
        let sums = wave.respond_once(self.filter, residuals, front.as_ref(), patience.as_ref())?;
        Ok((vec![Track::idle(); jobs.len()], sums))
    }

    /// Adds the parts of a pass's change to the job's solution.
    fn correct(&self, job: &mut Job, track: &Track, changes: &[View]) -> Result<()> {
        let (space, start, size) = (self.space(), job.residual, self.size(job));
        let is_first = job.history.is_empty();
        let ratios = [1.0].iter().chain(&track.history);
        job.history
            .extend(ratios.map(|ratio| (start * ratio).min(f64::MAX)));
        job.pass_lengths.push(1 + track.history.len());
        job.last_stop = track.stop;
        if track.stop == Some(Stop::BlewUp) {
            return Ok(());
        }
        let mut square = 0.0;
        for (u, &on_device) in job.solution.iter_mut().zip(changes) {
            let mut change = pages::filled(u.len(), 0.0);
            space.device.read_adding(on_device, size, &mut change)?;
            square += space.operator.inner(&change, &change);
            match is_first {
                true => *u = change,
                false => (u.par_chunks_mut(PIECE).zip(change.par_chunks(PIECE)))
                    .for_each(|(u, change)| u.iter_mut().zip(change).for_each(|(u, it)| *u += it)),
            }
        }
        job.gain = job.gain.max(square.sqrt() / (start * job.forcing_norm));
        Ok(())
    }
}
