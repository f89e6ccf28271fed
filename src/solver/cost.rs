//! The cost model behind `"auto"`. Costs are times a vector entry, in units of one explicit step
//! with constant coefficients; benches/targets.py checks its choices.

use std::f64::consts::TAU;

use super::discretisation::Discretisation;
use crate::problem::Stepping;
use crate::wave::{Clock, Filter};

/// What a step pays for each coefficient array, and for each rim entry a vector entry.
const COEFFICIENT_ARRAY: f64 = 0.55;
const RIM_ENTRY: f64 = 2.0;
/// From this many columns on they share those reads, and each pays only this part.
const SHARING_BATCH: usize = 4;
const SHARED_READS: f64 = 0.65;
/// One V-cycle: applications of the fine operator, and everything else.
const CYCLE_STEPS: f64 = 11.0;
const CYCLE_REST: f64 = 45.0;
/// On grids fine enough for implicit steps to compete.
const CYCLES_A_STEP: f64 = 5.0;
/// The vector updates of an iteration, and the host's share of a refinement pass.
const ITERATION: f64 = 15.0;
const PASS: f64 = 60.0;
/// Reading one mode for one column alone, and for one of many.
const MODE_ALONE: f64 = 0.35;
const MODE_SHARED: f64 = 0.1;
/// How often each mode is read: in an iteration, around a pass, and for each mode a search ends with.
const READS_AN_ITERATION: f64 = 2.0;
const READS_A_PASS: f64 = 6.0;
const READS_A_MODE_FOUND: f64 = 5.0;

/// The e-foldings that CG needs beyond the tolerance's own.
const EXTRA_FOLDINGS: f64 = 2.0;
/// 1 − β at the filter's deepest trough, which is the top of the system's spectrum.
const LARGEST_GAP: f64 = 1.25;
/// Side lobes leave about this β however many modes are deflated.
const SIDE_LOBE: f64 = 0.15;
/// The angle at which the filter's main lobe, a sinc, is all but over.
const MAIN_LOBE: f64 = 3.0;
/// How the work of resolving modes one by one grows with each e-folding, and with the passes.
const RESOLVING_A_FOLDING: f64 = 0.04;
const RESTART_EXPONENT: f64 = 0.55;

/// A search's wave-solves: for each mode, to begin with, and for each repeat of an eigenvalue.
const SEARCH_A_MODE: f64 = 2.15;
const SEARCH_START: f64 = 25.0;
const SEARCH_A_REPEAT: f64 = 15.0;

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
    let variable = COEFFICIENT_ARRAY * discretisation.coefficient_arrays()
        + RIM_ENTRY * operator.stencil.rim.values.len() as f64 / operator.mass.len() as f64;
    let step = 1.0
        + variable
            * if batch >= SHARING_BATCH {
                SHARED_READS
            } else {
                1.0
            };
    let per_step = match clock.stepping {
        Stepping::Explicit => step,
        Stepping::Implicit => CYCLES_A_STEP * (CYCLE_STEPS * step + CYCLE_REST),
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
        let omega = self.clock.omega;
        let periods = periods as f64;
        let foldings = -self.tolerance.ln() + EXTRA_FOLDINGS;
        let at_rate = |beta: f64| {
            let root = (LARGEST_GAP / (1.0 - beta.max(SIDE_LOBE))).sqrt();
            foldings / ((root + 1.0) / (root - 1.0)).ln()
        };
        // Undeflated, CG must resolve the modes near ω one by one, and again after each restart.
        let resolving = self.density() / periods
            * (1.0 + RESOLVING_A_FOLDING * foldings)
            * self.passes().powf(RESTART_EXPONENT)
            + at_rate(0.0);
        let angle = TAU * periods * self.discretisation.half_width(omega, modes as f64) / omega;
        let beta = if angle < MAIN_LOBE {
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
        let wave_solves = SEARCH_A_MODE * count
            + SEARCH_START
            + SEARCH_A_REPEAT * self.discretisation.near_symmetry() as f64;
        let periods = Filter::HALF_HEIGHT_OF_SINC / TAU * self.clock.omega
            / self.discretisation.search_width(self.clock.omega, modes);
        wave_solves
            * (periods * period(self.discretisation, search, SHARING_BATCH)
                + READS_AN_ITERATION * wave_solves * MODE_SHARED
                + ITERATION)
            + count * (READS_A_MODE_FOUND * count * MODE_SHARED + PASS)
    }

    /// Solving for every source.
    pub fn solves(&self, modes: usize, periods: usize) -> f64 {
        let per_mode = MODE_SHARED + (MODE_ALONE - MODE_SHARED) / self.batch as f64;
        let iteration = periods as f64 * period(self.discretisation, self.clock, self.batch)
            + ITERATION
            + READS_AN_ITERATION * modes as f64 * per_mode;
        self.sources as f64
            * (self.iterations(modes, periods) * iteration
                + self.passes() * (PASS + READS_A_PASS * modes as f64 * per_mode))
    }
}
