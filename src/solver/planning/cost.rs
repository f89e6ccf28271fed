//! The cost model behind `"auto"`. Costs are times a vector entry, in units of one explicit step
//! with constant coefficients; benches/targets.py checks its choices.

use std::f64::consts::TAU;

use crate::design::SHARING_BATCH;
use crate::problem::Stepping;
use crate::solver::discretisation::Discretisation;
use crate::wave::{Clock, Filter};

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

/// With damping, fitted to rooms in 2D and 3D. The share of a mode's own decay that the iteration
/// achieves, and the periods that it takes to resolve modes instead, for each e-folding and unit of
/// their density.
const DECAY_SHARE: f64 = 0.85;
const RESOLVING_PERIODS: f64 = 0.95;
/// The iterations an e-folding with modes deflated: at least, and over their relative half-width.
const DEFLATED_ITERATIONS: [f64; 2] = [1.0, 0.22];
/// Deflation works best with the filter of this many periods, which waits for nothing to fade.
pub(crate) const DEFLATED_PERIODS: usize = 2;
const LONGER_FILTER: f64 = 1.5;
/// The wave-solves that a pass spends on its right-hand side and on overshooting.
const WAVE_SOLVES_A_PASS: f64 = 1.5;
/// A damped step over an undamped one.
const DAMPED_STEP: f64 = 1.5;

pub(crate) struct Model<'a> {
    pub discretisation: &'a Discretisation,
    pub clock: Clock,
    pub tolerance: f64,
    /// The residual's drop in one refinement pass.
    pub pass_reduction: f64,
    pub sources: usize,
    pub batch: usize,
}

/// The cost of one period for one of `batch` columns.
pub(crate) fn period(discretisation: &Discretisation, clock: Clock, batch: usize) -> f64 {
    let step = discretisation.step_cost().in_batch(batch);
    let per_step = match clock.stepping {
        Stepping::Explicit => step,
        Stepping::Implicit => CYCLES_A_STEP * (CYCLE_STEPS * step + CYCLE_REST),
    };
    per_step * clock.steps_per_period as f64
}

/// The damping of a mode that fills the domain. Beyond `most`, more of it absorbs no more.
pub(crate) fn mean_damping(discretisation: &Discretisation, most: f64) -> f64 {
    let add = |[loss, mass]: [f64; 2], &[own, gamma]: &[f64; 2]| {
        [loss + own * gamma.min(most), mass + own]
    };
    let [loss, mass] = discretisation
        .damping
        .iter()
        .fold([0.0, f64::MIN_POSITIVE], add);
    loss / mass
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

    /// Building the operator of an open domain, and plain passes for every source.
    pub fn open_solves(&self, periods: usize) -> f64 {
        const PASSES: f64 = 2.5;
        const BUILDING: f64 = 150.0;
        let pass =
            DAMPED_STEP * periods as f64 * period(self.discretisation, self.clock, self.batch)
                + PASS;
        BUILDING + self.sources as f64 * PASSES * pass
    }

    fn mode_read(&self) -> f64 {
        MODE_SHARED + (MODE_ALONE - MODE_SHARED) / self.batch as f64
    }

    /// Solving for every source.
    pub fn solves(&self, modes: usize, periods: usize) -> f64 {
        let per_mode = self.mode_read();
        let iteration = periods as f64 * period(self.discretisation, self.clock, self.batch)
            + ITERATION
            + READS_AN_ITERATION * modes as f64 * per_mode;
        self.sources as f64
            * (self.iterations(modes, periods) * iteration
                + self.passes() * (PASS + READS_A_PASS * modes as f64 * per_mode))
    }
}

/// The same for a closed domain with damping, whose vectors and modes have two parts.
pub(crate) struct Damped<'a> {
    model: &'a Model<'a>,
    /// The e-foldings by which a mode fades in a period.
    decay: f64,
}

impl<'a> Damped<'a> {
    pub fn new(model: &'a Model) -> Self {
        let omega = model.clock.omega;
        let decay = TAU / omega * mean_damping(model.discretisation, omega) / 2.0;
        Self { model, decay }
    }

    /// The wave-solves that GMRES needs for one source.
    pub fn iterations(&self, modes: usize, periods: usize) -> f64 {
        let Model {
            discretisation,
            clock,
            tolerance,
            ..
        } = self.model;
        let resolving = RESOLVING_PERIODS * self.model.density().max(1.0);
        // Both are e-foldings an iteration.
        let plain = periods as f64 * (DECAY_SHARE * self.decay).max(1.0 / resolving);
        let deflated = match modes {
            0 => 0.0,
            _ => {
                let width = discretisation.half_width(clock.omega, modes as f64) / clock.omega;
                let filter = if periods > DEFLATED_PERIODS {
                    LONGER_FILTER
                } else {
                    1.0
                };
                1.0 / (filter * (DEFLATED_ITERATIONS[0] + DEFLATED_ITERATIONS[1] / width))
            }
        };
        WAVE_SOLVES_A_PASS * self.model.passes() - tolerance.ln() / plain.hypot(deflated)
    }

    /// Solving for every source, and the wave-solve that each part of each mode needs first.
    pub fn solves(&self, modes: usize, periods: usize) -> f64 {
        let model = self.model;
        let wave_solve =
            DAMPED_STEP * periods as f64 * period(model.discretisation, model.clock, model.batch)
                + 2.0 * ITERATION;
        let (vectors, iterations) = (2.0 * modes as f64, self.iterations(modes, periods));
        let reads = |vectors: f64, each: f64| 2.0 * READS_AN_ITERATION * vectors * each;
        let one_source = iterations
            * (wave_solve
                + reads(vectors, model.mode_read())
                + reads(iterations / 2.0, MODE_ALONE))
            + 2.0 * model.passes() * PASS;
        vectors * (wave_solve + reads(vectors, model.mode_read()))
            + model.sources as f64 * one_source
    }
}
