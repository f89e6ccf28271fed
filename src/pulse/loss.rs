//! The laws of loss, at the nodes of one grid.

use std::collections::BTreeMap;

use num_complex::Complex64;
use rayon::prelude::*;

use super::laws::{Law, Laws, Seat};
use crate::device::{MemoryTerms, Pole, RUN};
use crate::grid::Grid;
use crate::operator::Operator;
use crate::passive::Branch;
use crate::problem::Problem;

/// A law at a node.
#[derive(Clone, Copy)]
struct Share {
    law: usize,
    level: f64,
    strength: f64,
}

pub(crate) struct Loss {
    pub laws: Laws,
    /// γ at the top of the band, by vector entry.
    damping: Option<Vec<f64>>,
    walls: BTreeMap<u32, Vec<Share>>,
}

/// Where the equation is taken.
#[derive(Clone, Copy)]
pub(crate) enum Turn {
    /// At this ω, with the problem's own laws.
    Steady(f64),
    /// At an angle a step, which fades, with the laws as they are stepped.
    Fading(Complex64),
}

impl Loss {
    /// Takes the operator's damping away.
    pub fn new(laws: Laws, problem: &Problem, grid: &Grid, operator: &mut Operator) -> Self {
        let mut walls: BTreeMap<u32, Vec<Share>> = BTreeMap::new();
        for (law, own) in laws.laws.iter().enumerate() {
            let nodes = match own.seat {
                Seat::Medium => Vec::new(),
                Seat::Side(side) => operator
                    .nodes_of(grid, &operator.lined_walls()[side])
                    .collect(),
                Seat::Cut(wall) => operator.nodes_on(problem, grid, wall),
            };
            for (entry, level, strength) in nodes {
                walls.entry(entry as u32).or_default().push(Share {
                    law,
                    level,
                    strength,
                });
            }
        }
        let mut damping = operator.damping.take();
        // A step with loss is taken alone, so it has nothing to do in a halo.
        if let (Some(halo), Some(damping)) = (&operator.halo, &mut damping) {
            halo.clear(damping);
        }
        Self {
            laws,
            damping,
            walls,
        }
    }

    fn of_medium(&self, entry: usize) -> Option<Share> {
        let level = self.damping.as_ref()?[entry];
        Some(Share {
            law: 0,
            level,
            strength: level,
        })
    }

    /// iωY by vector entry; None without loss.
    pub fn terms(
        &self,
        problem: &Problem,
        grid: &Grid,
        operator: &Operator,
        turn: Turn,
    ) -> Option<Vec<Complex64>> {
        let (Laws { timing, laws, .. }, fit) = (&self.laws, grid.fit.as_ref()?);
        let of_law = |law: &Law| match turn {
            Turn::Steady(omega) => law.exact(problem, (fit, operator.lined_walls()), omega),
            Turn::Fading(angle) => {
                Some(law.sums.iter().map(|sum| sum.at(*timing, angle)).collect())
            }
        };
        let values: Vec<Vec<Complex64>> = laws
            .iter()
            .map(of_law)
            .collect::<Option<_>>()
            .filter(|_| !laws.is_empty())?;
        let factor = Complex64::I
            * match turn {
                Turn::Steady(omega) => omega.into(),
                Turn::Fading(angle) => timing.omega(angle),
            };
        let term = |Share {
                        law,
                        level,
                        strength,
                    }: Share| {
            let levels = laws[law]
                .around(level)
                .map(|(level, share)| share * values[law][level]);
            factor * strength * (levels[0] + levels[1])
        };
        let of_entry = |entry| self.of_medium(entry).map_or(Complex64::ZERO, term);
        let mut terms = Vec::from_par_iter((0..operator.mass.len()).into_par_iter().map(of_entry));
        for (&entry, shares) in &self.walls {
            terms[entry as usize] += shares.iter().copied().map(term).sum::<Complex64>();
        }
        Some(terms)
    }

    /// One set for the medium, and one for the walls. The second has the medium's loss at its nodes.
    pub fn memory_terms(&self) -> Vec<MemoryTerms> {
        let mut sets = Vec::new();
        if let Some(damping) = &self.damping {
            let shares = |entry: usize, visit: &mut dyn FnMut(Share)| {
                self.of_medium(entry)
                    .filter(|_| !self.walls.contains_key(&(entry as u32)))
                    .into_iter()
                    .for_each(visit);
            };
            sets.push(self.set(&self.laws.laws[..1], None, damping.len(), &shares));
        }
        if !self.walls.is_empty() {
            let shares = |entry: usize, visit: &mut dyn FnMut(Share)| {
                self.walls[&(entry as u32)]
                    .iter()
                    .copied()
                    .chain(self.of_medium(entry))
                    .for_each(visit);
            };
            sets.push(self.set(
                &self.laws.laws,
                Some(self.walls.keys().copied().collect()),
                self.walls.len(),
                &shares,
            ));
        }
        sets
    }

    fn set(
        &self,
        laws: &[Law],
        entries: Option<Vec<u32>>,
        nodes: usize,
        shares: &Shares,
    ) -> MemoryTerms {
        let dt = self.laws.timing.dt;
        let mut filters: Vec<Branch> = Vec::new();
        for &(branch, _) in laws
            .iter()
            .flat_map(|law| &law.sums)
            .flat_map(|sum| &sum.branches)
        {
            if branch.pole().is_some() && !filters.contains(&branch) {
                filters.push(branch);
            }
        }
        filters.sort_by_key(|branch| matches!(branch, Branch::Resonator { .. }));
        let stepped = Vec::from_iter(
            filters
                .iter()
                .filter_map(|branch| branch.pole())
                .map(|pole| trapezoid(pole, dt)),
        );
        // By law and level: the inertia, the friction, and each filter's weight.
        let unit = |sum: &super::laws::Sum| {
            let mut values = vec![0.0; 2 + filters.len()];
            values[0] = sum.inertia;
            for (branch, weight) in sum
                .branches
                .iter()
                .map(|(branch, weight)| (branch, weight * dt / 2.0))
            {
                values[1] += weight * branch.direct();
                if let Some(filter) = filters.iter().position(|it| it == branch) {
                    values[1] += weight * stepped[filter].1;
                    values[2 + filter] += weight;
                }
            }
            values
        };
        let units = Vec::from_iter(
            laws.iter()
                .map(|law| Vec::from_iter(law.sums.iter().map(unit))),
        );
        let mut terms = MemoryTerms::new(entries, nodes, stepped.iter().map(|it| it.0).collect());
        let (runs, entries) = (terms.coefficient_runs(), &terms.entries);
        terms
            .coefficients
            .par_chunks_mut(runs * RUN)
            .enumerate()
            .for_each(|(piece, coefficients)| {
                let mut values = vec![0.0; runs];
                for (lane, node) in (piece * RUN..nodes).take(RUN).enumerate() {
                    values.fill(0.0);
                    shares(
                        entries.as_ref().map_or(node, |it| it[node] as usize),
                        &mut |Share {
                                  law,
                                  level,
                                  strength,
                              }| {
                            for (level, share) in laws[law].around(level) {
                                values
                                    .iter_mut()
                                    .zip(&units[law][level])
                                    .for_each(|(value, unit)| *value += strength * share * unit);
                            }
                        },
                    );
                    let total = 1.0 + values[0] + values[1];
                    values
                        .iter()
                        .enumerate()
                        .for_each(|(run, value)| coefficients[run * RUN + lane] = value / total);
                }
            });
        terms
    }
}

/// Visits the laws at a vector entry.
type Shares<'a> = dyn Fn(usize, &mut dyn FnMut(Share)) + Sync + 'a;

/// r/(s − p) by the trapezoid rule: the filter, and the part of its input that it passes at once.
fn trapezoid([pole, residue]: [Complex64; 2], dt: f64) -> (Pole, f64) {
    let at_once = (2.0 / dt - pole).inv();
    let turn = (2.0 / dt + pole) * at_once;
    (
        Pole {
            turn,
            gain: residue * at_once * (1.0 + turn),
        },
        (residue * at_once).re,
    )
}
