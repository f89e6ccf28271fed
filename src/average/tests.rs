//! What is found of a medium without a grid.

mod enclosure;
mod surfaces;
mod tensor;

use std::sync::Arc;

use super::{Averages, Surfaces, Terrain};
use crate::design::Designer;
use crate::grid::{Grid, Sketch, indices};
use crate::problem::{Averaging, Problem};

/// On the problem's own grid, at its lowest frequency.
fn averages(problem: &Problem, surfaces: &mut Option<Arc<Surfaces>>) -> (Grid, Averages) {
    let (designer, omega) = (Designer::new(problem).unwrap(), problem.lowest_omega());
    let grid = Grid::build(problem, &designer.first(problem).unwrap(), omega, u64::MAX).unwrap();
    let problem = problem.at_frequency(omega);
    let averages = Averages::of_box(&problem, &grid, &designer.terrain, surfaces).unwrap();
    assert!(averages.is_filtered());
    (grid, averages)
}

/// With each cell integrated by itself, and nothing kept.
fn averages_by_cells(problem: &Problem) -> Averages {
    let mut problem = problem.clone();
    problem.averaging = Averaging::ByCells;
    problem.held = Some(Arc::new(problem.clone()));
    averages(&problem, &mut None).1
}

/// The largest in any coefficient.
fn gap(grid: &Grid, both: [&Averages; 2]) -> f64 {
    let at = |node| {
        let [own, other] = both.map(|it| {
            let resistances = (0..grid.dim).map(|axis| it.resistance(axis, node));
            Vec::from_iter(resistances.chain([it.mass(node), it.loss(node)]))
        });
        (own.into_iter().zip(other)).map(|(a, b)| (a - b).abs())
    };
    indices(grid.patches[0].all())
        .flat_map(at)
        .fold(0.0, f64::max)
}

fn terrain(medium: &str) -> (Problem, Terrain) {
    let toml = format!(
        "frequency = 1
        domain = {{ min = [0, 0, 0], max = [9, 7, 5] }}
        boundary.all = 'absorbing'
        medium = {{ equation = 'acoustic', {medium} }}"
    );
    let problem = Problem::from_toml(&toml).unwrap();
    let terrain = Terrain::of(&problem, &Sketch::of(&problem).unwrap());
    (problem, terrain)
}

#[test]
fn a_film_or_a_speck_that_no_sampling_meets_is_found() {
    let places = [
        "x > 3.21 && x < 3.2101",
        "abs(x + 0.3*y - z - 2.1) < 1e-3",
        "sqrt((x - 1.1)^2 + (y - 2.3)^2 + (z - 0.7)^2) < 0.01",
    ];
    for place in places {
        let (problem, found) = terrain(&format!(
            "speed = 'if({place}, 0.25, 1)', density = 'if({place}, 0.001, 1)'"
        ));
        assert_eq!(found.speed, [0.25, 1.0], "{place}");
        assert!(found.is_rough() && found.needs_sharing(&problem), "{place}");
    }
}

#[test]
fn a_slope_is_no_jump_and_a_mild_jump_can_be_filtered() {
    let (_, slope) = terrain("speed = '1 + 0.2*z + 0.1*sin(x)', density = '1 + 0.1*y'");
    assert!(!slope.is_rough(), "{slope:?}");
    assert!(
        (slope.speed[0] - 0.9).abs() < 0.01 && (slope.speed[1] - 2.1).abs() < 0.01,
        "{slope:?}"
    );
    let (problem, step) = terrain("speed = 'if(z < 2, 1, 1.5)', density = 'if(z < 2, 1, 2)'");
    assert_eq!([step.mass_contrast, step.density_contrast], [4.5, 2.0]);
    assert!(!step.needs_sharing(&problem));
}
