//! Joins TOML text, overrides and arrays into a [`Problem`].

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ndarray::ArrayD;
use toml::Value;

use super::keys::inputs::{Inputs, read_file};
use super::keys::table::Table;
use super::keys::wording::excerpt;
use super::keys::{fingerprint, overrides};
use super::read::{MAX_TEXT_BYTES, text};
use super::{Problem, parse};
use crate::error::{Error, Result};

/// Puts a [`Problem`] together from TOML text, overrides and arrays.
#[derive(Clone, Debug)]
#[must_use]
pub struct ProblemBuilder {
    start: Start,
    changes: Vec<(String, Change)>,
}

#[derive(Clone, Debug)]
enum Start {
    File(PathBuf),
    Text(String),
}

#[derive(Clone, Debug)]
enum Change {
    Text(String),
    Array(Arc<ArrayD<f64>>),
}

impl ProblemBuilder {
    /// Starts from a problem file. Paths in it are relative to the file.
    pub fn from_file(path: impl AsRef<Path>) -> Self {
        Self {
            start: Start::File(path.as_ref().to_owned()),
            changes: Vec::new(),
        }
    }

    /// Starts from TOML text. Paths in it are relative to the working directory.
    pub fn from_toml(text: &str) -> Self {
        Self {
            start: Start::Text(text.to_owned()),
            changes: Vec::new(),
        }
    }

    /// Overrides or adds a key, such as `solver.tolerance` or `source[0].at`.
    ///
    /// The value is TOML, or else a string; an empty one removes the key. A key replaces its
    /// alternatives: `omega` replaces `frequency`, and `grid.cells` replaces `grid.spacing`.
    pub fn set(mut self, key: &str, value: &str) -> Self {
        self.changes
            .push((key.to_owned(), Change::Text(value.to_owned())));
        self
    }

    /// Sets a key to an array.
    ///
    /// | Key | Shape |
    /// |---|---|
    /// | `medium.speed`, `.density`, `.damping`, `.quality`, `.attenuation`, `.labels`; `source[i].values`, `.imag` | (nx, ny) or (nx, ny, nz), spanning the domain |
    /// | the `values` of any of those keys, beside its `origin` and `spacing` | the same, at that place |
    /// | `domain.nodes` or `domain.file`, of a `"grid"` domain | (nr, ns, 2) or (nr, ns, nt, 3) |
    /// | `source[i].at`, `receivers.points`, `domain.points`, `domain.hole[i].points` | (points, dimension) |
    /// | any key that takes a list of numbers | one axis |
    pub fn array(mut self, key: &str, values: ArrayD<f64>) -> Self {
        self.changes
            .push((key.to_owned(), Change::Array(Arc::new(values))));
        self
    }

    /// Reads and validates everything.
    ///
    /// # Errors
    /// [`Error::Input`] for the first key or file at fault.
    pub fn build(self) -> Result<Problem> {
        let mut inputs = Inputs::default();
        let mut document = match &self.start {
            Start::Text(text) => document(text.as_bytes())?,
            Start::File(path) => {
                inputs.folder = path.parent().map(Path::to_owned).unwrap_or_default();
                let parsed = read_file(path, MAX_TEXT_BYTES).and_then(|bytes| document(&bytes));
                parsed.map_err(|cause| Error::Input(format!("{}: {cause}", path.display())))?
            }
        };
        for (key, change) in self.changes {
            let value = match change {
                Change::Text(text) => overrides::value(&text),
                Change::Array(values) => Some(match values.ndim() {
                    0 => values.sum().into(),
                    1 => values.iter().copied().collect::<Vec<_>>().into(),
                    _ => inputs.add_array(values),
                }),
            };
            inputs
                .overridden
                .push(overrides::apply(&mut document, &key, value)?);
        }
        let top = Table {
            key: String::new(),
            entries: document.as_table(),
            inputs: &inputs,
        };
        let mut problem = parse::problem(&top)?;
        problem.fingerprint = fingerprint::of(&document, &inputs);
        Ok(problem)
    }
}

fn document(bytes: &[u8]) -> Result<Value> {
    let text = text::decode(bytes)?;
    text.parse()
        .map(Value::Table)
        .map_err(|error| syntax_error(&text, &error))
}

fn syntax_error(text: &str, error: &toml::de::Error) -> Error {
    let at = text.floor_char_boundary(error.span().map_or(0, |span| span.start));
    let start = text[..at].rfind('\n').map_or(0, |end| end + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    let code = line.split('#').next().unwrap_or_default();
    let hint = if code.contains(['“', '”', '‘', '’']) {
        "; use straight quotes".to_owned()
    } else if code.contains('\\') {
        "; write paths with / or in 'single quotes'".to_owned()
    } else if let Some(odd) = code.chars().find(|c| !c.is_ascii() && !c.is_alphanumeric()) {
        format!(
            "; the line has the character U+{:04X}, which is not ASCII",
            u32::from(odd)
        )
    } else if code.contains(',') && !code.contains(['[', ']', '{', '"']) {
        "; the decimal mark is a point, and a list goes in [ ]".to_owned()
    } else {
        String::new()
    };
    Error::Input(format!(
        "line {}, column {}: {}{hint}\n  {}",
        text[..start].matches('\n').count() + 1,
        text[start..at].chars().count() + 1,
        error.message(),
        excerpt(line)
    ))
}
