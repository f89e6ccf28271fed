//! `wh-gpu gradient`: the least-squares misfit against observed data, and its gradient.
//!
//! Ranks take batches from a store as in a run. Each keeps the sum of its own gradients there.

mod misfit;
mod outputs;
mod sums;

use std::path::PathBuf;
use std::time::Instant;

use clap::Args;

use wh_gpu::{Error, Problem, Result, Solver};

use super::console::{Console, counted, print};
use super::passes::{Passes, Start};
use super::ranks::Ranks;
use super::setup::ProblemArgs;
use crate::output::folder::{Author, Folder, REPORT};

use crate::output::store::{Batch, Record, Spent, Store, by_sources, pending_for, solve_count};
use misfit::Misfit;
use outputs::Outputs;
use sums::Sum;

/// Each batch goes back through the averaging once, which a few sources should share.
const LEAST_BATCH: usize = 8;

#[derive(Args)]
pub struct GradientArgs {
    #[command(flatten)]
    problem: ProblemArgs,
    /// The observed values, in the form of receivers.csv, or as SEG-Y gathers.
    #[arg(long, value_name = "OBSERVED.csv")]
    data: PathBuf,
    /// Keys of [medium], or amplitude [default: those that are given as samples].
    #[arg(long, value_name = "KEY,...", value_delimiter = ',')]
    by: Vec<String>,
    /// Leave out of the misfit what the data have no row for.
    #[arg(long)]
    allow_missing: bool,
    /// Fit one complex factor to each source and frequency, as for an unknown wavelet.
    #[arg(long)]
    fit_source: bool,
    /// Continue the work in the output folder, if there is any.
    #[arg(long)]
    resume: bool,
    /// Start afresh even if the output folder holds unfinished work.
    #[arg(long, conflicts_with = "resume")]
    overwrite: bool,
}

pub fn gradient(args: &GradientArgs, console: &Console, ranks: &Ranks) -> Result<()> {
    let start = Instant::now();
    let problem = args.problem.problem_with_sources()?;
    let keys = keys(args, &problem)?;
    let misfit = Misfit::read(
        &problem,
        &args.data,
        args.allow_missing,
        args.fit_source,
        console,
    )?;
    let mut solver = args.problem.solver_among(ranks, &problem, console)?;
    let (out, team) = (args.problem.out(Author::Gradient), solver.problem().team());
    let store = Store::of(
        Author::Gradient,
        &out,
        misfit.fingerprint(&problem, &keys),
        team,
    );
    let passes = Passes::new(&store, console, ranks);
    let seat = passes.seat;
    let outputs = Outputs {
        problem: &problem,
        keys: &keys,
        store: &store,
        fits_source: args.fit_source,
    };

    solver.expect_gradients()?;
    let batches_after = |finished: &[Batch], solver: &Solver| {
        let most = LEAST_BATCH.next_multiple_of(solver.plan().batch);
        pending_for(solver, finished, most, seat.count)
    };

    let (mut folder, mut batches) = (None, None);
    if ranks.is_first() {
        let folder = folder.insert(args.problem.folder(Author::Gradient, &problem)?);
        folder.add_input(&args.data);
        let finished = begin(args, folder, &outputs, &mut solver, &passes)?;
        batches = finished.map(|finished| batches_after(&finished, &solver));
    } else {
        passes.follow(&mut solver)?;
    }
    let own_work = |solver: &mut Solver, mut batches: Vec<Batch>| {
        // Each frequency takes some setting up, so each rank starts on its own stretch of the list.
        let first = batches.len() * seat.index / seat.count;
        batches.rotate_left(first);
        work(&batches, solver, &misfit, &outputs, console)
    };
    let restart = |solver: &Solver| {
        let folder = folder.as_mut().expect("the first rank has the folder");
        start_afresh(folder, &outputs, solver).map(|()| batches_after(&[], solver))
    };

    passes
        .run(&mut solver, batches, own_work, restart)
        .inspect_err(|_| {
            if store.finished().is_ok_and(|kept| !kept.is_empty()) {
                console.warn("the finished sources are kept: --resume continues".into());
            }
        })?;
    let Some(mut folder) = folder else {
        return Ok(());
    };
    if !folder.holds(REPORT) {
        outputs.finish(&mut folder, &solver, &misfit)?;
    }
    console.note(format_args!(
        "finished in {:.1} s; the results are in {}",
        start.elapsed().as_secs_f64(),
        out.display()
    ));
    print(&format!("misfit {:e}\n", outputs::stored_misfit(&folder)?))
}

fn keys<'a>(args: &'a GradientArgs, problem: &Problem) -> Result<Vec<&'a str>> {
    let mut keys = match args.by.is_empty() {
        true => problem.gradient_keys(),
        false => args
            .by
            .iter()
            .map(|key| key.trim().trim_start_matches("medium."))
            .collect(),
    };
    if keys.is_empty() {
        // The refusal then says why the speed will not do.
        keys.push("speed");
    }
    keys.sort_unstable();
    keys.dedup();
    problem.check_gradient(&keys).map(|()| keys)
}

/// Starts or resumes. Returns the batches that are finished, or None if all the work is.
fn begin(
    args: &GradientArgs,
    folder: &mut Folder,
    outputs: &Outputs,
    solver: &mut Solver,
    passes: &Passes,
) -> Result<Option<Vec<Batch>>> {
    let console = passes.console;
    let (store, out) = (outputs.store, folder.path().display().to_string());
    let (is_whole, finished) = (folder.holds(REPORT), store.finished()?);
    let sources = counted(solve_count(&finished), "source");
    folder.check_room(&outputs.names())?;
    if !args.resume && !args.overwrite && !is_whole && !finished.is_empty() {
        return Err(Error::Input(format!(
            "{out} holds {sources} of an unfinished gradient: \
             continue it with --resume, or discard it with --overwrite"
        )));
    }
    if !args.resume || !is_whole && finished.is_empty() {
        console.begin("measuring the grid's error".into());
        passes.start(solver, Start::Fresh)?;
        return start_afresh(folder, outputs, solver).map(|()| Some(Vec::new()));
    }
    if store.is_same_problem()? != Some(true) {
        return Err(Error::Input(format!(
            "cannot resume: the problem, the data, --by or --fit-source has changed since the work in {out}; \
             restore it, choose another --out, or start afresh with --overwrite"
        )));
    }
    if is_whole {
        console.note("that gradient is already finished");
        return passes.start(solver, Start::Finished).map(|()| None);
    }
    outputs.total()?;
    passes.start(solver, Start::Resumed(store.grid_choice()?))?;
    console.note(format_args!("resuming after {sources}"));
    store.forget_claims()?;
    store.finished().map(Some)
}

/// Makes the folder that of a gradient with nothing done yet, on the solver's grid.
fn start_afresh(folder: &mut Folder, outputs: &Outputs, solver: &Solver) -> Result<()> {
    folder.remove_earlier()?;
    folder.begin(&outputs.names())?;
    outputs.store.create(&solver.grid_choice())?;
    outputs.store.forget_claims()
}

/// Does those of the batches that no other rank has taken.
fn work(
    batches: &[Batch],
    solver: &mut Solver,
    misfit: &Misfit,
    outputs: &Outputs,
    console: &Console,
) -> Result<()> {
    let Outputs { problem, store, .. } = outputs;
    let (mut sum, mut recorded) = (Sum::zero(outputs.len()), Spent::default());
    console.begin_job(0, solve_count(batches));
    let (pulsed, others): (Vec<_>, Vec<_>) = batches
        .iter()
        .cloned()
        .partition(|it| solver.pulse_frequencies().contains(&it.frequency));
    for group in by_sources(&pulsed)
        .into_iter()
        .chain(others.into_iter().map(|batch| vec![batch]))
    {
        if !store.claim(&group[0])? {
            continue;
        }
        let frequencies = Vec::from_iter(group.iter().map(|batch| batch.frequency));
        let label = match frequencies[..] {
            [only] => problem.name_frequency(problem.omegas()[only]),
            _ => counted(frequencies.len(), "frequency"),
        };
        let label = format!("{label}, {}", group[0].name_sources());
        console.begin_solves(label.clone(), solve_count(&group));
        let sources = Vec::from_iter(group[0].sources.clone());
        let gradient = solver.gradient_by_pulse(
            &frequencies,
            &sources,
            outputs.keys,
            |frequency, source, values| misfit.weights(frequency, source, values),
        )?;
        let (mut records, mut residual) = (Vec::new(), 0.0_f64);
        for ((batch, report), receivers) in group
            .iter()
            .zip(&gradient.frequencies)
            .zip(gradient.receivers.outer_iter())
        {
            let mut report = report.clone();
            residual = report
                .solves
                .iter()
                .map(|solve| solve.residual)
                .fold(residual, f64::max);
            let solves = receivers
                .outer_iter()
                .map(|row| row.to_vec())
                .zip(std::mem::take(&mut report.solves));
            records.push(Record::new(batch, solver, report, &mut recorded, solves));
        }
        sum.commit(store, &records, outputs.flattened(&gradient))?;
        console.note(format_args!(
            "{label}: residual {residual:.1e}, adjoints included"
        ));
        console.check_cancel()?;
    }
    console.end_job();
    Ok(())
}
