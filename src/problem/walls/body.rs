//! The shape of an obstacle.

use super::facets::{self, Facets};
use crate::error::Result;
use crate::problem::Point;
use crate::problem::geometry::extent::Extent;
use crate::problem::geometry::vector::{along, difference, fractions};
use crate::problem::keys::table::Table;

use crate::problem::medium::materials::solid::{Cover, Solid};
use crate::problem::medium::materials::surface::Surface;
use crate::problem::medium::materials::voxels::Voxels;

const KEYS: [&str; 3] = ["kind", "name", "wall"];

#[derive(Debug)]
pub(super) enum Body {
    Solid(Solid),
    /// With the box that it may span.
    Mask(Voxels, [Point; 2]),
    /// With what it encloses, if it is closed.
    Mesh(Box<Facets>, Option<Solid>),
}

impl Body {
    pub fn parse(table: &Table, extent: &Extent, domain: [Point; 2]) -> Result<Self> {
        if table
            .require("kind")?
            .choice(&[("mesh", ()), ("stl", ())])
            .is_err()
        {
            return match Solid::parse(table, extent, &KEYS)? {
                Some(solid) => Ok(Self::Solid(solid)),
                None => Ok(Self::Mask(
                    Voxels::mask(&table.require("values")?, 1, extent)?,
                    domain,
                )),
            };
        }
        table.allow(&[&KEYS[..], &facets::KEYS].concat())?;
        let facets = Facets::parse(table)?;
        let solid = Surface::new(facets.corners(), 1.0, [0.0; 3])
            .ok()
            .map(Solid::Surface);
        let remark = match (&solid, facets.open_edges.first()) {
            (Some(solid), _) => solid.doubt(extent),
            (None, edge) => edge.map(|edge| {
                let [from, to] = edge.map(|end| end.map(|x| x as f32));
                format!(
                    "is open, as at the edge from {from:?} to {to:?}, so it is taken as thin sheets"
                )
            }),
        };
        remark
            .into_iter()
            .for_each(|it| table.inputs.warn(format!("{} {it}", table.key)));
        Ok(Self::Mesh(Box::new(facets), solid))
    }

    pub fn facets(&self) -> Option<&Facets> {
        match self {
            Self::Mesh(facets, _) => Some(facets),
            _ => None,
        }
    }

    pub fn contains(&self, point: Point) -> bool {
        match self {
            Self::Solid(solid) | Self::Mesh(_, Some(solid)) => solid.contains(point),
            Self::Mask(voxels, span) => voxels.part(point, fractions(*span, point)) != 0,
            Self::Mesh(_, None) => false,
        }
    }

    /// Whether its surface may meet a box. A mesh's triangles are asked instead.
    pub fn is_crossed(&self, corners: [Point; 2]) -> bool {
        match self {
            Self::Solid(solid) => matches!(solid.cover(corners), Cover::Crossed(_)),
            Self::Mask(voxels, span) => !voxels
                .within(corners, corners.map(|it| fractions(*span, it)))
                .0
                .is_power_of_two(),
            Self::Mesh(..) => false,
        }
    }

    /// Visits the fractions at which a segment enters or leaves it, with the normals there.
    pub fn crossings(&self, ends: [Point; 2], mut visit: impl FnMut(f64, Point)) {
        let mut knots = Vec::new();
        let mut add =
            |fraction: f64| knots.extend(Some(fraction).filter(|it| (0.0..1.0).contains(it)));
        match self {
            Self::Solid(solid) => solid.crossings(ends, &mut add),
            Self::Mask(voxels, span) => {
                voxels.knots(ends, ends.map(|it| fractions(*span, it)), &mut add)
            }
            Self::Mesh(..) => {}
        }
        knots.sort_unstable_by(f64::total_cmp);
        knots.dedup();
        let step = difference(ends[1], ends[0]);
        let mut was_inside = knots
            .first()
            .is_some_and(|first| self.contains(along(ends, first / 2.0)));
        for (index, &knot) in knots.iter().enumerate() {
            let is_inside = self.contains(along(
                ends,
                knot.midpoint(*knots.get(index + 1).unwrap_or(&1.0)),
            ));
            match self {
                _ if is_inside == was_inside => {}
                Self::Solid(solid) => visit(knot, solid.normal(along(ends, knot), step)),
                _ => visit(knot, step),
            }
            was_inside = is_inside;
        }
    }
}
