//! The tensor that a filtered density becomes (Kottke, Farjadpour and Johnson, Phys. Rev. E 77, 2008).
//!
//! Flux across an interface meets its mean resistance R, and flux along it its mean conductance C.
//! With the normal n, that is a = C − (C − 1/R) n nᵀ.

use std::collections::BTreeMap;

use ndarray::Array3;
use rayon::prelude::*;

use super::blur::{self, blur_along, weighted};
use super::projection::add_scaled;

/// The pairs of a patch's axes, in the order of a panel's; 2D has only the first.
pub(crate) const PAIRS: [[usize; 2]; 3] = [[0, 1], [0, 2], [1, 2]];
/// The nodes on each side that a node's tensor depends on.
pub(super) const BLEND_REACH: usize = blur::REACH + 2;
/// Smaller terms off the diagonal, beside a itself, are not worth their taps.
const NEGLIGIBLE: f64 = 1.5e-3;
/// A wide stencil averages the resistance over several edges, and so does part of this work at an
/// oblique interface. What is left of the diagonal's excess falls by this times the normal's
/// component, and this share of the terms off it remains. From `benches/constants.py tensor`.
const DONE_BY_TAPS: f64 = 0.45;
pub(super) const LEFT_OFF_DIAGONAL: f64 = 0.72;

/// A row's terms off the diagonal by pair of axes, from the first node that has any to the last.
#[derive(Clone, Default)]
pub(super) struct ObliqueRow {
    first: usize,
    terms: Vec<[f64; 3]>,
}

impl ObliqueRow {
    fn of(terms: &[[f64; 3]]) -> Self {
        let is_some = |terms: &[f64; 3]| *terms != [0.0; 3];
        let ends = (terms.iter().position(is_some)).zip(terms.iter().rposition(is_some));
        ends.map_or_else(Self::default, |(first, last)| Self {
            first,
            terms: terms[first..=last].to_vec(),
        })
    }

    pub fn at(&self, node: usize) -> [f64; 3] {
        let terms = self.terms.get(node.wrapping_sub(self.first));
        terms.copied().unwrap_or_default()
    }

    pub fn len(&self) -> usize {
        self.terms.len()
    }
}

/// The filtered resistances, by axis.
struct Resistances<'a> {
    values: Vec<&'a [f64]>,
    shape: [usize; 3],
    spacings: &'a [f64],
}

/// Over a slab, the products of the normal's components: the squares, and then those of [`PAIRS`].
/// None where nothing changes.
type Products = Option<Vec<Vec<f64>>>;

/// Returns one over the tensor's diagonal, and the terms off it by row along the last axis; none if
/// there is no oblique interface.
pub(super) fn blend(
    resistance: &[Array3<f64>],
    mut conductance: Vec<Array3<f64>>,
    spacings: &[f64],
) -> (Vec<Array3<f64>>, Vec<ObliqueRow>) {
    /// A task's first slabs need their neighbours' normals too.
    const FEWEST_SLABS: usize = 8 * blur::REACH;
    let (slabs, rows, columns) = resistance[0].dim();
    let resistances = Resistances {
        values: Vec::from_iter(resistance.iter().filter_map(|it| it.as_slice())),
        shape: [slabs, rows, columns],
        spacings,
    };
    let (size, share) = (
        rows * columns,
        FEWEST_SLABS.max(slabs.div_ceil(8 * rayon::current_num_threads())),
    );
    let mut tasks = Vec::from_iter((0..slabs).step_by(share).map(|first| {
        let before =
            &conductance[0].as_slice().expect("it is in C order")[first.max(1) * size - size..];
        (first, before[..size].to_vec(), Vec::new())
    }));
    for array in &mut conductance {
        let pieces = (array.as_slice_mut().expect("it is in C order")).chunks_mut(share * size);
        (tasks.iter_mut().zip(pieces)).for_each(|(task, piece)| task.2.push(piece));
    }
    let blend_slabs = |(first, mut before, mut pieces): (usize, Vec<f64>, Vec<&mut [f64]>)| {
        let (mut near, mut rows) = (BTreeMap::new(), Vec::new());
        for offset in 0..pieces[0].len() / size {
            let slab = first + offset;
            let around = blur::around(slab, slabs);
            near.retain(|&other, _| other + blur::REACH >= slab);
            for other in around {
                near.entry(other)
                    .or_insert_with(|| resistances.products(other));
            }
            let mut planes =
                Vec::from_iter(pieces.iter_mut().map(|it| &mut it[offset * size..][..size]));
            let own = planes[0].to_vec();
            let products = around.map(|other| &near[&other]);
            rows.extend(resistances.blend_slab(slab, products, &before, &mut planes));
            before = own;
        }
        rows
    };
    let mut oblique = Vec::from_par_iter(tasks.into_par_iter().flat_map_iter(blend_slabs));
    if oblique.iter().all(|row| row.len() == 0) {
        oblique.clear();
    }
    (conductance, oblique)
}

impl Resistances<'_> {
    fn plane(&self, axis: usize, slab: usize) -> &[f64] {
        let size = self.shape[1] * self.shape[2];
        &self.values[axis][slab * size..][..size]
    }

    /// Each of a slab's values with the one before it along an axis, or else with itself.
    /// `before` is the slab before.
    fn with_previous(
        &self,
        axis: usize,
        [before, own]: [&[f64]; 2],
        of: impl Fn(f64, f64) -> f64,
    ) -> Vec<f64> {
        let mut values = Vec::with_capacity(own.len());
        let mut push = |before: &[f64], own: &[f64]| {
            values.extend(before.iter().zip(own).map(|(&a, &b)| of(a, b)))
        };
        if axis == 0 {
            push(before, own);
            return values;
        }
        let step = self.shape[axis + 1..].iter().product();
        for line in own.chunks(self.shape[axis] * step) {
            push(line, &line[..step]);
            push(line, &line[step..]);
        }
        values
    }

    /// Blurred within the slab, so that the normal is known inside a thin layer too.
    fn products(&self, slab: usize) -> Products {
        let dim = self.values.len();
        let slope = |axis: usize| {
            let planes = [slab.max(1) - 1, slab].map(|slab| self.plane(axis, slab));
            let spacing = self.spacings[axis];
            self.with_previous(axis, planes, |a, b| (b - a) / ((b + a) * spacing))
        };
        let slopes = Vec::from_iter((0..dim).map(slope));
        if slopes.iter().flatten().all(|&slope| slope == 0.0) {
            return None;
        }
        let mut halfway = vec![0.0; slopes[0].len()];
        let product = |[a, b]: [usize; 2]| {
            let mut plane = Vec::from_iter(slopes[a].iter().zip(&slopes[b]).map(|(a, b)| a * b));
            blur_along(&mut halfway, &plane, self.shape[1], self.shape[2]);
            blur_along(&mut plane, &halfway, self.shape[2], 1);
            plane
        };
        let pairs = PAIRS[..dim * (dim - 1) / 2].iter().copied();
        Some((0..dim).map(|k| [k, k]).chain(pairs).map(product).collect())
    }

    /// Turns the slab's conductances into the result. `before` is the first of them a slab earlier.
    fn blend_slab(
        &self,
        slab: usize,
        around: [&Products; blur::TAPS],
        before: &[f64],
        planes: &mut [&mut [f64]],
    ) -> Vec<ObliqueRow> {
        let (dim, size) = (planes.len(), before.len());
        let row_len = self.shape[dim - 1];
        let Some(some) = around.into_iter().flatten().next() else {
            for (axis, plane) in planes.iter_mut().enumerate() {
                plane.copy_from_slice(self.plane(axis, slab));
            }
            return vec![ObliqueRow::default(); size / row_len];
        };
        let zeros = vec![0.0; size];
        let products = Vec::from_iter((0..some.len()).map(|n| {
            let mut sums = vec![0.0; size];
            weighted(
                &mut sums,
                around.map(|it| &it.as_ref().map_or(&zeros, |it| &it[n])[..]),
            );
            sums
        }));
        let mut total = products[0].clone();
        (products[1..dim].iter()).for_each(|square| add_scaled(&mut total, 1.0, square));
        let excess_of = |conductance: &[f64], resistance: &[f64]| {
            Vec::from_iter(conductance.iter().zip(resistance).map(|(c, r)| c - 1.0 / r))
        };
        // C − 1/R, and C, at the nodes.
        let (mut excess, mut mean) = (zeros.clone(), zeros);
        for (axis, plane) in planes.iter_mut().enumerate() {
            let resistance = self.plane(axis, slab);
            let own = excess_of(plane, resistance);
            let before = match axis {
                0 => excess_of(before, self.plane(0, slab.max(1) - 1)),
                _ => Vec::new(),
            };
            let at_nodes = self.with_previous(axis, [&before, &own], |a, b| a + b);
            add_scaled(&mut excess, 0.5 / dim as f64, &at_nodes);
            add_scaled(&mut mean, 1.0 / dim as f64, plane);
            let (plane, squares) = (&mut plane[..size], &products[axis][..size]);
            for n in 0..size {
                let blended = 1.0 / (plane[n] - own[n] * resisting(squares[n] / total[n]));
                plane[n] = if total[n] > 0.0 {
                    blended
                } else {
                    resistance[n]
                };
            }
        }
        let off_diagonal = |n: usize| {
            let mut terms = [0.0; 3];
            if total[n] > 0.0 && excess[n].abs() > NEGLIGIBLE * mean[n] {
                for (term, products) in terms.iter_mut().zip(&products[dim..]) {
                    *term = faded(
                        -LEFT_OFF_DIAGONAL * excess[n] * products[n] / total[n],
                        mean[n],
                    );
                }
            }
            terms
        };
        let terms = Vec::from_iter((0..size).map(off_diagonal));
        terms.chunks(row_len).map(ObliqueRow::of).collect()
    }
}

/// The share of C − 1/R that an axis loses, from the square of the normal's component along it.
/// It has no kink at flat layers.
pub(super) fn resisting(across: f64) -> f64 {
    1.0 - (1.0 - across) * (1.0 - DONE_BY_TAPS * across / (across + 0.003).sqrt())
}

/// Small terms fade out, so that the operator changes smoothly with the medium.
pub(super) fn faded(term: f64, mean: f64) -> f64 {
    term.signum()
        * (3.0 * (term.abs() - NEGLIGIBLE * mean))
            .max(0.0)
            .min(term.abs())
}
