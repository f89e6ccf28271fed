//! The weights that give a grid function's value at a point.

use std::ops::Range;

use super::cut::Cut;
use super::lagrange::{Place, centred, lagrange, within};
use super::locate::Locator;
use super::{Grid, Patch, Role, Side, Weight, indices};
use crate::problem::Point;

/// A point this many cells beyond a wall is on it: curved walls are known only at their nodes.
const ON_WALL: f64 = 0.01;

impl Grid {
    /// Weights over solved and interpolated nodes that give the value at `point`, or None outside
    /// the user's domain.
    pub fn weights_at(&self, point: Point) -> Option<Vec<Weight>> {
        let places: Vec<_> = (0..self.patches.len())
            .rev()
            .filter_map(|patch| Some((patch, self.locate(patch, point)?)))
            .collect();
        let is_in_fluid = || self.cut().is_none_or(|cut| cut.holds(point));
        self.best_weights(&places, self.interpolation_width())
            .filter(|_| is_in_fluid())
    }

    pub fn cut(&self) -> Option<&Cut> {
        self.patches[0].cut.as_deref()
    }

    /// The cut cells, if the plain weights of a place would reach any.
    pub fn cut_near(&self, place: Place) -> Option<&Cut> {
        let reach = self.fit.as_ref()?.sinc.reach;
        self.cut().filter(|cut| !cut.is_clear(place, reach))
    }

    /// The nodes an axis of its Lagrange interpolation.
    pub fn interpolation_width(&self) -> usize {
        self.order.min(6) + 2
    }

    /// Whether it is one patch with no holes.
    pub fn is_single(&self) -> bool {
        matches!(&self.patches[..], [patch] if patch.roles.is_none())
    }

    /// One axis's factors of the weights at a fractional index, as (index, weight).
    pub fn axis_weights(&self, patch: usize, axis: usize, x: f64) -> Vec<(usize, f64)> {
        if let Some(fit) = self.fit.as_ref().filter(|_| axis < self.dim) {
            return fit.axes[axis].folded(fit.sinc.weights(x));
        }
        let nodes = super::window(
            x,
            self.interpolation_width(),
            self.patches[patch].shape[axis],
        );
        let weights = factors(nodes.len(), x - nodes.start as f64);
        nodes
            .zip(weights)
            .filter(|weight| weight.1 != 0.0)
            .collect()
    }

    /// Weights on `width` nodes an axis for a node of another grid, which may lie in the layer or
    /// a little beyond a curved wall.
    pub fn weights_near(&self, point: Point, width: usize) -> Option<Vec<Weight>> {
        [ON_WALL, 0.5].into_iter().find_map(|slack| {
            let places: Vec<_> = (self.patches.iter().zip(self.locators()).enumerate().rev())
                .filter_map(|(k, (patch, locator))| Some((k, locator.locate(patch, point, slack)?)))
                .collect();
            self.best_weights(&places, width)
        })
    }

    /// Where `point` lies in a patch, layer left out.
    pub fn locate(&self, patch: usize, point: Point) -> Option<Place> {
        let place = self.locators()[patch].locate(&self.patches[patch], point, ON_WALL)?;
        let block = self.patches[patch].without_layer();
        (0..self.dim)
            .all(|k| within(place[k], &block[k], ON_WALL))
            .then_some(place)
    }

    /// The distance along a grid line from a point to the nearest wall.
    pub fn gap_to_wall(&self, point: Point) -> f64 {
        let mut least = self
            .cut()
            .map_or(f64::INFINITY, |cut| cut.gap_to_wall(point));
        for (number, patch) in self.patches.iter().enumerate() {
            let Some(place) = self.locate(number, point) else {
                continue;
            };
            let node = place.map(|x| x.round() as usize);
            for (axis, end) in (0..self.dim).flat_map(|axis| [(axis, 0), (axis, 1)]) {
                if patch.sides[axis][end] != Side::Overlap && !patch.has_layer(axis, end) {
                    let cells = [place[axis], (patch.shape[axis] - 1) as f64 - place[axis]][end];
                    least = least.min(cells * patch.cell_length(node, axis));
                }
            }
        }
        least
    }

    /// Where a node lies in another grid, if both are one patch with no layer. Such grids of one
    /// domain are uniform in the same parameters, so no search is needed.
    pub fn same_place(&self, index: [usize; 3], other: &Grid) -> Option<Place> {
        let ([own], [other]) = (&self.patches[..], &other.patches[..]) else {
            return None;
        };
        let plain = |patch: &Patch| patch.roles.is_none() && patch.core == patch.all();
        let scale = |k: usize| (other.shape[k] - 1) as f64 / (own.shape[k] - 1).max(1) as f64;
        (plain(own) && plain(other)).then(|| [0, 1, 2].map(|k| index[k] as f64 * scale(k)))
    }

    /// Weights on the `width` nodes an axis around a place, whatever their roles.
    pub fn centred_weights(&self, patch: usize, place: Place, width: usize) -> Vec<Weight> {
        self.weights_on(patch, place, centred(&self.patches[patch], place, width))
    }

    fn locators(&self) -> &[Locator] {
        self.locators
            .get_or_init(|| self.patches.iter().map(Locator::new).collect())
    }

    /// The widest stencil free of unused nodes, then the most centred, then the first in `places`.
    fn best_weights(&self, places: &[(usize, Place)], widest: usize) -> Option<Vec<Weight>> {
        let usable = |weight: &Weight| {
            let roles = self.patches[weight.patch].roles.as_ref();
            roles.is_none_or(|roles| roles[weight.node] != Role::Unused)
        };
        for width in (2..=widest).rev() {
            for shift in 0..=(width - 1) / 2 {
                let found = places.iter().find_map(|&(patch, place)| {
                    shifted(&self.patches[patch], place, width, shift)
                        .map(|block| self.weights_on(patch, place, block))
                        .find(|weights| weights.iter().all(usable))
                });
                if found.is_some() {
                    return found;
                }
            }
        }
        None
    }

    fn weights_on(&self, patch: usize, place: Place, block: [Range<usize>; 3]) -> Vec<Weight> {
        let first = block.clone().map(|range| range.start);
        let factors =
            [0, 1, 2].map(|axis| factors(block[axis].len(), place[axis] - first[axis] as f64));
        indices(block)
            .map(|index| Weight {
                patch,
                node: self.patches[patch].node(index),
                value: (0..3).map(|k| factors[k][index[k] - first[k]]).product(),
            })
            .filter(|weight| weight.value != 0.0)
            .collect()
    }
}

/// The blocks around `place` that are `shift` nodes off centre along the first two axes.
fn shifted(
    patch: &Patch,
    place: Place,
    width: usize,
    shift: usize,
) -> impl Iterator<Item = [Range<usize>; 3]> {
    indices([0..2 * shift + 1, 0..2 * shift + 1, 0..1])
        .filter(move |[i, j, _]| i.abs_diff(shift).max(j.abs_diff(shift)) == shift)
        .map(move |[i, j, _]| {
            let [di, dj] = [i, j].map(|n| n as f64 - shift as f64);
            centred(patch, [place[0] + di, place[1] + dj, place[2]], width)
        })
}

/// The weights at `x` of the nodes 0..count.
fn factors(count: usize, x: f64) -> [f64; super::lagrange::WIDEST] {
    // On a grid line, rounding must not bring in the neighbouring lines.
    let is_on_line = (x - x.round()).abs() < 1e-10;
    lagrange(count, if is_on_line { x.round() } else { x }).0
}
