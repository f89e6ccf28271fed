//! Where the medium of a box jumps, for pictures.

use rayon::prelude::*;

use super::geometry::vector::along;
use super::{Domain, Point, Problem};

/// The points along each side of a section.
const POINTS: usize = 500;
/// A speed or a density that changes by this share between two of them jumps.
const JUMP: f64 = 0.15;

impl Problem {
    /// Points on the outlines of materials and of other jumps, in a box's section across `axis` at a
    /// coordinate. A 2D domain is the section across z. It is empty for other domains.
    pub fn medium_outlines(&self, axis: usize, coordinate: f64) -> Vec<[f64; 3]> {
        let (&Domain::Box { min, max }, false, true) =
            (&self.domain, self.medium.is_uniform(), axis < 3)
        else {
            return Vec::new();
        };
        let materials = self
            .medium
            .scalars()
            .into_iter()
            .find_map(|it| it.materials());
        let point = |index: usize| {
            let mut point = [coordinate; 3];
            for (k, n) in [
                ((axis + 1) % 3, index / POINTS),
                ((axis + 2) % 3, index % POINTS),
            ] {
                point[k] = along([min, max], (n as f64 + 0.5) / POINTS as f64)[k];
            }
            point
        };
        let sample = |point: Point| {
            let unit = super::geometry::vector::fractions([min, max], point);
            (
                materials.map(|it| it.part(point, unit)),
                self.medium.values(point, unit),
            )
        };
        let samples =
            Vec::from_par_iter((0..POINTS * POINTS).into_par_iter().map(point).map(sample));
        let jumps = |a: usize, b: usize| {
            samples[a].0 != samples[b].0
                || (0..2).any(|n| (samples[a].1[n] / samples[b].1[n]).ln().abs() > JUMP)
        };
        let pairs = (0..POINTS * POINTS).flat_map(|n| {
            [
                (n % POINTS > 0).then(|| (n - 1, n)),
                n.checked_sub(POINTS).map(|before| (before, n)),
            ]
        });
        pairs
            .flatten()
            .filter(|&(a, b)| jumps(a, b))
            .map(|(a, b)| along([point(a), point(b)], 0.5))
            .collect()
    }

    /// The positions of a source's points and faces: one, or an array's.
    pub fn source_elements(&self, source: usize) -> Vec<[f64; 3]> {
        let terms = self
            .sources
            .get(source)
            .into_iter()
            .flat_map(|it| &it.terms);
        terms.filter_map(|term| term.shape.position()).collect()
    }
}
