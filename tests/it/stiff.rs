//! Mass that is added to stiff cells shortens a period, and changes neither solutions nor modes.

use wh_gpu::Solver;

use crate::library::{DEVICES, assert_solves, solve_first, solver};

/// Cells are a hundred times thinner in one corner.
const PINCHED: &str = r#"
omega = 6.0
domain = { kind = "mapped", x = "exp(2.5*r)/6", y = "exp(2.5*s)/8" }
grid = { order = 4, cells = [36, 32], verify = false }
source = [{ kind = "gaussian", at = [1.0, 0.7] }]
receivers.points = [[0.3, 0.2], [1.5, 1.1]]
solver.tolerance = 1e-10
"#;

const PEBBLE: &str = r#"
format = 2
omega = 14.0
domain = { min = [0, 0], max = [1.3, 1] }
medium = { equation = "acoustic", speed = "if(hypot(x - 0.8, y - 0.6) < 0.1, 12, 1)", density = "if(hypot(x - 0.8, y - 0.6) < 0.1, 8, 1)" }
grid = { cells = [39, 30], verify = false }
source = [{ kind = "point", at = [0.2, 0.3] }]
solver.tolerance = 1e-10
"#;

fn steps(solver: &Solver) -> usize {
    solver.frequency_report().steps_per_period
}

#[test]
fn small_cells_do_not_set_the_step_or_change_the_solution() {
    let mut plain = solver(PINCHED, &["solver.stepping=explicit"], "cpu");
    let wanted = solve_first(&mut plain).receivers;
    for (device, modes) in DEVICES
        .into_iter()
        .zip(["deflation.modes=0", "deflation.modes=10"])
    {
        let mut scaled = solver(PINCHED, &["format=2", modes], device);
        assert!(
            3 * steps(&scaled) < steps(&plain),
            "{} steps",
            steps(&scaled)
        );
        assert_solves(&mut scaled);
        let misses = solve_first(&mut scaled).receivers - &wanted;
        assert!(
            misses
                .iter()
                .zip(&wanted)
                .all(|(miss, wanted)| miss.norm() < 1e-7 * wanted.norm())
        );
    }
}

#[test]
fn a_fast_inclusion_does_not_either() {
    let mut plain = solver(PEBBLE, &["solver.stepping=explicit"], "cpu");
    // That leaves it with the physical operator.
    plain.find_modes().unwrap();
    let wanted = solve_first(&mut plain).field.real.remove(0);
    let largest = wanted.fold(0.0, |most: f64, value| most.max(value.abs()));
    for device in DEVICES {
        let mut scaled = solver(PEBBLE, &[], device);
        assert!(
            3 * steps(&scaled) < steps(&plain),
            "{} steps",
            steps(&scaled)
        );
        let misses = solve_first(&mut scaled).field.real.remove(0) - &wanted;
        assert!(misses.iter().all(|miss| miss.abs() < 1e-7 * largest));
    }
}

#[test]
fn a_long_list_steps_as_one_frequency_does() {
    let list = solver(
        PEBBLE,
        &["omega={ from = 14, to = 15, step = 0.05 }"],
        "cpu",
    );
    assert_eq!(steps(&list), steps(&solver(PEBBLE, &[], "cpu")));
}

#[test]
fn eigenfrequencies_stay_physical() {
    let eigenfrequencies = |solver: &Solver| {
        solver
            .frequency_report()
            .deflation
            .unwrap()
            .eigenfrequencies
    };
    let mut plain = solver(PINCHED, &["deflation.modes=10"], "cpu");
    plain.find_modes().unwrap();
    let physical = eigenfrequencies(&plain);
    let nearest = |values: &[f64]| {
        *values
            .iter()
            .min_by(|a, b| (*a - 6.0).abs().total_cmp(&(*b - 6.0).abs()))
            .unwrap()
    };

    let mut scaled = solver(PINCHED, &["format=2", "deflation.modes=10"], "cpu");
    scaled.prepare().unwrap();
    let estimate = nearest(&eigenfrequencies(&scaled));
    assert!(
        (estimate / nearest(&physical) - 1.0).abs() < 1e-3,
        "{estimate} among {physical:?}"
    );
    assert!(
        scaled
            .mode(0)
            .unwrap_err()
            .to_string()
            .contains("find_modes")
    );

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("basis.npz");
    scaled.save_basis(&path).unwrap();
    let basis = format!("deflation.basis={}", path.display());
    for omega in ["omega=6", "omega=6.1"] {
        assert_solves(&mut solver(PINCHED, &["format=2", &basis, omega], "cpu"));
    }

    scaled.find_modes().unwrap();
    for (found, physical) in eigenfrequencies(&scaled).iter().zip(&physical) {
        assert!(
            (found / physical - 1.0).abs() < 1e-6,
            "{found} is not {physical}"
        );
    }
}
