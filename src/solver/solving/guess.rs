//! Jobs that start from a guess, and whose solutions go into later guesses.

use super::OnGrid;
use super::job::Job;
use crate::error::Result;
use crate::solver::context::Context;
use crate::solver::results::Parts;

impl OnGrid {
    /// Judges each guess by its true residual. One that is no better than zero is dropped.
    pub fn start_from(&self, context: &Context, jobs: &mut [Job], guesses: Vec<Parts>) {
        let goal = self.goal(context);
        for (job, mut guess) in jobs.iter_mut().zip(guesses) {
            let forcing_norm = self.norm(&job.forcing);
            let residual = self.norm(&self.discretisation.residual(
                &self.space.host,
                self.frequency.omega(),
                job.forcing.clone(),
                &mut guess,
            )) / forcing_norm;
            if residual < job.residual {
                job.gain = self.norm(&guess) / forcing_norm;
                job.tolerance = goal.tolerance(&guess, forcing_norm, job.gain);
                (job.solution, job.forcing_norm, job.residual) = (guess, forcing_norm, residual);
                // An empty history would mean that the solution is zero. No pass counts this entry.
                job.history.push(residual);
            }
        }
    }

    /// Takes the open jobs to `depth` times their tolerance. Falling short of that is no failure.
    pub fn solve_deeply(&mut self, context: &Context, jobs: &mut [Job], depth: f64) -> Result<()> {
        let first = self.goal(context).first_tolerance();
        let tolerance = |job: &Job| match job.history.is_empty() {
            true => first,
            false => job.tolerance,
        };
        let open = jobs.iter().filter(|job| job.is_open());
        let Some(tolerance) = open.map(tolerance).reduce(f64::min) else {
            return Ok(());
        };
        let floor = self.discretisation.rounding_floor(self.frequency.omega());
        self.run_passes(
            context,
            jobs,
            Some((depth * tolerance).max(floor.min(tolerance))),
            None,
        )?;
        let goal = self.goal(context);
        for job in jobs.iter_mut().filter(|job| !job.pass_lengths.is_empty()) {
            job.tolerance = goal.tolerance(&job.solution, job.forcing_norm, job.gain);
            if job.residual <= job.tolerance || job.failure.is_none() {
                job.retry();
            }
        }
        Ok(())
    }

    fn norm(&self, parts: &Parts) -> f64 {
        let squares = parts
            .iter()
            .map(|part| self.space.operator.inner(part, part));
        squares.sum::<f64>().sqrt()
    }
}
