//! Random disks, rings, posts and balls at the origin, against their Bessel series.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use complex_bessel::{besselj, bessely};
use fastrand::Rng;
use wh_gpu::Complex64;

use super::{
    Exact, Trial, accuracy, assert_promises, between, contrast, frequencies, impedance, length,
    pick,
};
use crate::free_space::green;

const I: Complex64 = Complex64::I;
const ORDERS: usize = 70;

#[derive(Clone, Copy)]
pub struct Shell {
    pub radius: f64,
    pub speed: f64,
    pub density: f64,
}

/// In a background of unit speed and density.
#[derive(Clone)]
pub struct Body {
    /// From the inside out.
    pub shells: Vec<Shell>,
    /// Where the first shell is left out, the field on its wall and the outward slope over iω.
    pub wall: Option<[Complex64; 2]>,
    pub omega: f64,
    /// A point source's place, or with `is_plane` a wave's direction.
    pub source: Vec<f64>,
    pub is_plane: bool,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

impl Body {
    /// The regular and the singular radial function, and their slopes.
    fn radial(&self, order: usize, k: f64, r: f64) -> [[f64; 2]; 2] {
        let (half, scale) = match self.source.len() {
            2 => (0.0, 1.0),
            _ => (0.5, (FRAC_PI_2 / (k * r)).sqrt()),
        };
        [besselj, bessely].map(|bessel| {
            let of =
                |n: usize| scale * bessel(n as f64 + half, (k * r).into()).map_or(0.0, |it| it.re);
            [of(order), order as f64 / r * of(order) - k * of(order + 1)]
        })
    }

    /// The factors on both radial functions in each shell, and last outside, of some solution.
    fn factors(&self, order: usize) -> Vec<[Complex64; 2]> {
        let outside = Shell {
            radius: f64::INFINITY,
            speed: 1.0,
            density: 1.0,
        };
        let mut all = vec![[Complex64::ONE, Complex64::ZERO]];
        for (n, inner) in self.shells.iter().enumerate() {
            let outer = self.shells.get(n + 1).unwrap_or(&outside);
            let [j, y] = self.radial(order, self.omega / inner.speed, inner.radius);
            let [value, flux] = match self.wall.filter(|_| n == 0) {
                Some([value, slope]) => [value, I * self.omega * slope],
                None => {
                    [0, 1].map(|d| (all[n][0] * j[d] + all[n][1] * y[d]) / [1.0, inner.density][d])
                }
            };
            let [j, y] = self.radial(order, self.omega / outer.speed, inner.radius);
            let (slope, wronskian) = (flux * outer.density, j[0] * y[1] - j[1] * y[0]);
            all.push(
                [value * y[1] - slope * y[0], slope * j[0] - value * j[1]].map(|it| it / wronskian),
            );
        }
        all
    }

    /// The incident wave's factor on the regular function, times the angular one.
    fn incident_term(&self, order: usize, angular: f64) -> Complex64 {
        let [j, y] = self.radial(order, self.omega, norm(&self.source));
        let outgoing = Complex64::new(j[0], y[0]);
        let (count, of_point) = match self.source.len() {
            2 => (if order == 0 { 1 } else { 2 }, -I / 4.0),
            _ => (2 * order + 1, -I * self.omega / (4.0 * PI)),
        };
        count as f64
            * angular
            * if self.is_plane {
                I.powu(order as u32)
            } else {
                of_point * outgoing
            }
    }

    fn incident(&self, point: &[f64]) -> Complex64 {
        let gap = norm(&Vec::from_iter(
            point.iter().zip(&self.source).map(|(a, b)| a - b),
        ));
        match point.len() {
            _ if self.is_plane => {
                Complex64::cis(self.omega * dot(point, &self.source) / norm(&self.source))
            }
            2 => green(self.omega * gap),
            _ => -Complex64::cis(self.omega * gap) / (4.0 * PI * gap),
        }
    }
}

impl Exact for Body {
    fn field(&self, point: &[f64]) -> Complex64 {
        let r = norm(point);
        let cos = (dot(point, &self.source) / (r * norm(&self.source))).clamp(-1.0, 1.0);
        let place = self
            .shells
            .iter()
            .take_while(|shell| shell.radius * (1.0 - 1e-9) < r)
            .count();
        let speed = self.shells.get(place).map_or(1.0, |shell| shell.speed);
        let is_outside = place == self.shells.len();
        let mut sum = if is_outside {
            self.incident(point)
        } else {
            Complex64::ZERO
        };
        let mut legendre = [0.0, 1.0];
        for order in 0..ORDERS {
            let n = order as f64;
            let angular = if point.len() == 2 {
                (n * cos.acos()).cos()
            } else {
                legendre[1]
            };
            legendre = [
                legendre[1],
                ((2.0 * n + 1.0) * cos * legendre[1] - n * legendre[0]) / (n + 1.0),
            ];
            let (factors, [j, y]) = (
                self.factors(order),
                self.radial(order, self.omega / speed, r),
            );
            // Outside, aJ + bY is (a + ib)J − ibH.
            let [a, b] = factors[self.shells.len()];
            let own = match is_outside {
                true => -I * b * Complex64::new(j[0], y[0]),
                false => factors[place][0] * j[0] + factors[place][1] * y[0],
            };
            let size = (a + I * b).l1_norm();
            sum += self.incident_term(order, angular) * (own / size) / ((a + I * b) / size);
        }
        sum
    }

    fn around(&self, point: &[f64]) -> Vec<Vec<f64>> {
        let steps =
            (0..point.len()).flat_map(|axis| [-0.7, -0.3, 0.3, 0.7].map(|step| (axis, step)));
        let points = steps.map(|(axis, step)| {
            let mut other = point.to_vec();
            other[axis] += step;
            other
        });
        points.filter(|other| self.is_clear(other, 0.3)).collect()
    }
}

impl Body {
    /// Whether a point is in the fluid, and this far from the source.
    fn is_clear(&self, point: &[f64], gap: f64) -> bool {
        let least = if self.wall.is_some() {
            self.shells[0].radius
        } else {
            0.05
        };
        let distance = point
            .iter()
            .zip(&self.source)
            .map(|(a, b)| a - b)
            .fold(0.0, f64::hypot);
        norm(point) > least && (self.is_plane || distance > gap)
    }

    /// A trial in an open box that reaches `half` from the centre, given the body's own keys.
    pub fn trial(self, rng: &mut Rng, half: f64, keys: &str, frequencies: Vec<f64>) -> Trial {
        let dim = self.source.len();
        let points = std::iter::repeat_with(|| {
            Vec::from_iter((0..dim).map(|_| half * (2.0 * rng.f64() - 1.0)))
        });
        let receivers = points
            .filter(|point| self.is_clear(point, 0.1))
            .take(8)
            .collect();
        let source = match self.is_plane {
            true => format!("kind = 'plane', direction = {:?}", self.source),
            false => format!("kind = 'point', at = {:?}", self.source),
        };
        let at = |frequency: &f64| -> Vec<Box<dyn Exact>> {
            vec![Box::new(Self {
                omega: TAU * frequency,
                ..self.clone()
            })]
        };
        Trial {
            keys: format!(
                "domain.min = {:?}\ndomain.max = {:?}\nboundary.all = 'absorbing'\nmedium.equation = 'acoustic'\n\
                 source = [{{ {source} }}]\n{keys}",
                vec![-half; dim],
                vec![half; dim]
            ),
            exact: frequencies.iter().map(at).collect(),
            accuracy: accuracy(rng),
            frequencies,
            receivers,
        }
    }

    /// With a source some way outside the shells. Returns half the side of a box that holds it too.
    pub fn lit(
        rng: &mut Rng,
        dim: usize,
        shells: Vec<Shell>,
        wall: Option<[Complex64; 2]>,
    ) -> (Self, f64) {
        let distance = shells[shells.len() - 1].radius + between(rng, 0.3, 1.0);
        let mut source = Vec::from_iter((0..dim).map(|_| rng.f64() - 0.5));
        if rng.bool() {
            source[1..].fill(0.0);
        }
        let scale = distance / norm(&source);
        source.iter_mut().for_each(|x| *x *= scale);
        let body = Self {
            shells,
            wall,
            omega: TAU,
            source,
            is_plane: rng.bool(),
        };
        (body, (2.0 * distance + 0.2).ceil() / 2.0)
    }
}

/// A random wall, as [`Body::wall`] and as a problem file has it.
pub fn wall(rng: &mut Rng) -> ([Complex64; 2], String) {
    let ratio = impedance(rng);
    match rng.usize(..3) {
        0 => ([Complex64::ONE, Complex64::ZERO], "'neumann'".into()),
        1 => ([Complex64::ZERO, Complex64::ONE], "'dirichlet'".into()),
        _ => (
            [ratio, -Complex64::ONE],
            format!("{{ impedance = [{}, {}] }}", ratio.re, ratio.im),
        ),
    }
}

/// Up to `most` shells, of faint or mild contrast.
fn shells(rng: &mut Rng, dim: usize, most: usize, largest: f64) -> Trial {
    let (mut shells, mut radius, mut keys) = (Vec::new(), 0.0, String::new());
    for name in 0..rng.usize(1..=most) {
        radius += if name == 0 {
            length(rng, 0.3, largest)
        } else {
            length(rng, 0.05, 0.5)
        };
        let (speed, density) = (contrast(rng, 1.8), contrast(rng, 1.7));
        let density = pick(rng, &[1.0, density, density]);
        shells.push(Shell {
            radius,
            speed,
            density,
        });
        // Later regions hide earlier ones.
        keys = format!(
            "[[material]]\nname = '{name}'\nspeed = {speed}\ndensity = {density}\n\
             [[region]]\nmaterial = '{name}'\nkind = 'sphere'\ncenter = {:?}\nradius = {radius}\n{keys}",
            vec![0; dim]
        );
    }
    let (body, half) = Body::lit(rng, dim, shells, None);
    let frequencies = if dim == 2 {
        frequencies(rng)
    } else {
        vec![1.0]
    };
    body.trial(rng, half, &keys, frequencies)
}

/// A hole, which an overset grid follows.
fn post(rng: &mut Rng) -> Trial {
    let (radius, (wall, written)) = (length(rng, 0.1, 1.2), wall(rng));
    let (body, half) = Body::lit(
        rng,
        2,
        vec![Shell {
            radius,
            speed: 1.0,
            density: 1.0,
        }],
        Some(wall),
    );
    let keys = format!("domain.hole = [{{ radius = {radius} }}]\nboundary.holes = {written}");
    body.trial(rng, half, &keys, vec![1.0])
}

/// A round obstacle in cut cells, by its shape or by a formula.
fn obstacle(rng: &mut Rng, dim: usize, largest: f64) -> Trial {
    let (radius, (wall, written)) = (length(rng, 0.15, largest), wall(rng));
    let shell = Shell {
        radius,
        speed: 1.0,
        density: 1.0,
    };
    let (body, half) = Body::lit(rng, dim, vec![shell], Some(wall));
    let shape = match rng.bool() {
        true => format!(
            "kind = 'sphere', center = {:?}, radius = {radius}",
            vec![0; dim]
        ),
        false => format!(
            "kind = 'formula', inside = 'x^2 + y^2 {} < {radius}^2'",
            ["", "+ z^2"][dim - 2]
        ),
    };
    let frequencies = if dim == 2 {
        frequencies(rng)
    } else {
        vec![1.0]
    };
    body.trial(
        rng,
        half,
        &format!("obstacle = [{{ {shape}, wall = {written} }}]"),
        frequencies,
    )
}

#[test]
fn round_obstacles() {
    assert_promises(8, |rng| obstacle(rng, 2, 1.2));
}

#[test]
fn round_obstacles_in_3d() {
    assert_promises(2, |rng| Trial {
        accuracy: 3e-2,
        ..obstacle(rng, 3, 0.5)
    });
}

#[test]
fn disks_and_rings() {
    assert_promises(12, |rng| shells(rng, 2, 2, 1.5));
}

#[test]
fn balls_and_shells() {
    assert_promises(3, |rng| Trial {
        accuracy: pick(rng, &[3e-2, 1e-2]),
        ..shells(rng, 3, 2, 0.7)
    });
}

#[test]
fn posts() {
    assert_promises(6, post);
}
