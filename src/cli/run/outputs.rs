//! Which files a run writes, and when.

use std::path::PathBuf;

use wh_gpu::{Error, Problem, Result, Solution, Solver};

use crate::cli::setup::basis_names;
use crate::output::arrays::{COORDINATES, FieldFile, write_coordinates};
use crate::output::folder::{Folder, REPORT};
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
}

impl<'a> Outputs<'a> {
    pub fn new(problem: &'a Problem, solver: &Solver, store: &'a Store) -> Self {
        let meshes = solver.meshes();
        let (frequencies, sources) = (problem.omegas().len(), problem.source_count());
        Self {
            problem,
            store,
            fields: FieldFile::new(frequencies, sources, &meshes, problem.is_complex()),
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
        let (wanted, mut names) = (self.problem.output(), Vec::new());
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

    pub fn create(&self) -> Result<()> {
        match self.problem.output().solution {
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
        if self.problem.output().solution && !is_kept {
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
    pub fn finish(&self, folder: &mut Folder, solver: &Solver) -> Result<()> {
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
        let (frequencies, seconds) = self.store.reports()?;
        if wanted.plots {
            pictures::convergence(&folder.staged(""), self.problem, &frequencies)?;
        }
        response::draw(&folder.staged(""), self.problem, self.store)?;
        let mut report = solver.report(frequencies);
        report.seconds = seconds;
        write_json(&folder.staged(REPORT), &report)?;
        folder.publish(&self.names(folder))
    }
}
