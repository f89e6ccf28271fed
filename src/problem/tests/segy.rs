//! Byte positions follow the SEG-Y standard, less 1.

use ndarray::arr2;

use super::*;

fn read(bytes: &[u8]) -> Result<ArrayD<f64>> {
    Ok(super::read::segy::read(bytes, None)?.real)
}

fn patched(mut file: Vec<u8>, changes: &[(usize, &[u8])]) -> Vec<u8> {
    for (at, bytes) in changes {
        file[*at..][..bytes.len()].copy_from_slice(bytes);
    }
    file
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
            assert_eq!(read(&file).unwrap(), arr2(&[expected; 3]).into_dyn());
            assert_refused(read(&file[..file.len() - 1]), "truncated in trace 3");
        }
    }
}

#[test]
fn segy_headers_are_checked() {
    let file = segy_file(16, true, &[&[1], &[2]], 6);
    let with = |at: usize, byte| {
        let mut file = file.clone();
        file[at] = byte;
        read(&file)
    };
    assert_refused(with(3225, 4), "sample format 4");
    assert_refused(with(3221, 0), "no header states");
    assert_refused(with(3600 + 242 + 115, 7), "trace 2 states 7 samples");
    assert_refused(read(&file[..100]), "too few");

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
fn every_revision_and_layout_gives_the_same_samples() {
    let plain = segy_file(
        5,
        true,
        &[&1.5_f32.to_be_bytes(), &2.5_f32.to_be_bytes()],
        3,
    );
    let (header, traces) = plain.split_at(3600);
    let trace = &traces[..248];
    let one =
        |changes: &[(usize, &[u8])]| patched(patched(header.to_vec(), &[(3500, &[1, 0])]), changes);
    let two = |changes: &[(usize, &[u8])]| {
        patched(one(&[(3296, &[1, 2, 3, 4]), (3500, &[2, 0])]), changes)
    };
    let record = |text: &[u8]| patched(vec![0x40; 3200], &[(0, text)]);
    let end_in_ebcdic = b"\x4d\x4d\xe2\xc5\xc7\x7a\x40\xc5\x95\x84\xe3\x85\xa7\xa3\x5d\x5d";
    let extended = |headers: u8, stated: u8| {
        let extensions = patched(vec![0; 240 * usize::from(headers)], &[(157, &[stated])]);
        [&trace[..240], &extensions, &trace[240..]].concat()
    };
    let mut swapped = [&two(&[]), traces].concat();
    swapped.chunks_mut(2).for_each(<[u8]>::reverse);
    let label = patched(vec![b' '; 128], &[(0, b"   1SY1.0RECORD")]);
    let files: [&[&[u8]]; 15] = [
        &[&patched(header.to_vec(), &[(3260, &[0x20; 340])]), traces],
        &[&one(&[(3260, &[7; 240]), (3506, &[7; 94])]), traces],
        &[
            &patched(header.to_vec(), &[(3505, &[1])]),
            &record(b""),
            traces,
        ],
        &[
            &one(&[(3504, &[0xff; 2])]),
            &record(b""),
            &record(b"((SEG: EndText))"),
            traces,
        ],
        &[&one(&[(3504, &[0xff; 2])]), &record(end_in_ebcdic), traces],
        &[&label, &one(&[]), traces],
        &[
            &one(&[(3221, &[9])]),
            &patched(trace.to_vec(), &[(115, &[2])]).repeat(3),
        ],
        &[
            &one(&[(3503, &[1])]),
            &patched(traces.to_vec(), &[(248 + 115, &[7])]),
        ],
        &[&two(&[(3221, &[0]), (3271, &[2])]), traces],
        &[&two(&[(3531, &[1])]), traces, &record(b"")],
        &[
            &two(&[(3519, &[3]), (3528, &[0xff; 4])]),
            traces,
            &record(b""),
        ],
        &[&two(&[(3520, &3700_u64.to_be_bytes())]), &[9; 100], traces],
        &[
            &two(&[(3509, &[2])]),
            &extended(2, 0),
            &extended(1, 1),
            &extended(2, 2),
        ],
        &[
            &two(&[(3501, &[1]), (3507, &[1]), (3509, &[9])]),
            &extended(1, 0).repeat(3),
        ],
        &[&swapped],
    ];
    for (number, parts) in files.iter().enumerate() {
        let values = read(&parts.concat()).unwrap_or_else(|error| panic!("{number}: {error}"));
        assert_eq!(values, arr2(&[[1.5, 2.5]; 3]).into_dyn(), "{number}");
    }
    assert_refused(
        read(&[&one(&[(3505, &[9])]), traces].concat()),
        "before its first trace",
    );
    assert_refused(
        read(&[&one(&[(3504, &[0xff; 2])]), traces].concat()),
        "EndText",
    );
    let cropped = super::read::segy::read(&[&two(&[(3519, &[4])]), traces].concat(), None);
    assert!(cropped.unwrap().warnings[0].contains("states 4 traces, but it holds 3"));
}

#[test]
fn dtype_overrides_the_format_code() {
    let ieee: [&[u8]; 2] = [&1500_f32.to_be_bytes(), &1.0_f32.to_be_bytes()];
    let ibm: [&[u8]; 2] = [&[0x43, 0x5d, 0xc0, 0], &[0x41, 0x10, 0, 0]];
    for (code, big_endian, samples, dtype) in [
        (1, true, ieee, ">f4"),
        (1, true, ieee, "float32"),
        (1, false, ieee, "float32"),
        (0, true, ieee, "float32"),
        (5, true, ibm, "ibm32"),
    ] {
        let file = segy_file(code, big_endian, &samples, 2);
        let values = speed("v.sgy", &file, &format!("dtype='{dtype}'")).unwrap();
        assert_eq!(values, arr2(&[[1500.0, 1.0]; 2]).into_dyn());
    }
}
