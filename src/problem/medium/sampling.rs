//! Where an array's samples lie, and what holds between them.

use std::ops::Deref;
use std::sync::Arc;

use ndarray::{ArrayD, Slice};

use crate::problem::geometry::extent::Extent;
use crate::problem::keys::entry::Entry;
use crate::problem::per_axis;
use crate::problem::read::Placement;
use crate::problem::{Axes, Enclosure, Point};

/// Who is asking. Fine samples stand for their voxels when they are averaged, as interpolating the
/// speed would change the mass between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    AtNodes,
    Averaged,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interpolation {
    Auto,
    Linear,
    Nearest,
}

#[derive(Clone, Debug)]
pub(crate) struct Sampling {
    /// The third is 1 in 2D.
    pub(crate) shape: [usize; 3],
    /// The first sample's position, and the step; None where they span the domain.
    place: Option<[Point; 2]>,
    interpolation: Interpolation,
    /// The axes along which they stand for their voxels when they are averaged.
    voxels: Axes,
}

impl Sampling {
    pub(in crate::problem) fn new(
        shape: &[usize],
        placement: Option<&Placement>,
        interpolation: Interpolation,
    ) -> Self {
        let padded = |list: &[f64], rest| per_axis(|k| list.get(k).copied().unwrap_or(rest));
        Self {
            shape: per_axis(|k| shape.get(k).copied().unwrap_or(1)),
            place: placement.map(|it| [padded(&it.origin, 0.0), padded(&it.spacing, 1.0)]),
            interpolation,
            voxels: match interpolation {
                Interpolation::Nearest => 0b111,
                _ => 0,
            },
        }
    }

    /// Under `"auto"`, samples closer than `limit` are voxels.
    pub(crate) fn find_voxels(&mut self, limit: f64, extent: &Extent) {
        let is_fine = |&k: &usize| match self.place {
            Some([_, spacing]) => self.shape[k] > 1 && spacing[k] < limit,
            None => (self.shape[k] - 1) as f64 * limit > extent.lengths[k],
        };
        let fine: Axes = (0..3).filter(is_fine).map(|k| 1 << k).sum();
        // A profile along one axis is a curve, and no image.
        if self.interpolation == Interpolation::Auto {
            self.voxels = if fine.count_ones() > 1 { fine } else { 0 };
        }
    }

    /// For an array of another shape.
    pub(crate) fn reshaped(&self, shape: &[usize]) -> Self {
        Self {
            shape: Self::new(shape, None, self.interpolation).shape,
            ..self.clone()
        }
    }

    pub(crate) fn spans_the_domain(&self) -> bool {
        self.place.is_none()
    }

    /// Warns of samples that miss the domain, or seem to be in another unit.
    pub(crate) fn check_place(&self, entry: &Entry, extent: &Extent) {
        let Some([origin, spacing]) = self.place else {
            return;
        };
        let low = per_axis(|k| origin[k] - spacing[k] / 2.0);
        let high = per_axis(|k| low[k] + self.shape[k] as f64 * spacing[k]);
        if let Some(doubt) = extent.doubt_about_samples([low, high]) {
            entry.inputs.warn(format!("{}: {doubt}", entry.key));
        }
    }

    /// The axes along which the nearest sample holds.
    pub(crate) fn steps(&self, reading: Reading) -> Axes {
        match (reading, self.interpolation) {
            (Reading::Averaged, _) | (_, Interpolation::Nearest) => self.voxels,
            _ => 0,
        }
    }

    /// The fractional index of a place, which may lie beyond the samples.
    #[inline]
    pub(crate) fn index(&self, point: Point, unit: Point) -> Point {
        let along = |k: usize| match &self.place {
            Some([origin, spacing]) => (point[k] - origin[k]) / spacing[k],
            None => unit[k] * self.last(k),
        };
        [along(0), along(1), along(2)]
    }

    fn last(&self, axis: usize) -> f64 {
        f64::from(self.shape[axis] as i32 - 1)
    }

    /// Where a place is read, once it is moved by `nudge` of a voxel. The edge values continue.
    #[inline]
    pub(crate) fn read_at(&self, point: Point, unit: Point, reading: Reading, nudge: f64) -> Point {
        let (index, steps) = (self.index(point, unit), self.steps(reading));
        let along = |k: usize| {
            let index = match steps >> k & 1 {
                1 => (index[k] + nudge).round(),
                _ => index[k],
            };
            index.clamp(0.0, self.last(k))
        };
        [along(0), along(1), along(2)]
    }

    /// The same for the corners of a box. One that ends on a voxel's face does not hold the next.
    pub(crate) fn span(
        &self,
        points: [Point; 2],
        units: [Point; 2],
        reading: Reading,
    ) -> [Point; 2] {
        const NUDGE: f64 = 1e-7;
        let low = self.read_at(points[0], units[0], reading, NUDGE);
        let high = self.read_at(points[1], units[1], reading, -NUDGE);
        [per_axis(|k| low[k].min(high[k])), high]
    }

    /// Visits the fractions of a line at which it meets samples, or the faces of their voxels.
    pub(crate) fn knots(
        &self,
        points: [Point; 2],
        units: [Point; 2],
        reading: Reading,
        visit: &mut impl FnMut(f64),
    ) {
        let [start, end] = [0, 1].map(|n| self.index(points[n], units[n]));
        for k in 0..3 {
            let faces = 0.5 * f64::from(self.steps(reading) >> k & 1);
            let [a, b] = [start[k] + faces, end[k] + faces];
            let past = ((a.max(b) - 1e-6).ceil() as usize).min(self.shape[k] + 1);
            for n in (a.min(b) + 1e-6).ceil() as usize..past {
                visit((n as f64 - a) / (b - a));
            }
        }
    }
}

/// One array axis a dimension, already scaled and in C order.
#[derive(Clone, Debug)]
pub(crate) struct Samples {
    pub(crate) values: Arc<ArrayD<f64>>,
    pub(crate) sampling: Sampling,
}

impl Deref for Samples {
    type Target = ArrayD<f64>;

    fn deref(&self) -> &ArrayD<f64> {
        &self.values
    }
}

impl Samples {
    pub(crate) fn map(&self, of: impl Fn(f64) -> f64) -> Self {
        Self {
            values: Arc::new(self.values.mapv(of)),
            sampling: self.sampling.clone(),
        }
    }

    /// Where they lie along an axis, of a box that spans `ends`.
    pub fn positions(&self, axis: usize, [from, to]: [f64; 2]) -> Vec<f64> {
        let count = self.sampling.shape[axis];
        let (first, step) = match self.sampling.place {
            Some([origin, spacing]) => (origin[axis], spacing[axis]),
            None => (from, (to - from) / (count - 1).max(1) as f64),
        };
        (0..count).map(|n| first + n as f64 * step).collect()
    }

    /// With zeros around samples that have a place of their own, as a source ends where they do.
    pub(crate) fn amid_zeros(mut self) -> Self {
        let Some([origin, spacing]) = &mut self.sampling.place else {
            return self;
        };
        let shape: Vec<usize> = self.values.shape().iter().map(|count| count + 2).collect();
        (0..shape.len()).for_each(|k| origin[k] -= spacing[k]);
        let mut values = ArrayD::zeros(&shape[..]);
        values
            .slice_each_axis_mut(|axis| Slice::from(1..axis.len - 1))
            .assign(&self.values);
        Self {
            values: Arc::new(values),
            sampling: self.sampling.reshaped(&shape),
        }
    }

    /// The value at a place, given as for [`crate::problem::Scalar::at`].
    pub fn read(&self, point: Point, unit: Point, reading: Reading) -> f64 {
        let index = self.sampling.read_at(point, unit, reading, 0.0);
        interpolate(self.in_order(), self.sampling.shape, index)
    }

    /// Visits the samples that make up that value, as (place in C order, weight).
    pub fn weights(
        &self,
        point: Point,
        unit: Point,
        reading: Reading,
        mut visit: impl FnMut(usize, f64),
    ) {
        let index = self.sampling.read_at(point, unit, reading, 0.0);
        let cell = Cell::around(self.sampling.shape, index);
        let ends = |k: usize| {
            let ends = [
                (0, 1.0 - cell.fractions[k]),
                (cell.steps[k], cell.fractions[k]),
            ];
            ends.into_iter().filter(|end| end.1 != 0.0)
        };
        for (slab, x) in ends(0) {
            for (row, y) in ends(1) {
                ends(2).for_each(|(step, z)| visit(cell.first + slab + row + step, x * y * z));
            }
        }
    }

    pub(crate) fn enclose(
        &self,
        points: [Point; 2],
        units: [Point; 2],
        reading: Reading,
    ) -> Enclosure {
        let [low, high] = self.sampling.span(points, units, reading);
        let [least, most] = extremes(
            self.in_order(),
            self.sampling.shape,
            self.values.ndim(),
            [low, high],
        );
        let varies = (0..3).filter(|&k| low[k] < high[k]).map(|k| 1 << k);
        Enclosure::smooth(least, most, varies.sum())
    }

    pub fn in_order(&self) -> &[f64] {
        self.values.as_slice().expect("samples are in C order")
    }
}

/// The samples around a fractional index.
struct Cell {
    /// The lowest, in C order.
    first: usize,
    /// To the next along each axis, or 0 where that has no weight and may not exist.
    steps: [usize; 3],
    fractions: [f64; 3],
}

impl Cell {
    #[inline]
    fn around(shape: [usize; 3], at: Point) -> Self {
        let strides = [shape[1] * shape[2], shape[2], 1];
        let (mut first, mut fractions, mut steps) = (0, [0.0; 3], [0; 3]);
        for k in 0..3 {
            // Conversions to and from 32 bits take one instruction.
            let index = at[k] as i32;
            first += index as usize * strides[k];
            fractions[k] = at[k] - f64::from(index);
            steps[k] = if fractions[k] > 0.0 { strides[k] } else { 0 };
        }
        Self {
            first,
            steps,
            fractions,
        }
    }
}

/// Multilinear interpolation at a fractional index.
#[inline]
pub(super) fn interpolate(values: &[f64], shape: [usize; 3], at: Point) -> f64 {
    let Cell {
        first,
        steps,
        fractions,
    } = Cell::around(shape, at);
    let mix = |k: usize, low: f64, high: f64| low + fractions[k] * (high - low);
    let line = |start: usize| mix(2, values[start], values[start + steps[2]]);
    let plane = |start: usize| mix(1, line(start), line(start + steps[1]));
    mix(0, plane(first), plane(first + steps[0]))
}

/// The least and the most of the interpolant between two fractional indices. Over many samples,
/// those just outside count too.
fn extremes(values: &[f64], shape: [usize; 3], dim: usize, [low, high]: [Point; 2]) -> [f64; 2] {
    let span = |k: usize| low[k] as usize..high[k].ceil() as usize + 1;
    let widen = |[least, most]: [f64; 2], value: f64| [least.min(value), most.max(value)];
    let mut found = [f64::INFINITY, f64::NEG_INFINITY];
    if (0..dim).all(|k| high[k] - low[k] <= 1.0) {
        // The extremes are at corners, or where the box meets the planes of samples.
        let places = |k: usize| {
            let inner = f64::from(low[k] as i32 + 1);
            let count = 1 + usize::from(low[k] < high[k]) + usize::from(inner < high[k]);
            [low[k], high[k], inner].into_iter().take(count)
        };
        for x in places(0) {
            for y in places(1) {
                for z in places(2) {
                    found = widen(found, interpolate(values, shape, [x, y, z]));
                }
            }
        }
        return found;
    }
    let (columns, row_len) = (span(dim - 1), shape[dim - 1]);
    for slab in if dim == 3 { span(0) } else { 0..1 } {
        for row in span(dim - 2) {
            let row = &values[(slab * shape[dim - 2] + row) * row_len..];
            found = row[columns.clone()].iter().copied().fold(found, widen);
        }
    }
    found
}
