//! Averages from surfaces that were found once, against integrating each cell anew.

use std::sync::Arc;

use super::{averages, averages_by_cells, gap};
use crate::problem::Problem;

/// The corner of a bed, and its damping.
const APART: [f64; 2] = [0.33, 0.1];
/// It meets the ball, and at ω = 6 has the same loss.
const JOINED: [f64; 2] = [0.57, 0.3];

/// A ball and a bed whose losses follow different laws.
fn problem(dim: usize, cells: usize, omega: f64, [corner, damping]: [f64; 2]) -> Problem {
    let point = |x: f64| vec![x; dim];
    Problem::from_toml(&format!(
        "format = 2\nomega = {omega}\ndomain = {{ min = {:?}, max = {:?} }}\ngrid.cells = {cells}
        boundary = {{ all = 'absorbing', x_min = 'neumann', y_max = 'dirichlet' }}
        medium.equation = 'acoustic'
        material = [{{ name = 'bed', speed = 1.3, density = 1.4, damping = {damping} }},
            {{ name = 'ball', speed = 1.3, density = 1.4, quality = 20 }}]
        region = [{{ material = 'bed', kind = 'box', min = {:?}, max = {:?} }},
            {{ material = 'ball', kind = 'sphere', center = {:?}, radius = 0.31 }}]",
        point(0.0),
        point(1.0),
        point(-1.0),
        point(corner),
        point(0.72),
    ))
    .unwrap()
}

#[test]
fn surfaces_serve_their_own_grid_a_coarser_one_and_another_frequency() {
    for dim in [2, 3] {
        let mut surfaces = None;
        averages(&problem(dim, 20, 6.0, APART), &mut surfaces);
        let first = surfaces.clone().expect("it has regions");
        // Two grids' lines cross so small a ball at other places, which is worth a hundredth of a cell.
        for (cells, omega, most) in [(20, 6.0, 1e-12), (14, 6.0, 1e-2), (20, 9.0, 2e-3)] {
            let problem = problem(dim, cells, omega, APART);
            let (grid, found) = averages(&problem, &mut surfaces);
            assert!(surfaces.as_ref().is_some_and(|it| Arc::ptr_eq(it, &first)));
            let gap = gap(&grid, [&found, &averages_by_cells(&problem)]);
            assert!(gap < most, "{gap} on {cells} cells at {omega} in {dim}D");
        }
    }
}

#[test]
fn surfaces_are_found_anew_for_a_finer_grid_regions_that_come_apart_or_a_strict_check() {
    for (cells, omega, accuracy) in [(27, 6.0, 1e-2), (20, 9.0, 1e-2), (14, 6.0, 1e-4)] {
        let (mut first, mut surfaces) = (problem(2, 20, 6.0, JOINED), None);
        first.grid.accuracy = accuracy;
        averages(&first, &mut surfaces);
        let problem = problem(2, cells, omega, JOINED);
        let (grid, found) = averages(&problem, &mut surfaces);
        let gap = gap(&grid, [&found, &averages_by_cells(&problem)]);
        assert!(gap < 1e-12, "{gap} on {cells} cells at {omega}");
    }
}
