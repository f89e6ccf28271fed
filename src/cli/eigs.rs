//! `wh-gpu eigs`: finds the modes nearest each frequency.

use wh_gpu::number::short;
use wh_gpu::{FrequencyReport, Mesh, Result, Solver};

use super::console::{Console, print};
use super::setup::{ProblemArgs, basis_name, basis_names};
use crate::output::arrays::{COORDINATES, write_coordinates};
use crate::output::folder::{Author, Folder, REPORT};
use crate::output::plot::Orientation;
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
    let mut solver = args.solver(&problem, &args.device, console)?;
    let mut folder = args.folder(Author::Eigs, &problem)?;
    let mut names = basis_names(&problem, &folder);
    if problem.output().plots {
        names.extend(pictures::OF_SETTING.map(String::from));
        names.extend((0..MODES_DRAWN).map(picture_name));
    }
    names.extend([COORDINATES, REPORT].map(String::from));
    let report = folder.replace(&names, |folder| {
        let mut frequencies = Vec::new();
        for (frequency, &omega) in problem.omegas().iter().enumerate() {
            console.begin(format!("ω = {}", short(omega)));
            solver.select_frequency(frequency)?;
            solver.find_modes()?;
            solver.save_basis(folder.staged(&basis_name(&problem, frequency)))?;
            frequencies.push(solver.frequency_report());
            if frequency == 0 {
                let meshes = solver.meshes();
                write_coordinates(&folder.staged(COORDINATES), &meshes)?;
                if problem.output().plots {
                    draw(folder, &solver, &meshes, Orientation::of(&problem))?;
                }
            }
        }
        let report = solver.report(frequencies);
        write_json(&folder.staged(REPORT), &report)?;
        Ok(report)
    })?;
    console.note(format_args!("the modes are in {}", folder.path().display()));
    let mut table = String::from("omega,mode,eigenfrequency\n");
    for frequency in &report.frequencies {
        for (mode, lambda) in eigenfrequencies(frequency).iter().enumerate() {
            table += &format!("{:?},{mode},{lambda:?}\n", frequency.omega);
        }
    }
    print(&table)
}

fn draw(folder: &Folder, solver: &Solver, meshes: &[Mesh], orientation: Orientation) -> Result<()> {
    pictures::setting(&folder.staged(""), solver, meshes, orientation)?;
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
            meshes,
            &solver.mode(index)?,
            index,
            lambda,
            orientation,
        )?;
    }
    Ok(())
}
