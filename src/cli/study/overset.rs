//! Convergence on the three overset grids.

use wh_gpu::Result;

use super::lab::{Case, Figure, Lab};
use crate::output::plot::Scale;

const KRYLOV: [(&str, &str, &str); 4] = [
    ("GMRES", "gmres", "direct"),
    ("AGMRES", "gmres", "augmented"),
    ("BiCGStab", "bicgstab", "direct"),
    ("ABICGSTAB", "bicgstab", "augmented"),
];
/// The fixed point is too slow to run to the end, and shows its rate by then.
const FIXED_POINT_WAVE_SOLVES: usize = 40;

/// An example at the paper's size, or with this frequency, spacing and modes for a quick run.
fn case(lab: &Lab, toml: &str, (omega, spacing, modes): (f64, f64, usize)) -> Case {
    let full = Case::new(toml)
        .with("solver.tolerance", 1e-8)
        .with("grid.accuracy", 0.1);
    let quick = full
        .with("omega", omega)
        .with("grid.spacing", spacing)
        .with("deflation.modes", modes)
        .with("solver.tolerance", 1e-2);
    lab.sized(full, quick)
}

/// Each method's rate, beside the paper's for GMRES, BiCGStab, the fixed point and max |u|.
fn rates(lab: &mut Lab, case: &Case, paper: [Option<f64>; 4]) -> Result<Case> {
    let (case, deflation) = lab.share_modes(case)?;
    let mut figure = Figure::residuals(&format!("{} modes deflated", deflation.modes));
    lab.note(
        "wave-solves for the modes",
        deflation.wave_solves as f64,
        None,
    );
    for (label, method, deflation_method) in KRYLOV.into_iter().take(lab.sized(4, 1)) {
        let outcome = lab.solve(&case.method(method, deflation_method))?;
        figure.sequence(label, outcome.report.history.iter().copied());
        lab.note(
            &format!("rate of {label}"),
            outcome.rate(),
            paper[usize::from(method != "gmres")],
        );
        if label == "GMRES" {
            lab.note("max |u|", outcome.peak, paper[3]);
            lab.add_field("solution", "The solution", outcome.view);
        }
    }
    let wave_solves = lab.sized(FIXED_POINT_WAVE_SOLVES, 6);
    let fixed_point = lab.solve(
        &case
            .method("fpi", "direct")
            .with("solver.max_wave_solves", wave_solves),
    )?;
    figure.sequence("fixed point", fixed_point.report.history.iter().copied());
    lab.note(
        "late rate of the fixed point",
        fixed_point.late_rate(),
        None,
    );
    lab.note("predicted rate", deflation.predicted_rate, paper[2]);
    lab.add_figure("residuals", figure);
    Ok(case)
}

pub fn disk(lab: &mut Lab) -> Result<()> {
    let disk = case(
        lab,
        include_str!("../../../examples/disk.toml"),
        (8.0, 0.04, 12),
    );
    rates(lab, &disk, [Some(0.66), Some(0.75), Some(0.95), Some(1.67)])?;

    // Frequency, modes, and the paper's rates of AGMRES with fine and with coarse modes.
    for (omega, modes, paper) in lab.sized(
        vec![(25.0, 62, [Some(0.39), Some(0.43)]), (50.0, 125, [None; 2])],
        vec![(8.0, 12, [None; 2])],
    ) {
        let mut figure = Figure::residuals(&format!(
            "ω = {omega}, {modes} modes from the fine grid or a coarser one"
        ));
        for (grid, coarsen) in [("fine", 1), ("coarse", 2)] {
            let case = disk
                .with("omega", omega)
                .with("deflation.modes", modes)
                .with("deflation.coarsen", coarsen);
            let case = lab
                .share_modes(&case)?
                .0
                .with("solver.max_wave_solves", 150);
            let outcome = lab.solve(&case.method("gmres", "augmented"))?;
            figure.sequence(
                &format!("AGMRES, {grid} modes"),
                outcome.report.history.iter().copied(),
            );
            lab.note(
                &format!("ω = {omega}: rate of AGMRES with {grid} modes"),
                outcome.rate(),
                paper[coarsen - 1],
            );
        }
        lab.add_figure(&format!("coarse-{omega}"), figure);
    }

    let mut figure = Figure::new(
        "Time without modes over time with them; explicit steps",
        ("modes", Scale::Linear),
        ("speed-up", Scale::Linear),
    );
    let mut plain_seconds = Vec::new();
    for modes in lab.sized(vec![32, 64, 125, 250, 500], vec![12]) {
        let case = lab
            .share_modes(
                &disk
                    .with("deflation.modes", modes)
                    .with("solver.stepping", "explicit"),
            )?
            .0;
        for (index, (label, method, deflation_method)) in
            [KRYLOV[0], KRYLOV[2]].into_iter().enumerate()
        {
            let case = case.method(method, deflation_method);
            if plain_seconds.len() == index {
                plain_seconds.push(
                    lab.solve(&case.undeflated().with("solver.precision", "mixed"))?
                        .seconds,
                );
            }
            let speed_up = plain_seconds[index] / lab.solve(&case)?.seconds;
            figure.point(label, modes as f64, speed_up);
            lab.note(
                &format!("{modes} modes: speed-up of {label}"),
                speed_up,
                None,
            );
        }
    }
    lab.add_figure("speed-up", figure);
    Ok(())
}

pub fn room(lab: &mut Lab) -> Result<()> {
    let room = case(
        lab,
        include_str!("../../../examples/room.toml"),
        (1.5, 0.1, 6),
    );
    rates(lab, &room, [Some(0.62), Some(0.73), None, None]).map(drop)
}

pub fn knives(lab: &mut Lab) -> Result<()> {
    // The tips set the size of the grid, so a quick run keeps four knives and blunts them.
    let toml = include_str!("../../../examples/knives.toml");
    let fewer = toml
        .replace("4e-4", "6e-3")
        .replace("\nshifts =", "\n# shifts =");
    let knives = case(lab, lab.sized(toml, &fewer), (30.0, 0.008, 8));
    let knives = rates(lab, &knives, [Some(0.57), Some(0.68), None, Some(0.67)])?;
    for stepping in ["implicit", "explicit"] {
        let outcome = lab.solve(
            &knives
                .with("solver.stepping", stepping)
                .with("solver.tolerance", lab.sized(1e-6, 0.3)),
        )?;
        lab.note(&format!("{stepping}: seconds"), outcome.seconds, None);
        lab.note(
            &format!("{stepping}: wave-solves"),
            outcome.wave_solves(),
            None,
        );
    }
    Ok(())
}
