//! Right-hand sides as vectors.

mod face;
mod plane;
mod sheet;
pub(super) mod wall;

use std::collections::BTreeMap;

use num_complex::Complex64;

pub(crate) use super::forcing::face::Face;
use super::sbp::Axis;
use super::{Operator, Probe};
use crate::average::{Frame, GAUSS_6, Load, Spread};
use crate::error::{Result, refuse};
use crate::grid::{Grid, Nodes, Patch, Sampler, Weight, distance, indices, shifted, show};
use crate::pages::zeros;
use crate::problem::{Formula, Point, Problem, Scalar, Source, SourceShape, SourceTerm};
pub(super) use plane::{driven_nodes, wavenumber};

/// Beyond this many widths a Gaussian is below the rounding of its peak.
pub(super) const GAUSSIAN_REACH: f64 = 6.1;

/// f/m: the real part, and the imaginary part if there is one.
pub(crate) type Forcing = (Vec<f64>, Option<Vec<f64>>);

/// A point source, or a Gaussian of some width.
pub(super) struct Spot {
    pub at: Point,
    pub width: Option<f64>,
    pub amplitude: Complex64,
}

impl Spot {
    /// None for any other shape.
    pub fn of(
        term: &SourceTerm,
        source: &Source,
        grid: &Grid,
        sampler: &Sampler,
        omega: f64,
    ) -> Result<Option<Self>> {
        let (SourceShape::Gaussian { at, .. } | SourceShape::Point { at }) = term.shape else {
            return Ok(None);
        };
        let origin = &source.origin;
        let Some(weights) = grid.weights_at(at) else {
            refuse!(
                "{origin}: {} is {}",
                show(at, grid.dim),
                sampler.whereabouts(at)
            );
        };
        let SourceShape::Gaussian { width, .. } = term.shape else {
            return Ok(Some(Self {
                at,
                width: None,
                amplitude: term.amplitude_at(omega),
            }));
        };
        let speed = sampler.speed_at(at, &grid.patches, &weights);
        let width = width.unwrap_or(speed / omega);
        if !(width > 0.0 && width.is_finite()) {
            refuse!("medium.speed is {speed} at {origin}; it must be finite and positive");
        }
        Ok(Some(Self {
            at,
            width: Some(width),
            amplitude: term.amplitude_at(omega),
        }))
    }
}

/// ∫ exp(−(x − `centre`)²/`width`²) · `weights`(x) dx between `ends`, all in cells.
pub(super) fn gaussian_weights<N: Ord, W: IntoIterator<Item = (N, f64)>>(
    centre: f64,
    width: f64,
    ends: [f64; 2],
    weights: impl Fn(f64) -> W,
) -> Vec<(N, f64)> {
    let mut sums = BTreeMap::new();
    let mut from = ends[0].max(centre - GAUSSIAN_REACH * width);
    let end = ends[1].min(centre + GAUSSIAN_REACH * width);
    while from < end {
        // Weights change their form at each node.
        let to = (from + 1.5 * width)
            .max(from.next_up())
            .min(from.floor() + 1.0)
            .min(end);
        for (at, share) in GAUSS_6 {
            let x = from + at * (to - from);
            let amount = share * (to - from) * (-((x - centre) / width).powi(2)).exp();
            for (node, weight) in weights(x) {
                *sums.entry(node).or_insert(0.0) += amount * weight;
            }
        }
        from = to;
    }
    sums.into_iter().collect()
}

/// A right-hand side that terms are being added to.
struct Sum<'a> {
    operator: &'a Operator,
    problem: &'a Problem,
    grid: &'a Grid,
    sampler: &'a Sampler<'a>,
    real: Vec<f64>,
    imag: Option<Vec<f64>>,
    is_finite: bool,
}

impl Operator {
    /// f/m as a vector, zero off the unknowns: the real part, and the imaginary part unless it is zero.
    pub fn forcing(
        &self,
        problem: &Problem,
        grid: &Grid,
        source: &Source,
        omega: f64,
    ) -> Result<Forcing> {
        let problem = &*problem.at_frequency(omega);
        let sampler = Sampler::new(problem, &grid.patches);
        let mut forcing = Sum::new(self, problem, grid, &sampler);
        let origin = &source.origin;
        for term in &source.terms {
            let amplitude = term.amplitude_at(omega);
            match &term.shape {
                SourceShape::Field(field) => forcing.add_field(origin, field, amplitude)?,
                SourceShape::Transducer(transducer) => {
                    let face = Face::new(transducer, grid, origin)?;
                    let spots = (face.elements().into_iter())
                        .map(|element| face.spot(&element, amplitude, &sampler, omega));
                    forcing.add_sheet(origin, &spots.collect::<Vec<_>>())?;
                }
                &SourceShape::Plane { direction } => {
                    let k = wavenumber(problem, grid, direction, origin, omega)?;
                    forcing.add_plane(direction, k, amplitude, omega);
                }
                SourceShape::Wall { parts, is_pressure } => {
                    forcing.add_wall(parts, *is_pressure, amplitude, omega)
                }
                SourceShape::Point { .. } | SourceShape::Gaussian { .. } => {
                    let spot = Spot::of(term, source, grid, &sampler, omega)?;
                    match spot.expect("these are spots") {
                        Spot {
                            at,
                            width: Some(width),
                            ..
                        } => forcing.add_gaussian(at, width, amplitude)?,
                        Spot { at, .. } => forcing.add_point(at, amplitude)?,
                    }
                }
            }
        }
        let Sum {
            real,
            imag,
            is_finite,
            ..
        } = forcing;
        let team = self.team();
        if team.any(!is_finite) {
            refuse!("{origin}: the amplitude is too large to compute with");
        }
        Ok(self.with_parts_alike((real, imag)))
    }

    /// With an imaginary part on every rank, if it has one on any.
    pub(super) fn with_parts_alike(&self, (real, imag): Forcing) -> Forcing {
        let is_complex = self.team().any(imag.is_some());
        let imag = is_complex.then(|| imag.unwrap_or_else(|| zeros(real.len())));
        (real, imag)
    }

    /// Whether a point lies on a Dirichlet wall; None outside the domain.
    pub fn is_muted(&self, problem: &Problem, grid: &Grid, at: Point) -> Option<bool> {
        /// Interpolation at a curved wall leaves this much of a point that lies on it.
        const NOTHING: f64 = 1e-4;
        let mut total = 0.0;
        let probe = self.probe(problem, grid, at)?;
        self.weights(grid, &probe, |_, weight| total += weight.abs());
        Some(self.team().sum(total) < NOTHING)
    }

    /// Refuses a transducer or a plane wave that the problem has no place for, and tells whether it
    /// comes to nothing, without the work of its forcing. None for other shapes.
    pub fn check_term(
        &self,
        problem: &Problem,
        grid: &Grid,
        term: &SourceTerm,
        origin: &str,
    ) -> Result<Option<bool>> {
        match &term.shape {
            SourceShape::Transducer(transducer) => Ok(Some(
                Face::new(transducer, grid, origin)?.is_muted(self, problem),
            )),
            &SourceShape::Plane { direction } => {
                wavenumber(problem, grid, direction, origin, problem.medium.omega)?;
                Ok(Some(false))
            }
            _ => Ok(None),
        }
    }

    /// f/m as a vector, from f at each patch's core nodes in C order.
    pub fn forcing_from_nodes(
        &self,
        problem: &Problem,
        grid: &Grid,
        values: &[Vec<f64>],
    ) -> Vec<f64> {
        let sampler = Sampler::new(problem, &grid.patches);
        let mut forcing = Sum::new(self, problem, grid, &sampler);
        for (number, (patch, values)) in grid.patches.iter().zip(values).enumerate() {
            for (index, &value) in indices(patch.core.clone()).zip(values) {
                forcing
                    .add_at_node(number, index, value.into())
                    .expect("the medium was checked when the operator was built");
            }
        }
        forcing.real
    }
}

impl<'a> Sum<'a> {
    fn new(
        operator: &'a Operator,
        problem: &'a Problem,
        grid: &'a Grid,
        sampler: &'a Sampler<'a>,
    ) -> Self {
        Self {
            operator,
            problem,
            grid,
            sampler,
            real: zeros(operator.stencil.len),
            imag: None,
            is_finite: true,
        }
    }

    fn add(&mut self, entry: usize, value: Complex64) {
        self.is_finite &= value.is_finite();
        self.real[entry] += value.re;
        if value.im != 0.0 {
            self.imag.get_or_insert_with(|| zeros(self.real.len()))[entry] += value.im;
        }
    }

    fn add_at_node(&mut self, patch: usize, index: [usize; 3], f: Complex64) -> Result<()> {
        let Self { operator, grid, .. } = *self;
        let entry = operator.layouts[patch].entry(index);
        if operator.mass[entry] == 0.0 || f == Complex64::ZERO {
            return Ok(());
        }
        let averaged = operator.scheme.by_parts().and_then(|own| {
            let found = own
                .averaged_mass
                .binary_search_by_key(&(entry as u32), |node| node.0);
            Some(own.averaged_mass[found.ok()?].1)
        });
        let m = match (&grid.fit, averaged) {
            (Some(fit), _) => {
                operator.mass[entry] / (fit.volume(index) * grid.patches[0].shares(index)[0])
            }
            (None, Some(m)) => m,
            (None, None) => self.sampler.material(&grid.patches[patch], index)?.m,
        };
        self.add(entry, f / m);
        Ok(())
    }

    fn add_gaussian(&mut self, at: Point, width: f64, amplitude: Complex64) -> Result<()> {
        let Self {
            operator,
            problem,
            grid,
            ..
        } = *self;
        let mut probe = operator.probe(problem, grid, at);
        if let (Some(fit), Some(Probe::Entries(_)), Some(_)) = (&grid.fit, &probe, grid.cut()) {
            if width < 0.8 * fit.longest_spacing() {
                return self.add_speck(at, width, amplitude);
            }
            probe = grid.locate(0, at).map(Probe::At);
        }
        if let (Some(fit), Some(Probe::At(centre))) = (&grid.fit, probe) {
            // Only what is narrower than a cell feels a kink in the field.
            let unmoved = grid
                .locate(0, at)
                .filter(|_| width > 0.5 * fit.longest_spacing());
            let centre = unmoved.unwrap_or(centre);
            let along = |axis: usize| match fit.axes.get(axis) {
                Some(line) => {
                    let ends = [0.0, (line.nodes() - 1) as f64];
                    let weights = |x| grid.axis_weights(0, axis, x);
                    gaussian_weights(centre[axis], width / line.spacing, ends, weights)
                }
                None => vec![(0, 1.0)],
            };
            let cell: f64 = fit.axes.iter().map(|line| line.spacing).product();
            operator.product(0, &[0, 1, 2].map(along), |index, entry, weight| {
                let volume = cell * grid.patches[0].shares(index)[0];
                self.add(entry, amplitude * weight * volume / operator.mass[entry]);
            });
            return Ok(());
        }
        if grid.is_averaged && is_speck(grid, at, width) {
            return self.add_speck(at, width, amplitude);
        }
        for (number, patch) in grid.patches.iter().enumerate() {
            if grid.is_averaged && is_narrow(grid, number, at, width) {
                let field = Scalar::Formula(Formula::gaussian(at, width));
                let frame = Frame::new(patch, grid.dim, self.sampler);
                self.add_load(number, &Load::new(&field, &frame), amplitude)?;
                continue;
            }
            for index in indices(block_within(patch, at, GAUSSIAN_REACH * width)) {
                let widths = distance(patch.position(index), at) / width;
                if widths < GAUSSIAN_REACH {
                    self.add_at_node(number, index, amplitude * (-widths * widths).exp())?;
                }
            }
        }
        Ok(())
    }

    /// A Gaussian that a cell's quadrature could miss, as point sources.
    fn add_speck(&mut self, at: Point, width: f64, amplitude: Complex64) -> Result<()> {
        /// Gauss and Hermite's rule, as (widths from the centre, share).
        const RULE: [(f64, f64); 3] = [
            (-1.224_744_871, 1.0 / 6.0),
            (0.0, 2.0 / 3.0),
            (1.224_744_871, 1.0 / 6.0),
        ];
        let dim = self.grid.dim;
        let strength = amplitude * (std::f64::consts::PI.sqrt() * width).powi(dim as i32);
        for index in indices([0, 1, 2].map(|k| if k < dim { 0..3 } else { 0..1 })) {
            let (mut point, mut share) = (at, 1.0);
            for k in 0..dim {
                point[k] += RULE[index[k]].0 * width;
                share *= RULE[index[k]].1;
            }
            if self.grid.weights_at(point).is_some() {
                self.add_point(point, strength * share)?;
            }
        }
        Ok(())
    }

    /// The transpose of interpolation over the mass, which makes sources and receivers reciprocal.
    fn add_point(&mut self, at: Point, amplitude: Complex64) -> Result<()> {
        let Self {
            operator,
            problem,
            grid,
            ..
        } = *self;
        if grid.links.is_empty() {
            let probe = operator.probe(problem, grid, at).expect("it is inside");
            operator.complex_weights(grid, &probe, |entry, weight| {
                self.add(entry, amplitude * weight / operator.mass[entry])
            });
            return Ok(());
        }
        // Interpolating the logarithm keeps a positive beside a jump.
        let log_of_a = |weight: &Weight| {
            let patch = &grid.patches[weight.patch];
            Ok(weight.value
                * self
                    .sampler
                    .material(patch, patch.index(weight.node))?
                    .a
                    .ln())
        };
        let a = grid
            .weights_at(at)
            .iter()
            .flatten()
            .map(log_of_a)
            .sum::<Result<f64>>()?
            .exp();
        for (entry, value) in operator.overset_point(grid, at, a) {
            self.add(entry, amplitude * value);
        }
        Ok(())
    }

    fn add_field(&mut self, origin: &str, field: &Scalar, amplitude: Complex64) -> Result<()> {
        let Self { grid, sampler, .. } = *self;
        for (number, patch) in grid.patches.iter().enumerate() {
            let reach = grid
                .fit
                .as_ref()
                .map_or(0, |fit| fit.sinc.reach as usize + 1);
            let slabs = grid.own(patch.all())[0].clone();
            let frame = Frame::new(patch, grid.dim, sampler).around(slabs, reach);
            let load = Load::new(field, &frame);
            if grid.fit.is_some() {
                self.add_load(number, &load, amplitude)?;
                return load.check(origin);
            }
            let is_integrated = grid.is_averaged && load.is_rough();
            for index in indices(patch.without_layer()).filter(|&at| patch.is_unknown(at)) {
                let value = sampler.value(field, patch, index);
                if !value.is_finite() {
                    let place = show(patch.position(index), grid.dim);
                    refuse!("{origin}: the field is {value} at {place}; it must be finite");
                }
                if !is_integrated {
                    self.add_at_node(number, index, amplitude * value)?;
                }
            }
            if is_integrated {
                self.add_load(number, &load, amplitude)?;
            }
        }
        Ok(())
    }

    /// A node's load over its quadrature weight is the f that it stands for.
    fn add_load(&mut self, number: usize, load: &Load, amplitude: Complex64) -> Result<()> {
        let Self {
            operator,
            problem,
            grid,
            ..
        } = *self;
        let patch = &grid.patches[number];
        let norms = |axis: usize| match &grid.fit {
            Some(fit) => {
                let line = &fit.axes[axis];
                (0..line.nodes())
                    .map(|node| line.length(node) / line.spacing)
                    .collect()
            }
            None => Axis::of(patch, axis, grid.order).norm,
        };
        let norms: Vec<Vec<f64>> = (0..grid.dim).map(norms).collect();
        let weights = |axis, x| grid.axis_weights(number, axis, x);
        let spread = match operator.has_barriers() {
            true => Spread::Shared(problem),
            false => Spread::Product(&weights),
        };
        let mut outcome = Ok(());
        load.spread(&spread, |index, load| {
            let norm: f64 = norms.iter().zip(index).map(|(norms, i)| norms[i]).product();
            if outcome.is_ok() {
                outcome = self.add_at_node(number, index, amplitude * load / norm);
            }
        });
        outcome
    }
}

/// Whether a Gaussian that reaches a patch is too narrow for its nodes to add up to it.
fn is_narrow(grid: &Grid, number: usize, at: Point, width: f64) -> bool {
    let patch = &grid.patches[number];
    grid.locate(number, at).is_some_and(|place| {
        let node = place.map(|x| x.round() as usize);
        (0..grid.dim).any(|axis| width < 0.99 * patch.cell_length(node, axis))
    })
}

/// Whether a Gaussian is under half a cell wide, and no wall cuts it.
fn is_speck(grid: &Grid, at: Point, width: f64) -> bool {
    let mut rim = (0..grid.dim).flat_map(|k| [-3.0, 3.0].map(|n| shifted(at, k, n * width)));
    (0..grid.patches.len()).any(|number| is_narrow(grid, number, at, 2.0 * width))
        && rim.all(|point| grid.weights_at(point).is_some())
}

/// A block that holds every node within `reach` of `at`.
fn block_within(patch: &Patch, at: Point, reach: f64) -> [std::ops::Range<usize>; 3] {
    let Nodes::Tensor(axes) = &patch.nodes else {
        return patch.all();
    };
    [0, 1, 2].map(|k| {
        let close = |x: &f64| (x - at[k]).abs() < reach;
        let first = axes[k].iter().position(close).unwrap_or(0);
        first..axes[k].iter().rposition(close).map_or(0, |last| last + 1)
    })
}
