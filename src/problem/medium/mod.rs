//! The `[medium]` table, and the equation's coefficients at one frequency.

pub(super) mod averaging;
mod dispersion;
pub(super) mod loss;
pub(super) mod materials;
pub(super) mod samples;
pub(super) mod sampling;
pub(super) mod scalar;
pub(super) mod scan;

use std::f64::consts::TAU;
use std::sync::Arc;

use ndarray::ArrayD;
use num_complex::Complex64;

use super::keys::table::Table;
use super::{Point, Scalar};
use crate::error::{Result, refuse};
use crate::problem::geometry::extent::Extent;
use dispersion::Dispersion;
use loss::{Law, Loss};
use materials::MaterialMap;
use scalar::Allowed;

/// Samples that lie closer than this many of the shortest wavelengths are an image.
const VOXEL: f64 = 1.0 / 8.0;

#[derive(Clone, Debug)]
pub(crate) struct Medium {
    pub equation: Equation,
    pub speed: Scalar,
    pub density: Scalar,
    /// At `omega`: γ, or α in Np/m where `is_attenuation`.
    pub damping: Scalar,
    pub is_attenuation: bool,
    dispersion: Option<Dispersion>,
    /// The problem's highest frequency, unless [`super::Problem::at_frequency`] has moved it.
    pub omega: f64,
    /// The medium's own, then each material's.
    pub losses: Vec<Loss>,
    /// The same as they were written, with uniform arrays still arrays.
    parts: Vec<Properties>,
    materials: Option<Arc<MaterialMap>>,
    /// Roughly the lowest speed.
    slowest: f64,
    extent: Extent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Equation {
    Divergence,
    Acoustic,
}

/// Those of ∇·(a∇u) + m(ω² + iωγ)u = f.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Coefficients {
    pub a: f64,
    pub m: f64,
    pub damping: f64,
}

/// The functions that the medium, or one material, gives its part of the domain.
#[derive(Clone, Debug)]
struct Properties {
    speed: Scalar,
    density: Scalar,
    loss: Loss,
}

impl Coefficients {
    pub fn wavenumber(self, omega: f64) -> Complex64 {
        (Complex64::new(omega, self.damping) * omega * self.m / self.a).sqrt()
    }
}

impl Equation {
    /// a and m without loss.
    pub fn coefficients(self, speed: f64, density: f64) -> [f64; 2] {
        match self {
            Self::Divergence => [speed * speed, 1.0],
            Self::Acoustic => [1.0 / density, 1.0 / (density * speed * speed)],
        }
    }
}

impl Medium {
    /// From `[medium]`, `[[material]]` and `[[region]]`.
    pub(super) fn parse(top: &Table, extent: &Extent, omegas: &[f64]) -> Result<Self> {
        let table = top.table("medium")?;
        table.allow(
            &[
                &[
                    "equation",
                    "speed",
                    "density",
                    "labels",
                    "reference_frequency",
                ][..],
                &loss::KEYS,
            ]
            .concat(),
        )?;
        let equations = [
            ("divergence", Equation::Divergence),
            ("acoustic", Equation::Acoustic),
        ];
        let equation = table.optional("equation", |entry| entry.choice(&equations))?;
        let defaults = Properties {
            speed: Scalar::Constant(1.0),
            density: Scalar::Constant(1.0),
            loss: Loss::NONE,
        };
        let mut parts = vec![defaults.changed_by(&table, &table, extent, omegas)?];
        for material in materials::tables(top)? {
            material.allow(&[&["name", "label", "speed", "density"][..], &loss::KEYS].concat())?;
            parts.push(parts[0].changed_by(&material, &table, extent, omegas)?);
        }
        let mut medium = Self {
            equation: equation.unwrap_or(Equation::Divergence),
            speed: defaults.speed,
            density: defaults.density,
            damping: defaults.loss.stated,
            is_attenuation: false,
            dispersion: None,
            omega: omegas.iter().copied().fold(0.0, f64::max),
            losses: Vec::new(),
            parts,
            materials: MaterialMap::parse(top, extent)?.map(Arc::new),
            slowest: f64::NAN,
            extent: *extent,
        };
        medium.survey();
        medium.assemble()?;
        if let Some(entry) = table.get("reference_frequency") {
            let is_lossy = |loss: &Loss| loss.law != Law::Damping || !loss.stated.is_zero();
            medium.dispersion = Dispersion::parse(&entry, &medium.losses, is_lossy)?;
        }
        Ok(medium)
    }

    /// Finds the lowest speed, which decides the samples that stand for their voxels.
    fn survey(&mut self) {
        let speeds = self
            .parts
            .iter()
            .map(|part| part.speed.roughly_least(&self.extent));
        self.slowest = speeds.fold(f64::INFINITY, f64::min);
    }

    /// Makes the functions of position from the parts.
    fn assemble(&mut self) -> Result<()> {
        let limit = VOXEL * TAU * self.slowest / self.omega;
        for part in &mut self.parts {
            for scalar in [&mut part.speed, &mut part.density, &mut part.loss.stated] {
                if let Scalar::Samples(samples) = scalar {
                    samples.sampling.find_voxels(limit, &self.extent);
                }
            }
        }
        let placed = |of: fn(&Properties) -> &Scalar| {
            let parts = self.parts.iter().map(|part| of(part).simplified());
            Scalar::placed(self.materials.as_ref(), parts.collect())
        };
        (self.speed, self.density) = (placed(|part| &part.speed), placed(|part| &part.density));
        let loss = |part: &Properties| Loss {
            stated: part.loss.stated.simplified(),
            law: part.loss.law,
        };
        self.losses = self.parts.iter().map(loss).collect();
        self.is_attenuation = is_attenuation(&self.losses)?;
        *self = self.at(self.omega);
        if self.equation == Equation::Divergence && !matches!(self.density, Scalar::Constant(1.0)) {
            refuse!(
                "medium.density: the `divergence` equation has no density; set medium.equation = \"acoustic\""
            );
        }
        Ok(())
    }

    /// A key of `[medium]` as it was written. None if it does not apply.
    pub fn stated(&self, key: &str) -> Option<&Scalar> {
        let own = &self.parts[0];
        match key {
            "speed" => Some(&own.speed),
            "density" => (self.equation == Equation::Acoustic).then_some(&own.density),
            _ => (key == own.loss.law.key()).then_some(&own.loss.stated),
        }
    }

    /// Gives a key other values, in the place of its samples. What counts as a voxel stays.
    pub(super) fn set(&mut self, key: &str, values: ArrayD<f64>) -> Result<()> {
        let Some(stated) = self.stated(key) else {
            refuse!("medium.{key} is not part of this problem");
        };
        let allowed = match key {
            "damping" | "attenuation" => Allowed::NotNegative,
            _ => Allowed::Positive,
        };
        let changed =
            stated.with_values(&format!("medium.{key}"), values, self.extent.dim, allowed)?;
        let own = &mut self.parts[0];
        *match key {
            "speed" => &mut own.speed,
            "density" => &mut own.density,
            _ => &mut own.loss.stated,
        } = changed;
        self.assemble()
    }

    /// Decides afresh what counts as a voxel.
    pub(super) fn resurvey(&mut self) {
        self.survey();
        self.assemble().expect("its parts were assembled before");
    }

    pub fn at(&self, omega: f64) -> Self {
        let parts = self
            .losses
            .iter()
            .map(|loss| loss.at(omega, self.extent.dim));
        Self {
            damping: Scalar::placed(self.materials.as_ref(), parts.collect()),
            omega,
            ..self.clone()
        }
    }

    /// The speed, the density and `damping`.
    pub fn scalars(&self) -> [&Scalar; 3] {
        [&self.speed, &self.density, &self.damping]
    }

    /// From the values of [`Self::scalars`]. Attenuation makes k = ω/c + iα, which lowers m too.
    pub fn coefficients(&self, [speed, density, loss]: [f64; 3]) -> Coefficients {
        let [a, m] = self.equation.coefficients(speed, density);
        let (kept, damping) = self.effect_of(
            self.omega,
            if self.is_attenuation {
                loss * speed
            } else {
                loss
            },
        );
        Coefficients {
            a,
            m: kept * m,
            damping,
        }
    }

    /// The factor on m, and γ, where the loss at ω is this γ or αc.
    fn effect_of(&self, omega: f64, loss: f64) -> (f64, f64) {
        let slowing = self
            .dispersion
            .map_or(1.0, |it| it.slowing(omega, loss / omega));
        match self.dispersion {
            _ if self.is_attenuation => {
                let kept = slowing * slowing - (loss / omega).powi(2);
                (kept, 2.0 * loss * slowing / kept)
            }
            Some(_) => (
                slowing * slowing * (1.0 - ((loss / omega).atan() / 2.0).tan().powi(2)),
                loss,
            ),
            None => (1.0, loss),
        }
    }

    pub fn has_dispersion(&self) -> bool {
        self.dispersion.is_some()
    }

    pub fn loss_changes_mass(&self) -> bool {
        self.is_attenuation || self.dispersion.is_some()
    }

    /// Where γ is `damping` at its own frequency: m·(ω² + iωγ) at another, over m at its own.
    /// None unless the loss changes with the frequency alike everywhere.
    pub fn term_at(&self, damping: f64, omega: f64) -> Option<Complex64> {
        let mut lossy = self.losses.iter().filter(|loss| !loss.stated.is_zero());
        let (first, dim) = (lossy.next()?, self.extent.dim);
        let is_formula =
            |loss: &Loss| matches!(&loss.stated, Scalar::Formula(formula) if formula.uses(dim));
        let factor =
            match [omega, self.omega].map(|it| is_formula(first).then(|| first.at(it, dim))) {
                [Some(Scalar::Constant(there)), Some(Scalar::Constant(own))]
                    if lossy.all(
                        |it| matches!(it.at(omega, dim), Scalar::Constant(value) if value == there),
                    ) =>
                {
                    there / own
                }
                [None, None] if lossy.all(|it| !is_formula(it) && it.law.scales_as(first.law)) => {
                    first.law.apply(1.0, omega) / first.law.apply(1.0, self.omega)
                }
                _ => return None,
            };
        let mut loss = damping / 2.0;
        for _ in 0..20 {
            loss *= damping / self.effect_of(self.omega, loss).1;
        }
        let (kept, damping) = self.effect_of(omega, factor * loss);
        Some(kept / self.effect_of(self.omega, loss).0 * omega * Complex64::new(omega, damping))
    }

    pub fn uniform_speed(&self) -> Option<f64> {
        match self.speed {
            Scalar::Constant(speed) => Some(speed),
            _ => None,
        }
    }

    /// Whether α reaches ω/c, where there is no wave left.
    pub fn is_overdamped(&self, [speed, _, loss]: [f64; 3]) -> bool {
        self.is_attenuation && self.effect_of(self.omega, loss * speed).0 <= 0.0
    }

    /// Roughly γ over the value of `damping`.
    pub fn damping_factor(&self) -> f64 {
        match self.is_attenuation && self.slowest.is_normal() {
            true => 2.0 * self.slowest.abs(),
            false => 1.0,
        }
    }

    /// The key that states the loss, if there is any at some frequency.
    pub fn loss_key(&self) -> Option<&'static str> {
        let lossy = self.losses.iter().find(|loss| !loss.stated.is_zero());
        lossy.map(|loss| loss.law.key())
    }

    pub fn changes_with_frequency(&self) -> bool {
        (self.losses.iter()).any(|loss| loss.changes_with_frequency(self.extent.dim))
    }

    /// Whether its losses are numbers, of which the same ones are equal at another frequency.
    pub fn has_same_regions_at(&self, omega: f64) -> bool {
        let both = |loss: &Loss| match [self.omega, omega].map(|it| loss.at(it, self.extent.dim)) {
            [Scalar::Constant(own), Scalar::Constant(other)] => Some((own, other)),
            _ => None,
        };
        let pairs: Option<Vec<_>> = self.losses.iter().map(both).collect();
        pairs.is_some_and(|pairs| {
            (pairs.iter()).all(|a| pairs.iter().all(|b| (a.0 == b.0) == (a.1 == b.1)))
        })
    }

    /// The quantity that the coefficient a comes from.
    pub fn decides_a(&self) -> &Scalar {
        match self.equation {
            Equation::Divergence => &self.speed,
            Equation::Acoustic => &self.density,
        }
    }

    pub fn has_constant_a(&self) -> bool {
        matches!(self.decides_a(), Scalar::Constant(_))
    }

    pub fn is_uniform(&self) -> bool {
        (self.scalars().iter()).all(|it| matches!(it, Scalar::Constant(_)))
    }

    /// The values of [`Self::scalars`] at a place, given as for [`Scalar::at`].
    pub fn values(&self, point: Point, unit: Point) -> [f64; 3] {
        self.scalars().map(|scalar| scalar.at(point, unit))
    }

    /// The changes in the speed, the density and the damping that would change a wave greatly.
    pub fn natural_sizes(&self, [speed, density, _]: [f64; 3]) -> [f64; 3] {
        let loss = if self.is_attenuation {
            self.omega / speed
        } else {
            self.omega
        };
        [speed, density, loss]
    }
}

impl Properties {
    /// With the keys that `table` has.
    fn changed_by(
        &self,
        table: &Table,
        medium: &Table,
        extent: &Extent,
        omegas: &[f64],
    ) -> Result<Self> {
        let positive = |key: &str, default: &Scalar| match table.get(key) {
            Some(entry) => Scalar::parse(&entry, extent.dim, Allowed::Positive),
            None => Ok(default.clone()),
        };
        let changed = Self {
            speed: positive("speed", &self.speed)?,
            density: positive("density", &self.density)?,
            loss: Loss::parse(table, medium, extent.dim, omegas)?.unwrap_or(self.loss.clone()),
        };
        let Self {
            speed,
            density,
            loss,
        } = &changed;
        for (key, scalar) in [
            ("speed", speed),
            ("density", density),
            (loss.law.key(), &loss.stated),
        ] {
            if let (Some(entry), Scalar::Samples(samples)) = (table.get(key), scalar) {
                samples.sampling.check_place(&entry, extent);
            }
        }
        if let (Scalar::Constant(speed), Law::Attenuation { .. }) = (speed, loss.law) {
            let is_overdamped = |&&omega: &&f64| matches!(loss.stated, Scalar::Constant(stated) if loss.law.apply(stated, omega) * speed >= omega);
            if let Some(omega) = omegas.iter().find(is_overdamped) {
                refuse!("{}.attenuation at omega = {omega} {OVERDAMPED}", table.key);
            }
        }
        Ok(changed)
    }
}

pub(crate) const OVERDAMPED: &str = "is over 54 dB a wavelength, which leaves no wave; check attenuation_unit, and that lengths are in metres";

/// Attenuation changes the mass and the other laws do not, so they cannot share one function.
fn is_attenuation(losses: &[Loss]) -> Result<bool> {
    let lossy = losses.iter().filter(|loss| !loss.stated.is_zero());
    let (attenuated, others): (Vec<Law>, Vec<Law>) = lossy
        .map(|loss| loss.law)
        .partition(|law| matches!(law, Law::Attenuation { .. }));
    if let ([_, ..], [other, ..]) = (&attenuated[..], &others[..]) {
        refuse!(
            "the medium and its materials mix `attenuation` with `{}`; state every loss in one of the two",
            other.key()
        );
    }
    Ok(!attenuated.is_empty())
}
