//! Walls with an impedance.
//!
//! Mirrored, such a wall is a sheet that scatters in proportion to the field on it. A wide stencil
//! misses the short waves of the sheet's kink, so there the sheet's strength is changed to scatter
//! as the true one does, and nearby points get back what is missed.

use std::f64::consts::PI;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use num_complex::Complex64;

use crate::error::Result;
use crate::grid::fitted::{Fit, Sinc};
use crate::grid::{Patch, Place, Sampler, Side, indices, moved};
use crate::problem::{Problem, Wall};

/// The cosine of the angle of incidence at which a fitted wall is exact, from
/// `benches/constants.py wall`.
const EXACT_COSINE: f64 = 0.77;
/// The wavenumbers in the integrals over a cell's band.
const WAVENUMBERS: usize = 256;
/// The kink's short waves have died this many cells from it.
const KINK_CELLS: usize = 12;

fn wavenumber(n: usize) -> f64 {
    (n as f64 + 0.5) * (PI / WAVENUMBERS as f64)
}

/// By wavenumber and distance.
static COSINES: LazyLock<Vec<[f64; KINK_CELLS]>> = LazyLock::new(|| {
    (0..WAVENUMBERS)
        .map(|n| std::array::from_fn(|distance| (wavenumber(n) * distance as f64).cos()))
        .collect()
});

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
pub(crate) struct LinedWall {
    pub axis: usize,
    /// Its nodes' index along the axis.
    pub node: usize,
    name: Wall,
    spacing: f64,
    shape: [usize; 3],
    /// At each of its nodes in C order, the speed and the coefficient a.
    nodes: Arc<Vec<[f64; 2]>>,
    /// The stencil's symbol at each wavenumber of the rule.
    symbols: Arc<Vec<f64>>,
    omega: f64,
    admittance: Complex64,
    /// The radians a cell across it of the wave that it is exact for, and the stencil's slope there.
    turn: f64,
    slope: f64,
    /// By distance, the part of the lattice's Green's function that does not travel.
    kink: Vec<f64>,
}

/// A point near a wall, as far as the frequency does not matter.
#[derive(Debug)]
pub(crate) struct Reach {
    distance: f64,
    /// The point's plain weights, by distance from the wall.
    weights: Vec<(isize, f64)>,
    speed: f64,
}

impl LinedWall {
    pub(super) fn all(
        problem: &Problem,
        patch: &Patch,
        fit: &Fit,
        sampler: &Sampler,
        omega: f64,
    ) -> Result<Vec<Self>> {
        let mut walls = Vec::new();
        for (axis, end) in (0..problem.dim).flat_map(|axis| [(axis, 0), (axis, 1)]) {
            // Cut cells carry all walls, where there are any.
            let (Side::Impedance(name), None) = (patch.sides[axis][end], &patch.cut) else {
                continue;
            };
            let mut wall = Self {
                axis,
                node: end * (patch.shape[axis] - 1),
                name,
                spacing: fit.axes[axis].spacing,
                shape: moved(patch.shape, axis, 1),
                nodes: Arc::default(),
                symbols: Arc::new(
                    (0..WAVENUMBERS)
                        .map(|n| fit.taps.symbol(wavenumber(n).into()).re)
                        .collect(),
                ),
                omega,
                admittance: Complex64::ZERO,
                turn: 0.0,
                slope: 0.0,
                kink: Vec::new(),
            };
            let medium = |index| {
                Ok([
                    sampler.speed(patch, index)?,
                    sampler.material(patch, index)?.a,
                ])
            };
            wall.nodes = Arc::new(indices(wall.block()).map(medium).collect::<Result<_>>()?);
            walls.push(wall.at(problem, fit, omega));
        }
        Ok(walls)
    }

    /// The same wall at another frequency.
    pub fn at(&self, problem: &Problem, fit: &Fit, omega: f64) -> Self {
        let [speed, _] = self.medium(self.shape.map(|len| len / 2));
        let turn = EXACT_COSINE * omega * self.spacing / speed;
        // Halfway between two wavenumbers of the rule, where the integrand would be 0/0.
        let step = PI / WAVENUMBERS as f64;
        let turn = (turn.min(2.0) / step).round().max(1.0) * step;

        let slope: f64 = fit
            .taps
            .each()
            .map(|(d, w)| 2.0 * w * d as f64 * (d as f64 * turn).sin())
            .sum();
        // Less the pole's own term, whose integral is the travelling wave.
        let (own, (sin, cos)) = (fit.taps.symbol(turn.into()).re, turn.sin_cos());
        let mut kink = vec![0.0; KINK_CELLS];
        for (symbol, cosines) in self.symbols.iter().zip(&*COSINES) {
            let smooth = 1.0 / (own - symbol) - sin / slope / (cosines[1] - cos);
            kink.iter_mut()
                .zip(cosines)
                .for_each(|(sum, cosine)| *sum += smooth * cosine / WAVENUMBERS as f64);
        }
        Self {
            omega,
            admittance: problem.admittance(self.name, omega),
            turn,
            slope,
            kink,
            ..self.clone()
        }
    }

    pub fn block(&self) -> [Range<usize>; 3] {
        let mut block = self.shape.map(|len| 0..len);
        block[self.axis] = self.node..self.node + 1;
        block
    }

    fn medium(&self, index: [usize; 3]) -> [f64; 2] {
        let [i, j, k] = moved(index, self.axis, 0);
        self.nodes[(i * self.shape[1] + j) * self.shape[2] + k]
    }

    /// The least and the most speed along it.
    pub fn speeds(&self) -> [f64; 2] {
        self.nodes.iter().fold([f64::INFINITY, 0.0], |ends, it| {
            [it[0].min(ends[0]), it[0].max(ends[1])]
        })
    }

    /// The admittance that makes the grid's wall scatter as the true one does.
    pub fn effective_admittance(&self, speed: f64) -> Complex64 {
        self.admittance / (1.0 - self.admittance * self.per_admittance(speed) * self.kink[0])
    }

    /// V of u″ + κ²u + Vδu = 0, over the admittance.
    fn per_admittance(&self, speed: f64) -> Complex64 {
        2.0 * Complex64::I * self.omega * self.spacing / speed
    }

    /// At one of its nodes: the speed, and γ·m over the admittance.
    pub(super) fn loss_of_admittance(&self, index: [usize; 3]) -> (f64, f64) {
        let [speed, a] = self.medium(index);
        (speed, 2.0 * a / (speed * self.spacing))
    }

    /// What any node gains, for each unit of its volume.
    pub(super) fn addition(&self, index: [usize; 3]) -> Addition {
        if index[self.axis] != self.node {
            return Addition::default();
        }
        let (speed, loss) = self.loss_of_admittance(index);
        Addition::of_wall(loss * self.effective_admittance(speed), self.omega)
    }

    /// None far from the wall.
    pub(super) fn reach(&self, sinc: &Sinc, place: Place) -> Option<Reach> {
        let distance = (place[self.axis] - self.node as f64).abs();
        (distance <= sinc.reach + KINK_CELLS as f64 / 2.0).then(|| Reach {
            distance,
            weights: sinc.weights(distance).collect(),
            speed: self.medium(place.map(|x| x.round() as usize))[0],
        })
    }

    /// The weight of its own nodes that a point needs besides its plain ones.
    pub fn missed(
        &self,
        Reach {
            distance,
            weights,
            speed,
        }: &Reach,
    ) -> Complex64 {
        let on_lattice = |&(node, weight): &(isize, f64)| {
            let kink = self.kink.get(node.unsigned_abs()).unwrap_or(&0.0);
            weight * ((self.turn * node.abs() as f64).sin() / self.slope + kink)
        };
        let missed =
            (self.turn * distance).sin() / self.slope - weights.iter().map(on_lattice).sum::<f64>();
        -missed * self.per_admittance(*speed) * self.effective_admittance(*speed)
    }
}
