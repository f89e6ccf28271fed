//! `wh-gpu eigs`: finds the modes nearest each frequency.

use wh_gpu::{FrequencyReport, Mesh, Problem, Result, Solver};

use super::console::{Console, print};
use super::run::note_error;
use super::setup::{ProblemArgs, basis_name, basis_names};
use crate::output::arrays::{COORDINATES, write_coordinates};
use crate::output::folder::{Author, Folder, REPORT};
use crate::output::{pictures, write_json};

const MODES_DRAWN: usize = 6;

fn picture_name(nearness: usize) -> String {
    format!("mode-{nearness}.png")
}

fn eigenfrequencies(report: &FrequencyReport) -> &[f64] {
    report
        .deflation
        .as_ref()
        .map_or(&[], |modes| &modes.eigenfrequencies)
}

pub fn eigs(args: &ProblemArgs, console: &Console) -> Result<()> {
    let problem = args.problem()?;
    let mut solver = args.solver(&problem, console)?;
    let mut folder = args.folder(Author::Eigs, &problem)?;
    let mut names = basis_names(&problem, &folder);
    if problem.output().plots {
        names.extend(pictures::of_setting(&problem));
        names.extend((0..MODES_DRAWN).map(picture_name));
    }
    names.extend([COORDINATES, REPORT].map(String::from));
    let report = folder.replace(&names, |folder| {
        let mut frequencies = Vec::new();
        for (frequency, &omega) in problem.omegas().iter().enumerate() {
            console.begin(problem.name_frequency(omega));
            solver.select_frequency(frequency)?;
            solver.find_modes()?;
            solver.save_basis(folder.staged(&basis_name(&problem, frequency)))?;
            frequencies.push(solver.frequency_report());
            if frequency == 0 {
                let meshes = solver.meshes();
                write_coordinates(&folder.staged(COORDINATES), &meshes)?;
                if problem.output().plots {
                    draw(folder, &problem, &solver, &meshes)?;
                }
            }
        }
        let report = solver.report(frequencies);
        write_json(&folder.staged(REPORT), &report)?;
        Ok(report)
    })?;
    note_error(&report, console);
    console.note(format_args!("the modes are in {}", folder.path().display()));
    let hertz = |omega: f64| problem.hertz(omega).filter(|_| !problem.is_of_release_1());
    let mut table = String::from("omega,mode,eigenfrequency");
    table += hertz(1.0).map_or("\n", |_| ",frequency_hz,eigenfrequency_hz\n");
    for frequency in &report.frequencies {
        for (mode, &lambda) in eigenfrequencies(frequency).iter().enumerate() {
            table += &format!("{:?},{mode},{lambda:?}", frequency.omega);
            for value in [frequency.omega, lambda].into_iter().filter_map(hertz) {
                table += &format!(",{value:?}");
            }
            table.push('\n');
        }
    }
    print(&table)
}

fn draw(folder: &Folder, problem: &Problem, solver: &Solver, meshes: &[Mesh]) -> Result<()> {
    pictures::setting(&folder.staged(""), &pictures::Sight::whole(solver))?;
    let report = solver.frequency_report();
    let mut modes: Vec<_> = eigenfrequencies(&report).iter().enumerate().collect();
    modes.sort_by(|(_, a), (_, b)| {
        (*a - report.omega)
            .abs()
            .total_cmp(&(*b - report.omega).abs())
    });
    for (nearness, &(index, &lambda)) in modes.iter().take(MODES_DRAWN).enumerate() {
        let path = folder.staged(&picture_name(nearness));
        pictures::mode(
            &path,
            problem,
            meshes,
            &solver.mode(index)?,
            [nearness, index],
            lambda,
        )?;
    }
    Ok(())
}
