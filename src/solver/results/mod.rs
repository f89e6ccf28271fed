//! Values at the nodes, as users give and get them.

pub(super) mod beam;
pub(super) mod export;
pub(super) mod resampling;

use ndarray::{Array1, ArrayD, IxDyn};
use num_complex::Complex64;

use super::context::Context;
use super::discretisation::Discretisation;
use crate::error::{Result, refuse};
use crate::grid::{Bounds, Nodes, Patch, Role, Sampler, indices};
use crate::operator::Forcing;
use crate::problem::{Problem, Scalar};
use crate::report::SolveReport;
use beam::Magnitude;
use resampling::Resampling;
use resampling::shaped;

/// A real vector, or the two parts of a complex one.
pub(super) type Parts = Vec<Vec<f64>>;

/// The solution for one right-hand side, as vectors of its grid's operator.
pub(super) struct Answer {
    /// The real part, and the imaginary part whenever the problem or the right-hand side is complex.
    pub parts: Parts,
    pub receivers: Array1<Complex64>,
    pub report: SolveReport,
}

/// The nodes of one patch, absorbing layer left out. A single grid is one patch.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mesh {
    /// The patch's name.
    pub name: String,
    /// Nodes an axis.
    pub shape: Vec<usize>,
    /// x, y and in 3D z. Each broadcasts to `shape`: on a Cartesian patch x is nx × 1, and so on.
    pub coordinates: Vec<ArrayD<f64>>,
    /// On overset grids: 1 where the equation is solved, 2 where interpolated, 0 where unused.
    pub mask: Option<ArrayD<u8>>,
}

impl Mesh {
    /// A Cartesian patch with these coordinates along each axis.
    pub fn cartesian(name: &str, axes: &[Vec<f64>]) -> Self {
        let coordinate = |(axis, values): (usize, &Vec<f64>)| {
            let mut shape = vec![1; axes.len()];
            shape[axis] = values.len();
            shaped(&shape, values.clone())
        };
        Self {
            name: name.into(),
            shape: axes.iter().map(Vec::len).collect(),
            coordinates: axes.iter().enumerate().map(coordinate).collect(),
            mask: None,
        }
    }
}

/// Values at the nodes, one array a [`Mesh`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Field {
    /// The real part.
    pub real: Vec<ArrayD<f64>>,
    /// The imaginary part; None for a real field.
    pub imag: Option<Vec<ArrayD<f64>>>,
}

impl Field {
    /// A field from its parts.
    pub fn new(real: Vec<ArrayD<f64>>, imag: Option<Vec<ArrayD<f64>>>) -> Self {
        Self { real, imag }
    }
}

/// The answer for one right-hand side. Check `report.converged`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// u at the nodes. It has an imaginary part whenever [`Problem::is_complex`](crate::Problem::is_complex).
    pub field: Field,
    /// u at the receivers.
    pub receivers: Array1<Complex64>,
    /// How the solve went.
    pub report: SolveReport,
}

fn core_shape(patch: &Patch, dim: usize) -> Vec<usize> {
    patch.core[..dim]
        .iter()
        .map(ExactSizeIterator::len)
        .collect()
}

/// An array over a patch's core, from a function of the node's number.
fn over_core<T>(patch: &Patch, dim: usize, value: impl Fn(usize) -> T) -> ArrayD<T> {
    ArrayD::from_shape_fn(core_shape(patch, dim), |index: IxDyn| {
        value((0..dim).fold(0, |node, axis| {
            node * patch.shape[axis] + patch.core[axis].start + index[axis]
        }))
    })
}

impl Discretisation {
    pub fn meshes(&self) -> Vec<Mesh> {
        let dim = self.grid.dim;
        let patches = &self.grid.patches;
        let mesh = |patch: &Patch| {
            let coordinate = |axis: usize| match &patch.nodes {
                Nodes::Curved(points) => over_core(patch, dim, |node| points[node][axis]),
                Nodes::Tensor(axes) => {
                    let shape: Vec<usize> = (0..dim)
                        .map(|other| {
                            if other == axis {
                                patch.core[axis].len()
                            } else {
                                1
                            }
                        })
                        .collect();
                    ArrayD::from_shape_fn(shape, |index: IxDyn| {
                        axes[axis][patch.core[axis].start + index[axis]]
                    })
                }
            };
            let code = |node: usize| match patch
                .roles
                .as_ref()
                .map_or(Role::Solved, |roles| roles[node])
            {
                Role::Unused => 0,
                Role::Solved => 1,
                Role::Interpolated => 2,
            };
            Mesh {
                name: patch.name.clone(),
                shape: core_shape(patch, dim),
                coordinates: (0..dim).map(coordinate).collect(),
                mask: (patches.len() > 1 || patch.roles.is_some())
                    .then(|| over_core(patch, dim, code)),
            }
        };
        patches.iter().map(mesh).collect()
    }

    pub fn speed(&self, problem: &Problem) -> Field {
        let patches = &self.grid.patches;
        let sampler = Sampler::new(problem, patches);
        let dim = self.grid.dim;
        let speed = |patch| match &problem.medium.speed {
            &Scalar::Constant(speed) => ArrayD::from_elem(core_shape(patch, dim), speed),
            speed => over_core(patch, dim, |node| {
                sampler.value(speed, patch, patch.index(node))
            }),
        };
        Field::new(patches.iter().map(speed).collect(), None)
    }

    pub fn arrays(&self, vector: &[f64]) -> Vec<ArrayD<f64>> {
        let of_patch = |(number, patch): (usize, &Patch)| {
            let mut values =
                self.operator
                    .node_values(&self.grid, number, patch.core.clone(), vector);
            if patch.cut.is_some() {
                let nodes = values.iter_mut().zip(indices(patch.core.clone()));
                nodes
                    .filter(|it| !patch.is_in_fluid(it.1))
                    .for_each(|it| *it.0 = 0.0);
            }
            shaped(&core_shape(patch, self.grid.dim), values)
        };
        self.grid.patches.iter().enumerate().map(of_patch).collect()
    }

    pub fn forcing_from_field(&self, problem: &Problem, field: &Field) -> Result<Forcing> {
        if problem.output_spacing.is_some() || problem.results.region.is_some() {
            refuse!(
                "output.spacing and output.region: right-hand sides at the nodes need the solver's own nodes; leave these keys out, or use field sources"
            );
        }
        let problem = &problem.at_frequency(self.omega);
        let real = self.forcing_vector(problem, &field.real)?;
        let imag = field
            .imag
            .as_ref()
            .map(|imag| self.forcing_vector(problem, imag));
        Ok((real, imag.transpose()?))
    }

    /// f/m as a vector, from one part of a user's forcing.
    fn forcing_vector(&self, problem: &Problem, arrays: &[ArrayD<f64>]) -> Result<Vec<f64>> {
        let grid = &self.grid;
        let wanted: Vec<_> = grid
            .patches
            .iter()
            .map(|patch| core_shape(patch, grid.dim))
            .collect();
        let given: Vec<_> = arrays.iter().map(ArrayD::shape).collect();
        if given != wanted {
            refuse!(
                "a right-hand side has the shapes {given:?}, but the grid's nodes have {wanted:?}"
            );
        }
        if let Some((index, value)) = arrays
            .iter()
            .flat_map(|array| array.indexed_iter())
            .find(|(_, value)| !value.is_finite())
        {
            refuse!("a right-hand side is {value} at the node {index:?}");
        }
        let values: Vec<Vec<f64>> = arrays
            .iter()
            .map(|array| array.iter().copied().collect())
            .collect();
        Ok(self.operator.forcing_from_nodes(problem, grid, &values))
    }
}

/// The nodes that fields are given on: those of `output.spacing` and `output.region`, or the grid's.
pub(super) struct OutputNodes<'a> {
    pub discretisation: &'a Discretisation,
    pub resampling: Option<&'a Resampling>,
}

impl OutputNodes<'_> {
    pub fn meshes(&self) -> Vec<Mesh> {
        match &self.resampling {
            Some(resampling) => vec![resampling.mesh(self.discretisation)],
            None => self.discretisation.meshes(),
        }
    }

    pub fn speed(&self, problem: &Problem) -> Field {
        match &self.resampling {
            Some(resampling) => {
                Field::new(vec![resampling.speed(problem, self.discretisation)], None)
            }
            None => self.discretisation.speed(problem),
        }
    }

    pub fn arrays(&self, vector: &[f64]) -> Vec<ArrayD<f64>> {
        match &self.resampling {
            Some(resampling) => vec![resampling.values(self.discretisation, vector)],
            None => self.discretisation.arrays(vector),
        }
    }

    /// With what `output.beam` asks for in its report.
    pub fn solution(&self, context: &Context, mut answer: Answer) -> Solution {
        if let Some(request) = &context.problem.results.beam {
            let magnitude = Magnitude {
                problem: &context.problem,
                discretisation: self.discretisation,
                parts: &answer.parts,
                region: Bounds {
                    min: request.within.min,
                    max: request.within.max,
                },
            };
            answer.report.beam = magnitude.beam(request).filter(|beam| beam.peak.is_finite());
        }

        // Each vector is freed as soon as it is copied.
        let mut parts = answer.parts.into_iter().map(|part| self.arrays(&part));
        Solution {
            field: Field::new(parts.next().unwrap_or_default(), parts.next()),
            receivers: answer.receivers,
            report: answer.report,
        }
    }
}
