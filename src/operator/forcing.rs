//! Right-hand sides as vectors.

use num_complex::Complex64;

use super::Operator;
use crate::error::{Result, refuse};
use crate::grid::{Grid, Nodes, Patch, Sampler, Weight, distance, indices, show};
use crate::problem::{Point, Problem, Scalar, Source, SourceShape};

/// Beyond this many widths a Gaussian is below the rounding of its peak.
const GAUSSIAN_REACH: f64 = 6.1;

/// A right-hand side that terms are being added to.
struct Forcing<'a> {
    operator: &'a Operator,
    grid: &'a Grid,
    sampler: Sampler<'a>,
    real: Vec<f64>,
    imag: Option<Vec<f64>>,
}

impl Operator {
    /// f/m as a vector, zero off the unknowns: the real part, and the imaginary part unless it is zero.
    pub fn forcing(
        &self,
        problem: &Problem,
        grid: &Grid,
        source: &Source,
        omega: f64,
    ) -> Result<(Vec<f64>, Option<Vec<f64>>)> {
        let mut forcing = Forcing::new(self, problem, grid);
        let origin = &source.origin;
        let inside = |at: Point| match grid.weights_at(at) {
            Some(weights) => Ok(weights),
            None => refuse!("{origin}: {} is outside the domain", show(at, grid.dim)),
        };
        for term in &source.terms {
            let phase = Complex64::cis(omega * term.delay);
            let amplitude = |default: f64| term.amplitude.unwrap_or(default.into()) * phase;
            match &term.shape {
                SourceShape::Gaussian { at, width } => {
                    let speed = forcing.sampler.speed_at(*at, &grid.patches, &inside(*at)?);
                    let width = width.unwrap_or(speed / omega);
                    if !(width > 0.0 && width.is_finite()) {
                        refuse!(
                            "medium.speed is {speed} at {origin}; it must be finite and positive"
                        );
                    }
                    forcing.add_gaussian(*at, width, amplitude(omega * omega))?;
                }
                SourceShape::Point { at } => {
                    forcing.add_point(*at, &inside(*at)?, amplitude(1.0))?
                }
                SourceShape::Field(field) => forcing.add_field(origin, field, amplitude(1.0))?,
            }
        }
        let Forcing { real, imag, .. } = forcing;
        if !real
            .iter()
            .chain(imag.iter().flatten())
            .all(|value| value.is_finite())
        {
            refuse!("{origin}: the amplitude is too large to compute with");
        }
        Ok((real, imag))
    }

    /// f/m as a vector, from f at each patch's core nodes in C order.
    pub fn forcing_from_nodes(
        &self,
        problem: &Problem,
        grid: &Grid,
        values: &[Vec<f64>],
    ) -> Vec<f64> {
        let mut forcing = Forcing::new(self, problem, grid);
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

impl<'a> Forcing<'a> {
    fn new(operator: &'a Operator, problem: &'a Problem, grid: &'a Grid) -> Self {
        Self {
            operator,
            grid,
            sampler: Sampler::new(problem, &grid.patches),
            real: vec![0.0; operator.stencil.len],
            imag: None,
        }
    }

    fn add(&mut self, entry: usize, value: Complex64) {
        self.real[entry] += value.re;
        if value.im != 0.0 {
            self.imag.get_or_insert_with(|| vec![0.0; self.real.len()])[entry] += value.im;
        }
    }

    fn add_at_node(&mut self, patch: usize, index: [usize; 3], f: Complex64) -> Result<()> {
        let entry = self.operator.layouts[patch].entry(index);
        if self.operator.mass[entry] != 0.0 {
            let m = self.sampler.material(&self.grid.patches[patch], index)?.m;
            self.add(entry, f / m);
        }
        Ok(())
    }

    fn add_gaussian(&mut self, at: Point, width: f64, amplitude: Complex64) -> Result<()> {
        for (number, patch) in self.grid.patches.iter().enumerate() {
            for index in indices(block_within(patch, at, GAUSSIAN_REACH * width)) {
                let widths = distance(patch.position(index), at) / width;
                if widths < GAUSSIAN_REACH {
                    self.add_at_node(number, index, amplitude * (-widths * widths).exp())?;
                }
            }
        }
        Ok(())
    }

    /// The transpose of interpolation over the mass, which makes sources and receivers reciprocal.
    fn add_point(&mut self, at: Point, weights: &[Weight], amplitude: Complex64) -> Result<()> {
        let Self { operator, grid, .. } = *self;
        let terms = if grid.links.is_empty() {
            let weights = operator.over_unknowns(grid, weights).into_iter();
            weights
                .map(|(i, weight)| (i as usize, weight / operator.mass[i as usize]))
                .collect()
        } else {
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
            let a = weights.iter().map(log_of_a).sum::<Result<f64>>()?.exp();
            operator.overset_point(grid, at, a)
        };
        for (entry, value) in terms {
            self.add(entry, amplitude * value);
        }
        Ok(())
    }

    fn add_field(&mut self, origin: &str, field: &Scalar, amplitude: Complex64) -> Result<()> {
        for (number, patch) in self.grid.patches.iter().enumerate() {
            for index in indices(patch.without_layer()).filter(|&at| patch.is_unknown(at)) {
                let value = self.sampler.value(field, patch, index);
                if !value.is_finite() {
                    let place = show(patch.position(index), self.grid.dim);
                    refuse!("{origin}: the field is {value} at {place}; it must be finite");
                }
                self.add_at_node(number, index, amplitude * value)?;
            }
        }
        Ok(())
    }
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
