//! The ranks that share one grid. Each runs the same code, and they meet in these calls.
//!
//! So all must make the same calls in the same order, never from a parallel loop, and must decide
//! nothing by what only one of them knows.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;
use num_complex::Complex64;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};

/// How ranks reach each other.
pub trait Network: Send + Sync {
    /// This one, counted from 0.
    fn rank(&self) -> usize;
    /// All of them.
    fn count(&self) -> usize;
    /// The job's ranks on this one's machine, itself included.
    fn on_machine(&self) -> usize;
    /// Those that give the same `group`.
    fn divided(&self, group: usize) -> Arc<dyn Network>;
    /// Every rank's bytes, in their order.
    fn gather(&self, own: &[u8]) -> Vec<u8>;
    /// Leaves the same sums on every rank.
    fn sum(&self, terms: &mut [f64]);
    /// Sends to some ranks and receives from some, and runs `meanwhile` while the bytes travel.
    fn exchange(
        &self,
        sent: &[(usize, Vec<u8>)],
        received: &mut [(usize, Vec<u8>)],
        meanwhile: &mut dyn FnMut(),
    );
}

/// By default, one process alone.
#[derive(Clone, Default)]
pub struct Team(Option<Arc<dyn Network>>);

impl fmt::Debug for Team {
    fn fmt(&self, to: &mut fmt::Formatter) -> fmt::Result {
        write!(to, "rank {} of {}", self.rank(), self.count())
    }
}

impl Team {
    /// All that a network reaches.
    pub fn new(network: Arc<dyn Network>) -> Self {
        Self(Some(network).filter(|it| it.count() > 1))
    }

    pub(crate) fn network(&self) -> Option<&dyn Network> {
        self.0.as_deref()
    }

    pub(crate) fn rank(&self) -> usize {
        self.network().map_or(0, Network::rank)
    }

    /// Its ranks.
    pub fn count(&self) -> usize {
        self.network().map_or(1, Network::count)
    }

    /// Whether nothing is shared.
    pub fn is_alone(&self) -> bool {
        self.0.is_none()
    }

    /// Whether this rank does what only one should.
    pub fn leads(&self) -> bool {
        self.rank() == 0
    }

    /// A rank's even share of so many things.
    pub(crate) fn share_of(&self, rank: usize, all: usize) -> Range<usize> {
        all * rank / self.count()..all * (rank + 1) / self.count()
    }

    /// Every rank's values, in their order.
    pub fn gather<T: Pod>(&self, own: &[T]) -> Vec<T> {
        match self.network() {
            Some(network) => {
                bytemuck::pod_collect_to_vec(&network.gather(bytemuck::cast_slice(own)))
            }
            None => own.to_vec(),
        }
    }

    pub(crate) fn add_up(&self, terms: &mut [f64]) {
        if let Some(network) = self.network().filter(|_| !terms.is_empty()) {
            network.sum(terms);
        }
    }

    pub(crate) fn add_up_complex(&self, terms: &mut [Complex64]) {
        let mut parts = Vec::from_iter(terms.iter().flat_map(|it| [it.re, it.im]));
        self.add_up(&mut parts);
        (terms.iter_mut().zip(parts.chunks(2)))
            .for_each(|(term, sum)| *term = Complex64::new(sum[0], sum[1]));
    }

    pub(crate) fn sum(&self, own: f64) -> f64 {
        let mut sum = [own];
        self.add_up(&mut sum);
        sum[0]
    }

    /// NaN is above all.
    pub(crate) fn most(&self, own: f64) -> f64 {
        match self.is_alone() {
            true => own,
            false => (self.gather(&[own]).into_iter()).fold(own, |most, it| {
                if it.is_nan() || it > most { it } else { most }
            }),
        }
    }

    pub(crate) fn least(&self, own: u64) -> u64 {
        self.gather(&[own]).into_iter().fold(own, u64::min)
    }

    pub(crate) fn any(&self, own: bool) -> bool {
        self.sum(own.into()) > 0.0
    }

    /// As [`Network::exchange`].
    pub(crate) fn exchange(
        &self,
        sent: &[(usize, Vec<u8>)],
        received: &mut [(usize, Vec<u8>)],
        meanwhile: &mut dyn FnMut(),
    ) {
        match self.network() {
            Some(network) => network.exchange(sent, received, meanwhile),
            None => meanwhile(),
        }
    }

    /// Returns once all have called it.
    pub fn meet(&self) {
        self.sum(0.0);
    }

    /// A refusal by any rank is one by all, so that they go on alike.
    pub(crate) fn agree<T>(&self, own: Result<T>) -> Result<T> {
        let refusal = match own {
            Ok(_) => Vec::new(),
            Err(Error::Input(ref cause)) => [cause.as_bytes(), &[0]].concat(),
            Err(_) => return own,
        };
        match self.gather(&refusal).split(|&byte| byte == 0).next() {
            Some(first @ [_, ..]) => Err(Error::Input(String::from_utf8_lossy(first).into())),
            _ => own,
        }
    }

    /// Runs `work` on the leader, and gives all its result. If that fails, the job must end.
    ///
    /// # Errors
    /// On the leader, those of `work`.
    pub fn lead<T: Serialize + DeserializeOwned>(
        &self,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if self.is_alone() {
            return work();
        }
        let own = match self.leads() {
            true => serde_json::to_vec(&work()?).expect("plain data serialises"),
            false => Vec::new(),
        };
        Ok(serde_json::from_slice(&self.gather(&own)).expect("every rank runs the same program"))
    }
}
