//! Solves G x = b for G = 1 + g − sL on the device, by Chebyshev iteration on algebraic V-cycles.
//!
//! The iteration count is fixed at set-up. So a solve needs no dot product and no wait for the
//! device, and is the same linear map every time, which the Krylov methods around it rely on.

mod coarsen;

use super::Space;
use crate::device::{Blend, Block, Product, Relaxation, Resident, Scale, System, View};
use crate::error::{Error, Result};
use coarsen::{DOMINANT, Fine, Row};

/// The error left by a solve. It perturbs the modes of the wave-solve, not its fixed point.
const REDUCTION: f64 = 1e-4;
const MOST_ITERATIONS: usize = 40;
/// Smoothing covers this share of the spectrum's top; the coarse grid takes the rest.
const SMOOTHED_FROM: f64 = 0.06;
/// The finest level is matrix-free and cheap, so it smooths more.
const FINE_DEGREE: usize = 5;
const COARSE_DEGREE: usize = 3;

/// The (momentum, step) pairs of Chebyshev iteration for a spectrum in [low, high].
fn chebyshev(low: f64, high: f64, degree: usize) -> Vec<(f64, f64)> {
    let (center, radius) = ((high + low) / 2.0, (high - low) / 2.0);
    let mut rho = radius / center;
    let later = (1..degree).map(|_| {
        let last = std::mem::replace(&mut rho, 0.0);
        rho = 1.0 / (2.0 * center / radius - last);
        (rho * last, 2.0 * rho / radius)
    });
    [(0.0, 1.0 / center)].into_iter().chain(later).collect()
}

/// The vectors of one iteration: two iterates and a residual.
struct Work([Block; 3]);

impl Work {
    fn new(space: &Space, len: usize, width: usize) -> Result<Self> {
        let block = || space.device.block(len, width);
        Ok(Self([block()?, block()?, block()?]))
    }

    fn views(&self, count: usize) -> [View<'_>; 3] {
        self.0.each_ref().map(|block| block.first(count))
    }
}

struct Level {
    /// None on the finest level.
    matrix: Option<Resident>,
    inverse_sums: Block,
    smoother: Vec<(f64, f64)>,
    work: Work,
    down: Option<Transfer>,
}

struct Transfer {
    restrict: Resident,
    prolong: Resident,
    coarse_rhs: Block,
}

pub(super) struct Multigrid {
    stiffness: f64,
    loss: Option<Block>,
    levels: Vec<Level>,
    outer: Vec<(f64, f64)>,
    work: Work,
}

impl Multigrid {
    pub fn new(space: &Space, stiffness: f64, loss: Option<&[f64]>, width: usize) -> Result<Self> {
        let operator = &space.operator;
        let row = |index: usize, entries: &mut Row| {
            entries.clear();
            if operator.mass[index] > 0.0 {
                operator.row(index, entries);
                for (column, value) in entries {
                    let identity = if *column as usize == index {
                        1.0 + loss.map_or(0.0, |loss| loss[index])
                    } else {
                        0.0
                    };
                    *value = identity - stiffness * *value;
                }
            }
        };
        let mut levels = Vec::new();
        let fine = Fine {
            len: space.len(),
            row: &row,
            weight: &|index| operator.mass[index] / space.mean_mass,
        };
        add_levels(space, &fine, None, width, &mut levels)?;
        let loss = loss
            .map(|loss| space.device.vector(space.len(), &|i| loss[i]))
            .transpose()?;
        let mut multigrid = Self {
            stiffness,
            loss,
            levels,
            outer: Vec::new(),
            work: Work::new(space, space.len(), width)?,
        };
        multigrid.calibrate(space)?;
        Ok(multigrid)
    }

    pub fn iterations(&self) -> usize {
        self.outer.len()
    }

    pub fn loss(&self) -> Option<View<'_>> {
        self.loss.as_ref().map(Block::all)
    }

    pub fn solve<'a>(&'a self, space: &Space, rhs: View<'a>) -> View<'a> {
        let device = &*space.device;
        let [mut x, mut older, residual] = self.work.views(rhs.count());
        device.assign(x, Scale::All(self.outer[0].1), self.cycle(space, 0, rhs));
        for (k, &(momentum, step)) in self.outer.iter().enumerate().skip(1) {
            self.system(space, 0).residual(device, residual, rhs, x);
            let terms = [
                (Scale::All(step), self.cycle(space, 0, residual)),
                (Scale::All(1.0 + momentum), x),
            ];
            let blend = Blend {
                keep: (k > 1).then_some(Scale::All(-momentum)),
                terms: &terms,
                weight: None,
            };
            device.blend(older, blend);
            std::mem::swap(&mut x, &mut older);
        }
        x
    }

    /// Finds the fewest iterations that reach `REDUCTION` on the error that V-cycles remove worst.
    fn calibrate(&mut self, space: &Space) -> Result<()> {
        let device = &*space.device;
        let (error, rhs, zero) = (space.block(1)?, space.block(1)?, space.block(1)?);
        let (error, rhs) = (error.all(), rhs.all());
        device.write(error, &|i| space.noise(2, i));
        let mut size = device.norms(error)?[0];
        // Each trial starts from what the last one left, which brings out the worst error.
        let mut trial = |multigrid: &Self| -> Result<f64> {
            space.options.check_cancel()?;
            multigrid
                .system(space, 0)
                .residual(device, rhs, zero.all(), error);
            device.update(
                error,
                Scale::All(1.0 / size),
                &[(Scale::All(1.0 / size), multigrid.solve(space, rhs))],
            );
            size = device.norms(error)?[0].max(f64::MIN_POSITIVE.sqrt());
            Ok(size)
        };
        let high = if space.operator.symmetric { 1.0 } else { 1.05 };
        for iterations in 2..=MOST_ITERATIONS {
            // The widest interval on which this many iterations are enough, with a margin.
            let ratio = ((2.0 / REDUCTION).acosh() / iterations as f64).cosh();
            self.outer = chebyshev(high * (ratio - 1.0) / (ratio + 1.0), high, iterations);
            if trial(self)? <= REDUCTION && trial(self)? <= 2.0 * REDUCTION {
                return Ok(());
            }
        }
        Err(Error::NotConverged(
            "multigrid does not converge on this grid; set solver.stepping = \"explicit\"".into(),
        ))
    }

    fn system<'a>(&'a self, space: &'a Space, level: usize) -> System<'a> {
        match &self.levels[level].matrix {
            Some(matrix) => System::Matrix(matrix),
            None => System::Stencil {
                stencil: &space.stencil,
                stiffness: self.stiffness,
                loss: self.loss(),
            },
        }
    }

    /// Chebyshev iteration on Jacobi sweeps, from the first of the views or from zero. Returns the
    /// views with the result first.
    fn smooth<'a>(
        &self,
        space: &Space,
        index: usize,
        rhs: View,
        [mut x, mut older, scratch]: [View<'a>; 3],
        from_zero: bool,
    ) -> [View<'a>; 3] {
        let level = &self.levels[index];
        let jacobi = level.inverse_sums.all();
        for (k, &(momentum, step)) in level.smoother.iter().enumerate() {
            if from_zero && k == 0 {
                space.device.weigh(older, step, jacobi, rhs);
            } else {
                space.device.relax(Relaxation {
                    system: self.system(space, index),
                    older,
                    x,
                    rhs,
                    jacobi,
                    keep: (k > usize::from(from_zero)).then_some(-momentum),
                    own: 1.0 + momentum,
                    step,
                    scratch,
                });
            }
            std::mem::swap(&mut x, &mut older);
        }
        [x, older, scratch]
    }

    fn cycle<'a>(&'a self, space: &Space, index: usize, rhs: View<'a>) -> View<'a> {
        let (level, device, count) = (&self.levels[index], &*space.device, rhs.count());
        let views @ [x, _, residual] =
            self.smooth(space, index, rhs, level.work.views(count), true);
        if let Some(Transfer {
            restrict,
            prolong,
            coarse_rhs,
        }) = &level.down
        {
            self.system(space, index).residual(device, residual, rhs, x);
            device.multiply(
                restrict,
                coarse_rhs.first(count),
                Product {
                    keep: false,
                    scale: 1.0,
                    x: residual,
                    base: None,
                },
            );
            let correction = self.cycle(space, index + 1, coarse_rhs.first(count));
            device.multiply(
                prolong,
                x,
                Product {
                    keep: true,
                    scale: 1.0,
                    x: correction,
                    base: None,
                },
            );
        }
        self.smooth(space, index, rhs, views, false)[0]
    }
}

fn add_levels(
    space: &Space,
    fine: &Fine,
    matrix: Option<Resident>,
    width: usize,
    levels: &mut Vec<Level>,
) -> Result<()> {
    space.options.check_cancel()?;
    let device = &*space.device;
    let (sums, coarse) = (fine.absolute_sums(), fine.coarsen());
    let transfer = |coarse: &coarsen::Coarse| -> Result<Transfer> {
        Ok(Transfer {
            restrict: device.matrix(&coarse.restrict)?,
            prolong: device.matrix(&coarse.prolong)?,
            coarse_rhs: device.block(coarse.matrix.rows(), width)?,
        })
    };
    levels.push(Level {
        inverse_sums: device.vector(fine.len, &|i| {
            if sums[i] > 0.0 { 1.0 / sums[i] } else { 0.0 }
        })?,
        smoother: chebyshev(
            if coarse.is_some() {
                SMOOTHED_FROM
            } else {
                DOMINANT
            },
            1.0,
            if matrix.is_none() {
                FINE_DEGREE
            } else {
                COARSE_DEGREE
            },
        ),
        work: Work::new(space, fine.len, width)?,
        down: coarse.as_ref().map(transfer).transpose()?,
        matrix,
    });
    let Some(matrix) = coarse.map(|coarse| coarse.matrix) else {
        return Ok(());
    };
    let row = |index: usize, entries: &mut Row| {
        entries.clear();
        entries.extend(matrix.row(index));
    };
    add_levels(
        space,
        &Fine {
            len: matrix.rows(),
            row: &row,
            weight: &|_| 1.0,
        },
        Some(device.matrix(&matrix)?),
        width,
        levels,
    )
}
