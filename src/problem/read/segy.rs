//! SEG-Y, revisions 0 to 2, with traces of one length. Byte positions here count from 0.

use ndarray::ArrayD;

use super::dtype::{Dtype, Kind};
use super::{Samples, room_for, value_count};
use crate::error::{Result, refuse};

const TAPE_LABEL: usize = 128;
const TEXT_RECORD: usize = 3200;
const FILE_HEADER: usize = 3600;
const TRACE_HEADER: usize = 240;

/// A whole number's position and size, and the first revision that gives those bytes a meaning.
struct Field(usize, usize, u8);

const SAMPLES: Field = Field(3220, 2, 0);
const FORMAT: Field = Field(3224, 2, 0);
const LONG_SAMPLES: Field = Field(3268, 4, 2);
const FIXED_LENGTH: Field = Field(3502, 2, 1);
/// Some programs fill this in and leave the revision at 0.
const EXTRA_TEXT_RECORDS: Field = Field(3504, 2, 0);
const EXTRA_TRACE_HEADERS: Field = Field(3506, 4, 2);
/// Revision 2.1 gives the other two bytes to the type of survey.
const EXTRA_TRACE_HEADERS_2_1: Field = Field(3506, 2, 2);
const TRACES: Field = Field(3512, 8, 2);
const FIRST_TRACE: Field = Field(3520, 8, 2);
const TRAILER_RECORDS: Field = Field(3528, 4, 2);
/// Within a trace's header, and within its first extension.
const TRACE_SAMPLES: Field = Field(114, 2, 0);
const TRACE_LONG_SAMPLES: Field = Field(136, 4, 2);
const TRACE_EXTRA_HEADERS: Field = Field(156, 2, 2);

const BYTE_ORDER_AT: usize = 3296;
const REVISION_AT: usize = 3500;

struct File<'a> {
    bytes: &'a [u8],
    big_endian: bool,
    revision: [u8; 2],
}

/// The file's own header, and each trace's.
pub struct Headers {
    file: Vec<u8>,
    traces: Vec<[u8; TRACE_HEADER]>,
    big_endian: bool,
}

impl Headers {
    /// The signed number that starts at `byte`, counted from 1 as in the standard.
    pub fn of_file(&self, byte: usize, size: usize) -> f64 {
        Dtype::new(Kind::Signed, size, self.big_endian).value(&self.file[byte - 1..][..size])
    }

    pub fn of_trace(&self, trace: usize, byte: usize, size: usize) -> f64 {
        Dtype::new(Kind::Signed, size, self.big_endian)
            .value(&self.traces[trace][byte - 1..][..size])
    }
}

/// The samples by trace, and the traces' headers.
type Traces = (ArrayD<f64>, Vec<[u8; TRACE_HEADER]>);

/// An array of shape [traces, samples]. `stated` turns the file's byte order into the type of its
/// samples, where the user overrides the format code.
pub fn read(bytes: &[u8], stated: Option<&dyn Fn(bool) -> Dtype>) -> Result<Samples> {
    with_headers(bytes, stated).map(|it| it.0)
}

pub fn with_headers(
    bytes: &[u8],
    stated: Option<&dyn Fn(bool) -> Dtype>,
) -> Result<(Samples, Headers)> {
    let has_label = bytes.len() > TAPE_LABEL && letters(&bytes[4..15]) == "SYRECORD";
    let bytes = if has_label {
        &bytes[TAPE_LABEL..]
    } else {
        bytes
    };
    if bytes.len() < FILE_HEADER {
        refuse!(
            "the file is truncated: {} bytes are too few for SEG-Y's headers",
            bytes.len()
        );
    }
    let revision = match [bytes[REVISION_AT], bytes[REVISION_AT + 1]] {
        // Written as one little-endian number.
        [0, major @ (1 | 2)] => [major, 0],
        [major @ (1 | 2), minor] => [major, minor],
        _ => [0, 0],
    };
    let is_swapped_in_pairs = bytes[BYTE_ORDER_AT..].starts_with(&[2, 1, 4, 3]);
    let unswapped: Vec<u8>;
    let bytes = if is_swapped_in_pairs {
        unswapped = bytes
            .chunks(2)
            .flat_map(|pair| pair.iter().rev())
            .copied()
            .collect();
        &unswapped
    } else {
        bytes
    };
    // Format codes are below 256, which tells the byte order.
    let big_endian = bytes[FORMAT.0] == 0;
    let file = File {
        bytes,
        big_endian,
        revision,
    };
    let dtype = match stated {
        Some(stated) => stated(big_endian),
        None => file.sample_type()?,
    };
    if is_swapped_in_pairs && dtype.size % 2 == 1 {
        refuse!("the bytes are swapped in pairs, which has no meaning for samples of {dtype}");
    }
    let mut values = file
        .first_trace()
        .and_then(|start| file.traces(start, dtype));
    if values.is_err() && revision[0] == 0 {
        values = file.traces(FILE_HEADER, dtype);
    }
    let (values, traces) = values?;
    let mut samples = Samples::from((values, None));
    let found = samples.real.shape()[0];
    let count = file.number(bytes, TRACES);
    if ![0, found].contains(&count) {
        samples.warnings.push(format!(
            "its header states {count} traces, but it holds {found}"
        ));
    }
    Ok((
        samples,
        Headers {
            file: bytes[..FILE_HEADER].to_vec(),
            traces,
            big_endian,
        },
    ))
}

impl File<'_> {
    /// 0 where this revision leaves the field unassigned.
    fn number(&self, header: &[u8], Field(at, size, revision): Field) -> usize {
        let word = Dtype::new(Kind::Unsigned, size, self.big_endian);
        match self.revision[0] >= revision {
            true => word.value(&header[at..at + size]) as usize,
            false => 0,
        }
    }

    fn sample_type(&self) -> Result<Dtype> {
        let (kind, size) = match self.number(self.bytes, FORMAT) {
            1 => (Kind::Ibm, 4),
            2 => (Kind::Signed, 4),
            3 => (Kind::Signed, 2),
            4 => refuse!(
                "sample format 4, fixed point with gain, is obsolete and not supported; convert the file to format 5"
            ),
            5 => (Kind::Float, 4),
            6 => (Kind::Float, 8),
            7 => (Kind::Signed, 3),
            8 => (Kind::Signed, 1),
            9 => (Kind::Signed, 8),
            10 => (Kind::Unsigned, 4),
            11 => (Kind::Unsigned, 2),
            12 => (Kind::Unsigned, 8),
            15 => (Kind::Unsigned, 3),
            16 => (Kind::Unsigned, 1),
            code => refuse!(
                "this is not SEG-Y, or its sample format {code} (bytes 3225–3226) is wrong; `dtype` overrides it"
            ),
        };
        Ok(Dtype::new(kind, size, self.big_endian))
    }

    fn first_trace(&self) -> Result<usize> {
        if let start @ FILE_HEADER.. = self.number(self.bytes, FIRST_TRACE) {
            return Ok(start);
        }
        let records = match self.number(self.bytes, EXTRA_TEXT_RECORDS) {
            // −1: as many as there are, up to a closing stanza.
            0xffff => {
                let mut records = self.bytes[FILE_HEADER..].chunks(TEXT_RECORD);
                match records.position(|record| letters(record).contains("SEGENDTEXT")) {
                    Some(last) => last + 1,
                    None => {
                        refuse!("the extended text headers have no ((SEG: EndText)) to end them")
                    }
                }
            }
            records => records,
        };
        Ok(FILE_HEADER + records * TEXT_RECORD)
    }

    /// The length of a trace's headers, and the number of samples that they state.
    fn trace_headers(&self, trace: &[u8]) -> Option<(usize, usize)> {
        let most_extra = match self.revision {
            [2, 0] => self.number(self.bytes, EXTRA_TRACE_HEADERS),
            _ => self.number(self.bytes, EXTRA_TRACE_HEADERS_2_1),
        };
        let samples = self.number(trace.get(..TRACE_HEADER)?, TRACE_SAMPLES);
        if most_extra == 0 {
            return Some((TRACE_HEADER, samples));
        }
        let extension = trace.get(TRACE_HEADER..2 * TRACE_HEADER)?;
        let extra = nonzero_or(self.number(extension, TRACE_EXTRA_HEADERS), most_extra);
        let samples = nonzero_or(self.number(extension, TRACE_LONG_SAMPLES), samples);
        Some((extra.checked_add(1)?.checked_mul(TRACE_HEADER)?, samples))
    }

    fn traces(&self, start: usize, dtype: Dtype) -> Result<Traces> {
        let (trailer, count) = match self.number(self.bytes, TRAILER_RECORDS) {
            // −1: whatever follows the stated number of traces.
            0xffff_ffff => (0, nonzero_or(self.number(self.bytes, TRACES), usize::MAX)),
            records => (records.saturating_mul(TEXT_RECORD), usize::MAX),
        };
        let traces = self
            .bytes
            .get(start..self.bytes.len().saturating_sub(trailer));
        let traces = traces.unwrap_or_default();
        let Some((_, in_trace)) = self.trace_headers(traces) else {
            refuse!("the file is truncated before its first trace");
        };
        let in_file = nonzero_or(
            self.number(self.bytes, LONG_SAMPLES),
            self.number(self.bytes, SAMPLES),
        );
        // Cropping tools leave stale counts in trace headers, so the file's header comes first.
        let of_length = |samples| self.traces_of_length(traces, count, samples, in_trace, dtype);
        of_length(nonzero_or(in_file, in_trace))
            .or_else(|error| of_length(in_trace).map_err(|_| error))
    }

    /// Up to `count` traces, whose headers may state `stale` in place of their `samples`.
    fn traces_of_length(
        &self,
        mut rest: &[u8],
        count: usize,
        samples: usize,
        stale: usize,
        dtype: Dtype,
    ) -> Result<Traces> {
        if samples == 0 {
            refuse!("no header states the number of samples in a trace");
        }
        let is_fixed = self.number(self.bytes, FIXED_LENGTH) == 1;
        let (mut traces, mut headers) = (Vec::new(), Vec::new());
        while !rest.is_empty() && traces.len() < count {
            let number = traces.len() + 1;
            let parts = self.trace_headers(rest).and_then(|(length, stated)| {
                Some((
                    stated,
                    rest.get(length..)?
                        .split_at_checked(samples.checked_mul(dtype.size)?),
                ))
            });
            match parts {
                Some((stated, _)) if !is_fixed && ![samples, stale, 0].contains(&stated) => {
                    refuse!(
                        "trace {number} states {stated} samples, not {samples}; traces must be of one length"
                    )
                }
                Some((_, Some((trace, after)))) => {
                    traces.push(trace);
                    headers.extend(rest.first_chunk().copied());
                    rest = after;
                }
                _ => refuse!(
                    "the file is truncated in trace {number}, or its traces do not all hold {samples} samples of {dtype}"
                ),
            }
        }
        let shape = [traces.len(), samples];
        let mut values = room_for(value_count(&shape)?)?;
        values.extend(traces.into_iter().flat_map(|trace| dtype.values(trace)));
        Ok((
            ArrayD::from_shape_vec(&shape[..], values).expect("every trace was read"),
            headers,
        ))
    }
}

fn nonzero_or(number: usize, other: usize) -> usize {
    if number == 0 { other } else { number }
}

/// The letters of ASCII or EBCDIC text, as capitals.
fn letters(text: &[u8]) -> String {
    let is_ebcdic = text.iter().filter(|byte| !byte.is_ascii()).count()
        > text
            .iter()
            .filter(|byte| byte.is_ascii_alphabetic())
            .count();
    let letter = |&byte: &u8| match byte | 0x40 {
        _ if !is_ebcdic => byte
            .is_ascii_alphabetic()
            .then(|| byte.to_ascii_uppercase()),
        capital @ 0xc1..=0xc9 => Some(capital - 0xc1 + b'A'),
        capital @ 0xd1..=0xd9 => Some(capital - 0xd1 + b'J'),
        capital @ 0xe2..=0xe9 => Some(capital - 0xe2 + b'S'),
        _ => None,
    };
    text.iter().filter_map(letter).map(char::from).collect()
}
