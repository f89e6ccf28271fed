//! PNG pictures: charts, fields in their true geometry, and grids.

mod axis;
mod canvas;
mod chart;
mod colour;
mod even;
mod field;
mod gather;
mod grid;
mod orientation;
mod raster;
mod sections;
mod slice;

pub use axis::Scale;
pub use chart::Chart;
pub use field::{FieldView, Quantity};
pub use gather::draw_gather;
pub use grid::{draw_grid, grid_lines};
pub use orientation::Orientation;
pub use sections::draw_sections;
