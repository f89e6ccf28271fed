//! Two MPI ranks against one process.

use super::*;

pub const MPIRUN: &str = "mpirun --allow-run-as-root --oversubscribe --bind-to none";

impl Sandbox {
    /// Runs two ranks. The second has a device that is lost at that read-back, if one is given.
    #[track_caller]
    fn expect_of_two(&self, status: i32, line: &str, lost_at: Option<usize>) -> Ended {
        let mut command = self.launch(&MPIRUN.split(' ').collect::<Vec<_>>(), "-n 1");
        command
            .arg(BINARY)
            .args(line.split(' '))
            .args([":", "-n", "1"]);
        if let Some(read_back) = lost_at {
            command.args(["env", &format!("WH_GPU_FAULT=lose-device:{read_back}")]);
        }
        command.arg(BINARY).args(line.split(' '));
        Ended::new(command.output().unwrap(), status)
    }
}

#[test]
fn two_ranks_give_the_files_of_one_and_find_each_frequencys_modes_once() {
    let sandbox = Sandbox::with_sources(40);
    for (omega, frequencies) in [("7", 1), ("[7,9.1,12]", 3)] {
        let run = format!("run p.toml --threads 1 --set solver.batch=2 --set omega={omega}");
        let run = run + " --set grid.cells=[60,70]";
        sandbox.expect(0, &format!("{run} --out one"));
        let ended = sandbox.expect_of_two(0, &format!("{run} --out two"), None);
        let said = ended.says("rank 0: ω").says("rank 1: ω").stderr;
        assert_eq!(said.matches("modes from").count(), frequencies, "{said}");
        assert_eq!(said.matches("residual").count(), 20 * frequencies, "{said}");
        sandbox.assert_same_results("two", "one");
    }
}

#[cfg(feature = "faults")]
#[test]
fn a_failed_rank_fails_the_job_and_resume_finishes_it() {
    let sandbox = Sandbox::with_sources(30);
    let run = "run p.toml --threads 1 --set solver.batch=1 --set deflation.modes=0 --set omega=3";
    sandbox
        .expect_of_two(1, &format!("{run} --device gpu"), Some(100))
        .says("rank 1: error");
    assert_eq!(sandbox.listing("out/p"), [""; 0]);
    sandbox
        .expect_of_two(0, &format!("{run} --resume"), None)
        .says("resuming after");
    sandbox.expect(0, &format!("{run} --out one"));
    sandbox.assert_same_results("out/p", "one");
}

#[test]
fn the_job_has_the_exit_status_of_one_process() {
    let sandbox = Sandbox::with_sources(4);
    sandbox
        .expect_of_two(2, "run p.toml --set omega=0", None)
        .says("omega");
    sandbox.expect_of_two(3, "run p.toml --set solver.max_wave_solves=2", None);
    assert!(!sandbox.report("out/p").converged);
}

#[test]
fn two_ranks_share_one_refined_fitted_grid() {
    let sandbox = Sandbox::new(include_str!("../../fixtures/stopped-run-format-2/p.toml"));
    let run = "run p.toml --threads 1 --device cpu --set omega=6.5 --set output.solution=true";
    let alone = sandbox
        .expect(0, &format!("{run} --out one"))
        .says("refined");
    let together = sandbox.expect_of_two(0, &format!("{run} --out two"), None);
    assert_eq!(
        together.stderr.matches("refined").count(),
        alone.stderr.matches("refined").count()
    );
    sandbox.assert_same_results("two", "one");
}

#[test]
fn two_ranks_share_out_the_pulses_of_a_band_and_a_signal() {
    let sandbox = Sandbox::new(crate::pulses::BOX);
    let run = "run p.toml --threads 1 --device cpu --set solver.batch=1 \
               --set source=[{kind='point',at=[[0.7,0.6],[2,2],[1,2]]}] \
               --set signal={wavelet='impulse',duration=6}";
    sandbox.expect(0, &format!("{run} --out one"));
    sandbox
        .expect_of_two(0, &format!("{run} --out two"), None)
        .says("rank 1: a pulse");
    assert_eq!(sandbox.listing("two"), sandbox.listing("one"));
    assert_eq!(sandbox.values("two"), sandbox.values("one"));
    let traces = |out: &str| std::fs::read(sandbox.path(out).join("signals.npy")).unwrap();
    assert_eq!(traces("two"), traces("one"));
}
