//! The choices that fix a problem's grid.

use serde::{Deserialize, Serialize};

/// With the problem, this gives the same grid and operator on any machine.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Design {
    pub scheme: Scheme,
    pub size: Size,
    /// The error that absorbing sides are sized for.
    pub layer_error: f64,
    /// Whether rough media and sources are integrated. Release 1 took their values at the nodes.
    pub is_averaged: bool,
    /// Whether stiff nodes may get more mass, which makes the modes other than the physical ones.
    #[serde(default)]
    pub allows_ballast: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Scheme {
    /// Summation by parts, on any grid.
    Sbp { order: usize },
    /// Wide stencils on a box, fitted to waves up to this wavenumber.
    Fitted { radius: usize, wavenumber: f64 },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Size {
    /// Along each axis of a single patch, layer left out; the third is 0 in 2D.
    Cells([usize; 3]),
    /// The target of an outline or a list of patches.
    Spacing(f64),
}

/// The values of ω that a grid and its operator serve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Frequencies {
    One(f64),
    /// All between the `ends` at once. Such an operator is fitted, has no ballast, and leaves its
    /// walls' loss to the pulse. The `hardest` lie nearest to a duct's cut-offs.
    Band {
        ends: [f64; 2],
        hardest: [f64; 3],
    },
}

impl Frequencies {
    pub fn lowest(self) -> f64 {
        match self {
            Self::One(omega)
            | Self::Band {
                ends: [omega, _], ..
            } => omega,
        }
    }

    pub fn highest(self) -> f64 {
        match self {
            Self::One(omega)
            | Self::Band {
                ends: [_, omega], ..
            } => omega,
        }
    }

    /// A few that stand for all, the highest first.
    pub fn samples(self) -> Vec<f64> {
        match self {
            Self::One(omega) => vec![omega],
            Self::Band {
                ends: [low, high],
                hardest,
            } => {
                let others = hardest.into_iter().filter(|&it| it != low && it != high);
                [high, (low * high).sqrt(), low]
                    .into_iter()
                    .chain(others)
                    .collect()
            }
        }
    }
}

impl Scheme {
    /// Twice the stencil's radius.
    pub fn order(self) -> usize {
        match self {
            Self::Sbp { order } => order,
            Self::Fitted { radius, .. } => 2 * radius,
        }
    }

    pub fn is_fitted(self) -> bool {
        matches!(self, Self::Fitted { .. })
    }

    /// The cells between two walls that leave room for both closures.
    pub fn fewest_cells(self) -> usize {
        match self {
            Self::Sbp { order: 2 } | Self::Fitted { .. } => 2,
            Self::Sbp { order: 4 } => 10,
            Self::Sbp { .. } => 16,
        }
    }
}

impl Design {
    /// With cells `factor` times as long, and at `order` if there is one.
    pub fn coarsened(self, factor: usize, order: Option<usize>) -> Self {
        let scheme = match (self.scheme, order) {
            (scheme, None) => scheme,
            (Scheme::Sbp { .. }, Some(order)) => Scheme::Sbp { order },
            (Scheme::Fitted { wavenumber, .. }, Some(order)) => Scheme::Fitted {
                radius: (order / 2).max(super::fitted::RADII[0]),
                wavenumber,
            },
        };
        let fewest = self.scheme.fewest_cells().max(scheme.fewest_cells());
        let size = match self.size {
            Size::Cells(cells) => Size::Cells(cells.map(|count| match count {
                0 => 0,
                _ => count.div_ceil(factor).max(fewest),
            })),
            Size::Spacing(spacing) => Size::Spacing(spacing * factor as f64),
        };
        Self {
            scheme,
            size,
            ..self
        }
    }
}
