//! Open domains against free space and reciprocity.

use std::f64::consts::{PI, TAU};

use wh_gpu::Complex64;
use wh_gpu::ndarray::ArrayD;
use wh_gpu::{Options, ProblemBuilder, Solver};

use crate::free_space::green;
use crate::library::{DEVICES, solve_first, solver};

/// Along the side that the source is on, in the far corners, and inside; in wavelengths.
const RECEIVERS: [[f64; 2]; 5] = [[1.5, 0.0], [4.0, 0.0], [4.0, 1.0], [0.0, 1.0], [2.2, 0.4]];
const SOURCE: [f64; 2] = [0.11, 0.0];

fn strip(frequency: f64, speed: f64, device: &str) -> Vec<Complex64> {
    let scaled = |point: [f64; 2]| point.map(|x| x * speed / frequency);
    let toml = format!(
        "frequency = {frequency:?}
        domain = {{ kind = 'box', min = [0, 0], max = {:?} }}
        medium = {{ equation = 'acoustic', speed = {speed:?} }}
        boundary.all = 'absorbing'
        source = [{{ kind = 'point', at = {:?} }}]
        receivers.points = {:?}",
        scaled([4.0, 1.0]),
        scaled(SOURCE),
        RECEIVERS.map(scaled),
    );
    let solution = solve_first(&mut solver(&toml, &[], device));
    assert!(solution.report.converged);
    solution.receivers.to_vec()
}

#[test]
fn a_source_on_an_absorbing_side_radiates_as_in_free_space() {
    for device in DEVICES {
        for (got, [x, y]) in strip(1.0, 1.0, device).into_iter().zip(RECEIVERS) {
            let exact = green(TAU * (x - SOURCE[0]).hypot(y - SOURCE[1]));
            assert!(
                (got / exact - 1.0).norm() < 3e-3,
                "{got} for {exact} at {x}, {y}"
            );
        }
    }
}

#[test]
fn seismics_and_ultrasound_give_the_same_field() {
    let (seismic, ultrasound) = (strip(4.0, 2500.0, "cpu"), strip(3e6, 1540.0, "cpu"));
    for (low, high) in seismic.into_iter().zip(ultrasound) {
        assert!((low / high - 1.0).norm() < 1e-4, "{low} and {high}");
    }
}

#[test]
fn a_source_radiates_as_in_free_space_in_3d() {
    let domains = [
        "kind = 'box', min = [-0.5, -0.5, -0.5], max = [0.5, 0.5, 0.5]",
        "kind = 'mapped', x = 'r/2 + s*t/30', y = 's/2', z = 't/2 + r^2/30'",
    ];
    for domain in domains {
        let toml = format!(
            "frequency = 1
            domain = {{ {domain} }}
            grid = {{ cells = [10, 10, 10], accuracy = 0.01 }}
            boundary.all = 'absorbing'
            source = [{{ kind = 'point', at = [-0.3, -0.2, 0.1] }}]
            receivers.points = [[0.5, 0.4, 0.1], [0.2, -0.5, -0.4]]
            solver.tolerance = 1e-3"
        );
        let solution = solve_first(&mut solver(&toml, &[], "cpu"));
        for (got, distance) in solution.receivers.iter().zip([1.0, 0.59_f64.sqrt()]) {
            let exact = -Complex64::cis(TAU * distance) / (4.0 * PI * distance);
            assert!((got / exact - 1.0).norm() < 0.02, "{got} for {exact}");
        }
    }
}

#[test]
fn source_and_receiver_can_swap_in_a_rough_medium() {
    let toml = "omega = 9
        domain = { kind = 'box', min = [0, 0], max = [2, 1] }
        grid = { cells = [50, 25], accuracy = 0.01 }
        medium.equation = 'acoustic'
        boundary = { all = 'absorbing', y_min = 'neumann' }
        source = [{ kind = 'point', at = [0.31, 0] }, { kind = 'point', at = [1.97, 0.83] }]
        receivers.points = [[0.31, 0], [1.97, 0.83]]
        solver.tolerance = 1e-9";
    let mut random = fastrand::Rng::with_seed(5);
    let mut rough =
        |spread: f64| ArrayD::from_shape_fn(vec![31, 17], |_| 1.0 + spread * random.f64());
    let problem = ProblemBuilder::from_toml(toml)
        .array("medium.speed", rough(1.0))
        .array("medium.density", rough(4.0))
        .build()
        .unwrap();
    let mut solver = Solver::new(&problem, &Options::default().device("cpu")).unwrap();
    let solutions = solver.solve_sources(&[0, 1]).unwrap();
    let (there, back) = (solutions[0].receivers[1], solutions[1].receivers[0]);
    assert!(
        there.norm() > 0.01 && (there / back - 1.0).norm() < 1e-6,
        "{there} and {back}"
    );
}
