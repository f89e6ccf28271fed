//! The pictures that `run` and `eigs` leave.

use std::path::Path;

use wh_gpu::number::short;
use wh_gpu::{Field, FrequencyReport, Mesh, Result, Solver};

use super::meshes::is_overset;
use super::plot::{Chart, FieldView, Orientation, Quantity, Scale, draw_grid, grid_lines};

const SOLUTION: &str = "solution.png";
const MAGNITUDE: &str = "magnitude.png";
const PHASE: &str = "phase.png";
const MEDIUM: &str = "medium.png";
const GRID: &str = "grid.png";
const FILTER: &str = "filter.png";
const CONVERGENCE: &str = "convergence.png";

pub const OF_SETTING: [&str; 3] = [MEDIUM, GRID, FILTER];
pub const OF_SOLVES: [&str; 4] = [SOLUTION, MAGNITUDE, PHASE, CONVERGENCE];

const MOST_CURVES: usize = 60;
const MOST_NAMED_CURVES: usize = 7;

/// The first source's field at the frequency `omega`.
pub fn solution(
    folder: &Path,
    meshes: &[Mesh],
    field: &Field,
    omega: f64,
    orientation: Orientation,
) -> Result<()> {
    let view = FieldView::of_waves(meshes, field, orientation);
    let draw = |name: &str, what: &str, label: &str, quantity| {
        let title = format!("{what}, source 0, ω = {}", short(omega));
        view.save(&folder.join(name), &title, label, quantity)
    };
    if field.imag.is_none() {
        return draw(SOLUTION, "Solution", "u (real)", Quantity::Real);
    }
    draw(SOLUTION, "Solution", "Re u", Quantity::Real)?;
    draw(MAGNITUDE, "Magnitude", "magnitude |u|", Quantity::Magnitude)?;
    draw(PHASE, "Phase", "arg u (radians)", Quantity::Phase)
}

/// The filter at the selected frequency, the medium if it varies, and the grid if it is overset.
pub fn setting(
    folder: &Path,
    solver: &Solver,
    meshes: &[Mesh],
    orientation: Orientation,
) -> Result<()> {
    filter(&folder.join(FILTER), solver)?;
    if is_overset(meshes) {
        let patches: Vec<_> = meshes.iter().map(grid_lines).collect();
        draw_grid(
            &folder.join(GRID),
            "Overset grid",
            &patches,
            &[],
            orientation,
        )?;
    }
    let speed = solver.speed();
    // Unused nodes of an overset grid have no speed.
    let speeds = speed.real.iter().flatten().filter(|&&speed| speed > 0.0);
    let (least, most) = speeds.fold((f64::MAX, 0.0), |(least, most), speed| {
        (speed.min(least), speed.max(most))
    });
    if least == most {
        return Ok(());
    }
    FieldView::of_medium(meshes, &speed, orientation).save(
        &folder.join(MEDIUM),
        "Medium",
        "speed",
        Quantity::Medium,
    )
}

fn filter(path: &Path, solver: &Solver) -> Result<()> {
    let report = solver.frequency_report();
    let modes = report.deflation.as_ref();
    let lambdas = modes.map_or(&[][..], |modes| &modes.eigenfrequencies);
    // Several of β's lobes, each ω/periods wide, and every mode.
    let lobes = report.omega * (4.0 / report.periods as f64).min(1.0);
    let gaps = lambdas
        .iter()
        .map(|lambda| 1.2 * (lambda - report.omega).abs());
    let reach = gaps.fold(lobes, f64::max);
    let (low, high) = ((report.omega - reach).max(0.0), report.omega + reach);
    let point = |lambda: f64| (lambda, solver.filter(lambda));
    let title = format!(
        "Filter, ω = {}, periods = {}",
        short(report.omega),
        report.periods
    );
    let mut chart = Chart::new(
        &title,
        ("eigenfrequency λ", Scale::Linear),
        ("β", Scale::Linear),
    );
    let curve = (0..=300).map(|step| point(low + (high - low) * f64::from(step) / 300.0));
    chart.line("β(λ)", curve);
    if let Some(modes) = modes {
        let (label, rate) = (
            format!("{} deflated modes", modes.modes),
            modes.predicted_rate,
        );
        chart.dots(&label, lambdas.iter().copied().map(point));
        chart.line(
            &format!("predicted rate {rate:.3}"),
            [(low, rate), (high, rate)],
        );
    }
    chart.save(path)
}

/// Residuals against wave-solves: of every solve, or of an even sample of very many.
pub fn convergence(folder: &Path, frequencies: &[FrequencyReport]) -> Result<()> {
    let mut solves = Vec::new();
    for report in frequencies {
        let own = report.solves.iter().enumerate();
        solves.extend(own.map(|(source, solve)| (report.omega, source, solve)));
    }
    let mut chart = Chart::new(
        "Convergence",
        ("wave-solves", Scale::Linear),
        ("relative residual", Scale::Log),
    );
    for (omega, source, solve) in solves.iter().step_by(solves.len() / MOST_CURVES + 1) {
        let label = match solves.len() {
            ..=MOST_NAMED_CURVES => format!("ω = {}, source {source}", short(*omega)),
            _ => String::new(),
        };
        let residuals = [1.0].iter().chain(&solve.history).enumerate();
        chart.line(
            &label,
            residuals.map(|(count, &residual)| (count as f64, residual)),
        );
    }
    chart.save(&folder.join(CONVERGENCE))
}

pub fn mode(
    path: &Path,
    meshes: &[Mesh],
    mode: &Field,
    index: usize,
    lambda: f64,
    orientation: Orientation,
) -> Result<()> {
    let title = format!("Mode {index}, λ = {}", short(lambda));
    FieldView::of_waves(meshes, mode, orientation).save(path, &title, "φ", Quantity::Real)
}
