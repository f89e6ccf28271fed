//! The twin of step.wgsl: one fused step over some rows of a panel.

use std::ops::Range;

use super::lanes::{Kernel, Lanes};
use super::memory::Columns;
use crate::device::Step;
use crate::device::real::Real;
use crate::operator::{Panel, ROW_ALIGN};

/// A [`Step`] in raw form.
#[derive(Clone, Copy)]
pub(super) struct Update<T> {
    pub current: Columns<T>,
    pub next: Columns<T>,
    pub factors: [T; 3],
    pub damping: Option<Columns<T>>,
    pub forces: [Option<(T, Columns<T>)>; 2],
    pub filters: [Option<([T; 3], Columns<T>)>; 2],
}

impl<T: Real> Update<T> {
    /// `scale` is the factor by which the stencil falls short of L.
    pub fn new(step: &Step, scale: f64) -> Self {
        let [a, b, c] = step.factors;
        Self {
            current: Columns::of(step.current),
            next: Columns::of(step.next),
            factors: [a, b, c * scale].map(T::of),
            damping: step.damping.map(Columns::of),
            forces: [0, 1].map(|k| {
                step.forces
                    .get(k)
                    .map(|&(d, force)| (T::of(d), Columns::of(force)))
            }),
            filters: [0, 1].map(|k| {
                step.filters
                    .get(k)
                    .map(|&(w, sum)| (w.map(T::of), Columns::of(sum)))
            }),
        }
    }

    pub fn starting_at(mut self, column: usize) -> Self {
        let forces = self.forces.iter_mut().flatten().map(|(_, force)| force);
        let filters = self.filters.iter_mut().flatten().map(|(_, sum)| sum);
        for columns in [&mut self.current, &mut self.next]
            .into_iter()
            .chain(forces)
            .chain(filters)
        {
            *columns = columns.from(column, 0);
        }
        self
    }

    /// Finishes the step at entry `i`, given u and Lu there. `BARE` leaves out all the options.
    #[inline(always)]
    unsafe fn finish<L: Lanes<T>, const BARE: bool>(&self, column: usize, i: usize, u: L, lu: L) {
        unsafe {
            let [a, b, c] = self.factors;
            let next = self.next.column(column).add(i);
            let old = L::load(next);
            let mut change = L::splat(c).mul(lu);
            if !BARE {
                for force in &self.forces {
                    let Some((d, force)) = *force else { break };
                    change = L::splat(d).mul_add(L::load(force.column(column).add(i)), change);
                }
            }
            let mut new = L::splat(a).mul_add(u, L::splat(b).mul(old)).add(change);
            if !BARE {
                if let Some(damping) = self.damping {
                    new = L::load(damping.start.add(i)).mul_add(old.sub(new), new);
                }
                for filter in &self.filters {
                    let Some((w, sum)) = *filter else { break };
                    let sum = sum.column(column).add(i);
                    let levels = L::splat(w[2])
                        .mul_add(new, L::splat(w[1]).mul_add(u, L::splat(w[0]).mul(old)));
                    L::load(sum).add(levels).store(sum);
                }
            }
            new.store(next);
        }
    }

    fn is_bare(&self) -> bool {
        self.damping.is_none() && self.forces[0].is_none() && self.filters[0].is_none()
    }
}

/// The rows `rows` of the slabs `slabs`.
#[derive(Clone)]
pub(super) struct Region {
    pub slabs: Range<usize>,
    pub rows: Range<usize>,
}

/// One column of a `Band::Separable` of radius `R`.
pub(super) struct Separable<'a, T, const R: usize, const IS_3D: bool> {
    pub update: Update<T>,
    pub panel: Panel,
    pub region: Region,
    pub tables: &'a [Vec<Vec<T>>; 3],
    /// Indexed by vector entry.
    pub weight: Option<*const T>,
    pub uniform: &'a Uniform,
}

/// Where a separable band is simple enough to stay in registers.
#[derive(Default)]
pub(super) struct Uniform {
    /// The part of a row over which the tables are constant.
    entries: Range<usize>,
    /// The slabs and rows in which every axis has those same, symmetric, taps.
    isotropic: [Range<usize>; 2],
}

impl Uniform {
    pub fn of<T: Real>(panel: &Panel, tables: &[Vec<Vec<T>>; 3]) -> Self {
        let taps: Vec<T> = tables[2]
            .iter()
            .map(|table| table[panel.shape[2] / 2])
            .collect();
        let span = |axis: usize| {
            let (len, differs) = (panel.shape[axis], |&i: &usize| {
                tables[axis]
                    .iter()
                    .zip(&taps)
                    .any(|(table, &tap)| table[i] != tap)
            });
            (0..len / 2).rfind(differs).map_or(0, |i| i + 1)
                ..(len / 2..len).find(differs).unwrap_or(len)
        };
        let entries =
            span(2).start.next_multiple_of(ROW_ALIGN)..span(2).end / ROW_ALIGN * ROW_ALIGN;
        // The isotropic form rounds a little more, and f64 has to define the residual.
        let is_centred = size_of::<T>() == 4
            && taps.iter().eq(taps.iter().rev())
            && taps[taps.len() / 2] == T::default();
        match entries.is_empty() {
            true => Self::default(),
            false => Self {
                entries,
                isotropic: [0, 1].map(|axis| if is_centred { span(axis) } else { 0..0 }),
            },
        }
    }
}

/// A table's coefficients behind and ahead, and its diagonal.
#[derive(Clone, Copy)]
struct Taps<L, const R: usize> {
    behind: [L; R],
    ahead: [L; R],
    diagonal: L,
}

impl<L: Copy, const R: usize> Taps<L, R> {
    #[inline(always)]
    fn splat<T: Real>(table: &[Vec<T>], index: usize) -> Self
    where
        L: Lanes<T>,
    {
        let diagonal = L::splat(table[R][index]);
        let mut taps = Self {
            behind: [diagonal; R],
            ahead: [diagonal; R],
            diagonal,
        };
        for d in 0..R {
            taps.behind[d] = L::splat(table[R - 1 - d][index]);
            taps.ahead[d] = L::splat(table[R + 1 + d][index]);
        }
        taps
    }

    #[inline(always)]
    unsafe fn load<T: Real>(table: &[*const T; 7], index: usize) -> Self
    where
        L: Lanes<T>,
    {
        unsafe {
            let diagonal = L::load(table[R].add(index));
            let mut taps = Self {
                behind: [diagonal; R],
                ahead: [diagonal; R],
                diagonal,
            };
            for d in 0..R {
                taps.behind[d] = L::load(table[R - 1 - d].add(index));
                taps.ahead[d] = L::load(table[R + 1 + d].add(index));
            }
            taps
        }
    }

    /// Differences round about three times less than a plain weighted sum.
    #[inline(always)]
    unsafe fn apply<T>(&self, at: *const T, stride: usize, u: L, mut sums: [L; 2]) -> [L; 2]
    where
        L: Lanes<T>,
    {
        for d in 0..R {
            unsafe {
                sums[0] = self.behind[d].mul_add(L::load(at.sub((d + 1) * stride)).sub(u), sums[0]);
                sums[1] = self.ahead[d].mul_add(L::load(at.add((d + 1) * stride)).sub(u), sums[1]);
            }
        }
        sums
    }
}

impl<T: Real, const R: usize, const IS_3D: bool> Separable<'_, T, R, IS_3D> {
    #[inline(always)]
    unsafe fn point<L: Lanes<T>, const BARE: bool>(
        &self,
        update: &Update<T>,
        i: usize,
        taps: [&Taps<L, R>; 3],
    ) {
        unsafe {
            let [slab, pitch, _] = self.panel.strides();
            let at = update.current.start.add(i).cast_const();
            let u = L::load(at);
            let mut sums = [taps[2].diagonal.mul(u), taps[0].diagonal.mul(u)];
            sums = taps[2].apply(at, 1, u, sums);
            if IS_3D {
                sums = taps[1].apply(at, pitch, u, sums);
            }
            sums = taps[0].apply(at, slab, u, sums);
            self.finish::<L, BARE>(update, i, u, sums[0].add(sums[1]));
        }
    }

    /// Adds the neighbours at each distance first, which halves the arithmetic.
    #[inline(always)]
    unsafe fn isotropic_point<L: Lanes<T>, const BARE: bool>(
        &self,
        update: &Update<T>,
        i: usize,
        taps: &[L; R],
    ) {
        unsafe {
            let [slab, pitch, _] = self.panel.strides();
            let at = update.current.start.add(i).cast_const();
            let u = L::load(at);
            let (mut lu, minus_neighbours) = (u, L::splat(T::of(if IS_3D { -6.0 } else { -4.0 })));
            for (index, tap) in taps.iter().enumerate() {
                let d = index + 1;
                let along = L::load(at.sub(d)).add(L::load(at.add(d)));
                let mut across = L::load(at.sub(d * slab)).add(L::load(at.add(d * slab)));
                if IS_3D {
                    across = across.add(L::load(at.sub(d * pitch)).add(L::load(at.add(d * pitch))));
                }
                let excess = minus_neighbours.mul_add(u, along.add(across));
                lu = if index == 0 {
                    tap.mul(excess)
                } else {
                    tap.mul_add(excess, lu)
                };
            }
            self.finish::<L, BARE>(update, i, u, lu);
        }
    }

    #[inline(always)]
    unsafe fn finish<L: Lanes<T>, const BARE: bool>(
        &self,
        update: &Update<T>,
        i: usize,
        u: L,
        mut lu: L,
    ) {
        unsafe {
            if !BARE && let Some(weight) = self.weight {
                lu = lu.mul(L::load(weight.wrapping_add(i)));
            }
            update.finish::<L, BARE>(0, i, u, lu);
        }
    }

    #[inline(always)]
    unsafe fn rows<L: Lanes<T>, const BARE: bool>(&self) {
        let update = self.update;
        let mut along = [std::ptr::null(); 7];
        for (pointer, table) in along.iter_mut().zip(&self.tables[2]) {
            *pointer = table.as_ptr();
        }
        let (uniform, pitch) = (self.uniform.entries.clone(), self.panel.pitch);
        let constant = Taps::<L, R>::splat(&self.tables[2], uniform.start);
        for slab in self.region.slabs.clone() {
            for row in self.region.rows.clone() {
                let mut slow = Taps::<L, R>::splat(&self.tables[0], slab);
                let middle = if IS_3D {
                    Taps::splat(&self.tables[1], row)
                } else {
                    slow
                };
                if IS_3D {
                    slow.diagonal = slow.diagonal.add(middle.diagonal);
                }
                let start = self.panel.offset + (slab * self.panel.shape[1] + row) * pitch;
                let mut x = 0;
                while x < pitch {
                    if x == uniform.start {
                        if self.uniform.isotropic[0].contains(&slab)
                            && self.uniform.isotropic[1].contains(&row)
                        {
                            while x < uniform.end {
                                unsafe {
                                    self.isotropic_point::<L, BARE>(
                                        &update,
                                        start + x,
                                        &constant.ahead,
                                    )
                                };
                                x += L::COUNT;
                            }
                        }
                        while x < uniform.end {
                            unsafe {
                                self.point::<L, BARE>(
                                    &update,
                                    start + x,
                                    [&slow, &middle, &constant],
                                )
                            };
                            x += L::COUNT;
                        }
                        if x == pitch {
                            break;
                        }
                    }
                    unsafe {
                        self.point::<L, BARE>(
                            &update,
                            start + x,
                            [&slow, &middle, &Taps::load(&along, x)],
                        )
                    };
                    x += L::COUNT;
                }
            }
        }
    }
}

impl<T: Real, const R: usize, const IS_3D: bool> Kernel<T> for Separable<'_, T, R, IS_3D> {
    #[inline(always)]
    unsafe fn run<L: Lanes<T>>(self) {
        unsafe {
            if self.update.is_bare() && self.weight.is_none() {
                self.rows::<L, true>()
            } else {
                self.rows::<L, false>()
            }
        }
    }
}

/// `C` columns of a `Band::General` of radius `R`, which share each coefficient.
pub(super) struct General<'a, T, const R: usize, const C: usize> {
    pub update: Update<T>,
    pub panel: Panel,
    pub region: Region,
    pub guard: usize,
    pub d1: &'a [f64],
    pub edges: &'a [Vec<T>],
    pub mixed: &'a [Vec<T>],
    pub weight: &'a [T],
}

/// The running sums of `C` columns at one entry.
struct Sums<T, L, const C: usize> {
    at: Columns<T>,
    u: [L; C],
    sums: [[L; C]; 2],
}

impl<T: Real, L: Lanes<T>, const C: usize> Sums<T, L, C> {
    #[inline(always)]
    unsafe fn tap(&mut self, chain: usize, coefficient: L, offset: isize) {
        for column in 0..C {
            let difference =
                unsafe { L::load(self.at.column(column).offset(offset)) }.sub(self.u[column]);
            self.sums[chain][column] = coefficient.mul_add(difference, self.sums[chain][column]);
        }
    }

    #[inline(always)]
    unsafe fn edges<const R: usize>(&mut self, edges: &[*const T; R], i: usize, stride: isize) {
        for (d, edge) in edges.iter().enumerate() {
            let offset = (d as isize + 1) * stride;
            unsafe {
                self.tap(0, L::load(edge.add(i)), offset);
                self.tap(1, L::load(edge.add(i).offset(-offset)), -offset);
            }
        }
    }

    #[inline(always)]
    unsafe fn mixed<const R: usize>(
        &mut self,
        b: *const T,
        products: &[[[T; 2]; R]; R],
        [s, t]: [isize; 2],
    ) {
        for (p, products) in products.iter().enumerate() {
            for (q, &[same, opposite]) in products.iter().enumerate() {
                let (p, q) = ((p as isize + 1) * s, (q as isize + 1) * t);
                unsafe {
                    let (ahead, behind) = (L::load(b.offset(p)), L::load(b.offset(-p)));
                    let (right, left) = (L::load(b.offset(q)), L::load(b.offset(-q)));
                    self.tap(0, L::splat(same).mul(ahead.add(right)), p + q);
                    self.tap(1, L::splat(opposite).mul(ahead.add(left)), p - q);
                    self.tap(0, L::splat(opposite).mul(behind.add(right)), q - p);
                    self.tap(1, L::splat(same).mul(behind.add(left)), -p - q);
                }
            }
        }
    }
}

impl<T: Real, const R: usize, const C: usize> Kernel<T> for General<'_, T, R, C> {
    #[inline(always)]
    unsafe fn run<L: Lanes<T>>(self) {
        let (update, panel) = (self.update, self.panel);
        let (slab_stride, pitch) = (panel.strides()[0] as isize, panel.pitch as isize);
        let is_3d = panel.shape[1] > 1;
        let mut edges = [[std::ptr::null(); R]; 3];
        for (index, edge) in self.edges.iter().enumerate() {
            edges[panel.axes()[index / R]][index % R] = edge.as_ptr();
        }
        let mut products = [[[T::default(); 2]; R]; R];
        for (p, products) in products.iter_mut().enumerate() {
            for (q, product) in products.iter_mut().enumerate() {
                *product = [
                    T::of(self.d1[p] * self.d1[q]),
                    T::of(-self.d1[p] * self.d1[q]),
                ];
            }
        }
        let zero = [L::splat(T::default()); C];
        for slab in self.region.slabs.clone() {
            let rows = &self.region.rows;
            let mut local = (slab * panel.shape[1] + rows.start) * panel.pitch;
            let end = local + rows.len() * panel.pitch;
            while local < end {
                let (i, node) = (panel.offset + local, self.guard + local);
                let mut point = Sums {
                    at: update.current.from(0, i),
                    u: zero,
                    sums: [zero; 2],
                };
                unsafe {
                    for column in 0..C {
                        point.u[column] = L::load(point.at.column(column));
                    }
                    point.edges(&edges[0], node, slab_stride);
                    point.edges(&edges[2], node, 1);
                    if is_3d {
                        point.edges(&edges[1], node, pitch);
                    }
                    if let [b] = self.mixed {
                        point.mixed(b.as_ptr().add(node), &products, [slab_stride, 1]);
                    } else {
                        for (b, strides) in self.mixed.iter().zip([
                            [slab_stride, pitch],
                            [slab_stride, 1],
                            [pitch, 1],
                        ]) {
                            point.mixed(b.as_ptr().add(node), &products, strides);
                        }
                    }
                    let weight = L::load(self.weight.as_ptr().add(node));
                    for column in 0..C {
                        let lu = point.sums[0][column].add(point.sums[1][column]).mul(weight);
                        update.finish::<L, false>(column, i, point.u[column], lu);
                    }
                }
                local += L::COUNT;
            }
        }
    }
}
