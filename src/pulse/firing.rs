//! A pulse under way, with all that listens to it.

use num_complex::Complex64;

use super::drive::Drive;
use super::fields::FieldSums;
use super::march::{March, Rig};
use super::recorder::{Recorder, Tape};
use super::timing::taper;
use crate::error::Result;
use crate::options::Event;

/// The samples between reports of progress.
const REPORTED: usize = 32;

/// What a stretch of the record is to the fields.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    None,
    /// It fades out, but counts in full if another follows.
    Trial,
    Final,
}

pub(crate) struct Firing<'a> {
    rig: &'a Rig,
    march: March<'a>,
    tape: Option<Tape<'a>>,
    fields: FieldSums<'a>,
    samples: usize,
    /// The samples that it is expected to take.
    expected: usize,
}

impl<'a> Firing<'a> {
    /// Whole fields are transformed at the `angles`.
    pub fn new(
        rig: &'a Rig,
        drives: &'a [Drive],
        recorder: Option<&'a Recorder>,
        angles: &[Complex64],
        expected: usize,
    ) -> Result<Self> {
        Ok(Self {
            march: March::new(rig, drives)?,
            tape: recorder
                .map(|it| Tape::new(&*rig.device, it, drives.len()))
                .transpose()?,
            fields: FieldSums::new(rig, angles, drives.len())?,
            samples: 0,
            expected,
            rig,
        })
    }

    /// Records the samples before `end`.
    pub fn run_to(&mut self, end: usize, ending: Ending) -> Result<()> {
        let (device, stride, stretch) =
            (&*self.rig.device, self.rig.timing.stride, self.samples..end);
        if ending == Ending::Trial {
            self.fields.begin_trial()?;
        }
        for sample in stretch.clone() {
            let level = self.march.current();
            self.tape
                .iter_mut()
                .try_for_each(|tape| tape.record(device, level))?;
            self.fields.add(
                level,
                sample,
                if ending == Ending::None {
                    1.0
                } else {
                    taper(&stretch, sample)
                },
            );
            self.march.advance()?;
            if sample.is_multiple_of(REPORTED) {
                self.rig.options.tell(Event::Pulse {
                    steps: sample * stride,
                    expected: self.expected.max(end) * stride,
                });
            }
        }
        self.samples = end;
        self.fields.flush();
        self.tape.iter_mut().try_for_each(|tape| tape.flush(device))
    }

    /// By source and channel.
    pub fn traces(&self) -> &[Vec<Vec<f64>>] {
        self.tape.as_ref().map_or(&[], |tape| &tape.traces)
    }

    /// Frees all but the traces and the fields.
    pub fn finish(mut self) -> (Vec<Vec<Vec<f64>>>, FieldSums<'a>) {
        self.fields.end_trials();
        (
            self.tape.map(|tape| tape.traces).unwrap_or_default(),
            self.fields,
        )
    }
}
