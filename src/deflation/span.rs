//! An orthonormal set of vectors on the device, held whole or as factors.

use crate::dense::{self, Matrix};
use crate::device::{Block, Device, Factors, Pending, Resident, View};
use crate::error::Result;

pub(super) enum Span {
    Dense(Block),
    /// The vectors are Ŵ·`mix`, where column j of Ŵ sums mode j's rank-one terms on every patch.
    Factored {
        patches: Vec<PatchFactors>,
        mix: Matrix,
    },
}

pub(super) struct PatchFactors {
    pub factors: Factors,
    /// The terms of each mode, which come in the order of the modes.
    pub ranks: Vec<usize>,
    resident: Resident,
}

impl PatchFactors {
    pub fn new(device: &dyn Device, factors: Factors, ranks: Vec<usize>) -> Result<Self> {
        Ok(Self {
            resident: device.factors(&factors)?,
            factors,
            ranks,
        })
    }

    fn mode_of_each_term(&self) -> impl Iterator<Item = usize> {
        self.ranks
            .iter()
            .enumerate()
            .flat_map(|(mode, &rank)| std::iter::repeat_n(mode, rank))
    }
}

impl Span {
    pub fn count(&self) -> usize {
        match self {
            Self::Dense(block) => block.all().count(),
            Self::Factored { mix, .. } => mix.ncols(),
        }
    }

    /// The scalars it holds on the device.
    pub fn scalars(&self) -> usize {
        match self {
            Self::Dense(block) => block.all().count() * block.all().len(),
            Self::Factored { patches, .. } => patches
                .iter()
                .map(|patch| patch.factors.left.len() + patch.factors.right.len())
                .sum(),
        }
    }

    /// Starts on WᵀV.
    pub fn measure(&self, device: &dyn Device, v: View) -> Vec<Pending> {
        match self {
            Self::Dense(block) => vec![device.project(block.all(), v)],
            Self::Factored { patches, .. } => patches
                .iter()
                .map(|patch| device.project_factors(&patch.resident, v))
                .collect(),
        }
    }

    /// WᵀV from its measure, for a V of `columns` columns.
    pub fn overlaps(
        &self,
        device: &dyn Device,
        measure: Vec<Pending>,
        columns: usize,
    ) -> Result<Matrix> {
        let sums = measure
            .into_iter()
            .map(|pending| device.fetch(pending))
            .collect::<Result<Vec<_>>>()?;
        let Self::Factored { patches, mix } = self else {
            return Ok(dense::from_columns(self.count(), columns, &sums[0]));
        };
        let mut by_mode = Matrix::zeros(mix.nrows(), columns);
        for (patch, sums) in patches.iter().zip(sums) {
            let places = (0..columns)
                .flat_map(|column| patch.mode_of_each_term().map(move |mode| (mode, column)));
            places
                .zip(sums)
                .for_each(|(place, sum)| by_mode[place] += sum);
        }
        Ok(mix.transpose() * by_mode)
    }

    pub fn project(&self, device: &dyn Device, v: View) -> Result<Matrix> {
        self.overlaps(device, self.measure(device, v), v.count())
    }

    /// V ← V + W·Y.
    pub fn add_to(&self, device: &dyn Device, v: View, y: &Matrix) {
        match self {
            Self::Dense(block) => device.combine(v, block.all(), &dense::to_columns(y)),
            Self::Factored { patches, mix } => {
                let by_mode = &(mix * y);
                for patch in patches {
                    let by_term: Vec<f64> = (0..v.count())
                        .flat_map(|column| {
                            patch
                                .mode_of_each_term()
                                .map(move |mode| by_mode[(mode, column)])
                        })
                        .collect();
                    device.combine_factors(v, &patch.resident, &by_term);
                }
            }
        }
    }

    /// Fills V with the vectors from `first` on.
    pub fn expand(&self, device: &dyn Device, v: View, first: usize) {
        if let Self::Dense(block) = self {
            return device.copy(v, block.columns(first..first + v.count()));
        }
        device.zero(v);
        self.add_to(
            device,
            v,
            &Matrix::from_fn(self.count(), v.count(), |i, j| f64::from(i == first + j)),
        );
    }

    /// Wᵀ F W for a linear map F, a few columns at a time through the two scratch views.
    pub fn galerkin(
        &self,
        device: &dyn Device,
        [x, y]: [View; 2],
        map: impl Fn(View, View) -> Result<()>,
    ) -> Result<Matrix> {
        let mut matrix = Matrix::zeros(self.count(), self.count());
        for first in (0..self.count()).step_by(x.count()) {
            let width = x.count().min(self.count() - first);
            let (x, y) = (x.columns(0..width), y.columns(0..width));
            self.expand(device, x, first);
            map(y, x)?;
            matrix
                .subcols_mut(first, width)
                .copy_from(self.project(device, y)?);
        }
        Ok(matrix)
    }
}

/// A new block that holds V·Y.
pub(super) fn rotated(device: &dyn Device, v: View, y: &Matrix) -> Result<Block> {
    let block = device.block(v.len(), y.ncols())?;
    device.combine(block.all(), v, &dense::to_columns(y));
    Ok(block)
}

/// WᵀV as a matrix.
pub(super) fn product(device: &dyn Device, w: View, v: View) -> Result<Matrix> {
    Ok(dense::from_columns(
        w.count(),
        v.count(),
        &device.fetch(device.project(w, v))?,
    ))
}
