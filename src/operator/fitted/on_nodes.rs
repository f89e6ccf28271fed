//! What a fitted operator has at each node.

use rayon::prelude::*;

use super::Builder;
use crate::grid::fitted::Mirrored;
use crate::grid::moved;
use crate::operator::ballast::{Ballast, Node};
use crate::operator::walls::Addition;
use crate::pages;

/// The operator's values by vector entry, and the interior's by slot.
pub(super) struct OnNodes {
    pub mass: Vec<f64>,
    pub damping: Option<Vec<f64>>,
    pub weight: Option<Vec<f64>>,
    pub shift: Option<Vec<f64>>,
}

/// Those of one row, in the same order; and room for its medium's m and γ·m.
struct Row {
    values: [Vec<f64>; 4],
    medium: [Vec<f64>; 2],
}

impl Builder<'_> {
    pub(super) fn on_nodes(
        &self,
        len: usize,
        is_uniform: bool,
        ballast: Option<Ballast>,
        omega: f64,
    ) -> OnNodes {
        let (averages, layout) = (self.averages, &self.layout);
        let is_lined = !self.walls.is_empty() || self.lining.as_ref().is_some_and(|it| it.is_lined);
        let lengths = |line: &Mirrored| {
            (0..line.nodes())
                .map(|i| line.length(i) * f64::from(line.is_unknown(i)))
                .collect()
        };
        let mut lengths: Vec<Vec<f64>> = self.fit.axes.iter().map(lengths).collect();
        let mut mass = pages::zeros(len);
        let mut damping = (averages.has_loss() || is_lined).then(|| pages::zeros(len));
        if is_uniform && damping.is_none() {
            lengths[0]
                .iter_mut()
                .for_each(|length| *length *= averages.mass([0; 3]));
            layout.fill_product(layout.in_vector(&mut mass), &lengths);
            return OnNodes {
                mass,
                damping,
                weight: None,
                shift: None,
            };
        }
        let mut weight = (!is_uniform).then(|| layout.array());
        let mut shift = (ballast.is_some() || is_lined).then(|| layout.array());
        let parts = [
            Some(layout.in_vector(&mut mass)),
            damping.as_mut().map(|damping| layout.in_vector(damping)),
            weight.as_mut().map(|weight| layout.in_array(weight)),
            shift.as_mut().map(|shift| layout.in_array(shift)),
        ];
        let wanted: Vec<usize> = (0..parts.len()).filter(|&n| parts[n].is_some()).collect();
        let (along, across) = lengths.split_last().expect("there are axes");
        let slabs = layout.slabs_of(parts.into_iter().flatten().collect());
        slabs.for_each(|(i, mut pieces)| {
            let zeros = |_| vec![0.0; along.len()];
            let mut row = Row {
                values: std::array::from_fn(zeros),
                medium: std::array::from_fn(zeros),
            };
            for j in 0..layout.panel.shape[1] {
                let area: f64 = across.iter().zip([i, j]).map(|(it, i)| it[i]).product();
                if area > 0.0 {
                    self.fill_row(&mut row, [i, j, 0], (area, along), ballast, omega);
                    for (piece, &n) in pieces.iter_mut().zip(&wanted) {
                        piece[j * layout.panel.pitch..][..along.len()]
                            .copy_from_slice(&row.values[n]);
                    }
                }
            }
        });
        let unless_zero = |values: Option<Vec<f64>>| {
            values.filter(|values| (self.grid.team()).any(values.iter().any(|&value| value != 0.0)))
        };
        OnNodes {
            mass,
            weight,
            damping: unless_zero(damping),
            shift: unless_zero(shift),
        }
    }

    /// From its `first` node on. A node's volume is the row's area times its own length.
    fn fill_row(
        &self,
        Row {
            values,
            medium: [masses, losses],
        }: &mut Row,
        first: [usize; 3],
        (area, lengths): (f64, &[f64]),
        ballast: Option<Ballast>,
        omega: f64,
    ) {
        let last = self.fit.axes.len() - 1;
        let is_bare = self.walls.is_empty() && self.patch.cut.is_none();
        let stiffnesses = (self.stiffnesses.as_ref()).map(|it| &it[self.layout.slot(first)..]);
        self.averages.masses(first, [masses, losses]);
        for k in self.fit.axes[last].unknowns() {
            let (mut wall, mut shares) = (Addition::default(), [1.0; 2]);
            let mut node = Node {
                mass: masses[k],
                stiffness: stiffnesses.map_or(self.a * self.unit, |it| it[k]),
            };
            if !is_bare {
                let index = moved(first, last, k);
                if !self.patch.is_live(index) {
                    values.iter_mut().for_each(|values| values[k] = 0.0);
                    continue;
                }
                (wall, shares, node) = (
                    self.addition(index),
                    self.patch.shares(index),
                    self.node(index),
                );
            }
            let ([fluid, heft], m) = (shares, ballast.map_or(node.mass, |it| it.mass(node)));
            let ([mass, damping, weight, shift], inverse) = (&mut *values, 1.0 / m);
            mass[k] = m * (area * lengths[k]);
            damping[k] = (heft * losses[k] + wall.loss) * inverse;
            weight[k] = fluid * inverse;
            shift[k] = (omega * omega * (m - node.mass) + wall.stiffness) * inverse;
        }
    }
}
