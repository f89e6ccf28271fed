//! The builder's grids and refusals. The operator's tests solve problems on such grids.

use std::f64::consts::TAU;

use super::*;
use crate::ProblemBuilder;
use crate::grid::{Role, indices};
use crate::problem::Point;

const BOX: &str = "[domain]\nkind = 'box'\nmin = [-1, -1]\nmax = [1, 1]\n";
const STAR: &str = "[domain]\nkind = 'outline'\n\
                    x = '(1 + 0.3*cos(5*t))*cos(t)'\ny = '-(1 + 0.3*cos(5*t))*sin(t)'\n";
const PATCHES: &str = "domain.kind = 'overset'\n\
                       [[domain.patch]]\nkind = 'box'\nmin = [-1, -1]\nmax = [1, 1]\n";

fn grid_of(builder: ProblemBuilder, order: usize, spacing: f64) -> Result<Grid> {
    let builder = builder.set("grid.order", &order.to_string());
    let problem = builder.set("grid.spacing", &spacing.to_string()).build()?;
    let design = crate::design::Designer::new(&problem)?.first(&problem)?;
    Grid::build(&problem, &design, problem.omegas[0], 1 << 22)
}

fn grid(domain: &str, order: usize, spacing: f64) -> Result<Grid> {
    grid_of(
        ProblemBuilder::from_toml(&format!("omega = 3\n{domain}")),
        order,
        spacing,
    )
}

fn hole(x: f64, y: f64, radius: f64) -> String {
    format!("[[domain.hole]]\nx = '{x} + {radius}*cos(t)'\ny = '{y} + {radius}*sin(t)'\n")
}

fn outline(x: &str, y: &str) -> String {
    format!("[domain]\nkind = 'outline'\nx = '{x}'\ny = '{y}'\n")
}

fn collar(keys: &str) -> String {
    format!("{PATCHES}[[domain.patch]]\nkind = 'collar'\n{keys}")
}

fn used_nodes(grid: &Grid) -> impl Iterator<Item = Point> {
    grid.patches.iter().flat_map(|patch| {
        let used = indices(patch.all()).filter(|&index| patch.role(index) != Role::Unused);
        used.map(|index| patch.position(index))
    })
}

/// The links' largest error on a function. Their donors must be solved for.
fn link_error(grid: &Grid, function: impl Fn(Point) -> f64) -> f64 {
    let value = |patch: usize, node: usize, role: Role| {
        let (patch, index) = (&grid.patches[patch], grid.patches[patch].index(node));
        assert_eq!(patch.role(index), role);
        function(patch.position(index))
    };
    let errors = grid.links.iter().map(|link| {
        let terms = (link.donors.iter())
            .map(|donor| donor.value * value(donor.patch, donor.node, Role::Solved));
        (terms.sum::<f64>() - value(link.patch, link.node, Role::Interpolated)).abs()
    });
    errors.fold(0.0, f64::max)
}

fn assert_sound(grid: &Grid) {
    let roles = grid
        .patches
        .iter()
        .flat_map(|patch| patch.roles.iter().flatten());
    assert_eq!(
        roles.filter(|&&role| role == Role::Interpolated).count(),
        grid.links.len()
    );
    let error = link_error(grid, |[x, y, _]| 1.0 + 2.0 * x - y);
    assert!(error < 1e-9, "{error:e}");
}

#[test]
fn links_interpolate_at_one_order_above_the_grids() {
    let wave = |[x, y, _]: Point| (3.0 * x + 1.0).sin() * (2.0 * y).cos();
    for order in [2, 4] {
        let [coarse, fine] = [0.02, 0.01].map(|spacing| {
            link_error(
                &grid(&outline("1.5*cos(t)", "sin(t)"), order, spacing).unwrap(),
                wave,
            )
        });
        assert!(
            (coarse / fine).log2() > order as f64 + 0.6,
            "{coarse:e} {fine:e}"
        );
    }
}

#[test]
fn a_star_with_a_hole_is_covered_exactly() {
    let depth = |[x, y, _]: Point| {
        let outer = 1.0 + 0.3 * (5.0 * y.atan2(x)).cos() - x.hypot(y);
        outer.min((x - 0.3).hypot(y) - 0.25)
    };
    let mut random = fastrand::Rng::with_seed(1);
    for order in [2, 4] {
        let grid = grid(&format!("{STAR}{}", hole(0.3, 0.0, 0.25)), order, 0.03).unwrap();
        assert_sound(&grid);
        assert!(used_nodes(&grid).all(|point| depth(point) > -1e-6));
        for _ in 0..2000 {
            let point = [2.8 * random.f64() - 1.4, 2.8 * random.f64() - 1.4, 0.0];
            if depth(point).abs() > 2e-3 {
                assert_eq!(
                    grid.weights_at(point).is_some(),
                    depth(point) > 0.0,
                    "{point:?}"
                );
            }
        }
    }
}

#[test]
fn random_holes_build_between_walls_and_layers() {
    let mut random = fastrand::Rng::with_seed(2);
    for trial in 0..12 {
        let mut circles: Vec<[f64; 3]> = Vec::new();
        while circles.len() < 3 {
            let radius = 0.005 * 80_f64.powf(random.f64());
            let [x, y] = [(); 2].map(|()| (2.0 * random.f64() - 1.0) * (0.98 - radius));
            if circles
                .iter()
                .all(|[a, b, r]| (x - a).hypot(y - b) > radius + r + 0.02)
            {
                circles.push([x, y, radius]);
            }
        }
        let holes: String = circles
            .iter()
            .map(|&[x, y, radius]| hole(x, y, radius))
            .collect();
        let condition = ["dirichlet", "neumann", "absorbing"][trial % 3];
        let domain = format!("boundary.all = '{condition}'\n{BOX}{holes}");
        let grid = grid(&domain, 2 + trial % 2 * 2, 0.05).expect(&domain);
        assert_sound(&grid);
        let clear = |[x, y, _]: Point| {
            circles
                .iter()
                .all(|[a, b, r]| (x - a).hypot(y - b) > 0.999 * r)
        };
        assert!(used_nodes(&grid).all(clear), "{domain}");
    }
}

#[test]
fn a_list_of_points_gives_the_smooth_curve_through_them() {
    let points: Vec<_> = (0..40)
        .map(|k| (TAU * k as f64 / 40.0).sin_cos())
        .map(|(x, y)| [x, y])
        .collect();
    let domain = format!("[domain]\nkind = 'outline'\npoints = {points:?}");
    let grid = grid(&domain, 4, 0.05).unwrap();
    let collar = grid.patches.last().unwrap();
    for i in 0..collar.shape[0] {
        let [x, y, _] = collar.position([i, 0, 0]);
        assert!((x.hypot(y) - 1.0).abs() < 1e-5);
    }
}

#[test]
fn rounded_corners_follow_their_arcs() {
    let square = collar("round = 0.3\npath = [[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]");
    let grid = grid(&square, 4, 0.04).unwrap();
    let collar = grid.patches.last().unwrap();
    for i in 0..collar.shape[0] {
        let [x, y, _] = collar.position([i, 0, 0]).map(|x| (x.abs() - 0.7).max(0.0));
        assert!((x.hypot(y) - 0.3).abs() < 1e-4);
    }
}

#[test]
fn the_room_and_the_knives_build_on_coarse_grids() {
    let example = |text, spacing| grid_of(ProblemBuilder::from_toml(text), 4, spacing).unwrap();
    let room = example(include_str!("../../../examples/room.toml"), 0.05);
    let knives = example(include_str!("../../../examples/knives.toml"), 0.00625);
    let cases = [
        (
            &room,
            [[-1.4, -5.6], [0.501, 5.999], [4.99, 0.0]],
            [[0.0, 5.5], [1.0, -4.5], [4.9, 3.0]],
        ),
        (
            &knives,
            [[0.15, 0.494], [-0.161, 0.0], [0.0, 0.3]],
            [[0.15, 0.492], [-0.45, 0.0], [0.4, 0.3]],
        ),
    ];
    for (grid, inside, outside) in cases {
        assert_sound(grid);
        let holds = |&[x, y]: &[f64; 2]| grid.weights_at([x, y, 0.0]).is_some();
        assert!(inside.iter().all(holds) && !outside.iter().any(holds));
    }
}

#[test]
fn too_little_overlap_gives_the_place_and_the_grid() {
    let annulus = "[[domain.patch]]\nkind = 'mapped'\nname = 'rim'\nperiodic = 'r'\n\
                   x = '(0.95 + 0.05*s)*cos(pi*r)'\ny = '(0.95 + 0.05*s)*sin(pi*r)'\nboundary.s_max = 'wall'";
    let Err(Error::Overlap(fault)) = grid(&format!("{PATCHES}{annulus}"), 4, 0.1) else {
        panic!("an annulus one background cell thick was accepted");
    };
    assert!(fault.message.contains("\"rim\""), "{}", fault.message);
    assert!(
        fault
            .positions
            .iter()
            .all(|[x, y]| (0.5..1.0).contains(&x.hypot(*y)))
    );
    assert_eq!(fault.patches.len(), 2);
    assert!(grid(&format!("{PATCHES}{annulus}"), 4, 0.0125).is_ok());
}

#[test]
fn bad_shapes_are_refused_with_the_place() {
    let with_box = |holes: &[String]| format!("{BOX}{}", holes.concat());
    let cases = [
        (
            outline("1 + sin(2*t)", "1 + sin(t)"),
            "touches itself at (1, 1)",
        ),
        (outline("cos(2*t)", "sin(2*t)"), "itself"),
        (
            outline("cos(t)", "sin(t) + 0.3*abs(cos(t))*(1 + sin(t))"),
            "too sharp at (0, 1)",
        ),
        (outline("cos(0.9*t)", "sin(0.9*t)"), "closed"),
        (outline("cos(t)", "0.001*sin(t)"), "too sharp"),
        (
            with_box(&[hole(0.9, 0.0, 0.3)]),
            "touches the box's side at (1, ",
        ),
        (
            with_box(&[hole(0.7, 0.0, 0.2999)]),
            "nearly touches the box's side at (0.9999, 0)",
        ),
        (
            with_box(&[hole(0.0, 0.0, 0.3), hole(0.4, 0.0, 0.3)]),
            "touches domain.hole[0] at (0.",
        ),
        (
            with_box(&[hole(0.0, 0.0, 0.5), hole(0.0, 0.0, 0.1)]),
            "inside domain.hole[0]",
        ),
        (
            with_box(&[hole(3.0, 0.0, 0.5)]),
            "outside the domain at (3.",
        ),
        (with_box(&[hole(0.0, 0.0, 1e-5)]), "too sharp"),
        (
            collar("path = [[0, 0], [0.5, 0], [0.5, 0.5]]"),
            "path[1]: the path has a sharp corner at (0.5, 0)",
        ),
        (
            collar("path = [[0, 0], [0.5, 0], [0.5, 0.5]]\nround = 1"),
            "no room",
        ),
        (collar("path = [[0, 0]]"), "two different points"),
        (
            collar("path = [[1, 0], { to = [0, 2], center = [0, 0] }]"),
            "equally far",
        ),
        (
            collar("path = [[0, 0], [1, 0]]\nmiror = 'x'"),
            "did you mean `domain.patch[1].mirror`",
        ),
        (
            format!("{PATCHES}[[domain.patch]]\nkind = 'mapped'\nx = 'r^2'\ny = 's'"),
            "folds at",
        ),
        (PATCHES.to_owned(), "too little overlap"),
    ];
    let unmet: Vec<_> = (cases.iter())
        .map(|(domain, words)| {
            (
                grid(domain, 4, 0.05).err().map(|error| error.to_string()),
                words,
            )
        })
        .filter(|(message, words)| {
            !message
                .as_ref()
                .is_some_and(|message| message.contains(**words))
        })
        .collect();
    assert!(unmet.is_empty(), "{unmet:#?}");
    let message = |order, spacing| grid(STAR, order, spacing).unwrap_err().to_string();
    assert!(message(6, 0.05).contains("grid.order"));
    assert!(message(4, 1e-9).contains("memory"));
}

/// The distance into a polygon, by the even–odd rule; negative outside it.
fn depth_in(corners: &[[f64; 2]], [x, y, _]: Point) -> f64 {
    let mut distance = f64::INFINITY;
    let mut sign = -1.0;
    for (&[a, b], &[c, d]) in corners.iter().zip(corners.iter().cycle().skip(1)) {
        let along = (((x - a) * (c - a) + (y - b) * (d - b)) / (c - a).hypot(d - b).powi(2))
            .clamp(0.0, 1.0);
        distance = distance.min((a + along * (c - a) - x).hypot(b + along * (d - b) - y));
        if (b > y) != (d > y) && x < a + (y - b) / (d - b) * (c - a) {
            sign = -sign;
        }
    }
    sign * distance
}

#[test]
fn polygons_are_covered_to_within_a_fraction_of_a_cell() {
    let plan = |corners: &[[i32; 2]]| -> Vec<_> {
        corners
            .iter()
            .map(|corner| corner.map(|x| f64::from(x) / 10.0))
            .collect()
    };
    let ell = plan(&[
        [0, 0],
        [0, 30],
        [20, 30],
        [20, 15],
        [40, 15],
        [40, 0],
        [20, 0],
    ]);
    let alcoves = plan(&[
        [0, 0],
        [15, 0],
        [15, -2],
        [24, -2],
        [24, 0],
        [40, 0],
        [40, 22],
        [32, 30],
        [3, 30],
        [3, 27],
        [0, 27],
    ]);
    let wedge = plan(&[[0, 0], [40, 0], [0, 25]]);
    let bay = plan(&[[0, 0], [38, 3], [36, 20], [30, 27], [12, 29], [-2, 21]]);
    let turned: Vec<_> = ell
        .iter()
        .map(|[x, y]| [0.96 * x - 0.28 * y, 0.28 * x + 0.96 * y])
        .collect();
    let column = plan(&[[6, 8], [11, 8], [11, 10], [8, 10], [8, 14], [6, 14]]);
    let mut random = fastrand::Rng::with_seed(3);
    for (corners, order, spacing) in [
        (&ell, 4, 0.1),
        (&ell, 2, 0.07),
        (&alcoves, 4, 0.08),
        (&wedge, 4, 0.05),
        (&bay, 4, 0.08),
        (&bay, 2, 0.1),
        (&turned, 4, 0.06),
    ] {
        let domain = format!(
            "[domain]\nkind = 'outline'\npolygon = true\npoints = {corners:?}\n\
             [[domain.hole]]\npolygon = true\npoints = {column:?}"
        );
        let grid = grid(&domain, order, spacing).expect(&domain);
        assert_sound(&grid);
        let depth = |point| depth_in(corners, point).min(-depth_in(&column, point));
        assert!(
            used_nodes(&grid).all(|point| depth(point) > -0.11 * spacing),
            "{domain}"
        );
        for _ in 0..5000 {
            let point = [5.0 * random.f64() - 1.0, 5.0 * random.f64() - 1.0, 0.0];
            let is_at_corner = corners
                .iter()
                .any(|[x, y]| (point[0] - x).hypot(point[1] - y) < spacing);
            // Where the background comes up to a wall, it answers for half a cell beyond it.
            if !(-0.75..0.2).contains(&(depth(point) / spacing)) && !is_at_corner {
                assert_eq!(
                    grid.weights_at(point).is_some(),
                    depth(point) > 0.0,
                    "{point:?} in {domain}"
                );
            }
        }
    }
}

#[test]
fn bad_polygons_are_refused_with_the_place() {
    for (keys, words) in [
        (
            "points = [[0, 0], [2, 2], [2, 0], [0, 2]]",
            "touches itself at (1, 1)",
        ),
        (
            "points = [[0, 0], [2, 0], [2, 1], [0, 1]]\nround = 0.6",
            "to (2, 1) has no room",
        ),
        ("points = [[0, 0], [1, 1], [2, 2]]", "domain"),
        ("points = [[0, 0], [3, 0], [2, 0], [2, 2]]", "domain"),
    ] {
        let domain = format!("[domain]\nkind = 'outline'\npolygon = true\n{keys}");
        let message = grid(&domain, 4, 0.05).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}
