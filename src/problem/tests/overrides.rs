use ndarray::{ArrayD, arr1, arr2};

use super::*;

fn fingerprint(settings: &str) -> u64 {
    square(settings).build().unwrap().fingerprint()
}

#[test]
fn each_spelling_of_a_change_gives_one_problem() {
    for spellings in [
        &[
            "source[0].at=[0.5, 0.25]",
            "source.at=[0.5, 0.25]",
            "source.0.at[1]=0.25",
        ][..],
        &[
            "solver.method=cg",
            "solver.method=\"cg\"",
            "solver={method='cg'}",
        ],
        &[
            "",
            "frequency=1 ; omega=5.0",
            "grid.order=2 ; grid.order=",
            "solver.batch=3 ; format=1",
        ],
        &["grid.cells=8", "grid.spacing=0.1 ; grid.cells=8"],
        &["source[1].at=[0, 0] ; source[0]=", "source.at=[0, 0]"],
        &[
            "domain.hole[0].radius=0.1",
            "domain.hole=[{x='t', y='t'}] ; domain.hole.radius=0.1",
        ],
    ] {
        for spelling in spellings {
            assert_eq!(
                fingerprint(spelling),
                fingerprint(spellings[0]),
                "{spelling}"
            );
        }
    }
}

#[test]
fn impossible_changes_are_refused() {
    for (settings, cause) in [
        ("source[2].at=[0, 0]", "`source` is a list of 1"),
        ("source[1].at=[0, 0] ; source.at=[0, 0]", "as in source[0]"),
        ("omega.x=1", "`omega` is a value"),
        ("solver..method=cg", "expected a key"),
        ("solver.method=", "it is not set"),
    ] {
        assert_refused(square(settings).build(), cause);
    }
}

#[test]
fn arrays_stand_for_samples_points_and_lists() {
    let problem = square("source[1].kind=field")
        .array("omega", arr1(&[1.0, 2.0]).into_dyn())
        .array(
            "medium.speed",
            arr2(&[[1.0, 3.0], [2.0, 4.0]]).reversed_axes().into_dyn(),
        )
        .array("source[0].at", arr2(&[[0.1, 0.2], [0.3, 0.4]]).into_dyn())
        .array("source[1].values", arr2(&[[-1.0], [1.0]]).into_dyn())
        .array("receivers.points", arr2(&[[0.5, 0.6]]).into_dyn())
        .build()
        .unwrap();
    assert_eq!(
        (problem.omegas(), problem.source_count()),
        (&[1.0, 2.0][..], 3)
    );
    assert_eq!(problem.medium.speed.at([0.0; 3], [1.0, 0.0, 0.0]), 3.0);
    assert_eq!(problem.receivers(), [[0.5, 0.6, 0.0]]);

    for key in ["domain.nodes", "domain.file"] {
        let nodes = ArrayD::from_shape_fn(&[4, 3, 2][..], |index| index[index[2]] as f64);
        let problem = square("domain={kind='grid'}")
            .array(key, nodes)
            .build()
            .unwrap();
        assert!(matches!(
            problem.domain,
            Domain::Nodes {
                shape: [4, 3, 1],
                ..
            }
        ));
    }

    let ones = |shape: &[usize]| ArrayD::ones(shape);
    assert_refused(
        square("").array("medium.speed", ones(&[2, 2, 2])).build(),
        "shape [2, 2, 2]",
    );
    assert_refused(
        square("").array("medium.speed", ones(&[0, 2])).build(),
        "shape [0, 2]",
    );
    assert_refused(
        square("").array("receivers.points", ones(&[2, 3])).build(),
        "[points, 2]",
    );
    assert_refused(
        square("").array("solver.tolerance", ones(&[2, 2])).build(),
        "found an array",
    );
}

#[test]
fn the_fingerprint_sees_settings_files_and_arrays() {
    assert_ne!(fingerprint(""), fingerprint("solver.tolerance=1e-7"));
    let from_file = |name, bytes| {
        with_file(name, bytes, &format!("receivers.file={name}"))
            .unwrap()
            .fingerprint()
    };
    assert_eq!(from_file("a.csv", b"0,0"), from_file("b.csv", b"0,0"));
    assert_ne!(from_file("a.csv", b"0,0"), from_file("a.csv", b"0,1"));
    let from_array = |last| {
        let speed = arr2(&[[1.0, last]]).into_dyn();
        square("")
            .array("medium.speed", speed)
            .build()
            .unwrap()
            .fingerprint()
    };
    assert_ne!(from_array(2.0), from_array(3.0));
}

#[test]
fn a_path_found_twice_is_taken_beside_the_problem_file() {
    // Tests run in the crate's folder, which has a file of this name too.
    let problem = with_file("Cargo.toml", b"0,1", "receivers.file=Cargo.toml").unwrap();
    assert_eq!(problem.receivers(), [[0.0, 1.0, 0.0]]);
    assert!(problem.warnings[0].contains("working directory"));
}
