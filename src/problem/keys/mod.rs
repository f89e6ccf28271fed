//! The plumbing of the problem file: TOML values that know their keys, and what they draw on.

pub(super) mod entry;
pub(super) mod fingerprint;
pub(super) mod inputs;
pub(super) mod overrides;
pub(super) mod table;
pub(super) mod wording;
