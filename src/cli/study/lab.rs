//! What the studies share: running a problem, and collecting figures and their numbers.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Instant;

use wh_gpu::{DeflationReport, Error, Field, ProblemBuilder, Result, SolveReport, Solver};

use crate::cli::console::{Console, describe};
use crate::output::folder::Folder;
use crate::output::plot::{Chart, FieldView, Quantity, Scale};
use crate::output::{cannot, write_file};

type Points = Vec<(f64, f64)>;

/// A chart, written both as a picture and as CSV.
pub struct Figure {
    title: String,
    axes: [(&'static str, Scale); 2],
    series: Vec<(String, Points)>,
}

impl Figure {
    pub fn new(title: &str, x: (&'static str, Scale), y: (&'static str, Scale)) -> Self {
        Self {
            title: title.into(),
            axes: [x, y],
            series: Vec::new(),
        }
    }

    pub fn residuals(title: &str) -> Self {
        Self::new(
            title,
            ("wave-solves", Scale::Linear),
            ("relative residual", Scale::Log),
        )
    }

    /// Adds to the line of this label.
    pub fn point(&mut self, label: &str, x: f64, y: f64) {
        match self.series.iter_mut().find(|(known, _)| known == label) {
            Some((_, points)) => points.push((x, y)),
            None => self.series.push((label.into(), vec![(x, y)])),
        }
    }

    /// A line of values against 1, 2, 3, …
    pub fn sequence(&mut self, label: &str, values: impl IntoIterator<Item = f64>) {
        self.series
            .push((label.into(), (1..).map(f64::from).zip(values).collect()));
    }
}

/// A problem, and the stored modes that its solves may share.
#[derive(Clone)]
pub struct Case {
    builder: ProblemBuilder,
    basis: Option<PathBuf>,
}

impl Case {
    pub fn new(toml: &str) -> Self {
        Self {
            builder: ProblemBuilder::from_toml(toml),
            basis: None,
        }
    }

    pub fn with(&self, key: &str, value: impl ToString) -> Self {
        Self {
            builder: self.builder.clone().set(key, &value.to_string()),
            basis: self.basis.clone(),
        }
    }

    pub fn method(&self, method: &str, deflation: &str) -> Self {
        self.with("solver.method", method)
            .with("deflation.method", deflation)
    }

    /// In f64, as the restarts of refinement would double an undeflated count.
    pub fn undeflated(&self) -> Self {
        Self {
            basis: None,
            ..self
                .with("deflation.modes", 0)
                .with("solver.precision", "f64")
        }
    }
}

pub struct Outcome {
    pub report: SolveReport,
    pub deflation: Option<DeflationReport>,
    pub view: FieldView,
    pub peak: f64,
    pub estimated_error: f64,
    /// Without the set-up.
    pub seconds: f64,
}

impl Outcome {
    pub fn wave_solves(&self) -> f64 {
        self.report.wave_solves as f64
    }

    /// The mean factor by which an iteration's wave-solve lowers the residual.
    pub fn rate(&self) -> f64 {
        self.rate_from(0)
    }

    /// The same over the second half of the solve.
    pub fn late_rate(&self) -> f64 {
        self.rate_from(self.report.history.len() / 2)
    }

    /// A refinement pass ends on the true residual, not the iteration's, so that entry is left out.
    fn rate_from(&self, first: usize) -> f64 {
        let history = &self.report.history;
        let mut ratios = Vec::new();
        let mut start = 0;
        for length in &self.report.pass_lengths {
            let entries = start.max(first) + 1..start + length - 1;
            ratios.extend(entries.map(|entry| (history[entry] / history[entry - 1]).ln()));
            start += length;
        }
        (ratios.iter().sum::<f64>() / ratios.len() as f64).exp()
    }
}

/// To four significant digits.
fn short(value: f64) -> String {
    format!("{}", format!("{value:.3e}").parse().unwrap_or(value))
}

pub struct Lab<'a> {
    name: String,
    is_quick: bool,
    device: &'a str,
    console: &'a Console,
    scratch: tempfile::TempDir,
    has_named_device: bool,
    figures: Vec<(String, Figure)>,
    fields: Vec<(String, String, FieldView, Quantity)>,
    /// Quantity, ours, and the paper's where it gives one.
    findings: Vec<(String, f64, Option<f64>)>,
    /// The heading of the last of those.
    reference: &'static str,
}

impl<'a> Lab<'a> {
    pub fn new(
        name: String,
        is_quick: bool,
        device: &'a str,
        console: &'a Console,
        out: &Path,
    ) -> Result<Self> {
        let scratch = tempfile::Builder::new()
            .prefix(".modes-")
            .tempdir_in(out)
            .map_err(cannot("write in", out))?;
        Ok(Self {
            name,
            is_quick,
            device,
            console,
            scratch,
            has_named_device: false,
            figures: Vec::new(),
            fields: Vec::new(),
            findings: Vec::new(),
            reference: "paper",
        })
    }

    /// The full-size value, or the one for `--quick`.
    pub fn sized<T>(&self, full: T, quick: T) -> T {
        if self.is_quick { quick } else { full }
    }

    fn solver(&mut self, case: &Case) -> Result<Solver> {
        let problem = case.builder.clone().build()?;
        let solver = Solver::new(&problem, &self.console.options(self.device))?;
        if !std::mem::replace(&mut self.has_named_device, true) {
            self.console
                .note(format_args!("device: {}", describe(&solver.plan().device)));
        }
        self.console.begin(format!(
            "ω = {}, {}",
            problem.omegas()[0],
            solver.frequency_report().method
        ));
        Ok(solver)
    }

    pub fn find_modes(&mut self, case: &Case) -> Result<(Solver, DeflationReport)> {
        let mut solver = self.solver(case)?;
        solver.find_modes()?;
        let report = solver
            .frequency_report()
            .deflation
            .ok_or(Error::NotConverged("no modes were found".into()))?;
        Ok((solver, report))
    }

    /// Finds the modes once for many solves. They replace the modes of any earlier call.
    pub fn share_modes(&mut self, case: &Case) -> Result<(Case, DeflationReport)> {
        let (solver, report) = self.find_modes(case)?;
        let path = self.scratch.path().join("basis.npz");
        solver.save_basis(&path)?;
        Ok((
            Case {
                basis: Some(path),
                ..case.clone()
            },
            report,
        ))
    }

    pub fn solve(&mut self, case: &Case) -> Result<Outcome> {
        let mut solver = self.solver(case)?;
        case.basis
            .iter()
            .try_for_each(|path| solver.load_basis(path))?;
        solver.prepare()?;
        let start = Instant::now();
        let solution = solver.solve_sources(&[0])?.remove(0);
        let (seconds, Field { real, .. }) = (start.elapsed().as_secs_f64(), &solution.field);
        Ok(Outcome {
            peak: real.iter().flatten().fold(0.0, |most, u| u.abs().max(most)),
            view: FieldView::of_waves(&solver.meshes(), &solution.field),
            deflation: solver.frequency_report().deflation,
            estimated_error: solver
                .frequency_report()
                .estimated_error
                .unwrap_or(f64::NAN),
            report: solution.report,
            seconds,
        })
    }

    pub fn add_figure(&mut self, name: &str, figure: Figure) {
        self.figures.push((format!("{}-{name}", self.name), figure));
    }

    pub fn add_field(&mut self, name: &str, title: &str, view: FieldView) {
        self.add_picture(name, title, view, Quantity::Real);
    }

    pub fn add_magnitude(&mut self, name: &str, title: &str, view: FieldView) {
        self.add_picture(name, title, view, Quantity::Magnitude);
    }

    fn add_picture(&mut self, name: &str, title: &str, view: FieldView, quantity: Quantity) {
        let file = format!("{}-{name}.png", self.name);
        self.fields.push((file, title.into(), view, quantity));
    }

    /// The paper's figure is left out of a quick run, which is another problem.
    pub fn note(&mut self, quantity: &str, ours: f64, paper: Option<f64>) {
        self.record(quantity, ours, self.sized(paper, None));
    }

    /// Beside an exact figure, which holds at any size.
    pub fn compare(&mut self, quantity: &str, ours: f64, exact: Option<f64>) {
        self.reference = "exact";
        self.record(quantity, ours, exact);
    }

    fn record(&mut self, quantity: &str, ours: f64, other: Option<f64>) {
        self.console
            .note(format_args!("{quantity}: {}", short(ours)));
        self.findings.push((quantity.into(), ours, other));
    }

    pub fn summary(&self) -> String {
        let rows = self.findings.iter().map(|(quantity, ours, paper)| {
            format!(
                "\"{quantity}\",{},{}\n",
                short(*ours),
                paper.map(short).unwrap_or_default()
            )
        });
        format!("quantity,ours,{}\n", self.reference) + &rows.collect::<String>()
    }

    pub fn file_names(&self) -> Vec<String> {
        let figures = self
            .figures
            .iter()
            .flat_map(|(name, _)| [format!("{name}.csv"), format!("{name}.png")]);
        figures
            .chain(self.fields.iter().map(|field| field.0.clone()))
            .chain([format!("{}.csv", self.name)])
            .collect()
    }

    pub fn write(&self, folder: &Folder) -> Result<()> {
        for (
            name,
            Figure {
                title,
                axes: [x, y],
                series,
            },
        ) in &self.figures
        {
            let mut chart = Chart::new(title, *x, *y);
            series
                .iter()
                .for_each(|(label, points)| _ = chart.line(label, points.iter().copied()));
            chart.save(&folder.staged(&format!("{name}.png")))?;
            write_file(&folder.staged(&format!("{name}.csv")), |to| {
                writeln!(to, "series,{},{}", x.0, y.0)?;
                series.iter().try_for_each(|(label, points)| {
                    points
                        .iter()
                        .try_for_each(|(x, y)| writeln!(to, "\"{label}\",{x},{y:e}"))
                })
            })?;
        }
        self.fields
            .iter()
            .try_for_each(|(name, title, view, quantity)| {
                view.save(&folder.staged(name), title, "u", *quantity)
            })?;
        write_file(&folder.staged(&format!("{}.csv", self.name)), |to| {
            to.write_all(self.summary().as_bytes())
        })
    }
}
