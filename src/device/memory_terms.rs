//! Loss that changes with the frequency, as filters in time at some nodes.

use num_complex::Complex64;

use super::View;

/// The nodes whose values lie together. A piece holds one run of each array.
pub(crate) const RUN: usize = 256;

/// A filter with one state, which is complex unless `turn` is real.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pole {
    pub turn: Complex64,
    pub gain: Complex64,
}

/// Amends a step that had no loss. With p for its result, u for the level that it started from and
/// u⁻ for the one before, at each node
///
/// u⁺ = p − inertia·(p − 2u + u⁻) − friction·(p − u⁻) − Σ weight·Re(gain·x),
///
/// and then each filter's x becomes turn·x + u⁺ − u⁻.
#[derive(Clone, Debug)]
pub(crate) struct MemoryTerms {
    /// Ascending vector entries; None for all of them.
    pub entries: Option<Vec<u32>>,
    pub nodes: usize,
    /// The real ones come first.
    pub poles: Vec<Pole>,
    /// Piece by piece: runs of the inertia, the friction, and each pole's weight.
    pub coefficients: Vec<f64>,
}

impl MemoryTerms {
    pub fn new(entries: Option<Vec<u32>>, nodes: usize, poles: Vec<Pole>) -> Self {
        assert!(poles.is_sorted_by_key(|pole| pole.turn.im != 0.0));
        assert!(
            entries
                .as_ref()
                .is_none_or(|it| it.len() == nodes && it.is_sorted_by(|a, b| a < b))
        );
        let coefficients = vec![0.0; nodes.next_multiple_of(RUN) * (2 + poles.len())];
        Self {
            entries,
            nodes,
            poles,
            coefficients,
        }
    }

    pub fn real_poles(&self) -> usize {
        self.poles.iter().filter(|pole| pole.turn.im == 0.0).count()
    }

    pub fn coefficient_runs(&self) -> usize {
        2 + self.poles.len()
    }

    /// Runs a piece: u⁻, then each filter's real part and any imaginary part.
    pub fn state_runs(&self) -> usize {
        1 + 2 * self.poles.len() - self.real_poles()
    }

    /// The length of a column of states.
    pub fn states(&self) -> usize {
        self.nodes.next_multiple_of(RUN) * self.state_runs()
    }
}

/// The vectors of one such amendment.
#[derive(Clone, Copy)]
pub(crate) struct Remembering<'a> {
    pub current: View<'a>,
    pub next: View<'a>,
    pub states: View<'a>,
}

impl Remembering<'_> {
    pub(super) fn check(&self) {
        self.next.assert_pairs_with(self.current);
        assert_eq!(self.states.count(), self.next.count());
        [self.current, self.next]
            .into_iter()
            .for_each(|level| self.states.assert_apart(level));
    }
}
