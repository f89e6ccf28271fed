use std::f64::consts::TAU;

use super::*;

fn outline(points: &[[f64; 2]], settings: &str) -> Result<Problem> {
    square(&format!(
        "domain={{kind='outline', points={points:?}}} ; {settings}"
    ))
    .build()
}

fn radius(angle: f64) -> f64 {
    1.0 + 0.15 * (3.0 * angle).cos()
}

/// Points of a trefoil, as `print` writes them.
fn trefoil(count: usize, print: impl Fn(f64) -> String) -> Vec<[f64; 2]> {
    let angles = (0..count).map(|k| TAU * k as f64 / count as f64);
    let points = angles.map(|angle| [angle.cos(), angle.sin()].map(|x| x * radius(angle)));
    points
        .map(|point| point.map(|x| print(x).parse().unwrap()))
        .collect()
}

fn points_of(problem: &Problem) -> &[[f64; 2]] {
    match &problem.domain {
        Domain::Outline(Curve::Points(points)) => points,
        other => panic!("{other:?}"),
    }
}

#[test]
fn a_spline_that_strays_is_remarked_on() {
    let corners = [[0.0, 0.0], [2.0, 0.0], [2.0, 1.0], [0.0, 1.0]];
    let warnings = |points: &[_], settings| outline(points, settings).unwrap().warnings.concat();
    assert!(warnings(&corners, "").contains("set `polygon = true`"));
    assert_eq!(warnings(&corners, "domain.polygon=true"), "");
    assert_eq!(warnings(&corners, "domain.polygon=false"), "");
    assert_eq!(warnings(&trefoil(30, |x| format!("{x:.3}")), ""), "");
    assert_refused(
        outline(&corners, "domain.round=0.1"),
        "set `polygon = true`",
    );
    assert_refused(outline(&corners, "domain.precision=-1"), "0, or a length");
    assert_refused(
        outline(&corners, "domain.polygon=true ; domain.radius=1"),
        "needs a curve given as `points`",
    );
}

#[test]
fn format_1_keeps_rounded_points_and_names_the_rounding() {
    for (points, step) in [
        (trefoil(1000, |x| format!("{x:.3}")), "rounded to 0.001,"),
        (trefoil(1000, |x| format!("{x:.4e}")), "rounded to 1e-4,"),
    ] {
        let problem = outline(&points, "").unwrap();
        assert_eq!(points_of(&problem), points);
        assert!(
            problem.warnings.concat().contains(step),
            "{:?}",
            problem.warnings
        );
    }
    assert_eq!(
        outline(&trefoil(1000, |x| x.to_string()), "")
            .unwrap()
            .warnings,
        [""; 0]
    );
}

#[test]
fn a_fitted_curve_is_as_near_the_true_one_as_its_points_are() {
    for (count, decimals, settings) in [
        (1000, 3, "format=2"),
        (100_000, 3, "format=2"),
        (300, 2, "domain.precision=0.01"),
    ] {
        let problem = outline(&trefoil(count, |x| format!("{x:.decimals$}")), settings).unwrap();
        assert_eq!(problem.warnings, [""; 0]);
        let spans = geometry::curve::spline(points_of(&problem));
        assert!(spans.len() < 400, "{}", spans.len());
        for point in spans.iter().flat_map(|span| [span.at(0.0), span.at(0.5)]) {
            let miss = (point.norm() - radius(point.arg())).abs();
            assert!(miss < 1.1 * 0.1_f64.powi(decimals as i32), "{miss}");
        }
    }
    let points = trefoil(1000, |x| format!("{x:.3}"));
    assert_eq!(
        points_of(&outline(&points, "format=2 ; domain.precision=0").unwrap()),
        points
    );
}
