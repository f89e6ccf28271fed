//! Solves the Helmholtz equation ∇·(a∇u) + (ω² + iωγ) m u = f on a GPU or the CPU.
//!
//! A [`Problem`] has the keys of a problem file. A [`Solver`] prepares it once, and then solves
//! for any number of right-hand sides.
//!
//! ```
//! use wh_gpu::{Complex64, Options, Problem, Solver};
//!
//! let problem = Problem::from_toml(
//!     r#"
//!     format = 2
//!     omega = 10.0
//!     domain = { min = [-1, -1], max = [1, 1] }
//!     boundary.all = "absorbing"
//!     source = [{ kind = "point", at = [0, 0] }]
//!     receivers.points = [[0.5, 0]]
//!     grid = { accuracy = 0.01, verify = true }
//!     "#,
//! )?;
//! let mut solver = Solver::new(&problem, &Options::default())?;
//! let solution = solver.solve_sources(&[0])?.remove(0);
//! assert!(solution.report.converged);
//! assert!(solver.frequency_report().estimated_error.is_some_and(|error| error < 0.01));
//!
//! // In free space u = −(i/4) H₀(kr).
//! let exact = Complex64::new(-0.0771, 0.0444);
//! assert!((solution.receivers[0] / exact - 1.0).norm() < 0.01);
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
#[doc(hidden)]
pub mod team;

pub use device::devices;
pub use error::{Error, GridFault, Result};
pub use ndarray;
pub use num_complex::Complex64;
pub use options::{Event, Options};
pub use problem::{Focusing, Observed, OutputSettings, Problem, ProblemBuilder, SignalSettings};
pub use report::{
    AnsweredBy, Beam, DeflationReport, DeviceKind, DeviceReport, FrequencyReport, Power, Report,
    Seconds, SolveReport,
};
pub use solver::adjoint::{Gradient, Recording};
pub use solver::band::{BandAnswer, BandGradient};
pub use solver::{Field, GridChoice, Mesh, Pace, Plan, Solution, Solver, WallSizes};
pub use throughput::{Throughput, measure_throughput};
