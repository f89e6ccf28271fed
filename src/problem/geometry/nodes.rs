//! The nodes of a `"grid"` domain, from a file or the caller's array.

use std::sync::Arc;

use ndarray::{ArrayD, ArrayViewD, Axis, Dimension};

use crate::error::{Result, refuse};
use crate::problem::keys::table::Table;
use crate::problem::read::{MAX_DATA_BYTES, npy, plot3d};
use crate::problem::{Domain, Point};

/// The domain and its dimension.
pub(crate) fn parse(table: &Table) -> Result<(Domain, usize)> {
    table.allow(&["kind", "file", "nodes"])?;
    table.exclusive(&["file", "nodes"])?;
    let array_for_file = table.get("file").filter(|file| file.array().is_some());
    if let Some(nodes) = table.get("nodes").or(array_for_file) {
        let array = nodes
            .array()
            .ok_or_else(|| nodes.expected("an array from Python or Rust"))?;
        return from_array(array.view()).map_err(|cause| nodes.error(cause));
    }
    let file = table.require("file")?;
    let is_named_npy = file.text()?.ends_with(".npy");
    file.file(MAX_DATA_BYTES, |bytes| {
        if !is_named_npy && !bytes.starts_with(npy::MAGIC) {
            return from_array(plot3d::read(bytes)?.view());
        }
        match npy::read(bytes)? {
            (real, None) => from_array(real.view()),
            _ => refuse!("the coordinates are complex, but must be real"),
        }
    })
}

/// `array` has the coordinates along its last axis, or else its first.
fn from_array(array: ArrayViewD<f64>) -> Result<(Domain, usize)> {
    if let Some((index, value)) = array.indexed_iter().find(|(_, value)| !value.is_finite()) {
        refuse!(
            "entry {:?} is {value}, not a finite coordinate",
            index.slice()
        );
    }
    let array = match array.shape() {
        _ if array.is_empty() => refuse!("there are no nodes"),
        [_, _, 2] | [_, _, _, 3] => array,
        [2, _, _] => array.permuted_axes(vec![1, 2, 0]),
        [3, _, _, _] => array.permuted_axes(vec![1, 2, 3, 0]),
        shape => refuse!(
            "expected node coordinates of shape [nr, ns, 2] or [nr, ns, nt, 3], or with that last axis first, found {shape:?}"
        ),
    };
    let plane = as_plane(&array);
    let array = plane.as_ref().map_or(array.view(), |plane| plane.view());
    let dim = array.ndim() - 1;
    let mut shape = [1; 3];
    shape[..dim].copy_from_slice(&array.shape()[..dim]);
    if shape[..dim].contains(&1) {
        refuse!(
            "a grid of {:?} nodes is neither a volume nor a region of a coordinate plane",
            &shape[..dim]
        );
    }
    let nodes = array.lanes(Axis(dim)).into_iter();
    let points: Vec<Point> = nodes
        .map(|node| [node[0], node[1], if dim == 3 { node[2] } else { 0.0 }])
        .collect();
    Ok((
        Domain::Nodes {
            shape,
            points: Arc::new(points),
        },
        dim,
    ))
}

/// The 2D grid, where a 3D one is a plane or two copies of it, as flow solvers store 2D grids.
fn as_plane(array: &ArrayViewD<f64>) -> Option<ArrayD<f64>> {
    if array.ndim() != 4 {
        return None;
    }
    (0..3)
        .filter(|&axis| array.shape()[axis] <= 2)
        .find_map(|thin| {
            let near = array.index_axis(Axis(thin), 0);
            let far = array.index_axis(Axis(thin), array.shape()[thin] - 1);
            let tolerance = 1e-12 * near.fold(0.0, |largest, value| value.abs().max(largest));
            let is_level = |coordinate: &usize| {
                let values = near.index_axis(Axis(2), *coordinate);
                values
                    .iter()
                    .all(|value| (value - values[[0, 0]]).abs() <= tolerance)
            };
            let normal = (0..3).find(is_level)?;
            let kept: Vec<usize> = (0..3).filter(|&coordinate| coordinate != normal).collect();
            let (near, far) = (near.select(Axis(2), &kept), far.select(Axis(2), &kept));
            let is_copy = near
                .iter()
                .zip(&far)
                .all(|(a, b)| (a - b).abs() <= tolerance);
            (is_copy && !near.shape().contains(&1)).then_some(near)
        })
}
