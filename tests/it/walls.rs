//! Impedance walls against exact solutions.
