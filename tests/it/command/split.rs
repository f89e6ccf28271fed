//! One grid over several MPI ranks, against one process.

use super::ranks::MPIRUN;
use super::*;

/// With 5 ranks a slab is thinner than the layer, and with 2 the first source lies on the cut.
const OPEN_3D: &str = r#"
format = 2
frequency = 1
domain = { min = [0, 0, 0], max = [4, 2, 2.5] }
medium = { equation = "acoustic", speed = 1 }
boundary.all = "absorbing"
source = [{ kind = "point", at = [[2, 0.9, 1.3], [0.4, 1.5, 0.5]] }]
receivers.points = [[0.2, 0.3, 2], [2.05, 1, 1.6], [3.9, 1.7, 0.4]]
output.plots = false
"#;

const PLANE: &str = r#"
format = 2
frequency = 1
domain = { min = [0, 0], max = [9, 4] }
medium = { equation = "acoustic", speed = 1 }
boundary.all = "absorbing"
source = [{ kind = "point", at = [4.5, 1.3] }]
receivers.points = [[0.3, 0.4], [3.1, 3], [4.6, 1.9], [6.02, 0.5], [8.8, 3.7]]
output.plots = false
"#;

const BODY: &str = "medium.speed='1+0.2*(hypot(x-3.2,y-2)<1)' \
                    medium.density='1+0.8*(hypot(x-3.2,y-2)<1)' medium.damping='0.2*(x>7)'";
const BALL: &str = "obstacle=[{kind='sphere',center=[5.9,2.2],radius=0.8,wall={impedance=3}}]";
const BAND: &str = "frequency=[0.5,0.6,0.7,0.8,0.9,1] solver.sweep='pulse'";

fn with_keys(line: &str, keys: &str) -> String {
    let keys = keys.split_whitespace().map(|key| format!(" --set {key}"));
    line.to_owned() + " --threads 1" + &String::from_iter(keys)
}

impl Sandbox {
    /// Ranks that exchange their halos every `depth` steps. A job that hangs is ended.
    fn ranks(&self, count: usize, depth: usize, line: &str) -> Command {
        let launch = format!("{MPIRUN} --timeout 200 -n {count}");
        let mut command = self.launch(&Vec::from_iter(launch.split(' ').chain([BINARY])), line);
        command.env("WH_GPU_HALO_STEPS", depth.to_string());
        command
    }

    #[track_caller]
    fn expect_of(&self, count: usize, status: i32, line: &str) -> Ended {
        Ended::new(self.ranks(count, 1, line).output().unwrap(), status)
    }

    /// Every number in an array or a table; None for other files.
    fn numbers(&self, name: &str) -> Option<Vec<f64>> {
        if name.ends_with(".csv") {
            let text = self.text(name);
            return Some(
                text.split([',', '\n'])
                    .filter_map(|it| it.parse().ok())
                    .collect(),
            );
        }
        let bytes = fs::read(self.path(name)).unwrap();
        let start = 10 + usize::from(u16::from_le_bytes([bytes[8], bytes[9]]));
        let values = |bytes: &[u8]| {
            bytes
                .as_chunks()
                .0
                .iter()
                .map(|&it| f64::from_le_bytes(it))
                .collect()
        };
        name.ends_with(".npy").then(|| values(&bytes[start..]))
    }

    /// Each column of a table is held to its own size.
    #[track_caller]
    fn assert_alike(&self, found: &str, wanted: &str, tolerance: f64) {
        assert_eq!(self.listing(found), self.listing(wanted));
        for name in self.listing(wanted) {
            let files = [found, wanted].map(|out| self.numbers(&format!("{out}/{name}")));
            if name == "receivers.csv" {
                let [found, wanted] = [found, wanted].map(|out| {
                    Vec::from_iter(self.values(out).iter().flat_map(|it| [it.re, it.im]))
                });
                assert_close(&found, &wanted, tolerance);
            } else if let [Some(found), Some(wanted)] = files {
                println!("{name}");
                assert_close(&found, &wanted, tolerance);
            }
        }
        let [found, wanted] = [found, wanted].map(|out| self.report(out));
        assert!(found.converged && found.unknowns == wanted.unknowns);
        for (found, wanted) in found.frequencies.iter().zip(&wanted.frequencies) {
            assert_eq!(
                (found.error_is_measured, found.answered_by),
                (wanted.error_is_measured, wanted.answered_by)
            );
            assert_close(
                found.estimated_error.as_slice(),
                wanted.estimated_error.as_slice(),
                0.02,
            );
            for (found, wanted) in found.solves.iter().zip(&wanted.solves) {
                let [found, wanted] =
                    [found, wanted].map(|it| Vec::from_iter(it.beam.iter().map(|it| it.peak)));
                assert_close(&found, &wanted, tolerance);
            }
        }
    }

    /// For each count of ranks and of steps between exchanges.
    #[track_caller]
    fn assert_splits(&self, line: &str, keys: &str, teams: &[[usize; 2]], tolerance: f64) {
        println!("{keys}");
        let line = with_keys(line, keys);
        self.expect(0, &format!("{line} --out one"));
        for &[count, depth] in teams {
            let line = format!("{line} --out split --set solver.split=true");
            Ended::new(self.ranks(count, depth, &line).output().unwrap(), 0)
                .says(&format!("{count} ranks share this grid"));
            self.assert_alike("split", "one", tolerance);
        }
    }
}

const RUN: &str = "run p.toml --device cpu";
/// What f32 leaves.
const ROUNDING: f64 = 2e-5;

#[test]
fn two_three_and_five_ranks_agree_with_one_on_both_back_ends() {
    let teams = [[2, 1], [3, 2], [5, 1]];
    Sandbox::new(OPEN_3D).assert_splits(RUN, "", &teams, ROUNDING);
    let keys = format!("{BODY} {BALL} grid.verify=false grid.spacing=0.15");
    Sandbox::new(PLANE).assert_splits("run p.toml --device gpu", &keys, &teams, ROUNDING);
}

#[test]
fn in_f64_they_agree_to_its_rounding() {
    let keys = format!("{BODY} {BALL} solver.precision='f64' grid.verify=false");
    Sandbox::new(PLANE).assert_splits(RUN, &keys, &[[2, 3], [5, 8]], 1e-10);
}

#[test]
fn media_sources_and_outputs_are_those_of_a_whole_grid() {
    for keys in [
        &format!("{BODY} output.plots=true output.quantities=['heat'] output.beam=true"),
        "medium.density='1+30*(abs(x-3)<0.4)*(y<3)' grid.spacing=0.1 output.spacing=0.37",
        "source=[{kind='field',values='exp(-(x-3)^2-(y-2)^2)'},{kind='gaussian',at=[6,2],amplitude=[0,1]}]",
        &format!(
            "{BALL} source=[{{kind='plane',direction=[1,0.4]}}] output.far_field=12 output.region.x=[2,8]"
        ),
        "boundary.x_min.impedance=2 boundary.y_min.impedance=3 boundary.x_max='dirichlet' output.power=true",
    ] {
        Sandbox::new(PLANE).assert_splits(RUN, keys, &[[3, 2]], ROUNDING);
    }
}

#[test]
fn krylov_methods_run_on_a_split_grid() {
    let closed = "boundary.all='neumann' frequency=0.31 deflation.modes=0";
    for keys in [
        &format!("{closed} medium.speed='1+0.05*x'"),
        &format!("{closed} medium.damping=0.1 solver.method='bicgstab'"),
        "solver.method='gmres' solver.periods=6",
    ] {
        let keys = format!("{keys} solver.tolerance=1e-9 grid.verify=false");
        Sandbox::new(PLANE).assert_splits(RUN, &keys, &[[3, 2]], 1e-6);
    }
}

#[test]
fn pulses_run_on_a_split_grid() {
    for (keys, depth) in [
        ("signal={wavelet='ricker',frequency=0.3,duration=12}", 3),
        (&format!("{BALL} boundary.x_min.impedance=2"), 2),
        ("source=[{kind='plane',direction=[1,0]}]", 2),
    ] {
        Sandbox::new(PLANE).assert_splits(
            RUN,
            &format!("{BAND} {keys}"),
            &[[3, depth]],
            10.0 * ROUNDING,
        );
    }
}

#[test]
fn gradients_run_on_a_split_grid() {
    let sandbox = Sandbox::new(PLANE);
    let samples = |name: &str, of: fn(f64, f64) -> f64| {
        let row =
            |i: u32| Vec::from_iter((0..9).map(|j| of(f64::from(i), f64::from(j)).to_string()));
        fs::write(
            sandbox.path(name),
            Vec::from_iter((0..19).map(|i| row(i).join(","))).join("\n"),
        )
        .unwrap();
    };
    samples("c.csv", |x, y| {
        1.1 + 0.1 * (0.5 * x).sin() * (0.4 * y).cos()
    });
    samples("rho.csv", |x, y| 1.0 + 0.5 * f64::from(x + y > 12.0));
    let medium = "medium.speed={file='c.csv'} medium.density={file='rho.csv'} grid.spacing=0.14";
    for keys in [BALL, BAND] {
        let keys = format!("{keys} {medium}");
        sandbox.expect(
            0,
            &with_keys(
                &format!("{RUN} --out data"),
                &format!("{keys} medium.speed=1.1"),
            ),
        );
        let line =
            "gradient p.toml --device cpu --data data/receivers.csv --by speed,density,amplitude";
        sandbox.assert_splits(line, &keys, &[[3, 1]], 10.0 * ROUNDING);
    }
}

#[test]
fn auto_splits_only_what_does_not_fit_and_spare_ranks_take_other_sources() {
    let sandbox = Sandbox::new(OPEN_3D);
    let line = with_keys(
        RUN,
        "domain.max=[40,6,6] solver.periods=12 solver.tolerance=0.5",
    );
    sandbox.expect(0, &format!("{line} --out one"));
    assert!(
        !sandbox
            .expect_of(2, 0, &line)
            .stderr
            .contains("share this grid")
    );
    let small = format!("{line} --set solver.memory_gb=0.031");
    sandbox.expect(2, &small).says("memory");
    (sandbox
        .expect_of(4, 0, &small)
        .says("rank 2: 2 ranks share this grid"))
    .says("rank 0: 1 Hz, source")
    .says("rank 2: 1 Hz, source");
    sandbox.assert_alike("out/p", "one", ROUNDING);
}

#[test]
fn what_cannot_be_split_is_refused_by_name() {
    let sandbox = Sandbox::new(PLANE);
    for (keys, name) in [
        ("grid.order=4", "grid.order"),
        (
            "boundary.all='neumann' deflation.modes=5",
            "deflation.modes",
        ),
        ("output.vtk=true", "output.vtk"),
    ] {
        let line = with_keys(RUN, &format!("{keys} solver.split=true"));
        sandbox
            .expect_of(2, 2, &line)
            .says("solver.split")
            .says(name);
    }
}

#[cfg(feature = "faults")]
#[test]
fn a_panic_or_a_lost_device_on_one_rank_ends_the_job_and_any_ranks_resume_it() {
    let sandbox = Sandbox::new(PLANE);
    let keys =
        "source=[{kind='point',at=[[1,1],[4,2],[8,3],[6,1]]}] solver.batch=1 grid.verify=false";
    let line = with_keys("run p.toml", keys);
    sandbox.expect(0, &format!("{line} --device cpu --out one"));
    let split = format!("{line} --set solver.split=true");
    for (fault, status) in [("panic:50", 101), ("lose-device:400", 1)] {
        let on_gpu = format!("{split} --device gpu --overwrite");
        let second = format!(": -n 1 env WH_GPU_FAULT={fault} {BINARY} {on_gpu}");
        let ended = sandbox
            .ranks(1, 1, &format!("{on_gpu} {second}"))
            .output()
            .unwrap();
        assert_eq!(ended.status.code(), Some(status), "{ended:?}");
    }
    let resumed = sandbox.expect_of(3, 0, &format!("{split} --device cpu --resume"));
    resumed.says("resuming after");
    sandbox.assert_alike("out/p", "one", ROUNDING);
}
