//! `basis.npz`. docs/basis.md describes the format.

mod read;
mod write;

pub(crate) use read::StoredBasis;
pub(crate) use write::save;

use crate::device::cpu::HostOperator;
use crate::device::noise;
use crate::grid::{Design, Grid, Nodes, Scheme, Side, Size};
use crate::operator::{Operator, Panel};

/// The newest format. Only a basis of fitted stencils, or with ballast, needs it.
const FORMAT: f64 = 2.0;
const MEDIUM: &str = "medium_fingerprint";

/// The vector entries of a panel's nodes, in C order.
fn entries(panel: Panel) -> impl Iterator<Item = usize> {
    (0..panel.shape[0] * panel.shape[1])
        .flat_map(move |row| (0..panel.shape[2]).map(move |x| panel.offset + row * panel.pitch + x))
}

/// Each part of the fingerprint: its array's name, what it stands for, and its values.
fn fingerprint(grid: &Grid, operator: &Operator) -> [(&'static str, &'static str, Vec<f64>); 5] {
    let shapes = grid
        .patches
        .iter()
        .flat_map(|patch| patch.shape[..grid.dim].iter().map(|&nodes| nodes as f64));
    let sides = grid.patches.iter().flat_map(|patch| {
        patch.sides[..grid.dim]
            .iter()
            .flatten()
            .map(|side| match side {
                Side::Dirichlet => 0.0,
                Side::Neumann | Side::Impedance(_) => 1.0,
                Side::Overlap => 2.0,
            })
    });
    let extents = grid.patches.iter().map(|patch| match &patch.nodes {
        Nodes::Tensor(axes) => mix(&mut axes.iter().flatten().map(|x| x.abs())),
        Nodes::Curved(points) => mix(&mut points.iter().flatten().map(|x| x.abs())),
    });
    [
        ("nodes", "grid size", shapes.collect()),
        ("order", "grid order", vec![grid.order as f64]),
        ("sides", "set of boundary conditions", sides.collect()),
        ("grid_fingerprint", "domain", extents.collect()),
        (MEDIUM, "medium", medium_fingerprint(operator)),
    ]
}

fn mix(values: &mut dyn Iterator<Item = f64>) -> f64 {
    values
        .enumerate()
        .map(|(i, value)| (2.0 + noise(3, i)) * value)
        .sum()
}

/// It leaves out any ballast.
fn medium_fingerprint(operator: &Operator) -> Vec<f64> {
    let nodes = || {
        operator
            .stencil
            .panels
            .iter()
            .flat_map(|&(panel, _)| entries(panel))
    };
    let (mut probe, mut image) = (
        vec![0.0; operator.mass.len()],
        vec![0.0; operator.mass.len()],
    );
    nodes()
        .enumerate()
        .filter(|&(_, i)| operator.mass[i] > 0.0)
        .for_each(|(node, i)| probe[i] = noise(4, node));
    HostOperator::new(&operator.stencil).apply(&probe, &mut image, [0.0, 0.0, -1.0]);
    let square = operator
        .ballast
        .map_or(0.0, |ballast| ballast.omega.powi(2));
    let mut energy = operator.inner(&probe, &image);
    let mut mass = image;
    mass.copy_from_slice(&operator.mass);
    for &(entry, added) in &operator.added_mass {
        energy -= square * added * probe[entry as usize].powi(2);
        mass[entry as usize] -= added;
    }
    vec![mix(&mut nodes().map(|i| mass[i])), energy]
}

fn ballast_values(operator: &Operator) -> Option<[f64; 2]> {
    operator
        .ballast
        .map(|ballast| [ballast.omega, ballast.ceiling])
}

/// The order, the fitted wavenumber or 0, the spacing or 0, and the cells along three axes.
fn design_values(design: &Design) -> Vec<f64> {
    let wavenumber = match design.scheme {
        Scheme::Fitted { wavenumber, .. } => wavenumber,
        Scheme::Sbp { .. } => 0.0,
    };
    let (spacing, [x, y, z]) = match design.size {
        Size::Cells(cells) => (0.0, cells.map(|count| count as f64)),
        Size::Spacing(spacing) => (spacing, [0.0; 3]),
    };
    vec![design.scheme.order() as f64, wavenumber, spacing, x, y, z]
}

/// A closed domain has no layer, so any `layer_error` will do.
fn design_of([order, wavenumber, spacing, cells @ ..]: [f64; 6]) -> Design {
    let order = order as usize;
    Design {
        scheme: match wavenumber {
            0.0 => Scheme::Sbp { order },
            _ => Scheme::Fitted {
                radius: order / 2,
                wavenumber,
            },
        },
        size: match spacing {
            0.0 => Size::Cells(cells.map(|count| count as usize)),
            _ => Size::Spacing(spacing),
        },
        layer_error: 1.0,
        is_averaged: true,
        allows_ballast: false,
    }
}
