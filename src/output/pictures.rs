//! The pictures that `run` and `eigs` leave.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::Path;

use wh_gpu::number::{hertz_unit, short};
use wh_gpu::{Field, FrequencyReport, Mesh, Problem, Result, Solution, Solver};

use super::meshes::is_overset;
use super::plot::{
    Chart, Content, FieldView, Orientation, Quantity, Scale, Scene, draw_grid, draw_sections,
    grid_lines, peak_place,
};

use super::section::Section;

const MEDIUM: &str = "medium.png";
const DENSITY: &str = "density.png";
const GRID: &str = "grid.png";
const FILTER: &str = "filter.png";
pub const CONVERGENCE: &str = "convergence.png";

pub const WALLS: &str = "walls.png";

const MOST_CURVES: usize = 60;
const MOST_NAMED_CURVES: usize = 7;

/// In hertz and by name, the unit of a chart's frequencies; None if the problem gives ω.
fn frequency_unit(problem: &Problem) -> Option<(f64, &'static str)> {
    problem
        .hertz(problem.omegas().iter().copied().fold(0.0, f64::max))
        .map(hertz_unit)
}

/// An angular frequency in that unit.
pub(super) fn written(problem: &Problem, omega: f64) -> f64 {
    problem
        .hertz(omega)
        .zip(frequency_unit(problem))
        .map_or(omega, |(hertz, unit)| hertz / unit.0)
}

pub(super) fn frequency_axis(problem: &Problem) -> &'static str {
    match frequency_unit(problem) {
        None => "ω",
        Some((_, "MHz")) => "frequency (MHz)",
        Some((_, "kHz")) => "frequency (kHz)",
        Some(_) => "frequency (Hz)",
    }
}

/// Its name, unless the font lacks a letter of that.
pub(super) fn receiver_label(problem: &Problem, receiver: usize) -> String {
    let is_drawn = |letter: char| matches!(letter, ' '..='\u{58f}' | '\u{1e00}'..='\u{27bf}');
    let name = problem
        .receiver_name(receiver)
        .filter(|name| name.chars().all(is_drawn));
    name.map_or_else(|| format!("receiver {receiver}"), String::from)
}

/// A picture's file for each source that is pictured.
pub(super) fn for_each_source(problem: &Problem, stem: &str) -> Vec<String> {
    match problem.plot_sources() {
        [_] => vec![format!("{stem}.png")],
        sources => sources
            .iter()
            .map(|source| format!("{stem}-{source}.png"))
            .collect(),
    }
}

/// The files that [`setting`] may leave.
pub fn of_setting(problem: &Problem) -> impl Iterator<Item = String> + use<> {
    let density = (!problem.is_of_release_1()).then_some(DENSITY);
    [MEDIUM, GRID, FILTER, WALLS]
        .into_iter()
        .chain(density)
        .map(String::from)
}

/// The files for one solve's real part, magnitude, phase, intensity and heat.
pub fn of_solution(problem: &Problem, frequency: usize, source: usize) -> [String; 5] {
    let numbers = match (problem.plot_frequencies(), problem.plot_sources()) {
        ([_], [_]) => String::new(),
        _ => format!("-{frequency}-{source}"),
    };
    ["solution", "magnitude", "phase", "intensity", "heat"]
        .map(|what| format!("{what}{numbers}.png"))
}

/// The axes that have more than one node. A region may be a plane, a line or a point.
fn long_axes(meshes: &[Mesh]) -> Vec<usize> {
    let shape = &meshes[0].shape;
    (0..shape.len()).filter(|&axis| shape[axis] > 1).collect()
}

/// What pictures show: whole fields, or one plane of fields that are split.
pub struct Sight<'a> {
    solver: &'a Solver,
    section: Option<Section>,
    meshes: Vec<Mesh>,
    /// Where 3D fields are cut: through the beam's peak, or else the solution's.
    through: Option<[f64; 3]>,
}

impl<'a> Sight<'a> {
    pub fn whole(solver: &'a Solver) -> Self {
        Self {
            solver,
            section: None,
            meshes: solver.meshes(),
            through: None,
        }
    }

    /// Ranks that share a grid must draw together. Their leader writes the files.
    pub fn of(solver: &'a Solver, solution: &Solution) -> Self {
        let mut sight = Self::whole(solver);
        if solver.problem().team().is_alone() {
            let beam = solution.report.beam.as_ref();
            let of_beam = beam.and_then(|beam| beam.at[..].try_into().ok());
            sight.through = of_beam.or_else(|| peak_place(&sight.meshes, &solution.field));
        } else {
            let section = sight.section.insert(Section::through(solver, solution));
            sight.meshes = vec![section.mesh.clone()];
        }
        sight
    }

    fn shown<'f>(&self, field: Cow<'f, Field>) -> Cow<'f, Field> {
        match &self.section {
            Some(section) => Cow::Owned(section.of(&field)),
            None => field,
        }
    }

    fn is_drawn_here(&self) -> bool {
        self.solver.problem().team().leads()
    }
}

/// A source's fields at the frequency of this index.
pub fn solution(
    folder: &Path,
    sight: &Sight,
    solution: &Solution,
    frequency: usize,
    source: usize,
) -> Result<()> {
    let problem = sight.solver.problem();
    let [real, magnitude, phase, intensity, heat] =
        of_solution(problem, frequency, source).map(|name| folder.join(name));
    let (meshes, field) = (&sight.meshes, &*sight.shown(Cow::Borrowed(&solution.field)));
    let quantities = solution.quantities.iter();
    let quantities = BTreeMap::from_iter(
        quantities.map(|(name, it)| (name.as_str(), sight.shown(Cow::Borrowed(it)))),
    );
    if !sight.is_drawn_here() {
        return Ok(());
    }
    let scene = Scene {
        problem,
        source: Some(source),
        through: sight.through,
    };
    let frequency = problem.name_frequency(problem.omegas()[frequency]);
    let title = |what: &str| format!("{what}, source {source}, {frequency}");
    match long_axes(meshes)[..] {
        [] => return Ok(()),
        [axis] => return along_line(&title("Solution"), &meshes[0], field, axis).save(&real),
        _ => {}
    }
    for (name, path, what, label) in [
        ("intensity", intensity, "Intensity", "intensity (W/m²)"),
        ("heat", heat, "Heat", "heat (W/m³)"),
    ] {
        if let Some(field) = quantities.get(name) {
            FieldView::in_scene(meshes, field, Content::Jumps, scene).save(
                &path,
                &title(what),
                label,
                Quantity::Magnitude,
            )?;
        }
    }
    let view = view_of(meshes, field, scene);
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
fn view_of(meshes: &[Mesh], field: &Field, scene: Scene) -> FieldView {
    let content = if scene.problem.has_shaped_walls() {
        Content::Jumps
    } else {
        Content::Waves
    };
    FieldView::in_scene(meshes, field, content, scene)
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
pub fn setting(folder: &Path, sight: &Sight) -> Result<()> {
    let problem = sight.solver.problem();
    let (solver, meshes, through) = (sight.solver, &sight.meshes, sight.through);
    if sight.is_drawn_here() {
        filter(&folder.join(FILTER), problem, solver)?;
        walls(folder, problem, solver)?;
    }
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
    let draw = |name: &str, label: &str, field: Field| {
        let field = sight.shown(Cow::Owned(field));
        // Unused nodes of an overset grid have no medium.
        let mut values = field.real.iter().flatten().filter(|&&value| value > 0.0);
        match sight.is_drawn_here()
            && values
                .next()
                .is_some_and(|first| values.any(|value| value != first))
        {
            true => FieldView::in_scene(
                meshes,
                &field,
                Content::Jumps,
                Scene {
                    problem,
                    source: None,
                    through,
                },
            )
            .save(&folder.join(name), "Medium", label, Quantity::Medium),
            false => Ok(()),
        }
    };
    draw(MEDIUM, "speed", solver.speed())?;
    match problem.is_of_release_1() {
        true => Ok(()),
        false => draw(DENSITY, "density", solver.density()),
    }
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
    let across = &frequency_unit(problem).map_or("eigenfrequency λ".into(), |unit| {
        format!("eigenfrequency ({})", unit.1)
    });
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

/// `nearness` counts from the one nearest ω, and `index` from the lowest.
pub fn mode(
    path: &Path,
    problem: &Problem,
    meshes: &[Mesh],
    mode: &Field,
    [nearness, index]: [usize; 2],
    lambda: f64,
) -> Result<()> {
    let value = problem.hertz(lambda).map_or_else(
        || format!("λ = {}", short(lambda)),
        |_| problem.name_frequency(lambda),
    );
    let title = format!("Mode {nearness}, {value} (entry {index} of the report)");
    match long_axes(meshes)[..] {
        [] => Ok(()),
        [axis] => along_line(&title, &meshes[0], mode, axis).save(path),
        _ => view_of(
            meshes,
            mode,
            Scene {
                problem,
                source: None,
                through: None,
            },
        )
        .save(path, &title, "φ", Quantity::Real),
    }
}
