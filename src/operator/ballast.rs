//! Selective mass scaling: mass that is added where the medium is fast or the cells are small, so that the time step can
//! follow the bulk.
//!
//! Adding δ to a node's m and ω²δ to its stiffness leaves the operator at ω as it is, and lowers
//! the highest eigenfrequency. Waves then cross that node more slowly.

use rayon::prelude::*;

use crate::leapfrog::{highest_stable, stable_steps};

/// The step is chosen for eigenfrequencies this much above those left.
const MARGIN: f64 = 1.004;
const FEWEST_STEPS: usize = 6;
/// The counts of steps that are tried rise by this factor.
const RISE: f64 = 1.08;

/// Waves linger where mass is added. A pass's periods grow by this for each unit of the mean added
/// fraction, as measured on a fast ball; past `MOST_COUNTED`, waves no longer enter.
const LINGERING: f64 = 6.0;
const MOST_COUNTED: f64 = 4.0;
/// Added mass brings more modes near ω: a node's share of them is its mass over its stiffness. A
/// Krylov method pays for about this part of the new ones, which lie above ω.
const CROWDING: f64 = 0.5;
/// An open domain's own modes leak away, but those that mass adds are trapped. Each unit of ω² times
/// that share then adds this part to the iterations.
const TRAPPING: f64 = 0.5;
/// Row sums overstate the gain, and the modes are no longer the physical ones.
const LEAST_GAIN: f64 = 2.0;

/// What decides a node's mass. Both may be weighted by its volume.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Node {
    /// m; filtering may have left it small or negative.
    pub mass: f64,
    /// The absolute row sum of ∇·a∇.
    pub stiffness: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Ballast {
    pub omega: f64,
    /// The square of the highest eigenfrequency that is left.
    pub ceiling: f64,
}

impl Ballast {
    /// Each count of steps a period that suits eigenfrequencies in `range`, with its ballast.
    fn trials(omega: f64, range: [f64; 2]) -> impl Iterator<Item = (f64, Self)> {
        let [fewest, most] =
            range.map(|highest| stable_steps(omega, MARGIN * highest, FEWEST_STEPS) as f64);
        let counts = std::iter::successors(Some(fewest), move |&steps| {
            (steps < most).then(|| (RISE * steps).ceil().min(most))
        });
        counts.map(move |steps| {
            let ceiling = (highest_stable(omega, steps as usize) / MARGIN).powi(2);
            (steps, Self { omega, ceiling })
        })
    }

    /// The one with the fewest steps in a plain pass over the `nodes`, whose highest
    /// eigenfrequencies lie in `range`.
    pub(super) fn for_passes(nodes: &[Node], omega: f64, range: [f64; 2]) -> Self {
        let costs = Self::trials(omega, range).map(|(steps, ballast)| {
            let added = |node: &Node| {
                (ballast.mass(*node) / node.mass.max(f64::MIN_POSITIVE) - 1.0).min(MOST_COUNTED)
            };
            let mean = nodes.iter().map(added).sum::<f64>() / nodes.len() as f64;
            (steps * (1.0 + LINGERING * mean), ballast)
        });
        costs
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .expect("there are trials")
            .1
    }

    /// The same for a Krylov method, where eigenfrequencies reach `highest`, with the factor on its
    /// modes near ω. None if it would gain little.
    pub(super) fn for_krylov(
        nodes: &[Node],
        omega: f64,
        highest: f64,
        is_open: bool,
    ) -> Option<(Self, f64)> {
        let modes = |mass: &dyn Fn(Node) -> f64| -> f64 {
            let unknowns = nodes.iter().filter(|node| node.stiffness > 0.0);
            unknowns.map(|&node| mass(node) / node.stiffness).sum()
        };
        let physical = modes(&|node| node.mass);
        let trials: Vec<_> = Self::trials(omega, [omega, highest]).collect();
        let crowded = |&(steps, ballast): &(f64, Self)| {
            let all = modes(&|node| ballast.mass(node));
            let crowding = 1.0 + CROWDING * (all / physical - 1.0);
            let trapping = if is_open {
                1.0 + TRAPPING * omega * omega * (all - physical)
            } else {
                1.0
            };
            (steps * crowding.max(trapping), ballast, crowding)
        };
        let costs: Vec<_> = trials.par_iter().map(crowded).collect();
        let (cost, ballast, crowding) = *costs.iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
        (LEAST_GAIN * cost < trials.last()?.0).then_some((ballast, crowding))
    }

    /// The mass that the node is stepped with.
    pub(super) fn mass(self, node: Node) -> f64 {
        let square = self.omega * self.omega;
        node.mass
            .max((node.stiffness - square * node.mass) / (self.ceiling - square))
    }

    /// One over the speed at which energy crosses a node, where a medium of speed c has a stiffness
    /// of c²·`unit` for each unit of mass.
    pub(super) fn slowness(self, node: Node, unit: f64, fastest: f64) -> f64 {
        let a = node.stiffness / unit;
        self.mass(node) / (a * node.mass.max(a / (fastest * fastest))).sqrt()
    }
}
