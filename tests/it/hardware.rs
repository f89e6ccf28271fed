//! What the command does for real GPUs, as far as any adapter can show it.

#[cfg(feature = "faults")]
use crate::command::Ended;
use crate::command::Sandbox;

const BOX: &str = "omega = 7.0
domain = { kind = 'box', min = [0, 0], max = [1, 1.3] }
grid.cells = [24, 30]
deflation.modes = 0
source.at = [0.3, 0.4]
output.plots = false";

#[cfg(feature = "faults")]
fn with_fault(sandbox: &Sandbox, fault: &str, status: i32, line: &str) -> Ended {
    let mut command = std::process::Command::new(crate::command::BINARY);
    command
        .args(line.split_whitespace())
        .current_dir(sandbox.path(""));
    Ended::new(command.env("WH_GPU_FAULT", fault).output().unwrap(), status)
}

#[test]
fn every_device_passes_its_test() {
    let report = Sandbox::new("").expect(0, "devices --test").stdout;
    let devices = wh_gpu::devices().len();
    assert!(
        devices > 1 && report.matches(" ok ").count() >= 5 * devices,
        "{report}"
    );
}

#[cfg(feature = "faults")]
#[test]
fn the_device_test_names_a_device_that_fails() {
    let ended = with_fault(&Sandbox::new(""), "reject-shaders", 1, "devices --test");
    assert!(
        ended
            .says("failed on device 0")
            .stdout
            .contains("FAILED the GPU driver rejected")
    );
}

#[cfg(feature = "faults")]
#[test]
fn auto_passes_over_a_gpu_that_does_not_work() {
    let sandbox = Sandbox::new(BOX);
    for (fault, cause) in [
        ("refuse-to-open", "cannot open"),
        ("reject-shaders", "rejected a shader"),
    ] {
        with_fault(&sandbox, fault, 0, "run p.toml")
            .says("the next device is used")
            .says(cause);
        assert_eq!(sandbox.report("out/p").device.kind, wh_gpu::DeviceKind::Cpu);
        with_fault(&sandbox, fault, 1, "run p.toml --device gpu").says(cause);
    }
    with_fault(&sandbox, "pose-as-hardware", 0, "run p.toml");
    assert_eq!(sandbox.report("out/p").device.kind, wh_gpu::DeviceKind::Gpu);
}

#[test]
fn stated_memory_limits_only_what_is_on_the_device() {
    let sandbox = Sandbox::new(BOX);
    // The program and the driver alone take more than this on the host.
    let line = "check p.toml --device gpu --set solver.memory_gb=0.1";
    assert!(sandbox.expect(0, line).stdout.contains("on the device"));
    let large = format!("{line} --set grid.cells=[500,500] --set deflation.modes=200");
    sandbox.expect(2, &large).says("on the device");
}

#[cfg(feature = "faults")]
#[test]
fn a_gpu_takes_wide_batches_of_a_small_grid() {
    let points = Vec::from_iter((1..100).map(|n| [0.01 * f64::from(n), 0.4]));
    let sandbox = Sandbox::new(&BOX.replace("[0.3, 0.4]", &format!("{points:?}")));
    let plan = with_fault(&sandbox, "pose-as-hardware", 0, "check p.toml --device gpu").stdout;
    assert!(plan.contains("99, in batches of 99"), "{plan}");
}

#[cfg(target_os = "linux")]
#[test]
fn check_takes_its_time_from_the_last_bench() {
    let sandbox = Sandbox::new(&format!("format = 2\n{BOX}"));
    let plan = || sandbox.expect(0, "check p.toml --device cpu").stdout;
    assert!(plan().contains("time        not known"));
    sandbox.expect(0, "bench solve-3d --device cpu");
    assert!(plan().contains("time        roughly"));
}
