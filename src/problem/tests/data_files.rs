use ndarray::{Array3, ArrayD, arr2};

use super::read::{npy, plot3d};
use super::*;

const ONE_TO_SIX: [f32; 6] = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0];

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
        ("v.npy", npy_file("<f4", false, "2, 3, 1", &by_rows), ""),
        (
            "v.npy",
            npy_file("<f4", true, "1, 2, 1, 3", &by_columns),
            "",
        ),
        (
            "v.npy",
            npy_file("<f4", false, "3, 1, 2", &by_columns),
            "transpose=true",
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
    let values = Array3::from_shape_fn((4, 2, 5), node).into_dyn();
    let samples = Scalar::Constant(0.0)
        .with_values("", values, 3, medium::scalar::Allowed::Finite)
        .unwrap();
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

#[test]
fn the_callers_array_may_have_a_spare_axis() {
    let speed = Array3::from_shape_fn((2, 1, 3), |(i, _, k)| 1.0 + (3 * i + k) as f64);
    let problem = square("")
        .array("medium.speed", speed.into_dyn())
        .build()
        .unwrap();
    assert_eq!(problem.medium.speed.at([0.0; 3], [1.0, 0.5, 0.0]), 5.0);
}

#[test]
fn absurd_samples_are_named_with_their_range_and_cause() {
    let big_endian = [1500_f32, 1600.0, 1700.0, 2500.0]
        .map(f32::to_be_bytes)
        .concat();
    assert_refused(
        speed("v.bin", &big_endian, "shape=[2, 2]"),
        "as big-endian from 1500 to 2500, so the byte order is likely wrong",
    );
    assert!(speed("v.bin", &big_endian, "shape=[2, 2], dtype='<f4'").is_ok());

    let warnings = |values: [[f64; 2]; 2]| {
        let problem = square("").array("medium.speed", arr2(&values).into_dyn());
        problem
            .build()
            .unwrap()
            .warnings
            .into_iter()
            .filter(|warning| warning.contains("runs from"))
            .collect::<String>()
    };
    for (values, words) in [
        (
            [[2.0, 5.0], [1e20, 3.0]],
            "from 2 to 1e20: 1e20 is likely a fill value for missing data (1 of 4",
        ),
        ([[2.0, 2.0], [2.0, 1e-30]], "1e-30 is likely a fill value"),
        ([[1e-30, 1e-9], [1e9, 1e30]], "byte order"),
    ] {
        assert!(warnings(values).contains(words), "{}", warnings(values));
    }
    assert_eq!(warnings([[20.0, 343.0], [1500.0, 12000.0]]), "");
}

#[test]
fn one_volume_is_taken_from_a_series() {
    let values: Vec<f32> = (1..=12_u8).map(f32::from).collect();
    let file = npy_file("<f4", false, "2, 2, 1, 3", &float32(&values));
    let second = speed("a.npy", &file, "volume=1").unwrap();
    assert_eq!(second, ndarray::array![[2.0, 5.0], [8.0, 11.0]].into_dyn());
    assert_refused(speed("a.npy", &file, "volume=3"), "from 0 to 2");
}
