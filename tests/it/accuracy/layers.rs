//! The exact field of a source among layers, from images, mode sums and transfer matrices.

use std::f64::consts::PI;

use wh_gpu::Complex64;

use super::Exact;
use crate::free_space::green;

const I: Complex64 = Complex64::I;
/// Modes that decay by more factors of e than this on their way are left out.
const FADED: f64 = 14.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Dirichlet,
    Neumann,
    Absorbing,
    /// Only at the ends of the first axis.
    Impedance(Complex64),
}

/// It starts at 0.
#[derive(Clone, Copy, Debug)]
pub struct Axis {
    pub length: f64,
    pub sides: [Side; 2],
}

impl Axis {
    pub fn is_open(&self) -> bool {
        self.sides.contains(&Side::Absorbing)
    }

    /// The squared wavenumber of each standing wave up to `top`, and its values' product at two places.
    fn modes(&self, places: [f64; 2], top: f64) -> impl Iterator<Item = (f64, f64)> {
        let quarters = self
            .sides
            .iter()
            .filter(|&&it| it == Side::Dirichlet)
            .count();
        let shape = if self.sides[0] == Side::Dirichlet {
            f64::sin
        } else {
            f64::cos
        };
        (0..(top * self.length / PI) as usize + 2).map(move |n| {
            let q = (n as f64 + quarters as f64 / 2.0) * PI / self.length;
            let norm = if q == 0.0 {
                self.length
            } else {
                self.length / 2.0
            };
            (q * q, shape(q * places[0]) * shape(q * places[1]) / norm)
        })
    }

    /// A source at `x` and its image in the wall, if there is one, with their signs.
    fn images(&self, x: f64) -> Vec<(f64, f64)> {
        let image = |(side, wall): (Side, f64)| match side {
            Side::Dirichlet => Some((2.0 * wall - x, -1.0)),
            Side::Neumann => Some((2.0 * wall - x, 1.0)),
            Side::Absorbing | Side::Impedance(_) => None,
        };
        let images = self
            .sides
            .into_iter()
            .zip([0.0, self.length])
            .filter_map(image);
        images.chain([(x, 1.0)]).collect()
    }
}

/// Across the first axis, from the one before it up to `end`.
#[derive(Clone, Copy, Debug)]
pub struct Layer {
    pub end: f64,
    pub speed: f64,
    pub density: f64,
}

#[derive(Clone, Debug)]
pub struct Scene {
    pub axes: Vec<Axis>,
    /// With more than one, the other axes must be closed, or in 2D open at both ends.
    pub layers: Vec<Layer>,
    pub omega: f64,
    pub damping: f64,
    /// Empty for a plane wave along the first axis.
    pub source: Vec<f64>,
}

impl Exact for Scene {
    fn field(&self, point: &[f64]) -> Complex64 {
        if self.source.is_empty() {
            // What a plane source at the start sends.
            let scene = Self {
                source: vec![0.0],
                ..self.clone()
            };
            let strength =
                2.0 * I * self.wavenumber(&self.layers[0], 0.0.into()) / self.layers[0].density;
            strength * scene.through_layers(0.0.into(), point[0].max(1e-12))
        } else if self.is_layered() && self.axes[1].is_open() {
            self.by_integral(point)
        } else {
            self.by_modes(point)
        }
    }

    fn around(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let own = self.layer_at(point[0]);
        let is_heard = |x: f64| {
            let other = self.layer_at(x);
            let is_alike =
                |layer: &Layer| (layer.density / self.layers[own].density).ln().abs() < 1.0;
            self.layers[own.min(other)..=own.max(other)]
                .iter()
                .all(is_alike)
        };
        let mut points = Vec::new();
        for (k, axis) in self.axes.iter().enumerate() {
            for step in [-1.0, -0.6, -0.25, 0.25, 0.6, 1.0] {
                let mut other = point.to_vec();
                other[k] = (point[k] + step * self.layers[own].speed).clamp(0.0, axis.length);
                points.push(other);
            }
        }
        let is_clear = |it: &[f64]| {
            let distance = it
                .iter()
                .zip(&self.source)
                .map(|(a, b)| a - b)
                .fold(0.0, f64::hypot);
            self.source.is_empty() || distance > 0.3 && self.gap(it) > 0.03
        };
        points.retain(|other| is_clear(other) && is_heard(other[0]));
        points
    }
}

impl Scene {
    fn is_layered(&self) -> bool {
        self.layers.len() > 1
            || self.axes[0]
                .sides
                .iter()
                .any(|it| matches!(it, Side::Impedance(_)))
    }

    /// Over the wavenumber along the layers, on a path below the poles and branch points.
    fn by_integral(&self, point: &[f64]) -> Complex64 {
        let offset = (point[1] - self.source[1]).abs();
        let depth = 1.5 / (offset + 3.0);
        let (step, top) = (depth / 5.0, 4.0 * self.omega + FADED / self.gap(point));
        let term = |n: u32| {
            let t = (f64::from(n) + 0.5) * step;
            let bend = (t / depth).tanh();
            let along = Complex64::new(t, -depth * bend);
            let slope = Complex64::new(1.0, bend * bend - 1.0);
            self.through_layers(along * along, point[0]) * (along * offset).cos() * slope
        };
        (0..(top / step) as u32).map(term).sum::<Complex64>() * step / PI
    }
    pub fn layer_at(&self, x: f64) -> usize {
        let before = self.layers.iter().take_while(|layer| layer.end < x);
        before.count().min(self.layers.len() - 1)
    }

    /// The axes along which waves are followed from the source. Modes stand across the others.
    fn travelled_axes(&self) -> Vec<usize> {
        let open: Vec<usize> = (0..self.axes.len())
            .filter(|&k| self.axes[k].is_open())
            .collect();
        if open.is_empty() || self.is_layered() {
            vec![0]
        } else {
            open
        }
    }

    /// The distance from the source along those axes. The sums converge only where there is some.
    pub fn gap(&self, point: &[f64]) -> f64 {
        let gaps = self
            .travelled_axes()
            .into_iter()
            .map(|k| point[k] - self.source[k]);
        gaps.fold(0.0, f64::hypot)
    }

    fn by_modes(&self, point: &[f64]) -> Complex64 {
        let travelled = self.travelled_axes();
        let slowest = self
            .layers
            .iter()
            .map(|it| it.speed)
            .fold(f64::MAX, f64::min);
        let top = self.omega / slowest + FADED / self.gap(point);
        let mut modes = vec![(0.0, 1.0)];
        for k in (0..self.axes.len()).filter(|k| !travelled.contains(k)) {
            let own = self.axes[k].modes([self.source[k], point[k]], top);
            let with_others = |(square, product): (f64, f64)| {
                modes.iter().map(move |it| (it.0 + square, it.1 * product))
            };
            modes = own.flat_map(with_others).collect();
        }
        let along = |across: f64| match travelled[..] {
            [0] => self.through_layers(across.into(), point[0]),
            _ => self.by_images(&travelled, across, point),
        };
        modes
            .iter()
            .map(|&(across, product)| product * along(across))
            .sum()
    }

    /// What is left of the wavenumber beside a mode's; it never grows.
    fn wavenumber(&self, layer: &Layer, across: Complex64) -> Complex64 {
        let k = (Complex64::new(self.omega, self.damping) * self.omega / layer.speed.powi(2)
            - across)
            .sqrt();
        Complex64::new(k.re, k.im.abs())
    }

    fn by_images(&self, travelled: &[usize], across: f64, point: &[f64]) -> Complex64 {
        let mut images = vec![(0.0_f64, 1.0)];
        for &k in travelled {
            let with_others = |(x, sign): (f64, f64)| {
                images
                    .iter()
                    .map(move |it| (it.0.hypot(x - point[k]), it.1 * sign))
            };
            images = self.axes[k]
                .images(self.source[k])
                .into_iter()
                .flat_map(with_others)
                .collect();
        }
        let k = self.wavenumber(&self.layers[0], across.into());
        let free = |r: f64| match travelled.len() {
            1 => (I * k * r).exp() / (2.0 * I * k),
            2 => green(k * r),
            _ => -(I * k * r).exp() / (4.0 * PI * r),
        };
        self.layers[0].density
            * images
                .iter()
                .map(|&(r, sign)| sign * free(r))
                .sum::<Complex64>()
    }

    fn through_layers(&self, across: Complex64, x: f64) -> Complex64 {
        let (source, far) = (self.source[0], usize::from(x > self.source[0]));
        let [there, here, other] = [(far, x), (far, source), (1 - far, source)]
            .map(|(side, x)| self.marched(across, side, x));
        -there.value * other.value * (there.growth - here.growth).exp()
            / (here.value * other.flux + here.flux * other.value)
    }

    /// The solution that suits one side, carried inward up to `x`.
    fn marched(&self, across: Complex64, side: usize, x: f64) -> State {
        let last = self.layers.len() - 1;
        let outermost = &self.layers[side * last];
        let [value, flux] = match self.axes[0].sides[side] {
            Side::Dirichlet => [Complex64::ZERO, Complex64::ONE],
            Side::Neumann => [Complex64::ONE, Complex64::ZERO],
            Side::Impedance(ratio) => [
                ratio,
                -I * self.omega / (outermost.speed * outermost.density),
            ],
            Side::Absorbing => [
                Complex64::ONE,
                -I * self.wavenumber(outermost, across) / outermost.density,
            ],
        };
        let mut state = State {
            value,
            flux,
            growth: Complex64::ZERO,
        };
        for n in (0..=last).map(|n| n.abs_diff(side * last)) {
            let layer = &self.layers[n];
            // Beyond an open start the first layer goes on.
            let start = n
                .checked_sub(1)
                .map_or(x.min(0.0), |before| self.layers[before].end);
            let length = (x.clamp(start, layer.end) - [start, layer.end][side]).abs();
            let k = self.wavenumber(layer, across);
            let round_trip = (2.0 * I * k * length).exp();
            let (cos, sin) = ((round_trip + 1.0) / 2.0, (round_trip - 1.0) / (2.0 * I));
            state = State {
                value: cos * state.value + sin * layer.density / k * state.flux,
                flux: cos * state.flux - sin * k / layer.density * state.value,
                growth: state.growth - I * k * length,
            };
        }
        state
    }
}

/// u and its inward slope over ρ, each divided by exp(`growth`) so that neither overflows.
struct State {
    value: Complex64,
    flux: Complex64,
    growth: Complex64,
}
