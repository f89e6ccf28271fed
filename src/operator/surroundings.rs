//! The uniform medium around an open domain, in which plane waves come and radiated ones leave.

use super::Operator;
use crate::average::{Frame, range_on_side};
use crate::grid::{Grid, Sampler};
use crate::number::rounded;
use crate::problem::Problem;

/// The part of the accuracy by which the medium may vary over the absorbing sides.
const UNEVEN: f64 = 0.1;

/// Why the surroundings are not uniform.
pub(super) enum Unfit {
    Closed,
    /// The label of a wall that runs on through the layer.
    Wall(String),
    /// A key of `[medium]`, and what it does.
    Medium(String),
}

impl Operator {
    /// The values of [`Medium::scalars`](crate::problem::Medium::scalars) on the absorbing sides.
    pub(super) fn surroundings(
        problem: &Problem,
        grid: &Grid,
        omega: f64,
    ) -> Result<[f64; 3], Unfit> {
        let (medium, sampler) = (&problem.medium, Sampler::new(problem, &grid.patches));
        let mut ranges = [[f64::INFINITY, f64::NEG_INFINITY]; 3];
        for patch in &grid.patches {
            let frame = Frame::new(patch, grid.dim, &sampler);
            for side in (0..2 * grid.dim).filter(|side| patch.has_layer(side / 2, side % 2)) {
                for ([least, most], scalar) in ranges.iter_mut().zip(medium.scalars()) {
                    let [low, high] = range_on_side(&frame, scalar, side / 2, side % 2);
                    (*least, *most) = (least.min(low), most.max(high));
                }
            }
        }
        if let Some(cut) = grid.cut() {
            let parts = &cut.walls().parts;
            let mut running_on = cut.elements.iter().filter(|it| it.is_in_layer);
            if let Some(element) =
                running_on.find(|it| it.part >= 6 || it.wall.is_some() || parts[it.part].is_soft)
            {
                return Err(Unfit::Wall(parts[element.part].label.clone()));
            }
        }
        if ranges[0][0] > ranges[0][1] {
            return Err(Unfit::Closed);
        }
        let keys = ["speed", "density", medium.loss_key().unwrap_or("damping")];
        let scales = [ranges[0][0], ranges[1][0], omega / medium.damping_factor()];
        for (n, [least, most]) in ranges.into_iter().enumerate() {
            if most - least > UNEVEN * problem.grid.accuracy * scales[n] {
                let span = match n {
                    2 => "varies".to_owned(),
                    _ => format!("runs from {} to {}", rounded(least, 5), rounded(most, 5)),
                };
                return Err(Unfit::Medium(format!("medium.{} {span}", keys[n])));
            }
        }
        Ok(ranges.map(|[least, most]| least.midpoint(most)))
    }
}
