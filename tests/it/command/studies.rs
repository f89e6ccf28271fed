//! `study --quick` and `bench`, through the real command.

use super::Sandbox;

/// Runs a quick study, and returns a look-up of its findings by a part of their name.
fn findings(name: &str) -> impl Fn(&str) -> f64 + use<> {
    let sandbox = Sandbox::new("");
    sandbox.expect(0, &format!("study {name} --quick --out out --device cpu"));
    let files = std::fs::read_dir(sandbox.path("out")).unwrap();
    assert!(
        files
            .flatten()
            .any(|file| file.path().extension() == Some("png".as_ref()))
    );
    let table = sandbox.text(&format!("out/{name}.csv"));
    move |quantity| {
        let row = table
            .lines()
            .find(|row| row.contains(quantity))
            .unwrap_or_else(|| panic!("no {quantity} in {table}"));
        row.rsplit(',').nth(1).unwrap().parse().unwrap()
    }
}

#[test]
fn deflation_beats_plain_cg_at_the_predicted_rate() {
    let found = findings("cg");
    assert!(found("wave-solves of DCG") < found("wave-solves of CG\""));
    let share = found("rate of the fixed point") / found("predicted rate");
    assert!((0.5..1.02).contains(&share), "{share}");
}

#[test]
fn more_modes_take_fewer_wave_solves() {
    let found = findings("scaling");
    // At the quick study's ω = 10 these are 15 modes and 10.
    assert!(found("3ω/2 modes: wave-solves of DCG") < found("ω²/10 modes: wave-solves of DCG"));
}

#[test]
fn compression_costs_at_most_one_short_pass() {
    let found = findings("compression");
    assert!(found("compression ratio") < 1.0 && found("most extra wave-solves") <= 4.0);
}

#[test]
fn a_square_has_separable_modes_and_skew_raises_their_rank() {
    let found = findings("skew");
    assert!(found("a = 0, medium grid: rank") <= 2.0 && found("a = 0.3, medium grid: rank") > 5.0);
}

#[test]
fn gmres_beats_the_fixed_point_on_overset_grids() {
    for name in ["disk", "room", "knives"] {
        let found = findings(name);
        assert!(found("rate of GMRES") < found("predicted rate"), "{name}");
    }
}

#[test]
fn bench_reports_consistent_figures_as_json() {
    let sandbox = Sandbox::new("");
    let report: serde_json::Value = serde_json::from_str(
        &sandbox
            .expect(0, "bench project --json --device cpu")
            .stdout,
    )
    .unwrap();
    let figure = |key: &str| report["kernels"][0][key].as_f64().unwrap();
    assert_eq!(report["kernels"][0]["name"], "project");
    let bandwidth = figure("gpoints_per_second") * 4.0 * 33.0 / 32.0;
    approx::assert_relative_eq!(
        figure("fraction_of_triad") * figure("triad_gigabytes_per_second"),
        bandwidth,
        max_relative = 1e-12
    );
    sandbox.expect(2, "bench box-4d").says("box-2d");
}
