//! PNG pictures: charts, fields in their true geometry, and grids.

mod axis;
mod canvas;
mod chart;
mod colour;
mod even;
mod field;
mod gather;
mod grid;
mod marks;
mod orientation;
mod polar;
mod raster;
mod sections;
mod slice;

pub use axis::Scale;
pub use chart::Chart;
pub use field::{FieldView, Quantity, Scene};
pub use gather::draw_gather;
pub use grid::{draw_grid, grid_lines};
pub use orientation::Orientation;
pub use polar::{Plane, draw_polar};
pub use sections::draw_sections;
pub use slice::{Content, MOST_NODES, peak, peak_place, spread};
