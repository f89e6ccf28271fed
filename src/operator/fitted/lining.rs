//! What cut cells change in a fitted operator, in a given medium.

use num_complex::Complex64;
use rayon::prelude::*;

use crate::grid::cut::{Couplings, Cut, Element};
use crate::grid::{Grid, Patch, Sampler};
use crate::operator::layout::Layout;
use crate::operator::rim::{Rows, merge};
use crate::operator::walls::Addition;
use crate::problem::{Medium, Problem};

pub(super) struct Lining<'a> {
    pub cut: &'a Cut,
    couplings: &'a Couplings,
    /// The factor on those.
    scale: f64,
    /// By node of the rim.
    additions: Vec<Addition>,
    /// Whether any has an impedance.
    pub is_lined: bool,
}

/// γ·m on a unit of a wall's area, over its admittance, in a medium of these values.
pub(in crate::operator) fn wall_strength(medium: &Medium, values: [f64; 3]) -> f64 {
    medium.coefficients(values).a / values[0]
}

/// The elements that have an impedance, each with its admittance at ω.
pub(in crate::operator) fn lined<'a>(
    problem: &Problem,
    cut: &'a Cut,
    omega: f64,
) -> impl Iterator<Item = (&'a Element, Complex64)> + use<'a> {
    let admittances = Vec::from_iter(problem.boundary.impedances.admittances(omega));
    cut.elements.iter().filter_map(move |element| {
        Some((
            element,
            admittances.iter().find(|it| Some(it.0) == element.wall)?.1,
        ))
    })
}

/// The nodes that an element's impedance acts on, each with its share of γ·m over the admittance.
pub(in crate::operator) fn spread<'a>(
    cut: &'a Cut,
    element: &Element,
    medium: &Medium,
    values: [f64; 3],
) -> impl Iterator<Item = (usize, f64)> + use<'a> {
    let strength = element.area * wall_strength(medium, values);
    cut.hosts(element)
        .map(move |(node, share)| (node, share * strength))
}

impl<'a> Lining<'a> {
    /// `couplings` are those of a varying a, and `a` is a constant one. Without `omega` the walls' loss is left out.
    pub fn new(
        problem: &Problem,
        grid: &'a Grid,
        couplings: Option<&'a Couplings>,
        a: f64,
        omega: Option<f64>,
    ) -> Option<Self> {
        let (patch, fit) = (&grid.patches[0], grid.fit.as_ref()?);
        let (cut, sampler) = (patch.cut.as_deref()?, Sampler::new(problem, &grid.patches));
        let mut additions = vec![Addition::default(); cut.rim.len()];
        for (omega, (element, admittance)) in omega
            .into_iter()
            .flat_map(|omega| lined(problem, cut, omega).map(move |it| (omega, it)))
        {
            let values = sampler.values_in(grid, element.at);
            for (node, strength) in spread(cut, element, &problem.medium, values) {
                additions[cut.slot(node).expect("it is by a wall")] +=
                    Addition::of_wall(admittance * strength / fit.volume(patch.index(node)), omega);
            }
        }
        let (couplings, scale) = couplings.map_or((&cut.couplings, a), |own| (own, 1.0));
        let is_lined = omega.is_some() && !problem.boundary.impedances.is_empty();
        Some(Self {
            cut,
            couplings,
            scale,
            additions,
            is_lined,
        })
    }

    pub fn addition(&self, node: usize) -> Addition {
        self.cut
            .slot(node)
            .map_or_else(Addition::default, |slot| self.additions[slot])
    }

    /// None where it is the plain stencil's.
    pub fn stiffness(&self, node: usize) -> Option<f64> {
        Some(self.scale * self.couplings.stiffness[self.cut.slot(node)?])
    }

    /// `others` and its own rows of L, given each node's `mass` for a unit of volume.
    pub fn rows(
        &self,
        patch: &Patch,
        layout: &Layout,
        others: &Rows,
        mass: impl Fn([usize; 3]) -> f64 + Sync,
    ) -> Rows {
        let entry = |node: usize| layout.entry(patch.index(node)) as u32;
        let is_held = |node: usize| layout.holds(patch.index(node));
        let own = self
            .cut
            .rim
            .par_iter()
            .zip(&self.couplings.rows)
            .filter(|(it, _)| is_held(it.node))
            .map(|(it, row)| {
                let factor = self.scale / mass(patch.index(it.node));
                (
                    entry(it.node),
                    Vec::from_iter(
                        row.iter()
                            .filter(|it| is_held(it.0))
                            .map(|&(node, value)| (entry(node), factor * value)),
                    ),
                )
            });
        let mut all = Vec::from_par_iter(own);
        all.extend(
            others
                .entries
                .iter()
                .enumerate()
                .map(|(row, &entry)| (entry, others.rows.row(row).collect())),
        );
        all.sort_by_key(|row| row.0);
        let (mut rows, mut row) = (Rows::new(), Vec::new());
        for parts in all.chunk_by(|a, b| a.0 == b.0) {
            row.extend(parts.iter().flat_map(|it| &it.1));
            merge(&mut row, 0.0);
            if !row.is_empty() {
                rows.push(parts[0].0 as usize, row.drain(..));
            }
        }
        rows
    }
}
