//! What a pulse needs of a fitted operator that leaves its loss to be stepped apart.

use std::sync::Arc;

use num_complex::Complex64;

use super::fitted::lining::spread;
use super::walls::{LinedWall, Reach};
use super::{Interior, Operator, Probe, Scheme};
use crate::grid::{Grid, Sampler, indices};
use crate::problem::{Problem, Wall};

/// One real part of a reading. The whole is the sum of the parts, each times what its walls miss,
/// or outside the box times the Green's function at its distance.
#[derive(Default)]
pub(crate) struct ProbeTerm {
    pub distance: Option<f64>,
    pub weights: Vec<(u32, f64)>,
    /// Indices of [`Operator::lined_walls`].
    pub walls: Vec<(usize, Arc<Reach>)>,
}

impl Operator {
    pub fn lined_walls(&self) -> &[LinedWall] {
        self.scheme.lined_walls()
    }

    /// A wall's unknowns: the entry, the speed there, and the factor that makes γ of its admittance.
    pub fn nodes_of<'a>(
        &'a self,
        grid: &'a Grid,
        wall: &'a LinedWall,
    ) -> impl Iterator<Item = (usize, f64, f64)> {
        let fit = grid.fit.as_ref().expect("it is fitted");
        indices(wall.block()).filter_map(move |index| {
            let entry = self.layouts[0].entry(index);
            let (speed, loss) = wall.loss_of_admittance(index);
            (self.mass[entry] != 0.0)
                .then(|| (entry, speed, loss * fit.volume(index) / self.mass[entry]))
        })
    }

    /// The same for the cut cells on a wall.
    pub fn nodes_on(&self, problem: &Problem, grid: &Grid, wall: Wall) -> Vec<(usize, f64, f64)> {
        let (sampler, mut nodes) = (Sampler::new(problem, &grid.patches), Vec::new());
        let cut = grid.cut().expect("it has cut cells");
        for element in cut.elements.iter().filter(|it| it.wall == Some(wall)) {
            let values = sampler.values_in(grid, element.at);
            for (node, strength) in spread(cut, element, &problem.medium, values) {
                let entry = self.layouts[0].entry(grid.patches[0].index(node));
                let mass = self.mass[entry];
                nodes.extend((mass != 0.0).then(|| (entry, values[0], strength / mass)));
            }
        }
        nodes
    }

    /// [`Self::complex_weights`] in parts that do not change with the frequency. The plain one is first.
    pub fn probe_terms(&self, grid: &Grid, probe: &Probe) -> Vec<ProbeTerm> {
        if let &Probe::Beyond(point) = probe {
            let term = |(distance, weights)| ProbeTerm {
                distance: Some(distance),
                weights,
                walls: Vec::new(),
            };
            return self.rings(grid, point).into_iter().map(term).collect();
        }
        let mut choices = vec![Vec::new()];
        if let (Probe::At(place), Some(fit)) = (probe, &grid.fit) {
            for (number, wall) in self.lined_walls().iter().enumerate() {
                let Some(reach) = wall.reach(&fit.sinc, *place).map(Arc::new) else {
                    continue;
                };
                let is_free = |it: &&Vec<(usize, _)>| {
                    it.iter()
                        .all(|other| self.lined_walls()[other.0].axis != wall.axis)
                };
                let longer = Vec::from_iter(
                    choices
                        .iter()
                        .filter(is_free)
                        .map(|it| [&it[..], &[(number, reach.clone())]].concat()),
                );
                choices.extend(longer);
            }
        }
        let term = |walls: Vec<(usize, Arc<Reach>)>| {
            let mut weights = Vec::new();
            match probe {
                Probe::Entries(own) => weights.clone_from(own),
                Probe::Beyond(_) => unreachable!("it has rings"),
                Probe::At(place) => {
                    let mut factors = [0, 1, 2].map(|axis| grid.axis_weights(0, axis, place[axis]));
                    for wall in walls.iter().map(|it| &self.lined_walls()[it.0]) {
                        factors[wall.axis] = vec![(wall.node, 1.0)];
                    }
                    self.product(0, &factors, |_, entry, weight| {
                        weights.push((entry as u32, weight))
                    });
                }
            }
            ProbeTerm {
                distance: None,
                weights,
                walls,
            }
        };
        choices.into_iter().map(term).collect()
    }

    /// Gives sources and receivers beside its walls, and beyond its sides, their weights at ω.
    pub fn tune_walls(&mut self, problem: &Problem, grid: &Grid, omega: f64) {
        if let Some(beyond) = &mut self.beyond {
            beyond.wavenumber = beyond.wavenumber_at(omega);
        }
        if let (Scheme::Fitted(walls), Some(fit)) = (&mut self.scheme, &grid.fit) {
            walls
                .iter_mut()
                .for_each(|wall| *wall = wall.at(problem, fit, omega));
        }
    }

    /// Takes the layer that the grid now has, and `terms` for the diagonal besides ω², by vector entry.
    pub fn tune(&mut self, grid: &Grid, omega: f64, terms: Option<&[Complex64]>) {
        let [(panel, Interior::Fitted(interior))] =
            &mut Arc::make_mut(&mut self.stencil).panels[..]
        else {
            unreachable!("it is fitted");
        };
        for (k, &axis) in panel.axes().iter().enumerate() {
            interior.axes[axis] = Some(grid.held_line(k));
        }
        let layout = &self.layouts[0];
        self.damping = terms.map(|terms| terms.iter().map(|term| term.im / omega).collect());
        interior.shift = terms.map(|terms| {
            let mut shift = layout.array();
            let own = layout
                .in_array(&mut shift)
                .iter_mut()
                .zip(&terms[panel.offset..]);
            own.for_each(|(shift, term)| *shift = -term.re);
            shift
        });
    }
}
