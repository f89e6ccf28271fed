use std::f64::consts::TAU;

use super::*;

#[test]
fn format_1_keeps_its_meaning() {
    let problem = Problem::from_toml(FORMAT_1).unwrap();
    assert_eq!(problem.omegas(), [2.0 * TAU, 3.0 * TAU]);
    assert!(matches!(
        problem.domain,
        Domain::Box {
            min: [0.0, -1.0, 0.0],
            max: [2.0, 1.0, 0.0]
        }
    ));
    assert_eq!((problem.grid.order, problem.grid.accuracy), (Some(6), 1e-2));
    assert_eq!(problem.grid.resolution, Resolution::Cells([40, 30, 0]));
    assert_eq!(problem.medium.equation, Equation::Acoustic);
    assert_eq!(problem.medium.speed.at([0.0, 0.5, 0.0], [0.0; 3]), 1.5);
    assert_eq!(
        problem.boundary.sides[1],
        [Condition::Neumann, Condition::Absorbing]
    );
    let terms: Vec<_> = problem
        .sources
        .iter()
        .map(|source| source.terms.len())
        .collect();
    assert_eq!(terms, [1, 2, 1]);
    assert_eq!(problem.receivers(), [[1.5, 0.5, 0.0]]);
    let (solver, deflation) = (&problem.solver, &problem.deflation);
    assert_eq!(
        (solver.method, solver.stepping),
        (Some(Method::Gmres), Some(Stepping::Implicit))
    );
    assert_eq!(
        [
            solver.periods,
            solver.steps_per_period,
            solver.max_wave_solves,
            solver.restart,
            solver.batch
        ],
        [2, 12, 500, 30, 2].map(Some)
    );
    assert_eq!(
        (solver.tolerance, solver.precision, solver.memory),
        (Some(1e-8), Precision::F64, Some(1_500_000_000))
    );
    assert_eq!(
        (deflation.modes, deflation.order, deflation.coarsen),
        (Some(10), Some(2), 2)
    );
    assert_eq!(
        (deflation.method, deflation.project, deflation.compress),
        (Some(DeflationMethod::Augmented), false, Some(1e-4))
    );
    assert_eq!(
        problem.output(),
        OutputSettings {
            down: None,
            intensity: false,
            heat: false,
            power: false,
            nifti: false,
            solution: false,
            plots: false,
            vtk: true,
            basis: false
        }
    );
    assert!(problem.warnings.is_empty());
    // Unfinished runs store this, so it must not drift.
    assert_eq!(problem.fingerprint(), 16_158_353_305_537_109_943);
}

#[test]
fn defaults() {
    let problem = square("").build().unwrap();
    assert_eq!(
        (
            problem.grid.order,
            problem.grid.resolution,
            problem.grid.accuracy
        ),
        (Some(4), Resolution::Rule, 1e-3)
    );
    assert_eq!(problem.boundary.sides[..2], [[Condition::Dirichlet; 2]; 2]);
    assert_eq!(
        (problem.solver.method, problem.solver.tolerance),
        (None, Some(1e-6))
    );
    assert_eq!(problem.deflation.modes, None);
    assert!(!problem.is_complex());
}

#[test]
fn bad_input_names_the_key_and_the_cause() {
    let disk = "domain={kind='disk', radius=1}";
    for (settings, cause) in [
        ("format=3 ; novelty=1", "format = 3 is newer"),
        (
            "solver.tolerence=1",
            "`solver.tolerence`; did you mean `solver.tolerance`",
        ),
        ("sources=1", "did you mean `source`"),
        (
            "grid.banana=1",
            "expected `order`, `accuracy`, `cells`, `spacing` or `verify`",
        ),
        ("omega=", "`omega` or `frequency` is missing"),
        ("omega=0", "omega: expected a positive number"),
        ("omega=[1, nan]", "omega[1]: expected a finite number"),
        ("omega=[]", "omega: expected from 1"),
        ("omega=1e200", "omega: expected a value from"),
        ("domain=", "[domain] table is missing"),
        ("domain.kind=maped", "did you mean `mapped`"),
        ("domain.min=[0]", "domain.min: expected 2 or 3"),
        ("domain.max=[1, 0]", "domain.max[1] = 0.0 must be greater"),
        (
            "domain={kind='mapped', x='r', y='t'}",
            "domain.y: unknown name `t`",
        ),
        ("domain={kind='overset'}", "at least one [[domain.patch]]"),
        ("domain.hole={radius=1, x='t'}", "conflict"),
        (
            "domain.hole={points=[[0, 0], [1, 0], [0, 0]]}",
            "at least 3 different points",
        ),
        (
            "domain={min=[0, 0, 0], max=[1, 1, 1], hole={radius=1}} ; source=",
            "need a 2D domain",
        ),
        (
            "grid={cells=9, spacing=0.1}",
            "`grid.cells` and `grid.spacing` conflict",
        ),
        ("grid.cells=[9, 9, 9]", "2 counts"),
        (
            "grid.cells=[9, 1.5]",
            "grid.cells[1]: expected a whole number",
        ),
        ("grid.cells=4000000000", "memory"),
        ("grid.order=3", "grid.order: expected `auto` or 2, 4 or 6"),
        (&format!("{disk} ; grid.cells=9"), "use grid.spacing"),
        (&format!("{disk} ; grid.order=6"), "orders 2 and 4"),
        (&format!("{disk} ; boundary.x_min=neumann"), "no sides"),
        (
            &format!("{disk} ; solver.method=cg"),
            "overset grids makes this one nonsymmetric",
        ),
        ("medium.speed=-1", "medium.speed: expected a positive"),
        ("medium.speed=1/0", "medium.speed: expected a finite"),
        ("medium.speed=z", "unknown name `z`"),
        ("medium.speed=vp.npy", "{ file = \"vp.npy\" }"),
        (
            "medium.speed={file='absent.npy'}",
            "medium.speed.file: absent.npy: cannot read",
        ),
        ("medium.damping=-1", "zero or a positive"),
        ("medium.density=2", "\"acoustic\""),
        ("boundary.z_min=neumann", "no such side"),
        ("boundary.holes=absorbing", "cannot be absorbing"),
        (
            "receivers.points=[[0, 0], [0, 0, 0]]",
            "receivers.points[1]: expected 2 coordinates",
        ),
        ("solver.tolerance=0", "between 0 and 1"),
        ("solver.periods=-1", "`auto` or a whole number"),
        (
            "solver.stepping=implicit ; solver.steps_per_period=4",
            "at least 5",
        ),
        (
            "solver.method=cg ; medium.damping=1",
            "medium.damping makes",
        ),
        (
            "solver.method=cg ; boundary.y_max=absorbing",
            "absorbing side makes",
        ),
        ("deflation.order=6", "above grid.order"),
        ("deflation.basis=absent.npz", "no file absent.npz"),
        ("output.vtk=yes", "true or false"),
    ] {
        assert_refused(square(settings).build(), cause);
    }
}

#[test]
fn syntax_errors_give_the_line_and_a_remedy() {
    for (text, cause) in [
        ("\n\nomega = 2,5", "line 3, column"),
        ("omega = 2,5", "decimal mark"),
        ("kind = “box”", "straight quotes"),
        ("file = \"C:\\data\\vp.npy\"", "'single quotes'"),
        ("omega\u{a0}= 1", "U+00A0"),
    ] {
        assert_refused(Problem::from_toml(text), cause);
    }
}

#[test]
fn numbers_and_formulas_stand_for_each_other() {
    let settings = "omega=2*pi ; domain={kind='mapped', x='r', y='s', z=-0.125} ; source=";
    let problem = square(settings).build().unwrap();
    assert_eq!((problem.omegas(), problem.dimension()), (&[TAU][..], 3));
    assert!(matches!(&problem.domain, Domain::Mapped(map) if map[2].eval(&[0.0; 3]) == -0.125));
}

#[test]
fn a_curve_drops_its_repeated_points() {
    let outline = b"x,y\n0,0\n1,0\n1,0\n0,1\n1e-16,0\n";
    let problem = with_file("o.csv", outline, "domain={kind='outline', file='o.csv'}").unwrap();
    assert!(
        matches!(problem.domain, Domain::Outline(Curve::Points(points)) if points == [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    );
}

#[test]
fn encodings_and_line_ends_do_not_matter() {
    let expected = square("").build().unwrap().fingerprint();
    let text = format!("# café\n{SQUARE}").replace('\n', "\r\n");
    let marked = format!("\u{feff}{text}");
    for bytes in [
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.chars().map(|latin| latin as u8).collect(),
    ] {
        assert_eq!(
            with_file("problem.toml", &bytes, "").unwrap().fingerprint(),
            expected
        );
    }
}

#[test]
fn a_file_past_the_limit_is_not_read() {
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().set_len(read::MAX_TEXT_BYTES + 1).unwrap();
    assert_refused(Problem::from_file(file.path()), "limit of 64 MiB");
}

#[test]
fn mixed_units_are_remarked_on() {
    let warnings = |settings: &str| square(settings).build().unwrap().warnings.concat();
    assert!(
        warnings("frequency=4 ; domain.max=[9000, 3000] ; medium.speed=2.5").contains("in km/s")
    );
    assert!(warnings("frequency=4 ; domain.max=[9, 3] ; medium.speed=2500").contains("in m/s"));
    for consistent in [
        "frequency=4 ; domain.max=[9000, 3000] ; medium.speed=2500",
        "frequency=4 ; domain.max=[9, 3] ; medium.speed=2.5",
        "frequency=2e6 ; domain.max=[0.05, 0.05] ; medium.speed=1540",
        "omega=5000",
    ] {
        assert_eq!(warnings(consistent), "");
    }
}
