//! Chooses a problem's grid: the one of least work that is expected to meet `grid.accuracy`.

mod error;
mod second;
mod walls;
mod work;

use std::f64::consts::TAU;

pub(crate) use error::Errors;
pub(crate) use work::{SHARING_BATCH, StepCost};

use crate::average::Terrain;
use crate::error::Result;
use crate::grid::cut::{Measures, WIDEST_RADIUS};
use crate::grid::fitted::{RADII, Taps};
use crate::grid::{Design, Scheme, Size, Sketch, points_per_wavelength_needed};
use crate::problem::{Condition, Domain, Format, Problem, Resolution, Stepping};

/// The shares of the accuracy, which add up as squares and leave some for the iteration.
const DISPERSION_SHARE: f64 = 0.5;
const ROUGHNESS_SHARE: f64 = 0.7;
const LAYER_SHARE: f64 = 0.4;
const GRADIENT_SHARE: f64 = 0.6;
/// Below this, a fit cannot be told from rounding.
const LEAST_PHASE_ERROR: f64 = 1e-12;
/// A grid is not refined without end for a frequency that sits on a resonance.
const MOST_SENSITIVITY: f64 = 1e6;
/// The fewest points per wavelength: sources and receivers need room above the wavenumber.
const FEWEST_POINTS: f64 = 3.0;
/// The same where the medium varies. With fewer the filter takes most of any echo, which a second
/// grid could then not show.
const FEWEST_POINTS_FOR_ECHOES: f64 = 4.0;
/// Factors of e a cell. A wave that fades faster is soon lost under a wide stencil's own near field.
const MOST_FADING: f64 = 0.6;
/// A small domain counts as this many wavelengths, so that its field has some detail.
const FEWEST_WAVELENGTHS: f64 = 3.0;
/// Release 1's rule missed a layer if it is slower than this fraction of all that the rule saw.
const MISSED: f64 = 0.9;

/// What is known of a problem before it has a grid.
#[derive(Clone)]
pub(crate) struct Designer {
    pub sketch: Sketch,
    pub terrain: Terrain,
    /// Whether gradients by samples will be taken.
    pub serves_gradients: bool,
    /// Whether the filter has overshot on this medium, so that its mass is shared after all.
    pub filter_has_failed: bool,
    /// The factor on the medium's wavenumber for waves along walls.
    surface_waves: f64,
    /// Of its walls, unless they are plain sides.
    measures: Option<Measures>,
}

impl Designer {
    pub fn new(problem: &Problem) -> Result<Self> {
        let mut sketch = Sketch::of(problem)?;
        let (terrain, measures) = (Terrain::of(problem, &sketch), Measures::of(problem)?);
        sketch.volume = measures.as_ref().map_or(sketch.volume, |it| it.volume);
        let [slowest, fastest] = terrain.speed;
        if is_automatic(problem) || !(slowest > 0.0 && fastest >= slowest) {
            // This names a bad speed, which would otherwise show as a huge grid.
            sketch.slowest(problem)?;
        }
        Ok(Self {
            // A stated grid keeps its stencils.
            surface_waves: match is_automatic(problem) {
                true => walls::surface_waves(problem, &sketch, slowest),
                false => 1.0,
            },
            serves_gradients: false,
            filter_has_failed: false,
            measures,
            sketch,
            terrain,
        })
    }

    /// The grid that the problem's keys ask for.
    pub fn first(&self, problem: &Problem) -> Result<Design> {
        let accuracy = problem.grid.accuracy;
        if problem.follows_the_first_rule() {
            let seen = self
                .sketch
                .slowest(problem)
                .unwrap_or(self.terrain.speed[0]);
            let slowest = Some(self.terrain.speed[0]).filter(|&found| found < MISSED * seen);
            return self.by_rule(problem, slowest.unwrap_or(seen));
        }
        let schemes = self.schemes(problem);
        match self.sketch.stated_size(problem, schemes[0])? {
            None => Ok(self.cheapest(problem, &schemes, accuracy)),
            Some(size) => Ok(self.best_on(problem, &schemes, size, accuracy)),
        }
    }

    /// The grid and the sampling that release 1 gave a problem.
    pub fn of_release_1(&self, problem: &Problem) -> Result<Design> {
        let slowest = self
            .sketch
            .slowest(problem)
            .unwrap_or(self.terrain.speed[0]);
        Ok(Design {
            is_averaged: false,
            ..self.by_rule(problem, slowest)?
        })
    }

    /// Whether a design that was stored with this problem's modes or solves could be its own.
    pub fn admits(&self, problem: &Problem, design: &Design) -> bool {
        let is_scheme = |scheme: &Scheme| {
            (scheme.is_fitted(), scheme.order())
                == (design.scheme.is_fitted(), design.scheme.order())
        };
        let has_wavenumber =
            !matches!(design.scheme, Scheme::Fitted { wavenumber, .. } if !wavenumber.is_normal());
        let is_size = match (
            self.sketch.stated_size(problem, design.scheme),
            self.sketch.divided(problem, 1.0, 1),
            design.size,
        ) {
            (Ok(Some(stated)), ..) => stated == design.size,
            (Ok(None), Size::Spacing(_), Size::Spacing(spacing)) => {
                spacing.is_normal() && spacing > 0.0
            }
            (Ok(None), Size::Cells(_), Size::Cells(cells)) => (0..3).all(|axis| {
                if axis < problem.dim {
                    cells[axis] >= design.scheme.fewest_cells()
                } else {
                    cells[axis] == 0
                }
            }),
            _ => false,
        };
        self.schemes(problem).iter().any(is_scheme)
            && has_wavenumber
            && is_size
            && design.layer_error > 0.0
    }

    /// Format 1's rule, which knows nothing of resonance, damping or contrast.
    fn by_rule(&self, problem: &Problem, slowest: f64) -> Result<Design> {
        let (order, accuracy) = (problem.grid.order.unwrap_or(4), problem.grid.accuracy);
        let (scheme, extent) = (Scheme::Sbp { order }, self.sketch.bounds.extent());
        let wavelength = TAU * slowest / problem.highest_omega();
        let spacing = wavelength.min(extent)
            / points_per_wavelength_needed(order, extent / wavelength, accuracy);
        let by_rule = || self.sketch.divided(problem, spacing, scheme.fewest_cells());
        Ok(Design {
            scheme,
            size: self
                .sketch
                .stated_size(problem, scheme)?
                .unwrap_or_else(by_rule),
            layer_error: accuracy,
            is_averaged: true,
            allows_ballast: false,
        })
    }

    /// The schemes that the keys and the domain allow, by rising order.
    fn schemes(&self, problem: &Problem) -> Vec<Scheme> {
        // Order 6 has a delicate closure, and gains nothing at jumps.
        let is_smooth = matches!(problem.domain, Domain::Box { .. } | Domain::Mapped(_))
            && !problem.is_overset()
            && !self.terrain.is_rough();
        let orders = match problem.grid.order {
            Some(order) => vec![order],
            None if problem.is_fitted() => {
                return self.fitted_schemes(problem);
            }
            None if is_smooth => vec![2, 4, 6],
            None => vec![2, 4],
        };
        orders
            .into_iter()
            .map(|order| Scheme::Sbp { order })
            .collect()
    }

    fn fitted_schemes(&self, problem: &Problem) -> Vec<Scheme> {
        let wavenumber = self.wavenumber(problem, problem.highest_omega());
        let radii = RADII
            .into_iter()
            .filter(|&radius| problem.walls.is_none() || radius <= WIDEST_RADIUS);
        radii
            .map(|radius| Scheme::Fitted { radius, wavenumber })
            .collect()
    }

    /// The largest wavenumber of any wave.
    fn shortest_wave(&self, omega: f64) -> f64 {
        self.surface_waves * self.terrain.wavenumber(omega)
    }

    /// The largest wavenumber that the grid must carry.
    fn wavenumber(&self, problem: &Problem, omega: f64) -> f64 {
        let of_domain = FEWEST_WAVELENGTHS * TAU / self.sketch.bounds.extent();
        // Close Dirichlet walls set the scale of the field, however long the wave.
        let between_walls = problem.closed_axes().map(|axis| {
            let walls = problem.boundary.sides[axis]
                .iter()
                .filter(|&&it| it == Condition::Dirichlet);
            walls.count() as f64 * TAU / 2.0 / self.sketch.lengths[axis]
        });
        between_walls.fold(self.shortest_wave(omega).max(of_domain), f64::max)
    }

    /// The longest cells that leave a small closed domain unknowns enough to find its modes among.
    fn spacing_for_modes(&self, problem: &Problem) -> f64 {
        /// For each mode, and besides. Walls take some of them.
        const CELLS: [usize; 2] = [8, 128];
        const USUAL_MODES: usize = 8;
        let keys = &problem.deflation;
        match keys.modes.unwrap_or(USUAL_MODES) {
            modes if modes == 0 || problem.has_absorbing_side() => f64::INFINITY,
            modes => {
                let cell = self.sketch.volume / (CELLS[0] * modes + CELLS[1]) as f64;
                cell.powf(1.0 / problem.dim as f64) / keys.coarsen as f64
            }
        }
    }

    pub fn longest_spacing(&self, problem: &Problem, design: &Design) -> f64 {
        self.sketch
            .spacings(design.size, problem.dim)
            .into_iter()
            .fold(0.0, f64::max)
    }

    /// The relative error in the wavenumber that the accuracy leaves room for, at all frequencies.
    fn allowed_phase_error(&self, problem: &Problem, accuracy: f64) -> f64 {
        let sensitivities = problem
            .omegas
            .iter()
            .map(|&omega| self.sensitivity(problem, omega));
        let worst = sensitivities.fold(0.0, f64::max).min(MOST_SENSITIVITY);
        (DISPERSION_SHARE * accuracy / worst).max(LEAST_PHASE_ERROR)
    }

    fn layer_error(&self, problem: &Problem, accuracy: f64) -> f64 {
        // Bodies ring and cast shadows, which magnifies it. In 2D, or on the fine grids of dense
        // bodies, a thicker layer costs little.
        let magnified = match problem.dim {
            2 if problem.walls.is_some() => 25.0,
            2 if self.terrain.has_density_jumps() => 7.0,
            2 if self.terrain.is_rough() => 3.0,
            2 => 2.0,
            _ if self.terrain.has_density_jumps() || problem.walls.is_some() => 3.0,
            _ => 1.0,
        };
        accuracy * LAYER_SHARE / magnified
    }

    fn design(&self, problem: &Problem, scheme: Scheme, spacing: f64, accuracy: f64) -> Design {
        // A second grid needs cells to lose.
        let (fewest, room) = (scheme.fewest_cells(), second::SINGULAR_STRETCHES[0]);
        let spacing = spacing.min(self.sketch.widest_spacing / room);
        let mut size = self.sketch.divided(problem, spacing, fewest);
        if let Size::Cells(cells) = &mut size {
            for axis in (0..problem.dim).filter(|&axis| self.has_detail_along(problem, axis)) {
                cells[axis] = cells[axis].max((room * fewest as f64) as usize);
            }
        }
        Design {
            scheme,
            size,
            layer_error: self.layer_error(problem, accuracy),
            is_averaged: true,
            allows_ballast: allows_ballast(problem),
        }
    }

    /// Whether the operator stays semidefinite, and the closures have room.
    fn is_sound(&self, problem: &Problem, design: &Design) -> bool {
        match (design.scheme, design.size) {
            (Scheme::Fitted { radius, wavenumber }, _) => {
                let most_kh = wavenumber * self.longest_spacing(problem, design);
                let taps = || Taps::fitted(radius, most_kh);
                let suits_walls =
                    || radius <= WIDEST_RADIUS && taps().powers().iter().all(|&it| it >= 0.0);
                (!self.terrain.has_density_jumps() || taps().suits_any_density())
                    && (problem.walls.is_none() || suits_walls())
            }
            (scheme, Size::Cells(cells)) => cells[..problem.dim]
                .iter()
                .all(|&n| n >= scheme.fewest_cells()),
            (_, Size::Spacing(_)) => true,
        }
    }

    fn cheapest(&self, problem: &Problem, schemes: &[Scheme], accuracy: f64) -> Design {
        const HALVINGS: usize = 40;
        let omega = problem.highest_omega();
        let allowed = self.allowed_phase_error(problem, accuracy) / walls::softness(problem);
        let coarsest = |&scheme: &Scheme| {
            let design = |log: f64| self.design(problem, scheme, log.exp(), accuracy);
            let suffices = |design: Design| {
                self.is_sound(problem, &design)
                    && self.phase_error(problem, &design, omega) <= allowed
                    && self.roughness(problem, &design, problem.leading_omega())
                        <= ROUGHNESS_SHARE * accuracy
                    && self.gradient_error(problem, &design, omega) <= GRADIENT_SHARE * accuracy
            };
            let for_waves = TAU / self.wavenumber(problem, omega) / FEWEST_POINTS;
            let for_echoes = match problem.medium.is_uniform() {
                true => f64::INFINITY,
                false => {
                    TAU / self.terrain.wavenumber(problem.leading_omega())
                        / FEWEST_POINTS_FOR_ECHOES
                }
            };
            let for_fading = MOST_FADING / self.terrain.least_fading(omega);
            let mut coarse = for_waves
                .min(for_echoes)
                .min(for_fading)
                .min(self.spacing_for_modes(problem))
                .min(self.spacing_for_gaps(problem))
                .ln();
            let mut fine = coarse - 12.0;
            for _ in 0..HALVINGS {
                let middle = fine.midpoint(coarse);
                *(if suffices(design(middle)) {
                    &mut fine
                } else {
                    &mut coarse
                }) = middle;
            }
            design(fine)
        };
        let work = |design: &Design| self.work(problem, design);
        schemes
            .iter()
            .map(coarsest)
            .min_by(|a, b| work(a).total_cmp(&work(b)))
            .expect("there are schemes")
    }

    /// The lowest order whose dispersion is nothing beside the accuracy, or else the most accurate.
    fn best_on(&self, problem: &Problem, schemes: &[Scheme], size: Size, accuracy: f64) -> Design {
        const NOTHING: f64 = 0.01;
        let enough = NOTHING * self.allowed_phase_error(problem, accuracy);
        let on_size = |scheme| Design {
            size,
            ..self.design(problem, scheme, 1.0, accuracy)
        };
        self.least_meeting(problem, schemes.iter().copied().map(on_size), enough)
    }

    /// The first sound design within `phase_error`, or else the one that errs least.
    fn least_meeting(
        &self,
        problem: &Problem,
        designs: impl Iterator<Item = Design>,
        phase_error: f64,
    ) -> Design {
        let error = |design: &Design| match self.is_sound(problem, design) {
            true => self
                .phase_error(problem, design, problem.highest_omega())
                .max(phase_error),
            false => f64::INFINITY,
        };
        designs
            .min_by(|a, b| error(a).total_cmp(&error(b)))
            .expect("there are schemes")
    }

    /// How many times less work fitted stencils would take than `design`, for no more error.
    pub fn saving_by_fit(&self, problem: &Problem, design: &Design) -> f64 {
        if design.scheme.is_fitted() || !problem.is_plain_box() {
            return 1.0;
        }
        let expected = self
            .errors(problem, design, problem.highest_omega())
            .total()
            .min(0.1);
        let fitted = self.cheapest(problem, &self.fitted_schemes(problem), expected);
        self.work(problem, design) / self.work(problem, &fitted)
    }
}

/// Ballast suits explicit steps.
fn allows_ballast(problem: &Problem) -> bool {
    problem.format == Format::Two && problem.solver.stepping != Some(Stepping::Implicit)
}

/// Whether the grid's size is left to the accuracy.
pub(crate) fn is_automatic(problem: &Problem) -> bool {
    problem.grid.resolution == Resolution::Rule && !matches!(problem.domain, Domain::Nodes { .. })
}
