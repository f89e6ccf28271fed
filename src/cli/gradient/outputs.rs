//! The files that a gradient leaves.

use std::io::Write;

use serde::{Deserialize, Serialize};
use wh_gpu::ndarray::ArrayD;
use wh_gpu::{BandGradient, Complex64, Error, Field, Mesh, Problem, Report, Result, Solver, npy};

use super::misfit::Misfit;
use super::sums;
use crate::output::folder::{Folder, REPORT};
use crate::output::plot::{Content, FieldView, Quantity, Scene};
use crate::output::store::Store;
use crate::output::tables::{RECEIVERS, write_receivers};
use crate::output::{read_json, write_file, write_json};

const AMPLITUDE: &str = "amplitude";
const FACTORS: &str = "source-factors.csv";

/// A run's report, and the misfit.
#[derive(Serialize, Deserialize)]
struct MisfitReport {
    misfit: f64,
    misfit_by_frequency: Vec<f64>,
    #[serde(flatten)]
    report: Report,
}

pub fn stored_misfit(folder: &Folder) -> Result<f64> {
    let path = folder.path().join(REPORT);
    let report = read_json::<MisfitReport>(&path)?;
    (report.map(|it| it.misfit)).ok_or_else(|| Error::Io(format!("{} has gone", path.display())))
}

pub struct Outputs<'a> {
    pub problem: &'a Problem,
    pub keys: &'a [&'a str],
    pub store: &'a Store,
    pub fits_source: bool,
}

impl Outputs<'_> {
    /// Every file that may be left, with the report last.
    pub fn names(&self) -> Vec<String> {
        let of_key = |key| ["npy", "png"].map(|ending| format!("gradient-{key}.{ending}"));
        let others = self
            .fits_source
            .then_some(FACTORS)
            .into_iter()
            .chain([RECEIVERS, REPORT])
            .map(String::from);
        self.keys.iter().flat_map(of_key).chain(others).collect()
    }

    /// The real numbers in the gradient by one key.
    fn len_of(&self, key: &str) -> usize {
        match key {
            AMPLITUDE => 2 * self.problem.amplitude_count(),
            _ => self
                .problem
                .sample_positions(key)
                .iter()
                .map(Vec::len)
                .product(),
        }
    }

    pub fn len(&self) -> usize {
        self.keys.iter().map(|key| self.len_of(key)).sum()
    }

    /// The gradient's real numbers, key by key.
    pub fn flattened(&self, gradient: &BandGradient) -> impl Iterator<Item = f64> {
        self.keys.iter().flat_map(|&key| {
            let amplitudes = gradient
                .amplitude
                .iter()
                .filter(move |_| key == AMPLITUDE)
                .flatten();
            let samples = gradient.medium.get(key).into_iter().flatten().copied();
            samples.chain(amplitudes.flat_map(|it| [it.re, it.im]))
        })
    }

    /// The same, summed over all that the store holds.
    pub fn total(&self) -> Result<Vec<f64>> {
        sums::total(self.store, self.len())
    }

    pub fn finish(&self, folder: &mut Folder, solver: &Solver, misfit: &Misfit) -> Result<()> {
        let total = self.total()?;
        let mut rest = &total[..];
        for key in self.keys {
            let values = rest
                .split_off(..self.len_of(key))
                .expect("the lengths add up");
            self.write(folder, key, values)?;
        }
        write_receivers(
            &folder.staged(RECEIVERS),
            self.problem,
            self.store.records()?,
        )?;
        let mut misfit_by_frequency = vec![0.0; self.problem.omegas().len()];
        let mut rows = String::from("omega,source,real,imag\n");
        for record in self.store.records()? {
            let record = record?;
            for source in record.batch.sources.clone() {
                let (factor, part) = misfit.of(self.problem, &record, source);
                misfit_by_frequency[record.batch.frequency] += part;
                rows += &format!(
                    "{:?},{source},{:?},{:?}\n",
                    record.report.omega, factor.re, factor.im
                );
            }
        }
        if !misfit_by_frequency.iter().sum::<f64>().is_finite() {
            return Err(Error::Input(
                "the misfit is too large to represent; scale the data and the sources down".into(),
            ));
        }
        if self.fits_source {
            write_file(&folder.staged(FACTORS), |to| to.write_all(rows.as_bytes()))?;
        }
        let report = self.store.report(solver)?;
        let report = MisfitReport {
            misfit: misfit_by_frequency.iter().sum(),
            misfit_by_frequency,
            report,
        };
        write_json(&folder.staged(REPORT), &report)?;
        folder.publish(&self.names())
    }

    fn write(&self, folder: &Folder, key: &str, values: &[f64]) -> Result<()> {
        let path = folder.staged(&format!("gradient-{key}.npy"));
        if key == AMPLITUDE {
            return write_file(&path, |to| {
                let mut array = npy::begin(to, &[values.len() / 2])?;
                array.extend(values.chunks(2).map(|it| Complex64::new(it[0], it[1])))?;
                array.finish()
            });
        }
        let axes = self.problem.sample_positions(key);
        let shape: Vec<usize> = axes.iter().map(Vec::len).collect();
        write_file(&path, |to| {
            let mut array = npy::begin(to, &shape)?;
            array.extend(values.iter().copied())?;
            array.finish()
        })?;
        if !self.problem.output().plots || shape.is_empty() || shape.contains(&1) {
            return Ok(());
        }
        let array = ArrayD::from_shape_vec(shape, values.to_vec()).expect("one value a sample");
        let (meshes, field) = ([Mesh::cartesian(key, &axes)], Field::new(vec![array], None));
        let scene = Scene {
            problem: self.problem,
            source: None,
            through: None,
        };
        FieldView::in_scene(&meshes, &field, Content::Jumps, scene).save(
            &path.with_extension("png"),
            &format!("Gradient of the misfit by the {key}"),
            "for each sample",
            Quantity::Real,
        )
    }
}
