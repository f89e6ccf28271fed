//! The weights that join a point to the nodes, for receivers and point sources alike.

use std::ops::Mul;

use num_complex::Complex64;
use rayon::prelude::*;

use super::Operator;
use crate::average::{Frame, corner_weights};
use crate::grid::{Grid, Place, Sampler, Weight, indices, shifted};
use crate::problem::{Point, Problem};

#[derive(Clone, Debug)]
pub(crate) enum Probe {
    /// A place in a single grid, whose weights are a product along the axes.
    At(Place),
    /// Weights over vector entries.
    Entries(Vec<(u32, f64)>),
    /// A point outside the box, which has only complex weights.
    Beyond(Point),
}

impl Probe {
    /// Nodes of the domain about `distance` away along each axis, where they are simply found.
    pub fn neighbours(&self, grid: &Grid, distance: f64) -> Vec<Self> {
        let (&Self::At(place), patch) = (self, &grid.patches[0]) else {
            return Vec::new();
        };
        let (node, domain) = (place.map(f64::round), patch.without_layer());
        let along = |axis: usize| {
            let cells = (distance / patch.cell_length(node.map(|x| x as usize), axis)).round();
            let inside = |x: f64| x.clamp(domain[axis].start as f64, (domain[axis].end - 1) as f64);
            [-cells, cells]
                .map(|cells| Self::At(shifted(node, axis, inside(node[axis] + cells) - node[axis])))
        };
        (0..grid.dim).flat_map(along).collect()
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::At(_) | Self::Beyond(_) => 0,
                Self::Entries(weights) => size_of_val(&weights[..]),
            }
    }
}

impl Operator {
    /// None outside the domain.
    pub fn probe(&self, problem: &Problem, grid: &Grid, point: Point) -> Option<Probe> {
        self.moved_probe(problem, grid, point, |place| {
            (self.kink(problem, grid, point)).map_or(place, |kink| kink.moved(place))
        })
    }

    /// The same with no regard for the field's kink at a jump in density, which is slow to find.
    pub fn unmoved_probe(&self, problem: &Problem, grid: &Grid, point: Point) -> Option<Probe> {
        self.moved_probe(problem, grid, point, |place| place)
    }

    fn moved_probe(
        &self,
        problem: &Problem,
        grid: &Grid,
        point: Point,
        moved: impl Fn(Place) -> Place,
    ) -> Option<Probe> {
        let probe = match grid.is_single() {
            true => {
                let place = grid.locate(0, point)?;
                if grid.cut_near(place).is_some() {
                    return self.probe_at(grid, point, place);
                }
                Probe::At(moved(place))
            }
            false => Probe::Entries(self.over_unknowns(grid, &grid.weights_at(point)?)),
        };
        Some(
            self.beside_barrier(problem, grid, point, &probe)
                .map_or(probe, Probe::Entries),
        )
    }

    /// For a point at a place of a single grid, with no regard for jumps in the medium.
    pub(super) fn probe_at(&self, grid: &Grid, point: Point, place: Place) -> Option<Probe> {
        let Some(cut) = grid.cut_near(place) else {
            return Some(Probe::At(place));
        };
        let weight = |(node, value)| Weight {
            patch: 0,
            node,
            value,
        };
        let weights = cut.weights_at(point)?.into_iter().map(weight);
        Some(Probe::Entries(
            self.over_unknowns(grid, &Vec::from_iter(weights)),
        ))
    }

    /// Wide weights would reach through a strong contrast. There only the point's own cell counts.
    pub(super) fn beside_barrier(
        &self,
        problem: &Problem,
        grid: &Grid,
        point: Point,
        wide: &Probe,
    ) -> Option<Vec<(u32, f64)>> {
        if self.barriers.is_empty() {
            return None;
        }
        let is_barrier = |entry: usize| self.barriers.binary_search(&entry).is_ok();
        let is_crossed = match wide {
            // Every rank must find the same, whichever of these nodes it has.
            Probe::At(place) => {
                let factors = [0, 1, 2].map(|axis| grid.axis_weights(0, axis, place[axis]));
                indices(factors.each_ref().map(|it| 0..it.len()))
                    .map(|terms| [0, 1, 2].map(|axis| factors[axis][terms[axis]].0))
                    .any(|node| {
                        is_barrier(self.layouts[0].whole_entry(node))
                            && grid.patches[0].is_unknown(node)
                    })
            }
            Probe::Entries(weights) => weights.iter().any(|it| is_barrier(it.0 as usize)),
            Probe::Beyond(_) => false,
        };
        let patch = is_crossed
            .then(|| grid.weights_near(point, 2))
            .flatten()?
            .first()?
            .patch;
        let place = grid.locate(patch, point)?;
        let sampler = Sampler::new(problem, &grid.patches);
        let frame = Frame::new(&grid.patches[patch], grid.dim, &sampler);
        let weights: Vec<_> = (corner_weights(problem, &frame, place).into_iter())
            .map(|(index, value)| Weight {
                patch,
                node: grid.patches[patch].node(index),
                value,
            })
            .collect();
        Some(self.over_unknowns(grid, &weights))
    }

    /// Visits a probe's unknowns on this rank, as (vector entry, weight).
    pub fn weights(&self, grid: &Grid, probe: &Probe, mut visit: impl FnMut(usize, f64)) {
        match probe {
            Probe::Entries(weights) => weights
                .iter()
                .for_each(|&(entry, weight)| visit(entry as usize, weight)),
            Probe::Beyond(_) => {}
            Probe::At(place) => {
                let factors = [0, 1, 2].map(|axis| grid.axis_weights(0, axis, place[axis]));
                self.product(0, &factors, |_, entry, weight| visit(entry, weight));
            }
        }
    }

    /// Visits the unknowns of a product of weights along a patch's axes, as (node, entry, weight).
    pub(super) fn product<W: Copy + Mul<Output = W>>(
        &self,
        patch: usize,
        [x, y, z]: &[Vec<(usize, W)>; 3],
        mut visit: impl FnMut([usize; 3], usize, W),
    ) {
        for &(i, x) in x
            .iter()
            .filter(|it| self.layouts[patch].slabs().contains(&it.0))
        {
            for &(j, y) in y {
                for &(k, z) in z {
                    let entry = self.layouts[patch].entry([i, j, k]);
                    if self.mass[entry] != 0.0 {
                        visit([i, j, k], entry, x * y * z);
                    }
                }
            }
        }
    }

    /// The same with the terms that a fitted box needs beside impedance walls.
    pub fn complex_weights(
        &self,
        grid: &Grid,
        probe: &Probe,
        mut visit: impl FnMut(usize, Complex64),
    ) {
        if let &Probe::Beyond(point) = probe {
            return self.weights_beyond(grid, point, visit);
        }
        let (Probe::At(place), Some(fit), lined @ [_, ..]) =
            (probe, &grid.fit, self.scheme.lined_walls())
        else {
            return self.weights(grid, probe, |entry, weight| visit(entry, weight.into()));
        };
        let along = |axis: usize| -> Vec<(usize, Complex64)> {
            let own = grid.axis_weights(0, axis, place[axis]).into_iter();
            let walls = lined.iter().filter(|wall| wall.axis == axis);
            let missed = walls
                .filter_map(|wall| Some((wall.node, wall.missed(&wall.reach(&fit.sinc, *place)?))));
            own.map(|(node, weight)| (node, weight.into()))
                .chain(missed)
                .collect()
        };
        self.product(0, &[0, 1, 2].map(along), |_, entry, weight| {
            visit(entry, weight)
        });
    }

    /// The values of a real vector, or of the two parts of a complex one.
    pub fn read_all(&self, grid: &Grid, probes: &[Probe], parts: &[Vec<f64>]) -> Vec<Complex64> {
        let mut values = Vec::from_par_iter(probes.par_iter().map(|it| self.read(grid, it, parts)));
        self.team().add_up_complex(&mut values);
        values
    }

    /// This rank's term of such a value.
    pub fn read(&self, grid: &Grid, probe: &Probe, parts: &[impl AsRef<[f64]>]) -> Complex64 {
        let mut sum = Complex64::ZERO;
        self.complex_weights(grid, probe, |entry, weight| {
            let part = |n: usize| parts.get(n).map_or(0.0, |part| part.as_ref()[entry]);
            sum += weight * Complex64::new(part(0), part(1));
        });
        sum
    }
}
