//! Convergence on the curved single grid.

use wh_gpu::Result;

use super::lab::{Case, Figure, Lab};
use crate::output::plot::Scale;

/// The paper's grid for an error of `accuracy`: its rule, at order 4, for a domain of size 2.25.
pub fn cells(omega: f64, accuracy: f64) -> String {
    let nodes = (2.25 * omega).powf(1.25) * (1.0 / (180.0 * accuracy)).powf(0.25);
    format!("[{0}, {0}]", nodes.round() + 1.0)
}

pub fn curved(omega: f64, accuracy: f64, modes: usize) -> Case {
    let case = Case::new(include_str!("../../../examples/curved.toml")).with("grid.accuracy", 0.1);
    case.with("omega", omega)
        .with("grid.cells", cells(omega, accuracy))
        .with("deflation.modes", modes)
}

/// The frequencies of the sweeps.
pub fn sweep(lab: &Lab) -> impl Iterator<Item = f64> + use<> {
    lab.sized((5..=30).step_by(1), (6..=10).step_by(4))
        .map(f64::from)
}

/// Each way of growing the modes with ω, and its count.
pub fn growths(omega: f64) -> [(&'static str, usize); 2] {
    [
        ("3ω/2 modes", (1.5 * omega) as usize),
        ("ω²/10 modes", (omega * omega / 10.0) as usize),
    ]
}

const DEFLATED: [(&str, &str, &str); 3] = [
    ("DCG", "cg", "augmented"),
    ("CG, deflated forcing", "cg", "direct"),
    ("fixed point, deflated forcing", "fpi", "direct"),
];

pub fn cg(lab: &mut Lab) -> Result<()> {
    // Frequency, modes, and the paper's wave-solves for the modes, DCG and CG.
    let full = vec![
        (20.0, 50, [Some(150.0), Some(20.0), Some(125.0)]),
        (40.0, 100, [Some(593.0), None, None]),
    ];
    for (omega, modes, paper) in lab.sized(full, vec![(10.0, 15, [None; 3])]) {
        let (case, deflation) = lab.share_modes(&curved(omega, lab.sized(1e-4, 1e-2), modes))?;
        let mut figure = Figure::residuals(&format!("ω = {omega}, {modes} modes"));
        let plain = lab.solve(&case.undeflated())?;
        figure.sequence("CG", plain.report.history.iter().copied());
        lab.note(
            &format!("ω = {omega}: wave-solves for the modes"),
            deflation.wave_solves as f64,
            paper[0],
        );
        lab.note(
            &format!("ω = {omega}: wave-solves of CG"),
            plain.wave_solves(),
            paper[2],
        );
        for (label, method, deflation_method) in DEFLATED {
            let outcome = lab.solve(&case.method(method, deflation_method))?;
            figure.sequence(label, outcome.report.history.iter().copied());
            lab.note(
                &format!("ω = {omega}: wave-solves of {label}"),
                outcome.wave_solves(),
                paper[1].filter(|_| method == "cg"),
            );
            if label == "DCG" {
                let sources = (deflation.wave_solves as f64
                    / (plain.wave_solves() - outcome.wave_solves()))
                .ceil();
                lab.note(
                    &format!("ω = {omega}: sources to break even"),
                    sources,
                    Some(2.0),
                );
            } else if method == "fpi" {
                figure.sequence(
                    "predicted rate",
                    (0..outcome.report.wave_solves)
                        .map(|k| deflation.predicted_rate.powi(k as i32)),
                );
                lab.note(
                    &format!("ω = {omega}: rate of the fixed point"),
                    outcome.rate(),
                    None,
                );
            }
        }
        lab.note(
            &format!("ω = {omega}: predicted rate"),
            deflation.predicted_rate,
            None,
        );
        lab.add_figure(&format!("residuals-{omega}"), figure);
        lab.add_field(
            &format!("solution-{omega}"),
            &format!("ω = {omega}"),
            plain.view,
        );
    }
    Ok(())
}

pub fn scaling(lab: &mut Lab) -> Result<()> {
    let by_omega = |title: &str, y| Figure::new(title, ("ω", Scale::Linear), y);
    let mut figures = growths(0.0).map(|(growth, _)| by_omega(growth, ("wave-solves", Scale::Log)));
    let mut rates = by_omega(
        "The fixed point's predicted rate",
        ("largest undeflated |β|", Scale::Linear),
    );
    for omega in sweep(lab) {
        let mut plain = None;
        for ((growth, modes), figure) in growths(omega).into_iter().zip(&mut figures) {
            let (case, deflation) = lab.share_modes(&curved(omega, 1e-3, modes))?;
            rates.point(growth, omega, deflation.predicted_rate);
            if plain.is_none() {
                plain = Some(lab.solve(&case.undeflated())?.wave_solves());
            }
            let mut counts = Vec::from_iter(plain.map(|count| ("CG", count)));
            for (label, method, deflation_method) in DEFLATED {
                counts.push((
                    label,
                    lab.solve(&case.method(method, deflation_method))?
                        .wave_solves(),
                ));
            }
            for (label, count) in counts {
                figure.point(label, omega, count);
                if omega % 10.0 == 0.0 {
                    lab.note(
                        &format!("ω = {omega}, {growth}: wave-solves of {label}"),
                        count,
                        None,
                    );
                }
            }
        }
    }
    ["linear", "quadratic"]
        .into_iter()
        .zip(figures)
        .for_each(|(name, figure)| lab.add_figure(name, figure));
    lab.add_figure("rates", rates);
    Ok(())
}
