//! Runs the solver on another thread, while Python's own hears of its progress and of Ctrl-C.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use wh_gpu::{Event, Options};

use crate::exception;

/// What the solver has said that Python has not heard yet.
#[derive(Default)]
struct News {
    warnings: Vec<String>,
    notes: Vec<String>,
    /// The fraction done, and in words.
    progress: Option<(f64, String)>,
}

fn locked(news: &Mutex<News>) -> MutexGuard<'_, News> {
    news.lock().unwrap_or_else(PoisonError::into_inner)
}

impl News {
    fn add(&mut self, event: Event) {
        match event {
            Event::Warning(warning) => self.warnings.push(warning),
            Event::Note(note) => self.notes.push(note),
            Event::Modes { found, wanted, .. } => {
                let words = format!("{found} of {wanted} modes");
                self.progress = Some((found as f64 / wanted as f64, words));
            }
            Event::Solving {
                residual,
                tolerance,
                ..
            } => {
                let words = format!("residual {residual:.1e}");
                self.progress = Some((residual.ln() / tolerance.ln(), words));
            }
            _ => {}
        }
    }
}

pub struct Channel {
    cancel: Arc<AtomicBool>,
    news: Arc<Mutex<News>>,
    /// It has the methods `note(text)` and `advance(fraction, words)`.
    listener: Py<PyAny>,
}

impl Channel {
    pub fn new(listener: Py<PyAny>) -> Self {
        Self {
            cancel: Arc::default(),
            news: Arc::default(),
            listener,
        }
    }

    pub fn options(&self, device: &str) -> Options {
        let news = self.news.clone();
        Options::default()
            .device(device)
            .cancel_flag(self.cancel.clone())
            .observer(move |event| locked(&news).add(event))
    }

    fn tell(&self, py: Python) -> PyResult<()> {
        let notes = std::mem::take(&mut locked(&self.news).notes);
        for note in notes {
            self.listener.call_method1(py, "note", (note,))?;
        }
        let progress = locked(&self.news).progress.take();
        progress.map_or(Ok(()), |it| {
            self.listener.call_method1(py, "advance", it).map(drop)
        })
    }

    /// Runs `work` on another thread with the GIL released. Signal handlers run only on this one.
    pub fn run<T: Send>(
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
                    if let Err(signal) =
                        Python::attach(|py| py.check_signals().and_then(|()| self.tell(py)))
                    {
                        self.cancel.store(true, Ordering::Relaxed);
                        let _ = receiver.recv();
                        self.cancel.store(false, Ordering::Relaxed);
                        return Err(signal);
                    }
                }
            })
        });
        self.tell(py)?;
        let warnings = std::mem::take(&mut locked(&self.news).warnings);
        for warning in warnings {
            py.import("warnings")?
                .call_method1("warn", (warning, py.None(), 2))?;
        }
        outcome
    }
}
