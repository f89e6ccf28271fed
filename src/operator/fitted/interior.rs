//! The wide stencil of a fitted box, as devices and other solvers get it.

use num_complex::Complex64;

use super::States;
use crate::grid::fitted::{Mirrored, Taps};
use crate::operator::Panel;

/// L u = weight · Σ_axis factor · (second · D₂u + first · D₁u) − shift · u, where `second` and
/// `first` are the layer's factors, 1 and 0 outside it.
///
/// D₂u = Σ_{±d} w_d (u[i ± d] − u[i]) / (the mean resistance of the d edges between), and
/// D₁u = Σ_d slope_d (u[i + d] − u[i − d]) / resistance[i]. Past an end, values and edges are
/// those of [`Mirrored`]. The result is zero where there is no unknown.
#[derive(Clone, Debug)]
pub(crate) struct Fitted<T> {
    pub taps: Taps,
    /// By panel axis; the second is None in 2D.
    pub axes: [Option<Mirrored>; 3],
    pub factors: [f64; 3],
    /// Without it, 1.
    pub weight: Option<Vec<T>>,
    pub shift: Option<Vec<T>>,
    /// By panel axis, from each node to the next. Without them, 1.
    pub resistances: Option<[Vec<T>; 3]>,
}

impl<T> Fitted<T> {
    /// Each panel axis that it has.
    pub fn each_axis(&self) -> impl Iterator<Item = (usize, &Mirrored)> {
        (self.axes.iter().enumerate()).filter_map(|(axis, line)| Some((axis, line.as_ref()?)))
    }

    /// The per-node arrays, in the order of the fields.
    pub fn arrays(&self) -> impl Iterator<Item = &Vec<T>> {
        let resistances = self
            .resistances
            .iter()
            .flatten()
            .filter(|array| !array.is_empty());
        self.weight.iter().chain(&self.shift).chain(resistances)
    }

    pub fn states(&self, panel: &Panel) -> States {
        States::new(panel, &self.axes)
    }

    /// Whether zeros follow each row for as far as the stencil reaches, and may stand for what is
    /// past its ends.
    pub fn rows_end_in_zeros(&self, panel: &Panel) -> bool {
        let is_open = self.axes[2].as_ref().is_some_and(Mirrored::is_open);
        is_open && panel.pitch + 2 >= panel.shape[2] + self.taps.radius()
    }
}

impl Fitted<f64> {
    /// Visits the terms (vector entry, coefficient) of L's row at an unknown. They add up.
    pub fn row(&self, panel: &Panel, entry: usize, mut visit: impl FnMut(usize, Complex64)) {
        let (strides, local) = (panel.strides(), entry - panel.offset);
        let slot = local + panel.guard(0);
        let weight = self.weight.as_ref().map_or(1.0, |weight| weight[slot]);
        visit(
            entry,
            (-self.shift.as_ref().map_or(0.0, |shift| shift[slot])).into(),
        );
        let index = [
            local / strides[0],
            local % strides[0] / strides[1],
            local % strides[1],
        ];
        for (axis, line) in self.each_axis() {
            let (i, stride) = (index[axis], strides[axis]);
            let resistance = |edge: usize| match &self.resistances {
                Some(resistances) => resistances[axis][slot - i * stride + edge * stride],
                None => 1.0,
            };
            let [second, first] = line.stretch[i]
                .factors()
                .map(|it| it * weight * self.factors[axis]);
            for direction in [-1, 1] {
                let mut passed = 0.0;
                for ((d, w), slope) in self.taps.each().zip(self.taps.slopes()) {
                    let there = i as isize + direction * d as isize;
                    passed += resistance(line.fold_edge(there.min(there - direction)));
                    let coupling = second * w * d as f64 / passed;
                    visit(entry, -coupling);
                    let (node, sign) = line.fold(there);
                    if line.is_unknown(node) {
                        let pull = first * slope * direction as f64 / resistance(i);
                        visit(entry - i * stride + node * stride, sign * (coupling + pull));
                    }
                }
            }
        }
    }
}
