//! The same pulse on further grids, which shows the error over the whole band at once.

use super::audience::{Audience, Hearing};
use super::listen::{Pulse, Record};
use super::on_grid::PulseGrid;
use crate::error::Result;
use crate::grid::Design;
use crate::problem::Source;
use crate::solver::context::Context;
use crate::solver::solving::OnGrid;
use crate::solver::verify::{error_from, unless_refused};

/// What the main grid gave for some sources.
pub(super) struct Given<'a> {
    pub main: &'a OnGrid,
    pub pulse: &'a Pulse<'a>,
    pub record: &'a Record<'a>,
    pub audience: &'a Audience,
    pub sources: &'a [&'a Source],
    /// Those of the record's values.
    pub omegas: &'a [f64],
    /// By source, receiver and sample; empty without a signal.
    pub signals: &'a [Vec<Vec<f64>>],
}

impl Given<'_> {
    /// The error at each frequency, and then that of the traces. None if no other grid can be built.
    pub fn errors(&self, context: &Context) -> Result<Option<Vec<f64>>> {
        for designs in context
            .designer
            .companions(&context.problem, &self.main.design)
        {
            let mut worst: Option<Vec<f64>> = None;
            for design in designs {
                let Some(errors) = unless_refused(self.against(context, design))? else {
                    continue;
                };
                worst = Some(match worst {
                    Some(worst) => worst.iter().zip(errors).map(|(a, b)| a.max(b)).collect(),
                    None => errors,
                });
            }
            if worst.is_some() {
                return Ok(worst);
            }
        }
        Ok(None)
    }

    fn against(&self, context: &Context, design: Design) -> Result<Vec<f64>> {
        let (problem, designer, watched) =
            (&context.problem, &context.designer, &self.audience.watched);
        let receivers = Vec::from_iter(watched.iter().map(|&index| problem.receivers[index]));
        let reach = designer.longest_spacing(problem, &self.main.design) / 2.0;
        let is_at_jump = Vec::from_iter(receivers.iter().map(|&it| {
            !problem.is_outside(it)
                && designer
                    .terrain
                    .has_jump_near(problem, designer.sketch.bounds, it, reach)
        }));
        let second = &context.for_second_grid(Vec::new(), receivers, problem.grid.accuracy);
        let PulseGrid {
            rig, mut equation, ..
        } = PulseGrid::new(
            second,
            design,
            self.pulse.route.served(),
            Some(&self.main.discretisation),
        )?;
        let drives = &equation.drives(second, self.sources)?;
        let audience = Audience {
            watched: (0..watched.len()).collect(),
            monitors: self.audience.monitors.clone(),
            own: None,
        };
        let hearing = &Hearing::new(second, &equation.discretisation, &rig, &audience)?;
        let pulse = Pulse {
            problem: &second.problem,
            rig: &rig,
            drives,
            hearing,
            route: self.pulse.route,
        };
        // Both records end at the same time, so that what their ends leave out cancels.
        let lag = drives[0].origin() - self.pulse.drives[0].origin();
        let same = |sample: usize| {
            rig.timing
                .samples(sample as f64 * self.pulse.rig.timing.interval() + lag)
        };
        let record = pulse.replay(
            same(self.record.fading.start)..same(self.record.fading.end),
            &[],
            true,
        )?;

        let excess = |omega: f64| designer.excess(problem, &self.main.design, &design, omega);
        let heard = hearing.heard(
            &second.problem,
            self.omegas,
            drives,
            &record.traces,
            &record.fading,
        );
        let at = |(frequency, &omega): (usize, &f64)| {
            let excess = excess(omega);
            let weight = |n: usize| {
                if is_at_jump[n] {
                    excess / designer.excess_at_jump(problem, &self.main.design, &design, omega)
                } else {
                    1.0
                }
            };
            let gaps = self
                .record
                .heard
                .iter()
                .zip(&heard)
                .map(|(own, other)| own.gap(other, frequency, weight));
            error_from(gaps.fold(0.0, f64::max), excess)
        };
        let mut errors = Vec::from_iter(self.omegas.iter().enumerate().map(at));
        if let Some(signal) = problem.signal.as_ref().filter(|_| !self.signals.is_empty()) {
            let gap = |(own, other): (&Vec<Vec<f64>>, Vec<Vec<f64>>)| {
                let pairs = watched
                    .iter()
                    .zip(&other)
                    .flat_map(|(&index, other)| own[index].iter().zip(other));
                let [gap, size] = pairs.fold([0.0; 2], |[gap, size], (a, b)| {
                    [gap + (a - b).powi(2), size + a * a]
                });
                (gap / size.max(f64::MIN_POSITIVE)).sqrt()
            };
            let worst = self
                .signals
                .iter()
                .zip(pulse.signals(&record, signal))
                .map(gap)
                .fold(0.0, f64::max);
            errors.push(error_from(worst, excess(signal.leading)));
        }
        Ok(errors)
    }
}
