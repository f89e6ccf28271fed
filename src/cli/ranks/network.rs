//! The messages between ranks that share a grid.

use std::sync::Arc;

use mpi::collective::SystemOperation;
use mpi::datatype::PartitionMut;
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Source};
use wh_gpu::team::Network;

/// Longer sums go in pieces, which bounds the copies of them.
const MOST_TERMS: usize = 1 << 20;

pub struct Group {
    ranks: SimpleCommunicator,
    on_machine: usize,
}

// SAFETY: MPI was started for calls from any thread, one at a time, and a solver makes them so.
unsafe impl Send for Group {}
unsafe impl Sync for Group {}

impl Group {
    pub fn new(ranks: SimpleCommunicator) -> Self {
        let on_machine = ranks.split_shared(ranks.rank()).size() as usize;
        Self { ranks, on_machine }
    }
}

impl Network for Group {
    fn rank(&self) -> usize {
        self.ranks.rank() as usize
    }

    fn count(&self) -> usize {
        self.ranks.size() as usize
    }

    fn on_machine(&self) -> usize {
        self.on_machine
    }

    fn divided(&self, group: usize) -> Arc<dyn Network> {
        let ranks = self.ranks.split_by_color(Color::with_value(group as i32));
        Arc::new(Self {
            ranks: ranks.expect("every rank has a colour"),
            on_machine: self.on_machine,
        })
    }

    fn gather(&self, own: &[u8]) -> Vec<u8> {
        let mut counts = vec![0; self.count()];
        let count = i32::try_from(own.len()).expect("no field is gathered");
        self.ranks.all_gather_into(&count, &mut counts[..]);
        let starts = Vec::from_iter((0..counts.len()).map(|n| counts[..n].iter().sum::<i32>()));
        // An empty slice of bytes may lie at the address 1, which Open MPI takes for MPI_IN_PLACE.
        let (len, padded) = (counts.iter().sum::<i32>() as usize, [own, &[0]].concat());
        let mut all = vec![0; len + 1];
        let mut parts = PartitionMut::new(&mut all[..], counts, starts);
        self.ranks
            .all_gather_varcount_into(&padded[..own.len()], &mut parts);
        all.truncate(len);
        all
    }

    fn sum(&self, terms: &mut [f64]) {
        for piece in terms.chunks_mut(MOST_TERMS) {
            let own = piece.to_vec();
            self.ranks
                .all_reduce_into(&own[..], piece, SystemOperation::sum());
        }
    }

    fn exchange(
        &self,
        sent: &[(usize, Vec<u8>)],
        received: &mut [(usize, Vec<u8>)],
        meanwhile: &mut dyn FnMut(),
    ) {
        let process = |rank: usize| self.ranks.process_at_rank(rank as i32);
        mpi::request::scope(|scope| {
            let mut requests = Vec::new();
            for (rank, bytes) in received {
                requests.push(process(*rank).immediate_receive_into(scope, &mut bytes[..]));
            }
            for (rank, bytes) in sent {
                requests.push(process(*rank).immediate_send(scope, &bytes[..]));
            }
            meanwhile();
            requests.into_iter().for_each(|it| it.wait_without_status());
        });
    }
}
