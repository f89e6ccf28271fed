//! Point sources on overset grids.
//!
//! Every patch that solves near the point gets the source. But interpolation between patches is
//! wrong near the field's logarithmic peak, which would change the strength by several per cent at
//! any spacing. So the peak is worked out on each patch, and what the links miss of it is added to
//! the right-hand side.

mod neighbourhood;

use std::f64::consts::TAU;

use neighbourhood::Neighbourhood;

use super::{ByParts, Operator};
use crate::grid::{Grid, Link, distance};
use crate::problem::Point;

/// The coefficient in L of an interpolated node, before its link is composed in.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fringe {
    pub node: u32,
    pub row: u32,
    pub value: f64,
}

/// A point source and its mirror images in nearby walls, with their signs.
struct Peak {
    poles: Vec<(Point, f64)>,
    /// The peak is flat within this distance of a pole.
    core: f64,
}

impl Peak {
    /// `mirrors` holds, for each wall, the step from the source to its image, and the sign.
    fn new(at: Point, mirrors: impl Iterator<Item = (Point, f64)>, core: f64) -> Self {
        let mut poles = vec![(at, 1.0)];
        for (step, sign) in mirrors {
            for (pole, strength) in poles.clone() {
                poles.push(([0, 1, 2].map(|k| pole[k] + step[k]), sign * strength));
            }
        }
        Self { poles, core }
    }

    /// The solution of Δu = δ.
    fn at(&self, point: Point) -> f64 {
        let logarithm = |pole: Point| (distance(point, pole) / self.core).max(1.0).ln();
        self.poles
            .iter()
            .map(|&(pole, sign)| sign * logarithm(pole) / TAU)
            .sum()
    }
}

impl Operator {
    /// The terms (entry, value) of f/m for a unit source at `at`, where the coefficient is `a`.
    pub(super) fn overset_point(&self, grid: &Grid, at: Point, a: f64) -> Vec<(usize, f64)> {
        let neighbourhoods: Vec<_> = (0..grid.patches.len())
            .map(|k| Neighbourhood::around(grid, k, at))
            .collect();
        let mut terms = Vec::new();
        for (neighbourhood, layout) in neighbourhoods.iter().zip(&self.layouts) {
            for (index, weight) in neighbourhood.iter().flat_map(Neighbourhood::weights) {
                terms.push((layout.entry(index), weight / self.mass[layout.entry(index)]));
            }
        }
        let is_near = |patch: usize, node: usize| {
            neighbourhoods[patch]
                .as_ref()
                .is_some_and(|it| it.is_near(node))
        };
        let feels_peak = |link: &&Link| {
            is_near(link.patch, link.node)
                || link.donors.iter().any(|it| is_near(it.patch, it.node))
        };
        let links: Vec<_> = grid.links.iter().filter(feels_peak).collect();
        let present = || neighbourhoods.iter().flatten();
        let walled = present().max_by_key(|neighbourhood| neighbourhood.mirrors().count());
        let (Some(walled), Some(ByParts { fringe, .. }), [_, ..]) =
            (walled, self.scheme.by_parts(), &links[..])
        else {
            return terms;
        };
        let finest = present()
            .map(Neighbourhood::shortest_step)
            .fold(f64::INFINITY, f64::min);
        let peak = Peak::new(at, walled.mirrors(), 0.3 * finest);
        let defects: Vec<_> = (neighbourhoods.iter())
            .map(|neighbourhood| neighbourhood.as_ref().map(|it| it.defect(peak.core)))
            .collect();
        let discrete_peak = |number: usize, node: usize| {
            let patch = &grid.patches[number];
            let defect = defects[number].as_ref().map_or(0.0, |defect| defect(node));
            peak.at(patch.position(patch.index(node))) + defect
        };
        for link in links {
            let donors = link.donors.iter();
            let interpolated: f64 = donors
                .map(|it| it.value * discrete_peak(it.patch, it.node))
                .sum();
            let missed = (discrete_peak(link.patch, link.node) - interpolated) / a;
            let node =
                self.layouts[link.patch].entry(grid.patches[link.patch].index(link.node)) as u32;
            let first = fringe.partition_point(|it| it.node < node);
            let users = fringe[first..].iter().take_while(|it| it.node == node);
            terms.extend(users.map(|it| (it.row as usize, -it.value * missed)));
        }
        terms
    }
}
