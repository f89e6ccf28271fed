//! Gradients against Taylor remainders and differences.
