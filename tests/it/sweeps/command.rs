//! Sweeps through the command.

use std::process::Command;

use super::ROOM;
use crate::command::{BINARY, Ended, Sandbox};

const RUN: &str = "run p.toml --set medium.damping=60 --set output.plots=false";

fn solved(sandbox: &Sandbox, out: &str) -> usize {
    let report = sandbox.report(out);
    assert!(report.converged);
    let frequencies = report.frequencies.iter();
    frequencies
        .filter(|it| it.solves[0].wave_solves > 0)
        .count()
}

#[track_caller]
fn assert_same_receivers(sandbox: &Sandbox, outs: [&str; 2]) {
    let [first, second] = outs.map(|out| {
        let table = sandbox.text(&format!("{out}/receivers.csv"));
        let cells = table.lines().skip(1).flat_map(|line| line.split(','));
        Vec::from_iter(cells.map(|cell| cell.parse::<f64>().unwrap()))
    });
    assert_eq!(first.len(), second.len());
    assert!(first.iter().zip(&second).all(|(a, b)| (a - b).abs() < 1e-5));
}

#[test]
fn a_sweep_in_hertz_is_told_and_pictured_in_hertz() {
    let sandbox =
        Sandbox::new(&ROOM.replace("points = [[3.9, 0.7], [1.8, 2.6]]", "file = 'mics.csv'"));
    std::fs::write(
        sandbox.path("mics.csv"),
        "x,y,Name\n3.9,0.7,desk\n1.8,2.6,sofa\n",
    )
    .unwrap();
    let problem = wh_gpu::Problem::from_file(sandbox.path("p.toml")).unwrap();
    assert_eq!(problem.receiver_name(1), Some("sofa"));

    let run =
        "run p.toml --device cpu --set medium.damping=60 --set output.plot_frequencies=[50,100.4]";
    let ended = sandbox
        .expect(0, run)
        .says("220 Hz")
        .says("of 91 frequencies took solves");
    assert!(!ended.stderr.contains('ω'), "{}", ended.stderr);
    let hertz = sandbox
        .report("out/p")
        .frequencies
        .into_iter()
        .map(|it| it.frequency);
    assert!(hertz.eq((20..=110).map(|half| Some(f64::from(2 * half)))));
    let is_drawn = |name: &str| sandbox.path(&format!("out/p/{name}.png")).exists();
    assert!(
        ["response", "filter", "solution-5-0", "phase-30-0"]
            .into_iter()
            .all(is_drawn)
    );
    assert!(!is_drawn("solution"));
    assert!(
        sandbox
            .text("out/p/receivers.csv")
            .starts_with("omega,source,receiver,x,y,real,imag\n")
    );
}

#[test]
#[cfg(feature = "faults")]
fn a_resumed_sweep_keeps_its_basis() {
    let sandbox = Sandbox::new(ROOM);
    sandbox.expect(0, &format!("{RUN} --device cpu --out whole"));
    let mut command = Command::new(BINARY);
    command
        .args(RUN.split(' '))
        .args(["--device", "gpu"])
        .current_dir(sandbox.path(""));
    let stopped = command
        .env("WH_GPU_FAULT", "lose-device:500")
        .output()
        .unwrap();
    let said = Ended::new(stopped, 1).says("--resume").stderr;
    assert!(said.matches("residual").count() >= 5, "{said}");
    sandbox.expect(0, &format!("{RUN} --device cpu --resume"));
    assert_same_receivers(&sandbox, ["out/p", "whole"]);
    assert!(solved(&sandbox, "out/p") <= solved(&sandbox, "whole") + 1);
}

#[test]
#[cfg(feature = "mpi")]
fn two_ranks_share_a_bands_basis() {
    let sandbox = Sandbox::new(ROOM);
    let run = format!("{RUN} --device cpu --threads 1");
    sandbox.expect(0, &format!("{run} --out one"));
    let mut command = Command::new("mpirun");
    command.args("--allow-run-as-root --oversubscribe --bind-to none -n 2".split(' '));
    command
        .arg(BINARY)
        .args(run.split(' '))
        .current_dir(sandbox.path(""));
    Ended::new(command.output().unwrap(), 0);
    assert_same_receivers(&sandbox, ["out/p", "one"]);
    assert!(2 * solved(&sandbox, "out/p") < 3 * solved(&sandbox, "one"));
}
