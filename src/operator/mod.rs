//! The discrete operator in f64, which defines the answer.

pub(crate) mod adjoint;
mod ballast;
mod band;
mod beyond;
mod diagonal;
mod fitted;
mod forcing;
mod general;
mod geometry;
mod halo;
mod inner;
mod layout;
mod load;
mod power;
mod probe;
mod rim;
mod rows;
mod sbp;
mod scheme;
mod separable;
mod singular;
mod sparse;
mod stencil;
mod surroundings;
mod survey;
#[cfg(test)]
mod tests;
mod values;
mod walls;

use std::sync::Arc;

pub(crate) use ballast::Ballast;
pub(crate) use band::ProbeTerm;
pub(crate) use beyond::Beyond;
pub(crate) use fitted::{FILTERS, Fitted, Learned, States};
pub(crate) use forcing::Forcing;
use general::General;
use geometry::Geometry;
pub(crate) use halo::{Halo, Passage};
use layout::Layout;
pub(crate) use load::Load;
pub(crate) use probe::Probe;
use rim::Rows;
use sbp::Sbp;
pub(crate) use scheme::Absorber;
use scheme::{ByParts, Scheme};
use separable::Separable;
pub(crate) use sparse::Sparse;
pub(crate) use stencil::{Interior, Panel, ROW_ALIGN, Stencil, VECTOR_ALIGN};
pub(crate) use walls::LinedWall;

use crate::average::Terrain;
use crate::error::Result;
use crate::grid::{Grid, Sampler};
use crate::pages;
use crate::problem::{Problem, Scalar};

/// The equation as L u + (ω² + iωγ) u = f/m, where L = ∇·(a∇)/m.
#[derive(Clone, Debug)]
pub(crate) struct Operator {
    pub stencil: Arc<Stencil<f64>>,
    /// m·J·H by vector entry; zero exactly where there is no unknown, or that of another rank.
    pub mass: Vec<f64>,
    /// γ by vector entry, layer included; None when it is zero everywhere.
    pub damping: Option<Vec<f64>>,
    /// Those of all ranks.
    pub unknowns: usize,
    /// Where ranks share the grid.
    pub halo: Option<Halo>,
    /// Whether mass · L is symmetric, as on any single grid outside a matched layer.
    pub symmetric: bool,
    /// An upper bound on the spectral radius of L, from absolute row sums.
    pub row_sum_bound: f64,
    layouts: Vec<Layout>,
    scheme: Scheme,
    pub absorber: Absorber,
    /// Where the problem asks for the field outside its box.
    pub beyond: Option<Beyond>,
    heat_kernels: fitted::HeatKernels,
    /// The nodes at strong contrasts, ascending, as [`Layout::whole_entry`] gives them.
    barriers: Vec<usize>,

    pub ballast: Option<Ballast>,
    /// The frequency that its walls or its ballast were made for.
    pub only_omega: Option<f64>,
    /// The part of `mass` that is ballast, by ascending entry. Open fitted boxes keep none.
    pub added_mass: Vec<(u32, f64)>,
}

/// What the planner needs to know about the medium on the grid, layer left out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Survey {
    pub min_speed: f64,
    pub max_speed: f64,
    /// ∫ c^(−dim) dV with overlaps counted once, for Weyl's estimate.
    pub phase_volume: f64,
    /// The domain's longest extent over the mean speed.
    pub crossing_time: f64,
    /// The longest cell edge over the local speed: points per wavelength are 2π/(ω · this).
    pub cell_time: f64,
}

impl Operator {
    /// Refuses a folded grid and a medium that is not positive and finite. With a matched layer,
    /// impedance walls or ballast, the operator holds only at `omega`.
    pub fn build(
        problem: &Problem,
        grid: &Grid,
        terrain: &Terrain,
        omega: f64,
    ) -> Result<(Self, Survey)> {
        Self::build_from(problem, grid, terrain, omega, &mut Learned::default())
    }

    /// The same with what is known of a fitted box's medium. What else it finds is left there.
    pub fn build_from(
        problem: &Problem,
        grid: &Grid,
        terrain: &Terrain,
        omega: f64,
        learned: &mut Learned,
    ) -> Result<(Self, Survey)> {
        let (mut operator, survey) = match &grid.fit {
            Some(fit) => {
                let medium = learned.complete(problem, grid, fit, terrain)?;
                fitted::build(problem, grid, fit, medium, terrain, omega)?
            }
            None => Self::by_parts(problem, grid, omega)?,
        };
        let is_tuned = operator.ballast.is_some() || !problem.boundary.impedances.is_empty();
        operator.only_omega = is_tuned.then_some(omega);
        operator.beyond = Beyond::new(problem, grid, omega)?;
        Ok((operator, survey))
    }

    fn by_parts(problem: &Problem, grid: &Grid, omega: f64) -> Result<(Self, Survey)> {
        let (layouts, len) = Layout::of(grid)?;
        let sampler = Sampler::new(problem, &grid.patches);
        let geometries: Vec<_> = (grid.patches.iter().zip(&layouts))
            .map(|(patch, &layout)| Geometry::new(problem, grid, patch, layout, &sampler))
            .collect::<Result<_>>()?;
        let links = Rows::of_links(grid, &layouts);
        let (mut mass, mut rim, mut panels) = (pages::zeros(len), Rows::new(), Vec::new());
        let mut fringe = Vec::new();
        for geometry in &geometries {
            let mass = geometry.layout.in_vector(&mut mass);
            let interior = if Separable::suits(geometry, &problem.medium) {
                let operator = Separable::new(geometry, &problem.medium, mass)?;
                fringe.extend(rim.add_rim(geometry, &operator, &links)?);
                operator.into_interior()
            } else {
                let operator = General::new(geometry, mass)?;
                fringe.extend(rim.add_rim(geometry, &operator, &links)?);
                operator.into_interior()?
            };
            panels.push((geometry.layout.panel, interior));
        }
        fringe.sort_by_key(|it| it.node);
        let stencil = Stencil {
            len,
            radius: grid.order / 2,
            d1: Sbp::of(grid.order).d1_interior.to_vec(),
            panels,
            rim: rim.rows,
            rim_rows: rim.entries,
        };
        let mut operator = Self {
            stencil: Arc::new(stencil),
            damping: damping(problem, &geometries, len)?,
            unknowns: mass.iter().filter(|&&mass| mass != 0.0).count(),
            mass,
            symmetric: grid.links.is_empty(),
            row_sum_bound: 0.0,
            layouts,
            scheme: Scheme::ByParts(ByParts {
                links,
                fringe,
                averaged_mass: geometries
                    .iter()
                    .flat_map(Geometry::averaged_mass)
                    .collect(),
            }),
            absorber: match problem.has_absorbing_side() {
                true => Absorber::Damping,
                false => Absorber::None,
            },
            barriers: geometries.iter().flat_map(Geometry::barriers).collect(),

            halo: None,
            beyond: None,
            heat_kernels: Default::default(),
            ballast: None,
            only_omega: None,
            added_mass: Vec::new(),
        };
        let mut survey = survey::survey(problem, &geometries)?;
        operator.line_walls(problem, &geometries, omega)?;
        if grid.allows_ballast {
            survey.phase_volume *= operator.add_ballast(&geometries, omega)?;
        }
        operator.row_sum_bound = operator.largest_row_sum();
        Ok((operator, survey))
    }

    /// The wide stencil, if that is what it has.
    pub fn fitted(&self) -> Option<(&Panel, &Fitted<f64>)> {
        match &self.stencil.panels[..] {
            [(panel, Interior::Fitted(interior))] => Some((panel, interior)),
            _ => None,
        }
    }

    /// The entries that a column's matched layer needs for its state; 0 without one.
    pub fn layer_states(&self) -> usize {
        self.fitted()
            .map_or(0, |(panel, interior)| interior.states(panel).len())
    }

    pub fn allows_implicit_steps(&self) -> bool {
        !self.absorber.is_matched() && self.halo.is_none()
    }

    pub fn is_complex(&self) -> bool {
        self.damping.is_some() || self.absorber.is_matched()
    }

    /// Whether some contrast is so strong that interpolation must not reach across it.
    pub fn has_barriers(&self) -> bool {
        !self.barriers.is_empty()
    }
}

fn damping(problem: &Problem, geometries: &[Geometry], len: usize) -> Result<Option<Vec<f64>>> {
    let layered = |geometry: &Geometry| {
        geometry
            .patch
            .absorption
            .iter()
            .any(|axis| !axis.is_empty())
    };
    if matches!(problem.medium.damping, Scalar::Constant(0.0)) && !geometries.iter().any(layered) {
        return Ok(None);
    }
    let mut damping = pages::zeros(len);
    for geometry in geometries {
        let Geometry {
            patch,
            layout,
            sampler,
            ..
        } = geometry;
        layout.fill(layout.in_vector(&mut damping), |index| {
            if !patch.is_unknown(index) {
                return Ok(0.0);
            }
            let layer = match patch.absorption_at(index) {
                0.0 => 0.0,
                absorption => absorption * sampler.speed(patch, index)?,
            };
            Ok(geometry.damping(index)? + layer)
        })?;
    }
    Ok(Some(damping).filter(|damping| damping.iter().any(|&gamma| gamma != 0.0)))
}
