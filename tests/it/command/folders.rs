//! What a command may and may not do to the files in its output folder.

use super::*;

#[test]
fn a_run_replaces_all_of_an_earlier_one_and_nothing_else() {
    let sandbox = Sandbox::with_sources(2);
    sandbox.expect(
        0,
        "run p.toml --out . --set output.vtk=true --set medium.damping=1",
    );
    assert!(sandbox.path("phase.png").exists() && sandbox.path("solution-1.vtk").exists());
    sandbox.expect(0, "export p.toml --out .");
    fs::write(sandbox.path("solution-7.vtk"), "mine").unwrap();
    sandbox.expect(
        0,
        "run p.toml --out . --set output.plots=false --set deflation.modes=0",
    );
    assert_eq!(
        sandbox.listing(".").join(" "),
        "coordinates.npz matrix.mtx p.toml receivers.csv report.json rhs.npy solution-7.vtk \
         solution.npy"
    );
}

#[test]
fn a_file_in_the_way_is_refused_and_kept() {
    let sandbox = Sandbox::with_sources(1);
    fs::write(sandbox.path("receivers.csv"), "x,y\n0.5,0.5\n").unwrap();
    sandbox
        .expect(2, "run p.toml --out .")
        .says("receivers.csv")
        .says("not written");
    sandbox
        .expect(
            2,
            "run p.toml --out . --set receivers={file='receivers.csv'}",
        )
        .says("is an input");
    assert_eq!(sandbox.text("receivers.csv"), "x,y\n0.5,0.5\n");
    sandbox
        .expect(1, "run p.toml --out receivers.csv")
        .says("output folder");
}

#[test]
fn bad_input_and_eigs_leave_a_runs_results_alone() {
    let sandbox = Sandbox::with_sources(1);
    sandbox.expect(0, "run p.toml");
    let before = (sandbox.listing("out/p"), sandbox.text("out/p/report.json"));
    sandbox.expect(2, "run p.toml --set source.at=[9,9]");
    sandbox
        .expect(2, "eigs p.toml --out out/p")
        .says("wh-gpu run");
    assert_eq!(
        before,
        (sandbox.listing("out/p"), sandbox.text("out/p/report.json"))
    );
}

#[test]
fn a_run_keeps_the_basis_that_it_reads_from_its_own_folder() {
    let sandbox = Sandbox::with_sources(1);
    sandbox.expect(0, "eigs p.toml --out here");
    let basis = || fs::read(sandbox.path("here/basis.npz")).unwrap();
    let before = basis();
    for _ in 0..2 {
        let line =
            "run p.toml --out here --set omega=7.1 --set deflation={basis='./here/basis.npz'}";
        sandbox.expect(0, line).says("6 modes from 0 wave-solves");
    }
    assert!(basis() == before);
    assert!(!sandbox.path("here/mode-0.png").exists());
}
