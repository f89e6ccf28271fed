//! Beams and regions, on a box's mode, whose shape is known between the nodes.

use std::f64::consts::{PI, SQRT_2};

use crate::library::*;

/// It has four nodes a wavelength along x, and none at the top of the middle lobe.
const MODE: &str = r#"
format = 2
omega = 20
domain = { min = [0, 0, 0], max = [1, 1, 1] }
grid = { cells = [11, 11, 11], verify = false }
source = [{ kind = "field", values = "sin(5*pi*x) * sin(3*pi*y) * sin(pi*z)" }]
solver.tolerance = 1e-7
"#;

const PEAK: f64 = 1.0 / (400.0 - 35.0 * PI * PI);

#[track_caller]
fn assert_near(found: &[Option<f64>], wanted: &[Option<f64>]) {
    let is_near = |(found, wanted): (&Option<f64>, &Option<f64>)| match (found, wanted) {
        (Some(found), Some(wanted)) => (found / wanted - 1.0).abs() < 0.01,
        _ => found == wanted,
    };
    assert!(
        found.len() == wanted.len() && found.iter().zip(wanted).all(is_near),
        "{found:?} is not {wanted:?}"
    );
}

#[test]
fn a_beams_peak_and_widths_are_found_between_the_nodes() {
    let region = "output.beam={ x = [0.41, 0.59], y = [0.35, 0.65], z = [0.2, 1] }";
    let beam = solve_first(&mut solver(MODE, &[region], "cpu"))
        .report
        .beam
        .unwrap();
    assert_near(&[Some(beam.peak)], &[Some(PEAK)]);
    assert_near(
        &Vec::from_iter(beam.at.into_iter().map(Some)),
        &[Some(0.5); 3],
    );
    assert_near(&beam.widths_3db, &[0.1, 0.5 / 3.0, 0.5].map(Some));
    // Along z, half of the peak lies outside the region.
    assert_near(&beam.widths_6db, &[Some(2.0 / 15.0), Some(2.0 / 9.0), None]);
}

#[test]
fn a_beam_may_be_oblique_and_peak_on_its_regions_edge() {
    let beam = |region: &str| {
        let source =
            "source=[{ kind = 'field', values = 'sin(3*pi*x) * sin(3*pi*y) * sin(pi*z)' }]";
        let mut solver = solver(MODE, &[source, &format!("output.beam={region}")], "cpu");
        solve_first(&mut solver).report.beam.unwrap()
    };
    let oblique = beam("{ x = [0.35, 0.65], y = [0.35, 0.65], direction = [1, 1, 0] }");
    assert_near(
        &oblique.widths_6db,
        &[SQRT_2 / 6.0, SQRT_2 / 6.0, 2.0 / 3.0].map(Some),
    );
    let on_plane = beam("{ z = 0.25 }");
    assert_eq!((on_plane.at[2], on_plane.widths_3db[2]), (0.25, None));
    assert_near(&[Some(on_plane.peak * SQRT_2)], &[Some(oblique.peak)]);
}

#[test]
fn a_region_holds_the_field_at_its_own_nodes() {
    let mapped = "domain={ kind = 'mapped', x = '(r + 1)/2 + 0.02*sin(pi*r)*s', y = '(s + 1)/2', z = '(t + 1)/2' }";
    let cases: [(&[&str], [usize; 3], f64); 3] = [
        (
            &[
                "output.region={ x = [0.2, 0.7], z = 0.37 }",
                "output.spacing=0.05",
            ],
            [11, 21, 1],
            0.01,
        ),
        (
            &["output.region={ x = 0.33, y = [-5, 0.5], z = 0.5 }"],
            [1, 7, 1],
            0.01,
        ),
        (
            &[
                "output.region={ y = 0.45 }",
                "output.spacing=0.1",
                mapped,
                "grid.cells=[30, 20, 12]",
                "omega=6",
            ],
            [11, 1, 11],
            0.02,
        ),
    ];
    for (settings, shape, tolerance) in cases {
        let mut solver = solver(MODE, settings, "cpu");
        let (field, mesh) = (solve_first(&mut solver).field, solver.meshes().remove(0));
        assert_eq!(
            (&mesh.shape[..], field.real[0].shape()),
            (&shape[..], &shape[..])
        );
        let sine = |axis: usize, waves: f64| (&mesh.coordinates[axis] * waves * PI).sin();
        let peak = 1.0 / (solver.frequency_report().omega.powi(2) - 35.0 * PI * PI);
        let errors = &field.real[0] / peak - sine(0, 5.0) * sine(1, 3.0) * sine(2, 1.0);
        assert!(
            errors.iter().all(|error| error.abs() < tolerance),
            "{errors}"
        );
    }
}

#[test]
fn bad_regions_and_choices_are_refused_by_name() {
    for (setting, cause) in [
        (
            "output.region={ z = 35 }",
            "output.region.z is outside the domain",
        ),
        (
            "output.beam={ x = [37, 120] }",
            "output.beam.x is outside the domain",
        ),
        ("output.region={ x = [0.7, 0.2] }", "[low, high]"),
        (
            "output.beam={ direction = [0, 0, 0] }",
            "output.beam.direction",
        ),
        ("output.plot_frequencies=[3]", "a frequency from 20 to 20"),
        ("output.plot_sources=1", "from 0 to 0"),
    ] {
        let error = try_solver(MODE, &[setting], "cpu")
            .err()
            .unwrap()
            .to_string();
        assert!(error.contains(cause), "{error}");
    }
}
