//! `basis.npz`. docs/basis.md describes the format.

mod read;
mod write;

pub(crate) use read::StoredBasis;
pub(crate) use write::save;

use crate::device::noise;
use crate::grid::{Grid, Nodes};
use crate::operator::Panel;
use crate::wave::Space;

const FORMAT: f64 = 1.0;

/// The vector entries of a panel's nodes, in C order.
fn entries(panel: Panel) -> impl Iterator<Item = usize> {
    (0..panel.shape[0] * panel.shape[1])
        .flat_map(move |row| (0..panel.shape[2]).map(move |x| panel.offset + row * panel.pitch + x))
}

/// Each part of the fingerprint: its array's name, what it stands for, and its values.
fn fingerprint(grid: &Grid, space: &Space) -> [(&'static str, &'static str, Vec<f64>); 5] {
    let mix = |values: &mut dyn Iterator<Item = f64>| {
        values
            .enumerate()
            .map(|(i, value)| (2.0 + noise(3, i)) * value)
            .sum::<f64>()
    };
    let shapes = grid
        .patches
        .iter()
        .flat_map(|patch| patch.shape[..grid.dim].iter().map(|&nodes| nodes as f64));
    let sides = grid.patches.iter().flat_map(|patch| {
        patch.sides[..grid.dim]
            .iter()
            .flatten()
            .map(|&side| f64::from(side as u8))
    });
    let extents = grid.patches.iter().map(|patch| match &patch.nodes {
        Nodes::Tensor(axes) => mix(&mut axes.iter().flatten().map(|x| x.abs())),
        Nodes::Curved(points) => mix(&mut points.iter().flatten().map(|x| x.abs())),
    });
    let operator = &space.operator;
    let nodes = || {
        operator
            .stencil
            .panels
            .iter()
            .flat_map(|&(panel, _)| entries(panel))
    };
    let (mut probe, mut image) = (vec![0.0; space.len()], vec![0.0; space.len()]);
    nodes()
        .enumerate()
        .filter(|&(_, i)| operator.mass[i] > 0.0)
        .for_each(|(node, i)| probe[i] = noise(4, node));
    space.host.apply(&probe, &mut image, [0.0, 0.0, -1.0]);
    [
        ("nodes", "grid size", shapes.collect()),
        ("order", "grid order", vec![grid.order as f64]),
        ("sides", "set of boundary conditions", sides.collect()),
        ("grid_fingerprint", "domain", extents.collect()),
        (
            "medium_fingerprint",
            "medium",
            vec![
                mix(&mut nodes().map(|i| operator.mass[i])),
                operator.inner(&probe, &image),
            ],
        ),
    ]
}
