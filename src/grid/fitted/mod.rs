//! Boxes for wide stencils: even cells, mirrors for walls, and a perfectly matched layer.

mod matched;
mod modes;
mod sinc;
mod taps;
#[cfg(test)]
mod tests;

use num_complex::Complex64;

pub(crate) use matched::{FEWEST_LAYER_CELLS, LAYER_SHIFT, Stretch, per_sigma};
use matched::{Profile, Wave};
pub(crate) use modes::standing_waves;
pub(crate) use sinc::{Sinc, kaiser};
pub(crate) use taps::Taps;

use super::resolution::check_size;
use super::{Frequencies, Nodes, Patch, Sampler, indices};
use crate::error::Result;
use crate::problem::{Condition, Problem};

/// The radii that the kernels are built for.
pub(crate) const RADII: [usize; 5] = [2, 3, 4, 5, 6];
/// A source's or a receiver's error, over that of the layer.
const POINT_SHARE: f64 = 0.25;

/// What a fitted grid has besides its nodes.
#[derive(Clone, Debug)]
pub(crate) struct Fit {
    pub taps: Taps,
    pub sinc: Sinc,
    /// One for each dimension.
    pub axes: Vec<Mirrored>,
    /// The largest error that an absorbing side adds.
    pub layer_error: f64,
    pub frequencies: Frequencies,
}

impl Frequencies {
    /// The layer's α over the highest ω.
    pub fn layer_shift(self) -> f64 {
        LAYER_SHIFT * self.lowest() / self.highest()
    }
}

impl Fit {
    /// Gives the layer its factors at this multiple of the highest ω.
    pub fn tune(&mut self, ratio: Complex64) {
        let per_sigma = per_sigma(self.frequencies.layer_shift(), ratio);
        let nodes = self.axes.iter_mut().flat_map(|line| &mut line.stretch);
        nodes.for_each(|stretch| stretch.per_sigma = per_sigma);
    }
    /// The absolute row sum of the Laplacian.
    pub fn row_sum(&self) -> f64 {
        let positive_taps: f64 = self.taps.0.iter().map(|w| w.max(0.0)).sum();
        self.axes
            .iter()
            .map(|line| 4.0 * positive_taps / line.spacing.powi(2))
            .sum()
    }

    /// The plain cells within the surface that gives the field beyond the sides, and outside it.
    pub fn cells_around_surface(&self) -> [usize; 2] {
        cells_around_surface(&self.taps, &self.sinc)
    }

    pub fn longest_spacing(&self) -> f64 {
        self.axes
            .iter()
            .map(|line| line.spacing)
            .fold(0.0, f64::max)
    }

    /// The volume that a node stands for.
    pub fn volume(&self, index: [usize; 3]) -> f64 {
        self.axes
            .iter()
            .zip(index)
            .map(|(line, i)| line.length(i))
            .product()
    }
}

/// Within it lie the tails of sources on the side. Outside, receivers are read directly until they
/// are clear of the stencil.
fn cells_around_surface(taps: &Taps, sinc: &Sinc) -> [usize; 2] {
    [taps.radius().max(sinc.reach as usize), taps.radius() + 2]
}

/// An axis of even cells, continued past its ends.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Mirrored {
    pub spacing: f64,
    pub ends: [Condition; 2],
    /// One a node, layer included.
    pub stretch: Vec<Stretch>,
}

impl Mirrored {
    pub fn nodes(&self) -> usize {
        self.stretch.len()
    }

    pub fn is_open(&self) -> bool {
        self.ends == [Condition::Absorbing; 2]
    }

    /// The node whose value, times the sign, stands at any index. The sign is 0 past a layer.
    pub fn fold(&self, mut index: isize) -> (usize, f64) {
        let (last, mut sign) = (self.nodes() as isize - 1, 1.0);
        while !(0..=last).contains(&index) {
            let end = usize::from(index > 0);
            match self.ends[end] {
                Condition::Absorbing => return (index.clamp(0, last) as usize, 0.0),
                Condition::Dirichlet => sign = -sign,
                Condition::Neumann => {}
            }
            index = 2 * last * end as isize - index;
        }
        (index as usize, sign)
    }

    /// The edge whose coefficient stands between any `index` and the next.
    pub fn fold_edge(&self, index: isize) -> usize {
        if (1..self.nodes() as isize - 2).contains(&index) {
            return index as usize;
        }
        let lower = self.fold(index).0.min(self.fold(index + 1).0);
        lower.min(self.nodes() - 2)
    }

    /// Weights on an endless axis as weights on this one, ascending.
    pub fn folded(&self, weights: impl Iterator<Item = (isize, f64)>) -> Vec<(usize, f64)> {
        let image = |(index, weight): (isize, f64)| {
            let (node, sign) = self.fold(index);
            self.is_unknown(node).then_some((node, sign * weight))
        };
        let mut terms = Vec::with_capacity(weights.size_hint().0);
        terms.extend(weights.filter_map(image));
        crate::terms::merge(&mut terms);
        terms
    }

    /// The nodes that are not held at zero.
    pub fn unknowns(&self) -> std::ops::Range<usize> {
        let [low, high] = self.ends.map(|end| usize::from(end != Condition::Neumann));
        low..self.nodes() - high
    }

    pub fn is_unknown(&self, node: usize) -> bool {
        self.unknowns().contains(&node)
    }

    /// The length that a node stands for.
    pub fn length(&self, node: usize) -> f64 {
        let is_end = node == 0 || node + 1 == self.nodes();
        self.spacing * if is_end { 0.5 } else { 1.0 }
    }
}

/// Fits a box's patch to waves up to `wavenumber`, and adds its layers.
pub(super) fn fit(
    problem: &Problem,
    mut patch: Patch,
    (radius, wavenumber): (usize, f64),
    layer_error: f64,
    frequencies: Frequencies,
    max_nodes: u64,
) -> Result<(Patch, Fit)> {
    let dim = problem.dim;
    let spacings: Vec<f64> = (0..dim)
        .map(|axis| patch.cell_length([0; 3], axis))
        .collect();
    let most_kh = wavenumber * spacings.iter().copied().fold(0.0, f64::max);
    let taps = Taps::fitted(radius, most_kh);
    let sinc = Sinc::interpolating(most_kh, POINT_SHARE * layer_error);
    let mut profiles = vec![[None; 2]; dim];
    let mut known: Vec<(Vec<Wave>, Profile)> = Vec::new();
    for (axis, end) in (0..dim).flat_map(|axis| [(axis, 0), (axis, 1)]) {
        if problem.boundary.sides[axis][end] == Condition::Absorbing {
            let at = |omega: f64| {
                let per_sigma = per_sigma(
                    frequencies.layer_shift(),
                    (omega / frequencies.highest()).into(),
                );
                waves(
                    &problem.at_frequency(omega),
                    &patch,
                    [axis, end],
                    omega,
                    per_sigma,
                )
            };
            let waves = frequencies
                .samples()
                .into_iter()
                .map(at)
                .collect::<Result<Vec<_>>>()?
                .concat();
            let same = known
                .iter()
                .find(|other| other.0 == waves)
                .map(|other| other.1);
            let profile = same.unwrap_or_else(|| Profile::new(&taps, &sinc, &waves, layer_error));
            profiles[axis][end] = Some(profile);
            known.push((waves, profile));
        }
    }
    let mut axes = Vec::new();
    for (axis, [low, high]) in profiles.into_iter().enumerate() {
        // The stretched stencil must see only walls that run level.
        let level = [0, 1].map(|end| {
            let is_met = problem
                .walls
                .as_ref()
                .is_some_and(|it| it.come_near(axis, end, (radius + 1) as f64 * spacings[axis]));
            match problem.key_beyond() {
                Some(_) => cells_around_surface(&taps, &sinc).iter().sum(),
                None => radius * usize::from(is_met),
            }
        });
        let cells = [(low, level[0]), (high, level[1])]
            .map(|(profile, level)| profile.map_or(0, |it| it.cells + level));
        let plain = cells[0].saturating_sub(level[0])..cells[0] + patch.shape[axis] + level[1];
        let stretch = |node: usize| match (low, high) {
            (Some(low), _) if node < plain.start => {
                let outward = low.at((plain.start - node) as f64);
                Stretch {
                    slope: -outward.slope,
                    ..outward
                }
            }
            (_, Some(high)) if node >= plain.end => high.at((node + 1 - plain.end) as f64),
            _ => Stretch::default(),
        };
        axes.push(Mirrored {
            spacing: spacings[axis],
            ends: problem.boundary.sides[axis],
            stretch: (0..cells[0] + patch.shape[axis] + cells[1])
                .map(stretch)
                .collect(),
        });
        extend(&mut patch, axis, cells[0], cells[1]);
    }
    check_size("grid", patch.shape.map(|len| len as f64), dim, max_nodes)?;
    let layer_error = known.iter().map(|side| side.1.error).fold(0.0, f64::max);
    Ok((
        patch,
        Fit {
            taps,
            sinc,
            axes,
            layer_error,
            frequencies,
        },
    ))
}

/// Continues an axis by so many cells at each end.
fn extend(patch: &mut Patch, axis: usize, before: usize, after: usize) {
    let Nodes::Tensor(axes) = &mut patch.nodes else {
        unreachable!("a box");
    };
    let (x, len) = (&axes[axis], patch.shape[axis]);
    let step = x[1] - x[0];
    let low = (1..=before).rev().map(|depth| x[0] - depth as f64 * step);
    let high = (1..=after).map(|depth| x[len - 1] + depth as f64 * step);
    axes[axis] = low.chain(x.iter().copied()).chain(high).collect();
    patch.shape[axis] += before + after;
    patch.core[axis] = before..before + len;
    if before + after > 0 {
        // This layer stretches, and does not damp.
        patch.absorption[axis] = vec![0.0; patch.shape[axis]];
    }
}

/// The longest and the shortest waves at a side, and the modes that barely travel between walls.
fn waves(
    problem: &Problem,
    patch: &Patch,
    [axis, end]: [usize; 2],
    omega: f64,
    per_sigma: Complex64,
) -> Result<Vec<Wave>> {
    /// Where the medium varies across a duct, its modes are unknown. This stands in for them.
    const UNKNOWN_MODE: f64 = 0.15;
    let sampler = Sampler::new(problem, std::slice::from_ref(patch));
    let mut side = patch.all();
    side[axis].start = end * (patch.shape[axis] - 1);
    side[axis].end = side[axis].start + 1;
    let (mut longest, mut shortest) = (Complex64::from(f64::INFINITY), Complex64::ZERO);
    for index in indices(side) {
        let damping = sampler.damping(patch, index)?;
        let square = Complex64::new(omega, damping) * omega / sampler.speed(patch, index)?.powi(2);
        if square.norm_sqr() < longest.norm_sqr() {
            longest = square;
        }
        if square.norm_sqr() > shortest.norm_sqr() {
            shortest = square;
        }
    }
    let mut squares = vec![longest];
    if shortest != longest {
        squares.push(shortest);
    }
    let mut modes = Vec::new();
    for &square in &squares {
        let standing = standing_waves(problem, square.re.sqrt());
        modes.extend(standing.iter().flatten().map(|standing| square - standing));
    }
    if shortest != longest && !modes.is_empty() {
        modes.push(longest * UNKNOWN_MODE.powi(2));
    }
    let (bounds, spacing) = (patch.bounds(patch.all()), patch.cell_length([0; 3], axis));
    let along = |k: usize| {
        let sides = problem.boundary.sides[k];
        // One wall mirrors the side. Between two, only the modes matter.
        let copies = [0.0, 2.0, 1.0][sides
            .iter()
            .filter(|&&it| it == Condition::Absorbing)
            .count()];
        copies * (bounds.max[k] - bounds.min[k]) / spacing
    };
    let run = (0..problem.dim)
        .filter(|&k| k != axis)
        .map(along)
        .fold(0.0, f64::hypot);
    let wave = |square: Complex64| Wave {
        turn: square.sqrt() * spacing,
        per_sigma,
        // A mode past its cut-off does not travel.
        run: if square.re > 0.0 { run } else { 0.0 },
    };
    Ok(squares.into_iter().chain(modes).map(wave).collect())
}
