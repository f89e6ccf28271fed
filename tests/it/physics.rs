//! Transducers, plane waves, loss and materials against exact solutions.
