//! Operators of averaged media.
