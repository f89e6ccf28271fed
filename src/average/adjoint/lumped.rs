//! The derivative of the medium's shares, and of its own values at the nodes that are not rough.

use ndarray::Array3;

use super::Sensitivity;
use super::collector::{Collector, Local};
use super::lines::{Line, Lines};
use crate::average::corner_weights::Sharer;
use crate::average::integrand::Integrand;
use crate::average::lumped::{CROSSING, joint_aperture};
use crate::grid::{Place, indices, moved};
use crate::problem::Problem;

/// The nodes of the cells that differ, and the derivatives by their coefficients.
struct LumpDerivatives<'a> {
    problem: &'a Problem,
    medium: &'a Integrand<'a>,
    interpolated: Integrand<'a>,
    is_rough: &'a (dyn Fn([usize; 3]) -> bool + Sync),
    first: [usize; 3],
    shape: [usize; 3],
    /// By m, γ·m, a and the speed.
    at_nodes: [Option<Array3<f64>>; 4],
    resistance: Vec<Array3<f64>>,
}

pub(super) fn pull_back(
    problem: &Problem,
    medium: &Integrand,
    is_rough: &(dyn Fn([usize; 3]) -> bool + Sync),
    by: &Sensitivity,
    collector: &mut Collector,
) {
    let cells = medium.cells();
    let first = cells.clone().map(|cells| cells.start);
    let shape = [0, 1, 2].map(|k| cells[k].len() + usize::from(k < problem.dim));
    let at_nodes = [
        Some(&by.mass),
        by.loss.as_ref(),
        by.conductance.as_ref(),
        by.speed.as_ref(),
    ];
    let of_axis = |(axis, array)| by.folded(array, first, moved(shape, axis, shape[axis] - 1));
    let lumps = LumpDerivatives {
        problem,
        medium,
        interpolated: medium.interpolated(),
        is_rough,
        first,
        shape,
        at_nodes: at_nodes.map(|array| array.map(|array| by.folded(array, first, shape))),
        resistance: by.resistance.iter().enumerate().map(of_axis).collect(),
    };
    let [slabs, rows, columns] = [0, 1, 2].map(|k| first[k]..first[k] + shape[k]);
    collector.over_slabs(slabs, |slab, collector| {
        for node in indices([slab..slab + 1, rows.clone(), columns.clone()]) {
            lumps.node(node, collector);
            if (0..3).all(|k| cells[k].contains(&node[k])) {
                lumps.cell(node, collector);
            }
            for (axis, array) in lumps.resistance.iter().enumerate() {
                if let Some(&by) = array.get(lumps.local(node)).filter(|&&by| by != 0.0) {
                    lumps.edge(node, axis, by, collector);
                }
            }
        }
    });
}

fn place(node: [usize; 3]) -> Place {
    node.map(|i| i as f64)
}

/// The conductance across one axis that belongs to a node, and the lines that it comes from, whose
/// derivatives are its own.
struct Aperture {
    value: f64,
    lines: Vec<Line>,
}

impl LumpDerivatives<'_> {
    fn local(&self, node: [usize; 3]) -> [usize; 3] {
        [0, 1, 2].map(|k| node[k] - self.first[k])
    }

    fn by_node(&self, node: [usize; 3]) -> [f64; 4] {
        (self.at_nodes.each_ref())
            .map(|array| array.as_ref().map_or(0.0, |it| it[self.local(node)]))
    }

    fn node(&self, node: [usize; 3], collector: &mut Collector) {
        let [mass, loss, conductance, speed] = self.by_node(node);
        let own = f64::from(!(self.is_rough)(node));
        let by = Local {
            mass: own * mass,
            loss: own * loss,
            resistance: 0.0,
            conductance,
            speed,
        };
        let medium = &self.interpolated;
        collector.add(medium, place(node), medium.values(place(node)), by);
    }

    /// The cell's m and γ·m, as its rough corners share them.
    fn cell(&self, cell: [usize; 3], collector: &mut Collector) {
        let (problem, medium) = (self.problem, self.medium);
        let mut by_share = [[0.0; 2]; 8];
        for (by, node) in by_share.iter_mut().zip(medium.frame.corners(cell)) {
            if (self.is_rough)(node) {
                let is_end = |&k: &usize| [0, self.shape[k] - 1].contains(&self.local(node)[k]);
                let per_volume = f64::from(1 << (0..problem.dim).filter(is_end).count());
                let [mass, loss, ..] = self.by_node(node);
                *by = [per_volume * mass, per_volume * loss];
            }
        }
        if by_share == [[0.0; 2]; 8] {
            return;
        }
        let block = medium.frame.cell(cell);
        let mut sharer = Sharer::new(problem, medium, cell);
        let mut lines = (!self.resistance.is_empty()).then(|| Lines::new(problem, medium, cell));
        medium.integrate(&block, &medium.variation(&block), |abscissae, values| {
            let at = abscissae.map(|it| it.at);
            let volume: f64 = abscissae.iter().map(|it| it.weight).product();
            let mut by = Local::default();
            for (weight, [mass, loss]) in sharer.weights(at).into_iter().zip(by_share) {
                by.mass += volume * weight * mass;
                by.loss += volume * weight * loss;
            }
            collector.add(medium, at, values, by);
            if let Some(lines) = &mut lines {
                let own = problem.medium.coefficients(values);
                let by_weight =
                    |[mass, loss]: [f64; 2]| volume * own.m * (mass + own.damping * loss);
                lines.add_point(at, &by_share.map(by_weight));
            }
        });
        lines.into_iter().for_each(|lines| lines.collect(collector));
    }

    /// The resistance from a node to the next.
    fn edge(&self, node: [usize; 3], axis: usize, by: f64, collector: &mut Collector) {
        let ends = [node, moved(node, axis, node[axis] + 1)];
        if !ends.into_iter().any(self.is_rough) {
            for (t, weight) in [(0.0, 1.0), (0.5, 4.0), (1.0, 1.0)] {
                let (medium, mut at) = (&self.interpolated, place(node));
                at[axis] += t;
                let by = Local::of_resistance(by * weight / 6.0);
                collector.add(medium, at, medium.values(at), by);
            }
            return;
        }
        let mut line = Line::new(self.problem, self.medium, place(node), axis);
        let resistances = || line.pieces.iter().map(|piece| piece.resistance);
        let least = resistances().fold(f64::INFINITY, f64::min);
        let factor = match resistances().any(|it| it / least > CROSSING) {
            true => 1.0,
            false => (ends.into_iter())
                .map(|end| 0.5 * self.over_aperture(end, axis, 0.5 * by * line.total, collector))
                .sum(),
        };
        (line.pieces.iter_mut()).for_each(|piece| piece.by = by * factor * piece.width);
        line.collect(self.medium, collector);
    }

    /// Returns one over a node's aperture along `axis`, given the derivative by that.
    fn over_aperture(&self, node: [usize; 3], axis: usize, by: f64, to: &mut Collector) -> f64 {
        let values = self.medium.values(place(node));
        let own = self.problem.medium.coefficients(values).a;
        let others = (0..self.problem.dim).filter(|&k| k != axis && self.medium.varies_along(k));
        let apertures = Vec::from_iter(others.map(|k| self.aperture(node, k)));
        let (joint, slopes) = joint_aperture(apertures.iter().map(|it| it.value / own));
        let mut by_own = Local::default();
        for (Aperture { value, lines }, slope) in apertures.into_iter().zip(slopes) {
            let by_log = -by * slope / joint;
            by_own.conductance -= by_log / own;
            for mut line in lines {
                (line.pieces.iter_mut()).for_each(|piece| piece.by *= by_log / value);
                line.collect(self.medium, to);
            }
        }
        to.add(self.medium, place(node), values, by_own);
        1.0 / joint
    }

    fn aperture(&self, node: [usize; 3], k: usize) -> Aperture {
        let (first, last) = (self.first[k], self.first[k] + self.shape[k] - 1);
        let starts = node[k].max(first + 1) - 1..last.min(node[k] + 1);
        let per_width = 2.0 / starts.len() as f64;
        let (mut value, mut lines) = (0.0, Vec::new());
        for start in starts {
            let mut line = Line::new(self.problem, self.medium, place(moved(node, k, start)), k);
            // A piece's share is `offset` + `sign` times the fraction of the resistance before it.
            let (offset, sign) = if start < node[k] {
                (0.0, 1.0)
            } else {
                (1.0, -1.0)
            };
            let (mut passed, mut conducted, mut moment) = (0.0, 0.0, 0.0);
            for piece in &mut line.pieces {
                let conductance = piece.width / piece.resistance;
                let fraction = (passed + piece.width * piece.resistance / 2.0) / line.total;
                let share = offset + sign * fraction;
                value += per_width * share * conductance;
                piece.by = -share * conductance / piece.resistance
                    - sign * piece.width * (conducted + conductance / 2.0) / line.total;
                passed += piece.width * piece.resistance;
                conducted += conductance;
                moment += fraction * conductance;
            }
            for piece in &mut line.pieces {
                piece.by += sign * piece.width * (conducted - moment) / line.total;
                piece.by *= per_width;
            }
            lines.push(line);
        }
        Aperture { value, lines }
    }
}
