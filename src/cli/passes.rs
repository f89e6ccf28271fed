//! Does a command's batches over all ranks, and does them again if the grid then proves too coarse.

use serde::{Deserialize, Serialize};
use wh_gpu::{GridChoice, Result, Solver};

use super::console::Console;
use super::ranks::{Ranks, Seat};
use crate::output::store::{Batch, Store};

pub struct Passes<'a> {
    pub store: &'a Store,
    pub console: &'a Console,
    pub ranks: &'a Ranks,
    pub seat: Seat,
}

/// What the first rank finds in the output folder.
#[derive(Serialize, Deserialize)]
pub enum Start {
    Finished,
    Resumed(GridChoice),
    Fresh,
}

impl<'a> Passes<'a> {
    pub fn new(store: &'a Store, console: &'a Console, ranks: &'a Ranks) -> Self {
        Self {
            seat: ranks.seat(&store.team),
            store,
            console,
            ranks,
        }
    }
    /// Settles the grid. The first rank calls this once, while the others [follow](Self::follow).
    pub fn start(&self, solver: &mut Solver, start: Start) -> Result<()> {
        match self.store.team.lead(|| Ok(start))? {
            Start::Finished => Ok(()),
            Start::Resumed(grid) => solver.use_grid(&grid),
            Start::Fresh => solver.begin_verifying(),
        }
    }

    /// Only those that share the first rank's grid have anything to do.
    pub fn follow(&self, solver: &mut Solver) -> Result<()> {
        match self.seat.index {
            0 => self.start(solver, Start::Finished),
            _ => Ok(()),
        }
    }
    /// `pending` counts only on the first rank, where it is None if all was finished before. There
    /// `restart` empties the store for a finer grid, and gives the batches anew.
    pub fn run(
        &self,
        solver: &mut Solver,
        pending: Option<Vec<Batch>>,
        mut work: impl FnMut(&mut Solver, Vec<Batch>) -> Result<()>,
        mut restart: impl FnMut(&Solver) -> Result<Vec<Batch>>,
    ) -> Result<()> {
        let Self {
            store,
            console,
            ranks,
            seat,
        } = self;
        // The others would spin in a broadcast while the first rank tries a grid.
        let wait = || ranks.wait_for_all(|| console.check_cancel());
        let mut pending = pending;
        loop {
            wait()?;
            let (Some(batches), grid) = ranks.share((pending.take(), solver.grid_choice())) else {
                return Ok(());
            };
            if seat.index > 0 {
                solver.use_grid(&grid)?;
            }
            solver.begin_verifying()?;
            work(solver, batches)?;
            wait()?;
            if seat.index == 0 && solver.plan().verifies {
                let report = store.team.lead(|| store.report(solver))?;
                if solver.finish_verifying(&report.frequencies)? && ranks.is_first() {
                    pending = Some(restart(solver)?);
                }
            }
        }
    }
}
