//! How the operator changes with its coefficients.
