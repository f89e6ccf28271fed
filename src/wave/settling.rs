//! A wave that is driven from rest in an open domain, and watched until it has settled.

use super::solve::Waves;
use super::{Filter, Front, WaveSolver};
use crate::device::{Block, View};
use crate::error::Result;

/// When a wave-solve with a [`Filter::settled`] may end early.
pub(crate) struct Patience {
    /// The fewest periods, and those that the filter covers.
    pub periods: usize,
    pub window: usize,
    /// By column, the residual that will do, over the forcing.
    pub residuals: Vec<f64>,
}

impl WaveSolver {
    /// Each part of P f, where both hold values of u. The filter is any of its clock and arithmetic.
    /// The waves take memory only during the call.
    ///
    /// With `patience`, each window's residual is filtered out of the wave itself. Once that is small
    /// enough, the next window gives the answer.
    pub fn respond_once(
        &self,
        filter: &Filter,
        f: View,
        front: Option<&Front>,
        patience: Option<&Patience>,
    ) -> Result<Vec<Block>> {
        let (count, parts, clock) = (f.count(), filter.parts(), filter.clock);
        let waves = Waves::at_rest(&self.space, filter, count)?;
        let forces = Vec::from_iter((0..parts).map(|part| f.part(part, parts)));
        let (mut done, mut shorter) = (0, None);
        if let Some(patience) = patience {
            let (window, longest) = (patience.window, filter.steps() / clock.steps_per_period);
            let forcings = self.squares(forces.iter().copied())?;
            for periods in (patience.periods.max(2 * window)..longest).step_by(window) {
                let unsettled = Filter::unsettled(clock, periods - window, window);
                self.march(&waves, &unsettled, done, count, &forces, front)?;
                done = unsettled.steps();
                let residuals = self.squares(waves.sums.iter().map(Block::all))?;
                if (0..count).all(|n| residuals[n] <= patience.residuals[n].powi(2) * forcings[n]) {
                    shorter = Some(Filter::settled(clock, periods, window));
                    break;
                }
            }
        }
        let filter = shorter.as_ref().unwrap_or(filter);
        self.march(&waves, filter, done, count, &forces, front)?;
        self.space.device.finish(f).map(|()| waves.sums)
    }

    /// By column, the sum of the parts' squares outside the halos.
    fn squares<'a>(&self, parts: impl Iterator<Item = View<'a>>) -> Result<Vec<f64>> {
        let (device, own) = (&self.space.device, self.space.operator.own_entries());
        let mut sums = Vec::new();
        for part in parts {
            let norms = device.norms(part.entries(own.start, own.len()))?;
            sums.resize(norms.len(), 0.0);
            (sums.iter_mut().zip(norms)).for_each(|(sum, norm)| *sum += norm * norm);
        }
        Ok(sums)
    }
}
