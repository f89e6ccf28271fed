//! The ways in which media have been integrated. A stored basis opens only with the one that made it.

#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(clippy::enum_variant_names)]
pub(crate) enum Averaging {
    /// Samples and labels one axis at a time, with one rule from a gentle sample to the next.
    ByPieces,
    /// Samples alone so, with a rule for each cell.
    ByAxes,
    /// Release 2's: all cell by cell, and blind to a face that lies between two.
    ByCells,
}

impl Averaging {
    /// The one in use comes first.
    pub const ALL: [Self; 3] = [Self::ByPieces, Self::ByAxes, Self::ByCells];

    /// Searches for jumps look this fraction of a block's width beyond it, so that they see a face
    /// on its side.
    pub fn face_margin(self) -> f64 {
        match self {
            Self::ByPieces | Self::ByAxes => 1e-4,
            Self::ByCells => 0.0,
        }
    }
}
