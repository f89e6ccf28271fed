//! Passes a sweep's basis vectors between solvers, as .npy arrays of vectors × unknowns.
//!
//! They are only ever projected on, so wrong values cost solves but cannot spoil an answer.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::Path;

use super::{Sweep, helmholtz};
use crate::atomic::write_file;
use crate::error::{Error, Result};
use crate::npy;
use crate::solver::solving::OnGrid;

fn unknowns(main: &OnGrid) -> impl Iterator<Item = usize> {
    let mass = &main.space.operator.mass;
    (0..mass.len()).filter(|&entry| mass[entry] > 0.0)
}

impl Sweep {
    /// Writes the newest vectors, and no file if there are none.
    pub fn save(&self, main: &OnGrid, path: &Path) -> Result<()> {
        let Some((_, subspace)) = self.current.as_ref().filter(|_| !self.newest.is_empty()) else {
            return Ok(());
        };
        write_file(path, |to| {
            let mut array = npy::begin(to, &[self.newest.len(), main.space.operator.unknowns])?;
            for vector in self.newest.clone().map(|index| subspace.vector(index)) {
                array.extend(unknowns(main).map(|entry| vector[entry]))?;
            }
            array.finish()
        })
    }

    /// Adds a file's vectors to the basis of the band that was entered.
    pub fn load(&mut self, main: &OnGrid, path: &Path) -> Result<()> {
        let mut read = || {
            let file = npyz::NpyFile::new(BufReader::new(File::open(path)?))?;
            let count = match *file.shape() {
                [count, len] if len == main.space.operator.unknowns as u64 => count,
                _ => return Err(io::Error::other("its vectors are not of this grid")),
            };
            let mut values = file.data::<f64>().map_err(io::Error::other)?;
            let mut vector = vec![0.0; main.space.len()];
            for _ in 0..count {
                for (entry, value) in unknowns(main).zip(&mut values) {
                    vector[entry] = value?;
                }
                self.subspace().add(helmholtz(main), &vector);
            }
            Ok(())
        };
        read().map_err(|cause| Error::Io(format!("cannot read {}: {cause}", path.display())))
    }
}
