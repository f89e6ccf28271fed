//! How much memory there is.

use sysinfo::{MemoryRefreshKind, RefreshKind};

use crate::problem::Problem;
use crate::report::DeviceKind;

/// No solve takes fewer bytes a node than this.
const LEAST_BYTES_A_NODE: u64 = 64;
/// wgpu cannot tell how much memory a GPU has, so optional uses of it stay under this.
const ASSUMED_GPU_BYTES: u64 = 3 << 30;
/// The share of an address-space limit that is not taken by stacks, libraries and arenas.
const ADDRESS_SPACE_TENTHS: u64 = 8;
/// The share of the machine's memory that a run may take.
const USABLE_TENTHS: u64 = 9;

#[cfg(unix)]
fn address_space() -> Option<u64> {
    let mut limit = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: getrlimit only fills in the struct.
    (unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) } == 0).then_some(limit.rlim_cur)
}

#[cfg(not(unix))]
fn address_space() -> Option<u64> {
    None
}

/// `solver.memory_gb`, or most of what the machine and the process's limits allow.
pub(super) fn limit(problem: &Problem) -> u64 {
    problem.solver.memory.unwrap_or_else(|| {
        let system = sysinfo::System::new_with_specifics(
            RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram()),
        )
        .ok();
        let container = system.as_ref().and_then(|system| system.cgroup_limits());
        let limits = [
            system.map(|system| system.total_memory()),
            container.map(|limits| limits.total_memory),
            address_space().map(|bytes| bytes / 10 * ADDRESS_SPACE_TENTHS),
        ];
        limits
            .into_iter()
            .flatten()
            .filter(|&bytes| bytes > 0)
            .min()
            .unwrap_or(u64::MAX)
            / 10
            * USABLE_TENTHS
    })
}

/// What the planner may fill by choice, with batches, Krylov bases and modes.
pub(super) fn budget(problem: &Problem, kind: DeviceKind) -> u64 {
    match (problem.solver.memory, kind) {
        (Some(bytes), _) => bytes,
        (None, DeviceKind::Gpu) => ASSUMED_GPU_BYTES.min(limit(problem) / 2),
        (None, _) => limit(problem) / 2,
    }
}

pub(super) fn most_nodes(problem: &Problem) -> u64 {
    limit(problem) / LEAST_BYTES_A_NODE
}
