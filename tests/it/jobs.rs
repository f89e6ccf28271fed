//! What users in acoustics, ultrasound and seismics make of a solve.

mod acoustics;
mod seismics;
mod ultrasound;

use wh_gpu::Complex64;

const RUN: &str = "run p.toml --device cpu --overwrite --set output.plots=false";

/// Relative, in L2.
#[track_caller]
fn assert_near(found: &[Complex64], exact: &[Complex64], bound: f64) {
    assert_eq!(found.len(), exact.len());
    let gap: f64 = found
        .iter()
        .zip(exact)
        .map(|(a, b)| (a - b).norm_sqr())
        .sum();
    let error = (gap / exact.iter().map(|it| it.norm_sqr()).sum::<f64>()).sqrt();
    assert!(error < bound, "{error}: {found:?} is not {exact:?}");
}
