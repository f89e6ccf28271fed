//! The slabs of a fitted interior whose density is level, and which the cheaper kernel can step.

use std::ops::Range;

use rayon::prelude::*;

use crate::device::real::{Real, any_differ};
use crate::operator::{Fitted, Panel};

/// Some slabs, with their resistance if their stencils meet only one.
pub(super) type Run = (Range<usize>, Option<f64>);

/// All the slabs. A level run has at least `fewest_entries`, as each is a launch of its own.
pub(super) fn runs<T: Real>(
    panel: &Panel,
    interior: &Fitted<T>,
    fewest_entries: usize,
) -> Vec<Run> {
    let (slabs, radius) = (panel.shape[0], interior.taps.radius());
    let Some(resistances) = &interior.resistances else {
        return vec![(0..slabs, None)];
    };
    let of_slab = |slab: usize| {
        let (first, size) = (
            panel.guard(0) + slab * panel.strides()[0],
            panel.strides()[0],
        );
        let own = resistances[0][first];
        let arrays = panel
            .axes()
            .iter()
            .map(|&axis| &resistances[axis][first..][..size]);
        let mut rows = arrays.flat_map(|array| array.chunks(panel.pitch));
        rows.all(|row| !any_differ(row[..panel.shape[2]].iter().map(|&it| (own, it))))
            .then_some(own)
    };
    let levels = Vec::from_par_iter((0..slabs).into_par_iter().map(of_slab));
    let are_alike = |a: &Option<T>, b: &Option<T>| a.zip(*b).is_some_and(|it| !any_differ([it]));
    let (mut runs, mut start, mut done) = (Vec::new(), 0, 0);
    for alike in levels.chunk_by(are_alike) {
        let end = start + alike.len();
        let inset = |is_inner: bool| usize::from(is_inner) * radius;
        let own = start + inset(start > 0)..end.saturating_sub(inset(end < slabs));
        // Each march first loads 2·radius slabs that it does not step.
        if own.len() >= 2 * radius && own.len() * panel.strides()[0] >= fewest_entries {
            runs.extend([
                (done..own.start, None),
                (own.clone(), alike[0].map(Into::into)),
            ]);
            done = own.end;
        }
        start = end;
    }
    runs.push((done..slabs, None));
    runs.retain(|run| !run.0.is_empty());
    runs
}
