//! Finds the few boxes, out of many, that meet a small one.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use crate::problem::Point;

/// Long boxes lie in many buckets, so buckets are widened until the lists hold this many a box.
const ENTRIES_A_BOX: usize = 16;
/// So few boxes are quicker to try than to look up.
const FEW: usize = 16;

/// An even grid over x and y, each of whose columns lists the boxes that meet it.
#[derive(Debug)]
pub(crate) struct Buckets {
    boxes: Vec<[Point; 2]>,
    /// The grid's corners. Its outermost buckets reach on for ever.
    span: [Point; 2],
    side: usize,
    lists: Vec<Vec<u32>>,
}

impl Buckets {
    /// `span` is where the boxes will be looked for.
    pub fn new(boxes: Vec<[Point; 2]>, span: [Point; 2]) -> Self {
        let count = boxes.len();
        let mut buckets = Self {
            side: if count <= FEW { 1 } else { count.isqrt() },
            lists: Vec::new(),
            boxes,
            span,
        };
        let entries = |buckets: &Self| -> usize {
            let each = buckets.boxes.iter().map(|&it| buckets.covered(it).count());
            each.sum()
        };
        while entries(&buckets) > ENTRIES_A_BOX * count {
            buckets.side /= 2;
        }
        let mut lists = vec![Vec::new(); buckets.side.pow(2)];
        for (index, &corners) in buckets.boxes.iter().enumerate() {
            (buckets.covered(corners)).for_each(|bucket| lists[bucket].push(index as u32));
        }
        Self { lists, ..buckets }
    }

    fn along(&self, axis: usize, corners: [Point; 2]) -> RangeInclusive<usize> {
        let [from, to] = self.span.map(|corner| corner[axis]);
        let bucket = |corner: Point| {
            (((corner[axis] - from) / (to - from) * self.side as f64) as usize).min(self.side - 1)
        };
        bucket(corners[0])..=bucket(corners[1])
    }

    fn covered(&self, corners: [Point; 2]) -> impl Iterator<Item = usize> + use<> {
        let (side, columns) = (self.side, self.along(1, corners));
        (self.along(0, corners)).flat_map(move |row| columns.clone().map(move |it| row * side + it))
    }

    /// The indices of the boxes that meet the one between these corners, the latest first.
    pub fn meeting(&self, corners @ [low, high]: [Point; 2]) -> impl Iterator<Item = usize> {
        let candidates = match &self.lists[..] {
            [only] => Cow::Borrowed(&only[..]),
            _ => self.candidates(corners),
        };
        let latest_first = (0..candidates.len()).rev();
        let indices = latest_first.map(move |place| candidates[place] as usize);
        indices.filter(move |&index| {
            let [from, to] = &self.boxes[index];
            (0..3).all(|k| from[k] <= high[k] && low[k] <= to[k])
        })
    }

    fn candidates(&self, corners: [Point; 2]) -> Cow<'_, [u32]> {
        let mut lists = self.covered(corners).map(|bucket| &self.lists[bucket][..]);
        let first = lists.next().unwrap_or_default();
        let Some(second) = lists.next() else {
            return Cow::Borrowed(first);
        };
        let mut all = [first, second].concat();
        all.extend(lists.flatten());
        all.sort_unstable();
        all.dedup();
        Cow::Owned(all)
    }
}

/// The least and the most of each coordinate.
pub(crate) fn box_around(points: impl IntoIterator<Item = Point>) -> [Point; 2] {
    let empty = [[f64::INFINITY; 3], [f64::NEG_INFINITY; 3]];
    points.into_iter().fold(empty, |[low, high], point| {
        [
            [
                low[0].min(point[0]),
                low[1].min(point[1]),
                low[2].min(point[2]),
            ],
            [
                high[0].max(point[0]),
                high[1].max(point[1]),
                high[2].max(point[2]),
            ],
        ]
    })
}
