//! Whole solves against a direct solve of the exported system.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use wh_gpu::ndarray::ArrayD;
use wh_gpu::{Error, Field};

use crate::library::*;

#[test]
fn every_method_and_deflation_matches_on_both_devices() {
    for device in DEVICES {
        let plain = assert_solves(&mut solver(CURVED, &["deflation.modes=0"], device));
        for method in ["fpi", "cg", "gmres", "bicgstab"] {
            for deflation in ["direct", "augmented"] {
                let settings = [
                    format!("solver.method={method}"),
                    format!("deflation.method={deflation}"),
                ];
                let mut deflated = solver(CURVED, &[&settings[0], &settings[1]], device);
                let wave_solves = assert_solves(&mut deflated);
                let report = deflated.frequency_report();
                assert_eq!(report.method, method);
                assert_eq!(report.deflation.unwrap().method, deflation);
                assert!(
                    method == "fpi" || wave_solves < plain,
                    "{deflation} {method} took {wave_solves}, undeflated CG {plain}"
                );
            }
        }
    }
}

#[test]
fn direct_deflation_works_with_and_without_projection() {
    for method in ["fpi", "cg", "gmres", "bicgstab"] {
        for project in [true, false] {
            assert_solves(&mut solver(
                CURVED,
                &[
                    &format!("solver.method={method}"),
                    &format!("deflation.project={project}"),
                ],
                "cpu",
            ));
        }
    }
}

#[test]
fn the_fixed_point_converges_at_the_predicted_rate() {
    let mut solver = solver(
        CURVED,
        &[
            "solver.method=fpi",
            "solver.precision=f64",
            "solver.periods=1",
        ],
        "cpu",
    );
    let history = solve_first(&mut solver).report.history;
    let late = &history[history.len() - 12..history.len() - 1];
    let (rate, predicted) = (
        (late[10] / late[0]).powf(0.1),
        solver.frequency_report().deflation.unwrap().predicted_rate,
    );
    assert!(
        rate <= predicted + 1e-6 && rate > predicted - 0.03,
        "{rate} against {predicted}"
    );
}

#[test]
fn implicit_steps_f64_and_damping_match_on_both_devices() {
    let cases: [&[&str]; 5] = [
        &["solver.stepping=implicit", "solver.periods=1"],
        &["solver.precision=f64"],
        &["medium.damping=0.3 + 0.2*x^2", "deflation.modes=0"],
        &["medium.damping=0.05", "solver.method=bicgstab"],
        &[
            "medium.damping=2",
            "deflation.modes=0",
            "solver.stepping=implicit",
            "solver.periods=1",
        ],
    ];
    for device in DEVICES {
        let is_possible = |settings: &&[&str]| {
            wh_gpu::devices()[0].f64 || !settings.contains(&"solver.precision=f64")
        };
        cases
            .into_iter()
            .filter(is_possible)
            .for_each(|settings| _ = assert_solves(&mut solver(CURVED, settings, device)));
    }
}

#[test]
fn devd_and_auked_match_on_an_overset_grid() {
    let disk = "omega = 6.3\ndomain = { kind = 'disk', radius = 1.0 }\ngrid.spacing = 0.05\nsolver.tolerance = 1e-10\ndeflation.modes = 8\nsource = [{ kind = 'gaussian', at = [-0.25, -0.2] }]";
    let cases: [(&str, &[&str]); 7] = [
        ("cpu", &["solver.method=fpi"]),
        (
            "cpu",
            &["solver.method=bicgstab", "deflation.method=augmented"],
        ),
        (
            "cpu",
            &[
                "solver.method=gmres",
                "deflation.method=direct",
                "solver.stepping=implicit",
            ],
        ),
        ("cpu", &["grid.spacing=0.03", "deflation.coarsen=2"]),
        ("cpu", &["deflation.compress=1e-5"]),
        (
            "gpu",
            &["solver.method=gmres", "deflation.method=augmented"],
        ),
        (
            "gpu",
            &[
                "solver.method=bicgstab",
                "deflation.method=direct",
                "solver.stepping=implicit",
                "solver.periods=1",
            ],
        ),
    ];
    cases
        .into_iter()
        .for_each(|(device, settings)| _ = assert_solves(&mut solver(disk, settings, device)));
}

#[test]
fn a_batch_gives_each_source_what_it_gets_alone() {
    let sources = (0..6).map(|k| {
        format!(
            "{{ kind = 'point', at = [{}, 0.3], amplitude = [{}, {}] }}",
            0.2 * f64::from(k) - 0.5,
            k % 3,
            k / 3
        )
    });
    let sources = format!("source=[{}]", sources.collect::<Vec<_>>().join(","));
    for (device, method) in [
        ("cpu", "solver.method=gmres"),
        ("cpu", "solver.method=bicgstab"),
        ("gpu", "solver.method=cg"),
    ] {
        let mut solver = solver(CURVED, &[&sources, method], device);
        let batch = solver.solve_sources(&[0, 1, 2, 3, 4, 5]).unwrap();
        assert!(
            batch[0].report.converged
                && batch[0].report.wave_solves == 0
                && batch[0].field.real[0].iter().all(|&u| u == 0.0)
        );
        (1..6).for_each(|source| {
            assert!(error_against_direct(&solver, &batch[source], source) < 1e-8)
        });
        let alone = solver.solve_sources(&[4]).unwrap().remove(0);
        assert!(
            (&alone.field.real[0] - &batch[4].field.real[0])
                .iter()
                .all(|difference| difference.abs() < 1e-9)
        );
    }
}

#[test]
fn a_manufactured_solution_is_recovered_in_any_units() {
    for (length, speed) in [(1.0f64, 1.0f64), (2e-4, 1500.0), (4e3, 3e3)] {
        let (k, omega) = (std::f64::consts::PI / length, 7.7 * speed / length);
        let toml = format!(
            "omega = {omega:e}\ndomain = {{ kind = 'box', min = [0, 0], max = [{length:e}, {length:e}] }}\ngrid.cells = [60, 50]\nmedium.speed = {speed:e}"
        );
        let mut solver = solver(&toml, &[], "cpu");
        let mesh = solver.meshes().remove(0);
        let exact = mesh.coordinates[0].mapv(|x| (2.0 * k * x).sin())
            * mesh.coordinates[1].mapv(|y| (k * y).sin());
        let forcing = &exact * (omega * omega - 5.0 * (k * speed).powi(2));
        let solution = solver
            .solve(&[Field::new(vec![forcing], None)])
            .unwrap()
            .remove(0);
        assert!(
            (&solution.field.real[0] - &exact)
                .iter()
                .all(|error| error.abs() < 1e-3)
        );
        assert!(
            matches!(solver.solve(&[Field::new(vec![ArrayD::zeros(vec![3, 3])], None)]), Err(Error::Input(message)) if message.contains("[61, 51]"))
        );
    }
}

#[test]
fn resonance_is_named_and_its_neighbourhood_solves() {
    let mut finder = solver(CURVED, &[], "cpu");
    finder.find_modes().unwrap();
    let lambda = finder
        .frequency_report()
        .deflation
        .unwrap()
        .eigenfrequencies[6];
    for modes in [
        "deflation.modes=12",
        "deflation.modes=auto",
        "deflation.modes=0",
    ] {
        let report = solve_first(&mut solver(
            CURVED,
            &[&format!("omega={lambda}"), modes],
            "cpu",
        ))
        .report;
        let failure = report.failure.unwrap();
        assert!(
            !report.converged
                && failure.contains("resonance")
                && failure.contains(&lambda.to_string()[..8]),
            "{failure}"
        );
    }
    for setting in [
        "deflation.method=direct",
        "deflation.method=augmented",
        "deflation.modes=auto",
    ] {
        let (mut solver, warnings) = try_solver(
            CURVED,
            &[
                &format!("omega={}", lambda * (1.0 + 1e-7)),
                "solver.tolerance=1e-6",
                setting,
            ],
            "cpu",
        )
        .unwrap();
        let solution = solve_first(&mut solver);
        assert!(error_against_direct(&solver, &solution, 0) < 1e-4);
        assert!(warnings.lock().unwrap().contains("sensitive"));
    }
}

#[test]
fn an_unreachable_tolerance_stops_early_and_says_why() {
    let report = solve_first(&mut solver(CURVED, &["solver.tolerance=1e-15"], "cpu")).report;
    assert!(
        !report.converged
            && report.wave_solves < 100
            && report.failure.unwrap().contains("rounding")
    );
}

proptest! {
    #![proptest_config(Config { cases: 32, rng_seed: RngSeed::Fixed(7), failure_persistence: None, max_shrink_iters: 0, ..Config::default() })]

    #[test]
    fn random_problems_match_a_direct_solve(
        (skew, bend, contrast, omega) in (-0.25..0.25f64, -0.2..0.2f64, 0.0..0.4f64, 2.0..9.0f64),
        cells in proptest::array::uniform3(18..34usize),
        walls in proptest::array::uniform2(prop::sample::select(&["dirichlet", "neumann"][..])),
        (order, is_3d) in (prop::sample::select(&[2, 4, 6][..]), prop::bool::weighted(0.1)),
        method in prop::sample::select(&["auto", "gmres", "bicgstab"][..]),
        extra in prop::sample::select(&["deflation.modes=0", "deflation.modes=auto", "deflation.modes=9", "deflation.compress=1e-4", "solver.stepping=implicit", "medium.damping=0.5", "solver.precision=f64"][..]),
    ) {
        let (z, at, grid) = match is_3d {
            true => (", z = 't + 0.1*r*s'", "[0.1, 0.2, -0.3]", format!("cells = {:?}, order = 2", cells.map(|cells| cells / 2))),
            false => ("", "[0.1, 0.2]", format!("cells = {:?}, order = {order}", &cells[..2])),
        };
        let toml = format!(
            "omega = {}\ndomain = {{ kind = 'mapped', x = 'r + {skew}*sin(2*s)', y = 's + {bend}*cos(2*r)'{z} }}\ngrid = {{ {grid} }}
            medium.speed = '1 + {contrast}*sin(3*x)*cos(2*y)'\nboundary = {{ all = '{}', r_max = '{}' }}
            source = [{{ kind = 'point', at = {at} }}]\nsolver = {{ tolerance = 1e-10, method = '{method}' }}",
            if is_3d { omega / 2.0 } else { omega },
            walls[0],
            walls[1]
        );
        assert_solves(&mut solver(&toml, &[extra], "cpu"));
    }
}
