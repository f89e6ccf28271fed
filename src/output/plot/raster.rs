//! Samples sheets at the centres of pixels, linearly within the two triangles of each cell.

use wh_gpu::Complex64;
use wh_gpu::ndarray::Array2;

use super::axis::Axis;

/// A surface of nodes in the picture's plane.
pub(super) struct Sheet {
    pub points: Array2<[f64; 2]>,
    /// NaN at unused nodes.
    pub values: Array2<Complex64>,
}

/// By column and by row from the top; NaN outside the domain.
pub(super) type Raster = Array2<Complex64>;

pub(super) fn sample(sheets: &[Sheet], [x, y]: [Axis; 2], (width, height): (u32, u32)) -> Raster {
    let mut raster = Raster::from_elem((width as usize, height as usize), f64::NAN.into());
    for sheet in sheets {
        let corner = |index: (usize, usize)| {
            let point = sheet.points[index];
            let column = x.along(point[0]) * f64::from(width) - 0.5;
            let row = (1.0 - y.along(point[1])) * f64::from(height) - 0.5;
            ([column, row], sheet.values[index])
        };
        for i in 1..sheet.points.nrows() {
            for j in 1..sheet.points.ncols() {
                let [a, b, c, d] = [(i - 1, j - 1), (i, j - 1), (i, j), (i - 1, j)].map(corner);
                fill(&mut raster, [a, b, c]);
                fill(&mut raster, [a, c, d]);
            }
        }
    }
    raster
}

fn fill(raster: &mut Raster, [(a, at_a), (b, at_b), (c, at_c)]: [([f64; 2], Complex64); 3]) {
    if (at_a + at_b + at_c).is_nan() {
        return;
    }
    let covered = |axis: usize| {
        let (low, high) = (
            a[axis].min(b[axis]).min(c[axis]),
            a[axis].max(b[axis]).max(c[axis]),
        );
        (low + 1.0 - 1e-6) as usize..((high + 1.0 + 1e-6) as usize).min(raster.shape()[axis])
    };
    let (columns, rows) = (covered(0), covered(1));
    let area =
        |p: [f64; 2], q: [f64; 2]| (p[0] - a[0]) * (q[1] - a[1]) - (p[1] - a[1]) * (q[0] - a[0]);
    let whole = area(b, c);
    for column in columns {
        for row in rows.clone() {
            let pixel = [column as f64, row as f64];
            let (to_b, to_c) = (area(pixel, c) / whole, area(b, pixel) / whole);
            if to_b >= -1e-6 && to_c >= -1e-6 && to_b + to_c <= 1.0 + 1e-6 {
                raster[(column, row)] = at_a + (at_b - at_a) * to_b + (at_c - at_a) * to_c;
            }
        }
    }
}
