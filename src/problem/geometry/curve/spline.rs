//! The periodic cubic spline through a list of points, with chord length for its parameter.

use num_complex::Complex64;

/// The system's diagonal is twice the rest of its row, so each sweep at least halves the error.
const SWEEPS: usize = 50;

/// The spline between two neighbouring points, which are held as complex numbers.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    pub from: Complex64,
    pub chord: Complex64,
    /// A sixth of the second derivative at each end.
    bends: [Complex64; 2],
}

impl Span {
    /// The point at a fraction `t` of the way.
    pub fn at(&self, t: f64) -> Complex64 {
        let [start, end] = self.bends;
        self.from + self.chord * t - (start * (2.0 - t) + end * (1.0 + t)) * t * (1.0 - t)
    }
}

/// One span from each of `points`, no two neighbours of which are the same.
pub(crate) fn spline(points: &[[f64; 2]]) -> Vec<Span> {
    let points: Vec<_> = points.iter().map(|&[x, y]| Complex64::new(x, y)).collect();
    let count = points.len();
    let next = |k| (k + 1) % count;
    let previous = |k| (k + count - 1) % count;
    let chords: Vec<_> = (0..count).map(|k| points[next(k)] - points[k]).collect();
    let lengths: Vec<f64> = chords.iter().map(|chord| chord.norm()).collect();
    let mut bends = vec![Complex64::ZERO; count];
    for k in (0..SWEEPS).flat_map(|_| 0..count) {
        let [a, b] = [lengths[previous(k)], lengths[k]];
        let kink = 6.0 * (chords[k] / b - chords[previous(k)] / a);
        bends[k] = (kink - a * bends[previous(k)] - b * bends[next(k)]) / (2.0 * (a + b));
    }
    let span = |k: usize| Span {
        from: points[k],
        chord: chords[k],
        bends: [k, next(k)].map(|at| bends[at] * lengths[k].powi(2) / 6.0),
    };
    (0..count).map(span).collect()
}
