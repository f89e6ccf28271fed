//! Values at the nodes, as users give and get them.

pub(super) mod beam;
pub(super) mod export;
mod quantities;
pub(super) mod resampling;

use std::collections::BTreeMap;
use std::ops::Range;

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
    /// Where ranks share a grid, the index along the first axis at which this one's part starts.
    #[doc(hidden)]
    pub first_slab: usize,
}

impl Field {
    /// A field from its parts.
    pub fn new(real: Vec<ArrayD<f64>>, imag: Option<Vec<ArrayD<f64>>>) -> Self {
        Self {
            real,
            imag,
            first_slab: 0,
        }
    }
}

/// The answer for one right-hand side. Check `report.converged`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// u at the nodes. It has an imaginary part whenever [`Problem::is_complex`](crate::Problem::is_complex).
    pub field: Field,
    /// u at the receivers; NaN at those that [belong to other sources](crate::Problem::receivers_of).
    pub receivers: Array1<Complex64>,
    /// F along each of [`Problem::far_field_directions`](crate::Problem::far_field_directions), where
    /// far from the origin u = F·exp(ikr)/r, or in 2D over √r. A plane wave itself is left out.
    pub far_field: Array1<Complex64>,
    /// Those of `output.quantities`, by name.
    pub quantities: BTreeMap<String, Field>,
    /// With `output.nifti`: those, `"magnitude"` and `"phase"` on the scan's voxels, in its file's
    /// own order, for [`Problem::write_nifti`](crate::Problem::write_nifti).
    pub on_scan: BTreeMap<String, ArrayD<f64>>,
    /// How the solve went.
    pub report: SolveReport,
}

impl Solution {
    /// With nothing that is made of a field.
    pub(super) fn bare(receivers: Array1<Complex64>, report: SolveReport) -> Self {
        Self {
            field: Field::new(Vec::new(), None),
            far_field: Array1::zeros(0),
            quantities: BTreeMap::new(),
            on_scan: BTreeMap::new(),
            receivers,
            report,
        }
    }
}

fn shape_of(block: &[Range<usize>; 3], dim: usize) -> Vec<usize> {
    block[..dim].iter().map(ExactSizeIterator::len).collect()
}

fn core_shape(patch: &Patch, dim: usize) -> Vec<usize> {
    shape_of(&patch.core, dim)
}

/// An array over a patch's core, from a function of the node's number.
fn over_core<T>(patch: &Patch, dim: usize, value: impl Fn(usize) -> T) -> ArrayD<T> {
    let values = indices(patch.core.clone()).map(|index| value(patch.node(index)));
    shaped(&core_shape(patch, dim), values.collect())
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

    fn medium(&self, problem: &Problem, scalar: &Scalar) -> Vec<ArrayD<f64>> {
        let patches = &self.grid.patches;
        let sampler = Sampler::new(problem, patches);
        let dim = self.grid.dim;
        let of_patch = |patch: &Patch| {
            let own = self.grid.own(patch.core.clone());
            let shape = shape_of(&own, dim);
            match scalar {
                &Scalar::Constant(value) => ArrayD::from_elem(shape, value),
                _ => shaped(
                    &shape,
                    indices(own)
                        .map(|index| sampler.value(scalar, patch, index))
                        .collect(),
                ),
            }
        };
        patches.iter().map(of_patch).collect()
    }

    pub fn arrays(&self, vector: &[f64]) -> Vec<ArrayD<f64>> {
        let of_patch = |(number, patch): (usize, &Patch)| {
            let own = self.grid.own(patch.core.clone());
            let mut values = self
                .operator
                .node_values(&self.grid, number, own.clone(), vector);
            if patch.cut.is_some() {
                let nodes = values.iter_mut().zip(indices(own.clone()));
                nodes
                    .filter(|it| !patch.is_in_fluid(it.1))
                    .for_each(|it| *it.0 = 0.0);
            }
            shaped(&shape_of(&own, self.grid.dim), values)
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
    /// That of the fields.
    pub omega: f64,
}

impl OutputNodes<'_> {
    pub fn meshes(&self) -> Vec<Mesh> {
        match &self.resampling {
            Some(resampling) => vec![resampling.mesh(self.discretisation)],
            None => self.discretisation.meshes(),
        }
    }

    /// From this rank's part of its arrays.
    pub fn field(&self, real: Vec<ArrayD<f64>>, imag: Option<Vec<ArrayD<f64>>>) -> Field {
        let grid = &self.discretisation.grid;
        let core = &grid.patches[0].core;
        let first_slab = match &self.resampling {
            Some(resampling) => resampling.own.start,
            None => grid.own(core.clone())[0].start.min(core[0].end) - core[0].start,
        };
        Field {
            real,
            imag,
            first_slab,
        }
    }

    /// One of the medium's functions.
    pub fn medium(&self, problem: &Problem, scalar: &Scalar) -> Field {
        let values = match &self.resampling {
            Some(resampling) => vec![resampling.medium(scalar, self.discretisation)],
            None => self.discretisation.medium(problem, scalar),
        };
        self.field(values, None)
    }

    pub fn arrays(&self, vector: &[f64]) -> Vec<ArrayD<f64>> {
        match &self.resampling {
            Some(resampling) => vec![resampling.values(self.discretisation, vector)],
            None => self.discretisation.arrays(vector),
        }
    }

    /// With all that `[output]` asks for. `source` is its index, unless its forcing was given at the nodes.
    pub fn solution(
        &self,
        context: &Context,
        source: Option<usize>,
        mut answer: Answer,
    ) -> Result<Solution> {
        let (problem, Discretisation { grid, operator, .. }) =
            (&*context.problem, self.discretisation);
        if let Some(source) = source {
            problem.blank_others(source, &mut answer.receivers, f64::NAN);
        }
        if problem.output.power {
            let with_forcing = |index: usize| {
                let source = &problem.sources[index];
                self.discretisation
                    .forcing(problem, source, self.omega)
                    .map(|forcing| (source, forcing))
            };
            let source = source.map(with_forcing).transpose()?;
            let power = operator.power(problem, grid, self.omega, source, &answer.parts);
            answer.report.power =
                Some(power).filter(|it| it.taken.values().all(|power| power.is_finite()));
        }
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

        let far_field = operator.far_field(grid, problem.far_field_directions(), &answer.parts);
        let on_scan = self.on_scan(problem, &answer.parts);
        // Each vector is freed as soon as it is copied.
        let mut parts = answer.parts.into_iter().map(|part| self.arrays(&part));
        let field = self.field(parts.next().unwrap_or_default(), parts.next());
        Ok(Solution {
            quantities: self.quantities(problem, &field),
            far_field: far_field.into(),
            receivers: answer.receivers,
            report: answer.report,
            on_scan,
            field,
        })
    }
}
