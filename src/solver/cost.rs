//! The cost model behind `"auto"`. Costs are times a vector entry, in units of one explicit step
//! with constant coefficients; benches/targets.py checks its choices.

use std::f64::consts::TAU;

use super::discretisation::Discretisation;
use crate::problem::Stepping;
use crate::wave::Clock;

/// One V-cycle: applications of the fine operator, and everything else.
const CYCLE: (f64, f64) = (11.0, 45.0);
/// On grids fine enough for implicit steps to compete.
const CYCLES_A_STEP: f64 = 5.0;
/// The vector updates of an iteration, and the host's share of a refinement pass.
const ITERATION: f64 = 15.0;
const PASS: f64 = 60.0;
/// Reading one mode for one column alone, and for one of many.
const MODE_ALONE: f64 = 0.35;
const MODE_SHARED: f64 = 0.1;

pub(super) struct Model<'a> {
    pub discretisation: &'a Discretisation,
    pub clock: Clock,
    pub tolerance: f64,
    /// The residual's drop in one refinement pass.
    pub pass_reduction: f64,
    pub sources: usize,
    pub batch: usize,
}

/// The cost of one period for one of `batch` columns.
pub(super) fn period(discretisation: &Discretisation, clock: Clock, batch: usize) -> f64 {
    let operator = &discretisation.operator;
    let variable = 0.55 * discretisation.coefficient_arrays()
        + 2.0 * operator.stencil.rim.values.len() as f64 / operator.mass.len() as f64;
    let step = 1.0 + variable * if batch >= 4 { 0.65 } else { 1.0 };
    let per_step = match clock.stepping {
        Stepping::Explicit => step,
        Stepping::Implicit => CYCLES_A_STEP * (CYCLE.0 * step + CYCLE.1),
    };
    per_step * clock.steps_per_period as f64
}

impl Model<'_> {
    /// Distinct eigenfrequencies in a band as wide as ω: also the periods it takes to tell them apart.
    pub fn density(&self) -> f64 {
        self.discretisation.grid.dim as f64 * self.discretisation.modes_below(self.clock.omega)
            / self.discretisation.symmetry() as f64
    }

    fn passes(&self) -> f64 {
        (self.tolerance.ln() / self.pass_reduction.ln())
            .ceil()
            .max(1.0)
    }

    /// The wave-solves that CG needs for one source.
    pub fn iterations(&self, modes: usize, periods: usize) -> f64 {
        let (omega, periods) = (self.clock.omega, periods as f64);
        let digits = -self.tolerance.ln() + 2.0;
        let at_rate = |beta: f64| {
            let root = (1.25 / (1.0 - beta.max(0.15))).sqrt();
            digits / ((root + 1.0) / (root - 1.0)).ln()
        };
        // Undeflated, CG must resolve the modes near ω one by one, and again after each restart.
        let resolving = self.density() / periods * (1.0 + 0.04 * digits) * self.passes().powf(0.55)
            + at_rate(0.0);
        let angle = TAU * periods * self.discretisation.half_width(omega, modes as f64) / omega;
        let beta = if angle < 3.0 {
            angle.sin() / angle
        } else {
            0.0
        };
        self.passes()
            + if modes == 0 {
                resolving
            } else {
                resolving.min(at_rate(beta))
            }
    }

    /// Finding the modes with the clock `search`.
    pub fn search(&self, modes: usize, search: Clock) -> f64 {
        if modes == 0 {
            return 0.0;
        }
        let count = modes as f64;
        let wave_solves = 2.15 * count + 25.0 + 15.0 * self.discretisation.near_symmetry() as f64;
        let periods = 1.9 / TAU * self.clock.omega
            / self
                .discretisation
                .half_width(self.clock.omega, 1.05 * count + 8.0);
        wave_solves
            * (periods * period(self.discretisation, search, 4)
                + 2.0 * wave_solves * MODE_SHARED
                + ITERATION)
            + count * (5.0 * count * MODE_SHARED + PASS)
    }

    /// Solving for every source.
    pub fn solves(&self, modes: usize, periods: usize) -> f64 {
        let per_mode = MODE_SHARED + (MODE_ALONE - MODE_SHARED) / self.batch as f64;
        let iteration = periods as f64 * period(self.discretisation, self.clock, self.batch)
            + ITERATION
            + 2.0 * modes as f64 * per_mode;
        self.sources as f64
            * (self.iterations(modes, periods) * iteration
                + self.passes() * (PASS + 6.0 * modes as f64 * per_mode))
    }
}
