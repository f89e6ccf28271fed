//! A set of modes, and what is known of the spectrum around them.

use super::Fidelity;
use super::span::Span;
use crate::dense::{self, Eigen, Matrix};
use crate::error::Result;
use crate::problem::Precision;
use crate::wave::{Filter, Space};

/// The columns that go through scratch vectors at a time.
pub(super) const WIDTH: usize = 4;

pub(crate) struct Modes {
    /// Eigenvectors by rising eigenfrequency, or Schur vectors where L is not symmetric.
    pub(super) span: Span,
    /// WᵀLW.
    pub(super) rayleigh: Matrix,
    /// Ascending.
    pub eigenfrequencies: Vec<f64>,
    /// With ballast, which moves all but those at ω, estimates of the physical ones.
    pub(super) estimates: Option<Vec<f64>>,
    /// Eigenfrequencies that were found but are not in the set.
    pub(super) neighbours: Vec<f64>,
    /// No other eigenfrequency lies in this interval.
    pub(super) covered: [f64; 2],
    /// Their [`Fidelity`], as it is stored.
    pub(super) error: f64,
    /// The lowest that they were found or stored in.
    pub(super) precision: Precision,
}

pub(super) fn frequency(eigenvalue: f64) -> f64 {
    (-eigenvalue).max(0.0).sqrt()
}

/// WᵀLW, from products in the device's precision.
pub(super) fn rayleigh_matrix(space: &Space, span: &Span) -> Result<Matrix> {
    let blocks = [
        space.block(WIDTH)?,
        space.block(WIDTH)?,
        space.block(WIDTH)?,
        space.block(WIDTH)?,
    ];
    let scale = space.operator.row_sum_bound;
    let scaled = span.galerkin(
        &*space.device,
        [blocks[0].all(), blocks[1].all()],
        |y, x| {
            space.apply(
                y,
                0.0,
                1.0 / scale,
                x,
                [&blocks[2], &blocks[3]].map(|block| block.first(x.count())),
            );
            space.options.check_cancel()
        },
    )?;
    Ok(scale * scaled)
}

impl Modes {
    pub fn count(&self) -> usize {
        self.span.count()
    }

    pub fn scalars(&self) -> usize {
        self.span.scalars()
    }

    pub fn fidelity(&self) -> Fidelity {
        Fidelity::from_error(self.error)
    }

    pub fn is_compressed(&self) -> bool {
        matches!(self.span, Span::Factored { .. })
    }

    /// Each compressed mode's rank over all patches.
    pub fn ranks(&self) -> Vec<usize> {
        let Span::Factored { patches, .. } = &self.span else {
            return Vec::new();
        };
        (0..self.count())
            .map(|mode| patches.iter().map(|patch| patch.ranks[mode]).sum())
            .collect()
    }

    pub fn physical_eigenfrequencies(&self) -> &[f64] {
        self.estimates.as_ref().unwrap_or(&self.eigenfrequencies)
    }

    /// Rayleigh–Ritz without the ballast: (L + ω²)u = (ω² − λ²)·(the physical share of the mass)·u.
    pub fn estimate_physical(&mut self, space: &Space) -> Result<()> {
        let (operator, device) = (&space.operator, &*space.device);
        let Some(ballast) = operator
            .ballast
            .filter(|_| self.estimates.is_none() && self.fidelity() != Fidelity::Borrowed)
        else {
            return Ok(());
        };
        let mut shares = vec![1.0; space.len()];
        for &(entry, added) in &operator.added_mass {
            shares[entry as usize] -= added / operator.mass[entry as usize];
        }
        let shares = device.vector(space.len(), &|i| shares[i])?;
        let blocks = [space.block(WIDTH)?, space.block(WIDTH)?];
        let mass = self
            .span
            .galerkin(device, [blocks[0].all(), blocks[1].all()], |y, x| {
                device.weigh(y, 1.0, shares.all(), x);
                space.options.check_cancel()
            })?;
        let square = ballast.omega.powi(2);
        let shifted = &self.rayleigh + square * dense::identity(self.count());
        let gaps = Eigen::of(&(dense::inverse(&mass) * shifted), false)?.values;
        let mut estimates: Vec<f64> = gaps.iter().map(|gap| frequency(gap.re - square)).collect();
        estimates.sort_by(f64::total_cmp);
        self.estimates = Some(estimates);
        Ok(())
    }

    pub fn nearest(&self, omega: f64) -> f64 {
        let known = self
            .eigenfrequencies
            .iter()
            .chain(&self.neighbours)
            .copied();
        known
            .min_by(|a, b| (a - omega).abs().total_cmp(&(b - omega).abs()))
            .unwrap_or(f64::NAN)
    }

    /// How far ω is from the middle of the set, in half-widths of it. A set that starts at the
    /// bottom of the spectrum is centred on any ω in its lower half.
    pub fn offset(&self, omega: f64) -> f64 {
        let (low, high) = (
            self.eigenfrequencies[0],
            self.eigenfrequencies[self.count() - 1],
        );
        let offset = (2.0 * omega - low - high) / (high - low).max(1e-3 * omega);
        let is_lowest = self.covered[0] == 0.0 && self.neighbours.iter().all(|&other| other >= low);
        if is_lowest {
            offset.max(0.0)
        } else {
            offset.abs()
        }
    }

    /// The largest |β| left undeflated. Outside the searched interval, any λ in `spectrum` may be one.
    pub fn predicted_rate(&self, filter: &Filter, spectrum: [f64; 2]) -> f64 {
        const SAMPLES: usize = 600;
        let omega = filter.clock.omega;
        let lobes = 12.0 * omega * filter.clock.steps_per_period as f64 / filter.steps() as f64;
        let [low, high] = self.covered;
        let unknown = [
            [spectrum[0], low.min(spectrum[0] + lobes)],
            [spectrum[0].max(low - lobes), low],
            [high, spectrum[1].min(high + lobes)],
            [omega, omega],
        ];
        let sampled = unknown
            .into_iter()
            .filter(|&[from, to]| from <= to && (from < to || !(low..=high).contains(&from)));
        let sampled = sampled.flat_map(|[from, to]| {
            (0..=SAMPLES).map(move |k| from + (to - from) * k as f64 / SAMPLES as f64)
        });
        sampled
            .chain(self.neighbours.iter().copied())
            .map(|lambda| filter.beta(lambda).abs())
            .fold(0.0, f64::max)
    }

    /// The mode of `eigenfrequencies[index]` as a host vector of unit mass-weighted norm.
    pub fn vector(&self, space: &Space, index: usize) -> Result<Vec<f64>> {
        let (device, column) = (&*space.device, space.block(1)?);
        if space.operator.symmetric {
            self.span.expand(device, column.all(), index);
        } else {
            let eigen = Eigen::of(&self.rayleigh, false)?;
            self.span.add_to(
                device,
                column.all(),
                &eigen.basis(&eigen.order(frequency)[index..=index]),
            );
        }
        let mut values = device.download(column.all())?;
        values
            .iter_mut()
            .enumerate()
            .for_each(|(i, value)| *value = space.unweighted(i, *value) / space.mean_mass.sqrt());
        Ok(values)
    }

    /// Replaces the eigenvalues of a symmetric L by f64 Rayleigh quotients, whose error is the
    /// square of the vectors'. Near a resonance the small gap ω² − λ² needs those digits.
    pub(super) fn sharpen(&mut self, space: &Space) -> Result<()> {
        if !space.operator.symmetric {
            return Ok(());
        }
        let mut image = vec![0.0; space.len()];
        self.rayleigh = dense::identity(self.count());
        for index in 0..self.count() {
            space.options.check_cancel()?;
            let mode = self.vector(space, index)?;
            space.host.apply(&mode, &mut image, [0.0, 0.0, 1.0]);
            self.rayleigh[(index, index)] =
                space.operator.inner(&mode, &image) / space.operator.inner(&mode, &mode);
            self.eigenfrequencies[index] = frequency(self.rayleigh[(index, index)]);
        }
        self.eigenfrequencies.sort_by(f64::total_cmp);
        Ok(())
    }
}
