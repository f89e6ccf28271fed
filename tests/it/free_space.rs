//! The exact field of a point source in the plane.

use std::f64::consts::FRAC_1_PI;

use num_complex::Complex64;

/// −(i/4) H₀⁽¹⁾(kr), from the Hankel function's integral along its path of steepest descent.
pub fn green(kr: f64) -> Complex64 {
    const STEPS: u32 = 4000;
    let step = 7.0 / f64::from(STEPS);
    let integrand = |s: f64| (-s * s).exp() / Complex64::new(s * s, -2.0 * kr).sqrt();
    let integral: Complex64 = (0..STEPS)
        .map(|i| integrand((f64::from(i) + 0.5) * step))
        .sum();
    let hankel = -4.0 * FRAC_1_PI * Complex64::I * Complex64::cis(kr) * integral * step;
    -Complex64::I / 4.0 * hankel
}
