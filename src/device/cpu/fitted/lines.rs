//! Where a node's neighbours lie, with those past an end folded back.

use super::medium::BLOCK;
use crate::device::cpu::lanes::Lanes;
use crate::device::real::Real;
use crate::grid::fitted::RADII;
use crate::operator::{Fitted, Panel, States};

const MOST_RADIUS: usize = RADII[RADII.len() - 1];

/// For 1, 2, … nodes away: behind and ahead.
pub(super) type Around<V> = [[V; 2]; MOST_RADIUS];

/// From signed distances.
fn around<V>(of: impl Fn(isize) -> V) -> Around<V> {
    std::array::from_fn(|d| [-1, 1].map(|side| of(side * (d as isize + 1))))
}

/// The edge by which a path from node 0 enters the node at a signed distance.
const fn last_edge(distance: isize) -> isize {
    if distance < 0 { distance } else { distance - 1 }
}

/// [`Line::edges`] along a row.
pub(super) const ROW_EDGES: Around<isize> = {
    let (mut edges, mut d) = ([[0; 2]; MOST_RADIUS], 1);
    while d <= MOST_RADIUS as isize {
        edges[d as usize - 1] = [last_edge(-d), last_edge(d)];
        d += 1;
    }
    edges
};

/// A slab or a row. Offsets are in entries, and stay within the panel.
pub(super) struct Line<T> {
    /// Past a layer they lead to its last nodes, which are held at zero.
    pub nodes: Around<isize>,
    /// Only where a Dirichlet wall negates some.
    pub signs: Option<Around<T>>,
    pub edges: Around<isize>,
    /// In the layer, the earlier ones that are in it too.
    pub place: Option<usize>,
    /// Whether it has neither signs nor a place.
    pub is_plain: bool,
}

impl<T: Real> Line<T> {
    /// Those along one of the first two axes, if the panel has it.
    pub fn all(panel: &Panel, interior: &Fitted<T>, states: &States, axis: usize) -> Vec<Self> {
        let Some(line) = &interior.axes[axis] else {
            return Vec::new();
        };
        let (stride, radius) = (panel.strides()[axis] as isize, interior.taps.radius());
        let of_index = |index: usize| {
            let here = index as isize;
            let signs = around(|d| line.fold(here + d).1);
            let is_signed = signs[..radius].as_flattened().contains(&-1.0);
            let place = (states.holds(axis, index)).then(|| states.before(axis, index));
            Self {
                nodes: around(|d| (line.fold(here + d).0 as isize - here) * stride),
                signs: is_signed.then(|| signs.map(|pair| pair.map(T::of))),
                edges: around(|d| (line.fold_edge(here + last_edge(d)) as isize - here) * stride),
                is_plain: !is_signed && place.is_none(),
                place,
            }
        };
        (0..line.nodes()).map(of_index).collect()
    }
}

/// An index past an end of a row, the index that stands for it, and its sign.
type Image<T> = (isize, usize, T);

/// What lies past the ends of a row.
pub(super) struct Ends<T> {
    /// Empty if the zeros between rows will do.
    pub nodes: Vec<Image<T>>,
    pub edges: Vec<Image<T>>,
}

impl<T: Real> Ends<T> {
    pub fn new(panel: &Panel, interior: &Fitted<T>) -> Self {
        let line = interior.axes[2].as_ref().expect("every panel has rows");
        let (radius, nodes) = (interior.taps.radius() as isize, line.nodes() as isize);
        let past = |len: isize| (-radius..0).chain(len..len + radius);
        let image = |index| {
            let (node, sign) = line.fold(index);
            (index, node, T::of(sign))
        };
        Self {
            nodes: match interior.rows_end_in_zeros(panel) {
                true => Vec::new(),
                false => past(nodes).map(image).collect(),
            },
            edges: past(nodes - 1)
                .map(|index| (index, line.fold_edge(index), T::of(1.0)))
                .collect(),
        }
    }
}

/// Room for a row with a block on each side.
pub(super) struct Continued<T>(Vec<T>);

impl<T: Real> Continued<T> {
    /// What no unknown reaches need only be finite and not zero.
    pub fn new(pitch: usize) -> Self {
        Self(vec![T::of(1.0); pitch + 3 * BLOCK])
    }

    /// Copies a row, and puts its images past its ends. Returns the copy's first entry.
    ///
    /// # Safety
    /// `pitch` entries, which are whole registers and as many as it was made for, must be readable.
    #[inline(always)]
    pub unsafe fn of<L: Lanes<T>>(
        &mut self,
        row: *const T,
        pitch: usize,
        images: &[Image<T>],
    ) -> *const T {
        let start = self.0.as_mut_ptr();
        let to_line = start.addr().wrapping_neg() / size_of::<T>() % BLOCK;
        unsafe {
            let copy = start.add(to_line + BLOCK);
            for x in (0..pitch).step_by(L::COUNT) {
                L::load(row.add(x)).store(copy.add(x));
            }
            for &(index, node, sign) in images {
                *copy.offset(index) = sign * *row.add(node);
            }
            copy
        }
    }
}
