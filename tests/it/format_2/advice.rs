//! What is measured, refined and said.

use std::f64::consts::TAU;

use wh_gpu::Complex64;

use crate::command::Sandbox;
use crate::library::{solve_first, try_solver};

/// Bone across a narrow duct of water.
const PLATE: &str = "frequency = 1
    domain = { min = [0, 0], max = [4, 0.2] }
    medium.equation = 'acoustic'
    medium.speed = 'if(x > 2.013 && x < 2.9, 1.9, 1)'
    medium.density = 'if(x > 2.013 && x < 2.9, 1.85, 1)'
    boundary = { all = 'neumann', x_min = 'absorbing', x_max = 'absorbing' }
    source = [{ kind = 'point', at = [0.3, 0.1] }]
    receivers.points = [[3.7, 0.1]]
    output.plots = false";

/// The warnings, the estimate, and the true error behind the plate.
fn outcome(settings: &[&str]) -> (String, f64, f64) {
    let (mut solver, warnings) = try_solver(PLATE, settings, "cpu").unwrap();
    let found = solve_first(&mut solver).receivers[0];
    let (turn, impedance) = (TAU * 0.887 / 1.9, 1.9 * 1.85);
    let plate = Complex64::new(
        turn.cos(),
        -(impedance + 1.0 / impedance) / 2.0 * turn.sin(),
    );
    let exact = Complex64::cis(TAU * (3.4 - 0.887)) / (2.0 * Complex64::I * TAU * 0.2) / plate;
    let warnings = warnings.lock().unwrap().clone();
    (
        warnings,
        solver.frequency_report().estimated_error.unwrap(),
        (found / exact - 1.0).norm(),
    )
}

#[test]
fn a_stated_grid_that_is_too_coarse_warns_with_the_figure_and_the_remedy() {
    let (warnings, estimate, error) =
        outcome(&["format=2", "grid.cells=[20, 2]", "grid.accuracy=1e-3"]);
    assert!(
        error > 1e-3 && estimate > error / 3.0,
        "{estimate} for {error}"
    );
    assert!(
        warnings.contains(&format!("measured error is {estimate:.1e}")),
        "{warnings}"
    );
    assert!(warnings.contains("use a finer grid"), "{warnings}");
}

#[test]
fn format_1_warns_of_jumps_unless_it_is_to_measure_them() {
    let (warnings, ..) = outcome(&[]);
    assert!(
        warnings.contains("jumps") && warnings.contains("grid.accuracy"),
        "{warnings}"
    );
    let (warnings, estimate, error) = outcome(&["grid.verify=true", "grid.accuracy=1e-2"]);
    assert!(
        warnings.is_empty() && error < 1e-2 && estimate > error / 3.0,
        "{warnings} {estimate} for {error}"
    );
}

/// The first grid knows nothing of how near a rough closed duct is to a resonance.
#[test]
fn an_automatic_grid_is_refined_where_the_measured_error_is_too_large() {
    let toml = include_str!("../../fixtures/stopped-run-format-2/p.toml");
    let solve = |setting: &str| {
        let settings = ["omega=6.5", "solver.tolerance=1e-6", setting];
        let (mut solver, warnings) = try_solver(toml, &settings, "cpu").unwrap();
        let first = solver.plan().unknowns;
        let value = solve_first(&mut solver).receivers[1];
        assert_eq!(*warnings.lock().unwrap(), "");
        (
            value,
            solver.plan().unknowns > first,
            solver.frequency_report().error_is_measured,
        )
    };
    let (refined, has_grown, is_measured) = solve("grid.verify=auto");
    assert!(has_grown && is_measured);
    let (unverified, has_grown, is_measured) = solve("grid.verify=false");
    assert!(!has_grown && !is_measured);
    let (fine, ..) = solve("grid.cells=[400, 8]");
    let [after, before] = [refined, unverified].map(|value| (value / fine - 1.0).norm());
    assert!(after < 1e-2 && after < before, "from {before} to {after}");
}

#[test]
fn format_1_gets_a_hint_only_where_format_2_is_far_cheaper() {
    let sandbox = Sandbox::new(
        "frequency = 1\ndomain = { min = [0, 0], max = [30, 20] }\nboundary.all = 'absorbing'\nsource.at = [3, 4]",
    );
    let disk = "--set domain={kind='disk',radius=6} --set boundary.all=neumann --set frequency=0.2";
    let hints = |settings: &str| {
        let ended = sandbox.expect(0, &format!("check p.toml --device cpu {settings}"));
        (ended.stdout + &ended.stderr).matches("format = 2").count()
    };
    assert_eq!([hints(""), hints("--set format=2"), hints(disk)], [1, 0, 0]);
}

#[test]
fn a_source_that_comes_to_nothing_is_warned_of() {
    let sources = [
        ("kind = 'point', at = [0, 0.4]", true),
        ("kind = 'field', values = 'x > 2'", true),
        ("kind = 'gaussian', at = [0.5, 0.4], amplitude = 0", true),
        ("kind = 'point', at = [0.01, 0.4]", false),
        ("kind = 'point', at = [1, 0.4]", false),
    ];
    for (format, (source, is_void)) in [1, 2]
        .into_iter()
        .flat_map(|format| sources.map(|it| (format, it)))
    {
        let toml = format!(
            "format = {format}\nomega = 7\ndomain = {{ min = [0, 0], max = [1, 1] }}\nboundary.x_max = 'neumann'\nsource = [{{ {source} }}]"
        );
        let warnings = try_solver(&toml, &[], "cpu").unwrap().1;
        assert_eq!(
            warnings.lock().unwrap().contains("comes to nothing"),
            is_void,
            "{source} in format {format}"
        );
    }
}
