//! Transforms whole fields on the device. A few samples at a time are one matrix product.

use num_complex::Complex64;

use super::march::Rig;
use crate::device::{Block, View};
use crate::error::Result;

/// The samples that wait: at least, and at most.
const WAITING: [usize; 2] = [4, 16];

/// By source, blocks with the real and imaginary part at each angle.
pub(crate) struct FieldSums<'a> {
    rig: &'a Rig,
    /// A step's.
    angles: Vec<Complex64>,
    samples: Vec<Block>,
    /// The index and the weight of each sample that waits.
    waiting: Vec<(usize, f64)>,
    faded: Vec<Block>,
    /// The same with no fading, while the record may yet go on.
    whole: Vec<Block>,
    is_on_trial: bool,
}

impl<'a> FieldSums<'a> {
    pub(super) fn new(rig: &'a Rig, angles: &[Complex64], sources: usize) -> Result<Self> {
        let blocks = |columns: usize| {
            (0..sources)
                .filter(|_| !angles.is_empty())
                .map(|_| rig.device.block(rig.len, columns))
                .collect::<Result<Vec<_>>>()
        };
        Ok(Self {
            rig,
            angles: angles.to_vec(),
            samples: blocks(angles.len().clamp(WAITING[0], WAITING[1]))?,
            waiting: Vec::new(),
            faded: blocks(2 * angles.len())?,
            whole: Vec::new(),
            is_on_trial: false,
        })
    }

    /// The vectors a source that so many fields take, if the record's end is known beforehand or not.
    pub fn vectors(fields: usize, is_on_trial: bool) -> usize {
        fields.clamp(WAITING[0], WAITING[1]) + fields * if is_on_trial { 4 } else { 2 }
    }

    /// From here the record fades, in a way that can be undone by another such call.
    pub(super) fn begin_trial(&mut self) -> Result<()> {
        let device = &*self.rig.device;
        if self.is_on_trial {
            self.faded
                .iter()
                .zip(&self.whole)
                .for_each(|(faded, whole)| device.copy(faded.all(), whole.all()));
            return Ok(());
        }
        for faded in &self.faded {
            let whole = device.block(self.rig.len, faded.all().count())?;
            device.copy(whole.all(), faded.all());
            self.whole.push(whole);
        }
        self.is_on_trial = true;
        Ok(())
    }

    pub(super) fn end_trials(&mut self) {
        (self.whole, self.samples) = Default::default();
    }

    pub(super) fn add(&mut self, level: View, sample: usize, weight: f64) {
        for (source, samples) in self.samples.iter().enumerate() {
            self.rig
                .device
                .copy(samples.column(self.waiting.len()), level.column(source));
        }
        self.waiting.push((sample, weight));
        if self
            .samples
            .first()
            .is_none_or(|it| it.all().count() == self.waiting.len())
        {
            self.flush();
        }
    }

    pub(super) fn flush(&mut self) {
        let (waiting, stride) = (
            std::mem::take(&mut self.waiting),
            self.rig.timing.stride as f64,
        );
        for (blocks, is_faded) in [(&self.faded, true), (&self.whole, false)] {
            let mut factors = Vec::new();
            for angle in self.angles.iter().filter(|_| !blocks.is_empty()) {
                let factor = |&(sample, weight): &(usize, f64)| {
                    (Complex64::I * angle * stride * sample as f64).exp()
                        * stride
                        * if is_faded { weight } else { 1.0 }
                };
                let own = Vec::from_iter(waiting.iter().map(factor));
                factors.extend(own.iter().map(|it| it.re).chain(own.iter().map(|it| it.im)));
            }
            for (sums, samples) in blocks
                .iter()
                .zip(&self.samples)
                .filter(|_| !waiting.is_empty())
            {
                self.rig
                    .device
                    .combine(sums.all(), samples.first(waiting.len()), &factors);
            }
        }
    }

    /// The real and the imaginary part of a source's field at the angle of this index, times `gain`.
    pub fn read(&self, source: usize, angle: usize, gain: Complex64) -> Result<Vec<Vec<f64>>> {
        let (device, mut parts) = (&*self.rig.device, vec![vec![0.0; self.rig.len]; 2]);
        for (part, gain) in [gain, Complex64::I * gain].into_iter().enumerate() {
            let [real, imag] = &mut parts[..] else {
                unreachable!("there are two")
            };
            device.read(
                self.faded[source].column(2 * angle + part),
                &mut |first, values| {
                    for ((real, imag), value) in
                        real[first..].iter_mut().zip(&mut imag[first..]).zip(values)
                    {
                        (*real, *imag) = (*real + gain.re * value, *imag + gain.im * value);
                    }
                },
            )?;
        }
        Ok(parts)
    }
}
