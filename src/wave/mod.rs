//! The wave-solve: step the wave equation and filter it in time.

mod arithmetic;
mod front;
mod implicit;
mod matched;
mod multigrid;
mod settling;
mod solve;
mod space;
mod stability;
#[cfg(test)]
mod tests;
mod time;

pub(crate) use arithmetic::Arithmetic;
pub(crate) use front::{Crossings, Front};
pub(crate) use settling::Patience;
pub(crate) use solve::WaveSolver;
pub(crate) use space::Space;
pub(crate) use stability::highest_frequency;
pub(crate) use time::{Clock, Filter};
