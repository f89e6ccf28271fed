//! Cuts what a picture shows out of a field: whole patches in 2D, up to three planes in 3D.

use wh_gpu::ndarray::{self, Array2, ArrayD, ArrayView2};
use wh_gpu::number::rounded;
use wh_gpu::{Complex64, Field, Mesh};

use super::axis::{Axis, bounds};
use super::even::EvenPlane;
use super::orientation::{NAMES, Orientation, View};
use super::raster::{self, Raster, Sheet};

/// More nodes along an axis than a picture has pixels for.
pub const MOST_NODES: usize = 1400;
/// Nodes this near their even places, in cells, are evenly spaced.
const EVEN: f64 = 1e-3;

/// What a field holds. A jump would ring under the interpolation that suits waves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Waves,
    Jumps,
}

/// The real and imaginary part on one mesh.
type Parts<'a> = (&'a ArrayD<f64>, Option<&'a ArrayD<f64>>);

pub(super) enum Surface<'a> {
    /// Later ones cover earlier ones.
    Sheets(Vec<Sheet>),
    Even(EvenPlane<'a>),
}

pub(super) struct Slice<'a> {
    /// Where it lies in 3D.
    pub caption: String,
    /// Its coordinate across the view, unless it is curved.
    pub plane: Option<f64>,
    pub view: View,
    pub surface: Surface<'a>,
}

impl Surface<'_> {
    pub fn bounds(&self) -> [Axis; 2] {
        match self {
            Self::Sheets(sheets) => {
                let nodes = sheets
                    .iter()
                    .flat_map(|sheet| sheet.points.iter().zip(&sheet.values));
                let used = nodes.filter(|(_, value)| !value.is_nan());
                bounds(used.map(|(&point, _)| point))
            }
            Self::Even(even) => even.ends.map(Axis::linear),
        }
    }

    pub fn sample(&self, axes: [Axis; 2], size: (u32, u32)) -> Raster {
        match self {
            Self::Sheets(sheets) => raster::sample(sheets, axes, size),
            Self::Even(even) => even.sample(axes, size),
        }
    }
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
pub fn spread(len: usize, most: usize) -> Vec<usize> {
    let inner = (0..len - 1).step_by(len.div_ceil(most));
    inner.chain([len - 1]).collect()
}

/// The surface through `node` along two axes of the grid, projected on two coordinates.
fn sheet(
    mesh: &Mesh,
    (real, imag): Parts,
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

/// The plane through `node` of a Cartesian mesh whose nodes are evenly spaced and all in use.
fn even<'a>(
    mesh: &Mesh,
    (real, imag): Parts<'a>,
    node: [usize; 3],
    shown: [usize; 2],
) -> Option<EvenPlane<'a>> {
    let ends = |axis: usize| {
        let lines = &mesh.coordinates[axis];
        let ends = [*lines.first()?, *lines.last()?];
        let cell = (ends[1] - ends[0]) / (mesh.shape[axis] - 1) as f64;
        let is_even = |(k, line): (usize, &f64)| ((line - ends[0]) / cell - k as f64).abs() < EVEN;
        (lines.len() == mesh.shape[axis] && lines.iter().enumerate().all(is_even)).then_some(ends)
    };
    let plane = |values: &'a ArrayD<f64>| -> Option<ArrayView2<'a, f64>> {
        let hidden = 3 - shown[0] - shown[1];
        let plane = match values.ndim() {
            3 => values.index_axis(ndarray::Axis(hidden), node[hidden]),
            _ => values.view(),
        };
        let plane = if shown[0] < shown[1] {
            plane
        } else {
            plane.reversed_axes()
        };
        plane.into_dimensionality().ok()
    };
    if mesh.mask.is_some() {
        return None;
    }
    Some(EvenPlane {
        ends: [ends(shown[0])?, ends(shown[1])?],
        real: plane(real)?,
        imag: imag.and_then(plane),
    })
}

/// A 3D field's largest magnitude and its node, which is the middle one if the field is uniform.
pub fn peak(field: &Field) -> (f64, [usize; 3]) {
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
    (largest, node)
}

/// Where a 3D field is largest; None in 2D.
pub fn peak_place(meshes: &[Mesh], field: &Field) -> Option<[f64; 3]> {
    let node = (meshes[0].shape.len() == 3).then(|| peak(field).1)?;
    Some([0, 1, 2].map(|axis| entry(&meshes[0].coordinates[axis], node)))
}

/// The node of a 3D mesh that is nearest to a point.
fn nearest(mesh: &Mesh, point: [f64; 3]) -> [usize; 3] {
    let gap = |node: &[usize; 3]| {
        (0..3)
            .map(|k| (entry(&mesh.coordinates[k], *node) - point[k]).powi(2))
            .sum::<f64>()
    };
    let mut node = [0, 1, 2].map(|axis| mesh.shape[axis] / 2);
    // One round finds it on a Cartesian mesh, and a few on a curved one.
    for axis in (0..3).cycle().take(12) {
        let line = (0..mesh.shape[axis])
            .map(|i| std::array::from_fn(|k| if k == axis { i } else { node[k] }));
        node = line
            .min_by(|a, b| gap(a).total_cmp(&gap(b)))
            .unwrap_or(node);
    }
    node
}

/// The grid surface through `node` across `axis`, seen from the direction that shows most of it.
fn plane<'a>(
    mesh: &Mesh,
    parts: Parts<'a>,
    (node, axis): ([usize; 3], usize),
    orientation: Orientation,
    content: Content,
) -> Slice<'a> {
    let others = |axis: usize| [usize::from(axis == 0), 2 - usize::from(axis == 2)];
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
    let plane = (mesh.coordinates[hidden].len() == mesh.shape[hidden])
        .then(|| entry(&mesh.coordinates[hidden], node));
    let view = orientation.view(others(hidden));
    let even = even(mesh, parts, node, view.shown).filter(|_| content == Content::Waves);
    let sheets = || Surface::Sheets(vec![sheet(mesh, parts, (node, others(axis)), view.shown)]);
    Slice {
        plane,
        caption: match plane {
            Some(place) => format!("{} = {}", NAMES[hidden], rounded(place, 4)),
            None => format!("grid plane {} = {}", ["i", "j", "k"][axis], node[axis]),
        },
        view,
        surface: even.map_or_else(sheets, Surface::Even),
    }
}

/// In 3D they pass `through` a point, or else the field's peak.
pub(super) fn slices<'a>(
    meshes: &[Mesh],
    field: &'a Field,
    orientation: Orientation,
    content: Content,
    through: Option<[f64; 3]>,
) -> Vec<Slice<'a>> {
    let parts = |patch: usize| {
        (
            &field.real[patch],
            field.imag.as_ref().map(|imag| &imag[patch]),
        )
    };
    if let [mesh] = meshes
        && mesh.shape.len() == 3
    {
        let node = through.map_or_else(|| peak(field).1, |point| nearest(mesh, point));
        // A region may be one plane itself.
        let has_area = |axis: &usize| (0..3).all(|other| other == *axis || mesh.shape[other] > 1);
        let axes = [2, 1, 0].into_iter().filter(has_area);
        return axes
            .map(|axis| plane(mesh, parts(0), (node, axis), orientation, content))
            .collect();
    }
    let view = orientation.view([0, 1]);
    let even = even(&meshes[0], parts(0), [0; 3], view.shown).filter(|_| content == Content::Waves);
    let whole = |(patch, mesh)| sheet(mesh, parts(patch), ([0; 3], [0, 1]), view.shown);
    let sheets = || Surface::Sheets(meshes.iter().enumerate().map(whole).collect());
    vec![Slice {
        caption: String::new(),
        plane: Some(0.0),
        view,
        surface: even.map_or_else(sheets, Surface::Even),
    }]
}
