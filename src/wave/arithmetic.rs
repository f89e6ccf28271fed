//! Whether an iteration's vectors are real or complex.

/// Only damping makes the iteration complex: a complex source alone is two real solves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arithmetic {
    Real,
    Complex,
}

impl Arithmetic {
    /// The real vectors that make up one vector.
    pub fn parts(self) -> usize {
        match self {
            Self::Real => 1,
            Self::Complex => 2,
        }
    }
}
