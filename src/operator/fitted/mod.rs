//! The operator of a box with fitted stencils.

mod interior;
mod learned;
pub(super) mod lining;
mod near_field;
mod oblique;
mod on_nodes;
mod states;
mod stiffness;

use std::cell::LazyCell;
use std::sync::Arc;

use rayon::prelude::*;

pub(crate) use interior::Fitted;
pub(crate) use learned::Learned;
use lining::Lining;
pub(super) use near_field::HeatKernels;
use oblique::Oblique;
use on_nodes::OnNodes;
pub(crate) use states::{FILTERS, States};

use super::ballast::{Ballast, Node};
use super::layout::Layout;
use super::rim::Rows;
use super::walls::{Addition, LinedWall};
use super::{Absorber, Halo, Interior, Operator, Scheme, Stencil, Survey};
use crate::average::{Averages, Terrain};
use crate::error::Result;
use crate::grid::cut::Couplings;
use crate::grid::fitted::Fit;
use crate::grid::{Frequencies, Grid, Patch, Sampler, indices};
use crate::problem::Problem;

/// Means over the domain are taken from about this many nodes.
const SURVEYED_NODES: usize = 20_000;

struct Builder<'a> {
    grid: &'a Grid,
    patch: &'a Patch,
    fit: &'a Fit,
    averages: &'a Averages,
    walls: &'a [LinedWall],
    lining: Option<Lining<'a>>,
    /// The medium's a, where it is constant.
    a: f64,
    /// The absolute row sum of the Laplacian.
    unit: f64,
    layout: Layout,
    /// The mixed terms, not yet over the mass.
    oblique: Rows,
    /// Where a varies, [`Node::stiffness`] without walls, as an interior's array.
    stiffnesses: Option<Vec<f64>>,
}

/// With a layer, the operator holds only at `omega`.
pub(super) fn build(
    problem: &Problem,
    grid: &Grid,
    fit: &Fit,
    (averages, couplings): (&Averages, Option<&Couplings>),
    terrain: &Terrain,
    omega: f64,
) -> Result<(Operator, Survey)> {
    let (layouts, len) = Layout::of(grid)?;
    let (patch, layout) = (&grid.patches[0], layouts[0]);
    let sampler = Sampler::new(problem, &grid.patches);
    let a = sampler.material(patch, [0; 3])?.a;
    let walls = LinedWall::all(problem, patch, fit, &sampler, omega)?;
    let is_for_pulse = matches!(fit.frequencies, Frequencies::Band { .. });
    let oblique = Oblique {
        patch,
        fit,
        averages,
    }
    .rows(&layout);
    let stiffnesses = averages.has_resistances().then(|| {
        let mut sums = stiffness::stiffnesses(fit, averages, &layout);
        for (row, &entry) in oblique.entries.iter().enumerate() {
            sums[layout.slot_of(entry as usize)] += absolute_sum(oblique.rows.row(row));
        }
        sums
    });
    let builder = Builder {
        a,
        layout,
        oblique,
        stiffnesses,
        lining: Lining::new(
            problem,
            grid,
            couplings,
            a,
            (!is_for_pulse).then_some(omega),
        ),
        averages,
        unit: fit.row_sum(),
        walls: if is_for_pulse { &[] } else { &walls },
        grid,
        patch,
        fit,
    };

    let (team, own) = (grid.team(), grid.own(patch.all()));
    let is_uniform = averages.has_uniform_mass(&team)
        && !averages.has_resistances()
        && builder.walls.is_empty()
        && patch.cut.is_none();
    let surveyed = builder.surveyed();
    let is_open = problem.has_absorbing_side();
    let largest_row_sum = LazyCell::new(|| builder.largest_row_sum());
    let (ballast, crowding) = match (is_uniform, is_open) {
        _ if is_for_pulse => (None, None),
        (false, true) => {
            let range = terrain.speed.map(|speed| speed * builder.unit.sqrt());
            (Some(Ballast::for_passes(&surveyed, omega, range)), None)
        }
        (false, false) if grid.allows_ballast => {
            Ballast::for_krylov(&surveyed, omega, largest_row_sum.sqrt(), false).unzip()
        }
        _ => (None, None),
    };

    let OnNodes {
        mut mass,
        damping,
        weight,
        shift,
    } = builder.on_nodes(len, is_uniform, ballast, omega);
    let mut rim = builder.oblique.clone();
    if let Some(weight) = &weight {
        rim.scale(|entry| weight[layout.slot_of(entry)]);
    }
    if let Some(lining) = &builder.lining {
        rim = lining.rows(patch, &layout, &rim, |index| {
            mass[layout.entry(index)] / fit.volume(index)
        });
    }
    let halo = grid.split.clone().map(|split| Halo::new(split, layout));
    halo.iter().for_each(|halo| halo.clear(&mut mass));
    let scale = match (is_uniform, averages.has_resistances()) {
        (true, _) => builder.a / averages.mass([0; 3]),
        (false, false) => builder.a,
        (false, true) => 1.0,
    };
    let mut interior = Fitted {
        taps: fit.taps.clone(),
        axes: Default::default(),
        factors: [0.0; 3],
        weight,
        shift,
        resistances: averages.has_resistances().then(Default::default),
    };
    for (k, &axis) in layout.panel.axes().iter().enumerate() {
        interior.axes[axis] = Some(grid.held_line(k));
        interior.factors[axis] = scale / fit.axes[k].spacing.powi(2);
        if let Some(resistances) = &mut interior.resistances {
            // Kernels divide by the padding too. With this there, all ranks scale the layer's states alike.
            let largest = team.most(averages.largest_resistance(k));
            let (array, nodes) = (&mut resistances[axis], layout.panel.shape[2]);
            *array = layout.array();
            array[..layout.guard].fill(largest);
            array[layout.guard + layout.panel.size()..].fill(largest);
            layout
                .rows(layout.in_array(array))
                .for_each(|(first, row)| {
                    averages.resistances(k, first, &mut row[..nodes]);
                    row[nodes..].fill(largest);
                });
        }
    }
    let barriers = averages.barriers(own.clone(), grid.dim);
    let barriers = team.gather(&Vec::from_iter(barriers.map(|it| layout.whole_entry(it))));
    let operator = Operator {
        halo,
        barriers,
        beyond: None,
        heat_kernels: Default::default(),
        row_sum_bound: match ballast {
            Some(ballast) => ballast.ceiling,
            None if is_uniform => scale * builder.unit,
            None => *largest_row_sum,
        },
        stencil: Arc::new(Stencil {
            len,
            radius: fit.taps.radius(),
            d1: Vec::new(),
            panels: vec![(layout.panel, Interior::Fitted(interior))],
            rim: rim.rows,
            rim_rows: rim.entries,
        }),
        unknowns: match patch.cut {
            Some(_) => team.sum(mass.iter().filter(|&&mass| mass != 0.0).count() as f64) as usize,
            None => fit.axes.iter().map(|line| line.unknowns().len()).product(),
        },
        damping,
        mass,
        symmetric: true,
        scheme: Scheme::Fitted(walls.clone()),
        absorber: if is_open {
            Absorber::Matched
        } else {
            Absorber::None
        },
        ballast,
        only_omega: None,
        added_mass: match ballast.filter(|_| !is_open) {
            Some(ballast) => indices(own)
                .filter_map(|index| {
                    let node = patch.is_unknown(index).then(|| builder.node(index))?;
                    let added = (ballast.mass(node) - node.mass) * fit.volume(index);
                    (added > 0.0).then_some((layout.entry(index) as u32, added))
                })
                .collect(),
            None => Vec::new(),
        },
        layouts,
    };
    let mut survey = builder.survey(&surveyed, ballast, terrain);
    survey.phase_volume *= crowding.unwrap_or(1.0);
    Ok((operator, survey))
}

fn absolute_sum(row: impl Iterator<Item = (u32, f64)>) -> f64 {
    row.map(|term| term.1.abs()).sum()
}

impl Builder<'_> {
    fn addition(&self, index: [usize; 3]) -> Addition {
        let of_cut = self
            .lining
            .as_ref()
            .map(|it| it.addition(self.patch.node(index)));
        let mut sum = of_cut.unwrap_or_default();
        self.walls
            .iter()
            .for_each(|wall| sum += wall.addition(index));
        sum
    }

    fn node(&self, index: [usize; 3]) -> Node {
        let wall = self.addition(index);
        let mixed = || {
            self.oblique
                .get(self.layout.entry(index))
                .map_or(0.0, absolute_sum)
        };
        let of_cut = self
            .lining
            .as_ref()
            .and_then(|it| it.stiffness(self.patch.node(index)));
        Node {
            mass: self.patch.shares(index)[1] * self.averages.mass(index) + wall.mass,
            stiffness: wall.stiffness
                + match (of_cut, &self.stiffnesses) {
                    (Some(own), _) => own + mixed(),
                    (None, Some(all)) => all[self.layout.slot(index)],
                    (None, None) => self.a * self.unit,
                },
        }
    }

    fn largest_row_sum(&self) -> f64 {
        let [slabs, rows, columns] = self.grid.own(self.patch.all());
        let of_slab = |i: usize| {
            let nodes = indices([i..i + 1, rows.clone(), columns.clone()]);
            nodes
                .filter(|&index| self.patch.is_live(index))
                .map(|index| self.node(index))
                .map(|node| node.stiffness / node.mass)
                .fold(0.0, f64::max)
        };
        let own = slabs.into_par_iter().map(of_slab).reduce(|| 0.0, f64::max);
        self.grid.team().most(own)
    }

    /// Nodes spread evenly over the domain.
    fn surveyed(&self) -> Vec<Node> {
        let core = &self.patch.core;
        let count: usize = core.iter().map(|nodes| nodes.len()).product();
        // An irrational stride meets every row and column.
        let stride = (count as f64 / SURVEYED_NODES as f64 * std::f64::consts::SQRT_2).max(1.0);
        let node = |n: usize| {
            let n = (n as f64 * stride) as usize;
            let offsets = [
                n / core[2].len() / core[1].len(),
                n / core[2].len() % core[1].len(),
                n % core[2].len(),
            ];
            [0, 1, 2].map(|k| core[k].start + offsets[k])
        };
        // In a narrow space these may all miss.
        let by_wall = self
            .lining
            .iter()
            .filter_map(|it| Some(self.patch.index(it.cut.rim.first()?.node)));
        let nodes = (0..(count as f64 / stride) as usize)
            .map(node)
            .chain(by_wall);
        let slabs = &self.grid.own(self.patch.all())[0];
        let own = nodes.filter(|&index| slabs.contains(&index[0]) && self.patch.is_live(index));
        (self.grid.team()).gather(&Vec::from_iter(own.map(|index| self.node(index))))
    }

    fn survey(&self, nodes: &[Node], ballast: Option<Ballast>, terrain: &Terrain) -> Survey {
        let [min_speed, max_speed] = terrain.speed;
        let (bounds, dim) = (
            self.patch.bounds(self.patch.core.clone()),
            self.fit.axes.len(),
        );
        let mean = |of: &dyn Fn(Node) -> f64| {
            nodes.iter().copied().map(of).sum::<f64>() / nodes.len() as f64
        };
        let slowness = |node: Node| (node.mass.max(0.0) * self.unit / node.stiffness).sqrt();
        let delay = |node: Node| match ballast {
            Some(ballast) => ballast.slowness(node, self.unit, max_speed),
            None => slowness(node),
        };
        let of_box = (0..dim).map(|k| bounds.max[k] - bounds.min[k]).product();
        let volume: f64 = self.lining.as_ref().map_or(of_box, |it| it.cut.volume);
        Survey {
            min_speed,
            max_speed,
            phase_volume: volume * mean(&|node| slowness(node).powi(dim as i32)),
            crossing_time: bounds.extent() * mean(&delay),
            cell_time: self.fit.longest_spacing() / min_speed,
        }
    }
}
