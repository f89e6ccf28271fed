//! Finding, compressing, carrying over and storing modes.

use std::f64::consts::PI;
use std::path::Path;

use approx::assert_relative_eq;
use wh_gpu::{DeflationReport, Error, Solver};

use crate::library::*;

fn deflation(solver: &Solver) -> DeflationReport {
    solver.frequency_report().deflation.unwrap()
}

/// The `count` eigenfrequencies nearest ω of the second-order Dirichlet unit square or cube.
fn exact_frequencies(dim: u32, cells: usize, omega: f64, count: usize) -> Vec<f64> {
    let along =
        |k: usize| (2.0 * cells as f64 * ((k + 1) as f64 * PI / 2.0 / cells as f64).sin()).powi(2);
    let inner = cells - 1;
    let mut all: Vec<f64> = (0..inner.pow(dim))
        .map(|index| {
            (0..dim)
                .map(|axis| along(index / inner.pow(axis) % inner))
                .sum::<f64>()
                .sqrt()
        })
        .collect();
    all.sort_by(|a, b| (a - omega).abs().total_cmp(&(b - omega).abs()));
    all.truncate(count);
    all.sort_by(f64::total_cmp);
    all
}

fn unit_box(dim: u32, cells: usize, omega: &str, count: usize) -> String {
    let list = |value: usize| vec![value; dim as usize];
    format!(
        "omega = {omega}\ndomain = {{ kind = 'box', min = {:?}, max = {:?} }}\ngrid = {{ order = 2, cells = {:?} }}\ndeflation.modes = {count}",
        list(0),
        list(1),
        list(cells)
    )
}

#[test]
fn the_nearest_modes_are_found_with_their_multiplicities() {
    let cases = [
        ("cpu", 2, 40, 23.5, 20),
        ("gpu", 2, 40, 23.5, 20),
        ("cpu", 2, 30, 1.0, 15),
        ("cpu", 2, 40, 17.0, 1),
        ("cpu", 2, 48, 30.0, 120),
        ("cpu", 3, 20, 19.0, 40),
        ("cpu", 3, 14, 6.0, 30),
    ];
    for (device, dim, cells, omega, count) in cases {
        let mut solver = solver(
            &unit_box(dim, cells, &format!("{omega:?}"), count),
            &[],
            device,
        );
        solver.find_modes().unwrap();
        assert_relative_eq!(
            deflation(&solver).eigenfrequencies[..],
            exact_frequencies(dim, cells, omega, count)[..],
            max_relative = 1e-8
        );
    }
}

#[test]
fn a_mode_has_its_exact_shape_and_unit_norm() {
    let mut solver = solver(&unit_box(2, 32, "4.0", 3), &[], "cpu");
    solver.find_modes().unwrap();
    let mesh = solver.meshes().remove(0);
    let exact = 2.0
        * mesh.coordinates[0].mapv(|x| (PI * x).sin())
        * mesh.coordinates[1].mapv(|y| (PI * y).sin());
    assert!(
        (solver.mode(0).unwrap().real[0].mapv(f64::abs) - exact)
            .iter()
            .all(|error| error.abs() < 1e-4)
    );
}

#[test]
fn a_list_of_frequencies_reuses_and_extends_its_modes() {
    let mut solver = solver(&unit_box(2, 48, "[30.0, 30.2, 33.0]", 60), &[], "cpu");
    let spent = [0, 1, 2].map(|index| {
        solver.select_frequency(index).unwrap();
        solver.prepare().unwrap();
        deflation(&solver).wave_solves
    });
    assert!(spent[1] == 0 && spent[2] < spent[0], "{spent:?}");
    assert_relative_eq!(
        deflation(&solver).eigenfrequencies[..],
        exact_frequencies(2, 48, 33.0, 60)[..],
        max_relative = 1e-8
    );
}

#[test]
fn inexact_modes_still_deflate_and_reach_the_tolerance() {
    let fine = "grid.cells=[72, 64]";
    let plain = assert_solves(&mut solver(CURVED, &[fine, "deflation.modes=0"], "cpu"));
    for inexact in [
        "deflation.coarsen=2",
        "deflation.order=2",
        "deflation.compress=1e-5",
        "deflation.compress=1e-2",
    ] {
        for (device, method) in [
            ("cpu", "cg"),
            ("cpu", "gmres"),
            ("cpu", "bicgstab"),
            ("cpu", "fpi"),
            ("gpu", "cg"),
        ] {
            let wave_solves = assert_solves(&mut solver(
                CURVED,
                &[fine, inexact, &format!("solver.method={method}")],
                device,
            ));
            assert!(
                method == "fpi" || wave_solves < plain,
                "{inexact} with {method} took {wave_solves}, and no deflation {plain}"
            );
        }
    }
}

#[test]
fn separable_modes_compress_to_rank_one_in_3d() {
    let toml = "omega = 5.0\ndomain = { kind = 'box', min = [0, 0, 0], max = [1.3, 1.1, 0.93] }\ngrid.cells = [20, 16, 14]
        source = [{ kind = 'point', at = [0.4, 0.3, 0.6] }]\nsolver.tolerance = 1e-10\ndeflation = { modes = 6, compress = 1e-4 }";
    let mut solver = solver(toml, &[], "cpu");
    assert_solves(&mut solver);
    assert_eq!(deflation(&solver).ranks, [1; 6]);
    assert!(deflation(&solver).bytes < 6 * 4 * 21 * 17 * 15 / 10);
}

fn with_basis(path: &Path, settings: &[&str], device: &str) -> wh_gpu::Result<Solver> {
    let basis = format!("deflation.basis={:?}", path.to_str().unwrap());
    let mut solver = try_solver(CURVED, &[settings, &[&basis]].concat(), device)?.0;
    solver.prepare().map(|()| solver)
}

#[test]
fn a_stored_basis_costs_no_wave_solves_and_serves_a_nearby_frequency() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("basis.npz");
    for settings in [&[][..], &["deflation.compress=1e-5"]] {
        let mut first = solver(CURVED, settings, "cpu");
        let expected = solve_first(&mut first);
        first.save_basis(&path).unwrap();
        let mut again = with_basis(&path, &[], "cpu").unwrap();
        assert!(
            (&solve_first(&mut again).field.real[0] - &expected.field.real[0])
                .iter()
                .all(|difference| difference.abs() < 1e-9)
        );
        let mut nearby = with_basis(&path, &["omega=9.1"], "gpu").unwrap();
        assert!(assert_solves(&mut nearby) < expected.report.wave_solves + 8);
        assert_eq!(
            (
                deflation(&again).wave_solves,
                deflation(&nearby).wave_solves
            ),
            (0, 0)
        );
    }
    assert_eq!(
        std::fs::read_dir(folder.path()).unwrap().count(),
        1,
        "no temporary file stays"
    );
}

#[test]
fn modes_found_in_f32_serve_an_f64_solve_as_well() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("basis.npz");
    let mut first = solver(CURVED, &[], "cpu");
    let wave_solves = assert_solves(&mut first);
    first.save_basis(&path).unwrap();
    for method in ["deflation.method=direct", "deflation.method=augmented"] {
        let mut precise = with_basis(&path, &["solver.precision=f64", method], "cpu").unwrap();
        assert!(assert_solves(&mut precise) <= wave_solves + 3, "{method}");
    }
}

/// The problem that the fixtures were stored for.
const FIXTURE: [&str; 3] = ["omega=4.0", "grid.cells=[16, 14]", "deflation.modes=4"];

fn fixture(name: &str) -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name)
}

#[test]
fn bases_of_format_1_still_open() {
    let mut fresh = solver(CURVED, &FIXTURE, "cpu");
    let wave_solves = assert_solves(&mut fresh);
    for name in ["basis-1.npz", "basis-1-compressed.npz"] {
        let mut stored = with_basis(&fixture(name), &FIXTURE, "cpu").unwrap();
        assert!(assert_solves(&mut stored) <= wave_solves + 8);
        assert_relative_eq!(
            deflation(&stored).eigenfrequencies[..],
            deflation(&fresh).eigenfrequencies[..],
            max_relative = 1e-8
        );
    }
}

#[test]
fn a_mismatched_basis_is_refused_with_the_cause() {
    let causes = [
        ("grid.cells=[16, 15]", "grid size"),
        ("grid.order=2", "order"),
        ("boundary.r_min=neumann", "boundary"),
        ("domain.x=r + 0.1001*sin(2*s)", "domain"),
        ("medium.speed=1.00001", "medium"),
    ];
    for (setting, cause) in causes {
        let result = with_basis(
            &fixture("basis-1.npz"),
            &[&FIXTURE[..], &[setting]].concat(),
            "cpu",
        );
        assert!(
            matches!(&result, Err(Error::Input(message)) if message.contains(cause)),
            "{setting}: {:?}",
            result.err()
        );
    }
}

#[test]
fn a_damaged_array_header_cannot_hide_from_the_checksum() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("basis.npz");
    let mut bytes = std::fs::read(fixture("basis-1.npz")).unwrap();
    let find = |text: &[u8], from: usize| {
        from + bytes[from..]
            .windows(text.len())
            .position(|window| window == text)
            .unwrap()
    };
    // As f32, the array ends halfway through its entry.
    let size = find(b"<f8", find(b"rayleigh.npy", 0)) + 2;
    bytes[size] = b'4';
    std::fs::write(&path, bytes).unwrap();
    let error = with_basis(&path, &FIXTURE, "cpu")
        .err()
        .unwrap()
        .to_string();
    assert!(
        error.contains("damaged") && error.contains("rayleigh"),
        "{error}"
    );
}

/// Set `WH_GPU_FUZZ_ROUNDS` for a longer run.
#[test]
fn a_damaged_basis_is_refused_or_reads_the_same() {
    let rounds = std::env::var("WH_GPU_FUZZ_ROUNDS").map_or(300, |rounds| rounds.parse().unwrap());
    let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(5));
    let path = folder.path().join("basis.npz");
    let mut solver = solver(CURVED, &FIXTURE, "cpu");
    for name in ["basis-1.npz", "basis-1-compressed.npz"] {
        let whole = std::fs::read(fixture(name)).unwrap();
        solver.load_basis(fixture(name)).unwrap();
        let expected = solver.mode(2).unwrap().real;
        for round in 0..rounds {
            let mut bytes = whole.clone();
            match round % 4 {
                0 => bytes.truncate(rng.usize(..whole.len() - 22)),
                _ => {
                    (0..rng.usize(1..4)).for_each(|_| bytes[rng.usize(..whole.len())] = rng.u8(..))
                }
            }
            std::fs::write(&path, bytes).unwrap();
            match solver.load_basis(&path) {
                Ok(()) => assert!(round % 4 != 0 && solver.mode(2).unwrap().real == expected),
                Err(error) => assert!(
                    matches!(&error, Error::Input(message) if round % 4 != 0 || message.contains("truncated")),
                    "{error}"
                ),
            }
        }
    }
}
