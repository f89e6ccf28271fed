//! One level of smoothed aggregation (Vaněk, Mandel and Brezina, Computing 56, 1996), on the host.
//!
//! It looks only at matrix entries, so stretched cells coarsen along their strong direction, and
//! overset couplings need no special case.

use rayon::prelude::*;

use crate::operator::{Sparse, VECTOR_ALIGN};

/// A coupling is strong at this share of its row's strongest.
const STRONG: f64 = 0.3;
/// A row whose sum is this share of its absolute sum needs no coarse grid.
pub(super) const DOMINANT: f64 = 0.12;
const DAMPING: f64 = 2.0 / 3.0;
const NONE: u32 = u32::MAX;

pub(super) type Row = Vec<(u32, f64)>;

/// Builds a matrix in parallel; `row` appends a row's entries, and repeats are summed.
fn build(rows: usize, row: impl Fn(usize, &mut Row, &mut Row) + Sync) -> Sparse<f64> {
    const ROWS_A_TASK: usize = 4096;
    let parts: Vec<Sparse<f64>> = (0..rows.div_ceil(ROWS_A_TASK))
        .into_par_iter()
        .map(|task| {
            let (mut part, mut entries, mut scratch) = (Sparse::new(), Row::new(), Row::new());
            for index in task * ROWS_A_TASK..rows.min((task + 1) * ROWS_A_TASK) {
                entries.clear();
                row(index, &mut entries, &mut scratch);
                entries.sort_unstable_by_key(|entry| entry.0);
                part.push_row(
                    entries
                        .chunk_by(|a, b| a.0 == b.0)
                        .map(|same| (same[0].0, same.iter().map(|entry| entry.1).sum())),
                );
            }
            part
        })
        .collect();
    let mut matrix = Sparse::new();
    parts
        .into_iter()
        .for_each(|part| (0..part.rows()).for_each(|index| matrix.push_row(part.row(index))));
    matrix
}

/// The matrix of a level, by rows, with the weights that make it (nearly) symmetric.
pub(super) struct Fine<'a> {
    pub len: usize,
    pub row: &'a (dyn Fn(usize, &mut Row) + Sync),
    pub weight: &'a (dyn Fn(usize) -> f64 + Sync),
}

pub(super) struct Coarse {
    pub matrix: Sparse<f64>,
    pub restrict: Sparse<f64>,
    pub prolong: Sparse<f64>,
}

impl Fine<'_> {
    /// Each row's absolute sum. Dividing by these bounds the spectrum by 1 with no estimate.
    pub fn absolute_sums(&self) -> Vec<f64> {
        let sum = |entries: &mut Row, index| {
            (self.row)(index, entries);
            entries.iter().map(|entry| entry.1.abs()).sum()
        };
        (0..self.len)
            .into_par_iter()
            .map_init(Row::new, sum)
            .collect()
    }

    /// Each row's strong neighbours, with the weights of a Jacobi step on them alone.
    fn strong_neighbours(&self) -> Sparse<f64> {
        build(self.len, |index, strong, entries| {
            (self.row)(index, entries);
            let (sum, absolute) = entries.iter().fold((0.0, 0.0), |(sum, absolute), entry| {
                (sum + entry.1, absolute + entry.1.abs())
            });
            if sum >= DOMINANT * absolute {
                return;
            }
            let pulls = entries
                .iter()
                .filter(|entry| entry.0 as usize != index)
                .map(|&(column, value)| (column, -value));
            let strongest = pulls
                .clone()
                .fold(0.0, |most: f64, entry| most.max(entry.1));
            strong.extend(pulls.filter(|entry| entry.1 > STRONG * strongest));
            let diagonal = strong.iter().map(|entry| entry.1).sum::<f64>() + sum.max(0.0);
            strong.iter_mut().for_each(|entry| entry.1 /= diagonal);
        })
    }

    /// None when smoothing alone will do.
    pub fn coarsen(&self) -> Option<Coarse> {
        let strong = self.strong_neighbours();
        let (aggregate, count) = aggregates(&strong);
        if count == 0 {
            return None;
        }
        let prolong = build(self.len, |index, entries, _| {
            let neighbours = strong
                .row(index)
                .map(|(column, weight)| (aggregate[column as usize], DAMPING * weight));
            let own = if neighbours.clone().next().is_some() {
                1.0 - DAMPING
            } else {
                1.0
            };
            entries.extend(
                neighbours
                    .chain([(aggregate[index], own)])
                    .filter(|entry| entry.0 != NONE),
            );
        });
        drop(strong);
        let restrict = self.weighted_transpose(&prolong, count.next_multiple_of(VECTOR_ALIGN));
        let times = |entries: &mut Row, (column, value): (u32, f64), right: &Sparse<f64>| {
            entries.extend(
                right
                    .row(column as usize)
                    .map(|(column, factor)| (column, value * factor)),
            );
        };
        let half = build(self.len, |index, entries, row| {
            (self.row)(index, row);
            row.iter()
                .for_each(|&entry| times(entries, entry, &prolong));
        });
        let matrix = build(restrict.rows(), |index, entries, _| {
            restrict
                .row(index)
                .for_each(|entry| times(entries, entry, &half))
        });
        Some(Coarse {
            matrix,
            restrict,
            prolong,
        })
    }

    fn weighted_transpose(&self, matrix: &Sparse<f64>, rows: usize) -> Sparse<f64> {
        let mut lists = vec![Row::new(); rows];
        for index in 0..matrix.rows() {
            matrix.row(index).for_each(|(column, value)| {
                lists[column as usize].push((index as u32, value * (self.weight)(index)))
            });
        }
        let mut transpose = Sparse::new();
        lists.into_iter().for_each(|list| transpose.push_row(list));
        transpose
    }
}

/// Each node's aggregate, and their number: whole free neighbourhoods first, then the nodes
/// between them join a neighbour's.
fn aggregates(strong: &Sparse<f64>) -> (Vec<u32>, usize) {
    let mut seeded = vec![NONE; strong.rows()];
    let mut count = 0;
    for index in 0..strong.rows() {
        let members = strong
            .row(index)
            .map(|(column, _)| column as usize)
            .chain([index]);
        if members.clone().count() > 1 && members.clone().all(|member| seeded[member] == NONE) {
            members.for_each(|member| seeded[member] = count);
            count += 1;
        }
    }
    let joined = |index: usize| {
        let taken = strong
            .row(index)
            .filter(|&(column, _)| seeded[column as usize] != NONE);
        taken
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(NONE, |(column, _)| seeded[column as usize])
    };
    (
        (0..strong.rows())
            .map(|index| {
                if seeded[index] == NONE {
                    joined(index)
                } else {
                    seeded[index]
                }
            })
            .collect(),
        count as usize,
    )
}
