use super::*;

/// The term's multiplier, were the default amplitude 10.
fn strength(term: &SourceTerm) -> Complex64 {
    term.amplitude.unwrap_or(10.0.into())
}

#[test]
fn weight_and_phase_multiply_the_amplitude() {
    for (settings, re, im) in [
        ("source.weight=-2", -20.0, 0.0),
        ("source.phase=pi/2", 0.0, 10.0),
        (
            "source.amplitude=[1, 2] ; source.phase=pi/2 ; source.weight=3",
            -6.0,
            3.0,
        ),
    ] {
        let problem = square(settings).build().unwrap();
        assert!((strength(&problem.sources[0].terms[0]) - Complex64::new(re, im)).norm() < 1e-14);
        assert_eq!(problem.is_complex(), im != 0.0);
    }
}

#[test]
fn focused_waves_arrive_together() {
    let array = "source.at=[[0, 0], [0.3, 0], [0.75, 0]] ; source.focus=[0, 0.4]";
    let problem = square(&format!("{array} ; medium.speed=2"))
        .build()
        .unwrap();
    assert_eq!(
        (problem.source_count(), problem.sources[0].terms.len()),
        (1, 3)
    );
    assert!(problem.is_complex());
    for (term, distance) in problem.sources[0].terms.iter().zip([0.4, 0.5, 0.85]) {
        assert!((term.delay + distance / 2.0 - 0.425).abs() < 1e-15);
    }
    assert_refused(
        square(&format!("{array} ; medium.speed=1+x")).build(),
        "focus_speed",
    );
}

#[test]
fn rows_are_separate_sources_unless_combined() {
    let rows = b"name,x,y,amplitude,phase (deg)\na,0.1,0.2,2,0\n\nb,0.3,0.4,3,90\n";
    let read = |settings| with_file("s.csv", rows, &format!("source.file=s.csv ; {settings}"));
    let separate = read("").unwrap().sources;
    assert_eq!(separate[1].origin, "source[0] (s.csv line 4)");
    assert!((strength(&separate[1].terms[0]) - 3.0 * Complex64::I).norm() < 1e-15);
    let combined = read("source.combine=true").unwrap().sources;
    assert_eq!(
        (separate.len(), combined.len(), combined[0].terms.len()),
        (2, 1, 2)
    );
    assert_refused(
        read("source.phase=1"),
        "conflicts with the file's column `phase`",
    );
}

#[test]
fn a_complex_field_is_two_real_terms() {
    let file = npy_file("<c8", false, "2, 1", &float32(&[0.0, 0.0, 2.0, -4.0]));
    for values in ["values={file='f.npy'}", "values='2*x', imag='-4*x'"] {
        let problem = with_file(
            "f.npy",
            &file,
            &format!("source={{kind='field', {values}}}"),
        )
        .unwrap();
        let value = |term: &SourceTerm| match &term.shape {
            SourceShape::Field(field) => strength(term) * field.at([0.25; 3], [0.25; 3]),
            shape => panic!("{shape:?}"),
        };
        assert_eq!(
            problem.sources[0]
                .terms
                .iter()
                .map(value)
                .sum::<Complex64>(),
            Complex64::new(5.0, -10.0)
        );
    }
    assert_refused(
        with_file("f.npy", &file, "medium.damping={file='f.npy'}"),
        "must be real",
    );
}

#[test]
fn bad_sources_are_refused() {
    for (settings, cause) in [
        ("source.at=", "`source[0].at` is missing"),
        ("source.at=[]", "no points"),
        ("source.width=0", "`width` must be positive"),
        ("source.kind=point ; source.width=1", "no `width`"),
        ("source.kind=field", "unknown key `source[0].at`"),
        ("source.amplitude=[1, 2, 3]", "[real, imaginary]"),
        ("source.delay=[1, 2]", "one for each of 1 points"),
        ("source.focus=[0, 0] ; source.combine=false", "conflicts"),
        ("source.focus_speed=1", "`source[0].focus` is missing"),
    ] {
        assert_refused(square(settings).build(), cause);
    }
}
