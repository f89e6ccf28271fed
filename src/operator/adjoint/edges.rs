//! The derivatives of −Re λ·K u by what carries the coefficient a.

use ndarray::ArrayViewMut1;
use num_complex::Complex64;
use rayon::prelude::*;

use super::{Fields, value};
use crate::average::PAIRS;
use crate::average::adjoint::Sensitivity;
use crate::grid::fitted::{Mirrored, Taps};
use crate::grid::{Grid, moved, widened};
use crate::operator::Operator;
use crate::operator::geometry::Geometry;

impl Fields<'_> {
    /// `a` is the coefficient, should it be constant.
    pub fn add_fitted_edges(&self, grid: &Grid, operator: &Operator, a: f64, to: &mut Sensitivity) {
        let fit = grid.fit.as_ref().expect("it is fitted");
        let (panel, interior) = operator.fitted().expect("it is fitted");
        for (axis, sums) in to.resistance.iter_mut().enumerate() {
            let array = interior
                .resistances
                .as_ref()
                .map(|it| &it[panel.axes()[axis]]);
            let line = grid.held_line(axis);
            let stencil = WideStencil::new(&line, &fit.taps);
            self.each_line(sums, axis, |first, sums| {
                let resistance = |edge: usize| {
                    array.map_or(1.0 / a, |it| {
                        it[self.layout.slot(moved(first, axis, first[axis] + edge))]
                    })
                };
                stencil.add(self, first, axis, resistance, sums);
            });
        }
        let (core, last) = (&grid.patches[0].core, grid.dim - 1);
        let near = widened(&grid.own(grid.patches[0].all())[0], 1, usize::MAX);
        for (pair, sums) in PAIRS.into_iter().zip(&mut to.oblique) {
            let is_inside = |index: [usize; 3]| {
                near.contains(&index[0])
                    && (0..3).all(|k| {
                        let margin = usize::from(pair.contains(&k));
                        (core[k].start + margin..core[k].end - margin).contains(&index[k])
                    })
            };
            let cell = 4.0 * fit.axes[pair[0]].spacing * fit.axes[pair[1]].spacing;
            self.each_line(sums, last, |first, mut sums| {
                let nodes = core[last].clone().map(|i| moved(first, last, i));
                for index in nodes
                    .filter(|&index| is_inside(index) && grid.patches[0].is_plain_around(index))
                {
                    let entry = self.layout.entry(index);
                    let [u, lambda] = [self.u, self.lambda].map(|parts| {
                        let strides = pair.map(|k| self.layout.strides[k]);
                        strides.map(|it| value(parts, entry + it) - value(parts, entry - it))
                    });
                    let product = u[0] * lambda[1] + u[1] * lambda[0];
                    sums[index[last]] += fit.volume(index) * product.re / cell;
                }
            });
        }
    }

    /// The edges of [`General`](crate::operator::general::General) on a Cartesian patch.
    pub fn add_plain_edges(&self, geometry: &Geometry, to: &mut Sensitivity) {
        let averages = geometry.averages.as_ref().filter(|it| it.has_resistances());
        let conductance = to.conductance.as_mut().expect("a changes");
        for (k, resistance) in to.resistance.iter_mut().enumerate() {
            let (axis, steps) = (&geometry.axes[k], &geometry.steps[k]);
            let both = self
                .lines(conductance, k)
                .into_par_iter()
                .zip(self.lines(resistance, k));
            both.for_each(|((first, mut by_a), (_, mut by_resistance))| {
                let (area, node) = (self.area(first, k), |i: usize| moved(first, k, i));
                for (i, edges) in axis.edges.iter().enumerate() {
                    for edge in edges.iter().filter(|edge| edge.other > i) {
                        let [from, to] = [i, edge.other].map(|i| self.layout.entry(node(i)));
                        let [u, lambda] =
                            [self.u, self.lambda].map(|it| value(it, to) - value(it, from));
                        let by_edge = area * (u * lambda).re;
                        let shapes = edge.terms.iter().map(|&(j, weight)| (j, weight / steps[j]));
                        let Some(averages) = averages.filter(|averages| {
                            let mut nodes = edge.terms.iter().map(|it| it.0).chain([i, edge.other]);
                            nodes.any(|j| averages.is_rough(node(j)))
                        }) else {
                            shapes.for_each(|(j, shape)| by_a[j] += by_edge * shape);
                            continue;
                        };
                        let (between, shape) = (i..edge.other, shapes.map(|it| it.1).sum::<f64>());
                        let passed: f64 = between
                            .clone()
                            .map(|j| averages.resistance(k, node(j)))
                            .sum();
                        let change = by_edge * shape * between.len() as f64 / (passed * passed);
                        between.for_each(|j| by_resistance[j] -= change);
                    }
                }
            });
        }
    }
}

/// One axis of a [`Fitted`](crate::operator::Fitted) interior, continued for a radius past its ends.
struct WideStencil<'a> {
    line: &'a Mirrored,
    taps: &'a Taps,
    slopes: Vec<f64>,
    /// The node and sign at each continued index, and the edge from there to the next.
    folds: Vec<((usize, f64), usize)>,
    /// The layer's factors on each node's two differences, times its length over the cell squared.
    factors: Vec<[Complex64; 2]>,
}

impl<'a> WideStencil<'a> {
    fn new(line: &'a Mirrored, taps: &'a Taps) -> Self {
        let (radius, nodes) = (taps.radius() as isize, line.nodes());
        let factors = |i: usize| {
            (line.stretch[i].factors()).map(|it| it * line.length(i) / line.spacing.powi(2))
        };
        Self {
            line,
            taps,
            slopes: taps.slopes(),
            folds: (-radius..nodes as isize + radius)
                .map(|index| (line.fold(index), line.fold_edge(index)))
                .collect(),
            factors: (0..nodes).map(factors).collect(),
        }
    }

    /// Adds to the derivatives by the resistances of the line that starts at the node `first`.
    fn add(
        &self,
        fields: &Fields,
        first: [usize; 3],
        axis: usize,
        resistance: impl Fn(usize) -> f64,
        mut sums: ArrayViewMut1<f64>,
    ) {
        let (radius, area) = (self.taps.radius(), fields.area(first, axis));
        let (start, stride) = (fields.layout.entry(first), fields.layout.strides[axis]);
        let at = |parts, node: usize| value(parts, start + node * stride);
        let folds = || self.folds.iter();
        let u: Vec<_> = folds()
            .map(|&((node, sign), _)| sign * at(fields.u, node))
            .collect();
        let resistances: Vec<_> = folds().map(|&(_, edge)| resistance(edge)).collect();
        let mut weighted = vec![Complex64::ZERO; u.len()];
        for node in self.line.unknowns() {
            let (i, [second, first]) = (node + radius, self.factors[node]);
            let lambda = area * at(fields.lambda, node);
            weighted[i] = lambda * second;
            if first != Complex64::ZERO {
                let terms = (1..)
                    .zip(&self.slopes)
                    .map(|(d, w)| w * (u[i + d] - u[i - d]));
                sums[node] +=
                    (lambda * first * terms.sum::<Complex64>()).re / resistance(node).powi(2);
            }
        }
        // Each pair adds to all the edges between its nodes, which are summed up at the end.
        let mut steps = vec![0.0; u.len()];
        for i in 0..u.len() - radius {
            let mut passed = 0.0;
            for (d, w) in self.taps.each() {
                passed += resistances[i + d - 1];
                let product = (u[i + d] - u[i]) * (weighted[i] - weighted[i + d]);
                let change = w * d as f64 * product.re / (passed * passed);
                steps[i] += change;
                steps[i + d] -= change;
            }
        }
        let mut sum = 0.0;
        for (step, &(_, edge)) in steps.iter().zip(&self.folds) {
            sum += step;
            sums[edge] += sum;
        }
    }
}
