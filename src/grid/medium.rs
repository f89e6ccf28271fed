//! The medium, and other functions of position, at a grid's nodes.

use super::patch::Bounds;
use super::{Grid, Patch, Role, Weight, indices, show};
use crate::error::{Error, Result, refuse};
use crate::problem::per_axis;
use crate::problem::{Coefficients, Domain, Equation, Medium, OVERDAMPED, Point, Problem, Scalar};

/// The equation's coefficients at a node.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Material {
    pub a: f64,
    pub m: f64,
}

impl Material {
    pub fn new(equation: Equation, speed: f64, density: f64) -> Self {
        let [a, m] = equation.coefficients(speed, density);
        Self { a, m }
    }

    /// For a value that the medium's `key` may not take.
    fn refusal(key: &str, value: f64, point: Point, dim: usize) -> Error {
        let wanted = match key {
            "damping" | "attenuation" => "not negative",
            _ => "positive",
        };
        let (value, place) = (value as f32, show(point, dim));
        Error::Input(format!(
            "medium.{key} is {value} at {place}; it must be finite and {wanted}"
        ))
    }

    /// For values of the medium of which the one of this index is not allowed. A loss that is
    /// allowed on its own is too strong.
    pub fn fault(problem: &Problem, index: usize, value: f64, point: Point) -> Error {
        let (medium, dim) = (&problem.medium, problem.dim);
        let key = ["speed", "density", medium.loss_key().unwrap_or("damping")][index];
        match key {
            "attenuation" if value.is_finite() && value > 0.0 => Error::Input(format!(
                "medium.attenuation at {} {OVERDAMPED}",
                show(point, dim)
            )),
            "quality" => Self::refusal(key, medium.omega / value, point, dim),
            "attenuation" => {
                let factor = medium.losses[0].law.apply(1.0, medium.omega);
                Self::refusal(key, value / factor, point, dim)
            }
            _ => Self::refusal(key, value, point, dim),
        }
    }
}

/// Evaluates the problem's functions at nodes. The layer takes the values on the domain's edge.
pub(crate) struct Sampler<'a> {
    problem: &'a Problem,
    /// What arrays of samples span; None where they span a single grid's own indices.
    span: Option<Bounds>,
}

impl<'a> Sampler<'a> {
    pub fn new(problem: &'a Problem, patches: &[Patch]) -> Self {
        let used = patches.iter().flat_map(|patch| {
            indices(patch.without_layer())
                .filter(|&index| patch.role(index) != Role::Unused)
                .map(|index| patch.position(index))
        });
        let span = match problem.domain {
            Domain::Box { min, max } => Some(Bounds { min, max }),
            Domain::Mapped(_) | Domain::Nodes { .. } => None,
            Domain::Outline(_) | Domain::Overset(_) => Some(Bounds::around(used)),
        };
        Self { problem, span }
    }

    /// The arguments of [`Scalar::at`] for a node.
    pub fn place(&self, patch: &Patch, index: [usize; 3]) -> (Point, Point) {
        let block = patch.without_layer();
        let index = per_axis(|k| index[k].clamp(block[k].start, block[k].end - 1));
        let point = patch.position(index);
        let fraction =
            |k: usize| (index[k] - block[k].start) as f64 / (block[k].len() - 1).max(1) as f64;
        match self.span {
            Some(span) => (point, span.unit(point)),
            None => (point, per_axis(fraction)),
        }
    }

    pub fn value(&self, scalar: &Scalar, patch: &Patch, index: [usize; 3]) -> f64 {
        if let Scalar::Constant(value) = scalar {
            return *value;
        }
        let (point, unit) = self.place(patch, index);
        scalar.at(point, unit)
    }

    /// As [`Problem::whereabouts`].
    pub fn whereabouts(&self, point: Point) -> String {
        self.problem.whereabouts(point)
    }

    pub fn medium(&self) -> &Medium {
        &self.problem.medium
    }

    /// The fractions of the domain's axes at a point between nodes, from its interpolation weights.
    fn unit_at(&self, point: Point, patches: &[Patch], weights: &[Weight]) -> Point {
        if let Some(span) = self.span {
            return span.unit(point);
        }
        let mut unit = [0.0; 3];
        for weight in weights {
            let patch = &patches[weight.patch];
            let (_, corner) = self.place(patch, patch.index(weight.node));
            unit = per_axis(|k| unit[k] + weight.value * corner[k]);
        }
        unit.map(|u| u.clamp(0.0, 1.0))
    }

    /// The speed at a point between nodes, whose interpolation weights are given.
    pub fn speed_at(&self, point: Point, patches: &[Patch], weights: &[Weight]) -> f64 {
        let unit = self.unit_at(point, patches, weights);
        self.medium().speed.at(point, unit)
    }

    /// [`Medium::values`] at a point of any grid.
    pub fn values_in(&self, grid: &Grid, point: Point) -> [f64; 3] {
        let weights = self.span.is_none().then(|| grid.weights_near(point, 2));
        let unit = self.unit_at(point, &grid.patches, &weights.flatten().unwrap_or_default());
        self.medium().values(point, unit)
    }

    /// At a point of a box: a speed, a density and a γ that make k² = ω(ω + iγ)/speed².
    pub fn medium_at(&self, point: Point) -> [f64; 3] {
        let values = self
            .medium()
            .values(point, self.span.expect("a box").unit(point));
        let Coefficients { a, m, damping } = self.medium().coefficients(values);
        match self.medium().loss_changes_mass() {
            true => [(a / m).sqrt(), values[1], damping],
            false => values,
        }
    }

    pub fn speed(&self, patch: &Patch, index: [usize; 3]) -> Result<f64> {
        self.checked(0, patch, index)
    }

    /// γ.
    pub fn damping(&self, patch: &Patch, index: [usize; 3]) -> Result<f64> {
        match self.medium().loss_changes_mass() {
            true => Ok(self.coefficients(patch, index)?.damping),
            false => self.checked(2, patch, index),
        }
    }

    pub fn material(&self, patch: &Patch, index: [usize; 3]) -> Result<Material> {
        let Coefficients { a, m, .. } = self.coefficients(patch, index)?;
        if !(a.is_normal() && m.is_normal()) {
            refuse!(
                "medium.speed or medium.density at {} is too large or too small to compute with",
                show(self.place(patch, index).0, self.problem.dim)
            );
        }
        Ok(Material { a, m })
    }

    /// γ is left out unless m depends on it.
    fn coefficients(&self, patch: &Patch, index: [usize; 3]) -> Result<Coefficients> {
        let (medium, checked) = (self.medium(), |term| self.checked(term, patch, index));
        let mut values = [checked(0)?, checked(1)?, 0.0];
        if medium.loss_changes_mass() {
            values[2] = checked(2)?;
        }
        if medium.is_overdamped(values) {
            return Err(Material::fault(
                self.problem,
                2,
                values[2],
                self.place(patch, index).0,
            ));
        }
        Ok(medium.coefficients(values))
    }

    /// One of [`Medium::scalars`].
    fn checked(&self, term: usize, patch: &Patch, index: [usize; 3]) -> Result<f64> {
        let value = self.value(self.medium().scalars()[term], patch, index);
        if value.is_finite() && (value > 0.0 || value == 0.0 && term == 2) {
            return Ok(value);
        }
        Err(Material::fault(
            self.problem,
            term,
            value,
            self.place(patch, index).0,
        ))
    }
}
