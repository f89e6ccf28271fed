//! Single-file NIfTI-1 and NIfTI-2 volumes, turned so that their axes run along +x, +y and +z.

use std::io::{self, BufWriter, Write};

use ndarray::{ArrayD, ArrayView3, Axis};
use npyz::Order;

use super::dtype::{Dtype, Kind};
use super::{Placement, Samples, raw, value_count};
use crate::error::{Result, refuse};

/// A tilt below this many degrees is rounding.
const LEAST_TILT: f64 = 0.1;

/// Where a version keeps its fields, and the sizes of its numbers.
struct HeaderFields {
    length: usize,
    magic: usize,
    dim: usize,
    dim_size: usize,
    datatype: usize,
    real_size: usize,
    pixdim: usize,
    vox_offset: (usize, Kind),
    /// The slope, then the intercept.
    scaling: usize,
    units: (usize, usize),
    /// qform_code and sform_code, which the quaternion, its offset and the sform's rows follow.
    codes: usize,
    code_size: usize,
}

const LAYOUTS: [HeaderFields; 2] = [
    HeaderFields {
        length: 348,
        magic: 344,
        dim: 40,
        dim_size: 2,
        datatype: 70,
        real_size: 4,
        pixdim: 76,
        vox_offset: (108, Kind::Float),
        scaling: 112,
        units: (123, 1),
        codes: 252,
        code_size: 2,
    },
    HeaderFields {
        length: 540,
        magic: 4,
        dim: 16,
        dim_size: 8,
        datatype: 12,
        real_size: 8,
        pixdim: 104,
        vox_offset: (168, Kind::Signed),
        scaling: 176,
        units: (500, 4),
        codes: 344,
        code_size: 4,
    },
];

struct Header<'a> {
    bytes: &'a [u8],
    layout: &'static HeaderFields,
    big_endian: bool,
}

/// For x, y and z: the change with each of a voxel's indices, and the first voxel's coordinate.
pub type Affine = [[f64; 4]; 3];

/// A volume's voxels, as its header places them.
#[derive(Clone, Debug)]
pub struct Voxels {
    pub shape: [usize; 3],
    /// For x, y and z: the nearest of its own axes, and whether that runs the other way.
    pub axes: [(usize, bool); 3],
    /// In degrees; 0 if it is only rounding.
    pub tilt: f64,
    /// In its own unit of length, of this code.
    affine: Affine,
    unit: u8,
    /// The code of the space that the affine leads to; 0 for none.
    space: i16,
}

impl<'a> Header<'a> {
    fn find(bytes: &'a [u8]) -> Option<Self> {
        let candidates = LAYOUTS.iter().flat_map(|layout| {
            [false, true].map(|big_endian| Self {
                bytes,
                layout,
                big_endian,
            })
        });
        candidates.into_iter().find(|header| {
            let HeaderFields { length, magic, .. } = *header.layout;
            bytes.len() >= length
                && header.numbers(0, Kind::Signed, 4) == [length as f64]
                && matches!(bytes[magic..], [b'n', b'+' | b'i', b'1' | b'2', 0, ..])
        })
    }

    fn numbers<const N: usize>(&self, at: usize, kind: Kind, size: usize) -> [f64; N] {
        let dtype = Dtype::new(kind, size, self.big_endian);
        std::array::from_fn(|k| dtype.value(&self.bytes[at + k * size..][..size]))
    }

    fn reals<const N: usize>(&self, at: usize) -> [f64; N] {
        self.numbers(at, Kind::Float, self.layout.real_size)
    }

    /// With three axes or more.
    fn shape(&self) -> Result<Vec<usize>> {
        let [count, lengths @ ..] =
            self.numbers::<8>(self.layout.dim, Kind::Signed, self.layout.dim_size);
        if !(1.0..=7.0).contains(&count) {
            refuse!("the NIfTI header is damaged: it states {count} axes");
        }
        let mut shape: Vec<_> = lengths[..count as usize]
            .iter()
            .map(|&n| n as usize)
            .collect();
        shape.resize(shape.len().max(3), 1);
        Ok(shape)
    }

    /// The type of one part of a value, and the number of parts.
    fn number_type(&self) -> Result<(Dtype, usize)> {
        let [code] = self.numbers(self.layout.datatype, Kind::Signed, 2);
        let (kind, size, parts) = match code as i32 {
            2 => (Kind::Unsigned, 1, 1),
            4 => (Kind::Signed, 2, 1),
            8 => (Kind::Signed, 4, 1),
            16 => (Kind::Float, 4, 1),
            32 => (Kind::Float, 4, 2),
            64 => (Kind::Float, 8, 1),
            256 => (Kind::Signed, 1, 1),
            512 => (Kind::Unsigned, 2, 1),
            768 => (Kind::Unsigned, 4, 1),
            1024 => (Kind::Signed, 8, 1),
            1280 => (Kind::Unsigned, 8, 1),
            1792 => (Kind::Float, 8, 2),
            _ => refuse!("NIfTI datatype {code} is a colour, or not a number of up to 64 bits"),
        };
        Ok((Dtype::new(kind, size, self.big_endian), parts))
    }

    /// The sform, or else the qform, or else the voxel sizes alone.
    fn affine(&self) -> Affine {
        let HeaderFields {
            codes,
            code_size,
            real_size,
            pixdim,
            ..
        } = *self.layout;
        let [qform_code, sform_code] = self.numbers(codes, Kind::Signed, code_size);
        let quaternion = codes + 2 * code_size;
        if sform_code > 0.0 {
            return [0, 1, 2].map(|row| self.reals(quaternion + (6 + 4 * row) * real_size));
        }
        let [handedness, sizes @ ..] = self.reals::<4>(pixdim);
        let mut sizes = sizes.map(|size| if size == 0.0 { 1.0 } else { size.abs() });
        let [b, c, d, offset @ ..] = if qform_code > 0.0 {
            self.reals(quaternion)
        } else {
            [0.0; 6]
        };
        if qform_code > 0.0 && handedness < 0.0 {
            sizes[2] = -sizes[2];
        }
        let a = (1.0 - b * b - c * c - d * d).max(0.0).sqrt();
        let rotation = [
            [
                a * a + b * b - c * c - d * d,
                2.0 * (b * c - a * d),
                2.0 * (b * d + a * c),
            ],
            [
                2.0 * (b * c + a * d),
                a * a + c * c - b * b - d * d,
                2.0 * (c * d - a * b),
            ],
            [
                2.0 * (b * d - a * c),
                2.0 * (c * d + a * b),
                a * a + d * d - b * b - c * c,
            ],
        ];
        [0, 1, 2].map(|row| {
            let [i, j, k] = [0, 1, 2].map(|index| rotation[row][index] * sizes[index]);
            [i, j, k, offset[row]]
        })
    }

    fn voxels(&self) -> Result<Voxels> {
        let (shape, affine, (at, size)) = (self.shape()?, self.affine(), self.layout.units);
        value_count(&shape[..3])?;
        let [units] = self.numbers(at, Kind::Unsigned, size);
        let [qform, sform] = self.numbers(self.layout.codes, Kind::Signed, self.layout.code_size);
        let sizes = sizes(&affine);
        if sizes.contains(&0.0) || !affine.as_flattened().iter().all(|entry| entry.is_finite()) {
            refuse!("the NIfTI header's orientation is damaged: it gives voxels of size {sizes:?}");
        }
        let cosines = |order: &[usize; 3]| {
            [0, 1, 2].map(|axis| affine[axis][order[axis]] / sizes[order[axis]])
        };
        let alignment = |order: &[usize; 3]| cosines(order).map(f64::abs).iter().sum::<f64>();
        let orders = [
            [0, 1, 2],
            [0, 2, 1],
            [1, 0, 2],
            [1, 2, 0],
            [2, 0, 1],
            [2, 1, 0],
        ];
        let order = orders
            .into_iter()
            .max_by(|a, b| alignment(a).total_cmp(&alignment(b)));
        let order = order.expect("there are six orders");
        let cosines = cosines(&order);
        let tilt = cosines
            .map(f64::abs)
            .into_iter()
            .fold(1.0, f64::min)
            .acos()
            .to_degrees();
        Ok(Voxels {
            shape: [shape[0], shape[1], shape[2]],
            axes: [0, 1, 2].map(|axis| (order[axis], cosines[axis] < 0.0)),
            tilt: if tilt > LEAST_TILT { tilt } else { 0.0 },
            unit: units as u32 as u8 & 7,
            space: if sform > 0.0 { sform } else { qform.max(0.0) } as i16,
            affine,
        })
    }
}

fn sizes(affine: &Affine) -> [f64; 3] {
    [0, 1, 2].map(|index| {
        affine
            .iter()
            .fold(0.0, |size: f64, row| size.hypot(row[index]))
    })
}

impl Voxels {
    /// Files that state no unit are in millimetres, by custom.
    pub fn in_metres(&self) -> Affine {
        let unit = match self.unit {
            1 => 1.0,
            3 => 1e-6,
            _ => 1e-3,
        };
        self.affine.map(|row| row.map(|entry| entry * unit))
    }

    /// Along x, y and z. A tilted volume turns about its middle.
    fn placement(&self) -> Placement {
        let (affine, middle) = (
            self.in_metres(),
            self.shape.map(|len| (len - 1) as f64 / 2.0),
        );
        let spacing = self.axes.map(|(own, _)| sizes(&affine)[own]);
        let origin = |axis: usize| {
            let to_middle: f64 = (0..3)
                .map(|index| affine[axis][index] * middle[index])
                .sum();
            affine[axis][3] + to_middle - spacing[axis] * middle[self.axes[axis].0]
        };
        Placement {
            origin: (0..3).map(origin).collect(),
            spacing: spacing.into(),
        }
    }

    fn turned(&self, values: ArrayD<f64>) -> ArrayD<f64> {
        let order = Vec::from_iter(self.axes.iter().map(|it| it.0).chain(3..values.ndim()));
        let mut values = values.permuted_axes(order);
        for axis in (0..3).filter(|&axis| self.axes[axis].1) {
            values.invert_axis(Axis(axis));
        }
        values
    }

    /// As gzipped NIfTI-1, in f32.
    pub fn write(&self, to: impl Write, values: ArrayView3<f64>) -> io::Result<()> {
        let (fields, mut header) = (&LAYOUTS[0], [0; 352]);
        let mut put = |at: usize, bytes: &[u8]| header[at..][..bytes.len()].copy_from_slice(bytes);
        let reals = |values: &[f64]| {
            Vec::from_iter(values.iter().flat_map(|&it| (it as f32).to_le_bytes()))
        };
        let shorts = |values: &[i16]| Vec::from_iter(values.iter().flat_map(|it| it.to_le_bytes()));
        let ([nx, ny, nz], [dx, dy, dz]) = (self.shape.map(|len| len as i16), sizes(&self.affine));
        put(0, &(fields.length as i32).to_le_bytes());
        put(fields.dim, &shorts(&[3, nx, ny, nz, 1, 1, 1, 1]));
        put(fields.datatype, &shorts(&[16, 32]));
        put(fields.pixdim, &reals(&[1.0, dx, dy, dz]));
        put(fields.vox_offset.0, &reals(&[352.0, 1.0]));
        put(fields.units.0, &[self.unit]);
        put(fields.codes, &shorts(&[0, self.space]));
        put(fields.codes + 28, &reals(self.affine.as_flattened()));
        put(fields.magic, b"n+1\0");
        let mut to = BufWriter::new(flate2::write::GzEncoder::new(
            to,
            flate2::Compression::fast(),
        ));
        to.write_all(&header)?;
        values
            .t()
            .iter()
            .try_for_each(|&value| to.write_all(&(value as f32).to_le_bytes()))?;
        to.into_inner()?.finish().map(drop)
    }
}

fn header(bytes: &[u8]) -> Result<Header<'_>> {
    match Header::find(bytes) {
        Some(header) => Ok(header),
        None => refuse!("this is not a NIfTI file, or it is truncated within its header"),
    }
}

pub fn voxels(bytes: &[u8]) -> Result<Voxels> {
    header(bytes)?.voxels()
}

pub fn is_nifti(bytes: &[u8]) -> bool {
    Header::find(bytes).is_some()
}

pub fn read(bytes: &[u8]) -> Result<Samples> {
    let header = header(bytes)?;
    let layout = header.layout;
    if bytes[layout.magic + 1] == b'i' {
        refuse!("this is the header of a .hdr and .img pair; save the volume as one .nii file");
    }
    let shape = header.shape()?;
    let (dtype, parts) = header.number_type()?;
    let [offset] = header.numbers(layout.vox_offset.0, layout.vox_offset.1, layout.real_size);
    // Four bytes after the header say whether extensions follow.
    let data = bytes
        .get((offset as usize).max(layout.length + 4)..)
        .unwrap_or_default();
    let length = value_count(&shape)?.saturating_mul(parts * dtype.size);
    let (mut real, mut imag) = raw::parts(
        &data[..length.min(data.len())],
        &shape,
        dtype,
        parts,
        Order::Fortran,
    )?;
    let [slope, intercept] = header.reals(layout.scaling);
    let is_scaled = slope.is_finite() && slope != 0.0;
    if is_scaled {
        let intercept = if intercept.is_finite() {
            intercept
        } else {
            0.0
        };
        for part in std::iter::once(&mut real).chain(&mut imag) {
            part.mapv_inplace(|value| slope * value + intercept);
        }
    }
    let voxels = header.voxels()?;
    Ok(Samples {
        placement: Some(voxels.placement()),
        real: voxels.turned(real),
        imag: imag.map(|imag| voxels.turned(imag)),
        voxels: Some(voxels),
        // With a slope near 1 or more, a fraction is meant as one.
        rounding: if is_scaled && slope.abs() < 0.1 {
            slope.abs() / 2.0
        } else {
            0.0
        },
        warnings: Vec::new(),
    })
}
