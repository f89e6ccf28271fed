//! The mean power that a source gives, and that walls take.

use std::collections::BTreeMap;

use num_complex::Complex64;

use super::fitted::lining::{lined, spread, wall_strength};
use super::{Forcing, Operator};
use crate::grid::{Grid, Sampler, Side, indices};
use crate::problem::{Problem, Source, SourceShape};
use crate::report::Power;

impl Operator {
    /// In a box. `source` is None for a forcing at the nodes.
    pub fn power(
        &self,
        problem: &Problem,
        grid: &Grid,
        omega: f64,
        source: Option<(&Source, Forcing)>,
        parts: &[Vec<f64>],
    ) -> Power {
        let problem = &*problem.at_frequency(omega);
        let sampler = Sampler::new(problem, &grid.patches);
        let mut taken = self.taken_by_sides(problem, grid, &sampler, omega, parts);
        let is_plane = |source: &Source| {
            source
                .terms
                .iter()
                .any(|it| matches!(it.shape, SourceShape::Plane { .. }))
        };
        let source = source.filter(|it| !is_plane(it.0));
        // −Im(u f̄)/2ω, as f = iωq.
        let mut given = source.as_ref().map(|(_, (real, imag))| {
            let product = |u: Option<&Vec<f64>>, f: Option<&Vec<f64>>| {
                u.zip(f).map_or(0.0, |(u, f)| self.inner(u, f))
            };
            (product(parts.first(), imag.as_ref()) - product(parts.get(1), Some(real)))
                / (2.0 * omega)
        });
        let Some(cut) = grid.cut() else {
            return Power { given, taken };
        };
        let port = source.and_then(|(source, _)| match &source.terms[0].shape {
            SourceShape::Wall {
                parts,
                is_pressure: true,
            } => Some((parts, source.terms[0].amplitude_at(omega))),
            _ => None,
        });
        // By part: what it absorbs, and the power of the wave that it sends in.
        let mut of_parts = BTreeMap::<usize, [f64; 2]>::new();
        for (element, admittance) in lined(problem, cut, omega).filter(|it| !it.0.is_in_layer) {
            let (values, sums) = (
                sampler.values_in(grid, element.at),
                of_parts.entry(element.part).or_default(),
            );
            for (node, strength) in spread(cut, element, &problem.medium, values) {
                let entry = self.layouts[0].entry(grid.patches[0].index(node));
                sums[0] += admittance.re * strength * self.own_value(parts, entry).norm_sqr() / 2.0;
            }
            if let Some((_, pressure)) =
                port.filter(|it| it.0.contains(&element.part) && admittance.re > 0.0)
            {
                sums[1] +=
                    element.area * wall_strength(&problem.medium, values) * pressure.norm_sqr()
                        / (2.0 * admittance.re);
            }
        }
        (of_parts.values_mut()).for_each(|sums| sums[0] = self.team().sum(sums[0]));
        let sent: f64 = of_parts.values().map(|it| it[1]).sum();
        let passed = given.unwrap_or(0.0)
            - of_parts
                .values()
                .filter(|it| it[1] > 0.0)
                .map(|it| it[0])
                .sum::<f64>();
        given = given.map(|work| if sent > 0.0 { sent } else { work });
        for (part, [absorbed, own]) in of_parts {
            let power = if own > 0.0 {
                own * (1.0 - passed / sent)
            } else {
                absorbed
            };
            *taken
                .entry(cut.walls().parts[part].name().into())
                .or_default() += power;
        }
        Power { given, taken }
    }

    /// By the trapezoid rule, where no cut cells carry the walls.
    fn taken_by_sides(
        &self,
        problem: &Problem,
        grid: &Grid,
        sampler: &Sampler,
        omega: f64,
        parts: &[Vec<f64>],
    ) -> BTreeMap<String, f64> {
        let (patch, mut taken) = (&grid.patches[0], BTreeMap::new());
        for (axis, end) in (0..2 * grid.dim).map(|side| (side / 2, side % 2)) {
            let (Side::Impedance(wall), None) = (patch.sides[axis][end], &patch.cut) else {
                continue;
            };
            let (domain, mut side) = (patch.without_layer(), patch.without_layer());
            side[axis] = end * (patch.shape[axis] - 1)..end * (patch.shape[axis] - 1) + 1;
            let probes =
                indices(side.clone()).map(|index| super::Probe::At(index.map(|i| i as f64)));
            let values = self.read_all(grid, &Vec::from_iter(probes), parts);
            let at_node = |(index, u): ([usize; 3], Complex64)| {
                let length = |k: usize| {
                    let is_end = index[k] == domain[k].start || index[k] + 1 == domain[k].end;
                    patch.cell_length(index, k) * if is_end { 0.5 } else { 1.0 }
                };
                let area: f64 = (0..grid.dim).filter(|&k| k != axis).map(length).product();

                area * wall_strength(
                    &problem.medium,
                    sampler.values_in(grid, patch.position(index)),
                ) * u.norm_sqr()
                    / 2.0
            };
            let name = format!("{}_{}", ["x", "y", "z"][axis], ["min", "max"][end]);
            taken.insert(
                name,
                problem.admittance(wall, omega).re
                    * indices(side).zip(values).map(at_node).sum::<f64>(),
            );
        }
        taken
    }
}
