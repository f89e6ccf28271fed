//! Traces in time, against exact ones.

use std::f64::consts::{PI, TAU};

use wh_gpu::ndarray::Array3;
use wh_gpu::{BandAnswer, Solver};

use crate::library::{DEVICES, solver, try_solver};

pub const SPACE: &str = "format = 2
domain = { min = [0, 0, 0], max = [2, 0.5, 0.5] }
medium.equation = 'acoustic'
boundary = { all = 'absorbing', z_min = 'neumann' }
source = [{ kind = 'point', at = [0.2, 0.25, 0.3] }]
receivers.points = [[1.9, 0.25, 0.1], [0.5, 0.25, 0.3]]
signal = { wavelet = 'ricker', frequency = 0.8, delay = 2, duration = 6, step = 0.05 }
";

pub fn ricker(time: f64) -> f64 {
    let square = (PI * 0.8 * (time - 2.0)).powi(2);
    (1.0 - 2.0 * square) * (-square).exp()
}

/// By receiver and sample: the source and its image.
pub fn exact(wavelet: impl Fn(f64) -> f64) -> Vec<f64> {
    let at = |[x, z]: [f64; 2], time: f64| -> f64 {
        let paths = [0.3, -0.3].map(|height| (x - 0.2_f64).hypot(z - height));
        paths
            .iter()
            .map(|path| -wavelet(time - path) / (4.0 * PI * path))
            .sum()
    };
    let samples = [[1.9, 0.1], [0.5, 0.3]]
        .into_iter()
        .flat_map(|place| (0..120).map(move |n| (place, f64::from(n) * 0.05)));
    samples.map(|(place, time)| at(place, time)).collect()
}

pub fn gap<'a>(found: impl IntoIterator<Item = &'a f64>, exact: &[f64]) -> f64 {
    super::gap(
        found.into_iter().map(Into::into),
        exact.iter().map(Into::into),
    )
}

fn traces(solver: &mut Solver) -> Array3<f64> {
    let (mut all, frequencies) = (None, solver.pulse_frequencies().to_vec());
    let keep = |_: &Solver, answer| {
        match answer {
            BandAnswer::Signals { traces, .. } => all = Some(traces),
            BandAnswer::Frequency { solutions, .. } => assert!(solutions[0].report.converged),
            _ => {}
        }
        Ok(())
    };
    solver
        .solve_by_pulse(&frequencies, &[0], &[], keep)
        .unwrap();
    all.unwrap()
}

#[test]
fn a_ricker_wavelet_and_its_echo_arrive_on_time_on_both_devices() {
    for device in DEVICES {
        let error = gap(&traces(&mut solver(SPACE, &[], device)), &exact(ricker));
        assert!(error < 1e-2, "{error} on {device}");
    }
}

#[test]
fn a_burst_and_samples_with_a_mean_are_right() {
    let burst = |time: f64| {
        f64::from((0.0..3.0).contains(&time)) * (TAU * time).sin() * (PI * time / 3.0).sin().powi(2)
    };
    let signal =
        "signal={ wavelet = 'burst', frequency = 1, cycles = 3, duration = 6, step = 0.05 }";
    assert!(gap(&traces(&mut solver(SPACE, &[signal], "cpu")), &exact(burst)) < 1e-2);

    let bell = |time: f64| (-9.0 * (time - 1.3).powi(2)).exp();
    let values = Vec::from_iter((0..40).map(|n| bell(0.07 * f64::from(n))));
    let signal = format!(
        "signal={{ wavelet = {{ values = {values:?}, step = 0.07 }}, duration = 6, step = 0.05 }}"
    );
    let error = gap(&traces(&mut solver(SPACE, &[&signal], "cpu")), &exact(bell));
    assert!(error < 1e-2, "{error}");
}

#[test]
fn a_rigid_room_neither_drifts_nor_grows_in_a_million_steps() {
    let room = "format = 2
        domain = { min = [0, 0], max = [1.3, 1] }
        grid = { cells = [9, 7], verify = false }
        solver.tolerance = 0.05
        medium = { equation = 'acoustic', speed = '1 + x/7', density = '1 + y/3' }
        boundary.all = 'neumann'
        source = [{ kind = 'point', at = [0.2, 0.3] }]
        receivers.points = [[1.1, 0.8]]
        signal = { wavelet = 'ricker', frequency = 0.5, duration = 7.5e4, step = 0.25 }";
    let mut solver = solver(room, &[], "cpu");
    let trace = Vec::from_iter(traces(&mut solver));
    assert!(solver.report(Vec::new()).point_updates > 1_000_000 * solver.plan().unknowns as u64);
    let tenths = Vec::from_iter(trace.chunks(trace.len() / 10).map(|own| {
        [1, 2].map(|power| own.iter().map(|it| it.powi(power)).sum::<f64>() / own.len() as f64)
    }));
    for [mean, square] in &tenths {
        assert!(
            mean.abs() < 1e-3 * square.sqrt() && (square / tenths[0][1] - 1.0).abs() < 1e-2,
            "{tenths:?}"
        );
    }
}

#[test]
fn an_impulse_response_decays_as_the_damping_says() {
    let room = "format = 2
        frequency = [60, 400]
        domain = { min = [0, 0], max = [7.3, 5.1] }
        medium = { equation = 'acoustic', speed = 343, damping = 20 }
        boundary.all = 'neumann'
        source = [{ kind = 'point', at = [0.3, 0.4] }]
        receivers.points = [[7, 5]]
        signal = { wavelet = 'impulse', duration = 1 }";
    let mut solver = solver(room, &[], "cpu");
    let trace = Vec::from_iter(traces(&mut solver));
    let times = solver.problem().decay_times(&trace);
    assert_eq!(
        Vec::from_iter(times.iter().map(|it| it.0)),
        [62.5, 125.0, 250.0]
    );
    // Modes beat, so one receiver's decay scatters about theirs.
    for (centre, time) in times {
        assert!(
            (time.unwrap() / (1e6_f64.ln() / 20.0) - 1.0).abs() < 0.1,
            "{time:?} at {centre}"
        );
    }
    assert_eq!(
        solver.problem().decay_times(&trace[..trace.len() / 8])[0].1,
        None
    );
}

#[test]
fn wavelets_that_cannot_be_carried_and_bad_keys_are_named() {
    for (setting, cause) in [
        ("signal.step=0.5", "aliased"),
        ("frequency=1", "above the highest frequency"),
        ("signal.delay=0", "starts before"),
    ] {
        let (_, warnings) = try_solver(SPACE, &[setting], "cpu").unwrap();
        assert!(warnings.lock().unwrap().contains(cause), "{setting}");
    }
    for (settings, cause) in [
        (&["signal.wavelet=riker"][..], "did you mean `ricker`"),
        (
            &["signal={ wavelet = 'impulse', duration = 1 }"],
            "give their range",
        ),
        (
            &["signal={ wavelet = [0, 0], duration = 1, step = 1 }"],
            "no sample but zero",
        ),
        (
            &["signal={ wavelet = [0, 1], duration = 1 }"],
            "spacing in time",
        ),
        (&["signal.cycles=3"], "unknown key"),
        (&["signal.duration=1e12"], "the limit"),
        (&["receivers={}"], "there are none"),
        (&["medium.quality=10"], "reference_frequency"),
        (&["output.signals=wav", "signal.step=0.03"], "whole number"),
        (&["output.signals=segy", "signal.step=0.1"], "microseconds"),
    ] {
        let message = try_solver(SPACE, settings, "cpu")
            .err()
            .unwrap()
            .to_string();
        assert!(message.contains(cause), "{settings:?}: {message}");
    }
}
