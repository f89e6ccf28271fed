//! The twin of remember.wgsl.

use rayon::prelude::*;

use super::columns::{Columns, Target};
use super::lanes::{FlushSubnormals, Kernel, Lanes, Simd, run};
use crate::device::real::{Real, rounded};
use crate::device::{MemoryTerms, RUN, Remembering};

/// The pieces that are worth a thread.
const TASK: usize = 16;

pub(super) struct Filters<T> {
    /// Without its coefficients.
    terms: MemoryTerms,
    coefficients: Vec<T>,
}

/// Some nodes of one column. The levels are copies, and zero past the last node.
struct Piece<'a, T> {
    terms: &'a MemoryTerms,
    coefficients: &'a [T],
    states: &'a mut [T],
    current: &'a [T; RUN],
    next: &'a mut [T; RUN],
}

impl<T: Simd> Filters<T> {
    pub fn new(terms: &MemoryTerms) -> Self {
        Self {
            coefficients: rounded(&terms.coefficients, 1.0),
            terms: MemoryTerms {
                entries: terms.entries.clone(),
                poles: terms.poles.clone(),
                coefficients: Vec::new(),
                ..*terms
            },
        }
    }

    pub fn apply(&self, vectors: Remembering) {
        let (terms, len) = (&self.terms, vectors.next.len());
        let end = terms
            .entries
            .as_ref()
            .and_then(|it| it.last())
            .map_or(terms.nodes, |&last| last as usize + 1);
        assert!(end <= len && vectors.states.len() == terms.states());
        let (current, next) = (
            Columns::<T>::of(vectors.current),
            Target::<T>::of(vectors.next),
        );
        let states = Target::<T>::of(vectors.states);
        let (pieces, size) = (terms.nodes.div_ceil(RUN), RUN * terms.state_runs());
        let task = |first: usize| {
            let _flush = FlushSubnormals::new();
            for (piece, column) in (first..pieces.min(first + TASK))
                .flat_map(|it| (0..next.count()).map(move |column| (it, column)))
            {
                let nodes = piece * RUN..terms.nodes.min((piece + 1) * RUN);
                let (from, to) = (
                    current.column(column, &(0..len)),
                    next.column(column, &(0..len)),
                );
                let listed = terms
                    .entries
                    .as_ref()
                    .map(|entries| &entries[nodes.clone()]);
                let mut levels = [[T::default(); RUN]; 2];
                // SAFETY: the entries lie in the levels, and they and the states are this piece's alone.
                unsafe {
                    for (copy, level) in levels.iter_mut().zip([from, to]) {
                        match listed {
                            Some(listed) => copy
                                .iter_mut()
                                .zip(listed)
                                .for_each(|(copy, &i)| *copy = *level.add(i as usize)),
                            None => level
                                .add(nodes.start)
                                .copy_to_nonoverlapping(copy.as_mut_ptr(), nodes.len()),
                        }
                    }
                    let own = states
                        .column(column, &(0..terms.states()))
                        .add(piece * size);
                    let [current, next] = &mut levels;
                    run(Piece {
                        terms,
                        coefficients: &self.coefficients[piece * RUN * terms.coefficient_runs()..],
                        states: std::slice::from_raw_parts_mut(own, size),
                        current,
                        next,
                    });
                    match listed {
                        Some(listed) => levels[1]
                            .iter()
                            .zip(listed)
                            .for_each(|(&value, &i)| *to.add(i as usize) = value),
                        None => to
                            .add(nodes.start)
                            .copy_from_nonoverlapping(levels[1].as_ptr(), nodes.len()),
                    }
                }
            }
        };
        (0..pieces).into_par_iter().step_by(TASK).for_each(task);
    }
}

/// Whole runs at a time, which the compiler turns into the chosen instructions.
impl<T: Real> Kernel<T> for Piece<'_, T> {
    #[inline(always)]
    fn run<L: Lanes<T>>(self) {
        let Self {
            terms,
            current,
            next,
            ..
        } = self;
        let (coefficients, states) = (
            self.coefficients.as_chunks::<RUN>().0,
            self.states.as_chunks_mut::<RUN>().0,
        );
        let ([inertia, friction], weights) =
            coefficients.split_first_chunk().expect("it has these runs");
        let (before, filters) = states.split_first_mut().expect("it has this run");
        let (real, complex) = filters.split_at_mut(terms.real_poles());
        let (complex, (real_poles, complex_poles)) = (
            complex.as_chunks_mut::<2>().0,
            terms.poles.split_at(real.len()),
        );
        let mut change = [T::default(); RUN];
        for i in 0..RUN {
            change[i] = inertia[i] * ((next[i] - current[i]) - (current[i] - before[i]))
                + friction[i] * (next[i] - before[i]);
        }
        for ((x, weight), pole) in real.iter().zip(weights).zip(real_poles) {
            let gain = T::of(pole.gain.re);
            for i in 0..RUN {
                change[i] = change[i] + weight[i] * (gain * x[i]);
            }
        }
        for (([x, y], weight), pole) in complex
            .iter()
            .zip(&weights[real.len()..])
            .zip(complex_poles)
        {
            let (a, b) = (T::of(pole.gain.re), T::of(pole.gain.im));
            for i in 0..RUN {
                change[i] = change[i] + weight[i] * (a * x[i] - b * y[i]);
            }
        }
        for i in 0..RUN {
            next[i] = next[i] - change[i];
            (change[i], before[i]) = (next[i] - before[i], current[i]);
        }
        for (x, pole) in real.iter_mut().zip(real_poles) {
            let turn = T::of(pole.turn.re);
            for i in 0..RUN {
                x[i] = turn * x[i] + change[i];
            }
        }
        for ([x, y], pole) in complex.iter_mut().zip(complex_poles) {
            let (a, b) = (T::of(pole.turn.re), T::of(pole.turn.im));
            for i in 0..RUN {
                (x[i], y[i]) = (a * x[i] - b * y[i] + change[i], b * x[i] + a * y[i]);
            }
        }
    }
}
