//! Solves the Helmholtz equation ∇·(a∇u) + (ω² + iωγ) m u = f on a GPU or the CPU.
#![warn(missing_docs)]

mod deflation;
mod dense;
mod device;
mod error;
mod grid;
mod krylov;
mod npy;
mod operator;
mod options;
mod problem;
mod report;
mod solver;
mod throughput;
mod wave;

pub use device::devices;
pub use error::{Error, GridFault, Result};
pub use ndarray;
pub use num_complex::Complex64;
pub use options::{Event, Options};
pub use problem::{OutputSettings, Problem, ProblemBuilder};
pub use report::{
    DeflationReport, DeviceKind, DeviceReport, FrequencyReport, Report, Seconds, SolveReport,
};
pub use solver::{Field, Mesh, Plan, Solution, Solver};
pub use throughput::{Throughput, measure_throughput};
