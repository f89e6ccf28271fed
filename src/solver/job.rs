//! One right-hand side, and the progress of its passes.

use rayon::prelude::*;

use crate::krylov::Stop;

/// A plain pass that leaves more than this of the residual is slower than a Krylov method.
const SLOW: f64 = 0.15;

/// A real vector, or the two parts of a complex one.
pub(super) type Parts = Vec<Vec<f64>>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Failure {
    OutOfBudget,
    /// Passes no longer lower the residual; the last one ended this way.
    Stalled(Stop),
    BlewUp,
    Resonance,
}

/// One right-hand side on its way to a solution.
pub(super) struct Job {
    /// f/(m·ω²·`scale`), whose largest entry is 1.
    pub forcing: Parts,
    scale: f64,
    /// u/`scale`.
    pub solution: Parts,
    pub forcing_norm: f64,
    pub residual: f64,
    pub tolerance: f64,
    /// The largest ratio of a correction to the residual that it answered.
    pub gain: f64,
    pub history: Vec<f64>,
    pub pass_lengths: Vec<usize>,
    pub failure: Option<Failure>,
    best: f64,
    poor_passes: usize,
    pub last_stop: Option<Stop>,
}

impl Job {
    /// `forcing` is f/m.
    pub fn new(mut forcing: Parts, omega: f64) -> Self {
        let largest = forcing
            .par_iter()
            .flatten()
            .map(|value| value.abs())
            .reduce(|| 0.0, f64::max);
        // Pages of zeros that are never written take no memory.
        let nonzero = forcing
            .par_iter_mut()
            .flatten()
            .filter(|value| **value != 0.0);
        nonzero.for_each(|value| *value /= largest);
        Self {
            solution: forcing.iter().map(|part| vec![0.0; part.len()]).collect(),
            forcing,
            scale: largest / (omega * omega),
            forcing_norm: 0.0,
            residual: f64::from(largest > 0.0),
            tolerance: 0.0,
            gain: 0.0,
            history: Vec::new(),
            pass_lengths: Vec::new(),
            failure: None,
            best: f64::INFINITY,
            poor_passes: 0,
            last_stop: None,
        }
    }

    /// ‖f/m‖, up to a factor that all jobs share.
    pub fn size(&self) -> f64 {
        self.scale * self.forcing_norm
    }

    pub fn into_solution(mut self) -> Parts {
        self.solution
            .par_iter_mut()
            .flatten()
            .for_each(|value| *value *= self.scale);
        self.solution
    }

    pub fn is_open(&self) -> bool {
        self.failure.is_none() && self.residual > self.tolerance
    }

    /// Stops if the last of several plain passes gained little, and the next would not finish.
    pub fn give_up_if_slow(&mut self) {
        if let [.., before, last] = self.history[..]
            && last > SLOW * before
            && last * last / before > self.tolerance
            && self.is_open()
        {
            self.failure = Some(Failure::Stalled(Stop::Reached));
        }
    }

    pub fn has_stalled(&self) -> bool {
        matches!(self.failure, Some(Failure::Stalled(_)))
    }

    /// Lets a failed job go on, with better deflation.
    pub fn retry(&mut self) {
        self.failure = None;
        self.last_stop = None;
        self.best = f64::INFINITY;
        self.poor_passes = 0;
        if self.residual > 1.0 {
            self.solution.iter_mut().for_each(|part| part.fill(0.0));
            self.residual = 1.0;
        }
    }

    /// Decides, from a new true residual, whether more passes are worth it.
    pub fn judge(&mut self, budget: usize) {
        if let Some(last) = self.history.last_mut() {
            *last = self.residual;
        }
        if let Some(stop) = self.last_stop {
            // Near a resonance the first pass may raise the residual, so it sets the mark.
            self.poor_passes = if self.residual < 0.5 * self.best {
                0
            } else {
                self.poor_passes + 1
            };
            self.best = self.best.min(self.residual);
            let is_hopeless = stop == Stop::Stagnated && self.residual > 0.1 * self.history[0];
            if stop == Stop::BlewUp || !self.residual.is_finite() {
                self.failure = Some(Failure::BlewUp);
            } else if self.poor_passes >= 2 || is_hopeless {
                self.failure = Some(Failure::Stalled(stop));
            }
        }
        // A pass takes one wave-solve for its right-hand side and at least one more.
        if self.history.len() + 2 > budget {
            self.failure.get_or_insert(Failure::OutOfBudget);
        }
        if self.residual <= self.tolerance {
            self.failure = None;
        }
    }
}
