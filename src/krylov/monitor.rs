//! Follows each column's residual and decides when it stops.

/// An iteration has stagnated when this many products fail to take a tenth off its best residual.
const PATIENCE: usize = 250;
/// CG and BiCGStab residuals can rise on the way, but not this far.
const BLOW_UP: f64 = 1e7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stop {
    Reached,
    OutOfBudget,
    Stagnated,
    BlewUp,
    Breakdown(&'static str),
}

/// One column's goal and progress.
#[derive(Clone, Debug)]
pub(crate) struct Track {
    reduction: f64,
    budget: usize,
    first_norm: f64,
    /// The last big improvement, and the products spent by then.
    milestone: (f64, usize),
    pub spent: usize,
    /// The residual over the first one, after each product.
    pub history: Vec<f64>,
    pub stop: Option<Stop>,
}

impl Track {
    /// Stops when the residual has fallen by `reduction`, or after `budget` products.
    pub fn new(reduction: f64, budget: usize) -> Self {
        Self {
            reduction,
            budget,
            first_norm: 0.0,
            milestone: (1.0, 0),
            spent: 0,
            history: Vec::new(),
            stop: None,
        }
    }

    /// A column that takes no part.
    pub fn idle() -> Self {
        Self {
            stop: Some(Stop::Reached),
            ..Self::new(1.0, 0)
        }
    }

    fn judge(&mut self, ratio: f64) {
        if ratio < 0.9 * self.milestone.0 {
            self.milestone = (ratio, self.spent);
        }
        self.stop = if ratio.is_nan() || ratio > BLOW_UP {
            Some(Stop::BlewUp)
        } else if ratio <= self.reduction {
            Some(Stop::Reached)
        } else if self.spent >= self.budget {
            Some(Stop::OutOfBudget)
        } else if self.spent >= 2 * self.milestone.1 + PATIENCE {
            Some(Stop::Stagnated)
        } else {
            None
        };
    }
}

pub(crate) struct Monitor<'a> {
    pub tracks: Vec<Track>,
    /// Called before each product.
    pub observer: &'a dyn Fn(&[Track]),
}

impl Monitor<'_> {
    pub(super) fn start(&mut self, norms: &[f64]) {
        for column in self.active() {
            self.tracks[column].first_norm = norms[column];
            self.tracks[column].judge(if norms[column] == 0.0 {
                0.0
            } else {
                1.0 + 0.0 * norms[column]
            });
        }
    }

    pub fn active(&self) -> Vec<usize> {
        (0..self.tracks.len())
            .filter(|&column| self.tracks[column].stop.is_none())
            .collect()
    }

    pub(super) fn is_done(&self) -> bool {
        self.active().is_empty()
    }

    /// Counts a product against each active column, and returns them.
    pub(super) fn spend(&mut self) -> Vec<usize> {
        (self.observer)(&self.tracks);
        let active = self.active();
        active
            .iter()
            .for_each(|&column| self.tracks[column].spent += 1);
        active
    }

    pub(super) fn record(&mut self, column: usize, norm: f64) {
        let track = &mut self.tracks[column];
        track.history.push(norm / track.first_norm);
        track.judge(norm / track.first_norm);
    }

    /// Stops a column whose last product gave no usable step, because `value` is zero or not finite.
    pub(super) fn break_down(&mut self, column: usize, value: f64, reason: &'static str) {
        let track = &mut self.tracks[column];
        track
            .history
            .resize(track.spent, track.history.last().copied().unwrap_or(1.0));
        track.stop = Some(if value.is_finite() {
            Stop::Breakdown(reason)
        } else {
            Stop::BlewUp
        });
    }
}
