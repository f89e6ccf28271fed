//! What works on other grids works on fitted ones.
