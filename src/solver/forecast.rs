//! The work of a whole run, and the time that it should take.

use serde::{Deserialize, Serialize};

use super::band::Route;
use super::plan::Plan;
use super::solving::OnGrid;
use super::sweep::Sweep;
use super::verify::MOST_ALONE;
use crate::problem::Problem;
use crate::report::{AnsweredBy, Seconds};

/// A solve on the second grids, over one on the main grid.
const SECOND_SOLVE: f64 = 0.4;

/// How fast a device and its host did a whole solve.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Pace {
    /// In seconds for each unit of a plan's work, and for each unknown that is solved for.
    device: f64,
    host: f64,
}

impl Plan {
    /// The seconds that a run should take at this [pace](crate::Throughput::pace), if its grid need
    /// not be refined. Expect it to be off by a factor of two or three.
    pub fn expected_seconds(&self, pace: Pace) -> f64 {
        pace.device * self.work + pace.host * self.solved_unknowns
    }

    /// That of a run of this plan.
    pub(crate) fn pace(&self, spent: Seconds) -> Pace {
        Pace {
            device: spent.passes / self.work,
            host: (spent.setup + spent.solve - spent.passes) / self.solved_unknowns,
        }
    }

    /// Lowers the costs by what projection or solving from the receivers saves.
    pub(super) fn share_costs(&mut self, problem: &Problem, sweep: &Sweep) {
        for (index, cost) in self.costs.iter_mut().enumerate() {
            *cost = match sweep.band(index) {
                None if self.from_receivers => {
                    *cost * problem.receivers.len() as f64 / problem.sources.len() as f64
                }
                _ => sweep.cost(index, *cost),
            };
        }
    }

    pub(super) fn count_work(&mut self, problem: &Problem, main: &OnGrid, route: &Route) {
        let sources = problem.sources.len() as f64;
        let measuring = match self.verifies {
            false => 0.0,
            true if problem.sources.len() > MOST_ALONE => 1.0 + SECOND_SOLVE,
            true => SECOND_SOLVE * sources,
        };
        let (mut cost, mut solves) = (route.cost, f64::from(route.cost > 0.0));
        for (report, own) in self.frequencies.iter().zip(&self.costs) {
            cost += f64::from(report.answered_by != AnsweredBy::Pulse) * own;
            solves += match report.answered_by {
                AnsweredBy::Solve if self.from_receivers => {
                    problem.receivers.len() as f64 / sources
                }
                AnsweredBy::Solve => 1.0,
                _ => 0.0,
            };
        }
        let entries = main.discretisation.load.entries;
        self.work = (sources + measuring) * cost * entries;
        self.solved_unknowns = (sources + measuring) * solves * self.unknowns as f64;
    }
}
