//! CT numbers, heat, and focusing through bone.

use wh_gpu::Complex64;

use super::{RUN, assert_near};
use crate::command::Sandbox;

#[test]
fn a_plane_wave_leaves_twice_its_attenuation_of_its_intensity_as_heat() {
    let sandbox = Sandbox::new(
        "format = 2\nfrequency = 5e5\ndomain = { min = [0, 0], max = [0.03, 0.004] }
        boundary = { all = 'neumann', x_min = 'absorbing', x_max = 'absorbing' }
        source = [{ kind = 'plane', direction = [1, 0], amplitude = 1e5 }]
        output = { quantities = ['intensity', 'heat'], spacing = 0.002, solution = false }
        [medium]\nequation = 'acoustic'\nattenuation = 20\nattenuation_unit = 'Np/m'
        speed = { values = [[500, 500], [500, 500]], map = [[0, 1400], [1000, 1800]] }
        density = { values = [[5000, 5000], [3000, 3000]], map = [[0, 1000], [1000, 1100]] }",
    );
    sandbox.expect(0, "run p.toml --device cpu");
    for (name, factor) in [("intensity", 1.0), ("heat", 40.0)] {
        let (shape, values) = sandbox.array(&format!("out/p/{name}.npy"));
        let exact = (0..48).map(|n| {
            Complex64::from(
                factor * 1e10 / (2.0 * 1100.0 * 1600.0) * (-40.0 * 0.002 * f64::from(n / 3)).exp(),
            )
        });
        assert_eq!(shape, [1, 16, 3]);
        assert_near(
            &Vec::from_iter(values.iter().map(Complex64::from)),
            &Vec::from_iter(exact),
            0.01,
        );
        assert!(sandbox.path(&format!("out/p/{name}.png")).is_file());
    }
    sandbox
        .expect(2, &format!("{RUN} --set medium.speed.map=[[1,2],[0,3]]"))
        .says("by rising sample");
}

#[test]
fn time_reversal_brings_all_elements_into_phase_at_the_focus() {
    let elements = Vec::from_iter((-4..=4).map(|n| [0.002, 0.003 * f64::from(n)]));
    let sandbox = Sandbox::new(&format!(
        "format = 2\nfrequency = [4e5, 5e5]\ndomain = {{ min = [0, -0.015], max = [0.03, 0.015] }}\nboundary.all = 'absorbing'
        medium = {{ equation = 'acoustic', speed = '1500 + 900*exp(-((x - 0.012)/(0.003 + 0.002*sin(300*y)))^2)', density = 1000 }}
        source = [{{ kind = 'piston', at = {elements:?}, direction = [1, 0], diameter = 0.002, pressure = 1 }}]
        receivers.points = [[0.025, 0.001]]\noutput.solution = false"
    ));
    sandbox.expect(0, RUN);
    let alone = sandbox.values("out/p");
    let focused = format!("{RUN} --set source[0].focus=[0.025,0.001]");
    sandbox.expect(0, &format!("{focused} --set source[0].focus_speed=1500"));
    let by_distance = sandbox.values("out/p");
    sandbox.expect(
        0,
        &format!("{focused} --set source[0].focus_by=time-reversal"),
    );
    let (reversed, phases) = (sandbox.values("out/p"), sandbox.table("out/p/phases.csv"));
    for (frequency, each) in alone.chunks(9).enumerate() {
        let most: f64 = each.iter().map(|it| it.norm()).sum();
        let written: Complex64 = each
            .iter()
            .zip(&phases[9 * frequency..])
            .map(|(u, row)| u * Complex64::cis(row[5]))
            .sum();
        assert_near(
            &[reversed[frequency].norm().into(), written.norm().into()],
            &[most.into(); 2],
            0.01,
        );
        assert!(by_distance[frequency].norm() < 0.9 * most);
    }
}
