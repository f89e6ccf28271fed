//! Numbers as messages and labels show them.

/// A number in at most six digits, with no trailing zeros.
pub fn short(value: f64) -> String {
    rounded(value, 6)
}

/// The same in at most `digits` digits.
pub fn rounded(value: f64, digits: usize) -> String {
    let text = format!("{value:.*e}", digits - 1);
    match text.parse().unwrap_or(value) {
        0.0 => "0".into(),
        value if (1e-3..1e6).contains(&value.abs()) => format!("{value}"),
        value => format!("{value:e}"),
    }
}

/// The unit that suits a frequency, in hertz and by name.
pub fn hertz_unit(hertz: f64) -> (f64, &'static str) {
    match hertz {
        1e6.. => (1e6, "MHz"),
        1e4.. => (1e3, "kHz"),
        _ => (1.0, "Hz"),
    }
}
