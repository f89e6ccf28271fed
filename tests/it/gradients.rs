//! Gradients against differences of the solves themselves.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};

use wh_gpu::ndarray::{Array2, ArrayD, Axis, Dimension, IxDyn};
use wh_gpu::{Complex64, Error, Event, Options, Problem, ProblemBuilder, Solver};

use crate::command::{BINARY, Sandbox};

const SQUARE: &str = r#"
format = 2
omega = 8.0
domain = { kind = "box", min = [0, 0], max = [1.2, 1] }
grid = { cells = [20, 17], accuracy = 1e-3, verify = false }
medium.equation = "acoustic"
solver = { tolerance = 1e-11 }
source = [{ kind = "point", at = [0.31, 0.22] }]
receivers.points = [[0.9, 0.8], [1.18, 0.3], [0.36, 0.25], [0.62, 0.53]]
"#;

const CUBE: &str = r#"
format = 2
omega = 5.0
domain = { kind = "box", min = [0, 0, 0], max = [1.2, 1, 0.9] }
grid = { cells = [9, 8, 7], accuracy = 1e-3, verify = false }
medium = { equation = "acoustic", damping = 2 }
solver = { tolerance = 1e-11 }
source = [{ kind = "point", at = [0.31, 0.22, 0.4] }]
receivers.points = [[0.9, 0.8, 0.7], [1.1, 0.3, 0.2]]
"#;

const OPEN: (&str, &str) = ("boundary", r#"{ all = "absorbing", y_min = "neumann" }"#);
const CLOSED: (&str, &str) = ("boundary", r#"{ all = "neumann", x_max = "dirichlet" }"#);
const SBP: (&str, &str) = ("grid.order", "4");

/// Samples of a function of the fractions of the axes.
fn sampled(shape: &[usize], of: impl Fn(&[f64]) -> f64) -> ArrayD<f64> {
    ArrayD::from_shape_fn(shape, |index: IxDyn| {
        let fractions = index.slice().iter().zip(shape);
        of(&Vec::from_iter(
            fractions.map(|(&i, &n)| i as f64 / (n - 1) as f64),
        ))
    })
}

fn smooth(shape: &[usize], mean: f64) -> ArrayD<f64> {
    sampled(shape, |x| {
        mean * (1.0 + 0.06 * (3.0 * x[0] + 2.0 * x[x.len() - 1]).sin())
    })
}

/// A ball of `inside` in a medium of about 1.
fn ball(shape: &[usize], inside: f64) -> ArrayD<f64> {
    let is_inside = |x: &[f64]| x.iter().map(|x| (x - 0.55).powi(2)).sum::<f64>() < 0.06;
    smooth(shape, 1.0) * sampled(shape, |x| if is_inside(x) { inside } else { 1.0 })
}

fn random(shape: &[usize], seed: u64) -> ArrayD<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    ArrayD::from_shape_simple_fn(shape, || 2.0 * rng.f64() - 1.0)
}

#[derive(Clone)]
struct Case {
    builder: ProblemBuilder,
    /// The changed keys, for messages.
    changes: String,
    medium: Vec<(&'static str, ArrayD<f64>)>,
}

impl Case {
    fn new(text: &str, keys: &[(&str, &str)], medium: &[(&'static str, ArrayD<f64>)]) -> Self {
        let set = |builder: ProblemBuilder, (key, value): &(&str, &str)| builder.set(key, value);
        Self {
            builder: keys.iter().fold(ProblemBuilder::from_toml(text), set),
            changes: format!("{keys:?}"),
            medium: medium.to_vec(),
        }
    }

    fn problem(&self) -> Problem {
        let set = |builder: ProblemBuilder, (key, values): &(&str, ArrayD<f64>)| {
            builder.array(&format!("medium.{key}"), values.clone())
        };
        self.medium
            .iter()
            .fold(self.builder.clone(), set)
            .build()
            .unwrap()
    }

    fn solver(&self, device: &str) -> Solver {
        Solver::new(&self.problem(), &Options::default().device(device)).unwrap()
    }

    fn keys(&self) -> Vec<&'static str> {
        self.medium.iter().map(|it| it.0).collect()
    }

    /// For each quantity, along a random direction, the remainder of the first-order Taylor series
    /// must grow fourfold when the step doubles, and central differences must agree.
    #[track_caller]
    fn assert_taylor(&self) {
        let mut solver = self.solver("cpu");
        solver.set_medium(&self.medium).unwrap();
        let recording = solver.record(&[0]).unwrap();
        let g = weights(recording.receivers.dim());
        let base = pairing(&g, &recording.receivers);
        let gradient = solver
            .pull_back(&recording, &self.keys(), g.view())
            .unwrap();
        // The adjoint of a matched layer is only as good as the layer.
        let has_matched_layer = solver.frequency_report().method == "fpi";
        let (step, tolerance) = if has_matched_layer {
            (1e-2, 5e-3)
        } else {
            (5e-4, 1e-4)
        };
        for (key, values) in &self.medium {
            assert_eq!(gradient.medium[*key].shape(), values.shape());
            let mut remainders = |step: f64| {
                let direction = step * random(values.shape(), 3) * values;
                let terms = &gradient.medium[*key] * &direction;
                let (slope, size) = (terms.sum(), terms.pow2().sum().sqrt());
                [-1.0, 1.0, 2.0].map(|steps: f64| {
                    let mut medium = self.medium.clone();
                    medium.retain(|it| it.0 != *key);
                    medium.push((key, values + steps * &direction));
                    solver.set_medium(&medium).unwrap();
                    let changed = pairing(&g, &solver.record(&[0]).unwrap().receivers);
                    (changed - base - steps * slope) / size
                })
            };
            // The series holds only for steps that are short beside the scale of its curvature.
            let mut tried = Vec::new();
            let holds = [step, step / 5.0, step / 25.0].into_iter().any(|step| {
                let [back, near, far] = remainders(step);
                let (error, ratio) = ((near - back).abs() / 2.0, far / near);
                tried.push((error, ratio));
                error < tolerance && ((3.5..4.5).contains(&ratio) || far.abs() < tolerance / 10.0)
            });
            assert!(
                holds,
                "{key}: errors and ratios {tried:?}, for {}",
                self.changes
            );
        }
    }
}

fn weights(shape: (usize, usize)) -> Array2<Complex64> {
    Array2::from_shape_fn(shape, |(i, j)| Complex64::cis(1.0 + (2 * i + 3 * j) as f64))
}

fn pairing(weights: &Array2<Complex64>, receivers: &Array2<Complex64>) -> f64 {
    weights
        .iter()
        .zip(receivers)
        .map(|(g, u)| (g.conj() * u).re)
        .sum()
}

fn all_smooth(shape: &[usize]) -> [(&'static str, ArrayD<f64>); 3] {
    [("speed", 1.0), ("density", 2.0), ("damping", 1.5)]
        .map(|(key, mean)| (key, smooth(shape, mean)))
}

#[test]
fn taylor_in_a_smooth_medium() {
    for keys in [&[CLOSED][..], &[OPEN], &[CLOSED, SBP], &[OPEN, SBP]] {
        Case::new(SQUARE, keys, &all_smooth(&[13, 11])).assert_taylor();
    }
}

#[test]
fn taylor_at_walls_of_any_shape_and_with_impedances() {
    let bodies = "[{ name = 'post', kind = 'sphere', center = [0.6, 0.72], radius = 0.17, wall = { impedance = [3, 1] } },
        { kind = 'sphere', center = [0.95, 0.1], radius = 0.15, wall = 'dirichlet' },
        { kind = 'cylinder', from = [0.1, 0.5], to = [0.3, 0.8], radius = 0.005 }]";
    let (bodies, vibrating) = (
        ("obstacle", bodies),
        (
            "source",
            "[{ kind = 'wall', surface = 'post', pressure = 1 }]",
        ),
    );
    let away = ("receivers.points", "[[0.6, 0.5], [0.62, 0.53]]");
    for keys in [
        &[CLOSED, bodies][..],
        &[CLOSED, bodies, vibrating],
        &[OPEN, bodies],
    ] {
        Case::new(SQUARE, keys, &all_smooth(&[13, 11])).assert_taylor();
    }
    let lined = [
        ("boundary.all", "{ impedance = [8, 3] }"),
        ("source[0].at", "[0.5, 0.45]"),
        ("grid.cells", "[40, 34]"),
        away,
    ];
    Case::new(SQUARE, &lined, &all_smooth(&[13, 11])).assert_taylor();
}

#[test]
fn taylor_across_jumps() {
    for (shape, contrast) in [
        ([15, 13], 2.0),
        ([41, 35], 2.0),
        ([41, 35], 30.0),
        ([15, 13], 30.0),
    ] {
        let medium = [
            ("speed", ball(&shape, 1.4)),
            ("density", ball(&shape, contrast)),
            ("damping", ball(&shape, 3.0)),
        ];
        for keys in [&[CLOSED][..], &[OPEN], &[CLOSED, SBP]] {
            Case::new(SQUARE, keys, &medium).assert_taylor();
        }
    }
}

#[test]
fn taylor_in_3d() {
    let shape = [8, 9, 7];
    for contrast in [1.0, 2.0, 30.0] {
        let medium = [
            ("speed", ball(&shape, 1.2)),
            ("density", ball(&shape, contrast)),
        ];
        Case::new(CUBE, &[CLOSED], &medium).assert_taylor();
    }
}

#[test]
fn taylor_from_a_uniform_start() {
    let uniform = |value| ArrayD::from_elem(&[13, 11][..], value);
    let medium = [
        ("speed", uniform(1.0)),
        ("density", uniform(2.0)),
        ("damping", uniform(1.5)),
    ];
    let layers = sampled(&[41, 35], |x| if x[1] > 0.6 { 2.0 } else { 1.0 });
    for keys in [&[CLOSED][..], &[CLOSED, SBP]] {
        Case::new(SQUARE, keys, &medium).assert_taylor();
        Case::new(
            SQUARE,
            keys,
            &[("density", layers.clone()), medium[2].clone()],
        )
        .assert_taylor();
    }
}

#[test]
fn taylor_for_each_law_of_loss_and_each_equation() {
    let (shape, unit) = ([13, 11], ("medium.attenuation_unit", "dB/m"));
    let speed = ("speed", ball(&shape, 1.3));
    let number = |value| ArrayD::from_elem(IxDyn(&[]), value);
    // The second frequency is the one that the problem's own medium is for.
    let two = ("omega", "[8, 9]");
    for (keys, medium) in [
        (&[CLOSED, two][..], vec![("quality", smooth(&shape, 6.0))]),
        (
            &[CLOSED, two, unit],
            vec![speed.clone(), ("attenuation", smooth(&shape, 8.0))],
        ),
        (
            &[CLOSED, ("medium.equation", "divergence")],
            vec![speed.clone(), ("damping", number(1.5))],
        ),
        (
            &[CLOSED],
            vec![
                ("speed", number(1.1)),
                ("density", number(3.0)),
                ("quality", number(9.0)),
            ],
        ),
    ] {
        Case::new(SQUARE, keys, &medium).assert_taylor();
    }
}

#[test]
fn taylor_for_sources_that_depend_on_the_medium() {
    for source in [
        r#"[{ kind = "gaussian", at = [0.31, 0.22], amplitude = [1, 2] }]"#,
        r#"[{ kind = "piston", at = [0.2, 0.6], direction = [1, 0.3], diameter = 0.3, pressure = 2 }]"#,
        r#"[{ kind = "field", values = "x*y", imag = "sin(3*x)" }]"#,
    ] {
        Case::new(
            SQUARE,
            &[CLOSED, ("source", source)],
            &all_smooth(&[13, 11]),
        )
        .assert_taylor();
    }
}

#[test]
fn a_plane_wave_meets_a_change_inside() {
    let plane = ("source", r#"[{ kind = "plane", direction = [1, 0] }]"#);
    let inside = sampled(&[13, 11], |x| {
        f64::from(x.iter().all(|x| (0.01..0.99).contains(x)))
    });
    let speed = (ball(inside.shape(), 1.2) - 1.0) * &inside + 1.0;
    let case = Case::new(SQUARE, &[OPEN, plane], &[("speed", speed.clone())]);
    let mut solver = case.solver("cpu");
    let g = weights((1, 4));
    let gradient = solver
        .gradient(&[0], &["speed"], |_, _| g.row(0).to_owned())
        .unwrap();
    let step = 1e-4 * random(speed.shape(), 5) * inside;
    let [ahead, behind] = [1.0, -1.0].map(|sign| {
        solver
            .set_medium(&[("speed", &speed + sign * &step)])
            .unwrap();
        pairing(&g, &solver.record(&[0]).unwrap().receivers)
    });
    let slope = (&gradient.medium["speed"] * step).sum();
    approx::assert_relative_eq!(slope, (ahead - behind) / 2.0, max_relative = 1e-3);
}

/// Nothing is held here: each solve is of a new problem, with its defaults.
#[test]
fn gradients_match_differences_of_plain_solves_on_both_back_ends() {
    let bump = sampled(&[25, 21], |x| {
        (-((x[0] - 0.6).powi(2) + (x[1] - 0.4).powi(2)) / 0.02).exp()
    });
    for (format, sides, device) in [
        ("2", OPEN, "gpu"),
        ("2", CLOSED, "gpu"),
        ("1", CLOSED, "cpu"),
    ] {
        let keys = [
            ("format", format),
            sides,
            ("solver", ""),
            ("grid", "{ accuracy = 1e-3 }"),
        ];
        let case = Case::new(SQUARE, &keys, &all_smooth(bump.shape())[..2]);
        let g = weights((1, 4));
        let gradient = (case
            .solver(device)
            .gradient(&[0], &case.keys(), |_, _| g.row(0).to_owned()))
        .unwrap();
        for (n, (key, values)) in case.medium.iter().enumerate() {
            let step = 1e-3 * values * &bump;
            let [ahead, behind] = [1.0, -1.0].map(|sign| {
                let mut changed = case.clone();
                changed.medium[n].1 = values + sign * &step;
                changed.builder = changed.builder.set("solver.tolerance", "1e-8");
                let solution = changed.solver("cpu").solve_sources(&[0]).unwrap().remove(0);
                pairing(&g, &solution.receivers.insert_axis(Axis(0)))
            });
            let slope = (&gradient.medium[*key] * step).sum();
            approx::assert_relative_eq!(slope, (ahead - behind) / 2.0, max_relative = 5e-3);
        }
    }
}

#[test]
fn each_element_of_an_array_has_its_own_amplitude() {
    let sources = |amplitude: &str, weights: &str| {
        let array =
            r#"kind = "point", at = [[0.31, 0.22], [0.7, 0.4]], combine = true, delay = 0.1"#;
        let sources = format!(
            "[{{ at = [0.5, 0.5] }}, {{ {array}, amplitude = {amplitude}, weight = {weights} }}]"
        );
        Case::new(SQUARE, &[CLOSED, ("source", &sources)], &[]).solver("cpu")
    };
    let g = weights((1, 4));
    let gradient =
        sources("0", "[1, 3]").gradient(&[1], &["amplitude"], |_, _| g.row(0).to_owned());
    let gradient = gradient.unwrap().amplitude.unwrap();
    let heard = |amplitude, weights| {
        pairing(
            &g,
            &sources(amplitude, weights).record(&[1]).unwrap().receivers,
        )
    };
    let wanted = ["[1, 0]", "[0, 3]"].map(|it| Complex64::new(heard("1", it), heard("[0, 1]", it)));
    assert_eq!((gradient.len(), gradient[0]), (3, Complex64::ZERO));
    for (found, wanted) in gradient.iter().skip(1).zip(wanted) {
        assert!(
            (found / wanted - 1.0).norm() < 1e-7,
            "{found} is not {wanted}"
        );
    }
}

#[test]
fn fields_that_do_not_fit_are_solved_for_again_and_modes_are_found_once() {
    let three = (
        "source",
        r#"[{ kind = "point", at = [[0.3, 0.2], [0.5, 0.7], [1, 0.4]] }]"#,
    );
    let keys = [
        CLOSED,
        three,
        ("deflation.modes", "6"),
        ("solver.batch", "2"),
    ];
    let roomy = Case::new(SQUARE, &keys, &[("speed", smooth(&[9, 8], 1.0))]);
    let mut tight = roomy.clone();
    let gigabytes = 1.01e-9 * roomy.solver("cpu").plan().bytes as f64;
    tight.builder = tight
        .builder
        .set("solver.memory_gb", &gigabytes.to_string());
    let [(kept, few), (again, more)] = [roomy, tight].map(|case| {
        let events = Arc::new(Mutex::new(Vec::new()));
        let heard = events.clone();
        let options = Options::default().device("cpu");
        let options = options.observer(move |event| heard.lock().unwrap().push(event));
        let mut solver = Solver::new(&case.problem(), &options).unwrap();
        let recording = solver.record(&[0, 1, 2]).unwrap();
        events.lock().unwrap().clear();
        let gradient = solver.pull_back(&recording, &["speed"], weights((3, 4)).view());
        let events = events.lock().unwrap();
        assert!(
            !events
                .iter()
                .any(|event| matches!(event, Event::Modes { .. }))
        );
        (
            gradient.unwrap().medium.remove("speed").unwrap(),
            events.len(),
        )
    });
    assert!(more > few, "{more} steps of progress, against {few}");
    assert!((&kept - again).pow2().sum() < 1e-16 * kept.pow2().sum());
}

#[test]
fn what_has_no_gradient_is_refused_by_name() {
    let refusal = |key: (&str, &str), by: &str| {
        let problem = Case::new(SQUARE, &[("grid", ""), key], &[]).problem();
        problem.check_gradient(&[by]).unwrap_err().to_string()
    };
    for (key, by, words) in [
        (
            ("domain", r#"{ kind = "disk", radius = 2 }"#),
            "speed",
            "a disk",
        ),
        (
            ("domain", r#"{ kind = "mapped", x = "2*r", y = "s" }"#),
            "speed",
            "a mapped grid",
        ),
        (
            ("medium.speed", "1 + x"),
            "speed",
            "medium.speed is a formula",
        ),
        (
            ("medium.quality", "20"),
            "damping",
            "has speed, density, quality and amplitude",
        ),
        (("receivers", ""), "speed", "receivers"),
    ] {
        assert!(refusal(key, by).contains(words), "{}", refusal(key, by));
    }

    let case = Case::new(SQUARE, &[CLOSED], &all_smooth(&[5, 4]));
    let mut solver = case.solver("cpu");
    let recording = solver.record(&[0]).unwrap();
    let pull_back = |solver: &mut Solver, g: Array2<_>| {
        solver
            .pull_back(&recording, &["speed"], g.view())
            .unwrap_err()
            .to_string()
    };
    assert!(pull_back(&mut solver, weights((1, 3))).contains("shape"));
    assert!(pull_back(&mut solver, weights((1, 4)) * f64::NAN).contains("NaN"));
    solver.set_medium(&case.medium).unwrap();
    assert!(pull_back(&mut solver, weights((1, 4))).contains("has changed"));

    let mut starved = Case::new(
        SQUARE,
        &[CLOSED, ("solver.max_wave_solves", "3")],
        &case.medium,
    )
    .solver("cpu");
    let failed = starved.gradient(&[0], &["speed"], |_, values| values.to_owned());
    assert!(matches!(failed, Err(Error::NotConverged(_))));
}

const SURVEY: &str = r#"
format = 2
omega = [7.0, 9.0]
domain = { kind = "box", min = [0, 0], max = [1.2, 1] }
grid = { cells = [14, 12], verify = false }
medium = { equation = "acoustic", speed.values = [[1, 1.1], [1.05, 1], [1.1, 1.2]], damping = 2 }
solver = { tolerance = 1e-9, batch = 4 }
source = { kind = "point", at = [[0.3, 0.2], [0.5, 0.2]] }
receivers.points = [[0.9, 0.8], [0.2, 0.7]]
output.solution = false
"#;
const GRADIENT: &str = "gradient p.toml --data out/p/receivers.csv --device cpu";

/// With data from a faster medium.
fn surveyed(problem: &str) -> Sandbox {
    let sandbox = Sandbox::new(problem);
    sandbox.expect(
        0,
        "run p.toml --device cpu --set medium.speed=1.15 --set output.plots=false",
    );
    sandbox
}

fn stored_gradient(sandbox: &Sandbox, out: &str) -> Vec<f64> {
    let file = fs::File::open(sandbox.path(&format!("{out}/gradient-speed.npy"))).unwrap();
    let array = npyz::NpyFile::new(file).unwrap();
    assert_eq!(array.shape(), [3, 2]);
    array.into_vec().unwrap()
}

#[test]
fn the_command_gives_the_gradient_of_its_misfit() {
    let sandbox = surveyed(SURVEY);
    let misfit = |middle: f64, more: &str| -> f64 {
        let speed = format!("medium.speed.values=[[1,1.1],[{middle},1],[1.1,1.2]]");
        let said = sandbox
            .expect(0, &format!("{GRADIENT} --set {speed} {more}"))
            .stdout;
        said.trim()
            .strip_prefix("misfit ")
            .unwrap()
            .parse()
            .unwrap()
    };
    let [ahead, behind] = [1.051, 1.049].map(|middle| misfit(middle, "--set output.plots=false"));
    misfit(1.05, "--by speed,damping,amplitude");
    let slope = stored_gradient(&sandbox, "out/p-gradient")[2];
    approx::assert_relative_eq!(slope, (ahead - behind) / 2e-3, max_relative = 1e-3);
    for name in ["speed.png", "damping.npy", "amplitude.npy"] {
        assert!(
            sandbox
                .path(&format!("out/p-gradient/gradient-{name}"))
                .exists()
        );
    }
    assert!(sandbox.report("out/p-gradient").converged);
    let own = sandbox
        .expect(0, &format!("{GRADIENT} --set medium.speed=1.15"))
        .stdout;
    assert!(own.trim()["misfit ".len()..].parse::<f64>().unwrap() < 1e-12 * ahead);
}

#[test]
fn data_that_do_not_match_are_refused_with_the_row() {
    let sandbox = surveyed(SURVEY);
    let table = sandbox.text("out/p/receivers.csv");
    let rows: Vec<&str> = table.lines().collect();
    let line = "gradient p.toml --data d.csv --device cpu --set output.plots=false";
    let with_row = |row: &str| {
        fs::write(
            sandbox.path("d.csv"),
            [&rows[..3], &[row], &rows[4..]].concat().join("\n"),
        )
        .unwrap()
    };
    for (row, words) in [
        (rows[3].replacen("7.0", "7.1", 1), "line 4: omega 7.1"),
        (
            rows[3].replacen(",1,0,", ",2,0,", 1),
            "line 4: there is no source 2",
        ),
        (
            rows[3].replacen(",1,0,", ",1,0.5,", 1),
            "line 4: there is no receiver 0.5",
        ),
        (
            rows[3].replacen(",0.9,", ",0.91,", 1),
            "line 4: receiver 0 is at",
        ),
        (
            rows[2].into(),
            "line 4: omega 7, source 0, receiver 1 has a row already",
        ),
        (String::new(), "no row for omega 7, source 1, receiver 0"),
    ] {
        with_row(&row);
        sandbox.expect(2, line).says(words);
    }
    sandbox.expect(0, &format!("{line} --allow-missing"));
    sandbox
        .expect(2, &format!("{GRADIENT} --out out/p"))
        .says("would be overwritten");
}

const MANY: &str = "--set omega=[5,5.5,6,6.5,7,7.5,8,9] --set output.plots=false";

/// With data at many frequencies, and their gradient in `whole`.
fn surveyed_widely() -> Sandbox {
    let sandbox = Sandbox::new(SURVEY);
    sandbox.expect(
        0,
        &format!("run p.toml --device cpu --set medium.speed=1.15 {MANY}"),
    );
    sandbox.expect(0, &format!("{GRADIENT} {MANY} --out whole"));
    sandbox
}

#[track_caller]
fn assert_is_whole(sandbox: &Sandbox) {
    let [found, wanted] = ["out/p-gradient", "whole"].map(|out| stored_gradient(sandbox, out));
    approx::assert_relative_eq!(found[..], wanted[..], max_relative = 1e-6);
    assert_eq!(sandbox.report("out/p-gradient").frequencies.len(), 8);
}

#[test]
fn a_stopped_gradient_resumes_to_the_same_sum() {
    let (sandbox, line) = (surveyed_widely(), format!("{GRADIENT} {MANY}"));
    let is_stopped = |_| {
        let mut command = Command::new(BINARY);
        command.args(line.split(' ')).current_dir(sandbox.path(""));
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut said = BufReader::new(child.stderr.take().unwrap()).lines();
        assert!(said.any(|line| line.unwrap().contains("adjoints included")));
        child.kill().unwrap();
        child.wait().unwrap();
        !sandbox.path("out/p-gradient/report.json").exists()
    };
    // On a busy machine it may finish first.
    assert!((0..10).any(is_stopped));
    sandbox.expect(2, &line).says("--resume");
    sandbox
        .expect(2, &format!("{line} --resume --by damping"))
        .says("has changed");
    sandbox
        .expect(0, &format!("{line} --resume"))
        .says("resuming after");
    assert_is_whole(&sandbox);
    sandbox
        .expect(0, &format!("{line} --resume"))
        .says("already finished");
}

#[cfg(feature = "mpi")]
#[test]
fn ranks_share_a_gradient() {
    let sandbox = surveyed_widely();
    let mut command = Command::new("mpirun");
    command.args(["--allow-run-as-root", "--oversubscribe", "-n", "2", BINARY]);
    command.args(format!("{GRADIENT} {MANY}").split(' '));
    let output = command.current_dir(sandbox.path("")).output().unwrap();
    crate::command::Ended::new(output, 0).says("rank 1: ");
    assert_is_whole(&sandbox);
}
