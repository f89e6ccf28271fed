//! Finding modes, holding them on the device, and deflating them from the iteration.

mod algorithm;
mod coarse;
mod compress;
mod deflator;
mod eigenwave;
mod fidelity;
mod modes;
mod orthonormal;
mod span;
mod storage;

pub(crate) use algorithm::Strategy;
pub(crate) use coarse::carry_over;
pub(crate) use deflator::Deflator;
pub(crate) use eigenwave::Search;
pub(crate) use fidelity::Fidelity;
pub(crate) use modes::Modes;
pub(crate) use storage::{StoredBasis, save};
