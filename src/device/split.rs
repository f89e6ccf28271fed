//! A device that holds one rank's part of a grid, and acts as if it held all.
//!
//! Sums are added over the ranks, and steps bring in the halos that they read. So the wave-solves,
//! the Krylov methods and the pulses know nothing of ranks.

use std::ops::Range;
use std::sync::Arc;

use super::{
    AdapterMemory, Blend, Block, Device, Factors, MemoryTerms, Pending, Product, Remembering,
    Resident, Step, View,
};
use crate::error::Result;
use crate::operator::{Halo, Operator, Passage, Sparse, States, Stencil};
use crate::problem::Precision;
use crate::report::DeviceReport;

struct Part {
    device: Arc<dyn Device>,
    halo: Halo,
    states: States,
}

/// The device itself, unless ranks share the operator's grid.
pub(crate) fn for_operator(device: Arc<dyn Device>, operator: &Operator) -> Arc<dyn Device> {
    match (&operator.halo, operator.fitted()) {
        (Some(halo), Some((panel, interior))) => Arc::new(Part {
            device,
            halo: halo.clone(),
            states: interior.states(panel),
        }),
        _ => device,
    }
}

impl Part {
    /// Fills the views' halos through the host, with one message for each neighbour.
    fn exchange(&self, cargo: &[(View, Vec<Passage>)], meanwhile: &mut dyn FnMut()) {
        let scalar = self.precision().bytes();
        let ranks = Vec::from_iter(cargo[0].1.iter().map(|passage| passage.rank));
        let pieces = |rank: usize, entries: fn(&Passage) -> &Range<usize>| {
            let mut pieces = Vec::new();
            for (view, passages) in cargo {
                let own = passages.iter().filter(|it| it.rank == rank).map(entries);
                for own in own.filter(|it| !it.is_empty()) {
                    let piece = |column| view.column(column).entries(own.start, own.len());
                    pieces.extend((0..view.count()).map(piece));
                }
            }
            pieces
        };
        let room = |pieces: &[View]| vec![0; pieces.iter().map(|it| it.len() * scalar).sum()];
        let (mut sent, mut received) = (Vec::new(), Vec::new());
        for &rank in &ranks {
            let own = pieces(rank, |it| &it.sent);
            let (mut bytes, mut start) = (room(&own), 0);
            for piece in own {
                let end = start + piece.len() * scalar;
                // A failure stays with the device, and ends the job at its next sum.
                let _ = self.device.read_bytes(piece, &mut bytes[start..end]);
                start = end;
            }
            sent.push((rank, bytes));
            received.push((rank, room(&pieces(rank, |it| &it.received))));
        }
        self.halo
            .split
            .team
            .exchange(&sent, &mut received, meanwhile);
        for (rank, bytes) in received {
            let mut start = 0;
            for piece in pieces(rank, |it| &it.received) {
                let end = start + piece.len() * scalar;
                self.device.write_bytes(piece, &bytes[start..end]);
                start = end;
            }
        }
    }

    /// Some steps after one exchange. Each is right on fewer slabs of the halo than the last.
    ///
    /// While the halos travel, the steps run on the slabs that do not depend on them. Then they fill
    /// the wedge at each cut.
    fn steps_together(&self, stencil: &Resident, steps: &[Step]) {
        let (halo, reach) = (&self.halo, self.halo.split.reach);
        let further = (steps.len() - 1) * reach;
        let mut cargo = vec![(steps[0].current, halo.of_vector(further + reach))];
        if further > 0 {
            cargo.push((steps[0].next, halo.of_vector(further)));
            let states = steps[0].layer.states();
            cargo.extend(states.map(|view| (view, halo.of_states(further, &self.states))));
        }
        let run = |slabs: &dyn Fn(usize) -> Range<usize>| {
            let narrowed = steps.iter().enumerate().map(|(n, step)| Step {
                slabs: halo.in_panel(slabs(n)),
                ..step.clone()
            });
            let narrowed = Vec::from_iter(narrowed.filter(|step| !step.slabs.is_empty()));
            self.device.steps(stencil, &narrowed);
        };
        let (own, held) = (halo.split.own(), halo.split.held());
        let outer = |n: usize| halo.split.within(further - n * reach);
        let inner = |n: usize| {
            let inset = |is_cut: bool| usize::from(is_cut) * (n + 1) * reach;
            own.start + inset(held.start < own.start)
                ..own.end.saturating_sub(inset(own.end < held.end))
        };
        if inner(steps.len() - 1).is_empty() {
            self.exchange(&cargo, &mut || ());
            return run(&outer);
        }
        self.exchange(&cargo, &mut || {
            run(&inner);
            self.device.submit();
        });
        run(&|n| outer(n).start..inner(n).start);
        run(&|n| inner(n).end..outer(n).end);
    }
}

impl Device for Part {
    fn fetch(&self, pending: Pending) -> Result<Vec<f64>> {
        let mut sums = self.device.fetch(pending)?;
        self.halo.split.team.add_up(&mut sums);
        Ok(sums)
    }

    fn prepare_forces(&self, forces: &[View]) -> Vec<Range<usize>> {
        let width = (self.halo.split.depth - 1) * self.halo.split.reach;
        if width > 0 && !forces.is_empty() {
            let cargo = forces
                .iter()
                .map(|&view| (view, self.halo.of_vector(width)));
            self.exchange(&Vec::from_iter(cargo), &mut || ());
        }
        self.device.prepare_forces(forces)
    }

    fn steps(&self, stencil: &Resident, steps: &[Step]) {
        (steps.chunks(self.halo.split.depth)).for_each(|steps| self.steps_together(stencil, steps));
    }

    fn report(&self) -> DeviceReport {
        self.device.report()
    }

    fn precision(&self) -> Precision {
        self.device.precision()
    }

    fn memory(&self) -> Option<AdapterMemory> {
        self.device.memory()
    }

    fn block(&self, len: usize, columns: usize) -> Result<Block> {
        self.device.block(len, columns)
    }

    fn write(&self, to: View, value: &(dyn Fn(usize) -> f64 + Sync)) {
        self.device.write(to, value);
    }

    fn write_scaled(&self, to: View, scale: f64, values: &[f64]) {
        self.device.write_scaled(to, scale, values);
    }

    fn write_bytes(&self, to: View, bytes: &[u8]) {
        self.device.write_bytes(to, bytes);
    }

    fn read_adding(&self, from: View, scale: f64, sums: &mut [f64]) -> Result<()> {
        self.device.read_adding(from, scale, sums)
    }

    fn read(&self, from: View, sink: &mut dyn FnMut(usize, &[f64])) -> Result<()> {
        self.device.read(from, sink)
    }

    fn read_bytes(&self, from: View, bytes: &mut [u8]) -> Result<()> {
        self.device.read_bytes(from, bytes)
    }

    fn blend(&self, y: View, blend: Blend) {
        self.device.blend(y, blend);
    }

    fn dots(&self, x: View, y: View) -> Pending {
        self.device.dots(x, y)
    }

    fn project(&self, basis: View, v: View) -> Pending {
        self.device.project(basis, v)
    }

    fn combine(&self, v: View, basis: View, y: &[f64]) {
        self.device.combine(v, basis, y);
    }

    fn stencil(&self, stencil: &Arc<Stencil<f64>>) -> Result<Resident> {
        self.device.stencil(stencil)
    }

    fn memory_terms(&self, terms: &MemoryTerms) -> Result<Resident> {
        self.device.memory_terms(terms)
    }

    fn remember(&self, terms: &Resident, vectors: Remembering) {
        self.device.remember(terms, vectors);
    }

    fn matrix(&self, matrix: &Sparse<f64>) -> Result<Resident> {
        self.device.matrix(matrix)
    }

    fn multiply(&self, matrix: &Resident, y: View, product: Product) {
        self.device.multiply(matrix, y, product);
    }

    fn factors(&self, factors: &Factors) -> Result<Resident> {
        self.device.factors(factors)
    }

    fn project_factors(&self, factors: &Resident, v: View) -> Pending {
        self.device.project_factors(factors, v)
    }

    fn combine_factors(&self, v: View, factors: &Resident, y: &[f64]) {
        self.device.combine_factors(v, factors, y);
    }
}
