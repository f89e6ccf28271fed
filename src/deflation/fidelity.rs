//! How well a set of vectors stands for the modes of its grid.

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fidelity {
    /// The search's own.
    Exact,
    /// Each is within `tolerance` of an exact one.
    Compressed { tolerance: f64 },
    /// From another grid or order, whose eigenfrequencies they keep. They may be compressed too.
    Borrowed,
}

impl Fidelity {
    /// Reads the `error` of `basis.npz`.
    pub(super) fn from_error(error: f64) -> Self {
        match error {
            ..=0.0 => Self::Exact,
            1.0.. => Self::Borrowed,
            tolerance => Self::Compressed { tolerance },
        }
    }

    /// The `error` of `basis.npz`.
    pub(super) fn error(self) -> f64 {
        match self {
            Self::Exact => 0.0,
            Self::Compressed { tolerance } => tolerance,
            Self::Borrowed => 1.0,
        }
    }
}
