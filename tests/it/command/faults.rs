//! Failing devices, disks and iterations.

use super::*;

impl Sandbox {
    #[cfg(feature = "faults")]
    #[track_caller]
    fn expect_fault(&self, fault: &str, line: &str) -> Ended {
        let output = self.command(line).env("WH_GPU_FAULT", fault).output();
        Ended::new(output.unwrap(), 1)
    }

    fn eigenfrequency(&self) -> f64 {
        self.expect(0, "eigs p.toml --set output.plots=false");
        let modes = self.report("out/p-modes").frequencies.remove(0).deflation;
        modes.unwrap().eigenfrequencies[2]
    }
}

#[test]
fn a_zero_source_gives_zero() {
    let sandbox = Sandbox::with_sources(1);
    sandbox.expect(0, "run p.toml --set source.amplitude=0");
    assert_eq!(sandbox.array("out/p/solution.npy").1, [0.0; 25 * 31]);
}

#[test]
fn exact_resonance_exits_3_naming_the_eigenfrequency() {
    let sandbox = Sandbox::with_sources(1);
    let lambda = sandbox.eigenfrequency();
    for modes in ["6", "0", "auto"] {
        let line = format!("run p.toml --set omega={lambda} --set deflation.modes={modes}");
        let words = format!("eigenfrequency is {}", &lambda.to_string()[..8]);
        sandbox.expect(3, &line).says("resonance").says(&words);
        assert!(!sandbox.report("out/p").converged);
    }
}

#[test]
fn near_resonance_solves_with_a_warning() {
    let sandbox = Sandbox::with_sources(1);
    let omega = sandbox.eigenfrequency() * (1.0 + 1e-6);
    let line = format!("run p.toml --quiet --set omega={omega} --set solver.tolerance=1e-6");
    sandbox.expect(0, &line).says("sensitive");
}

#[test]
fn stagnation_stops_early_with_the_cause() {
    let sandbox = Sandbox::with_sources(1);
    let line = "run p.toml --set solver.tolerance=1e-15 --set grid.cells=[90,110]";
    sandbox
        .expect(3, line)
        .says("stagnated")
        .says("solver.tolerance");
    let solve = &sandbox.report("out/p").frequencies[0].solves[0];
    assert!(
        solve.wave_solves < 300 && solve.residual < 1e-10,
        "{solve:?}"
    );
}

#[test]
fn blow_up_stops_early_with_the_cause() {
    let sandbox = Sandbox::with_sources(1);
    fs::write(
        sandbox.path("p.toml"),
        include_str!("../../../examples/disk.toml"),
    )
    .unwrap();
    let line =
        "run p.toml --device cpu --set omega=5 --set grid.spacing=0.05 --set deflation.modes=0";
    sandbox
        .expect(
            3,
            &format!("{line} --set solver.stepping=explicit --set solver.periods=200"),
        )
        .says("blew up")
        .says("implicit");
    assert!(sandbox.report("out/p").frequencies[0].solves[0].wave_solves < 5);
    sandbox.expect(
        0,
        &format!("{line} --set solver.stepping=implicit --set solver.tolerance=1e-3"),
    );
}

#[test]
fn unconverged_results_are_written_and_marked() {
    let sandbox = Sandbox::with_sources(2);
    let line = "run p.toml --set solver.max_wave_solves=2";
    sandbox
        .expect(3, line)
        .says("2 of 2 solves")
        .says("max_wave_solves");
    assert!(!sandbox.report("out/p").frequencies[0].solves[1].converged);
    assert_eq!(sandbox.array("out/p/solution.npy").0, [2, 25, 31]);
    sandbox
        .expect(3, &format!("{line} --resume"))
        .says("max_wave_solves");
}

#[cfg(target_os = "linux")]
#[test]
fn without_an_adapter_gpu_fails_and_auto_takes_the_cpu() {
    let sandbox = Sandbox::with_sources(1);
    let without_drivers = |status, line| {
        let none = ["VK_DRIVER_FILES", "VK_ICD_FILENAMES"].map(|name| (name, sandbox.path("none")));
        Ended::new(sandbox.command(line).envs(none).output().unwrap(), status)
    };
    without_drivers(1, "run p.toml --device gpu").says("no GPU adapter");
    without_drivers(0, "run p.toml").says("native CPU");
}

#[cfg(feature = "faults")]
#[test]
fn a_device_without_f64_or_memory_says_so() {
    let sandbox = Sandbox::with_sources(1);
    let line = "run p.toml --device gpu --set solver.precision=f64";
    sandbox
        .expect_fault("no-f64", line)
        .says("solver.precision");
    sandbox
        .expect_fault("out-of-memory", "run p.toml --device gpu")
        .says("memory");
}

#[cfg(feature = "faults")]
#[test]
fn a_lost_device_keeps_finished_solves_for_another_device() {
    let sandbox = Sandbox::with_sources(30);
    let run = "run p.toml --set solver.batch=1 --set deflation.modes=0 --set omega=3";
    sandbox
        .expect_fault("lose-device:150", &format!("{run} --device gpu"))
        .says("lost")
        .says("of 30 solves are kept");
    assert_eq!(sandbox.listing("out/p"), [""; 0]);
    let resumed = sandbox.expect(0, &format!("{run} --device cpu --resume"));
    assert!(!resumed.stderr.contains("source 0:"));
    sandbox.expect(0, &format!("{run} --out whole"));
    sandbox.assert_same_results("out/p", "whole");
}

#[cfg(unix)]
#[test]
fn a_disk_that_fills_keeps_finished_solves() {
    let sandbox = Sandbox::with_sources(20);
    let run = "run p.toml --set solver.batch=2 --set output.plots=false --device cpu";
    // Room for 10 fields and a half.
    sandbox
        .expect_limited(1, "-f 64", run)
        .says("cannot write")
        .says("10 of 20 solves are kept");
    assert_eq!(sandbox.listing("out/p"), [""; 0]);
    sandbox
        .expect(0, &format!("{run} --resume"))
        .says("after 10 solves");
    sandbox.expect(0, &format!("{run} --out whole"));
    sandbox.assert_same_results("out/p", "whole");
}

#[cfg(target_os = "linux")]
#[test]
fn limits_refuse_under_a_memory_cap() {
    let sandbox = Sandbox::with_sources(1);
    fs::File::create(sandbox.path("huge.npy"))
        .unwrap()
        .set_len(1 << 36)
        .unwrap();
    let deep = format!("medium.speed={}1{}", "(".repeat(5000), ")".repeat(5000));
    for (settings, words) in [
        ("grid.cells=[6000,6000]", "grid"),
        ("grid.spacing=1e-9", "grid"),
        ("grid.cells=[700,700] --set deflation.modes=900", "memory"),
        ("medium.speed={file='huge.npy'}", "limit"),
        (&deep, "medium.speed"),
    ] {
        let line = format!("run p.toml --device cpu --threads 2 --set {settings}");
        sandbox.expect_limited(2, "-v 1000000", &line).says(words);
    }
    sandbox
        .expect_limited(2, "-v 1000000", "run huge.npy")
        .says("limit");
    sandbox.expect_limited(0, "-v 1000000", "run p.toml --device cpu --threads 2");
}
