//! The top level of the problem file, and the rules that join its tables.

use super::geometry::impedance::Surroundings;
use super::geometry::{boundary, domain};
use super::keys::entry::Entry;
use super::keys::table::Table;
use super::settings::{frequencies, results};
use super::{
    Averaging, Condition, Focusing, Format, Medium, Method, Problem, plausibility, receivers,
    settings, sources, walls,
};
use crate::error::{Result, refuse};
use crate::problem::geometry::extent::Extent;

/// The newest version of the problem file.
const FORMAT: usize = 2;
const MOST_CHANNELS: usize = 1024;

/// Everything but the fingerprint.
pub(super) fn problem(top: &Table) -> Result<Problem> {
    // This comes first, as a later format may have keys that this one lacks.
    let format = top.optional("format", |format| format.count(1..=1_000_000_000))?;
    if let Some(format) = format.filter(|&format| format > FORMAT) {
        refuse!(
            "format = {format} is newer than this version reads (format {FORMAT}); update wh-gpu"
        );
    }
    let format = match format {
        Some(2) => Format::Two,
        _ => Format::One,
    };
    top.allow(&[
        "format",
        "omega",
        "frequency",
        "domain",
        "grid",
        "medium",
        "material",
        "region",
        "obstacle",
        "panel",
        "boundary",
        "source",
        "signal",
        "receivers",
        "solver",
        "deflation",
        "output",
    ])?;
    let (stated, notation) = frequencies::parse(top, format)?;
    let domain_table = top.table("domain")?;
    let (domain, dim, room) = match domain::parse(&domain_table, format)? {
        Some((domain, dim)) => (domain, dim, None),
        None => walls::room(&domain_table).map(|(room, around)| (around, 3, Some(room)))?,
    };
    let grid = settings::grid(&top.table("grid")?, format, &domain, dim)?;
    let signal = super::signal::parse(
        top,
        Some(&stated[..]).filter(|it| !it.is_empty()),
        grid.accuracy,
    )?;
    let omegas = signal
        .as_ref()
        .filter(|it| it.is_alone)
        .map_or(stated, super::Signal::omegas);
    let extent = Extent::of(&domain, dim);
    let medium = Medium::parse(top, &extent, &omegas)?;
    let surroundings = &Surroundings {
        omegas: &omegas,
        speed: medium.uniform_speed(),
    };
    let mut boundary = boundary::parse(
        &top.table("boundary")?,
        &domain,
        dim,
        domain_table.has("hole"),
        surroundings,
    )?;
    let walls = walls::parse(top, (&domain, &extent), room, &mut boundary, surroundings)?;
    let (mut all_sources, mut focusing) = (Vec::new(), Vec::new());
    for table in top.tables("source")? {
        let own = sources::parse(&table, &extent, &medium.speed, walls.as_ref(), &omegas)?;
        focusing.extend(sources::reversal::focus(&table, dim)?.map(|focus| {
            Focusing {
                source: all_sources.len(),
                focus,
                elements: own[0]
                    .terms
                    .iter()
                    .filter_map(|term| term.shape.position())
                    .collect(),
                phases: Default::default(),
            }
        }));
        all_sources.extend(own);
    }
    let mut problem = Problem {
        walls: walls.map(std::sync::Arc::new),
        signal,
        holes: domain::holes(&domain_table, dim, format)?,
        solver: settings::solver(&top.table("solver")?, format)?,
        deflation: settings::deflation(&top.table("deflation")?, grid.order)?,
        output: settings::output(&top.table("output")?, dim)?,
        output_spacing: top.table("output")?.optional("spacing", Entry::positive)?,
        results: results::parse(
            &top.table("output")?,
            (dim, &boundary),
            &omegas,
            notation,
            all_sources.len(),
        )?,
        sweep: frequencies::sweep(&top.table("solver")?, notation)?,
        warnings: Vec::new(),
        input_files: Vec::new(),
        fingerprint: 0,
        held: None,
        sharing: None,
        averaging: Averaging::ALL[0],
        notation,
        receivers: Vec::new(),
        receiver_names: Vec::new(),
        own_receivers: None,
        allows_outside: false,
        is_in_pascals: false,
        focusing,
        boundary,
        omegas,
        dim,
        domain,
        format,
        grid,
        medium,
        sources: all_sources,
    };
    receivers::parse(&top.table("receivers")?, &mut problem)?;
    problem.is_in_pascals = problem.has_source_in_pascals();
    (problem.warnings, problem.input_files) = (top.inputs.warnings.take(), top.inputs.paths.take());
    check_results(&problem)?;
    check_combinations(&problem)?;
    let doubts = plausibility::warnings(&problem);
    problem.warnings.extend(doubts);
    Ok(problem)
}

/// Refuses results that this domain cannot give.
fn check_results(problem: &Problem) -> Result<()> {
    if problem.output.power && !problem.is_plain_box() {
        refuse!("output.power needs a box with no holes, or a mesh");
    }
    let Some(key) = problem.key_beyond() else {
        return Ok(());
    };
    if !problem.is_fitted() {
        refuse!(
            "{key} needs a box with fitted stencils: set format = 2, and leave out grid.order and solver.stepping"
        );
    }
    if let Some(axis) = problem.closed_axes().next() {
        refuse!(
            "{key}: there are walls at both ends of {}, so waves do not spread freely beyond the box; make one `absorbing`",
            ["x", "y", "z"][axis]
        );
    }
    for (axis, end) in (0..2 * problem.dim).map(|side| (side / 2, side % 2)) {
        let is_mirror = problem.boundary.sides[axis][end] != Condition::Absorbing;
        if is_mirror
            && problem
                .boundary
                .impedances
                .has(super::Wall::Side { axis, end })
        {
            refuse!(
                "{key}: boundary.{} has an impedance, and so no plain image; make it `neumann` or `dirichlet`, with a [[panel]] on it",
                boundary::SIDES[axis][end][0]
            );
        }
    }
    Ok(())
}

fn check_combinations(problem: &Problem) -> Result<()> {
    if problem.signal.is_some() && problem.receivers.is_empty() {
        refuse!("signal: traces are taken at the receivers, and there are none");
    }
    if problem.signal().is_some_and(|it| it.wav) && problem.most_receivers() > MOST_CHANNELS {
        refuse!(
            "output.signals: a WAV file has a channel for each receiver, and at most {MOST_CHANNELS}; write SEG-Y"
        );
    }
    if problem.walls.is_some() && !problem.is_fitted() {
        refuse!(
            "meshes, obstacles, panels and vibrating walls need fitted stencils: set format = 2, and leave out grid.order and, with absorbing sides, solver.stepping"
        );
    }
    let is_overset = problem.is_overset();
    if is_overset && problem.grid.order == Some(6) {
        refuse!("grid.order: disks, outlines, holes and overset grids have orders 2 and 4, not 6");
    }
    let asymmetry = if is_overset {
        "interpolation between overset grids"
    } else if problem.has_absorbing_side() {
        "an absorbing side"
    } else if let Some(key) = problem.medium.loss_key() {
        &format!("medium.{key}")
    } else {
        return Ok(());
    };
    if problem.solver.method == Some(Method::Cg) {
        refuse!(
            "solver.method: `cg` needs a symmetric system, and {asymmetry} makes this one nonsymmetric; use `gmres`, `bicgstab` or `auto`"
        );
    }
    Ok(())
}
