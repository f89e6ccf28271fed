//! What a fitted grid misses of the field close to a source.
//!
//! The field there holds waves shorter than the grid can. They are those of the local medium, so
//! the exact Green's function less the lattice's is added at nearby receivers. Both are integrals
//! of a heat kernel, G = −∫ exp(k²t) K(t) dt, and a heat kernel is a product along the axes.

mod kink;

use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use num_complex::Complex64;
use rayon::prelude::*;

use crate::average::GAUSS_6;
use crate::error::Result;
use crate::grid::fitted::{Fit, Mirrored};
use crate::grid::{Grid, Material, Place, Sampler};
use crate::operator::forcing::{Face, GAUSSIAN_REACH, Spot, gaussian_weights};
use crate::operator::{Operator, Probe};
use crate::problem::{Condition, Problem, Source, SourceShape};

/// Cells past the reach of a point's weights, after which the two agree.
const SETTLING_CELLS: f64 = 5.0;
/// A receiver closer than this many cells is at the source, where there is no finite answer.
const COINCIDENT: f64 = 1e-3;
/// A Gaussian wider than this many cells is resolved.
const RESOLVED_WIDTH: f64 = 2.5;
/// By this time, in squared cells, the lattice's kernel is the continuum's.
const SMOOTH_TIME: f64 = 30.0;
/// Then time turns imaginary, for as long again or this long over k², and fades out. That leaves
/// out only waves near k, which the lattice has right.
const TURNING_TIME: f64 = 36.0;
/// Frequencies and media share kernels by turning at one of a ladder of times, each this factor below
/// the last. That moves a result by a few millionths, so it is not done under a stated tolerance.
const RUNG: f64 = 1.5;
const MOST_KEPT: usize = 32;
const TURNING_PIECES: usize = 20;
/// The fading weight falls by this many factors of e, as the fourth power of the time.
const FADING: f64 = 11.0;
const WAVENUMBERS: usize = 192;

/// The latest kernels, by the bits of the time at which they turn.
#[derive(Clone, Debug, Default)]
pub(crate) struct HeatKernels(Arc<Mutex<BTreeMap<u64, Arc<Kernels>>>>);

impl HeatKernels {
    /// Those that turn at the time 1/|k²|, or at the rung before it.
    fn for_square(&self, problem: &Problem, fit: &Fit, square: Complex64) -> Arc<Kernels> {
        let smooth = SMOOTH_TIME * fit.longest_spacing().powi(2);
        let exact = smooth.min(1.0 / square.norm());
        let (turn, slack) = match problem.solver.tolerance {
            Some(_) => (exact, 1.0),
            None => (smooth / RUNG.powf((smooth / exact).log(RUNG).ceil()), RUNG),
        };
        let all = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = all().get(&turn.to_bits()).cloned();
        known.unwrap_or_else(|| {
            let length = smooth.min(TURNING_TIME * slack * turn);
            let new = Arc::new(Kernels::new(fit, turn, (turn < smooth).then_some(length)));
            let mut all = all();
            if all.len() >= MOST_KEPT {
                all.clear();
            }
            all.entry(turn.to_bits()).or_insert(new).clone()
        })
    }
}

/// The quadrature in time, and the lattice's heat kernels at those times.
#[derive(Debug)]
struct Kernels {
    /// Each time, with its weight.
    times: Vec<(Complex64, Complex64)>,
    /// By axis, distance in cells and time.
    lattice: Vec<Vec<Vec<Complex64>>>,
    /// The continuum's, by time.
    of_point: Vec<Bell>,
}

/// What heat makes of a source along one axis: height · exp(−rate · gap²).
#[derive(Debug)]
struct Bell {
    height: Complex64,
    rate: Complex64,
}

impl Bell {
    /// For a unit point source, or a Gaussian of unit height.
    fn all(times: &[(Complex64, Complex64)], width: Option<f64>) -> Vec<Self> {
        let at_time = |(time, _): &(Complex64, Complex64)| {
            let rate = (4.0 * time + width.unwrap_or(0.0).powi(2)).inv();
            let height = width.unwrap_or(PI.sqrt().recip()) * rate.sqrt();
            Self { height, rate }
        };
        times.iter().map(at_time).collect()
    }

    fn at(&self, gap: f64) -> Complex64 {
        /// Factors of e past which nothing is left.
        const GONE: f64 = 60.0;
        match -gap * gap * self.rate {
            power if power.re < -GONE => Complex64::ZERO,
            power if power.im == 0.0 => self.height * power.re.exp(),
            power => self.height * power.exp(),
        }
    }
}

impl Operator {
    /// The terms to add at receivers, as (receiver, term). Only fitted grids have any.
    pub fn near_field(
        &self,
        problem: &Problem,
        grid: &Grid,
        source: &Source,
        omega: f64,
        probes: &[Probe],
    ) -> Result<Vec<(usize, Complex64)>> {
        self.near_field_from(problem, grid, (source, [0.0; 3]), omega, probes)
    }

    /// The same with the source's place on the grid moved by `nudge`, in cells.
    pub(in crate::operator) fn near_field_from(
        &self,
        problem: &Problem,
        grid: &Grid,
        (source, nudge): (&Source, Place),
        omega: f64,
        probes: &[Probe],
    ) -> Result<Vec<(usize, Complex64)>> {
        let mut terms = Vec::new();
        let Some(fit) = &grid.fit else {
            return Ok(terms);
        };
        let problem = &*problem.at_frequency(omega);
        let sampler = Sampler::new(problem, &grid.patches);

        // Spots that lie close together, and so in one medium, as heard by some receivers.
        let mut add = |spots: &[Spot], receivers: Range<usize>| {
            let mut pairs = Vec::new();
            for spot in spots {
                if let Some(Probe::At(centre)) = self.probe(problem, grid, spot.at) {
                    let centre = [0, 1, 2].map(|k| centre[k] + nudge[k]);
                    let mut near =
                        near_receivers(fit, centre, spot.width, &probes[receivers.clone()]);
                    near.retain(|it| !grid.cut().is_some_and(|cut| cut.parts([centre, it.1])));
                    pairs.extend(
                        near.into_iter()
                            .map(|(n, at)| (spot, centre, receivers.start + n, at)),
                    );
                }
            }
            let Some((first, ..)) = pairs.first() else {
                return;
            };
            let [speed, density, damping] = sampler.medium_at(first.at);
            let square = Complex64::new(omega, damping) * omega / (speed * speed);
            let kernels = self.heat_kernels.for_square(problem, fit, square);
            let weights = Vec::from_iter(
                (kernels.times.iter()).map(|(time, weight)| weight * (square * time).exp()),
            );
            let a = Material::new(problem.medium.equation, speed, density).a;
            let missed = |(spot, centre, receiver, at): (&Spot, Place, usize, Place)| {
                (
                    receiver,
                    -spot.amplitude / a * kernels.missed(fit, &weights, centre, spot.width, at),
                )
            };
            terms.par_extend(pairs.into_par_iter().map(missed));
        };
        for term in &source.terms {
            let SourceShape::Transducer(transducer) = &term.shape else {
                add(
                    Spot::of(term, source, grid, &sampler, omega)?.as_slice(),
                    0..probes.len(),
                );
                continue;
            };
            let face = Face::new(transducer, grid, &source.origin)?;
            let lengths = fit
                .axes
                .iter()
                .map(|line| reach(fit, line, None) * line.spacing);
            let far = lengths.fold(0.0, f64::max);
            let pressure = term.amplitude_at(omega);
            let elements = problem
                .receivers
                .iter()
                .map(|&point| face.elements_near(point, far));
            for (receiver, elements) in elements.enumerate() {
                let spots = elements
                    .iter()
                    .map(|it| face.spot(it, pressure, &sampler, omega));
                add(&Vec::from_iter(spots), receiver..receiver + 1);
            }
        }
        Ok(terms)
    }
}

fn reach(fit: &Fit, line: &Mirrored, width: Option<f64>) -> f64 {
    fit.sinc.reach
        + SETTLING_CELLS
        + 3.0 * width.unwrap_or(0.0).min(RESOLVED_WIDTH * line.spacing) / line.spacing
}

fn near_receivers(
    fit: &Fit,
    centre: Place,
    width: Option<f64>,
    probes: &[Probe],
) -> Vec<(usize, Place)> {
    let lines = || fit.axes.iter().zip(centre);
    // The images below are of whole Gaussians.
    let is_cut = |width: f64| {
        lines().any(|(line, x)| x.min((line.nodes() - 1) as f64 - x) * line.spacing < 2.5 * width)
    };
    if width.is_some_and(|width| width > RESOLVED_WIDTH * fit.longest_spacing() || is_cut(width)) {
        return Vec::new();
    }
    let near = |(index, probe): (usize, &Probe)| {
        let &Probe::At(at) = probe else {
            return None;
        };
        let gaps = || lines().zip(at).map(|((line, x), y)| (line, (x - y).abs()));
        let is_near = gaps().all(|(line, gap)| gap <= reach(fit, line, width));
        let is_apart = width.is_some() || gaps().any(|(_, gap)| gap > COINCIDENT);
        (is_near && is_apart).then_some((index, at))
    };
    probes.iter().enumerate().filter_map(near).collect()
}

/// A source at `x` and its images in the walls that lie within `reach` of `near`, with their signs.
fn images(line: &Mirrored, x: f64, near: f64, reach: f64) -> Vec<(f64, f64)> {
    let walls = [0.0, (line.nodes() - 1) as f64];
    let mut found = vec![(x, 1.0)];
    for first in 0..2 {
        let (mut image, mut sign) = (x, 1.0);
        for end in (first..).map(|bounce| bounce % 2) {
            image = 2.0 * walls[end] - image;
            if line.ends[end] == Condition::Absorbing || (image - near).abs() > reach {
                break;
            }
            if line.ends[end] == Condition::Dirichlet {
                sign = -sign;
            }
            found.push((image, sign));
        }
    }
    found
}

impl Kernels {
    /// After `turn`, time may run on for an imaginary `length`.
    fn new(fit: &Fit, turn: f64, length: Option<f64>) -> Self {
        let shortest = fit
            .axes
            .iter()
            .map(|line| line.spacing)
            .fold(f64::INFINITY, f64::min);

        let mut times = Vec::new();
        let mut add = |from: Complex64, to: Complex64, taper: &dyn Fn(Complex64) -> f64| {
            for (at, weight) in GAUSS_6 {
                let time = from + at * (to - from);
                times.push((time, weight * (to - from) * taper(time)));
            }
        };
        let mut end = turn;
        while end > 0.01 * (COINCIDENT * shortest).powi(2) {
            add((end / 4.0).into(), end.into(), &|_| 1.0);
            end /= 4.0;
        }
        if let Some(length) = length {
            let taper = |time: Complex64| (-FADING * (time.im / length).powi(4)).exp();
            for piece in 0..TURNING_PIECES {
                let [from, to] = [piece, piece + 1]
                    .map(|n| Complex64::new(turn, n as f64 / TURNING_PIECES as f64 * length));
                add(from, to, &taper);
            }
        }
        let wavenumbers = || (0..WAVENUMBERS).map(|n| PI * (n as f64 + 0.5) / WAVENUMBERS as f64);
        let of_axis = |line: &Mirrored| {
            let decays = |xi: f64| {
                let rate = fit.taps.symbol(xi.into()).re / line.spacing.powi(2);
                (
                    xi,
                    times.iter().map(|time| (-rate * time.0).exp()).collect(),
                )
            };
            let decays: Vec<(f64, Vec<Complex64>)> = wavenumbers().map(decays).collect();
            let at_distance = |distance: usize| {
                let mut sums = vec![Complex64::ZERO; times.len()];
                for (xi, decays) in &decays {
                    let factor = (xi * distance as f64).cos() / (WAVENUMBERS as f64 * line.spacing);
                    sums.iter_mut()
                        .zip(decays)
                        .for_each(|(sum, decay)| *sum += factor * decay);
                }
                sums
            };
            let farthest = reach(fit, line, Some(f64::MAX))
                + 2.0 * fit.sinc.reach
                + GAUSSIAN_REACH * RESOLVED_WIDTH;
            (0..=farthest as usize).map(at_distance).collect()
        };
        let lattice = fit.axes.par_iter().map(of_axis).collect();
        Self {
            of_point: Bell::all(&times, None),
            times,
            lattice,
        }
    }

    /// ∫ exp(k²t) (K − the lattice's K) dt, for a source at `centre` and a receiver at `at`. The
    /// `weights` are those of the times, with that factor.
    fn missed(
        &self,
        fit: &Fit,
        weights: &[Complex64],
        centre: Place,
        width: Option<f64>,
        at: Place,
    ) -> Complex64 {
        let widened = width.map(|width| Bell::all(&self.times, Some(width)));
        let bells = widened.as_ref().unwrap_or(&self.of_point);
        let mut products = vec![[Complex64::ONE; 2]; self.times.len()];
        for (axis, line) in fit.axes.iter().enumerate() {
            let table = &self.lattice[axis];
            let mut sums = vec![[Complex64::ZERO; 2]; self.times.len()];
            let mut by_distance = vec![0.0; table.len()];
            let readings = Vec::from_iter(fit.sinc.weights(at[axis]));
            for (x, sign) in images(line, centre[axis], at[axis], reach(fit, line, width)) {
                let weights: Vec<(isize, f64)> = match width {
                    Some(width) => {
                        let endless = [f64::NEG_INFINITY, f64::INFINITY];
                        gaussian_weights(x, width / line.spacing, endless, |x| fit.sinc.weights(x))
                    }
                    None => fit.sinc.weights(x).collect(),
                };
                let scale = sign * width.map_or(1.0, |_| line.spacing);
                for &(node, weight) in &readings {
                    for (other, load) in &weights {
                        if let Some(sum) = by_distance.get_mut(node.abs_diff(*other)) {
                            *sum += scale * weight * load;
                        }
                    }
                }
                let gap = (x - at[axis]) * line.spacing;
                for (sums, bell) in sums.iter_mut().zip(bells) {
                    sums[0] += sign * bell.at(gap);
                }
            }
            for (weight, kernels) in by_distance.iter().zip(table).filter(|it| *it.0 != 0.0) {
                sums.iter_mut()
                    .zip(kernels)
                    .for_each(|(sums, kernel)| sums[1] += weight * kernel);
            }
            for (products, sums) in products.iter_mut().zip(sums) {
                *products = [products[0] * sums[0], products[1] * sums[1]];
            }
        }
        products
            .iter()
            .zip(weights)
            .map(|([exact, lattice], weight)| weight * (exact - lattice))
            .sum()
    }
}
