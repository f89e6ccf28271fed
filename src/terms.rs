//! Lists of pairs: sparse sums of (index, weight), and tables of (x, y).

/// Sorts them, and adds up those of one index.
pub(crate) fn merge<Index: Copy + Ord>(terms: &mut Vec<(Index, f64)>) {
    terms.sort_unstable_by_key(|term| term.0);
    terms.dedup_by(|later, first| {
        let is_repeat = later.0 == first.0;
        if is_repeat {
            first.1 += later.1;
        }
        is_repeat
    });
}

/// At `x`, the function through these points, which rise and are not empty. It is level beyond them.
pub(crate) fn piecewise_linear<Y>(points: &[(f64, Y)], x: f64) -> Y
where
    Y: Copy + std::ops::Add<Output = Y> + std::ops::Mul<f64, Output = Y>,
{
    match points.partition_point(|point| point.0 <= x) {
        0 => points[0].1,
        after if after == points.len() => points[after - 1].1,
        after => {
            let (low, high) = (points[after - 1], points[after]);
            let fraction = (x - low.0) / (high.0 - low.0);
            low.1 * (1.0 - fraction) + high.1 * fraction
        }
    }
}
