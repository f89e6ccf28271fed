//! `wh-gpu run`: solves for every frequency and source, in one process or over MPI ranks.
//!
//! The first rank owns the output folder: it starts or resumes the run and finishes it. In between
//! every rank takes batches from the store.

mod band;
mod outputs;
mod pulses;
mod slots;
mod worker;

use std::time::Instant;

use clap::Args;
use wh_gpu::number::rounded;
use wh_gpu::{AnsweredBy, Error, Problem, Report, Result, Solver};

use super::console::{Console, counted};
use super::passes::{Passes, Start};
use super::ranks::Ranks;
use super::setup::ProblemArgs;
use crate::output::folder::{Author, Folder, REPORT};
use crate::output::read_json;
use crate::output::signals::Decays;
use crate::output::store::{Batch, Store, pending_for, solve_count};
use outputs::Outputs;
use worker::Worker;

const MOST_FAILURES_SHOWN: usize = 5;
const MOST_BEAMS_SHOWN: usize = 5;

#[derive(Args)]
pub struct RunArgs {
    #[command(flatten)]
    problem: ProblemArgs,
    /// Continue the run in the output folder, if there is one, keeping its modes and solves.
    #[arg(long)]
    resume: bool,
    /// Start afresh even if the output folder holds solves of an unfinished run.
    #[arg(long, conflicts_with = "resume")]
    overwrite: bool,
}

pub fn run(args: &RunArgs, console: &Console, ranks: &Ranks) -> Result<()> {
    let start = Instant::now();
    let problem = args.problem.problem_with_sources()?;
    let mut solver = args.problem.solver_among(ranks, &problem, console)?;
    let (out, team) = (args.problem.out(Author::Run), solver.problem().team());
    let store = Store::of(Author::Run, &out, problem.fingerprint(), team);
    let passes = Passes::new(&store, console, ranks);
    let seat = passes.seat;
    let counts = [problem.omegas().len(), problem.source_count()];

    let batches_after = |finished: &[Batch], solver: &Solver| {
        let mut batches = pending_for(solver, finished, solver.plan().batch, seat.count);
        let mut places = vec![0; counts[0]];
        for (place, &frequency) in solver.frequency_order().iter().enumerate() {
            places[frequency] = place;
        }
        batches.sort_by_key(|batch| places[batch.frequency]);
        batches
    };

    let (mut folder, mut batches) = (None, None);
    if ranks.is_first() {
        let folder = folder.insert(args.problem.folder(Author::Run, &problem)?);
        let finished = begin(args, folder, &passes, &problem, &mut solver)?;
        batches = finished.map(|finished| batches_after(&finished, &solver));
    } else {
        passes.follow(&mut solver)?;
    }
    let work = |solver: &mut Solver, batches: Vec<Batch>| {
        let outputs = Outputs::new(&problem, solver, &store);
        Worker::new(&problem, solver, &store, &outputs, console).work(&batches, seat)
    };
    let restart = |solver: &Solver| {
        let folder = folder.as_mut().expect("the first rank has the folder");
        start_afresh(folder, &store, &problem, solver).map(|()| batches_after(&[], solver))
    };
    let note_kept = |_: &Error| {
        if let Ok(kept @ 1..) = store.finished().as_deref().map(solve_count) {
            let all = counts[0] * counts[1];
            console.warn(format!(
                "{kept} of {all} solves are kept: --resume continues the run"
            ));
        }
    };

    passes
        .run(&mut solver, batches, work, restart)
        .inspect_err(note_kept)?;
    let Some(mut folder) = folder else {
        return Ok(());
    };
    if !folder.holds(REPORT) {
        let decays = Outputs::new(&problem, &solver, &store)
            .finish(&mut folder, &solver)
            .inspect_err(note_kept)?;
        note_decays(&decays, console);
    }
    let report: Option<Report> = read_json(&folder.path().join(REPORT))?;
    if let Some(report) = &report {
        note_beams(&problem, report, console);
        note_power(&problem, report, console);
        note_projection(report, console);
        note_error(report, console);
    }
    console.note(format_args!(
        "finished in {:.1} s; the results are in {}",
        start.elapsed().as_secs_f64(),
        folder.path().display()
    ));
    report.map_or(Ok(()), |report| verdict(&problem, &report))
}

/// Starts or resumes the run. Returns the batches that are finished, or None if the run is.
fn begin(
    args: &RunArgs,
    folder: &mut Folder,
    passes: &Passes,
    problem: &Problem,
    solver: &mut Solver,
) -> Result<Option<Vec<Batch>>> {
    let Passes { store, console, .. } = passes;
    let out = folder.path().display().to_string();
    let (is_whole, finished) = (folder.holds(REPORT), store.finished()?);
    let has_work = is_whole || !finished.is_empty();
    let solves = counted(solve_count(&finished), "solve");
    if args.resume && has_work {
        if store.is_same_problem()? != Some(true) {
            return Err(Error::Input(format!(
                "cannot resume: the problem or its data has changed since the run in {out}; \
                 restore it, choose another --out, or start afresh with --overwrite"
            )));
        }
        if is_whole {
            console.note("that run is already finished");
            return passes.start(solver, Start::Finished).map(|()| None);
        }
        passes.start(solver, Start::Resumed(store.grid_choice()?))?;
        let outputs = Outputs::new(problem, solver, store);
        folder.check_room(&outputs.names(folder))?;
        outputs.check_fields(folder, &finished)?;
        console.note(format_args!("resuming after {solves}"));
        store.forget_claims()?;
        return Ok(Some(finished));
    }
    if !is_whole && solve_count(&finished) > 0 && !args.overwrite {
        return Err(Error::Input(format!(
            "{out} holds {solves} of an unfinished run: \
             continue it with --resume, or discard it with --overwrite"
        )));
    }
    folder.check_room(&Outputs::new(problem, solver, store).names(folder))?;
    if solver.plan().verifies {
        console.begin("measuring the grid's error".into());
    }
    passes.start(solver, Start::Fresh)?;
    start_afresh(folder, store, problem, solver).map(|()| Some(Vec::new()))
}

/// Makes the folder that of a run with nothing done yet, on the solver's grid.
fn start_afresh(
    folder: &mut Folder,
    store: &Store,
    problem: &Problem,
    solver: &Solver,
) -> Result<()> {
    let outputs = Outputs::new(problem, solver, store);
    let names = outputs.names(folder);
    folder.check_room(&names)?;
    folder.remove_earlier()?;
    folder.begin(&names)?;
    outputs.create()?;
    store.create(&solver.grid_choice())?;
    store.forget_claims()
}

/// The first few beams' figures.
fn note_beams(problem: &Problem, report: &Report, console: &Console) {
    let beams = report.frequencies.iter().flat_map(|frequency| {
        let solves = frequency.solves.iter().enumerate();
        solves.filter_map(|(source, solve)| Some((frequency.omega, source, solve.beam.as_ref()?)))
    });
    let shown = |value: Option<f64>| value.map_or("–".into(), |value| rounded(value, 4));
    let widths =
        |widths: &[Option<f64>]| Vec::from_iter(widths.iter().copied().map(shown)).join(" × ");
    for (omega, source, beam) in beams.take(MOST_BEAMS_SHOWN) {
        // What is left of a zero coordinate is noise.
        let size = beam.at.iter().fold(0.0, |most: f64, x| most.max(x.abs()));
        let at = beam
            .at
            .iter()
            .map(|&x| shown(Some(if x.abs() < 1e-4 * size { 0.0 } else { x })));
        console.note(format_args!(
            "{}, source {source}: peak {} at ({}), widths {} at −3 dB and {} at −6 dB",
            problem.name_frequency(omega),
            rounded(beam.peak, 4),
            Vec::from_iter(at).join(", "),
            widths(&beam.widths_3db),
            widths(&beam.widths_6db)
        ));
    }
}

/// That of a run with one solve.
fn note_power(problem: &Problem, report: &Report, console: &Console) {
    let solves = Vec::from_iter(report.frequencies.iter().flat_map(|it| &it.solves));
    if let ([solve], true) = (&solves[..], problem.output().power)
        && let Some(power) = &solve.power
    {
        let given = power
            .given
            .map(|it| format!("the source gives {}", rounded(it, 4)));
        let taken = power
            .taken
            .iter()
            .map(|(name, it)| format!("{name} takes {}", rounded(*it, 4)));
        console.note(format_args!(
            "power: {}",
            Vec::from_iter(given.into_iter().chain(taken)).join(", ")
        ));
    }
}

/// The mean over sources and receivers.
fn note_decays(decays: &Decays, console: &Console) {
    let shown = decays.iter().map(|(centre, times)| match times.len() {
        0 => format!("{centre} Hz outlasts the traces"),
        count => format!(
            "{centre} Hz {} s",
            rounded(times.iter().sum::<f64>() / count as f64, 3)
        ),
    });
    if !decays.is_empty() {
        console.note(format_args!(
            "decay times: {}",
            Vec::from_iter(shown).join(", ")
        ));
    }
}

fn note_projection(report: &Report, console: &Console) {
    let count = |by: AnsweredBy| {
        report
            .frequencies
            .iter()
            .filter(|it| it.answered_by == by)
            .count()
    };
    if let projected @ 1.. = count(AnsweredBy::Projection) {
        let all = projected + count(AnsweredBy::Solve);
        console.note(format_args!(
            "{} of {all} frequencies took solves, and projection answered the rest to the tolerance",
            all - projected
        ));
    }
}

pub fn note_error(report: &Report, console: &Console) {
    let errors = report
        .frequencies
        .iter()
        .filter_map(|it| Some((it.estimated_error?, it.error_is_measured)));
    if let Some((error, is_measured)) = errors.max_by(|a, b| a.0.total_cmp(&b.0)) {
        let how = if is_measured {
            "measured on a second grid"
        } else {
            "predicted"
        };
        console.note(format_args!("estimated error {error:.1e} ({how})"));
    }
}

/// Fails with the reasons if any solve did not converge.
fn verdict(problem: &Problem, report: &Report) -> Result<()> {
    let mut failures = Vec::new();
    for frequency in &report.frequencies {
        let solves = frequency.solves.iter().enumerate();
        for (source, solve) in solves.filter(|(_, solve)| !solve.converged) {
            let cause = solve
                .failure
                .as_deref()
                .unwrap_or("the residual is too large");
            failures.push(format!(
                "\n  {}, source {source}: {cause}",
                problem.name_frequency(frequency.omega)
            ));
        }
    }
    match failures.len() {
        0 => Ok(()),
        count => Err(Error::NotConverged(format!(
            "{count} of {} did not converge, as marked in {REPORT}{}",
            counted(problem.omegas().len() * problem.source_count(), "solve"),
            failures[..count.min(MOST_FAILURES_SHOWN)].concat()
        ))),
    }
}
