//! The finished work of a run that is under way, from which a stopped run resumes.
//!
//! Each batch of sources leaves one record, written after everything else of that batch. Ranks
//! share the store, and take work by creating a claim file, which only one of them can do. Ranks
//! that share a grid claim, ask and save together, through their leader.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use wh_gpu::team::Team;
use wh_gpu::{
    AnsweredBy, Complex64, Error, FrequencyReport, GridChoice, Problem, Report, Result, Seconds,
    Solution, SolveReport, Solver,
};

use super::disk::{cannot, read_json, removed, renew_folder, write_json};
use super::folder::Author;

/// Format 1 had no choice of grid.
const FORMAT: u32 = 2;
const GRID: &str = "grid.json";
/// Starts the name of a file of what a batch added to its band's basis.
const VECTORS: &str = "vectors-";

/// Consecutive sources at one frequency.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Batch {
    pub frequency: usize,
    pub sources: Range<usize>,
}

impl Batch {
    pub fn name(&self) -> String {
        let Range { start, end } = self.sources;
        format!("{}-{start}-{end}", self.frequency)
    }

    pub fn name_sources(&self) -> String {
        match self.sources.len() {
            1 => format!("source {}", self.sources.start),
            _ => format!("sources {}–{}", self.sources.start, self.sources.end - 1),
        }
    }

    fn from_name(name: &str) -> Option<Self> {
        let mut numbers = name.split('-').map(|number| number.parse().ok());
        let mut next = || numbers.next().flatten();
        Some(Self {
            frequency: next()?,
            sources: next()?..next()?,
        })
    }
}

/// The batches that have the same sources, which one pulse answers together.
pub fn by_sources(batches: &[Batch]) -> Vec<Vec<Batch>> {
    let mut groups = BTreeMap::<_, Vec<Batch>>::new();
    for batch in batches {
        groups
            .entry([batch.sources.start, batch.sources.end])
            .or_default()
            .push(batch.clone());
    }
    groups.into_values().collect()
}

/// Time and work.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Spent {
    pub seconds: Seconds,
    #[serde(default)]
    pub point_updates: u64,
}

impl Spent {
    /// With `sign` times the other.
    fn plus(mut self, sign: i64, other: Self) -> Self {
        self.seconds.setup += sign as f64 * other.seconds.setup;
        self.seconds.eigs += sign as f64 * other.seconds.eigs;
        self.seconds.solve += sign as f64 * other.seconds.solve;
        self.seconds.passes += sign as f64 * other.seconds.passes;
        self.point_updates = self
            .point_updates
            .saturating_add_signed(sign * other.point_updates as i64);
        self
    }
}

/// A finished batch. One with no sources stands for the search for modes.
#[derive(Serialize, Deserialize)]
pub struct Record {
    pub batch: Batch,
    /// With the batch's solves.
    pub report: FrequencyReport,
    /// Since that process's last record.
    #[serde(flatten)]
    pub spent: Spent,
    /// By source and its own receiver, the bits of the real and imaginary parts: JSON has no NaN.
    receivers: Vec<Vec<[u64; 2]>>,
    /// The same by direction.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    far_field: Vec<Vec<[u64; 2]>>,
}

fn to_bits(u: &Complex64) -> [u64; 2] {
    [u.re, u.im].map(f64::to_bits)
}

fn from_bits(&[real, imag]: &[u64; 2]) -> Complex64 {
    Complex64::new(f64::from_bits(real), f64::from_bits(imag))
}

impl Record {
    /// From each source's values at the receivers, and its report. `recorded` is what the solver spent
    /// up to its last record, and moves on to this one.
    pub fn new(
        batch: &Batch,
        solver: &Solver,
        mut report: FrequencyReport,
        recorded: &mut Spent,
        solves: impl Iterator<Item = (Vec<Complex64>, SolveReport)>,
    ) -> Self {
        let mut receivers = Vec::new();
        for (source, (values, solve)) in batch.sources.clone().zip(solves) {
            let own = solver.problem().receivers_of(source).into_iter();
            receivers.push(own.filter_map(|it| values.get(it)).map(to_bits).collect());
            report.solves.push(solve);
        }
        let mut record = Self {
            batch: batch.clone(),
            report,
            spent: Spent::default(),
            receivers,
            far_field: Vec::new(),
        };
        record.catch_up(solver, recorded);
        record
    }

    /// The same from whole solutions.
    pub fn of_solutions(
        batch: &Batch,
        solver: &Solver,
        report: FrequencyReport,
        recorded: &mut Spent,
        solutions: Vec<Solution>,
    ) -> Self {
        let patterns = solutions.iter().filter(|it| !it.far_field.is_empty());
        let far_field = patterns
            .map(|it| it.far_field.iter().map(to_bits).collect())
            .collect();
        let solves = solutions
            .into_iter()
            .map(|it| (it.receivers.to_vec(), it.report));
        Self {
            far_field,
            ..Self::new(batch, solver, report, recorded, solves)
        }
    }

    /// A source's own receivers, with its values there.
    pub fn heard(&self, problem: &Problem, source: usize) -> Vec<(usize, Complex64)> {
        let values = &self.receivers[source - self.batch.sources.start];
        // Release 2 gave every source all of them.
        let has_all = values.len() == problem.receivers().len();
        let own = problem.receivers_of(source).into_iter().enumerate();
        own.filter_map(|(place, receiver)| {
            Some((
                receiver,
                from_bits(values.get(if has_all { receiver } else { place })?),
            ))
        })
        .collect()
    }

    pub fn far_field(&self, source: usize) -> impl Iterator<Item = Complex64> {
        self.far_field
            .get(source - self.batch.sources.start)
            .into_iter()
            .flatten()
            .map(from_bits)
    }
    /// Takes in what the solver has spent since `recorded`, which moves on.
    pub fn catch_up(&mut self, solver: &Solver, recorded: &mut Spent) {
        let Report {
            seconds,
            point_updates,
            ..
        } = solver.report(Vec::new());
        let so_far = Spent {
            seconds,
            point_updates,
        };
        self.spent = self
            .spent
            .plus(1, so_far)
            .plus(-1, std::mem::replace(recorded, so_far));
    }
}

/// Which problem a run is of. It outlasts the store, so that a finished run is known too.
#[derive(Serialize, Deserialize)]
struct Identity {
    format: u32,
    fingerprint: String,
}

pub struct Store {
    path: PathBuf,
    identity: Identity,
    pub team: Team,
}

impl Store {
    /// A command's store in the output folder `out`, for the problem of this fingerprint.
    pub fn of(author: Author, out: &Path, fingerprint: u64, team: Team) -> Self {
        Self {
            team,
            path: author.staging(out),
            identity: Identity {
                format: FORMAT,
                fingerprint: format!("{fingerprint:016x}"),
            },
        }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    fn identity_path(&self) -> PathBuf {
        self.path.with_extension("json")
    }

    /// Whether the folder's last run was of this problem; None if it has had none.
    pub fn is_same_problem(&self) -> Result<Option<bool>> {
        let earlier = read_json::<Identity>(&self.identity_path())?;
        Ok(earlier.map(|earlier| {
            earlier.format <= FORMAT && earlier.fingerprint == self.identity.fingerprint
        }))
    }

    /// The grid that the run's finished solves are on.
    pub fn grid_choice(&self) -> Result<GridChoice> {
        if read_json::<Identity>(&self.identity_path())?.is_some_and(|earlier| earlier.format == 1)
        {
            return Ok(GridChoice::of_release_1());
        }
        let path = self.file(GRID);
        read_json(&path)?.ok_or_else(|| {
            Error::Input(format!(
                "cannot resume: {} is missing; start afresh with --overwrite",
                path.display()
            ))
        })
    }

    /// Makes an emptied staging folder this problem's store.
    pub fn create(&self, grid: &GridChoice) -> Result<()> {
        write_json(&self.file(GRID), grid)?;
        write_json(&self.identity_path(), &self.identity)?;
        renew_folder(&self.file("records"))
    }

    /// The recorded batches, by frequency and source.
    pub fn finished(&self) -> Result<Vec<Batch>> {
        batches_in(&self.file("records"), "", ".json")
    }

    /// The file for what a batch adds to its band's basis.
    pub fn vectors_path(&self, batch: &Batch) -> PathBuf {
        self.file(&format!("{VECTORS}{}.npy", batch.name()))
    }

    /// The batches that have such a file.
    pub fn with_vectors(&self) -> Result<Vec<Batch>> {
        batches_in(&self.path, VECTORS, ".npy")
    }

    pub fn forget_vectors(&self, batch: &Batch) -> Result<()> {
        let path = self.vectors_path(batch);
        removed(&path, fs::remove_file(&path))
    }

    fn record_path(&self, batch: &Batch) -> PathBuf {
        self.file("records").join(batch.name() + ".json")
    }

    fn exists(&self, path: &Path) -> bool {
        self.team.lead(|| Ok(path.exists())).unwrap_or(false)
    }

    pub fn has(&self, batch: &Batch) -> bool {
        self.exists(&self.record_path(batch))
    }

    pub fn save(&self, record: &Record) -> Result<()> {
        self.save_all(std::slice::from_ref(record))
    }

    /// Several at a time, so that they wait for the disk together.
    pub fn save_all(&self, records: &[Record]) -> Result<()> {
        const WRITERS: usize = 16;
        // Every rank's part of the fields is then on the disk.
        self.team.meet();
        if !self.team.leads() {
            return Ok(());
        }
        let save = |record: &Record| write_json(&self.record_path(&record.batch), record);
        std::thread::scope(|scope| {
            let write = |own: &'_ [Record]| own.iter().try_for_each(save);
            let shares = records.chunks(records.len().div_ceil(WRITERS).max(1));
            let writers = Vec::from_iter(shares.map(|own| scope.spawn(move || write(own))));
            writers.into_iter().try_for_each(|it| {
                it.join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
    }

    pub fn forget(&self, batch: &Batch) -> Result<()> {
        let path = self.record_path(batch);
        removed(&path, fs::remove_file(&path))
    }

    /// Reads the records one at a time, by frequency and source.
    pub fn records(&self) -> Result<impl Iterator<Item = Result<Record>>> {
        Ok(self.finished()?.into_iter().map(|batch| {
            let path = self.record_path(&batch);
            read_json(&path)?.ok_or_else(|| Error::Io(format!("{} has gone", path.display())))
        }))
    }

    /// The records joined: the solver's report, with one entry a frequency, and all that was spent.
    pub fn report(&self, solver: &Solver) -> Result<Report> {
        let (mut reports, mut total) = (Vec::<FrequencyReport>::new(), Spent::default());
        for record in self.records()? {
            let Record {
                batch,
                mut report,
                spent,
                ..
            } = record?;
            total = total.plus(1, spent);
            if let Some(earlier) = reports.drain(batch.frequency.min(reports.len())..).next() {
                let error = |it: &FrequencyReport| (it.error_is_measured, it.estimated_error);
                if error(&earlier) > error(&report) {
                    (report.error_is_measured, report.estimated_error) = error(&earlier);
                }
                if earlier.answered_by == AnsweredBy::Solve && !earlier.solves.is_empty() {
                    report.answered_by = AnsweredBy::Solve;
                }
                report.solves.splice(..0, earlier.solves);
                let inner = report.inner_iterations_per_step;
                report.inner_iterations_per_step = inner.or(earlier.inner_iterations_per_step);
                // Only the process that found the modes knows what they cost.
                let both = earlier.deflation.into_iter().chain(report.deflation);
                report.deflation = both.max_by_key(|deflation| deflation.wave_solves);
            }
            reports.push(report);
        }
        let mut report = solver.report(reports);
        (report.seconds, report.point_updates) = (total.seconds, total.point_updates);
        Ok(report)
    }

    pub fn forget_claims(&self) -> Result<()> {
        renew_folder(&self.file("claims"))
    }

    pub fn is_claimed(&self, batch: &Batch) -> bool {
        self.exists(&self.file("claims").join(batch.name()))
    }

    /// Whether this process is the first to ask for the batch.
    pub fn claim(&self, batch: &Batch) -> Result<bool> {
        let path = self.file("claims").join(batch.name());
        self.team.lead(|| match File::create_new(&path) {
            Ok(_) => Ok(true),
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => Ok(false),
            Err(cause) => Err(cannot("write", &path)(cause)),
        })
    }
}

/// The batches that a folder's files are named after, by frequency and source.
fn batches_in(folder: &Path, prefix: &str, suffix: &str) -> Result<Vec<Batch>> {
    let mut batches = Vec::new();
    if folder.is_dir() {
        for entry in fs::read_dir(folder).map_err(cannot("read", folder))? {
            let name = entry.map_err(cannot("read", folder))?.file_name();
            let stem = name
                .to_str()
                .and_then(|name| name.strip_prefix(prefix)?.strip_suffix(suffix));
            batches.extend(stem.and_then(Batch::from_name));
        }
    }
    batches.sort_by_key(|batch| (batch.frequency, batch.sources.start, batch.sources.end));
    Ok(batches)
}

pub fn solve_count(batches: &[Batch]) -> usize {
    batches.iter().map(|batch| batch.sources.len()).sum()
}

/// What is left of a solver's problem. A pulse has all its frequencies at once, so its sources are shared out.
pub fn pending_for(solver: &Solver, finished: &[Batch], most: usize, ranks: usize) -> Vec<Batch> {
    let counts = [
        solver.problem().omegas().len(),
        solver.problem().source_count(),
    ];
    let most = match solver.pulse_frequencies() {
        [] => most,
        _ => most.min(counts[1].div_ceil(ranks)),
    };
    pending(finished, counts, most, ranks)
}

/// What `finished` leaves of these frequencies and sources, in batches of at most `most` that
/// divide evenly among the ranks.
fn pending(
    finished: &[Batch],
    [frequencies, sources]: [usize; 2],
    most: usize,
    ranks: usize,
) -> Vec<Batch> {
    let share = (frequencies * sources).saturating_sub(solve_count(finished));
    let share = share.div_ceil(ranks).max(1);
    let size = match ranks {
        1 => most,
        _ => share.div_ceil(share.div_ceil(most)),
    };
    let (mut batches, mut finished) = (Vec::new(), finished.iter().peekable());
    for frequency in 0..frequencies {
        let mut next = 0;
        while next < sources {
            let done = finished.next_if(|done| done.frequency == frequency);
            let done = done.map_or(sources..sources, |done| done.sources.clone());
            batches.extend((next..done.start).step_by(size).map(|start| Batch {
                frequency,
                sources: start..done.start.min(start + size),
            }));
            next = done.end;
        }
    }
    batches
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(batches: &[Batch]) -> Vec<String> {
        batches.iter().map(Batch::name).collect()
    }

    #[test]
    fn pending_batches_fill_the_gaps_between_finished_ones() {
        let finished = ["0-0-0", "0-3-5", "1-0-0", "1-0-9", "2-6-9"];
        let finished = finished.map(|name| Batch::from_name(name).unwrap());
        assert_eq!(
            names(&pending(&finished, [3, 9], 4, 1)),
            ["0-0-3", "0-5-9", "2-0-4", "2-4-6"]
        );
    }

    #[test]
    fn batches_divide_evenly_among_ranks() {
        assert_eq!(
            names(&pending(&[], [1, 48], 16, 2)),
            ["0-0-12", "0-12-24", "0-24-36", "0-36-48"]
        );
    }
}
