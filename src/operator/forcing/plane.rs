//! An incident plane wave, as a forcing whose solution is the total field.
//!
//! In the absorbing layer the forcing is the operator applied to the wave, and elsewhere it is
//! zero. The layer then absorbs only what differs from the wave, and the wave itself continues
//! through it undisturbed, so receivers at the very edge read it cleanly.
//!
//! A duct's far end gets no forcing. All of the wave may be stopped before it, and the layer's error
//! would then fill the shadow.

use num_complex::Complex64;
use rayon::prelude::*;

use super::Sum;
use crate::error::{Result, refuse};
use crate::grid::{Grid, Patch, Side, dot, indices, moved, normals};
use crate::operator::Operator;
use crate::operator::surroundings::Unfit;
use crate::problem::{Point, Problem};

/// A wall runs along the wave if the sine between them is less.
const PARALLEL: f64 = 1e-6;

/// Refuses a problem in whose surroundings the wave is no solution. Returns its wavenumber.
pub(crate) fn wavenumber(
    problem: &Problem,
    grid: &Grid,
    direction: Point,
    origin: &str,
    omega: f64,
) -> Result<Complex64> {
    for patch in &grid.patches {
        check_walls(patch, grid.dim, direction, origin)?;
    }
    match Operator::surroundings(problem, grid, omega) {
        Ok(values) => Ok(problem.medium.coefficients(values).wavenumber(omega)),
        Err(Unfit::Closed) => refuse!(
            "{origin}: a plane wave needs an absorbing side to come in by; set boundary.all = \"absorbing\""
        ),
        Err(Unfit::Wall(label)) => refuse!(
            "{origin}: a plane wave is not a solution beside {label}, which meets an absorbing side; keep it within the domain, or use a wide piston"
        ),
        Err(Unfit::Medium(change)) => refuse!(
            "{origin}: a plane wave is a solution only in a uniform background, but {change} on the absorbing sides; \
             keep scatterers inside the domain, or use a wide piston"
        ),
    }
}

fn sides(dim: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..dim).flat_map(|axis| [(axis, 0), (axis, 1)])
}

fn is_in_layer(domain: &[std::ops::Range<usize>; 3], index: [usize; 3]) -> bool {
    (0..3).any(|k| !domain[k].contains(&index[k]))
}

/// This rank's nodes of a patch that a wave along `direction` has its forcing on.
pub(crate) fn driven_nodes(
    problem: &Problem,
    grid: &Grid,
    patch: &Patch,
    direction: Point,
) -> impl Iterator<Item = [usize; 3]> {
    let domain = patch.without_layer();
    let is_duct = problem.closed_axes().count() + 1 == problem.dim;
    indices(grid.own(patch.all())).filter(move |&index| {
        let is_upstream = || {
            let edge = [0, 1, 2].map(|k| index[k].clamp(domain[k].start, domain[k].end - 1));
            dot(direction, patch.position(index)) < dot(direction, patch.position(edge))
        };
        // Where the rows feel a wall, the layer has not yet begun.
        let is_plain = || {
            patch
                .cut
                .as_ref()
                .is_none_or(|cut| cut.has_plain_row(patch.node(index)))
        };
        is_in_layer(&domain, index)
            && patch.is_unknown(index)
            && is_plain()
            && (!is_duct || is_upstream())
    })
}

/// A wall that runs on through the layer is part of the background. Any other only scatters.
fn check_walls(patch: &Patch, dim: usize, direction: Point, origin: &str) -> Result<()> {
    let domain = patch.without_layer();
    for (axis, end) in sides(dim).filter(|&(axis, end)| !patch.has_layer(axis, end)) {
        let mut wall = patch.all();
        wall[axis].start = end * (patch.shape[axis] - 1);
        wall[axis].end = wall[axis].start + 1;
        let crosses = |index: [usize; 3]| {
            let tangent = |k: usize| {
                if k >= dim {
                    return [0.0, 0.0, 1.0];
                }
                let low = index[k].min(patch.shape[k] - 2);
                let [from, to] = [low, low + 1].map(|i| patch.position(moved(index, k, i)));
                [0, 1, 2].map(|j| to[j] - from[j])
            };
            let normal = normals([0, 1, 2].map(tangent)).0[axis];
            dot(normal, direction).abs() > PARALLEL * dot(normal, normal).sqrt()
        };
        let is_unfit = |index| match patch.sides[axis][end] {
            Side::Overlap => false,
            side => side != Side::Neumann || crosses(index),
        };
        if indices(wall).any(|index| is_in_layer(&domain, index) && is_unfit(index)) {
            refuse!(
                "{origin}: a plane wave is not a solution beside the wall boundary.{}_{}, which meets an absorbing side; \
                 such a wall must be `neumann` and run along the wave's `direction`",
                ["x", "y", "z"][axis],
                ["min", "max"][end]
            );
        }
    }
    Ok(())
}

impl Sum<'_> {
    pub(super) fn add_plane(
        &mut self,
        direction: Point,
        k: Complex64,
        amplitude: Complex64,
        omega: f64,
    ) {
        let Self { operator, grid, .. } = *self;
        let patches = || grid.patches.iter().zip(&operator.layouts);
        let mut incident = vec![Complex64::ZERO; operator.mass.len()];
        for (patch, layout) in patches() {
            for index in indices(grid.held(patch.all())).filter(|&index| patch.is_unknown(index)) {
                let phase = k * dot(direction, patch.position(index));
                incident[layout.entry(index)] = amplitude * (Complex64::I * phase).exp();
            }
        }
        for (patch, layout) in patches() {
            let entries: Vec<usize> = driven_nodes(self.problem, grid, patch, direction)
                .map(|index| layout.entry(index))
                .collect();
            let applied =
                |row: &mut _, &entry: &usize| operator.apply_row(entry, omega, &incident, row);
            let values: Vec<_> = entries.par_iter().map_init(Vec::new, applied).collect();
            for (entry, value) in entries.into_iter().zip(values) {
                self.add(entry, value);
            }
        }
    }
}

impl Operator {
    /// One entry of (L + ω² + iωγ) u. `row` is room to work in.
    fn apply_row(
        &self,
        entry: usize,
        omega: f64,
        u: &[Complex64],
        row: &mut Vec<(u32, f64)>,
    ) -> Complex64 {
        let gamma = self.damping.as_ref().map_or(0.0, |gamma| gamma[entry]);
        let mut sum = Complex64::new(omega, gamma) * omega * u[entry];
        if let Some((panel, interior)) = self.fitted() {
            interior.row(panel, entry, |column, value| sum += value * u[column]);
            let at = self.stencil.rim_rows.binary_search(&(entry as u32));
            row.clear();
            row.extend(at.into_iter().flat_map(|at| self.stencil.rim.row(at)));
        } else {
            self.row(entry, row);
        }
        row.iter().fold(sum, |sum, &(column, value)| {
            sum + value * u[column as usize]
        })
    }
}
