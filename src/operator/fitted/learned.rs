//! What building a fitted operator finds out about the medium, for later ones to use.

use std::sync::Arc;

use crate::average::{Averages, Surfaces, Terrain};
use crate::error::Result;
use crate::grid::Grid;
use crate::grid::cut::Couplings;
use crate::grid::fitted::Fit;
use crate::problem::Problem;

#[derive(Default)]
pub(crate) struct Learned {
    surfaces: Option<Arc<Surfaces>>,
    averages: Option<Averages>,
    /// Those of cut cells under the averages' resistances.
    couplings: Option<Arc<Couplings>>,
}

impl Learned {
    /// What still holds on another grid of the same problem.
    pub fn moved(&self, from: &Grid, to: &Grid) -> Self {
        let [own, other] = [from, to].map(|grid| &grid.patches[0]);
        let has_same_cells = (0..3).all(|k| own.core[k].len() == other.core[k].len());
        let averages = self.averages.as_ref().filter(|_| has_same_cells);
        let cuts = own.cut.as_ref().zip(other.cut.as_ref());
        Self {
            surfaces: self.surfaces.clone(),
            averages: averages.map(|it| it.moved(own, other)),
            couplings: (self.couplings.clone())
                .filter(|_| cuts.is_some_and(|(a, b)| Arc::ptr_eq(a, b))),
        }
    }

    /// Finds what it does not know.
    pub(in crate::operator) fn complete(
        &mut self,
        problem: &Problem,
        grid: &Grid,
        fit: &Fit,
        terrain: &Terrain,
    ) -> Result<(&Averages, Option<&Couplings>)> {
        let averages = match &mut self.averages {
            Some(known) => known,
            none => none.insert(Averages::of_box(
                problem,
                grid,
                terrain,
                &mut self.surfaces,
            )?),
        };
        if let Some(cut) = grid.cut().filter(|_| averages.has_resistances()) {
            let resistance = |axis, index| averages.resistance(axis, index);
            (self.couplings).get_or_insert_with(|| Arc::new(cut.couplings_with(fit, &resistance)));
        }
        Ok((averages, self.couplings.as_deref()))
    }

    /// Whether the medium was low-passed.
    pub fn is_filtered(&self) -> bool {
        self.averages.as_ref().is_some_and(Averages::is_filtered)
    }

    /// They are large, and hold only where the medium stays the same.
    pub fn forget_averages(&mut self) {
        (self.averages, self.couplings) = (None, None);
    }

    pub fn bytes(&self) -> usize {
        self.surfaces.as_ref().map_or(0, |it| it.bytes)
            + size_of::<f64>() * self.averages.as_ref().map_or(0, Averages::len)
            + self.couplings.as_ref().map_or(0, |it| it.bytes())
    }
}
