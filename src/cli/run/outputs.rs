//! Which files a run writes, and when.

use wh_gpu::ndarray::Array3;
use wh_gpu::{AnsweredBy, Error, FrequencyReport, Problem, Result, Solution, Solver};

use super::slots::{Slots, quantities};
use crate::cli::setup::basis_names;
use crate::output::arrays::{COORDINATES, write_coordinates};
use crate::output::folder::{Folder, REPORT};
use crate::output::signals::{Decays, Signals};
use crate::output::store::{Batch, Store};
use crate::output::tables::{self, FAR_FIELD, PHASES, POWER, RECEIVERS};
use crate::output::{far_field, is_overset, pictures, response, vtk, write_json};

pub struct Outputs<'a> {
    problem: &'a Problem,
    store: &'a Store,
    arrays: Vec<Slots>,
    overset_patches: Option<usize>,
    signals: Option<Signals<'a>>,
}

impl<'a> Outputs<'a> {
    pub fn new(problem: &'a Problem, solver: &Solver, store: &'a Store) -> Self {
        let meshes = solver.meshes();

        Self {
            problem,
            store,
            arrays: Slots::all(problem, &meshes),
            signals: Signals::of(problem, store.file("")),
            overset_patches: is_overset(&meshes).then_some(meshes.len()),
        }
    }

    fn slot(&self, frequency: usize, source: usize) -> usize {
        frequency * self.problem.source_count() + source
    }

    /// For a file that holds one solve.
    fn stem(&self, name: &str, frequency: usize, source: usize) -> String {
        match (self.problem.omegas().len(), self.problem.source_count()) {
            (1, 1) => name.into(),
            (1, _) => format!("{name}-{source}"),
            _ => format!("{name}-{frequency}-{source}"),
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
        names.extend(self.arrays.iter().map(Slots::file_name));
        let others = [
            (COORDINATES, !self.arrays.is_empty()),
            (FAR_FIELD, !self.problem.far_field_directions().is_empty()),
            (POWER, wanted.power),
            (PHASES, !self.problem.focusing().is_empty()),
        ];
        names.extend(others.iter().filter(|it| it.1).map(|it| it.0.into()));
        if self.problem.writes_basis() {
            names.extend(basis_names(self.problem, folder));
        }
        if wanted.plots {
            names.extend(pictures::of_setting(self.problem));
            names.push(pictures::CONVERGENCE.into());
            for &frequency in self.problem.plot_frequencies() {
                for &source in self.problem.plot_sources() {
                    let all = pictures::of_solution(self.problem, frequency, source).into_iter();
                    names.extend(
                        all.zip([true, true, true, wanted.intensity, wanted.heat])
                            .filter(|it| it.1)
                            .map(|it| it.0),
                    );
                }
            }
        }
        names.extend(response::names(self.problem));
        names.extend(far_field::names(self.problem));
        for frequency in (0..self.problem.omegas().len()).filter(|_| wanted.vtk || wanted.nifti) {
            for source in 0..self.problem.source_count() {
                let stem = |name| self.stem(name, frequency, source);
                names.extend(
                    vtk::names(&stem("solution"), self.overset_patches)
                        .into_iter()
                        .filter(|_| wanted.vtk),
                );
                let on_scan = ["magnitude", "phase"]
                    .into_iter()
                    .chain(quantities(self.problem));
                names.extend(
                    on_scan
                        .filter(|_| wanted.nifti)
                        .map(|name| stem(name) + ".nii.gz"),
                );
            }
        }
        names.extend([RECEIVERS, REPORT].map(String::from));
        names
    }

    /// Those of the frequencies at which something is made of these sources' fields.
    pub fn needed_fields(&self, frequencies: &[usize], sources: &[usize]) -> Vec<usize> {
        let (problem, wanted) = (self.problem, self.problem.output());
        let is_pictured =
            wanted.plots && sources.iter().any(|it| problem.plot_sources().contains(it));
        let is_needed = |frequency: &usize| {
            !self.arrays.is_empty()
                || wanted.vtk
                || wanted.nifti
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
            .filter(|_| self.store.team.leads())
            .try_for_each(|it| it.write(first_source, traces))
    }

    pub fn create(&self) -> Result<()> {
        self.signals.iter().try_for_each(Signals::create)?;
        let staging = self.store.file("");
        self.arrays
            .iter()
            .try_for_each(|it| it.file.create(&it.path(&staging)))
    }

    /// Refuses to resume if the fields of finished batches have gone.
    pub fn check_fields(&self, folder: &Folder, finished: &[Batch]) -> Result<()> {
        let last = finished.iter().rfind(|batch| !batch.sources.is_empty());
        let slots = last.map_or(0, |batch| self.slot(batch.frequency, batch.sources.end));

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
        for array in self
            .arrays
            .iter()
            .filter(|it| !folder.holds(&it.file_name()))
        {
            let path = array.path(&self.store.file(""));
            if path.metadata().map_or(0, |file| file.len()) < array.file.slot_offset(slots) {
                return Err(Error::Input(format!(
                    "cannot resume: {} is missing or cut short; start afresh with --overwrite",
                    path.display()
                )));
            }
        }
        Ok(())
    }

    /// Writes what needs a batch's fields, so that they need not be kept in memory.
    pub fn stage(&self, solver: &Solver, batch: &Batch, solutions: &[Solution]) -> Result<()> {
        let (wanted, staging) = (self.problem.output(), self.store.file(""));
        let slot = self.slot(batch.frequency, batch.sources.start);
        let fields = || solutions.iter().map(|solution| &solution.field);
        for array in &self.arrays {
            array.file.write(
                &array.path(&staging),
                slot,
                solutions.iter().map(|it| array.field(it)),
            )?;
        }
        for (source, solution) in batch.sources.clone().zip(solutions) {
            for (name, values) in &solution.on_scan {
                self.problem.write_nifti(
                    staging.join(self.stem(name, batch.frequency, source) + ".nii.gz"),
                    values,
                )?;
            }
        }
        if wanted.vtk {
            let (meshes, speed) = (solver.meshes(), solver.speed());
            for (source, field) in batch.sources.clone().zip(fields()) {
                let stem = self.stem("solution", batch.frequency, source);
                vtk::write(&staging, &stem, &meshes, field, &speed)?;
            }
        }
        let (frequencies, sources) = (self.problem.plot_frequencies(), self.problem.plot_sources());
        if wanted.plots && frequencies.contains(&batch.frequency) {
            let solves = batch.sources.clone().zip(solutions);
            for (source, solution) in solves.filter(|(source, _)| sources.contains(source)) {
                let sight = pictures::Sight::of(solver, solution);
                pictures::solution(&staging, &sight, solution, batch.frequency, source)?;
                if [batch.frequency, source] == [frequencies[0], sources[0]] {
                    pictures::setting(&staging, &sight)?;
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
        if !self.arrays.is_empty() {
            let meshes = solver.meshes();
            write_coordinates(&folder.staged(COORDINATES), &meshes)?;
            self.arrays
                .iter()
                .try_for_each(|it| it.finish(&folder.staged(""), &meshes))?;
        }
        if !self.problem.far_field_directions().is_empty() {
            tables::write_far_field(
                &folder.staged(FAR_FIELD),
                self.problem,
                self.store.records()?,
            )?;
            far_field::draw(&folder.staged(""), self.problem, self.store)?;
        }
        if wanted.power {
            tables::write_power(&folder.staged(POWER), frequencies)?;
        }
        if !self.problem.focusing().is_empty() {
            tables::write_phases(&folder.staged(PHASES), solver.problem())?;
        }
        tables::write_receivers(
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
