//! A few consecutive rows of a fitted panel: where their neighbours lie, and the end of their step.

use std::cell::RefCell;
use std::ops::Range;

use super::Tables;
use super::finish::{Finish, Plain};
use super::medium::BLOCK;
use super::pass::{Around, Edges, Filters, MOST_RADIUS, Pass, Rows, Stretching};
use crate::device::Layer;
use crate::device::cpu::lanes::Simd;
use crate::device::cpu::step::Update;
use crate::device::real::Real;
use crate::operator::{FILTERS, Fitted, Panel, ROW_ALIGN};

/// Entries before and after a row's copy, for what lies past its ends.
const MARGIN: usize = BLOCK;

/// A thread's working space. Each part holds a strip with its margins.
pub(super) struct Scratch<T> {
    start: *mut T,
    part: usize,
}

impl<T: Real> Scratch<T> {
    /// These two are zero between strips.
    const SUMS: usize = 0;
    const ZEROS: usize = 1;
    const ROWS: usize = 2;
    const EDGES: usize = 3;
    /// One for each neighbour, which a Dirichlet wall negates.
    const MIRRORED: usize = 4;
    const PARTS: usize = Self::MIRRORED + 2 * MOST_RADIUS;

    pub fn with(rows: usize, pitch: usize, work: impl FnOnce(&mut Self)) {
        thread_local! {
            /// With the bytes of a part, as it was last laid out.
            static SPACE: RefCell<(usize, Vec<u64>)> = const { RefCell::new((0, Vec::new())) };
        }
        const LINE: usize = 64;
        let part = (rows * (pitch + 2 * MARGIN)).next_multiple_of(LINE);
        SPACE.with_borrow_mut(|(bytes, words)| {
            if *bytes != part * size_of::<T>() {
                *bytes = part * size_of::<T>();
                *words = vec![0; (Self::PARTS * *bytes + LINE) / size_of::<u64>()];
            }
            let start = words.as_mut_ptr().cast::<T>();
            work(&mut Self {
                start: start.wrapping_add(start.align_offset(LINE)),
                part,
            });
        });
    }

    fn part(&self, index: usize) -> *mut T {
        self.start.wrapping_add(index * self.part)
    }
}

/// `count` rows of unknowns from the `first` (slab, row), all at the same distance from any end
/// that the stencil reaches, and all in or all out of the layer. They fit the scratch space.
pub(super) struct Strip<'a, T> {
    pub tables: &'a Tables<T>,
    pub panel: &'a Panel,
    pub interior: &'a Fitted<T>,
    pub update: Update<'a, T>,
    pub first: [usize; 2],
    pub count: usize,
}

impl<T: Simd> Strip<'_, T> {
    pub fn step(&self, scratch: &mut Scratch<T>) {
        let Some(entries) = self.entries() else {
            return;
        };
        let (has_blocks, pitch) = (&self.tables.survey.has_blocks, self.panel.pitch);
        let is_real = !matches!(self.update.layer(), Layer::Imaginary);
        let is_fused =
            is_real && (has_blocks.is_empty() || self.rows().any(|row| has_blocks[row][0]));
        let along = self.along(scratch);
        let is_plain = [0, 1, 2].map(|axis| is_fused && (axis == 2 || self.is_plain(axis)));
        let plain = Plain {
            taps: if is_fused { &self.tables.taps } else { &[] },
            factors: [0, 1, 2]
                .map(|axis| T::of(f64::from(is_plain[axis]) * self.interior.factors[axis])),
            strides: [0, 1].map(|axis| usize::from(is_plain[axis]) * self.panel.strides()[axis]),
            along: along.u,
            conductances: self.conductances(),
        };
        let has_sums = self.run_passes(scratch, along, entries.clone(), is_fused);
        let array = |array: &Option<Vec<T>>| array.as_ref().map(|array| self.in_array(array));
        let finish = Finish {
            update: self
                .update
                .on(self.entry()..self.entry() + self.count * pitch),
            plain,
            first_entry: self.entry(),
            rows: self.count,
            pitch,
            entries,
            sums: has_sums.then(|| scratch.part(Scratch::<T>::SUMS)),
            weight: match array(&self.interior.weight) {
                Some(weight) => (weight, pitch),
                None => (self.tables.mask.as_ptr(), 0),
            },
            shift: array(&self.interior.shift).filter(|_| is_real),
        };
        // SAFETY: as for the passes; an axis is plain only where its stencil stays in the panel.
        unsafe { finish.run() };
    }

    /// Returns whether there were any.
    fn run_passes(
        &self,
        scratch: &Scratch<T>,
        along: Pass<T>,
        entries: Range<usize>,
        is_fused: bool,
    ) -> bool {
        let is_real = !matches!(self.update.layer(), Layer::Imaginary);
        let has_blocks = &self.tables.survey.has_blocks;
        let is_level =
            is_fused && (has_blocks.is_empty() || !self.rows().any(|row| has_blocks[row][1]));
        let skipped = self.conductances().filter(|_| is_fused);
        let mut has_run = false;
        let mut run = |pass: Pass<T>| {
            // SAFETY: folded rows lie in the panel, which `Tables::step` has checked. A row's neighbours
            // are in its margins, or in the next rows and the guards.
            unsafe { pass.run() };
            has_run = true;
        };
        for (axis, _) in self.interior.each_axis().filter(|&(axis, _)| axis < 2) {
            let (is_plain, is_stretched) = (
                self.is_plain(axis),
                self.tables.states.holds(axis, self.first[axis]),
            );
            if is_stretched || is_real && !(is_plain && is_level) {
                run(Pass {
                    stretching: is_stretched.then(|| self.stretching(axis, 0)),
                    skipped: skipped.filter(|_| is_plain),
                    entries: entries.clone(),
                    ..self.across(axis, scratch)
                });
            }
        }
        let [low, high] = self.tables.states.zones[2].clone();
        if is_real && !is_level {
            // Beside the plain differences, the layer adds only its change.
            let entries = if is_fused {
                entries
            } else {
                entries.start.max(low.end)..entries.end.min(high.start)
            };
            run(Pass {
                entries,
                skipped,
                ..along
            });
        }
        let high = high.start..high.end.min(self.used_entries());
        for entries in [low, high].into_iter().filter(|zone| !zone.is_empty()) {
            let stretching = Some(Stretching {
                is_change: is_fused,
                ..self.stretching(2, entries.start)
            });
            run(Pass {
                stretching,
                entries,
                ..along
            });
        }
        has_run
    }

    /// Whether the stencil meets neither an end nor the layer along one of the first two axes.
    fn is_plain(&self, axis: usize) -> bool {
        let (index, radius) = (self.first[axis], self.tables.taps.len());
        index >= radius
            && index + radius < self.panel.shape[axis]
            && !self.tables.states.holds(axis, index)
    }

    /// All its rows, counted over the panel.
    fn rows(&self) -> Range<usize> {
        self.row()..self.row() + self.count
    }

    /// Those that hold its unknowns, or with a layer all. None outside a room.
    fn entries(&self) -> Option<Range<usize>> {
        let (live, all) = (&self.tables.survey.live, self.used_entries());
        if live.is_empty() {
            return Some(0..all);
        }
        let ranges = self
            .rows()
            .map(|row| live[row].clone())
            .filter(|it| !it.is_empty());
        let both = ranges.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))?;
        Some(if self.tables.states.len() > 0 {
            0..all
        } else {
            both.start as usize..all.min(both.end as usize)
        })
    }

    /// A row may be padded by more than a register.
    fn used_entries(&self) -> usize {
        self.panel.shape[2].next_multiple_of(ROW_ALIGN)
    }

    fn conductances(&self) -> Option<Rows<T>> {
        let stride = self.panel.pitch.div_ceil(BLOCK);
        let own = self
            .tables
            .survey
            .conductances
            .get(self.row() * stride..)
            .filter(|it| !it.is_empty())?;
        Some(Rows {
            start: own.as_ptr().cast_mut(),
            stride,
        })
    }

    /// Its first row, counted over the panel.
    fn row(&self) -> usize {
        self.first[0] * self.panel.shape[1] + self.first[1]
    }

    fn entry(&self) -> usize {
        self.panel.offset + self.row() * self.panel.pitch
    }

    fn in_array(&self, array: &[T]) -> *const T {
        array
            .as_ptr()
            .wrapping_add(self.panel.guard(0) + self.row() * self.panel.pitch)
    }

    /// A pass with no neighbours yet.
    fn pass(&self, axis: usize, scratch: &Scratch<T>) -> Pass<'_, T> {
        let (stride, resistances) = (self.panel.pitch, self.interior.resistances.as_ref());
        let u = self.update.current().start.wrapping_add(self.entry());
        Pass {
            taps: &self.tables.taps,
            factor: T::of(self.interior.factors[axis]),
            u: Rows { start: u, stride },
            around: [[u; MOST_RADIUS]; 2],
            edges: resistances.map_or(Edges::Unit, |arrays| {
                Edges::Even(self.in_array(&arrays[axis]))
            }),
            stretching: None,
            skipped: None,
            sums: Rows {
                start: scratch.part(Scratch::<T>::SUMS),
                stride,
            },
            rows: self.count,
            entries: 0..stride,
        }
    }

    fn is_uneven(&self, axis: usize) -> bool {
        let is_uneven = &self.tables.survey.is_uneven;
        !is_uneven.is_empty() && self.rows().any(|row| is_uneven[row][axis])
    }

    /// Pointers for each side and distance, given the signed distance.
    fn around(&self, pointer: impl Fn(isize) -> *const T) -> Around<T> {
        let mut around = [[std::ptr::null(); MOST_RADIUS]; 2];
        for (side, sign) in around.iter_mut().zip([-1, 1]) {
            for (slot, distance) in side.iter_mut().zip(1..).take(self.tables.taps.len()) {
                *slot = pointer(sign * distance);
            }
        }
        around
    }

    /// The pass from slab to slab, or from row to row.
    fn across(&self, axis: usize, scratch: &Scratch<T>) -> Pass<'_, T> {
        let line = self.interior.axes[axis]
            .as_ref()
            .expect("the panel has this axis");
        let mut pass = self.pass(axis, scratch);
        let (index, stride) = (
            self.first[axis] as isize,
            self.panel.strides()[axis] as isize,
        );
        let at =
            |start: *const T, node: usize| start.wrapping_offset((node as isize - index) * stride);
        pass.around = self.around(|d| match line.fold(index + d) {
            (node, 1.0) => at(pass.u.start, node),
            (_, 0.0) => scratch.part(Scratch::<T>::ZEROS),
            (node, _) => {
                let side = if d < 0 { 0 } else { MOST_RADIUS };
                let copy = scratch.part(Scratch::<T>::MIRRORED + side + d.unsigned_abs() - 1);
                for i in 0..self.count * self.panel.pitch {
                    // SAFETY: the folded rows are in the panel, and a part holds a strip.
                    unsafe { *copy.add(i) = T::default() - *at(pass.u.start, node).add(i) };
                }
                copy
            }
        });
        if let Edges::Even(own) = pass.edges
            && self.is_uneven(axis)
        {
            pass.edges = Edges::Uneven(
                self.around(|d| at(own, line.fold_edge(index + d.min(d - d.signum())))),
            );
        }
        pass
    }

    /// The pass along whole rows.
    fn along(&self, scratch: &Scratch<T>) -> Pass<'_, T> {
        let line = self.interior.axes[2]
            .as_ref()
            .expect("every panel has rows");
        let mut pass = self.pass(2, scratch);
        if let Edges::Even(own) = pass.edges
            && self.is_uneven(2)
        {
            let copy = self.continued(own, scratch.part(Scratch::<T>::EDGES), 1, |i| {
                (line.fold_edge(i), 1.0)
            });
            pass.edges =
                Edges::Uneven(self.around(|d| copy.start.wrapping_offset(d.min(d - d.signum()))));
        }
        if self.is_uneven(2) || !self.interior.rows_end_in_zeros(self.panel) {
            pass.u = self.continued(pass.u.start, scratch.part(Scratch::<T>::ROWS), 0, |i| {
                line.fold(i)
            });
        }
        pass.around = self.around(|d| pass.u.start.wrapping_offset(d));
        pass
    }

    /// Copies its rows, less their last `short` values, and fills the rest and the margins by `fold`.
    fn continued(
        &self,
        rows: *const T,
        part: *mut T,
        short: usize,
        fold: impl Fn(isize) -> (usize, f64),
    ) -> Rows<T> {
        let (len, pitch, radius) = (
            self.panel.shape[2] - short,
            self.panel.pitch,
            self.tables.taps.len(),
        );
        let copy = Rows {
            start: part.wrapping_add(MARGIN),
            stride: pitch + 2 * MARGIN,
        };
        // SAFETY: the rows are in the panel, and a part holds them with margins wider than the radius.
        unsafe {
            for row in 0..self.count {
                rows.add(row * pitch)
                    .copy_to_nonoverlapping(copy.start.add(row * copy.stride), len);
                // No unknown reaches most of the padding, which need only be finite and not zero.
                let padding = copy.start.add(row * copy.stride + len);
                std::slice::from_raw_parts_mut(padding, pitch + radius - len).fill(T::of(1.0));
            }
            for index in (-(radius as isize)..0).chain(len as isize..(len + radius) as isize) {
                let (node, sign) = fold(index);
                for row in 0..self.count {
                    *copy.start.add(row * copy.stride).offset(index) =
                        T::of(sign) * *rows.add(row * pitch + node);
                }
            }
        }
        copy
    }

    /// For its rows from the entry `start` on, which are in the layer along `axis`.
    fn stretching(&self, axis: usize, start: usize) -> Stretching<T> {
        let (states, layer) = (&self.tables.states, self.update.layer());
        // In 2D a strip's rows are slabs.
        let is_across_slabs = self.interior.axes[1].is_none();
        let changes_by_row = axis == usize::from(!is_across_slabs);
        let node = if axis == 2 { start } else { self.first[axis] };
        let table = &self.tables.stretching[layer.kind()][axis];
        let filters = match layer {
            Layer::Stepped {
                states: all,
                shift,
                half_step,
            } => {
                assert!(all.len == states.len(), "the states do not fit the layer");
                let [slab, row] = self.first;
                let first = states.row_start(axis, slab, row)
                    + if axis == 2 {
                        states.before(2, start)
                    } else {
                        0
                    };
                let stride = match is_across_slabs {
                    true => states.slab_start(slab + 1) - states.slab_start(slab),
                    false => FILTERS * states.run(axis),
                };
                let rows = Rows {
                    start: all.raw.start.wrapping_add(first),
                    stride,
                };
                Some(Filters {
                    states: rows,
                    run: states.run(axis),
                    half_step: T::of(half_step),
                    shift: T::of(shift),
                })
            }
            Layer::Real | Layer::Imaginary => None,
        };
        Stretching {
            factors: table.each_ref().map(|part| part[node..].as_ptr()),
            row_step: usize::from(changes_by_row),
            is_along_row: axis == 2,
            is_change: false,
            filters,
        }
    }
}
