//! Causal loss, against the formulas that define it.

use std::f64::consts::{PI, TAU};

use wh_gpu::Complex64;

use super::by_pulse;
use crate::free_space::green;
use crate::library::{solve_first, solver, try_solver};

const I: Complex64 = Complex64::I;
const FREE: &str = "format = 2
frequency = [0.2, 0.5, 1]
domain = { min = [0, 0], max = [6, 1] }
grid.accuracy = 2e-3
medium = { equation = 'acoustic', reference_frequency = 0.4 }
boundary.all = 'absorbing'
source = [{ kind = 'point', at = [0.5, 0.5] }]
receivers.points = [[5.5, 0.5]]
solver.sweep = 'pulse'
";
/// A plane wave comes along it to the wall at x = 0.5.
const TUBE: &str = "format = 2
frequency = [125, 250, 500]
domain = { min = [0, 0], max = [0.5, 0.1] }
grid.accuracy = 1e-3
medium = { equation = 'acoustic', speed = 343 }
boundary = { all = 'neumann', x_min = 'absorbing' }
source = [{ kind = 'piston', at = [0.05, 0.05], direction = [1, 0], diameter = 0.1, pressure = 1 }]
receivers.points = [[0.3, 0.05]]
solver.sweep = 'pulse'
";

/// The first receiver at each frequency, by a pulse and by single solves.
fn both_ways(toml: &str, settings: &[&str]) -> Vec<(f64, Complex64)> {
    let mut solver = solver(toml, settings, "cpu");
    let omegas = solver.problem().omegas().to_vec();
    let mut values = Vec::from_iter(by_pulse(&mut solver).iter().map(|it| it.1[0].receivers[0]));
    for index in 0..omegas.len() {
        solver.select_frequency(index).unwrap();
        values.push(solve_first(&mut solver).receivers[0]);
    }
    omegas.into_iter().cycle().zip(values).collect()
}

#[track_caller]
fn assert_travels(settings: &[&str], wavenumber: impl Fn(f64) -> Complex64) {
    for (omega, found) in both_ways(FREE, settings) {
        let error = (found / green(5.0 * wavenumber(omega)) - 1.0).norm();
        assert!(error < 3e-3, "{error} at {omega}");
    }
}

#[test]
fn causal_q_is_kjartanssons() {
    let g = (1.0_f64 / 15.0).atan() / PI;
    assert_travels(&["medium.quality=15"], |omega| {
        omega * (omega / (0.4 * TAU)).powf(-g) * (1.0 + I * (PI * g / 2.0).tan())
    });
}

#[test]
fn causal_attenuation_follows_kramers_and_kronig() {
    for power in [1.0, 1.4] {
        let (factor, reference) = (0.15 / TAU.powf(power), 0.4 * TAU);
        let stated = factor * (TAU * 1e6).powf(power) * 20.0 / std::f64::consts::LN_10 / 100.0;
        let settings = [
            format!("medium.attenuation={stated}"),
            format!("medium.attenuation_power={power}"),
            "medium.attenuation_unit=dB/cm/MHz".into(),
        ];
        assert_travels(&settings.each_ref().map(String::as_str), |omega| {
            let change = match power {
                1.0 => -2.0 / PI * (omega / reference).ln(),
                _ => {
                    (PI * power / 2.0).tan()
                        * (omega.powf(power - 1.0) - reference.powf(power - 1.0))
                }
            };
            omega * (1.0 + factor * change) + I * factor * omega.powf(power)
        });
    }
}

fn reflections(wall: &str) -> impl Iterator<Item = (f64, Complex64)> {
    both_ways(TUBE, &[&format!("boundary.x_max={wall}")])
        .into_iter()
        .map(|(omega, found)| {
            let wave = |path: f64| Complex64::cis(omega / 343.0 * path);
            (omega, (found - wave(0.25)) / wave(0.65))
        })
}

#[test]
fn a_porous_layer_reflects_as_mikis_model_does() {
    for (omega, found) in reflections("{ resistivity = 20000, thickness = 0.08 }") {
        let x = omega / TAU / 20000.0;
        let k = omega / 343.0 * (1.0 + Complex64::new(0.109, 0.160) * x.powf(-0.618));
        let impedance =
            I * (1.0 + Complex64::new(0.070, 0.107) * x.powf(-0.632)) / (0.08 * k).tan();
        assert!(
            (found - (impedance - 1.0) / (impedance + 1.0)).norm() < 3e-3,
            "{found} at {omega}"
        );
    }
}

#[test]
fn a_tables_wall_absorbs_what_it_states_at_either_incidence() {
    let table = [0.2, 0.55, 0.7];
    let wall = format!("absorption = {table:?}, bands = [125, 250, 500]");
    for ((_, found), stated) in
        reflections(&format!("{{ {wall}, incidence = 'normal' }}")).zip(table.iter().cycle())
    {
        assert!(
            (1.0 - found.norm_sqr() - stated).abs() < 0.02,
            "{found} for {stated}"
        );
    }
    for ((_, found), stated) in reflections(&format!("{{ {wall} }}")).zip(table.iter().cycle()) {
        // Paris's formula in closed form, for the impedance r + ix.
        let Complex64 { re: r, im: x } = (1.0 + found) / (1.0 - found);
        let square = r * r + x * x;
        let random = 8.0 * r / square
            * (1.0 - r / square * (1.0 + 2.0 * r + square).ln()
                + (r * r - x * x) / (x * square) * (x / (1.0 + r)).atan());
        assert!((random - stated).abs() < 0.02, "{random} for {stated}");
    }
}

#[test]
fn impossible_tables_and_bad_keys_are_named() {
    let (solver, warnings) = try_solver(
        TUBE,
        &[
            "solver.sweep=auto",
            "boundary.x_max={ absorption = [0.3, 1.1], bands = [125, 250] }",
        ],
        "cpu",
    )
    .unwrap();
    assert!(warnings.lock().unwrap().contains("No passive wall"));
    assert!(solver.problem().wall_fits()[0].contains("250 Hz"));
    for (setting, cause) in [
        (
            "boundary.x_max={ absorption = [0.1, 0.2] }",
            "bands` is missing",
        ),
        (
            "boundary.x_max={ absorption = [0.1, 0.2], bands = [125] }",
            "for each of the 2",
        ),
        (
            "boundary.x_max={ absorption = [0.1, 0.2], bands = [250, 125] }",
            "rising",
        ),
        (
            "boundary.x_max={ absorption = [10, 20], bands = [125, 250] }",
            "from 0 to",
        ),
        (
            "boundary.x_max={ resistivity = 1e4 }",
            "thickness` is missing",
        ),
        (
            "boundary.x_max={ resistivity = 1e4, thickness = 1, absorption = 0.1 }",
            "conflict",
        ),
        ("medium.reference_frequency=-1", "positive"),
        ("solver.sweep=pulses", "`pulse`"),
    ] {
        let message = try_solver(TUBE, &[setting], "cpu")
            .err()
            .unwrap()
            .to_string();
        assert!(message.contains(cause), "{setting}: {message}");
    }
}
