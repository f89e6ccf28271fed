//! How a solver comes by its modes: found, reused, carried from another grid, or loaded.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::discretisation::Discretisation;
use super::settings::{FEW_MODES, search_clock};
use super::{Field, Solver, in_pool};
use crate::deflation::{self, Modes, Search, StoredBasis, Strategy};
use crate::error::{Result, refuse};
use crate::problem::DeflationMethod;
use crate::wave::Space;

/// Modes serve another frequency unchanged while it is this near the middle of them.
const STILL_CENTRED: f64 = 0.25;
/// DEVD needs modes at least this good; its error grows with their error squared over the gap.
const DIRECT_ERROR: f64 = 1e-4;

/// The modes in use, and the wave-solves that they cost at the selected frequency.
pub(super) struct Held {
    pub modes: Arc<Modes>,
    pub wave_solves: usize,
    /// Whether they were chosen for the selected frequency, not left from another.
    pub is_current: bool,
}

impl Solver {
    /// Finds the `deflation.modes` modes nearest ω; under `"auto"`, a useful number and never none.
    pub fn find_modes(&mut self) -> Result<()> {
        if self.discretisation.layer_omega.is_some() {
            refuse!("boundary: a domain with absorbing sides has no modes to find");
        }
        if self.problem.deflation.modes == Some(0) {
            refuse!("deflation.modes = 0 asks for no modes");
        }
        if self.settings.modes == 0 {
            let count =
                Search::most_modes(self.discretisation.operator.unknowns).clamp(1, 2 * FEW_MODES);
            self.replan(Some(count))?;
        }
        in_pool(|| self.obtain_modes(0.0))
    }

    /// The mode of the report's eigenfrequency of this index, of unit mass-weighted norm.
    pub fn mode(&self, index: usize) -> Result<Field> {
        let modes = self.modes()?;
        if index >= modes.count() {
            refuse!("there is no mode {index}: there are {}", modes.count());
        }
        Ok(Field::new(
            self.arrays(&modes.vector(&self.space, index)?),
            None,
        ))
    }

    /// Writes the modes as `basis.npz`, atomically.
    pub fn save_basis(&self, path: impl AsRef<Path>) -> Result<()> {
        deflation::save(
            path.as_ref(),
            self.modes()?,
            self.settings.clock.omega,
            &self.discretisation.grid,
            &self.space,
        )
    }

    /// Takes the selected frequency's modes from a stored basis, as `deflation.basis` does.
    pub fn load_basis(&mut self, path: impl AsRef<Path>) -> Result<()> {
        let start = Instant::now();
        let stored = StoredBasis::open(path.as_ref(), &self.discretisation.grid, &self.space)?;
        self.replan(Some(stored.count()))?;
        self.held = None;
        self.hold(stored.load(&self.space)?, 0)?;
        self.seconds.eigs += start.elapsed().as_secs_f64();
        Ok(())
    }

    pub(super) fn current_modes(&self) -> Option<&Held> {
        self.held.as_ref().filter(|held| held.is_current)
    }

    fn modes(&self) -> Result<&Modes> {
        match self.current_modes() {
            Some(held) => Ok(&held.modes),
            None => refuse!("there are no modes yet: find or load them first"),
        }
    }

    fn hold(&mut self, mut modes: Modes, wave_solves: usize) -> Result<()> {
        if let Some(tolerance) = self
            .problem
            .deflation
            .compress
            .filter(|_| !modes.is_compressed())
        {
            modes = modes.compressed(&self.space, tolerance)?;
        }
        self.held = Some(Held {
            modes: Arc::new(modes),
            wave_solves,
            is_current: true,
        });
        Ok(())
    }

    /// Gets the planned modes, keeping earlier ones while ω is within `slack` of their middle.
    fn obtain_modes(&mut self, slack: f64) -> Result<()> {
        if self.current_modes().is_some() || self.settings.modes == 0 {
            return Ok(());
        }
        let (omega, count, stored) = (
            self.settings.clock.omega,
            self.settings.modes,
            self.problem.deflation.basis.clone(),
        );
        let enough = if self.problem.deflation.modes.is_some() {
            count
        } else {
            count * 2 / 3
        };
        if let Some(held) = self.held.as_mut().filter(|held| {
            stored.is_some() || held.modes.count() >= enough && held.modes.offset(omega) < slack
        }) {
            (held.is_current, held.wave_solves) = (true, 0);
            let count = held.modes.count();
            return self.replan(Some(count));
        }
        if let Some(path) = stored {
            return self.load_basis(path);
        }
        let start = Instant::now();
        let (modes, wave_solves) = self.search(count)?;
        self.hold(modes, wave_solves)?;
        self.seconds.eigs += start.elapsed().as_secs_f64();
        Ok(())
    }

    pub(super) fn prepare_modes(&mut self) -> Result<()> {
        self.obtain_modes(STILL_CENTRED)
    }

    pub(super) fn search(&mut self, count: usize) -> Result<(Modes, usize)> {
        let (omega, deflation) = (self.settings.clock.omega, &self.problem.deflation);
        let run = |on: &Discretisation, space: &Arc<Space>, known: Option<&Modes>| {
            let half_width = on.half_width(omega, 1.05 * count as f64 + 8.0);
            Search {
                space,
                clock: search_clock(on, omega),
                count,
                half_width,
                known,
            }
            .run()
        };
        let earlier = self
            .held
            .take()
            .map(|held| held.modes)
            .filter(|modes| modes.error == 0.0);
        let order = deflation.order.unwrap_or(self.problem.order);
        if deflation.coarsen == 1 && order == self.problem.order {
            return run(&self.discretisation, &self.space, earlier.as_deref());
        }
        let other = Discretisation::new(&self.problem, omega, order, deflation.coarsen)?;
        let space = Arc::new(Space::new(
            self.space.device.clone(),
            other.operator.clone(),
            self.options.clone(),
        )?);
        let (modes, wave_solves) = run(&other, &space, None)?;
        let transfer = self.discretisation.operator.transfer(
            &self.discretisation.grid,
            &other.operator,
            &other.grid,
        );
        Ok((
            deflation::carry_over(&modes, &space, &self.space, &transfer)?,
            wave_solves,
        ))
    }

    /// DEVD where the modes are good enough for it, unless the problem says otherwise.
    pub(super) fn strategy(&self, modes: &Modes) -> Strategy {
        let deflation = &self.problem.deflation;
        let can_be_direct = self.discretisation.parts() == 1
            && modes.error <= DIRECT_ERROR
            && !self.needs_augmenting;
        match deflation.method {
            None | Some(DeflationMethod::Direct) if can_be_direct => Strategy::Direct {
                project: deflation.project,
            },
            _ => Strategy::Augmented,
        }
    }
}
