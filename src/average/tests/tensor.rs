//! Filtering samples one axis at a time, against integrating them cell by cell.

use ndarray::ArrayD;

use super::{averages, averages_by_cells, gap};
use crate::average::frame::{Cells, Frame};
use crate::average::integrand::{Integrand, Values};
use crate::average::low_pass::{Target, kernel};
use crate::average::projection::{Output, project};
use crate::average::tensor::Tensor;
use crate::design::Designer;
use crate::grid::{Grid, Sampler};
use crate::problem::{Averaging, ProblemBuilder};

#[test]
fn both_ways_agree_on_coarse_fine_and_placed_samples() {
    let mut random = fastrand::Rng::with_seed(5);
    for trial in 0..12 {
        let dim = 2 + trial % 2;
        let mut samples = |most: usize, spread: f64| {
            let shape = Vec::from_iter((0..dim).map(|_| random.usize(2..most)));
            ArrayD::from_shape_simple_fn(shape, || 1.0 + spread * random.f64())
        };
        let (speed, density) = (samples([6, 40][trial / 2 % 2], 0.6), samples(12, 0.2));
        let toml = format!(
            "format = 2\nomega = 5\ndomain = {{ min = {:?}, max = {:?} }}\ngrid.cells = 12
            boundary = {{ all = 'absorbing', x_min = 'neumann' }}\nmedium.equation = 'acoustic'
            medium.density = {{ origin = {:?}, spacing = 0.11, interpolation = '{}' }}",
            vec![0; dim],
            vec![1; dim],
            vec![0.2; dim],
            ["linear", "nearest", "auto"][trial % 3]
        );
        let builder = ProblemBuilder::from_toml(&toml).array("medium.speed", speed);
        let problem = builder
            .array("medium.density.values", density)
            .build()
            .unwrap();
        let design = Designer::new(&problem).unwrap().first(&problem).unwrap();
        let grid = Grid::build(&problem, &design, 5.0, u64::MAX).unwrap();
        let sampler = Sampler::new(&problem, &grid.patches);
        let frame = Frame::padded(&grid.patches[0], dim, &sampler);
        let mut medium = Integrand::medium(&problem, &frame);
        medium.tolerance = 1e-5;
        let targets = [Target::Nodes, Target::Edges, Target::Nodes];
        let kernels =
            [0, 1, 2].map(|axis| kernel(&medium, &Cells::of(&medium), axis, targets[axis]));
        let outputs = [Output {
            quantity: &|values: Values| problem.medium.coefficients(values).m,
            kernels: kernels.each_ref(),
        }];
        let by_axes = Tensor::of(&medium).unwrap().project(&outputs).remove(0);
        let by_cells = project(&medium, medium.cells(), None, &outputs).remove(0);
        let gap = (&by_axes - &by_cells).fold(0.0, |most: f64, it| most.max(it.abs()));
        assert!(gap < 5e-3, "trial {trial}: {gap}");
    }
}

fn in_unit_box(dim: usize, cells: usize, medium: &str) -> ProblemBuilder {
    ProblemBuilder::from_toml(&format!(
        "format = 2\nomega = 5\ndomain = {{ min = {:?}, max = {:?} }}\ngrid.cells = {cells}
        boundary = {{ all = 'absorbing', x_min = 'neumann' }}\nmedium.equation = 'acoustic'\n{medium}",
        vec![0; dim],
        vec![1; dim],
    ))
}

#[test]
fn both_ways_agree_on_labels_under_a_mask() {
    let mut random = fastrand::Rng::with_seed(6);
    for dim in [2, 3] {
        let mut voxels = |most: u8| {
            let shape = Vec::from_iter((0..dim).map(|_| random.usize(3..9)));
            ArrayD::from_shape_simple_fn(shape, || f64::from(random.u8(0..=most)))
        };
        let medium = format!(
            "material = [{{ name = 'a', label = 1, speed = 1.2, density = 1.3, damping = 0.4 }},
                {{ name = 'b', label = 2, speed = 0.9 }}, {{ name = 'c', density = 1.5 }}]
            region = [{{ material = 'c', kind = 'mask', values = {{ origin = {:?}, spacing = 0.07 }} }}]",
            vec![0.3; dim]
        );
        let builder = in_unit_box(dim, 12, &medium).array("medium.labels.values", voxels(2));
        let problem = builder
            .array("region[0].values.values", voxels(1))
            .build()
            .unwrap();
        let (grid, by_axes) = averages(&problem, &mut None);
        let gap = gap(&grid, [&by_axes, &averages_by_cells(&problem)]);
        assert!(gap < 1e-9, "{gap} in {dim}D");
    }
}

#[test]
fn gentle_samples_many_cells_apart_need_one_rule_between_them() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut samples = || ArrayD::from_shape_simple_fn(vec![3, 4], || 1.0 + 0.12 * random.f64());
    let builder = in_unit_box(2, 90, "").array("medium.speed", samples());
    let mut problem = builder.array("medium.density", samples()).build().unwrap();
    let (grid, by_pieces) = averages(&problem, &mut None);
    problem.averaging = Averaging::ByAxes;
    let gap = gap(&grid, [&by_pieces, &averages(&problem, &mut None).1]);
    assert!(0.0 < gap && gap < 1e-6, "{gap}");
}
