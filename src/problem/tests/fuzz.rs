//! Seeded mutations of valid input. `WH_GPU_FUZZ_ROUNDS` makes a longer run.

use fastrand::Rng;

use super::read::{csv, gathers, mat, matrix, mesh, nifti, npy, npz, plot3d, segy};
use super::*;

const FRAGMENTS: [&str; 24] = [
    "0",
    "-1",
    "1e308",
    "nan",
    "99999999999",
    "(",
    ")",
    "[",
    "]",
    "{}",
    ",",
    ";",
    ".",
    "*",
    "^2",
    "\"",
    "\n",
    " ",
    "#",
    "é",
    "−",
    "x",
    "\0",
    "min(",
];

/// Changes a few places at or after `from`.
fn mutate(random: &mut Rng, bytes: &mut Vec<u8>, from: usize) {
    for _ in 0..random.usize(1..4) {
        let start = random.usize(from..=bytes.len());
        let end = bytes.len().min(start + random.usize(..6));
        let replacement = match random.u8(..16) {
            0 => return bytes.truncate(start),
            1..6 => (start..end).map(|_| random.u8(..)).collect(),
            6..8 => bytes[start..end].repeat(random.usize(..4)),
            _ => FRAGMENTS[random.usize(..FRAGMENTS.len())].into(),
        };
        bytes.splice(start..end, replacement);
    }
}

/// `read` must not panic, and must both accept and refuse some of the mutants.
fn fuzz<T>(seed: &[u8], from: usize, read: impl Fn(&[u8]) -> Result<T>) {
    let rounds = std::env::var("WH_GPU_FUZZ_ROUNDS").map_or(1000, |rounds| rounds.parse().unwrap());
    let mut random = Rng::with_seed(7);
    let accepted = (0..rounds).filter(|_| {
        let mut bytes = seed.to_vec();
        mutate(&mut random, &mut bytes, from);
        read(&bytes).is_ok()
    });
    assert!((1..rounds).contains(&accepted.count()));
}

#[test]
fn formulas() {
    fuzz(
        b"-x^2 + if(x < 1 && y >= 2e-1, min(x, y, 3), atan2(y, 2**-x))/pi",
        0,
        |bytes| {
            let formula = Formula::parse("key", &String::from_utf8_lossy(bytes), &["x", "y"])?;
            Ok(formula.eval(&[0.5, 2.0]))
        },
    );
}

#[test]
fn problem_files() {
    fuzz(FORMAT_1.as_bytes(), 0, |bytes| {
        Problem::from_toml(&String::from_utf8_lossy(bytes))
    });
}

#[test]
fn override_keys() {
    fuzz(b"source[0].at[1]", 0, |key| {
        square("").set(&String::from_utf8_lossy(key), "1").build()
    });
}

#[test]
fn npy_files() {
    fuzz(&npy_file("<c8", true, "2, 3", &[1; 48]), 0, npy::read);
}

#[test]
fn segy_files() {
    fuzz(&segy_file(1, true, &[&[1, 2, 3, 4]], 2), 3200, |bytes| {
        segy::read(bytes, None)
    });
    let mut shot = segy_file(1, true, &[&[1, 2, 3, 4]], 2);
    shot[3600 + 75] = 9;
    fuzz(&shot, 3600, |bytes| gathers::read(bytes, 2));
}

#[test]
fn containers_and_volumes() {
    use super::containers::{Nifti, mat_v5, mat_v73, npz_file};
    fuzz(&npz_file(&["a"]), 0, |bytes| npz::read(bytes, None));
    fuzz(&mat_v5(false, false), 120, |bytes| {
        mat::read(bytes, Some("vp"))
    });
    fuzz(&mat_v73(), 512, |bytes| mat::read(bytes, Some("vp")));
    fuzz(
        &Nifti::new(1, false)
            .sform([
                [1.0, 0.0, 0.0, 0.0],
                [0.0, 1.0, 0.0, 0.0],
                [0.0, 0.0, 1.0, 0.0],
            ])
            .bytes,
        0,
        nifti::read,
    );
}

#[test]
fn octave_files() {
    let text = "# name: a\n# type: matrix\n# rows: 1\n# columns: 2\n 1 2\n# name: b\n# type: int8 matrix\n# ndims: 3\n 1 2 1\n 3\n 4\n";
    fuzz(text.as_bytes(), 0, |bytes| mat::read(bytes, Some("b")));
}

#[test]
fn text_tables() {
    fuzz(
        b"Title\n;a;b\n0;1,5;\"3\"\n\n1;1.234,5;-1D3\n",
        0,
        |bytes| matrix::read(bytes, false),
    );
}

#[test]
fn meshes() {
    let obj = "o a\nv 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 1\nusemtl b\nf 1/1 2 3 4\nf -1 -2 -3\n";
    let ply = "ply\nformat ascii 1.0\nelement vertex 3\nproperty float x\nproperty float y\nproperty float z\n\
               element face 1\nproperty list uchar int vertex_indices\nend_header\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n";
    let stl = "solid a\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\nendsolid\n";
    let corners = [0.0_f32, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0]
        .map(f32::to_le_bytes)
        .concat();
    let heading = ply.replace("ascii", "binary_little_endian");
    let heading = heading.split_inclusive("end_header\n").next().unwrap();
    let binary_ply = [
        heading.as_bytes(),
        &corners,
        &[3, 0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0],
    ]
    .concat();
    let binary_stl = [&[0; 80][..], &[1, 0, 0, 0], &[0; 12], &corners, &[0; 2]].concat();
    for seed in [
        obj.as_bytes(),
        ply.as_bytes(),
        stl.as_bytes(),
        &binary_ply,
        &binary_stl,
    ] {
        fuzz(seed, 0, mesh::read);
    }
}

#[test]
fn plot3d_files() {
    fuzz(b"1\n2 2 1\n0 1.0D0 0 1\n2*0 2*1.5-100\n4*0\n", 0, |bytes| {
        let nodes = plot3d::read(bytes)?;
        square("domain={kind='grid'}")
            .array("domain.nodes", nodes)
            .build()
    });
}

#[test]
fn csv_files() {
    for seed in [
        "Title\nx;Y (m);delay\n1,5;2;\"3\"\n\n1.234,5;-1e3;0\n",
        "# x y\n1 2\n3.5 4\n",
    ] {
        fuzz(seed.as_bytes(), 0, |bytes| {
            let sheet = csv::read(bytes, 2, &["delay"])?;
            assert!(
                sheet
                    .points
                    .as_flattened()
                    .iter()
                    .all(|value| value.is_finite())
            );
            Ok(())
        });
    }
}
