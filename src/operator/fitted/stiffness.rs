//! The absolute row sums of a wide stencil whose resistances vary.

use rayon::prelude::*;

use crate::average::Averages;
use crate::grid::fitted::Fit;
use crate::grid::moved;
use crate::operator::layout::Layout;

/// As an interior's array. Each positive coupling counts on the diagonal and off it; a negative one
/// cancels.
pub(super) fn stiffnesses(fit: &Fit, averages: &Averages, layout: &Layout) -> Vec<f64> {
    let (last, radius) = (fit.axes.len() - 1, fit.taps.radius());
    let (nodes, mut all) = (fit.axes[last].nodes(), layout.array());
    let room = || {
        [
            vec![0.0; nodes],
            vec![0.0; nodes],
            vec![0.0; nodes + 2 * radius],
        ]
    };
    let rows = layout.rows(layout.in_array(&mut all));
    rows.for_each_init(room, |[passed, across, along], (first, sums)| {
        averages.resistances(last, first, &mut along[radius..][..nodes]);
        for place in (0..radius).chain(radius + nodes - 1..along.len()) {
            along[place] =
                along[radius + fit.axes[last].fold_edge(place as isize - radius as isize)];
        }
        for (axis, line) in fit.axes.iter().enumerate() {
            for (nearest, direction) in [(0, 1), (-1, -1)] {
                passed.fill(0.0);
                for (d, w) in fit.taps.each() {
                    let offset = nearest + direction * (d as isize - 1);
                    let edges = if axis == last {
                        &along[radius.wrapping_add_signed(offset)..]
                    } else {
                        let edge = line.fold_edge(first[axis] as isize + offset);
                        averages.resistances(axis, moved(first, axis, edge), across);
                        &across[..]
                    };
                    (passed.iter_mut().zip(edges)).for_each(|(passed, edge)| *passed += edge);
                    if w > 0.0 {
                        let coupling = 2.0 * w * d as f64 / line.spacing.powi(2);
                        (sums.iter_mut().zip(&*passed)).for_each(|(sum, it)| *sum += coupling / it);
                    }
                }
            }
        }
    });
    all
}
