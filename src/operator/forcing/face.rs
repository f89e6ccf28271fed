//! A transducer as point sources: f = 2ik·a·pressure on its face, which sends the pressure each way.

use num_complex::Complex64;

use super::Spot;
use crate::average::GAUSS_6;
use crate::error::{Result, refuse};
use crate::grid::{Grid, Nodes, Sampler, Side, show};
use crate::operator::Operator;
use crate::problem::{
    Coefficients, Element, Medium, Point, Problem, SourceShape, SourceTerm, Transducer,
};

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
    /// The rigid sides that it straddles, whose images stand for the part behind them.
    mirrors: Vec<Mirror>,
}

#[derive(Clone, Copy)]
struct Mirror {
    axis: usize,
    at: f64,
    /// The sign of the direction into the domain.
    inward: f64,
}

impl Mirror {
    fn depth(self, point: Point) -> f64 {
        self.inward * (point[self.axis] - self.at)
    }

    fn image(self, mut element: Element) -> Element {
        element.at[self.axis] = 2.0 * self.at - element.at[self.axis];
        element.normal[self.axis] *= -1.0;
        element
    }

    /// Refuses a face that straddles one, and is not symmetric about it.
    fn straddled(
        transducer: &Transducer,
        landmarks: &[Element],
        grid: &Grid,
        origin: &str,
    ) -> Result<Vec<Self>> {
        let (patch, slack, mut mirrors) =
            (&grid.patches[0], IN_WALL * transducer.width(), Vec::new());
        let (Nodes::Tensor(axes), true) = (&patch.nodes, grid.is_single()) else {
            return Ok(mirrors);
        };
        for (axis, end) in (0..2 * grid.dim).map(|side| (side / 2, side % 2)) {
            let mirror = Self {
                axis,
                at: axes[axis][end * (patch.shape[axis] - 1)],
                inward: [1.0, -1.0][end],
            };
            let reaches = |sign: f64| {
                landmarks
                    .iter()
                    .any(|it| sign * mirror.depth(it.at) > slack)
            };
            if patch.sides[axis][end] != Side::Neumann
                || patch.has_layer(axis, end)
                || !(reaches(1.0) && reaches(-1.0))
            {
                continue;
            }
            if landmarks
                .iter()
                .any(|&it| transducer.distance_to(mirror.image(it).at) > slack)
            {
                refuse!(
                    "{origin}: its face reaches outside the domain, through boundary.{}_{}; it may straddle a rigid side only if it is symmetric about that",
                    ["x", "y", "z"][axis],
                    ["min", "max"][end]
                );
            }
            mirrors.push(mirror);
        }
        Ok(mirrors)
    }
}

/// Each at half its area, and on the domain's side of the mirrors.
fn folded(mut elements: Vec<Element>, mirrors: &[Mirror]) -> Vec<Element> {
    for &mirror in mirrors {
        for element in &mut elements {
            element.area /= 2.0;
            if mirror.depth(element.at) < 0.0 {
                *element = mirror.image(*element);
            }
        }
    }
    elements
}

impl Operator {
    /// The mean of a field over an array's element, up to a positive factor.
    pub fn heard_by(
        &self,
        problem: &Problem,
        grid: &Grid,
        (term, origin): (&SourceTerm, &str),
        parts: &[Vec<f64>],
    ) -> Result<Complex64> {
        let read = |point| {
            self.probe(problem, grid, point)
                .map_or(Complex64::ZERO, |probe| self.read(grid, &probe, parts))
        };
        Ok(match &term.shape {
            SourceShape::Transducer(face) => Face::new(face, grid, origin)?
                .elements()
                .iter()
                .map(|it| it.area * read(it.at))
                .sum(),
            shape => shape.position().map_or(Complex64::ZERO, read),
        })
    }
}

impl<'a> Face<'a> {
    /// Refuses one that leaves the domain.
    pub fn new(transducer: &'a Transducer, grid: &'a Grid, origin: &str) -> Result<Self> {
        let landmarks = transducer.elements(transducer.width() / 4.0, &[(0.0, 0.5), (1.0, 0.5)]);
        let mirrors = Mirror::straddled(transducer, &landmarks, grid, origin)?;
        let (landmarks, mut cell) = (folded(landmarks, &mirrors), f64::INFINITY);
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
            mirrors,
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
        let whole = self.transducer.elements(PANEL * self.cell, &GAUSS_6);
        self.weighed(folded(whole, &self.mirrors))
    }

    /// The same within `reach` of a point, and fit for a kernel that is singular there.
    pub fn elements_near(&self, point: Point, reach: f64) -> Vec<Element> {
        if self.transducer.distance_to(point) > reach {
            return Vec::new();
        }
        let mut near = (self.transducer).elements_near(point, reach, PANEL * self.cell, &GAUSS_6);
        near.retain(|it| self.mirrors.iter().all(|mirror| mirror.depth(it.at) >= 0.0));
        self.weighed(near)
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
