//! The domain, its walls, and places in it.

mod absorption;
pub(super) mod boundary;
pub(crate) mod curve;
pub(super) mod domain;
pub(super) mod extent;
pub(super) mod impedance;
pub(super) mod nodes;
pub(crate) mod patch;
pub(super) mod positions;
pub(crate) mod vector;
