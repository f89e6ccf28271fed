//! Walls with an impedance.
//!
//! Mirrored, such a wall is a sheet that scatters in proportion to the field on it. A wide stencil
//! misses the short waves of the sheet's kink, so there the sheet's strength is changed to scatter
//! as the true one does, and nearby points get back what is missed.

use std::f64::consts::PI;

use num_complex::Complex64;

use crate::error::Result;
use crate::grid::fitted::{Fit, Sinc};
use crate::grid::{Patch, Place, Sampler, Side, indices, moved};
use crate::problem::Problem;

/// The cosine of the angle of incidence at which a fitted wall is exact, from
/// `benches/constants.py wall`.
const EXACT_COSINE: f64 = 0.77;
/// The wavenumbers in the integrals over a cell's band.
const WAVENUMBERS: usize = 256;
/// The kink's short waves have died this many cells from it.
const KINK_CELLS: usize = 12;

/// What a node gains, weighted by its volume.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Addition {
    pub mass: f64,
    pub stiffness: f64,
    /// γ·m.
    pub loss: f64,
}

impl Addition {
    /// For the term iω·`strength`·u. Mass and stiffness both stay positive, so waves stay bounded.
    pub fn of_wall(strength: Complex64, omega: f64) -> Self {
        Self {
            mass: (-strength.im / omega).max(0.0),
            stiffness: (strength.im * omega).max(0.0),
            loss: strength.re.max(0.0),
        }
    }
}

impl std::ops::AddAssign for Addition {
    fn add_assign(&mut self, other: Self) {
        self.mass += other.mass;
        self.stiffness += other.stiffness;
        self.loss += other.loss;
    }
}

/// An impedance wall of a fitted box. Lengths are in cells.
#[derive(Clone, Debug)]
pub(super) struct LinedWall {
    pub axis: usize,
    /// Its nodes' index along the axis.
    pub node: usize,
    /// The radians a cell across it of the wave that it is exact for, and the stencil's slope there.
    turn: f64,
    slope: f64,
    /// By distance, the part of the lattice's Green's function that does not travel.
    kink: Vec<f64>,
    /// At each of its nodes in C order: V of u″ + κ²u + Vδu = 0, and what the node gains.
    nodes: Vec<(Complex64, Addition)>,
    shape: [usize; 3],
}

impl LinedWall {
    pub fn all(
        problem: &Problem,
        patch: &Patch,
        fit: &Fit,
        sampler: &Sampler,
        omega: f64,
    ) -> Result<Vec<Self>> {
        let mut walls = Vec::new();
        for (axis, end) in (0..problem.dim).flat_map(|axis| [(axis, 0), (axis, 1)]) {
            let Side::Impedance(name) = patch.sides[axis][end] else {
                continue;
            };
            let (node, spacing) = (end * (patch.shape[axis] - 1), fit.axes[axis].spacing);
            let shape = moved(patch.shape, axis, 1);
            let middle = moved(shape.map(|len| len / 2), axis, node);
            let turn = EXACT_COSINE * omega * spacing / sampler.speed(patch, middle)?;
            let mut wall = Self::bare(fit, axis, node, shape, turn);
            let admittance = problem.boundary.impedances.admittance(name, omega);
            for index in indices(shape.map(|len| 0..len)).map(|index| moved(index, axis, node)) {
                let exact = 2.0 * Complex64::I * admittance * omega * spacing
                    / sampler.speed(patch, index)?;
                let strength = exact / (1.0 - exact * wall.kink[0]);
                let per_volume = sampler.material(patch, index)?.a * strength / spacing.powi(2);
                wall.nodes.push((
                    strength,
                    Addition::of_wall(per_volume / (Complex64::I * omega), omega),
                ));
            }
            walls.push(wall);
        }
        Ok(walls)
    }

    fn bare(fit: &Fit, axis: usize, node: usize, shape: [usize; 3], turn: f64) -> Self {
        // Halfway between two wavenumbers of the rule, where the integrand would be 0/0.
        let step = PI / WAVENUMBERS as f64;
        let turn = (turn.min(2.0) / step).round().max(1.0) * step;
        let symbol = |xi: f64| fit.taps.symbol(xi.into()).re;
        let slope: f64 = fit
            .taps
            .each()
            .map(|(d, w)| 2.0 * w * d as f64 * (d as f64 * turn).sin())
            .sum();
        // Less the pole's own term, whose integral is the travelling wave.
        let smooth = |xi: f64| {
            1.0 / (symbol(turn) - symbol(xi)) - turn.sin() / slope / (xi.cos() - turn.cos())
        };
        let rule: Vec<_> = (0..WAVENUMBERS)
            .map(|n| (n as f64 + 0.5) * step)
            .map(|xi| (xi, smooth(xi)))
            .collect();
        let kink = |distance: usize| {
            rule.iter()
                .map(|(xi, value)| value * (xi * distance as f64).cos())
                .sum::<f64>()
                / WAVENUMBERS as f64
        };
        Self {
            axis,
            node,
            turn,
            slope,
            kink: (0..KINK_CELLS).map(kink).collect(),
            nodes: Vec::new(),
            shape,
        }
    }

    fn at(&self, index: [usize; 3]) -> &(Complex64, Addition) {
        let [i, j, k] = moved(index, self.axis, 0);
        &self.nodes[(i * self.shape[1] + j) * self.shape[2] + k]
    }

    /// What any node gains, for each unit of its volume.
    pub fn addition(&self, index: [usize; 3]) -> Addition {
        if index[self.axis] == self.node {
            self.at(index).1
        } else {
            Addition::default()
        }
    }

    /// The weight of its own nodes that a point needs besides the `sinc`'s; None far from it.
    pub fn missed(&self, sinc: &Sinc, place: Place) -> Option<Complex64> {
        let distance = (place[self.axis] - self.node as f64).abs();
        if distance > sinc.reach + KINK_CELLS as f64 / 2.0 {
            return None;
        }
        let on_lattice = |(node, weight): (isize, f64)| {
            let kink = self.kink.get(node.unsigned_abs()).unwrap_or(&0.0);
            weight * ((self.turn * node.abs() as f64).sin() / self.slope + kink)
        };
        let missed = (self.turn * distance).sin() / self.slope
            - sinc.weights(distance).map(on_lattice).sum::<f64>();
        Some(-missed * self.at(place.map(|x| x.round() as usize)).0)
    }
}
