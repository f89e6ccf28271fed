//! The exact field of a point source in the plane.

use num_complex::Complex64;

/// −(i/4) H₀⁽¹⁾(kr).
pub fn green(kr: impl Into<Complex64>) -> Complex64 {
    -Complex64::I / 4.0 * complex_bessel::hankel1(0.0, kr.into()).unwrap()
}
