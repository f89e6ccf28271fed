//! Stands in for MPI in a build without it.

use std::sync::Arc;

use wh_gpu::team::Network;
use wh_gpu::{Error, Result};

pub struct Ranks;

impl Ranks {
    pub fn join() -> Self {
        Self
    }

    pub fn rank(&self) -> usize {
        0
    }

    pub fn count(&self) -> usize {
        1
    }

    pub fn network(&self) -> Option<Arc<dyn Network>> {
        None
    }

    pub fn own_device(&self, choice: &str) -> Result<String> {
        match super::launched() {
            ..=1 => Ok(choice.into()),
            count => Err(Error::Input(format!(
                "started as one of {count} MPI ranks, but built without MPI: \
                 build wh-gpu with `--features mpi`"
            ))),
        }
    }

    pub fn share<T>(&self, value: T) -> T {
        value
    }

    pub fn wait_for_all(&self, _check_cancel: impl Fn() -> Result<()>) -> Result<()> {
        Ok(())
    }

    pub fn abort(&self, _status: u8) {}
}
