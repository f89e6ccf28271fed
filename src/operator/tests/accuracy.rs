//! Orders of convergence, interpolation and sources.

use std::f64::consts::{PI, TAU};

use super::*;
use crate::grid::{Link, Nodes, Patch, Role, Side, Weight};

/// Curved grids of [−1, 1]ᵈ, where exact solutions are known.
const WARPED_SQUARE: &str = "domain = { kind = 'mapped', x = 'r + 0.1*(1 - r^2)*sin(s + 1)', \
                             y = 's + 0.1*(1 - s^2)*cos(2*r)' }\n";
const WARPED_CUBE: &str = "domain = { kind = 'mapped', x = 'r + 0.1*(1 - r^2)*sin(s + t)', \
                           y = 's + 0.1*(1 - s^2)*r*t', z = 't + 0.1*(1 - t^2)*cos(r - s)' }\n";

/// A mode of [−1, 1]ᵈ, and its λ².
fn mode(walls: &str, dim: usize) -> (impl Fn(Point) -> f64 + Copy, f64) {
    let wave = if walls == "neumann" {
        f64::cos
    } else {
        f64::sin
    };
    let numbers = &[PI, PI / 2.0, PI / 2.0][..dim];
    let shape = move |x: Point| (0..dim).map(|k| wave(numbers[k] * (x[k] + 1.0))).product();
    (shape, numbers.iter().map(|k| k * k).sum())
}

/// The root mean square error of the solution for a manufactured `exact` and `forcing`.
fn solution_error(
    case: &Case,
    exact: impl Fn(Point) -> f64,
    forcing: impl Fn(Point) -> f64,
) -> f64 {
    let (solution, exact) = (case.solve(&case.sample(forcing)), case.sample(exact));
    let squares = (solution.iter().zip(exact).zip(&case.operator.mass))
        .map(|((got, want), mass)| mass * (got - want).norm_sqr());
    squares.sum::<f64>().sqrt()
}

/// The rate at which errors fall when the cells are doubled.
fn rate([coarse, fine]: [f64; 2]) -> f64 {
    (coarse / fine).log2()
}

#[test]
fn solutions_converge_on_a_curved_grid() {
    // A closure of order p/2 gives order p/2 + 2 overall, and one less with mixed terms at a free wall.
    for (order, least) in [(2, [1.9, 1.9]), (4, [3.8, 3.5]), (6, [5.0, 4.5])] {
        for (walls, least) in ["dirichlet", "neumann"].into_iter().zip(least) {
            let (exact, lambda_squared) = mode(walls, 2);
            let errors = [24, 48].map(|cells| {
                let case = Case::new(&format!(
                    "omega = 1\n{WARPED_SQUARE}boundary.all = '{walls}'\n\
                     grid = {{ order = {order}, cells = [{cells}, {cells}] }}"
                ));
                solution_error(&case, exact, |x| (1.0 - lambda_squared) * exact(x))
            });
            assert!(rate(errors) > least, "order {order}, {walls}: {errors:?}");
        }
    }
}

#[test]
fn eigenvalues_converge_on_a_curved_grid_in_3d() {
    for (order, cells, least) in [(2, 12, 1.9), (4, 16, 3.5), (6, 16, 4.3)] {
        for walls in ["dirichlet", "neumann"] {
            let (exact, lambda_squared) = mode(walls, 3);
            let errors = [cells, 2 * cells].map(|n| {
                let case = Case::new(&format!(
                    "omega = 1\n{WARPED_CUBE}boundary.all = '{walls}'\n\
                     grid = {{ order = {order}, cells = [{n}, {n}, {n}] }}"
                ));
                let u = case.sample(exact);
                let product = |with: &dyn Fn(usize) -> f64| -> f64 {
                    (0..u.len())
                        .map(|i| u[i] * case.operator.mass[i] * with(i))
                        .sum()
                };
                (product(&|i| apply(case.row(i), &u)) / product(&|i| u[i]) + lambda_squared).abs()
            });
            assert!(rate(errors) > least, "order {order}, {walls}: {errors:?}");
        }
    }
}

/// A twisted ring 1 ≤ r ≤ 2 whose ends are joined by links, along the fast axis.
fn ring(order: usize, cells: usize) -> Grid {
    let (radius, around) = (order / 2, 3 * cells);
    let shape = [cells + 1, around + order, 1];
    let point = |[i, j, _]: [usize; 3]| {
        let r = 1.0 + i as f64 / cells as f64;
        let angle = TAU * j as f64 / around as f64 + 0.3 * r;
        [r * angle.cos(), r * angle.sin(), 0.0]
    };
    let image_of = |node: usize| match node % shape[1] {
        j if j < radius => Some(node + around),
        j => (j >= radius + around).then(|| node - around),
    };
    let nodes = 0..shape[0] * shape[1];
    let role = |node| image_of(node).map_or(Role::Solved, |_| Role::Interpolated);
    let patch = Patch {
        name: "ring".into(),
        shape,
        nodes: Nodes::Curved(indices(shape.map(|len| 0..len)).map(point).collect()),
        sides: [
            [Side::Neumann, Side::Dirichlet],
            [Side::Overlap; 2],
            [Side::Neumann; 2],
        ],
        roles: Some(nodes.clone().map(role).collect()),
        cut: None,
        core: shape.map(|len| 0..len),
        absorption: Default::default(),
    };
    let links = nodes.filter_map(|node| {
        let donors = vec![Weight {
            patch: 0,
            node: image_of(node)?,
            value: 1.0,
        }];
        Some(Link {
            patch: 0,
            node,
            donors,
        })
    });
    Grid::new(2, order, vec![patch], links.collect())
}

#[test]
fn solutions_converge_across_links() {
    let exact = |[x, y, _]: Point| (PI * (x.hypot(y) - 1.0) / 2.0).cos() * x / x.hypot(y);
    let forcing = |[x, y, _]: Point| {
        let (r, k) = (x.hypot(y), PI / 2.0);
        (1.0 - k * k - 1.0 / (r * r)) * exact([x, y, 0.0]) - k * (k * (r - 1.0)).sin() * x / (r * r)
    };
    for (order, least) in [(2, 1.9), (4, 3.5)] {
        let errors = [12, 24].map(|cells| {
            let problem = Problem::from_toml(&format!("omega = 1\n{BOX_2D}")).unwrap();
            let case = Case::on(problem, ring(order, cells)).unwrap();
            let (patch, vector) = (&case.grid.patches[0], case.sample(exact));
            let values = &case
                .operator
                .node_values(&case.grid, 0, patch.all(), &vector);
            let misses = indices(patch.all())
                .zip(values)
                .map(|(at, u)| u - exact(patch.position(at)));
            assert!(largest(misses) < 1e-12);
            solution_error(&case, exact, forcing)
        });
        assert!(rate(errors) > least, "order {order}: {errors:?}");
    }
}

fn smooth([x, y, z]: Point) -> f64 {
    (2.0 * x + y - z).sin()
}

#[test]
fn interpolation_beats_the_order_up_to_curved_walls() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut parameters: Vec<_> = (0..200)
        .map(|_| [(); 3].map(|()| 2.0 * random.f64() - 1.0))
        .collect();
    parameters.extend([[1.0, 0.31, 0.2], [-0.77, -1.0, 1.0], [1.0; 3]]);
    for (domain, order, dim) in [(CURVED_2D, 2, 2), (CURVED_2D, 4, 2), (CURVED_3D, 2, 3)] {
        let errors = [16, 32].map(|cells| {
            let case = Case::new(&format!(
                "omega = 1\n{domain}boundary.all = 'neumann'\n\
                 grid = {{ order = {order}, cells = {:?} }}",
                vec![cells; dim]
            ));
            let crate::problem::Domain::Mapped(map) = &case.problem.domain else {
                unreachable!()
            };
            let image = |r: &Point| [0, 1, 2].map(|k| map.get(k).map_or(0.0, |it| it.eval(r)));
            let probe = |r: &Point| case.weights_at(image(r));
            assert!(probe(&[0.3, 1.01, 0.0]).is_none() && probe(&[9.0; 3]).is_none());
            let vector = case.sample(smooth);
            largest(
                parameters
                    .iter()
                    .map(|r| apply(probe(r).unwrap(), &vector) - smooth(image(r))),
            )
        });
        assert!(
            rate(errors) > order as f64 + 0.8,
            "order {order}: {errors:?}"
        );
    }
}

#[test]
fn transfer_interpolates_from_a_coarser_grid() {
    let cases = [
        (CURVED_2D, "[40, 45]", "'neumann'"),
        (BOX_3D, "[24, 21, 20]", "'neumann'"),
        (CURVED_2D, "[40, 45]", "'absorbing'"),
    ];
    for (domain, cells, walls) in cases {
        let toml = format!("omega = 9\n{domain}boundary.all = {walls}\ngrid.cells = {cells}");
        let [fine, coarse] = [1, 2].map(|coarsen| Case::try_new(&toml, coarsen).unwrap());
        let transfer = fine
            .operator
            .transfer(&fine.grid, &coarse.operator, &coarse.grid);
        assert_eq!(transfer.rows(), fine.operator.stencil.len);
        let vector = coarse.sample(smooth);
        let inside = fine
            .unknowns()
            .into_iter()
            .filter(|it| fine.grid.locate(0, it.1).is_some());
        let error =
            largest(inside.map(|(entry, x)| apply(transfer.row(entry), &vector) - smooth(x)));
        assert!(error < 2e-3, "{cells} {walls}: {error}");
    }
}

#[test]
fn sources_have_their_stated_strength() {
    let sources = "source = [{ kind = 'point', at = [0.123, -0.456], amplitude = 3 },
        { kind = 'point', at = [1, 0.3], amplitude = 3 },
        { kind = 'gaussian', at = [0.1, 0.2] }]";
    for cells in [40, 67] {
        let case = Case::new(&format!(
            "omega = 16\n{WARPED_SQUARE}grid.cells = [{cells}, {cells}]\nboundary.all = 'neumann'\n\
             medium = {{ equation = 'acoustic', speed = '2 + x - 0.1', density = 7 }}\n{sources}"
        ));
        let moment = |source: usize, test: &dyn Fn(Point) -> f64| -> f64 {
            let (forcing, test) = (case.forcing(source).unwrap(), case.sample(test));
            (0..test.len())
                .map(|i| case.operator.mass[i] * forcing[i] * test[i])
                .sum()
        };
        assert!((moment(0, &smooth) - 3.0 * smooth([0.123, -0.456, 0.0])).abs() < 1e-6);
        assert!((moment(1, &smooth) - 3.0 * smooth([1.0, 0.3, 0.0])).abs() < 1e-6);
        // ω² · π · (c/ω)², with c = 2 at the centre.
        assert!((moment(2, &|_| 1.0) / (4.0 * PI) - 1.0).abs() < 1e-4);
    }
}

#[test]
fn survey_measures_the_domain_without_its_layer() {
    for (speed, phase_volume) in [("2", 0.75 / 4.0), ("'2/(1 + x)'", 0.75 * 7.0 / 12.0)] {
        let Case { survey, .. } = Case::new(&format!(
            "omega = 30\n{BOX_2D}grid.spacing = 0.0125\nmedium.speed = {speed}\nboundary.all = 'absorbing'"
        ));
        assert!((survey.phase_volume / phase_volume - 1.0).abs() < 0.05);
        assert!((survey.cell_time * survey.min_speed / 0.0125 - 1.0).abs() < 1e-9);
        assert_eq!(survey.max_speed, 2.0);
    }
}

#[test]
fn a_point_source_keeps_its_strength_where_patches_overlap() {
    // By reciprocity, the smooth field of a source at the centre is the reference.
    let rays = [0.0_f64, 0.01, 0.7, 2.0];
    let points: Vec<[f64; 2]> = (rays.iter())
        .flat_map(|angle| {
            (0..18)
                .map(|i| 1.0 - 0.0137 * f64::from(i))
                .map(|r| [r * angle.cos(), r * angle.sin()])
        })
        .collect();
    let sources: String = ([[0.0; 2]].iter().chain(&points))
        .map(|at| format!("[[source]]\nkind = 'point'\nat = {at:?}\n"))
        .collect();
    for (order, walls, bound) in [
        (2, "neumann", 3e-3),
        (4, "neumann", 1e-3),
        (4, "dirichlet", 1e-3),
    ] {
        let case = Case::new(&format!(
            "omega = 3\ndomain = {{ kind = 'disk', radius = 1 }}\nboundary.all = '{walls}'\n\
             medium = {{ equation = 'acoustic', density = 3 }}\n\
             grid = {{ order = {order}, spacing = 0.025 }}\n{sources}"
        ));
        let solve = case.factor();
        let reference = solve(&case.forcing(0).unwrap());
        let errors: Vec<f64> = (points.iter().zip(1..))
            .map(|(&[x, y], source)| {
                let got = case.value(&solve(&case.forcing(source).unwrap()), [0.0; 3]);
                (got - case.value(&reference, [x, y, 0.0])).norm()
                    / case.value(&reference, [0.8, 0.0, 0.0]).norm()
            })
            .collect();
        assert!(
            largest(errors.iter().copied()) < bound,
            "order {order}, {walls}: {errors:?}"
        );
    }
}
