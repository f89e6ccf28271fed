//! Sources that fill part of the domain, integrated against the weights of point sources.

use std::ops::Range;

use rayon::prelude::*;

use super::corner_weights::Sharer;
use super::frame::Frame;
use super::integrand::{Integrand, Variation};
use super::projection::{Kernel, Output, project};
use super::terrain::Search;
use crate::error::Result;
use crate::grid::indices;
use crate::problem::{Problem, Scalar};

/// How a point's load reaches the nodes.
pub(crate) enum Spread<'a> {
    /// By a product of weights, given the axis and the fractional index along it.
    Product(&'a dyn Fn(usize, f64) -> Vec<(usize, f64)>),
    /// To the corners of its cell, by resistance, so that none crosses a dense wall.
    Shared(&'a Problem),
}

/// A source over one patch.
pub(crate) struct Load<'a> {
    integrand: Integrand<'a>,
}

impl<'a> Load<'a> {
    pub fn new(field: &'a Scalar, frame: &'a Frame<'a>) -> Self {
        let search = Search {
            frame,
            cell_lengths: [1.0; 3],
            contains: &|_| true,
        };
        let peak = search
            .range(field, f64::NEG_INFINITY)
            .map(f64::abs)
            .into_iter();
        let peak = peak
            .filter(|peak| peak.is_finite())
            .fold(f64::MIN_POSITIVE, f64::max);
        Self {
            integrand: Integrand::source(field, peak, frame),
        }
    }

    /// Whether its values at the nodes would misrepresent it.
    pub fn is_rough(&self) -> bool {
        !self.integrand.rough_cells(f64::INFINITY).is_empty()
    }

    /// Refuses a source that was not finite somewhere.
    pub fn check(&self, origin: &str) -> Result<()> {
        self.integrand.check_source(origin)
    }

    /// Visits each node with its load, in units of a cell's volume. A node may come repeatedly.
    pub fn spread(&self, spread: &Spread, mut visit: impl FnMut([usize; 3], f64)) {
        let (frame, cells) = (self.integrand.frame, self.support());
        if cells.iter().any(Range::is_empty) {
            return;
        }
        match *spread {
            Spread::Product(weights) => {
                let kernels = [0, 1, 2].map(|axis| match axis < frame.dim {
                    true => Kernel::sampled(cells[axis].clone(), |x| weights(axis, x)),
                    false => (Kernel::identity(), 0),
                });
                let output = Output {
                    quantity: &|values| values[0],
                    kernels: kernels.each_ref().map(|kernel| &kernel.0),
                };
                for ((i, j, k), &load) in
                    project(&self.integrand, cells, None, &[output])[0].indexed_iter()
                {
                    visit([i + kernels[0].1, j + kernels[1].1, k + kernels[2].1], load);
                }
            }
            Spread::Shared(problem) => {
                let medium = Integrand::locally(problem, frame);
                for slab in cells[0].clone() {
                    let slab = indices([slab..slab + 1, cells[1].clone(), cells[2].clone()]);
                    let slab: Vec<_> = slab.filter(|&cell| frame.is_used(cell)).collect();
                    let loads: Vec<_> = slab
                        .par_iter()
                        .map(|&cell| self.shared(problem, &medium, cell))
                        .collect();
                    for (cell, loads) in slab.into_iter().zip(loads) {
                        frame
                            .corners(cell)
                            .zip(loads)
                            .for_each(|(node, load)| visit(node, load));
                    }
                }
            }
        }
    }

    fn shared(&self, problem: &Problem, medium: &Integrand, cell: [usize; 3]) -> [f64; 8] {
        /// Pieces an axis into which a stretch of constant source is cut, as the weights are not linear.
        const CUTS: usize = 8;
        let block = self.integrand.frame.cell(cell);
        let (mut sharer, mut loads) = (Sharer::new(problem, medium, cell), [0.0; 8]);
        let Variation { varies, .. } = medium.variation(&block);
        self.integrand.integrate(
            &block,
            &self.integrand.variation(&block),
            |abscissae, [value, ..]| {
                let cuts = [0, 1, 2].map(|k| {
                    if abscissae[k].is_flat && varies >> k & 1 == 1 {
                        CUTS
                    } else {
                        1
                    }
                });
                let volume: f64 = (0..3)
                    .map(|k| abscissae[k].weight / cuts[k] as f64)
                    .product();
                for cut in indices(cuts.map(|cuts| 0..cuts)).filter(|_| value != 0.0) {
                    let offset = |k: usize| {
                        ((cut[k] as f64 + 0.5) / cuts[k] as f64 - 0.5) * abscissae[k].weight
                    };
                    let weights = sharer.weights([0, 1, 2].map(|k| abscissae[k].at + offset(k)));
                    for (load, weight) in loads.iter_mut().zip(weights) {
                        *load += value * volume * weight;
                    }
                }
            },
        );
        loads
    }

    /// A block of cells outside which the source is nothing beside its peak.
    fn support(&self) -> [Range<usize>; 3] {
        let frame = self.integrand.frame;
        let (mut cells, mut block) = (frame.cells(), frame.whole());
        for (axis, cells) in cells.iter_mut().enumerate().take(frame.dim) {
            let is_empty = |&cell: &usize| {
                let slab = block.along(axis, cell as f64, cell as f64 + 1.0);
                let mut terms = self.integrand.enclosures(&slab).zip(&self.integrand.terms);
                terms.all(|(bounds, term)| term.1.spread(0.0, bounds.magnitude()) < 1e-17)
            };
            cells.start += cells.clone().take_while(is_empty).count();
            cells.end -= cells.clone().rev().take_while(is_empty).count();
            block = block.along(axis, cells.start as f64, cells.end as f64);
        }
        cells
    }
}
