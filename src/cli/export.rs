//! `wh-gpu export`: writes the discrete system.

use std::io;

use wh_gpu::Result;

use super::console::Console;
use super::setup::ProblemArgs;
use crate::output::folder::Author;
use crate::output::write_file;

pub fn export(args: &ProblemArgs, console: &Console) -> Result<()> {
    let problem = args.problem_with_sources()?;
    let mut solver = args.solver(&problem, console)?;
    solver.focus_arrays()?;
    let pairs: Vec<[String; 2]> = match problem.omegas().len() {
        1 => vec![["matrix.mtx".into(), "rhs.npy".into()]],
        count => (0..count)
            .map(|index| [format!("matrix-{index}.mtx"), format!("rhs-{index}.npy")])
            .collect(),
    };
    let mut folder = args.folder(Author::Export, &problem)?;
    folder.replace(pairs.as_flattened(), |folder| {
        for (frequency, [matrix, rhs]) in pairs.iter().enumerate() {
            solver.select_frequency(frequency)?;
            write_file(&folder.staged(matrix), |matrix| {
                let written = write_file(&folder.staged(rhs), |rhs| {
                    solver.export(matrix, rhs).map_err(io::Error::other)
                });
                written.map_err(io::Error::other)
            })?;
        }
        Ok(())
    })?;
    console.note(format_args!("the system is in {}", folder.path().display()));
    Ok(())
}
