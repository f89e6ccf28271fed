//! The derivative of the tensor a = C − (C − 1/R) n nᵀ, whose normal n also comes from R.

use ndarray::{Array3, Axis, Zip};

use crate::average::PAIRS;
use crate::average::anisotropy::{LEFT_OFF_DIAGONAL, faded, resisting};
use crate::average::blur::blurred;
use crate::average::low_pass::Filtered;

/// Where the blurred square of R's relative change a cell is below this, the normal is rounding.
const FLAT: f64 = 1e-22;
/// The relative step of differences.
const STEP: f64 = 1e-8;

/// Turns derivatives by the blended resistances into those by the filtered ones, and returns those
/// by the conductances.
pub(super) fn pull_back(
    arrays: &Filtered,
    spacings: &[f64],
    by_resistance: &mut [Array3<f64>],
    by_oblique: &[Array3<f64>],
) -> Vec<Array3<f64>> {
    let (dim, resistance, conductance) = (spacings.len(), &arrays.resistance, &arrays.conductance);
    let by_axis = |of: &dyn Fn(usize) -> Array3<f64>| Vec::from_iter((0..dim).map(of));
    let sum = |arrays: &[Array3<f64>]| arrays[1..].iter().fold(arrays[0].clone(), |a, b| a + b);
    let slopes = by_axis(&|k| {
        let change = |[before, own, _]: [f64; 3]| (own - before) / (own + before) / spacings[k];
        with_neighbours(resistance[k].clone(), k, change)
    });
    let squares = by_axis(&|k| blurred(slopes[k].pow2()));
    let least = FLAT / spacings[0].powi(2);
    let per_total = sum(&squares).mapv_into(|total| if total > least { 1.0 / total } else { 0.0 });
    let excesses = by_axis(&|k| &conductance[k] - resistance[k].recip());
    let at_nodes = |k: usize| with_neighbours(excesses[k].clone(), k, |[a, b, _]| a.midpoint(b));
    let excess_share = LEFT_OFF_DIAGONAL / dim as f64;
    let excess = sum(&by_axis(&at_nodes)) * excess_share;
    let mean = sum(conductance) / dim as f64;

    let zeros = || Array3::<f64>::zeros(excess.raw_dim());
    let [mut by_excess, mut by_total, mut by_mean] = [zeros(), zeros(), zeros()];
    let mut by_slopes = by_axis(&|_| zeros());
    for (&[a, b], by_term) in PAIRS.iter().zip(by_oblique) {
        let share = blurred(&slopes[a] * &slopes[b]) * &per_total;
        let mut by_term = by_term.clone();
        let terms = -&excess * &share;
        Zip::from(&mut by_term)
            .and(&mut by_mean)
            .and(&terms)
            .and(&mean)
            .for_each(|by, by_mean, &term, &mean| {
                let (step, own) = (STEP * mean, faded(term, mean));
                *by_mean += *by * (faded(term, mean + step) - own) / step;
                *by *= (faded(term + step, mean) - own) / step;
            });
        by_excess -= &(&by_term * &share);
        let by_product = -by_term * &excess * &per_total;
        by_total -= &(&by_product * &share);
        // The blur is its own transpose.
        let by_product = blurred(by_product);
        by_slopes[a] += &(&by_product * &slopes[b]);
        by_slopes[b] += &(&by_product * &slopes[a]);
    }

    let (mut by_conductance, mut by_squares) = (Vec::new(), Vec::new());
    for k in 0..dim {
        let share = &squares[k] * &per_total;
        let resisted = share.mapv(resisting);
        let rise = share.mapv(|it| (resisting(it + STEP) - resisting(it)) / STEP);
        let by_diagonal = -&by_resistance[k] / (&conductance[k] - &excesses[k] * &resisted).pow2();
        let by_square = -&by_diagonal * &excesses[k] * rise * &per_total;
        by_total -= &(&by_square * &share);
        by_squares.push(by_square);
        let half = &by_excess * (excess_share / 2.0);
        let by_own = moved_back(&half, k) + half - &by_diagonal * resisted;
        by_resistance[k] = &by_own / resistance[k].pow2();
        by_conductance.push(by_diagonal + by_own + &by_mean / dim as f64);
    }
    for (k, (by_square, by_slope)) in by_squares.into_iter().zip(by_slopes).enumerate() {
        let by_slope = by_slope + blurred(by_square + &by_total) * &slopes[k] * 2.0;
        let before = with_neighbours(resistance[k].clone(), k, |[before, ..]| before);
        let factor = by_slope * (2.0 / spacings[k]) / (&before + &resistance[k]).pow2();
        by_resistance[k] += &(&factor * &before - moved_back(&(&factor * &resistance[k]), k));
    }
    by_conductance
}

/// The transpose of taking each value from the one before it, and the first from itself.
fn moved_back(array: &Array3<f64>, axis: usize) -> Array3<f64> {
    let mut moved = Array3::zeros(array.raw_dim());
    for (i, plane) in array.axis_iter(Axis(axis)).enumerate() {
        let mut to = moved.index_axis_mut(Axis(axis), i.saturating_sub(1));
        to += &plane;
    }
    moved
}

/// Replaces each value by a function of the one before it, itself and the one after.
fn with_neighbours(
    mut array: Array3<f64>,
    axis: usize,
    of: impl Fn([f64; 3]) -> f64,
) -> Array3<f64> {
    for mut lane in array.lanes_mut(Axis(axis)) {
        let (mut before, last) = (lane[0], lane.len() - 1);
        for i in 0..=last {
            let values = [before, lane[i], lane[last.min(i + 1)]];
            (before, lane[i]) = (values[1], of(values));
        }
    }
    array
}
