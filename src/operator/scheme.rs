//! What sets the operators of the two schemes apart.

use super::rim::Rows;
use super::singular::Fringe;
use super::walls::LinedWall;

#[derive(Clone, Debug)]
pub(super) enum Scheme {
    ByParts(ByParts),
    /// With its impedance walls.
    Fitted(Vec<LinedWall>),
}

/// Summation by parts.
#[derive(Clone, Debug)]
pub(super) struct ByParts {
    /// The values of interpolated nodes.
    pub links: Rows,
    /// Ascending by node.
    pub fringe: Vec<Fringe>,
    /// m at the entries where it is an average; ascending.
    pub averaged_mass: Vec<(u32, f64)>,
}

impl Scheme {
    pub fn by_parts(&self) -> Option<&ByParts> {
        match self {
            Self::ByParts(own) => Some(own),
            Self::Fitted(_) => None,
        }
    }

    /// The unknowns that give an interpolated node its value, with their weights.
    pub fn donors(&self, entry: usize) -> Option<impl Iterator<Item = (u32, f64)>> {
        self.by_parts()?.links.get(entry)
    }

    /// The walls near which points need more than their plain weights.
    pub fn lined_walls(&self) -> &[LinedWall] {
        match self {
            Self::ByParts(_) => &[],
            Self::Fitted(walls) => walls,
        }
    }
}

/// The layer behind absorbing sides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Absorber {
    /// The domain is closed.
    None,
    /// Stretched and damped cells, for summation by parts.
    Damping,
    /// A perfectly matched layer, whose factors are complex and stepped by filters.
    Matched,
}

impl Absorber {
    /// Whether the domain has modes, and one operator can serve all frequencies.
    pub fn is_closed(self) -> bool {
        self == Self::None
    }

    pub fn is_matched(self) -> bool {
        self == Self::Matched
    }
}
