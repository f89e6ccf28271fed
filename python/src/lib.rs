//! The library's `Solver` for Python. wh_gpu/__init__.py gives it its public form.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::Duration;

use numpy::{IntoPyArray, PyArray1, PyArrayDyn, PyReadonlyArrayDyn};
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use wh_gpu::{Complex64, Error, Event, Field, Options, ProblemBuilder, Solution};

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
);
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

/// What a running call shares with the Python thread that waits for it.
#[derive(Clone, Default)]
struct Channel {
    cancel: Arc<AtomicBool>,
    warnings: Arc<Mutex<Vec<String>>>,
}

impl Channel {
    /// Runs `work` on another thread with the GIL released. Signal handlers run only on this one.
    fn run<T: Send>(
        &self,
        py: Python,
        work: impl FnOnce() -> wh_gpu::Result<T> + Send,
    ) -> PyResult<T> {
        let outcome = py.detach(|| {
            std::thread::scope(|scope| {
                let (sender, receiver) = mpsc::channel();
                scope.spawn(move || sender.send(work()));
                loop {
                    match receiver.recv_timeout(Duration::from_millis(50)) {
                        Ok(result) => return result.map_err(exception),
                        Err(mpsc::RecvTimeoutError::Disconnected) => {
                            return Err(PyRuntimeError::new_err("the solver stopped unexpectedly"));
                        }
                        Err(mpsc::RecvTimeoutError::Timeout) => {}
                    }
                    if let Err(signal) = Python::attach(|py| py.check_signals()) {
                        self.cancel.store(true, Ordering::Relaxed);
                        let _ = receiver.recv();
                        self.cancel.store(false, Ordering::Relaxed);
                        return Err(signal);
                    }
                }
            })
        });
        let warnings =
            std::mem::take(&mut *self.warnings.lock().unwrap_or_else(PoisonError::into_inner));
        for warning in warnings {
            py.import("warnings")?
                .call_method1("warn", (warning, py.None(), 2))?;
        }
        outcome
    }
}

fn to_python<'py>(py: Python<'py>, field: Field) -> Parts<Bound<'py, PyArrayDyn<f64>>> {
    let convert = |arrays: Vec<wh_gpu::ndarray::ArrayD<f64>>| {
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
        ))
    };
    solutions.into_iter().map(convert).collect()
}

#[pyclass(frozen, module = "wh_gpu._native")]
struct Solver {
    solver: Mutex<wh_gpu::Solver>,
    channel: Channel,
    #[pyo3(get)]
    omegas: Vec<f64>,
    #[pyo3(get)]
    source_count: usize,
}

impl Solver {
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
    /// The problem is the file at `path`, or else the JSON text.
    #[new]
    fn new(
        py: Python,
        path: Option<PathBuf>,
        json: &str,
        arrays: Vec<(String, PyReadonlyArrayDyn<f64>)>,
        device: &str,
    ) -> PyResult<Self> {
        let table: toml::Table = serde_json::from_str(json).map_err(unencodable)?;
        let builder = path.map_or_else(
            || ProblemBuilder::from_toml(&table.to_string()),
            ProblemBuilder::from_file,
        );
        let builder = arrays.iter().fold(builder, |builder, (key, array)| {
            builder.array(key, array.as_array().to_owned())
        });
        let channel = Channel::default();
        let warnings = channel.warnings.clone();
        let options = Options::default()
            .device(device)
            .cancel_flag(channel.cancel.clone())
            .observer(move |event| {
                if let Event::Warning(warning) = event {
                    warnings
                        .lock()
                        .unwrap_or_else(PoisonError::into_inner)
                        .push(warning);
                }
            });
        let (solver, problem) = channel.run(py, || {
            builder
                .build()
                .and_then(|problem| Ok((wh_gpu::Solver::new(&problem, &options)?, problem)))
        })?;
        Ok(Self {
            omegas: problem.omegas().to_vec(),
            source_count: problem.source_count(),

            solver: Mutex::new(solver),
            channel,
        })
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
    ) -> PyResult<Vec<Solved<'py>>> {
        solved(py, self.with(py, |solver| solver.solve_sources(&sources))?)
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
    use super::{DeviceError, InputError, NotConvergedError, Solver};
}
