//! What each command prints and writes.

use std::f64::consts::PI;
use std::fs::File;
use std::io::BufReader;

use serde_json::Value;

use super::*;

#[test]
fn run_writes_the_exact_solution_in_the_documented_layout() {
    let modes = [(1.0, 2.0), (2.0, 1.0), (1.0, 1.0)];
    let sources = modes.map(|(m, n)| {
        format!("[[source]]\nkind = 'field'\nvalues = 'sin({m}*pi*x)*sin({n}*pi*y/1.3)'\n")
    });
    let sandbox = Sandbox::new(&(BOX.to_owned() + &sources.concat()));
    sandbox
        .expect(
            0,
            "run p.toml --set omega=[3,4.6] --set solver.batch=2 --device cpu",
        )
        .says("device: ");
    let (mut field, mut rows) = (Vec::new(), Vec::new());
    for omega in [3.0, 4.6] {
        for (source, (m, n)) in modes.into_iter().enumerate() {
            let gap = omega * omega - PI * PI * (m * m + n * n / 1.69);
            let u = |x: f64, y: f64| (m * PI * x).sin() * (n * PI * y / 1.3).sin() / gap;
            let node = |k: i32| u(f64::from(k / 31) / 24.0, f64::from(k % 31) * 1.3 / 30.0);
            field.extend((0..25 * 31).map(node));
            for (receiver, x, y) in [(0.0, 0.25, 0.26), (1.0, 0.5, 0.65)] {
                rows.extend([omega, source as f64, receiver, x, y, u(x, y), 0.0]);
            }
        }
    }
    let (shape, values) = sandbox.array("out/p/solution.npy");
    assert_eq!(shape, [2, 3, 25, 31]);
    assert_close(&values, &field, 1e-3);
    assert_close(&sandbox.receivers("out/p").concat(), &rows, 1e-4);
    let table = sandbox.text("out/p/receivers.csv");
    assert!(table.starts_with("omega,source,receiver,x,y,real,imag\n"));
    assert_eq!(
        sandbox.listing("out/p").join(" "),
        "basis-0.npz basis-1.npz convergence.png coordinates.npz filter.png receivers.csv \
         report.json solution.npy solution.png"
    );
}

#[test]
fn the_picture_shows_the_field_the_right_way_round() {
    // Below the lowest eigenfrequency u has the opposite sign to f: red at the top left only.
    let source = "source = { at = [[0.25, 1.05], [0.75, 1.05], [0.25, 0.25]], width = 0.1, \
                  weight = [-1, 1, 1], combine = true }";
    let sandbox = Sandbox::new(&format!("{BOX}{source}"));
    sandbox.expect(0, "run p.toml --set omega=1 --set deflation.modes=0");
    let file = BufReader::new(File::open(sandbox.path("out/p/solution.png")).unwrap());
    let mut reader = png::Decoder::new(file).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let width = reader.next_frame(&mut pixels).unwrap().width as usize;
    let centre = |sign: i32| {
        let tinted = pixels.chunks(3).enumerate();
        let tinted = tinted.filter(|(_, rgb)| sign * (i32::from(rgb[0]) - i32::from(rgb[2])) > 90);
        let (count, column, row) = tinted.fold((0, 0, 0), |(count, column, row), (at, _)| {
            (count + 1, column + at % width, row + at / width)
        });
        (column / count, row / count)
    };
    let (red, blue) = (centre(1), centre(-1));
    assert!(red.0 < blue.0 && red.1 < blue.1, "{red:?} {blue:?}");
}

/// Every key of `old` is in `new`, with a value of the same kind.
fn assert_has_keys(new: &Value, old: &Value) {
    assert_eq!(
        std::mem::discriminant(new),
        std::mem::discriminant(old),
        "{old}"
    );
    match old {
        Value::Object(old) => old
            .iter()
            .for_each(|(key, old)| assert_has_keys(&new[key], old)),
        Value::Array(old) if !old.is_empty() => assert_has_keys(&new[0], &old[0]),
        _ => {}
    }
}

#[test]
fn the_report_keeps_its_first_format() {
    let fixture = include_str!("../../fixtures/report-format-1.json");
    assert_eq!(serde_json::from_str::<Report>(fixture).unwrap().format, 1);
    let sandbox = Sandbox::with_sources(1);
    sandbox.expect(0, "run p.toml --set solver.stepping=explicit");
    let [new, old] = [&sandbox.text("out/p/report.json"), fixture]
        .map(|text| serde_json::from_str(text).unwrap());
    assert_has_keys(&new, &old);
}

#[test]
fn eigs_needs_no_source_and_lists_the_eigenfrequencies() {
    let sandbox = Sandbox::new(BOX);
    let listed = sandbox
        .expect(0, "eigs p.toml --set deflation.modes=2")
        .stdout;
    let last_cell = |line: &str| line.rsplit(',').next().unwrap().parse().unwrap();
    let found: Vec<f64> = listed.lines().skip(1).map(last_cell).collect();
    let exact = [(2.0, 1.0), (1.0, 3.0)].map(|(m, n): (f64, f64)| PI * m.hypot(n / 1.3));
    assert_close(&found, &exact, 1e-3);
    assert_eq!(
        sandbox.listing("out/p-modes").join(" "),
        "basis.npz coordinates.npz filter.png mode-0.png mode-1.png report.json"
    );
    sandbox.expect(2, "run p.toml").says("[[source]]");
}

#[test]
fn check_prints_the_plan_and_writes_nothing() {
    let sandbox = Sandbox::with_sources(2);
    let plan = sandbox.expect(0, "check p.toml").stdout;
    for words in [
        "25 × 31 nodes",
        "667 (real)",
        "points per wavelength",
        "6 modes",
        "steps",
        "MB",
    ] {
        assert!(plan.contains(words), "no {words:?} in {plan}");
    }
    assert_eq!(sandbox.listing("."), ["p.toml"]);
}

#[test]
fn export_writes_one_system_a_frequency() {
    let sandbox = Sandbox::with_sources(3);
    sandbox.expect(0, "export p.toml --set omega=[6,7]");
    assert_eq!(sandbox.array("out/p/rhs-1.npy").0, [3, 23 * 29]);
    assert!(
        sandbox
            .text("out/p/matrix-1.mtx")
            .contains("omega = 7\n667 667 ")
    );
}

#[test]
fn every_example_is_listed_and_valid_with_no_warning() {
    let sandbox = Sandbox::new("");
    let listed = sandbox.expect(0, "example").stdout;
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples")).unwrap() {
        let file = entry.unwrap().file_name().into_string().unwrap();
        let Some(name) = file.strip_suffix(".toml") else {
            continue;
        };
        assert!(listed.contains(name), "{name} is not built in");
        let text = sandbox.expect(0, &format!("example {name}")).stdout;
        fs::write(sandbox.path("p.toml"), text).unwrap();
        assert_eq!(
            sandbox
                .expect(0, "check p.toml --quiet --device cpu")
                .stderr,
            ""
        );
    }
    sandbox.expect(2, "example curvy").says("curved");
}

#[test]
fn a_device_is_chosen_by_its_listed_index() {
    let sandbox = Sandbox::with_sources(1);
    for line in sandbox.expect(0, "devices").stdout.lines() {
        let (index, rest) = line.split_once(": ").unwrap();
        let description = rest.rsplit_once(", ").unwrap().0;
        sandbox
            .expect(0, &format!("check p.toml --device {index}"))
            .says(description);
    }
    sandbox
        .expect(0, "check p.toml --device cpu --threads 3")
        .says("3 threads");
}

#[test]
fn closed_pipes_are_no_error() {
    let sandbox = Sandbox::with_sources(1);
    for line in ["example curved", "run p.toml"] {
        let closed = || std::io::pipe().unwrap().1;
        let status = sandbox
            .command(line)
            .stdout(closed())
            .stderr(closed())
            .status();
        assert!(status.unwrap().success());
    }
    assert!(sandbox.report("out/p").converged);
}

#[test]
fn bad_input_exits_2_naming_the_key_and_writes_nothing() {
    let sandbox = Sandbox::with_sources(1);
    for (settings, words) in [
        ("solver.tolerence=1e-3", "tolerance"),
        ("medium.speed=1+*x", "medium.speed"),
        ("medium.speed=x-0.5", "medium.speed"),
        ("medium.speed={file='none.npy'}", "none.npy"),
        ("omega=0", "omega"),
        ("omega", "KEY=VALUE"),
        ("source.at=[5,5]", "source"),
        ("receivers.points=[[5,5]]", "receiver"),
        ("domain={kind='mapped',x='r^2',y='s'}", "fold"),
        ("grid.cells=[900000,900000]", "grid"),
        (
            "solver.stepping=explicit --set solver.steps_per_period=8",
            "solver.steps_per_period",
        ),
    ] {
        sandbox
            .expect(2, &format!("run p.toml --set {settings}"))
            .says(words);
    }
    sandbox.expect(2, "run none.toml").says("none.toml");
    assert_eq!(sandbox.listing("."), ["p.toml"]);
}

#[test]
fn a_faulty_overset_grid_is_drawn() {
    let sandbox = Sandbox::new(
        r#"
omega = 3
source.at = [0, 0]
grid.spacing = 0.1
domain.kind = "overset"
[[domain.patch]]
kind = "box"
min = [-1, -1]
max = [1, 1]
[[domain.patch]] # too thin to overlap the box
kind = "mapped"
periodic = "r"
x = "(0.95 + 0.05*s)*cos(pi*r)"
y = "(0.95 + 0.05*s)*sin(pi*r)"
boundary.s_max = "wall"
"#,
    );
    sandbox.expect(2, "run p.toml").says("grid-fault.png");
    assert_eq!(sandbox.listing("out/p"), ["grid-fault.png"]);
    sandbox.expect(0, "run p.toml --set domain={kind='disk',radius=1}");
    let listing = sandbox.listing("out/p").join(" ");
    assert!(
        listing.contains("grid.png") && !listing.contains("fault"),
        "{listing}"
    );
}

#[cfg(feature = "faults")]
#[test]
fn halves_of_a_batch_that_take_turns_give_the_same_results() {
    let sandbox = Sandbox::with_sources(7);
    let open = "--set format=2 --set boundary.x_max=absorbing --set deflation.modes=0";
    for keys in [
        "--device gpu",
        "--device cpu --set solver.method=gmres",
        open,
    ] {
        let run = format!(
            "run p.toml --overwrite --threads 2 --set solver.batch=4 --set output.plots=false {keys}"
        );
        sandbox.expect(0, &format!("{run} --out whole"));
        let mut halved = sandbox.command(&format!("{run} --out halves"));
        super::Ended::new(halved.env("WH_GPU_OVERLAP", "1").output().unwrap(), 0);
        let [whole, halves] = ["whole", "halves"].map(|out| sandbox.receivers(out).concat());
        super::assert_close(&halves, &whole, 1e-6);
    }
}
