//! Solves the Helmholtz equation ∇·(a∇u) + (ω² + iωγ) m u = f on a GPU or the CPU.
//!
//! A [`Problem`] has the keys of a problem file. A [`Solver`] prepares it once, and then solves
//! for any number of right-hand sides.
//!
//! ```
//! use wh_gpu::{Field, Options, Problem, Solver};
//!
//! let problem = Problem::from_toml(
//!     r#"
//!     omega = 8.0
//!     domain = { kind = "box", min = [0, 0], max = [1, 1] }
//!     source = [{ kind = "point", at = [0.3, 0.6] }]
//!     "#,
//! )?;
//! let mut solver = Solver::new(&problem, &Options::default())?;
//! assert!(solver.solve_sources(&[0])?[0].report.converged);
//!
//! // Another right-hand side, as an array: that of u = sin πx sin πy.
//! let mesh = solver.meshes().remove(0);
//! let sine = |axis: usize| (&mesh.coordinates[axis] * std::f64::consts::PI).sin();
//! let exact = sine(0) * sine(1);
//! let forcing = &exact * (64.0 - 2.0 * std::f64::consts::PI.powi(2));
//! let solution = solver.solve(&[Field::new(vec![forcing], None)])?.remove(0);
//! assert!((&solution.field.real[0] - &exact).iter().all(|error| error.abs() < 1e-3));
//! # Ok::<(), wh_gpu::Error>(())
//! ```
#![warn(missing_docs)]

mod average;
mod deflation;
mod dense;
mod design;
mod device;
mod error;
mod grid;
mod krylov;
mod leapfrog;
mod operator;
mod options;
mod pages;
mod passive;
mod problem;
mod pulse;
mod report;
mod solver;
mod spectrum;
mod terms;
mod throughput;
mod wave;

// Shared with the command, and no part of the public API.
#[doc(hidden)]
pub mod atomic;
#[doc(hidden)]
pub mod npy;
#[doc(hidden)]
pub mod number;

pub use device::devices;
pub use error::{Error, GridFault, Result};
pub use ndarray;
pub use num_complex::Complex64;
pub use options::{Event, Options};
pub use problem::{Observed, OutputSettings, Problem, ProblemBuilder, SignalSettings};
pub use report::{
    AnsweredBy, Beam, DeflationReport, DeviceKind, DeviceReport, FrequencyReport, Report, Seconds,
    SolveReport,
};
pub use solver::adjoint::{Gradient, Recording};
pub use solver::band::{BandAnswer, BandGradient};
pub use solver::{Field, GridChoice, Mesh, Plan, Solution, Solver, WallSizes};
pub use throughput::{Throughput, measure_throughput};
