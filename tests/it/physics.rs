//! Loss, transducers, plane waves and materials against exact fields.

mod documents;
mod loss;
mod materials;
mod plane_waves;
mod transducers;

use wh_gpu::{Complex64, Options, Problem, ProblemBuilder, Solver};

const I: Complex64 = Complex64::I;

/// `toml` with `key=value` settings.
fn builder(toml: &str, settings: &[&str]) -> ProblemBuilder {
    let pairs = settings
        .iter()
        .map(|setting| setting.split_once('=').unwrap());
    pairs.fold(ProblemBuilder::from_toml(toml), |builder, (key, value)| {
        builder.set(key, value)
    })
}

/// What the receivers read, by frequency and then source.
fn heard(problem: &Problem, device: &str) -> Vec<Vec<Complex64>> {
    let mut solver = Solver::new(problem, &Options::default().device(device)).unwrap();
    let sources = Vec::from_iter(0..problem.source_count());
    let mut all = Vec::new();
    for frequency in 0..problem.omegas().len() {
        solver.select_frequency(frequency).unwrap();
        for solution in solver.solve_sources(&sources).unwrap() {
            assert!(solution.report.converged);
            all.push(solution.receivers.to_vec());
        }
    }
    all
}

/// Each receiver's error, against the largest exact value.
#[track_caller]
fn assert_field(
    problem: &Problem,
    found: &[Complex64],
    exact: impl Fn([f64; 3]) -> Complex64,
    bound: f64,
    case: &str,
) {
    let exact: Vec<_> = problem.receivers().iter().map(|&at| exact(at)).collect();
    let largest = exact.iter().map(|value| value.norm()).fold(0.0, f64::max);
    let errors: Vec<_> = found
        .iter()
        .zip(&exact)
        .map(|(found, exact)| (found - exact).norm() / largest)
        .collect();
    assert!(
        !errors.is_empty() && errors.iter().all(|&error| error < bound),
        "{case}: {errors:?}"
    );
}

#[track_caller]
fn assert_refused(builder: ProblemBuilder, cause: &str) {
    let options = Options::default().device("cpu");
    match builder
        .build()
        .and_then(|problem| Solver::new(&problem, &options))
    {
        Ok(_) => panic!("expected `{cause}`"),
        Err(error) => assert!(
            error.to_string().contains(cause),
            "`{cause}` is not in: {error}"
        ),
    }
}
