//! The `[receivers]` table: where they are, and which sources they belong to.

use std::collections::BTreeSet;
use std::sync::Arc;

use num_complex::Complex64;

use super::geometry::positions::{self, Finder, distance};
use super::keys::entry::Entry;
use super::keys::table::Table;
use super::read::{MAX_DATA_BYTES, gathers};
use super::{Condition, Domain, Equation, Point, Problem, SourceShape};
use crate::error::{Result, refuse};

const OWNER_COLUMNS: [&str; 2] = ["source", "shot"];
const MOST: usize = 1_000_000;
/// Over the domain's size, how far past a side a point is still on it.
const ON_SIDE: f64 = 1e-9;

/// Sets the problem's receivers, once it has its sources.
pub(super) fn parse(table: &Table, problem: &mut Problem) -> Result<()> {
    table.allow(&["points", "file", "offsets", "outside"])?;
    table.exclusive(&["points", "file", "offsets"])?;
    problem.allows_outside = table.optional("outside", Entry::flag)?.unwrap_or(false);
    match (table.get("file"), table.get("offsets")) {
        (Some(file), _) if gathers::is_named(file.text()?) => of_gathers(&file, problem),
        (Some(file), _) => of_sheet(&file, problem),
        (_, Some(offsets)) => of_offsets(&offsets, problem),
        _ => {
            problem.receivers = positions::parse(table, problem.dim)?.unwrap_or_default();
            Ok(())
        }
    }
}

fn of_sheet(file: &Entry, problem: &mut Problem) -> Result<()> {
    let sheet = positions::sheet_if_numbers(file, problem.dim, &OWNER_COLUMNS)?;
    let count = problem.sources.len();
    let owners = OWNER_COLUMNS
        .into_iter()
        .find_map(|name| Some((name, sheet.column(name)?)));
    if let Some((name, owners)) = owners.filter(|_| count > 0) {
        let is_index = |owner: &f64| owner.fract() == 0.0 && (0.0..count as f64).contains(owner);
        let mut labels = Vec::from_iter((0..count).map(|it| it as f64));
        if let Some(row) = owners.iter().position(|it| !is_index(it)) {
            labels = owners.to_vec();
            labels.sort_by(f64::total_cmp);
            labels.dedup();
            if labels.len() != count {
                return Err(file.error(format_args!(
                    "line {}: there is no source {}: the problem has {count}, numbered from 0, and the column `{name}` names {}",
                    sheet.lines[row], owners[row], labels.len()
                )));
            }
            file.inputs.warn(format!(
                "{}: the column `{name}` runs from {} to {}, so its numbers stand for the sources in rising order",
                file.key, labels[0], labels[count - 1]
            ));
        }
        let mut own = vec![Vec::new(); count];
        for (receiver, owner) in owners.iter().enumerate() {
            own[labels.partition_point(|label| label < owner)].push(receiver);
        }
        problem.own_receivers = Some(Arc::new(own));
    }
    (problem.receivers, problem.receiver_names) = (sheet.points, sheet.names);
    Ok(())
}

fn of_gathers(file: &Entry, problem: &mut Problem) -> Result<()> {
    let gathers = file.file(MAX_DATA_BYTES, |bytes| gathers::read(bytes, problem.dim))?;
    let (receivers, numbers) = gathers::distinct(gathers.traces.iter().map(|it| it.receiver));
    let (sources, mut own) = (
        problem.source_finder(),
        vec![BTreeSet::new(); problem.sources.len()],
    );
    for (trace, receiver) in gathers.traces.iter().zip(numbers) {
        if let Some(&source) = sources.near(trace.source, gathers.rounding).first() {
            own[source].insert(receiver);
        }
    }
    if let Some(source) = own.iter().position(BTreeSet::is_empty) {
        return Err(file.error(format_args!(
            "no trace was shot at {}; take the sources from this file too",
            problem.sources[source].origin
        )));
    }
    problem.own_receivers = Some(Arc::new(own.into_iter().map(Vec::from_iter).collect()));
    problem.receivers = receivers;
    Ok(())
}

/// A streamer's tail may leave a box, and is then cut off.
fn of_offsets(entry: &Entry, problem: &mut Problem) -> Result<()> {
    let (offsets, count) = (entry.points(problem.dim)?, problem.sources.len());
    if offsets.len() * count > MOST {
        return Err(entry.error(format_args!(
            "these sources would have more than {MOST} receivers"
        )));
    }
    let mut own = Vec::new();
    for source in 0..count {
        let Some(at) = problem.source_position(source) else {
            refuse!(
                "{}: {} has no position to follow",
                entry.key,
                problem.sources[source].origin
            );
        };
        let points = offsets
            .iter()
            .map(|offset| [0, 1, 2].map(|k| at[k] + offset[k]));
        let kept = Vec::from_iter(
            points.filter(|&it| problem.allows_outside || !problem.is_beyond_box(it)),
        );
        own.push(Vec::from_iter(
            problem.receivers.len()..problem.receivers.len() + kept.len(),
        ));
        problem.receivers.extend(kept);
    }
    if let dropped @ 1.. = offsets.len() * count - problem.receivers.len() {
        entry.inputs.warn(format!(
            "{}: {dropped} receivers lie outside the domain, and are left out",
            entry.key
        ));
    }
    problem.own_receivers = Some(Arc::new(own));
    Ok(())
}

impl Problem {
    /// The indices of the receivers that belong to a source, ascending. That is all of them, unless
    /// `[receivers]` gives each source its own; its values at the others are then NaN.
    pub fn receivers_of(&self, source: usize) -> Vec<usize> {
        match &self.own_receivers {
            Some(own) => own.get(source).cloned().unwrap_or_default(),
            None => (0..self.receivers.len()).collect(),
        }
    }

    /// The most receivers that any source has.
    pub fn most_receivers(&self) -> usize {
        let of_lists = |own: &Arc<Vec<Vec<usize>>>| own.iter().map(Vec::len).max().unwrap_or(0);
        self.own_receivers
            .as_ref()
            .map_or(self.receivers.len(), of_lists)
    }

    /// Puts `blank` at the receivers that do not belong to the source.
    pub(crate) fn blank_others<'a>(
        &self,
        source: usize,
        values: impl IntoIterator<Item = &'a mut Complex64>,
        blank: f64,
    ) {
        let Some(own) = &self.own_receivers else {
            return;
        };
        for (receiver, value) in values.into_iter().enumerate() {
            if own[source].binary_search(&receiver).is_err() {
                *value = Complex64::new(blank, blank);
            }
        }
    }

    pub(super) fn source_finder(&self) -> Finder {
        Finder::new(
            (0..self.sources.len())
                .filter_map(|source| Some((source, self.source_position(source)?))),
        )
    }

    /// The level of a pressure in dB SPL, re 20 µPa rms. None unless some source is a volume velocity
    /// or a wall, which puts u in pascals.
    pub fn sound_level(&self, pressure: Complex64) -> Option<f64> {
        const REFERENCE: f64 = 20e-6 * std::f64::consts::SQRT_2;
        self.is_in_pascals
            .then(|| 20.0 * (pressure.norm() / REFERENCE).log10())
    }

    pub(super) fn has_source_in_pascals(&self) -> bool {
        let mut terms = self.sources.iter().flat_map(|source| &source.terms);
        self.medium.equation == Equation::Acoustic
            && terms.any(|term| {
                term.amplitude.is_velocity || matches!(term.shape, SourceShape::Wall { .. })
            })
    }

    fn is_beyond_box(&self, point: Point) -> bool {
        let Domain::Box { min, max } = self.domain else {
            return false;
        };
        let slack = ON_SIDE * distance(min, max);
        (0..self.dim).any(|k| point[k] < min[k] - slack || point[k] > max[k] + slack)
    }

    /// Whether a point is one for `receivers.outside`.
    pub(crate) fn is_outside(&self, point: Point) -> bool {
        self.allows_outside && self.is_past_open_sides(point)
    }

    /// Whether it is beyond a box's absorbing sides, and behind no wall.
    pub(crate) fn is_past_open_sides(&self, point: Point) -> bool {
        let Domain::Box { min, max } = self.domain else {
            return false;
        };
        let slack = ON_SIDE * distance(min, max);
        let is_behind = |k: usize| {
            let [low, high] = self.boundary.sides[k].map(|it| it != Condition::Absorbing);
            low && point[k] < min[k] - slack || high && point[k] > max[k] + slack
        };
        self.is_beyond_box(point) && !(0..self.dim).any(is_behind)
    }

    pub(crate) fn outside_receivers(&self) -> impl Iterator<Item = Point> {
        self.receivers
            .iter()
            .copied()
            .filter(|&it| self.is_outside(it))
    }

    /// The key that asks for the field beyond the sides, if one does.
    pub(crate) fn key_beyond(&self) -> Option<&'static str> {
        match self.outside_receivers().next() {
            Some(_) => Some("receivers.outside"),
            None => (!self.results.far_field.is_empty()).then_some("output.far_field"),
        }
    }

    /// What an error at each of these receivers is measured against, given their magnitudes: 0 inside
    /// the box, and outside it the rms of all that are, as it would be at that distance.
    pub(crate) fn outside_levels(&self, receivers: &[(Point, f64)]) -> Vec<f64> {
        let Domain::Box { min, max } = self.domain else {
            return vec![0.0; receivers.len()];
        };
        let middle = [0, 1, 2].map(|k| min[k].midpoint(max[k]));
        let spreading = |at| {
            self.is_outside(at)
                .then(|| distance(at, middle).powi(self.dim as i32 - 1))
        };
        let powers = Vec::from_iter(
            receivers
                .iter()
                .filter_map(|&(at, size)| Some(spreading(at)? * size * size)),
        );
        let mean = powers.iter().sum::<f64>() / powers.len() as f64;
        receivers
            .iter()
            .map(|it| spreading(it.0).map_or(0.0, |own| (mean / own).sqrt()))
            .collect()
    }
}
