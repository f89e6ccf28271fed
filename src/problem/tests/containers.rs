//! .npz, MAT and NIfTI files, built here from their specifications.

use std::io::{Cursor, Write};

use flate2::Compression;
use flate2::write::{GzEncoder, ZlibEncoder};
use hdf5_pure::{AttrValue, FileBuilder};
use ndarray::{Array3, arr2};

use super::keys::inputs::Inputs;
use super::keys::table::Table;
use super::read::{mat, nifti};
use super::*;

const BY_COLUMNS: [u8; 6] = [1, 4, 2, 5, 3, 6];

fn one_to_six() -> ArrayD<f64> {
    arr2(&[[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]).into_dyn()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Array n holds n + 1 times 1 to 6.
pub fn npz_file(names: &[&str]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (factor, name) in (1..).zip(names) {
        let options = zip::write::SimpleFileOptions::default();
        archive.start_file(format!("{name}.npy"), options).unwrap();
        let array = npy_file("|u1", true, "2, 3", &BY_COLUMNS.map(|n| n * factor));
        archive.write_all(&array).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// The text `note`, and the doubles `vp`, stored as bytes.
pub fn mat_v5(big_endian: bool, is_compressed: bool) -> Vec<u8> {
    let words = |words: &[u32]| -> Vec<u8> {
        let bytes = if big_endian {
            u32::to_be_bytes
        } else {
            u32::to_le_bytes
        };
        words.iter().copied().flat_map(bytes).collect()
    };
    let element = |code, data: &[u8]| [&words(&[code, data.len() as u32]), data].concat();
    let array = |class, name: &[u8; 4], name_length: u32| {
        let parts = [
            element(6, &words(&[class, 0])),
            element(5, &words(&[2, 3])),
            [&words(&[name_length << 16 | 1])[..], name].concat(),
            element(2, &BY_COLUMNS),
            vec![0; 2],
        ];
        let matrix = element(14, &parts.concat());
        let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
        encoder.write_all(&matrix).unwrap();
        if is_compressed {
            element(15, &encoder.finish().unwrap())
        } else {
            matrix
        }
    };
    let mark = if big_endian { b"\x01\0MI" } else { b"\0\x01IM" };
    [
        &[b' '; 124][..],
        mark,
        &array(4, b"note", 4),
        &array(6, b"vp\0\0", 2),
    ]
    .concat()
}

/// The text `note`, the doubles `vp` in compressed chunks, and the complex `p`.
pub fn mat_v73() -> Vec<u8> {
    let mut file = FileBuilder::new();
    file.with_userblock(512);
    let text = file.create_dataset("note").with_u16_data(&[72, 105]);
    text.set_attr("MATLAB_class", AttrValue::AsciiString("char".into()));
    let speeds = file
        .create_dataset("vp")
        .with_f64_data(&BY_COLUMNS.map(f64::from));
    speeds
        .with_shape(&[3, 2])
        .with_chunks(&[2, 2])
        .with_deflate(3);
    file.create_dataset("p")
        .with_complex64_data(&[(1.0, -2.0)])
        .with_shape(&[1, 1]);
    let mut bytes = file.finish().unwrap();
    bytes[124..128].copy_from_slice(b"\0\x02IM");
    bytes
}

/// A volume of 2 × 3 × 4 bytes that count up from 0, with voxels of 1 × 2 × 3.
pub struct Nifti {
    pub bytes: Vec<u8>,
    version: usize,
    big_endian: bool,
}

impl Nifti {
    pub fn new(version: usize, big_endian: bool) -> Self {
        let length = [348, 540][version - 1];
        let mut bytes = vec![0; length + 4];
        bytes[[344, 4][version - 1]..][..3].copy_from_slice(format!("n+{version}").as_bytes());
        bytes.extend(0..24);
        let file = Self {
            bytes,
            version,
            big_endian,
        }
        .integers([(0, 4); 2], &[length as u64])
        .integers([(40, 2), (16, 8)], &[4, 2, 3, 4, 1])
        .integers([(70, 2), (12, 2)], &[2])
        .reals([76, 104], &[1.0, 1.0, 2.0, 3.0]);
        match version {
            1 => file.reals([108; 2], &[352.0]),
            _ => file.integers([(168, 8); 2], &[544]),
        }
    }

    /// `places` are the position and size in each version.
    fn integers(mut self, places: [(usize, usize); 2], values: &[u64]) -> Self {
        let (at, size) = places[self.version - 1];
        for (field, value) in self.bytes[at..].chunks_mut(size).zip(values) {
            field.copy_from_slice(&value.to_le_bytes()[..size]);
            if self.big_endian {
                field.reverse();
            }
        }
        self
    }

    fn reals(self, [first, second]: [usize; 2], values: &[f64]) -> Self {
        let bits = |&value: &f64| match self.version {
            1 => (value as f32).to_bits().into(),
            _ => value.to_bits(),
        };
        let bits: Vec<u64> = values.iter().map(bits).collect();
        self.integers([(first, 4), (second, 8)], &bits)
    }

    pub fn sform(self, rows: [[f64; 4]; 3]) -> Self {
        self.integers([(254, 2), (348, 4)], &[1])
            .reals([280, 400], rows.as_flattened())
    }
}

#[test]
fn an_archives_array_is_named_unless_it_is_alone() {
    let both = npz_file(&["rho", "speed"]);
    assert_eq!(
        speed("v.npz", &npz_file(&["vp"]), "").unwrap(),
        one_to_six()
    );
    assert_eq!(
        speed("v.npz", &both, "variable='speed'").unwrap(),
        one_to_six() * 2.0
    );
    assert_refused(
        speed("v.npz", &both, ""),
        "name one with `variable`, such as `rho` or `speed`",
    );
    assert_refused(
        speed("v.npz", &both, "variable='sped'"),
        "did you mean `speed`",
    );
    assert_refused(speed("v.npz", &both[..100], ""), "not a whole .npz");
}

#[test]
fn any_file_may_be_gzipped() {
    let packed = gzip(b"1 2 3\n4 5 6\n");
    assert_eq!(speed("v.txt.gz", &packed, "").unwrap(), one_to_six());
    assert_refused(speed("v.txt.gz", &packed[..20], ""), "truncated");
}

#[test]
fn mat_files_keep_matlabs_shape() {
    for (big_endian, is_compressed) in [(false, false), (false, true), (true, false), (true, true)]
    {
        let file = mat_v5(big_endian, is_compressed);
        assert_eq!(speed("v.mat", &file, "").unwrap(), one_to_six());
        assert_refused(speed("v.mat", &file, "variable='note'"), "expected `vp`");
        assert_refused(speed("v.mat", &file[..file.len() - 9], ""), "truncated");
    }
    let file = mat_v73();
    assert_eq!(
        speed("v.mat", &file, "variable='vp'").unwrap(),
        one_to_six()
    );
    assert_refused(speed("v.mat", &file, ""), "holds 2 arrays");
    assert_refused(speed("v.mat", &file[..600], ""), "truncated");
    let complex = mat::read(&file, Some("p")).unwrap();
    assert_eq!(
        (complex.real[[0, 0]], complex.imag.unwrap()[[0, 0]]),
        (1.0, -2.0)
    );
    assert_refused(speed("v.mat", &[0; 200], ""), "save -v7");
}

#[test]
fn nifti_voxels_keep_their_place_in_space() {
    // A quarter turn about z and a mirrored third axis: x = 10 − 2j, y = 20 + i, z = 30 − 3k.
    let rows = [
        [0.0, -2.0, 0.0, 10.0],
        [1.0, 0.0, 0.0, 20.0],
        [0.0, 0.0, -3.0, 30.0],
    ];
    let stored = |(x, y, z)| (y + 2 * (2 - x) + 6 * (3 - z)) as f64;
    let expected = Array3::from_shape_fn((3, 2, 4), stored).into_dyn() * 0.5 + 7.0;
    for (version, big_endian) in [(1, false), (1, true), (2, false), (2, true)] {
        let scaled = || Nifti::new(version, big_endian).reals([112, 176], &[0.5, 7.0]);
        let by_quaternion = scaled()
            .integers([(252, 2), (344, 4)], &[1])
            .reals([256, 352], &[0.0, 0.0, 0.5_f64.sqrt(), 10.0, 20.0, 30.0])
            .reals([76, 104], &[-1.0]);
        let in_microns = scaled()
            .sform(rows)
            .integers([(123, 1), (500, 4)], &[3 + 8]);
        for (file, unit) in [(by_quaternion, 1e-3), (in_microns, 1e-6)] {
            let folder = tempfile::tempdir().unwrap();
            std::fs::write(folder.path().join("v.nii.gz"), gzip(&file.bytes)).unwrap();
            let inputs = Inputs {
                folder: folder.path().into(),
                ..Inputs::default()
            };
            let entries = "file = 'v.nii.gz'".parse().unwrap();
            let table = Table {
                key: String::new(),
                entries: Some(&entries),
                inputs: &inputs,
            };
            let loaded = medium::samples::load(&table, 3).unwrap();
            assert_eq!(*loaded.real, expected);
            assert_eq!(inputs.warnings.take(), [""; 0]);
            let placement = loaded.placement.unwrap();
            let found = placement.origin.iter().chain(&placement.spacing);
            for (found, wanted) in found.zip([6.0, 20.0, 21.0, 2.0, 1.0, 3.0]) {
                assert!((found / unit - wanted).abs() < 1e-5, "{placement:?}");
            }
        }
    }
}

#[test]
fn doubtful_nifti_files_are_named() {
    let file = || Nifti::new(1, false);
    let tilted = file().sform([
        [0.8, -0.6, 0.0, 0.0],
        [0.6, 0.8, 0.0, 0.0],
        [0.0, 0.0, 1.0, 0.0],
    ]);
    assert!((nifti::voxels(&tilted.bytes).unwrap().tilt - 36.87).abs() < 0.01);
    assert_refused(nifti::read(&file().bytes[..370]), "truncated");
    assert_refused(
        nifti::read(&file().sform([[0.0; 4]; 3]).bytes),
        "orientation is damaged",
    );
    assert_refused(
        nifti::read(&file().integers([(70, 2); 2], &[128]).bytes),
        "colour",
    );
    assert_refused(
        nifti::read(&file().integers([(345, 1); 2], &[b'i'.into()]).bytes),
        ".hdr and .img",
    );
}
