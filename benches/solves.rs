//! Criterion benchmarks of whole stages, on the device that `WH_GPU_DEVICE` names (default: cpu).

use criterion::{Criterion, criterion_group, criterion_main};
use wh_gpu::{Options, Problem, ProblemBuilder, Solver};

fn problem(settings: &[(&str, &str)]) -> Problem {
    let sources = (0..16).map(|k| {
        format!(
            "{{ kind = 'gaussian', at = [{}, 0.2] }}",
            0.08 * f64::from(k) - 0.6
        )
    });
    let builder = ProblemBuilder::from_toml(include_str!("../examples/curved.toml"))
        .set("grid.cells", "[160, 160]")
        .set("solver.tolerance", "1e-8")
        .set(
            "source",
            &format!("[{}]", sources.collect::<Vec<_>>().join(",")),
        );
    settings
        .iter()
        .fold(builder, |builder, (key, value)| builder.set(key, value))
        .build()
        .unwrap()
}

fn solver(problem: &Problem) -> Solver {
    Solver::new(
        problem,
        &Options::default().device(&std::env::var("WH_GPU_DEVICE").unwrap_or("cpu".into())),
    )
    .unwrap()
}

fn stages(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("curved");
    group.sample_size(10);
    let curved = problem(&[]);
    group.bench_function("set-up", |bencher| bencher.iter(|| solver(&curved)));
    group.bench_function("find modes", |bencher| {
        bencher.iter(|| solver(&curved).find_modes().unwrap())
    });
    let cases = [
        ("one source", 1, ("solver.method", "cg")),
        ("16 sources", 16, ("solver.method", "cg")),
        ("gmres", 1, ("solver.method", "gmres")),
        ("implicit", 1, ("solver.stepping", "implicit")),
        ("compressed", 1, ("deflation.compress", "1e-5")),
    ];
    for (name, count, setting) in cases {
        let (mut solver, sources) = (solver(&problem(&[setting])), Vec::from_iter(0..count));
        group.bench_function(name, |bencher| {
            solver.prepare().unwrap();
            bencher.iter(|| solver.solve_sources(&sources).unwrap());
        });
    }
}

criterion_group!(benches, stages);
criterion_main!(benches);
