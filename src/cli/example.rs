//! `wh-gpu example`: lists or prints the built-in problem files.

use wh_gpu::{Error, Result};

use super::console::print;

macro_rules! examples {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../examples/", $name, ".toml")))),*]
    };
}

/// Names and texts. Each text opens with a one-line comment that says what it is.
pub const EXAMPLES: &[(&str, &str)] = examples![
    "curved",
    "seismic",
    "ultrasound",
    "transcranial",
    "room-3d",
    "impulse",
    "gather",
    "furnished",
    "muffler",
    "hills",
    "disk",
    "room",
    "knives"
];

pub fn example(name: Option<&str>) -> Result<()> {
    let Some(name) = name else {
        let lines = EXAMPLES.iter().map(|(name, text)| {
            let summary = text.lines().next().unwrap_or_default();
            format!("{name:<13} {}\n", summary.trim_start_matches("# "))
        });
        return print(&lines.collect::<String>());
    };
    let stem = name.trim_end_matches(".toml");
    match EXAMPLES.iter().find(|(known, _)| *known == stem) {
        Some((_, text)) => print(text),
        None => {
            let names: Vec<_> = EXAMPLES.iter().map(|(name, _)| *name).collect();
            Err(Error::Input(format!(
                "there is no example \"{name}\"; the examples are {}",
                names.join(", ")
            )))
        }
    }
}
