//! Many point sources at once, as a transducer's face has.

use num_complex::Complex64;
use rayon::prelude::*;

use super::{Spot, Sum};
use crate::error::{Result, refuse};
use crate::grid::show;
use crate::operator::Probe;
use crate::pages::zeros;

/// By axis, a point's weights on the nodes.
type Factors = [Vec<(usize, f64)>; 3];

impl Sum<'_> {
    pub(super) fn add_sheet(&mut self, origin: &str, spots: &[Spot]) -> Result<()> {
        /// Spots whose weights are held together.
        const AT_ONCE: usize = 16384;
        let Self {
            operator,
            problem,
            grid,
            ..
        } = *self;
        for spots in spots.chunks(AT_ONCE) {
            let place = |spot: &Spot| match operator.probe(problem, grid, spot.at) {
                Some(Probe::At(place)) if operator.scheme.lined_walls().is_empty() => Ok(Some(
                    [0, 1, 2].map(|axis| grid.axis_weights(0, axis, place[axis])),
                )),
                Some(_) => Ok(None),
                None => refuse!(
                    "{origin}: its face reaches {}, {}",
                    show(spot.at, grid.dim),
                    problem.whereabouts(spot.at)
                ),
            };
            let products: Vec<_> = spots.par_iter().map(place).collect::<Result<_>>()?;
            let mut plain = Vec::new();
            for (spot, product) in spots.iter().zip(products) {
                match product {
                    Some(factors) => plain.push((spot.amplitude, factors)),
                    None => self.add_point(spot.at, spot.amplitude)?,
                }
            }
            if !plain.is_empty() {
                self.add_products(&plain);
            }
        }
        Ok(())
    }

    /// Points of a single grid, after their amplitudes.
    fn add_products(&mut self, points: &[(Complex64, Factors)]) {
        let (layout, mass) = (&self.operator.layouts[0], &self.operator.mass);
        let mut by_slab = vec![Vec::new(); layout.slabs().end];
        for (amplitude, [x, y, z]) in points {
            for &(i, weight) in x.iter().filter(|it| layout.slabs().contains(&it.0)) {
                by_slab[i].push((amplitude * weight, y, z));
            }
        }
        let imag = self.imag.get_or_insert_with(|| zeros(mass.len()));
        let slabs = layout.slabs_of(vec![
            layout.in_vector(&mut self.real),
            layout.in_vector(imag),
        ]);
        slabs.with_max_len(1).for_each(|(i, mut parts)| {
            let ([real, imag], [_, row, step]) = (&mut parts[..], layout.strides) else {
                unreachable!("there are two parts");
            };
            let mass = &mass[layout.entry([i, 0, 0])..];
            for &(amplitude, y, z) in &by_slab[i] {
                for &(j, y) in y {
                    for &(k, z) in z {
                        let at = j * row + k * step;
                        if mass[at] != 0.0 {
                            let value = amplitude * (y * z / mass[at]);
                            (real[at], imag[at]) = (real[at] + value.re, imag[at] + value.im);
                        }
                    }
                }
            }
        });
    }
}
