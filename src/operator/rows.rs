//! The stencil, read row by row.

use std::collections::BTreeMap;

use num_complex::Complex64;
use rayon::prelude::*;

use super::geometry::ROUNDING;
use super::rim::merge;
use super::{Interior, Operator, Panel};

impl Operator {
    /// Replaces `entries` with the real part of L's row at a vector entry: unknowns only, ascending, no repeats.
    pub fn row(&self, index: usize, entries: &mut Vec<(u32, f64)>) {
        entries.clear();
        if self.mass[index] == 0.0 {
            return;
        }
        let diagonal = match self.fitted() {
            Some((panel, interior)) => {
                interior.row(panel, index, |column, value| {
                    entries.push((column as u32, value.re))
                });
                0.0
            }
            None => self.interior_row(index, |column, value| entries.push((column as u32, value))),
        };
        entries.push((index as u32, diagonal));
        if let Ok(at) = self.stencil.rim_rows.binary_search(&(index as u32)) {
            entries.extend(self.stencil.rim.row(at));
        }
        entries.retain(|entry| self.mass[entry.0 as usize] != 0.0);
        merge(entries, ROUNDING * diagonal.abs());
    }

    /// The row of L + ω² + iωγ, in the same form.
    pub fn helmholtz_row(&self, index: usize, omega: f64) -> Vec<(u32, Complex64)> {
        let gamma = self.damping.as_ref().map_or(0.0, |gamma| gamma[index]);
        let mut sums = BTreeMap::from([(index as u32, Complex64::new(omega, gamma) * omega)]);
        let mut add = |column: u32, value: Complex64| *sums.entry(column).or_default() += value;
        let mut row = Vec::new();
        self.row(index, &mut row);
        row.into_iter()
            .for_each(|(column, value)| add(column, value.into()));
        if let Some((panel, interior)) = self.fitted() {
            interior.row(panel, index, |column, value| {
                add(column as u32, Complex64::new(0.0, value.im))
            });
        }
        sums.retain(|&column, _| self.mass[column as usize] != 0.0);
        sums.into_iter().collect()
    }

    /// Visits the interior's taps on other unknowns, and returns its diagonal.
    fn interior_row(&self, index: usize, mut visit: impl FnMut(usize, f64)) -> f64 {
        let stencil = &*self.stencil;
        let radius = stencil.radius;
        let before = stencil
            .panels
            .partition_point(|(panel, _)| panel.offset <= index);
        let (panel, interior) = &stencil.panels[before - 1];
        let strides = panel.strides();
        let slot = index - panel.offset + panel.guard(radius);
        let (mut diagonal, mut centre) = (0.0, 0.0);
        let mut tap = |column: usize, value: f64| {
            diagonal -= value;
            if value != 0.0 && self.mass[column] != 0.0 {
                visit(column, value);
            }
        };
        match interior {
            Interior::Separable { tables, weight } => {
                let weight = weight.as_ref().map_or(1.0, |weight| weight[slot]);
                let local = index - panel.offset;
                let at = [
                    local / strides[0],
                    local % strides[0] / strides[1],
                    local % strides[1],
                ];
                for &axis in panel.axes() {
                    let table = |d: usize| weight * tables[axis][d][at[axis]];
                    centre += table(radius);
                    for d in 1..=radius {
                        tap(index - d * strides[axis], table(radius - d));
                        tap(index + d * strides[axis], table(radius + d));
                    }
                }
            }
            Interior::General {
                edges,
                mixed,
                weight,
            } => {
                let weight = weight[slot];
                for (edges, &axis) in edges.chunks(radius).zip(panel.axes()) {
                    for (d, g) in (1..).zip(edges) {
                        let step = d * strides[axis];
                        tap(index - step, weight * g[slot - step]);
                        tap(index + step, weight * g[slot]);
                    }
                }
                let offsets = |axis: usize| {
                    let steps = (1..)
                        .map(move |d| d * strides[axis] as isize)
                        .zip(&stencil.d1);
                    steps.flat_map(|(step, &d1)| [(-step, -d1), (step, d1)])
                };
                for (b, &[first, second]) in mixed.iter().zip(panel.pairs()) {
                    let b = |step: isize| b[slot.wrapping_add_signed(step)];
                    for (p, d1_p) in offsets(first) {
                        for (q, d1_q) in offsets(second) {
                            let value = weight * d1_p * d1_q * (b(p) + b(q));
                            tap(index.wrapping_add_signed(p + q), value);
                        }
                    }
                }
            }
            Interior::Fitted(_) => unreachable!("it gives its own rows"),
        }
        diagonal + centre
    }

    /// The largest absolute row sum, or a little more.
    pub(super) fn largest_row_sum(&self) -> f64 {
        let of_interior = |(panel, interior): &(Panel, Interior<f64>)| match interior {
            Interior::Separable { tables, weight } => {
                let heaviest = weight.iter().flatten().copied().reduce(f64::max);
                heaviest.unwrap_or(1.0) * tables.iter().map(|it| table_sum(it)).sum::<f64>()
            }
            Interior::Fitted(_) => unreachable!("it gives its own bound"),
            Interior::General { .. } => (panel.offset..panel.offset + panel.size())
                .into_par_iter()
                .filter(|&index| self.mass[index] != 0.0)
                .map(|index| {
                    let mut sum = 0.0;
                    let diagonal = self.interior_row(index, |_, value| sum += value.abs());
                    sum + diagonal.abs()
                })
                .reduce(|| 0.0, f64::max),
        };
        let of_rim = (self.stencil.rim_rows.par_iter())
            .map_init(Vec::new, |row, &index| {
                self.row(index as usize, row);
                row.iter().map(|entry| entry.1.abs()).sum::<f64>()
            })
            .reduce(|| 0.0, f64::max);
        self.stencil
            .panels
            .iter()
            .map(of_interior)
            .fold(of_rim, f64::max)
    }
}

/// The largest absolute row sum of one axis's table.
fn table_sum(table: &[Vec<f64>]) -> f64 {
    let row_sum = |i: usize| {
        let centre = table[table.len() / 2][i];
        let taps = || table.iter().map(|taps| taps[i]);
        let diagonal = 2.0 * centre - taps().sum::<f64>();
        diagonal.abs() + taps().map(f64::abs).sum::<f64>() - centre.abs()
    };
    (0..table.first().map_or(0, Vec::len))
        .map(row_sum)
        .fold(0.0, f64::max)
}
