//! The size of grids, and what is refused.

use std::f64::consts::TAU;

use super::*;
use crate::grid::points_per_wavelength_needed;
use crate::problem::ProblemBuilder;

#[test]
fn the_rule_gives_the_papers_cells() {
    for (omega, accuracy, cells) in [
        (20.0, 1e-2, 100.6),
        (20.0, 1e-4, 318.2),
        (40.0, 1e-4, 756.8),
    ] {
        let wavelengths = omega * 2.25 / TAU;
        let got = wavelengths * points_per_wavelength_needed(4, wavelengths, accuracy);
        assert!((got - cells).abs() < 0.06, "{got}");
    }
    let case = Case::new(
        "omega = [10, 40]\ndomain = { kind = 'box', min = [0, 0], max = [2.25, 0.01] }\n\
         grid.accuracy = 1e-2\nmedium.speed = '2 + x'",
    );
    assert_eq!(case.grid.patches[0].shape, [102, 11, 1]);
}

#[test]
fn spacing_bounds_the_longest_cell_edge() {
    let case = Case::new(&format!("omega = 1\n{CURVED_2D}grid.spacing = 0.05"));
    assert!((0.048..0.05001).contains(&case.survey.cell_time));
    let case = Case::new(&format!("omega = 1\n{BOX_2D}grid.spacing = 0.025"));
    assert_eq!(case.grid.patches[0].shape, [41, 31, 1]);
}

#[test]
fn a_file_of_nodes_is_coarsened_along_its_lines() {
    let point = |r: f64, s: f64| [(1.0 + r) * s.cos(), (1.0 + r) * s.sin(), 0.0];
    let nodes = ndarray::Array3::from_shape_fn((31, 26, 2), |(i, j, c)| {
        point(i as f64 / 30.0, j as f64 / 25.0)[c]
    });
    let builder = ProblemBuilder::from_toml("omega = 1\ndomain.kind = 'grid'");
    let problem = builder
        .array("domain.nodes", nodes.into_dyn())
        .build()
        .unwrap();
    let design = Designer::new(&problem).unwrap().first(&problem).unwrap();
    let patch = &Grid::build(&problem, &design.coarsened(2, None), 1.0, 1000)
        .unwrap()
        .patches[0];
    assert_eq!(patch.shape, [16, 14, 1]);
    let miss = |at: [usize; 3]| {
        crate::grid::distance(
            patch.position(at),
            point(at[0] as f64 / 15.0, at[1] as f64 / 13.0),
        )
    };
    assert!(largest(indices(patch.all()).map(miss)) < 1e-8);
}

#[test]
fn boundary_layer_grids_are_accepted_and_can_be_open() {
    // Cells that nearly treble, and lines that would cross if they went straight on.
    for mapping in [
        "x = 'r', y = 'exp(8*s - 8)'",
        "x = '3*r', y = 's + 0.15*r*(1 - s^2)^2'",
    ] {
        let case = Case::new(&format!(
            "omega = 2\ndomain = {{ kind = 'mapped', {mapping} }}\ngrid.cells = [10, 16]\n\
             boundary = {{ all = 'absorbing', s_min = 'neumann' }}"
        ));
        assert!(
            case.operator.mass.iter().all(|&mass| mass >= 0.0),
            "{mapping}"
        );
        assert!(case.operator.unknowns > 11 * 17);
    }
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let mapped = |x: &str| format!("domain = {{ kind = 'mapped', x = '{x}', y = 's' }}\n");
    let boxed = |rest: &str| format!("{BOX_2D}{rest}");
    let cases = [
        (mapped("r^2"), "folds at"),
        (mapped("s"), "folds at"),
        (mapped("r^3 - 0.1*r"), "folds at (0.01"),
        (mapped("sqrt(r)"), "(r, s) = (-1, -1)"),
        (
            boxed("medium.speed = 'x - 0.5'"),
            "medium.speed is -0.5 at (0, 0)",
        ),
        (
            boxed("medium.speed = 'sqrt(0.5 - y)'\ngrid.cells = [10, 10]"),
            "medium.speed is NaN at (0, 0.5",
        ),
        (
            boxed("medium = { equation = 'acoustic', density = '1 - x' }"),
            "medium.density is 0 at (1, 0)",
        ),
        (boxed("medium.damping = '-x'"), "medium.damping is -"),
        (boxed("grid.cells = [2000000, 2000000]"), "memory"),
        (boxed("medium.speed = 1e-200"), "memory"),
        (boxed("grid.cells = [20, 9]"), "order 4 needs at least 10"),
        (boxed("grid.spacing = 7.5"), "grid.spacing"),
        (
            format!("{CURVED_2D}source = [{{ kind = 'point', at = [0.7, 0.9] }}]"),
            "outside the domain",
        ),
        (
            boxed("source = [{ kind = 'field', values = '1/(x - 0.5)' }]\ngrid.cells = [10, 10]"),
            "inf at (0.5,",
        ),
    ];
    for (toml, cause) in cases {
        let outcome =
            Case::try_new(&format!("omega = 3\n{toml}"), 1).and_then(|case| case.forcing(0));
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains(cause), "{toml}: {message}");
    }
}
