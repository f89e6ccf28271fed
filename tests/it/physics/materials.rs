//! A plate far thinner than a cell, placed in every way; and shapes against their formulas.

use std::f64::consts::TAU;
use std::path::Path;

use wh_gpu::ndarray::{ArrayD, IxDyn};
use wh_gpu::{Complex64, Event, Options, ProblemBuilder, Solver};

use super::{I, assert_field, assert_refused, builder, heard};

const FACES: [f64; 2] = [1.31, 1.35];
const DUCT: &str = "
format = 2
frequency = 1
domain = { min = [0, 0], max = [4, 0.3] }
grid.verify = false
medium = { equation = 'acoustic', attenuation_unit = 'Np/m' }
material = { name = 'plate', speed = 1.8, density = 2.5, attenuation = 1 }
boundary = { all = 'neumann', x_min = 'absorbing', x_max = 'absorbing' }
source = { kind = 'plane', direction = [1, 0] }
receivers.points = [[0.1, 0.1], [0.3, 0.3], [3, 0.2]]
";
const IN_SPACE: [&str; 3] = [
    "domain={ min = [0, 0, 0], max = [4, 0.3, 0.2] }",
    "source.direction=[1, 0, 0]",
    "receivers.points=[[0.1, 0.1, 0], [3, 0.2, 0.1]]",
];

fn past_the_plate([x, ..]: [f64; 3]) -> Complex64 {
    let k = Complex64::new(TAU / 1.8, 1.0);
    let (ratio, turn) = (k / 2.5 / TAU, k * (FACES[1] - FACES[0]));
    let through = (turn.cos() - I / 2.0 * (ratio + ratio.inv()) * turn.sin()).inv();
    let back = through * I / 2.0 * (ratio - ratio.inv()) * turn.sin();
    match x < FACES[0] {
        true => Complex64::cis(TAU * x) + back * Complex64::cis(TAU * (2.0 * FACES[0] - x)),
        false => through * Complex64::cis(TAU * (x - FACES[1] + FACES[0])),
    }
}

/// The triangles of the image of the cube [−1, 1]³.
fn block(place: impl Fn([f64; 3]) -> [f64; 3]) -> Vec<[[f64; 3]; 3]> {
    let mut triangles = Vec::new();
    for (axis, side) in (0..3).flat_map(|axis| [(axis, -1.0), (axis, 1.0)]) {
        let corner = |[s, t]: [f64; 2]| place([0, 1, 2].map(|k| [side, s, t][(k + axis) % 3]));
        triangles.extend([1.0, -1.0].map(|s| [[-1.0, -1.0], [s, -s], [1.0, 1.0]].map(corner)));
    }
    triangles
}

fn text_stl(triangles: &[[[f64; 3]; 3]]) -> Vec<u8> {
    let facet = |corners: &[[f64; 3]; 3]| {
        let lines = corners
            .map(|[x, y, z]| format!("vertex {x:e} {y:e} {z:e}\r\n"))
            .concat();
        format!("facet normal 0 0 0\r\nouter loop\r\n{lines}endloop\r\nendfacet\r\n")
    };
    format!(
        "solid a\r\n{}endsolid\r\n",
        triangles.iter().map(facet).collect::<String>()
    )
    .into()
}

fn binary_stl(triangles: &[[[f64; 3]; 3]]) -> Vec<u8> {
    let mut bytes = format!("{:80}", "solid, though binary").into_bytes();
    bytes.extend((triangles.len() as u32).to_le_bytes());
    for corners in triangles {
        bytes.extend([0; 12]);
        bytes.extend(
            corners
                .as_flattened()
                .iter()
                .flat_map(|&x| (x as f32).to_le_bytes()),
        );
        bytes.extend([0; 2]);
    }
    bytes
}

/// The setting that fills it with the plate's material.
fn stl_region(path: &Path, bytes: &[u8], keys: &str) -> String {
    std::fs::write(path, bytes).unwrap();
    format!("region={{ material = 'plate', kind = 'stl', file = {path:?}{keys} }}")
}

/// Voxels 0.02 long, of which the third and the fourth are the plate.
fn labels(label: f64) -> ProblemBuilder {
    let values = ArrayD::from_shape_fn(vec![5, 1], |index: IxDyn| {
        label * f64::from(matches!(index[0], 2 | 3))
    });
    let settings = [
        "material.label=[7, 300]",
        "medium.labels={ origin = [1.28, 0], spacing = [0.02, 1] }",
    ];
    builder(DUCT, &settings).array("medium.labels.values", values)
}

#[test]
fn a_thin_plate_reflects_however_it_is_placed() {
    let folder = tempfile::tempdir().unwrap();
    // In millimetres, and flush with the duct's walls.
    let slab = block(|[x, y, z]| [1330.0 + 20.0 * x, 150.0 + 150.0 * y, 100.0 + 100.0 * z]);
    let stl = stl_region(
        &folder.path().join("plate.stl"),
        &binary_stl(&slab),
        ", scale = 0.001",
    );
    let as_box = "region={ material = 'plate', kind = 'box', min = [1.31, 0], max = [1.35, 0.3] }";
    let cylinder = "region={ material = 'plate', kind = 'cylinder', from = [1.35, 0, 0], to = [1.31, 0, 0], radius = 1 }";
    let mask = "region={ material = 'plate', kind = 'mask', values = { values = [[5]], origin = [1.33, 0], spacing = [0.04, 1] } }";
    let carved = [
        "material[1]={ name = 'air' }",
        "region=[{ material = 'plate', kind = 'box', min = [1.31, -1], max = [2, 1] }, { material = 'air', kind = 'box', min = [1.35, -1], max = [3, 1] }]",
    ];
    let ways = [
        ("box", builder(DUCT, &[as_box])),
        (
            "format 1",
            builder(DUCT, &[as_box, "format=1", "grid.accuracy=1e-3"]),
        ),
        ("labels", labels(300.0)),
        ("mask", builder(DUCT, &[mask])),
        ("carved", builder(DUCT, &carved)),
        (
            "cylinder",
            builder(DUCT, &[&IN_SPACE[..], &[cylinder]].concat()),
        ),
        ("stl", builder(DUCT, &[&IN_SPACE[..], &[&stl]].concat())),
        ("section", builder(DUCT, &[&stl])),
    ];
    for (name, builder) in ways {
        let problem = builder.build().unwrap();
        assert_field(
            &problem,
            &heard(&problem, "cpu")[0],
            past_the_plate,
            0.01,
            name,
        );
    }
}

#[test]
fn shapes_scatter_as_their_formulas() {
    const CUBE: &str = "
        format = 2
        frequency = 1
        domain = { min = [-1, -1, -1], max = [1, 1, 1] }
        grid = { cells = 10, verify = false }
        medium.equation = 'acoustic'
        boundary.all = 'absorbing'
        source = { kind = 'plane', direction = [1, 0.2, 0] }
        receivers.points = [[1, 0.1, 0], [-0.9, 0.5, 0.5], [0.2, -0.9, 0.3]]";
    let folder = tempfile::tempdir().unwrap();
    let tilted = block(|[a, b, c]| [0.3 * a + 0.16 * b, -0.4 * a + 0.12 * b, 0.37 * c]);
    let stl = stl_region(
        &folder.path().join("a.stl"),
        &text_stl(&tilted),
        ", shift = [0.1, 0, 0]",
    );
    let shapes = [
        (
            "region={ material = 'plate', kind = 'sphere', center = [0.1, 0, -0.05], radius = 0.52 }",
            "(x - 0.1)^2 + y^2 + (z + 0.05)^2 < 0.52^2",
        ),
        (
            "region={ material = 'plate', kind = 'cylinder', from = [-0.3, -0.4, 0], to = [0.3, 0.4, 0], radius = 0.3 }",
            "abs(0.6*x + 0.8*y) < 0.5 && (0.8*x - 0.6*y)^2 + z^2 < 0.09",
        ),
        (
            &stl,
            "abs(0.6*(x - 0.1) - 0.8*y) < 0.5 && abs(0.8*(x - 0.1) + 0.6*y) < 0.2 && abs(z) < 0.37",
        ),
    ];
    for (region, inside) in shapes {
        let placed = builder(CUBE, &["material={ name = 'plate', speed = 1.4 }", region])
            .build()
            .unwrap();
        let written = builder(CUBE, &[&format!("medium.speed=if({inside}, 1.4, 1)")])
            .build()
            .unwrap();
        for (a, b) in heard(&placed, "cpu")[0]
            .iter()
            .zip(&heard(&written, "cpu")[0])
        {
            assert!((a - b).norm() < 5e-3, "{region}: {a}, {b}");
        }
    }
}

#[test]
fn samples_lie_at_their_own_place_and_are_read_as_asked() {
    let speeds = |interpolation: &str| {
        let speed = format!(
            "medium.speed={{ values = [[1], [3]], origin = [0.9, 0], spacing = 2, interpolation = '{interpolation}' }}"
        );
        let settings = [
            &speed,
            "material=",
            "source={ at = [1, 0.1] }",
            "output.spacing=1",
        ];
        let problem = builder(DUCT, &settings).build().unwrap();
        let solver = Solver::new(&problem, &Options::default().device("cpu")).unwrap();
        [0, 1, 2, 3, 4].map(|i| (solver.speed().real[0][[i, 0]] * 1e3).round() / 1e3)
    };
    assert_eq!(speeds("linear"), [1.0, 1.1, 2.1, 3.0, 3.0]);
    assert_eq!(speeds("nearest"), [1.0, 1.0, 3.0, 3.0, 3.0]);
}

#[test]
fn bodies_in_one_file_are_joined_and_hollows_kept() {
    let folder = tempfile::tempdir().unwrap();
    // Its triangles face outward if it runs from left to right.
    let body = |from: f64, to: f64, half: f64| {
        let place = |[x, y, z]: [f64; 3]| {
            [
                from.midpoint(to) + x * (to - from) / 2.0,
                half * y,
                half * z,
            ]
        };
        let outward = |mut corners @ [a, b, c]: [[f64; 3]; 3]| {
            let minor = |j: usize, k: usize| b[j] * c[k] - b[k] * c[j];
            if a[0] * minor(1, 2) + a[1] * minor(2, 0) + a[2] * minor(0, 1) < 0.0 {
                corners.reverse();
            }
            corners.map(place)
        };
        Vec::from_iter(block(|corner| corner).into_iter().map(outward))
    };
    let unoriented = |half: f64| block(|[x, y, z]| [1.5 + half * x, half * y, half * z]);
    let mut seamed = body(1.1, 1.9, 2.0);
    seamed[0][0][1] += 3e-9;
    let cases = [
        (
            "overlapping",
            [body(1.1, 1.6, 2.0), body(1.4, 1.9, 3.0)].concat(),
            true,
        ),
        (
            "one inside out",
            [body(1.1, 1.6, 2.0), body(1.9, 1.4, 3.0)].concat(),
            true,
        ),
        (
            "repeated",
            [body(1.1, 1.9, 2.0), body(1.1, 1.9, 2.0)].concat(),
            true,
        ),
        (
            "touching",
            [body(1.1, 1.5, 2.0), body(1.5, 1.9, 2.0)].concat(),
            true,
        ),
        (
            "one within",
            [body(1.1, 1.9, 2.0), body(1.4, 1.6, 1.0)].concat(),
            true,
        ),
        ("with a seam", seamed, true),
        (
            "hollow",
            [body(1.1, 1.9, 2.0), body(1.6, 1.4, 1.0)].concat(),
            false,
        ),
        (
            "hollow, inside out",
            [body(1.9, 1.1, 2.0), body(1.4, 1.6, 1.0)].concat(),
            false,
        ),
        (
            "hollow, unoriented",
            [unoriented(0.4), unoriented(0.15)].concat(),
            false,
        ),
    ];
    for (case, triangles, is_solid) in cases {
        let region = stl_region(&folder.path().join("a.stl"), &text_stl(&triangles), "");
        let problem = builder(DUCT, &[&region, "grid.cells=[16, 2]"])
            .build()
            .unwrap();
        let speed = Solver::new(&problem, &Options::default().device("cpu"))
            .unwrap()
            .speed();
        let is_plate = [4, 5, 6, 7, 8].map(|node| speed.real[0][[node, 0]] > 1.0);
        assert_eq!(is_plate, [false, true, is_solid, true, false], "{case}");
    }
}

#[test]
fn slips_in_models_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let slab = block(|[x, y, z]| [1330.0 + 20.0 * x, 900.0 * y, 900.0 * z]);
    let stl = |name: &str, bytes: &[u8]| {
        builder(DUCT, &[&stl_region(&folder.path().join(name), bytes, "")])
    };
    assert_refused(labels(4.0), "label 4 (2 voxels) has no material");
    assert_refused(labels(0.5), "labels are whole numbers");
    assert_refused(
        labels(7.0).set("medium.labels.interpolation", "linear"),
        "never interpolated",
    );
    assert_refused(
        labels(7.0).set("medium.labels.origin", ""),
        "both `origin` and `spacing`",
    );
    assert_refused(
        labels(7.0).set("medium.quality", "30"),
        "mix `attenuation` with `quality`",
    );
    assert_refused(
        stl("open.stl", &text_stl(&slab[1..])),
        "the surface is open",
    );
    assert_refused(stl("cut.stl", &binary_stl(&slab)[..400]), "truncated");
    assert_refused(
        stl("a.stl", &text_stl(&slab)).set("region.material", "plat"),
        "did you mean `plate`",
    );

    let warned = [
        (stl("mm.stl", &text_stl(&slab)), "`scale = 0.001`"),
        (
            labels(7.0).set("medium.labels.spacing", "[200, 1000]"),
            "millimetres",
        ),
        (builder(DUCT, &[]), "placed nowhere"),
    ];
    for (builder, words) in warned {
        let (sender, warnings) = std::sync::mpsc::channel();
        let options = Options::default().device("cpu").observer(move |event| {
            if let Event::Warning(message) = event {
                sender.send(message).unwrap();
            }
        });
        Solver::new(&builder.build().unwrap(), &options).unwrap();
        assert!(
            warnings.try_iter().any(|warning| warning.contains(words)),
            "{words}"
        );
    }
}
