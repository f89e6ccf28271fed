//! Which problems can have their grid split over ranks.

use super::{Problem, Stepping, SweepBy};
use crate::team::Team;

/// The team that shares a problem's grids, with what all its ranks plan by.
#[derive(Clone, Debug)]
pub(crate) struct Sharing {
    pub team: Team,
    /// The bytes that any one of them has of its machine.
    pub memory: u64,
    /// The nodes that a device would step in the time that the shortest exchange takes.
    pub latency: f64,
}

impl Problem {
    /// The ranks that share its grid.
    #[doc(hidden)]
    pub fn team(&self) -> Team {
        (self.sharing.as_ref()).map_or_else(Team::default, |it| it.team.clone())
    }

    /// What keeps its grid whole, with the remedy.
    pub(crate) fn against_split(&self) -> Option<&'static str> {
        let deflation = &self.deflation;
        let has_modes = deflation.modes.is_some_and(|it| it > 0) || deflation.basis.is_some();
        Some(match () {
            _ if !self.is_plain_box() => "the domain must be a box with no holes, or a mesh",
            _ if self.solver.stepping == Some(Stepping::Implicit) => {
                "implicit steps need the whole grid, so leave out solver.stepping"
            }
            _ if !self.is_fitted() => {
                "it needs fitted stencils, so set format = 2 and leave out grid.order"
            }
            _ if has_modes && !self.has_absorbing_side() => {
                "modes need the whole grid, so leave out deflation.modes and deflation.basis"
            }
            _ if self.sweep == Some(SweepBy::Projection) => {
                "projection needs whole fields, so leave out solver.sweep"
            }
            _ if self.output.vtk => "output.vtk needs whole fields, so use output.solution",
            _ if self.output.nifti => "output.nifti needs whole fields, so use output.solution",
            _ => return None,
        })
    }
}
