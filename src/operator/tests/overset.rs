//! The operator on overset grids, against exact solutions.

use std::f64::consts::PI;

use super::*;

const OMEGA: f64 = 4.5;
const DISK: &str = "domain = { kind = 'disk', radius = 1 }\n";

fn bessel(n: f64, x: f64) -> f64 {
    complex_bessel::besselj(n, x.into()).unwrap().re
}

fn case(domain: &str, condition: &str, order: usize, spacing: f64, source: &str) -> Case {
    Case::new(&format!(
        "omega = {OMEGA}\ngrid = {{ order = {order}, spacing = {spacing} }}\n\
         boundary.all = '{condition}'\nsource = {{ kind = 'field', values = '{source}' }}\n{domain}"
    ))
}

/// The largest error at the unknowns, over the largest value.
fn error(case: &Case, exact: impl Fn(Point) -> f64) -> f64 {
    let (solution, exact) = (case.solve(&case.forcing(0).unwrap()), case.sample(exact));
    largest(solution.iter().zip(&exact).map(|(u, exact)| u.re - exact)) / largest(exact)
}

/// The error in the unit disk with f = x.
fn disk_error(domain: &str, condition: &str, order: usize, spacing: f64) -> f64 {
    let at_wall = match condition {
        "dirichlet" => bessel(1.0, OMEGA),
        _ => OMEGA * (bessel(0.0, OMEGA) - bessel(2.0, OMEGA)) / 2.0,
    };
    error(
        &case(domain, condition, order, spacing, "x"),
        |[x, y, _]| {
            let wave = bessel(1.0, OMEGA * x.hypot(y)) * y.atan2(x).cos();
            (x - wave / at_wall) / OMEGA.powi(2)
        },
    )
}

#[test]
fn the_disk_converges_at_the_grids_order() {
    for (order, bound) in [(2, 1e-2), (4, 2e-5)] {
        for condition in ["dirichlet", "neumann"] {
            let [coarse, fine] = [0.05, 0.025].map(|h| disk_error(DISK, condition, order, h));
            let rate = (coarse / fine).log2();
            assert!(
                rate > order as f64 - 0.4 && fine < bound,
                "order {order}, {condition}: {coarse:e}, {fine:e}"
            );
        }
    }
}

#[test]
fn a_disk_made_by_hand_from_stretched_patches_is_as_good() {
    let background = "domain.kind = 'overset'\n\
                      [[domain.patch]]\nkind = 'box'\nmin = [-1, -1]\nmax = [1, 1]\n[[domain.patch]]\n";
    let rims = [
        "kind = 'mapped'\nx = '(1.1 - 0.2*exp(0.693147180559945*s))*cos(pi*r)'\n\
         y = '(1.1 - 0.2*exp(0.693147180559945*s))*sin(pi*r)'\nperiodic = 'r'\nboundary.s_min = 'wall'",
        "kind = 'collar'\npath = [[1, 0], { to = [1, 0], center = [0, 0], clockwise = true }]\n\
         side = 'right'\nstretch = 4",
        // Two open collars, which share the wall where they overlap.
        "kind = 'collar'\npath = [{ x = 'cos(t)', y = 'sin(t)', t = [-0.4, 3.5] }]\nmirror = 'y'",
    ];
    for rim in rims {
        for condition in ["dirichlet", "neumann"] {
            let error = disk_error(&format!("{background}{rim}"), condition, 4, 0.04);
            assert!(error < 3e-4, "{rim}, {condition}: {error:e}");
        }
    }
}

#[test]
fn patches_share_walls_at_corners() {
    // The unit square: a collar on each side over a background with no walls of its own.
    let square = "domain.kind = 'overset'\n\
        [[domain.patch]]\nkind = 'box'\nmin = [-0.57, -0.53]\nmax = [0.61, 0.58]\n\
        [[domain.patch]]\nkind = 'collar'\npath = [[-0.5, -0.5], [0.5, -0.5]]\n\
        boundary.ends = 'wall'\nmirror = 'y'\nrefine = 1.13\n\
        [[domain.patch]]\nkind = 'collar'\npath = [[0.5, -0.5], [0.5, 0.5]]\n\
        boundary.ends = 'wall'\nmirror = 'x'\n";
    let modes = [
        ("dirichlet", "cos", f64::cos as fn(f64) -> f64),
        ("neumann", "sin", f64::sin),
    ];
    for (condition, name, mode) in modes {
        let case = case(
            square,
            condition,
            4,
            0.02,
            &format!("{name}(pi*x)*{name}(3*pi*y)"),
        );
        let gain = 1.0 / (OMEGA.powi(2) - 10.0 * PI * PI);
        let error = error(&case, |[x, y, _]| gain * mode(PI * x) * mode(3.0 * PI * y));
        assert!(error < 1e-3, "{condition}: {error:e}");
    }
}

#[test]
fn holes_that_are_tiny_or_near_the_wall_keep_the_accuracy() {
    // u = p·q vanishes on both circles, and ∇·(c²∇u) is known for c² = 2 + x.
    for (center, radius) in [(0.013, 0.01), (0.6, 0.33), (0.2, 0.3)] {
        let (p, q) = (
            "(1 - x^2 - y^2)",
            format!("((x - {center})^2 + y^2 - {radius}^2)"),
        );
        let laplacian = format!("(4*{p} - 4*{q} - 8*(x*(x - {center}) + y^2))");
        let slope = format!("(2*(x - {center})*{p} - 2*x*{q})");
        let source = format!("(2 + x)*{laplacian} + {slope} + {OMEGA}^2*{p}*{q}");
        let domain = format!(
            "medium.speed = 'sqrt(2 + x)'\n[domain]\nkind = 'disk'\nradius = 1\n\
             hole = [{{ x = '{center} + {radius}*cos(t)', y = '-{radius}*sin(t)' }}]"
        );
        let error = error(
            &case(&domain, "dirichlet", 4, 0.04, &source),
            |[x, y, _]| (1.0 - x * x - y * y) * ((x - center).powi(2) + y * y - radius * radius),
        );
        assert!(error < 1e-3, "radius {radius}: {error:e}");
    }
}

#[test]
fn no_mode_of_the_disk_grows_fast() {
    const SPACING: f64 = 0.09;
    for (order, condition) in [(2, "dirichlet"), (4, "neumann")] {
        let case = case(DISK, condition, order, SPACING, "1");
        let entries: Vec<usize> = case.unknowns().iter().map(|unknown| unknown.0).collect();
        let mut matrix = faer::Mat::<f64>::zeros(entries.len(), entries.len());
        for (i, &entry) in entries.iter().enumerate() {
            for (column, value) in case.row(entry) {
                matrix[(i, entries.binary_search(&(column as usize)).unwrap())] = -value;
            }
        }
        for square in matrix.eigenvalues().unwrap() {
            let frequency = square.sqrt() * SPACING;
            // Waves that the grid resolves, at ten points a wavelength, hardly grow at all.
            let bound = if frequency.re < 0.2 * PI { 1e-3 } else { 0.06 };
            assert!(frequency.im.abs() < bound, "order {order}: {frequency}");
        }
    }
}
