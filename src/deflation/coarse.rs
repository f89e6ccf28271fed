//! Modes from a coarser grid or a lower order.

use super::Fidelity;
use super::modes::{Modes, WIDTH, rayleigh_matrix};
use super::orthonormal::factorise;
use super::span::Span;
use crate::error::Result;
use crate::operator::Sparse;
use crate::wave::Space;

/// Interpolates the modes of `from` to `to` with the matrix `transfer`. They keep the
/// eigenfrequencies of the grid they were found on.
pub(crate) fn carry_over(
    modes: &Modes,
    from: &Space,
    to: &Space,
    transfer: &Sparse<f64>,
) -> Result<Modes> {
    let device = &*to.device;
    let (coarse, new, scratch) = (from.block(1)?, to.block(WIDTH)?, to.block(WIDTH)?);
    let (block, _) = factorise(
        device,
        modes.count(),
        [new.all(), scratch.all()],
        |view, first| {
            for column in 0..view.count() {
                modes.span.expand(device, coarse.all(), first + column);
                let mut u = device.download(coarse.all())?;
                u.iter_mut()
                    .enumerate()
                    .for_each(|(i, value)| *value = from.unweighted(i, *value));
                device.write(view.column(column), &|i| {
                    to.root(i)
                        * transfer
                            .row(i)
                            .map(|(j, weight)| weight * u[j as usize])
                            .sum::<f64>()
                });
            }
            to.options.check_cancel()
        },
    )?;
    let span = Span::Dense(block);
    let rayleigh = rayleigh_matrix(to, &span)?;
    // Gram–Schmidt mixed the modes; this parts them again, which keeps their ranks low.
    let eigen = crate::dense::Eigen::of(&rayleigh, true)?;
    let (rotation, sorted) = (
        eigen.basis(&eigen.order(|value| -value)),
        to.block(modes.count())?,
    );
    span.add_to(device, sorted.all(), &rotation);
    Ok(Modes {
        span: Span::Dense(sorted),
        rayleigh: rotation.transpose() * rayleigh * &rotation,
        eigenfrequencies: modes.eigenfrequencies.clone(),
        estimates: modes.estimates.clone(),
        neighbours: modes.neighbours.clone(),
        covered: modes.covered,
        error: Fidelity::Borrowed.error(),
        precision: modes.precision,
    })
}
