//! Which way a picture's axes run.

use wh_gpu::Problem;

use super::axis::Axis;

pub(super) const NAMES: [&str; 3] = ["x", "y", "z"];

/// By default the first of a picture's coordinates runs to the right, and the second up.
#[derive(Clone, Copy, Default)]
pub struct Orientation {
    /// As in `OutputSettings`.
    down: [i8; 3],
}

impl Orientation {
    pub fn of(problem: &Problem) -> Self {
        Self {
            down: problem.output().down.unwrap_or_default(),
        }
    }

    /// The view of two coordinates, given in rising order.
    pub(super) fn view(self, [first, second]: [usize; 2]) -> View {
        let shown = if self.down[first] == 0 {
            [first, second]
        } else {
            [second, first]
        };
        View {
            shown,
            runs_down: self.down[shown[1]] > 0,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct View {
    /// The horizontal and the vertical coordinate.
    pub shown: [usize; 2],
    runs_down: bool,
}

impl View {
    pub fn labels(self) -> [&'static str; 2] {
        self.shown.map(|axis| NAMES[axis])
    }

    /// The horizontal and vertical axes, the second turned over if need be.
    pub fn direct(self, [across, mut up]: [Axis; 2]) -> [Axis; 2] {
        up.is_reversed = self.runs_down;
        [across, up]
    }
}
