//! A binomial blur, mirrored at the ends. It is its own transpose, and is not normalised.

use ndarray::Array3;

pub(super) const REACH: usize = 2;
pub(super) const TAPS: usize = 2 * REACH + 1;

/// The indices that an index among `count` is blurred with.
pub(super) fn around(index: usize, count: usize) -> [usize; TAPS] {
    std::array::from_fn(|tap| {
        let place = (index + tap + 2 * count * REACH - REACH) % (2 * count);
        place.min(2 * count - 1 - place)
    })
}

pub(super) fn weighted(sums: &mut [f64], values: [&[f64]; TAPS]) {
    let [a, b, c, d, e] = values;
    let len = sums.len();
    let (a, b, c, d, e) = (&a[..len], &b[..len], &c[..len], &d[..len], &e[..len]);
    for n in 0..len {
        sums[n] = (a[n] + e[n]) + 4.0 * (b[n] + d[n]) + 6.0 * c[n];
    }
}

/// Along an axis of `count` values that are `step` apart.
pub(super) fn blur_along(to: &mut [f64], from: &[f64], count: usize, step: usize) {
    if count == 1 {
        return to.copy_from_slice(from);
    }
    let inner = REACH.min(count)..count.saturating_sub(REACH).max(REACH.min(count));
    let ends = (0..inner.start).chain(inner.end..count);
    let ends = Vec::from_iter(ends.map(|index| (index, around(index, count))));
    for (to, from) in to.chunks_mut(count * step).zip(from.chunks(count * step)) {
        let lines = |[a, b, c, d, e]: [usize; TAPS]| {
            let line = |index: usize| &from[index * step..];
            [line(a), line(b), line(c), line(d), line(e)]
        };
        if !inner.is_empty() {
            weighted(
                &mut to[inner.start * step..inner.end * step],
                lines([0, 1, 2, 3, 4]),
            );
        }
        for &(index, others) in &ends {
            weighted(&mut to[index * step..][..step], lines(others));
        }
    }
}

/// Along all axes.
pub(super) fn blurred(array: Array3<f64>) -> Array3<f64> {
    let (slabs, rows, columns) = array.dim();
    let mut values = Vec::from_iter(array);
    let mut other = vec![0.0; values.len()];
    for (count, step) in [(slabs, rows * columns), (rows, columns), (columns, 1)] {
        blur_along(&mut other, &values, count, step);
        std::mem::swap(&mut values, &mut other);
    }
    Array3::from_shape_vec([slabs, rows, columns], values).expect("one value a node")
}
