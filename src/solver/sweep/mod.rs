//! Answers frequencies by projection on the solutions at others, and solves only where that fails.

mod schedule;
mod storage;
mod subspace;

use std::ops::Range;

use super::context::Context;
use super::memory::Usage;
use super::plan::Plan;
use super::solving::OnGrid;
use crate::error::Result;
use crate::problem::Source;
use crate::report::AnsweredBy;
use crate::solver::results::Answer;
use crate::solver::results::Parts;
use schedule::Schedule;
use subspace::{Helmholtz, Subspace};

/// Its errors add up in the frequencies between, so a solve aims at this part of its tolerance.
const DEPTH: f64 = 0.03;

pub(super) struct Sweep {
    schedule: Schedule,
    /// The band that was last worked on, and its basis.
    current: Option<(usize, Subspace)>,
    /// Whether the frequency that was last entered is in that band.
    is_in_band: bool,
    /// The basis vectors that the latest solves added.
    newest: Range<usize>,
}

impl Sweep {
    /// Adds its own memory to the plan's.
    pub fn new(context: &Context, main: &OnGrid, plan: &mut Plan) -> Self {
        let planned = Usage {
            total: plan.bytes as f64,
            ..main.planner(context).usage(&main.frequency.settings)
        };
        let schedule = Schedule::new(context, &main.discretisation, planned);
        plan.bytes += schedule.bytes;
        for (report, _) in plan
            .frequencies
            .iter_mut()
            .zip(&schedule.bands)
            .filter(|it| it.1.is_some())
        {
            report.answered_by = AnsweredBy::Projection;
        }
        Self {
            schedule,
            current: None,
            is_in_band: false,
            newest: 0..0,
        }
    }

    /// The same bands, for a coarser grid.
    pub fn for_other_grid(&self) -> Self {
        Self {
            schedule: self.schedule.clone(),
            current: None,
            is_in_band: false,
            newest: 0..0,
        }
    }

    pub fn order(&self) -> &[usize] {
        &self.schedule.order
    }

    pub fn band(&self, frequency: usize) -> Option<usize> {
        *self.schedule.bands.get(frequency)?
    }

    /// What a frequency is expected to cost, if a solve there costs this.
    pub fn cost(&self, frequency: usize, of_solve: f64) -> f64 {
        /// In steps: the residual and a new operator, and reading one vector of the basis.
        const PROJECTION: f64 = 200.0;
        const A_VECTOR: f64 = 2.0;
        self.band(frequency).map_or(of_solve, |band| {
            let (vectors, solved_share) = self.schedule.forecasts[band];
            PROJECTION + A_VECTOR * vectors + solved_share * of_solve
        })
    }

    /// Turns to the band of the selected frequency. Returns false if that is solved alone.
    pub fn enter(&mut self, context: &Context, main: &OnGrid) -> bool {
        let mut omegas = context.problem.omegas.iter();
        let frequency = omegas.position(|&omega| omega == main.frequency.omega());
        let Some(band) = frequency.and_then(|frequency| self.band(frequency)) else {
            self.leave();
            return false;
        };
        if self
            .current
            .as_ref()
            .is_none_or(|current| current.0 != band)
        {
            // The old basis's memory is free before the new one needs any.
            self.current = None;
            self.current = Some((band, Subspace::new(&main.space, self.schedule.capacity)));
        }
        let count = self.subspace().count();
        (self.newest, self.is_in_band) = (count..count, true);
        true
    }

    /// Until a frequency is entered again, all is solved for and nothing projected.
    pub fn leave(&mut self) {
        (self.newest, self.is_in_band) = (0..0, false);
    }

    fn subspace(&mut self) -> &mut Subspace {
        &mut self.current.as_mut().expect("a band was entered").1
    }

    /// Answers a batch of sources at the frequency that was entered, by projection if it is in a band.
    pub fn solve_sources(
        &mut self,
        context: &Context,
        main: &mut OnGrid,
        sources: &[&Source],
    ) -> Result<Vec<Answer>> {
        if !self.is_in_band {
            return main.solve_sources(context, sources);
        }
        context.options.check_cancel()?;
        let mut batch = main.batch(main.forcings(context, sources)?)?;
        let subspace = self.subspace();
        if subspace.count() > 0 {
            let forcings: Vec<&Parts> = batch.jobs.iter().map(|job| &job.forcing).collect();
            let guesses = subspace.solve(helmholtz(main), &forcings);
            main.start_from(context, &mut batch.jobs, guesses);
        }
        if !subspace.is_full() {
            main.solve_deeply(context, &mut batch.jobs, DEPTH)?;
        }
        let mut answers = main.finish(context, batch)?;
        main.add_near_fields(context, sources, &mut answers)?;
        answers.iter().for_each(|answer| self.learn(main, answer));
        match answers.iter().any(|answer| answer.report.wave_solves > 0) {
            true => main.frequency.answered_by = Some(AnsweredBy::Solve),
            false => drop(
                main.frequency
                    .answered_by
                    .get_or_insert(AnsweredBy::Projection),
            ),
        }
        Ok(answers)
    }

    /// Widens the basis by an answer that took a solve.
    pub fn learn(&mut self, main: &OnGrid, answer: &Answer) {
        if self.is_in_band && answer.report.converged && answer.report.wave_solves > 0 {
            for part in &answer.parts {
                self.subspace().add(helmholtz(main), part);
            }
            self.newest.end = self.subspace().count();
        }
    }
}

fn helmholtz(main: &OnGrid) -> Helmholtz<'_> {
    let omega = main.frequency.omega();
    Helmholtz {
        space: &main.space,
        omega,
        negligible: main.discretisation.rounding_floor(omega),
    }
}
