//! The transpose of the averaging.
