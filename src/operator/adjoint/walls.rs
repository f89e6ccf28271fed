//! The derivatives of −Re λ·K u by the medium at walls: cut cells, impedances and walls that vibrate.

use num_complex::Complex64;

use super::{Correlation, Parts, Shot, value};
use crate::grid::cut::Cut;
use crate::grid::{indices, moved};
use crate::operator::fitted::lining::{lined, wall_strength};
use crate::operator::forcing::wall;

impl Correlation<'_> {
    fn at_node(&self, parts: &Parts, node: usize) -> Complex64 {
        value(
            parts,
            self.operator.layouts[0].entry(self.grid.patches[0].index(node)),
        )
    }

    pub(super) fn add_walls(&mut self, u: &Parts, lambda: &Parts) {
        let (problem, grid, operator, omega) = (self.problem, self.grid, self.operator, self.omega);
        let (patch, medium) = (&grid.patches[0], &problem.medium);
        let Some(fit) = &grid.fit else {
            return;
        };
        for side in operator.lined_walls() {
            for index in indices(grid.own(side.block())) {
                let node = patch.node(index);
                let product =
                    self.at_node(u, node) * self.at_node(lambda, node) * fit.volume(index);
                let factor = -2.0 * Complex64::I * omega * product / fit.axes[side.axis].spacing;
                let term = |values: [f64; 3]| {
                    factor * side.effective_admittance(values[0]) * wall_strength(medium, values)
                };
                self.add_point(self.sampler.place(patch, index).0, term);
            }
        }
        let Some(cut) = patch.cut.as_deref() else {
            return;
        };
        for (element, admittance) in lined(problem, cut, omega) {
            let product = |(node, share): (usize, f64)| {
                share * self.at_node(u, node) * self.at_node(lambda, node)
            };
            let factor = -Complex64::I
                * omega
                * admittance
                * element.area
                * cut.hosts(element).map(product).sum::<Complex64>();
            self.add_point(element.at, |values| factor * wall_strength(medium, values));
        }
        let layout = &operator.layouts[0];
        for own in cut
            .rim
            .iter()
            .filter(|it| layout.holds(patch.index(it.node)))
        {
            let index = patch.index(own.node);
            let product = (own.mass - 1.0)
                * fit.volume(index)
                * self.at_node(u, own.node)
                * self.at_node(lambda, own.node);
            let index = self.sums.place(index);
            self.sums.mass[index] -= omega * omega * product.re;
            self.sums
                .loss
                .iter_mut()
                .for_each(|loss| loss[index] += omega * product.im);
        }
        if !self.sums.resistance.is_empty() {
            self.add_springs(cut, u, lambda);
        }
    }

    fn add_springs(&mut self, cut: &Cut, u: &Parts, lambda: &Parts) {
        let (patch, fit) = (
            &self.grid.patches[0],
            self.grid.fit.as_ref().expect("it is fitted"),
        );
        let ((panel, interior), layout) = (
            self.operator.fitted().expect("it is fitted"),
            self.operator.layouts[0],
        );
        let a = self
            .problem
            .medium
            .coefficients(self.sampler.values_in(self.grid, patch.position([0; 3])))
            .a;
        let resistance = |axis: usize, index: [usize; 3]| {
            interior
                .resistances
                .as_ref()
                .map_or(1.0 / a, |it| it[panel.axes()[axis]][layout.slot(index)])
        };
        let cell: f64 = fit.axes.iter().map(|line| line.spacing).product();
        for (spring, nodes) in cut.springs() {
            let add = |[a, b]: [Complex64; 2], (node, share): (usize, f64)| {
                [
                    a + share * self.at_node(u, node),
                    b + share * self.at_node(lambda, node),
                ]
            };
            let ([stretch, adjoint], span) = (nodes.fold([Complex64::ZERO; 2], add), spring.span);
            if adjoint == Complex64::ZERO {
                continue;
            }
            let change = cell * spring.weight * f64::from(span.len) * (stretch * adjoint).re
                / cut.passed(fit, span, &resistance).powi(2);
            let (axis, index) = (usize::from(span.axis), patch.index(span.node as usize));
            for edge in span.edges(&fit.axes[axis], index[axis]) {
                let place = self.sums.place(moved(index, axis, edge));
                self.sums.resistance[axis][place] -= change;
            }
        }
    }

    pub(super) fn add_vibration(
        &mut self,
        shot: &Shot,
        parts: &[usize],
        is_pressure: bool,
        amplitude: Complex64,
    ) {
        let (problem, omega) = (self.problem, self.omega);
        let cut = self.grid.patches[0]
            .cut
            .as_deref()
            .expect("a vibrating wall is cut");
        for element in wall::driven(cut, parts) {
            let lambda: Complex64 = cut
                .weights_on(element)
                .iter()
                .map(|&(node, weight)| weight * self.at_node(shot.adjoint, node))
                .sum();
            self.add_point(element.at, |values| {
                amplitude * lambda * wall::load(problem, element, is_pressure, values, omega)
            });
        }
    }
}
