//! Decides how many ranks share each grid, and sets a solver up on them.

use std::sync::Arc;
use std::time::Instant;

use super::discretisation::Discretisation;
use super::memory::{self, Allowance, Usage, least_adapter};
use super::{Solver, first_design, in_pool, warned_designer};
use crate::device::{Device, open_chosen};
use crate::error::{Error, Result, refuse};
use crate::grid::{Design, Size};
use crate::operator::VECTOR_ALIGN;
use crate::options::Options;
use crate::problem::{Problem, Sharing};
use crate::team::{Network, Team};

/// One source at a time needs fewer bytes than this for each cell of a large box, its layer included.
const AMPLE_BYTES: f64 = 500.0;

/// The nodes that a device would step in the time of an exchange that carries next to nothing.
fn latency(team: &Team, device: &dyn Device) -> Result<f64> {
    const ENTRIES: usize = 1 << 20;
    const TRIES: usize = 8;
    /// A wide step takes about as long as this many copies of a vector.
    const COPIES: usize = 4;
    let [from, to] = [device.block(ENTRIES, 1)?, device.block(ENTRIES, 1)?];
    let edge = to.all().entries(0, VECTOR_ALIGN);
    let mut bytes = vec![0; VECTOR_ALIGN * device.precision().bytes()];
    let (mut exchange, mut step) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..TRIES {
        let start = Instant::now();
        (0..COPIES).for_each(|_| device.copy(to.all(), from.all()));
        device.finish(edge)?;
        step = step.min(start.elapsed().as_secs_f64());
        team.meet();
        let start = Instant::now();
        device.read_bytes(edge, &mut bytes)?;
        team.meet();
        device.write_bytes(edge, &bytes);
        exchange = exchange.min(start.elapsed().as_secs_f64());
    }
    Ok(team.most(ENTRIES as f64 * exchange / step))
}

/// The problem for a team of all the ranks, with a limit on memory that each can keep.
fn shared(
    problem: &Problem,
    all: &dyn Network,
    team: Team,
    device: &dyn Device,
) -> Result<Problem> {
    let mut shared = problem.clone();
    shared.solver.memory = (problem.solver.memory).map(|_| team.least(memory::limit(problem)));
    shared.sharing = Some(Sharing {
        memory: team.least(memory::machine_limit() / all.on_machine() as u64),
        latency: latency(&team, device)?,
        team,
    });
    Ok(shared)
}

fn surely_fits(problem: &Problem, design: &Design, device: &dyn Device) -> bool {
    let Size::Cells(cells) = design.size else {
        return true;
    };
    let cells: f64 = cells.iter().map(|&count| count as f64 + 1.0).product();
    let allowance = Allowance::new(problem, least_adapter(&problem.team(), device));
    let usage = (Usage::host(AMPLE_BYTES) + Usage::device(AMPLE_BYTES)) * cells;
    allowance.check(usage, (usage.device / 8.0) as u64).is_ok()
}

impl Solver {
    /// As [`Self::new`] on each of `all` ranks, as `solver.split` says. The [team](Problem::team) of
    /// its problem then shares its grid, and must make every call together.
    ///
    /// # Errors
    /// [`Error::Input`] for a problem that must be split and cannot, and otherwise as [`Self::new`].
    #[doc(hidden)]
    pub fn among(all: &Arc<dyn Network>, problem: &Problem, options: &Options) -> Result<Self> {
        let is_asked = problem.solver.split == Some(true);
        if let Some(cause) = problem.against_split().filter(|_| is_asked) {
            refuse!("solver.split: this grid cannot be split: {cause}");
        }
        if problem.solver.split == Some(false) || problem.against_split().is_some() {
            return Self::new(problem, options);
        }
        in_pool(|| {
            let (start, everyone) = (Instant::now(), Team::new(all.clone()));
            let designer = warned_designer(problem, options)?;
            let build =
                |problem: &Problem| Self::designed(problem, designer.clone(), options, start);
            let device = open_chosen(options, problem.solver.precision)?;
            let (report, design) = (device.report(), first_design(problem, &designer)?);
            let kinds = everyone.gather(&[[report.kind as u8, report.f64.into()]]);
            if kinds.iter().any(|kind| *kind != kinds[0]) {
                if is_asked {
                    refuse!(
                        "solver.split: the ranks' devices are of different kinds; choose one with --device"
                    );
                }
                return build(problem);
            }
            let shared = shared(problem, &**all, everyone.clone(), &*device)?;
            if !is_asked && surely_fits(&shared, &design, &*device) {
                return build(problem);
            }
            drop(device);
            let widest = build(&shared)?;
            let (main, ranks) = (&widest.main, all.count());
            let planner = main.planner(&widest.context);
            let Discretisation {
                grid,
                operator,
                load,
                ..
            } = &main.discretisation;
            let slab = operator.stencil.panels[0].0.strides()[0];
            let whole = (grid.patches[0].shape[0] * slab) as f64 / load.entries;
            // Halos are left out, so a try may still be refused.
            let may_fit = |teams: &usize| {
                let larger = whole / (ranks / teams) as f64;
                !is_asked && planner.fits_scaled(&main.frequency.settings, larger)
            };
            let Some(most_teams) = (2..=ranks).take_while(may_fit).last() else {
                return Ok(widest);
            };
            drop(widest);
            for teams in (2..=most_teams).rev() {
                let team = Team::new(all.divided(all.rank() * teams / ranks));
                let mut own = shared.clone();
                own.sharing =
                    (own.sharing.filter(|_| !team.is_alone())).map(|it| Sharing { team, ..it });
                match everyone.agree(build(&own)) {
                    Err(Error::Input(_)) => {}
                    built => return built,
                }
            }
            build(&shared)
        })
    }
}
