//! Where a NIfTI scan's voxels lie in a problem, and upright samples of one that is tilted.

use std::path::Path;

use ndarray::{ArrayD, ArrayView3, Ix3};
use rayon::prelude::*;

use super::sampling::interpolate;
use crate::atomic::write_file;
use crate::error::{Result, refuse};
use crate::problem::geometry::vector::{cross, dot, length};
use crate::problem::read::nifti::{Affine, Voxels};
use crate::problem::read::{MAX_VALUES, Placement, room_for};
use crate::problem::{Point, Problem};

/// A tilted scan is sampled twice as finely as its voxels, if that takes no more values than this.
const MOST_FINE_VALUES: f64 = 4e7;

#[derive(Clone, Debug)]
pub(crate) struct Scan {
    pub voxels: Voxels,
    /// From the indices of the file to the problem's coordinates.
    pub place: Affine,
}

/// What holds between and beyond the voxels.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Between {
    Linear,
    Nearest,
    /// The nearest, and zero beyond.
    Labels,
}

fn moved(affine: &Affine, [i, j, k]: Point) -> Point {
    affine.map(|row| row[0] * i + row[1] * j + row[2] * k + row[3])
}

impl Scan {
    /// For samples at `placement`, whose axes are these of the upright volume.
    pub(super) fn upright(voxels: Voxels, axes: &[usize], placement: &Placement) -> Self {
        let mut place = Affine::default();
        for (k, &axis) in axes.iter().enumerate() {
            let ((own, is_flipped), step) = (voxels.axes[axis], placement.spacing[k]);
            (place[k][own], place[k][3]) = match is_flipped {
                true => (
                    -step,
                    placement.origin[k] + (voxels.shape[own] - 1) as f64 * step,
                ),
                false => (step, placement.origin[k]),
            };
        }
        Self { voxels, place }
    }

    pub fn as_stated(voxels: Voxels) -> Self {
        Self {
            place: voxels.in_metres(),
            voxels,
        }
    }

    pub fn position(&self, index: [usize; 3]) -> Point {
        moved(&self.place, index.map(|i| i as f64))
    }

    /// The box around it, sampled along x, y and z. `values` have been turned upright.
    pub(super) fn resampled(
        &self,
        values: &ArrayD<f64>,
        between: Between,
    ) -> Result<(ArrayD<f64>, Placement)> {
        let Voxels { shape, axes, .. } = self.voxels;
        let columns = [0, 1, 2].map(|index| self.place.map(|row| row[index]));
        let duals = [0, 1, 2].map(|n| cross(columns[(n + 1) % 3], columns[(n + 2) % 3]));
        let volume = dot(columns[0], duals[0]);
        let middle = moved(&self.place, shape.map(|len| (len - 1) as f64 / 2.0));
        let sides = self
            .place
            .map(|row| (0..3).map(|n| row[n].abs() * shape[n] as f64).sum::<f64>());
        let mut steps = axes.map(|(own, _)| length(columns[own]));
        let count = (0..3).map(|k| sides[k] / steps[k] + 1.0).product::<f64>();
        if count > MAX_VALUES as f64 || !volume.is_normal() {
            refuse!("its header tilts or shears it so that it cannot be sampled along x, y and z");
        }
        if 8.0 * count < MOST_FINE_VALUES {
            steps = steps.map(|step| step / 2.0);
        }
        let counts = [0, 1, 2].map(|k| (sides[k] / steps[k]).ceil() as usize);
        let origin = [0, 1, 2].map(|k| middle[k] - (counts[k] - 1) as f64 * steps[k] / 2.0);
        let (values, upright) = (values.as_standard_layout(), axes.map(|(own, _)| shape[own]));
        let values = values.as_slice().expect("it is in C order");
        let at = |index: [usize; 3]| {
            let offset = [0, 1, 2].map(|k| origin[k] + index[k] as f64 * steps[k] - middle[k]);
            let place = axes.map(|(own, is_flipped)| {
                let along = dot(duals[own], offset) / volume;
                (shape[own] - 1) as f64 / 2.0 + if is_flipped { -along } else { along }
            });
            let inside = [0, 1, 2].map(|k| place[k].clamp(0.0, (upright[k] - 1) as f64));
            match between {
                Between::Labels if (0..3).any(|k| (place[k] - inside[k]).abs() > 0.5) => 0.0,
                Between::Linear => interpolate(values, upright, inside),
                _ => interpolate(values, upright, inside.map(f64::round)),
            }
        };
        let mut all = room_for(counts.iter().product())?;
        let index = |n: usize| {
            [
                n / counts[2] / counts[1],
                n / counts[2] % counts[1],
                n % counts[2],
            ]
        };
        all.par_extend(
            (0..counts.iter().product())
                .into_par_iter()
                .map(|n| at(index(n))),
        );
        let all = ArrayD::from_shape_vec(&counts[..], all).expect("one value a sample");
        Ok((
            all,
            Placement {
                origin: origin.into(),
                spacing: steps.into(),
            },
        ))
    }
}

impl Problem {
    /// Writes values on the voxels of `output.nifti`'s scan, as a gzipped NIfTI file that lies over it.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) with no such scan or for another shape, and
    /// [`Error::Io`](crate::Error::Io) if the file cannot be written.
    pub fn write_nifti(&self, path: impl AsRef<Path>, values: &ArrayD<f64>) -> Result<()> {
        let Some(scan) = &self.results.scan else {
            refuse!("output.nifti is not set, so there is no scan to lie over");
        };
        let values: ArrayView3<f64> = match values.view().into_dimensionality::<Ix3>() {
            Ok(values) if values.shape() == scan.voxels.shape => values,
            _ => refuse!(
                "the values have shape {:?}, but the scan {:?}",
                values.shape(),
                scan.voxels.shape
            ),
        };
        write_file(path.as_ref(), |to| scan.voxels.write(to, values))
    }
}
