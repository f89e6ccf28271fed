//! One small trait for everything that touches vectors of grid size, and its two back ends.
//!
//! Calls queue work and return at once. A failure surfaces at the next `fetch` or `read`.

mod block;
pub(crate) mod cpu;
mod gpu;
mod memory_terms;
mod real;
mod relax;
mod select;
mod split;
#[cfg(test)]
pub(crate) mod tests;

use std::any::Any;
use std::ops::Range;
use std::sync::{Arc, Mutex};

pub(crate) use block::{Block, View};
pub(crate) use memory_terms::{MemoryTerms, Pole, RUN, Remembering};
pub(crate) use relax::{Relaxation, System};
pub use select::devices;
#[cfg(test)]
pub(crate) use select::open;
pub(crate) use select::open_chosen;
pub(crate) use split::for_operator;

use crate::error::Result;
use crate::grid::fitted::Stretch;
use crate::operator::{Sparse, Stencil, VECTOR_ALIGN};
use crate::problem::Precision;
use crate::report::DeviceReport;

/// A stencil, matrix or set of factors in a back end's own form.
pub(crate) struct Resident(Box<dyn Any + Send + Sync>);

impl Resident {
    fn new(value: impl Any + Send + Sync) -> Self {
        Self(Box::new(value))
    }

    fn get<T: Any>(&self) -> &T {
        self.0.downcast_ref().expect("made by this device")
    }
}

/// Sums that the device may still be working on.
pub(crate) struct Pending(Arc<Mutex<Vec<f64>>>);

impl Pending {
    fn new(sums: Vec<f64>) -> Self {
        Self(Arc::new(Mutex::new(sums)))
    }

    fn take(self) -> Vec<f64> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

/// A factor for all columns, or one for each.
#[derive(Clone, Copy)]
pub(crate) enum Scale<'a> {
    All(f64),
    Each(&'a [f64]),
}

impl Scale<'_> {
    fn of(self, column: usize) -> f64 {
        match self {
            Self::All(value) => value,
            Self::Each(values) => values[column],
        }
    }
}

/// y ← keep·y + weight ∘ terms[0] + terms[1], where each term is scaled.
///
/// `weight` is one column. With no `keep`, y is not read.
#[derive(Clone, Copy, Default)]
pub(crate) struct Blend<'a> {
    pub keep: Option<Scale<'a>>,
    pub terms: &'a [(Scale<'a>, View<'a>)],
    pub weight: Option<View<'a>>,
}

impl Blend<'_> {
    fn check(&self, y: View) {
        assert!(self.terms.len() <= 2);
        self.terms.iter().for_each(|&(_, x)| y.assert_pairs_with(x));
        self.weight
            .iter()
            .for_each(|&weight| y.column(0).assert_pairs_with(weight));
    }
}

/// How a step applies a matched layer, whose factors at ω are complex.
#[derive(Clone, Copy)]
pub(crate) enum Layer<States> {
    /// L's real part, which is all of it where there is no such layer.
    Real,
    Imaginary,
    /// By filters in time. `half_step` is tan(θ/2), with which they are exact at ω, and `shift` is α/ω.
    Stepped {
        states: States,
        half_step: f64,
        shift: f64,
    },
}

impl Layer<()> {
    /// In the order of [`Self::kind`].
    const KINDS: [Self; 3] = [
        Self::Real,
        Self::Imaginary,
        Self::Stepped {
            states: (),
            half_step: 0.0,
            shift: 0.0,
        },
    ];
}

impl<States> Layer<States> {
    fn kind(&self) -> usize {
        match self {
            Self::Real => 0,
            Self::Imaginary => 1,
            Self::Stepped { .. } => 2,
        }
    }

    fn states(self) -> Option<States> {
        match self {
            Self::Stepped { states, .. } => Some(states),
            _ => None,
        }
    }

    fn map<Other>(self, convert: impl FnOnce(States) -> Other) -> Layer<Other> {
        match self {
            Self::Real => Layer::Real,
            Self::Imaginary => Layer::Imaginary,
            Self::Stepped {
                states,
                half_step,
                shift,
            } => Layer::Stepped {
                states: convert(states),
                shift,
                half_step,
            },
        }
    }

    /// What a kernel needs at a node: the factors on the second and the first difference, or σ and
    /// its slope.
    fn factors(&self, stretch: Stretch) -> [f64; 2] {
        match self {
            Self::Real => stretch.factors().map(|factor| factor.re),
            Self::Imaginary => stretch.factors().map(|factor| factor.im),
            Self::Stepped { .. } => [stretch.sigma, stretch.slope],
        }
    }
}

/// One fused time step, which overwrites the level before `current` with the level after it:
///
/// s = a·current + b·old + c·L current + Σ d·force, with [a, b, c] = `factors`;
/// new = s − damping ∘ (s − old);
/// each filter += w₀·old + w₁·current + w₂·new.
#[derive(Clone)]
pub(crate) struct Step<'a> {
    pub current: View<'a>,
    pub next: View<'a>,
    pub factors: [f64; 3],
    /// One column.
    pub damping: Option<View<'a>>,
    /// At most two.
    pub forces: Vec<(f64, View<'a>)>,
    /// By column, the entries outside which the forces are zero; empty if that is not known.
    pub forced: &'a [Range<usize>],
    /// By column, the slabs of a fitted interior outside which all is still at rest, so that they
    /// may be left out; empty if that is not known. They only grow from step to step.
    pub awake: &'a [Range<usize>],
    /// Those of its slabs that may be written.
    pub slabs: Range<usize>,
    /// At most two; one with a stepped layer, as a shader has only eight buffers.
    pub filters: Vec<([f64; 3], View<'a>)>,
    pub layer: Layer<View<'a>>,
}

/// The least part of `all` that holds what some ranges have of it; with no ranges, all of it.
fn hull(ranges: &[Range<usize>], all: Range<usize>) -> Range<usize> {
    let within = |index: usize| index.clamp(all.start, all.end);
    let start = ranges
        .iter()
        .map(|it| it.start)
        .min()
        .map_or(all.start, within);
    start..ranges.iter().map(|it| it.end).max().map_or(all.end, within)
}

impl<'a> Step<'a> {
    pub fn new(current: View<'a>, next: View<'a>, factors: [f64; 3]) -> Self {
        Self {
            current,
            next,
            factors,
            damping: None,
            forces: Vec::new(),
            forced: &[],
            awake: &[],
            slabs: 0..usize::MAX,
            filters: Vec::new(),
            layer: Layer::Real,
        }
    }

    fn check(&self, len: usize, columns: usize) {
        assert_eq!((self.next.len(), self.next.count()), (len, columns));
        assert!(self.forces.len() <= 2 && self.filters.len() <= 2);
        self.damping
            .iter()
            .for_each(|&damping| self.next.column(0).assert_pairs_with(damping));
        if let Some(states) = self.layer.states() {
            assert!(states.count() == columns && self.filters.len() <= 1);
            [self.current, self.next]
                .into_iter()
                .for_each(|level| states.assert_apart(level));
        }
        let written = || self.filters.iter().map(|&(_, sum)| sum).chain([self.next]);
        for (index, view) in written().enumerate() {
            let read = self
                .forces
                .iter()
                .map(|&(_, force)| force)
                .chain([self.current]);
            read.chain(written().take(index))
                .for_each(|other| view.assert_pairs_with(other));
        }
    }
}

/// y ← keep·y + scale·A x + base.
#[derive(Clone, Copy)]
pub(crate) struct Product<'a> {
    pub keep: bool,
    pub scale: f64,
    pub x: View<'a>,
    pub base: Option<View<'a>>,
}

impl Product<'_> {
    fn check(&self, y: View) {
        assert_eq!(self.x.count(), y.count());
        y.assert_apart(self.x);
        self.base.iter().for_each(|&base| y.assert_pairs_with(base));
    }
}

/// Rank-one terms left ⊗ right over `rows` × `row_len` entries of a vector, from `offset` on.
#[derive(Clone, Debug)]
pub(crate) struct Factors {
    pub offset: usize,
    pub rows: usize,
    pub row_len: usize,
    /// `rows` values a term.
    pub left: Vec<f64>,
    /// `row_len` values a term.
    pub right: Vec<f64>,
}

impl Factors {
    pub fn terms(&self) -> usize {
        self.left.len() / self.rows
    }
}

/// What is known of a wgpu adapter's memory, in bytes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AdapterMemory {
    /// None where the platform does not tell.
    pub size: Option<u64>,
    /// Whether it comes out of the host's.
    pub is_shared: bool,
    /// A column must fit in one buffer.
    pub largest_buffer: u64,
}

/// A view that a call writes must not share a block with any other view of that call.
/// Small matrices are in column-major order.
pub(crate) trait Device: Send + Sync {
    fn report(&self) -> DeviceReport;
    fn precision(&self) -> Precision;
    /// None on the CPU.
    fn memory(&self) -> Option<AdapterMemory> {
        None
    }

    /// Zeroed columns. `len` is a multiple of `VECTOR_ALIGN`.
    fn block(&self, len: usize, columns: usize) -> Result<Block>;
    /// Fills one column with `value(index)`.
    fn write(&self, to: View, value: &(dyn Fn(usize) -> f64 + Sync));
    /// Fills one column with `scale` times the values.
    fn write_scaled(&self, to: View, scale: f64, values: &[f64]) {
        self.write(to, &|i| scale * values[i]);
    }
    /// Adds `scale` times one column to the sums.
    fn read_adding(&self, from: View, scale: f64, sums: &mut [f64]) -> Result<()> {
        self.read(from, &mut |first, piece| {
            sums[first..]
                .iter_mut()
                .zip(piece)
                .for_each(|(sum, value)| *sum += scale * value);
        })
    }
    /// Hands one column to `sink` in consecutive pieces, each with the index of its start.
    fn read(&self, from: View, sink: &mut dyn FnMut(usize, &[f64])) -> Result<()>;
    /// One column in the device's own precision.
    fn read_bytes(&self, from: View, bytes: &mut [u8]) -> Result<()>;
    fn write_bytes(&self, to: View, bytes: &[u8]);
    /// Starts on what is queued, as the host is about to wait for something else.
    fn submit(&self) {}

    fn blend(&self, y: View, blend: Blend);
    /// xᵢ·yᵢ for each column i.
    fn dots(&self, x: View, y: View) -> Pending;
    /// WᵀV.
    fn project(&self, basis: View, v: View) -> Pending;
    /// V ← V + W·Y.
    fn combine(&self, v: View, basis: View, y: &[f64]);
    /// Waits for the sums. Everything queued before is then done too, so later fetches are free.
    fn fetch(&self, pending: Pending) -> Result<Vec<f64>>;

    fn stencil(&self, stencil: &Arc<Stencil<f64>>) -> Result<Resident>;
    /// Comes before steps with these forces. Returns [`Step::forced`], if they gain by it.
    fn prepare_forces(&self, _forces: &[View]) -> Vec<Range<usize>> {
        Vec::new()
    }

    /// Runs steps in order. They share a column count.
    fn steps(&self, stencil: &Resident, steps: &[Step]);

    fn memory_terms(&self, terms: &MemoryTerms) -> Result<Resident>;
    /// Adds those terms to the step that has just been taken.
    fn remember(&self, terms: &Resident, vectors: Remembering);

    /// A matrix with a row for every entry of y.
    fn matrix(&self, matrix: &Sparse<f64>) -> Result<Resident>;
    fn multiply(&self, matrix: &Resident, y: View, product: Product);
    /// A device that pays for each launch does this in one.
    fn relax(&self, sweep: Relaxation) {
        sweep.run_in_parts(self);
    }

    fn factors(&self, factors: &Factors) -> Result<Resident>;
    /// Like `project`, with the terms as the basis.
    fn project_factors(&self, factors: &Resident, v: View) -> Pending;
    /// Like `combine`, with the terms as the basis.
    fn combine_factors(&self, v: View, factors: &Resident, y: &[f64]);
}

impl dyn Device + '_ {
    pub fn zero(&self, y: View) {
        self.blend(y, Blend::default());
    }

    /// y ← scale·x.
    pub fn assign(&self, y: View, scale: Scale, x: View) {
        self.blend(
            y,
            Blend {
                terms: &[(scale, x)],
                ..Blend::default()
            },
        );
    }

    pub fn copy(&self, y: View, x: View) {
        self.assign(y, Scale::All(1.0), x);
    }

    /// y ← y + scale·x.
    pub fn add(&self, y: View, scale: Scale, x: View) {
        self.update(y, Scale::All(1.0), &[(scale, x)]);
    }

    /// y ← keep·y + Σ terms.
    pub fn update(&self, y: View, keep: Scale, terms: &[(Scale, View)]) {
        self.blend(
            y,
            Blend {
                keep: Some(keep),
                terms,
                weight: None,
            },
        );
    }

    /// y ← scale · weight ∘ x.
    pub fn weigh(&self, y: View, scale: f64, weight: View, x: View) {
        self.blend(
            y,
            Blend {
                keep: None,
                terms: &[(Scale::All(scale), x)],
                weight: Some(weight),
            },
        );
    }

    /// A block of one column.
    pub fn vector(&self, len: usize, value: &(dyn Fn(usize) -> f64 + Sync)) -> Result<Block> {
        let block = self.block(len, 1)?;
        self.write(block.all(), value);
        Ok(block)
    }

    pub fn download(&self, from: View) -> Result<Vec<f64>> {
        let mut values = Vec::with_capacity(from.len());
        self.read(from, &mut |_, piece| values.extend_from_slice(piece))?;
        Ok(values)
    }

    pub fn norms(&self, x: View) -> Result<Vec<f64>> {
        Ok(self
            .fetch(self.dots(x, x))?
            .into_iter()
            .map(f64::sqrt)
            .collect())
    }

    /// Waits for all queued work; `any` is any live vector.
    pub fn finish(&self, any: View) -> Result<()> {
        self.norms(any.column(0).entries(0, VECTOR_ALIGN)).map(drop)
    }
}

/// A repeatable value in [−1, 1) for each index, so that random vectors need no host copy.
pub(crate) fn noise(seed: u64, index: usize) -> f64 {
    let bits = xxhash_rust::xxh3::xxh3_64_with_seed(&(index as u64).to_le_bytes(), seed);
    (bits >> 11) as f64 / (1u64 << 52) as f64 - 1.0
}
