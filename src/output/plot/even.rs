//! Samples waves on evenly spaced nodes at the centres of pixels, from as few as 3.5 a wavelength.
//!
//! The weights are those of least error for waves within a band. Between the edges they are a
//! windowed sinc. At an edge they turn one-sided, and so assume nothing about the wall there.

use std::f64::consts::PI;

use wh_gpu::Complex64;
use wh_gpu::ndarray::{Array1, Array2, ArrayView2};

use super::axis::Axis;
use super::raster::Raster;

/// With these, a wave of 3.5 nodes is off by 0.2% inside and by 1.4% in the outermost cell.
const WIDTH: usize = 10;
/// The highest wavenumber, over that of two nodes a wavelength.
const BAND: f64 = 0.6;
/// The power allowed for outside the band, as at a point source. It keeps the weights small.
const ROUGHNESS: f64 = 1e-3;

/// A plane of a field, indexed along the picture's horizontal and then its vertical axis.
pub(super) struct EvenPlane<'a> {
    /// The first and last node's coordinate along each axis.
    pub ends: [[f64; 2]; 2],
    pub real: ArrayView2<'a, f64>,
    pub imag: Option<ArrayView2<'a, f64>>,
}

impl EvenPlane<'_> {
    pub fn sample(&self, axes: [Axis; 2], (width, height): (u32, u32)) -> Raster {
        let [columns, mut rows] = [(0, width), (1, height)].map(|(axis, pixels)| {
            let [first, last] = self.ends[axis].map(|end| axes[axis].along(end));
            let nodes = self.real.shape()[axis];
            let at_pixel = |pixel: u32| {
                let along = (f64::from(pixel) + 0.5) / f64::from(pixels);
                weights((along - first) / (last - first) * (nodes - 1) as f64, nodes)
            };
            (0..pixels).map(at_pixel).collect::<Vec<_>>()
        });
        rows.reverse();
        let resample = |values: ArrayView2<f64>| {
            let mut pixels = Array2::zeros((columns.len(), rows.len()));
            for (mut column, (first, weights)) in pixels.outer_iter_mut().zip(&columns) {
                let mut line = Array1::zeros(values.ncols());
                for (node, &weight) in (*first..).zip(weights) {
                    line.scaled_add(weight, &values.row(node));
                }
                for (pixel, (first, weights)) in column.iter_mut().zip(&rows) {
                    *pixel = (*first..)
                        .zip(weights)
                        .map(|(node, weight)| weight * line[node])
                        .sum();
                }
            }
            pixels
        };
        let mut raster = resample(self.real).mapv(|real: f64| Complex64::from(real));
        if let Some(imag) = self.imag {
            raster.zip_mut_with(&resample(imag), |value, &imag| value.im = imag);
        }
        raster
    }
}

/// How alike a field is at two places this many cells apart.
fn likeness(distance: f64) -> f64 {
    let angle = PI * BAND * distance;
    let waves = if angle == 0.0 {
        1.0
    } else {
        angle.sin() / angle
    };
    waves + ROUGHNESS * (1.0 - distance.abs() / 2.0).max(0.0)
}

/// The first of the nodes that give the value at a fractional index, and their weights.
fn weights(place: f64, nodes: usize) -> (usize, Vec<f64>) {
    let width = WIDTH.min(nodes);
    let first = (place as usize + 1)
        .saturating_sub(WIDTH / 2)
        .min(nodes - width);
    let row = |i: usize| {
        let others = (0..width).map(|j| j as f64).chain([place - first as f64]);
        others.map(|other| likeness(other - i as f64)).collect()
    };
    // Gauss–Jordan elimination: the matrix is definite, so it needs no pivots.
    let mut rows: Vec<Vec<f64>> = (0..width).map(row).collect();
    for k in 0..width {
        let pivot: Vec<_> = rows[k].iter().map(|entry| entry / rows[k][k]).collect();
        for row in &mut rows {
            let factor = row[k];
            row.iter_mut()
                .zip(&pivot)
                .for_each(|(entry, pivot)| *entry -= factor * pivot);
        }
        rows[k] = pivot;
    }
    let sum: f64 = rows.iter().map(|row| row[width]).sum();
    (first, rows.iter().map(|row| row[width] / sum).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wave_of_few_nodes_is_right_up_to_the_edges() {
        let wave = |x: f64, y: f64| Complex64::cis(2.0 * PI * (x / 3.5 - y / 9.0));
        let values = Array2::from_shape_fn((31, 21), |(i, j)| wave(i as f64, j as f64));
        let parts = values.view().split_complex();
        let even = EvenPlane {
            ends: [[0.0, 30.0], [0.0, 20.0]],
            real: parts.re,
            imag: Some(parts.im),
        };
        for is_reversed in [false, true] {
            let mut axes = even.ends.map(Axis::linear);
            axes[1].is_reversed = is_reversed;
            for ((column, row), value) in even.sample(axes, (150, 100)).indexed_iter() {
                let [x, from_top] = [column, row].map(|pixel| (pixel as f64 + 0.5) / 5.0);
                let y = if is_reversed {
                    from_top
                } else {
                    20.0 - from_top
                };
                let is_inside = (4.0..26.0).contains(&x) && (4.0..16.0).contains(&y);
                let error = (value - wave(x, y)).norm();
                assert!(
                    error < if is_inside { 0.005 } else { 0.025 },
                    "{error} at {x}, {y}"
                );
            }
        }
    }
}
