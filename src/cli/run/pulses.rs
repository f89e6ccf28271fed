//! One process's share of the batches that pulses answer.

use wh_gpu::{AnsweredBy, BandAnswer, Problem, Result, Solver};

use super::outputs::Outputs;
use crate::cli::console::{Console, counted};
use crate::output::store::{Batch, Record, Spent, Store, by_sources};

pub struct Pulses<'a> {
    pub problem: &'a Problem,
    pub store: &'a Store,
    pub outputs: &'a Outputs<'a>,
    pub console: &'a Console,
}

impl Pulses<'_> {
    /// Does those of the batches that no other rank has taken.
    pub fn work(&self, solver: &mut Solver, batches: &[Batch], recorded: &mut Spent) -> Result<()> {
        for group in by_sources(batches) {
            if !self.store.claim(&group[0])? {
                continue;
            }
            let frequencies = Vec::from_iter(group.iter().map(|batch| batch.frequency));
            let sources = Vec::from_iter(group[0].sources.clone());
            let label = format!("a pulse, {}", group[0].name_sources());
            self.console
                .begin_solves(label.clone(), frequencies.len() * sources.len());
            let (mut records, mut residual) = (Vec::new(), 0.0_f64);
            let fields = self.outputs.needed_fields(&frequencies, &sources);
            solver.solve_by_pulse(&frequencies, &sources, &fields, |solver, answer| {
                match answer {
                    BandAnswer::Signals {
                        sources, traces, ..
                    } => self.outputs.stage_signals(sources[0], &traces)?,
                    BandAnswer::Frequency {
                        index,
                        sources,
                        report,
                        solutions,
                        ..
                    } => {
                        let batch = Batch {
                            frequency: index,
                            sources: sources[0]..sources[0] + sources.len(),
                        };
                        if fields.contains(&index) {
                            self.outputs.stage(solver, &batch, &solutions)?;
                        }
                        residual = solutions
                            .iter()
                            .map(|it| it.report.residual)
                            .fold(residual, f64::max);
                        let is_slow = report.answered_by != AnsweredBy::Pulse;
                        records.push(Record::of_solutions(
                            &batch, solver, *report, recorded, solutions,
                        ));
                        if is_slow {
                            self.store.save_all(&std::mem::take(&mut records))?;
                        }
                    }
                    _ => {}
                }
                Ok(())
            })?;
            records
                .last_mut()
                .into_iter()
                .for_each(|last| last.catch_up(solver, recorded));
            self.store.save_all(&records)?;
            let answered = match self.problem.states_frequencies() {
                true => counted(frequencies.len(), "frequency"),
                false => counted(
                    sources
                        .iter()
                        .map(|&it| self.problem.receivers_of(it).len())
                        .sum(),
                    "trace",
                ),
            };
            self.console
                .note(format_args!("{label}: {answered}, residual {residual:.1e}"));
            self.console.check_cancel()?;
        }
        Ok(())
    }
}
