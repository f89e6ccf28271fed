//! Walls of any shape: rooms from meshes, sheets, panels and walls that vibrate.

use std::f64::consts::{PI, TAU};
use std::fs;

use fastrand::Rng;
use wh_gpu::Complex64;

use crate::command::Sandbox;
use crate::free_space::green;
use crate::library::{DEVICES, direct_solve, solve_first, solver, try_solver};
use crate::pulses::assert_agrees_with_solves;

const SIZE: [f64; 3] = [1.3, 1.0, 0.8];
/// A box's sides, by its corners' bits.
const SIDES: [[usize; 4]; 6] = [
    [0, 2, 6, 4],
    [1, 5, 7, 3],
    [0, 4, 5, 1],
    [2, 3, 7, 6],
    [0, 1, 3, 2],
    [4, 6, 7, 5],
];

fn turned(mut point: [f64; 3], angles: [f64; 3]) -> [f64; 3] {
    for (axis, (sin, cos)) in angles.map(f64::sin_cos).into_iter().enumerate() {
        let (a, b) = (point[axis], point[(axis + 1) % 3]);
        (point[axis], point[(axis + 1) % 3]) = (cos * a - sin * b, sin * a + cos * b);
    }
    point
}

fn corner(bits: usize, angles: [f64; 3]) -> String {
    let [x, y, z] = turned([0, 1, 2].map(|k| SIZE[k] * (bits >> k & 1) as f64), angles);
    format!("{x} {y} {z}")
}

/// Its first side is of the material `end wall`.
fn obj(angles: [f64; 3], sides: usize) -> String {
    let face = |n: usize| {
        format!(
            "{}f {}\n",
            ["usemtl end wall\n", "usemtl rest\ng others\n", ""][n.min(2)],
            SIDES[n].map(|it| (it + 1).to_string()).join(" ")
        )
    };
    String::from_iter(
        (0..8)
            .map(|bits| format!("v {}\n", corner(bits, angles)))
            .chain((0..sides).map(face)),
    )
}

fn room(angles: [f64; 3], keys: &str) -> Sandbox {
    let sandbox = Sandbox::new(&format!(
        "format = 2\ndomain = {{ kind = 'mesh', file = 'room.obj' }}\n{keys}"
    ));
    fs::write(sandbox.path("room.obj"), obj(angles, 6)).unwrap();
    sandbox
}

#[test]
fn a_turned_room_has_the_modes_of_its_box() {
    for (seed, wall, first) in [(1, "neumann", 0), (2, "dirichlet", 1)] {
        let rng = &mut Rng::with_seed(seed);
        let angles = [(); 3].map(|()| rng.f64());
        let sandbox = room(
            angles,
            &format!(
                "omega = 4\ndeflation.modes = 4\ngrid.spacing = 0.07\nboundary.all = '{wall}'"
            ),
        );
        sandbox.expect(
            0,
            "eigs p.toml --device cpu --set output.plots=false --set grid.verify=false",
        );
        let exact = |n: usize| {
            PI * (0..3)
                .map(|k| (first + n / 4_usize.pow(k) % 4) as f64 / SIZE[k as usize])
                .fold(0.0, f64::hypot)
        };
        for found in &sandbox.report("out/p-modes").frequencies[0]
            .deflation
            .as_ref()
            .unwrap()
            .eigenfrequencies
        {
            assert!(
                (0..64).any(|n| (found / exact(n) - 1.0).abs() < 1.5e-3),
                "{found} in a {wall} room"
            );
        }
        let source = format!(
            "source=[{{kind='point',at={:?}}}]",
            turned([0.3; 3], angles)
        )
        .replace(' ', "");
        sandbox.expect(0, &format!("run p.toml --device cpu --set {source} --set deflation.basis=out/p-modes/basis.npz --set grid.verify=false"));
        assert_eq!(
            sandbox.report("out/p").frequencies[0]
                .deflation
                .as_ref()
                .unwrap()
                .wave_solves,
            0
        );
    }
}

#[test]
fn a_port_of_a_turned_room_sends_in_its_pressure_and_takes_the_echo() {
    for angles in [[0.0; 3], [0.4, 0.2, 0.9]] {
        let places = [[0.0, 0.5, 0.4], [0.6, 0.0, 0.1], [1.3, 0.9, 0.7]];
        let sandbox = room(
            angles,
            &format!(
                "omega = 2\ngrid = {{ spacing = 0.06, verify = false }}\nboundary = {{ all = 'neumann', surface.'end wall'.impedance = 1 }}\n\
             source = [{{ kind = 'wall', surface = 'end wall', pressure = 3 }}]\nreceivers.points = {:?}",
                places.map(|it| turned(it, angles))
            ),
        );
        sandbox.expect(0, "run p.toml --device cpu");
        for (found, [x, ..]) in sandbox.values("out/p").iter().zip(places) {
            let exact = 3.0 * (Complex64::cis(2.0 * x) + Complex64::cis(2.0 * (2.0 * SIZE[0] - x)));
            assert!(
                (found - exact).norm() < 0.06,
                "{found} for {exact} at {x}, turned by {angles:?}"
            );
        }
    }
}

#[test]
fn check_measures_and_draws_a_room_in_each_format() {
    let sandbox = room([0.3; 3], "omega = 2\ngrid.spacing = 0.1");
    let header = "ply\nformat ascii 1.0\nelement vertex 8\nproperty double x\nproperty double y\nproperty double z\n\
                  element face 6\nproperty list uchar int vertex_indices\nend_header\n";
    let lines = (0..8)
        .map(|bits| corner(bits, [0.3; 3]))
        .chain(SIDES.map(|it| format!("4 {}", it.map(|n| n.to_string()).join(" "))));
    fs::write(
        sandbox.path("room.ply"),
        format!("{header}{}\n", Vec::from_iter(lines).join("\n")),
    )
    .unwrap();
    let solid = |(n, side): (usize, &[usize; 4])| {
        let corners = [0, 1, 2, 0, 2, 3].map(|k| format!("vertex {}\n", corner(side[k], [0.3; 3])));
        format!(
            "solid {}\n{}endsolid\n",
            ["end wall", "rest"][n.min(1)],
            corners.concat()
        )
    };
    fs::write(
        sandbox.path("room.stl"),
        String::from_iter(SIDES.iter().enumerate().map(solid)),
    )
    .unwrap();
    for (file, area) in [
        ("room.obj", 0.8),
        ("room.ply", 2.0 * (1.3 + 1.04 + 0.8)),
        ("room.stl", 0.8),
    ] {
        let printed = sandbox
            .expect(
                0,
                &format!("check p.toml --device cpu --set domain.file={file}"),
            )
            .stdout;
        for (row, exact) in [("volume", 1.04), ("surface", area)] {
            let line = printed
                .lines()
                .find_map(|line| line.strip_prefix(row))
                .unwrap();
            let found: f64 = line.split(',').next().unwrap().trim().parse().unwrap();
            assert!((found / exact - 1.0).abs() < 1e-2, "{printed}");
        }
        assert!(sandbox.path("out/p-check/walls.png").exists());
    }
}

#[test]
fn faults_of_a_room_are_named() {
    let sandbox = room(
        [0.0; 3],
        "omega = 2\ngrid.spacing = 0.2\nsource = [{ kind = 'point', at = [0.5, 0.5, 0.4] }]",
    );
    fs::write(sandbox.path("open.obj"), obj([0.0; 3], 5)).unwrap();
    for (status, setting, cause) in [
        (2, "domain.file=open.obj", "0.8) to ("),
        (
            2,
            "obstacle=[{name='sofa',kind='sphere',center=[0.5,0.5,0.4],radius=0.2}]",
            "inside obstacle[0] (`sofa`)",
        ),
        (2, "receivers.points=[[2,0,0]]", "outside the domain"),
        (2, "boundary.surface.rst=neumann", "`rest`"),
        (2, "boundary.x_min=neumann", "a mesh has no sides"),
        (2, "boundary.all=absorbing", "[[obstacle]]"),
        (
            2,
            "source=[{kind='wall',surface='others',velocity=1}]",
            "cannot vibrate",
        ),
        (2, "grid.order=4", "fitted stencils"),
        (
            0,
            "obstacle=[{kind='sphere',center=[500,500,400],radius=200}]",
            "millimetres",
        ),
        (
            0,
            "panel=[{min=[0.2,0.2,0.2],max=[0.3,0.3,0.3]}]",
            "changes nothing",
        ),
        (
            0,
            "obstacle=[{kind='box',min=[0.8,0,0],max=[1,0.51,1]},{kind='box',min=[0.8,0.515,0],max=[1,1,1]}]",
            "closes a slot",
        ),
    ] {
        sandbox
            .expect(
                status,
                &format!("check p.toml --device cpu --set output.plots=false --set {setting}"),
            )
            .says(cause);
    }
}

#[test]
fn thin_sheets_do_not_leak() {
    for seed in 0..6 {
        let rng = &mut Rng::with_seed(seed);
        let (slope, wall) = (
            rng.f64() - 0.5,
            ["'neumann'", "'dirichlet'", "{ impedance = 2 }"][seed as usize % 3],
        );
        let (low, high) = (0.5 - slope, 0.5 + slope);
        let sandbox = Sandbox::new(&format!(
            "format = 2\nomega = 9\ndomain = {{ min = [0, 0], max = [1, 1] }}\ngrid = {{ cells = 21, verify = false }}\n\
             medium.damping = 1\nboundary.all = 'neumann'\nsolver.tolerance = 1e-9\noutput.plots = false\n\
             obstacle = [{{ kind = 'mesh', file = 'sheet.obj', wall = {wall} }}]\n\
             source = [{{ kind = 'point', at = [0.48, 0.5] }}]\nreceivers.points = [[0.2, 0.6], [0.51, 0.5], [0.9, 0.1]]"
        ));
        fs::write(
            sandbox.path("sheet.obj"),
            format!("v {low} -0.5 -1\nv {high} 1.5 -1\nv {high} 1.5 1\nv {low} -0.5 1\nf 1 2 3 4"),
        )
        .unwrap();
        sandbox
            .expect(0, "run p.toml --device cpu")
            .says("thin sheets");
        let values = sandbox.values("out/p");
        assert!(
            values[1..]
                .iter()
                .all(|it| it.norm() < 1e-6 * values[0].norm()),
            "{values:?} for seed {seed}"
        );
    }
}

#[test]
fn flat_ground_between_the_nodes_is_a_mirror_on_both_devices() {
    let ground = "format = 2
        frequency = 1
        domain = { min = [-1.5, -0.2], max = [1.5, 1.5] }
        medium.equation = 'acoustic'
        boundary.all = 'absorbing'
        obstacle = [{ kind = 'height', values = [0.013, 0.013], fill = 'below' }]
        source = [{ kind = 'point', at = [-1, 0.213] }]
        receivers.points = [[1.4, 0.013], [0.5, 0.1], [0, 1.2]]";
    for (device, (wall, sign)) in DEVICES
        .into_iter()
        .zip([("neumann", 1.0), ("dirichlet", -1.0)])
    {
        let mut solver = solver(ground, &[&format!("obstacle[0].wall={wall}")], device);
        for (found, [x, y, _]) in solve_first(&mut solver)
            .receivers
            .iter()
            .zip(solver.problem().receivers())
        {
            let [direct, echo] =
                [0.213, -0.187].map(|source| green(TAU * (x + 1.0).hypot(y - source)));
            assert!(
                (found - direct - sign * echo).norm() < 1.5e-2 * direct.norm(),
                "{found} at {x} over {wall} ground"
            );
        }
    }
}

const DUCT: &str = "format = 2
    omega = 4
    domain = { min = [0, 0], max = [1, 0.2] }
    medium = { equation = 'acoustic', speed = 2, density = 3 }
    boundary = { all = 'neumann', x_max = 'dirichlet' }
    source = [{ kind = 'wall', surface = 'x_min', velocity = 0.5 }]
    receivers.points = [[0.7, 0.1]]";

#[test]
fn a_side_vibrates_and_a_panel_takes_the_place_of_a_soft_one() {
    let matched = "panel=[{ min = [1, 0], max = [1, 0.2], wall.impedance = 1 }]";
    let soft = Complex64::I * -3.0 * 0.6_f64.sin() / 2.0_f64.cos();
    for (settings, exact) in [(&[][..], soft), (&[matched], 3.0 * Complex64::cis(1.4))] {
        let (mut solver, warnings) = try_solver(DUCT, settings, "cpu").unwrap();
        let found = solve_first(&mut solver).receivers[0];
        assert!((found / exact - 1.0).norm() < 1e-2, "{found} for {exact}");
        assert_eq!(*warnings.lock().unwrap(), "");
    }
}

#[test]
fn a_volume_velocity_is_iw_times_an_amplitude() {
    let [flow, plain] = ["volume_velocity = 0.5", "amplitude = [0, 2]"].map(|strength| {
        let source = format!("source=[{{ kind = 'point', at = [0.2, 0.1], {strength} }}]");
        solve_first(&mut solver(DUCT, &[&source], "cpu")).receivers[0]
    });
    assert!((flow / plain - 1.0).norm() < 1e-9);
}

#[test]
fn each_iteration_gives_the_exported_systems_solution() {
    let post = "obstacle=[{ kind = 'sphere', center = [0.4, 0], radius = 0.12 }]";
    let fixed = [
        "grid={ cells = [40, 9], verify = false }",
        "solver.tolerance=1e-9",
        post,
    ];
    for setting in [
        "deflation.modes=0",
        "deflation={ modes = 3, coarsen = 2 }",
        "solver.stepping=implicit",
    ] {
        let mut solver = solver(DUCT, &[&fixed[..], &[setting]].concat(), "cpu");
        let (solution, direct) = (solve_first(&mut solver), direct_solve(&solver, 0));
        let first = solution.field.imag.as_ref().unwrap()[0][[0, 0]];
        assert!(
            solution.report.converged && (first / direct[0].im - 1.0).abs() < 1e-6,
            "{setting}"
        );
    }
}

#[test]
fn pulses_agree_with_single_solves_among_obstacles() {
    let bodies = "obstacle=[{ name = 'post', kind = 'sphere', center = [1.5, 1.2], radius = 0.4, wall.absorption = 0.5 },
        { kind = 'height', values = '2.24 + x/40', fill = 'above', wall = 'dirichlet' }]";
    assert_agrees_with_solves(
        &[bodies, "receivers.points=[[1.9, 1.2], [2.5, 0.3]]"],
        "cpu",
    );
    let closed = [
        "boundary.all={ absorption = 0.4 }",
        "source=[{ kind = 'wall', surface = 'post', pressure = 1 }]",
    ];
    assert_agrees_with_solves(&[&[bodies][..], &closed].concat(), "gpu");
}
