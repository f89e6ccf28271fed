//! Iterative refinement: passes on the device, each aimed at the true f64 residual of the last.

use rayon::prelude::*;

use super::settings::pass_reduction;
use crate::deflation::Deflator;
use crate::error::Result;
use crate::krylov::{Monitor, Stop, Track, Workspace};
use crate::options::Event;
use crate::problem::Problem;

/// A pass aims this far below the tolerance, as its own residual is not the true one.
const MARGIN: f64 = 0.5;
const DEFAULT_BUDGET: usize = 20_000;

/// The most wave-solves a job.
pub(super) fn budget(problem: &Problem) -> usize {
    problem.solver.max_wave_solves.unwrap_or(DEFAULT_BUDGET)
}

/// A real vector, or the two parts of a complex one.
pub(super) type Parts = Vec<Vec<f64>>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Failure {
    OutOfBudget,
    /// Passes no longer lower the residual; the last one ended this way.
    Stalled(Stop),
    BlewUp,
    Resonance,
}

/// One right-hand side on its way to a solution.
pub(super) struct Job {
    /// f/(m·ω²·`scale`), whose largest entry is 1.
    forcing: Parts,
    scale: f64,
    /// u/`scale`.
    solution: Parts,
    forcing_norm: f64,
    pub residual: f64,
    pub history: Vec<f64>,
    pub pass_lengths: Vec<usize>,
    pub failure: Option<Failure>,
    best: f64,
    poor_passes: usize,
    last_stop: Option<Stop>,
}

impl Job {
    /// `forcing` is f/m.
    pub fn new(mut forcing: Parts, omega: f64) -> Self {
        let largest = forcing
            .iter()
            .flatten()
            .fold(0.0, |most: f64, value| most.max(value.abs()));
        if largest > 0.0 {
            forcing
                .iter_mut()
                .flatten()
                .for_each(|value| *value /= largest);
        }
        Self {
            solution: forcing.iter().map(|part| vec![0.0; part.len()]).collect(),
            forcing,
            scale: largest / (omega * omega),
            forcing_norm: 0.0,
            residual: f64::from(largest > 0.0),
            history: Vec::new(),
            pass_lengths: Vec::new(),
            failure: None,
            best: f64::INFINITY,
            poor_passes: 0,
            last_stop: None,
        }
    }

    /// ‖f/m‖, up to a factor that all jobs share.
    pub fn size(&self) -> f64 {
        self.scale * self.forcing_norm
    }

    pub fn into_solution(mut self) -> Parts {
        self.solution
            .iter_mut()
            .flatten()
            .for_each(|value| *value *= self.scale);
        self.solution
    }

    pub fn has_stalled(&self) -> bool {
        matches!(self.failure, Some(Failure::Stalled(_)))
    }

    /// Lets a failed job go on, with better deflation.
    pub fn retry(&mut self) {
        self.failure = None;
        self.last_stop = None;
        self.best = f64::INFINITY;
        self.poor_passes = 0;
        if self.residual > 1.0 {
            self.solution.iter_mut().for_each(|part| part.fill(0.0));
        }
    }

    /// Decides, from a new true residual, whether more passes are worth it.
    fn judge(&mut self, tolerance: f64, budget: usize) {
        if let Some(last) = self.history.last_mut() {
            *last = self.residual;
        }
        if let Some(stop) = self.last_stop {
            // Near a resonance the first pass may raise the residual, so it sets the mark.
            self.poor_passes = if self.residual < 0.5 * self.best {
                0
            } else {
                self.poor_passes + 1
            };
            self.best = self.best.min(self.residual);
            let is_hopeless = stop == Stop::Stagnated && self.residual > 0.1 * self.history[0];
            if stop == Stop::BlewUp || !self.residual.is_finite() {
                self.failure = Some(Failure::BlewUp);
            } else if self.poor_passes >= 2 || is_hopeless {
                self.failure = Some(Failure::Stalled(stop));
            }
        }
        // A pass takes one wave-solve for its right-hand side and at least one more.
        if self.history.len() + 2 > budget {
            self.failure.get_or_insert(Failure::OutOfBudget);
        }
        if self.residual <= tolerance {
            self.failure = None;
        }
    }
}

pub(super) struct Refiner<'a> {
    pub deflator: &'a Deflator,
    pub workspace: &'a Workspace,
    pub tolerance: f64,
    pub budget: usize,
}

impl Refiner<'_> {
    fn norm(&self, parts: &Parts) -> f64 {
        let space = &self.deflator.wave.space;
        (parts
            .iter()
            .map(|part| space.operator.inner(part, part))
            .sum::<f64>()
            / space.mean_mass)
            .sqrt()
    }

    /// r ← f − (L/ω² + 1 + iγ/ω) u
    fn residual(&self, job: &Job, r: &mut Parts) {
        let (wave, u) = (&self.deflator.wave, &job.solution);
        let omega = wave.filter.clock.omega;
        for (part, r) in r.iter_mut().enumerate() {
            r.copy_from_slice(&job.forcing[part]);
            wave.space
                .host
                .apply(&u[part], r, [-1.0, 1.0, -omega.powi(-2)]);
            if let Some(gamma) = &wave.space.operator.damping {
                let factor = if part == 0 { 1.0 } else { -1.0 } / omega;
                r.par_iter_mut()
                    .zip(gamma)
                    .zip(&u[1 - part])
                    .for_each(|((r, gamma), u)| *r += factor * gamma * u);
            }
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
        let (wave, workspace) = (&self.deflator.wave, self.workspace);
        let (space, parts) = (&*wave.space, wave.filter.parts());
        let device = &*space.device;
        let mut r = vec![vec![0.0; space.len()]; parts];
        let is_open = |job: &Job| job.failure.is_none() && job.residual > self.tolerance;
        jobs.iter_mut()
            .for_each(|job| job.forcing_norm = self.norm(&job.forcing));
        loop {
            device.zero(workspace.product.all());
            for (column, job) in jobs.iter_mut().enumerate().filter(|(_, job)| is_open(job)) {
                self.residual(job, &mut r);
                let norm = self.norm(&r);
                job.residual = norm / job.forcing_norm;
                job.judge(self.tolerance, self.budget);
                for (part, r) in r.iter().enumerate().filter(|_| is_open(job)) {
                    device.write(workspace.product.column(column).part(part, parts), &|i| {
                        space.root(i) * r[i] / norm
                    });
                }
            }
            if !jobs.iter().any(is_open) {
                return Ok(());
            }
            let track = |job: &Job| match is_open(job) {
                true => Track::new(
                    (MARGIN * self.tolerance / job.residual)
                        .clamp(pass_reduction(self.deflator.precision()), 0.1),
                    self.budget - job.history.len() - 1,
                ),
                false => Track::idle(),
            };
            let observer = |tracks: &[Track]| {
                let open = || jobs.iter().zip(tracks).filter(|(job, _)| is_open(job));
                space.options.tell(Event::Solving {
                    wave_solves: open()
                        .map(|(job, track)| job.history.len() + 1 + track.spent)
                        .max()
                        .unwrap_or(0),
                    residual: open()
                        .map(|(job, track)| job.residual * track.history.last().unwrap_or(&1.0))
                        .fold(0.0, f64::max),
                    tolerance: self.tolerance,
                });
            };
            let mut monitor = Monitor {
                tracks: jobs.iter().map(track).collect(),
                observer: &observer,
            };
            self.deflator.solve(workspace, &mut monitor)?;
            let tracks = monitor.tracks;
            for (column, (job, track)) in jobs
                .iter_mut()
                .zip(tracks)
                .enumerate()
                .filter(|(_, (job, _))| is_open(job))
            {
                let (start, size) = (job.residual, job.residual * job.forcing_norm);
                job.history.extend(
                    [1.0]
                        .iter()
                        .chain(&track.history)
                        .map(|ratio| (start * ratio).min(f64::MAX)),
                );
                job.pass_lengths.push(1 + track.history.len());
                job.last_stop = track.stop;
                for (part, u) in job
                    .solution
                    .iter_mut()
                    .enumerate()
                    .filter(|_| track.stop != Some(Stop::BlewUp))
                {
                    device.read(
                        workspace.x.column(column).part(part, parts),
                        &mut |first, piece| {
                            (first..)
                                .zip(piece)
                                .for_each(|(i, &z)| u[i] += size * space.unweighted(i, z));
                        },
                    )?;
                }
            }
        }
    }
}
