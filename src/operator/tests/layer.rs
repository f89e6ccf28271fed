//! The absorbing layer against free space, by direct solves.

use std::f64::consts::{PI, TAU};

use super::*;

#[path = "../../../tests/it/free_space.rs"]
mod free_space;

/// The largest relative error at `receivers` of the field of a point source at a wavelength of 1,
/// where `images` are the source and its mirror images in Neumann walls.
fn error(toml: &str, images: &[[f64; 2]], receivers: impl IntoIterator<Item = [f64; 2]>) -> f64 {
    let case = Case::new(&format!(
        "omega = {TAU}\nsource = [{{ kind = 'point', at = {:?} }}]\n{toml}",
        images[0]
    ));
    let solution = case.solve(&case.forcing(0).unwrap());
    largest(receivers.into_iter().map(|[x, y]| {
        let fields = images
            .iter()
            .map(|at| free_space::green(TAU * (x - at[0]).hypot(y - at[1])));
        let miss = case.value(&solution, [x, y, 0.0]) - fields.clone().sum::<Complex64>();
        miss.norm() / fields.map(Complex64::norm).sum::<f64>()
    }))
}

fn open_box(size: [f64; 2], grid: &str) -> String {
    format!(
        "domain = {{ kind = 'box', min = [0, 0], max = {size:?} }}\ngrid = {{ {grid} }}\n\
         boundary.all = 'absorbing'\n"
    )
}

/// Points along the three sides of a box that run from or face the corner (0, 0).
fn along_sides([width, height]: [f64; 2]) -> impl Iterator<Item = [f64; 2]> {
    (2..=10)
        .map(|i| f64::from(i) / 10.0)
        .flat_map(move |t| [[t * width, 0.0], [t * width, height], [width, t * height]])
}

#[test]
fn waves_that_graze_a_long_side_meet_the_accuracy() {
    for (length, accuracy, grid) in [
        (3.0, 1e-2, "order = 2, spacing = 0.015"),
        (10.0, 1e-2, "order = 4, spacing = 0.05"),
        (10.0, 1e-3, "order = 4, spacing = 0.02"),
        (20.0, 1e-3, "order = 6, spacing = 0.04"),
        (5.0, 1e-4, "order = 6, spacing = 0.03"),
    ] {
        let size = [length, 0.7];
        let toml = open_box(size, &format!("{grid}, accuracy = {accuracy}"));
        let error = error(&toml, &[[0.013, 0.0]], along_sides(size));
        // Three sides are within a wavelength of the source, and their errors add.
        assert!(error < 2.0 * accuracy, "{grid}: {error}");
    }
}

#[test]
fn a_box_much_smaller_than_the_wavelength_is_open_too() {
    let toml = open_box([0.01, 0.01], "cells = [40, 40]");
    let receivers = along_sides([0.01, 0.01]).filter(|at| at[0] > 0.005);
    assert!(error(&toml, &[[0.001, 0.002]], receivers) < 2e-3);
}

#[test]
fn a_wall_continues_through_the_layer() {
    let toml = open_box([3.0, 2.0], "spacing = 0.025") + "boundary.x_min = 'neumann'";
    assert!(error(&toml, &[[0.2, 0.1], [-0.2, 0.1]], along_sides([3.0, 2.0])) < 2e-3);
}

#[test]
fn curved_sides_absorb() {
    type Map = fn(f64, f64) -> [f64; 2];
    let cases: [(&str, Map); 3] = [
        (
            "x = '1.5*r + 0.15*sin(2*s)', y = '1.5*s - 0.45*sin(2*r)'",
            |r, s| {
                [
                    1.5 * r + 0.15 * (2.0 * s).sin(),
                    1.5 * s - 0.45 * (2.0 * r).sin(),
                ]
            },
        ),
        (
            "x = '(4 + r)*cos(0.4*s)', y = '(4 + r)*sin(0.4*s)'",
            |r, s| [(4.0 + r) * (0.4 * s).cos(), (4.0 + r) * (0.4 * s).sin()],
        ),
        ("x = 's + r/2', y = 'exp(r)'", |r, s| [s + r / 2.0, r.exp()]),
    ];
    for (formulas, map) in cases {
        let toml = format!(
            "domain = {{ kind = 'mapped', {formulas} }}\ngrid.spacing = 0.035\nboundary.all = 'absorbing'"
        );
        let receivers = along_sides([2.0, 2.0]).map(|[r, s]| map(r - 1.0, s - 1.0));
        let error = error(&toml, &[map(-0.9, -0.8)], receivers);
        assert!(error < 3e-3, "{formulas}: {error}");
    }
}

#[test]
fn a_duct_radiates_its_modes() {
    // The third mode of a duct 1.1 wavelengths wide meets the layer 65° from the normal.
    let case = Case::new(&format!(
        "omega = {TAU}\ndomain = {{ kind = 'box', min = [0, 0], max = [2, 1.1] }}\n\
         grid = {{ order = 6, spacing = 0.025 }}\nsource = [{{ kind = 'point', at = [0.3, 0.1] }}]\n\
         boundary = {{ all = 'neumann', x_min = 'absorbing', x_max = 'absorbing' }}"
    ));
    let solution = case.solve(&case.forcing(0).unwrap());
    for [x, y] in [[1.3, 0.0], [2.0, 0.5]] {
        let mode = |n: i32| {
            let across = f64::from(n) * PI / 1.1;
            let along = Complex64::I * Complex64::from(TAU * TAU - across * across).sqrt();
            let shape = (across * y).cos() * (across * 0.1).cos() / if n == 0 { 1.1 } else { 0.55 };
            shape * (along * (x - 0.3)).exp() / (2.0 * along)
        };
        let exact: Complex64 = (0..20).map(mode).sum();
        let error = (case.value(&solution, [x, y, 0.0]) / exact - 1.0).norm();
        assert!(error < 2e-3, "{error}");
    }
}

#[test]
fn a_layered_medium_does_not_see_where_the_domain_ends() {
    let [near, far] = [3.0, 7.0].map(|width| {
        let case = Case::new(&format!(
            "omega = {TAU}\n{}boundary.y_min = 'dirichlet'\nsource = [{{ kind = 'point', at = [1, 0.2] }}]\n\
             medium = {{ equation = 'acoustic', speed = '2 + tanh(5*(y - 1))' }}",
            open_box([width, 2.0], "spacing = 0.04")
        ));
        let solution = case.solve(&case.forcing(0).unwrap());
        [0.3, 0.8, 1.4, 2.0].map(|y| case.value(&solution, [3.0, y, 0.0]))
    });
    let error = largest((0..4).map(|i| (near[i] / far[i] - 1.0).norm()));
    assert!(error < 2e-3, "{error}");
}
