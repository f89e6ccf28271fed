//! How far waves that start from rest can have come, so that the slabs beyond need no stepping.

use std::ops::Range;

use rayon::prelude::*;

use crate::operator::{Operator, Panel};
use crate::team::Team;

/// Leapfrog hurries short waves: their groups are up to this much faster than the medium's.
const HURRY: f64 = 1.2;
/// The stencil's radii over which a front's foot falls to rounding.
const FOOT: usize = 2;

/// The least time in which a wave gets from the first slab of a fitted box to each.
pub(crate) struct Crossings {
    panel: Panel,
    /// The slab that this rank's panel starts at.
    first_slab: usize,
    team: Team,
    margin: usize,
    times: Vec<f64>,
}

/// For a batch of forcings.
pub(crate) struct Front {
    first_slab: usize,
    margin: usize,
    times: Vec<f64>,
    /// By column, those times at the first and the last slab that is forced.
    starts: Vec<[f64; 2]>,
}

impl Crossings {
    pub fn of(operator: &Operator) -> Option<Self> {
        let (panel, interior) = operator.fitted()?;
        let size = panel.strides()[0];
        let crossing = |slab: usize| {
            let slots = (panel.guard(0) + slab * size..).take(size);
            let square = |slot: usize| {
                let resistance = interior.resistances.as_ref().map_or(1.0, |it| it[0][slot]);
                let weight = interior.weight.as_ref().map_or(1.0, |it| it[slot]);
                if resistance > 0.0 {
                    weight / resistance
                } else {
                    0.0
                }
            };
            match interior.factors[0] * slots.map(square).fold(0.0, f64::max) {
                // A slab with no unknowns.
                0.0 => 0.0,
                square => 1.0 / (HURRY * square.sqrt()),
            }
        };
        let (own, team) = match &operator.halo {
            Some(halo) => (halo.in_panel(halo.split.own()), operator.team()),
            None => (0..panel.shape[0], Team::default()),
        };
        let mut times = team.gather(&Vec::from_par_iter(own.into_par_iter().map(crossing)));
        let mut sum = 0.0;
        for time in &mut times {
            let before = sum;
            sum += std::mem::replace(time, before);
        }
        Some(Self {
            panel: *panel,
            first_slab: operator.whole_entry(0) / size,
            team,
            margin: FOOT * interior.taps.radius(),
            times,
        })
    }

    /// Each column is forced within some of this rank's entries.
    pub fn front(&self, forced: impl Iterator<Item = Range<usize>>) -> Front {
        let time = |entry: usize| {
            let slab = entry.saturating_sub(self.panel.offset) / self.panel.strides()[0];
            self.times[(self.first_slab + slab).min(self.times.len() - 1)]
        };
        let start = |entries: Range<usize>| {
            let own = (!entries.is_empty()).then(|| [entries.start, entries.end].map(time));
            let all = self.team.gather(own.as_slice());
            [
                all.first().map_or(0.0, |it| it[0]),
                all.last().map_or(0.0, |it| it[1]),
            ]
        };
        Front {
            first_slab: self.first_slab,
            margin: self.margin,
            times: self.times.clone(),
            starts: forced.map(start).collect(),
        }
    }
}

impl Front {
    /// By step, [`Step::awake`](crate::device::Step::awake).
    pub fn at_steps(front: Option<&Self>, steps: Range<usize>, dt: f64) -> Vec<Vec<Range<usize>>> {
        let at = |n: usize| front.map_or(Vec::new(), |it| it.at((n + 1) as f64 * dt));
        steps.map(at).collect()
    }

    fn at(&self, time: f64) -> Vec<Range<usize>> {
        let of_column = |[first, last]: &[f64; 2]| {
            let start = self.times.partition_point(|&it| it < first - time);
            let end = self.times.partition_point(|&it| it <= last + time);
            start.saturating_sub(self.margin + self.first_slab)
                ..(end + self.margin).saturating_sub(self.first_slab)
        };
        self.starts.iter().map(of_column).collect()
    }
}
