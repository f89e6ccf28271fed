//! Pulses and signals through the command.

use std::fs;

use wh_gpu::AnsweredBy;

use super::BOX;
use super::signals::{SPACE, exact, gap, ricker};
use crate::command::Sandbox;

fn signals(sandbox: &Sandbox) -> Vec<f64> {
    let bytes = fs::read(sandbox.path("out/p/signals.npy")).unwrap();
    npyz::NpyFile::new(&bytes[..]).unwrap().into_vec().unwrap()
}

#[test]
fn traces_are_the_same_in_every_format() {
    let sandbox = Sandbox::new(&format!("{SPACE}output.signals = ['wav', 'segy']"));
    sandbox.expect(0, "run p.toml --device cpu");
    let traces = signals(&sandbox);
    assert!(gap(&traces, &exact(ricker)) < 1e-2);
    assert!(
        sandbox.path("out/p/signals.png").exists() && !sandbox.path("out/p/receivers.csv").exists()
    );

    let wav = hound::WavReader::open(sandbox.path("out/p/signals.wav")).unwrap();
    assert_eq!((wav.spec().channels, wav.spec().sample_rate), (2, 20));
    let peak = traces.iter().fold(0.0, |most: f64, it| most.max(it.abs()));
    let second = Vec::from_iter(
        wav.into_samples::<f32>()
            .skip(1)
            .step_by(2)
            .map(|it| peak * f64::from(it.unwrap())),
    );
    assert!(gap(&second, &traces[120..]) < 1e-6);

    let segy = fs::read(sandbox.path("out/p/signals.sgy")).unwrap();
    assert_eq!(segy[3216..3226], [0xC3, 0x50, 0, 0, 0, 120, 0, 0, 0, 5]);
    let last = &segy[3600 + 240 + 480..];
    assert_eq!(i32::from_be_bytes(last[80..84].try_into().unwrap()), 5000);
    let samples = Vec::from_iter(
        last[240..]
            .as_chunks()
            .0
            .iter()
            .map(|&it| f64::from(f32::from_be_bytes(it))),
    );
    assert!(samples.len() == 120 && gap(&samples, &traces[120..]) < 1e-6);
}

#[test]
fn a_wavelet_is_read_from_wav_and_from_text() {
    let sandbox = Sandbox::new(SPACE);
    let values = (0..160).map(|n| 0.5 * ricker(f64::from(n) / 40.0));
    let spec = hound::WavSpec {
        channels: 1,
        sample_rate: 40,
        bits_per_sample: 24,
        sample_format: hound::SampleFormat::Int,
    };
    let mut wav = hound::WavWriter::create(sandbox.path("w.wav"), spec).unwrap();
    values.clone().for_each(|value| {
        wav.write_sample((value * f64::from(1 << 23)) as i32)
            .unwrap()
    });
    wav.finalize().unwrap();
    fs::write(
        sandbox.path("w.txt"),
        String::from_iter(values.map(|value| format!("{value}\r\n"))),
    )
    .unwrap();
    for wavelet in ["'w.wav'", "{file='w.txt',step=0.025}"] {
        sandbox.expect(
            0,
            &format!(
                "run p.toml --device cpu --set signal={{wavelet={wavelet},duration=6,step=0.05}}"
            ),
        );
        assert!(
            gap(&signals(&sandbox), &exact(|time| 0.5 * ricker(time))) < 1e-2,
            "{wavelet}"
        );
    }
    fs::write(sandbox.path("w.wav"), "RIFF").unwrap();
    sandbox
        .expect(2, "check p.toml --set signal={wavelet='w.wav',duration=6}")
        .says("w.wav");
}

#[test]
fn a_band_that_stopped_between_pulses_resumes_to_the_same_answer() {
    let sources = "--set source=[{kind='point',at=[[0.7,0.6],[2,2],[1,2]]}] --set solver.batch=1";
    let sandbox = Sandbox::new(BOX);
    sandbox.expect(0, &format!("check p.toml --device cpu {sources}"));
    sandbox
        .expect(0, &format!("run p.toml --device cpu --out whole {sources}"))
        .says("a pulse, source 2: 5 frequencies");
    let report = sandbox.report("whole");
    assert!(
        report.point_updates > 0
            && report
                .frequencies
                .iter()
                .all(|it| it.answered_by == AnsweredBy::Pulse && it.solves.len() == 3)
    );

    // A folder in the place of the last file stops the run once all is recorded.
    let run = format!("run p.toml --device cpu --out part {sources}");
    let obstacle = sandbox.path("part/.wh-gpu/run/receivers.csv");
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !sandbox.path("part/.wh-gpu/run/records").exists() {
                std::thread::yield_now();
            }
            fs::create_dir(&obstacle).unwrap();
        });
        sandbox.expect(1, &run);
    });
    fs::remove_dir(obstacle).unwrap();
    for name in [
        "1-1-2", "3-1-2", "0-2-3", "1-2-3", "2-2-3", "3-2-3", "4-2-3",
    ] {
        fs::remove_file(sandbox.path(&format!("part/.wh-gpu/run/records/{name}.json"))).unwrap();
    }
    sandbox
        .expect(0, &format!("{run} --resume"))
        .says("resuming after 8 solves")
        .says("source 1: 2 frequencies");
    assert!(super::gap(sandbox.values("part"), sandbox.values("whole")) < 1e-3);
}
