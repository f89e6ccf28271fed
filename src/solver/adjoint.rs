//! Gradients of the receivers, by one more solve.
