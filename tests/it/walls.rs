//! Impedance walls against exact solutions.

use std::f64::consts::PI;

use wh_gpu::Complex64;

use crate::free_space::green;
use crate::library::{DEVICES, solve_first, solver, try_solver};

const I: Complex64 = Complex64::I;
const SIZE: [f64; 2] = [2.0, 1.1];

/// A point source between walls of these admittances at both ends of x, and rigid ones in y.
fn between_walls(k: f64, admittances: [Complex64; 2], source: [f64; 2], at: [f64; 2]) -> Complex64 {
    let [length, width] = SIZE;
    let of_mode = |n: u32| {
        let across = PI * f64::from(n) / width;
        let along = Complex64::from(k * k - across * across).sqrt();
        let [low, high] = admittances.map(|beta| (along - k * beta) / (along + k * beta));
        let wave = |path: f64| (I * along * path).exp();
        let (gap, sum) = ((at[0] - source[0]).abs(), at[0] + source[0]);
        let paths = wave(gap)
            + low * wave(sum)
            + high * wave(2.0 * length - sum)
            + low * high * wave(2.0 * length - gap);
        let shape =
            (across * at[1]).cos() * (across * source[1]).cos() * if n == 0 { 1.0 } else { 2.0 }
                / width;
        shape * paths / (2.0 * I * along * (1.0 - low * high * wave(2.0 * length)))
    };
    (0..2000).map(of_mode).sum()
}

fn relative_error(got: &[Complex64], exact: &[Complex64]) -> f64 {
    let squares = got
        .iter()
        .zip(exact)
        .map(|(got, exact)| (got - exact).norm_sqr());
    (squares.sum::<f64>() / exact.iter().map(Complex64::norm_sqr).sum::<f64>()).sqrt()
}

#[test]
fn random_walls_meet_the_accuracy_with_sources_and_receivers_beside_them() {
    let mut random = fastrand::Rng::with_seed(16);
    for round in 0..8 {
        let k = 12.0 + 12.0 * random.f64();
        let ratios = [(); 2]
            .map(|()| Complex64::new(1.0 + 9.0 * random.f64().powi(2), 12.0 * random.f64() - 6.0));
        let source = [[0.03, 0.6][round % 2], random.f64()];
        let points = [0.0, 0.3, 1.0, 1.4, 1.93, 1.98, 2.0]
            .map(|x| [x, (source[1] + 0.3 + 0.5 * random.f64()) % SIZE[1]]);
        let [low, high] =
            ratios.map(|ratio| format!("{{ impedance = [{}, {}] }}", ratio.re, ratio.im));
        let toml = format!(
            "format = 2\nomega = {k}\ndomain = {{ min = [0, 0], max = {SIZE:?} }}\n\
             boundary = {{ all = 'neumann', x_min = {low}, x_max = {high} }}\n\
             source = [{{ kind = 'point', at = {source:?} }}]\nreceivers.points = {points:?}"
        );
        let mut solver = solver(&toml, &[], if round == 0 { "gpu" } else { "cpu" });
        let got = solve_first(&mut solver).receivers.to_vec();
        let exact = points.map(|at| between_walls(k, ratios.map(|ratio| ratio.inv()), source, at));
        let error = relative_error(&got, &exact);
        assert!(
            solver.plan().is_fitted && error < 1e-2,
            "{error:.1e} for\n{toml}"
        );
    }
}

#[test]
fn a_mapped_grid_follows_formulas_across_frequencies() {
    // The box again, turned by a 3-4-5 angle, with uneven cells.
    let turned = |[x, y]: [f64; 2]| [0.8 * x - 0.6 * y, 0.6 * x + 0.8 * y];
    let (source, points) = ([0.7, 0.4], [[0.0, 0.5], [1.3, 0.9], [1.95, 0.2]]);
    let (x, y) = ("(1 + r + 0.05*sin(pi*r))", "0.55*(1 + s)");
    let toml = format!(
        "omega = [4, 6.5]\ngrid.cells = [60, 32]\n\
         domain = {{ kind = 'mapped', x = '0.8*{x} - 0.6*{y}', y = '0.6*{x} + 0.8*{y}' }}\n\
         boundary = {{ all = 'neumann', r_min = {{ impedance = [2, 'omega - 5'] }}, r_max = {{ absorption = 'omega/10' }} }}\n\
         source = [{{ kind = 'point', at = {:?} }}]\nreceivers.points = {:?}",
        turned(source),
        points.map(turned)
    );
    let mut solver = solver(&toml, &[], "cpu");
    for (index, k) in [4.0_f64, 6.5].into_iter().enumerate() {
        solver.select_frequency(index).unwrap();
        let reflection = (1.0 - k / 10.0).sqrt();
        let admittances = [
            Complex64::new(2.0, k - 5.0).inv(),
            ((1.0 - reflection) / (1.0 + reflection)).into(),
        ];
        let exact = points.map(|at| between_walls(k, admittances, source, at));
        let error = relative_error(&solve_first(&mut solver).receivers.to_vec(), &exact);
        assert!(error < 2e-3, "{error:.1e} at ω = {k}");
    }
}

#[test]
fn an_outline_and_a_hole_have_their_own_impedances() {
    let (k, radii, ratios) = (
        5.0,
        [0.3, 1.0],
        [Complex64::new(1.5, -2.0), Complex64::new(3.0, 1.0)],
    );
    // With f = 1, u is 1/k² plus an outgoing and an incoming wave. Each wall gives one equation.
    let waves = |r: f64| [green(k * r), green(k * r).conj()];
    let [inner, outer] = [(0, -1.0), (1, 1.0)].map(|(wall, outward): (usize, f64)| {
        let (r, factor) = (radii[wall], I * k / ratios[wall]);
        let slope = |n: usize| outward * (waves(r + 1e-5)[n] - waves(r - 1e-5)[n]) / 2e-5;
        [
            slope(0) - factor * waves(r)[0],
            slope(1) - factor * waves(r)[1],
            factor / (k * k),
        ]
    });
    let minor = |a: usize, b: usize| inner[a] * outer[b] - inner[b] * outer[a];
    let exact = |r: f64| {
        1.0 / (k * k) + (minor(2, 1) * waves(r)[0] + minor(0, 2) * waves(r)[1]) / minor(0, 1)
    };
    let toml = "omega = 5\ngrid.spacing = 0.04\nsource = [{ kind = 'field', values = 1 }]\n\
                domain = { kind = 'disk', center = [0, 0], radius = 1, hole = [{ center = [0, 0], radius = 0.3 }] }\n\
                boundary = { all = { impedance = [3, 1] }, holes = { impedance = [1.5, -2] } }\n\
                receivers.points = [[0.31, 0], [0, -0.6], [-0.594, 0.792]]";
    for device in DEVICES {
        let got = solve_first(&mut solver(toml, &[], device))
            .receivers
            .to_vec();
        let error = relative_error(&got, &[0.31, 0.6, 0.99].map(exact));
        assert!(error < 1e-3, "{error:.1e} on {device}");
    }
}

#[test]
fn impossible_walls_are_refused_with_the_cause() {
    for (wall, cause) in [
        ("{ impedance = -2 }", "would add energy"),
        ("{ impedance = 0 }", "dirichlet"),
        ("{ impedance = [1, 2, 3] }", "[real, imaginary]"),
        ("{ impedance = 'x' }", "omega"),
        ("{ absorption = 'omega/4' }", "it is 1.25 at ω = 5"),
        ("{ absorption = 0.2, impedance = 3 }", "absorption"),
        ("{}", "impedance"),
    ] {
        let toml = format!(
            "omega = [3, 5]\ndomain = {{ min = [0, 0], max = [1, 1] }}\nboundary.y_max = {wall}"
        );
        let message = try_solver(&toml, &[], "cpu").err().unwrap().to_string();
        assert!(
            message.contains("boundary.y_max") && message.contains(cause),
            "{message}"
        );
    }
}
