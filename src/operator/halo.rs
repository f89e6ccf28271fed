//! The other ranks' slabs in this one's vectors.
//!
//! They have no mass, so sums, sources and receivers pass them over. Only applying L needs them.

use std::ops::Range;

use super::layout::Layout;
use super::{Operator, States, VECTOR_ALIGN};
use crate::grid::Split;
use crate::team::Team;

#[derive(Clone, Debug)]
pub(crate) struct Halo {
    pub split: Split,
    layout: Layout,
}

/// The entries of a column that pass between this rank and another.
pub(crate) struct Passage {
    pub rank: usize,
    pub sent: Range<usize>,
    pub received: Range<usize>,
}

impl Halo {
    pub(super) fn new(split: Split, layout: Layout) -> Self {
        Self { split, layout }
    }

    /// Some of the grid's slabs, as those of this rank's panel.
    pub fn in_panel(&self, slabs: Range<usize>) -> Range<usize> {
        let [start, end] =
            [slabs.start, slabs.end].map(|it| it.saturating_sub(self.layout.first_slab));
        start..end
    }

    /// What fills so many slabs of a vector's halos.
    pub fn of_vector(&self, width: usize) -> Vec<Passage> {
        self.passages(width, |slabs| self.layout.entries(&slabs))
    }

    /// The same for a column of the layer's states.
    pub fn of_states(&self, width: usize, states: &States) -> Vec<Passage> {
        self.passages(width, |slabs| {
            let Range { start, end } = self.in_panel(slabs);
            states.slab_start(start)..states.slab_start(end)
        })
    }

    fn passages(
        &self,
        width: usize,
        entries: impl Fn(Range<usize>) -> Range<usize>,
    ) -> Vec<Passage> {
        let trades = self.split.trades(width).into_iter();
        trades
            .map(|it| Passage {
                rank: it.rank,
                sent: entries(it.sent),
                received: entries(it.received),
            })
            .collect()
    }

    pub fn clear(&self, vector: &mut [f64]) {
        let own = self.layout.entries(&self.split.own());
        vector[..own.start].fill(0.0);
        vector[own.end..].fill(0.0);
    }

    fn fill(&self, vector: &mut [f64]) {
        let passages = self.of_vector(self.split.reach);
        let bytes = |rank: usize, entries: &Range<usize>| {
            (
                rank,
                bytemuck::cast_slice(&vector[entries.clone()]).to_vec(),
            )
        };
        let sent = Vec::from_iter(passages.iter().map(|it| bytes(it.rank, &it.sent)));
        let mut received = Vec::from_iter(passages.iter().map(|it| bytes(it.rank, &it.received)));
        self.split.team.exchange(&sent, &mut received, &mut || ());
        self.clear(vector);
        for (passage, (_, bytes)) in passages.into_iter().zip(received) {
            bytemuck::cast_slice_mut(&mut vector[passage.received]).copy_from_slice(&bytes);
        }
    }
}

impl Operator {
    pub fn team(&self) -> Team {
        (self.halo.as_ref()).map_or_else(Team::default, |halo| halo.split.team.clone())
    }

    /// Brings in the other ranks' values, as far as L reaches.
    pub fn fill_halos(&self, parts: &mut [Vec<f64>]) {
        if let Some(halo) = &self.halo {
            parts.iter_mut().for_each(|part| halo.fill(part));
        }
    }

    /// The entries outside the halos, less what is not aligned for the device.
    pub fn own_entries(&self) -> Range<usize> {
        let Some(halo) = &self.halo else {
            return 0..self.mass.len();
        };
        let own = halo.layout.entries(&halo.split.own());
        let start = own.start.next_multiple_of(VECTOR_ALIGN);
        start..start.max(own.end / VECTOR_ALIGN * VECTOR_ALIGN)
    }

    /// What a vector entry would be if the grid were not split.
    pub fn whole_entry(&self, entry: usize) -> usize {
        entry + self.layouts[0].first_slab * self.layouts[0].strides[0]
    }

    /// The mass and γ at entries that are spread evenly over all ranks; none without damping.
    pub fn sampled_damping(&self) -> Vec<[f64; 2]> {
        const SAMPLES: f64 = 20_000.0;
        let Some(damping) = &self.damping else {
            return Vec::new();
        };
        let team = self.team();
        let len = team.most(self.whole_entry(damping.len()) as f64);
        // An irrational stride meets every row and column.
        let stride = (len / SAMPLES * std::f64::consts::SQRT_2).max(1.0);
        let entries = (0..(len / stride) as usize)
            .filter_map(|n| ((n as f64 * stride) as usize).checked_sub(self.whole_entry(0)));
        let own = entries.filter_map(|entry| Some([*self.mass.get(entry)?, damping[entry]]));
        team.gather(&Vec::from_iter(own.filter(|it| it[0] > 0.0)))
    }
}
