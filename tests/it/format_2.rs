//! Every way of solving works on fitted grids.

mod advice;
mod stored;

use std::f64::consts::PI;

use wh_gpu::{Complex64, Solver};

use crate::library::{
    DEVICES, assert_solves, direct_solve, error_against_direct, solve_first, solver,
};

/// With a lens that is both faster and denser.
const ROOM: &str = "format = 2
    omega = 9.0
    domain = { min = [0, 0], max = [1.5, 1.1] }
    grid = { cells = [22, 17], verify = false }
    medium.equation = 'acoustic'
    medium.speed = 'if(hypot(x - 0.9, y - 0.5) < 0.3, 1.3, 1)'
    medium.density = 'if(hypot(x - 0.9, y - 0.5) < 0.3, 1.6, 1)'
    boundary = { all = 'neumann', x_min = 'dirichlet' }
    source = [{ kind = 'point', at = [[0.31, 0.42], [1.3, 0.95], [0.5, 0.07]] }]
    receivers.points = [[0.31, 0.42], [1.3, 0.95]]
    solver = { tolerance = 1e-10, periods = 2 }
    deflation.modes = 0";

const EMPTY_ROOM: &str = "format = 2
    omega = 9.0
    domain = { min = [0, 0], max = [1.5, 1.1] }
    grid.accuracy = 1e-4
    solver.tolerance = 1e-9";

fn distance(found: &[Complex64], wanted: &[Complex64]) -> f64 {
    assert_eq!(found.len(), wanted.len());
    let squares = found.iter().zip(wanted).map(|(a, b)| (a - b).norm_sqr());
    (squares.sum::<f64>() / wanted.iter().map(Complex64::norm_sqr).sum::<f64>()).sqrt()
}

fn fitted(toml: &str, settings: &[&str], device: &str) -> Solver {
    let solver = solver(toml, settings, device);
    assert!(solver.plan().is_fitted, "{settings:?}");
    solver
}

#[test]
fn every_method_gives_the_direct_solve_of_the_exported_system() {
    let ways: [&[&str]; 6] = [
        &["solver.method=cg"],
        &["solver.method=bicgstab"],
        &["solver.stepping=implicit"],
        &["solver.precision=f64"],
        &["medium.damping=0.4"],
        &[
            "medium.density=if(abs(x - 0.7) < 0.01, 300, 1)",
            "solver.periods=auto",
        ],
    ];
    for settings in ways {
        assert_solves(&mut fitted(ROOM, settings, "cpu"));
    }
    assert_solves(&mut fitted(ROOM, &[], "gpu"));
}

#[test]
fn deflation_saves_wave_solves() {
    let plain = assert_solves(&mut fitted(ROOM, &[], "cpu"));
    for way in ["method=direct", "method=augmented", "compress=1e-2"] {
        let settings = ["deflation.modes=10", &format!("deflation.{way}")];
        let deflated = assert_solves(&mut fitted(ROOM, &settings, "cpu"));
        assert!(deflated < plain, "{deflated} against {plain} with {way}");
    }
}

#[test]
fn each_source_of_a_batch_gets_its_own_answer() {
    for device in DEVICES {
        let mut solver = fitted(ROOM, &["solver.batch=3", "deflation.modes=6"], device);
        for (source, solution) in solver.solve_sources(&[0, 1, 2]).unwrap().iter().enumerate() {
            assert!(error_against_direct(&solver, solution, source) < 1e-8);
        }
    }
}

#[test]
fn an_open_box_gives_the_direct_solve_inside_its_layer() {
    for (setting, device) in [
        ("solver.method=fpi", "cpu"),
        ("solver.method=gmres", "cpu"),
        ("solver.precision=f64", "cpu"),
        ("solver.batch=2", "gpu"),
    ] {
        let settings = [
            "boundary.x_max=absorbing",
            "boundary.y_max=absorbing",
            "solver.periods=auto",
            "solver.tolerance=1e-7",
            setting,
        ];
        let mut solver = fitted(ROOM, &settings, device);
        let solution = solver.solve_sources(&[0, 1]).unwrap().remove(1);
        let (real, imag) = (&solution.field.real[0], &solution.field.imag.unwrap()[0]);
        // The Dirichlet wall and the layers' last nodes are no unknowns.
        let (direct, row) = (direct_solve(&solver, 1), solver.plan().shapes[0][1] - 1);
        let (ours, theirs): (Vec<_>, Vec<_>) = (real.indexed_iter().filter(|(at, _)| at[0] > 0))
            .map(|(at, &re)| {
                (
                    Complex64::new(re, imag[&at]),
                    direct[(at[0] - 1) * row + at[1]],
                )
            })
            .unzip();
        assert!(distance(&ours, &theirs) < 1e-5, "{setting}");
    }
}

#[test]
fn eigenwave_finds_the_modes_of_the_continuum() {
    let mut solver = fitted(EMPTY_ROOM, &["deflation.modes=4"], "cpu");
    solver.find_modes().unwrap();
    let orders = (1..9).flat_map(|i| (1..9).map(move |j| [i, j].map(f64::from)));
    let mut exact = Vec::from_iter(orders.map(|[i, j]| PI * (i / 1.5).hypot(j / 1.1)));
    exact.sort_by(|a, b| (a - 9.0).abs().total_cmp(&(b - 9.0).abs()));
    let found = solver
        .frequency_report()
        .deflation
        .unwrap()
        .eigenfrequencies;
    for exact in &exact[..3] {
        assert!(
            found.iter().any(|found| (found / exact - 1.0).abs() < 1e-5),
            "{exact} in {found:?}"
        );
    }
}

#[test]
fn fields_at_the_output_spacing_lose_nothing() {
    let source = "source=[{ kind = 'field', values = 'sin(2*pi*x/1.5) * sin(2*pi*y/1.1)' }]";
    let mut solver = fitted(EMPTY_ROOM, &[source, "output.spacing=0.02"], "cpu");
    let field = solve_first(&mut solver).field.real.remove(0);
    let mesh = solver.meshes().remove(0);
    assert!(mesh.shape == [76, 56] && field.len() > 5 * solver.plan().unknowns);
    let mode = |axis: usize, length: f64| (&mesh.coordinates[axis] * (2.0 * PI / length)).sin();
    let gap = 81.0 - (2.0 * PI / 1.5).powi(2) - (2.0 * PI / 1.1).powi(2);
    assert!(
        (field * gap - mode(0, 1.5) * mode(1, 1.1))
            .iter()
            .all(|error| error.abs() < 1e-4)
    );
}

/// Whatever grew in the layer would spoil one long pass, which otherwise only gains.
#[test]
fn the_layer_is_stable_for_a_thousand_periods() {
    let media = [
        "speed = 1",
        "speed = 'if(y < 0.8 + 0.3*x, 1, 1.8)', density = 'if(y < 0.8 + 0.3*x, 1, 2)'",
        "speed = 'if(y < 0.8, 1, 4.4)', density = 'if(y < 0.8, 1, 800)', damping = 'if(x < 1, 0, 0.5)'",
    ];
    for (medium, cells) in media.into_iter().zip([7, 14, 16]) {
        let toml = format!(
            "format = 2
            frequency = 1
            domain = {{ min = [0, 0], max = [2, 2] }}
            grid = {{ cells = {cells}, verify = false }}
            medium = {{ equation = 'acoustic', {medium} }}
            boundary = {{ all = 'absorbing', y_min = 'dirichlet' }}
            source = [{{ kind = 'point', at = [1.9, 0.3] }}]
            solver = {{ method = 'fpi', periods = 1000, tolerance = 0.5, max_wave_solves = 3 }}"
        );
        let report = solve_first(&mut fitted(&toml, &[], "cpu")).report;
        assert!(
            report.wave_solves == 1 && report.residual < 1e-3,
            "{report:?} with {medium}"
        );
    }
}
