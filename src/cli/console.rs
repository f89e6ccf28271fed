//! What the user sees: results on stdout; progress, warnings and errors on stderr.

use std::collections::HashSet;
use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use wh_gpu::{DeviceKind, DeviceReport, Error, Event, Options, Result};

use super::Ranks;

const BAR_STEPS: f64 = 1000.0;
/// Iterations stop sooner than this after Ctrl-C. Building a large grid would not.
const PATIENCE: Duration = Duration::from_millis(800);

/// Writes to stdout. A reader that has gone, as `head` does, is no error.
pub fn print(text: &str) -> Result<()> {
    let mut stdout = std::io::stdout();
    match stdout
        .write_all(text.as_bytes())
        .and_then(|()| stdout.flush())
    {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Error::Io(format!("cannot write to stdout: {cause}")))
        }
        _ => Ok(()),
    }
}

pub fn describe(device: &DeviceReport) -> String {
    let kind = match device.kind {
        DeviceKind::Cpu => return format!("{} ({})", device.name, device.backend),
        DeviceKind::SoftwareGpu => "software GPU",
        _ => "GPU",
    };
    format!("{} ({kind}; {})", device.name, device.backend)
}

/// "1 source", "2 sources".
pub fn counted(count: usize, noun: &str) -> String {
    match noun.strip_suffix('y') {
        _ if count == 1 => format!("1 {noun}"),
        Some(stem) => format!("{count} {stem}ies"),
        None => format!("{count} {noun}s"),
    }
}

/// Several solves under one progress bar.
struct Job {
    /// The solves that are finished, under way, and wanted in all.
    done: usize,
    current: usize,
    all: usize,
    /// What is under way.
    work: String,
}

#[derive(Clone)]
pub struct Console {
    is_quiet: bool,
    /// Whether another rank says the same.
    is_hushed: Arc<AtomicBool>,
    /// Tells the lines of MPI ranks apart.
    prefix: String,
    bar: ProgressBar,
    job: Arc<Mutex<Option<Job>>>,
    warned: Arc<Mutex<HashSet<String>>>,
    cancel: Arc<AtomicBool>,
}

impl Console {
    pub fn new(is_quiet: bool, ranks: &Ranks) -> Self {
        let is_alone = ranks.count() == 1;
        let target = match is_alone && !is_quiet {
            true => ProgressDrawTarget::stderr(),
            false => ProgressDrawTarget::hidden(),
        };
        let style = ProgressStyle::with_template("{prefix} {bar:24} {elapsed:>3} {wide_msg}");
        let bar = ProgressBar::with_draw_target(Some(BAR_STEPS as u64), target);
        Self {
            is_quiet,
            is_hushed: Arc::default(),
            prefix: match is_alone {
                true => String::new(),
                false => format!("rank {}: ", ranks.rank()),
            },
            bar: bar.with_style(style.expect("the template is valid")),
            job: Arc::default(),
            warned: Arc::default(),
            cancel: Arc::default(),
        }
    }

    /// Options that report here, and that Ctrl-C cancels.
    pub fn options(&self, device: &str) -> Options {
        let console = self.clone();
        let handler = self.clone();
        // Without the handler Ctrl-C kills the process, which the outputs survive as well.
        let _ = ctrlc::try_set_handler(move || handler.interrupt());
        Options::default()
            .device(device)
            .cancel_flag(self.cancel.clone())
            .observer(move |event| console.show(event))
    }

    /// Asks the work to stop, and ends the process if it does not soon, or at a second Ctrl-C.
    fn interrupt(&self) {
        if self.cancel.swap(true, Ordering::Relaxed) {
            std::process::exit(130);
        }
        let console = self.clone();
        std::thread::spawn(move || {
            std::thread::sleep(PATIENCE);
            console.end_job();
            console.line("error: interrupted; if a run had begun, --resume continues it");
            std::process::exit(130);
        });
    }

    pub fn check_cancel(&self) -> Result<()> {
        match self.cancel.load(Ordering::Relaxed) {
            true => Err(Error::Interrupted),
            false => Ok(()),
        }
    }

    fn show(&self, event: Event) {
        let (fraction, message) = match event {
            Event::Warning(warning) => return self.warn(warning),
            Event::Note(note) => return self.note(note),
            Event::Modes {
                found,
                wanted,
                wave_solves,
                ..
            } => (
                found as f64 / wanted as f64,
                format!("{found} of {wanted} modes, {wave_solves} wave-solves"),
            ),
            Event::Solving {
                wave_solves,
                residual,
                tolerance,
                ..
            } => (
                residual.ln() / tolerance.ln(),
                format!("residual {residual:.1e}, {wave_solves} wave-solves"),
            ),
            Event::Pulse {
                steps, expected, ..
            } => (steps as f64 / expected as f64, counted(steps, "step")),
            _ => return,
        };
        if let Some(job) = &*self.job() {
            return self.show_job(job, fraction, &format!(": {message}"));
        }
        if self.bar.is_finished() {
            self.bar.reset();
        }
        self.bar.set_position((fraction * BAR_STEPS) as u64);
        self.bar.set_message(message);
    }

    fn job(&self) -> MutexGuard<'_, Option<Job>> {
        self.job.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `fraction` is of the solves under way. A residual may rise, but the bar never goes back.
    fn show_job(&self, job: &Job, fraction: f64, status: &str) {
        let solves = job.done as f64 + fraction.clamp(0.0, 1.0) * job.current as f64;
        let position = (solves / job.all as f64 * BAR_STEPS) as u64;
        let width = job.all.to_string().len();
        self.bar
            .set_prefix(format!("{:width$}/{}", job.done, job.all));
        self.bar.set_position(position.max(self.bar.position()));
        self.bar.set_message(format!("{}{status}", job.work));
    }

    /// From now on the progress bar stands for `all` solves, unless there is only one.
    pub fn begin_job(&self, done: usize, all: usize) {
        if all > 1 {
            self.bar.reset();
            *self.job() = Some(Job {
                done,
                current: 0,
                all,
                work: String::new(),
            });
        }
    }

    pub fn end_job(&self) {
        *self.job() = None;
        self.bar.finish_and_clear();
    }

    /// Names the work that the progress bar shows next.
    pub fn begin(&self, work: String) {
        self.begin_solves(work, 0);
    }

    /// The same for work that is `count` of a job's solves. Those before it are finished.
    pub fn begin_solves(&self, work: String, count: usize) {
        let mut job = self.job();
        let Some(job) = &mut *job else {
            self.bar.finish_and_clear();
            return self.bar.set_prefix(work);
        };
        (job.done, job.current, job.work) = (job.done + job.current, count, work);
        self.show_job(job, 0.0, "");
    }

    fn line(&self, text: impl Display) {
        // One write keeps the lines of ranks whole.
        let write =
            || _ = std::io::stderr().write_all(format!("{}{text}\n", self.prefix).as_bytes());
        if self.job().is_some() {
            return self.bar.suspend(write);
        }
        self.bar.finish_and_clear();
        write();
    }

    /// From now on it gives only errors.
    pub fn hush(&self) {
        self.is_hushed.store(true, Ordering::Relaxed);
    }

    pub fn note(&self, text: impl Display) {
        if !self.is_quiet && !self.is_hushed.load(Ordering::Relaxed) {
            self.line(text);
        }
    }

    /// Gives each warning once.
    pub fn warn(&self, warning: String) {
        let is_new = self
            .warned
            .lock()
            .map(|mut all| all.insert(warning.clone()));
        if is_new.unwrap_or(true) && !self.is_hushed.load(Ordering::Relaxed) {
            self.line(format_args!("warning: {warning}"));
        }
    }

    pub fn error(&self, error: &Error) {
        self.end_job();
        self.line(format_args!("error: {error}"));
    }
}
