//! Real functions of position: a number, a formula, samples, or one of those for each material.

use std::sync::Arc;

use ndarray::{ArrayD, Dimension};

use super::materials::{MaterialMap, Presence};
use super::samples;
use super::sampling::{Interpolation, Reading, Samples, Sampling};
use crate::error::{Error, Result, refuse};
use crate::problem::geometry::extent::Extent;
use crate::problem::keys::entry::Entry;
use crate::problem::per_axis;
use crate::problem::{Axes, Enclosure, Formula, Point};

/// A real function of position.
#[derive(Clone, Debug)]
pub(crate) enum Scalar {
    Constant(f64),
    /// In x, y, z.
    Formula(Formula),
    Samples(Samples),
    Placed(Placed),
}

/// The medium's own function and then each material's, with where each holds.
#[derive(Clone, Debug)]
pub(crate) struct Placed {
    materials: Arc<MaterialMap>,
    parts: Vec<Scalar>,
}

impl Placed {
    fn survey(
        &self,
        points: &[Point; 2],
        units: &[Point; 2],
        reading: Reading,
        present: &mut Option<Presence>,
    ) -> Local {
        let found = *present.get_or_insert_with(|| self.materials.within(*points, *units));
        let of_part = |part: usize| self.parts[part].survey(points, units, reading, &mut None);
        let mut locals = found.parts().map(of_part);
        let first = locals.next().expect("some part is there");
        locals.fold(first, |a, b| joined(a, b, found))
    }
}

/// What a function may do within a box.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Local {
    pub bounds: Enclosure,
    /// The axes along which it changes other than from voxel to voxel.
    pub slopes: Axes,
    /// Whether it is a polynomial between its knots, so that nothing can hide there.
    pub is_sampled: bool,
}

impl Local {
    fn of_formula(bounds: Enclosure) -> Self {
        Self {
            bounds,
            slopes: bounds.varies,
            is_sampled: false,
        }
    }
}

/// The values that a quantity may take.
#[derive(Clone, Copy)]
pub(crate) enum Allowed {
    Finite,
    Positive,
    NotNegative,
}

impl Allowed {
    pub fn holds(self, value: f64) -> bool {
        value.is_finite()
            && match self {
                Self::Finite => true,
                Self::Positive => value > 0.0,
                Self::NotNegative => value >= 0.0,
            }
    }

    pub fn wording(self) -> &'static str {
        match self {
            Self::Finite => "a finite number",
            Self::Positive => "a positive number",
            Self::NotNegative => "zero or a positive number",
        }
    }
}

impl Scalar {
    /// The value at `point`, which lies at the fractions `unit` ∈ [0, 1] of the domain's axes.
    pub fn at(&self, point: Point, unit: Point) -> f64 {
        self.read(&point, &unit, Reading::AtNodes, &mut None)
    }

    /// The same for either reading. `part` keeps the material for the next function of the medium.
    #[inline]
    pub fn read(
        &self,
        point: &Point,
        unit: &Point,
        reading: Reading,
        part: &mut Option<usize>,
    ) -> f64 {
        let own = match self {
            Self::Placed(Placed { materials, parts }) => {
                &parts[*part.get_or_insert_with(|| materials.part(*point, *unit))]
            }
            _ => self,
        };
        match own {
            Self::Constant(value) => *value,
            Self::Formula(formula) => formula.eval(point),
            Self::Samples(samples) => samples.read(*point, *unit, reading),
            Self::Placed(_) => unreachable!("a material has no parts"),
        }
    }

    /// Over the box between two corners, each given as for [`Self::at`].
    pub fn enclose(&self, points: [Point; 2], units: [Point; 2]) -> Local {
        self.survey(&points, &units, Reading::AtNodes, &mut None)
    }

    /// The same for either reading. `present` keeps the materials for the next function of the medium.
    #[inline(always)]
    pub fn survey(
        &self,
        points: &[Point; 2],
        units: &[Point; 2],
        reading: Reading,
        present: &mut Option<Presence>,
    ) -> Local {
        match self {
            Self::Constant(value) => Local::of_formula(Enclosure::constant(*value)),
            Self::Formula(formula) => Local::of_formula(formula.enclose(&per_axis(|k| {
                Enclosure::smooth(points[0][k], points[1][k], 1 << k)
            }))),
            Self::Samples(samples) => {
                let bounds = samples.enclose(*points, *units, reading);
                Local {
                    bounds,
                    slopes: bounds.varies & !samples.sampling.steps(reading),
                    is_sampled: true,
                }
            }
            Self::Placed(placed) => placed.survey(points, units, reading, present),
        }
    }

    /// Visits the fractions of a line at which it meets samples, or the faces of their voxels.
    pub fn knots(
        &self,
        points: [Point; 2],
        units: [Point; 2],
        reading: Reading,
        visit: &mut impl FnMut(f64),
    ) {
        for part in self.parts() {
            if let Self::Samples(samples) = part {
                samples.sampling.knots(points, units, reading, visit);
            }
        }
    }

    /// Itself, or what it is made of.
    pub(crate) fn parts(&self) -> &[Self] {
        match self {
            Self::Placed(placed) => &placed.parts,
            _ => std::slice::from_ref(self),
        }
    }

    pub fn materials(&self) -> Option<&MaterialMap> {
        match self {
            Self::Placed(placed) => Some(&placed.materials),
            _ => None,
        }
    }

    pub fn has_formula(&self) -> bool {
        self.parts()
            .iter()
            .any(|part| matches!(part, Self::Formula(_)))
    }

    pub fn is_zero(&self) -> bool {
        matches!(self, Self::Constant(0.0))
    }

    /// The least sample, or else the value in the middle of the domain.
    pub(crate) fn roughly_least(&self, extent: &Extent) -> f64 {
        match self {
            Self::Samples(samples) => samples.iter().copied().fold(f64::INFINITY, f64::min),
            _ => self.at(extent.center, [0.5; 3]),
        }
    }

    /// The medium's own function and each material's as one.
    pub(crate) fn placed(materials: Option<&Arc<MaterialMap>>, mut parts: Vec<Self>) -> Self {
        let is_first = |part: &Self| matches!((part, &parts[0]), (Self::Constant(a), Self::Constant(b)) if a == b);
        match materials {
            Some(materials) if !parts.iter().all(is_first) => Self::Placed(Placed {
                materials: materials.clone(),
                parts,
            }),
            _ => parts.swap_remove(0),
        }
    }

    /// Uniform samples become a constant, which gets the faster kernels.
    pub(crate) fn simplified(&self) -> Self {
        match self {
            Self::Samples(samples) => match samples.first() {
                Some(&first) if samples.iter().all(|&value| value == first) => {
                    Self::Constant(first)
                }
                _ => self.clone(),
            },
            _ => self.clone(),
        }
    }

    /// A quantity that must be real.
    pub(crate) fn parse(entry: &Entry, dim: usize, allowed: Allowed) -> Result<Self> {
        Self::parse_with(entry, dim, &[], allowed)
    }

    /// The same, whose formula may use `variables` after the coordinates.
    pub(crate) fn parse_with(
        entry: &Entry,
        dim: usize,
        variables: &[&str],
        allowed: Allowed,
    ) -> Result<Self> {
        match Self::parse_complex(entry, dim, variables, allowed)? {
            (real, imag) if imag.simplified().is_zero() => Ok(real),
            _ => Err(entry.error("the samples are complex, but must be real")),
        }
    }

    /// The real and imaginary parts. Only a file can have the second.
    pub(crate) fn parse_complex(
        entry: &Entry,
        dim: usize,
        variables: &[&str],
        allowed: Allowed,
    ) -> Result<(Self, Self)> {
        let zero = Self::Constant(0.0);
        if let Some(file) = samples::of(entry, dim)? {
            let sampling = Sampling::new(
                file.real.shape(),
                file.placement.as_ref(),
                file.interpolation,
            );
            let part = |values, allowed| {
                Self::from_samples(&file.name, values, sampling.clone(), allowed)
                    .map_err(|cause| entry.error(cause))
            };
            let imag = file.imag.map(|imag| part(Arc::new(imag), Allowed::Finite));
            return Ok((part(file.real, allowed)?, imag.unwrap_or(Ok(zero))?));
        }
        let formula = entry.formula(&[&["x", "y", "z"][..dim], variables].concat())?;
        match formula.constant() {
            Some(value) if allowed.holds(value) => Ok((Self::Constant(value), zero)),
            Some(_) => Err(entry.expected(allowed.wording())),
            None => Ok((Self::Formula(formula), zero)),
        }
    }

    /// A number, or samples that lie where its own do. `key` names it in errors.
    pub(crate) fn with_values(
        &self,
        key: &str,
        values: ArrayD<f64>,
        dim: usize,
        allowed: Allowed,
    ) -> Result<Self> {
        if values.ndim() == 0 {
            let value = values.sum();
            if !allowed.holds(value) {
                refuse!("{key}: expected {}, found {value}", allowed.wording());
            }
            return Ok(Self::Constant(value));
        }
        let values = samples::without_spare_axes(Arc::new(values), dim);
        let sampling = match self {
            Self::Samples(own) => own.sampling.reshaped(values.shape()),
            _ => Sampling::new(values.shape(), None, Interpolation::Auto),
        };
        samples::check_shape("the array", values.shape(), dim)
            .and_then(|()| Self::from_samples("the array", values, sampling, allowed))
            .map_err(|cause| Error::Input(format!("{key}: {cause}")))
    }

    fn from_samples(
        name: &str,
        values: Arc<ArrayD<f64>>,
        sampling: Sampling,
        allowed: Allowed,
    ) -> Result<Self> {
        let bad = values
            .iter()
            .filter(|value| !allowed.holds(**value))
            .count();
        let first_bad = || {
            values
                .indexed_iter()
                .find(|(_, value)| !allowed.holds(**value))
        };
        if let Some((index, value)) = (bad > 0).then(first_bad).flatten() {
            refuse!(
                "sample {:?} of {name} is {value:?}, not {} ({bad} of {} samples are not)",
                index.slice(),
                allowed.wording(),
                values.len()
            );
        }
        let values = match values.is_standard_layout() {
            true => values,
            false => Arc::new(values.as_standard_layout().into_owned()),
        };
        Ok(Self::Samples(Samples { values, sampling }))
    }
}

/// Two parts that share a box. Only constants in voxels are as plain as samples.
fn joined(a: Local, b: Local, found: Presence) -> Local {
    let is_plain = found.jumps == 0 && a.slopes == 0 && b.slopes == 0;
    let (both, changes) = (a.bounds.and(b.bounds), found.steps | found.jumps);
    let bounds = Enclosure {
        varies: both.varies | changes,
        jumps: if is_plain { 0 } else { both.jumps | changes },
        ..both
    }
    .around([a.bounds.low, a.bounds.high, b.bounds.low, b.bounds.high]);
    Local {
        bounds,
        slopes: if is_plain { 0 } else { bounds.varies },
        is_sampled: is_plain,
    }
}
