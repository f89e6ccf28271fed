//! What the commands that take a problem file share.

use std::path::PathBuf;

use clap::Args;
use wh_gpu::{Error, GridFault, Problem, ProblemBuilder, Result, Solver};

use super::console::{Console, describe};
use super::ranks::Ranks;
use crate::output::folder::{Author, Folder};
use crate::output::plot::{Orientation, draw_grid};

#[derive(Args)]
pub struct ProblemArgs {
    /// The problem file; `wh-gpu example` has some to start from.
    #[arg(value_name = "PROBLEM.toml")]
    file: PathBuf,
    /// The output folder [default: out/PROBLEM, out/PROBLEM-modes or out/PROBLEM-gradient].
    #[arg(long, short, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Override or add a key. The value is TOML, or else a string.
    #[arg(long, value_name = "TABLE.KEY=VALUE", value_parser = key_and_value)]
    set: Vec<(String, String)>,
    /// auto, gpu, cpu, or an index or part of a name from `wh-gpu devices`.
    #[arg(long, default_value = "auto")]
    pub device: String,
}

fn key_and_value(text: &str) -> std::result::Result<(String, String), &'static str> {
    let (key, value) = text
        .split_once('=')
        .ok_or("expected TABLE.KEY=VALUE, as in grid.order=6")?;
    Ok((key.trim().into(), value.trim().into()))
}

impl ProblemArgs {
    pub fn problem(&self) -> Result<Problem> {
        let builder = ProblemBuilder::from_file(&self.file);
        let set =
            |builder: ProblemBuilder, (key, value): &(String, String)| builder.set(key, value);
        self.set.iter().fold(builder, set).build()
    }

    pub fn problem_with_sources(&self) -> Result<Problem> {
        let problem = self.problem()?;
        match problem.source_count() {
            0 => Err(Error::Input(format!(
                "source: {} has no [[source]], so there is nothing to solve for",
                self.file.display()
            ))),
            _ => Ok(problem),
        }
    }

    pub fn out(&self, author: Author) -> PathBuf {
        self.out.clone().unwrap_or_else(|| {
            let mut name = self.file.file_stem().unwrap_or_default().to_owned();
            match author {
                Author::Eigs => name.push("-modes"),
                Author::Gradient => name.push("-gradient"),
                Author::Check => name.push("-check"),
                _ => {}
            }
            PathBuf::from("out").join(name)
        })
    }

    pub fn folder(&self, author: Author, problem: &Problem) -> Result<Folder> {
        let inputs = [problem.input_files(), std::slice::from_ref(&self.file)].concat();
        Folder::open(&self.out(author), author, &inputs)
    }

    /// Sets the problem up in this process alone.
    pub fn solver(&self, problem: &Problem, console: &Console) -> Result<Solver> {
        self.announced(
            Solver::new(problem, &console.options(&self.device)),
            problem,
            console,
        )
    }

    /// The same on every rank, each with its own device. Some may then share a grid.
    pub fn solver_among(
        &self,
        ranks: &Ranks,
        problem: &Problem,
        console: &Console,
    ) -> Result<Solver> {
        let options = console.options(&ranks.own_device(&self.device)?);
        let solver = match ranks.network() {
            Some(all) => Solver::among(&all, problem, &options),
            None => Solver::new(problem, &options),
        };
        let solver = self.announced(solver, problem, console)?;
        let team = solver.problem().team();
        if !team.leads() {
            console.hush();
        }
        if !team.is_alone() {
            console.note(format_args!("{} ranks share this grid", team.count()));
        }
        Ok(solver)
    }

    /// Says which the device is. A faulty overset grid is drawn.
    fn announced(
        &self,
        solver: Result<Solver>,
        problem: &Problem,
        console: &Console,
    ) -> Result<Solver> {
        let solver = solver.map_err(|error| {
            let Error::Overlap(fault) = error else {
                return error;
            };
            Error::Input(match self.draw_fault(problem, &fault) {
                Ok(picture) => format!("{}; see {}", fault.message, picture.display()),
                Err(error) => format!("{} (no picture of it: {error})", fault.message),
            })
        })?;
        console.check_cancel()?;
        console.note(format_args!("device: {}", describe(&solver.plan().device)));
        Ok(solver)
    }

    fn draw_fault(&self, problem: &Problem, fault: &GridFault) -> Result<PathBuf> {
        const NAME: &str = "grid-fault.png";
        let mut folder = self.folder(Author::Fault, problem)?;
        folder.replace(&[NAME.into()], |folder| {
            let title = "Where the overset grid fails";
            draw_grid(
                &folder.staged(NAME),
                title,
                &fault.patches,
                &fault.positions,
                Orientation::of(problem),
            )
        })?;
        Ok(folder.path().join(NAME))
    }
}

/// The file of one frequency's modes.
pub fn basis_name(problem: &Problem, frequency: usize) -> String {
    match problem.omegas().len() {
        1 => "basis.npz".into(),
        _ => format!("basis-{frequency}.npz"),
    }
}

/// The basis files to leave in the folder: all but one that the problem takes its modes from.
pub fn basis_names(problem: &Problem, folder: &Folder) -> Vec<String> {
    let names = (0..problem.omegas().len()).map(|frequency| basis_name(problem, frequency));
    names.filter(|name| !folder.is_input(name)).collect()
}
