//! Runs that are stopped, and continued.

use std::io::{BufRead, BufReader, PipeReader};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::Child;

use super::*;

const RUN: &str = "run p.toml --set omega=[7,7.2] --set solver.batch=1 --device cpu";
const SOURCES: usize = 60;

/// A run that has finished its first source. It cannot finish the last while it is held: its
/// stderr is a pipe too small for its progress lines.
struct Held {
    child: Child,
    stderr: BufReader<PipeReader>,
}

impl Held {
    fn start(sandbox: &Sandbox) -> Self {
        let (reader, writer) = std::io::pipe().unwrap();
        // SAFETY: the descriptor is open.
        unsafe { libc::fcntl(reader.as_raw_fd(), libc::F_SETPIPE_SZ, 4096) };
        let mut command = sandbox.command(RUN);
        // Tests started in the background inherit an ignored SIGINT, which the command respects.
        // SAFETY: `signal` is safe to call between fork and exec.
        unsafe {
            command.pre_exec(|| {
                libc::signal(libc::SIGINT, libc::SIG_DFL);
                Ok(())
            });
        }
        let child = command.stderr(writer).spawn().unwrap();
        // It holds the pipe's other end open.
        drop(command);
        let mut stderr = BufReader::with_capacity(1, reader);
        let mut lines = (&mut stderr).lines();
        assert!(lines.any(|line| line.unwrap().contains("source 0: residual")));
        Self { child, stderr }
    }

    /// The exit status and the rest of stderr, after the signal; 0 sends none.
    fn end(mut self, signal: i32) -> (Option<i32>, String) {
        // SAFETY: the child has not been waited for, so the id is still its own.
        unsafe { libc::kill(self.child.id() as i32, signal) };
        // The handler runs on a thread of its own; released at once, a quick run could outpace it.
        std::thread::sleep(std::time::Duration::from_millis(300));
        let rest = std::io::read_to_string(self.stderr).unwrap();
        (self.child.wait().unwrap().code(), rest)
    }
}

#[test]
fn a_stopped_run_resumes_with_its_modes_and_the_same_answers() {
    let sandbox = Sandbox::with_sources(SOURCES);
    sandbox.expect(0, &format!("{RUN} --out whole"));
    for signal in [libc::SIGINT, libc::SIGKILL] {
        let (status, said) = Held::start(&sandbox).end(signal);
        if signal == libc::SIGINT {
            assert_eq!(status, Some(130));
            assert!(said.contains("--resume"), "{said}");
        }
        assert_eq!(sandbox.listing("out/p"), [""; 0]);
        let said = sandbox.expect(0, &format!("{RUN} --resume")).stderr;
        assert!(!said.contains("(1 of 2), source 0:") && !said.contains("(1 of 2): 6 modes"));
        sandbox.assert_same_results("out/p", "whole");
        let [resumed, whole] = ["out/p", "whole"].map(|out| {
            let reports = sandbox.report(out).frequencies.into_iter();
            reports
                .map(|report| report.deflation.unwrap().wave_solves)
                .collect::<Vec<_>>()
        });
        assert_eq!(resumed, whole);
    }
}

#[test]
fn unfinished_work_is_neither_mixed_with_another_problem_nor_dropped_unasked() {
    let sandbox = Sandbox::with_sources(SOURCES);
    Held::start(&sandbox).end(libc::SIGKILL);
    let changed = format!("{RUN} --set medium.speed=1.01 --set source.at=[0.5,0.4]");
    sandbox
        .expect(2, &format!("{changed} --resume"))
        .says("has changed");
    sandbox.expect(2, RUN).says("--resume").says("--overwrite");
    fs::write(sandbox.path("out/p/.wh-gpu/run/solution.npy"), "").unwrap();
    sandbox
        .expect(2, &format!("{RUN} --resume"))
        .says("cut short");
    sandbox.expect(0, &format!("{changed} --overwrite"));
    assert_eq!(sandbox.array("out/p/solution.npy").0, [2, 1, 25, 31]);
}

#[test]
fn resume_starts_a_new_run_and_leaves_a_finished_one() {
    let sandbox = Sandbox::with_sources(2);
    sandbox.expect(0, "run p.toml --resume").says("residual");
    let report = sandbox.text("out/p/report.json");
    sandbox
        .expect(0, "run p.toml --resume")
        .says("already finished");
    assert_eq!(report, sandbox.text("out/p/report.json"));
}

#[test]
fn two_runs_cannot_share_a_folder() {
    let sandbox = Sandbox::with_sources(SOURCES);
    let first = Held::start(&sandbox);
    for second in [
        &format!("{RUN} --resume"),
        "run p.toml --overwrite",
        "export p.toml",
    ] {
        sandbox.expect(1, second).says("in use by another run");
    }
    assert_eq!(first.end(0).0, Some(0));
    assert_eq!(sandbox.receivers("out/p").len(), 2 * SOURCES * 2);
}

/// Finishes a fixture's run, which release 1 stopped after its first solve, in the folder `stopped`.
fn resume_fixture(name: &str) -> (Sandbox, Ended) {
    let fixture = format!("{}/tests/fixtures/{name}/.", env!("CARGO_MANIFEST_DIR"));
    let sandbox = Sandbox::new("");
    let copied = sandbox.launch(&["cp", "-R", &fixture], ".").status();
    assert!(copied.unwrap().success());
    let ended = sandbox
        .expect(0, "run p.toml --out stopped --resume")
        .says("after 1 solve");
    (sandbox, ended)
}

#[test]
fn a_run_stopped_in_the_first_format_resumes() {
    let (sandbox, _) = resume_fixture("stopped-run-format-1");
    sandbox.expect(0, "run p.toml --out whole");
    sandbox.assert_same_results("stopped", "whole");
}

/// The fixture's `receivers.csv` is from release 1 finishing the run itself.
#[test]
fn a_run_stopped_in_the_first_format_keeps_its_modes() {
    let (sandbox, ended) = resume_fixture("stopped-run-format-1-modes");
    assert!(!ended.stderr.contains("(1 of 2): 3 modes"));
    ended.says("(2 of 2): 3 modes from 0 wave-solves");
    let [resumed, wanted] = ["stopped", "."].map(|out| sandbox.receivers(out).concat());
    assert_close(&resumed, &wanted, 1e-8);
}
