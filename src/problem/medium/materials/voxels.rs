//! Label volumes and masks. A voxel holds one material, and nothing lies between two.

use std::collections::BTreeMap;

use super::Parts;
use crate::error::Result;
use crate::problem::geometry::extent::Extent;
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::medium::samples::{self, in_c_order};
use crate::problem::medium::sampling::{Interpolation, Reading, Sampling};
use crate::problem::{Axes, Point};

/// The outer faces belong to the volume, whatever the rounding.
const REACH: f64 = 0.5 + 1e-6;

#[derive(Debug)]
pub(crate) struct Voxels {
    /// In C order; 0 lets what is below show.
    parts: Vec<u8>,
    sampling: Sampling,
}

impl Voxels {
    /// Label 0 is the medium itself, unless a material takes it.
    pub fn labels(entry: &Entry, materials: &[Table], extent: &Extent) -> Result<Self> {
        let mut parts = BTreeMap::new();
        for (part, material) in (1..).zip(materials) {
            for item in material.get("label").iter().flat_map(Entry::one_or_many) {
                let label = item.number()?;
                if label.fract() != 0.0 {
                    return Err(item.expected("a whole number"));
                }
                if parts.insert(label as i64, part).is_some() {
                    return Err(item.error(format_args!("label {label} has a material already")));
                }
            }
        }
        parts.entry(0).or_insert(0);
        let mut unknown: BTreeMap<i64, usize> = BTreeMap::new();
        let voxels = Self::read(entry, extent, |label, count| {
            let part = parts.get(&(label as i64)).copied();
            if part.is_none() {
                *unknown.entry(label as i64).or_default() += count;
            }
            part.unwrap_or(0)
        })?;
        let Some((label, count)) = unknown.pop_first() else {
            return Ok(voxels);
        };
        let others: Vec<_> = unknown.keys().take(12).map(i64::to_string).collect();
        let others = match unknown.len() {
            0 => String::new(),
            1..=12 => format!(", nor has {}", others.join(", ")),
            more => format!(", nor have {more} more"),
        };
        Err(entry.error(format_args!(
            "label {label} ({count} voxels) has no material{others}; add a [[material]] with `label = {label}`"
        )))
    }

    /// `part` wherever a value is not zero.
    pub fn mask(entry: &Entry, part: usize, extent: &Extent) -> Result<Self> {
        Self::read(entry, extent, |value, _| {
            u8::from(value != 0.0) * part as u8
        })
    }

    /// `part` gets a label, and how many voxels in a row have it.
    fn read(
        entry: &Entry,
        extent: &Extent,
        mut part: impl FnMut(f64, usize) -> u8,
    ) -> Result<Self> {
        let Some(array) = samples::of_labels(entry, extent.dim)? else {
            return Err(entry.expected("a table such as { file = \"labels.nii.gz\" }"));
        };
        if array.interpolation == Interpolation::Linear {
            return Err(entry.error("labels are never interpolated"));
        }
        // Labels come in long runs, which are judged once.
        let real = in_c_order(&array.real);
        let runs = real.chunk_by(f64::eq);
        let mut values = runs
            .clone()
            .map(|run| &run[0])
            .chain(array.imag.iter().flatten());
        if let Some(value) =
            values.find(|value| (*value - value.round()).abs() > array.rounding.min(0.25))
        {
            return Err(entry.error(format_args!(
                "{} holds {value}, but labels are whole numbers; resample them by nearest neighbour",
                array.name
            )));
        }
        let placement = array.placement.as_ref();
        let sampling = Sampling::new(array.real.shape(), placement, Interpolation::Nearest);
        sampling.check_place(entry, extent);
        let mut parts = Vec::with_capacity(array.real.len());
        runs.for_each(|run| parts.resize(parts.len() + run.len(), part(run[0].round(), run.len())));
        Ok(Self { parts, sampling })
    }

    fn is_within(&self, index: f64, axis: usize) -> bool {
        (-REACH..=(self.sampling.shape[axis] - 1) as f64 + REACH).contains(&index)
    }

    fn row(&self, i: usize, j: usize) -> &[u8] {
        let [_, rows, columns] = self.sampling.shape;
        &self.parts[(i * rows + j) * columns..][..columns]
    }

    /// What a place's position along one axis adds to its voxel's index in [`Self::parts`]; None
    /// if that puts it outside.
    pub fn offset(&self, axis: usize, point: Point, unit: Point) -> Option<usize> {
        let stride: usize = self.sampling.shape[axis + 1..].iter().product();
        let index = self.sampling.read_at(point, unit, Reading::AtNodes, 0.0)[axis];
        (self.is_within(self.sampling.index(point, unit)[axis], axis))
            .then_some(index as usize * stride)
    }

    pub fn parts(&self) -> &[u8] {
        &self.parts
    }

    pub fn part(&self, point: Point, unit: Point) -> usize {
        let index = self.sampling.index(point, unit);
        if !(0..3).all(|k| self.is_within(index[k], k)) {
            return 0;
        }
        let [i, j, k] = self.sampling.read_at(point, unit, Reading::AtNodes, 0.0);
        self.row(i as usize, j as usize)[k as usize].into()
    }

    /// The parts in a box, and the axes along which they may change.
    pub fn within(&self, points: [Point; 2], units: [Point; 2]) -> (Parts, Axes) {
        let [start, end] = [0, 1].map(|n| self.sampling.index(points[n], units[n]));
        let [low, high] = self.sampling.span(points, units, Reading::AtNodes);
        let (mut parts, mut steps): (Parts, Axes) = (0, 0);
        for k in 0..3 {
            let ends = [start[k], end[k]].map(|index| self.is_within(index, k));
            if ends != [true; 2] {
                // It may only touch the volume.
                if end[k] < REACH - 1.0 || start[k] > self.sampling.shape[k] as f64 - REACH {
                    return (1, 0);
                }
                parts = 1;
            }
            steps |= Axes::from(ends != [true; 2] || low[k] < high[k]) << k;
        }
        let [slabs, rows, columns] = [0, 1, 2].map(|k| low[k] as usize..high[k] as usize + 1);
        for i in slabs {
            for j in rows.clone() {
                let row = &self.row(i, j)[columns.clone()];
                // This is vectorised, and most rows hold at most two parts.
                let widen = |(least, most): (u8, u8), &part: &u8| (least.min(part), most.max(part));
                match row.iter().fold((u8::MAX, 0), widen) {
                    (least, most) if most - least <= 1 => parts |= 1 << least | 1 << most,
                    _ => row.chunk_by(u8::eq).for_each(|run| parts |= 1 << run[0]),
                }
            }
        }
        (parts, if parts.is_power_of_two() { 0 } else { steps })
    }

    pub fn knots(&self, points: [Point; 2], units: [Point; 2], visit: &mut impl FnMut(f64)) {
        self.sampling.knots(points, units, Reading::AtNodes, visit);
    }
}
