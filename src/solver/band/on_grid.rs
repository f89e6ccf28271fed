//! A grid that serves a whole band: its drives, and the equation at any one of its frequencies.

use std::f64::consts::PI;
use std::sync::Arc;

use num_complex::Complex64;

use crate::device::cpu::HostOperator;
use crate::error::{Result, refuse};
use crate::grid::{Design, Frequencies, dot, indices};
use crate::operator::{Forcing, Probe};
use crate::problem::{Problem, Source, SourceShape};
use crate::pulse::{Drive, Laws, Loss, Rig, Samples, Timing, Turn};
use crate::solver::context::{Context, Stage};
use crate::solver::discretisation::Discretisation;
use crate::solver::results::Parts;
use crate::team::Team;

/// The share of the accuracy by which a drive may differ from its source.
const DRIVE_SHARE: f64 = 0.03;

pub(in crate::solver) struct PulseGrid {
    pub design: Design,
    pub rig: Rig,
    pub equation: Equation,
}

/// The host's operator, which is tuned to one frequency after another.
pub(in crate::solver) struct Equation {
    pub discretisation: Discretisation,
    loss: Loss,
}

impl PulseGrid {
    /// It takes what a `sibling` has learned of the medium.
    pub fn new(
        context: &Context,
        design: Design,
        served: Frequencies,
        sibling: Option<&Discretisation>,
    ) -> Result<Self> {
        context.timed(Stage::Setup, || {
            let (problem, designer) = (&context.problem, &context.designer);
            let mut discretisation =
                Discretisation::after(sibling, problem, &designer.terrain, &design, served)?;
            discretisation.learned.forget_averages();
            let (grid, operator) = (
                &discretisation.grid,
                Arc::make_mut(&mut discretisation.operator),
            );
            let on = (
                grid.fit.as_ref().expect("it is fitted"),
                operator.lined_walls(),
            );
            let Some(laws) = Laws::fit(
                problem,
                designer,
                on,
                [served.lowest(), served.highest()],
                discretisation.highest,
            )
            .filter(|it| it.error.is_finite()) else {
                refuse!("the loss of this medium cannot be stepped; set solver.sweep = false");
            };
            let loss = Loss::new(laws, problem, grid, operator);
            let rig = Rig::new(
                context.device(),
                context.options.clone(),
                grid,
                operator,
                &loss,
            )?;
            Ok(Self {
                design,
                rig,
                equation: Equation {
                    discretisation,
                    loss,
                },
            })
        })
    }
}

impl Equation {
    fn timing(&self) -> Timing {
        self.loss.laws.timing
    }

    /// The errors that two grids share: the layer's, and that of the loss as it is stepped.
    pub fn shared_error(&self) -> f64 {
        let fit = self.discretisation.grid.fit.as_ref();
        self.loss
            .laws
            .error
            .hypot(fit.map_or(0.0, |fit| fit.layer_error))
    }

    fn tune_layer(&mut self, angle: Complex64) {
        let timing = self.timing();
        let ratio = timing.warped(angle) / timing.warped(timing.angle(timing.band[1]).into());
        self.discretisation
            .grid
            .fit
            .iter_mut()
            .for_each(|fit| fit.tune(ratio));
    }

    /// With only the grid's layer and the weights beside walls tuned.
    pub fn with_weights_at(&mut self, problem: &Problem, omega: f64) -> &Discretisation {
        self.tune_layer(self.timing().angle(omega).into());
        let Discretisation { grid, operator, .. } = &mut self.discretisation;
        Arc::make_mut(operator).tune_walls(problem, grid, omega);
        &self.discretisation
    }

    /// Returns the ω that the operator then holds at.
    pub fn tune(&mut self, problem: &Problem, turn: Turn) -> f64 {
        let timing = self.timing();
        let (omega, angle) = match turn {
            Turn::Steady(omega) => (omega, timing.angle(omega).into()),
            Turn::Fading(angle) => (timing.omega(angle).re, angle),
        };
        self.tune_layer(angle);
        let Discretisation { grid, operator, .. } = &mut self.discretisation;
        let operator = Arc::make_mut(operator);
        operator.tune_walls(problem, grid, omega);
        let mut terms = self.loss.terms(problem, grid, operator, turn);
        if let Turn::Fading(angle) = turn {
            let rest = timing.omega(angle).powi(2) - omega * omega;
            terms
                .get_or_insert_with(|| vec![Complex64::ZERO; operator.mass.len()])
                .iter_mut()
                .for_each(|term| *term += rest);
        }
        operator.tune(grid, omega, terms.as_deref());
        omega
    }

    /// The true relative residual, at the ω that it was last tuned to.
    ///
    /// Far below the grid's highest frequency, most of it is the rounding of f32, which L magnifies.
    /// Above `tolerance`, a few of Chebyshev's steps first take those short waves out of the field.
    pub fn residual(
        &self,
        omega: f64,
        (real, imag): Forcing,
        field: &mut Parts,
        tolerance: f64,
    ) -> f64 {
        /// The steps, and the ratio of the ends of the part of the spectrum that they damp.
        const STEPS: u32 = 8;
        const RANGE: f64 = 30.0;
        let operator = &self.discretisation.operator;
        let mut forcing = vec![real, imag.unwrap_or_else(|| vec![0.0; operator.mass.len()])];
        let norm = |parts: &Parts| {
            parts
                .iter()
                .map(|part| operator.inner(part, part))
                .sum::<f64>()
                .sqrt()
        };
        let size = norm(&forcing).max(f64::MIN_POSITIVE);
        forcing
            .iter_mut()
            .flatten()
            .for_each(|value| *value /= omega * omega);
        let (host, top) = (
            HostOperator::new(&operator.stencil),
            (self.discretisation.highest / omega).powi(2),
        );
        let relative = |residual: &Parts| omega * omega * norm(residual) / size;
        let mut residual = self
            .discretisation
            .residual(&host, omega, forcing.clone(), field);
        let steps = if relative(&residual) > tolerance && top > 10.0 * RANGE {
            STEPS
        } else {
            0
        };
        for step in 0..steps {
            let share = (PI * (f64::from(step) + 0.5) / f64::from(2 * STEPS))
                .cos()
                .powi(2);
            let root = top * (share + (1.0 - share) / RANGE);
            field
                .iter_mut()
                .flatten()
                .zip(residual.iter().flatten())
                .for_each(|(u, r)| *u -= r / root);
            residual = self
                .discretisation
                .residual(&host, omega, forcing.clone(), field);
        }
        Some(relative(&residual))
            .filter(|it| it.is_finite())
            .unwrap_or(f64::MAX)
    }

    pub fn drives(&mut self, context: &Context, sources: &[&Source]) -> Result<Vec<Drive>> {
        let (problem, timing) = (&*context.problem, self.timing());
        let tolerance = (DRIVE_SHARE * problem.grid.accuracy)
            .min(0.3 * problem.solver.tolerance.unwrap_or(1.0));
        let has_mean = problem
            .signal
            .as_ref()
            .is_some_and(|it| it.wavelet.has_mean());
        let probes = self.discretisation.probes(problem)?;
        let drive = |source: &&Source| {
            context.options.check_cancel()?;
            let (delays, (source, spectrum)) =
                (self.delays(context, source), &source.apart_from_spectrum());
            let samples = &mut Sampled {
                equation: self,
                problem,
                source,
                probes: &probes,
            };
            let mut drive = Drive::of_source(timing, source, delays, has_mean, tolerance, samples)?;
            drive.spectrum.clone_from(spectrum);
            Ok(drive)
        };
        sources.iter().map(drive).collect()
    }

    /// The earliest and the latest time at which a part of the source acts.
    fn delays(&self, context: &Context, source: &Source) -> [f64; 2] {
        let (grid, mut times) = (&self.discretisation.grid, Vec::new());
        let (patch, bounds) = (&grid.patches[0], context.designer.sketch.bounds);
        for term in &source.terms {
            let SourceShape::Plane { direction } = term.shape else {
                times.push(term.delay);
                continue;
            };
            let speed = context.problem.medium.speed.at(bounds.min, [0.0; 3]);
            let corners = indices([0..2, 0..2, 0..2])
                .map(|ends| patch.position([0, 1, 2].map(|k| ends[k] * (patch.shape[k] - 1))));
            times.extend(corners.map(|corner| term.delay + dot(direction, corner) / speed));
        }
        [f64::min, f64::max].map(|pick| times.iter().copied().reduce(pick).unwrap_or(0.0))
    }
}

struct Sampled<'a> {
    equation: &'a mut Equation,
    problem: &'a Problem,
    source: &'a Source,
    probes: &'a [Probe],
}

impl Samples for Sampled<'_> {
    fn team(&self) -> Team {
        self.problem.team()
    }
    fn forcing(&mut self, omega: f64) -> Result<Forcing> {
        // Only a plane wave's forcing has the operator in it.
        if self
            .source
            .terms
            .iter()
            .any(|term| matches!(term.shape, SourceShape::Plane { .. }))
        {
            self.equation.tune(self.problem, Turn::Steady(omega));
        } else {
            self.equation.with_weights_at(self.problem, omega);
        }
        self.equation
            .discretisation
            .forcing(self.problem, self.source, omega)
    }

    fn near_field(&self, omega: f64) -> Result<Vec<(usize, Complex64)>> {
        let Discretisation { grid, operator, .. } = &self.equation.discretisation;
        operator.near_field(self.problem, grid, self.source, omega, self.probes)
    }
}
