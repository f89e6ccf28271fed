//! Mass that is added where the medium is fast, so that the time step can follow the bulk.
//!
//! Adding δ to a node's m and ω²δ to its stiffness leaves the operator at ω as it is, and lowers
//! the highest eigenfrequency. Waves then cross that node more slowly.

use std::f64::consts::PI;

/// The step is chosen for eigenfrequencies this much above those left.
const MARGIN: f64 = 1.004;
/// The counts of steps that are tried rise by this factor.
const RISE: f64 = 1.08;

/// Waves linger where mass is added. A solve's periods grow by this for each unit of the mean added
/// fraction, as measured on a fast ball; past `MOST_COUNTED`, waves no longer enter.
const LINGERING: f64 = 6.0;
const MOST_COUNTED: f64 = 4.0;

/// What decides a node's mass.
#[derive(Clone, Copy)]
pub(super) struct Node {
    /// m; filtering may have left it small or negative.
    pub mass: f64,
    /// The absolute row sum of ∇·a∇.
    pub stiffness: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Ballast {
    omega: f64,
    /// The square of the highest eigenfrequency that is left.
    pub ceiling: f64,
}

impl Ballast {
    /// The one with the fewest steps in a solve over the `nodes`. A medium of speed c has a
    /// stiffness of c²·`unit` for each unit of mass, and c lies in `speeds`.
    pub fn cheapest(nodes: &[Node], omega: f64, unit: f64, speeds: [f64; 2]) -> Self {
        let [fewest, most] = speeds.map(|speed| {
            let highest = MARGIN * speed * unit.sqrt();
            (PI / (omega / highest).min(0.5).asin()).ceil()
        });
        let counts = std::iter::successors(Some(fewest), |&steps| {
            (steps < most).then(|| (RISE * steps).ceil().min(most))
        });
        let trials = counts.map(|steps| {
            let ceiling = (omega / (PI / steps).sin() / MARGIN).powi(2);
            let ballast = Self { omega, ceiling };
            let added = |node: &Node| {
                (ballast.mass(*node) / node.mass.max(f64::MIN_POSITIVE) - 1.0).min(MOST_COUNTED)
            };
            let mean = nodes.iter().map(added).sum::<f64>() / nodes.len() as f64;
            (steps * (1.0 + LINGERING * mean), ballast)
        });
        trials
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .expect("there are trials")
            .1
    }

    /// The mass that the node is stepped with.
    pub fn mass(self, node: Node) -> f64 {
        let square = self.omega * self.omega;
        node.mass
            .max((node.stiffness - square * node.mass) / (self.ceiling - square))
    }

    /// One over the speed at which energy crosses the node.
    pub fn slowness(self, node: Node, unit: f64, fastest: f64) -> f64 {
        let a = node.stiffness / unit;
        self.mass(node) / (a * node.mass.max(a / (fastest * fastest))).sqrt()
    }
}
