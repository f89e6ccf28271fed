//! Does a command's batches over all ranks, and does them again if the grid then proves too coarse.

use wh_gpu::{Result, Solver};

use super::console::Console;
use super::ranks::Ranks;
use crate::output::store::{Batch, Store};

pub struct Passes<'a> {
    pub store: &'a Store,
    pub console: &'a Console,
    pub ranks: &'a Ranks,
}

impl Passes<'_> {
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
        } = self;
        // The others would spin in a broadcast while the first rank tries a grid.
        let wait = || ranks.wait_for_all(|| console.check_cancel());
        let mut pending = pending;
        loop {
            wait()?;
            let (Some(batches), grid) = ranks.share((pending.take(), solver.grid_choice())) else {
                return Ok(());
            };
            if !ranks.is_first() {
                solver.use_grid(&grid)?;
            }
            solver.begin_verifying()?;
            work(solver, batches)?;
            wait()?;
            if ranks.is_first()
                && solver.plan().verifies
                && solver.finish_verifying(&store.report(solver)?.frequencies)?
            {
                pending = Some(restart(solver)?);
            }
        }
    }
}
