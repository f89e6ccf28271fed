//! Solves the Helmholtz equation ∇·(a∇u) + (ω² + iωγ) m u = f on a GPU or the CPU.
#![warn(missing_docs)]

mod error;
mod grid;
mod operator;
mod problem;
mod report;
mod solver;

pub use error::{Error, Result};
pub use ndarray;
pub use num_complex::Complex64;
pub use problem::{OutputSettings, Problem, ProblemBuilder};
pub use report::{
    DeflationReport, DeviceKind, DeviceReport, FrequencyReport, Report, Seconds, SolveReport,
};
pub use solver::{Event, Field, Mesh, Options, Plan, Solution, Solver, devices};
