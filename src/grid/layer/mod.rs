//! The absorbing layer: stretched, damped cells outside the user's domain.

mod extend;
mod profile;

use std::f64::consts::TAU;
use std::ops::Range;

use profile::{Demand, Profile};

use super::resolution::check_size;
use super::{Design, Nodes, Patch, Sampler, indices, moved};
use crate::error::Result;
use crate::problem::{Condition, Problem};

/// Adds a layer for `omega` on each of the problem's absorbing sides.
pub(super) fn add(
    problem: &Problem,
    mut patch: Patch,
    design: &Design,
    omega: f64,
    max_nodes: u64,
) -> Result<Patch> {
    let sampler = Sampler::new(problem, std::slice::from_ref(&patch));
    let mut layers = Vec::new();
    let mut shape = patch.shape.map(|len| len as f64);
    for (axis, len) in shape[..problem.dim].iter_mut().enumerate() {
        for end in (0..2).filter(|&end| problem.boundary.sides[axis][end] == Condition::Absorbing) {
            let side = Face { axis, end };
            let profile = Profile::new(&demand(problem, &sampler, &patch, side, design, omega)?)?;
            *len += profile.steps.len() as f64;
            layers.push((side, profile));
        }
    }
    check_size("grid", shape, problem.dim, max_nodes)?;
    for (side, profile) in layers {
        attach(&mut patch, side, &profile);
    }
    Ok(patch)
}

/// One side of a patch.
#[derive(Clone, Copy)]
struct Face {
    axis: usize,
    end: usize,
}

impl Face {
    /// The index along its axis of the line `depth` nodes inside it.
    fn line(self, patch: &Patch, depth: usize) -> usize {
        [depth, patch.shape[self.axis] - 1 - depth][self.end]
    }

    fn nodes(self, patch: &Patch) -> [Range<usize>; 3] {
        let (mut block, line) = (patch.all(), self.line(patch, 0));
        block[self.axis] = line..line + 1;
        block
    }

    /// The axes that run along it.
    fn tangential(self, patch: &Patch) -> impl Iterator<Item = usize> {
        (0..3).filter(move |&k| k != self.axis && patch.shape[k] > 1)
    }

    /// `inner` and `outer` joined in the order of the axis; `outer` counts outward.
    fn join<T: Copy>(self, inner: &[T], outer: &[T]) -> Vec<T> {
        match self.end {
            0 => outer.iter().rev().chain(inner).copied().collect(),
            _ => [inner, outer].concat(),
        }
    }
}

fn demand(
    problem: &Problem,
    sampler: &Sampler,
    patch: &Patch,
    side: Face,
    design: &Design,
    omega: f64,
) -> Result<Demand> {
    let (mut slowest, mut fastest, mut spacing) = (f64::INFINITY, 0.0_f64, 0.0_f64);
    for index in indices(side.nodes(patch)) {
        let speed = sampler.speed(patch, index)?;
        (slowest, fastest) = (slowest.min(speed), fastest.max(speed));
        spacing = spacing.max(patch.cell_length(index, side.axis));
    }
    let longest_wave = TAU * fastest / omega;
    Ok(Demand {
        order: design.scheme.order(),
        accuracy: design.layer_error,
        spacing,
        shortest_wave: TAU * slowest / omega,
        longest_wave,
        run: run(problem, patch, side, longest_wave),
        slant: matches!(patch.nodes, Nodes::Curved(_)).then(|| extend::slant(patch, side)),
    })
}

/// The farthest, in wavelengths, that waves run along a side.
fn run(problem: &Problem, patch: &Patch, side: Face, wavelength: f64) -> f64 {
    let middle = moved(
        patch.shape.map(|len| len / 2),
        side.axis,
        side.line(patch, 0),
    );
    let mut run = 0.0_f64;
    // Between two walls, the squared sines of the modes' angles to the side.
    let mut sines: Option<Vec<f64>> = None;
    for k in side.tangential(patch) {
        let cells = (0..patch.shape[k] - 1).map(|i| patch.cell_length(moved(middle, k, i), k));
        let width = cells.sum::<f64>() / wavelength;
        let count = |kind| {
            problem.boundary.sides[k]
                .iter()
                .filter(|&&it| it == kind)
                .count()
        };
        // One wall mirrors the side. Two repeat it for ever, and only the modes' angles matter;
        // the multiple stands in for them where the medium varies.
        run = run.hypot(width * [16.0, 2.0, 1.0][count(Condition::Absorbing)]);
        if count(Condition::Absorbing) == 0 {
            let shift = count(Condition::Dirichlet) as f64 / 2.0;
            let modes = 0..=((2.0 * width) as usize + 1).min(patch.shape[k]);
            let cosines = modes.map(|n| (n as f64 + shift) / (2.0 * width));
            let others = sines.unwrap_or(vec![1.0]);
            sines = Some(
                cosines
                    .flat_map(|c| others.iter().map(move |s| s - c * c))
                    .collect(),
            );
        }
    }
    // A mode at its cut-off runs for ever, so there is a limit.
    let runs = sines
        .into_iter()
        .flatten()
        .map(|sine| (8.0 / sine.abs()).min(200.0));
    runs.fold(run, f64::max)
}

fn attach(patch: &mut Patch, side: Face, profile: &Profile) {
    let (axis, cells) = (side.axis, profile.steps.len());
    let [edge, inside] = [0, 1].map(|depth| side.line(patch, depth));
    if let Nodes::Tensor(axes) = &mut patch.nodes {
        let x = &axes[axis];
        let outward = (x[edge] - x[inside]).signum();
        let outer: Vec<_> = profile
            .depths()
            .map(|depth| x[edge] + outward * depth)
            .collect();
        axes[axis] = side.join(x, &outer);
    } else {
        patch.nodes = Nodes::Curved(extend::extended(patch, side, profile));
    }
    patch.absorption[axis].resize(patch.shape[axis], 0.0);
    patch.absorption[axis] = side.join(&patch.absorption[axis], &profile.absorption);
    patch.shape[axis] += cells;
    if side.end == 0 {
        patch.core[axis] = patch.core[axis].start + cells..patch.core[axis].end + cells;
    }
}

impl Patch {
    /// The layer's damping over the local speed.
    ///
    /// A sum over the axes keeps corners from scattering. It is capped where waves are already dead.
    pub fn absorption_at(&self, index: [usize; 3]) -> f64 {
        let sum: f64 = (0..3)
            .filter_map(|k| self.absorption[k].get(index[k]))
            .sum();
        let ends = self
            .absorption
            .iter()
            .flat_map(|axis| [axis.first(), axis.last()]);
        ends.flatten()
            .fold(0.0_f64, |most, &end| most.max(end))
            .min(sum)
    }
}
