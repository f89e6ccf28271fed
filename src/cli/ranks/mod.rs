//! The processes that share a run: MPI ranks, or this one alone.

#[cfg_attr(not(feature = "mpi"), path = "alone.rs")]
mod world;

#[cfg(feature = "mpi")]
mod network;

use wh_gpu::team::Team;

pub use world::Ranks;

/// A rank's place among those that take work apart: single ranks, or teams that share a grid.
#[derive(Clone, Copy)]
pub struct Seat {
    pub index: usize,
    pub count: usize,
}

/// How many processes an MPI launcher, or Slurm in its place, says it started.
fn launched() -> usize {
    let slurm = std::env::var_os("PMIX_RANK").map(|_| "SLURM_STEP_NUM_TASKS");
    let mut names = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"]
        .into_iter()
        .chain(slurm);
    let count = names.find_map(|name| std::env::var(name).ok()?.parse().ok());
    count.unwrap_or(1)
}

impl Ranks {
    pub fn is_first(&self) -> bool {
        self.rank() == 0
    }

    /// Every rank must call it. A team's ranks are consecutive.
    pub fn seat(&self, team: &Team) -> Seat {
        let all = self.network().map_or_else(Team::default, Team::new);
        let leaders = all.gather(&[usize::from(team.leads())]);
        Seat {
            index: leaders[1..=self.rank()].iter().sum(),
            count: leaders.iter().sum(),
        }
    }
}
