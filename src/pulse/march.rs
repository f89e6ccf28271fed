//! Steps a batch of drives from rest.

use std::ops::Range;
use std::sync::Arc;

use super::drive::Drive;
use super::loss::Loss;
use super::timing::Timing;
use crate::device::{
    Block, Device, Layer, Product, Remembering, Resident, Scale, Step, View, for_operator,
};
use crate::error::Result;
use crate::grid::{Grid, Side};
use crate::operator::{Operator, Sparse, VECTOR_ALIGN};
use crate::options::Options;
use crate::team::Team;
use crate::wave::{Crossings, Front};

/// The samples between corrections of a drift.
const DRIFT_SAMPLES: usize = 256;

/// An operator and its loss on a device.
pub(crate) struct Rig {
    pub(super) device: Arc<dyn Device>,
    pub(super) options: Options,
    pub timing: Timing,
    pub(super) len: usize,
    unknowns: usize,
    crossings: Option<Crossings>,
    stencil: Resident,
    /// The entries of the layer's states, and its α over the highest ω.
    layer: Option<(usize, f64)>,
    /// Each with the entries of its states.
    memory: Vec<(Resident, usize)>,
    /// Whether any rank has some.
    has_memory: bool,
    pub(super) team: Team,
    /// Where nothing holds or damps a constant field: the weights of a mean, and ones.
    constant: Option<[Block; 2]>,
}

impl Rig {
    pub fn new(
        device: Arc<dyn Device>,
        options: Options,
        grid: &Grid,
        operator: &Operator,
        loss: &Loss,
    ) -> Result<Self> {
        let (device, team) = (for_operator(device, operator), operator.team());
        let upload = |terms| Ok((device.memory_terms(&terms)?, terms.states()));
        let memory: Vec<_> = loss
            .memory_terms()
            .into_iter()
            .map(upload)
            .collect::<Result<_>>()?;
        let (mass, sides) = (
            &operator.mass,
            grid.patches[0].sides[..grid.dim].as_flattened(),
        );
        let has_memory = team.any(!memory.is_empty());
        let is_free =
            !has_memory && operator.absorber.is_closed() && !sides.contains(&Side::Dirichlet);
        let constant = || -> Result<_> {
            let total = team.sum(mass.iter().sum());
            Ok([
                device.vector(mass.len(), &|i| mass[i] / total)?,
                device.vector(mass.len(), &|i| f64::from(mass[i] != 0.0))?,
            ])
        };
        let layer = grid.fit.as_ref().filter(|_| operator.absorber.is_matched());
        Ok(Self {
            timing: loss.laws.timing,
            len: mass.len(),
            unknowns: operator.unknowns,
            crossings: Crossings::of(operator),
            stencil: device.stencil(&operator.stencil)?,
            layer: layer.map(|fit| (operator.layer_states(), fit.frequencies.layer_shift())),
            constant: is_free.then(constant).transpose()?,
            memory,
            has_memory,
            team,
            device,
            options,
        })
    }
}

enum Injection {
    /// One pattern a column, all with the first drive's series. The steps add them.
    Fused {
        forces: Block,
        forced: Vec<Range<usize>>,
    },
    Apart(Vec<Injector>),
}

/// Adds one drive's patterns to a level.
struct Injector {
    patterns: Resident,
    /// The entries that those lie in.
    rows: Range<usize>,
    /// `width` values a step.
    series: Block,
    width: usize,
}

impl Drive {
    /// The entries outside which it is zero.
    fn support(&self) -> Range<usize> {
        let ends = self.entries.first().zip(self.entries.last());
        ends.map_or(0..0, |(&first, &last)| first as usize..last as usize + 1)
    }
}

impl Injector {
    fn new(device: &dyn Device, drive: &Drive) -> Result<Self> {
        let Range { start, end } = drive.support();
        let rows = start / VECTOR_ALIGN * VECTOR_ALIGN..end.max(1).next_multiple_of(VECTOR_ALIGN);
        let mut matrix = Sparse::new();
        for (place, &entry) in drive.entries.iter().enumerate() {
            matrix
                .starts
                .resize(entry as usize - rows.start + 1, matrix.columns.len());
            matrix.push_row(
                (0..)
                    .zip(&drive.patterns)
                    .map(|(column, pattern)| (column, pattern[place])),
            );
        }
        matrix.starts.resize(rows.len() + 1, matrix.columns.len());
        let width = drive.patterns.len().max(1).next_multiple_of(VECTOR_ALIGN);
        let value = |i: usize| {
            drive
                .series
                .get(i % width)
                .map_or(0.0, |series| series[i / width])
        };
        Ok(Self {
            patterns: device.matrix(&matrix)?,
            rows,
            series: device.vector(width * drive.steps().max(1), &value)?,
            width,
        })
    }
}

pub(super) struct March<'a> {
    rig: &'a Rig,
    drives: &'a [Drive],
    levels: [Block; 2],
    layer: Option<Block>,
    memory: Vec<Block>,
    injection: Injection,
    front: Option<Front>,
    /// Each column's mean once its drive has ended.
    means: Option<Vec<f64>>,
    steps: usize,
}

impl<'a> March<'a> {
    pub fn new(rig: &'a Rig, drives: &'a [Drive]) -> Result<Self> {
        let (device, count) = (&*rig.device, drives.len());
        let injection = if drives
            .iter()
            .all(|it| it.series.len() == 1 && it.series == drives[0].series)
        {
            let forces = device.block(rig.len, count)?;
            for (column, drive) in drives.iter().enumerate() {
                let mut pattern = crate::pages::zeros(rig.len);
                drive
                    .entries
                    .iter()
                    .zip(&drive.patterns[0])
                    .for_each(|(&entry, &value)| pattern[entry as usize] = value);
                device.write_scaled(forces.column(column), 1.0, &pattern);
            }
            Injection::Fused {
                forced: device.prepare_forces(&[forces.all()]),
                forces,
            }
        } else {
            Injection::Apart(
                drives
                    .iter()
                    .map(|drive| Injector::new(device, drive))
                    .collect::<Result<_>>()?,
            )
        };
        Ok(Self {
            levels: [device.block(rig.len, count)?, device.block(rig.len, count)?],
            layer: rig
                .layer
                .map(|(states, _)| device.block(states, count))
                .transpose()?,
            memory: rig
                .memory
                .iter()
                .map(|it| device.block(it.1, count))
                .collect::<Result<_>>()?,
            injection,
            front: (rig.crossings.as_ref()).map(|it| it.front(drives.iter().map(Drive::support))),
            means: None,
            steps: 0,
            rig,
            drives,
        })
    }

    pub fn current(&self) -> View<'_> {
        self.levels[self.steps % 2].all()
    }

    /// Steps on to the next sample.
    pub fn advance(&mut self) -> Result<()> {
        let (rig, device) = (self.rig, &*self.rig.device);
        let steps = self.steps..self.steps + rig.timing.stride;
        let is_driven = self.drives.iter().any(|drive| steps.start < drive.steps());
        let awake = Front::at_steps(self.front.as_ref(), steps.clone(), rig.timing.dt);
        let step = |n: usize| Step {
            awake: &awake[n - steps.start],
            ..self.step(n)
        };
        let is_injected = is_driven && matches!(self.injection, Injection::Apart(_));
        if !rig.has_memory && !is_injected {
            device.steps(&rig.stencil, &Vec::from_iter(steps.clone().map(step)));
        } else {
            for n in steps.clone() {
                let step = step(n);
                let Step { current, next, .. } = step;
                device.steps(&rig.stencil, &[step]);
                self.inject(n, next);
                for ((terms, _), states) in rig.memory.iter().zip(&self.memory) {
                    device.remember(
                        terms,
                        Remembering {
                            current,
                            next,
                            states: states.all(),
                        },
                    );
                }
            }
        }
        self.steps = steps.end;
        rig.options
            .count_updates(rig.unknowns * self.drives.len() * steps.len());
        if !is_driven && (steps.end / steps.len()).is_multiple_of(DRIFT_SAMPLES) {
            self.hold_means()?;
        }
        rig.options.check_cancel()
    }

    fn step(&self, n: usize) -> Step<'_> {
        let timing = self.rig.timing;
        let mut step = Step::new(
            self.levels[n % 2].all(),
            self.levels[1 - n % 2].all(),
            [2.0, -1.0, timing.dt.powi(2)],
        );
        if let Injection::Fused { forces, forced } = &self.injection {
            step.forces.extend(
                self.drives[0].series[0]
                    .get(n)
                    .map(|value| (-value, forces.all())),
            );
            step.forced = forced;
        }
        if let (Some(states), Some((_, shift))) = (&self.layer, self.rig.layer) {
            let half_step = (timing.angle(timing.band[1]) / 2.0).tan();
            step.layer = Layer::Stepped {
                states: states.all(),
                half_step,
                shift,
            };
        }
        step
    }

    fn inject(&self, n: usize, next: View) {
        let Injection::Apart(injectors) = &self.injection else {
            return;
        };
        for (column, it) in injectors
            .iter()
            .enumerate()
            .filter(|it| n < self.drives[it.0].steps())
        {
            let product = Product {
                keep: true,
                scale: -1.0,
                x: it.series.all().entries(n * it.width, it.width),
                base: None,
            };
            self.rig.device.multiply(
                &it.patterns,
                next.column(column).entries(it.rows.start, it.rows.len()),
                product,
            );
        }
    }

    /// Rounding gives the constant mode a velocity, which nothing else would ever take away.
    fn hold_means(&mut self) -> Result<()> {
        let has_mean = |series: &Vec<f64>| {
            series.iter().sum::<f64>().abs() > 1e-6 * series.iter().map(|it| it.abs()).sum::<f64>()
        };
        let is_pushed = self
            .drives
            .iter()
            .any(|drive| drive.series.iter().any(has_mean));
        let (device, Some([weights, ones]), false) =
            (&*self.rig.device, &self.rig.constant, is_pushed)
        else {
            return Ok(());
        };
        for level in &self.levels {
            let means = device.fetch(device.project(weights.all(), level.all()))?;
            let held = self.means.get_or_insert_with(|| means.clone());
            for (column, (held, mean)) in held.iter().zip(&means).enumerate() {
                device.add(level.column(column), Scale::All(held - mean), ones.all());
            }
        }
        Ok(())
    }
}
