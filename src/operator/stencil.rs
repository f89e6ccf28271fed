//! The form in which every device applies L: a matrix-free interior on each patch, plus sparse rows.

use super::{Fitted, Sparse};

/// Rows are padded to a multiple of this, so that vector loads stay aligned.
pub(crate) const ROW_ALIGN: usize = 8;
/// Panel offsets and vector lengths are multiples of this, as GPU bindings need.
pub(crate) const VECTOR_ALIGN: usize = 64;

/// L on padded vectors: the sum of each panel's interior and the rim.
///
/// Entries that are not unknowns (padding, guards, Dirichlet, interpolated and unused nodes) must
/// be zero in the argument, and are then zero in the result.
#[derive(Clone, Debug)]
pub(crate) struct Stencil<T> {
    /// The length of a vector.
    pub len: usize,
    /// The interior reaches this far along an axis: order/2.
    pub radius: usize,
    /// D1's interior coefficients at offsets 1..=radius, for the mixed terms.
    pub d1: Vec<f64>,
    pub panels: Vec<(Panel, Interior<T>)>,
    /// What the interiors leave out (closures, interpolation), added as Σ value · u[column].
    /// The rows are the entries `rim_rows` of the vector, ascending.
    pub rim: Sparse<T>,
    pub rim_rows: Vec<u32>,
}

/// Where a patch lies in a vector.
///
/// Its nodes form `shape[0]` slabs of `shape[1]` rows of `shape[2]` nodes. A 2D patch of nx × ny
/// nodes has the shape [nx, 1, ny], so nodes keep their C order. At least `guard(radius)` zeros
/// stand before and after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Panel {
    pub offset: usize,
    pub shape: [usize; 3],
    /// `shape[2]` rounded up to [`ROW_ALIGN`].
    pub pitch: usize,
}

impl Panel {
    pub fn strides(&self) -> [usize; 3] {
        [self.shape[1] * self.pitch, self.pitch, 1]
    }

    /// The entries it covers, row padding included.
    pub fn size(&self) -> usize {
        self.shape[0] * self.strides()[0]
    }

    pub fn is_3d(&self) -> bool {
        self.shape[1] > 1
    }

    /// The panel axes that the interior runs along.
    pub fn axes(&self) -> &'static [usize] {
        Self::axes_of(self.is_3d())
    }

    pub fn axes_of(is_3d: bool) -> &'static [usize] {
        if is_3d { &[0, 1, 2] } else { &[0, 2] }
    }

    /// The pairs of axes that may have mixed terms.
    pub fn pairs(&self) -> &'static [[usize; 2]] {
        Self::pairs_of(self.is_3d())
    }

    pub fn pairs_of(is_3d: bool) -> &'static [[usize; 2]] {
        if is_3d {
            &[[0, 1], [0, 2], [1, 2]]
        } else {
            &[[0, 2]]
        }
    }

    /// How far a kernel may read outside the panel.
    pub fn guard(&self, radius: usize) -> usize {
        let [slab, row, _] = self.strides();
        let rows = if self.shape[1] == 1 { 0 } else { radius * row };
        (radius * slab + rows + ROW_ALIGN).next_multiple_of(VECTOR_ALIGN)
    }
}

/// A panel's interior. Per-node arrays are laid out like the panel, with `guard` zeros at both ends:
/// the value for vector entry `i` is at `i − offset + guard`.
#[derive(Clone, Debug)]
pub(crate) enum Interior<T> {
    /// Cartesian with constant a:
    /// weight[i] · Σ_axis (t[0] · u[i] + Σ_{d ≠ 0} t[d] · (u[i + d·stride] − u[i])),
    /// where t[d] = tables[axis][d + radius][index along the axis].
    ///
    /// Tables along axis 2 are `pitch` long, and those along axis 1 are empty in 2D. They are zero
    /// in padding and on Dirichlet nodes. Without `weight` it is 1.
    Separable {
        tables: [Vec<Vec<T>>; 3],
        weight: Option<Vec<T>>,
    },
    /// weight[i] · Σ_taps c · (u[i + tap] − u[i]), with these taps:
    /// - along `axes()[k]` with stride s and d in 1..=radius, g = edges[k·radius + d − 1]:
    ///   c = g[i] at +d·s and c = g[i − d·s] at −d·s;
    /// - for `pairs()[k]` with strides s, t and p, q in ±1..=±radius, b = mixed[k]:
    ///   c = d1(p) · d1(q) · (b[i + p·s] + b[i + q·t]) at p·s + q·t, where d1(−p) = −d1(p).
    ///
    /// `mixed` is empty on an orthogonal patch. `weight` is zero where there is no unknown.
    General {
        edges: Vec<Vec<T>>,
        mixed: Vec<Vec<T>>,
        weight: Vec<T>,
    },
    /// Wide stencils on a box, its only panel. They read nothing outside it, so its guard is that of
    /// radius 0.
    Fitted(Fitted<T>),
}
