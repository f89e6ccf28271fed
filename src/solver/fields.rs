//! Values at the nodes, as users give and get them.

use ndarray::{Array1, ArrayD, IxDyn};
use num_complex::Complex64;

use super::Solver;
use crate::error::{Result, refuse};
use crate::grid::{Nodes, Patch, Role, Sampler};
use crate::problem::Scalar;
use crate::report::SolveReport;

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

impl Solver {
    /// The nodes that fields are given on.
    pub fn meshes(&self) -> Vec<Mesh> {
        let (dim, patches) = (self.problem.dim, &self.discretisation.grid.patches);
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

    /// The speed of sound at the nodes.
    pub fn speed(&self) -> Field {
        let patches = &self.discretisation.grid.patches;
        let sampler = Sampler::new(&self.problem, patches);
        let dim = self.problem.dim;
        let speed = |patch| match &self.problem.medium.speed {
            &Scalar::Constant(speed) => ArrayD::from_elem(core_shape(patch, dim), speed),
            speed => over_core(patch, dim, |node| {
                sampler.value(speed, patch, patch.index(node))
            }),
        };
        Field::new(patches.iter().map(speed).collect(), None)
    }

    fn shaped(&self, values: Vec<Vec<f64>>) -> Vec<ArrayD<f64>> {
        let shaped = |(patch, values)| {
            ArrayD::from_shape_vec(core_shape(patch, self.problem.dim), values)
                .expect("one value a core node")
        };
        self.discretisation
            .grid
            .patches
            .iter()
            .zip(values)
            .map(shaped)
            .collect()
    }

    pub(super) fn arrays(&self, vector: &[f64]) -> Vec<ArrayD<f64>> {
        self.shaped(
            self.discretisation
                .operator
                .core_values(&self.discretisation.grid, vector),
        )
    }

    /// f/m as a vector, from one part of a user's forcing.
    pub(super) fn forcing_vector(&self, arrays: &[ArrayD<f64>]) -> Result<Vec<f64>> {
        let grid = &self.discretisation.grid;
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
        Ok(self
            .discretisation
            .operator
            .forcing_from_nodes(&self.problem, grid, &values))
    }

    pub(super) fn solution(
        &self,
        real: Vec<f64>,
        imag: Option<Vec<f64>>,
        report: SolveReport,
    ) -> Solution {
        let imag = imag.or_else(|| self.problem.is_complex().then(|| vec![0.0; real.len()]));
        let at = |vector: &[f64], probe: &[(u32, f64)]| {
            probe
                .iter()
                .fold(0.0, |sum, &(i, weight)| sum + weight * vector[i as usize])
        };
        let receivers = self
            .probes
            .iter()
            .map(|probe| {
                Complex64::new(
                    at(&real, probe),
                    imag.as_ref().map_or(0.0, |imag| at(imag, probe)),
                )
            })
            .collect();
        let mut parts = [real]
            .into_iter()
            .chain(imag)
            .map(|part| self.arrays(&part));
        Solution {
            field: Field::new(parts.next().unwrap_or_default(), parts.next()),
            receivers,
            report,
        }
    }
}
