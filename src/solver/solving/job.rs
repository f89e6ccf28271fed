//! One right-hand side, and the progress of its passes.

use std::ops::Range;

use rayon::prelude::*;

use crate::krylov::Stop;
use crate::operator::Operator;
use crate::pages;
use crate::solver::results::Parts;
use crate::team::Team;

/// A plain pass that leaves more than this of the residual is slower than a Krylov method.
const SLOW: f64 = 0.15;

/// Entries that a thread takes at a time: a small page of them.
const PIECE: usize = 512;

fn is_zero(values: &[f64]) -> bool {
    values.iter().fold(0, |bits, value| bits | value.to_bits()) << 1 == 0
}

/// The largest magnitude on any rank; not finite if any value is not.
pub(crate) fn largest(team: &Team, parts: &[Vec<f64>]) -> f64 {
    let pieces = parts.par_iter().flat_map(|part| part.par_chunks(PIECE));
    let pieces = pieces.filter(|piece| !is_zero(piece));
    // Magnitudes are ordered as their bits are, with NaN above all.
    let bits = pieces.flat_map_iter(|piece| piece.iter().map(|value| value.abs().to_bits()));
    team.most(f64::from_bits(bits.max().unwrap_or(0)))
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Failure {
    OutOfBudget,
    /// Passes no longer lower the residual; the last one ended this way.
    Stalled(Stop),
    BlewUp,
    Resonance,
}

/// One right-hand side on its way to a solution.
pub(crate) struct Job {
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
    pub fn new(team: &Team, mut forcing: Parts, omega: f64) -> Self {
        let largest = largest(team, &forcing);
        // Pages of zeros that are never written take no memory.
        let pieces = forcing
            .par_iter_mut()
            .flat_map(|part| part.par_chunks_mut(PIECE));
        pieces
            .filter(|piece| !is_zero(piece))
            .for_each(|piece| piece.iter_mut().for_each(|value| *value /= largest));
        Self {
            solution: forcing
                .iter()
                .map(|part| pages::zeros(part.len()))
                .collect(),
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

    /// The entries outside which the forcing is zero.
    pub fn support(&self) -> Range<usize> {
        let ends = self.forcing.iter().filter_map(|part| {
            let acts = |piece: &[f64]| !is_zero(piece);
            Some([
                part.chunks(PIECE).position(acts)?,
                part.chunks(PIECE).rposition(acts)? + 1,
            ])
        });
        let both = ends.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        both.map_or(0..0, |[first, end]| first * PIECE..end * PIECE)
    }

    /// ‖f/m‖, up to a factor that all jobs share.
    pub fn size(&self) -> f64 {
        self.scale * self.forcing_norm
    }

    pub fn into_solution(mut self) -> Parts {
        let pieces = self
            .solution
            .par_iter_mut()
            .flat_map(|part| part.par_chunks_mut(PIECE));
        pieces.for_each(|piece| piece.iter_mut().for_each(|value| *value *= self.scale));
        self.solution
    }

    /// Where the solution is so large that one mode must dominate it, that mode's eigenfrequency.
    pub fn dominant_frequency(&self, operator: &Operator, omega: f64) -> Option<f64> {
        let ([u], [f]) = (&self.solution[..], &self.forcing[..]) else {
            return None;
        };
        let square = operator.inner(u, u);
        (square > 1e4 * operator.inner(f, f))
            .then(|| omega * (1.0 - operator.inner(u, f) / square).sqrt())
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
