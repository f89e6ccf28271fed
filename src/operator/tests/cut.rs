//! Cut cells among random turned boxes, spheres and sheets.

use fastrand::Rng;

use super::*;
use crate::dense::{Matrix, symmetric_eigen};
use crate::grid::cut::SHORTER_STEP;

fn point(rng: &mut Rng, dim: usize) -> Vec<f64> {
    (0..dim).map(|_| 0.15 + 0.7 * rng.f64()).collect()
}

fn random_walls(seed: u64) -> String {
    let rng = &mut Rng::with_seed(seed);
    let dim = if seed.is_multiple_of(3) { 3 } else { 2 };
    let mut obstacle = |_| {
        let (a, b, size) = (point(rng, dim), point(rng, dim), 0.1 + 0.15 * rng.f64());
        let (sin, cos) = (3.0 * rng.f64()).sin_cos();
        let shape = match rng.usize(..3) {
            0 => format!("kind = 'sphere', center = {a:?}, radius = {size}"),
            1 => format!("kind = 'cylinder', from = {a:?}, to = {b:?}, radius = 0.1"),
            _ => format!(
                "kind = 'formula', inside = 'abs({cos}*(x - {0}) + {sin}*(y - {1})) < {2} && abs({cos}*(y - {1}) - {sin}*(x - {0})) < 0.3'",
                a[0],
                a[1],
                [size, 2e-3][rng.usize(..2)]
            ),
        };
        format!(
            "{{ {shape}, wall = {} }}",
            ["'neumann'", "'neumann'", "'dirichlet'", "{ impedance = 1 }"][rng.usize(..4)]
        )
    };
    let obstacles = Vec::from_iter((0..3).map(&mut obstacle)).join(", ");
    format!(
        "format = 2\nomega = 3\ndomain = {{ min = {:?}, max = {:?} }}\ngrid.cells = {:?}\n\
         boundary = {{ all = 'neumann', x_min = 'dirichlet' }}\nobstacle = [{obstacles}]",
        vec![0; dim],
        vec![1; dim],
        [&[19, 16][..], &[8, 7, 6]][dim - 2]
    )
}

#[test]
fn the_operator_is_symmetric_and_semidefinite_and_keeps_the_step() {
    for seed in 0..18 {
        let toml = random_walls(seed);
        let case = Case::new(&toml);
        let (unknowns, mass) = (case.unknowns(), &case.operator.mass);
        let mut matrix = Matrix::zeros(unknowns.len(), unknowns.len());
        for (i, &(entry, _)) in unknowns.iter().enumerate() {
            for (column, value) in case.row(entry) {
                if let Ok(j) = unknowns.binary_search_by_key(&(column as usize), |it| it.0) {
                    matrix[(i, j)] = -value * (mass[entry] / mass[column as usize]).sqrt();
                }
            }
        }
        let bulk = case.grid.fit.as_ref().unwrap().row_sum();
        assert!(
            (&matrix - matrix.transpose()).norm_max() < 1e-7 * bulk,
            "{toml}"
        );
        let values = symmetric_eigen(&matrix).unwrap().0;
        assert!(values[0] > -1e-9 * bulk, "{}: {toml}", values[0]);
        let most = case.operator.row_sum_bound.min(SHORTER_STEP.powi(2) * bulk);
        assert!(values[values.len() - 1] < 1.004 * most, "{toml}");
    }
}

#[test]
fn volumes_and_areas_are_those_of_the_shapes() {
    let case = Case::new(
        "format = 2\nomega = 3\ngrid.cells = [13, 11, 12]\ndomain = { min = [0, 0, 0], max = [1, 1, 1] }\n\
         obstacle = [{ kind = 'sphere', center = [0.4, 0.5, 0.6], radius = 0.3 }, { kind = 'height', values = '0.1 + x/10', fill = 'below' }]",
    );
    let (cut, ball) = (case.grid.cut().unwrap(), 4.0 * std::f64::consts::PI * 0.09);
    assert!(
        (cut.volume - (0.85 - 0.1 * ball)).abs() < 5e-4,
        "{}",
        cut.volume
    );
    for (part, exact) in [(6, ball), (7, 1.01_f64.sqrt())] {
        let area: f64 = cut
            .elements
            .iter()
            .filter(|it| it.part == part)
            .map(|it| it.area)
            .sum();
        assert!((area / exact - 1.0).abs() < 5e-3, "{area} for {exact}");
    }
}
