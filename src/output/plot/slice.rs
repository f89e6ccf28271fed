//! Cuts what a picture shows out of a field: whole patches in 2D, three planes in 3D.

use wh_gpu::ndarray::{Array2, ArrayD};
use wh_gpu::number::short;
use wh_gpu::{Complex64, Field, Mesh};

/// More nodes along an axis than a picture has pixels for.
const MOST_NODES: usize = 1400;
const AXES: [&str; 3] = ["x", "y", "z"];

/// A surface of nodes in the picture's plane.
pub(super) struct Sheet {
    pub points: Array2<[f64; 2]>,
    /// NaN at unused nodes.
    pub values: Array2<Complex64>,
}

pub(super) struct Slice {
    /// Where it lies in 3D.
    pub caption: String,
    pub labels: [&'static str; 2],
    /// Later ones cover earlier ones.
    pub sheets: Vec<Sheet>,
}

/// The entry for a node, of an array that broadcasts to the mesh.
pub(super) fn entry(array: &ArrayD<f64>, node: [usize; 3]) -> f64 {
    let index = std::array::from_fn::<_, 3, _>(|axis| match array.shape().get(axis) {
        Some(2..) => node[axis],
        _ => 0,
    });
    array[&index[..array.ndim()]]
}

/// At most about `most` of the indices below `len`, evenly spread, with both ends.
pub(super) fn spread(len: usize, most: usize) -> Vec<usize> {
    let inner = (0..len - 1).step_by(len.div_ceil(most));
    inner.chain([len - 1]).collect()
}

/// The surface through `node` along two axes of the grid, projected on two coordinates.
fn sheet(
    mesh: &Mesh,
    (real, imag): (&ArrayD<f64>, Option<&ArrayD<f64>>),
    (node, along): ([usize; 3], [usize; 2]),
    shown: [usize; 2],
) -> Sheet {
    let [rows, columns] = along.map(|axis| spread(mesh.shape[axis], MOST_NODES));
    let node = |(row, column): (usize, usize)| {
        let mut node = node;
        (node[along[0]], node[along[1]]) = (rows[row], columns[column]);
        node
    };
    let point = |node| shown.map(|axis| entry(&mesh.coordinates[axis], node));
    let value = |node: [usize; 3]| match &mesh.mask {
        Some(mask) if mask[&node[..mask.ndim()]] == 0 => f64::NAN.into(),
        _ => Complex64::new(
            entry(real, node),
            imag.map_or(0.0, |imag| entry(imag, node)),
        ),
    };
    let shape = (rows.len(), columns.len());
    Sheet {
        points: Array2::from_shape_fn(shape, |index| point(node(index))),
        values: Array2::from_shape_fn(shape, |index| value(node(index))),
    }
}

/// The node of a 3D field's largest magnitude; the middle one if the field is uniform.
fn peak(field: &Field) -> [usize; 3] {
    let shape = field.real[0].shape();
    let middle = [0, 1, 2].map(|axis| shape[axis] / 2);
    let parts = [&field.real].into_iter().chain(&field.imag);
    let (mut largest, mut node) = (entry(&field.real[0], middle).abs(), middle);
    for part in parts {
        // Much faster than a `for` loop, on an array of any dimension.
        part[0].iter().enumerate().for_each(|(at, value)| {
            if value.abs() > largest {
                let (plane, within) = (at / (shape[1] * shape[2]), at % (shape[1] * shape[2]));
                (largest, node) = (value.abs(), [plane, within / shape[2], within % shape[2]]);
            }
        });
    }
    node
}

/// The grid surface through `node` across `axis`, seen from the direction that shows most of it.
fn plane(mesh: &Mesh, field: &Field, node: [usize; 3], axis: usize) -> Slice {
    let others = |axis: usize| [usize::from(axis == 0), 2 - usize::from(axis == 2)];
    let parts = (&field.real[0], field.imag.as_ref().map(|imag| &imag[0]));
    let edge = |along: usize| {
        let ends = [node[along].max(1) - 1, node[along].max(1)].map(|index| {
            let mut end = node;
            end[along] = index;
            end
        });
        [0, 1, 2].map(|axis| {
            entry(&mesh.coordinates[axis], ends[1]) - entry(&mesh.coordinates[axis], ends[0])
        })
    };
    let [first, second] = others(axis).map(edge);
    let area = |hidden: usize| {
        let [a, b] = others(hidden);
        (first[a] * second[b] - first[b] * second[a]).abs()
    };
    let hidden = (0..3).max_by(|&a, &b| area(a).total_cmp(&area(b)));
    let hidden = hidden.unwrap_or(axis);
    let place = short(entry(&mesh.coordinates[hidden], node));
    Slice {
        caption: match mesh.coordinates[hidden].len() == mesh.shape[hidden] {
            true => format!("{} = {place}", AXES[hidden]),
            false => format!("grid plane {} = {}", ["i", "j", "k"][axis], node[axis]),
        },
        labels: others(hidden).map(|axis| AXES[axis]),
        sheets: vec![sheet(mesh, parts, (node, others(axis)), others(hidden))],
    }
}

pub(super) fn slices(meshes: &[Mesh], field: &Field) -> Vec<Slice> {
    if let [mesh] = meshes
        && mesh.shape.len() == 3
    {
        let node = peak(field);
        return [2, 1, 0].map(|axis| plane(mesh, field, node, axis)).into();
    }
    let whole = |(patch, mesh)| {
        let imag = field.imag.as_ref().map(|imag| &imag[patch]);
        sheet(mesh, (&field.real[patch], imag), ([0; 3], [0, 1]), [0, 1])
    };
    vec![Slice {
        caption: String::new(),
        labels: ["x", "y"],
        sheets: meshes.iter().enumerate().map(whole).collect(),
    }]
}
