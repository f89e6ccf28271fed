//! SEG-Y, revisions 0 to 2, with traces of one length. Byte positions here count from 0.

use ndarray::ArrayD;

use super::dtype::{Dtype, Kind};
use super::{room_for, value_count};
use crate::error::{Result, refuse};

const TEXT_HEADER: usize = 3200;
const FILE_HEADER: usize = 3600;
const TRACE_HEADER: usize = 240;

const SAMPLES_AT: usize = 3220;
const FORMAT_AT: usize = 3224;
const REVISION_AT: usize = 3500;
const EXTRA_TEXT_HEADERS_AT: usize = 3504;
const EXTRA_TRACE_HEADERS_AT: usize = 3506;
/// Within a trace header.
const TRACE_SAMPLES_AT: usize = 114;

/// An array of shape [traces, samples].
pub fn read(bytes: &[u8]) -> Result<ArrayD<f64>> {
    if bytes.len() < FILE_HEADER {
        refuse!(
            "the file is truncated: {} bytes are too few for SEG-Y's headers",
            bytes.len()
        );
    }
    // Format codes are below 256, which tells the byte order.
    let big_endian = bytes[FORMAT_AT] == 0;
    let field = |bytes: &[u8], at: usize| {
        let word = Dtype {
            kind: Kind::Unsigned,
            size: 2,
            big_endian,
        };
        word.value(&bytes[at..at + 2]) as usize
    };
    let (kind, size) = sample_type(field(bytes, FORMAT_AT))?;
    let dtype = Dtype {
        kind,
        size,
        big_endian,
    };

    let extra_headers = field(bytes, EXTRA_TEXT_HEADERS_AT);
    if extra_headers == 0xffff {
        refuse!("SEG-Y with a variable number of text headers is not supported");
    }
    if bytes[REVISION_AT] == 2 && bytes[EXTRA_TRACE_HEADERS_AT..][..4] != [0; 4] {
        refuse!("SEG-Y with extended trace headers is not supported");
    }
    let traces = bytes
        .get(FILE_HEADER + extra_headers * TEXT_HEADER..)
        .unwrap_or_default();
    if traces.len() < TRACE_HEADER {
        refuse!("the file is truncated before its first trace");
    }
    // Cropping tools leave stale counts in trace headers, so the file header comes first.
    let stated = field(traces, TRACE_SAMPLES_AT);
    let samples = match field(bytes, SAMPLES_AT) {
        0 => stated,
        samples => samples,
    };
    let trace_bytes = TRACE_HEADER + samples * size;
    let shape = [traces.len() / trace_bytes, samples];
    if !traces.len().is_multiple_of(trace_bytes) {
        refuse!(
            "the file is truncated in trace {}, or its traces do not all hold {samples} samples of {dtype}",
            shape[0] + 1
        );
    }
    let mut values = room_for(value_count(&shape)?)?;
    for (index, trace) in traces.chunks_exact(trace_bytes).enumerate() {
        let length = field(trace, TRACE_SAMPLES_AT);
        if ![stated, samples, 0].contains(&length) {
            refuse!(
                "trace {} states {length} samples, not {samples}; traces must be of one length",
                index + 1
            );
        }
        values.extend(dtype.values(&trace[TRACE_HEADER..]));
    }
    Ok(ArrayD::from_shape_vec(&shape[..], values).expect("every trace was read"))
}

fn sample_type(code: usize) -> Result<(Kind, usize)> {
    Ok(match code {
        1 => (Kind::Ibm, 4),
        2 => (Kind::Signed, 4),
        3 => (Kind::Signed, 2),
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
        _ => refuse!(
            "this is not SEG-Y, or its sample format {code} (bytes 3225–3226) is not supported"
        ),
    })
}
