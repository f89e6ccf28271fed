//! How much memory there is, and how much a plan takes.

use sysinfo::{MemoryRefreshKind, RefreshKind};

use super::discretisation::Discretisation;
use super::settings::Settings;
use crate::deflation::Search;
use crate::grid::Nodes;
use crate::krylov::Workspace;
use crate::problem::{Problem, Stepping};
use crate::report::DeviceKind;

/// No solve takes fewer bytes a node than this.
const LEAST_BYTES_A_NODE: u64 = 64;
/// wgpu cannot tell how much memory a GPU has, so optional uses of it stay under this.
const ASSUMED_GPU_BYTES: u64 = 3 << 30;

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
            address_space().map(|bytes| bytes / 10 * 8),
        ];
        limits
            .into_iter()
            .flatten()
            .filter(|&bytes| bytes > 0)
            .min()
            .unwrap_or(u64::MAX)
            / 10
            * 9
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

/// The peak of host and device memory together.
pub(super) fn estimate(
    problem: &Problem,
    discretisation: &Discretisation,
    kind: DeviceKind,
    settings: &Settings,
) -> u64 {
    let Discretisation { grid, operator, .. } = discretisation;
    let (scalar, parts) = (
        problem.solver.precision.bytes() as f64,
        discretisation.parts() as f64,
    );
    let (batch, modes) = (settings.batch as f64, settings.modes as f64);
    let len = operator.mass.len() as f64;

    // Bytes a vector entry from here on.
    let curved: usize = grid
        .patches
        .iter()
        .map(|patch| {
            if let Nodes::Curved(points) = &patch.nodes {
                points.len()
            } else {
                0
            }
        })
        .sum();
    let rim = operator.stencil.rim.values.len() as f64 / len;
    let device_copy = if kind == DeviceKind::Cpu && scalar == 8.0 {
        0.0
    } else {
        1.0
    };
    let coefficients = discretisation.coefficient_arrays() * (8.0 + device_copy * scalar)
        + rim * (12.0 + device_copy * (4.0 + scalar));
    let resident = 24.0 * curved as f64 / len + coefficients + 8.0 * parts + (1.0 + parts) * scalar;

    let implicit = match settings.clock.stepping {
        // The allocator keeps what the multigrid's set-up used.
        Stepping::Implicit => {
            (7.5 * batch + 1.0) * scalar + 14.0 * (4.0 + scalar) + 100.0 * grid.dim as f64
        }
        Stepping::Explicit => 0.0,
    };
    let deflation = &problem.deflation;
    let is_carried =
        deflation.coarsen > 1 || deflation.order.is_some_and(|order| order != problem.order);
    let copies = if parts == 2.0 {
        9.0
    } else {
        1.0 + f64::from(is_carried)
    };
    let basis = modes
        * scalar
        * if deflation.compress.is_some() {
            0.5
        } else {
            copies
        };
    let vectors =
        (2.0 + parts + parts * Workspace::vectors(settings.method, settings.restart) as f64)
            * batch
            * scalar;
    let solved_parts = if problem.is_complex() { 2.0 } else { 1.0 };
    let host = 8.0 * (2.0 * solved_parts * batch + parts);
    let solving = basis + vectors + implicit + host;

    let shrink = (deflation.coarsen as f64).powi(grid.dim as i32);
    let kept = modes * scalar * f64::from(problem.omegas.len() > 1);
    let search = (Search::vectors(settings.modes, discretisation.near_symmetry()) as f64 * scalar
        + kept
        + f64::from(is_carried) * resident)
        / shrink;
    let searching = if settings.modes == 0 || deflation.basis.is_some() {
        0.0
    } else {
        search
            .max(f64::from(is_carried) * (2.0 * modes * scalar + 12.0 * 6f64.powi(grid.dim as i32)))
    };

    let program = if kind == DeviceKind::Cpu { 14e6 } else { 130e6 };
    (program + len * (resident + solving.max(searching))) as u64
}
