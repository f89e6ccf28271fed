//! The further grids that a solver's answers are compared with.

use std::sync::Arc;

use super::compare::Comparison;
use crate::error::{Error, Result};
use crate::grid::Design;
use crate::problem::Source;
use crate::solver::context::Context;
use crate::solver::results::Answer;
use crate::solver::solving::OnGrid;
use crate::solver::solving::budget;
use crate::solver::sweep::Sweep;

const MOST_RECEIVERS: usize = 256;
/// A second grid is given up after this many times the main one's wave-solves.
const PATIENCE: usize = 12;
/// Two fields that differ by more than this are too far apart to tell how fast they converge.
const SATURATED: f64 = 0.5;

/// None where the grid cannot be built, does not fit, or cannot be stepped.
pub(in crate::solver) fn unless_refused<T>(built: Result<T>) -> Result<Option<T>> {
    match built {
        Err(Error::Input(_) | Error::Overlap(_) | Error::NotConverged(_)) => Ok(None),
        other => other.map(Some),
    }
}

/// The error of one grid, from its `difference` to another.
pub(in crate::solver) fn error_from(difference: f64, excess: f64) -> f64 {
    match difference > SATURATED {
        true => difference / excess.min(1.0),
        false => difference / excess,
    }
}

/// What a second grid is asked to solve again.
pub(super) struct Pilots<'a> {
    pub sources: &'a [&'a Source],
    /// The main grid's.
    pub answers: &'a [&'a Answer],
    pub counts_receivers: bool,
}

struct SecondGrid {
    context: Context,
    grid: OnGrid,
    sweep: Sweep,
}

/// The coarser grids, and the finer one for where none of those can be solved. Each set is built when
/// it is first needed, and serves later frequencies with its averages, modes and sweep's basis.
#[derive(Default)]
pub(super) struct SecondGrids([Option<Vec<SecondGrid>>; 2]);

fn receiver_stride(context: &Context) -> usize {
    context.problem.receivers.len() / MOST_RECEIVERS + 1
}

impl SecondGrids {
    /// The largest error of the main grid's answers; None if no other grid could be solved.
    /// `planned` are the sources that the grids are planned for.
    pub fn error(
        &mut self,
        (context, main, sweep): (&Context, &OnGrid, &Sweep),
        planned: &[&Source],
        pilots: &Pilots,
    ) -> Result<Option<f64>> {
        for (tier, grids) in self.0.iter_mut().enumerate() {
            if grids.is_none() {
                let designs = &context.designer.companions(&context.problem, &main.design)[tier];
                let build = |&design| SecondGrid::new((context, main, sweep), design, planned);
                let built = designs.iter().map(build).map(unless_refused);
                *grids = Some(built.filter_map(Result::transpose).collect::<Result<_>>()?);
            }
            let mut errors = Vec::new();
            for second in grids.iter_mut().flatten() {
                errors.extend(unless_refused(second.error(context, main, pilots))?.flatten());
            }
            if let Some(error) = errors.into_iter().reduce(f64::max) {
                return Ok(Some(error));
            }
        }
        Ok(None)
    }
}

impl SecondGrid {
    fn new(
        (context, main, sweep): (&Context, &OnGrid, &Sweep),
        design: Design,
        sources: &[&Source],
    ) -> Result<Self> {
        let (problem, omega) = (&context.problem, main.frequency.omega());
        // Its iteration may err more, as far as the difference is then divided.
        let excess = context
            .designer
            .excess(problem, &main.design, &design, omega);
        let context = context.for_second_grid(
            sources.iter().copied().cloned().collect(),
            problem
                .receivers
                .iter()
                .copied()
                .step_by(receiver_stride(context))
                .collect(),
            problem.grid.accuracy * excess.sqrt().min(excess),
        );
        Ok(Self {
            grid: OnGrid::after(Some(main), &context, design, omega)?,
            sweep: sweep.for_other_grid(),
            context,
        })
    }

    fn error(&mut self, context: &Context, main: &OnGrid, pilots: &Pilots) -> Result<Option<f64>> {
        let omega = main.frequency.omega();
        self.grid.select_frequency(&self.context, omega)?;
        self.sweep.enter(&self.context, &self.grid);
        // An open domain needs about as many wave-solves on any sound grid.
        if context.problem.has_absorbing_side() {
            let most = pilots
                .answers
                .iter()
                .map(|it| it.report.wave_solves)
                .max()
                .unwrap_or(0);
            let budget = budget(&context.problem).min(PATIENCE * (most + PATIENCE));
            Arc::make_mut(&mut self.context.problem)
                .solver
                .max_wave_solves = Some(budget);
        }
        let others = self
            .sweep
            .solve_sources(&self.context, &mut self.grid, pilots.sources);
        self.grid.frequency.iteration = None;
        let (designer, designs) = (&context.designer, [&main.design, &self.grid.design]);
        let excess = designer.excess(&context.problem, designs[0], designs[1], omega);
        let at_jumps =
            excess / designer.excess_at_jump(&context.problem, designs[0], designs[1], omega);
        let mut difference = 0.0_f64;
        for ((source, own), other) in pilots.sources.iter().zip(pilots.answers).zip(&others?) {
            if !other.report.converged {
                return Ok(None);
            }
            let comparison = Comparison {
                context,
                source,
                grids: [main, &self.grid],
                answers: [own, other],
                at_jumps,
            };
            difference = difference
                .max(comparison.of_fields())
                .max(comparison.of_far_fields());
            if pilots.counts_receivers {
                difference = comparison.at_receivers(receiver_stride(context), difference);
            }
        }
        Ok(Some(error_from(difference, excess)))
    }
}
