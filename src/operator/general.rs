//! The interior of a curved patch, or of one where a varies.

use rayon::prelude::*;

use super::Interior;
use super::geometry::{Geometry, ROUNDING};
use super::rim::Remainder;
use super::sbp::{Edge, End, sum};
use crate::average::{Averages, PAIRS, STRONG_CONTRAST};
use crate::error::Result;
use crate::grid::{Role, dot, indices, moved, normals};

pub(super) struct General<'a> {
    geometry: &'a Geometry<'a>,
    /// By axis: a·J·|∇r|², times the other axes' H.
    along: Vec<Vec<f64>>,
    /// By pair of axes: a·J·∇r·∇s, times the third axis's H. Empty on an orthogonal patch.
    across: Vec<Vec<f64>>,
    /// One over the mass.
    weight: Vec<f64>,
    /// The a that `along` holds.
    a: Vec<f64>,
}

impl<'a> General<'a> {
    /// Also sets `mass`, the panel's part of the vector.
    pub fn new(geometry: &'a Geometry<'a>, mass: &mut [f64]) -> Result<Self> {
        let Geometry {
            patch,
            layout,
            axes,
            ..
        } = geometry;
        let dim = axes.len();
        let pairs = if geometry.steps.is_empty() {
            layout.panel.pairs().len()
        } else {
            0
        };
        let mut along: Vec<_> = (0..dim).map(|_| layout.array()).collect();
        let mut across: Vec<_> = (0..pairs).map(|_| layout.array()).collect();
        let mut weight = layout.array();
        let mut a = layout.array();
        let arrays = [&mut weight, &mut a]
            .into_iter()
            .chain(&mut along)
            .chain(&mut across);
        let parts = [mass]
            .into_iter()
            .chain(arrays.map(|array| layout.in_array(array)));
        let handedness = handedness(geometry);
        layout.fill_many(parts.collect(), |index, values| {
            if patch.role(index) == Role::Unused {
                return Ok(());
            }
            let tangents = geometry.tangents(index);
            let (normals, jacobian) = normals(tangents);
            let lengths = tangents.map(|tangent| dot(tangent, tangent).sqrt());
            let jacobian = handedness * jacobian;
            if !jacobian.is_normal() || jacobian < 1e-9 * lengths.iter().product::<f64>() {
                return Err(geometry.folded(index));
            }
            let material = geometry.material(index)?;
            values[2] = material.a;
            let norm = geometry.norm(index);
            if patch.is_unknown(index) {
                values[0] = material.m * jacobian * norm;
                values[1] = 1.0 / values[0];
            }
            let metric = |p: usize, q: usize| dot(normals[p], normals[q]);
            let scale = material.a * norm / jacobian;
            let own_norm = |k: usize| axes[k].norm[index[k]];
            for k in 0..dim {
                values[3 + k] = scale * metric(k, k) / own_norm(k);
            }
            // Differences of coordinates lose digits in proportion to the distance from the origin.
            let position = patch.position(index);
            let shortest = lengths[..dim].iter().copied().fold(f64::INFINITY, f64::min);
            let noise = ROUNDING + 16.0 * f64::EPSILON * dot(position, position).sqrt() / shortest;
            let scale = if pairs == 0 {
                scale
            } else {
                scale * mixed_share(geometry, index, material.a)
            };
            for (value, [p, q]) in values[3 + dim..].iter_mut().zip(PAIRS) {
                // A layer's far end has no closure, so the mixed terms stop short of it.
                let ended = [p, q].iter().any(|&k| near(geometry, End::Layer, k, index));
                if !ended && metric(p, q).powi(2) > noise * noise * metric(p, p) * metric(q, q) {
                    *value = scale * metric(p, q) / (own_norm(p) * own_norm(q));
                }
            }
            Ok(())
        })?;
        if across
            .iter()
            .all(|array| array.par_iter().all(|&value| value == 0.0))
        {
            across.clear();
        }
        Ok(Self {
            geometry,
            along,
            across,
            weight,
            a,
        })
    }

    fn edge(&self, index: [usize; 3], k: usize, edge: &Edge) -> f64 {
        let layout = &self.geometry.layout;
        let start = layout.slot(moved(index, k, 0));
        let slot = |i: usize| start + i * layout.strides[k];
        let is_rough = |averages: &&Averages| {
            let mut nodes = edge
                .terms
                .iter()
                .map(|term| term.0)
                .chain([index[k], edge.other]);
            averages.has_resistances() && nodes.any(|i| averages.is_rough(moved(index, k, i)))
        };
        let Some(averages) = self.geometry.averages.as_ref().filter(is_rough) else {
            return sum(&edge.terms, |i| self.along[k][slot(i)]);
        };
        // Dividing by all the resistance between the two nodes keeps flux from jumping a wall.
        let between = index[k].min(edge.other)..index[k].max(edge.other);
        let resistance: f64 = between
            .clone()
            .map(|i| averages.resistance(k, moved(index, k, i)))
            .sum();
        let shape = sum(&edge.terms, |i| {
            self.along[k][slot(i)] / self.a[slot(i)].max(f64::MIN_POSITIVE)
        });
        shape * between.len() as f64 / resistance
    }

    /// Whether the interior holds a node's mixed terms. Leaving out those beside a wall adds nothing to
    /// the rim, as the closure covers them, and keeps taps from wrapping into the next row.
    fn in_interior(&self, index: [usize; 3], pair: [usize; 2]) -> bool {
        !pair
            .iter()
            .any(|&k| near(self.geometry, End::Wall, k, index))
    }

    pub fn into_interior(mut self) -> Result<Interior<f64>> {
        let Geometry {
            layout, axes, grid, ..
        } = self.geometry;
        let radius = grid.order / 2;
        let mut edges = Vec::new();
        for (k, axis) in axes.iter().enumerate() {
            let mut arrays: Vec<_> = (0..radius).map(|_| layout.array()).collect();
            let parts = arrays.iter_mut().map(|array| layout.in_array(array));
            layout.fill_many(parts.collect(), |index, values| {
                for edge in &axis.edges[index[k]] {
                    if let Some(value) = values.get_mut(edge.other.wrapping_sub(index[k] + 1)) {
                        *value = self.edge(index, k, edge);
                    }
                }
                Ok(())
            })?;
            edges.extend(arrays);
            self.along[k] = Vec::new();
        }
        let mut mixed = std::mem::take(&mut self.across);
        for (array, pair) in mixed.iter_mut().zip(PAIRS) {
            for index in
                indices(self.geometry.patch.all()).filter(|&at| !self.in_interior(at, pair))
            {
                array[layout.slot(index)] = 0.0;
            }
        }
        Ok(Interior::General {
            edges,
            mixed,
            weight: self.weight,
        })
    }

    /// The couplings of −D_pᵀ (H b) D_q and its transpose.
    fn mixed_couplings(
        &self,
        index: [usize; 3],
        pair: usize,
        mut visit: impl FnMut([usize; 3], f64, f64),
    ) {
        let [p, q] = PAIRS[pair];
        let coefficient = |at: [usize; 3]| {
            let b = self.across[pair][self.geometry.layout.slot(at)];
            (b, if self.in_interior(at, [p, q]) { b } else { 0.0 })
        };
        // The other index, H·D1 from here to there and back, and the interior formula.
        let neighbours = |k: usize| {
            let (axis, i) = (&self.geometry.axes[k], index[k]);
            let reach = axis.skew_closure_nodes();
            (i.saturating_sub(reach)..axis.len().min(i + reach + 1))
                .map(move |j| (j, axis.skew(i, j), axis.skew(j, i), axis.sbp.central(i, j)))
                .filter(|&(_, out, back, central)| out != 0.0 || back != 0.0 || central != 0.0)
        };
        let along_q: Vec<_> = neighbours(q)
            .map(|other| (other, coefficient(moved(index, q, other.0))))
            .collect();
        for (i, out_p, back_p, central_p) in neighbours(p) {
            let (b_p, interior_p) = coefficient(moved(index, p, i));
            for &((j, out_q, back_q, central_q), (b_q, interior_q)) in &along_q {
                visit(
                    moved(moved(index, p, i), q, j),
                    -(back_p * out_q * b_p + out_p * back_q * b_q),
                    central_p * central_q * (interior_p + interior_q),
                );
            }
        }
    }
}

/// The share of a node's `a` that its mixed terms keep. They reach as far as the stencil, so beside
/// a dense wall they may conduct no better than it does.
fn mixed_share(geometry: &Geometry, index: [usize; 3], a: f64) -> f64 {
    let Some(averages) = geometry.averages.as_ref().filter(|it| it.has_resistances()) else {
        return 1.0;
    };
    let radius = geometry.grid.order / 2;
    let edges = (0..geometry.grid.dim).flat_map(|k| {
        let along = index[k].saturating_sub(radius)..index[k] + radius;
        along.map(move |i| (k, moved(index, k, i)))
    });
    let rough = edges.filter(|&(_, node)| averages.is_rough(node));
    match rough
        .map(|(k, node)| a * averages.resistance(k, node))
        .fold(1.0, f64::max)
    {
        ..STRONG_CONTRAST => 1.0,
        contrast => 1.0 / contrast,
    }
}

fn near(geometry: &Geometry, kind: End, k: usize, index: [usize; 3]) -> bool {
    geometry.axes[k]
        .near(kind, index[k], geometry.grid.order / 2)
        .is_some()
}

/// The sign of the Jacobian on most of the patch, so that a fold is reported where it is.
fn handedness(geometry: &Geometry) -> f64 {
    let patch = geometry.patch;
    let lattice = indices([0..8, 0..8, 0..8]).map(|at| {
        [0, 1, 2].map(|k| patch.core[k].start + (2 * at[k] + 1) * patch.core[k].len() / 16)
    });
    lattice
        .map(|index| normals(geometry.tangents(index)).1)
        .sum::<f64>()
        .signum()
}

impl Remainder for General<'_> {
    fn may_remain(&self, k: usize, i: usize) -> bool {
        let axis = &self.geometry.axes[k];
        let far = |edge: &Edge| edge.other.abs_diff(i) > axis.sbp.radius();
        axis.edges[i].iter().any(far)
            || !self.across.is_empty()
                && axis.near(End::Wall, i, axis.skew_closure_nodes()).is_some()
    }

    fn couplings(&self, index: [usize; 3], mut visit: impl FnMut([usize; 3], f64, f64)) {
        let weight = self.weight[self.geometry.layout.slot(index)];
        for (k, axis) in self.geometry.axes.iter().enumerate() {
            for edge in &axis.edges[index[k]] {
                let (other, value) = (
                    moved(index, k, edge.other),
                    weight * self.edge(index, k, edge),
                );
                if edge.other.abs_diff(index[k]) <= axis.sbp.radius() {
                    visit(other, value, value);
                } else {
                    visit(other, value, 0.0);
                    visit(index, -value, 0.0);
                }
            }
        }
        for pair in 0..self.across.len() {
            self.mixed_couplings(index, pair, |other, whole, interior| {
                visit(other, weight * whole, weight * interior);
            });
        }
    }
}
