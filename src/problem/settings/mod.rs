//! The `[grid]`, `[solver]`, `[deflation]` and `[output]` tables.

mod far_field;
pub(super) mod frequencies;
pub(super) mod results;

use std::ops::RangeInclusive;

use super::keys::entry::Entry;
use super::keys::table::Table;
use super::{
    DeflationMethod, DeflationSettings, Domain, Format, GridSettings, Method, OutputSettings,
    Precision, Resolution, SolverSettings, Stepping,
};
use crate::error::{Result, refuse};

/// Far past any memory, yet small enough that counts of nodes and bytes cannot overflow.
const MAX_NODES: f64 = 1e15;
const DIRECTIONS: [(&str, [i8; 3]); 6] = [
    ("+x", [1, 0, 0]),
    ("-x", [-1, 0, 0]),
    ("+y", [0, 1, 0]),
    ("-y", [0, -1, 0]),
    ("+z", [0, 0, 1]),
    ("-z", [0, 0, -1]),
];
/// Below this the time-corrected implicit step is not real.
const FEWEST_IMPLICIT_STEPS: usize = 5;
const FRACTION: &str = "a number between 0 and 1";

pub(super) fn grid(
    table: &Table,
    format: Format,
    domain: &Domain,
    dim: usize,
) -> Result<GridSettings> {
    table.allow(&["order", "accuracy", "cells", "spacing", "verify"])?;
    table.exclusive(&["cells", "spacing"])?;
    let resolution = match (domain, table.get("cells"), table.get("spacing")) {
        (Domain::Nodes { .. }, Some(entry), _) | (Domain::Nodes { .. }, _, Some(entry)) => {
            return Err(entry.error("a `grid` domain has its own nodes, so leave this out"));
        }
        (Domain::Outline(_) | Domain::Overset(_), Some(entry), _) => {
            return Err(entry.error("this domain has no axes to divide; use grid.spacing"));
        }
        (_, Some(entry), _) => Resolution::Cells(cells(&entry, dim)?),
        (_, _, Some(entry)) => Resolution::Spacing(entry.positive()?),
        _ => Resolution::Rule,
    };
    let (default_order, accuracy, verify) = match format {
        Format::One => (Some(4), 1e-3, Some(false)),
        Format::Two => (None, 1e-2, None),
    };
    Ok(GridSettings {
        order: or_auto(table, "order", "2, 4 or 6", order)?.unwrap_or(default_order),
        resolution,
        accuracy: table.optional("accuracy", fraction)?.unwrap_or(accuracy),
        verify: or_auto(table, "verify", "true or false", Entry::flag)?.unwrap_or(verify),
    })
}

fn cells(entry: &Entry, dim: usize) -> Result<[usize; 3]> {
    let counts = entry.items().unwrap_or_else(|_| vec![entry.clone(); dim]);
    if counts.len() != dim {
        return Err(entry.expected(format_args!("{dim} counts, as the domain is {dim}D")));
    }
    let nodes: f64 = counts
        .iter()
        .map(|count| count.number().map_or(1.0, |n| n + 1.0))
        .product();
    if nodes > MAX_NODES {
        return Err(entry.error(format_args!("{nodes:.1e} nodes do not fit in memory")));
    }
    let mut cells = [0; 3];
    for (cells, count) in cells.iter_mut().zip(&counts) {
        *cells = count.count(1..=MAX_NODES as usize)?;
    }
    Ok(cells)
}

pub(super) fn solver(table: &Table, format: Format) -> Result<SolverSettings> {
    table.allow(&[
        "method",
        "stepping",
        "periods",
        "steps_per_period",
        "tolerance",
        "precision",
        "max_wave_solves",
        "restart",
        "batch",
        "memory_gb",
        "sweep",
        "split",
    ])?;
    let methods = [
        ("auto", None),
        ("fpi", Some(Method::Fpi)),
        ("cg", Some(Method::Cg)),
        ("gmres", Some(Method::Gmres)),
        ("bicgstab", Some(Method::Bicgstab)),
    ];
    let steppings = [
        ("auto", None),
        ("explicit", Some(Stepping::Explicit)),
        ("implicit", Some(Stepping::Implicit)),
    ];
    let precisions = [("mixed", Precision::Mixed), ("f64", Precision::F64)];
    let memory_gb = table.optional("memory_gb", Entry::positive)?;
    let settings = SolverSettings {
        method: table
            .optional("method", |entry| entry.choice(&methods))?
            .flatten(),
        stepping: table
            .optional("stepping", |entry| entry.choice(&steppings))?
            .flatten(),
        periods: count_or_auto(table, "periods", 1..=10_000)?,
        steps_per_period: count_or_auto(table, "steps_per_period", 1..=1_000_000)?,
        tolerance: or_auto(table, "tolerance", FRACTION, fraction)?
            .unwrap_or((format == Format::One).then_some(1e-6)),
        precision: table
            .optional("precision", |entry| entry.choice(&precisions))?
            .unwrap_or(Precision::Mixed),
        max_wave_solves: count_or_auto(table, "max_wave_solves", 1..=1_000_000_000)?,
        restart: count_or_auto(table, "restart", 1..=10_000)?,
        batch: count_or_auto(table, "batch", 1..=1024)?,
        memory: memory_gb.map(|gigabytes| (gigabytes.min(1e6) * 1e9) as u64),
        split: or_auto(table, "split", "true or false", Entry::flag)?.flatten(),
    };
    if let Some(steps @ ..FEWEST_IMPLICIT_STEPS) = settings.steps_per_period
        && settings.stepping != Some(Stepping::Explicit)
    {
        refuse!(
            "solver.steps_per_period: implicit stepping needs at least {FEWEST_IMPLICIT_STEPS}, not {steps}"
        );
    }
    Ok(settings)
}

pub(super) fn deflation(table: &Table, grid_order: Option<usize>) -> Result<DeflationSettings> {
    table.allow(&[
        "modes", "method", "project", "basis", "compress", "coarsen", "order",
    ])?;
    let methods = [
        ("auto", None),
        ("direct", Some(DeflationMethod::Direct)),
        ("augmented", Some(DeflationMethod::Augmented)),
    ];
    let settings = DeflationSettings {
        modes: count_or_auto(table, "modes", 0..=100_000)?,
        method: table
            .optional("method", |entry| entry.choice(&methods))?
            .flatten(),
        project: table.optional("project", Entry::flag)?.unwrap_or(true),
        basis: table.optional("basis", Entry::path)?,
        compress: table.optional("compress", fraction)?,
        coarsen: table
            .optional("coarsen", |entry| entry.count(1..=16))?
            .unwrap_or(1),
        order: table.optional("order", order)?,
    };
    if let (Some(order), Some(grid_order)) = (settings.order, grid_order)
        && order > grid_order
    {
        refuse!("deflation.order = {order} is above grid.order = {grid_order}");
    }
    if let Some(path) = settings.basis.as_ref().filter(|path| !path.is_file()) {
        refuse!("deflation.basis: there is no file {}", path.display());
    }
    Ok(settings)
}

pub(super) fn output(table: &Table, dim: usize) -> Result<OutputSettings> {
    table.allow(&[
        "solution",
        "plots",
        "vtk",
        "basis",
        "spacing",
        "region",
        "beam",
        "down",
        "plot_frequencies",
        "plot_sources",
        "plot_response",
        "signals",
        "far_field",
        "quantities",
        "nifti",
        "power",
    ])?;
    let quantities = table
        .get("quantities")
        .map_or(Vec::new(), |entry| entry.one_or_many());
    let is_heat = |entry: &Entry| entry.choice(&[("intensity", false), ("heat", true)]);
    let are_heat = quantities.iter().map(is_heat).collect::<Result<Vec<_>>>()?;
    let flag = |name| table.optional(name, Entry::flag);
    Ok(OutputSettings {
        solution: flag("solution")?.unwrap_or(true),
        plots: flag("plots")?.unwrap_or(true),
        vtk: flag("vtk")?.unwrap_or(false),
        basis: flag("basis")?.unwrap_or(true),
        intensity: are_heat.contains(&false),
        heat: are_heat.contains(&true),
        power: flag("power")?.unwrap_or(false),
        nifti: table
            .get("nifti")
            .is_some_and(|entry| entry.value.as_bool() != Some(false)),
        down: table.optional("down", |entry| entry.choice(&DIRECTIONS[..2 * dim]))?,
    })
}

fn order(entry: &Entry) -> Result<usize> {
    match entry.count(2..=6) {
        Ok(order @ (2 | 4 | 6)) => Ok(order),
        _ => Err(entry.expected("2, 4 or 6")),
    }
}

fn fraction(entry: &Entry) -> Result<f64> {
    match entry.number()? {
        value if value > 0.0 && value < 1.0 => Ok(value),
        _ => Err(entry.expected(FRACTION)),
    }
}

/// None where the key is missing, and then None where it is `"auto"`.
fn or_auto<'a, T>(
    table: &Table<'a>,
    name: &str,
    wanted: &str,
    parse: impl FnOnce(&Entry<'a>) -> Result<T>,
) -> Result<Option<Option<T>>> {
    table.optional(name, |entry| match entry.choice(&[("auto", ())]) {
        Ok(()) => Ok(None),
        Err(_) => parse(entry)
            .map(Some)
            .map_err(|_| entry.expected(format_args!("`auto` or {wanted}"))),
    })
}

fn count_or_auto(table: &Table, name: &str, range: RangeInclusive<usize>) -> Result<Option<usize>> {
    let wanted = format!("a whole number from {} to {}", range.start(), range.end());
    Ok(or_auto(table, name, &wanted, |entry| entry.count(range))?.flatten())
}
