//! One wave-solve for a batch of columns.

use std::ops::Range;
use std::sync::Arc;

use super::front::Front;
use super::implicit::Implicit;
use super::matched::Matched;
use super::{Arithmetic, Filter, Space};
use crate::device::{Blend, Block, Layer, Scale, Step, View};
use crate::error::Result;
use crate::grid::fitted::LAYER_SHIFT;
use crate::problem::Stepping;

/// Steps between looks at the cancel flag.
const STEPS_A_CALL: usize = 96;

/// With S the filtered wave-solve from initial data, and P that from a forcing, I − S = P·(L/ω² + 1 + iγ/ω).
/// A complex vector is its real part followed by its imaginary part.
pub(crate) struct WaveSolver {
    pub space: Arc<Space>,
    pub filter: Filter,
    /// The most columns in a call.
    pub width: usize,
    waves: Waves,
    /// g/(1 + g) for explicit steps.
    damping: Option<Block>,
    implicit: Option<Implicit>,
    matched: Option<Matched>,
}

/// What is stepped, and each part's filtered sum.
pub(super) struct Waves {
    levels: [Block; 2],
    /// Those of a matched layer.
    states: Option<Block>,
    pub sums: Vec<Block>,
}

impl Waves {
    pub fn at_rest(space: &Space, filter: &Filter, width: usize) -> Result<Self> {
        let states = || space.device.block(space.operator.layer_states(), width);
        Ok(Self {
            levels: [space.block(width)?, space.block(width)?],
            states: space
                .operator
                .absorber
                .is_matched()
                .then(states)
                .transpose()?,
            sums: (0..filter.parts())
                .map(|_| space.block(width))
                .collect::<Result<_>>()?,
        })
    }
}

impl WaveSolver {
    /// A real filter leaves out the operator's damping. With a `width` of 0 it holds no vectors, and
    /// serves only [`Self::respond_once`].
    pub fn new(space: Arc<Space>, filter: Filter, width: usize) -> Result<Self> {
        let (clock, len) = (filter.clock, space.len());
        let gamma = space
            .operator
            .damping
            .as_ref()
            .filter(|_| filter.arithmetic == Arithmetic::Complex);
        let (damping, implicit) = match clock.stepping {
            Stepping::Explicit => {
                let per_gamma = clock.loss(1.0);
                let damping = gamma.map(|gamma| {
                    space.device.vector(len, &|i| {
                        per_gamma * gamma[i] / (1.0 + per_gamma * gamma[i])
                    })
                });
                (damping.transpose()?, None)
            }
            Stepping::Implicit => (
                None,
                Some(Implicit::new(
                    &space,
                    clock,
                    gamma.map(Vec::as_slice),
                    width,
                )?),
            ),
        };
        let mut matched = None;
        if width > 0 {
            space.upload_weights()?;
            matched = Matched::new(&space, clock)?;
        }
        Ok(Self {
            waves: Waves::at_rest(&space, &filter, width)?,
            matched,
            space,
            filter,
            width,
            damping,
            implicit,
        })
    }

    /// The length of its vectors.
    pub fn len(&self) -> usize {
        self.filter.parts() * self.space.len()
    }

    pub fn inner_iterations(&self) -> Option<usize> {
        self.implicit.as_ref().map(Implicit::iterations)
    }

    /// Two views that are free between wave-solves.
    pub fn scratch(&self, columns: usize) -> [View<'_>; 2] {
        self.waves
            .levels
            .each_ref()
            .map(|level| level.first(columns))
    }

    /// y ← S x in the `active` columns. There must be no matched layer.
    pub fn filtered(&self, y: View, x: View, active: &[usize]) -> Result<()> {
        self.start_from(x, active);
        self.march(&self.waves, &self.filter, 0, active.len(), &[], None)?;
        self.collect(y, 1.0, None, active);
        Ok(())
    }

    /// y ← (I − S) x in the `active` columns. With a matched layer the others are overwritten.
    pub fn apply(&self, y: View, x: View, active: &[usize]) -> Result<()> {
        if let Some(matched) = &self.matched {
            // Driving the wave from rest needs no starting values for the layer's filters.
            let forces = [0, 1].map(|part| y.columns(0..active.len()).part(part, 2));
            let parts = self.scratch(active.len());
            self.unweigh(&parts, x, active);
            matched.helmholtz(&self.space, forces, parts);
            return self.drive(y, &forces, active);
        }
        self.start_from(x, active);
        self.march(&self.waves, &self.filter, 0, active.len(), &[], None)?;
        self.collect(y, -1.0, Some(x), active);
        Ok(())
    }

    /// y ← P f in the `active` columns; the others are overwritten.
    pub fn respond(&self, y: View, f: View, active: &[usize]) -> Result<()> {
        let (parts, count) = (self.filter.parts(), active.len());
        let forces: Vec<View> = (0..parts)
            .map(|part| y.columns(0..count).part(part, parts))
            .collect();
        self.unweigh(&forces, f, active);
        self.drive(y, &forces, active)
    }

    /// Packs the `active` columns of each part of z, as values of u.
    fn unweigh(&self, parts: &[View], z: View, active: &[usize]) {
        for (packed, columns) in packing(active) {
            for (index, part) in parts.iter().enumerate() {
                let own = z.columns(columns.clone()).part(index, parts.len());
                self.space.unweigh(part.columns(packed.clone()), 1.0, own);
            }
        }
    }

    /// y ← the filtered response to the packed `forces`, from rest.
    fn drive(&self, y: View, forces: &[View], active: &[usize]) -> Result<()> {
        let count = active.len();
        let states = self.waves.states.as_ref().map(|it| it.first(count));
        for view in self.scratch(count).into_iter().chain(states) {
            self.space.device.zero(view);
        }
        self.march(&self.waves, &self.filter, 0, count, forces, None)?;
        self.collect(y, 1.0, None, active);
        Ok(())
    }

    /// Whether some wave outgrows the filter. Interpolation between overset patches gives L slightly
    /// complex eigenvalues at the shortest waves, which long explicit wave-solves amplify.
    pub fn amplifies(&self, wave_solves: &mut usize) -> Result<bool> {
        let (space, device) = (&self.space, &*self.space.device);
        if space.operator.symmetric || self.implicit.is_some() {
            return Ok(false);
        }
        let vectors = [
            device.vector(self.len(), &|i| space.noise(5, i))?,
            device.block(self.len(), 1)?,
        ];
        let mut norms = Vec::new();
        for k in 0..4 {
            self.filtered(vectors[1 - k % 2].all(), vectors[k % 2].all(), &[0])?;
            norms.extend(device.norms(vectors[1 - k % 2].all())?);
            *wave_solves += 1;
        }
        Ok(!norms[3].is_finite() || norms[3] > 1.05 * norms[2])
    }

    /// Sets W⁰ and, for a complex vector, the W⁻¹ of its time-harmonic wave.
    fn start_from(&self, x: View, active: &[usize]) {
        let space = &self.space;
        let [now, before] = self.scratch(active.len());
        self.unweigh(&[now, before][..self.filter.parts()], x, active);
        let (sin, cos) = self.filter.clock.theta().sin_cos();
        match self.filter.arithmetic {
            Arithmetic::Real => space.device.zero(before),
            Arithmetic::Complex => {
                space
                    .device
                    .update(before, Scale::All(-sin), &[(Scale::All(cos), now)])
            }
        }
    }

    fn collect(&self, y: View, sign: f64, plus: Option<View>, active: &[usize]) {
        let parts = self.filter.parts();
        for (packed, columns) in packing(active) {
            for (part, sum) in self.waves.sums.iter().enumerate() {
                let mut terms = vec![(Scale::All(sign), sum.columns(packed.clone()))];
                terms.extend(plus.map(|x| {
                    (
                        Scale::All(1.0),
                        x.columns(columns.clone()).part(part, parts),
                    )
                }));
                self.space.device.blend(
                    y.columns(columns.clone()).part(part, parts),
                    Blend {
                        keep: None,
                        terms: &terms,
                        weight: Some(self.space.weights()),
                    },
                );
            }
        }
    }

    /// Steps from the two levels, which have taken `done` steps, and leaves the filtered solution in `sums`.
    pub(super) fn march(
        &self,
        waves: &Waves,
        filter: &Filter,
        done: usize,
        count: usize,
        forces: &[View],
        front: Option<&Front>,
    ) -> Result<()> {
        let device = &*self.space.device;
        waves
            .sums
            .iter()
            .for_each(|sum| device.zero(sum.first(count)));
        let (total, forced) = (filter.steps(), device.prepare_forces(forces));
        for first in (done..total).step_by(STEPS_A_CALL) {
            let numbers = first..total.min(first + STEPS_A_CALL);
            let awake = Front::at_steps(front, numbers.clone(), filter.clock.dt());
            let steps: Vec<Step> = (numbers.zip(&awake))
                .map(|(n, awake)| Step {
                    awake,
                    forced: &forced,
                    ..self.step(waves, filter, n, count, forces)
                })
                .collect();
            self.space.options.check_cancel()?;
            self.space
                .options
                .count_updates(self.space.operator.unknowns * count * steps.len());
            match &self.implicit {
                None => device.steps(&self.space.stencil, &steps),
                Some(implicit) => steps
                    .iter()
                    .try_for_each(|step| implicit.step(&self.space, step))?,
            }
        }
        Ok(())
    }

    /// The explicit step from level n to n + 1.
    fn step<'a>(
        &'a self,
        waves: &'a Waves,
        filter: &Filter,
        n: usize,
        count: usize,
        forces: &[View<'a>],
    ) -> Step<'a> {
        let (clock, levels) = (
            self.filter.clock,
            waves.levels.each_ref().map(|it| it.first(count)),
        );
        // A real wave starts from rest, so W⁻¹ = W¹.
        let from_rest = n == 0 && self.filter.arithmetic == Arithmetic::Real;
        let [a, b, c] = if from_rest {
            [1.0, 0.0, 0.5]
        } else {
            [2.0, -1.0, 1.0]
        };
        let mut step = Step::new(
            levels[n % 2],
            levels[1 - n % 2],
            [a, b, c * clock.dt().powi(2)],
        );
        step.damping = self.damping.as_ref().map(Block::all);
        let (sin, cos) = (n as f64 * clock.theta()).sin_cos();
        let push = -step.factors[2] * clock.omega.powi(2);
        step.forces = [push * cos, push * sin]
            .into_iter()
            .zip(forces.iter().copied())
            .collect();
        // A step holds three levels, so only every third needs to touch a sum.
        let turn_of = |(part, (weights, sum)): (usize, (&Vec<f64>, &'a Block))| {
            let turn = n + 3 - if waves.states.is_some() { part } else { 0 };
            let unseen = if n + 1 == filter.steps() {
                (turn + 2) % 3 + 1
            } else if turn.is_multiple_of(3) {
                3
            } else {
                0
            };
            let of_levels = [0, 1, 2].map(|k| if k + unseen >= 3 { weights[n + k] } else { 0.0 });
            (of_levels, sum.first(count))
        };
        let filters = filter
            .weights
            .iter()
            .zip(&waves.sums)
            .enumerate()
            .map(turn_of);
        step.filters = filters
            .filter(|(weights, _)| *weights != [0.0; 3])
            .collect();
        if let Some(states) = &waves.states {
            let half_step = (clock.theta() / 2.0).tan();
            step.layer = Layer::Stepped {
                states: states.first(count),
                half_step,
                shift: LAYER_SHIFT,
            };
        }
        step
    }
}

/// Each run of consecutive active columns, after its place when they are packed together.
fn packing(active: &[usize]) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
    active.chunk_by(|a, b| a + 1 == *b).scan(0, |packed, run| {
        *packed += run.len();
        Some((*packed - run.len()..*packed, run[0]..run[0] + run.len()))
    })
}
