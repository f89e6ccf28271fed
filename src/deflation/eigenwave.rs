//! EigenWave: the modes nearest ω are the leading eigenvectors of a filtered wave-solve.
//!
//! A block Krylov–Schur iteration (Stewart, SIAM J. Matrix Anal. Appl. 23, 2001) finds those in
//! bounded memory. Different λ can share one β, so Rayleigh–Ritz on L then tells them apart.

use std::sync::Arc;

use super::Fidelity;
use super::modes::{Modes, WIDTH, frequency, rayleigh_matrix};
use super::orthonormal::append;
use super::span::{Span, rotated};
use crate::dense::{self, Eigen, Matrix};
use crate::device::Block;
use crate::error::{Error, Result};
use crate::number::short;
use crate::options::Event;
use crate::problem::Precision;
use crate::wave::{Clock, Filter, Space, WaveSolver};

/// Products for each start vector before its share of the modes can be trusted to have shown up.
const WARM_UP: usize = 7;
/// The filter's side lobes reach 0.22; modes must stand clear of them.
const LOWEST_BETA: f64 = 0.27;
/// A symmetry of the cube repeats an eigenvalue 48 times at most.
const MOST_STARTS: usize = 64;

/// A search for the `count` modes nearest the clock's ω.
pub(crate) struct Search<'a> {
    pub space: &'a Arc<Space>,
    pub clock: Clock,
    /// The cost of a period of implicit steps, over that of the clock's.
    pub implicit_cost: f64,
    pub count: usize,
    /// A guess at how far from ω they reach.
    pub half_width: f64,
    /// Modes found earlier, which need not be found again.
    pub known: Option<&'a Modes>,
}

/// The relation S·V[..done] = V[..size]·H. The columns from `done` on await their wave-solve.
struct Arnoldi {
    wave: WaveSolver,
    basis: Block,
    hessenberg: Matrix,
    done: usize,
    size: usize,
    new: Block,
}

impl Arnoldi {
    fn capacity(&self) -> usize {
        self.hessenberg.nrows()
    }

    fn append_new(&mut self) -> Result<Matrix> {
        let coefficients = append(
            &*self.wave.space.device,
            &self.basis,
            self.size,
            self.new.all(),
            self.wave.scratch(WIDTH)[0],
        )?;
        self.size += WIDTH;
        Ok(coefficients)
    }

    fn add_starts(&mut self, seed: usize) -> Result<()> {
        let space = &self.wave.space;
        for column in 0..WIDTH {
            space.device.write(self.new.column(column), &|i| {
                space.noise((seed + column) as u64, i)
            });
        }
        self.append_new().map(drop)
    }

    fn extend(&mut self) -> Result<()> {
        self.wave.filtered(
            self.new.all(),
            self.basis.columns(self.done..self.done + WIDTH),
            &Vec::from_iter(0..WIDTH),
        )?;
        let coefficients = self.append_new()?;
        self.hessenberg
            .submatrix_mut(0, self.done, self.size, WIDTH)
            .copy_from(coefficients);
        self.done += WIDTH;
        Ok(())
    }

    fn ritz(&self) -> Result<Eigen> {
        Eigen::of(
            &self
                .hessenberg
                .submatrix(0, 0, self.done, self.done)
                .to_owned(),
            self.wave.space.operator.symmetric,
        )
    }

    /// How many of these Ritz vectors have converged.
    fn converged(&self, ritz: &Eigen, chosen: &[usize]) -> usize {
        let tolerance = if self.wave.space.device.precision() == Precision::F64 {
            1e-9
        } else {
            2e-6
        };
        let coupling = self
            .hessenberg
            .submatrix(self.done, 0, self.size - self.done, self.done);
        chosen
            .iter()
            .filter(|&&index| (coupling * ritz.vectors.col(index)).norm_l2() <= tolerance)
            .count()
    }

    /// Shrinks the relation to the invariant subspace with the orthonormal basis `schur`, in a basis
    /// with room for `capacity` columns.
    fn restart(&mut self, schur: &Matrix, capacity: usize) -> Result<()> {
        let (space, kept, waiting) = (
            self.wave.space.clone(),
            schur.ncols(),
            self.size - self.done,
        );
        let (device, spare) = (&*space.device, space.block(kept + waiting)?);
        device.combine(
            spare.first(kept),
            self.basis.first(self.done),
            &dense::to_columns(schur),
        );
        device.copy(
            spare.columns(kept..kept + waiting),
            self.basis.columns(self.done..self.size),
        );
        if capacity > self.capacity() {
            // The old basis goes first, so that the two are never held together.
            self.basis = space.block(1)?;
            device.finish(spare.all())?;
            self.basis = space.block(capacity)?;
            self.hessenberg.resize_with(capacity, capacity, |_, _| 0.0);
        }
        device.copy(self.basis.first(kept + waiting), spare.all());
        let images = self.hessenberg.submatrix(0, 0, self.size, self.done) * schur;
        self.hessenberg.fill(0.0);
        self.hessenberg
            .submatrix_mut(0, 0, kept, kept)
            .copy_from(schur.transpose() * images.subrows(0, self.done));
        self.hessenberg
            .submatrix_mut(kept, 0, waiting, kept)
            .copy_from(images.subrows(self.done, waiting));
        (self.done, self.size) = (kept, kept + waiting);
        Ok(())
    }
}

/// Why a set of converged modes is not yet the answer.
enum Shortfall {
    /// A mode nearer ω may have a smaller β than those found.
    TooFew,
    /// An eigenvalue may be repeated more often than there are start vectors.
    TooFewStarts,
}

impl Search<'_> {
    /// A few beyond `count`, to see the edge of the set.
    fn first_wanted(count: usize) -> usize {
        count + 2 + count / 24
    }

    fn capacity(wanted: usize, starts: usize) -> usize {
        wanted + wanted * 3 / 4 + 8 * WIDTH + 3 * starts
    }

    /// The most vectors that a search for `count` modes holds at once, if they come in `repeats`.
    pub fn vectors(count: usize, repeats: usize) -> usize {
        let (wanted, starts) = (
            Self::first_wanted(count),
            WIDTH * repeats.next_power_of_two().min(4),
        );
        Self::capacity(wanted, starts)
            + starts
            + wanted
            + (wanted / 4 + 2 * WIDTH).max(4 * WIDTH)
            + 4 * WIDTH
    }

    /// The most modes that can be sought among this many unknowns.
    pub fn most_modes(unknowns: usize) -> usize {
        unknowns.saturating_sub(64) / 5
    }

    /// Returns the modes and the wave-solves spent.
    pub fn run(&self) -> Result<(Modes, usize)> {
        let mut spent = 0;
        for attempt in 0..6 {
            let wave = self.steady_wave(self.half_width * 1.6f64.powi(attempt), &mut spent)?;
            if let Some(mut modes) = self.attempt(wave, &mut spent)? {
                modes.sharpen(self.space)?;
                modes.estimate_physical(self.space)?;
                return Ok((modes, spent));
            }
        }
        Err(Error::NotConverged(format!(
            "could not isolate {} modes around ω = {}; lower deflation.modes",
            self.count,
            short(self.clock.omega)
        )))
    }

    /// Falls back on a shorter filter, and then on implicit steps, where explicit ones amplify.
    fn steady_wave(&self, half_width: f64, spent: &mut usize) -> Result<WaveSolver> {
        let wave = |clock, half_width| {
            WaveSolver::new(
                self.space.clone(),
                Filter::band_pass(clock, half_width),
                WIDTH,
            )
        };
        // A filter that is twice too wide takes eight times the wave-solves, each half as long.
        let pays = |widening: &f64| *widening == 1.0 || widening.powi(2) < self.implicit_cost;
        for widening in [1.0, 1.7, 3.0].into_iter().filter(pays) {
            let wave = wave(self.clock, widening * half_width)?;
            if !wave.amplifies(spent)? {
                return Ok(wave);
            }
        }
        wave(Clock::implicit(self.clock.omega), half_width)
    }

    fn begin(&self, wave: WaveSolver, capacity: usize) -> Result<Arnoldi> {
        let space = self.space;
        let mut arnoldi = Arnoldi {
            basis: space.block(capacity)?,
            hessenberg: Matrix::zeros(capacity, capacity),
            done: 0,
            size: 0,
            new: space.block(WIDTH)?,
            wave,
        };
        if let Some(known) = self.known {
            let eigen = Eigen::of(&known.rayleigh, space.operator.symmetric)?;
            let filter = &arnoldi.wave.filter;
            let mut useful = eigen.order(|value| -filter.beta(frequency(value)));
            useful.retain(|&index| filter.beta(frequency(eigen.values[index].re)) > 0.1);
            useful.truncate(capacity - 8 * WIDTH);
            if !useful.is_empty() {
                let (schur, kept) = (eigen.basis(&useful), useful.len());
                known
                    .span
                    .add_to(&*space.device, arnoldi.basis.first(kept), &schur);
                let images = dense::function(
                    &(schur.transpose() * &known.rayleigh * &schur),
                    space.operator.symmetric,
                    |value| filter.response(value),
                )?;
                arnoldi
                    .hessenberg
                    .submatrix_mut(0, 0, kept, kept)
                    .copy_from(images);
                (arnoldi.done, arnoldi.size) = (kept, kept);
            }
        }
        Ok(arnoldi)
    }

    /// None when the filter is too narrow to hold the modes.
    fn attempt(&self, wave: WaveSolver, spent: &mut usize) -> Result<Option<Modes>> {
        let (mut wanted, mut starts) = (Self::first_wanted(self.count), WIDTH);
        let mut arnoldi = self.begin(wave, Self::capacity(wanted, starts))?;
        arnoldi.add_starts(*spent)?;
        let (mut warm_at, limit) = (*spent + WARM_UP * starts, *spent + 40 * wanted + 2000);
        let (mut look_at, mut found) = (warm_at, 0);
        while *spent < limit {
            arnoldi.extend()?;
            *spent += WIDTH;
            self.space.options.tell(Event::Modes {
                found: found.min(self.count),
                wanted: self.count,
                wave_solves: *spent,
            });
            let is_full = arnoldi.size + WIDTH > arnoldi.capacity();
            if !is_full && (*spent < look_at || arnoldi.done < wanted + wanted / 4 + starts) {
                continue;
            }
            // The small eigenproblem grows with the cube of the basis, so look less often as it does.
            look_at = *spent + arnoldi.done / 24;
            let ritz = arnoldi.ritz()?;
            let order = ritz.order(|beta| -beta);
            let lowest_beta = ritz.values[order[wanted - 1]].re;
            found = arnoldi.converged(&ritz, &order[..wanted]);
            let clear = order
                .iter()
                .take_while(|&&index| ritz.values[index].re > LOWEST_BETA)
                .count();
            let mut new_starts = 0;
            if *spent >= warm_at + WARM_UP * starts
                && clear < wanted
                && arnoldi.converged(&ritz, &order[..clear]) == clear
            {
                // Repeats of the modes found may fill the gap; failing that, only a wider filter can.
                let betas = order[..clear]
                    .iter()
                    .map(|&index| ritz.values[index].re)
                    .collect::<Vec<_>>();
                if !self.may_repeat(&betas, 1e-5, starts) {
                    return Ok(None);
                }
                new_starts = starts;
            } else if *spent >= warm_at && found == wanted {
                match self.select(&arnoldi, &ritz.basis(&order[..wanted]), lowest_beta, starts)? {
                    Ok(modes) => return Ok(Some(modes)),
                    Err(Shortfall::TooFew) => wanted += 2 + wanted / 12,
                    Err(Shortfall::TooFewStarts) => new_starts = starts,
                }
            }
            starts += new_starts;
            let capacity = Self::capacity(wanted, starts);
            if arnoldi.size + new_starts + WIDTH > arnoldi.capacity() {
                let kept = (wanted + wanted / 4 + 2 * WIDTH).min(arnoldi.done - WIDTH);
                arnoldi.restart(&ritz.basis(&order[..kept]), capacity)?;
            }
            for first in (0..new_starts).step_by(WIDTH) {
                arnoldi.add_starts(*spent + first)?;
                warm_at = *spent + WARM_UP * starts;
            }
        }
        Err(Error::NotConverged(format!(
            "only {found} of {} modes converged in {spent} wave-solves",
            self.count
        )))
    }

    /// Whether one of the sorted values appears as often as `starts` start vectors can show.
    fn may_repeat(&self, sorted: &[f64], resolution: f64, starts: usize) -> bool {
        let has_room = Self::capacity(Self::first_wanted(self.count), 2 * starts)
            < self.space.operator.unknowns * 3 / 4;
        starts < MOST_STARTS
            && has_room
            && sorted
                .windows(starts)
                .any(|run| (run[starts - 1] - run[0]).abs() < resolution)
    }

    /// Rayleigh–Ritz on L over converged vectors, which hold every mode with β above `lowest_beta`.
    fn select(
        &self,
        arnoldi: &Arnoldi,
        schur: &Matrix,
        lowest_beta: f64,
        starts: usize,
    ) -> Result<std::result::Result<Modes, Shortfall>> {
        let (space, omega, filter) = (&**self.space, self.clock.omega, &arnoldi.wave.filter);
        let converged = Span::Dense(rotated(
            &*space.device,
            arnoldi.basis.first(arnoldi.done),
            schur,
        )?);
        let rayleigh = rayleigh_matrix(space, &converged)?;
        drop(converged);
        let eigen = Eigen::of(&rayleigh, space.operator.symmetric)?;
        let lambda = |&index: &usize| frequency(eigen.values[index].re);
        let mut order = eigen.order(|value| (frequency(value) - omega).abs());
        let reach = (lambda(&order[self.count - 1]) - omega).abs();
        let (chosen, others) = order.split_at_mut(self.count);
        chosen.sort_by(|a, b| lambda(a).total_cmp(&lambda(b)));
        let eigenfrequencies: Vec<f64> = chosen.iter().map(lambda).collect();
        if self.may_repeat(&eigenfrequencies, 1e-4 * self.half_width, starts) {
            return Ok(Err(Shortfall::TooFewStarts));
        }
        let stride = self.half_width / 1000.0;
        let edge = |direction: f64| {
            let inside = (0..20_000).map(|k| (omega + direction * stride * f64::from(k)).max(0.0));
            inside
                .take_while(|&lambda| filter.beta(lambda) >= lowest_beta)
                .last()
                .unwrap_or(omega)
        };
        let covered = [edge(-1.0), edge(1.0)];
        if covered[0] > (omega - reach).max(0.0) + 2.0 * stride
            || covered[1] < omega + reach - 2.0 * stride
        {
            return Ok(Err(Shortfall::TooFew));
        }
        let rotation = eigen.basis(chosen);
        Ok(Ok(Modes {
            span: Span::Dense(rotated(
                &*space.device,
                arnoldi.basis.first(arnoldi.done),
                &(schur * &rotation),
            )?),
            rayleigh: rotation.transpose() * rayleigh * &rotation,
            eigenfrequencies,
            estimates: None,
            neighbours: others.iter().map(lambda).collect(),
            covered,
            error: Fidelity::Exact.error(),
            precision: space.device.precision(),
        }))
    }
}
