//! The files that commands write: arrays, tables, reports and pictures.

pub mod arrays;
mod disk;
pub mod far_field;
pub mod folder;
mod meshes;
pub mod pictures;
pub mod plot;
pub mod response;
mod section;
mod segy;
pub mod signals;
pub mod store;
pub mod tables;
pub mod vtk;

pub use disk::{cannot, read_json, write_json};
pub use meshes::is_overset;
pub use wh_gpu::atomic::write_file;
