//! What the user sees: results on stdout; progress, warnings and errors on stderr.

use std::collections::HashSet;
use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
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
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[derive(Clone)]
pub struct Console {
    is_quiet: bool,
    /// Tells the lines of MPI ranks apart.
    prefix: String,
    bar: ProgressBar,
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
            prefix: match is_alone {
                true => String::new(),
                false => format!("rank {}: ", ranks.rank()),
            },
            bar: bar.with_style(style.expect("the template is valid")),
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
            _ => return,
        };
        if self.bar.is_finished() {
            self.bar.reset();
        }
        self.bar.set_position((fraction * BAR_STEPS) as u64);
        self.bar.set_message(message);
    }

    /// Names the work that the progress bar shows next.
    pub fn begin(&self, work: String) {
        self.bar.finish_and_clear();
        self.bar.set_prefix(work);
    }

    fn line(&self, text: impl Display) {
        self.bar.finish_and_clear();
        // One write keeps the lines of ranks whole.
        let _ = std::io::stderr().write_all(format!("{}{text}\n", self.prefix).as_bytes());
    }

    pub fn note(&self, text: impl Display) {
        if !self.is_quiet {
            self.line(text);
        }
    }

    /// Gives each warning once.
    pub fn warn(&self, warning: String) {
        let is_new = self
            .warned
            .lock()
            .map(|mut all| all.insert(warning.clone()));
        if is_new.unwrap_or(true) {
            self.line(format_args!("warning: {warning}"));
        }
    }

    pub fn error(&self, error: &Error) {
        self.line(format_args!("error: {error}"));
    }
}
