//! The processes that share a run: MPI ranks, or this one alone.

#[cfg_attr(not(feature = "mpi"), path = "alone.rs")]
mod world;

pub use world::Ranks;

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
}
