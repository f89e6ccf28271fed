//! The top level of the problem file, and the rules that join its tables.

use std::f64::consts::TAU;

use super::entry::Entry;
use super::scalar::Allowed;
use super::table::Table;
use super::{
    Domain, Equation, Format, Medium, Method, Point, Problem, Scalar, boundary, domain,
    plausibility, positions, settings, source,
};
use crate::error::{Result, refuse};

/// The newest version of the problem file.
const FORMAT: usize = 2;
const MAX_FREQUENCIES: usize = 10_000;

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
        "boundary",
        "source",
        "receivers",
        "solver",
        "deflation",
        "output",
    ])?;
    let omegas = omegas(top)?;
    let domain_table = top.table("domain")?;
    let (domain, dim) = domain::parse(&domain_table, format)?;
    let grid = settings::grid(&top.table("grid")?, format, &domain, dim)?;
    let medium = medium(&top.table("medium")?, dim)?;
    let mut sources = Vec::new();
    for table in top.tables("source")? {
        sources.extend(source::parse(&table, dim, &medium.speed)?);
    }
    let receivers = top.table("receivers")?;
    receivers.allow(&["points", "file"])?;
    let mut problem = Problem {
        holes: domain::holes(&domain_table, dim, format)?,
        boundary: boundary::parse(&top.table("boundary")?, &domain, dim)?,
        receivers: positions::parse(&receivers, dim)?.unwrap_or_default(),
        solver: settings::solver(&top.table("solver")?, format)?,
        deflation: settings::deflation(&top.table("deflation")?, grid.order)?,
        output: settings::output(&top.table("output")?, dim)?,
        output_spacing: top.table("output")?.optional("spacing", Entry::positive)?,
        warnings: top.inputs.warnings.take(),
        input_files: top.inputs.paths.take(),
        fingerprint: 0,
        omegas,
        dim,
        domain,
        format,
        grid,
        medium,
        sources,
    };
    problem.medium.voxel_limit = voxel_limit(&problem);
    check_combinations(&problem)?;
    let doubts = plausibility::warnings(&problem);
    problem.warnings.extend(doubts);
    Ok(problem)
}

fn omegas(top: &Table) -> Result<Vec<f64>> {
    top.exclusive(&["omega", "frequency"])?;
    let (entry, factor) = match (top.get("omega"), top.get("frequency")) {
        (Some(omega), _) => (omega, 1.0),
        (_, Some(frequency)) => (frequency, TAU),
        _ => refuse!("`omega` or `frequency` is missing; it goes above the first [table]"),
    };
    let items = entry.one_or_many();
    if !(1..=MAX_FREQUENCIES).contains(&items.len()) {
        return Err(entry.expected(format_args!("from 1 to {MAX_FREQUENCIES} values")));
    }
    let omega = |item: &Entry| match item.positive()? {
        value @ 1e-30..=1e30 => Ok(factor * value),
        _ => Err(item.expected("a value from 1e-30 to 1e30")),
    };
    items.iter().map(omega).collect()
}

fn medium(table: &Table, dim: usize) -> Result<Medium> {
    table.allow(&["equation", "speed", "density", "damping"])?;
    let equations = [
        ("divergence", Equation::Divergence),
        ("acoustic", Equation::Acoustic),
    ];
    let equation = table.optional("equation", |entry| entry.choice(&equations))?;
    let scalar = |name, default, allowed| match table.get(name) {
        Some(entry) => Scalar::parse(&entry, dim, allowed),
        None => Ok(Scalar::Constant(default)),
    };
    let medium = Medium {
        equation: equation.unwrap_or(Equation::Divergence),
        speed: scalar("speed", 1.0, Allowed::Positive)?,
        density: scalar("density", 1.0, Allowed::Positive)?,
        damping: scalar("damping", 0.0, Allowed::NotNegative)?,
        voxel_limit: [0.0; 3],
    };
    if medium.equation == Equation::Divergence && !matches!(medium.density, Scalar::Constant(1.0)) {
        refuse!(
            "medium.density: the `divergence` equation has no density; set medium.equation = \"acoustic\""
        );
    }
    Ok(medium)
}

/// An eighth of the shortest wavelength, over the domain's size.
fn voxel_limit(problem: &Problem) -> Point {
    let Some((center, diagonal)) = plausibility::center_and_size(&problem.domain) else {
        return [0.0; 3];
    };
    let slowest = match &problem.medium.speed {
        Scalar::Samples(samples) => samples.iter().copied().fold(f64::INFINITY, f64::min),
        speed => speed.at(center, [0.5; 3]),
    };
    let limit = TAU * slowest / problem.highest_omega() / 8.0;
    match problem.domain {
        Domain::Box { min, max } => [0, 1, 2].map(|axis| limit / (max[axis] - min[axis])),
        _ => [limit / diagonal; 3],
    }
}

fn check_combinations(problem: &Problem) -> Result<()> {
    let is_overset = problem.is_overset();
    if is_overset && problem.grid.order == Some(6) {
        refuse!("grid.order: disks, outlines, holes and overset grids have orders 2 and 4, not 6");
    }
    let asymmetry = if is_overset {
        "interpolation between overset grids"
    } else if problem.has_absorbing_side() {
        "an absorbing side"
    } else if !problem.medium.damping.is_zero() {
        "medium.damping"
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
