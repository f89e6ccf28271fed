//! MPI ranks. Unless they share a grid they exchange only the list of batches, and results go through
//! the output folder.

use std::sync::Arc;
use std::time::Duration;

use mpi::Threading;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Root};
use serde::Serialize;
use serde::de::DeserializeOwned;
use wh_gpu::team::Network;
use wh_gpu::{DeviceKind, DeviceReport, Result};

use super::network::Group;

/// Without a launcher MPI is never started, which saves its start-up time.
pub struct Ranks(Option<Universe>);

impl Ranks {
    pub fn join() -> Self {
        let start = || mpi::initialize_with_threading(Threading::Serialized);
        let started = (super::launched() > 1).then(start).flatten();
        Self(started.map(|(universe, _)| universe))
    }

    fn world(&self) -> Option<SimpleCommunicator> {
        self.0.as_ref().map(Universe::world)
    }

    pub fn rank(&self) -> usize {
        self.world().map_or(0, |world| world.rank() as usize)
    }

    pub fn count(&self) -> usize {
        self.world().map_or(1, |world| world.size() as usize)
    }

    /// Every rank must call it.
    pub fn network(&self) -> Option<Arc<dyn Network>> {
        Some(Arc::new(Group::new(self.world()?)))
    }

    /// Under `auto` and `gpu`, deals a machine's GPUs out to its ranks. Every rank must call it.
    pub fn own_device(&self, choice: &str) -> Result<String> {
        let Some(world) = self.world() else {
            return Ok(choice.into());
        };
        let local_rank = world.split_shared(world.rank()).rank() as usize;
        let is_free = ["auto", "gpu"].contains(&choice.trim().to_lowercase().as_str());
        let own = is_free.then(|| deal(&wh_gpu::devices(), local_rank));
        Ok(own
            .flatten()
            .map_or(choice.into(), |index| index.to_string()))
    }

    /// The first rank's value, on every rank.
    pub fn share<T: Serialize + DeserializeOwned>(&self, value: T) -> T {
        let Some(world) = self.world() else {
            return value;
        };
        let mut bytes = serde_json::to_vec(&value).expect("plain data serialises");
        let (first, mut length) = (world.process_at_rank(0), bytes.len());
        first.broadcast_into(&mut length);
        bytes.resize(length, 0);
        first.broadcast_into(&mut bytes[..]);
        serde_json::from_slice(&bytes).expect("every rank runs the same program")
    }

    /// A barrier that sleeps: MPI's own would spin on a core that a working rank could use.
    pub fn wait_for_all(&self, check_cancel: impl Fn() -> Result<()>) -> Result<()> {
        let mut waiting = self.world().map(|world| world.immediate_barrier());
        while let Some(request) = waiting.and_then(|request| request.test().err()) {
            if let Err(error) = check_cancel() {
                // A pending request may not be dropped, and the job is about to be aborted.
                std::mem::forget(request);
                return Err(error);
            }
            std::thread::sleep(Duration::from_millis(5));
            waiting = Some(request);
        }
        Ok(())
    }

    /// Ends every rank, since the others would wait for this one for ever.
    pub fn abort(&self, status: u8) {
        if let Some(world) = self.world() {
            world.abort(status.into());
        }
    }
}

/// The index of the hardware GPU for a machine's rank. A GPU is listed once for each graphics API,
/// so only the first one's API counts. An integrated GPU would hold up the job, so it serves only
/// where there is no other.
fn deal(devices: &[DeviceReport], local_rank: usize) -> Option<usize> {
    let api = |device: &DeviceReport| device.backend.split([' ', ',']).next().map(String::from);
    let gpus = devices.iter().enumerate();
    let gpus = gpus.filter(|(_, gpu)| gpu.kind == DeviceKind::Gpu && api(gpu) == api(&devices[0]));
    let gpus = gpus.filter(|(_, gpu)| gpu.is_integrated() == devices[0].is_integrated());
    gpus.map(|(index, _)| index).cycle().nth(local_rank)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_take_a_machines_hardware_gpus_in_turn() {
        let device = |(kind, backend)| {
            let json =
                serde_json::json!({"name": "", "kind": kind, "backend": backend, "f64": true});
            serde_json::from_value(json).unwrap()
        };
        let devices = [
            ("gpu", "Vulkan"),
            ("gpu", "Dx12"),
            ("gpu", "Vulkan"),
            ("gpu", "Vulkan, integrated"),
            ("software-gpu", "Vulkan"),
            ("cpu", "AVX2"),
        ]
        .map(device);
        assert_eq!(
            [0, 1, 2].map(|rank| deal(&devices, rank)),
            [Some(0), Some(2), Some(0)]
        );
        assert_eq!(deal(&devices[3..], 1), Some(0));
        assert_eq!(deal(&devices[4..], 1), None);
    }
}
