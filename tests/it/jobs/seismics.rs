//! Receivers for each shot, observed gathers, and an unknown wavelet.

use std::f64::consts::{PI, TAU};
use std::fs;

use wh_gpu::Complex64;

use super::{RUN, assert_near};
use crate::command::Sandbox;
use crate::free_space::green;

const SEA: &str =
    "format = 2\ndomain = { min = [0, 0], max = [1000, 400] }\nboundary.all = 'absorbing'
medium = { equation = 'acoustic', speed = 1500 }\noutput.solution = false\n";
const STREAMER: &str = "source = [{ kind = 'point', at = [[250, 50], [600, 50], [900, 50]] }]
receivers.offsets = [[-100, 20], [-200, 20], [-300, 20]]\n";

#[test]
fn each_shot_has_only_its_own_receivers() {
    let sandbox = Sandbox::new(&format!("frequency = [6, 8, 10]\n{SEA}{STREAMER}"));
    let check = |line: &str, pairs: &[(f64, f64)]| {
        let ended = sandbox.expect(0, line);
        let rows = sandbox.table("out/p/receivers.csv");
        assert!(
            rows.iter().map(|row| (row[1], row[3])).eq(pairs.repeat(3)),
            "{rows:?}"
        );
        let exact = rows.iter().map(|row| {
            green(row[0] / 1500.0 * (row[3] - [250.0, 600.0, 900.0][row[1] as usize]).hypot(20.0))
        });
        assert_near(&sandbox.values("out/p"), &Vec::from_iter(exact), 0.01);
        ended
    };
    let pairs = [
        (0.0, 150.0),
        (0.0, 50.0),
        (1.0, 500.0),
        (1.0, 400.0),
        (1.0, 300.0),
        (2.0, 800.0),
        (2.0, 700.0),
        (2.0, 600.0),
    ];
    for sweep in ["false", "pulse"] {
        check(&format!("{RUN} --set solver.sweep={sweep}"), &pairs).says("1 receivers lie outside");
    }
    let from_file = format!("{RUN} --set receivers={{file='r.csv'}}");
    fs::write(
        sandbox.path("r.csv"),
        "shot,x,y\n103,100,70\n101,500,70\n102,900,70\n101,700,70\n",
    )
    .unwrap();
    check(
        &from_file,
        &[(0.0, 500.0), (0.0, 700.0), (1.0, 900.0), (2.0, 100.0)],
    )
    .says("rising order");
    fs::write(sandbox.path("r.csv"), "source,x,y\n0,100,70\n3,500,70\n").unwrap();
    sandbox
        .expect(2, &from_file)
        .says("line 3: there is no source 3");
}

#[test]
fn gathers_give_their_own_survey_and_their_wavelet() {
    let signal = "signal = { wavelet = 'ricker', frequency = 7, delay = 0.2, duration = 1.2, step = 0.004 }\noutput.signals = ['segy']";
    let sandbox = Sandbox::new(&format!("{SEA}{STREAMER}{signal}"));
    sandbox.expect(0, RUN);
    let (shape, traces) = sandbox.array("out/p/signals.npy");
    assert_eq!(
        (shape, traces.iter().filter(|it| it.is_nan()).count()),
        (vec![3, 3, 300], 300)
    );
    let survey = "source = [{ kind = 'point', file = 'out/p/signals.sgy' }]\nreceivers.file = 'out/p/signals.sgy'";
    fs::write(
        sandbox.path("q.toml"),
        format!("frequency = [5, 9]\n{SEA}{survey}"),
    )
    .unwrap();
    sandbox.expect(
        0,
        "gradient q.toml --device cpu --data out/p/signals.sgy --fit-source --out g",
    );
    assert_eq!(sandbox.table("g/receivers.csv").len(), 16);
    let rows = sandbox.table("g/source-factors.csv");
    let ricker = rows.iter().map(|row| {
        let square = (row[0] / TAU / 7.0).powi(2);
        Complex64::from_polar(
            2.0 * square * (-square).exp() / (7.0 * PI.sqrt()),
            0.2 * row[0],
        )
    });
    assert_near(
        &Vec::from_iter(rows.iter().map(|row| Complex64::new(row[2], row[3]))),
        &Vec::from_iter(ricker),
        0.015,
    );
}

#[test]
fn the_gradient_with_a_fitted_source_is_that_of_its_misfit() {
    let sandbox = Sandbox::new(&format!(
        "frequency = 6\ngrid.spacing = 25\nsolver.tolerance = 1e-9\n{SEA}{STREAMER}"
    ));
    sandbox.expect(
        0,
        &format!("{RUN} --set medium.speed=1600 --set source[0].amplitude=[2,3]"),
    );
    let in_hertz = sandbox
        .text("out/p/receivers.csv")
        .replace("omega", "Frequency (Hz)")
        .replace(&format!("{:?}", TAU * 6.0), "6");
    fs::write(sandbox.path("d.csv"), in_hertz).unwrap();
    let misfit = |speed: f64| {
        let line = format!(
            "gradient p.toml --device cpu --data d.csv --fit-source --out g --set medium.speed={speed}"
        );
        sandbox
            .expect(0, &line)
            .stdout
            .trim_start_matches("misfit ")
            .trim()
            .parse::<f64>()
            .unwrap()
    };
    let slope = (misfit(1501.0) - misfit(1499.0)) / 2.0;
    assert!(misfit(1600.0) < 1e-9 * misfit(1500.0));
    let gradient = sandbox.array("g/gradient-speed.npy").1[0];
    assert!(
        (gradient / slope - 1.0).abs() < 0.01,
        "{gradient} is not {slope}"
    );
}

#[test]
fn many_sources_are_answered_by_solves_from_a_few_receivers() {
    let shots = Vec::from_iter((0..24).map(|n| [100.0 + 33.0 * f64::from(n), 50.0]));
    let sandbox = Sandbox::new(&format!(
        "frequency = 8\n{SEA}receivers.points = [[120, 60], [700, 330]]
        [[source]]\nkind = 'point'\nat = {shots:?}\namplitude = [1, 2]
        [[source]]\nkind = 'point'\nat = [[300, 200], [340, 200]]\ndelay = [0, 0.01]\ncombine = true"
    ));
    let medium = "--set medium.speed=1500+y --set medium.density=1000+700*(y>250+0.1*x) --set boundary.y_min=dirichlet";
    sandbox.expect(0, &format!("{RUN} {medium} --set output.solution=true"));
    let (direct, work) = (
        sandbox.values("out/p"),
        sandbox.report("out/p").point_updates,
    );
    sandbox.expect(0, &format!("{RUN} {medium} --set output.plots=true"));
    let report = sandbox.report("out/p");
    for (found, direct) in sandbox.values("out/p").chunks(2).zip(direct.chunks(2)) {
        assert_near(found, direct, 0.005);
    }
    let solves = &report.frequencies[0].solves;
    assert!(solves.len() == 25 && solves[1..].iter().all(|it| it.from_receivers));
    assert!(3 * report.point_updates < work && report.frequencies[0].error_is_measured);
    assert!(sandbox.path("out/p/solution.png").is_file());
}
