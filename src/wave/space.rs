//! An operator on a device.
//!
//! Outside a wave-solve, vectors hold z = √M u. The plain dot product is then the mass-weighted
//! one, and a self-adjoint operator is a symmetric matrix.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use crate::device::cpu::HostOperator;
use crate::device::{Block, Device, Resident, Step, View, for_operator, noise};
use crate::error::Result;
use crate::operator::Operator;
use crate::options::Options;
use crate::pages::PIECE;

/// The entries that go to the device together.
const UPLOAD: usize = 1 << 19;

pub(crate) struct Space {
    pub device: Arc<dyn Device>,
    pub operator: Arc<Operator>,
    pub host: HostOperator,
    pub options: Options,
    pub stencil: Resident,
    /// M is the mass over this, so that z is of the size of u in any units.
    pub mean_mass: f64,
    /// √M and its inverse. Plain passes do without.
    roots: OnceLock<[Block; 2]>,
}

impl Space {
    pub fn new(device: Arc<dyn Device>, operator: Arc<Operator>, options: Options) -> Result<Self> {
        let device = for_operator(device, &operator);
        let pieces = operator.mass.par_chunks(PIECE);
        let sums = Vec::from_par_iter(pieces.map(|piece| piece.iter().sum::<f64>()));
        let space = Self {
            stencil: device.stencil(&operator.stencil)?,
            roots: OnceLock::new(),
            host: HostOperator::new(&operator.stencil),
            mean_mass: operator.team().sum(sums.iter().sum()) / operator.unknowns as f64,
            device,
            operator,
            options,
        };
        if !space.operator.absorber.is_matched() {
            space.upload_weights()?;
        }
        Ok(space)
    }

    /// With a matched layer, this must come before any use of z.
    pub(super) fn upload_weights(&self) -> Result<()> {
        if self.roots.get().is_some() {
            return Ok(());
        }
        let (device, mass, mean_mass) = (&self.device, &self.operator.mass, self.mean_mass);
        let (root, inverse_root) = (device.block(mass.len(), 1)?, device.block(mass.len(), 1)?);
        let mut values = vec![0.0; mass.len().min(UPLOAD)];
        for (first, mass) in (0..).step_by(UPLOAD).zip(mass.chunks(UPLOAD)) {
            let values = &mut values[..mass.len()];
            values
                .par_chunks_mut(PIECE)
                .zip(mass.par_chunks(PIECE))
                .for_each(|(values, mass)| {
                    values
                        .iter_mut()
                        .zip(mass)
                        .for_each(|(value, mass)| *value = mass.sqrt());
                });
            device.write_scaled(
                root.all().entries(first, mass.len()),
                mean_mass.sqrt().recip(),
                values,
            );
            values.par_chunks_mut(PIECE).for_each(|values| {
                values
                    .iter_mut()
                    .for_each(|value| *value = if *value > 0.0 { value.recip() } else { 0.0 });
            });
            device.write_scaled(
                inverse_root.all().entries(first, mass.len()),
                mean_mass.sqrt(),
                values,
            );
        }
        self.roots.get_or_init(|| [root, inverse_root]);
        Ok(())
    }

    fn roots(&self) -> &[Block; 2] {
        self.roots.get().expect("the weights were uploaded")
    }

    pub fn len(&self) -> usize {
        self.operator.mass.len()
    }

    pub fn block(&self, columns: usize) -> Result<Block> {
        self.device.block(self.len(), columns)
    }

    /// A repeatable random value at an unknown, and zero elsewhere.
    pub fn noise(&self, seed: u64, index: usize) -> f64 {
        if self.operator.mass[index % self.len()] > 0.0 {
            noise(seed, index)
        } else {
            0.0
        }
    }

    /// √M at a vector entry.
    pub fn root(&self, index: usize) -> f64 {
        (self.operator.mass[index] / self.mean_mass).sqrt()
    }

    /// u at a vector entry, given z there.
    pub fn unweighted(&self, index: usize, z: f64) -> f64 {
        if self.operator.mass[index] > 0.0 {
            z / self.root(index)
        } else {
            0.0
        }
    }

    /// u ← scale·z/√M.
    pub fn unweigh(&self, u: View, scale: f64, z: View) {
        self.device.weigh(u, scale, self.roots()[1].all(), z);
    }

    pub fn weights(&self) -> View<'_> {
        self.roots()[0].all()
    }

    /// y ← (shift + scale·L) z, with two scratch views of the same shape.
    pub fn apply(&self, y: View, shift: f64, scale: f64, z: View, [u, lu]: [View; 2]) {
        self.unweigh(u, 1.0, z);
        self.device.zero(lu);
        self.device
            .steps(&self.stencil, &[Step::new(u, lu, [shift, 0.0, scale])]);
        self.device.weigh(y, 1.0, self.weights(), lu);
    }
}
