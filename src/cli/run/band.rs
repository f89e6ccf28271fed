//! Keeps a sweep's basis in the store, for other ranks and for a resumed run.

use wh_gpu::{Error, Result, Solver};

use crate::cli::console::Console;
use crate::output::store::{Batch, Store};

/// The band that a process's solver is in.
pub struct Band {
    pub number: usize,
    /// The batches whose vectors the solver has.
    known: Vec<Batch>,
}

impl Band {
    pub fn new(number: usize) -> Self {
        Self {
            number,
            known: Vec::new(),
        }
    }

    /// Gives the solver the band's vectors that it lacks. Without some it only has to solve more.
    pub fn load(&mut self, solver: &mut Solver, store: &Store, console: &Console) -> Result<()> {
        for batch in store.with_vectors()? {
            if solver.band(batch.frequency) == Some(self.number) && !self.known.contains(&batch) {
                match solver.load_band_vectors(store.vectors_path(&batch)) {
                    Err(Error::Io(cause)) => console.warn(format!("{cause}; going on without it")),
                    other => other?,
                }
                self.known.push(batch);
            }
        }
        Ok(())
    }

    /// Stores what the solver has just learnt from `batch`.
    pub fn save(&mut self, solver: &Solver, store: &Store, batch: &Batch) -> Result<()> {
        self.known.push(batch.clone());
        solver.save_band_vectors(store.vectors_path(batch))
    }

    /// Frees the disk of its vectors, if none of the run's `batches` needs them any more.
    pub fn leave(self, solver: &Solver, store: &Store, batches: &[Batch]) -> Result<()> {
        let is_own = |batch: &&Batch| solver.band(batch.frequency) == Some(self.number);
        if batches.iter().filter(is_own).all(|batch| store.has(batch)) {
            self.known
                .iter()
                .try_for_each(|batch| store.forget_vectors(batch))?;
        }
        Ok(())
    }
}
