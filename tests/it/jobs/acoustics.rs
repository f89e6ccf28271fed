//! Spectra, levels, the field beyond the box, and power.

use std::f64::consts::{PI, TAU};

use wh_gpu::Complex64;

use super::{RUN, assert_near};
use crate::command::Sandbox;
use crate::free_space::green;

const AIR: &str = "format = 2\nmedium = { equation = 'acoustic', speed = 343, density = 1.2 }\n";
const I: Complex64 = Complex64::I;

#[test]
fn receivers_outside_hear_a_source_and_its_image_on_each_route() {
    // On the side, in the plain cells beyond it, at their end, and far away.
    let points: [[f64; 2]; 6] = [
        [1.0, 0.5],
        [1.1, 0.3],
        [1.7, 0.2],
        [0.2, 2.3],
        [-6.0, 9.0],
        [40.0, 0.5],
    ];
    for (wall, sign) in [("neumann", 1.0), ("dirichlet", -1.0)] {
        let sandbox = Sandbox::new(&format!(
            "format = 2\nomega = [12, 16, 20]\ndomain = {{ min = [0, 0], max = [1, 1] }}
            boundary = {{ all = 'absorbing', y_min = '{wall}' }}
            source = [{{ kind = 'point', at = [0.97, 0.3], amplitude = ['omega', 2] }}]
            receivers = {{ outside = true, points = {points:?} }}\noutput.solution = false"
        ));
        let exact = Vec::from_iter([12.0, 16.0, 20.0].into_iter().flat_map(|k| {
            let from = move |[x, y]: [f64; 2], height: f64| green(k * (x - 0.97).hypot(y - height));
            points.map(|it| Complex64::new(k, 2.0) * (from(it, 0.3) + sign * from(it, -0.3)))
        }));
        for sweep in ["false", "pulse"] {
            sandbox.expect(0, &format!("{RUN} --set solver.sweep={sweep}"));
            let found = sandbox.values("out/p");
            for receiver in 0..points.len() {
                let own = |all: &[Complex64]| {
                    Vec::from_iter(all[receiver..].iter().copied().step_by(points.len()))
                };
                assert_near(&own(&found), &own(&exact), 0.02);
            }
        }
        sandbox
            .expect(2, &format!("{RUN} --set receivers.outside=false"))
            .says("receivers.outside = true");
        sandbox
            .expect(2, &format!("{RUN} --set receivers.points=[[2,-1]]"))
            .says("outside the domain");
        sandbox
            .expect(2, &format!("{RUN} --set medium.speed=1+x"))
            .says("uniform surroundings");
        sandbox
            .expect(2, &format!("{RUN} --set boundary.y_max=neumann"))
            .says("both ends of y");
    }
}

#[test]
fn a_trace_outside_is_the_wavelet_late_and_faint() {
    let sandbox = Sandbox::new(
        "format = 2\ndomain = { min = [-0.2, -0.2, -0.2], max = [0.2, 0.2, 0.2] }\nboundary.all = 'absorbing'
        source = [{ kind = 'point', at = [0, 0, 0] }]\nreceivers = { outside = true, points = [[3, 0, 4]] }
        signal = { wavelet = 'ricker', frequency = 1, delay = 1.5, duration = 8, step = 0.05 }",
    );
    sandbox.expect(0, RUN);
    let exact = (0..160).map(|n| {
        let square = (PI * (0.05 * f64::from(n) - 6.5)).powi(2);
        Complex64::from((2.0 * square - 1.0) * (-square).exp() / (20.0 * PI))
    });
    let found = Vec::from_iter(
        sandbox
            .array("out/p/signals.npy")
            .1
            .iter()
            .map(Complex64::from),
    );
    assert_near(&found, &Vec::from_iter(exact), 0.01);
}

#[test]
fn a_baffled_piston_has_rayleighs_directivity_from_a_quarter_of_the_box() {
    let sandbox = Sandbox::new(&format!(
        "{AIR}frequency = 3000\ndomain = {{ min = [0, 0, 0], max = [0.1, 0.15, 0.15] }}
        boundary = {{ all = 'absorbing', x_min = 'neumann', y_min = 'neumann', z_min = 'neumann' }}
        source = [{{ kind = 'piston', at = [0, 0, 0], direction = [1, 0, 0], diameter = 0.2, pressure = 1 }}]
        output = {{ far_field = 10, power = true }}"
    ));
    sandbox.expect(0, "run p.toml --device cpu");
    let (k, radius) = (TAU * 3000.0 / 343.0, 0.1);
    let bessel = |x: f64| complex_bessel::besselj(1.0, x.into()).unwrap().re;
    let rows = sandbox.table("out/p/far_field.csv");
    let exact = rows.iter().map(|row| {
        let across = k * radius * row[4].hypot(row[5]) + 1e-9;
        -I * k * radius * radius * bessel(across) / across
    });
    assert_eq!(rows.len(), 30);
    assert_near(
        &Vec::from_iter(rows.iter().map(|row| Complex64::new(row[6], row[7]))),
        &Vec::from_iter(exact),
        0.01,
    );
    assert!(sandbox.path("out/p/far_field.png").is_file());
    let whole = PI * radius * radius / (2.0 * 1.2 * 343.0)
        * (1.0 - bessel(2.0 * k * radius) / (k * radius));
    let given = sandbox.report("out/p").frequencies[0].solves[0]
        .power
        .as_ref()
        .unwrap()
        .given
        .unwrap();
    assert!(
        (4.0 * given / whole - 1.0).abs() < 0.02,
        "{given} of {whole}"
    );
    sandbox
        .expect(2, &format!("{RUN} --set source[0].at=[0,0.02,0]"))
        .says("symmetric");
}

#[test]
fn a_soft_disk_scatters_a_plane_wave_as_its_series_says() {
    let sandbox = Sandbox::new(
        "format = 2\nomega = 9\ndomain = { min = [-0.6, -0.6], max = [0.6, 0.6] }\nboundary.all = 'absorbing'
        obstacle = [{ kind = 'sphere', center = [0, 0], radius = 0.4, wall = 'dirichlet' }]
        source = [{ kind = 'plane', direction = [1, 0] }]
        receivers = { outside = true, points = [[5, 0], [-3, 0]] }\noutput.far_field = [0, 70, 180]",
    );
    sandbox.expect(0, RUN);
    let series = |wave: &dyn Fn(f64) -> Complex64, angle: f64| -> Complex64 {
        let term = |n: f64| {
            let ratio = complex_bessel::besselj(n, 3.6.into()).unwrap()
                / complex_bessel::hankel1(n, 3.6.into()).unwrap();
            -ratio * wave(n) * (n * angle).cos() * if n == 0.0 { 1.0 } else { 2.0 }
        };
        (0..14).map(f64::from).map(term).sum()
    };
    let far = [0.0_f64, 70.0, 180.0].map(|it| {
        series(
            &|_| Complex64::from_polar((2.0 / (9.0 * PI)).sqrt(), -PI / 4.0),
            it.to_radians(),
        )
    });
    let found = Vec::from_iter(
        sandbox
            .table("out/p/far_field.csv")
            .iter()
            .map(|row| Complex64::new(row[5], row[6])),
    );
    assert_near(&found, &far, 0.015);
    let total = [(5.0, 0.0), (3.0, PI)].map(|(r, angle): (f64, f64)| {
        series(
            &|n| I.powf(n) * complex_bessel::hankel1(n, (9.0 * r).into()).unwrap(),
            angle,
        ) + Complex64::cis(9.0 * r * angle.cos())
    });
    assert_near(&sandbox.values("out/p"), &total, 0.015);
}

#[test]
fn a_volume_velocity_with_a_spectrum_has_a_monopoles_level_and_power() {
    let sandbox = Sandbox::new(&format!(
        "{AIR}frequency = [200, 300, 400]\ndomain = {{ min = [-1, -1, -1], max = [1.2, 1, 1] }}\nboundary.all = 'absorbing'
        source = [{{ kind = 'point', at = [0, 0, 0], volume_velocity = {{ frequency = [200, 400], values = [1e-3, 3e-3] }} }}]
        receivers.points = [[1, 0, 0]]\noutput = {{ solution = false, power = true }}"
    ));
    for sweep in ["false", "pulse"] {
        sandbox.expect(0, &format!("{RUN} --set solver.sweep={sweep}"));
        let rows = sandbox.table("out/p/receivers.csv");
        for ((row, report), flow) in rows
            .iter()
            .zip(sandbox.report("out/p").frequencies)
            .zip([1e-3, 2e-3, 3e-3])
        {
            let pressure = 1.2 * row[0] * flow / (4.0 * PI);
            assert!(
                (row[8] - 20.0 * (pressure / 2f64.sqrt() / 2e-5).log10()).abs() < 0.1,
                "{row:?}"
            );
            let given = report.solves[0].power.as_ref().unwrap().given.unwrap();
            assert!(
                (given / (TAU * pressure * pressure / (1.2 * 343.0)) - 1.0).abs() < 0.02,
                "{given}"
            );
        }
    }
    sandbox
        .expect(
            2,
            &format!("{RUN} --set source[0].volume_velocity=log(0-omega)"),
        )
        .says("not finite");
}

#[test]
fn walls_take_the_power_that_a_source_gives() {
    let sandbox = Sandbox::new(&format!(
        "{AIR}frequency = 300\ndomain = {{ min = [0, 0], max = [3, 2] }}
        boundary = {{ all = 'neumann', x_min = {{ absorption = 0.3 }}, y_max = {{ impedance = [3, 2] }} }}
        source = [{{ kind = 'point', at = [1.1, 0.7], volume_velocity = 1e-3 }}]\noutput.power = true"
    ));
    let post = "--set obstacle=[{kind='sphere',center=[2,1],radius=0.3,name='post',wall={absorption=0.5}}]";
    for (keys, names) in [
        ("", &["x_min", "y_max"][..]),
        (post, &["post", "x_min", "y_max"]),
    ] {
        sandbox.expect(0, &format!("{RUN} {keys}"));
        let power = sandbox.report("out/p").frequencies[0].solves[0]
            .power
            .clone()
            .unwrap();
        assert!(power.taken.keys().eq(names) && power.taken.values().all(|&it| it > 0.0));
        assert!(
            (power.taken.values().sum::<f64>() / power.given.unwrap() - 1.0).abs() < 0.015,
            "{power:?}"
        );
    }
}

#[test]
fn a_step_in_a_duct_returns_and_passes_what_its_areas_say() {
    let sandbox = Sandbox::new(&format!(
        "{AIR}frequency = 40\ndomain = {{ min = [0, 0], max = [1, 0.09] }}
        boundary = {{ all = 'neumann', x_min = {{ impedance = 1 }}, x_max = {{ impedance = 1 }} }}
        obstacle = [{{ kind = 'box', min = [0.5, 0.03], max = [2, 1] }}]
        source = [{{ kind = 'wall', surface = 'x_min', pressure = 2 }}]\noutput.power = true\ngrid.spacing = 0.01"
    ));
    sandbox.expect(0, RUN);
    let power = sandbox.report("out/p").frequencies[0].solves[0]
        .power
        .clone()
        .unwrap();
    let sent = 4.0 * 0.09 / (2.0 * 1.2 * 343.0);
    for (found, share) in [
        (power.given.unwrap(), 1.0),
        (power.taken["x_min"], 0.25),
        (power.taken["x_max"], 0.75),
    ] {
        assert!((found / sent - share).abs() < 0.01, "{power:?}");
    }
    assert!(
        sandbox
            .text("out/p/power.csv")
            .starts_with("omega,source,surface,given,taken\n")
    );
}
