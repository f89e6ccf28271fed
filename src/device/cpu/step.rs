//! The twin of step.wgsl: the update that follows Lu. `separable`, `centred` and `general` give Lu.

use std::ops::Range;

use super::lanes::Lanes;
use super::memory::Columns;
use crate::device::Step;
use crate::device::real::Real;

/// Which of a step's options a loop is compiled for: none, a single filter, or any.
pub(super) const BARE: u8 = 0;
pub(super) const FILTERED: u8 = 1;
pub(super) const FULL: u8 = 2;

/// A [`Step`] in raw form.
#[derive(Clone, Copy)]
pub(super) struct Update<T> {
    pub current: Columns<T>,
    pub next: Columns<T>,
    pub factors: [T; 3],
    pub damping: Option<Columns<T>>,
    pub forces: [Option<(T, Columns<T>)>; 2],
    pub filters: [Option<([T; 3], Columns<T>)>; 2],
}

impl<T: Real> Update<T> {
    /// `scale` is the factor by which the stencil falls short of L.
    pub fn new(step: &Step, scale: f64) -> Self {
        let [a, b, c] = step.factors;
        Self {
            current: Columns::of(step.current),
            next: Columns::of(step.next),
            factors: [a, b, c * scale].map(T::of),
            damping: step.damping.map(Columns::of),
            forces: [0, 1].map(|k| {
                step.forces
                    .get(k)
                    .map(|&(d, force)| (T::of(d), Columns::of(force)))
            }),
            filters: [0, 1].map(|k| {
                step.filters
                    .get(k)
                    .map(|&(w, sum)| (w.map(T::of), Columns::of(sum)))
            }),
        }
    }

    pub fn starting_at(mut self, column: usize) -> Self {
        let forces = self.forces.iter_mut().flatten().map(|(_, force)| force);
        let filters = self.filters.iter_mut().flatten().map(|(_, sum)| sum);
        for columns in [&mut self.current, &mut self.next]
            .into_iter()
            .chain(forces)
            .chain(filters)
        {
            *columns = columns.from(column, 0);
        }
        self
    }

    /// Finishes the step at entry `i`, given u and Lu there. `OPTIONS` must cover `self.options()`.
    #[inline(always)]
    pub unsafe fn finish<L: Lanes<T>, const OPTIONS: u8>(
        &self,
        column: usize,
        i: usize,
        u: L,
        lu: L,
    ) {
        unsafe {
            let [a, b, c] = self.factors;
            let next = self.next.column(column).add(i);
            let old = L::load(next);
            let coasting = L::splat(a).mul_add(u, L::splat(b).mul(old));
            let mut new = L::splat(c).mul_add(lu, coasting);
            if OPTIONS == FULL {
                if let Some((d, force)) = self.forces[0] {
                    let mut change = L::splat(d)
                        .mul_add(L::load(force.column(column).add(i)), L::splat(c).mul(lu));
                    if let Some((d, force)) = self.forces[1] {
                        change = L::splat(d).mul_add(L::load(force.column(column).add(i)), change);
                    }
                    new = coasting.add(change);
                }
                if let Some(damping) = self.damping {
                    new = L::load(damping.start.add(i)).mul_add(old.sub(new), new);
                }
            }
            for filter in &self.filters[..OPTIONS as usize] {
                let (w, sum) = match *filter {
                    None if OPTIONS == FULL => break,
                    filter => filter.unwrap_unchecked(),
                };
                let sum = sum.column(column).add(i);
                let levels =
                    L::splat(w[2]).mul_add(new, L::splat(w[1]).mul_add(u, L::splat(w[0]).mul(old)));
                L::load(sum).add(levels).store(sum);
            }
            new.store(next);
        }
    }

    #[inline(always)]
    pub fn options(&self) -> u8 {
        if self.damping.is_some() || self.forces[0].is_some() || self.filters[1].is_some() {
            FULL
        } else if self.filters[0].is_some() {
            FILTERED
        } else {
            BARE
        }
    }
}

/// The rows `rows` of the slabs `slabs`.
#[derive(Clone)]
pub(super) struct Region {
    pub slabs: Range<usize>,
    pub rows: Range<usize>,
}

impl Region {
    pub fn is_empty(&self) -> bool {
        self.slabs.is_empty() || self.rows.is_empty()
    }

    /// Its part inside `core`, and the four parts around that.
    pub fn split(&self, core: &Self) -> (Self, [Self; 4]) {
        let thirds = |whole: &Range<usize>, inner: &Range<usize>| {
            let start = inner.start.clamp(whole.start, whole.end);
            let end = inner.end.clamp(start, whole.end);
            [whole.start..start, start..end, end..whole.end]
        };
        let (slabs, rows) = (
            thirds(&self.slabs, &core.slabs),
            thirds(&self.rows, &core.rows),
        );
        let part = |slabs: &Range<usize>, rows: &Range<usize>| Self {
            slabs: slabs.clone(),
            rows: rows.clone(),
        };
        let around = [
            (0, &self.rows),
            (1, &rows[0]),
            (1, &rows[2]),
            (2, &self.rows),
        ];
        (
            part(&slabs[1], &rows[1]),
            around.map(|(third, rows)| part(&slabs[third], rows)),
        )
    }
}
