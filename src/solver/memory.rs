//! How much memory there is.

use sysinfo::{MemoryRefreshKind, RefreshKind};

use super::process_limit;
use crate::problem::{Domain, Problem};
use crate::report::DeviceKind;

/// No solve takes fewer bytes a node than this.
const LEAST_BYTES_A_NODE: u64 = 64;
/// Nor on a curved grid than this, which covers building its operator at order 2 (115 to 140).
const CURVED_BYTES_A_NODE: u64 = 160;
/// wgpu cannot tell how much memory a GPU has, so optional uses of it stay under this.
const ASSUMED_GPU_BYTES: u64 = 3 << 30;
/// The share of the machine's memory that a run may take.
const USABLE_TENTHS: u64 = 9;

/// `solver.memory_gb`, or else most of the machine's memory; never more than the process may have.
pub(super) fn limit(problem: &Problem) -> u64 {
    let allowed = process_limit::bytes().unwrap_or(u64::MAX);
    if let Some(stated) = problem.solver.memory {
        return stated.min(allowed);
    }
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

/// What the planner may fill by choice, with batches, Krylov bases and modes.
pub(super) fn budget(problem: &Problem, kind: DeviceKind) -> u64 {
    match (problem.solver.memory, kind) {
        (Some(_), _) => limit(problem),
        (None, DeviceKind::Gpu) => ASSUMED_GPU_BYTES.min(limit(problem) / 2),
        (None, _) => limit(problem) / 2,
    }
}

pub(super) fn most_nodes(problem: &Problem) -> u64 {
    limit(problem)
        / match problem.domain {
            Domain::Mapped(_) | Domain::Nodes { .. } => CURVED_BYTES_A_NODE,
            _ => LEAST_BYTES_A_NODE,
        }
}
