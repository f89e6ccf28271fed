//! Text as editors and spreadsheets save it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Result, refuse};

/// The text, with no byte-order mark and with `\n` for every line end.
pub fn decode(bytes: &[u8]) -> Result<String> {
    if bytes.starts_with(b"PK\x03\x04") {
        refuse!("this is a workbook or a zip archive; save it as plain text");
    }
    let (text, _, _) = encoding(bytes).decode(bytes);
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches(['\0', '\x1a']);
    if text.contains('\0') {
        refuse!("this is not text in UTF-8 or UTF-16");
    }
    Ok(text
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n"))
}

/// The encoding to assume where no byte-order mark says otherwise.
fn encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=127, 0, 1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, 0, 1..=127, ..] => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        // Keys and numbers are ASCII in every code page, so a wrong guess alters no value.
        _ => WINDOWS_1252,
    }
}
