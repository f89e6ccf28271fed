//! An operator on a device.
//!
//! Outside a wave-solve, vectors hold z = √M u. The plain dot product is then the mass-weighted
//! one, and a self-adjoint operator is a symmetric matrix.

use std::sync::Arc;

use crate::device::cpu::HostOperator;
use crate::device::{Block, Device, Resident, Step, View, noise};
use crate::error::Result;
use crate::operator::Operator;
use crate::options::Options;

pub(crate) struct Space {
    pub device: Arc<dyn Device>,
    pub operator: Arc<Operator>,
    pub host: HostOperator,
    pub options: Options,
    pub stencil: Resident,
    /// M is the mass over this, so that z is of the size of u in any units.
    pub mean_mass: f64,
    root: Block,
    inverse_root: Block,
}

impl Space {
    pub fn new(device: Arc<dyn Device>, operator: Arc<Operator>, options: Options) -> Result<Self> {
        let mass = &operator.mass;
        let mean_mass = mass.iter().sum::<f64>() / operator.unknowns as f64;
        Ok(Self {
            stencil: device.stencil(&operator.stencil)?,
            root: device.vector(mass.len(), &|i| (mass[i] / mean_mass).sqrt())?,
            inverse_root: device.vector(mass.len(), &|i| {
                if mass[i] > 0.0 {
                    (mean_mass / mass[i]).sqrt()
                } else {
                    0.0
                }
            })?,
            host: HostOperator::new(&operator.stencil),
            mean_mass,
            device,
            operator,
            options,
        })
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
        self.device.weigh(u, scale, self.inverse_root.all(), z);
    }

    pub fn weights(&self) -> View<'_> {
        self.root.all()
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
