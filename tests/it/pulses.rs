//! Bands from one pulse, against single solves and exact fields.

mod command;
mod loss;
mod signals;

use fastrand::Rng;
use wh_gpu::ndarray::{Array1, ArrayD, IxDyn};
use wh_gpu::{AnsweredBy, BandAnswer, Complex64, Options, ProblemBuilder, Solution, Solver};

use crate::library::{solver, try_solver};

pub const BOX: &str = "format = 2
frequency = { from = 0.4, to = 1, step = 0.15 }
domain = { min = [0, 0], max = [3.1, 2.3] }
grid = { spacing = 0.125, accuracy = 2e-3, verify = false }
medium.equation = 'acoustic'
boundary.all = 'absorbing'
source = [{ kind = 'point', at = [0.7, 0.6] }]
receivers.points = [[0.9, 0.7], [3.05, 2.2], [1.8, 0.04], [2.2, 1.4]]
solver.sweep = 'pulse'
";

/// By frequency: the route, and each source's solution with its field.
fn by_pulse(solver: &mut Solver) -> Vec<(AnsweredBy, Vec<Solution>)> {
    let frequencies = Vec::from_iter(0..solver.problem().omegas().len());
    let sources = Vec::from_iter(0..solver.problem().source_count());
    let mut all = vec![(AnsweredBy::Solve, Vec::new()); frequencies.len()];
    let keep = |_: &Solver, answer| {
        if let BandAnswer::Frequency {
            index,
            report,
            solutions,
            ..
        } = answer
        {
            all[index].0 = report.answered_by;
            all[index].1.extend(solutions);
        }
        Ok(())
    };
    solver
        .solve_by_pulse(&frequencies, &sources, &frequencies, keep)
        .unwrap();
    all
}

fn gap(
    own: impl IntoIterator<Item = Complex64>,
    other: impl IntoIterator<Item = Complex64>,
) -> f64 {
    let [gap, size] = own
        .into_iter()
        .zip(other)
        .fold([0.0; 2], |[gap, size], (a, b)| {
            [gap + (a - b).norm_sqr(), size + b.norm_sqr()]
        });
    (gap / size).sqrt()
}

fn field(solution: &Solution) -> impl Iterator<Item = Complex64> {
    let parts = solution.field.real[0]
        .iter()
        .zip(&solution.field.imag.as_ref().unwrap()[0]);
    parts.map(|(&re, &im)| Complex64::new(re, im))
}

#[track_caller]
pub fn assert_agrees_with_solves(settings: &[&str], device: &str) {
    let pulsed = by_pulse(&mut solver(BOX, settings, device));
    let mut alone = solver(
        BOX,
        &[settings, &["solver.sweep=false", "solver.tolerance=1e-6"]].concat(),
        "cpu",
    );
    for (index, (route, solutions)) in pulsed.iter().enumerate() {
        alone.select_frequency(index).unwrap();
        assert_eq!(
            *route,
            AnsweredBy::Pulse,
            "frequency {index} of {settings:?}"
        );
        for (own, other) in solutions.iter().zip(
            alone
                .solve_sources(&Vec::from_iter(0..solutions.len()))
                .unwrap(),
        ) {
            let gaps = [
                gap(field(own), field(&other)),
                gap(own.receivers.to_vec(), other.receivers.to_vec()),
            ];
            assert!(
                own.report.converged && gaps.iter().all(|&it| it < 3e-3),
                "{gaps:?} at frequency {index} of {settings:?}"
            );
        }
    }
}

#[test]
fn pulses_agree_with_single_solves_on_random_problems() {
    let seeds = std::env::var("WH_GPU_SEEDS").map_or(16, |count| count.parse().unwrap());
    for seed in 0..seeds {
        let rng = &mut Rng::with_seed(seed);
        let [x, y, a, b, c] = [(); 5].map(|()| rng.f64());
        let (at, disk) = (
            format!("at = [{}, {}]", 0.1 + x, 0.6 + y),
            format!("hypot(x - {}, y - 1.2) < 0.5", 1.7 + a / 2.0),
        );
        let sources = [
            format!("kind = 'point', {at}, amplitude = [1, {a}]"),
            format!(
                "kind = 'point', at = [[0.3, {}], [1, 1], [2, 0.2]]",
                0.2 + y
            ),
            format!("kind = 'gaussian', {at}"),
            format!("kind = 'gaussian', {at}, width = 0.15"),
            format!("kind = 'piston', {at}, direction = [1, {b}], diameter = 0.2, pressure = 1"),
            format!(
                "kind = 'point', at = [[0.4, 0.5], [0.4, 1], [0.4, 1.5]], combine = true, focus_speed = 1, focus = [2.5, {}]",
                0.5 + y
            ),
            format!(
                "kind = 'point', at = [[0.4, 0.5], [0.9, 1.6]], combine = true, phase = [0, {}]",
                3.0 * a
            ),
            format!(
                "kind = 'field', values = 'exp(-9*((x - 1.5)^2 + (y - {})^2))'",
                0.8 + y
            ),
        ];
        let walls = [
            "{ all = 'absorbing' }".into(),
            "{ all = 'absorbing', y_min = 'dirichlet', x_min = 'neumann' }".into(),
            format!("{{ all = {{ absorption = {} }} }}", 0.2 + c / 2.0),
            format!(
                "{{ all = {{ impedance = [4, '{}/omega'] }}, x_max = 'absorbing', y_max = 'absorbing' }}",
                9.0 * c
            ),
            format!(
                "{{ all = {{ absorption = [0.3, {}, 0.5], bands = [0.25, 0.5, 1] }} }}",
                0.3 + c / 2.0
            ),
        ];
        let media = [
            "speed = 1".into(),
            format!("speed = 'if({disk}, {}, 1)', density = 'if({disk}, {}, 1)'", 1.0 + b, 1.0 + c),
            format!("damping = '{a}*x/3'"),
            format!("speed = '1 + y/9', quality = '{} + 9*x', reference_frequency = 0.7", 10.0 + 30.0 * a),
            "attenuation = 4e6, attenuation_unit = 'dB/cm/MHz', attenuation_power = 1.5, reference_frequency = 1".into(),
        ];
        let settings = [
            format!("source=[{{ {} }}]", sources[seed as usize % sources.len()]),
            format!("boundary={}", rng.choice(walls).unwrap()),
            format!(
                "medium={{ equation = 'acoustic', {} }}",
                rng.choice(media).unwrap()
            ),
        ];
        assert_agrees_with_solves(&settings.each_ref().map(String::as_str), "cpu");
    }
}

#[test]
fn a_plane_wave_is_scattered_as_in_single_solves() {
    assert_agrees_with_solves(
        &[
            "source=[{ kind = 'plane', direction = [1, -0.4] }]",
            "medium.speed=if(hypot(x - 1.5, y - 1) < 0.5, 1.4, 1)",
        ],
        "cpu",
    );
}

#[test]
fn a_batch_with_walls_and_loss_is_right_on_the_gpu() {
    let settings = [
        "boundary={ all = { absorption = 0.6 }, x_max = 'absorbing', y_max = 'absorbing' }",
        "medium.damping=0.3",
        "source=[{ kind = 'point', at = [[0.2, 0.3], [1.5, 1.2]] }]",
    ];
    assert_agrees_with_solves(&settings, "gpu");
}

#[test]
fn a_room_in_3d_agrees_too() {
    let settings = [
        "domain={ min = [0, 0, 0], max = [1.9, 1.6, 1.3] }",
        "boundary={ all = { absorption = 0.5 }, z_min = 'neumann' }",
        "source=[{ kind = 'point', at = [0.2, 0.3, 0.25] }]",
        "receivers.points=[[1.8, 1.55, 1.2], [0.5, 0.4, 0.3]]",
    ];
    assert_agrees_with_solves(&settings, "cpu");
}

#[test]
fn a_stated_tolerance_holds_at_each_frequency() {
    for (tolerance, route) in [(1e-3, AnsweredBy::Pulse), (1e-9, AnsweredBy::Solve)] {
        for (own, solutions) in by_pulse(&mut solver(
            BOX,
            &[&format!("solver.tolerance={tolerance}")],
            "cpu",
        )) {
            assert!(
                own == route
                    && solutions[0].report.converged
                    && solutions[0].report.residual <= tolerance
            );
        }
    }
}

#[test]
fn a_small_budget_takes_more_pulses_for_the_same_fields() {
    let many = "frequency={ from = 0.4, to = 1, step = 0.02 }";
    let mut roomy = solver(BOX, &[many], "cpu");
    let budget = format!(
        "solver.memory_gb={}",
        0.0145 + 1e-9 * 200.0 * roomy.plan().unknowns as f64
    );
    let all = by_pulse(&mut roomy);
    for (own, other) in by_pulse(&mut solver(BOX, &[many, &budget], "cpu"))
        .iter()
        .zip(&all)
    {
        assert!(own.0 == AnsweredBy::Pulse && gap(field(&own.1[0]), field(&other.1[0])) < 1e-5);
    }
}

#[test]
fn auto_takes_a_pulse_where_it_pays_and_says_what_rules_one_out() {
    let plan = |settings: &[&str]| {
        solver(BOX, &[&["solver.sweep=auto"], settings].concat(), "cpu")
            .plan()
            .clone()
    };
    assert!(
        plan(&[])
            .frequencies
            .iter()
            .all(|it| it.answered_by == AnsweredBy::Pulse)
    );
    for (settings, cause) in [
        (&["boundary.all=neumann"][..], "nothing absorbs"),
        (
            &["boundary.all=neumann", "medium.damping=1e-4"],
            "fade so slowly",
        ),
        (&["grid.order=4"], "grid.order"),
        (&["solver.tolerance=1e-6"], "ask for an iteration"),
        (
            &[
                "medium.quality=5",
                "frequency={ from = 0.05, to = 1, step = 0.01 }",
            ],
            "reference_frequency",
        ),
        (&["medium.damping=x*omega/9 + y/9"], "alike everywhere"),
    ] {
        let plan = plan(settings);
        assert!(
            plan.frequencies
                .iter()
                .all(|it| it.answered_by != AnsweredBy::Pulse)
        );
        assert!(
            plan.against_pulse
                .as_ref()
                .is_some_and(|it| it.contains(cause)),
            "{settings:?}: {:?}",
            plan.against_pulse
        );
    }
    let refusal = try_solver(BOX, &["grid.order=4"], "cpu")
        .err()
        .unwrap()
        .to_string();
    assert!(
        refusal.contains("solver.sweep") && refusal.contains("grid.order"),
        "{refusal}"
    );
}

#[test]
fn a_bands_gradient_is_the_sum_of_its_frequencies() {
    let sampled = |mean: f64| {
        ArrayD::from_shape_fn(IxDyn(&[21, 17]), |at| {
            mean * (1.0 + 0.1 * ((at[0] + 2 * at[1]) as f64 / 5.0).sin())
        })
    };
    let weights = |frequency: usize, source: usize| {
        Array1::from_iter((0..4).map(|n| Complex64::cis((n + 3 * frequency + 7 * source) as f64)))
    };
    let closed = [
        ("boundary.all", "neumann"),
        ("medium.quality", "6"),
        ("grid.accuracy", "1e-2"),
        ("medium.reference_frequency", "1"),
    ];
    for settings in [&[][..], &closed] {
        let builder = ProblemBuilder::from_toml(BOX)
            .set("source", "[{ kind = 'point', at = [[0.7, 0.6], [2, 2]] }]");
        let builder = settings
            .iter()
            .fold(builder, |builder, (key, value)| builder.set(key, value));
        let problem = builder
            .array("medium.speed", sampled(1.2))
            .array("medium.density", sampled(2.0))
            .build()
            .unwrap();
        let mut solver = Solver::new(&problem, &Options::default().device("cpu")).unwrap();
        let keys = ["speed", "density", "amplitude"];
        let band = solver
            .gradient_by_pulse(&[4, 0, 1, 2, 3], &[0, 1], &keys, |frequency, source, _| {
                weights(frequency, source)
            })
            .unwrap();
        assert!(
            band.frequencies
                .iter()
                .all(|it| it.answered_by == AnsweredBy::Pulse && it.solves.len() == 2),
            "{settings:?}: {:?}",
            Vec::from_iter(band.frequencies.iter().map(|it| it.answered_by))
        );
        let each = Vec::from_iter((0..5).map(|frequency| {
            solver.select_frequency(frequency).unwrap();
            solver
                .gradient(&[0, 1], &keys, |source, _| weights(frequency, source))
                .unwrap()
        }));
        for key in ["speed", "density"] {
            let sum = each
                .iter()
                .map(|it| it.medium[key].clone())
                .reduce(|a, b| a + b)
                .unwrap();
            let miss = gap(
                band.medium[key].iter().map(Complex64::from),
                sum.iter().map(Complex64::from),
            );
            assert!(miss < 5e-3, "{key}: {miss} with {settings:?}");
        }
        let amplitudes = each
            .iter()
            .flat_map(|it| it.amplitude.clone())
            .reduce(|a, b| a + b)
            .unwrap();
        assert!(gap(band.amplitude.unwrap(), amplitudes) < 5e-3);
        assert!(
            gap(
                band.receivers.iter().copied(),
                each[4].receivers.iter().copied()
            ) < 5e-3
        );
    }
}
