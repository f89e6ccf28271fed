//! Small problems with exact answers, which between them use every kind of kernel.

use std::f64::consts::PI;

use wh_gpu::ndarray::ArrayD;
use wh_gpu::{Complex64, Error, Field, Mesh, Options, Problem, Result, Solver};

/// The bump exp(−SHARPNESS·|x − CENTRE|²) has all but vanished at every boundary.
const SHARPNESS: f64 = 16.0;
const CENTRE: [f64; 3] = [0.05, -0.03, 0.02];

enum Exact {
    /// The bump, with the forcing that makes it in a density of exp(`density_slope`·x).
    Bump { density_slope: f64 },
    /// A point source at the origin of open space, at the receivers.
    Monopole,
}

pub struct Trial {
    pub name: &'static str,
    /// Below a closed domain's first mode, a solve takes few steps.
    omega: f64,
    problem: &'static str,
    exact: Exact,
    /// A few times what the grid leaves.
    pub allowed_error: f64,
}

const PLAIN_BUMP: Exact = Exact::Bump { density_slope: 0.0 };

pub const TRIALS: [Trial; 6] = [
    Trial {
        name: "wide stencil, open 3D",
        omega: 6.5,
        problem: "format = 2
            domain = { min = [-0.5, -0.5, -0.5], max = [0.5, 0.5, 1] }
            grid = { accuracy = 0.02, verify = false }
            boundary.all = 'absorbing'
            source = [{ kind = 'point', at = [0, 0, 0] }]
            receivers.points = [[0.4, -0.3, 0.9], [-0.45, 0.4, 0.1], [0, 0.1, 0.8]]",
        exact: Exact::Monopole,
        allowed_error: 2e-2,
    },
    Trial {
        name: "wide stencil, density, walls, layer",
        omega: 6.5,
        problem: "format = 2
            domain = { min = [-1, -1], max = [1, 1] }
            grid = { cells = [40, 43], verify = false }
            medium = { equation = 'acoustic', speed = 1, density = 'exp(0.5*x)' }
            boundary = { all = 'absorbing', x_min = 'neumann', y_max = 'dirichlet' }
            solver.tolerance = 1e-4",
        exact: Exact::Bump { density_slope: 0.5 },
        allowed_error: 2e-3,
    },
    Trial {
        name: "box, compressed modes",
        omega: 6.5,
        problem: "domain = { kind = 'box', min = [-1, -1], max = [1, 1.1] }
            grid = { cells = [40, 42], order = 4 }
            solver.tolerance = 1e-4
            deflation = { modes = 2, compress = 1e-4 }",
        exact: PLAIN_BUMP,
        allowed_error: 1e-2,
    },
    Trial {
        name: "mapped grid",
        omega: 1.5,
        problem: "domain = { kind = 'mapped', x = 'r + 0.1*sin(2*s)', y = 's + 0.1*r^2' }
            grid = { cells = [40, 42], order = 4 }
            solver.tolerance = 1e-3
            deflation.modes = 0",
        exact: PLAIN_BUMP,
        allowed_error: 1e-2,
    },
    Trial {
        name: "overset grid, multigrid",
        omega: 1.5,
        problem: "domain = { kind = 'disk', radius = 1 }
            grid = { spacing = 0.05, order = 2 }
            solver = { stepping = 'implicit', periods = 1, tolerance = 1e-3 }
            deflation.modes = 0",
        exact: PLAIN_BUMP,
        allowed_error: 1e-1,
    },
    Trial {
        name: "box, f64",
        omega: 1.5,
        problem: "domain = { kind = 'box', min = [-1, -1], max = [1, 1.1] }
            grid = { cells = [40, 42], order = 4 }
            solver = { precision = 'f64', tolerance = 1e-10 }
            deflation.modes = 0",
        exact: PLAIN_BUMP,
        allowed_error: 1e-2,
    },
];

/// The bump and its forcing at a mesh's nodes; zero at those that hold no value.
fn bump(mesh: &Mesh, omega: f64, density_slope: f64) -> [ArrayD<f64>; 2] {
    let x = &mesh.coordinates;
    let mut square = ArrayD::<f64>::zeros(&mesh.shape[..]);
    for (along, centre) in x.iter().zip(CENTRE) {
        square += &(along - centre).powi(2);
    }
    let mut u = (-SHARPNESS * &square).exp();
    if let Some(mask) = &mesh.mask {
        u *= &mask.mapv(|role| f64::from(role != 0));
    }
    let laplacian = 4.0 * SHARPNESS.powi(2) * square - 2.0 * SHARPNESS * x.len() as f64;
    let slope = -2.0 * SHARPNESS * (&x[0] - CENTRE[0]);
    let density = (density_slope * &x[0]).exp();
    let forcing = (laplacian - density_slope * slope + omega * omega) * &u / density;
    [u, forcing]
}

fn monopole(omega: f64, at: &[f64]) -> Complex64 {
    let distance = at.iter().copied().fold(0.0, f64::hypot);
    -Complex64::cis(omega * distance) / (4.0 * PI * distance)
}

fn relative_error(found: Vec<Complex64>, exact: Vec<Complex64>) -> f64 {
    let errors = found
        .iter()
        .zip(&exact)
        .map(|(found, exact)| (found - exact).norm_sqr());
    (errors.sum::<f64>() / exact.iter().map(Complex64::norm_sqr).sum::<f64>()).sqrt()
}

/// Every patch's values in one list, with 0 for the nodes that hold none.
fn values(field: &Field) -> Vec<Complex64> {
    let imag = field
        .imag
        .iter()
        .flatten()
        .flatten()
        .chain(std::iter::repeat(&0.0));
    let value = |(&real, &imag): (&f64, &f64)| Complex64::new(real, imag);
    let values = field.real.iter().flatten().zip(imag).map(value);
    values
        .map(|value| {
            if value.is_nan() {
                Complex64::ZERO
            } else {
                value
            }
        })
        .collect()
}

impl Trial {
    pub fn needs_f64(&self) -> bool {
        self.problem.contains("'f64'")
    }

    /// The relative error, and the wave-solves that it took.
    pub fn run(&self, options: &Options) -> Result<(f64, usize)> {
        let problem = Problem::from_toml(&format!("omega = {}\n{}", self.omega, self.problem))?;
        let mut solver = Solver::new(&problem, options)?;
        let (error, report) = match self.exact {
            Exact::Monopole => {
                let solution = solver.solve_sources(&[0])?.remove(0);
                let exact = problem
                    .receivers()
                    .iter()
                    .map(|at| monopole(self.omega, &at[..]))
                    .collect();
                (
                    relative_error(solution.receivers.to_vec(), exact),
                    solution.report,
                )
            }
            Exact::Bump { density_slope } => {
                let meshes = solver.meshes();
                let (exact, forcing) = meshes
                    .iter()
                    .map(|mesh| bump(mesh, self.omega, density_slope).into())
                    .unzip();
                let solution = solver.solve(&[Field::new(forcing, None)])?.remove(0);
                let exact = values(&Field::new(exact, None));
                (
                    relative_error(values(&solution.field), exact),
                    solution.report,
                )
            }
        };
        match report.failure {
            Some(cause) => Err(Error::NotConverged(cause)),
            None => Ok((error, report.wave_solves)),
        }
    }
}
