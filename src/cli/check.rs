//! `wh-gpu check`: validates a problem and prints the plan.

use indicatif::DecimalBytes;
use wh_gpu::number::{rounded, short};
use wh_gpu::{AnsweredBy, Result};

use super::console::{Console, counted, print};
use super::pace;
use super::ranks::Ranks;
use super::setup::ProblemArgs;
use crate::output::folder::Author;
use crate::output::pictures;

const MOST_SHAPES: usize = 4;
/// Of more than this, only the first and the last are shown.
const MOST_FREQUENCIES: usize = 12;

fn duration(seconds: f64) -> String {
    let (size, unit) = match seconds {
        ..100.0 => (1.0, "s"),
        ..6000.0 => (60.0, "min"),
        _ => (3600.0, "h"),
    };
    format!("{} {unit}", rounded(seconds.max(0.1) / size, 2))
}

pub fn check(args: &ProblemArgs, console: &Console, ranks: &Ranks) -> Result<()> {
    let problem = args.problem()?;
    let solver = args.solver_among(ranks, &problem, console)?;
    if !ranks.is_first() {
        return Ok(());
    }
    let plan = solver.plan();
    if problem.source_count() == 0 {
        console.warn("there is no [[source]], which only `eigs` can do without".into());
    }
    let shapes = plan.shapes.iter().map(|shape| {
        let lengths: Vec<_> = shape.iter().map(usize::to_string).collect();
        lengths.join(" × ")
    });
    let grid = match plan.shapes.len() {
        ..=MOST_SHAPES => shapes.collect::<Vec<_>>().join(", ") + " nodes",
        patches => format!("{patches} patches"),
    };
    let numbers = if problem.is_complex() {
        "complex"
    } else {
        "real"
    };
    let stencils = match plan.is_fitted {
        true => format!("fitted stencils of radius {}", plan.order / 2),
        false => format!("order {}", plan.order),
    };
    let errors = plan
        .frequencies
        .iter()
        .filter_map(|report| report.estimated_error);
    let then = if plan.verifies {
        "; a run measures it"
    } else {
        ""
    };
    let ranges = solver.medium_ranges().into_iter().map(|(name, ends)| {
        let [least, most] = ends.map(short);
        match least == most {
            true => format!("{name} {least}"),
            false => format!("{name} {least} to {most}"),
        }
    });
    let mut memory = format!("about {}", DecimalBytes(plan.bytes));
    if !solver.problem().team().is_alone() {
        memory += " a rank";
    }
    if plan.device_bytes > 0 {
        let [host, device] = [plan.bytes - plan.device_bytes, plan.device_bytes].map(DecimalBytes);
        memory += &format!(": {host} on the host, {device} on the device");
    }
    let mut rows = vec![
        ("medium", ranges.collect::<Vec<_>>().join(", ")),
        ("grid", format!("{grid}, {stencils}")),
        ("unknowns", format!("{} ({numbers})", plan.unknowns)),
        (
            "resolution",
            format!("{:.1} points per wavelength", plan.points_per_wavelength),
        ),
        (
            "error",
            format!("{:.1e} predicted{then}", errors.fold(0.0, f64::max)),
        ),
        (
            "sources",
            format!("{}, in batches of {}", problem.source_count(), plan.batch),
        ),
        ("receivers", problem.receivers().len().to_string()),
        ("memory", memory),
    ];
    if problem.source_count() > 0 && !problem.is_of_release_1() {
        let time = match pace::of(&plan.device).map(|pace| plan.expected_seconds(pace)) {
            Some(seconds) => format!("roughly {}, by the last `wh-gpu bench`", duration(seconds)),
            None => "not known until `wh-gpu bench solve-3d` has run on this device".into(),
        };
        rows.push(("time", time));
    }
    if plan.from_receivers
        && (plan.frequencies.iter()).any(|it| it.answered_by == AnsweredBy::Solve)
    {
        rows.push(("solves", "one a receiver, by reciprocity".into()));
    }
    if let Some(walls) = &plan.walls {
        let [volume, area] = [["area", "length"], ["volume", "surface"]][problem.dimension() - 2];
        rows.push((volume, short(walls.volume)));
        rows.extend(
            walls
                .areas
                .iter()
                .map(|(label, size)| (area, format!("{}, {label}", short(*size)))),
        );
    }
    if plan.walls.is_some() && problem.output().plots {
        let drawn = args.folder(Author::Check, &problem).and_then(|mut folder| {
            folder.replace(&[pictures::WALLS.into()], |folder| {
                pictures::walls(&folder.staged(""), &problem, &solver)
            })?;
            Ok(folder.path().join(pictures::WALLS))
        });
        match drawn {
            Ok(path) => rows.push(("picture", path.display().to_string())),
            Err(cause) => console.warn(format!("the walls are not drawn: {cause}")),
        }
    }
    let count = plan.frequencies.len();
    let by = |route: AnsweredBy| {
        plan.frequencies
            .iter()
            .filter(|it| it.answered_by == route)
            .count()
    };
    rows.extend(
        problem
            .wall_fits()
            .into_iter()
            .map(|fit| ("wall", fit.to_owned())),
    );
    if let Some(signal) = problem.signal() {
        let top = problem.name_frequency(problem.omegas().iter().copied().fold(0.0, f64::max));
        rows.push((
            "signal",
            format!(
                "{} samples at a step of {}, up to {top}, from one pulse a source",
                signal.samples,
                short(signal.step)
            ),
        ));
    }
    if let pulsed @ 1.. = by(AnsweredBy::Pulse)
        && problem.states_frequencies()
    {
        rows.push((
            "sweep",
            format!("{pulsed} of {count} frequencies come from one pulse a source"),
        ));
    }
    if let projected @ 1.. = by(AnsweredBy::Projection) {
        rows.push((
            "sweep",
            format!("{projected} of {count} frequencies are tried by projection first"),
        ));
    }
    rows.extend(
        plan.against_pulse
            .iter()
            .map(|cause| ("no pulse", cause.clone())),
    );
    let lists_all = count <= MOST_FREQUENCIES || problem.is_of_release_1();
    rows.extend(
        plan.frequencies
            .iter()
            .zip(&plan.modes)
            .step_by(if lists_all { 1 } else { count - 1 })
            .filter(|(report, _)| report.answered_by != AnsweredBy::Pulse)
            .map(|(report, &modes)| {
                let settings = format!(
                    "{}: {}, {}, {} of {} {} steps",
                    problem.name_frequency(report.omega),
                    report.method,
                    counted(modes, "mode"),
                    counted(report.periods, "period"),
                    report.steps_per_period,
                    report.stepping,
                );
                ("frequency", settings)
            }),
    );
    let lines = rows
        .iter()
        .map(|(name, value)| format!("{name:<11} {value}\n"));
    print(&lines.collect::<String>())
}
