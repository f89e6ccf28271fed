//! Stored problems, bases and stopped runs.

use std::fs;
use std::path::{Path, PathBuf};

use super::{ROOM, distance, fitted};
use crate::command::{Ended, Sandbox};
use crate::library::{assert_solves, solve_first};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/fixtures")
        .join(name)
}

fn problem_fixture() -> String {
    fs::read_to_string(fixture("problem-format-2.toml")).unwrap()
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let to = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_folder(&entry.path(), &to);
        } else {
            fs::copy(entry.path(), to).unwrap();
        }
    }
}

#[test]
fn a_stored_basis_brings_its_grid_to_another_frequency() {
    let sandbox = Sandbox::new("");
    let automatic = ["grid.cells=", "deflation.modes=8"];
    let mut finder = fitted(ROOM, &automatic, "cpu");
    finder.find_modes().unwrap();
    finder.save_basis(sandbox.path("basis.npz")).unwrap();
    let basis = format!("deflation.basis={}", sandbox.path("basis.npz").display());
    let mut user = fitted(
        ROOM,
        &[&automatic[..], &[&basis, "omega=8.4"]].concat(),
        "cpu",
    );
    assert_eq!(user.plan().shapes, finder.plan().shapes);
    assert_solves(&mut user);
    assert_eq!(user.frequency_report().deflation.unwrap().wave_solves, 0);
}

/// `basis-2.npz` is what `eigs` made of `problem-format-2.toml`.
#[test]
fn the_problem_file_and_the_basis_of_format_2_open() {
    let mut plain = fitted(&problem_fixture(), &["deflation.modes=0"], "cpu");
    let basis = format!("deflation.basis={}", fixture("basis-2.npz").display());
    let mut deflated = fitted(&problem_fixture(), &[&basis], "cpu");
    let [without, with] = [&mut plain, &mut deflated].map(solve_first);
    assert!(with.report.converged && with.report.wave_solves < without.report.wave_solves);
    assert!(distance(&with.receivers.to_vec(), &without.receivers.to_vec()) < 2e-2);
    assert_eq!(
        deflated.frequency_report().deflation.unwrap().wave_solves,
        0
    );
}

#[test]
fn a_second_solver_takes_over_a_measured_grid() {
    let settings = ["grid.cells=", "grid.verify=true"];
    let mut first = fitted(ROOM, &settings, "cpu");
    let there = solve_first(&mut first).receivers[1];
    let stored = serde_json::to_string(&first.grid_choice()).unwrap();
    let mut second = fitted(
        ROOM,
        &[&settings[..], &["grid.accuracy=0.1"]].concat(),
        "cpu",
    );
    second
        .use_grid(&serde_json::from_str(&stored).unwrap())
        .unwrap();
    let back = second.solve_sources(&[1]).unwrap()[0].receivers[0];
    assert!(distance(&[back], &[there]) < 1e-7, "{back} and {there}");
    assert_eq!(
        second.frequency_report().estimated_error,
        first.frequency_report().estimated_error
    );
}

/// Finishes a run of two sources that was stopped after the first. Each source lies at a receiver,
/// so one operator gives the same there and back, and two would not.
fn resume_with_one_operator(name: &str) -> (Sandbox, Ended) {
    let sandbox = Sandbox::new("");
    copy_folder(&fixture(name), &sandbox.path(""));
    let ended = sandbox.expect(0, "run p.toml --out stopped --resume --device cpu");
    let values = sandbox.values("stopped");
    assert!(distance(&values[1..2], &values[2..3]) < 1e-7, "{values:?}");
    sandbox.expect(0, "run p.toml --out fresh --device cpu");
    (sandbox, ended.says("after 1 solve"))
}

#[test]
fn a_run_stopped_in_the_second_format_resumes_on_its_refined_grid() {
    let (sandbox, ended) = resume_with_one_operator("stopped-run-format-2");
    assert!(!ended.stderr.contains("refined"), "{}", ended.stderr);
    ended.says("measured");
    let [resumed, fresh] = ["stopped", "fresh"].map(|out| sandbox.values(out));
    assert!(distance(&resumed[1..3], &fresh[1..3]) < 2e-2);
}

#[test]
fn a_rough_run_that_release_1_stopped_keeps_its_operator_and_says_so() {
    let (sandbox, ended) = resume_with_one_operator("stopped-run-format-1-rough");
    ended.says("release 1's operator");
    let [resumed, fresh] = ["stopped", "fresh"].map(|out| sandbox.values(out));
    assert!(distance(&resumed[1..3], &fresh[1..3]) > 1e-3);
}
