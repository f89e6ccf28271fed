//! The grid and the operator against dense assembly, exact solutions and identities.

mod accuracy;
mod assembly;
mod averaged;
mod cut;
mod layer;
mod limits;
mod overset;

use faer::prelude::Solve;
use faer::sparse::{SparseColMat, Triplet};
use num_complex::Complex64;

use super::*;
use crate::design::Designer;
use crate::grid::indices;
use crate::problem::Point;

const BOX_2D: &str = "domain = { kind = 'box', min = [0, 0], max = [1, 0.75] }\n";
const BOX_3D: &str = "domain = { kind = 'box', min = [0, 0, 0], max = [1, 0.75, 0.5] }\n";
const CURVED_2D: &str =
    "domain = { kind = 'mapped', x = 'r + 0.1*sin(2*s)', y = 's - 0.3*sin(2*r)' }\n";
/// Left-handed.
const CURVED_3D: &str = "domain = { kind = 'mapped', x = '0.1*sin(s + t) - r', \
                         y = 's + 0.1*sin(r - t)', z = 't + 0.1*r*s' }\n";

struct Case {
    problem: Problem,
    grid: Grid,
    operator: Operator,
    survey: Survey,
}

impl Case {
    fn try_new(toml: &str, coarsen: usize) -> Result<Self> {
        let problem = Problem::from_toml(toml)?;
        let design = Designer::new(&problem)?.first(&problem)?;
        let design = if coarsen > 1 {
            design.coarsened(coarsen, None)
        } else {
            design
        };
        let grid = Grid::build(&problem, &design, problem.omegas[0], 1 << 24)?;
        Self::on(problem, grid)
    }

    fn on(problem: Problem, grid: Grid) -> Result<Self> {
        let terrain = Designer::new(&problem)?.terrain;
        let (operator, survey) = Operator::build(&problem, &grid, &terrain, problem.omegas[0])?;
        Ok(Self {
            problem,
            grid,
            operator,
            survey,
        })
    }

    fn new(toml: &str) -> Self {
        Self::try_new(toml, 1).unwrap()
    }

    /// Each unknown's entry and position.
    fn unknowns(&self) -> Vec<(usize, Point)> {
        (self.grid.patches.iter().zip(&self.operator.layouts))
            .flat_map(|(patch, layout)| {
                indices(patch.all())
                    .filter(|&index| patch.is_unknown(index))
                    .map(|index| (layout.entry(index), patch.position(index)))
            })
            .collect()
    }

    fn sample(&self, function: impl Fn(Point) -> f64) -> Vec<f64> {
        let mut vector = vec![0.0; self.operator.mass.len()];
        for (entry, point) in self.unknowns() {
            vector[entry] = function(point);
        }
        vector
    }

    fn row(&self, entry: usize) -> Vec<(u32, f64)> {
        let mut row = Vec::new();
        self.operator.row(entry, &mut row);
        row
    }

    fn forcing(&self, source: usize) -> Result<Vec<f64>> {
        let Self {
            problem,
            grid,
            operator,
            ..
        } = self;
        Ok(operator
            .forcing(problem, grid, &problem.sources[source], problem.omegas[0])?
            .0)
    }

    /// Factors the discrete Helmholtz equation, and returns what solves it.
    fn factor(&self) -> impl Fn(&[f64]) -> Vec<Complex64> {
        let (len, omega) = (self.operator.mass.len(), self.problem.omegas[0]);
        let mut entries = Vec::new();
        for i in 0..len {
            let gamma = self
                .operator
                .damping
                .as_ref()
                .map_or(0.0, |damping| damping[i]);
            entries.push(Triplet::new(i, i, Complex64::new(omega, gamma) * omega));
            let row = self.row(i).into_iter();
            entries.extend(row.map(|(j, value)| Triplet::new(i, j as usize, value.into())));
        }
        let matrix = SparseColMat::try_new_from_triplets(len, len, &entries).unwrap();
        let factors = matrix.sp_lu().unwrap();
        move |forcing| {
            let rhs = faer::Col::from_fn(len, |i| Complex64::from(forcing[i]));
            factors.solve(rhs).iter().copied().collect()
        }
    }

    fn solve(&self, forcing: &[f64]) -> Vec<Complex64> {
        self.factor()(forcing)
    }

    fn weights_at(&self, point: Point) -> Option<Vec<(u32, f64)>> {
        let probe = self.operator.probe(&self.problem, &self.grid, point)?;
        let mut weights = Vec::new();
        self.operator.weights(&self.grid, &probe, |entry, weight| {
            weights.push((entry as u32, weight))
        });
        Some(weights)
    }

    fn value(&self, vector: &[Complex64], point: Point) -> Complex64 {
        let weights = self.weights_at(point).unwrap();
        weights
            .iter()
            .map(|&(entry, weight)| weight * vector[entry as usize])
            .sum()
    }
}

fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values
        .into_iter()
        .map(f64::abs)
        .max_by(f64::total_cmp)
        .unwrap()
}

fn apply(row: impl IntoIterator<Item = (u32, f64)>, vector: &[f64]) -> f64 {
    row.into_iter()
        .map(|(entry, weight)| weight * vector[entry as usize])
        .sum()
}
