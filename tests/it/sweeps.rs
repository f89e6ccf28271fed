//! Frequency ranges, answered by projection, against direct solves; and what is made of results.

mod command;
mod results;

use wh_gpu::{Problem, Solver};

use crate::library::*;

/// About 20 modes lie between its 91 frequencies.
const ROOM: &str = r#"
format = 2
frequency = { from = 40, to = 220, step = 2 }
domain = { min = [0, 0], max = [4.3, 3.1] }
grid = { cells = [20, 15], verify = false }
medium = { equation = "acoustic", speed = 343, density = 1.2 }
boundary.all = "neumann"
source = [{ kind = "point", at = [0.4, 0.5] }]
solver.tolerance = 1e-6
receivers.points = [[3.9, 0.7], [1.8, 2.6]]
"#;

/// Sweeps in the solver's order, comparing every seventh answer with a direct solve. Returns the
/// number of frequencies that took a solve.
#[track_caller]
fn assert_sweeps(solver: &mut Solver, sources: &[usize]) -> usize {
    let (mut solved, mut compared_projections) = (0, 0);
    for (place, frequency) in solver.frequency_order().to_vec().into_iter().enumerate() {
        solver.select_frequency(frequency).unwrap();
        let solutions = solver.solve_sources(sources).unwrap();
        solved += usize::from(solutions.iter().any(|it| it.report.wave_solves > 0));
        for (&source, solution) in sources.iter().zip(&solutions) {
            let report = &solution.report;
            assert!(report.converged && report.residual <= 1e-6, "{report:?}");
            assert_eq!(report.history.len(), report.wave_solves);
            if place % 7 == 0 {
                let error = error_against_direct(solver, solution, source);
                assert!(error < 2e-5, "{error} at frequency {frequency}");
                compared_projections += usize::from(report.wave_solves == 0);
            }
        }
    }
    assert!(compared_projections > 0);
    solved
}

#[test]
fn most_frequencies_are_projected_and_match_direct_solves_on_both_devices() {
    for device in DEVICES {
        let solved = assert_sweeps(&mut solver(ROOM, &["medium.damping=60"], device), &[0]);
        assert!(solved <= 25, "{solved} solves on {device}");
    }
}

#[test]
fn projection_follows_any_loss_and_walls() {
    let cases: [&[&str]; 5] = [
        &[],
        &["medium.quality=15"],
        &["medium.damping=20 + omega*(0.02 + 0.02*sin(x*omega/500))"],
        &[
            "medium.attenuation=0.1*(omega/800)^1.3*(1 + y)",
            "medium.attenuation_unit=Np/m",
        ],
        &[
            "boundary.x_min={ impedance = [6, 4] }",
            "boundary.y_max={ absorption = 0.3 }",
        ],
    ];
    for settings in cases {
        let solved = assert_sweeps(&mut solver(ROOM, settings, "cpu"), &[0]);
        assert!(solved <= 42, "{solved} solves with {settings:?}");
    }
}

#[test]
fn sources_share_one_basis() {
    let sources = "source=[{ kind = 'point', at = [0.4, 0.5] }, { kind = 'gaussian', at = [2, 1] }, { kind = 'point', at = [3.3, 2.2], delay = 0.004 }]";
    let mut solver = solver(
        ROOM,
        &[sources, "medium.damping=30", "solver.batch=2"],
        "cpu",
    );
    let solved = assert_sweeps(&mut solver, &[0, 1, 2]);
    assert!(solved <= 20, "{solved} solves");
}

#[test]
fn an_overset_grid_is_projected_though_it_is_not_symmetric() {
    let disk = "omega = { from = 2, to = 4, step = 0.05 }\ndomain = { kind = 'disk', radius = 1.0 }\ngrid.spacing = 0.1\nmedium.damping = 0.5\nsource = [{ kind = 'gaussian', at = [-0.25, -0.2], width = 0.2 }]";
    let solved = assert_sweeps(&mut solver(disk, &[], "cpu"), &[0]);
    assert!(solved <= 12, "{solved} solves");
}

#[test]
fn less_memory_makes_narrower_bands_and_then_none() {
    let bands = |gigabytes: f64| {
        let memory = format!("solver.memory_gb={gigabytes}");
        let settings = [
            "medium.damping=60",
            "grid.cells=[430, 310]",
            "frequency.step=0.25",
            &memory,
        ];
        let solver = solver(ROOM, &settings, "cpu");
        assert!(solver.plan().bytes as f64 <= 1e9 * gigabytes);
        let mut bands = Vec::from_iter((0..721).filter_map(|index| solver.band(index)));
        bands.dedup();
        bands.len()
    };
    let counts = [1.0, 0.14, 0.07].map(bands);
    assert!(matches!(counts, [1, (2..), 0]), "{counts:?}");
}

#[test]
fn frequencies_are_solved_alone_where_projection_would_not_pay() {
    let has_bands = |settings: &[&str]| solver(ROOM, settings, "cpu").band(0).is_some();
    assert!(has_bands(&[]));
    assert!(!has_bands(&["frequency.step=15"]));
    assert!(has_bands(&["frequency.step=15", "solver.sweep=true"]));
    assert!(!has_bands(&["solver.sweep=false"]));
    assert!(!has_bands(&["boundary.x_min=absorbing"]));
    let list = format!("frequency={:?}", Vec::from_iter(40..200));
    assert!(has_bands(&[&list]));
    assert!(!has_bands(&[&list, "format=1"]));
}

#[test]
fn a_range_includes_both_ends_and_is_checked() {
    let hertz = |range: &str| -> wh_gpu::Result<Vec<f64>> {
        let problem = Problem::from_toml(&ROOM.replace("from = 40, to = 220, step = 2", range))?;
        Ok(Vec::from_iter(
            problem
                .omegas()
                .iter()
                .filter_map(|&omega| problem.hertz(omega)),
        ))
    };
    assert_eq!(
        hertz("from = 0.1, to = 0.4, step = 0.1").unwrap(),
        [0.1, 0.2, 0.3, 0.4]
    );
    assert_eq!(
        hertz("from = 20, to = 45, step = 10").unwrap(),
        [20.0, 30.0, 40.0, 45.0]
    );
    assert_eq!(hertz("from = 20, to = 20, step = 1").unwrap(), [20.0]);
    for (range, cause) in [
        ("from = 30, to = 20, step = 1", "below"),
        ("from = 20, to = 30", "frequency.step"),
        ("from = 20, to = 30, step = 0", "positive"),
        ("from = 20, to = 30, step = 1e-20", "longer step"),
        ("from = 20, to = 30, steps = 5", "did you mean"),
    ] {
        let error = hertz(range).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn light_damping_is_deflated_unasked_and_heavy_damping_is_not() {
    let periods = |settings: &[&str]| {
        let settings = [&["frequency=400", "grid.cells=[24, 18]"], settings].concat();
        let mut solver = solver(ROOM, &settings, "cpu");
        let solution = solve_first(&mut solver);
        assert!(error_against_direct(&solver, &solution, 0) < 1e-4);
        let report = solver.frequency_report();
        (
            report.deflation.is_some(),
            solution.report.wave_solves * report.periods,
        )
    };
    let (is_deflated, deflated) = periods(&["medium.damping=1"]);
    let (_, plain) = periods(&["medium.damping=1", "deflation.modes=0"]);
    assert!(
        is_deflated && 4 * deflated < plain,
        "{deflated} against {plain}"
    );
    assert!(!periods(&["medium.damping=200"]).0);
}

#[test]
fn modes_are_passed_on_when_loss_changes_with_frequency() {
    let settings = [
        "frequency=[200, 201]",
        "medium.quality=300",
        "deflation.modes=12",
    ];
    let mut solver = solver(ROOM, &settings, "cpu");
    let spent = [0, 1].map(|frequency| {
        solver.select_frequency(frequency).unwrap();
        let solution = solve_first(&mut solver);
        assert!(error_against_direct(&solver, &solution, 0) < 1e-4);
        solver.frequency_report().deflation.unwrap().wave_solves
    });
    // Each part of each mode takes one wave-solve; a search takes more.
    assert!(spent[0] > 24 && spent[1] == 24, "{spent:?}");
}
