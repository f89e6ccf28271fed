//! Weighted sums along one axis of an array.

use super::projection::add_scaled;

/// Weights on a run of indices.
#[derive(Clone, Default)]
pub(super) struct Reach {
    pub first: usize,
    pub weights: Vec<f64>,
}

impl Reach {
    /// For each of `count` indices, its weights in all the `reaches`.
    pub fn transposed(reaches: &[Self], count: usize) -> Vec<Self> {
        let mut all = vec![Self::default(); count];
        for (from, reach) in reaches.iter().enumerate() {
            for (own, &weight) in all[reach.first..].iter_mut().zip(&reach.weights) {
                if own.weights.is_empty() {
                    own.first = from;
                }
                own.weights.resize(from - own.first, 0.0);
                own.weights.push(weight);
            }
        }
        all
    }

    pub fn at(&self, index: usize) -> Option<f64> {
        self.weights.get(index.wrapping_sub(self.first)).copied()
    }

    pub fn sum(&self, values: &[f64]) -> f64 {
        let (weights, last_weights) = self.weights.as_chunks::<4>();
        let (values, last_values) = values[self.first..][..self.weights.len()].as_chunks::<4>();
        // Several sums, so that no addition waits for the last.
        let mut sums = [0.0; 4];
        for (weights, values) in weights.iter().zip(values) {
            (0..4).for_each(|n| sums[n] += weights[n] * values[n]);
        }
        let last = last_weights.iter().zip(last_values);
        last.fold((sums[0] + sums[2]) + (sums[1] + sums[3]), |sum, (a, b)| {
            sum + a * b
        })
    }

    /// The same where each index has a line of values, as long as `sums`.
    pub fn add_lines(&self, sums: &mut [f64], lines: &[f64]) {
        let (len, weights) = (sums.len(), self.weights.iter().copied());
        add_all(sums, weights.zip(lines[self.first * len..].chunks(len)));
    }
}

/// Adds each line times its weight, a few in each pass over the sums.
pub(super) fn add_all<'a>(sums: &mut [f64], terms: impl Iterator<Item = (f64, &'a [f64])>) {
    let (len, mut waiting, mut count) = (sums.len(), [(0.0, &[][..]); 4], 0);
    for (weight, line) in terms {
        (waiting[count], count) = ((weight, line), count + 1);
        if count == waiting.len() {
            let [(p, a), (q, b), (r, c), (s, d)] = waiting;
            let (a, b, c, d) = (&a[..len], &b[..len], &c[..len], &d[..len]);
            for n in 0..len {
                sums[n] += (p * a[n] + q * b[n]) + (r * c[n] + s * d[n]);
            }
            count = 0;
        }
    }
    for &(weight, line) in &waiting[..count] {
        add_scaled(sums, weight, line);
    }
}
