//! Frequency responses against direct solves.
