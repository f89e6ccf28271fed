//! Which frequencies a pulse answers, by its modelled time against that of solves and projection.

use std::f64::consts::TAU;

use crate::error::{Result, refuse};
use crate::grid::{Frequencies, Scheme};
use crate::problem::{Problem, SourceShape, Stepping, SweepBy};
use crate::pulse::{FieldSums, Laws, Synthesis, Timing};
use crate::report::{AnsweredBy, DeviceKind};
use crate::solver::context::Context;
use crate::solver::memory::Usage;
use crate::solver::plan::Plan;
use crate::solver::planning::transit::Transit;
use crate::solver::solving::OnGrid;

/// Under `"auto"`, a pulse answers no fewer frequencies than this, and must win by this factor.
const FEWEST: usize = 3;
const HANDICAP: f64 = 1.2;
/// Under `"auto"`, a pulse is not tried for a stated tolerance below this.
const TIGHTEST: f64 = 1e-3;
/// The share of the accuracy that the fit of the loss may take.
const MOST_LOSS_ERROR: f64 = 0.6;
/// Costs in a step's units: recording, each state of the medium's loss, and building the operator.
const RECORDING: f64 = 0.4;
const A_STATE: f64 = 0.4;
const SET_UP: f64 = 500.0;
/// The entries with a layer for a whole band, over those with a layer for one frequency.
const THICKER: f64 = 1.3;
/// The record fades over this share of its length.
pub(super) const FADING: f64 = 0.2;
/// The frequencies that are checked, and the most whose fields the first pulse transforms.
pub(super) const CHECKED: usize = 3;
const MOST_ON_TRIAL: usize = 16;
/// Bytes an entry on the host while a field is checked.
const CHECKING: f64 = 80.0;

#[derive(Clone, Default)]
pub(in crate::solver) struct Route {
    /// The frequencies that go with a pulse, by rising ω.
    pub frequencies: Vec<usize>,
    /// Whether the pulse waits for their waves to fade. If not, they only go with a signal.
    pub settles: bool,
    band: [f64; 2],
    hardest: [f64; 3],
    /// The times in which waves cross the domain, and are expected to fade.
    pub transit: f64,
    pub ringing: f64,
    /// By frequency, the cost for one source without a pulse.
    pub other_costs: Vec<f64>,
    pub step_cost: f64,
    /// That of one source's pulse.
    pub cost: f64,
    pub batch: usize,
    /// The fields that fit in memory: while the record's end is sought, and once it is known.
    pub fields: [usize; 2],
}

/// What rules a pulse out whatever its band, with the remedy.
fn obstacle(context: &Context, main: &OnGrid) -> Option<&'static str> {
    let (problem, designer) = (&context.problem, &context.designer);
    Some(match main.design.scheme {
        _ if problem.solver.stepping == Some(Stepping::Implicit) => {
            "its steps are explicit, so leave out solver.stepping"
        }
        Scheme::Sbp { .. } if !problem.is_plain_box() => "it needs a box with no holes",
        Scheme::Sbp { .. } => {
            "it needs fitted stencils, so set format = 2 and leave out grid.order"
        }
        _ if main.discretisation.is_filtered && designer.terrain.filter_needs_ballast() => {
            "the medium's jumps are so strong that the steps are tuned to each frequency"
        }
        _ if !problem.focusing().is_empty() => {
            "time reversal finds phases for each frequency apart, so focus by distance"
        }
        _ if has_plane_wave(problem) && problem.key_beyond().is_some() => {
            "a plane wave's field beyond the box is found for each frequency apart"
        }
        _ => return None,
    })
}

/// Whether the keys ask for something that only an iteration has.
fn asks_for_iteration(problem: &Problem) -> bool {
    let (solver, deflation) = (&problem.solver, &problem.deflation);
    solver.method.is_some()
        || solver
            .periods
            .or(solver.steps_per_period)
            .or(solver.restart)
            .or(solver.max_wave_solves)
            .is_some()
        || solver.tolerance.is_some_and(|it| it < TIGHTEST)
        || deflation.modes.is_some_and(|modes| modes > 0)
        || deflation.basis.is_some()
}

/// A pulse's band, for these frequencies and the signal.
fn band_of(problem: &Problem, omegas: impl Iterator<Item = f64>) -> [f64; 2] {
    let lowest = omegas
        .chain(problem.signal.iter().map(|it| it.band[0]))
        .fold(f64::INFINITY, f64::min);
    [lowest, problem.highest_omega()]
}

impl Route {
    pub fn served(&self) -> Frequencies {
        Frequencies::Band {
            ends: self.band,
            hardest: self.hardest,
        }
    }

    /// Marks its frequencies in the plan, and adds its memory there.
    pub fn new(context: &Context, main: &OnGrid, plan: &mut Plan) -> Result<Self> {
        let problem = &context.problem;
        let is_needed = problem.signal.is_some() || problem.sweep == Some(SweepBy::Pulse);
        let is_open = problem.sweep.is_none() && problem.omegas.len() >= FEWEST;
        if !(is_needed || is_open) || problem.sources.is_empty() {
            return Ok(Self::default());
        }
        let route = match Self::choose(context, main, plan.costs.clone(), plan) {
            Ok(route) => route,
            Err(cause) if problem.signal.is_some() => {
                refuse!("signal: traces come from a pulse, which is not possible here: {cause}")
            }
            Err(cause) if is_needed => {
                refuse!("solver.sweep: a pulse is not possible here: {cause}")
            }
            Err(cause) => {
                plan.against_pulse = Some(cause);
                return Ok(Self::default());
            }
        };
        for &index in route
            .frequencies
            .iter()
            .filter(|_| route.settles || !problem.states_frequencies())
        {
            plan.frequencies[index].answered_by = AnsweredBy::Pulse;
        }
        plan.batch = plan.batch.min(route.batch);
        Ok(route)
    }

    fn choose(
        context: &Context,
        main: &OnGrid,
        other_costs: Vec<f64>,
        plan: &mut Plan,
    ) -> std::result::Result<Self, String> {
        let (problem, designer, discretisation) =
            (&context.problem, &context.designer, &main.discretisation);
        obstacle(context, main).map_or(Ok(()), Err)?;
        let (top, highest) = (
            problem.highest_omega(),
            designer.highest_frequency(problem, &main.design),
        );
        let timing = Timing::new(band_of(problem, problem.omegas.iter().copied()), highest);
        let transit =
            Transit::of_sources(context, discretisation, top).with_echoes as f64 * TAU / top;
        let ringing = Vec::from_iter(
            problem
                .omegas
                .iter()
                .map(|&omega| designer.ringing(problem, omega, transit)),
        );
        let on = (
            discretisation.grid.fit.as_ref().expect("it is fitted"),
            discretisation.operator.lined_walls(),
        );
        let growth = if problem.has_absorbing_side() {
            THICKER
        } else {
            1.0
        };
        let patterns = dense_patterns(context, timing);
        let signal = problem
            .signal
            .as_ref()
            .map_or(0.0, |it| Synthesis::fading(it, timing)[1]);

        // The frequencies that fade soonest cost least.
        let mut order = Vec::from_iter(0..problem.omegas.len());
        order.sort_by(|&a, &b| ringing[a].total_cmp(&ringing[b]));
        let of_pulse = |step_cost: f64, time: f64| {
            let steps = (time.max(signal) + timing.pulse_length() * (1.0 + patterns)) / timing.dt;
            growth * step_cost * steps + SET_UP / problem.sources.len() as f64
        };
        let cheapest = |step_cost: f64| {
            let cost = |time: f64| HANDICAP * of_pulse(step_cost, time);
            let mut best = (0, if signal > 0.0 { -cost(0.0) } else { 0.0 });
            let mut saved = 0.0;
            for (count, &index) in (1..).zip(&order) {
                saved += other_costs[index];
                let gain = saved - cost((1.0 + FADING) * ringing[index]);
                if gain > best.1 && (count >= FEWEST || signal > 0.0) {
                    best = (count, gain);
                }
            }
            match problem.sweep {
                _ if !problem.states_frequencies() => 0,
                Some(SweepBy::Pulse) => ringing.iter().filter(|it| it.is_finite()).count(),
                None if !asks_for_iteration(problem) => best.0,
                _ => 0,
            }
        };
        let against = || match asks_for_iteration(problem) {
            _ if ringing[order[0]].is_infinite() => {
                "nothing absorbs the waves everywhere, so give the walls or the medium some loss"
            }
            true => {
                "keys of [solver] or [deflation] ask for an iteration; solver.sweep = \"pulse\" overrides them"
            }
            false => {
                "waves fade so slowly that solves are expected to be faster; more loss, or solver.sweep = \"pulse\", would change that"
            }
        };
        let entries = discretisation.load.entries;
        // For each entry, those of the receivers outside.
        let weights = (discretisation.operator.beyond.as_ref()).map_or(0.0, |it| {
            (it.weight_count(&discretisation.grid) * problem.outside_receivers().count()) as f64
                / entries
        });
        let bare =
            discretisation.step_cost().in_batch(1) + RECORDING + weights / timing.stride as f64;
        if cheapest(bare) == 0 && signal == 0.0 {
            return Err(against().into());
        }
        let band = band_of(
            problem,
            order[..cheapest(bare)]
                .iter()
                .map(|&index| problem.omegas[index]),
        );
        let Some(laws) = Laws::fit(problem, designer, on, band, highest) else {
            return Err("the loss must change with the frequency alike everywhere, so state it by one key, and by no formula in both omega and place".into());
        };
        if laws.error > MOST_LOSS_ERROR * problem.grid.accuracy {
            return Err(not_causal(problem, &laws));
        }
        let step_cost = bare + A_STATE * laws.states_a_node() as f64;
        let count = cheapest(step_cost);
        if count == 0 && signal == 0.0 {
            return Err(against().into());
        }
        let mut frequencies = match count {
            0 if problem.states_frequencies() => {
                Vec::from_iter(problem.omegas.iter().position(|&omega| omega == top))
            }
            0 => order.clone(),
            _ => order[..count].to_vec(),
        };
        frequencies.sort_by(|&a, &b| problem.omegas[a].total_cmp(&problem.omegas[b]));

        let scalar = problem.solver.precision.bytes() as f64;
        let states = 3.0 + discretisation.load.states + laws.states_a_node() as f64;
        let (resident, allowance) = (main.planner(context).resident(), context.allowance());
        let is_duct = problem.has_absorbing_side() && problem.closed_axes().count() > 0;
        let mut hardest = Vec::from_iter(
            order[..count]
                .iter()
                .filter(|_| is_duct)
                .map(|&index| problem.omegas[index]),
        );
        let slowness = |omega: &f64| {
            designer.sensitivity(problem, *omega) / designer.crossing(problem, *omega)
        };
        hardest.sort_by(|a, b| slowness(b).total_cmp(&slowness(a)));
        let hardest = std::array::from_fn(|n| hardest.get(n).copied().unwrap_or(top));
        let ringing = order[..count].last().map_or(0.0, |&index| ringing[index]);
        let samples = timing.samples(signal.max(ringing.min(100.0 * transit)))
            + 3 * problem.signal().map_or(0, |it| it.samples);
        let usage = |batch: usize, vectors: usize| {
            let a_source = Usage::device(scalar * (states + vectors as f64 + 2.0 * patterns))
                + Usage::host(20.0 * patterns);
            let shared = Usage::device(scalar * (laws.states_a_node() as f64 + 2.0 * weights))
                + Usage::host(CHECKING + 28.0 * weights);
            let traces = Usage::host(
                8.0 * (batch
                    * samples
                    * problem
                        .receivers
                        .len()
                        .min(batch * problem.most_receivers())) as f64,
            );
            resident * (1.0 + growth)
                + (a_source * batch as f64 + shared) * (growth * entries)
                + traces
        };
        let least = FieldSums::vectors(CHECKED, true);
        let mut batch = plan.batch;
        while batch > 1 && problem.solver.batch.is_none() && !allowance.affords(usage(batch, least))
        {
            batch = batch.next_power_of_two() / 2;
        }
        let is_chosen = signal == 0.0 && problem.sweep.is_none();
        if allowance.check(usage(batch, least), 0).is_err()
            || is_chosen && !allowance.affords(usage(batch, least))
        {
            return Err(format!(
                "it needs about {:.2} GB, so raise solver.memory_gb",
                usage(batch, least).total / 1e9
            ));
        }
        let held = |most: usize, is_on_trial: bool| {
            let fits = |&count: &usize| {
                allowance.affords(usage(batch, FieldSums::vectors(count, is_on_trial)))
            };
            (CHECKED..=most.min(frequencies.len()))
                .take_while(fits)
                .last()
                .unwrap_or(CHECKED)
        };
        let fields = [held(MOST_ON_TRIAL, true), held(usize::MAX, false)];
        let vectors = match (problem.output.solution || problem.measures_fields())
            && problem.states_frequencies()
        {
            true => FieldSums::vectors(fields[0], true).max(FieldSums::vectors(fields[1], false)),
            false => least,
        };
        let peak = usage(batch, vectors);
        plan.bytes = plan.bytes.max(peak.total as u64);
        if context.device_report.kind != DeviceKind::Cpu {
            plan.device_bytes = plan.device_bytes.max(peak.device as u64);
        }
        Ok(Self {
            frequencies,
            settles: count > 0,
            band,
            hardest,
            transit,
            ringing,
            other_costs,
            step_cost: growth * step_cost,
            cost: of_pulse(step_cost, (1.0 + FADING) * ringing),
            batch,
            fields,
        })
    }
}

/// The patterns of a plane wave, times the share of the entries that they cover.
fn dense_patterns(context: &Context, timing: Timing) -> f64 {
    let crossing = context.designer.crossing(&context.problem, timing.band[1]) / TAU;
    f64::from(has_plane_wave(&context.problem)) * (5.0 + crossing)
}

fn has_plane_wave(problem: &Problem) -> bool {
    let mut terms = problem.sources.iter().flat_map(|source| &source.terms);
    terms.any(|term| matches!(term.shape, SourceShape::Plane { .. }))
}

fn not_causal(problem: &Problem, laws: &Laws) -> String {
    let remedy = match laws.worst.as_str() {
        "boundary" => "give walls a constant absorption, a table with `bands`, or a porous layer",
        "medium.damping" => {
            "state it as `quality` or `attenuation`, with medium.reference_frequency"
        }
        _ if problem.medium.has_dispersion() => "narrow the band, or raise grid.accuracy",
        _ => "medium.reference_frequency makes it causal",
    };
    format!(
        "no causal loss follows {} over the band, which would err by {:.1e}; {remedy}",
        laws.worst, laws.error
    )
}
