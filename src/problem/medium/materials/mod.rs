//! `[[material]]`, `medium.labels` and `[[region]]`: which material lies where.

pub(crate) mod buckets;
pub(crate) mod implicit;
pub(crate) mod shells;
pub(crate) mod solid;
pub(crate) mod surface;
pub(crate) mod voxels;

use crate::error::{Result, refuse};
use crate::problem::geometry::extent::Extent;
use crate::problem::per_axis;

use crate::problem::keys::table::Table;
use crate::problem::{Axes, Point};
use buckets::{Buckets, box_around};
use solid::{Cover, Solid};
use voxels::Voxels;

/// A set of parts, one bit each. Part 0 is the medium itself, and the materials follow.
type Parts = u128;

/// Later layers hide earlier ones.
#[derive(Debug)]
pub(crate) struct MaterialMap {
    layers: Vec<Layer>,
    buckets: Buckets,
}

#[derive(Debug)]
enum Layer {
    Voxels(Voxels),
    Solid(Solid, usize),
}

/// What a box may hold.
#[derive(Clone, Copy, Default)]
pub(crate) struct Presence {
    parts: Parts,
    /// The axes along which voxels change, and along which a solid's surface is crossed.
    pub(crate) steps: Axes,
    pub(crate) jumps: Axes,
}

impl Presence {
    pub(crate) fn parts(self) -> impl Iterator<Item = usize> {
        let rest =
            std::iter::successors(Some(self.parts), |&rest| Some(rest & rest.wrapping_sub(1)));
        rest.take_while(|&rest| rest != 0)
            .map(|rest| rest.trailing_zeros() as usize)
    }
}

/// The `[[material]]` tables.
pub(crate) fn tables<'a>(top: &Table<'a>) -> Result<Vec<Table<'a>>> {
    let tables = top.tables("material")?;
    if tables.len() >= Parts::BITS as usize {
        refuse!("material: the limit is {} materials", Parts::BITS - 1);
    }
    Ok(tables)
}

impl MaterialMap {
    /// None if nothing is placed.
    pub(crate) fn parse(top: &Table, extent: &Extent) -> Result<Option<Self>> {
        let materials = tables(top)?;
        let mut names: Vec<(&str, usize)> = Vec::new();
        for (part, material) in (1..).zip(&materials) {
            let entry = material.require("name")?;
            let name = entry.text()?;
            if names.iter().any(|other| other.0.eq_ignore_ascii_case(name)) {
                return Err(entry.error(format_args!("`{name}` names an earlier material too")));
            }
            names.push((name, part));
        }
        let mut layers = Vec::new();
        let labels = top.table("medium")?.get("labels");
        if let Some(labels) = &labels {
            layers.push(Layer::Voxels(Voxels::labels(labels, &materials, extent)?));
        }
        let mut placed = Vec::new();
        for region in top.tables("region")? {
            if names.is_empty() {
                refuse!("{}: there is no [[material]] to fill it with", region.key);
            }
            let part = region.require("material")?.choice(&names)?;
            placed.push(part);
            layers.push(Layer::of_region(&region, part, extent)?);
        }
        for (&(name, part), material) in names.iter().zip(&materials) {
            if !(placed.contains(&part) || labels.is_some() && material.has("label")) {
                top.inputs.warn(format!(
                    "{} (`{name}`) is placed nowhere; give it a [[region]], or a `label` of medium.labels",
                    material.key
                ));
            }
        }
        let boxes: Vec<_> = layers.iter().map(Layer::bounds).collect();
        let all = || box_around(boxes.iter().flatten().copied());
        let span = extent.corners.unwrap_or_else(all);
        let buckets = Buckets::new(boxes, span);
        Ok((!layers.is_empty()).then_some(Self { layers, buckets }))
    }

    /// From the bottom up; None if there is any solid.
    pub(crate) fn volumes(&self) -> Option<Vec<&Voxels>> {
        let volumes = self.layers.iter().map(|layer| match layer {
            Layer::Voxels(voxels) => Some(voxels),
            Layer::Solid(..) => None,
        });
        volumes.collect()
    }

    /// The layers that may meet a box, from the top down.
    fn layers_at(&self, corners: [Point; 2]) -> impl Iterator<Item = &Layer> {
        (self.buckets.meeting(corners)).map(|index| &self.layers[index])
    }

    /// The part at a place, given as for [`crate::problem::Scalar::at`].
    pub(crate) fn part(&self, point: Point, unit: Point) -> usize {
        let mut parts = self.layers_at([point; 2]).map(|layer| match layer {
            Layer::Voxels(voxels) => voxels.part(point, unit),
            Layer::Solid(solid, part) => usize::from(solid.contains(point)) * part,
        });
        parts.find(|&part| part != 0).unwrap_or(0)
    }

    pub(crate) fn within(&self, points: [Point; 2], units: [Point; 2]) -> Presence {
        /// A box that ends on a surface does not hold what is beyond.
        const INSET: f64 = 1e-7;
        let [low, high] = points;
        let inset = [INSET, 1.0 - INSET].map(|t| per_axis(|k| low[k] + t * (high[k] - low[k])));
        let open: Axes = (0..3).filter(|&k| low[k] < high[k]).map(|k| 1 << k).sum();
        let mut found = Presence::default();
        for layer in self.layers_at(points) {
            let parts = match layer {
                Layer::Voxels(voxels) => {
                    let (parts, steps) = voxels.within(points, units);
                    found.steps |= steps;
                    parts
                }
                Layer::Solid(solid, part) => match solid.cover(inset) {
                    Cover::Outside => 1,
                    Cover::Inside => 1 << part,
                    Cover::Crossed(axes) => {
                        found.jumps |= axes & open;
                        1 << part | 1
                    }
                },
            };
            found.parts |= parts & !1;
            if parts & 1 == 0 {
                return found;
            }
        }
        found.parts |= 1;
        found
    }

    /// Visits the fractions of a line at which it meets the faces of voxels, and if `is_bare`, as
    /// it stands for no lines beside it, the surfaces of solids.
    pub(crate) fn knots(
        &self,
        points: [Point; 2],
        units: [Point; 2],
        is_bare: bool,
        visit: &mut impl FnMut(f64),
    ) {
        for layer in self.layers_at(box_around(points)) {
            match layer {
                Layer::Voxels(voxels) => voxels.knots(points, units, visit),
                Layer::Solid(solid, _) if is_bare => solid.crossings(points, &mut |fraction| {
                    if 0.0 < fraction && fraction < 1.0 {
                        visit(fraction);
                    }
                }),
                Layer::Solid(..) => {}
            }
        }
    }
}

impl Layer {
    fn bounds(&self) -> [Point; 2] {
        match self {
            Self::Voxels(_) => [[f64::NEG_INFINITY; 3], [f64::INFINITY; 3]],
            Self::Solid(solid, _) => solid.bounds(),
        }
    }
    fn of_region(table: &Table, part: usize, extent: &Extent) -> Result<Self> {
        match Solid::parse(table, extent, &["kind", "material"])? {
            Some(solid) => Ok(Self::Solid(solid, part)),
            None => Voxels::mask(&table.require("values")?, part, extent).map(Self::Voxels),
        }
    }
}
