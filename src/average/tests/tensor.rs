//! Filtering samples one axis at a time, against integrating them cell by cell.

use ndarray::ArrayD;

use crate::average::frame::Frame;
use crate::average::integrand::{Integrand, Values};
use crate::average::low_pass::{Target, kernel};
use crate::average::projection::{Output, project};
use crate::average::tensor::Tensor;
use crate::design::Designer;
use crate::grid::{Grid, Sampler};
use crate::problem::ProblemBuilder;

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
        let kernels = [0, 1, 2].map(|axis| kernel(&medium, axis, targets[axis]));
        let outputs = [Output {
            quantity: &|values: Values| problem.medium.coefficients(values).m,
            kernels: kernels.each_ref(),
        }];
        let by_axes = Tensor::of(&medium).unwrap().project(&outputs).remove(0);
        let by_cells = project(&medium, medium.cells(), &outputs).remove(0);
        let gap = (&by_axes - &by_cells).fold(0.0, |most: f64, it| most.max(it.abs()));
        assert!(gap < 5e-3, "trial {trial}: {gap}");
    }
}
