//! Joins loose triangles into closed shells, and turns the triangles of each the same way.

use super::buckets::box_around;
use crate::error::{Result, refuse};
use crate::problem::Point;
use crate::problem::geometry::vector::{difference, dot, length};

/// Where a surface is open, corners this close, over its size, are taken for one.
const SEAM: f64 = 1e-5;

/// One triangle's use of an edge.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Side {
    /// The corners' numbers, ascending.
    edge: [u32; 2],
    triangle: u32,
    is_forward: bool,
    /// The triangle's corner that it starts from.
    corner: u8,
}

pub(crate) struct Shells {
    pub triangles: Vec<[Point; 3]>,
    /// By triangle, the first triangle of the shell that it is joined to.
    pub shell: Vec<usize>,
    /// By triangle, whether it was turned over to agree with its neighbours.
    pub was_turned: Vec<bool>,
    /// Whether each edge is now run through as often forward as backward.
    pub is_oriented: bool,
}

impl Shells {
    /// Refuses a surface that is open, as it has no inside.
    pub fn new(mut triangles: Vec<[Point; 3]>) -> Result<Self> {
        let sides = sew(&mut triangles, None);
        if let Some(first) = unpaired(&sides).min_by_key(|side| side.triangle) {
            let [from, to] = ends(&triangles, first).map(|end| end.map(|x| x as f32));
            refuse!(
                "the surface is open, so it has no inside: {} edges lack a neighbour, such as the one from {from:?} to {to:?}; close its holes",
                unpaired(&sides).count()
            );
        }
        let (_, was_turned) = spread(triangles.len(), &sides, |edge| edge.len() == 2);
        let turned = triangles.iter_mut().zip(&was_turned).filter(|it| *it.1);
        turned.for_each(|(corners, _)| corners.reverse());
        let is_balanced = |edge: &[Side]| {
            let is_forward = |it: &&Side| it.is_forward != was_turned[it.triangle as usize];
            2 * edge.iter().filter(is_forward).count() == edge.len()
        };
        Ok(Self {
            is_oriented: edges(&sides).all(is_balanced),
            shell: spread(triangles.len(), &sides, |_| true).0,
            triangles,
            was_turned,
        })
    }
}

fn edges(sides: &[Side]) -> impl Iterator<Item = &[Side]> {
    sides.chunk_by(|a, b| a.edge == b.edge)
}

/// Every edge of a closed surface has an even number of triangles.
fn unpaired(sides: &[Side]) -> impl Iterator<Item = Side> {
    (edges(sides).filter(|edge| edge.len() % 2 == 1)).map(|edge| edge[0])
}

/// The places of an edge's two corners, by their numbers.
fn ends(triangles: &[[Point; 3]], side: Side) -> [Point; 2] {
    let steps = if side.is_forward { [0, 1] } else { [1, 0] };
    steps.map(|step| triangles[side.triangle as usize][(usize::from(side.corner) + step) % 3])
}

/// Welds a surface that is open.
fn sew(triangles: &mut [[Point; 3]], tolerance: Option<f64>) -> Vec<Side> {
    let sides = weld(triangles, 0.0);
    if unpaired(&sides).next().is_none() {
        return sides;
    }
    let [low, high] = box_around(triangles.iter().flatten().copied());
    weld(
        triangles,
        tolerance.unwrap_or(SEAM * length(difference(high, low))),
    )
}

/// The same, which returns the edges that are still open.
pub(crate) fn sewn(triangles: &mut [[Point; 3]], tolerance: Option<f64>) -> Vec<[Point; 2]> {
    let sides = sew(triangles, tolerance);
    unpaired(&sides).map(|side| ends(triangles, side)).collect()
}

/// A length along a direction that no model is likely to follow.
fn rank(point: Point) -> f64 {
    dot(point, [0.447_213_595, 0.547_722_557, 0.707_106_771])
}

/// Moves corners within `tolerance` of each other to one place. Returns the sides, by edge, of the
/// triangles that still have three corners.
fn weld(triangles: &mut [[Point; 3]], tolerance: f64) -> Vec<Side> {
    let corners = triangles.as_flattened_mut();
    let mut order = Vec::from_iter(corners.iter().map(|&it| rank(it)).zip(0..));
    order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let (mut places, mut numbers) = (Vec::<(f64, Point)>::new(), vec![0; corners.len()]);
    for (rank, corner) in order {
        let near = (places.iter().enumerate().rev()).take_while(|it| rank - it.1.0 <= tolerance);
        let mut same = near.filter(|it| length(difference(it.1.1, corners[corner])) <= tolerance);
        let number = same.next().map_or(places.len(), |it| it.0);
        if number == places.len() {
            places.push((rank, corners[corner]));
        }
        (numbers[corner], corners[corner]) = (number as u32, places[number].1);
    }
    let mut sides = Vec::with_capacity(numbers.len());
    for (triangle, &[a, b, c]) in (0..).zip(numbers.as_chunks().0) {
        if a != b && b != c && c != a {
            sides.extend(
                [(0, a, b), (1, b, c), (2, c, a)].map(|(corner, from, to)| Side {
                    corner,
                    edge: [from.min(to), from.max(to)],
                    triangle,
                    is_forward: from < to,
                }),
            );
        }
    }
    sides.sort_unstable();
    sides
}

/// Walks over the edges that `joins` accepts. Returns, by triangle, the first one of its part, and
/// whether it must be turned over to agree with most of that part.
fn spread(
    count: usize,
    sides: &[Side],
    joins: impl Fn(&[Side]) -> bool,
) -> (Vec<usize>, Vec<bool>) {
    let mut neighbours = vec![Vec::new(); count];
    for pair in edges(sides)
        .filter(|edge| joins(edge))
        .flat_map(|edge| edge.windows(2))
    {
        let [a, b] = [pair[0], pair[1]].map(|side| side.triangle as usize);
        let disagree = pair[0].is_forward == pair[1].is_forward;
        neighbours[a].push((b, disagree));
        neighbours[b].push((a, disagree));
    }
    let (mut first, mut must_turn) = (vec![usize::MAX; count], vec![false; count]);
    for start in 0..count {
        if first[start] != usize::MAX {
            continue;
        }
        first[start] = start;
        let (mut part, mut next) = (vec![start], 0);
        while let Some(&triangle) = part.get(next) {
            for &(other, disagree) in &neighbours[triangle] {
                if first[other] == usize::MAX {
                    (first[other], must_turn[other]) = (start, must_turn[triangle] != disagree);
                    part.push(other);
                }
            }
            next += 1;
        }
        if 2 * part.iter().filter(|&&it| must_turn[it]).count() > part.len() {
            part.iter().for_each(|&it| must_turn[it] = !must_turn[it]);
        }
    }
    (first, must_turn)
}
