//! How a grid comes by its modes: found, reused, borrowed from another grid, or loaded.

use std::path::Path;
use std::sync::Arc;

use super::OnGrid;
use super::at_frequency::Held;
use crate::average::Terrain;
use crate::deflation::{self, Fidelity, Modes, Search, StoredBasis};
use crate::error::{Result, refuse};
use crate::operator::Operator;
use crate::problem::Averaging;
use crate::problem::Problem;
use crate::solver::context::{Context, Stage};
use crate::solver::discretisation::Discretisation;
use crate::solver::planning::cost;
use crate::solver::planning::{FEW_MODES, cheapest_clock};
use crate::wave::{Clock, Space};

/// Checks a stored basis against a grid. One for another frequency's walls and loss passes too, as
/// does one for an earlier release's view of a rough medium.
pub(super) fn open_basis(
    context: &Context,
    path: &Path,
    discretisation: &Discretisation,
    space: &Space,
) -> Result<StoredBasis> {
    let kin = |omega: f64| {
        // Release 1 took the values at the nodes.
        let views = Averaging::ALL
            .map(|averaging| (true, averaging))
            .into_iter();
        views
            .chain([(false, Averaging::ByCells)])
            .filter_map(move |(is_averaged, averaging)| {
                let mut grid = discretisation.grid.clone();
                (grid.is_averaged, grid.allows_ballast) = (is_averaged, false);
                let mut problem = Problem::clone(&context.problem);
                problem.averaging = averaging;
                let terrain = Terrain::of(&problem, &context.designer.sketch);
                let built = Operator::build(&problem.at_frequency(omega), &grid, &terrain, omega);
                built.ok().map(|(operator, _)| operator)
            })
    };
    StoredBasis::open(path, &discretisation.grid, &space.operator, kin)
}

impl OnGrid {
    /// Finds the `deflation.modes` modes nearest ω; under `"auto"`, a useful number and never none.
    pub fn find_modes(&mut self, context: &Context) -> Result<()> {
        if !self.discretisation.operator.absorber.is_closed() {
            refuse!("boundary: a domain with absorbing sides has no modes to find");
        }
        if context.problem.deflation.modes == Some(0) {
            refuse!("deflation.modes = 0 asks for no modes");
        }
        self.shed_ballast(context)?;
        if self.frequency.settings.modes == 0 {
            let most = Search::most_modes(self.discretisation.operator.unknowns);
            self.replan(context, most.clamp(1, 2 * FEW_MODES))?;
        }
        self.obtain_modes(context, 0.0)
    }

    /// Makes the operator the physical one, whose modes a user means.
    fn shed_ballast(&mut self, context: &Context) -> Result<()> {
        self.design.allows_ballast = false;
        if self.discretisation.operator.ballast.is_some() {
            self.frequency.iteration = None;
            *self = Self::new(context, self.design, self.frequency.omega())?;
        }
        Ok(())
    }

    pub fn modes(&self) -> Result<&Modes> {
        match self.frequency.modes() {
            Some(modes) => Ok(modes),
            None => refuse!("there are no modes yet: find or load them first"),
        }
    }

    pub fn save_basis(&self, path: &Path) -> Result<()> {
        let omega = self.frequency.omega();
        deflation::save(
            path,
            self.modes()?,
            omega,
            &self.design,
            &self.discretisation.grid,
            &self.space,
        )
    }

    /// Takes the selected frequency's modes from a stored basis.
    pub fn load_basis(&mut self, context: &Context, path: &Path) -> Result<()> {
        if !StoredBasis::design(path)?.is_some_and(|design| design.allows_ballast) {
            self.shed_ballast(context)?;
        }
        // The file may have changed since it was checked, and an open one cannot be replaced on Windows.
        if let Some(basis) = &mut self.basis {
            basis.unread = None;
        }
        context.timed(Stage::Eigs, || {
            let stored = open_basis(context, path, &self.discretisation, &self.space)?;
            self.read_basis(context, stored)
        })
    }

    fn read_basis(&mut self, context: &Context, stored: StoredBasis) -> Result<()> {
        self.replan(context, stored.count())?;
        // The old modes' memory is free before the new ones need any.
        self.frequency.held = None;
        self.spare_modes = None;
        self.hold(context, stored.load(&self.space)?, 0)
    }

    /// Plans the selected frequency again, for this many modes.
    pub fn replan(&mut self, context: &Context, modes: usize) -> Result<()> {
        let omega = self.frequency.omega();
        self.frequency.settings = self.planner(context).settings(omega, Some(modes))?;
        self.frequency.iteration = None;
        Ok(())
    }

    fn hold(&mut self, context: &Context, mut modes: Modes, wave_solves: usize) -> Result<()> {
        if let Some(tolerance) = context.problem.deflation.compress
            && !modes.is_compressed()
        {
            modes = modes.compressed(&self.space, tolerance)?;
        }
        modes.estimate_physical(&self.space)?;
        self.frequency.held = Some(Held {
            modes: Arc::new(modes),
            wave_solves,
        });
        Ok(())
    }

    /// Gets the planned modes, keeping earlier ones while ω is within `slack` of their middle.
    pub(super) fn obtain_modes(&mut self, context: &Context, slack: f64) -> Result<()> {
        let count = self.frequency.settings.modes;
        if self.frequency.held.is_some() || count == 0 {
            return Ok(());
        }
        let omega = self.frequency.omega();
        let enough = match context.problem.deflation.modes {
            Some(_) => count,
            None => count * 2 / 3,
        };
        let still_serve = |modes: &mut Arc<Modes>| {
            self.basis.is_some() || modes.count() >= enough && modes.offset(omega) < slack
        };
        if let Some(modes) = self.spare_modes.take_if(still_serve) {
            let count = modes.count();
            self.frequency.held = Some(Held {
                modes,
                wave_solves: 0,
            });
            return self.replan(context, count);
        }
        if let Some(basis) = &mut self.basis {
            let path = basis.path.clone();
            return match basis.unread.take() {
                Some(stored) => context.timed(Stage::Eigs, || self.read_basis(context, stored)),
                None => self.load_basis(context, &path),
            };
        }
        context.timed(Stage::Eigs, || {
            let (modes, wave_solves) = self.search(context, count)?;
            self.hold(context, modes, wave_solves)
        })
    }

    /// The `count` modes nearest ω, and the wave-solves that they took.
    pub(super) fn search(&mut self, context: &Context, count: usize) -> Result<(Modes, usize)> {
        let omega = self.frequency.omega();
        let run = |on: &Discretisation, space: &Arc<Space>, known: Option<&Modes>| {
            let clock = cheapest_clock(on, omega);
            let half_width = on.search_width(omega, count);
            Search {
                space,
                clock,
                implicit_cost: cost::period(on, Clock::implicit(omega), 1)
                    / cost::period(on, clock, 1),
                count,
                half_width,
                known,
            }
            .run()
        };
        let known = self
            .spare_modes
            .take()
            .filter(|modes| modes.fidelity() == Fidelity::Exact && !self.spare_modes_are_stale);
        let keys = &context.problem.deflation;
        let design = self.design.coarsened(keys.coarsen, keys.order);
        if design == self.design {
            return run(&self.discretisation, &self.space, known.as_deref());
        }
        let lender =
            Discretisation::new(&context.problem, &context.designer.terrain, &design, omega)?;
        let space = context.space(&lender)?;
        let (modes, wave_solves) = run(&lender, &space, None)?;
        let Discretisation { grid, operator, .. } = &self.discretisation;
        let transfer = operator.transfer(grid, &lender.operator, &lender.grid);
        let borrowed = deflation::carry_over(&modes, &space, &self.space, &transfer)?;
        Ok((borrowed, wave_solves))
    }
}
