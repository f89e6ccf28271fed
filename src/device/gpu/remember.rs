//! Launches remember.wgsl.

use std::ops::Range;

use super::kernels::Kernel;
use super::launch::{Binding, Launch};
use super::memory::{runs, split};
use super::{Gpu, encode};
use crate::device::{MemoryTerms, RUN, Remembering};
use crate::error::{Error, Result};
use crate::operator::VECTOR_ALIGN;

/// Whole pieces whose values fit the bindings.
struct Section {
    nodes: Range<usize>,
    /// The entries of the levels that they lie in.
    window: Range<usize>,
    coefficients: wgpu::Buffer,
    entries: Option<wgpu::Buffer>,
}

pub(super) struct Filters {
    sections: Vec<Section>,
    poles: [usize; 2],
    state_runs: usize,
    scalars: Vec<f64>,
}

impl Gpu {
    pub(super) fn upload_memory(&self, terms: &MemoryTerms) -> Result<Filters> {
        let entry = |node: usize| terms.entries.as_ref().map_or(node, |it| it[node] as usize);
        let window = |nodes: &Range<usize>| {
            entry(nodes.start) / VECTOR_ALIGN * VECTOR_ALIGN..entry(nodes.end - 1) + 1
        };
        let most = self.binding_entries / terms.state_runs().max(terms.coefficient_runs());
        let fits = |nodes: &Range<usize>| {
            nodes.len().next_multiple_of(RUN) <= most && window(nodes).len() <= self.binding_entries
        };
        let mut joined: Vec<Range<usize>> = Vec::new();
        for piece in split(0..terms.nodes, RUN) {
            match joined.last_mut() {
                Some(last) if fits(&(last.start..piece.end)) => last.end = piece.end,
                _ if fits(&piece) => joined.push(piece),
                _ => return Err(Error::Device("a wall of this grid is too large for this GPU's bindings; choose the device \"cpu\"".into())),
            }
        }
        let section = |nodes: Range<usize>| {
            let (window, runs) = (window(&nodes), terms.coefficient_runs());
            let own =
                &terms.coefficients[nodes.start * runs..nodes.end.next_multiple_of(RUN) * runs];
            let local = terms.entries.as_ref().map(|it| {
                Vec::from_iter(
                    it[nodes.clone()]
                        .iter()
                        .map(|entry| entry - window.start as u32),
                )
            });
            let mut queue = self.queue();
            Ok(Section {
                coefficients: queue.upload(&encode(self.precision, own.iter().copied()))?,
                entries: local
                    .map(|it| queue.upload(bytemuck::cast_slice(&it)))
                    .transpose()?,
                nodes,
                window,
            })
        };
        Ok(Filters {
            sections: joined.into_iter().map(section).collect::<Result<_>>()?,
            poles: [terms.real_poles(), terms.poles.len() - terms.real_poles()],
            state_runs: terms.state_runs(),
            scalars: terms
                .poles
                .iter()
                .flat_map(|it| [it.turn.re, it.turn.im, it.gain.re, it.gain.im])
                .collect(),
        })
    }

    pub(super) fn launch_remember(
        &self,
        filters: &Filters,
        Remembering {
            current,
            next,
            states,
        }: Remembering,
    ) {
        let workgroup = self.profile.sparse_workgroup;
        for columns in runs(&[current, next, states], usize::from(u16::MAX)) {
            for Section {
                nodes,
                window,
                coefficients,
                entries,
            } in &filters.sections
            {
                let own = nodes.start * filters.state_runs
                    ..nodes.end.next_multiple_of(RUN) * filters.state_runs;
                let mut bindings = vec![
                    self.bind(1, current, &columns, window),
                    self.bind(2, next, &columns, window).written(),
                    self.bind(3, states, &columns, &own).written(),
                    Binding::whole(4, coefficients),
                ];
                bindings.extend(entries.iter().map(|entries| Binding::whole(5, entries)));
                self.queue().launch(Launch {
                    kernel: Kernel::Remember {
                        workgroup,
                        run: RUN,
                        real: filters.poles[0],
                        complex: filters.poles[1],
                        listed: entries.is_some(),
                    },
                    d1: &[],
                    bindings,
                    fields: vec![
                        ("nodes", nodes.len()),
                        ("current_stride", current.stride()),
                        ("next_stride", next.stride()),
                        ("states_stride", states.stride()),
                    ],
                    scalars: &filters.scalars,
                    records: Vec::new(),
                    groups: [nodes.len().div_ceil(workgroup), columns.len()],
                    traffic: 3 * (own.len() + nodes.len()) * columns.len(),
                });
            }
        }
    }
}
