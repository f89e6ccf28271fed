//! NumPy files: fields and node coordinates.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;

use wh_gpu::atomic::write_file;
use wh_gpu::npy::{Archive, header, write_archive};
use wh_gpu::{Field, Mesh, Result};

use super::disk::{cannot, locked};
use super::meshes::is_overset;

pub const COORDINATES: &str = "coordinates.npz";

/// Writes a part of a file that other ranks fill too, and returns once it is on the disk.
pub(super) fn fill(
    path: &Path,
    offset: u64,
    write: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<()> {
    let fill = || {
        let mut file = File::options().write(true).open(path)?;
        // NFS keeps writes from several machines apart only under a lock.
        locked(file.lock())?;
        file.seek(SeekFrom::Start(offset))?;
        let mut to = BufWriter::with_capacity(1 << 18, &file);
        write(&mut to)?;
        to.flush()?;
        file.sync_data()
    };
    fill().map_err(cannot("write", path))
}

pub(super) fn write_floats<'a>(
    to: &mut impl Write,
    values: impl Iterator<Item = &'a f64>,
) -> io::Result<()> {
    { values }.try_for_each(|value| to.write_all(&value.to_le_bytes()))
}

/// A .npy file with a slot for every solve, filled in any order and by any rank.
/// On an overset grid a slot holds the patches one after another.
pub struct FieldFile {
    /// Frequencies, if there are several, and sources.
    leading: Vec<usize>,
    patches: Vec<Vec<usize>>,
    is_complex: bool,
}

impl FieldFile {
    pub fn new(frequencies: usize, sources: usize, meshes: &[Mesh], is_complex: bool) -> Self {
        Self {
            leading: match frequencies {
                1 => vec![sources],
                _ => vec![frequencies, sources],
            },
            patches: meshes.iter().map(|mesh| mesh.shape.clone()).collect(),
            is_complex,
        }
    }

    fn header(&self, nodes: &[usize]) -> Vec<u8> {
        let dtype = if self.is_complex { "<c16" } else { "<f8" };
        header(dtype, &[&self.leading, nodes].concat())
    }

    fn own_header(&self) -> Vec<u8> {
        match self.patches.as_slice() {
            [shape] => self.header(shape),
            patches => self.header(&[node_count(patches)]),
        }
    }

    fn bytes(&self, patches: &[Vec<usize>]) -> u64 {
        node_count(patches) as u64 * if self.is_complex { 16 } else { 8 }
    }

    pub fn slot_offset(&self, slot: usize) -> u64 {
        self.own_header().len() as u64 + slot as u64 * self.bytes(&self.patches)
    }

    pub fn create(&self, path: &Path) -> Result<()> {
        write_file(path, |to| to.write_all(&self.own_header()))
    }

    /// Fills this rank's part of consecutive slots, and returns once that is on the disk.
    pub fn write<'a>(
        &self,
        path: &Path,
        first_slot: usize,
        fields: impl Iterator<Item = &'a Field>,
    ) -> Result<()> {
        let slab = self.bytes(&[self.patches[0][1..].to_vec()]);
        fill(path, self.slot_offset(first_slot), |to| {
            for (slot, field) in (first_slot..).zip(fields) {
                to.seek(SeekFrom::Start(
                    self.slot_offset(slot) + field.first_slab as u64 * slab,
                ))?;
                for (patch, real) in field.real.iter().enumerate() {
                    match &field.imag {
                        None => write_floats(to, real.iter())?,
                        Some(imag) => {
                            let pairs = real.iter().zip(&imag[patch]);
                            write_floats(to, pairs.flat_map(<[_; 2]>::from))?
                        }
                    }
                }
            }
            Ok(())
        })
    }

    /// Copies the filled file `from` to an archive with the nodes and one array a patch.
    pub fn split_by_patch(&self, from: &Path, path: &Path, meshes: &[Mesh]) -> Result<()> {
        let mut from = File::open(from).map_err(cannot("read", from))?;
        write_archive(path, |archive| {
            for (patch, shape) in self.patches.iter().enumerate() {
                let start = self.bytes(&self.patches[..patch]);
                let length = self.bytes(&self.patches[patch..=patch]);
                let mut to = archive.entry(&format!("u{patch}"))?;
                to.write_all(&self.header(shape))?;
                for slot in 0..self.leading.iter().product() {
                    from.seek(SeekFrom::Start(self.slot_offset(slot) + start))?;
                    if io::copy(&mut (&from).take(length), &mut to)? < length {
                        return Err(io::ErrorKind::UnexpectedEof.into());
                    }
                }
                to.flush()?;
            }
            add_nodes(archive, meshes)
        })
    }
}

fn node_count(patches: &[Vec<usize>]) -> usize {
    let counts = patches.iter().map(|shape| shape.iter().product::<usize>());
    counts.sum()
}

pub fn write_coordinates(path: &Path, meshes: &[Mesh]) -> Result<()> {
    write_archive(path, |archive| add_nodes(archive, meshes))
}

/// `x`, `y` and `z`; on an overset grid `x0`, `y0`, `mask0`, `x1`, … and the patches' `names`.
fn add_nodes(archive: &mut Archive, meshes: &[Mesh]) -> io::Result<()> {
    for (patch, mesh) in meshes.iter().enumerate() {
        let number = mesh.mask.as_ref().map(|_| patch.to_string());
        let number = number.unwrap_or_default();
        for (axis, values) in ["x", "y", "z"].iter().zip(&mesh.coordinates) {
            archive.put(
                &format!("{axis}{number}"),
                values.shape(),
                values.iter().copied(),
            )?;
        }
        if let Some(mask) = &mesh.mask {
            archive.put(&format!("mask{number}"), mask.shape(), mask.iter().copied())?;
        }
    }
    if !is_overset(meshes) {
        return Ok(());
    }
    let lengths = meshes.iter().map(|mesh| mesh.name.chars().count());
    let width = lengths.fold(1, usize::max);
    let mut to = archive.entry("names")?;
    to.write_all(&header(&format!("<U{width}"), &[meshes.len()]))?;
    for mesh in meshes {
        for letter in mesh.name.chars().chain(std::iter::repeat('\0')).take(width) {
            to.write_all(&u32::from(letter).to_le_bytes())?;
        }
    }
    to.flush()
}
