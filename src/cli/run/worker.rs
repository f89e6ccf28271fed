//! One process's share of a run: it takes batches, solves them and stores the results.

use std::time::Duration;

use wh_gpu::{Problem, Result, Solution, Solver};

use super::band::Band;
use super::outputs::Outputs;
use super::pulses::Pulses;
use crate::cli::console::{Console, counted};
use crate::cli::ranks::Seat;
use crate::cli::setup::basis_name;
use crate::output::store::{Batch, Record, Spent, Store, solve_count};

pub struct Worker<'a> {
    problem: &'a Problem,
    solver: &'a mut Solver,
    store: &'a Store,
    outputs: &'a Outputs<'a>,
    console: &'a Console,
    /// The frequency that the solver was last set up for.
    frequency: Option<usize>,
    band: Option<Band>,
    is_from_receivers: bool,
    /// Up to the last record.
    recorded: Spent,
}

/// The batch of no sources that stands for finding a frequency's modes.
fn search(frequency: usize) -> Batch {
    Batch {
        frequency,
        sources: 0..0,
    }
}

impl<'a> Worker<'a> {
    pub fn new(
        problem: &'a Problem,
        solver: &'a mut Solver,
        store: &'a Store,
        outputs: &'a Outputs,
        console: &'a Console,
    ) -> Self {
        Self {
            problem,
            solver,
            store,
            outputs,
            console,
            frequency: None,
            band: None,
            is_from_receivers: false,
            recorded: Spent::default(),
        }
    }

    /// Takes whole frequencies while there are any, then helps with those of other ranks. Ranks
    /// that meet in a band take its batches in turn, and share its basis.
    pub fn work(&mut self, batches: &[Batch], seat: Seat) -> Result<()> {
        let all = self.problem.omegas().len() * self.problem.source_count();
        self.console.begin_job(all - solve_count(batches), all);
        // Every rank that helps with a frequency would solve for all receivers.
        let helpers = seat.count.div_ceil(self.problem.omegas().len());
        self.is_from_receivers = self.solver.plan().from_receivers
            && helpers * self.problem.receivers().len() < self.problem.source_count();
        let is_pulsed = |batch: &Batch| self.solver.pulse_frequencies().contains(&batch.frequency);
        let (pulsed, batches): (Vec<_>, Vec<_>) = batches.iter().cloned().partition(is_pulsed);
        let Self {
            problem,
            store,
            outputs,
            console,
            ..
        } = *self;
        Pulses {
            problem,
            store,
            outputs,
            console,
        }
        .work(self.solver, &pulsed, &mut self.recorded)?;
        let batches = &batches[..];
        let frequencies = || batches.chunk_by(|a, b| a.frequency == b.frequency);
        let is_only_batch = batches.len() == 1;
        // Neighbouring frequencies share modes, so each rank starts on its own stretch of the list.
        // A band's order matters, so that is entered at its start.
        let bands = Vec::from_iter(frequencies().map(|own| self.solver.band(own[0].frequency)));
        let own = bands.len() * seat.index / seat.count;
        let start_of_band = bands
            .iter()
            .position(|band| band.is_some() && *band == bands[own]);
        let first = start_of_band.unwrap_or(own);
        for own in frequencies().skip(first).chain(frequencies().take(first)) {
            let frequency = own[0].frequency;
            let number = self.solver.band(frequency);
            if let Some(left) = self.band.take_if(|band| Some(band.number) != number) {
                left.leave(self.solver, self.store, batches)?;
            }
            if let Some(number) = number {
                self.band.get_or_insert_with(|| Band::new(number));
                self.solve_unclaimed(own)?;
            } else if self.store.claim(&search(frequency))? {
                self.find_modes(frequency, self.problem.output().basis || !is_only_batch)?;
                self.solve_unclaimed(own)?;
            }
        }
        if let Some(left) = self.band.take() {
            left.leave(self.solver, self.store, batches)?;
        }
        let is_open =
            |store: &Store, batches: &[Batch]| batches.iter().any(|batch| !store.is_claimed(batch));
        while frequencies().any(|batches| is_open(self.store, batches)) {
            let is_ready = |frequency: usize| {
                self.solver.plan().modes[frequency] == 0 || self.store.has(&search(frequency))
            };
            match frequencies().find(|own| is_open(self.store, own) && is_ready(own[0].frequency)) {
                Some(batches) => self.solve_unclaimed(batches)?,
                None => std::thread::sleep(Duration::from_millis(20)),
            }
            self.console.check_cancel()?;
        }
        self.console.end_job();
        Ok(())
    }

    /// Selects the frequency, and takes its modes from the store. Returns whether they were there.
    fn select(&mut self, frequency: usize) -> Result<bool> {
        self.solver.select_frequency(frequency)?;
        self.frequency = Some(frequency);
        let path = self.store.file(&basis_name(self.problem, frequency));
        let is_stored = self.store.has(&search(frequency)) && path.exists();
        if is_stored {
            self.solver.load_basis(path)?;
        }
        Ok(is_stored)
    }

    fn label(&self, frequency: usize) -> String {
        let omegas = self.problem.omegas();
        let name = self.problem.name_frequency(omegas[frequency]);
        match omegas.len() {
            1 => name,
            count => format!("{name} ({} of {count})", frequency + 1),
        }
    }

    /// Loads or finds the frequency's modes, and stores them if `keep`.
    fn find_modes(&mut self, frequency: usize, keep: bool) -> Result<()> {
        // A resumed run starts from the modes before, as it would have without the break.
        if self.frequency.is_none() && frequency > 0 && !self.store.has(&search(frequency)) {
            self.select(frequency - 1)?;
        }
        if self.select(frequency)? {
            return Ok(());
        }
        self.console.begin(self.label(frequency));
        self.solver.prepare()?;
        if let Some(modes) = self.solver.frequency_report().deflation {
            self.console.note(format_args!(
                "{}: {} from {}, predicted rate {:.3}",
                self.label(frequency),
                counted(modes.modes, "mode"),
                counted(modes.wave_solves, "wave-solve"),
                modes.predicted_rate
            ));
            if keep {
                let name = basis_name(self.problem, frequency);
                self.solver.save_basis(self.store.file(&name))?;
            }
        }
        self.record(&search(frequency), Vec::new())
    }

    fn solve_unclaimed(&mut self, batches: &[Batch]) -> Result<()> {
        for batch in batches {
            if !self.store.claim(batch)? {
                continue;
            }
            if self.frequency != Some(batch.frequency) {
                self.select(batch.frequency)?;
            }
            let sources: Vec<usize> = batch.sources.clone().collect();
            let label = format!("{}, {}", self.label(batch.frequency), batch.name_sources());
            self.console.begin_solves(label.clone(), sources.len());
            if let Some(band) = &mut self.band {
                band.load(self.solver, self.store, self.console)?;
            }
            let solutions = self.solve(batch.frequency, &sources)?;
            if let Some(band) = &mut self.band {
                band.save(self.solver, self.store, batch)?;
            }
            self.outputs.stage(self.solver, batch, &solutions)?;
            let reports = solutions.iter().map(|solution| &solution.report);
            let (residual, wave_solves) = reports.fold((0.0f64, 0), |worst, report| {
                (
                    worst.0.max(report.residual),
                    worst.1.max(report.wave_solves),
                )
            });
            let is_repeat = batch.sources.start > 0 && solutions[0].report.from_receivers;
            self.record(batch, solutions)?;
            if !is_repeat && (wave_solves > 0 || self.band.is_none()) {
                let label = match self.is_from_receivers && self.band.is_none() {
                    true => format!("{}, from the receivers", self.label(batch.frequency)),
                    false => label,
                };
                let wave_solves = counted(wave_solves, "wave-solve");
                self.console.note(format_args!(
                    "{label}: residual {residual:.1e} after {wave_solves}"
                ));
            }
            self.console.check_cancel()?;
        }
        Ok(())
    }

    fn solve(&mut self, frequency: usize, sources: &[usize]) -> Result<Vec<Solution>> {
        if !self.is_from_receivers || self.band.is_some() {
            return self.solver.solve_sources(sources);
        }
        let mut solutions = self.solver.solve_for_receivers(sources)?;
        for (solution, &source) in solutions.iter_mut().zip(sources) {
            if !self
                .outputs
                .needed_fields(&[frequency], &[source])
                .is_empty()
            {
                *solution = self.solver.solve_sources(&[source])?.remove(0);
            }
        }
        Ok(solutions)
    }

    fn record(&mut self, batch: &Batch, solutions: Vec<Solution>) -> Result<()> {
        let report = self.solver.frequency_report();
        self.store.save(&Record::of_solutions(
            batch,
            self.solver,
            report,
            &mut self.recorded,
            solutions,
        ))
    }
}
