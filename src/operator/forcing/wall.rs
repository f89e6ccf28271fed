//! A wall that vibrates, as point sources on its elements.

use num_complex::Complex64;
use rayon::prelude::*;

use super::{Face, Sum};
use crate::grid::cut::{Cut, Element};
use crate::problem::Problem;

/// The elements of these parts, within the domain.
pub(in crate::operator) fn driven<'a>(cut: &'a Cut, parts: &[usize]) -> Vec<&'a Element> {
    cut.elements
        .iter()
        .filter(|it| parts.contains(&it.part) && !it.is_in_layer)
        .collect()
}

/// An element's f for a unit of pressure, or of iω times the velocity, in a medium of these values.
pub(in crate::operator) fn load(
    problem: &Problem,
    element: &Element,
    is_pressure: bool,
    values: [f64; 3],
    omega: f64,
) -> Complex64 {
    let own = match is_pressure {
        true => Face::strength(&problem.medium, values, omega),
        false => (values[1] * problem.medium.coefficients(values).a).into(),
    };

    let admittance = element
        .wall
        .map_or(Complex64::ZERO, |wall| problem.admittance(wall, omega));
    own * element.area / (1.0 - Complex64::I * admittance * omega * element.kink / values[0])
}

impl Sum<'_> {
    pub(super) fn add_wall(
        &mut self,
        parts: &[usize],
        is_pressure: bool,
        amplitude: Complex64,
        omega: f64,
    ) {
        let Self {
            operator,
            problem,
            grid,
            sampler,
            ..
        } = *self;
        let (patch, layout) = (&grid.patches[0], &operator.layouts[0]);
        let cut = patch.cut.as_deref().expect("a vibrating wall is cut");
        let with_load = |element| {
            (
                cut.weights_on(element),
                load(
                    problem,
                    element,
                    is_pressure,
                    sampler.values_in(grid, element.at),
                    omega,
                ),
            )
        };
        for (weights, load) in Vec::from_par_iter(driven(cut, parts).into_par_iter().map(with_load))
        {
            for &(node, weight) in weights {
                let entry = layout.entry(patch.index(node));
                if operator.mass[entry] != 0.0 {
                    self.add(entry, amplitude * load * weight / operator.mass[entry]);
                }
            }
        }
    }
}
