//! Summation-by-parts operators along one axis of a patch, in index space.

mod tables;
#[cfg(test)]
mod tests;

use crate::grid::{Patch, Side};

/// One order's coefficients. The high end mirrors the low end; D1 changes sign there.
///
/// The second derivative is in edge form: (H D2(b) u)ᵢ = Σⱼ gᵢⱼ (uⱼ − uᵢ), with gᵢⱼ = gⱼᵢ.
pub(super) struct Sbp {
    /// The first entries of H.
    norm: &'static [f64],
    /// D1 at offsets 1, 2, ….
    pub d1_interior: &'static [f64],
    /// D1's first rows.
    d1_closure: &'static [&'static [f64]],
    /// For d = 1, 2, …: the weights in g(i, i + d) of b at i + d − radius ..= i + radius.
    edge_interior: &'static [&'static [f64]],
    /// Edges among this many nodes at a wall follow `edge_closure`.
    edge_closure_nodes: usize,
    edge_closure: &'static [ClosureEdge],
}

/// [i, j] and the terms (k, v) of gᵢⱼ = Σ v·bₖ.
type ClosureEdge = ([usize; 2], &'static [(usize, f64)]);

impl Sbp {
    pub fn of(order: usize) -> &'static Self {
        match order {
            2 => &tables::SECOND,
            4 => &tables::FOURTH,
            _ => &tables::SIXTH,
        }
    }

    pub fn radius(&self) -> usize {
        self.d1_interior.len()
    }

    /// The interior g(i, i + d) for b = 1.
    pub fn constant_edge(&self, d: usize) -> f64 {
        self.edge_interior
            .get(d - 1)
            .map_or(0.0, |weights| weights.iter().sum())
    }

    /// D1's interior coefficient of node `to` in row `from`.
    pub fn central(&self, from: usize, to: usize) -> f64 {
        match from.abs_diff(to) {
            d if d == 0 || d > self.radius() => 0.0,
            d if to > from => self.d1_interior[d - 1],
            d => -self.d1_interior[d - 1],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum End {
    /// The SBP closure.
    Wall,
    /// Interior formulas; the outer lines are not solved.
    Overlap,
    /// The far end of an absorbing layer: interior formulas, with zeros beyond. No wave reaches
    /// it, and a closure there would only cost sparse rows.
    Layer,
}

/// Terms (index, weight) of a sum along an axis.
pub(super) type Terms = Vec<(usize, f64)>;

pub(super) fn sum(terms: &Terms, value: impl Fn(usize) -> f64) -> f64 {
    terms.iter().map(|&(k, weight)| weight * value(k)).sum()
}

/// The coupling g of a node to `other`, as a sum over the coefficient b.
pub(super) struct Edge {
    pub other: usize,
    pub terms: Terms,
}

/// The operators along an axis, by node.
pub(super) struct Axis {
    pub sbp: &'static Sbp,
    ends: [End; 2],
    pub norm: Vec<f64>,
    /// The first derivative that metrics are taken with.
    pub derivative: Vec<Terms>,
    pub edges: Vec<Vec<Edge>>,
}

impl Axis {
    pub fn of(patch: &Patch, axis: usize, order: usize) -> Self {
        let ends = [0, 1].map(|end| match patch.sides[axis][end] {
            _ if patch.has_layer(axis, end) => End::Layer,
            Side::Overlap => End::Overlap,
            Side::Dirichlet | Side::Neumann | Side::Impedance(_) => End::Wall,
        });
        Self::new(order, patch.shape[axis], ends)
    }

    pub fn new(order: usize, len: usize, ends: [End; 2]) -> Self {
        let sbp = Sbp::of(order);
        let mut axis = Self {
            sbp,
            ends,
            norm: vec![1.0; len],
            derivative: Vec::new(),
            edges: Vec::new(),
        };
        for i in 0..len {
            if let Some((_, depth)) = axis.near(End::Wall, i, sbp.norm.len()) {
                axis.norm[i] = sbp.norm[depth];
            }
            axis.derivative.push(axis.derivative_at(i));
            let reach = sbp.edge_closure_nodes.max(sbp.radius());
            let edges = (i.saturating_sub(reach)..len.min(i + reach + 1))
                .filter(|&other| other != i)
                .map(|other| Edge {
                    other,
                    terms: axis.edge_terms(i.min(other), i.max(other)),
                })
                .filter(|edge| !edge.terms.is_empty())
                .collect();
            axis.edges.push(edges);
        }
        axis
    }

    pub fn len(&self) -> usize {
        self.norm.len()
    }

    /// Counts nodes from the given end; its own inverse.
    fn mirror(&self, end: usize, i: usize) -> usize {
        if end == 0 { i } else { self.len() - 1 - i }
    }

    /// The end of this kind that has `i` among its first `nodes`, and how far in `i` is.
    pub fn near(&self, kind: End, i: usize, nodes: usize) -> Option<(usize, usize)> {
        (0..2)
            .map(|end| (end, self.mirror(end, i)))
            .find(|&(end, depth)| self.ends[end] == kind && depth < nodes)
    }

    /// The nodes at a wall among which H·D1 is not the interior formula.
    pub fn skew_closure_nodes(&self) -> usize {
        self.sbp.norm.len().max(2)
    }

    /// The entry (i, j) of H·D1.
    pub fn skew(&self, i: usize, j: usize) -> f64 {
        match self.near(End::Wall, i, self.sbp.norm.len()) {
            Some((end, depth)) => {
                let entry = self.sbp.d1_closure[depth].get(self.mirror(end, j));
                [1.0, -1.0][end] * self.norm[i] * entry.unwrap_or(&0.0)
            }
            None => self.sbp.central(i, j),
        }
    }

    fn derivative_at(&self, i: usize) -> Terms {
        let radius = self.sbp.radius();
        if let Some((end, depth)) = self.near(End::Wall, i, self.sbp.norm.len()) {
            let row = self.sbp.d1_closure[depth].iter().enumerate();
            return row
                .map(|(k, value)| (self.mirror(end, k), [1.0, -1.0][end] * value))
                .collect();
        }
        // One-sided formulas of high order can turn negative on a layer's fast stretching.
        let (before, count) = match self.near(End::Layer, i, radius) {
            Some((end, 0)) => (end, 2),
            Some((_, depth)) => (depth, 2 * depth + 1),
            None => (radius, 2 * radius + 1),
        };
        let first = i.saturating_sub(before).min(self.len() - count);
        let (_, slopes) = crate::grid::lagrange(count, (i - first) as f64);
        (first..first + count).zip(slopes).collect()
    }

    /// The terms of gᵢⱼ for i < j.
    fn edge_terms(&self, i: usize, j: usize) -> Terms {
        let mut terms = Terms::new();
        for (end, outer, inner) in [(0, i, j), (1, j, i)] {
            let pair = [self.mirror(end, outer), self.mirror(end, inner)];
            if self.ends[end] == End::Wall && pair[1] < self.sbp.edge_closure_nodes {
                let listed = self.sbp.edge_closure.iter().filter(|edge| edge.0 == pair);
                return listed
                    .flat_map(|edge| edge.1)
                    .map(|&(k, value)| (self.mirror(end, k), value))
                    .collect();
            }
            if self.ends[end] == End::Layer && pair[0] == 0 {
                // The nodes beyond are zero like the last one, so their edges join its edge.
                for d in j - i + 1..=self.sbp.radius() {
                    terms.extend(self.interior_edge(if end == 0 { j } else { i + d }, d));
                }
            }
        }
        if j - i <= self.sbp.radius() {
            terms.extend(self.interior_edge(j, j - i));
        }
        terms
    }

    /// The terms of g(j − d, j), with b constant beyond the ends.
    fn interior_edge(&self, j: usize, d: usize) -> impl Iterator<Item = (usize, f64)> {
        let (radius, last) = (self.sbp.radius(), self.len() - 1);
        let weights = self.sbp.edge_interior[d - 1].iter().enumerate();
        weights.map(move |(k, &value)| ((j + k).saturating_sub(radius).min(last), value))
    }
}
