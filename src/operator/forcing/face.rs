//! A transducer as point sources: f = 2ik·a·pressure on its face, which sends the pressure each way.

use num_complex::Complex64;

use super::Spot;
use crate::average::GAUSS_6;
use crate::error::{Result, refuse};
use crate::grid::{Grid, Sampler, show};
use crate::operator::Operator;
use crate::problem::{Coefficients, Element, Medium, Point, Problem, Transducer};

/// The cells across a panel. Gauss's rule then follows any wave that a grid can hold.
const PANEL: f64 = 3.5;
/// Over its width, so that no grid changes them: how near a wall a face lies in it, and how far
/// before itself it reads the medium.
const IN_WALL: f64 = 1e-3;
const AHEAD: f64 = 1e-5;

/// A transducer on one grid.
pub(crate) struct Face<'a> {
    transducer: &'a Transducer,
    grid: &'a Grid,
    /// The shortest cell edge under it.
    cell: f64,
    /// A wall turns back the half that would go behind it.
    is_in_wall: bool,
}

impl<'a> Face<'a> {
    /// Refuses one that leaves the domain.
    pub fn new(transducer: &'a Transducer, grid: &'a Grid, origin: &str) -> Result<Self> {
        let landmarks = transducer.elements(transducer.width() / 4.0, &[(0.0, 0.5), (1.0, 0.5)]);
        let mut cell = f64::INFINITY;
        for Element { at, .. } in &landmarks {
            let Some(weights) = grid.weights_at(*at) else {
                let extent = grid.patches[0].bounds(grid.patches[0].all()).extent();
                let hint = match transducer.width() > 10.0 * extent {
                    true => "; if its size is in millimetres, convert it to metres",
                    false => "",
                };
                refuse!(
                    "{origin}: its face reaches {}, {}{hint}",
                    show(*at, grid.dim),
                    grid.cut()
                        .and_then(|cut| cut.walls().body_at(*at))
                        .map_or("outside the domain".into(), |it| format!("inside {it}"))
                );
            };
            let patch = &grid.patches[weights[0].patch];
            let edges =
                (0..grid.dim).map(|axis| patch.cell_length(patch.index(weights[0].node), axis));
            cell = edges.fold(cell, f64::min);
        }
        let is_on_wall = |it: &Element| grid.gap_to_wall(it.at) <= IN_WALL * transducer.width();
        let is_in_wall = landmarks.iter().all(is_on_wall);
        Ok(Self {
            transducer,
            grid,
            cell,
            is_in_wall,
        })
    }

    /// Whether it lies in a Dirichlet wall, where it sends nothing.
    pub(super) fn is_muted(&self, operator: &Operator, problem: &Problem) -> bool {
        let is_muted =
            |element: &Element| operator.is_muted(problem, self.grid, element.at) == Some(true);
        self.is_in_wall
            && (self
                .transducer
                .elements(self.transducer.width(), &[(0.5, 1.0)])
                .iter())
            .all(is_muted)
    }

    /// Its quadrature. In a wall the areas are halved.
    pub fn elements(&self) -> Vec<Element> {
        self.weighed(self.transducer.elements(PANEL * self.cell, &GAUSS_6))
    }

    /// The same within `reach` of a point, and fit for a kernel that is singular there.
    pub fn elements_near(&self, point: Point, reach: f64) -> Vec<Element> {
        if self.transducer.distance_to(point) > reach {
            return Vec::new();
        }
        self.weighed((self.transducer).elements_near(point, reach, PANEL * self.cell, &GAUSS_6))
    }

    fn weighed(&self, mut elements: Vec<Element>) -> Vec<Element> {
        if self.is_in_wall {
            elements.iter_mut().for_each(|element| element.area /= 2.0);
        }
        elements
    }

    /// Where an element reads the medium: one that lies on an interface drives what it faces.
    pub fn medium_point(&self, element: &Element) -> Point {
        let distance = AHEAD * self.transducer.width();
        [0, 1, 2].map(|k| element.at[k] + distance * element.normal[k])
    }

    /// f on a unit of area, for a unit of pressure in a medium of these values.
    pub fn strength(medium: &Medium, values: [f64; 3], omega: f64) -> Complex64 {
        let Coefficients { a, m, damping } = medium.coefficients(values);
        2.0 * Complex64::I * (Complex64::new(omega, damping) * omega * m * a).sqrt()
    }

    /// The point source that an element is.
    pub(in crate::operator) fn spot(
        &self,
        element: &Element,
        pressure: Complex64,
        sampler: &Sampler,
        omega: f64,
    ) -> Spot {
        let values = sampler.values_in(self.grid, self.medium_point(element));
        Spot {
            at: element.at,
            width: None,
            amplitude: pressure * element.area * Self::strength(sampler.medium(), values, omega),
        }
    }
}
