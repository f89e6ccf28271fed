use super::*;

const LEN: usize = 25;

fn walled(order: usize) -> Axis {
    Axis::new(order, LEN, [End::Wall; 2])
}

/// Centred and scaled, so that powers stay near 1.
fn x(i: usize) -> f64 {
    (i as f64 - 9.0) / 8.0
}

fn power(i: usize, degree: i32) -> f64 {
    if degree < 0 { 0.0 } else { x(i).powi(degree) }
}

/// The highest degree up to which `error` vanishes at every one of `nodes`.
fn exact_degree(nodes: std::ops::Range<usize>, error: impl Fn(usize, i32) -> f64) -> usize {
    let exact = |&degree: &i32| nodes.clone().all(|i| error(i, degree).abs() < 1e-11);
    (0..10).take_while(exact).count() - 1
}

#[test]
fn first_derivative_sums_by_parts() {
    for order in [2, 4, 6] {
        let axis = walled(order);
        for (i, j) in (0..LEN).flat_map(|i| (0..LEN).map(move |j| (i, j))) {
            let boundary = f64::from(i == j && i == LEN - 1) - f64::from(i == j && i == 0);
            assert!((axis.skew(i, j) + axis.skew(j, i) - boundary).abs() < 1e-14);
            let entry = sum(&axis.derivative[i], |k| f64::from(k == j));
            assert!((axis.skew(i, j) - axis.norm[i] * entry).abs() < 1e-14);
        }
    }
}

#[test]
fn first_derivative_is_exact_to_its_degree_and_no_further() {
    for order in [2, 4, 6] {
        let degree_of = |axis: Axis, nodes| {
            exact_degree(nodes, |i, n| {
                8.0 * sum(&axis.derivative[i], |k| power(k, n)) - f64::from(n) * power(i, n - 1)
            })
        };
        assert_eq!(degree_of(walled(order), 0..LEN), order / 2);
        assert_eq!(degree_of(walled(order), 6..LEN - 6), order);
        assert_eq!(
            degree_of(Axis::new(order, LEN, [End::Overlap; 2]), 0..LEN),
            order
        );
    }
}

#[test]
fn second_derivative_is_exact_to_its_degree_and_no_further() {
    for order in [2, 4, 6] {
        let axis = walled(order);
        // (b u′)′ for b = x^slope and u = xⁿ, with the flux through the walls put back.
        let error = |i: usize, n: i32, slope: i32| {
            let edges = axis.edges[i].iter();
            let inner: f64 = edges
                .map(|edge| {
                    sum(&edge.terms, |k| power(k, slope)) * (power(edge.other, n) - power(i, n))
                })
                .sum();
            let outward = f64::from(i == LEN - 1) - f64::from(i == 0);
            let flux = outward * f64::from(n) * power(i, n + slope - 1) / 8.0;
            let exact = f64::from(n * (n + slope - 1)) * power(i, n + slope - 2) / 64.0;
            (inner + flux) / axis.norm[i] - exact
        };
        assert_eq!(exact_degree(0..LEN, |i, n| error(i, n, 0)), order / 2 + 1);
        assert_eq!(exact_degree(9..LEN - 9, |i, n| error(i, n, 0)), order + 1);
        assert_eq!(exact_degree(0..LEN, |i, n| error(i, n, 1)), order / 2);
        assert_eq!(exact_degree(9..LEN - 9, |i, n| error(i, n, 1)), order);
    }
}
