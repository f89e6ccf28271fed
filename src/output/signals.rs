//! Traces in time: `signals.npy`, and what is made from it.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use wh_gpu::atomic::write_file;
use wh_gpu::ndarray::{Array2, Array3};
use wh_gpu::npy::header;
use wh_gpu::{Problem, Result, SignalSettings};

use super::arrays::{fill, write_floats};
use super::disk::cannot;
use super::pictures::receiver_label;
use super::plot::{Chart, Scale, draw_gather};
use super::segy;

const ARRAY: &str = "signals.npy";
const SEGY: &str = "signals.sgy";
const DECAY: &str = "decay.csv";
/// Up to this many receivers each get a chart; more are drawn as a gather.
const MOST_CHARTS: usize = 8;

/// An octave's centre, and the decay times there that could be told.
pub type Decays = Vec<(f64, Vec<f64>)>;

pub struct Signals<'a> {
    problem: &'a Problem,
    settings: SignalSettings,
    folder: PathBuf,
}

impl<'a> Signals<'a> {
    /// None without `[signal]`. Files are written in `folder`.
    pub fn of(problem: &'a Problem, folder: PathBuf) -> Option<Self> {
        Some(Self {
            problem,
            settings: problem.signal()?,
            folder,
        })
    }

    fn name(&self, source: usize, ending: &str) -> String {
        match self.problem.source_count() {
            1 => format!("signals.{ending}"),
            _ => format!("signals-{source}.{ending}"),
        }
    }

    fn pictured(&self) -> &[usize] {
        if self.problem.output().plots {
            self.problem.plot_sources()
        } else {
            &[]
        }
    }

    pub fn names(&self) -> Vec<String> {
        let wanted = [
            (ARRAY, true),
            (SEGY, self.settings.segy),
            (DECAY, self.settings.is_impulse),
        ];
        let mut names = Vec::from_iter(wanted.iter().filter(|it| it.1).map(|it| it.0.into()));
        names.extend(
            (0..self.problem.source_count())
                .filter(|_| self.settings.wav)
                .map(|source| self.name(source, "wav")),
        );
        names.extend(
            self.pictured()
                .iter()
                .map(|&source| self.name(source, "png")),
        );
        names
    }

    fn header(&self) -> Vec<u8> {
        header(
            "<f8",
            &[
                self.problem.source_count(),
                self.problem.most_receivers(),
                self.settings.samples,
            ],
        )
    }

    fn offset(&self, source: usize) -> u64 {
        (self.header().len() + 8 * source * self.problem.most_receivers() * self.settings.samples)
            as u64
    }

    pub fn create(&self) -> Result<()> {
        write_file(&self.folder.join(ARRAY), |to| to.write_all(&self.header()))
    }

    /// Whether the traces of the sources before `end` have a place in the file.
    pub fn reaches(&self, end: usize) -> bool {
        self.folder
            .join(ARRAY)
            .metadata()
            .is_ok_and(|file| file.len() >= self.offset(end))
    }

    pub fn write(&self, first_source: usize, traces: &Array3<f64>) -> Result<()> {
        fill(&self.folder.join(ARRAY), self.offset(first_source), |to| {
            write_floats(to, traces.iter())
        })
    }

    /// By its own receiver and sample.
    fn read(&self, source: usize) -> Result<Array2<f64>> {
        let path = self.folder.join(ARRAY);
        let read = || -> io::Result<_> {
            let mut file = BufReader::new(File::open(&path)?);
            file.seek(SeekFrom::Start(self.offset(source)))?;
            let mut traces = Array2::zeros([
                self.problem.receivers_of(source).len(),
                self.settings.samples,
            ]);
            for value in &mut traces {
                let mut bytes = [0; 8];
                file.read_exact(&mut bytes)?;
                *value = f64::from_le_bytes(bytes);
            }
            Ok(traces)
        };
        read().map_err(cannot("read", &path))
    }

    /// Writes the other files from the filled array.
    pub fn finish(&self) -> Result<Decays> {
        let sources = 0..self.problem.source_count();
        let is_heard = |source: &usize| !self.problem.receivers_of(*source).is_empty();
        if self.settings.wav {
            let peak = sources.clone().try_fold(0.0, |peak, source| {
                self.read(source)
                    .map(|it| it.fold(peak, |most: f64, it| most.max(it.abs())))
            })?;
            for source in sources.clone().filter(is_heard) {
                self.write_wav(
                    &self.folder.join(self.name(source, "wav")),
                    &self.read(source)?,
                    peak,
                )?;
            }
        }
        if self.settings.segy {
            segy::write(
                &self.folder.join(SEGY),
                self.problem,
                self.settings,
                sources.map(|source| self.read(source)),
            )?;
        }
        for source in self.pictured().iter().copied().filter(is_heard) {
            self.draw(
                &self.folder.join(self.name(source, "png")),
                source,
                &self.read(source)?,
            )?;
        }
        match self.settings.is_impulse {
            true => self.write_decays(),
            false => Ok(Vec::new()),
        }
    }

    /// A channel a receiver, with `peak` at full scale.
    fn write_wav(&self, path: &Path, traces: &Array2<f64>, peak: f64) -> Result<()> {
        write_file(path, |to| {
            let spec = hound::WavSpec {
                channels: traces.nrows() as u16,
                sample_rate: self.settings.step.recip().round() as u32,
                bits_per_sample: 32,
                sample_format: hound::SampleFormat::Float,
            };
            let mut writer = hound::WavWriter::new(to, spec).map_err(io::Error::other)?;
            let mut scaled = traces
                .t()
                .into_iter()
                .map(|value| (value / peak.max(f64::MIN_POSITIVE)) as f32);
            scaled
                .try_for_each(|value| writer.write_sample(value))
                .and_then(|()| writer.finalize())
                .map_err(io::Error::other)
        })
    }

    fn draw(&self, path: &Path, source: usize, traces: &Array2<f64>) -> Result<()> {
        let (title, step) = (format!("Traces of source {source}"), self.settings.step);
        if traces.nrows() > MOST_CHARTS {
            return draw_gather(path, &title, traces, step);
        }
        let charts = self
            .problem
            .receivers_of(source)
            .into_iter()
            .zip(traces.outer_iter())
            .map(|(receiver, trace)| {
                let mut chart = Chart::new("", ("time (s)", Scale::Linear), ("u", Scale::Linear));
                chart.line(
                    &receiver_label(self.problem, receiver),
                    trace
                        .iter()
                        .enumerate()
                        .map(|(n, &value)| (n as f64 * step, value)),
                );
                (chart, 240)
            });
        Chart::save_stacked(path, &title, &Vec::from_iter(charts))
    }

    fn write_decays(&self) -> Result<Decays> {
        let mut decays = Decays::new();
        write_file(&self.folder.join(DECAY), |to| {
            writeln!(to, "source,receiver,band,decay_time")?;
            for source in 0..self.problem.source_count() {
                let traces = self.read(source).map_err(io::Error::other)?;
                for (receiver, trace) in self
                    .problem
                    .receivers_of(source)
                    .into_iter()
                    .zip(traces.outer_iter())
                {
                    for (octave, (centre, time)) in self
                        .problem
                        .decay_times(&trace.to_vec())
                        .into_iter()
                        .enumerate()
                    {
                        writeln!(
                            to,
                            "{source},{receiver},{centre},{}",
                            time.map_or(String::new(), |it| format!("{it:.4}"))
                        )?;
                        decays.extend((octave == decays.len()).then(|| (centre, Vec::new())));
                        decays[octave].1.extend(time);
                    }
                }
            }
            Ok(())
        })?;
        Ok(decays)
    }
}
