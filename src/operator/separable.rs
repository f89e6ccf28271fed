//! The interior of a Cartesian patch with constant a.

use super::Interior;
use super::geometry::{Geometry, ROUNDING};
use super::rim::Remainder;
use super::sbp::sum;
use crate::error::Result;
use crate::grid::{Role, moved};
use crate::problem::{Medium, Scalar};

pub(super) struct Separable<'a> {
    geometry: &'a Geometry<'a>,
    /// By axis and index, the (other index, coefficient) of the axis's own operator.
    couplings: Vec<Vec<Vec<(usize, f64)>>>,
    weight: Option<Vec<f64>>,
}

impl<'a> Separable<'a> {
    pub fn suits(geometry: &Geometry, medium: &Medium) -> bool {
        !geometry.steps.is_empty() && medium.has_constant_a()
    }

    /// Also sets `mass`, the panel's part of the vector.
    pub fn new(geometry: &'a Geometry<'a>, medium: &Medium, mass: &mut [f64]) -> Result<Self> {
        let Geometry {
            patch,
            layout,
            sampler,
            ..
        } = geometry;
        let uniform = match medium.speed {
            Scalar::Constant(_) if medium.is_uniform() || !medium.loss_changes_mass() => {
                Some(sampler.material(patch, [0; 3])?)
            }
            _ => None,
        };
        let lengths: Vec<Vec<f64>> = (geometry.axes.iter().zip(&geometry.steps))
            .map(|(axis, steps)| {
                axis.norm
                    .iter()
                    .zip(steps)
                    .map(|(h, step)| h * step)
                    .collect()
            })
            .collect();
        let mut weight = (uniform.is_none() || patch.roles.is_some()).then(|| layout.array());
        let mut parts = vec![mass];
        parts.extend(weight.as_mut().map(|weight| layout.in_array(weight)));
        layout.fill_many(parts, |index, values| {
            if patch.role(index) == Role::Unused {
                return Ok(());
            }
            let material = uniform.map_or_else(|| geometry.material(index), Ok)?;
            if patch.is_unknown(index) {
                let volume: f64 = lengths.iter().zip(index).map(|(axis, i)| axis[i]).product();
                values[0] = material.m * volume;
                if let Some(weight) = values.get_mut(1) {
                    *weight = material.a / material.m;
                }
            }
            Ok(())
        })?;
        let scale = uniform
            .filter(|_| weight.is_none())
            .map_or(1.0, |it| it.a / it.m);
        let couplings = (0..geometry.axes.len())
            .map(|k| couplings(geometry, k, scale))
            .collect();
        Ok(Self {
            geometry,
            couplings,
            weight,
        })
    }

    pub fn into_interior(self) -> Interior<f64> {
        let Geometry {
            patch,
            layout,
            grid,
            ..
        } = self.geometry;
        let radius = grid.order / 2;
        let mut tables: [Vec<Vec<f64>>; 3] = Default::default();
        for (k, &axis) in layout.panel.axes().iter().enumerate() {
            let len = if axis == 2 {
                layout.panel.pitch
            } else {
                patch.shape[k]
            };
            let mut table = vec![vec![0.0; len]; 2 * radius + 1];
            for (i, row) in self.couplings[k].iter().enumerate() {
                for &(other, value) in row {
                    if other.abs_diff(i) <= radius {
                        table[radius + other - i][i] = value;
                    } else {
                        table[radius][i] -= value;
                    }
                }
            }
            tables[axis] = table;
        }
        Interior::Separable {
            tables,
            weight: self.weight,
        }
    }
}

fn couplings(geometry: &Geometry, k: usize, scale: f64) -> Vec<Vec<(usize, f64)>> {
    let (axis, steps) = (&geometry.axes[k], &geometry.steps[k]);
    let row = |i: usize| {
        let factor = scale / (axis.norm[i] * steps[i] * steps[i]);
        let couple = |other: usize, g: f64| {
            // A closure that is the interior formula for constant b becomes so to the last bit.
            let plain = axis.sbp.constant_edge(other.abs_diff(i));
            let g = if (g - plain).abs() < ROUNDING {
                plain
            } else {
                g
            };
            (g != 0.0).then_some((other, factor * g))
        };
        (axis.edges[i].iter())
            .filter(|_| !geometry.patch.is_zero_line(k, i))
            .filter_map(|edge| couple(edge.other, sum(&edge.terms, |j| steps[i] / steps[j])))
            .collect()
    };
    (0..axis.len()).map(row).collect()
}

impl Remainder for Separable<'_> {
    fn may_remain(&self, axis: usize, i: usize) -> bool {
        self.couplings[axis][i].iter().any(|&(other, _)| {
            other.abs_diff(i) > self.geometry.grid.order / 2
                && !self.geometry.patch.is_zero_line(axis, other)
        })
    }

    fn couplings(&self, index: [usize; 3], mut visit: impl FnMut([usize; 3], f64, f64)) {
        let slot = self.geometry.layout.slot(index);
        let weight = self.weight.as_ref().map_or(1.0, |weight| weight[slot]);
        for (k, rows) in self.couplings.iter().enumerate() {
            for &(other, value) in &rows[index[k]] {
                let in_interior = other.abs_diff(index[k]) <= self.geometry.grid.order / 2;
                let value = weight * value;
                visit(
                    moved(index, k, other),
                    value,
                    if in_interior { value } else { 0.0 },
                );
            }
        }
    }
}
