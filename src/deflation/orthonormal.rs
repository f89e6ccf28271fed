//! Block Gram–Schmidt on the device.

use super::span::product;
use crate::dense::{self, Matrix};
use crate::device::{Block, Device, View};
use crate::error::Result;

const MOST_ROUNDS: usize = 5;
/// Below this share of the largest, a Gram eigenvalue is rounding noise in f32.
const NOISE: f64 = 1e-7;

/// Makes `new` orthonormal and orthogonal to the first `size` columns of `basis`, and stores it after
/// them. Returns the R of new = basis·R. Dependent columns are replaced by their rounding noise.
///
/// `new` and `scratch` have one shape, and are overwritten.
pub(super) fn append<'a>(
    device: &dyn Device,
    basis: &Block,
    size: usize,
    mut new: View<'a>,
    mut scratch: View<'a>,
) -> Result<Matrix> {
    let (width, old) = (new.count(), basis.first(size));
    let (mut above, mut diagonal) = (Matrix::zeros(size, width), dense::identity(width));
    for round in 0..MOST_ROUNDS {
        let overlaps = product(device, old, new)?;
        device.combine(new, old, &dense::to_columns(&-&overlaps));
        above += overlaps * &diagonal;

        let gram = product(device, new, new)?;
        let (squares, directions) = dense::symmetric_eigen(&gram)?;
        let floor = (NOISE * squares[width - 1]).max(1e-30);
        let lengths: Vec<f64> = squares
            .iter()
            .map(|square| square.max(floor).sqrt())
            .collect();
        device.zero(scratch);
        device.combine(
            scratch,
            new,
            &dense::to_columns(&Matrix::from_fn(width, width, |i, j| {
                directions[(i, j)] / lengths[j]
            })),
        );
        diagonal = Matrix::from_fn(width, width, |i, j| lengths[i] * directions[(j, i)]) * diagonal;
        std::mem::swap(&mut new, &mut scratch);
        // A round that shortened nothing much has left nothing to correct.
        if round > 0 && squares[0] > 0.5 {
            break;
        }
    }
    device.copy(basis.columns(size..size + width), new);
    Ok(Matrix::from_fn(size + width, width, |i, j| {
        if i < size {
            above[(i, j)]
        } else {
            diagonal[(i - size, j)]
        }
    }))
}

/// The thin QR factorisation of `count` columns, which `fill(view, first)` makes a few at a time in
/// the first scratch view.
pub(super) fn factorise(
    device: &dyn Device,
    count: usize,
    [new, scratch]: [View; 2],
    fill: impl Fn(View, usize) -> Result<()>,
) -> Result<(Block, Matrix)> {
    let (q, mut r) = (device.block(new.len(), count)?, Matrix::zeros(count, count));
    for first in (0..count).step_by(new.count()) {
        let width = new.count().min(count - first);
        fill(new.columns(0..width), first)?;
        r.submatrix_mut(0, first, first + width, width)
            .copy_from(append(
                device,
                &q,
                first,
                new.columns(0..width),
                scratch.columns(0..width),
            )?);
    }
    Ok((q, r))
}
