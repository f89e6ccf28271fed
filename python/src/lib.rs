//! The library's `Solver` for Python. wh_gpu/_solver.py gives it its public form.

mod channel;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use numpy::{
    IntoPyArray, PyArray1, PyArray2, PyArray3, PyArrayDyn, PyReadonlyArray1, PyReadonlyArray2,
    PyReadonlyArray3, PyReadonlyArrayDyn,
};
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use wh_gpu::ndarray::{Array1, ArrayD, s};
use wh_gpu::{BandAnswer, Complex64, Error, Field, Problem, ProblemBuilder, Solution};

use channel::Channel;

pyo3::create_exception!(
    wh_gpu,
    InputError,
    PyValueError,
    "The problem is malformed or past a limit."
);
pyo3::create_exception!(
    wh_gpu,
    DeviceError,
    PyRuntimeError,
    "The device is missing, lost or out of memory."
);
pyo3::create_exception!(
    wh_gpu,
    NotConvergedError,
    PyRuntimeError,
    "A solve or the search for modes failed."
);

type Arrays<'py> = Vec<Bound<'py, PyArrayDyn<f64>>>;
/// The real and imaginary parts, one array a patch.
type Parts<A> = (Vec<A>, Option<Vec<A>>);
type Solved<'py> = (
    Parts<Bound<'py, PyArrayDyn<f64>>>,
    Bound<'py, PyArray1<Complex64>>,
    String,
    Derived<'py>,
);
/// The far field, the quantities by patch, and the fields on the scan.
type Derived<'py> = (
    Bound<'py, PyArray1<Complex64>>,
    BTreeMap<String, Arrays<'py>>,
    BTreeMap<String, Bound<'py, PyArrayDyn<f64>>>,
);
/// Each batch's traces, and each frequency's index, report and solutions.
type Pulsed<'py> = (
    Vec<Bound<'py, PyArray3<f64>>>,
    Vec<(usize, String, Vec<Solved<'py>>)>,
);
type Gradients<'py> = BTreeMap<String, Bound<'py, PyAny>>;
type MeshParts<'py> = (String, Arrays<'py>, Option<Bound<'py, PyArrayDyn<u8>>>);

fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match error {
        Error::Input(_) | Error::Overlap(_) => InputError::new_err(message),
        Error::NotConverged(_) => NotConvergedError::new_err(message),
        Error::Io(_) => PyOSError::new_err(message),
        Error::Interrupted => PyKeyboardInterrupt::new_err(message),
        _ => DeviceError::new_err(message),
    }
}

fn unencodable(error: impl std::fmt::Display) -> PyErr {
    InputError::new_err(format!(
        "the problem holds a value that a problem file cannot: {error}"
    ))
}

fn to_python<'py>(py: Python<'py>, field: Field) -> Parts<Bound<'py, PyArrayDyn<f64>>> {
    let convert = |arrays: Vec<ArrayD<f64>>| {
        arrays
            .into_iter()
            .map(|array| array.into_pyarray(py))
            .collect()
    };
    (convert(field.real), field.imag.map(convert))
}

fn solved(py: Python, solutions: Vec<Solution>) -> PyResult<Vec<Solved>> {
    let convert = |solution: Solution| {
        Ok((
            to_python(py, solution.field),
            solution.receivers.into_pyarray(py),
            serde_json::to_string(&solution.report).map_err(unencodable)?,
            (
                solution.far_field.into_pyarray(py),
                solution
                    .quantities
                    .into_iter()
                    .map(|(name, field)| (name, to_python(py, field).0))
                    .collect(),
                solution
                    .on_scan
                    .into_iter()
                    .map(|(name, values)| (name, values.into_pyarray(py)))
                    .collect(),
            ),
        ))
    };
    solutions.into_iter().map(convert).collect()
}

fn gradients(
    py: Python,
    medium: BTreeMap<String, ArrayD<f64>>,
    amplitude: Option<Array1<Complex64>>,
) -> Gradients {
    let medium = medium
        .into_iter()
        .map(|(key, array)| (key, array.into_pyarray(py).into_any()));
    medium
        .chain(amplitude.map(|array| ("amplitude".into(), array.into_pyarray(py).into_any())))
        .collect()
}

#[pyclass(frozen, module = "wh_gpu._native")]
struct Solver {
    solver: Mutex<wh_gpu::Solver>,
    channel: Channel,
    /// As it was first given.
    problem: Problem,
}

/// What some sources gave at one frequency, for `pull_back`.
#[pyclass(frozen, module = "wh_gpu._native")]
struct Recording(wh_gpu::Recording);

#[pymethods]
impl Recording {
    fn receivers<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<Complex64>> {
        self.0.receivers.clone().into_pyarray(py)
    }

    /// The solves' reports, as JSON.
    fn solves(&self) -> PyResult<String> {
        serde_json::to_string(&self.0.solves).map_err(unencodable)
    }
}

impl Solver {
    fn trimmed(&self, points: &[[f64; 3]]) -> Vec<Vec<f64>> {
        points
            .iter()
            .map(|point| point[..self.problem.dimension()].to_vec())
            .collect()
    }

    fn with<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut wh_gpu::Solver) -> wh_gpu::Result<T> + Send,
    ) -> PyResult<T> {
        self.channel.run(py, || {
            work(&mut self.solver.lock().unwrap_or_else(PoisonError::into_inner))
        })
    }
}

#[pymethods]
impl Solver {
    /// The problem is the file at `path`, or else the JSON text. [`Channel`] calls the `listener`.
    #[new]
    fn new(
        py: Python,
        path: Option<PathBuf>,
        json: &str,
        arrays: Vec<(String, PyReadonlyArrayDyn<f64>)>,
        device: &str,
        listener: Py<PyAny>,
    ) -> PyResult<Self> {
        let table: toml::Table = serde_json::from_str(json).map_err(unencodable)?;
        let builder = path.map_or_else(
            || ProblemBuilder::from_toml(&table.to_string()),
            ProblemBuilder::from_file,
        );
        let builder = arrays.iter().fold(builder, |builder, (key, array)| {
            builder.array(key, array.as_array().to_owned())
        });
        let channel = Channel::new(listener);
        let options = channel.options(device);
        let (solver, problem) = channel.run(py, || {
            builder
                .build()
                .and_then(|problem| Ok((wh_gpu::Solver::new(&problem, &options)?, problem)))
        })?;
        Ok(Self {
            solver: Mutex::new(solver),
            channel,
            problem,
        })
    }

    #[getter]
    fn omegas(&self) -> Vec<f64> {
        self.problem.omegas().to_vec()
    }

    /// In Hz, if the problem is.
    #[getter]
    fn frequencies(&self) -> Option<Vec<f64>> {
        let omegas = self.problem.omegas().iter();
        omegas.map(|&omega| self.problem.hertz(omega)).collect()
    }

    #[getter]
    fn source_count(&self) -> usize {
        self.problem.source_count()
    }

    #[getter]
    fn receiver_names(&self) -> Vec<Option<&str>> {
        let receivers = 0..self.problem.receivers().len();
        receivers
            .map(|index| self.problem.receiver_name(index))
            .collect()
    }

    #[getter]
    fn down(&self) -> (i8, i8, i8) {
        self.problem.output().down.unwrap_or_default().into()
    }

    #[getter]
    fn receiver_positions(&self) -> Vec<Vec<f64>> {
        self.trimmed(self.problem.receivers())
    }

    #[getter]
    fn far_field_directions(&self) -> Vec<Vec<f64>> {
        self.trimmed(self.problem.far_field_directions())
    }

    /// The level of a pressure of 1 in dB SPL, where there are such levels.
    #[getter]
    fn unit_level(&self) -> Option<f64> {
        self.problem.sound_level(Complex64::ONE)
    }

    fn receivers_of(&self, source: usize) -> Vec<usize> {
        self.problem.receivers_of(source)
    }

    /// By source, what time reversal has found so far.
    fn phases<'py>(&self, py: Python<'py>) -> PyResult<BTreeMap<usize, Bound<'py, PyArray2<f64>>>> {
        let arrays = self.with(py, |solver| Ok(solver.problem().focusing().to_vec()))?;
        Ok(arrays
            .into_iter()
            .map(|it| (it.source, it.phases.into_pyarray(py)))
            .collect())
    }

    fn write_nifti(&self, path: PathBuf, values: PyReadonlyArrayDyn<f64>) -> PyResult<()> {
        self.problem
            .write_nifti(path, &values.as_array().to_owned())
            .map_err(exception)
    }

    /// NaN where the file has nothing; and its warnings.
    fn read_observed<'py>(
        &self,
        py: Python<'py>,
        path: PathBuf,
    ) -> PyResult<(Bound<'py, PyArray3<Complex64>>, Vec<String>)> {
        let observed = self.problem.read_observed(path).map_err(exception)?;
        let values = observed
            .values
            .mapv(|it| it.unwrap_or(Complex64::new(f64::NAN, f64::NAN)));
        Ok((values.into_pyarray(py), observed.warnings))
    }

    fn medium_values<'py>(
        &self,
        py: Python<'py>,
        key: &str,
    ) -> PyResult<Option<Bound<'py, PyArrayDyn<f64>>>> {
        let values = self.with(py, |solver| Ok(solver.problem().medium_values(key)))?;
        Ok(values.map(|values| values.into_pyarray(py)))
    }

    /// Each as its real and imaginary part.
    fn amplitudes(&self, py: Python) -> PyResult<Vec<Option<(f64, f64)>>> {
        let amplitudes = self.with(py, |solver| Ok(solver.problem().amplitudes()))?;
        Ok(amplitudes
            .iter()
            .map(|it| it.map(|it| (it.re, it.im)))
            .collect())
    }

    fn set_amplitudes(&self, py: Python, parts: Vec<Option<(f64, f64)>>) -> PyResult<()> {
        let amplitudes = Vec::from_iter(
            parts
                .iter()
                .map(|it| it.map(|(re, im)| Complex64::new(re, im))),
        );
        self.with(py, |solver| solver.set_amplitudes(&amplitudes))
    }

    fn batch(&self, py: Python) -> PyResult<usize> {
        self.with(py, |solver| Ok(solver.plan().batch))
    }

    fn frequency_order(&self, py: Python) -> PyResult<Vec<usize>> {
        self.with(py, |solver| Ok(solver.frequency_order().to_vec()))
    }

    fn verify(&self, py: Python) -> PyResult<()> {
        self.with(py, wh_gpu::Solver::verify)
    }

    fn begin_verifying(&self, py: Python) -> PyResult<()> {
        self.with(py, wh_gpu::Solver::begin_verifying)
    }

    fn finish_verifying(&self, py: Python) -> PyResult<bool> {
        self.with(py, |solver| solver.finish_verifying(&[]))
    }

    fn expect_gradients(&self, py: Python) -> PyResult<()> {
        self.with(py, wh_gpu::Solver::expect_gradients)
    }

    fn set_medium(
        &self,
        py: Python,
        values: Vec<(String, PyReadonlyArrayDyn<f64>)>,
        keep_grid: bool,
    ) -> PyResult<()> {
        let values: Vec<_> = (values.iter())
            .map(|(key, array)| (key.as_str(), array.as_array().to_owned()))
            .collect();
        self.with(py, |solver| match keep_grid {
            true => solver.set_medium(&values),
            false => solver.set_medium_and_grid(&values),
        })
    }

    /// Whether solutions are complex, in the medium as it stands.
    fn is_complex(&self, py: Python) -> PyResult<bool> {
        self.with(py, |solver| Ok(solver.problem().is_complex()))
    }

    /// The keys that gradients are by: these, which are checked, or else the usual ones.
    fn gradient_keys(&self, py: Python, keys: Option<Vec<String>>) -> PyResult<Vec<String>> {
        self.with(py, |solver| {
            let problem = solver.problem();
            let keys = match &keys {
                Some(keys) => keys.iter().map(String::as_str).collect(),
                None => [problem.gradient_keys(), vec!["amplitude"]].concat(),
            };
            problem.check_gradient(&keys)?;
            Ok(keys.into_iter().map(String::from).collect())
        })
    }

    /// Solves for all sources.
    fn record(&self, py: Python) -> PyResult<Recording> {
        let sources = Vec::from_iter(0..self.problem.source_count());
        self.with(py, |solver| solver.record(&sources))
            .map(Recording)
    }

    fn pull_back<'py>(
        &self,
        py: Python<'py>,
        recording: &Recording,
        keys: Vec<String>,
        weights: PyReadonlyArray2<Complex64>,
    ) -> PyResult<Gradients<'py>> {
        let keys: Vec<&str> = keys.iter().map(String::as_str).collect();
        let weights = weights.as_array().to_owned();
        let gradient = self.with(py, |solver| {
            solver.pull_back(&recording.0, &keys, weights.view())
        })?;
        Ok(gradients(py, gradient.medium, gradient.amplitude))
    }

    /// Over all sources and the pulse's frequencies. `weights` are for all frequencies.
    fn pull_back_by_pulse<'py>(
        &self,
        py: Python<'py>,
        keys: Vec<String>,
        weights: PyReadonlyArray3<Complex64>,
    ) -> PyResult<Gradients<'py>> {
        let keys: Vec<&str> = keys.iter().map(String::as_str).collect();
        let (weights, sources) = (
            weights.as_array().to_owned(),
            Vec::from_iter(0..self.problem.source_count()),
        );
        let gradient = self.with(py, |solver| {
            let frequencies = solver.pulse_frequencies().to_vec();
            solver.gradient_by_pulse(&frequencies, &sources, &keys, |frequency, source, _| {
                weights.slice(s![frequency, source, ..]).to_owned()
            })
        })?;
        Ok(gradients(py, gradient.medium, gradient.amplitude))
    }

    /// For all sources.
    fn solve_by_pulse<'py>(&self, py: Python<'py>, with_fields: bool) -> PyResult<Pulsed<'py>> {
        let (sources, mut answers) = (Vec::from_iter(0..self.problem.source_count()), Vec::new());
        self.with(py, |solver| {
            let frequencies = solver.pulse_frequencies().to_vec();
            solver.solve_by_pulse(
                &frequencies,
                &sources,
                if with_fields { &frequencies } else { &[] },
                |_, answer| {
                    answers.push(answer);
                    Ok(())
                },
            )
        })?;
        let mut pulsed = Pulsed::default();
        for answer in answers {
            match answer {
                BandAnswer::Signals { traces, .. } => pulsed.0.push(traces.into_pyarray(py)),
                BandAnswer::Frequency {
                    index,
                    report,
                    solutions,
                    ..
                } => {
                    pulsed.1.push((
                        index,
                        serde_json::to_string(&report).map_err(unencodable)?,
                        solved(py, solutions)?,
                    ));
                }
                _ => {}
            }
        }
        Ok(pulsed)
    }

    fn decay_times(&self, trace: PyReadonlyArray1<f64>) -> Vec<(f64, Option<f64>)> {
        self.problem.decay_times(&trace.as_array().to_vec())
    }

    #[getter]
    fn signal_step(&self) -> Option<f64> {
        self.problem.signal().map(|signal| signal.step)
    }

    #[getter]
    fn states_frequencies(&self) -> bool {
        self.problem.states_frequencies()
    }

    #[getter]
    fn wants_solution(&self) -> bool {
        let wanted = self.problem.output();
        wanted.solution || wanted.intensity || wanted.heat || wanted.nifti
    }

    fn meshes<'py>(&self, py: Python<'py>) -> PyResult<Vec<MeshParts<'py>>> {
        let convert = |mesh: wh_gpu::Mesh| {
            (
                mesh.name,
                to_python(py, Field::new(mesh.coordinates, None)).0,
                mesh.mask.map(|mask| mask.into_pyarray(py)),
            )
        };
        Ok(self
            .with(py, |solver| Ok(solver.meshes()))?
            .into_iter()
            .map(convert)
            .collect())
    }

    fn select_frequency(&self, py: Python, index: usize) -> PyResult<()> {
        self.with(py, |solver| solver.select_frequency(index))
    }

    fn solve_sources<'py>(
        &self,
        py: Python<'py>,
        sources: Vec<usize>,
        with_fields: bool,
    ) -> PyResult<Vec<Solved<'py>>> {
        let solve = |solver: &mut wh_gpu::Solver| match with_fields {
            true => solver.solve_sources(&sources),
            false => solver.solve_for_receivers(&sources),
        };
        solved(py, self.with(py, solve)?)
    }

    fn solve<'py>(
        &self,
        py: Python<'py>,
        forcings: Vec<Parts<PyReadonlyArrayDyn<f64>>>,
    ) -> PyResult<Vec<Solved<'py>>> {
        let owned = |arrays: &Vec<PyReadonlyArrayDyn<f64>>| {
            arrays
                .iter()
                .map(|array| array.as_array().to_owned())
                .collect()
        };
        let fields: Vec<Field> = forcings
            .iter()
            .map(|(real, imag)| Field::new(owned(real), imag.as_ref().map(owned)))
            .collect();
        solved(py, self.with(py, |solver| solver.solve(&fields))?)
    }

    fn modes<'py>(&self, py: Python<'py>) -> PyResult<Vec<Arrays<'py>>> {
        let modes = self.with(py, |solver| {
            solver.find_modes()?;
            (0..solver
                .frequency_report()
                .deflation
                .map_or(0, |deflation| deflation.modes))
                .map(|index| solver.mode(index))
                .collect::<wh_gpu::Result<Vec<_>>>()
        })?;
        Ok(modes
            .into_iter()
            .map(|mode| to_python(py, mode).0)
            .collect())
    }

    fn save_basis(&self, py: Python, path: PathBuf) -> PyResult<()> {
        self.with(py, |solver| solver.save_basis(path))
    }

    /// The selected frequency's report, with no solves, as JSON.
    fn report(&self, py: Python) -> PyResult<String> {
        serde_json::to_string(&self.with(py, |solver| {
            Ok(solver.report(vec![solver.frequency_report()]))
        })?)
        .map_err(unencodable)
    }
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{DeviceError, InputError, NotConvergedError, Recording, Solver};
}
