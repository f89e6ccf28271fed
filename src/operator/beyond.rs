//! The field beyond a box's absorbing sides, by Green's identity on the lattice.
//!
//! A surface runs through plain cells between the domain and its layer. Each pair of nodes that the
//! stencil joins across it, i outside and j inside, adds V·w·(Gⱼuᵢ − Gᵢuⱼ) to the field at a point
//! outside, where G is the free Green's function with its images in rigid and soft sides.

use std::f64::consts::{FRAC_PI_4, PI};
use std::ops::Range;

use num_complex::Complex64;
use rayon::prelude::*;

use super::surroundings::Unfit;
use super::{Operator, Probe};
use crate::error::{Result, refuse};
use crate::grid::{Grid, Sampler, distance, dot, indices, lagrange, moved};
use crate::problem::{Condition, Medium, Point, Problem, Source, SourceShape};

/// G is interpolated on this many distances, which lie at most this many radians apart.
const RINGS: usize = 6;
const RING_TURN: f64 = 0.5;

#[derive(Clone, Debug)]
pub(crate) struct Beyond {
    dim: usize,
    /// The nodes within the surface.
    inside: [Range<usize>; 3],
    /// By axis, a wall's coordinate and the sign of an image in it.
    mirrors: [Option<(f64, f64)>; 3],
    medium: Medium,
    /// A place on an absorbing side, as [`Medium::values`] takes it.
    sample: (Point, Point),
    /// At the frequency that the operator holds at.
    pub(super) wavenumber: Complex64,
}

impl Beyond {
    /// None unless the problem asks for it.
    pub(super) fn new(problem: &Problem, grid: &Grid, omega: f64) -> Result<Option<Self>> {
        let (Some(key), Some(fit), patch) = (problem.key_beyond(), &grid.fit, &grid.patches[0])
        else {
            return Ok(None);
        };
        match Operator::surroundings(problem, grid, omega) {
            Ok(_) => {}
            Err(Unfit::Closed) => refuse!("{key} needs an absorbing side"),
            Err(Unfit::Wall(label)) => refuse!(
                "{key}: {label} meets an absorbing side, so waves do not spread freely beyond it; keep it within the domain"
            ),
            Err(Unfit::Medium(change)) => refuse!(
                "{key} needs uniform surroundings, but {change} on the absorbing sides; keep scatterers inside the domain"
            ),
        }
        let (mut inside, mut mirrors, mut corner) = (patch.without_layer(), [None; 3], [0; 3]);
        for (axis, end) in (0..2 * grid.dim).map(|side| (side / 2, side % 2)) {
            let last = end * (patch.shape[axis] - 1);
            match problem.boundary.sides[axis][end] {
                Condition::Absorbing => {
                    corner[axis] = last;
                    let within = fit.cells_around_surface()[0];
                    inside[axis] =
                        inside[axis].start - (1 - end) * within..inside[axis].end + end * within;
                }
                wall => {
                    let sign = if wall == Condition::Dirichlet {
                        -1.0
                    } else {
                        1.0
                    };
                    mirrors[axis] = Some((patch.position(moved([0; 3], axis, last))[axis], sign));
                }
            }
        }
        let mut beyond = Self {
            dim: grid.dim,
            medium: problem.medium.clone(),
            sample: Sampler::new(problem, &grid.patches).place(patch, corner),
            wavenumber: Complex64::ZERO,
            inside,
            mirrors,
        };
        beyond.wavenumber = beyond.wavenumber_at(omega);
        Ok(Some(beyond))
    }

    pub fn wavenumber_at(&self, omega: f64) -> Complex64 {
        let medium = self.medium.at(omega);
        medium
            .coefficients(medium.values(self.sample.0, self.sample.1))
            .wavenumber(omega)
    }

    /// The solution of (Δ + k²)G = δ.
    pub fn green(&self, k: Complex64, distance: f64) -> Complex64 {
        match self.dim {
            2 => {
                complex_bessel::hankel1(0.0, k * distance).unwrap_or_default()
                    * Complex64::new(0.0, -0.25)
            }
            _ => (Complex64::I * k * distance).exp() / (-4.0 * PI * distance),
        }
    }

    /// A point and its images, each with its sign.
    fn images(&self, point: Point) -> Vec<(Point, f64)> {
        let mut images = vec![(point, 1.0)];
        for (axis, (wall, sign)) in (0..3).filter_map(|axis| Some((axis, self.mirrors[axis]?))) {
            for (mut image, own) in images.clone() {
                image[axis] = 2.0 * wall - image[axis];
                images.push((image, own * sign));
            }
        }
        images
    }

    /// About the weights that one receiver has in a pulse's record.
    pub fn weight_count(&self, grid: &Grid) -> usize {
        let (lengths, radius) = (
            self.inside.clone().map(|it| it.len()),
            grid.fit.as_ref().map_or(0, |fit| fit.taps.radius()),
        );
        let nodes: usize = (0..self.dim)
            .map(|axis| 4 * radius * lengths.iter().product::<usize>() / lengths[axis])
            .sum();
        nodes * (RINGS + radius) * self.images([0.0; 3]).len()
    }
}

impl Operator {
    fn beyond(&self) -> &Beyond {
        self.beyond
            .as_ref()
            .expect("the problem looks beyond its sides")
    }

    /// The probe of a receiver, which may lie outside. Close to the surface G is too sharp for the
    /// lattice, but the cells there are still plain.
    pub fn receiver_probe(&self, problem: &Problem, grid: &Grid, point: Point) -> Option<Probe> {
        let (Some(beyond), Some(fit), true) = (&self.beyond, &grid.fit, problem.is_outside(point))
        else {
            return self.probe(problem, grid, point);
        };
        let (first, past) = (
            grid.patches[0].position([0; 3]),
            fit.cells_around_surface()[1] as f64,
        );
        let place = [0, 1, 2].map(|k| {
            fit.axes
                .get(k)
                .map_or(0.0, |line| (point[k] - first[k]) / line.spacing)
        });
        let is_near = |k: usize| {
            (beyond.inside[k].start as f64 - past..=(beyond.inside[k].end - 1) as f64 + past)
                .contains(&place[k])
        };
        match (0..3).all(is_near) {
            true => self.probe_at(grid, point, place),
            false => Some(Probe::Beyond(point)),
        }
    }

    /// Visits the nodes around the surface, each with the (entry, weight) that make its source strength.
    fn around_surface(&self, grid: &Grid, mut visit: impl FnMut([usize; 3], &[(usize, f64)])) {
        let (beyond, fit) = (self.beyond(), grid.fit.as_ref().expect("it is fitted"));
        let (radius, mut terms) = (fit.taps.radius(), Vec::new());
        for (axis, end) in (0..2 * grid.dim)
            .map(|side| (side / 2, side % 2))
            .filter(|it| grid.patches[0].has_layer(it.0, it.1))
        {
            // The first index past the surface, upward.
            let cut = [beyond.inside[axis].start, beyond.inside[axis].end][end];
            let mut block = beyond.inside.clone();
            block[axis] = cut - radius..cut + radius;
            for index in indices(block) {
                let (own, is_above) = (index[axis], index[axis] >= cut);
                let sign = if is_above == (end == 1) { -1.0 } else { 1.0 };
                let factor = sign * fit.volume(index) / fit.axes[axis].spacing.powi(2);
                terms.clear();
                for (d, w) in fit.taps.each() {
                    let other = if is_above { own - d } else { own + d };
                    let entry = self.layouts[0].entry(moved(index, axis, other));
                    if (other >= cut) != is_above && self.mass[entry] != 0.0 {
                        terms.push((entry, factor * w));
                    }
                }
                visit(index, &terms);
            }
        }
    }

    pub(super) fn weights_beyond(
        &self,
        grid: &Grid,
        point: Point,
        mut visit: impl FnMut(usize, Complex64),
    ) {
        let (beyond, images) = (self.beyond(), self.beyond().images(point));
        self.around_surface(grid, |index, terms| {
            let node = grid.patches[0].position(index);
            let green: Complex64 = images
                .iter()
                .map(|&(at, sign)| sign * beyond.green(beyond.wavenumber, distance(at, node)))
                .sum();
            terms
                .iter()
                .for_each(|&(entry, weight)| visit(entry, weight * green));
        });
    }

    /// The same weights for any frequency up to its own: real ones, each set times G at some distance.
    pub(super) fn rings(&self, grid: &Grid, point: Point) -> Vec<(f64, Vec<(u32, f64)>)> {
        let (beyond, images) = (self.beyond(), self.beyond().images(point));
        let step = (RING_TURN / beyond.wavenumber.norm())
            .min(grid.fit.as_ref().map_or(0.0, |fit| fit.longest_spacing()));
        let mut rings = std::collections::BTreeMap::<usize, Vec<_>>::new();
        self.around_surface(grid, |index, terms| {
            for &(at, sign) in &images {
                let place = distance(at, grid.patches[0].position(index)) / step;
                let first = (place as usize).saturating_sub(RINGS / 2 - 1).max(1);
                for (ring, share) in (first..)
                    .zip(lagrange(RINGS, place - first as f64).0)
                    .take(RINGS)
                {
                    rings.entry(ring).or_default().extend(
                        terms
                            .iter()
                            .map(|&(entry, weight)| (entry as u32, sign * share * weight)),
                    );
                }
            }
        });
        let merged = |(ring, mut weights): (usize, Vec<_>)| {
            crate::terms::merge(&mut weights);
            weights.shrink_to_fit();
            (ring as f64 * step, weights)
        };
        rings.into_par_iter().map(merged).collect()
    }

    /// F along each direction, where far from the origin u = F·exp(ikr)/r, or in 2D over √r.
    pub fn far_field(
        &self,
        grid: &Grid,
        directions: &[Point],
        parts: &[Vec<f64>],
    ) -> Vec<Complex64> {
        if directions.is_empty() {
            return Vec::new();
        }
        let (beyond, patch, mut sources) = (self.beyond(), &grid.patches[0], Vec::new());
        self.around_surface(grid, |index, terms| {
            let part = |n: usize| {
                parts
                    .get(n)
                    .map_or(0.0, |part| terms.iter().map(|it| it.1 * part[it.0]).sum())
            };
            sources.extend((!terms.is_empty()).then(|| (index, Complex64::new(part(0), part(1)))));
        });
        let k = beyond.wavenumber;
        let scale = match grid.dim {
            2 => -Complex64::cis(FRAC_PI_4) / (8.0 * PI * k).sqrt(),
            _ => (-0.25 / PI).into(),
        };
        let along = |direction: &Point| {
            let factors = [0, 1, 2].map(|axis| {
                let wave = |x: f64| (-Complex64::I * k * direction[axis] * x).exp();
                let places =
                    (0..patch.shape[axis]).map(|i| patch.position(moved([0; 3], axis, i))[axis]);
                Vec::from_iter(places.map(|x| {
                    wave(x)
                        + beyond.mirrors[axis]
                            .map_or(Complex64::ZERO, |(wall, sign)| sign * wave(2.0 * wall - x))
                }))
            });
            scale
                * sources
                    .iter()
                    .map(|&([i, j, k], strength)| {
                        factors[0][i] * factors[1][j] * factors[2][k] * strength
                    })
                    .sum::<Complex64>()
        };
        let mut values = Vec::from_par_iter(directions.par_iter().map(along));
        self.team().add_up_complex(&mut values);
        values
    }

    /// What the surface does not see: a plane wave itself, at the receivers beyond it.
    pub fn incident_beyond(
        &self,
        source: &Source,
        omega: f64,
        probes: &[Probe],
    ) -> Vec<(usize, Complex64)> {
        let mut terms = Vec::new();
        for term in &source.terms {
            let SourceShape::Plane { direction } = term.shape else {
                continue;
            };
            for (receiver, probe) in probes.iter().enumerate() {
                if let &Probe::Beyond(point) = probe {
                    let phase = self.beyond().wavenumber * dot(direction, point);
                    terms.push((
                        receiver,
                        term.amplitude_at(omega) * (Complex64::I * phase).exp(),
                    ));
                }
            }
        }
        terms
    }
}
