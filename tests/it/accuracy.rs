//! Random problems against exact solutions: each meets `grid.accuracy` or warns, and its estimate
//! is never under a third of the true error. `WH_GPU_SEEDS=100` tries that many of each kind, and
//! `--nocapture` shows the counts.

mod bodies;
mod boxes;
mod cases;
mod layers;

use fastrand::Rng;
use wh_gpu::{BandAnswer, Complex64, Solver};

use crate::library::try_solver;

/// A problem's solution for one source at one frequency.
trait Exact {
    fn field(&self, point: &[f64]) -> Complex64;
    /// Points within a wavelength, away from the source and not behind a dense wall.
    fn around(&self, point: &[f64]) -> Vec<Vec<f64>>;
}

struct Trial {
    /// All but the format, the frequencies, the accuracy and the receivers.
    keys: String,
    frequencies: Vec<f64>,
    receivers: Vec<Vec<f64>>,
    accuracy: f64,
    /// By frequency and source.
    exact: Vec<Vec<Box<dyn Exact>>>,
}

/// Errors are over the accuracy.
struct Outcome {
    error: f64,
    /// The most that a frequency's error exceeds its estimate by, as a factor.
    hidden: f64,
    has_warned: bool,
    has_converged: bool,
}

/// Each frequency's solutions and estimate, as the command gets them.
fn solve_all(solver: &mut Solver) -> Vec<(Vec<wh_gpu::Solution>, f64)> {
    let sources = Vec::from_iter(0..solver.problem().source_count());
    let frequencies = solver.problem().omegas().len();
    solver.begin_verifying().unwrap();
    loop {
        let (mut all, pulsed) = (
            vec![(Vec::new(), 0.0); frequencies],
            solver.pulse_frequencies().to_vec(),
        );
        let keep = |_: &Solver, answer| {
            if let BandAnswer::Frequency {
                index,
                report,
                solutions,
                ..
            } = answer
            {
                all[index].0.extend(solutions);
                all[index].1 = report.estimated_error.unwrap();
            }
            Ok(())
        };
        solver.solve_by_pulse(&pulsed, &sources, &[], keep).unwrap();
        for index in (0..frequencies).filter(|index| !pulsed.contains(index)) {
            solver.select_frequency(index).unwrap();
            let solutions = solver.solve_sources(&sources).unwrap();
            all[index] = (
                solutions,
                solver.frequency_report().estimated_error.unwrap(),
            );
        }
        if !solver.finish_verifying(&[]).unwrap() {
            return all;
        }
    }
}

impl Trial {
    fn toml(&self) -> String {
        let Self {
            keys,
            frequencies,
            receivers,
            accuracy,
            ..
        } = self;
        format!(
            "format = 2\nfrequency = {frequencies:?}\ngrid.accuracy = {accuracy}\nreceivers.points = {receivers:?}\n{keys}"
        )
    }

    /// The largest at a receiver, against the field around it.
    fn error(&self, exact: &dyn Exact, found: &[Complex64]) -> f64 {
        /// Beside the strongest receiver, a field that is fainter than this is not promised.
        const FAINTEST: f64 = 1e-5;
        let wanted = Vec::from_iter(self.receivers.iter().map(|point| exact.field(point)));
        assert!(wanted.iter().all(|it| it.is_finite()), "{}", self.toml());
        let floor = FAINTEST * wanted.iter().map(|it| it.norm()).fold(0.0, f64::max);
        let mut worst = 0.0_f64;
        for ((point, found), wanted) in self.receivers.iter().zip(found).zip(wanted) {
            let (miss, own) = ((found - wanted).norm(), wanted.norm().max(floor));
            if miss > worst * own {
                let around = exact
                    .around(point)
                    .into_iter()
                    .map(|it| exact.field(&it).norm());
                worst = worst.max(miss / around.fold(own, f64::max));
            }
        }
        worst
    }

    fn run(&self) -> Outcome {
        let (mut solver, warnings) = try_solver(&self.toml(), &[], "cpu").unwrap();
        let all = solve_all(&mut solver);
        let mut outcome = Outcome {
            error: 0.0,
            hidden: 0.0,
            has_warned: warnings.lock().unwrap().contains("grid.accuracy"),
            has_converged: all
                .iter()
                .flat_map(|it| &it.0)
                .all(|it| it.report.converged),
        };
        for ((solutions, estimate), exact) in all.iter().zip(&self.exact) {
            for (solution, exact) in solutions.iter().zip(exact) {
                let error = self.error(&**exact, &solution.receivers.to_vec());
                outcome.error = outcome.error.max(error / self.accuracy);
                outcome.hidden = outcome.hidden.max(error / estimate);
            }
        }
        outcome
    }
}

#[track_caller]
fn assert_promises(seeds: u64, draw: impl Fn(&mut Rng) -> Trial) {
    let seeds = std::env::var("WH_GPU_SEEDS").map_or(seeds, |count| count.parse().unwrap());
    let (mut outcomes, mut failures) = (Vec::new(), Vec::new());
    for seed in 0..seeds {
        let trial = draw(&mut Rng::with_seed(seed));
        let it = trial.run();
        if !(it.has_converged && (it.error <= 1.5 || it.has_warned) && it.hidden <= 3.0) {
            failures.push(format!(
                "seed {seed}: {:.2} times the accuracy, {:.2} times the estimate, converged {}:\n{}",
                it.error, it.hidden, it.has_converged, trial.toml()
            ));
        }
        outcomes.push(it);
    }
    let silent = |over: f64| {
        outcomes
            .iter()
            .filter(|it| it.error > over && !it.has_warned)
            .count()
    };
    let warned = outcomes.iter().filter(|it| it.has_warned).count() as u64;
    println!(
        "of {seeds}: {warned} warn, {} miss in silence, and {} of those by over half",
        silent(1.0),
        silent(1.5)
    );
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(
        4 * warned <= seeds,
        "warning {warned} times in {seeds} is no way to keep a promise"
    );
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// Even in the logarithm.
fn between(rng: &mut Rng, low: f64, high: f64) -> f64 {
    low * (high / low).powf(rng.f64())
}

/// The same, but often a round number, as users write them.
fn length(rng: &mut Rng, low: f64, high: f64) -> f64 {
    let (any, step) = (
        between(rng, low, high),
        pick(rng, &[1e-3, 1e-3, 0.1, 0.25, 0.5]),
    );
    Some((any / step).round() * step)
        .filter(|it| (low..=high).contains(it))
        .unwrap_or(any)
}

/// A ratio on either side of 1, from a few thousandths off up to `most`.
fn contrast(rng: &mut Rng, most: f64) -> f64 {
    (pick(rng, &[-1.0, 1.0]) * between(rng, 0.003, most.ln())).exp()
}

/// One, or a list up to 1.
fn frequencies(rng: &mut Rng) -> Vec<f64> {
    match pick(rng, &[1, 1, 3, 4]) {
        1 => vec![1.0],
        count => (0..count).map(|_| between(rng, 0.55, 1.0)).collect(),
    }
}

fn accuracy(rng: &mut Rng) -> f64 {
    pick(rng, &[3e-2, 1e-2, 1e-2, 3e-3])
}

/// A passive wall's impedance: hard or soft, springy or heavy, and often with little loss.
fn impedance(rng: &mut Rng) -> Complex64 {
    Complex64::from_polar(
        between(rng, 0.4, 30.0),
        1.53 * (3.0 * rng.f64() - 1.5).sin(),
    )
}
