//! Edges that jut into the fluid.
//!
//! Apertures see such an edge as if it were chamfered, so the flow around it is too easy, and the
//! error falls only as h^(4/3). A resistance on the faces of its piece takes four fifths of that away.

use crate::grid::{Place, dot};
use crate::problem::Point;
use crate::problem::geometry::vector::{cross, difference, scaled};

/// A face of aperture a conducts as a²/(a + this·Q), where Q = 2·A₁A₂(1 − n₁·n₂) for walls of areas A
/// and normals n. `benches/constants.py edge` fits it.
pub(super) const EDGE_RESISTANCE: f64 = 0.4;
/// Normals whose cosine is more belong to one facet, and those whose cosine is less meet sharply.
const ONE_FACET: f64 = 0.95;
pub(super) const SAME_WALL: f64 = 0.7;

/// A nearly flat part of a piece's walls. Its centre and normal are sums, weighted by area.
struct Facet {
    area: f64,
    centre: Place,
    normal: Point,
    is_soft: bool,
}

#[derive(Default)]
pub(super) struct Facets(Vec<Facet>);

/// What the edges of a piece do.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Edges {
    /// Whether the field is singular at one.
    pub is_sharp: bool,
    /// Q by axis, without the share of flow that runs along the edge.
    pub blocking: Point,
}

fn unit(vector: Point) -> Point {
    scaled(vector, dot(vector, vector).sqrt().recip())
}

impl Facets {
    /// The normal points into the piece.
    pub fn add(&mut self, area: f64, place: Place, normal: Point, is_soft: bool) {
        if area <= 0.0 {
            return;
        }
        let is_own =
            |it: &&mut Facet| it.is_soft == is_soft && dot(it.normal, normal) > ONE_FACET * it.area;
        let (centre, weighted) = (scaled(place, area), scaled(normal, area));
        match self.0.iter_mut().find(is_own) {
            Some(facet) => {
                facet.area += area;
                for k in 0..3 {
                    facet.centre[k] += centre[k];
                    facet.normal[k] += weighted[k];
                }
            }
            None => self.0.push(Facet {
                area,
                centre,
                normal: weighted,
                is_soft,
            }),
        }
    }

    pub fn edges(&self) -> Edges {
        let mut edges = Edges::default();
        for (later, second) in self.0.iter().enumerate() {
            for first in &self.0[..later] {
                let [from, to] = [first, second].map(|it| scaled(it.centre, it.area.recip()));
                let [own, other] = [first, second].map(|it| unit(it.normal));
                let cosine = dot(own, other);
                // Each lies behind the other; the two sides of a sheet coincide.
                let margin = if cosine < -SAME_WALL { 1e-3 } else { 0.0 };
                if dot(difference(to, from), difference(own, other)) >= margin {
                    continue;
                }
                edges.is_sharp |= cosine < SAME_WALL;
                if first.is_soft || second.is_soft {
                    continue;
                }
                let along = cross(own, other);
                for k in 0..3 {
                    let across = 1.0 - along[k].powi(2) / dot(along, along).max(1e-3);
                    edges.blocking[k] += 2.0 * first.area * second.area * (1.0 - cosine) * across;
                }
            }
        }
        edges
    }
}
