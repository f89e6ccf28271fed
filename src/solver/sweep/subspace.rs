//! The span of the solutions found so far, and the Helmholtz operator projected on it.
//!
//! Vectors hold z = √M·u, with the mass of the first frequency seen. The operator is split into its
//! row sums D(ω) and the rest K, which is the same at every frequency. So K is projected once, and
//! D(ω) is expanded in the few diagonals that it is found to consist of.

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::{PartialPivLu, Solve};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use num_complex::Complex64;
use rayon::prelude::*;

use crate::dense::Matrix;
use crate::solver::results::Parts;
use crate::wave::Space;

/// Past these, D(ω) is only approximated, and the true residual tells whether that will do.
pub(super) const MOST_DIAGONALS: usize = 16;
/// The rows of one task, whose share of a few vectors stays in cache.
const ROWS: usize = 4096;
/// What rounding leaves of a vector that is in the span already.
const DEPENDENT: f64 = 1e-13;

/// The operator at one frequency.
#[derive(Clone, Copy)]
pub(super) struct Helmholtz<'a> {
    pub space: &'a Space,
    pub omega: f64,
    /// The size, over ω², of a change in its diagonal that does not matter.
    pub negligible: f64,
}

/// A diagonal matrix of unit length, orthogonal to the earlier ones.
struct Diagonal {
    entries: Vec<f64>,
    projected: Matrix,
}

pub(super) struct Subspace {
    /// 1/√M; zero where there is no unknown.
    inverse_root: Vec<f64>,
    /// The orthonormal basis V, column by column.
    basis: Vec<f64>,
    capacity: usize,
    /// VᵀKV.
    stiffness: Matrix,
    diagonals: Vec<Diagonal>,
    /// The factors of the projected operator at this ω, which serve every source.
    factors: Option<(f64, PartialPivLu<Complex64>)>,
}

impl Helmholtz<'_> {
    /// mass·(L + ω²)u: the real part of the operator, as it is in weak form.
    fn weak(&self, u: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; u.len()];
        let factors = [self.omega.powi(2), 0.0, 1.0];
        self.space.host.apply(u, &mut product, factors);
        times(&product, &self.space.operator.mass)
    }

    fn row_sums(&self) -> Vec<f64> {
        let mass = self.space.operator.mass.iter();
        self.weak(&mass.map(|&mass| f64::from(mass > 0.0)).collect::<Vec<_>>())
    }
}

impl Subspace {
    /// Memory is taken only as vectors are added.
    pub fn new(space: &Space, capacity: usize) -> Self {
        let inverse_root = (0..space.len()).map(|entry| space.unweighted(entry, 1.0));
        Self {
            inverse_root: inverse_root.collect(),
            basis: Vec::with_capacity(capacity * space.len()),
            capacity,
            stiffness: Matrix::new(),
            diagonals: Vec::new(),
            factors: None,
        }
    }

    pub fn count(&self) -> usize {
        self.stiffness.nrows()
    }

    pub fn is_full(&self) -> bool {
        self.count() == self.capacity
    }

    fn basis(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.basis, self.inverse_root.len(), self.count())
    }

    /// A basis vector, as values of u.
    pub fn vector(&self, index: usize) -> Vec<f64> {
        let len = self.inverse_root.len();
        times(&self.basis[index * len..][..len], &self.inverse_root)
    }

    /// Widens the span to hold `u`, if there is room.
    pub fn add(&mut self, helmholtz: Helmholtz, u: &[f64]) {
        let Some(z) = self.new_direction(u).filter(|_| !self.is_full()) else {
            return;
        };
        let last = self.count();
        self.basis.extend_from_slice(&z);
        self.stiffness.resize_with(last + 1, last + 1, |_, _| 0.0);
        self.factors = None;

        let sums = helmholtz.row_sums();
        let stiffness_times = |index: usize| {
            let u = self.vector(index);
            let mut product = helmholtz.weak(&u);
            add_scaled(&mut product, -1.0, &times(&sums, &u));
            times(&product, &self.inverse_root)
        };
        let column = self.overlaps(&stiffness_times(last));
        // Interpolation between overset patches leaves K unsymmetric.
        let row = match helmholtz.space.operator.symmetric {
            true => column.clone(),
            false => Vec::from_iter((0..=last).map(|index| dot(&z, &stiffness_times(index)))),
        };
        set_border(&mut self.stiffness, &row, &column);
        for index in 0..self.diagonals.len() {
            let border = self.overlaps(&times(&self.diagonals[index].entries, &z));
            set_border(&mut self.diagonals[index].projected, &border, &border);
        }
    }

    /// What the basis lacks of `u`, at unit length.
    fn new_direction(&self, u: &[f64]) -> Option<Vec<f64>> {
        let largest = u.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        let weighted = |(u, &inverse_root): (&f64, &f64)| match inverse_root {
            0.0 => 0.0,
            _ => u / largest / inverse_root,
        };
        let mut z: Vec<f64> = u.iter().zip(&self.inverse_root).map(weighted).collect();
        let whole = dot(&z, &z).sqrt();
        for _ in 0..2 {
            let overlaps = self.overlaps(&z);
            let known = self.combine(MatRef::from_column_major_slice(&overlaps, self.count(), 1));
            add_scaled(&mut z, -1.0, known.col_as_slice(0));
        }
        let length = dot(&z, &z).sqrt();
        (length > DEPENDENT * whole).then(|| z.iter().map(|z| z / length).collect())
    }

    /// Galerkin's solutions of (L/ω² + 1 + iγ/ω) u = f. They are not finite if the projection is
    /// singular.
    pub fn solve(&mut self, helmholtz: Helmholtz, forcings: &[&Parts]) -> Vec<Parts> {
        let Helmholtz { space, omega, .. } = helmholtz;
        let parts: Vec<&Vec<f64>> = forcings.iter().copied().flatten().collect();
        let (mass, inverse_root) = (&space.operator.mass, &self.inverse_root);
        let loads = self.project(parts.len(), |entry, part| {
            omega * omega * mass[entry] * inverse_root[entry] * parts[part][entry]
        });
        let each = parts.len() / forcings.len();
        let loads = Mat::from_fn(self.count(), forcings.len(), |i, forcing| match each {
            1 => loads[(i, forcing)].into(),
            _ => Complex64::new(loads[(i, 2 * forcing)], loads[(i, 2 * forcing + 1)]),
        });
        let shares = self.factors(helmholtz).solve(loads);
        let shares = Matrix::from_fn(self.count(), parts.len(), |i, part| {
            let share = shares[(i, part / each)];
            [share.re, share.im][part % each]
        });
        let z = self.combine(shares.as_ref());
        let part = |part| times(z.col_as_slice(part), &self.inverse_root);
        let solution = |forcing: usize| (forcing * each..(forcing + 1) * each).map(part).collect();
        (0..forcings.len()).map(solution).collect()
    }

    fn factors(&mut self, helmholtz: Helmholtz) -> &PartialPivLu<Complex64> {
        let Helmholtz { space, omega, .. } = helmholtz;
        if self.factors.as_ref().is_none_or(|known| known.0 != omega) {
            let real = self.projected_diagonal(helmholtz, helmholtz.row_sums());
            let imag = space.operator.damping.as_ref().map(|gamma| {
                let loss = gamma.iter().zip(&space.operator.mass);
                let loss = loss.map(|(gamma, mass)| omega * gamma * mass).collect();
                self.projected_diagonal(helmholtz, loss)
            });
            let matrix = Mat::from_fn(self.count(), self.count(), |i, j| {
                let imag = imag.as_ref().map_or(0.0, |imag| imag[(i, j)]);
                Complex64::new(self.stiffness[(i, j)] + real[(i, j)], imag)
            });
            self.factors = Some((omega, matrix.partial_piv_lu()));
        }
        &self.factors.as_ref().expect("they were just made").1
    }

    /// The projection of a diagonal of the weak form.
    fn projected_diagonal(&mut self, helmholtz: Helmholtz, diagonal: Vec<f64>) -> Matrix {
        let mut rest = times(&times(&diagonal, &self.inverse_root), &self.inverse_root);
        let mut sum = Matrix::zeros(self.count(), self.count());
        let negligible = helmholtz.negligible * helmholtz.omega.powi(2) * helmholtz.space.mean_mass;
        let matters = |rest: &[f64]| rest.iter().any(|entry| entry.abs() > negligible);
        // A second round takes off what rounding left along the known ones.
        for _ in 0..2 {
            for known in &self.diagonals {
                let share = dot(&rest, &known.entries);
                add_scaled(&mut rest, -share, &known.entries);
                sum += share * &known.projected;
            }
            if !matters(&rest) {
                return sum;
            }
        }
        if self.diagonals.len() < MOST_DIAGONALS {
            let length = dot(&rest, &rest).sqrt();
            let entries: Vec<f64> = rest.iter().map(|entry| entry / length).collect();
            let basis = self.basis();
            let projected = self.project(self.count(), |i, j| entries[i] * basis[(i, j)]);
            sum += length * &projected;
            self.diagonals.push(Diagonal { entries, projected });
        }
        sum
    }

    /// Vᵀz.
    fn overlaps(&self, z: &[f64]) -> Vec<f64> {
        let overlaps = self.project(1, |entry, _| z[entry]);
        overlaps.col_as_slice(0).to_vec()
    }

    /// VᵀW, given W's entries. The sum is in a fixed order, so threads do not change it.
    fn project(&self, columns: usize, entry: impl Fn(usize, usize) -> f64 + Sync) -> Matrix {
        /// Tasks whose products are held at once.
        const AT_ONCE: usize = 32;
        let basis = self.basis();
        let of_rows = |&first: &usize| {
            let rows = ROWS.min(basis.nrows() - first);
            let block = Matrix::from_fn(rows, columns, |i, j| entry(first + i, j));
            // Most of a point source is zero.
            (block.norm_max() != 0.0).then(|| basis.subrows(first, rows).transpose() * block)
        };
        let firsts: Vec<usize> = (0..basis.nrows()).step_by(ROWS).collect();
        let mut sum = Matrix::zeros(self.count(), columns);
        for firsts in firsts.chunks(AT_ONCE) {
            let products: Vec<_> = firsts.par_iter().filter_map(of_rows).collect();
            products.iter().for_each(|product| sum += product);
        }
        sum
    }

    /// V·`shares`.
    fn combine(&self, shares: MatRef<f64>) -> Matrix {
        fn fill(to: MatMut<f64>, basis: MatRef<f64>, shares: MatRef<f64>) {
            if to.nrows() <= ROWS {
                return matmul(to, Accum::Replace, basis, shares, 1.0, Par::Seq);
            }
            let half = to.nrows() / 2;
            let (to, basis) = (to.split_at_row_mut(half), basis.split_at_row(half));
            rayon::join(
                || fill(to.0, basis.0, shares),
                || fill(to.1, basis.1, shares),
            );
        }
        let mut result = Matrix::zeros(self.inverse_root.len(), shares.ncols());
        fill(result.as_mut(), self.basis(), shares);
        result
    }
}

/// Gives a square matrix this last row and column, growing it to their length.
fn set_border(matrix: &mut Matrix, row: &[f64], column: &[f64]) {
    let last = row.len() - 1;
    matrix.resize_with(last + 1, last + 1, |_, _| 0.0);
    for index in 0..=last {
        (matrix[(last, index)], matrix[(index, last)]) = (row[index], column[index]);
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn times(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a * b).collect()
}

fn add_scaled(to: &mut [f64], factor: f64, other: &[f64]) {
    let pairs = to.iter_mut().zip(other);
    pairs.for_each(|(to, other)| *to += factor * other);
}
