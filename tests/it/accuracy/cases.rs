//! One problem of each kind that a prediction, or a rule tied to the grid, would get wrong.

use std::f64::consts::{PI, TAU};

use fastrand::Rng;
use wh_gpu::ndarray::{Array2, ArrayD, IxDyn};
use wh_gpu::{Complex64, Options, ProblemBuilder, Solver};

use super::bodies::{Body, Shell};
use super::layers::{Axis, Layer, Scene, Side};
use super::{Exact, Trial};
use crate::command::Sandbox;
use crate::free_space::green;
use crate::library::{solve_first, solver, try_solver};

const I: Complex64 = Complex64::I;
const DUCT: &str = "format = 2
frequency = 1
domain = { min = [0, 0], max = [2, 0.2] }
medium.equation = 'acoustic'
boundary = { all = 'neumann', x_min = 'absorbing', x_max = 'absorbing' }
source = [{ kind = 'point', at = [0.2, 0.02] }]
receivers.points = [[1.7, 0.02]]
";

#[track_caller]
fn assert_near(found: Complex64, exact: Complex64, bound: f64, case: &str) {
    let error = (found / exact - 1.0).norm();
    assert!(error < bound, "{case}: {found} is {error:.1e} from {exact}");
}

fn first_receiver(toml: &str, settings: &[&str]) -> Complex64 {
    solve_first(&mut solver(toml, settings, "cpu")).receivers[0]
}

#[test]
fn a_dense_face_counts_on_halves_of_the_box_and_on_rows_of_nodes() {
    for (height, nudge) in [
        (0.1, 0.0),
        (0.15, 0.0),
        (0.075, 0.0),
        (0.1, 1e-12),
        (0.1, -1e-12),
    ] {
        let exact = Complex64::cis(TAU * 1.5) / (2.0 * I * TAU * height);
        let face = height + nudge;
        let ways = [
            format!("region={{ material = 'm', kind = 'box', min = [-1, {face}], max = [3, 1] }}"),
            format!(
                "region={{ material = 'm', kind = 'mask', values = {{ values = [[0, 1], [0, 1]], origin = [0, {}], spacing = [9, 0.4] }} }}",
                face - 0.2
            ),
            format!("medium.density=if(y > {face}, 1e5, 1)"),
        ];
        for (way, grid) in ways
            .iter()
            .flat_map(|way| [(way, "grid.accuracy=0.01"), (way, "grid.spacing=0.025")])
        {
            let found =
                first_receiver(DUCT, &["material={ name = 'm', density = 1e5 }", way, grid]);
            assert_near(found, exact, 1e-2, &format!("{way} {grid}"));
        }
    }
}

#[test]
fn a_piston_is_in_a_wall_or_before_it_whatever_the_grid() {
    for (gap, cells) in [(0.0, 12), (1e-9, 12), (0.004, 12), (0.004, 200)] {
        let settings = [
            "boundary.x_min=neumann",
            &format!("grid.cells=[{cells}, 2]"),
            &format!(
                "source=[{{ kind = 'piston', at = [{gap}, 0.1], direction = [1, 0], diameter = 0.2, pressure = 1 }}]"
            ),
        ];
        let with_image = if gap > 1e-6 {
            2.0 * f64::cos(TAU * gap)
        } else {
            1.0
        };
        let exact = with_image * Complex64::cis(TAU * 1.7);
        assert_near(
            first_receiver(DUCT, &settings),
            exact,
            1e-2,
            &format!("{gap} on {cells}"),
        );
    }
}

/// The medium of `layers` across the duct.
fn in_duct(layers: &[[f64; 3]], source: Vec<f64>) -> Scene {
    Scene {
        axes: vec![
            Axis {
                length: 2.0,
                sides: [Side::Absorbing; 2],
            },
            Axis {
                length: 0.2,
                sides: [Side::Neumann; 2],
            },
        ],
        layers: layers
            .iter()
            .map(|&[end, speed, density]| Layer {
                end,
                speed,
                density,
            })
            .collect(),
        omega: TAU,
        damping: 0.0,
        source,
    }
}

#[test]
fn a_plane_waves_shadow_is_as_dark_as_it_should_be() {
    let settings = [
        "source=[{ kind = 'plane', direction = [1, 0] }]",
        "medium.density=if(x > 0.6 && x < 0.83, 2000, 1)",
    ];
    let scene = in_duct(
        &[[0.6, 1.0, 1.0], [0.83, 1.0, 2000.0], [2.0, 1.0, 1.0]],
        Vec::new(),
    );
    assert_near(
        first_receiver(DUCT, &settings),
        scene.field(&[1.7, 0.02]),
        1e-2,
        "behind a wall",
    );
}

#[test]
fn a_receiver_at_a_jump_in_sampled_density_is_right() {
    let density = "medium.density={ values = [[1], [2]], origin = [0.7, 0], spacing = [0.6, 1], interpolation = 'nearest' }";
    let scene = in_duct(&[[1.0, 1.0, 1.0], [2.0, 1.0, 2.0]], vec![0.2, 0.02]);
    let settings = [density, "receivers.points=[[1, 0.1]]", "grid.cells=[23, 2]"];
    assert_near(
        first_receiver(DUCT, &settings),
        scene.field(&[1.0, 0.1]),
        1e-2,
        "on the jump",
    );
}

#[test]
fn a_sealed_room_near_zero_hertz_is_a_spring() {
    let room = "format = 2
        domain = { min = [0, 0, 0], max = [4, 3, 2.5] }
        medium = { equation = 'acoustic', speed = 340, damping = 5 }
        boundary.all = 'neumann'
        source = [{ kind = 'point', at = [1, 1, 1] }]
        receivers.points = [[3, 2, 2]]";
    for omega in [0.3, 1e-3] {
        let solution = solve_first(&mut solver(room, &[&format!("omega={omega}")], "cpu"));
        assert!(solution.report.converged && solution.report.residual <= 1e-2);
        let exact = 340.0 * 340.0 / (30.0 * omega * Complex64::new(omega, 5.0));
        assert_near(solution.receivers[0], exact, 1e-2, "the mean pressure");
    }
}

/// A slow disk rings at the first frequency, and not at the highest.
fn ringing_disk() -> Trial {
    let body = Body {
        shells: vec![Shell {
            radius: 1.0,
            speed: 0.5,
            density: 1.0,
        }],
        wall: None,
        omega: TAU,
        source: vec![1.3, 0.0],
        is_plane: false,
    };
    let at = |frequency: f64| {
        Body {
            omega: TAU * frequency,
            ..body.clone()
        }
        .field(&[-0.9, 0.0])
        .norm()
    };
    let frequencies = (0..200)
        .map(|n| 1.0405 + 1e-5 * f64::from(n))
        .map(|it| (at(it), it));
    let resonance = frequencies.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1;
    let keys = "medium.speed = 'if(hypot(x, y) < 1, 0.5, 1)'\noutput.plots = false";
    let trial = body.trial(
        &mut Rng::with_seed(1),
        1.5,
        keys,
        vec![resonance, resonance + 0.04],
    );
    Trial {
        accuracy: 3e-2,
        ..trial
    }
}

#[test]
fn a_resonance_below_the_highest_frequency_is_refined_for_or_warned_of() {
    let trial = ringing_disk();
    let error = |found: &[Complex64]| trial.error(&*trial.exact[0][0], found);

    let (mut plain, warnings) = try_solver(&trial.toml(), &[], "cpu").unwrap();
    assert!(error(&solve_first(&mut plain).receivers.to_vec()) > trial.accuracy);
    assert!(warnings.lock().unwrap().contains("call `verify` first"));

    let (mut verified, warnings) = try_solver(&trial.toml(), &[], "cpu").unwrap();
    verified.verify().unwrap();
    assert!(error(&solve_first(&mut verified).receivers.to_vec()) < trial.accuracy);
    assert_eq!(*warnings.lock().unwrap(), "");

    let sandbox = Sandbox::new(&trial.toml());
    let ended = sandbox.expect(0, "run p.toml --device cpu").says("refined");
    assert!(!ended.stderr.contains("warning"), "{}", ended.stderr);
    assert!(error(&sandbox.values("out/p")[..trial.receivers.len()]) < trial.accuracy);
    let report = sandbox.report("out/p");
    assert!(
        report
            .frequencies
            .iter()
            .all(|it| it.error_is_measured && it.solves.len() == 1)
    );
}

/// The lowest eigenvalue of the L of three unit squares (Fox, Henrici and Moler, 1967).
#[test]
fn the_eigenfrequencies_error_is_measured_with_that_of_rounded_corners() {
    let room = "format = 2
        omega = 3
        domain = { kind = 'outline', polygon = true, points = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]] }
        deflation.modes = 2";
    let (mut solver, warnings) =
        try_solver(room, &["grid={ spacing = 0.05, accuracy = 1e-4 }"], "cpu").unwrap();
    solver.find_modes().unwrap();
    let report = solver.frequency_report();
    let error =
        (report.deflation.unwrap().eigenfrequencies[0] / f64::sqrt(9.639_723_8) - 1.0).abs();
    let estimate = report.estimated_error.unwrap();
    assert!(
        report.error_is_measured && (error / 3.0..error * 10.0).contains(&estimate),
        "{estimate} for {error}"
    );
    assert!(warnings.lock().unwrap().contains("grid.accuracy"));
}

#[test]
fn the_error_of_modes_far_above_the_frequency_is_measured() {
    let string = "format = 2
        omega = 1
        domain = { min = [0, 0], max = [1, 0.02] }
        grid.accuracy = 1e-6
        boundary = { all = 'neumann', x_min = 'dirichlet' }
        medium.speed = '1 + 1e-9*x'
        deflation.modes = 14";
    let (mut solver, warnings) = try_solver(string, &[], "cpu").unwrap();
    solver.find_modes().unwrap();
    assert!(warnings.lock().unwrap().contains("solver.precision"));
    let report = solver.frequency_report();
    let estimate = report.estimated_error.unwrap();
    assert!(estimate < 1e-3);
    for (n, found) in (0..).zip(report.deflation.unwrap().eigenfrequencies) {
        assert!(
            (found / (PI * (f64::from(n) + 0.5)) - 1.0).abs() < 1.5 * estimate,
            "mode {n}: {found}"
        );
    }
}

/// Born's kernel: a change in the speed c adds 2ω²/c³ G(source, x) G(x, receiver) for each unit of area.
#[test]
fn the_gradient_of_reflections_from_a_uniform_start_has_their_short_waves() {
    const STEP: f64 = 0.04;
    let toml = "format = 2
        frequency = 1
        domain = { min = [0, 0], max = [4, 4] }
        medium = { equation = 'acoustic', speed = {} }
        boundary.all = 'absorbing'
        source = [{ kind = 'point', at = [1.7, 0.2] }]
        receivers.points = [[2.2, 0.2]]";
    let problem = ProblemBuilder::from_toml(toml)
        .array("medium.speed.values", ArrayD::ones(IxDyn(&[101, 101])));
    let mut solver =
        Solver::new(&problem.build().unwrap(), &Options::default().device("cpu")).unwrap();
    let gradient = solver
        .gradient(&[0], &["speed"], |_, values| {
            values.mapv(|_| Complex64::ONE)
        })
        .unwrap();
    let misses = Array2::from_shape_fn([60, 40], |(i, j)| {
        let (i, j) = (i + 20, j + 45);
        let from = |x: f64| green(TAU * (i as f64 * STEP - x).hypot(j as f64 * STEP - 0.2));
        let exact = (2.0 * TAU * TAU * STEP * STEP * from(1.7) * from(2.2)).re;
        [gradient.medium["speed"][[i, j]] - exact, exact]
    });
    let [miss, size] = [0, 1].map(|n| misses.iter().map(|it| it[n]).fold(0.0, f64::hypot));
    assert!(miss < 1e-2 * size, "{}", miss / size);
}
