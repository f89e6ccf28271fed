//! Which frequencies share their solutions, and in what order they are best taken.

use std::collections::VecDeque;

use super::subspace::MOST_DIAGONALS;
use crate::problem::SweepBy;
use crate::solver::context::Context;
use crate::solver::discretisation::Discretisation;
use crate::solver::memory::Usage;
use crate::solver::planning::cost::mean_damping;
use crate::solver::planning::goal::Goal;
use crate::solver::planning::may_project;

/// Projection pays if no more than this share of a band is expected to need solves, which go
/// further than single ones.
const MOST_SOLVED: f64 = 0.6;
/// Each projection reads the whole basis, so a band with more modes than this is split.
const MOST_MODES: f64 = 128.0;
/// The basis has room for this many times the vectors that are expected.
const ROOM: f64 = 1.6;
const MOST_VECTORS: usize = 2048;
/// The vectors that each source adds, for what is far from the band: at least, and for each digit.
const SOURCE_VECTORS: f64 = 4.0;
const SOURCE_VECTORS_A_DIGIT: f64 = 2.0;
/// With damping γ each source adds at most this many for each digit and each γ of the band's width.
const VECTORS_A_WIDTH: f64 = 0.6;
/// Rigid walls add about this to the root of Weyl's count of modes.
const WALL_TERM: f64 = 0.7;
/// Besides the basis and the diagonals: the weights, and what adding a vector takes for a while.
const WORK_VECTORS: usize = 7;

#[derive(Clone, Default)]
pub(super) struct Schedule {
    /// Every frequency's index, once.
    pub order: Vec<usize>,
    /// By frequency, its band; None if it is solved alone.
    pub bands: Vec<Option<usize>>,
    /// By band, the vectors that are expected, and the share of its frequencies that take solves.
    pub forecasts: Vec<(f64, f64)>,
    /// The most vectors in a band's basis.
    pub capacity: usize,
    /// The memory that a full basis takes.
    pub bytes: u64,
}

impl Schedule {
    /// `planned` is the memory that solving takes.
    pub fn new(context: &Context, discretisation: &Discretisation, planned: Usage) -> Self {
        let problem = &context.problem;
        let mut rising: Vec<usize> = (0..problem.omegas.len()).collect();
        let mut schedule = Self {
            order: rising.clone(),
            bands: vec![None; rising.len()],
            ..Self::default()
        };
        if !may_project(problem) || problem.sources.is_empty() {
            return schedule;
        }
        let vector = 8 * discretisation.operator.mass.len() as u64;
        let (others, allowance) = (WORK_VECTORS + MOST_DIAGONALS, context.allowance());
        let is_affordable = |&count: &usize| {
            allowance.affords(planned + Usage::host(((count + others) as u64 * vector) as f64))
        };
        let most = MOST_VECTORS.min(discretisation.operator.unknowns);
        let room = (1..=most).take_while(is_affordable).count();
        let forecast = Forecast {
            context,
            discretisation,
            room,
        };
        rising.sort_by(|&a, &b| problem.omegas[a].total_cmp(&problem.omegas[b]));
        let stretches = forecast.split(&rising);
        if !stretches.iter().any(|stretch| forecast.pays(stretch)) {
            return schedule;
        }
        schedule.order.clear();
        for (band, stretch) in stretches.into_iter().enumerate() {
            schedule.forecasts.push((
                forecast.vectors(stretch),
                forecast.solved_share(stretch).min(1.0),
            ));
            if !forecast.pays(stretch) {
                schedule.order.extend(stretch);
                continue;
            }
            for place in coarse_to_fine(stretch.len()) {
                schedule.order.push(stretch[place]);
                schedule.bands[stretch[place]] = Some(band);
            }
            // Where memory allows, there is room for a forecast that is far out.
            let wanted = (2.0 * ROOM * forecast.vectors(stretch)) as usize;
            schedule.capacity = schedule.capacity.max(wanted.min(room));
        }
        schedule.bytes = (schedule.capacity + others) as u64 * vector;
        schedule
    }
}

/// The places in a row of this length: its ends, its middle, the middles of its halves, and so on.
fn coarse_to_fine(len: usize) -> Vec<usize> {
    let mut order = vec![len - 1];
    order.extend((len > 1).then_some(0));
    let mut gaps = VecDeque::from([(0, len - 1)]);
    while let Some((low, high)) = gaps.pop_front() {
        if high - low > 1 {
            let middle = low.midpoint(high);
            order.push(middle);
            gaps.extend([(middle, high), (low, middle)]);
        }
    }
    order
}

/// What projection is expected to need on a stretch of frequencies, given by rising indices.
struct Forecast<'a> {
    context: &'a Context,
    discretisation: &'a Discretisation,
    /// The vectors that fit in memory.
    room: usize,
}

impl Forecast<'_> {
    fn ends(&self, stretch: &[usize]) -> [f64; 2] {
        [stretch[0], stretch[stretch.len() - 1]].map(|index| self.context.problem.omegas[index])
    }

    fn digits(&self, omega: f64) -> f64 {
        let goal = Goal::new(self.context, self.discretisation, &[], omega);
        -goal.first_tolerance().log10()
    }

    /// The vectors for the stretch's own modes: one each, unless damping blurs them together.
    fn modes(&self, stretch: &[usize]) -> f64 {
        let [low, high] = self.ends(stretch);
        let dim = self.discretisation.grid.dim as f64;
        let below =
            |omega| (self.discretisation.modes_below(omega).powf(1.0 / dim) + WALL_TERM).powf(dim);
        let sources = self.context.problem.sources.len() as f64;
        let widths = (high - low) / mean_damping(self.discretisation, high);
        (below(high) - below(low)).min(sources * VECTORS_A_WIDTH * self.digits(high) * widths)
    }

    fn vectors(&self, stretch: &[usize]) -> f64 {
        let each = SOURCE_VECTORS + SOURCE_VECTORS_A_DIGIT * self.digits(self.ends(stretch)[1]);
        self.modes(stretch) + each * self.context.problem.sources.len() as f64
    }

    fn fits(&self, stretch: &[usize]) -> bool {
        ROOM * self.vectors(stretch) <= self.room as f64
    }

    /// Halves the stretch by its modes until each part is small enough.
    fn split<'s>(&self, stretch: &'s [usize]) -> Vec<&'s [usize]> {
        let modes = self.modes(stretch);
        // Splitting does not shrink what the sources add.
        if stretch.len() < 2
            || modes <= MOST_MODES && (self.fits(stretch) || !self.fits(&stretch[..1]))
        {
            return vec![stretch];
        }
        let ends = Vec::from_iter(1..stretch.len() - 1);
        let half = 1 + ends.partition_point(|&end| self.modes(&stretch[..=end]) < modes / 2.0);
        [self.split(&stretch[..half]), self.split(&stretch[half..])].concat()
    }

    fn pays(&self, stretch: &[usize]) -> bool {
        let problem = &self.context.problem;
        if problem.sweep == Some(SweepBy::Projection) {
            return self.room > 0;
        }
        self.fits(stretch) && self.solved_share(stretch) <= MOST_SOLVED
    }

    fn solved_share(&self, stretch: &[usize]) -> f64 {
        let vectors_a_frequency =
            self.discretisation.arithmetic().parts() * self.context.problem.sources.len();
        self.vectors(stretch) / (vectors_a_frequency * stretch.len()) as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_place_comes_once_and_the_coarsest_first() {
        assert_eq!(coarse_to_fine(9), [8, 0, 4, 6, 2, 7, 5, 3, 1]);
        for len in 1..40 {
            let mut order = coarse_to_fine(len);
            order.sort_unstable();
            assert_eq!(order, Vec::from_iter(0..len));
        }
    }
}
