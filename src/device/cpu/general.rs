//! A step over an interior with coefficients at every node.

use super::columns::Raw;
use super::lanes::{Kernel, Lanes, Wide};
use super::step::{BARE, FULL, Update};
use super::tile::Tile;
use crate::device::real::Real;
use crate::operator::Panel;

/// A `Interior::General` of radius `R`.
pub(super) struct General<'a, T, const R: usize> {
    tile: Tile<'a, T, R>,
    d1: &'a [f64],
    edges: &'a [Vec<T>],
    mixed: &'a [Vec<T>],
    /// See [`skewed_slabs`].
    is_skewed: &'a [bool],
    weight: &'a [T],
}

impl<'a, T: Real, const R: usize> General<'a, T, R> {
    pub fn new(
        tile: Tile<'a, T, R>,
        d1: &'a [f64],
        edges: &'a [Vec<T>],
        mixed: &'a [Vec<T>],
        is_skewed: &'a [bool],
        weight: &'a [T],
    ) -> Self {
        let panel = tile.panel();
        assert!(
            edges.len() == panel.axes().len() * R
                && (mixed.is_empty() || mixed.len() == panel.pairs().len()),
            "an interior's arrays do not match its axes"
        );
        tile.check_array(weight);
        for array in edges.iter().chain(mixed) {
            tile.check_array(array);
        }
        Self {
            tile,
            d1,
            edges,
            mixed,
            is_skewed,
            weight,
        }
    }
}

/// By slab, whether its mixed terms show above rounding. Beside a straight wall they do not.
pub(super) fn skewed_slabs<T: Real>(
    panel: &Panel,
    radius: usize,
    edges: &[Vec<T>],
    mixed: &[Vec<T>],
) -> Vec<bool> {
    let (slabs, len) = (panel.shape[0], panel.strides()[0]);
    let shows = |node: usize| {
        let size = |array: &Vec<T>| array[node].into().abs();
        let least = edges
            .iter()
            .step_by(radius)
            .map(size)
            .filter(|&size| size > 0.0)
            .fold(f64::MAX, f64::min);
        mixed
            .iter()
            .map(size)
            .any(|b| b > 0.0 && (least == f64::MAX || T::of(1.0 + 100.0 * b / least) != T::of(1.0)))
    };
    let own: Vec<bool> = (0..slabs)
        .map(|slab| (0..len).any(|i| shows(panel.guard(radius) + slab * len + i)))
        .collect();
    (0..slabs)
        .map(|slab| own[slab.saturating_sub(radius)..slabs.min(slab + radius + 1)].contains(&true))
        .collect()
}

/// The running sums of `C` columns at one entry.
struct Sums<T, L, const C: usize> {
    at: Raw<T>,
    u: [L; C],
    sums: [L; C],
}

impl<T: Real, L: Lanes<T>, const C: usize> Sums<T, L, C> {
    /// # Safety
    /// `at`, and `edges` at `i`, must be readable up to `R` strides either side.
    #[inline(always)]
    unsafe fn edges<const R: usize>(&mut self, edges: &[*const T; R], i: usize, stride: isize) {
        for (d, edge) in edges.iter().enumerate() {
            let offset = (d as isize + 1) * stride;
            unsafe {
                let (ahead, behind) = (L::load(edge.add(i)), L::load(edge.add(i).offset(-offset)));
                for column in 0..C {
                    let (at, u) = (self.at.column(column), self.u[column]);
                    let sum = ahead.mul_add(L::load(at.offset(offset)).sub(u), self.sums[column]);
                    self.sums[column] = behind.mul_add(L::load(at.offset(-offset)).sub(u), sum);
                }
            }
        }
    }

    /// # Safety
    /// As for [`Update::finish`] in each column.
    #[inline(always)]
    unsafe fn finish<const OPTIONS: u8>(&self, update: &Update<T>, i: usize, weight: L) {
        for column in 0..C {
            unsafe {
                update.finish::<L, OPTIONS>(
                    column,
                    i,
                    self.u[column],
                    self.sums[column].mul(weight),
                )
            };
        }
    }

    /// The coefficients at a rectangle's corners add up to zero, so one corner serves as the origin.
    ///
    /// # Safety
    /// `at` and `b` must be readable up to `R` of both strides either side.
    #[inline(always)]
    unsafe fn mixed<const R: usize>(
        &mut self,
        b: *const T,
        products: &[[T; R]; R],
        [s, t]: [isize; 2],
    ) {
        for (p, products) in products.iter().enumerate() {
            for (q, &product) in products.iter().enumerate() {
                let (p, q) = ((p as isize + 1) * s, (q as isize + 1) * t);
                unsafe {
                    let (ahead, behind) = (L::load(b.offset(p)), L::load(b.offset(-p)));
                    let (right, left) = (L::load(b.offset(q)), L::load(b.offset(-q)));
                    let product = L::splat(product);
                    let corners = [
                        product.mul(ahead.add(right)),
                        product.mul(ahead.add(left)),
                        product.mul(behind.add(right)),
                    ];
                    for column in 0..C {
                        let at = self.at.column(column);
                        let origin = L::load(at.offset(-p - q));
                        let mut sum = corners[0]
                            .mul_add(L::load(at.offset(p + q)).sub(origin), self.sums[column]);
                        sum = corners[1].mul_add(origin.sub(L::load(at.offset(p - q))), sum);
                        self.sums[column] =
                            corners[2].mul_add(origin.sub(L::load(at.offset(q - p))), sum);
                    }
                }
            }
        }
    }
}

impl<T: Real, const R: usize, const C: usize> Kernel<T> for Wide<General<'_, T, R>, C> {
    #[inline(always)]
    fn run<L: Lanes<T>>(self) {
        let Self(interior) = self;
        let update = interior.tile.update();
        assert!(update.count() == C);
        let panel = interior.tile.panel();
        let guard = panel.guard(R);
        let (slab_stride, pitch) = (panel.strides()[0] as isize, panel.pitch as isize);
        let (is_3d, is_bare) = (panel.shape[1] > 1, update.options() == BARE);
        let mut edges = [[std::ptr::null(); R]; 3];
        for (index, edge) in interior.edges.iter().enumerate() {
            edges[panel.axes()[index / R]][index % R] = edge.as_ptr();
        }
        let mut products = [[T::default(); R]; R];
        for (p, products) in products.iter_mut().enumerate() {
            for (q, product) in products.iter_mut().enumerate() {
                *product = T::of(interior.d1[p] * interior.d1[q]);
            }
        }
        let zero = [L::splat(T::default()); C];
        for slab in interior.tile.region().slabs.clone() {
            let rows = &interior.tile.region().rows;
            let mixed = if interior.is_skewed[slab] {
                interior.mixed
            } else {
                &[]
            };
            let mut local = (slab * panel.shape[1] + rows.start) * panel.pitch;
            let end = local + rows.len() * panel.pitch;
            while local < end {
                let (i, node) = (panel.offset + local, guard + local);
                let mut point = Sums {
                    at: update.current().from(0, i),
                    u: zero,
                    sums: zero,
                };
                // SAFETY: the entry lies in the tile, and `new` has checked the arrays.
                unsafe {
                    for column in 0..C {
                        point.u[column] = L::load(point.at.column(column));
                    }
                    point.edges(&edges[0], node, slab_stride);
                    point.edges(&edges[2], node, 1);
                    if is_3d {
                        point.edges(&edges[1], node, pitch);
                    }
                    if let [b] = mixed {
                        point.mixed(b.as_ptr().add(node), &products, [slab_stride, 1]);
                    } else {
                        for (b, strides) in
                            mixed
                                .iter()
                                .zip([[slab_stride, pitch], [slab_stride, 1], [pitch, 1]])
                        {
                            point.mixed(b.as_ptr().add(node), &products, strides);
                        }
                    }
                    let weight = L::load(interior.weight.as_ptr().add(node));
                    if is_bare {
                        point.finish::<BARE>(&update, i, weight);
                    } else {
                        point.finish::<FULL>(&update, i, weight);
                    }
                }
                local += L::COUNT;
            }
        }
    }
}
