//! Incident waves in empty space, and onto a cylinder.

use std::f64::consts::{PI, TAU};

use wh_gpu::Complex64;

use super::{I, assert_field, assert_refused, builder, heard};
use crate::library::DEVICES;
use complex_bessel::hankel1;

/// Some receivers are on the very edge.
const SQUARE: &str = "
format = 2
frequency = 1
domain = { min = [-2, -2], max = [2, 2] }
medium.equation = 'acoustic'
boundary.all = 'absorbing'
source = { kind = 'plane', direction = [3, -4], amplitude = [0, 2] }
receivers.points = [[-2, 2], [2, -2], [1.97, 0.3], [-0.4, -1.95], [0.9, -0.6], [-0.8, 0.2]]
";

#[test]
fn empty_space_holds_the_wave_right_up_to_its_sides() {
    let variants: [&[&str]; 4] = [
        &[],
        &["medium.quality=20"],
        &["format=1", "grid.accuracy=0.005"],
        &["domain={ kind = 'mapped', x = '2.2*r + 0.1*sin(s)', y = '2.1*s' }"],
    ];
    for (n, settings) in variants.into_iter().enumerate() {
        let problem = builder(SQUARE, settings).build().unwrap();
        let k = TAU * Complex64::new(1.0, if n == 1 { 0.05 } else { 0.0 }).sqrt();
        let exact = |[x, y, _]: [f64; 3]| 2.0 * I * (I * k * (0.6 * x - 0.8 * y)).exp();
        let found = heard(&problem, DEVICES[usize::from(n == 0)]);
        assert_field(&problem, &found[0], exact, 0.01, &format!("{settings:?}"));
    }
}

#[test]
fn several_waves_cross_a_cube() {
    let settings = [
        "domain={ min = [0, 0, 0], max = [2, 1.5, 1] }",
        "source={ kind = 'plane', direction = [[2, -1, 2], [0, 0, -1]], weight = [1, 0.5], combine = true }",
        "receivers.points=[[0, 0, 0], [2, 1.5, 1], [1.1, 0.02, 0.6]]",
    ];
    let problem = builder(SQUARE, &settings).build().unwrap();
    let exact = |[x, y, z]: [f64; 3]| {
        Complex64::cis(TAU * (2.0 * x - y + 2.0 * z) / 3.0) + 0.5 * Complex64::cis(-TAU * z)
    };
    assert_field(&problem, &heard(&problem, "cpu")[0], exact, 0.01, "cube");
}

#[test]
fn a_soft_hole_scatters_as_its_series() {
    const TERMS: usize = 14;
    let problem = builder(SQUARE, &["domain.hole=[{ radius = 0.5 }]"])
        .build()
        .unwrap();
    let exact = |[x, y, _]: [f64; 3]| {
        let angle = y.atan2(x) - f64::atan2(-4.0, 3.0);
        let term = |n: usize| {
            let twice = if n == 0 { 1.0 } else { 2.0 };
            let [on_wall, outside] =
                [PI, TAU * x.hypot(y)].map(|kr| hankel1(n as f64, kr.into()).unwrap());
            twice * I.powu(n as u32) * on_wall.re / on_wall * outside * (n as f64 * angle).cos()
        };
        2.0 * I
            * (Complex64::cis(TAU * (0.6 * x - 0.8 * y)) - (0..TERMS).map(term).sum::<Complex64>())
    };
    assert_field(&problem, &heard(&problem, "cpu")[0], exact, 0.01, "hole");
}

#[test]
fn a_background_in_which_the_wave_is_no_solution_is_named() {
    let cases: [(&[&str], &str); 6] = [
        (
            &["medium.speed=1 + 0.2*(y > 1)"],
            "medium.speed runs from 1 to 1.2",
        ),
        (
            &["medium.density=1 + (abs(y - 0.123) < 1e-3)"],
            "medium.density runs from 1 to 2",
        ),
        (&["medium.damping=x^2"], "medium.damping varies"),
        (&["boundary.y_min=neumann"], "boundary.y_min"),
        (
            &[
                "boundary.y_max={ impedance = 3 }",
                "source.direction=[1, 0]",
            ],
            "boundary.y_max",
        ),
        (&["boundary.all=neumann"], "needs an absorbing side"),
    ];
    for (settings, cause) in cases {
        assert_refused(builder(SQUARE, settings), cause);
    }
}
