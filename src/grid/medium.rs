//! The medium, and other functions of position, at a grid's nodes.

use super::patch::Bounds;
use super::{Patch, Role, Weight, indices, show};
use crate::error::{Error, Result, refuse};
use crate::problem::{Domain, Equation, Point, Problem, Scalar};

/// The equation's coefficients at a node.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Material {
    pub a: f64,
    pub m: f64,
}

impl Material {
    pub fn new(equation: Equation, speed: f64, density: f64) -> Self {
        match equation {
            Equation::Divergence => Self {
                a: speed * speed,
                m: 1.0,
            },
            Equation::Acoustic => Self {
                a: 1.0 / density,
                m: 1.0 / (density * speed * speed),
            },
        }
    }

    /// For a value that the medium's `key` may not take.
    pub fn refusal(key: &str, value: f64, point: Point, dim: usize) -> Error {
        let wanted = if key == "damping" {
            "not negative"
        } else {
            "positive"
        };
        let (value, place) = (value as f32, show(point, dim));
        Error::Input(format!(
            "medium.{key} is {value} at {place}; it must be finite and {wanted}"
        ))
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
        let index = [0, 1, 2].map(|k| index[k].clamp(block[k].start, block[k].end - 1));
        let point = patch.position(index);
        let fraction =
            |k: usize| (index[k] - block[k].start) as f64 / (block[k].len() - 1).max(1) as f64;
        match self.span {
            Some(span) => (point, span.unit(point)),
            None => (point, [0, 1, 2].map(fraction)),
        }
    }

    pub fn value(&self, scalar: &Scalar, patch: &Patch, index: [usize; 3]) -> f64 {
        if let Scalar::Constant(value) = scalar {
            return *value;
        }
        let (point, unit) = self.place(patch, index);
        scalar.at(point, unit)
    }

    /// The speed at a point between nodes, whose interpolation weights are given.
    pub fn speed_at(&self, point: Point, patches: &[Patch], weights: &[Weight]) -> f64 {
        let mut unit = [0.0; 3];
        for weight in weights {
            let patch = &patches[weight.patch];
            let (_, corner) = self.place(patch, patch.index(weight.node));
            unit = [0, 1, 2].map(|k| unit[k] + weight.value * corner[k]);
        }
        let unit = self.span.map_or(unit, |span| span.unit(point));
        self.problem
            .medium
            .speed
            .at(point, unit.map(|u| u.clamp(0.0, 1.0)))
    }

    /// The speed, the density and the damping at a point of a box.
    pub fn medium_at(&self, point: Point) -> [f64; 3] {
        let (medium, unit) = (&self.problem.medium, self.span.expect("a box").unit(point));
        [&medium.speed, &medium.density, &medium.damping].map(|scalar| scalar.at(point, unit))
    }

    pub fn speed(&self, patch: &Patch, index: [usize; 3]) -> Result<f64> {
        self.checked("speed", &self.problem.medium.speed, patch, index)
    }

    pub fn damping(&self, patch: &Patch, index: [usize; 3]) -> Result<f64> {
        self.checked("damping", &self.problem.medium.damping, patch, index)
    }

    pub fn material(&self, patch: &Patch, index: [usize; 3]) -> Result<Material> {
        let medium = &self.problem.medium;
        let speed = self.speed(patch, index)?;
        let density = self.checked("density", &medium.density, patch, index)?;
        let Material { a, m } = Material::new(medium.equation, speed, density);
        if !(a.is_normal() && m.is_normal()) {
            refuse!(
                "medium.speed or medium.density at {} is too large or too small to compute with",
                show(self.place(patch, index).0, self.problem.dim)
            );
        }
        Ok(Material { a, m })
    }

    fn checked(&self, key: &str, scalar: &Scalar, patch: &Patch, index: [usize; 3]) -> Result<f64> {
        let value = self.value(scalar, patch, index);
        let may_vanish = key == "damping";
        if value.is_finite() && (value > 0.0 || value == 0.0 && may_vanish) {
            return Ok(value);
        }
        let point = self.place(patch, index).0;
        Err(Material::refusal(key, value, point, self.problem.dim))
    }
}
