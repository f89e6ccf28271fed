//! Faces at odd places and angles, against Rayleigh's integral.

use std::f64::consts::{PI, TAU};

use wh_gpu::Complex64;

use super::{I, assert_field, assert_refused, builder, heard};
use crate::free_space::green;
use crate::library::DEVICES;

const AT: [f64; 3] = [0.03, -0.11, 0.07];
/// Orthonormal; the faces look along the first.
const FRAME: [[f64; 3]; 3] = [[2.0, 1.0, 2.0], [1.0, 2.0, -2.0], [-2.0, 2.0, 1.0]];

fn placed(own: [f64; 3]) -> [f64; 3] {
    [0, 1, 2].map(|k| AT[k] + (0..3).map(|n| own[n] * FRAME[n][k] / 3.0).sum::<f64>())
}

fn distance(a: [f64; 3], b: [f64; 3]) -> f64 {
    (0..3).map(|k| (a[k] - b[k]).powi(2)).sum::<f64>().sqrt()
}

fn midpoints(count: u32) -> impl Iterator<Item = f64> + Clone {
    (0..count).map(move |n| (f64::from(n) + 0.5) / f64::from(count))
}

#[test]
fn faces_in_space_radiate_as_their_integrals() {
    let facing = format!("at = {AT:?}, pressure = 3, direction = {:?}", FRAME[0]);
    let toml = format!(
        "format = 2
        frequency = 1
        domain = {{ min = [-1.3, -1.5, -1.3], max = [3, 2, 3] }}
        medium = {{ equation = 'acoustic', density = 5 }}
        boundary.all = 'absorbing'
        receivers.points = {:?}
        source = [
            {{ kind = 'piston', diameter = 2.2, {facing} }},
            {{ kind = 'ring', diameter = 2.2, inner_diameter = 1.3, {facing} }},
            {{ kind = 'rectangle', width = 2, height = 0.7, along = {:?}, {facing} }},
            {{ kind = 'bowl', diameter = 2.4, at = {AT:?}, focus = {:?}, pressure = 3 }},
        ]",
        [
            [2.5, 0.0, 0.0],
            [3.9, 0.0, 0.0],
            [2.6, 0.9, 0.0],
            [2.6, 0.0, 0.9]
        ]
        .map(placed),
        FRAME[1],
        placed([2.5, 0.0, 0.0]),
    );
    // From the unit square to a place in the face's own frame, and the area of that square there.
    type Face = fn(f64, f64) -> ([f64; 3], f64);
    fn round(depth: f64, radius: f64, turn: f64) -> [f64; 3] {
        [
            depth,
            radius * (TAU * turn).cos(),
            radius * (TAU * turn).sin(),
        ]
    }
    let faces: [Face; 4] = [
        |s, t| (round(0.0, 1.1 * s, t), TAU * 1.1 * 1.1 * s),
        |s, t| {
            (
                round(0.0, 0.65 + 0.45 * s, t),
                TAU * 0.45 * (0.65 + 0.45 * s),
            )
        },
        |s, t| ([0.0, 2.0 * (s - 0.5), 0.7 * (t - 0.5)], 1.4),
        |s, t| {
            let rim = 2.5 - (2.5_f64 * 2.5 - 1.2 * 1.2).sqrt();
            (
                round(rim * s, (rim * s * (5.0 - rim * s)).sqrt(), t),
                TAU * 2.5 * rim,
            )
        },
    ];
    let problem = builder(&toml, &[]).build().unwrap();
    for (n, (found, face)) in heard(&problem, "cpu").iter().zip(faces).enumerate() {
        let exact = |point| {
            let elements = midpoints(100).flat_map(|s| midpoints(100).map(move |t| face(s, t)));
            let of_element = |(own, area): ([f64; 3], f64)| {
                let r = distance(placed(own), point);
                -2.0 * I * TAU * 3.0 * Complex64::cis(TAU * r) / (4.0 * PI * r) * area / 1e4
            };
            elements.map(of_element).sum()
        };
        assert_field(&problem, found, exact, 0.01, &format!("face {n}"));
    }
}

const PLANE: &str = "
format = 2
frequency = 1
domain = { min = [0, -3], max = [6, 3] }
medium.equation = 'acoustic'
boundary.all = 'absorbing'
receivers.points = [[4, 0.5], [5.5, -2], [3.1, 2.9]]
source = { kind = 'piston', at = [0, 0.2], direction = [1, 0], diameter = 1.7, pressure = 1 }
";

/// Of a line with a unit pressure, given by its points over [0, 1] and its length.
fn of_line(line: impl Fn(f64) -> [f64; 2], length: f64, [x, y, _]: [f64; 3]) -> Complex64 {
    let of_element = |[a, b]: [f64; 2]| green(TAU * (x - a).hypot(y - b));
    2.0 * I * TAU * length * midpoints(80).map(line).map(of_element).sum::<Complex64>() / 80.0
}

#[test]
fn a_strip_sends_the_same_from_a_rigid_wall_as_from_an_open_side() {
    let exact = |point| of_line(|s| [0.0, 0.2 + 1.7 * (s - 0.5)], 1.7, point);
    let variants: [&[&str]; 4] = [
        &[],
        &["boundary.x_min=neumann"],
        &["boundary.x_min=neumann", "format=1", "grid.accuracy=0.005"],
        &[
            "grid.order=4",
            "domain={ kind = 'mapped', x = '3 + 3*r', y = '3*s + 0.1*(1 - s^2)' }",
        ],
    ];
    for (n, settings) in variants.into_iter().enumerate() {
        let problem = builder(PLANE, settings).build().unwrap();
        let found = heard(&problem, DEVICES[usize::from(n == 1)]);
        assert_field(&problem, &found[0], exact, 0.01, &format!("{settings:?}"));
    }
}

#[test]
fn an_arc_and_a_focused_array_from_a_file_add_up_their_elements() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("array.csv");
    let rows = [
        (0.6, -1.5, 0.8, 2.0),
        (0.3, 0.1, 0.5, 1.0),
        (0.9, 1.6, 1.1, -0.5),
    ];
    let lines = rows.map(|(x, y, diameter, pressure)| format!("{x},{y},{diameter},{pressure}\n"));
    std::fs::write(
        &file,
        "x,y,diameter,pressure (Pa)\n".to_owned() + &lines.concat(),
    )
    .unwrap();
    let settings = [
        "source={ kind = 'bowl', at = [0, 0], focus = [4, 0], diameter = 4, pressure = [0, 1] }",
        &format!("source[1]={{ kind = 'piston', file = {file:?}, focus = [4, 0.5] }}"),
    ];
    let problem = builder(PLANE, &settings).build().unwrap();
    let found = heard(&problem, "cpu");

    let arc = |s: f64| {
        let (sin, cos) = (PI / 3.0 * (s - 0.5)).sin_cos();
        [4.0 - 4.0 * cos, 4.0 * sin]
    };
    assert_field(
        &problem,
        &found[0],
        |point| I * of_line(arc, 4.0 * PI / 3.0, point),
        0.01,
        "arc",
    );

    let ranges = rows.map(|(x, y, ..)| f64::hypot(4.0 - x, 0.5 - y));
    let array = |point| {
        let element = |((x, y, width, pressure), range): ((f64, f64, f64, f64), f64)| {
            let line = |s: f64| {
                let offset = width * (s - 0.5) / range;
                [x - offset * (0.5 - y), y + offset * (4.0 - x)]
            };
            pressure * Complex64::cis(TAU * (ranges[0] - range)) * of_line(line, width, point)
        };
        rows.into_iter().zip(ranges).map(element).sum()
    };
    assert_field(&problem, &found[1], array, 0.01, "array");
}

#[test]
fn slips_in_transducers_are_named() {
    let cases: [(&[&str], &str); 7] = [
        (&["source.pressure="], "`source.pressure` is missing"),
        (&["source.direction="], "`source.direction` is missing"),
        (&["source.direction=[0, 0]"], "no length"),
        (&["source.diameter=1700"], "millimetres"),
        (&["source.direction=[1, 1]"], "outside the domain"),
        (
            &["source.kind=ring", "source.inner_diameter=2"],
            "less than `diameter`",
        ),
        (
            &[
                "source.kind=bowl",
                "source.direction=",
                "source.focus=[0.5, 0.2]",
            ],
            "more than twice",
        ),
    ];
    for (settings, cause) in cases {
        assert_refused(builder(PLANE, settings), cause);
    }
}
