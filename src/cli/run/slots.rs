//! The arrays that hold a field for every solve: the solution, and each of `output.quantities`.

use std::path::{Path, PathBuf};

use wh_gpu::{Field, Mesh, Problem, Result, Solution};

use crate::output::arrays::FieldFile;
use crate::output::is_overset;

const SOLUTION: &str = "solution";

pub struct Slots {
    pub name: &'static str,
    pub file: FieldFile,
    is_overset: bool,
}

/// The names of `output.quantities`.
pub fn quantities(problem: &Problem) -> impl Iterator<Item = &'static str> + use<> {
    let wanted = problem.output();
    [("intensity", wanted.intensity), ("heat", wanted.heat)]
        .into_iter()
        .filter(|it| it.1)
        .map(|it| it.0)
}

impl Slots {
    pub fn all(problem: &Problem, meshes: &[Mesh]) -> Vec<Self> {
        let names = problem
            .output()
            .solution
            .then_some(SOLUTION)
            .into_iter()
            .chain(quantities(problem));
        let slots = |name| Self {
            file: FieldFile::new(
                problem.omegas().len(),
                problem.source_count(),
                meshes,
                name == SOLUTION && problem.is_complex(),
            ),
            is_overset: is_overset(meshes),
            name,
        };
        names
            .filter(|_| problem.states_frequencies())
            .map(slots)
            .collect()
    }

    /// Where it is filled, in the staging folder.
    pub fn path(&self, staging: &Path) -> PathBuf {
        staging.join(format!("{}.npy", self.name))
    }

    /// The name that it ends with.
    pub fn file_name(&self) -> String {
        format!(
            "{}.{}",
            self.name,
            if self.is_overset { "npz" } else { "npy" }
        )
    }

    pub fn field<'a>(&self, solution: &'a Solution) -> &'a Field {
        solution
            .quantities
            .get(self.name)
            .unwrap_or(&solution.field)
    }

    pub fn finish(&self, staging: &Path, meshes: &[Mesh]) -> Result<()> {
        match self.is_overset {
            true => self.file.split_by_patch(
                &self.path(staging),
                &staging.join(self.file_name()),
                meshes,
            ),
            false => Ok(()),
        }
    }
}
