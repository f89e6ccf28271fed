//! A beam's peak and widths, on the field that the receivers' weights give between the nodes.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use rayon::prelude::*;

use crate::grid::{Bounds, Nodes, Patch, Role, indices, moved, normals, shifted};
use crate::problem::{BeamRequest, Point, Problem};
use crate::report::Beam;
use crate::solver::discretisation::Discretisation;
use crate::solver::results::Parts;

/// A lobe may hide its top between the nodes, so this many are climbed roughly, and the best of
/// them to the end.
const ROUGH_CLIMBS: usize = 256;
const FINE_CLIMBS: usize = 8;
/// The shortest steps of those climbs, and the step of a march to a level, in cells.
const ROUGH_STEP: f64 = 0.1;
const FINE_STEP: f64 = 1e-4;
const MARCH_STEP: f64 = 0.25;
const BISECTIONS: usize = 20;
const MOST_MOVES: usize = 400;

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Spot {
    at: Point,
    magnitude: f64,
    /// The longest edge of the cell where it started.
    cell: f64,
}

#[derive(Clone, Copy)]
enum Care {
    /// Without what a point needs beside a jump in density, which moves it by about a rough step.
    Rough,
    Fine,
}

/// |u| within a region.
pub(crate) struct Magnitude<'a> {
    pub problem: &'a Problem,
    pub discretisation: &'a Discretisation,
    pub parts: &'a Parts,
    pub region: Bounds,
}

impl Magnitude<'_> {
    /// None if no part of the domain is in the region.
    pub fn beam(&self, request: &BeamRequest) -> Option<Beam> {
        let highest = |mut spots: Vec<Spot>, count: usize| {
            spots.sort_by(|a, b| b.magnitude.total_cmp(&a.magnitude));
            spots.truncate(count);
            spots
        };
        let team = self.problem.team();
        let mut spots = team.gather(&highest(self.lobes(), ROUGH_CLIMBS));
        for (count, care) in [(ROUGH_CLIMBS, Care::Rough), (FINE_CLIMBS, Care::Fine)] {
            let (starts, climb) = (highest(spots, count), |spot| self.climb(spot, care));
            spots = match team.is_alone() {
                true => starts.into_par_iter().filter_map(climb).collect(),
                false => starts.into_iter().filter_map(climb).collect(),
            };
        }
        let peak = spots
            .into_iter()
            .max_by(|a, b| a.magnitude.total_cmp(&b.magnitude))?;
        let dim = self.problem.dim;
        let lines = frame(request.direction, dim);
        let widths = |level: f64| {
            let width = |&line: &Point| {
                let reach = |line| self.reach(peak, line, level * peak.magnitude);
                Some(reach(line)? + reach(line.map(|part| -part))?)
            };
            lines[..dim].iter().map(width).collect()
        };
        Some(Beam {
            peak: peak.magnitude,
            at: peak.at[..dim].to_vec(),
            widths_3db: widths(FRAC_1_SQRT_2),
            widths_6db: widths(0.5),
        })
    }

    /// None outside the region or the domain.
    fn at(&self, point: Point, care: Care) -> Option<f64> {
        let Discretisation { grid, operator, .. } = self.discretisation;
        let probe = (self.region.contains(point))
            .then(|| match care {
                Care::Rough => operator.unmoved_probe(self.problem, grid, point),
                Care::Fine => operator.probe(self.problem, grid, point),
            })
            .flatten()?;
        Some(operator.read_all(grid, &[probe], self.parts)[0].norm())
    }

    fn clamped(&self, point: Point) -> Point {
        [0, 1, 2].map(|k| point[k].clamp(self.region.min[k], self.region.max[k]))
    }

    /// The nodes in or beside the region that no such neighbour exceeds.
    fn lobes(&self) -> Vec<Spot> {
        let patches = self.discretisation.grid.patches.iter().enumerate();
        patches
            .flat_map(|(number, patch)| self.lobes_of(number, patch))
            .collect()
    }

    fn lobes_of(&self, number: usize, patch: &Patch) -> Vec<Spot> {
        let Discretisation { grid, operator, .. } = self.discretisation;
        let square = |index: [usize; 3]| -> f64 {
            let parts = self.parts.iter();
            parts
                .map(|part| operator.node_value(number, index, part).powi(2))
                .sum()
        };
        let domain = self.around_region(patch);
        let spot = |index: [usize; 3]| {
            let node = patch.position(index);
            let cells = (0..grid.dim).map(|axis| patch.cell_length(index, axis));
            let (at, cell) = (self.clamped(node), cells.fold(0.0, f64::max));
            let is_near = (0..3).all(|k| (at[k] - node[k]).abs() <= cell / 2.0);
            (is_near && patch.role(index) != Role::Unused && patch.is_in_fluid(index)).then(|| {
                Spot {
                    magnitude: square(index).sqrt(),
                    at,
                    cell,
                }
            })
        };
        let counts = |index: [usize; 3]| match self.region.contains(patch.position(index)) {
            true => patch.role(index) != Role::Unused && patch.is_in_fluid(index),
            false => spot(index).is_some(),
        };
        let is_highest = |&index: &[usize; 3]| {
            let own = square(index);
            let is_exceeded = |axis: usize, other: usize| {
                let node = moved(index, axis, other);
                // Of equals the first counts, or every node of a silent region would.
                let is_higher = |it: f64| it > own || it == own && other < index[axis];
                domain[axis].contains(&other) && is_higher(square(node)) && counts(node)
            };
            !(0..grid.dim).rev().any(|axis| {
                is_exceeded(axis, index[axis].wrapping_sub(1)) || is_exceeded(axis, index[axis] + 1)
            })
        };
        let of_slab = |i: usize| {
            let nodes = indices([i..i + 1, domain[1].clone(), domain[2].clone()]);
            nodes.filter(is_highest).filter_map(spot)
        };
        let slabs = grid.own(domain.clone())[0].clone().into_par_iter();
        slabs.flat_map_iter(of_slab).collect()
    }

    /// A block of the domain that holds all the nodes in or beside the region.
    fn around_region(&self, patch: &Patch) -> [Range<usize>; 3] {
        let mut block = patch.without_layer();
        let Nodes::Tensor(axes) = &patch.nodes else {
            return block;
        };
        let cells = axes.iter().flat_map(|line| line.windows(2));
        let margin = cells
            .map(|ends| (ends[1] - ends[0]).abs())
            .fold(0.0, f64::max);
        for (k, nodes) in block.iter_mut().enumerate().take(self.problem.dim) {
            let is_near = |&i: &usize| {
                (self.region.min[k] - margin..=self.region.max[k] + margin).contains(&axes[k][i])
            };
            let ends = nodes
                .clone()
                .find(is_near)
                .zip(nodes.clone().rfind(is_near));
            *nodes = ends.map_or(0..0, |(first, last)| first..last + 1);
        }
        block
    }

    /// Steps uphill along the axes, halving the step down to the shortest.
    fn climb(&self, mut spot: Spot, care: Care) -> Option<Spot> {
        let shortest = match care {
            Care::Rough => ROUGH_STEP,
            Care::Fine => FINE_STEP,
        };
        spot.magnitude = self.at(spot.at, care)?;
        let mut step = spot.cell / 2.0;
        for _ in 0..MOST_MOVES {
            let start = spot.magnitude;
            for axis in 0..self.problem.dim {
                for step in [step, -step] {
                    let at = self.clamped(shifted(spot.at, axis, step));
                    if let Some(magnitude) = self.at(at, care).filter(|&it| it > spot.magnitude) {
                        (spot.at, spot.magnitude) = (at, magnitude);
                        break;
                    }
                }
            }
            if spot.magnitude == start {
                step /= 2.0;
            }
            if step < shortest * spot.cell {
                break;
            }
        }
        Some(spot)
    }

    /// How far from the peak along `line` the field first falls below `level`.
    fn reach(&self, peak: Spot, line: Point, level: f64) -> Option<f64> {
        let at = |distance: f64| {
            self.at(
                [0, 1, 2].map(|k| peak.at[k] + distance * line[k]),
                Care::Fine,
            )
        };
        let is_above = |distance: f64| at(distance).is_some_and(|value| value >= level);
        let step = MARCH_STEP * peak.cell;
        let mut far = step;
        while is_above(far) {
            far += step;
        }
        let mut near = far - step;
        for _ in 0..BISECTIONS {
            let middle = (near + far) / 2.0;
            *(if is_above(middle) {
                &mut near
            } else {
                &mut far
            }) = middle;
        }
        // What ended the march may have been the region's edge.
        at(far).map(|_| far)
    }
}

/// `along`, and unit vectors across it. For a coordinate axis they are the other axes, in order.
fn frame(along: Point, dim: usize) -> [Point; 3] {
    let steepest = (0..dim).max_by(|&a, &b| along[a].abs().total_cmp(&along[b].abs()));
    let axis = usize::from(steepest == Some(0));
    let across = shifted(along.map(|part| -along[axis] * part), axis, 1.0);
    let length = across.into_iter().fold(0.0, f64::hypot);
    let across = across.map(|part| part / length);
    [along, across, normals([along, across, [0.0; 3]]).0[2]]
}
