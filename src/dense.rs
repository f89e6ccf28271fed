//! Small dense algebra on the host.

use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Mat, Side};
use num_complex::Complex64;

use crate::error::{Error, Result};

pub(crate) type Matrix = Mat<f64>;

pub(crate) fn from_columns(rows: usize, columns: usize, values: &[f64]) -> Matrix {
    Mat::from_fn(rows, columns, |i, j| values[j * rows + i])
}

pub(crate) fn to_columns(matrix: &Matrix) -> Vec<f64> {
    matrix
        .col_iter()
        .flat_map(|column| column.iter().copied())
        .collect()
}

pub(crate) fn identity(size: usize) -> Matrix {
    Mat::identity(size, size)
}

pub(crate) fn inverse(matrix: &Matrix) -> Matrix {
    matrix.partial_piv_lu().inverse()
}

/// Solves a complex system, given by rows, as a real one of twice the size.
pub(crate) fn solve_complex(rows: &[Vec<Complex64>], rhs: &[Complex64]) -> Vec<Complex64> {
    let part = |value: Complex64, index: usize| [value.re, value.im][index % 2];
    let unit = |index: usize| [Complex64::ONE, Complex64::I][index % 2];
    let size = 2 * rhs.len();
    let matrix = Mat::from_fn(size, size, |i, j| part(rows[i / 2][j / 2] * unit(j), i));
    let rhs = Mat::from_fn(size, 1, |i, _| part(rhs[i / 2], i));
    let x = matrix.partial_piv_lu().solve(rhs);
    (0..size / 2)
        .map(|i| Complex64::new(x[(2 * i, 0)], x[(2 * i + 1, 0)]))
        .collect()
}

fn failed<E>(_: E) -> Error {
    Error::NotConverged(
        "the wave-solve blew up while finding modes; raise solver.steps_per_period".into(),
    )
}

/// The eigenvalues, ascending, and eigenvectors of a matrix's symmetric part.
pub(crate) fn symmetric_eigen(matrix: &Matrix) -> Result<(Vec<f64>, Matrix)> {
    if !matrix.is_all_finite() {
        return Err(failed(()));
    }
    let eigen = (0.5 * (matrix + matrix.transpose()))
        .self_adjoint_eigen(Side::Lower)
        .map_err(failed)?;
    Ok((
        eigen.S().column_vector().iter().copied().collect(),
        eigen.U().to_owned(),
    ))
}

/// f of a matrix's symmetric part.
pub(crate) fn symmetric_function(matrix: &Matrix, f: impl Fn(f64) -> f64) -> Result<Matrix> {
    let (values, vectors) = symmetric_eigen(matrix)?;
    Ok(Mat::from_fn(values.len(), values.len(), |i, j| {
        vectors[(i, j)] * f(values[j])
    }) * vectors.transpose())
}

/// Eigenvalues, and real vectors of unit length. A complex pair gives its vector's two parts, so
/// the columns span what the eigenvectors do.
pub(crate) struct Eigen {
    pub values: Vec<Complex64>,
    pub vectors: Matrix,
    symmetric: bool,
}

impl Eigen {
    pub fn of(matrix: &Matrix, symmetric: bool) -> Result<Self> {
        if symmetric || !matrix.is_all_finite() {
            let (values, vectors) = symmetric_eigen(matrix)?;
            return Ok(Self {
                values: values.into_iter().map(Complex64::from).collect(),
                vectors,
                symmetric,
            });
        }
        let eigen = matrix.eigen().map_err(failed)?;
        let values: Vec<Complex64> = eigen.S().column_vector().iter().copied().collect();
        let part = |i, j: usize| {
            if values[j].im < 0.0 {
                eigen.U()[(i, j)].im
            } else {
                eigen.U()[(i, j)].re
            }
        };
        let mut vectors = Mat::from_fn(values.len(), values.len(), part);
        for mut vector in vectors.col_iter_mut() {
            let length = vector.as_ref().norm_l2();
            vector /= length;
        }
        Ok(Self {
            values,
            vectors,
            symmetric,
        })
    }

    /// The eigenvalues' indices by rising key.
    pub fn order(&self, key: impl Fn(f64) -> f64) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.values.len()).collect();
        order.sort_by(|&a, &b| key(self.values[a].re).total_cmp(&key(self.values[b].re)));
        order
    }

    /// An orthonormal basis of these eigenvalues' invariant subspace: the leading Schur vectors.
    pub fn basis(&self, chosen: &[usize]) -> Matrix {
        let vectors = Mat::from_fn(self.values.len(), chosen.len(), |i, j| {
            self.vectors[(i, chosen[j])]
        });
        if self.symmetric {
            vectors
        } else {
            vectors.qr().compute_thin_Q()
        }
    }
}

/// f of a diagonalisable matrix, for an f that is real on the real axis.
pub(crate) fn function(
    matrix: &Matrix,
    symmetric: bool,
    f: impl Fn(Complex64) -> Complex64,
) -> Result<Matrix> {
    if symmetric {
        return symmetric_function(matrix, |value| f(value.into()).re);
    }
    let eigen = matrix.eigen().map_err(failed)?;
    let (size, vectors) = (matrix.nrows(), eigen.U());
    let values: Vec<Complex64> = eigen
        .S()
        .column_vector()
        .iter()
        .map(|&value| f(value))
        .collect();
    let product = Mat::from_fn(size, size, |i, j| vectors[(i, j)] * values[j])
        * vectors.partial_piv_lu().inverse();
    Ok(Mat::from_fn(size, size, |i, j| product[(i, j)].re))
}
