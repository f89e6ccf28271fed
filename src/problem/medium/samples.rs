//! The table that gives an array of samples: its file or values, and where they lie.

use std::path::Path;
use std::sync::Arc;

use ndarray::{ArrayD, Axis};

use super::sampling::Interpolation;
use super::scan::{Between, Scan};
use crate::error::{Result, refuse};
use crate::problem::keys::entry::Entry;
use crate::problem::keys::table::Table;
use crate::problem::read::dtype::Dtype;
use crate::problem::read::{
    MAX_DATA_BYTES, MAX_VALUES, Placement, Samples, container, mat, matrix, nifti, npy, npz, raw,
    segy,
};

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Npy,
    Npz,
    Segy,
    Nifti,
    Mat,
    Text,
    Raw,
}

const FORMATS: [(&str, Format); 8] = [
    ("npy", Format::Npy),
    ("npz", Format::Npz),
    ("segy", Format::Segy),
    ("nifti", Format::Nifti),
    ("mat", Format::Mat),
    ("hdf5", Format::Mat),
    ("text", Format::Text),
    ("raw", Format::Raw),
];

pub(crate) struct SampleFile {
    /// The path, and for raw data how they were read, which explains nonsense values.
    pub name: String,
    pub real: Arc<ArrayD<f64>>,
    pub imag: Option<ArrayD<f64>>,
    /// Where the samples lie, by axis of `real`; None if they span the domain.
    pub placement: Option<Placement>,
    pub interpolation: Interpolation,
    /// How far storing them may have moved the values.
    pub rounding: f64,
    /// A NIfTI volume's voxels, and which of its upright axes `real` has.
    voxels: Option<(nifti::Voxels, Vec<usize>)>,
}

/// The keys that say how to read the file.
struct Request<'a> {
    path: &'a str,
    format: Option<Format>,
    variable: Option<&'a str>,
    shape: Option<Vec<usize>>,
    /// With its spelling, which shows whether the byte order was stated.
    dtype: Option<(Dtype, &'a str)>,
}

/// Those that hold for `values` too.
const PLACING_KEYS: [&str; 4] = ["origin", "spacing", "interpolation", "map"];

/// The samples that a key gives, with one axis a dimension. None if it is a number or a formula.
pub(crate) fn of(entry: &Entry, dim: usize) -> Result<Option<SampleFile>> {
    of_kind(entry, dim, Between::Linear)
}

/// The values of an array of any layout.
pub(crate) fn in_c_order(array: &ArrayD<f64>) -> std::borrow::Cow<'_, [f64]> {
    if let Some(values) = array.as_slice() {
        return values.into();
    }
    let mut values = crate::pages::zeros(array.len());
    let ordered = ndarray::ArrayViewMut::from_shape(array.shape(), &mut values);
    ordered.expect("it has as many").assign(array);
    values.into()
}

/// The same for labels or a mask.
pub(crate) fn of_labels(entry: &Entry, dim: usize) -> Result<Option<SampleFile>> {
    of_kind(entry, dim, Between::Labels)
}

fn of_kind(entry: &Entry, dim: usize, between: Between) -> Result<Option<SampleFile>> {
    let given = |array: &Arc<ArrayD<f64>>| SampleFile {
        name: "the array".to_owned(),
        real: without_spare_axes(array.clone(), dim),
        imag: None,
        placement: None,
        interpolation: Interpolation::Auto,
        rounding: 0.0,
        voxels: None,
    };
    let (mut samples, table) = match entry.array() {
        Some(array) => (given(array), None),
        None if entry.value.is_table() => {
            let table = entry.table()?;
            table.exclusive(&["file", "values"])?;
            let samples = match table.get("values") {
                Some(values) => {
                    table.allow(&[&["values"][..], &PLACING_KEYS].concat())?;
                    let mut samples = given(&array(&values)?);
                    if let Some(map) = table.optional("map", map)? {
                        Arc::make_mut(&mut samples.real).mapv_inplace(map);
                    }
                    samples
                }
                None => load(&table, dim)?,
            };
            (samples, Some(table))
        }
        None if entry.value.as_str().is_some_and(looks_like_a_file) => {
            return Err(entry.error(format_args!(
                "to read a file, write {{ file = {} }}",
                entry.value
            )));
        }
        None => return Ok(None),
    };
    check_shape(&samples.name, samples.real.shape(), dim).map_err(|cause| entry.error(cause))?;
    if let Some(table) = table {
        let choices = [
            ("auto", Interpolation::Auto),
            ("linear", Interpolation::Linear),
            ("nearest", Interpolation::Nearest),
        ];
        let interpolation = table.optional("interpolation", |entry| entry.choice(&choices))?;
        samples.interpolation = interpolation.unwrap_or(Interpolation::Auto);
        samples.placement = placement(&table, samples.placement, dim)?;
        samples
            .place_scan(&table, between)
            .map_err(|cause| entry.error(format_args!("{}: {cause}", samples.name)))?;
    }
    Ok(Some(samples))
}

impl SampleFile {
    /// Lets a tilted NIfTI volume lie as its header says, and keeps the first for `output.nifti`.
    fn place_scan(&mut self, table: &Table, between: Between) -> Result<()> {
        let (Some((voxels, axes)), Some(placement)) = (self.voxels.take(), &self.placement) else {
            return Ok(());
        };
        let (tilt, is_moved) = (
            voxels.tilt,
            axes != [0, 1, 2] || table.has("origin") || table.has("spacing"),
        );
        let scan = if tilt == 0.0 || is_moved {
            if tilt > 0.0 {
                table.inputs.warn(format!(
                    "{}: {} is tilted by {tilt:.1}°, but is read as if it lay along the axes; only a 3D problem with no `origin`, `spacing` or `transpose` keeps the tilt",
                    table.key, self.name
                ));
            }
            Scan::upright(voxels, &axes, placement)
        } else {
            let scan = Scan::as_stated(voxels);
            let between = match (between, self.interpolation) {
                (Between::Linear, Interpolation::Nearest) => Between::Nearest,
                _ => between,
            };
            let (real, placement) = scan.resampled(&self.real, between)?;
            self.imag = (self.imag.as_ref())
                .map(|imag| scan.resampled(imag, between).map(|it| it.0))
                .transpose()?;
            (self.real, self.placement) = (Arc::new(real), Some(placement));
            scan
        };
        table.inputs.scan.borrow_mut().get_or_insert(scan);
        Ok(())
    }
}

/// `[[sample, value], …]` as a function. What is not a number stays so.
fn map(entry: &Entry) -> Result<impl Fn(f64) -> f64 + use<>> {
    let pair = |item: &Entry| match item.items().as_deref() {
        Ok([sample, value]) => Ok((sample.number()?, value.number()?)),
        _ => Err(item.expected("a pair [sample, value]")),
    };
    let points = entry
        .items()?
        .iter()
        .map(pair)
        .collect::<Result<Vec<_>>>()?;
    if points.len() < 2 || !points.is_sorted_by(|a, b| a.0 < b.0) {
        return Err(entry.expected("two or more pairs [sample, value], by rising sample"));
    }
    Ok(move |sample: f64| {
        if sample.is_nan() {
            sample
        } else {
            crate::terms::piecewise_linear(&points, sample)
        }
    })
}

/// The same for heights, which may also be a plain list.
pub(crate) fn of_heights(entry: &Entry, dim: usize) -> Result<Option<SampleFile>> {
    if !entry.value.is_array() {
        return of(entry, dim);
    }
    let table = toml::Table::from_iter([("values".into(), entry.value.clone())]).into();
    of(
        &Entry {
            value: &table,
            ..entry.clone()
        },
        dim,
    )
}

pub(crate) fn check_shape(name: &str, shape: &[usize], dim: usize) -> Result<()> {
    if shape.len() != dim || shape.contains(&0) {
        let hint = if shape.len() == 4 {
            "; choose one of a series with `volume`"
        } else {
            ""
        };
        refuse!(
            "{name} has shape {shape:?}, but a {dim}D domain needs samples along {dim} axes{hint}"
        );
    }
    Ok(())
}

/// Samples along one axis: a list, an array, a file's name, or a table that has `file` or `values`.
pub(crate) fn series(entry: &Entry) -> Result<Vec<f64>> {
    let without_step = |entries: &toml::Table| {
        toml::Table::from_iter(entries.clone().into_iter().filter(|it| it.0 != "step"))
    };
    let keys = match entry.table() {
        Ok(table) => table.entries.map(without_step).unwrap_or_default(),
        Err(_) => toml::Table::from_iter([(
            if entry.value.is_str() {
                "file"
            } else {
                "values"
            }
            .into(),
            entry.value.clone(),
        )]),
    };
    let table = Table {
        key: entry.key.clone(),
        entries: Some(&keys),
        inputs: entry.inputs,
    };
    table.exclusive(&["file", "values"])?;
    let values = match table.get("values") {
        Some(values) => table
            .allow(&["values", "step"])
            .and_then(|()| array(&values))?,
        None => load(&table, 1)?.real,
    };
    if values.shape().iter().filter(|&&len| len > 1).count() > 1 {
        return Err(entry.error(format_args!(
            "it has shape {:?}, and must be one column of samples",
            values.shape()
        )));
    }
    Ok(values.iter().copied().collect())
}

/// The caller's array, or lists of numbers within lists.
fn array(entry: &Entry) -> Result<Arc<ArrayD<f64>>> {
    if let Some(array) = entry.array() {
        return Ok(array.clone());
    }
    let (mut shape, mut level) = (Vec::new(), vec![entry.clone()]);
    while let Some(count) = level
        .first()
        .and_then(|first| first.value.as_array())
        .map(Vec::len)
    {
        let mut next = Vec::new();
        for list in &level {
            match list.items()? {
                items if items.len() == count => next.extend(items),
                _ => return Err(list.expected(format_args!("{count} items, like the first list"))),
            }
        }
        shape.push(count);
        level = next;
    }
    let values = level.iter().map(Entry::number).collect::<Result<_>>()?;
    Ok(Arc::new(
        ArrayD::from_shape_vec(shape, values).expect("all lists are equally long"),
    ))
}

/// The stated `origin` and `spacing`, each in place of the file's own.
fn placement(table: &Table, own: Option<Placement>, dim: usize) -> Result<Option<Placement>> {
    let origin = table.optional("origin", |origin| Ok(origin.point(dim)?[..dim].to_vec()))?;
    let spacing = table.optional("spacing", |spacing| match &spacing.one_or_many()[..] {
        [all] => Ok(vec![all.positive()?; dim]),
        each if each.len() == dim => each.iter().map(Entry::positive).collect(),
        _ => Err(spacing.expected(format_args!("one number, or {dim}"))),
    })?;
    let (own_origin, own_spacing) = own.map(|own| (own.origin, own.spacing)).unzip();
    match (origin.or(own_origin), spacing.or(own_spacing)) {
        (Some(origin), Some(spacing)) => Ok(Some(Placement { origin, spacing })),
        (None, None) => Ok(None),
        _ => refuse!(
            "{}: give both `origin` and `spacing`, or neither for samples that span the domain",
            table.key
        ),
    }
}

/// Axes of length 1 are dropped while there are more than `dim`.
pub(crate) fn load(table: &Table, dim: usize) -> Result<SampleFile> {
    let keys = [
        "file",
        "values",
        "format",
        "variable",
        "volume",
        "shape",
        "dtype",
        "scale",
        "transpose",
    ];
    table.allow(&[&keys[..], &PLACING_KEYS].concat())?;
    let file = table.require("file")?;
    let request = Request {
        path: file.text()?,
        format: table.optional("format", |format| format.choice(&FORMATS))?,
        variable: table.optional("variable", Entry::text)?,
        shape: table.optional("shape", |shape| {
            shape
                .items()?
                .iter()
                .map(|axis| axis.count(1..=MAX_VALUES))
                .collect()
        })?,
        dtype: table.optional("dtype", |dtype| Ok((parse_dtype(dtype)?, dtype.text()?)))?,
    };
    let scale = table.optional("scale", Entry::number)?.unwrap_or(1.0);
    let transpose = table.optional("transpose", Entry::flag)?.unwrap_or(false);

    let (format, mut samples) = file.file(MAX_DATA_BYTES, |bytes| request.read(bytes))?;
    let mut name = file.path()?.display().to_string();
    let key = &table.key;
    let warn = |warning| table.inputs.warn(warning);
    for warning in &samples.warnings {
        warn(format!("{key}: {name}: {warning}"));
    }
    if request.dtype.is_some() && !matches!(format, Format::Raw | Format::Segy) {
        warn(format!(
            "{key}.dtype is ignored: {name} states its own type"
        ));
    }
    if request.variable.is_some() && !matches!(format, Format::Npz | Format::Mat) {
        warn(format!("{key}.variable is ignored: {name} holds one array"));
    }
    if format == Format::Raw {
        name = format!("{name}, read as {},", request.raw_dtype());
    }

    if let Some(entry) = table.get("volume") {
        let &[_, _, _, count] = samples.real.shape() else {
            let shape = samples.real.shape();
            return Err(entry.error(format_args!(
                "{name} has shape {shape:?}, so it is no series of volumes"
            )));
        };
        let index = entry.count(0..=count - 1)?;
        let pick = |values: ArrayD<f64>| values.index_axis_move(Axis(3), index);
        (samples.real, samples.imag) = (pick(samples.real), samples.imag.map(pick));
    }

    if let Some(map) = table.optional("map", map)? {
        if samples.imag.is_some() {
            refuse!("{key}.map: {name} is complex, and only real samples can be mapped");
        }
        samples.real.mapv_inplace(map);
    }
    let spare = spare_axes(samples.real.shape(), dim);
    let mut kept = Vec::from_iter((0..3).filter(|axis| !spare.contains(axis)));
    if transpose {
        kept.reverse();
    }
    let arrange = |mut values: ArrayD<f64>| {
        values = without_axes(values, &spare);
        values *= scale;
        if transpose {
            values.reversed_axes()
        } else {
            values
        }
    };
    if let Some(Placement { origin, spacing }) = &mut samples.placement {
        for list in [origin, spacing] {
            *list = kept.iter().map(|&axis| list[axis]).collect();
        }
    }
    Ok(SampleFile {
        name,
        real: Arc::new(arrange(samples.real)),
        interpolation: Interpolation::Auto,
        imag: samples.imag.map(arrange),
        placement: samples.placement,
        rounding: scale.abs() * samples.rounding,
        voxels: samples.voxels.map(|voxels| (voxels, kept)),
    })
}

impl Request<'_> {
    fn read(&self, bytes: &[u8]) -> Result<(Format, Samples)> {
        let is_named_gzip = self.path.to_ascii_lowercase().ends_with(".gz");
        let unpacked;
        // Raw samples could start like a gzip file.
        let bytes = if container::is_gzip(bytes) && (is_named_gzip || self.shape.is_none()) {
            unpacked = container::gunzip(bytes)?;
            &unpacked
        } else {
            bytes
        };
        let format = self.format.unwrap_or_else(|| self.detect(bytes));
        let mut samples = match format {
            Format::Npy => npy::read(bytes)?.into(),
            Format::Npz => npz::read(bytes, self.variable)?,
            Format::Segy => match self.dtype {
                Some((dtype, _)) if self.states_byte_order() => {
                    segy::read(bytes, Some(&|_| dtype))?
                }
                Some((dtype, _)) => segy::read(
                    bytes,
                    Some(&|big_endian| Dtype {
                        big_endian,
                        ..dtype
                    }),
                )?,
                None => segy::read(bytes, None)?,
            },
            Format::Nifti => nifti::read(bytes)?,
            Format::Mat => mat::read(bytes, self.variable)?,
            Format::Text => matrix::read(bytes, self.shape.is_some())?,
            Format::Raw => self.read_raw(bytes)?,
        };
        if let Some(shape) = self
            .shape
            .as_ref()
            .filter(|&shape| shape != samples.real.shape())
            // Axes of length 1 are dropped later, with their places.
            .filter(|shape| {
                samples.placement.is_none() || long(shape) != long(samples.real.shape())
            })
        {
            if samples.placement.is_some() {
                samples
                    .warnings
                    .push("`shape` differs from its own, so its header no longer places it".into());
            }
            samples.real = reshape(samples.real, shape)?;
            samples.imag = samples.imag.map(|imag| reshape(imag, shape)).transpose()?;
            samples.placement = None;
        }
        Ok((format, samples))
    }

    fn detect(&self, bytes: &[u8]) -> Format {
        match format_by_extension(self.path) {
            // SEG-Y has no mark of its own, and starts with any text.
            Some(Format::Segy) => Format::Segy,
            _ if bytes.starts_with(npy::MAGIC) => Format::Npy,
            _ if bytes.starts_with(npz::MAGIC) => Format::Npz,
            _ if nifti::is_nifti(bytes) => Format::Nifti,
            _ if mat::is_mat(bytes) => Format::Mat,
            Some(format @ (Format::Npy | Format::Npz)) => format,
            _ if self.dtype.is_none() && matrix::is_text(bytes) => Format::Text,
            Some(format) if self.shape.is_none() => format,
            _ => Format::Raw,
        }
    }

    fn raw_dtype(&self) -> Dtype {
        self.dtype.map_or(Dtype::FLOAT32, |(dtype, _)| dtype)
    }

    fn states_byte_order(&self) -> bool {
        self.dtype
            .is_some_and(|(_, name)| name.starts_with(['<', '>']))
    }

    fn read_raw(&self, bytes: &[u8]) -> Result<Samples> {
        let Some(shape) = &self.shape else {
            refuse!("raw binary samples need a `shape`, such as [nx, ny]");
        };
        let values = raw::read(bytes, shape, self.raw_dtype())?;
        if !self.states_byte_order() {
            raw::check_byte_order(bytes, self.raw_dtype())?;
        }
        Ok((values, None).into())
    }
}

/// The axes of length 1 that `shape` has beyond `dim`, last first.
fn spare_axes(shape: &[usize], dim: usize) -> Vec<usize> {
    let single = (0..shape.len()).rev().filter(|&axis| shape[axis] == 1);
    single.take(shape.len().saturating_sub(dim)).collect()
}

pub(crate) fn without_spare_axes(values: Arc<ArrayD<f64>>, dim: usize) -> Arc<ArrayD<f64>> {
    match &spare_axes(values.shape(), dim)[..] {
        [] => values,
        spare => Arc::new(without_axes(Arc::unwrap_or_clone(values), spare)),
    }
}

fn without_axes(values: ArrayD<f64>, axes: &[usize]) -> ArrayD<f64> {
    axes.iter()
        .fold(values, |values, &axis| values.remove_axis(Axis(axis)))
}

/// Whether a would-be formula is the name of a data file.
fn looks_like_a_file(text: &str) -> bool {
    let is_raw = [".bin", ".raw", ".dat", ".f32", ".f64"]
        .iter()
        .any(|end| text.ends_with(end));
    is_raw || format_by_extension(text).is_some()
}

fn format_by_extension(path: &str) -> Option<Format> {
    let path = path.to_ascii_lowercase();
    match Path::new(path.trim_end_matches(".gz"))
        .extension()?
        .to_str()?
    {
        "npy" => Some(Format::Npy),
        "npz" => Some(Format::Npz),
        "sgy" | "segy" => Some(Format::Segy),
        "nii" => Some(Format::Nifti),
        "mat" | "h5" | "hdf5" => Some(Format::Mat),
        "txt" | "csv" | "tsv" => Some(Format::Text),
        _ => None,
    }
}

fn parse_dtype(entry: &Entry) -> Result<Dtype> {
    Dtype::parse(entry.text()?)
        .ok_or_else(|| entry.expected("a NumPy type such as \"float32\", \"int16\" or \">f4\""))
}

/// The lengths above 1.
fn long(shape: &[usize]) -> Vec<usize> {
    shape.iter().copied().filter(|&n| n > 1).collect()
}

/// Gives `values` the stated shape, which may add and drop axes of length 1, and split the first
/// axis as SEG-Y's traces split into lines. Any other reshaping would scramble them.
fn reshape(values: ArrayD<f64>, shape: &[usize]) -> Result<ArrayD<f64>> {
    let own = values.shape();

    let keeps_rows = own.get(1..).is_some_and(|inner| shape.ends_with(inner));
    let is_reversed = own.iter().rev().eq(shape);
    match values.to_shape(shape) {
        Ok(split) if keeps_rows || long(own) == long(shape) => Ok(split.into_owned()),
        _ if is_reversed => refuse!(
            "the file has shape {own:?}, not {shape:?}; to swap its axes, drop `shape` and set `transpose = true`"
        ),
        _ => refuse!("the file has shape {own:?}, not the stated {shape:?}"),
    }
}
