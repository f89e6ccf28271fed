use ndarray::{Array3, ArrayD, arr2};

use super::read::{npy, plot3d, segy};
use super::*;

const ONE_TO_SIX: [f32; 6] = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];

fn speed(name: &str, bytes: &[u8], keys: &str) -> Result<ArrayD<f64>> {
    let problem = with_file(
        name,
        bytes,
        &format!("medium.speed={{file='{name}', {keys}}}"),
    )?;
    match problem.medium.speed {
        Scalar::Samples(samples) => Ok((*samples).clone()),
        other => panic!("{other:?}"),
    }
}

fn nodes(name: &str, bytes: &[u8]) -> Result<(usize, [usize; 3], Vec<Point>)> {
    let problem = with_file(
        name,
        bytes,
        &format!("source= ; domain={{kind='grid', file='{name}'}}"),
    )?;
    match problem.domain {
        Domain::Nodes { shape, points } => Ok((problem.dim, shape, points.to_vec())),
        other => panic!("{other:?}"),
    }
}

#[test]
fn npy_types_and_byte_orders() {
    for (descr, bytes, expected) in [
        ("<f2", &[0x00, 0xc1][..], -2.5),
        (">f4", &(-2.5_f32).to_be_bytes(), -2.5),
        ("<f8", &0.1_f64.to_le_bytes(), 0.1),
        ("|i1", &[0xfe], -2.0),
        ("|u1", &[0xfe], 254.0),
        ("|b1", &[1], 1.0),
        (">i2", &(-300_i16).to_be_bytes(), -300.0),
        ("<u4", &u32::MAX.to_le_bytes(), u32::MAX.into()),
        ("<i8", &(-1_i64 << 40).to_le_bytes(), -(2_f64.powi(40))),
    ] {
        let (real, imag) = npy::read(&npy_file(descr, false, "1,", bytes)).unwrap();
        assert_eq!((real[[0]], imag), (expected, None), "{descr}");
    }
}

#[test]
fn every_layout_gives_the_same_samples() {
    let by_rows = float32(&ONE_TO_SIX);
    let by_columns = float32(&[1.0, 4.0, 2.0, 5.0, 3.0, 6.0]);
    let doubled: Vec<u8> = (1..=6_i16).flat_map(|n| (2 * n).to_be_bytes()).collect();
    for (name, bytes, keys) in [
        ("v.npy", npy_file("<f4", false, "2, 3", &by_rows), ""),
        (
            "v.npy",
            npy_file("<f4", true, "2, 3", &by_columns),
            "shape=[2, 3]",
        ),
        (
            "v.dat",
            npy_file("<f4", false, "6,", &by_rows),
            "shape=[2, 3]",
        ),
        ("v.bin", by_rows.clone(), "shape=[2, 3]"),
        ("v.bin", by_columns.clone(), "shape=[3, 2], transpose=true"),
        ("v.bin", doubled, "shape=[2, 3], dtype='>i2', scale=0.5"),
    ] {
        let expected = arr2(&[[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]]).into_dyn();
        assert_eq!(
            speed(name, &bytes, keys).unwrap(),
            expected,
            "{name} {keys}"
        );
    }
}

#[test]
fn bad_samples_are_named_with_their_place() {
    let data = float32(&ONE_TO_SIX);
    let npy = |shape, data: &[u8]| npy_file("<f4", false, shape, data);
    for (bytes, keys, cause) in [
        (data.clone(), "", "need a `shape`"),
        (
            data.clone(),
            "shape=[2, 4]",
            "needs 32 bytes of samples, but there are 24",
        ),
        (data.clone(), "shape=[2, 2]", "left over"),
        (
            data.clone(),
            "shape=[1000000000, 1000000000, 1000000000]",
            "past the limit",
        ),
        (data.clone(), "shape=[2, 3], dtype='real'", "a NumPy type"),
        (
            float32(&[1.0, 1.0, f32::NAN, 0.0]),
            "shape=[2, 2]",
            "sample [1, 0] of",
        ),
        (
            float32(&[1.0, 0.0]),
            "shape=[1, 2]",
            "is 0.0, not a positive number (1 of 2",
        ),
        (npy("2, 3", &data[..20]), "", "truncated"),
        (npy("2, 3", &data)[..30].to_vec(), "", "truncated"),
        (npy("2, 3", &data), "shape=[3, 2]", "transpose = true"),
        (npy("6,", &data), "", "needs samples along 2 axes"),
        (npy("0, 3", &[]), "", "holds no values"),
        (npy("4294967296, 4294967296", &data), "", "past the limit"),
        (npy(&"(".repeat(200), &data), "", "plain array"),
        (
            b"\x93NUMPY\x02\x00\xff\xff\xff\xff{".to_vec(),
            "",
            "truncated",
        ),
        (npy_file("<U1", false, "2, 3", &data), "", "not a number"),
    ] {
        assert_refused(speed("v.bin", &bytes, keys), cause);
    }
}

#[test]
fn segy_sample_formats_in_both_byte_orders() {
    for (format, samples, expected) in [
        (
            1,
            [&[0xc2, 0x76, 0xa0, 0x00][..], &[0x40, 0x28, 0x00, 0x00]],
            [-118.625, 0.15625],
        ),
        (
            2,
            [&(-70_000_i32).to_be_bytes(), &1_i32.to_be_bytes()],
            [-70_000.0, 1.0],
        ),
        (
            3,
            [&(-7_i16).to_be_bytes(), &300_i16.to_be_bytes()],
            [-7.0, 300.0],
        ),
        (
            5,
            [&1.5_f32.to_be_bytes(), &(-0.25_f32).to_be_bytes()],
            [1.5, -0.25],
        ),
        (7, [&[0xff, 0xff, 0xfe], &[1, 0, 0]], [-2.0, 65536.0]),
    ] {
        for big_endian in [true, false] {
            let file = segy_file(format, big_endian, &samples, 3);
            assert_eq!(segy::read(&file).unwrap(), arr2(&[expected; 3]).into_dyn());
            assert_refused(segy::read(&file[..file.len() - 1]), "truncated in trace 3");
        }
    }
}

#[test]
fn segy_headers_are_checked() {
    let file = segy_file(16, true, &[&[1], &[2]], 6);
    let with = |at: usize, byte| {
        let mut file = file.clone();
        file[at] = byte;
        segy::read(&file)
    };
    assert_refused(with(3225, 4), "sample format 4");
    assert_refused(with(3221, 0), "truncated");
    assert_refused(with(3505, 9), "before its first trace");
    assert_refused(with(3600 + 242 + 115, 7), "trace 2 states 7 samples");
    assert_refused(segy::read(&file[..100]), "too few");

    let in_3d = "source= ; domain={min=[0, 0, 0], max=[1, 1, 1]} ; medium.speed.file=v.SGY";
    let lines = |shape| {
        with_file(
            "v.SGY",
            &file,
            &format!("{in_3d} ; medium.speed.shape={shape}"),
        )
    };
    assert_eq!(
        lines("[2, 3, 2]")
            .unwrap()
            .medium
            .speed
            .at([0.0; 3], [0.3, 0.6, 0.5]),
        1.5
    );
    assert_refused(lines("[2, 2, 3]"), "the file has shape [6, 2]");
}

#[test]
fn every_form_of_a_plane_grid_gives_the_same_nodes() {
    let expected = [
        [0.0, 0.0],
        [0.0, 0.5],
        [1.0, 0.0],
        [1.0, 0.5],
        [3.0, 0.0],
        [3.0, 0.5],
    ];
    let last: Vec<f32> = expected.as_flattened().to_vec();
    let first: Vec<f32> = (0..2)
        .flat_map(|axis| expected.map(|point| point[axis]))
        .collect();
    for bytes in [
        b"1\n3 2\n0 1 3 0 1 3\n0 0 0 .5 .5 .5\n".to_vec(),
        b" 3, 2\r\n0. 1.0D0 0.3d+01 0 1 3 3*0.0\r\n3*5.0E-001 6*1".to_vec(),
        b"3 2 1\n0 1 3 0 1 3 3*0 3*.5 6*1.0-100".to_vec(),
        b"1\n2 3 2\n2*0 2*1 2*3 2*0 2*1 2*3\n0 -1 0 -1 0 -1 0 -1 0 -1 0 -1\n6*0 6*.5".to_vec(),
        npy_file("<f4", false, "3, 2, 2", &float32(&last)),
    ] {
        let points = expected.map(|[x, y]| [x.into(), y.into(), 0.0]).to_vec();
        assert_eq!(nodes("g", &bytes).unwrap(), (2, [3, 2, 1], points));
    }
    let (_, shape, points) =
        nodes("g", &npy_file("<f4", false, "2, 2, 3", &float32(&first))).unwrap();
    assert_eq!((shape, points[3]), ([2, 3, 1], [1.0, 0.5, 0.0]));
}

#[test]
fn a_plot3d_volume_has_its_first_axis_fastest() {
    let mut text = "1\n3 4 5\n".to_owned();
    for axis in 0..3 {
        text.extend((0..60).map(|n| format!("{}\n", [n % 3, n / 3 % 4, n / 12][axis])));
    }
    let (dim, shape, points) = nodes("g.xyz", text.as_bytes()).unwrap();
    assert_eq!(
        (dim, shape, points[(2 * 4 + 1) * 5 + 3]),
        (3, [3, 4, 5], [2.0, 1.0, 3.0])
    );
}

#[test]
fn bad_plot3d_files_are_refused() {
    for (text, cause) in [
        ("", "truncated"),
        ("2\n2 2\n2 2\n", "2 blocks"),
        ("2 2\n0 1 0 1\n0 0 1", "need 8 values, but it has 7"),
        ("2 2\n0 1 0 1\n0 NaN 1 1", "line 3: `NaN`"),
        ("2 2\n0 1 0 1 0 0 1 1 1 0 1 1", "IBLANK"),
        ("2 2\n99999999999*0", "line 2: more values"),
        ("1000 1000 1000\n3000000000*0", "cannot hold"),
        ("99999999999 99999999999\n", "past the limit"),
        ("\x04\0\0\0\x01\0\0\0", "formatted"),
    ] {
        assert_refused(plot3d::read(text.as_bytes()), cause);
    }
    assert_refused(
        nodes("g", b"2 2 1\n0 1 0 1 0 0 1 1 0 1 2 4"),
        "neither a volume",
    );
}

#[test]
fn resampling_is_exact_for_multilinear_functions() {
    let exact = |[x, y, z]: Point| (1.0 + x) * (2.0 - y) * (3.0 + z) + x;
    let node = |(i, j, k)| exact([i as f64 / 3.0, j as f64, k as f64 / 4.0]);
    let samples = Scalar::Samples(Arc::new(Array3::from_shape_fn((4, 2, 5), node).into_dyn()));
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let unit = [(); 3].map(|()| 1.4 * random.f64() - 0.2);
        let inside = unit.map(|fraction| fraction.clamp(0.0, 1.0));
        assert!((samples.at([0.0; 3], unit) - exact(inside)).abs() < 1e-13);
    }
}

#[test]
fn swapped_axes_are_remarked_on() {
    let warns = |settings, shape: [usize; 2]| {
        let speed = ArrayD::from_shape_fn(&shape[..], |index| 1.0 + index[1] as f64);
        let problem = square(settings)
            .array("medium.speed", speed)
            .build()
            .unwrap();
        problem.warnings.concat().contains("swapped")
    };
    assert!(warns("domain.max=[4, 1]", [11, 41]));
    assert!(warns("grid.cells=[30, 20]", [21, 31]));
    assert!(!warns("domain.max=[4, 1]", [41, 11]));
    assert!(!warns("", [41, 11]));
    assert!(!warns("domain.max=[4, 1]", [1, 50]));
    assert!(!warns("domain.max=[4, 1]", [2, 50]));
}
