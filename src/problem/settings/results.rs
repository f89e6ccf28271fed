//! The keys of `[output]` that choose among the results: a region, a beam and what is pictured.

use super::frequencies::Notation;
use crate::error::Result;
use crate::number::short;
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::read::{MAX_DATA_BYTES, container, nifti};
use crate::problem::{Boundary, Point, Problem, Scan};

const AXES: [&str; 3] = ["x", "y", "z"];

#[derive(Clone, Debug)]
pub(crate) struct Results {
    /// `output.region`: the only part of a field that is given.
    pub region: Option<Limits>,
    pub beam: Option<BeamRequest>,
    pub far_field: Vec<Point>,
    /// That of `output.nifti`.
    pub scan: Option<Scan>,
    plot_frequencies: Vec<usize>,
    plot_sources: Vec<usize>,
    plots_response: bool,
}

/// A box, whose open ends are infinite. It is flat along an axis whose ends are equal.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub min: Point,
    pub max: Point,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct BeamRequest {
    pub within: Limits,
    /// Of unit length: the first line that a width is measured along.
    pub direction: Point,
}

impl Limits {
    const EVERYWHERE: Self = Self {
        min: [f64::NEG_INFINITY; 3],
        max: [f64::INFINITY; 3],
    };
}

pub(crate) fn parse(
    output: &Table,
    (dim, boundary): (usize, &Boundary),
    omegas: &[f64],
    notation: Notation,
    sources: usize,
) -> Result<Results> {
    let region = |entry: &Entry| {
        let table = entry.table()?;
        table.allow(&AXES[..dim])?;
        limits(&table)
    };
    let source = |entry: &Entry| entry.count(0..=sources.saturating_sub(1));
    let frequency = |entry: &Entry| nearest_frequency(entry, omegas, notation);
    let is_new = !notation.is_of_release_1 || output.has("plot_frequencies");
    let response = output.optional("plot_response", Entry::flag)?;
    Ok(Results {
        region: output.optional("region", region)?,
        beam: output.optional("beam", |entry| beam(entry, dim))?.flatten(),
        far_field: output
            .optional("far_field", |entry| {
                super::far_field::directions(entry, dim, boundary)
            })?
            .unwrap_or_default(),
        scan: output
            .optional("nifti", |entry| scan(entry, dim))?
            .flatten(),
        plot_frequencies: chosen(output.get("plot_frequencies"), omegas.len(), frequency)?,
        plot_sources: chosen(output.get("plot_sources"), sources, source)?,
        plots_response: response.unwrap_or(is_new && omegas.len() > 1),
    })
}

fn scan(entry: &Entry, dim: usize) -> Result<Option<Scan>> {
    let read = |bytes: &[u8]| match container::is_gzip(bytes) {
        true => nifti::voxels(&container::gunzip(bytes)?),
        false => nifti::voxels(bytes),
    };
    let scan = match (entry.flag(), entry.inputs.scan.borrow().clone()) {
        (Ok(false), _) => return Ok(None),
        (Ok(true), Some(scan)) => scan,
        (Ok(true), None) => {
            return Err(
                entry.error("the problem reads no NIfTI scan; name a file to take the voxels from")
            );
        }
        _ if !entry.value.is_str() => return Err(entry.expected("true, false or a NIfTI file")),
        _ if dim == 2 => {
            return Err(
                entry.error("a 2D problem can only take the voxels of its own scan; write `true`")
            );
        }
        _ => Scan::as_stated(entry.file(MAX_DATA_BYTES, read)?),
    };
    match scan.voxels.shape {
        shape if shape.iter().any(|&len| len > i16::MAX as usize) => Err(entry.error(
            format_args!("the scan's shape {shape:?} is past NIfTI-1's limit"),
        )),
        _ => Ok(Some(scan)),
    }
}

/// Each axis has a pair of ends, one coordinate, or nothing for its whole length.
fn limits(table: &Table) -> Result<Limits> {
    let mut limits = Limits::EVERYWHERE;
    for (axis, name) in AXES.iter().enumerate() {
        let Some(entry) = table.get(name) else {
            continue;
        };
        let ends = entry.one_or_many();
        let ends = ends.iter().map(Entry::number).collect::<Result<Vec<_>>>()?;
        (limits.min[axis], limits.max[axis]) = match ends[..] {
            [place] => (place, place),
            [low, high] if low <= high => (low, high),
            _ => return Err(entry.expected("a coordinate, or a pair [low, high]")),
        };
    }
    Ok(limits)
}

fn beam(entry: &Entry, dim: usize) -> Result<Option<BeamRequest>> {
    let mut request = BeamRequest {
        within: Limits::EVERYWHERE,
        direction: [1.0, 0.0, 0.0],
    };
    if let Ok(is_wanted) = entry.flag() {
        return Ok(is_wanted.then_some(request));
    }
    let expected = |_| entry.expected("true, false or a region such as { x = [0.04, 0.12] }");
    let table = entry.table().map_err(expected)?;
    table.allow(&[&AXES[..dim], &["direction"]].concat())?;
    request.within = limits(&table)?;
    if let Some(entry) = table.get("direction") {
        let direction = entry.point(dim)?;
        let length = direction.into_iter().fold(0.0, f64::hypot);
        if !length.is_normal() {
            return Err(entry.expected("a direction of some length"));
        }
        request.direction = direction.map(|part| part / length);
    }
    Ok(Some(request))
}

/// Ascending indices below `count`: the first alone by default, or all for `"all"`.
fn chosen(
    entry: Option<Entry>,
    count: usize,
    index: impl Fn(&Entry) -> Result<usize>,
) -> Result<Vec<usize>> {
    let Some(entry) = entry else {
        return Ok(vec![0]);
    };
    if entry.choice(&[("all", ())]).is_ok() {
        return Ok((0..count).collect());
    }
    let items = entry.one_or_many();
    let mut indices = items.iter().map(index).collect::<Result<Vec<_>>>()?;
    indices.sort_unstable();
    indices.dedup();
    Ok(indices)
}

/// A value well outside the problem's frequencies is more likely an index, or in the wrong unit.
fn nearest_frequency(entry: &Entry, omegas: &[f64], notation: Notation) -> Result<usize> {
    const MARGIN: f64 = 1.01;
    let omega = notation.factor() * entry.positive()?;
    let lowest = omegas.iter().copied().fold(f64::INFINITY, f64::min);
    let highest = omegas.iter().copied().fold(0.0, f64::max);
    if !(lowest / MARGIN..=highest * MARGIN).contains(&omega) {
        let [lowest, highest] = [lowest, highest].map(|end| short(end / notation.factor()));
        return Err(entry.expected(format_args!("a frequency from {lowest} to {highest}")));
    }
    let distance = |index: &usize| (omegas[*index] - omega).abs();
    let nearest = (0..omegas.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
    Ok(nearest.unwrap_or(0))
}

impl Problem {
    /// Whether a solve's report or its far field is made of its whole field.
    pub(crate) fn measures_fields(&self) -> bool {
        self.results.beam.is_some() || !self.results.far_field.is_empty() || self.output.power
    }
    /// The indices of the frequencies that the command pictures, ascending.
    pub fn plot_frequencies(&self) -> &[usize] {
        &self.results.plot_frequencies
    }

    /// The indices of the sources that the command pictures, ascending.
    pub fn plot_sources(&self) -> &[usize] {
        &self.results.plot_sources
    }

    /// Whether the command draws the receivers' values against frequency.
    pub fn plots_response(&self) -> bool {
        self.output.plots && self.results.plots_response && !self.receivers.is_empty()
    }

    /// Whether `run` writes the modes that it finds. With damping release 1 found none unasked.
    #[doc(hidden)]
    pub fn writes_basis(&self) -> bool {
        let is_unasked = self.deflation.modes.is_none() && self.deflation.basis.is_none();
        let is_new = self.medium.loss_key().is_some() && is_unasked;
        self.output.basis && !(is_new && self.is_of_release_1())
    }

    /// A receiver's name in its CSV file, if it has one there.
    pub fn receiver_name(&self, receiver: usize) -> Option<&str> {
        let name = self.receiver_names.get(receiver)?;
        Some(name.as_str()).filter(|name| !name.is_empty())
    }
}
