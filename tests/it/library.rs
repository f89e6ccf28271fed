//! What the library's tests share: problems from settings, and a direct solve to compare with.

use std::sync::{Arc, Mutex};

use faer::linalg::solvers::Solve;
use faer::sparse::{SparseColMat, Triplet};
use wh_gpu::{Complex64, Event, Options, ProblemBuilder, Solution, Solver};

pub const DEVICES: [&str; 2] = ["cpu", "gpu"];

pub const CURVED: &str = r#"
omega = 9.0
domain = { kind = "mapped", x = "r + 0.1*sin(2*s)", y = "s - 0.3*sin(2*r)" }
grid.cells = [44, 38]
source = [{ kind = "gaussian", at = [0.1, 0.2] }]
solver = { tolerance = 1e-10, periods = 2 }
deflation.modes = 12
"#;

/// A solver for `toml` with `key=value` settings, and the warnings it gives.
pub fn try_solver(
    toml: &str,
    settings: &[&str],
    device: &str,
) -> wh_gpu::Result<(Solver, Arc<Mutex<String>>)> {
    let pairs = settings
        .iter()
        .map(|setting| setting.split_once('=').unwrap());
    let problem = pairs
        .fold(ProblemBuilder::from_toml(toml), |builder, (key, value)| {
            builder.set(key, value)
        })
        .build()?;
    let warnings = Arc::new(Mutex::new(String::new()));
    let heard = warnings.clone();
    let options = Options::default().device(device).observer(move |event| {
        if let Event::Warning(message) = event {
            heard.lock().unwrap().push_str(&message);
        }
    });
    Ok((Solver::new(&problem, &options)?, warnings))
}

pub fn solver(toml: &str, settings: &[&str], device: &str) -> Solver {
    try_solver(toml, settings, device).unwrap().0
}

pub fn solve_first(solver: &mut Solver) -> Solution {
    solver.solve_sources(&[0]).unwrap().remove(0)
}

/// The exported system's solution for one source, by sparse LU.
pub fn direct_solve(solver: &Solver, source: usize) -> Vec<Complex64> {
    let (mut matrix, mut rhs) = (Vec::new(), Vec::new());
    solver.export(&mut matrix, &mut rhs).unwrap();
    let matrix = String::from_utf8(matrix).unwrap();
    let mut lines = matrix
        .lines()
        .filter(|line| !line.starts_with('%'))
        .map(|line| {
            line.split(' ')
                .map(|word| word.parse().unwrap())
                .collect::<Vec<f64>>()
        });
    let size = lines.next().unwrap()[0] as usize;
    let triplets: Vec<_> = lines
        .map(|entry| {
            Triplet::new(
                entry[0] as usize - 1,
                entry[1] as usize - 1,
                Complex64::new(entry[2], entry.get(3).copied().unwrap_or(0.0)),
            )
        })
        .collect();
    let array = || npyz::NpyFile::new(&rhs[..]).unwrap();
    let rhs = array().into_vec::<Complex64>().unwrap_or_else(|_| {
        array()
            .into_vec::<f64>()
            .unwrap()
            .into_iter()
            .map(Complex64::from)
            .collect()
    });
    let lu = SparseColMat::try_new_from_triplets(size, size, &triplets)
        .unwrap()
        .sp_lu()
        .unwrap();
    lu.solve(faer::ColRef::from_slice(&rhs[source * size..][..size]))
        .iter()
        .copied()
        .collect()
}

/// A closed problem's largest difference from the direct solve, over the largest value.
pub fn error_against_direct(solver: &Solver, solution: &Solution, source: usize) -> f64 {
    assert!(solution.report.converged, "{:?}", solution.report.failure);
    let mut ours = Vec::new();
    for (patch, mesh) in solver.meshes().iter().enumerate() {
        for (index, &real) in solution.field.real[patch].indexed_iter() {
            let imag = solution
                .field
                .imag
                .as_ref()
                .map_or(0.0, |imag| imag[patch][&index]);
            // Only nodes on Dirichlet walls are exactly zero.
            if mesh.mask.as_ref().is_none_or(|mask| mask[&index] == 1) && (real, imag) != (0.0, 0.0)
            {
                ours.push(Complex64::new(real, imag));
            }
        }
    }
    let direct = direct_solve(solver, source);
    assert_eq!(ours.len(), direct.len());
    let largest = |values: &mut dyn Iterator<Item = Complex64>| {
        values.map(Complex64::norm).fold(0.0, f64::max)
    };
    largest(&mut ours.iter().zip(&direct).map(|(a, b)| a - b))
        / largest(&mut direct.iter().copied())
}

/// Solves for the first source, checks it against the direct solve, and returns its wave-solves.
#[track_caller]
pub fn assert_solves(solver: &mut Solver) -> usize {
    let solution = solve_first(solver);
    let error = error_against_direct(solver, &solution, 0);
    assert!(
        error < 1e-8,
        "off by {error} with {:?}",
        solver.frequency_report()
    );
    assert_eq!(solution.report.history.len(), solution.report.wave_solves);
    let in_passes: usize = solution.report.pass_lengths.iter().sum();
    assert_eq!(in_passes, solution.report.wave_solves);
    solution.report.wave_solves
}
