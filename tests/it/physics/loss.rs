//! A piston in the end of a duct, at several frequencies.

use std::f64::consts::{LN_10, TAU};

use wh_gpu::Complex64;
use wh_gpu::ndarray::ArrayD;

use super::{I, assert_field, assert_refused, builder, heard};

const SPEED: f64 = 1500.0;
const LENGTH: f64 = 0.01;
const DUCT: &str = "
format = 2
frequency = [3.3e5, 2.6e5, 4.1e5]
domain = { min = [0, 0], max = [0.01, 0.001] }
grid.accuracy = 2e-3
medium = { equation = 'acoustic', speed = 1500, density = 1000 }
boundary.all = 'neumann'
source = { kind = 'piston', at = [0, 0.0005], direction = [1, 0], diameter = 0.001, pressure = 7 }
receivers.points = [[0.0071, 0.0003], [0.0085, 0.001], [0.01, 0]]
";

fn damped(omega: f64, gamma: f64) -> Complex64 {
    (Complex64::new(omega, gamma) * omega).sqrt() / SPEED
}

fn attenuated(omega: f64, nepers: f64) -> Complex64 {
    Complex64::new(omega / SPEED, nepers)
}

#[test]
fn each_law_gives_its_wavenumber_at_every_frequency() {
    type Wavenumber = fn(f64) -> Complex64;
    let laws: [(&[&str], Wavenumber); 6] = [
        (&["medium.quality=12"], |omega| damped(omega, omega / 12.0)),
        (&["medium.quality=omega/1e5 + 0*x"], |omega| {
            damped(omega, 1e5)
        }),
        (&["medium.damping=100*sqrt(omega)"], |omega| {
            damped(omega, 100.0 * omega.sqrt())
        }),
        (
            &["medium.attenuation=200", "medium.attenuation_unit=Np/m"],
            |omega| attenuated(omega, 200.0),
        ),
        (
            &[
                "medium.attenuation=omega/2e3",
                "medium.attenuation_unit=dB/m",
                "medium.equation=divergence",
                "medium.density=",
            ],
            |omega| attenuated(omega, omega / 2e3 * LN_10 / 20.0),
        ),
        (
            &[
                "medium.attenuation=70",
                "medium.attenuation_unit=dB/cm/MHz",
                "medium.attenuation_power=1.5",
            ],
            |omega| attenuated(omega, 350.0 * LN_10 * (omega / TAU / 1e6).powf(1.5)),
        ),
    ];
    let variants = [
        "boundary.x_max=neumann",
        "boundary.x_max=absorbing",
        "format=1",
    ];
    for (n, (law, wavenumber)) in laws.into_iter().enumerate() {
        for variant in [variants[0], variants[1 + n % 2]] {
            let problem = builder(DUCT, &[law, &[variant]].concat()).build().unwrap();
            for (found, &omega) in heard(&problem, "cpu").iter().zip(problem.omegas()) {
                let k = wavenumber(omega);
                let exact = |[x, ..]: [f64; 3]| match variant.ends_with("absorbing") {
                    true => 7.0 * (I * k * x).exp(),
                    false => 7.0 * I * (k * (LENGTH - x)).cos() / (k * LENGTH).sin(),
                };
                assert_field(
                    &problem,
                    found,
                    exact,
                    5e-3,
                    &format!("{law:?}, {variant}, {omega}"),
                );
            }
        }
    }
}

/// Where k alone jumps, 2k₁/(k₁ + k₂) of the wave goes on.
#[test]
fn sampled_attenuation_starts_at_its_voxel() {
    let samples = ArrayD::from_shape_vec(vec![2, 1], vec![0.0, 300.0]).unwrap();
    for order in ["grid.order=auto", "grid.order=4"] {
        let settings = [
            order,
            "frequency=4e5",
            "boundary.x_max=absorbing",
            "boundary.x_min=absorbing",
            "medium.attenuation_unit=Np/m",
            "medium.attenuation={ origin = [0.003, 0], spacing = 0.0026, interpolation = 'nearest' }",
        ];
        let problem = builder(DUCT, &settings)
            .array("medium.attenuation.values", samples.clone())
            .build()
            .unwrap();
        let [near, far] = [0.0, 300.0].map(|nepers| attenuated(TAU * 4e5, nepers));
        let exact = |[x, ..]: [f64; 3]| {
            14.0 * near / (near + far) * (I * (near * 0.0043 + far * (x - 0.0043))).exp()
        };
        assert_field(&problem, &heard(&problem, "cpu")[0], exact, 4e-3, order);
    }
}

#[test]
fn slips_in_loss_are_named() {
    let unit = "medium.attenuation_unit=dB/cm";
    let cases: [(&[&str], &str); 8] = [
        (
            &["medium.attenuation=1"],
            "`medium.attenuation_unit` is missing",
        ),
        (&["medium={ damping = 1, quality = 5 }"], "conflict"),
        (&["medium.quality=0"], "a positive number"),
        (&["medium.quality=10 - 2000*x"], "medium.quality is 0 at"),
        (&["medium.damping=2e6 - omega"], "at omega = "),
        (
            &["medium.attenuation=1", unit, "medium.attenuation_power=2"],
            "has a power",
        ),
        (&["medium.attenuation=500", unit], "leaves no wave"),
        (
            &["medium.attenuation=500*(x > 0.005)", unit],
            "leaves no wave",
        ),
    ];
    for (settings, cause) in cases {
        assert_refused(builder(DUCT, settings), cause);
    }
}
