//! The exact field of a point source in a box, from images, mode sums and transfer matrices.
//! The frequency is 1.

use std::f64::consts::{FRAC_2_PI, PI, TAU};

use wh_gpu::Complex64;

const I: Complex64 = Complex64::I;
/// Modes that decay by more factors of e than this on their way are left out.
const FADED: f64 = 14.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Dirichlet,
    Neumann,
    Absorbing,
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
            Side::Absorbing => None,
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
    /// With more than one, the other axes must be closed.
    pub layers: Vec<Layer>,
    pub damping: f64,
    pub source: Vec<f64>,
}

impl Scene {
    pub fn layer_at(&self, x: f64) -> usize {
        self.layers.iter().take_while(|layer| layer.end < x).count()
    }

    /// The axes along which waves are followed from the source. Modes stand across the others.
    fn travelled_axes(&self) -> Vec<usize> {
        let open: Vec<usize> = (0..self.axes.len())
            .filter(|&k| self.axes[k].is_open())
            .collect();
        if open.is_empty() || self.layers.len() > 1 {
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

    pub fn field(&self, point: &[f64]) -> Complex64 {
        let travelled = self.travelled_axes();
        let slowest = self
            .layers
            .iter()
            .map(|it| it.speed)
            .fold(f64::MAX, f64::min);
        let top = TAU / slowest + FADED / self.gap(point);
        let mut modes = vec![(0.0, 1.0)];
        for k in (0..self.axes.len()).filter(|k| !travelled.contains(k)) {
            let own = self.axes[k].modes([self.source[k], point[k]], top);
            let with_others = |(square, product): (f64, f64)| {
                modes.iter().map(move |it| (it.0 + square, it.1 * product))
            };
            modes = own.flat_map(with_others).collect();
        }
        let along = |across: f64| match travelled[..] {
            [0] => self.through_layers(across, point[0]),
            _ => self.by_images(&travelled, across, point),
        };
        modes
            .iter()
            .map(|&(across, product)| product * along(across))
            .sum()
    }

    /// What is left of the wavenumber beside a mode's; it never grows.
    fn wavenumber(&self, layer: &Layer, across: f64) -> Complex64 {
        let k = (Complex64::new(TAU, self.damping) * TAU / layer.speed.powi(2) - across).sqrt();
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
        let k = self.wavenumber(&self.layers[0], across);
        let free = |r: f64| match travelled.len() {
            1 => (I * k * r).exp() / (2.0 * I * k),
            2 => -I / 4.0 * hankel(k * r),
            _ => -(I * k * r).exp() / (4.0 * PI * r),
        };
        self.layers[0].density
            * images
                .iter()
                .map(|&(r, sign)| sign * free(r))
                .sum::<Complex64>()
    }

    fn through_layers(&self, across: f64, x: f64) -> Complex64 {
        let (source, far) = (self.source[0], usize::from(x > self.source[0]));
        let [there, here, other] = [(far, x), (far, source), (1 - far, source)]
            .map(|(side, x)| self.marched(across, side, x));
        -there.value * other.value * (there.growth - here.growth).exp()
            / (here.value * other.flux + here.flux * other.value)
    }

    /// The solution that suits one side, carried inward up to `x`.
    fn marched(&self, across: f64, side: usize, x: f64) -> State {
        let last = self.layers.len() - 1;
        let outermost = &self.layers[side * last];
        let [value, flux] = match self.axes[0].sides[side] {
            Side::Dirichlet => [Complex64::ZERO, Complex64::ONE],
            Side::Neumann => [Complex64::ONE, Complex64::ZERO],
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
            let start = n
                .checked_sub(1)
                .map_or(0.0, |before| self.layers[before].end);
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

/// H₀⁽¹⁾, from its integral along the path of steepest descent.
fn hankel(z: Complex64) -> Complex64 {
    let step = z.norm().sqrt().min(1.0) / 4.0;
    let integrand = |s: f64| (-s * s).exp() / (s * s - 2.0 * I * z).sqrt();
    let sum: Complex64 = (0..(6.0 / step) as u32)
        .map(|n| integrand((f64::from(n) + 0.5) * step))
        .sum();
    -2.0 * FRAC_2_PI * I * (I * z).exp() * sum * step
}
