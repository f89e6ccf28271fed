//! Sparse rows that are taken a register at a time, where neighbouring rows look alike.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::lanes::{Kernel, Lanes};
use super::sparse::LEAST_FILL;
use super::step::Update;
use crate::device::real::Real;
use crate::operator::{ROW_ALIGN, Sparse};

/// A group is the rows of `ROW_ALIGN` consecutive entries. Its terms lie on diagonals, each of which
/// multiplies as many consecutive columns, and is padded with zeros.
pub(super) struct Diagonals<T> {
    /// By group, its first entry.
    pub entries: Vec<u32>,
    /// By group, each diagonal after its first column.
    terms: Sparse<[T; ROW_ALIGN]>,
}

impl<T: Real> Diagonals<T> {
    /// For the rows of these ascending `entries`. None where diagonals would not pay.
    pub fn of(matrix: &Sparse<T>, entries: &[u32]) -> Option<Self> {
        const GROUPS_A_TASK: usize = 1024;
        let lane = |entry: u32| entry % ROW_ALIGN as u32;
        let mut row = 0;
        let groups = entries.chunk_by(|&a, &b| a - lane(a) == b - lane(b));
        let groups = Vec::from_iter(groups.map(|group| {
            row += group.len();
            row - group.len()..row
        }));
        let (most, count) = (
            (matrix.values.len() as f64 / LEAST_FILL) as usize,
            AtomicUsize::new(0),
        );
        let of_groups = |groups: &[Range<usize>]| {
            let (mut terms, mut own) = (Sparse::new(), Vec::<(u32, [T; ROW_ALIGN])>::new());
            for rows in groups {
                for row in rows.clone() {
                    let lane = lane(entries[row]);
                    for (column, value) in matrix.row(row) {
                        let first = column.checked_sub(lane)?;
                        let place = own.iter().position(|it| it.0 == first).unwrap_or_else(|| {
                            own.push((first, Default::default()));
                            own.len() - 1
                        });
                        let sum = &mut own[place].1[lane as usize];
                        *sum = *sum + value;
                    }
                }
                terms.push_row(own.drain(..));
            }
            let added = terms.values.len();
            (count.fetch_add(added, Ordering::Relaxed) + added <= most).then_some(terms)
        };
        let parts: Vec<_> =
            (groups.par_chunks(GROUPS_A_TASK).map(of_groups)).collect::<Option<_>>()?;
        let mut terms = Sparse::new();
        parts.into_iter().for_each(|part| terms.append(&part));
        let first_entry = |rows: &Range<usize>| entries[rows.start] - lane(entries[rows.start]);
        Some(Self {
            entries: groups.iter().map(first_entry).collect(),
            terms,
        })
    }

    /// The entries that it reads.
    pub fn width(&self) -> usize {
        self.terms.entries_read(ROW_ALIGN)
    }
}

/// Adds some groups to a step of one column, whose vectors hold their entries and the matrix's width.
pub(super) struct Groups<'a, T> {
    pub matrix: &'a Diagonals<T>,
    pub groups: Range<usize>,
    pub update: Update<'a, T>,
}

impl<T: Real> Kernel<T> for Groups<'_, T> {
    #[inline(always)]
    fn run<L: Lanes<T>>(self) {
        let (Diagonals { entries, terms }, u) = (self.matrix, self.update.current().start);
        for group in self.groups {
            let span = terms.starts[group]..terms.starts[group + 1];
            for part in (0..ROW_ALIGN).step_by(L::COUNT) {
                let mut sum = L::splat(T::default());
                // SAFETY: see the type.
                unsafe {
                    for (&first, values) in terms.columns[span.clone()]
                        .iter()
                        .zip(&terms.values[span.clone()])
                    {
                        let values = L::load(values.as_ptr().add(part));
                        sum = values.mul_add(L::load(u.add(first as usize + part)), sum);
                    }
                    self.update
                        .amend_register(entries[group] as usize + part, sum);
                }
            }
        }
    }
}
