//! Which files a run writes, and when.

use std::path::PathBuf;

use wh_gpu::ndarray::Array3;
use wh_gpu::{AnsweredBy, Error, FrequencyReport, Problem, Result, Solution, Solver};

use crate::cli::setup::basis_names;
use crate::output::arrays::{COORDINATES, FieldFile, write_coordinates};
use crate::output::folder::{Folder, REPORT};
use crate::output::signals::{Decays, Signals};
use crate::output::store::{Batch, Store};
use crate::output::tables::{RECEIVERS, write_receivers};
use crate::output::{is_overset, pictures, response, vtk, write_json};

const SOLUTION: &str = "solution.npy";
const OVERSET_SOLUTION: &str = "solution.npz";

pub struct Outputs<'a> {
    problem: &'a Problem,
    store: &'a Store,
    fields: FieldFile,
    overset_patches: Option<usize>,
    signals: Option<Signals<'a>>,
}

impl<'a> Outputs<'a> {
    pub fn new(problem: &'a Problem, solver: &Solver, store: &'a Store) -> Self {
        let meshes = solver.meshes();
        let (frequencies, sources) = (problem.omegas().len(), problem.source_count());
        Self {
            problem,
            store,
            fields: FieldFile::new(frequencies, sources, &meshes, problem.is_complex()),
            signals: Signals::of(problem, store.file("")),
            overset_patches: is_overset(&meshes).then_some(meshes.len()),
        }
    }

    fn fields_path(&self) -> PathBuf {
        self.store.file(SOLUTION)
    }

    fn slot(&self, frequency: usize, source: usize) -> usize {
        frequency * self.problem.source_count() + source
    }

    fn vtk_stem(&self, frequency: usize, source: usize) -> String {
        match (self.problem.omegas().len(), self.problem.source_count()) {
            (1, 1) => "solution".into(),
            (1, _) => format!("solution-{source}"),
            _ => format!("solution-{frequency}-{source}"),
        }
    }

    /// Every file that the run may leave, with the report last.
    pub fn names(&self, folder: &Folder) -> Vec<String> {
        let (wanted, mut names) = (
            self.problem.output(),
            Vec::from_iter(self.signals.iter().flat_map(Signals::names)),
        );
        if !self.problem.states_frequencies() {
            return [names, vec![REPORT.into()]].concat();
        }
        if wanted.solution {
            let solution = self.overset_patches.map_or(SOLUTION, |_| OVERSET_SOLUTION);
            names.extend([solution, COORDINATES].map(String::from));
        }
        if self.problem.writes_basis() {
            names.extend(basis_names(self.problem, folder));
        }
        if wanted.plots {
            names.extend(pictures::OF_SETTING.map(String::from));
            names.push(pictures::CONVERGENCE.into());
            for &frequency in self.problem.plot_frequencies() {
                for &source in self.problem.plot_sources() {
                    names.extend(pictures::of_solution(self.problem, frequency, source));
                }
            }
        }
        names.extend(response::names(self.problem));
        for frequency in (0..self.problem.omegas().len()).filter(|_| wanted.vtk) {
            for source in 0..self.problem.source_count() {
                let stem = self.vtk_stem(frequency, source);
                names.extend(vtk::names(&stem, self.overset_patches));
            }
        }
        names.extend([RECEIVERS, REPORT].map(String::from));
        names
    }

    fn has_solution(&self) -> bool {
        self.problem.output().solution && self.problem.states_frequencies()
    }

    /// Those of the frequencies at which something is made of these sources' fields.
    pub fn needed_fields(&self, frequencies: &[usize], sources: &[usize]) -> Vec<usize> {
        let (problem, wanted) = (self.problem, self.problem.output());
        let is_pictured =
            wanted.plots && sources.iter().any(|it| problem.plot_sources().contains(it));
        let is_needed = |frequency: &usize| {
            wanted.solution
                || wanted.vtk
                || is_pictured && problem.plot_frequencies().contains(frequency)
        };
        frequencies
            .iter()
            .copied()
            .filter(|it| problem.states_frequencies() && is_needed(it))
            .collect()
    }

    pub fn stage_signals(&self, first_source: usize, traces: &Array3<f64>) -> Result<()> {
        self.signals
            .iter()
            .try_for_each(|it| it.write(first_source, traces))
    }

    pub fn create(&self) -> Result<()> {
        self.signals.iter().try_for_each(Signals::create)?;
        match self.has_solution() {
            true => self.fields.create(&self.fields_path()),
            false => Ok(()),
        }
    }

    /// Refuses to resume if the fields of finished batches have gone.
    pub fn check_fields(&self, folder: &Folder, finished: &[Batch]) -> Result<()> {
        let last = finished.iter().rfind(|batch| !batch.sources.is_empty());
        let slots = last.map_or(0, |batch| self.slot(batch.frequency, batch.sources.end));
        let length = self.fields_path().metadata().map_or(0, |file| file.len());
        let is_kept = length >= self.fields.slot_offset(slots) || folder.holds(SOLUTION);
        let sources = finished
            .iter()
            .map(|batch| batch.sources.end)
            .max()
            .unwrap_or(0);
        if self.signals.as_ref().is_some_and(|it| !it.reaches(sources)) {
            return Err(Error::Input(
                "cannot resume: the traces are missing or cut short; start afresh with --overwrite"
                    .into(),
            ));
        }
        if self.has_solution() && !is_kept {
            return Err(Error::Input(format!(
                "cannot resume: {} is missing or cut short; start afresh with --overwrite",
                self.fields_path().display()
            )));
        }
        Ok(())
    }

    /// Writes what needs a batch's fields, so that they need not be kept in memory.
    pub fn stage(&self, solver: &Solver, batch: &Batch, solutions: &[Solution]) -> Result<()> {
        let (wanted, staging) = (self.problem.output(), self.store.file(""));
        let slot = self.slot(batch.frequency, batch.sources.start);
        let fields = || solutions.iter().map(|solution| &solution.field);
        if wanted.solution {
            self.fields.write(&self.fields_path(), slot, fields())?;
        }
        if wanted.vtk {
            let (meshes, speed) = (solver.meshes(), solver.speed());
            for (source, field) in batch.sources.clone().zip(fields()) {
                let stem = self.vtk_stem(batch.frequency, source);
                vtk::write(&staging, &stem, &meshes, field, &speed)?;
            }
        }
        let (frequencies, sources) = (self.problem.plot_frequencies(), self.problem.plot_sources());
        if wanted.plots && frequencies.contains(&batch.frequency) {
            let solves = batch.sources.clone().zip(fields());
            for (source, field) in solves.filter(|(source, _)| sources.contains(source)) {
                let meshes = solver.meshes();
                pictures::solution(
                    &staging,
                    self.problem,
                    &meshes,
                    field,
                    batch.frequency,
                    source,
                )?;
                if [batch.frequency, source] == [frequencies[0], sources[0]] {
                    pictures::setting(&staging, self.problem, solver, &meshes)?;
                }
            }
        }
        Ok(())
    }

    /// Writes what needs every batch, and moves everything into the folder.
    pub fn finish(&self, folder: &mut Folder, solver: &Solver) -> Result<Decays> {
        let report = self.store.report(solver)?;
        if self.problem.states_frequencies() {
            self.finish_frequencies(folder, solver, &report.frequencies)?;
        }
        let decays = self
            .signals
            .as_ref()
            .map_or(Ok(Vec::new()), Signals::finish)?;
        write_json(&folder.staged(REPORT), &report)?;
        folder.publish(&self.names(folder)).map(|()| decays)
    }

    fn finish_frequencies(
        &self,
        folder: &Folder,
        solver: &Solver,
        frequencies: &[FrequencyReport],
    ) -> Result<()> {
        let wanted = self.problem.output();
        if wanted.solution {
            let meshes = solver.meshes();
            write_coordinates(&folder.staged(COORDINATES), &meshes)?;
            if self.overset_patches.is_some() {
                let path = folder.staged(OVERSET_SOLUTION);
                self.fields
                    .split_by_patch(&self.fields_path(), &path, &meshes)?;
            }
        }
        write_receivers(
            &folder.staged(RECEIVERS),
            self.problem,
            self.store.records()?,
        )?;
        if wanted.plots
            && frequencies
                .iter()
                .any(|it| it.answered_by != AnsweredBy::Pulse)
        {
            pictures::convergence(&folder.staged(""), self.problem, frequencies)?;
        }
        response::draw(&folder.staged(""), self.problem, self.store)
    }
}
