//! The pictures that `run` and `eigs` leave.

use std::path::Path;

use wh_gpu::number::short;
use wh_gpu::{Field, FrequencyReport, Mesh, Problem, Result, Solver};

use super::meshes::is_overset;
use super::plot::{
    Chart, FieldView, Orientation, Quantity, Scale, draw_grid, draw_sections, grid_lines,
};

const MEDIUM: &str = "medium.png";
const GRID: &str = "grid.png";
const FILTER: &str = "filter.png";
pub const CONVERGENCE: &str = "convergence.png";

pub const WALLS: &str = "walls.png";

pub const OF_SETTING: [&str; 4] = [MEDIUM, GRID, FILTER, WALLS];

const MOST_CURVES: usize = 60;
const MOST_NAMED_CURVES: usize = 7;

/// An angular frequency in the unit of the problem's own.
pub(super) fn written(problem: &Problem, omega: f64) -> f64 {
    problem.hertz(omega).unwrap_or(omega)
}

pub(super) fn frequency_axis(problem: &Problem) -> &'static str {
    problem.hertz(1.0).map_or("ω", |_| "frequency (Hz)")
}

/// The files for one solve's real part, magnitude and phase.
pub fn of_solution(problem: &Problem, frequency: usize, source: usize) -> [String; 3] {
    let numbers = match (problem.plot_frequencies(), problem.plot_sources()) {
        ([_], [_]) => String::new(),
        _ => format!("-{frequency}-{source}"),
    };
    ["solution", "magnitude", "phase"].map(|what| format!("{what}{numbers}.png"))
}

/// The axes that have more than one node. A region may be a plane, a line or a point.
fn long_axes(meshes: &[Mesh]) -> Vec<usize> {
    let shape = &meshes[0].shape;
    (0..shape.len()).filter(|&axis| shape[axis] > 1).collect()
}

/// A source's field at the frequency of this index.
pub fn solution(
    folder: &Path,
    problem: &Problem,
    meshes: &[Mesh],
    field: &Field,
    frequency: usize,
    source: usize,
) -> Result<()> {
    let [real, magnitude, phase] =
        of_solution(problem, frequency, source).map(|name| folder.join(name));
    let frequency = problem.name_frequency(problem.omegas()[frequency]);
    let title = |what: &str| format!("{what}, source {source}, {frequency}");
    match long_axes(meshes)[..] {
        [] => return Ok(()),
        [axis] => return along_line(&title("Solution"), &meshes[0], field, axis).save(&real),
        _ => {}
    }
    let view = view_of(problem, meshes, field);
    if field.imag.is_none() {
        return view.save(&real, &title("Solution"), "u (real)", Quantity::Real);
    }
    view.save(&real, &title("Solution"), "Re u", Quantity::Real)?;
    view.save(
        &magnitude,
        &title("Magnitude"),
        "magnitude |u|",
        Quantity::Magnitude,
    )?;
    view.save(&phase, &title("Phase"), "arg u (radians)", Quantity::Phase)
}

/// Interpolating a field as waves would make it ring where it ends at a wall.
fn view_of(problem: &Problem, meshes: &[Mesh], field: &Field) -> FieldView {
    match problem.has_shaped_walls() {
        true => FieldView::of_medium(meshes, field, Orientation::of(problem)),
        false => FieldView::of_waves(meshes, field, Orientation::of(problem)),
    }
}

/// Nothing, in a box with plain sides.
pub fn walls(folder: &Path, problem: &Problem, solver: &Solver) -> Result<()> {
    let mut walls = solver.plan().walls.iter();
    walls.try_for_each(|it| draw_sections(&folder.join(WALLS), problem, it.corners))
}

fn along_line(title: &str, mesh: &Mesh, field: &Field, axis: usize) -> Chart {
    let across = (["x", "y", "z"][axis], Scale::Linear);
    let mut chart = Chart::new(title, across, ("u", Scale::Linear));
    let (places, real) = (mesh.coordinates[axis].iter().copied(), &field.real[0]);
    if let Some(imag) = &field.imag {
        let magnitudes = real
            .iter()
            .zip(&imag[0])
            .map(|(real, imag)| real.hypot(*imag));
        chart.line("|u|", places.clone().zip(magnitudes));
    }
    chart.line("Re u", places.zip(real.iter().copied()));
    chart
}

/// The filter at the selected frequency, the medium if it varies, and the grid if it is overset.
pub fn setting(folder: &Path, problem: &Problem, solver: &Solver, meshes: &[Mesh]) -> Result<()> {
    filter(&folder.join(FILTER), problem, solver)?;
    walls(folder, problem, solver)?;
    if long_axes(meshes).len() < 2 {
        return Ok(());
    }
    let orientation = Orientation::of(problem);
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

fn filter(path: &Path, problem: &Problem, solver: &Solver) -> Result<()> {
    let report = solver.frequency_report();
    let modes = report.deflation.as_ref();
    let lambdas = modes.map_or(&[][..], |modes| &modes.eigenfrequencies);
    let damped = solver.damped_filter();
    // Several of β's lobes, each ω/periods wide, and every mode. A tapered filter's are far wider.
    let lobes = if damped.is_some() { 12.0 } else { 4.0 };
    let lobes = report.omega * (lobes / report.periods as f64).min(1.0);
    let gaps = lambdas
        .iter()
        .map(|lambda| 1.2 * (lambda - report.omega).abs());
    let reach = gaps.fold(lobes, f64::max);
    let (low, high) = ((report.omega - reach).max(0.0), report.omega + reach);
    let beta = |lambda| {
        damped
            .as_ref()
            .map_or_else(|| solver.filter(lambda), |beta| beta(lambda))
    };
    let point = |lambda: f64| (written(problem, lambda), beta(lambda));
    let frequency = problem.name_frequency(report.omega);
    let title = format!("Filter, {frequency}, periods = {}", report.periods);
    let across = problem
        .hertz(1.0)
        .map_or("eigenfrequency λ", |_| "eigenfrequency (Hz)");
    let (up, label) = match damped {
        Some(_) => ("|β|", "what a wave-solve leaves of a mode"),
        None => ("β", "β(λ)"),
    };
    let mut chart = Chart::new(&title, (across, Scale::Linear), (up, Scale::Linear));
    let curve = (0..=300).map(|step| point(low + (high - low) * f64::from(step) / 300.0));
    chart.line(label, curve);
    if let Some(modes) = modes {
        let (label, rate) = (
            format!("{} deflated modes", modes.modes),
            modes.predicted_rate,
        );
        chart.dots(&label, lambdas.iter().copied().map(point));
        chart.line(
            &format!("predicted rate {rate:.3}"),
            [low, high].map(|end| (written(problem, end), rate)),
        );
    }
    chart.save(path)
}

/// Residuals against wave-solves: of every solve, or of an even sample of very many.
pub fn convergence(
    folder: &Path,
    problem: &Problem,
    frequencies: &[FrequencyReport],
) -> Result<()> {
    let mut solves = Vec::new();
    for report in frequencies {
        let own = report
            .solves
            .iter()
            .enumerate()
            .filter(|(_, solve)| solve.wave_solves > 0);
        solves.extend(own.map(|(source, solve)| (report.omega, source, solve)));
    }
    let mut chart = Chart::new(
        "Convergence",
        ("wave-solves", Scale::Linear),
        ("relative residual", Scale::Log),
    );
    for (omega, source, solve) in solves.iter().step_by(solves.len() / MOST_CURVES + 1) {
        let label = match solves.len() {
            ..=MOST_NAMED_CURVES => format!("{}, source {source}", problem.name_frequency(*omega)),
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
    problem: &Problem,
    meshes: &[Mesh],
    mode: &Field,
    index: usize,
    lambda: f64,
) -> Result<()> {
    let title = match problem.hertz(lambda) {
        Some(hertz) => format!("Mode {index}, {} Hz", short(hertz)),
        None => format!("Mode {index}, λ = {}", short(lambda)),
    };
    match long_axes(meshes)[..] {
        [] => Ok(()),
        [axis] => along_line(&title, &meshes[0], mode, axis).save(path),
        _ => view_of(problem, meshes, mode).save(path, &title, "φ", Quantity::Real),
    }
}
