//! Tests through the real command.

mod basics;
mod faults;
mod folders;
mod inputs;
#[cfg(feature = "mpi")]
mod ranks;
mod releases;
#[cfg(target_os = "linux")]
mod resume;
#[cfg(feature = "mpi")]
mod split;
mod studies;

use std::fs;
use std::path::PathBuf;
use std::process::{Command, Output};

use tempfile::TempDir;
use wh_gpu::{Complex64, Report};

pub const BINARY: &str = env!("CARGO_BIN_EXE_wh-gpu");

/// A small closed box with no source.
const BOX: &str = r#"
omega = 7.0
domain = { kind = "box", min = [0, 0], max = [1, 1.3] }
grid.cells = [24, 30]
solver.tolerance = 1e-9
deflation.modes = 6
receivers.points = [[0.25, 0.26], [0.5, 0.65]]
"#;

/// A scratch working directory that holds `p.toml`. Commands write to `out/p` by default.
pub struct Sandbox(TempDir);

/// How a command ended.
pub struct Ended {
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    #[track_caller]
    pub fn new(output: Output, status: i32) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        let (stdout, stderr) = (text(output.stdout), text(output.stderr));
        assert_eq!(output.status.code(), Some(status), "{stderr}");
        assert!(!stderr.contains("panicked"), "{stderr}");
        Self { stdout, stderr }
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(
            self.stderr.contains(words),
            "no {words:?} in {}",
            self.stderr
        );
        self
    }
}

impl Sandbox {
    pub fn new(problem: &str) -> Self {
        let sandbox = Self(TempDir::new().unwrap());
        fs::write(sandbox.path("p.toml"), problem).unwrap();
        sandbox
    }

    /// The box, with this many sources in a row.
    fn with_sources(count: usize) -> Self {
        let point = |source| [0.2 + 0.6 * source as f64 / count as f64, 0.47];
        let points: Vec<_> = (0..count).map(point).collect();
        Self::new(&format!("{BOX}source.at = {points:?}\n"))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// `program`, then the words of `line`.
    fn launch(&self, program: &[&str], line: &str) -> Command {
        let mut command = Command::new(program[0]);
        command.args(&program[1..]).args(line.split_whitespace());
        command.current_dir(self.0.path());
        command.env("XDG_CACHE_HOME", self.path(".cache"));
        command.env("MESA_SHADER_CACHE_DIR", env!("CARGO_TARGET_TMPDIR"));
        command
    }

    fn command(&self, line: &str) -> Command {
        self.launch(&[BINARY], line)
    }

    /// Runs the command, which must exit with `status`.
    #[track_caller]
    pub fn expect(&self, status: i32, line: &str) -> Ended {
        Ended::new(self.command(line).output().unwrap(), status)
    }

    /// The same, under the shell's `ulimit` with this option.
    #[cfg(unix)]
    #[track_caller]
    fn expect_limited(&self, status: i32, limit: &str, line: &str) -> Ended {
        let script = format!("ulimit {limit} && exec \"$0\" \"$@\"");
        let output = self.launch(&["bash", "-c", &script, BINARY], line).output();
        Ended::new(output.unwrap(), status)
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn report(&self, out: &str) -> Report {
        serde_json::from_str(&self.text(&format!("{out}/report.json"))).unwrap()
    }

    /// The shape and values of a real array.
    pub fn array(&self, name: &str) -> (Vec<u64>, Vec<f64>) {
        let file = npyz::NpyFile::new(fs::File::open(self.path(name)).unwrap()).unwrap();
        (file.shape().to_vec(), file.into_vec().unwrap())
    }

    /// The rows of `receivers.csv`.
    fn receivers(&self, out: &str) -> Vec<Vec<f64>> {
        self.table(&format!("{out}/receivers.csv"))
    }

    pub fn table(&self, name: &str) -> Vec<Vec<f64>> {
        numeric_rows(&self.text(name))
    }

    /// The values in `receivers.csv`.
    pub fn values(&self, out: &str) -> Vec<Complex64> {
        let text = self.text(&format!("{out}/receivers.csv"));
        let real = text.split(',').position(|name| name == "real").unwrap();
        let value = |row: Vec<f64>| Complex64::new(row[real], row[real + 1]);
        self.receivers(out).into_iter().map(value).collect()
    }

    /// The folder's files that are not hidden, sorted.
    fn listing(&self, out: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(out)).unwrap();
        let names = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<_> = names.filter(|name| !name.starts_with('.')).collect();
        names.sort();
        names
    }

    /// Two folders hold the same files, with the same answers to within the solves' tolerance.
    #[track_caller]
    fn assert_same_results(&self, first: &str, second: &str) {
        assert_eq!(self.listing(first), self.listing(second));
        let [(shape, field), (other_shape, other_field)] =
            [first, second].map(|out| self.array(&format!("{out}/solution.npy")));
        assert_eq!(shape, other_shape);
        assert_close(&field, &other_field, 1e-6);
        let [rows, other_rows] = [first, second].map(|out| self.receivers(out).concat());
        assert_close(&rows, &other_rows, 1e-7);
        for out in [first, second] {
            let report = self.report(out);
            let solves = report.frequencies.iter().map(|report| report.solves.len());
            assert!(report.converged);
            assert_eq!(
                solves.sum::<usize>() as u64,
                shape.iter().rev().skip(2).product::<u64>()
            );
        }
    }
}

/// The rows of a CSV table, without its header.
fn numeric_rows(table: &str) -> Vec<Vec<f64>> {
    let row = |line: &str| line.split(',').map(|cell| cell.parse().unwrap()).collect();
    table.lines().skip(1).map(row).collect()
}

#[track_caller]
fn assert_close(found: &[f64], wanted: &[f64], tolerance: f64) {
    assert_eq!(found.len(), wanted.len());
    let largest = wanted
        .iter()
        .fold(0.0, |largest, value| value.abs().max(largest));
    for (found, wanted) in found.iter().zip(wanted) {
        assert!(
            (found - wanted).abs() <= tolerance * largest,
            "{found} is not {wanted}"
        );
    }
}
