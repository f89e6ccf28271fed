//! How much memory there is, on the host and on the device.

mod process_limit;

use std::ops::{Add, Mul};

use sysinfo::{MemoryRefreshKind, RefreshKind};

use crate::device::{AdapterMemory, Device};
use crate::error::{Result, refuse};
use crate::problem::{Domain, Problem};
use crate::team::Team;

/// No solve takes fewer bytes a node than this.
const LEAST_BYTES_A_NODE: u64 = 36;
/// Nor on a curved grid than this, which covers building its operator at order 2 (115 to 140).
const CURVED_BYTES_A_NODE: u64 = 160;
/// Vector entries are indexed by `u32`; this leaves room for padding.
const MOST_NODES: u64 = 1 << 31;
/// Where the platform does not tell a card's size, optional uses of it stay under this.
const ASSUMED_GPU_BYTES: u64 = 3 << 30;
/// The share of the machine's or a card's memory that a run may take.
const USABLE_TENTHS: u64 = 9;
/// The share of a card that the planner fills by choice. A display may be using it too.
const CHOSEN_CARD_TENTHS: u64 = 6;

/// Bytes in use.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Usage {
    /// On the host and the device together.
    pub total: f64,
    pub device: f64,
}

impl Usage {
    pub fn host(bytes: f64) -> Self {
        Self {
            total: bytes,
            device: 0.0,
        }
    }

    pub fn device(bytes: f64) -> Self {
        Self {
            total: bytes,
            device: bytes,
        }
    }

    /// The peak of two stages.
    pub fn max(self, other: Self) -> Self {
        Self {
            total: self.total.max(other.total),
            device: self.device.max(other.device),
        }
    }
}

impl Add for Usage {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            total: self.total + other.total,
            device: self.device + other.device,
        }
    }
}

impl Mul<f64> for Usage {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self {
            total: self.total * factor,
            device: self.device * factor,
        }
    }
}

/// Bytes of one memory.
#[derive(Clone, Copy)]
struct Room {
    /// What the planner may fill by choice, with batches, Krylov bases and modes.
    budget: u64,
    /// What a plan must not pass.
    limit: u64,
}

/// What a plan may take. On a wgpu adapter `solver.memory_gb` is the adapter's memory.
pub(super) struct Allowance {
    host: Room,
    adapter: Option<(Room, AdapterMemory)>,
}

impl Allowance {
    pub fn new(problem: &Problem, adapter: Option<AdapterMemory>) -> Self {
        let stated = problem.solver.memory.map(|_| limit(problem));
        Self::on_machine(share_of_machine(problem), stated, adapter)
    }

    fn on_machine(machine: u64, stated: Option<u64>, adapter: Option<AdapterMemory>) -> Self {
        let exactly = |bytes| Room {
            budget: bytes,
            limit: bytes,
        };
        let whole_host = Room {
            budget: machine / 2,
            limit: machine,
        };
        let Some(adapter) = adapter else {
            return Self {
                host: stated.map_or(whole_host, exactly),
                adapter: None,
            };
        };
        let tenths = |share: u64| adapter.size.map(|size| size / 10 * share);
        // An integrated GPU may borrow more than the heap that it states.
        let card = match adapter.is_shared {
            true => Room {
                budget: tenths(USABLE_TENTHS).unwrap_or(u64::MAX),
                limit: u64::MAX,
            },
            false => Room {
                budget: tenths(CHOSEN_CARD_TENTHS).unwrap_or(ASSUMED_GPU_BYTES),
                limit: tenths(USABLE_TENTHS).unwrap_or(u64::MAX),
            },
        };
        Self {
            host: Room {
                budget: whole_host.budget.max(stated.unwrap_or(0)),
                limit: whole_host.limit.max(stated.unwrap_or(0)),
            },
            adapter: Some((stated.map_or(card, exactly), adapter)),
        }
    }

    fn on_host(&self, usage: Usage) -> u64 {
        match self.adapter {
            Some((_, adapter)) if !adapter.is_shared => (usage.total - usage.device) as u64,
            _ => usage.total as u64,
        }
    }

    /// Whether the planner may take this much by choice.
    pub fn affords(&self, usage: Usage) -> bool {
        self.on_host(usage) <= self.host.budget
            && self
                .adapter
                .is_none_or(|(card, _)| usage.device as u64 <= card.budget)
    }

    /// The host's bytes that may still be taken by choice.
    pub fn spare_on_host(&self, usage: Usage) -> u64 {
        self.host.budget.saturating_sub(self.on_host(usage))
    }

    /// Refuses a plan that cannot run.
    pub fn check(&self, usage: Usage, longest_column: u64) -> Result<()> {
        let gb = |bytes: u64| bytes as f64 / 1e9;
        if let Some((card, adapter)) = self.adapter {
            if longest_column > adapter.largest_buffer {
                refuse!(
                    "one vector of this problem takes {:.2} GB, and must fit in one of this GPU's buffers, whose limit (max_buffer_size) is {:.2} GB; use fewer grid.cells, split the grid over MPI ranks, or choose the device \"cpu\"",
                    gb(longest_column),
                    gb(adapter.largest_buffer)
                );
            }
            if usage.device as u64 > card.limit {
                refuse!(
                    "this problem needs about {:.2} GB of memory on the device, and the limit is {:.2} GB; use fewer grid.cells or deflation.modes, raise solver.memory_gb, or choose the device \"cpu\"",
                    gb(usage.device as u64),
                    gb(card.limit)
                );
            }
        }
        if self.on_host(usage) > self.host.limit {
            let remedy =
                match process_limit::bytes().is_some_and(|allowed| allowed < self.on_host(usage)) {
                    true => "lift the limit that ulimit, a container or a scheduler has set",
                    false => "raise solver.memory_gb",
                };
            refuse!(
                "this problem needs about {:.2} GB of memory, and the limit is {:.2} GB; use fewer grid.cells or deflation.modes, or {remedy}",
                gb(self.on_host(usage)),
                gb(self.host.limit)
            );
        }
        Ok(())
    }
}

/// What the team's ranks can all count on. Their devices are of one kind.
pub(super) fn least_adapter(team: &Team, device: &dyn Device) -> Option<AdapterMemory> {
    device.memory().map(|own| AdapterMemory {
        size: Some(team.least(own.size.unwrap_or(u64::MAX))).filter(|&size| size < u64::MAX),
        is_shared: team.any(own.is_shared),
        largest_buffer: team.least(own.largest_buffer),
    })
}

/// `solver.memory_gb`, or else most of the machine's memory; never more than the process may have.
pub(super) fn limit(problem: &Problem) -> u64 {
    match problem.solver.memory {
        Some(stated) => stated.min(process_limit::bytes().unwrap_or(u64::MAX)),
        None => share_of_machine(problem),
    }
}

fn share_of_machine(problem: &Problem) -> u64 {
    (problem.sharing.as_ref()).map_or_else(machine_limit, |it| it.memory)
}

pub(super) fn machine_limit() -> u64 {
    let allowed = process_limit::bytes().unwrap_or(u64::MAX);
    let ram = RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram());
    let machine =
        sysinfo::System::new_with_specifics(ram).map_or(0, |system| system.total_memory());
    let total = if machine > 0 {
        machine.min(allowed)
    } else {
        allowed
    };
    total / 10 * USABLE_TENTHS
}

/// How many nodes of so many bytes its ranks can hold.
pub(super) fn room_for(problem: &Problem, bytes: u64) -> u64 {
    (limit(problem) / bytes).min(MOST_NODES) * problem.team().count() as u64
}

pub(super) fn most_nodes(problem: &Problem) -> u64 {
    match problem.domain {
        Domain::Mapped(_) | Domain::Nodes { .. } => room_for(problem, CURVED_BYTES_A_NODE),
        // Every rank has all the cut cells.
        _ if problem.walls.is_some() => room_for(problem, LEAST_BYTES_A_NODE).min(MOST_NODES),
        _ => room_for(problem, LEAST_BYTES_A_NODE),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GB: u64 = 1_000_000_000;

    fn usage(host: f64, device: f64) -> Usage {
        (Usage::host(host) + Usage::device(device)) * 1e9
    }

    fn adapter(size: Option<u64>, is_shared: bool) -> Option<AdapterMemory> {
        Some(AdapterMemory {
            size,
            is_shared,
            largest_buffer: 2 * GB,
        })
    }

    fn refusal(allowance: &Allowance, usage: Usage, column: u64) -> String {
        allowance.check(usage, column).unwrap_err().to_string()
    }

    #[test]
    fn a_card_and_its_host_are_planned_apart() {
        let card = Allowance::on_machine(16 * GB, None, adapter(Some(24 * GB), false));
        assert!(card.affords(usage(7.0, 14.0)));
        assert_eq!(card.spare_on_host(usage(7.0, 14.0)), GB);
        assert!(!card.affords(usage(9.0, 1.0)) && !card.affords(usage(1.0, 15.0)));
        assert!(card.check(usage(15.0, 21.0), GB).is_ok());
        assert!(refusal(&card, usage(1.0, 23.0), GB).contains("on the device"));
        assert!(refusal(&card, usage(17.0, 1.0), GB).contains("17.00 GB of memory,"));
        assert!(refusal(&card, usage(1.0, 9.0), 3 * GB).contains("max_buffer_size"));

        let shared = Allowance::on_machine(16 * GB, None, adapter(None, true));
        assert!(refusal(&shared, usage(9.0, 9.0), GB).contains("18.00 GB"));
    }

    #[test]
    fn stated_memory_is_the_adapters_or_else_the_whole_runs() {
        let stated = |adapter| Allowance::on_machine(16 * GB, Some(GB), adapter);
        assert!(stated(adapter(None, true)).affords(usage(0.8, 0.8)));
        assert!(
            stated(adapter(None, true))
                .check(usage(0.1, 1.1), 0)
                .is_err()
        );
        assert!(stated(None).check(usage(0.8, 0.8), 0).is_err());
    }
}
