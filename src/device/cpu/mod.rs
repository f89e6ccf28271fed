//! The native back end: threads and SIMD. It is also the GPU kernels' test twin, and applies the
//! f64 operator for the true residual.
//!
//! Every kernel is safe to call: `Columns`, `Update` and `Tile` carry checked extents. What the
//! types do not show is that the tasks of one call write disjoint entries, which the division of
//! work here and in `sweep` ensures.

#[cfg(target_arch = "x86_64")]
mod avx512;
mod centred;
mod columns;
mod diagonals;
mod factors;
mod fitted;
mod general;
mod lanes;
mod memory;
#[cfg(target_arch = "x86_64")]
mod pair;
mod remember;
mod rim;
mod separable;
mod sparse;
mod step;
mod sweep;
#[cfg(test)]
mod tests;
mod tile;
mod vectors;

use std::any::Any;
use std::marker::PhantomData;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::real::{rounded, unit_stencil};
use super::{
    Blend, Block, Device, Factors, MemoryTerms, Pending, Product, Remembering, Resident, Step, View,
};
use crate::error::Result;
use crate::operator::{Sparse, Stencil};
use crate::pages::PIECE;
use crate::problem::Precision;
use crate::report::{DeviceKind, DeviceReport};
use columns::{Columns, Target};
use factors::Terms;
use lanes::{FlushSubnormals, Simd, run};
use memory::{Storage, for_pieces, pieces};
use sparse::{Matrix, Multiply};
use step::Update;
use sweep::Sweeper;
use vectors::{BlendColumn, Combine, add_up, project};

pub(super) fn describe() -> DeviceReport {
    let simd = match lanes::instructions() {
        lanes::Instructions::Avx512 => "AVX-512",
        lanes::Instructions::Avx2 => "AVX2",
        lanes::Instructions::Portable => "portable SIMD",
    };
    DeviceReport {
        name: "native CPU".into(),
        kind: DeviceKind::Cpu,
        backend: match rayon::current_num_threads() {
            1 => format!("{simd}, 1 thread"),
            threads => format!("{simd}, {threads} threads"),
        },
        f64: true,
    }
}

pub(crate) fn open(precision: Precision) -> Arc<dyn Device> {
    match precision {
        Precision::Mixed => Arc::new(Cpu::<f32>(PhantomData)),
        Precision::F64 => Arc::new(Cpu::<f64>(PhantomData)),
    }
}

/// L in f64 on host vectors.
pub(crate) struct HostOperator(Sweeper<f64>);

impl HostOperator {
    pub fn new(stencil: &Arc<Stencil<f64>>) -> Self {
        Self(Sweeper::sharing(stencil.clone()))
    }

    /// out ← a·u + b·out + c·L u
    pub fn apply(&self, u: &[f64], out: &mut [f64], factors: [f64; 3]) {
        assert!(u.len() == self.0.stencil.len && out.len() == u.len());
        let update = Update::bare(Columns::reading(u), Target::writing(out), factors);
        self.0.run(&[update], 1);
    }

    /// out ← out + c·(Im L) u. Only a matched layer has that part.
    pub fn add_imaginary(&self, u: &[f64], out: &mut [f64], c: f64) {
        let update = Update::bare(Columns::reading(u), Target::writing(out), [0.0, 1.0, c]);
        self.0.run(&[update.imaginary()], 1);
    }
}

struct Cpu<T>(PhantomData<T>);

impl<T: Simd> Device for Cpu<T> {
    fn report(&self) -> DeviceReport {
        describe()
    }

    fn precision(&self) -> Precision {
        T::PRECISION
    }

    fn block(&self, len: usize, columns: usize) -> Result<Block> {
        Ok(Block {
            len,
            columns,
            storage: Resident::new(Storage::<T>::zeroed(len, columns)?),
        })
    }

    fn write(&self, to: View, value: &(dyn Fn(usize) -> f64 + Sync)) {
        assert_eq!(to.count(), 1);
        let target = Target::<T>::of(to);
        for_pieces(to.len(), |entries| {
            target.fill(entries.clone(), entries.map(value))
        });
    }

    fn write_scaled(&self, to: View, scale: f64, values: &[f64]) {
        assert_eq!((to.count(), to.len()), (1, values.len()));
        let target = Target::<T>::of(to);
        for_pieces(to.len(), |entries| {
            target.fill(
                entries.clone(),
                values[entries].iter().map(|value| scale * value),
            )
        });
    }

    fn read_adding(&self, from: View, scale: f64, sums: &mut [f64]) -> Result<()> {
        assert_eq!((from.count(), from.len()), (1, sums.len()));
        let column = Columns::<T>::of(from);
        sums.par_chunks_mut(PIECE)
            .enumerate()
            .for_each(|(piece, sums)| {
                let values = column.values(piece * PIECE..piece * PIECE + sums.len());
                sums.iter_mut()
                    .zip(values)
                    .for_each(|(sum, value)| *sum += scale * value);
            });
        Ok(())
    }

    fn read(&self, from: View, sink: &mut dyn FnMut(usize, &[f64])) -> Result<()> {
        assert_eq!(from.count(), 1);
        let column = Columns::<T>::of(from);
        for start in (0..from.len()).step_by(PIECE) {
            sink(
                start,
                &Vec::from_iter(column.values(start..from.len().min(start + PIECE))),
            );
        }
        Ok(())
    }

    fn read_bytes(&self, from: View, bytes: &mut [u8]) -> Result<()> {
        Columns::<T>::of(from).copy_to(bytes);
        Ok(())
    }

    fn write_bytes(&self, to: View, bytes: &[u8]) {
        Target::<T>::of(to).copy_from(bytes);
    }

    fn blend(&self, y: View, blend: Blend) {
        blend.check(y);
        let target = Target::<T>::of(y);
        let weight = blend.weight.map(Columns::of);
        let terms = [0, 1].map(|k| {
            blend
                .terms
                .get(k)
                .map(|&(scale, x)| (scale, Columns::<T>::of(x)))
        });
        for_pieces(y.len(), |entries| {
            let _flush = FlushSubnormals::new();
            for column in 0..y.count() {
                run(BlendColumn {
                    y: target,
                    keep: blend.keep.map(|keep| T::of(keep.of(column))),
                    terms: terms.map(|term| term.map(|(scale, x)| (T::of(scale.of(column)), x))),
                    weight,
                    column,
                    entries: entries.clone(),
                });
            }
        });
    }

    fn dots(&self, x: View, y: View) -> Pending {
        assert_eq!(x.count(), y.count());
        Pending::new(
            (0..x.count())
                .flat_map(|column| self.project(x.column(column), y.column(column)).take())
                .collect(),
        )
    }

    fn project(&self, basis: View, v: View) -> Pending {
        assert_eq!(basis.len(), v.len());
        let basis = Columns::<T>::of(basis);
        let v = Columns::of(v);
        let parts = pieces(v.len(), PIECE / 2).map(|entries| project(basis, v, entries));
        Pending::new(add_up(parts.collect(), basis.count() * v.count()))
    }

    fn combine(&self, v: View, basis: View, y: &[f64]) {
        v.assert_apart(basis);
        assert_eq!((basis.len(), y.len()), (v.len(), basis.count() * v.count()));
        let y = rounded::<T>(y, 1.0);
        // V is revisited for every few modes, so a task's share of it should stay in cache.
        let size = (4 * PIECE / v.count().max(8)).next_multiple_of(256);
        pieces(v.len(), size).for_each(|entries| {
            let _flush = FlushSubnormals::new();
            run(Combine {
                v: Target::of(v),
                basis: Columns::of(basis),
                y: &y,
                entries,
            });
        });
    }

    fn fetch(&self, pending: Pending) -> Result<Vec<f64>> {
        Ok(pending.take())
    }

    fn stencil(&self, stencil: &Arc<Stencil<f64>>) -> Result<Resident> {
        Ok(Resident::new(
            match (stencil as &dyn Any).downcast_ref::<Arc<Stencil<T>>>() {
                Some(same) => Sweeper::sharing(same.clone()),
                None => {
                    let (unit, scale) = unit_stencil::<T>(stencil);
                    Sweeper::owning(unit, scale)
                }
            },
        ))
    }

    fn prepare_forces(&self, forces: &[View]) -> Vec<Range<usize>> {
        let of_column = |column: usize| {
            let ends = forces.iter().filter_map(|force| {
                let force = Columns::<T>::of(force.column(column));
                let values = || force.values(0..force.len());
                let acts = |value: f64| value != 0.0;
                Some(values().position(acts)?..force.len() - values().rev().position(acts)?)
            });
            ends.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
                .unwrap_or(0..0)
        };
        (0..forces.first().map_or(0, |force| force.count()))
            .into_par_iter()
            .map(of_column)
            .collect()
    }

    fn steps(&self, stencil: &Resident, steps: &[Step]) {
        let sweeper = stencil.get::<Sweeper<T>>();
        let Some(columns) = steps.first().map(|step| step.next.count()) else {
            return;
        };
        steps
            .iter()
            .for_each(|step| step.check(sweeper.stencil.len, columns));
        let updates: Vec<_> = steps
            .iter()
            .map(|step| Update::new(step, sweeper.scale))
            .collect();
        sweeper.run(&updates, columns);
    }

    fn memory_terms(&self, terms: &MemoryTerms) -> Result<Resident> {
        Ok(Resident::new(remember::Filters::<T>::new(terms)))
    }

    fn remember(&self, terms: &Resident, vectors: Remembering) {
        vectors.check();
        terms.get::<remember::Filters<T>>().apply(vectors);
    }

    fn matrix(&self, matrix: &Sparse<f64>) -> Result<Resident> {
        Ok(Resident::new(Matrix::<T>::new(matrix)))
    }

    fn multiply(&self, matrix: &Resident, y: View, product: Product) {
        let matrix = matrix.get::<Matrix<T>>();
        product.check(y);
        assert_eq!(matrix.rows, y.len());
        pieces(y.len(), PIECE / 16).for_each(|rows| {
            let _flush = FlushSubnormals::new();
            matrix.multiply(Multiply {
                y: Target::of(y),
                x: Columns::of(product.x),
                base: product.base.map(Columns::of),
                keep: product.keep,
                scale: T::of(product.scale),
                rows,
            });
        });
    }

    fn factors(&self, factors: &Factors) -> Result<Resident> {
        Ok(Resident::new(Terms::<T>::new(factors)))
    }

    fn project_factors(&self, factors: &Resident, v: View) -> Pending {
        let terms = factors.get::<Terms<T>>();
        let sums = (0..v.count()).flat_map(|column| terms.project(Columns::of(v), column));
        Pending::new(sums.collect())
    }

    fn combine_factors(&self, v: View, factors: &Resident, y: &[f64]) {
        let terms = factors.get::<Terms<T>>();
        for column in 0..v.count() {
            terms.combine(Target::of(v), column, &y[column * terms.count()..]);
        }
    }
}
