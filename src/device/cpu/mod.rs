//! The native back end: threads and SIMD. It is also the GPU kernels' test twin, and applies the
//! f64 operator for the true residual.

mod centred;
mod general;
mod inner;
mod lanes;
mod memory;
mod separable;
mod sparse;
mod step;
mod sweep;
mod vectors;

use std::any::Any;
use std::marker::PhantomData;
use std::sync::Arc;

use rayon::prelude::*;

use super::real::{rounded, unit_stencil};
use super::{Blend, Block, Device, Factors, Pending, Product, Resident, Step, View};
use crate::error::Result;
use crate::operator::{Sparse, Stencil};
use crate::problem::Precision;
use crate::report::{DeviceKind, DeviceReport};
use lanes::{FlushSubnormals, Simd, run};
use memory::{Columns, PIECE, Storage, for_pieces, pieces};
use sparse::{Matrix, Multiply};
use step::Update;
use sweep::Sweeper;
use vectors::{BlendColumn, Combine, Pair, Project};

pub(super) fn describe() -> DeviceReport {
    let simd = if lanes::has_avx() {
        "AVX2"
    } else {
        "portable SIMD"
    };
    DeviceReport {
        name: "native CPU".into(),
        kind: DeviceKind::Cpu,
        backend: format!("{simd}, {} threads", rayon::current_num_threads()),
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
        let (current, next) = (
            Columns::reading(u, 0),
            Columns {
                start: out.as_mut_ptr(),
                stride: 0,
            },
        );
        let update = Update {
            current,
            next,
            factors,
            damping: None,
            forces: [None; 2],
            filters: [None; 2],
        };
        // SAFETY: the lengths are checked, and the borrows keep the vectors apart.
        unsafe { self.0.run(&[update], 1) }
    }
}

struct Cpu<T>(PhantomData<T>);

struct Terms<T> {
    offset: usize,
    rows: usize,
    row_len: usize,
    left: Vec<f64>,
    right: Vec<T>,
}

impl<T: Simd> Terms<T> {
    const ROWS_A_TASK: usize = 16;

    fn count(&self) -> usize {
        self.left.len() / self.rows
    }

    /// The right factors as a basis, against some rows of one column of `v`.
    fn pair(&self, v: View, column: usize, rows: &std::ops::Range<usize>) -> Pair<T> {
        assert!(self.offset + self.rows * self.row_len <= v.len());
        let start = Columns::of(v)
            .from(column, self.offset + rows.start * self.row_len)
            .start;
        Pair {
            basis: Columns::reading(&self.right, self.row_len),
            modes: self.count(),
            v: Columns {
                start,
                stride: self.row_len,
            },
            count: rows.len(),
            entries: 0..self.row_len,
        }
    }
}

/// Adds partial sums in a fixed order, so that results do not depend on the threads.
fn total(parts: impl IndexedParallelIterator<Item = Vec<f64>>, len: usize) -> Vec<f64> {
    let mut sums = vec![0.0; len];
    for part in parts.collect::<Vec<_>>() {
        sums.iter_mut()
            .zip(part)
            .for_each(|(sum, part)| *sum += part);
    }
    sums
}

fn project_pair<T: Simd>(pair: Pair<T>) -> Vec<f64> {
    let _flush = FlushSubnormals::new();
    let mut sums = vec![0.0; pair.modes * pair.count];
    // SAFETY: callers build pairs from views and factors whose sizes they have checked.
    unsafe {
        run(Project {
            pair,
            sums: &mut sums,
        })
    };
    sums
}

// SAFETY, for the blocks below: views lie inside their blocks, each call checks that its views
// match in size and that it writes none that it reads, and tasks write disjoint entries.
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
        let column = Columns::<T>::of(to);
        for_pieces(to.len(), |piece| {
            piece.for_each(|i| unsafe { *column.column(0).add(i) = T::of(value(i)) })
        });
    }

    fn read(&self, from: View, sink: &mut dyn FnMut(usize, &[f64])) -> Result<()> {
        assert_eq!(from.count(), 1);
        let values =
            unsafe { std::slice::from_raw_parts(Columns::<T>::of(from).start, from.len()) };
        for (index, piece) in values.chunks(PIECE).enumerate() {
            sink(
                index * PIECE,
                &piece
                    .iter()
                    .map(|&value| value.into())
                    .collect::<Vec<f64>>(),
            );
        }
        Ok(())
    }

    fn blend(&self, y: View, blend: Blend) {
        blend.check(y);
        let (target, weight) = (Columns::<T>::of(y), blend.weight.map(Columns::<T>::of));
        let terms = [0, 1].map(|k| {
            blend
                .terms
                .get(k)
                .map(|&(scale, x)| (scale, Columns::<T>::of(x)))
        });
        for_pieces(y.len(), |entries| {
            let _flush = FlushSubnormals::new();
            for column in 0..y.count() {
                let kernel = BlendColumn {
                    y: target.column(column),
                    keep: blend.keep.map(|keep| T::of(keep.of(column))),
                    terms: terms.map(|term| {
                        term.map(|(scale, x)| (T::of(scale.of(column)), x.column(column)))
                    }),
                    weight: weight.map(|weight| weight.start),
                    entries: entries.clone(),
                };
                unsafe { run(kernel) };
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
        let (modes, count) = (basis.count(), v.count());
        let columns = (Columns::<T>::of(basis), Columns::of(v));
        let parts = pieces(v.len(), PIECE / 2).map(|entries| {
            project_pair(Pair {
                basis: columns.0,
                modes,
                v: columns.1,
                count,
                entries,
            })
        });
        Pending::new(total(parts, modes * count))
    }

    fn combine(&self, v: View, basis: View, y: &[f64]) {
        v.assert_apart(basis);
        assert_eq!((basis.len(), y.len()), (v.len(), basis.count() * v.count()));
        let y = rounded::<T>(y, 1.0);
        // V is revisited for every few modes, so a task's share of it should stay in cache.
        let size = (4 * PIECE / v.count().max(8)).next_multiple_of(256);
        pieces(v.len(), size).for_each(|entries| {
            let _flush = FlushSubnormals::new();
            let pair = Pair {
                basis: Columns::of(basis),
                modes: basis.count(),
                v: Columns::of(v),
                count: v.count(),
                entries,
            };
            unsafe { run(Combine { pair, y: &y }) };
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
        unsafe { sweeper.run(&updates, columns) }
    }

    fn matrix(&self, matrix: &Sparse<f64>) -> Result<Resident> {
        Ok(Resident::new(Matrix::<T>::new(matrix)))
    }

    fn multiply(&self, matrix: &Resident, y: View, product: Product) {
        let matrix = matrix.get::<Matrix<T>>();
        product.check(y);
        assert!(matrix.rows == y.len() && matrix.width <= product.x.len());
        pieces(y.len(), PIECE / 16).for_each(|rows| {
            let _flush = FlushSubnormals::new();
            let product = Multiply {
                y: Columns::of(y),
                x: Columns::of(product.x),
                base: product.base.map(Columns::of),
                keep: product.keep,
                scale: T::of(product.scale),
                count: y.count(),
                rows,
            };
            unsafe { matrix.multiply(product) };
        });
    }

    fn factors(&self, factors: &Factors) -> Result<Resident> {
        let Factors {
            offset,
            rows,
            row_len,
            ..
        } = *factors;
        Ok(Resident::new(Terms::<T> {
            offset,
            rows,
            row_len,
            left: factors.left.clone(),
            right: rounded(&factors.right, 1.0),
        }))
    }

    fn project_factors(&self, factors: &Resident, v: View) -> Pending {
        let terms = factors.get::<Terms<T>>();
        let count = terms.count();
        let sums = (0..v.count()).flat_map(|column| {
            let parts = pieces(terms.rows, Terms::<T>::ROWS_A_TASK).map(|rows| {
                let by_row = project_pair(terms.pair(v, column, &rows));
                let weighted = |term: usize| {
                    rows.clone()
                        .map(|row| {
                            terms.left[term * terms.rows + row]
                                * by_row[(row - rows.start) * count + term]
                        })
                        .sum()
                };
                (0..count).map(weighted).collect()
            });
            total(parts, count)
        });
        Pending::new(sums.collect())
    }

    fn combine_factors(&self, v: View, factors: &Resident, y: &[f64]) {
        let terms = factors.get::<Terms<T>>();
        let count = terms.count();
        for column in 0..v.count() {
            pieces(terms.rows, Terms::<T>::ROWS_A_TASK).for_each(|rows| {
                let of_row = |row| {
                    (0..count).map(move |term| {
                        T::of(y[column * count + term] * terms.left[term * terms.rows + row])
                    })
                };
                let y: Vec<T> = rows.clone().flat_map(of_row).collect();
                unsafe {
                    run(Combine {
                        pair: terms.pair(v, column, &rows),
                        y: &y,
                    })
                };
            });
        }
    }
}
