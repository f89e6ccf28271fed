//! A medium of a few constant regions, as the cells of one grid cut it.
//!
//! Finding its surfaces is most of the work of averaging it. What is found serves every coefficient,
//! any coarser grid, and other frequencies.

use std::cmp::Ordering::{Equal, Greater, Less};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::Terrain;
use super::frame::Cells;
use super::integrand::{Integrand, Values, Variation};
use super::projection::{CellMoments, add_line, moments_of};
use crate::grid::{Place, indices};
use crate::problem::{Problem, Scalar, per_axis};

/// A cell that shows more values than this has no regions.
const MOST_REGIONS: usize = 4;
/// For each node of the grid, and besides.
const MOST_BYTES: [usize; 2] = [16, 1 << 20];

/// A second grid cannot show an error that it shares, which may then be only this much of the accuracy.
const MOST_HIDDEN: f64 = 0.125;

/// Some cells of a row, counted from its first.
pub(super) struct Stretch {
    pub cells: Range<usize>,
    /// A place in the region that fills them.
    pub within: Place,
    /// The other regions, which hide that one in parts of a single cell.
    pub others: Vec<(Place, CellMoments)>,
}

pub(crate) struct Surfaces {
    pub(super) cells: Cells,
    omega: f64,
    /// Whether they are placed so well that a coarser grid need not check them.
    are_beyond_doubt: bool,
    /// In C order.
    rows: Vec<Vec<Stretch>>,
    pub bytes: usize,
}

/// What a cell's quadrature has seen of one region.
struct Region {
    values: Values,
    /// The point of the most weight, and that weight.
    heaviest: (Place, f64),
    moments: CellMoments,
}

impl Surfaces {
    /// None if it has no surfaces to find, is not constant between them, or has too many.
    pub(super) fn find(problem: &Problem, medium: &Integrand, terrain: &Terrain) -> Option<Self> {
        let is_drawn = |scalar: &&Scalar| {
            scalar.has_formula() || scalar.materials().is_some_and(|it| it.volumes().is_none())
        };
        // A held model's quadrature is not this one's.
        if problem.held.is_some() || !problem.medium.scalars().iter().any(is_drawn) {
            return None;
        }
        let (cells, bytes) = (Cells::of(medium), AtomicUsize::new(0));
        let most =
            MOST_BYTES[0] * medium.frame.patch.shape.iter().product::<usize>() + MOST_BYTES[1];
        let mut rows = cells.own.clone();
        let along = &mut rows[problem.dim - 1];
        along.end = along.start + 1;
        let of_row = |first| {
            let row = stretches(medium, first)?;
            let others = row.iter().map(|it| size_of_val(&it.others[..]));
            let own = size_of_val(&row[..]) + others.sum::<usize>();
            (bytes.fetch_add(own, Ordering::Relaxed) + own <= most).then_some(row)
        };
        let rows = Vec::from_iter(indices(rows))
            .into_par_iter()
            .with_max_len(16);
        // Bisection leaves a surface up to half the tolerance off, in cells.
        let lengths = (0..problem.dim).map(|axis| medium.frame.patch.cell_length([0; 3], axis));
        let kh = terrain.wavenumber(problem.highest_omega()) * lengths.fold(0.0, f64::max);
        Some(Self {
            are_beyond_doubt: kh * medium.tolerance / 2.0 <= MOST_HIDDEN * problem.grid.accuracy,
            rows: rows.map(of_row).collect::<Option<_>>()?,
            omega: problem.medium.omega,
            bytes: bytes.into_inner(),
            cells,
        })
    }

    /// Whether they will do for the same problem on these cells, at its own frequency.
    pub(super) fn serve(&self, problem: &Problem, cells: &Cells) -> bool {
        let medium = &problem.medium;
        let is_same = medium.omega == self.omega || !medium.changes_with_frequency();
        let fits = |axis: usize| match cells.core[axis].len().cmp(&self.cells.core[axis].len()) {
            Less => self.are_beyond_doubt,
            Equal => true,
            Greater => false,
        };
        // A closed domain's operator must be the same in every run, for the sake of stored bases.
        (0..3).all(fits)
            && (is_same || problem.has_absorbing_side() && medium.has_same_regions_at(self.omega))
    }

    pub(super) fn row(&self, index: usize) -> &[Stretch] {
        &self.rows[index]
    }
}

fn stretches(medium: &Integrand, mut cell: [usize; 3]) -> Option<Vec<Stretch>> {
    let along = medium.frame.dim - 1;
    let (all, mut runs) = (medium.cells()[along].clone(), Vec::new());
    let is_constant = |variation: &Variation| variation.varies == 0;
    medium.runs(
        cell,
        all.clone(),
        0.0,
        &is_constant,
        &mut |run, variation| runs.push((run, variation)),
    );
    let (mut stretches, mut level) = (Vec::<Stretch>::new(), None);
    for (run, variation) in runs {
        cell[along] = run.start;
        let regions = match is_constant(&variation) {
            true => Vec::new(),
            false => regions(medium, cell, &variation)?,
        };
        let within = (regions.first()).map_or(medium.frame.cell(cell).middle(), |it| it.heaviest.0);
        let others = Vec::from_iter(regions.iter().skip(1).map(|it| (it.heaviest.0, it.moments)));
        let own_level = others.is_empty().then(|| medium.values(within));
        let cells = run.start - all.start..run.end - all.start;
        match stretches.last_mut() {
            Some(last) if own_level.is_some() && own_level == level => last.cells.end = cells.end,
            _ => stretches.push(Stretch {
                cells,
                within,
                others,
            }),
        }
        level = own_level;
    }
    Some(stretches)
}

/// None if the medium slopes anywhere in the cell. A second grid must then show the error of its
/// quadrature. The first gets no moments.
fn regions(medium: &Integrand, cell: [usize; 3], variation: &Variation) -> Option<Vec<Region>> {
    let (block, axes) = (medium.frame.cell(cell), medium.frame.sweeping_axes());
    if variation.jumps == 0 && variation.slopes != 0 {
        return None;
    }
    let (mut regions, mut is_flat) = (Vec::<Region>::with_capacity(2), true);
    medium.integrate(&block, variation, |abscissae, values| {
        is_flat &= abscissae.iter().all(|it| it.is_flat);
        let point = (
            per_axis(|k| abscissae[k].at),
            abscissae.iter().map(|it| it.weight).product(),
        );
        let known = regions.iter().position(|it| it.values == values);
        let index = known.unwrap_or(regions.len());
        if known.is_none() && index <= MOST_REGIONS {
            regions.push(Region {
                values,
                heaviest: point,
                moments: Default::default(),
            });
        }
        let Some(region) = regions.get_mut(index) else {
            return;
        };
        if point.1 > region.heaviest.1 {
            region.heaviest = point;
        }
        if index > 0 {
            let [x, y, z] = per_axis(|n| moments_of(abscissae[axes[n]], block.low[axes[n]]));
            add_line(&mut region.moments, &x, &y, &z);
        }
    });
    (is_flat && regions.len() <= MOST_REGIONS).then_some(regions)
}
