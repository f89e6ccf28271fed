//! The text that Octave's `save` writes by default.

use npyz::Order;

use crate::error::{Result, refuse};
use crate::problem::keys::wording::excerpt;
use crate::problem::read::container::choose;
use crate::problem::read::{Parts, text, value_count};

const NAME: &str = "# name: ";
const TYPES: [&str; 3] = ["matrix", "scalar", "bool"];

pub(super) fn is_octave(bytes: &[u8]) -> bool {
    let is_opening =
        |start: String| start.starts_with("# Created by Octave") || start.starts_with(NAME);
    decoded(&bytes[..bytes.len().min(64)]).is_ok_and(is_opening)
}

fn decoded(bytes: &[u8]) -> Result<String> {
    Ok(text::decode(bytes)?.replace('\u{a0}', " "))
}

/// One variable: its lines of `# key: value`, and the rest.
struct Variable<'a> {
    keys: Vec<(&'a str, &'a str)>,
    lines: Vec<&'a str>,
}

impl Variable<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        self.keys.iter().find(|it| it.0 == key).map(|it| it.1)
    }

    /// As in `int16 matrix`.
    fn is_real(&self) -> bool {
        self.get("type").is_some_and(|it| {
            TYPES.iter().any(|name| it.ends_with(name))
                && !["complex", "sparse", "diagonal", "permutation"]
                    .iter()
                    .any(|word| it.contains(word))
        })
    }

    fn values(&self) -> Option<Result<Parts>> {
        let mut words = self.lines.iter().flat_map(|line| line.split_whitespace());
        let (shape, order): (Vec<usize>, _) =
            match (self.get("ndims"), self.get("rows").zip(self.get("columns"))) {
                (Some(count), _) => (
                    words
                        .by_ref()
                        .take(count.parse().ok()?)
                        .map(|it| it.parse().ok())
                        .collect::<Option<_>>()?,
                    Order::Fortran,
                ),
                (_, Some((rows, columns))) => {
                    (vec![rows.parse().ok()?, columns.parse().ok()?], Order::C)
                }
                _ => (vec![1, 1], Order::C),
            };
        if let Err(cause) = value_count(&shape) {
            return Some(Err(cause));
        }
        let values: Vec<f64> = words.map(|it| it.parse().ok()).collect::<Option<_>>()?;
        let shape = ndarray::ShapeBuilder::set_f(shape, order == Order::Fortran);
        ndarray::ArrayD::from_shape_vec(shape, values)
            .ok()
            .map(|real| Ok((real, None)))
    }
}

/// A struct's fields go by their own names.
pub(super) fn read(bytes: &[u8], variable: Option<&str>) -> Result<Parts> {
    let (text, mut all) = (decoded(bytes)?, Vec::<Variable>::new());
    for line in text.lines() {
        all.extend(line.starts_with(NAME).then(|| Variable {
            keys: Vec::new(),
            lines: Vec::new(),
        }));
        match (all.last_mut(), line.strip_prefix('#')) {
            (Some(last), Some(comment)) => last.keys.extend(
                comment
                    .split_once(':')
                    .map(|(key, value)| (key.trim(), value.trim())),
            ),
            (Some(last), None) => last.lines.push(line),
            _ => {}
        }
    }
    all.retain(Variable::is_real);
    let names = Vec::from_iter(
        all.iter()
            .map(|it| it.get("name").unwrap_or_default().to_owned()),
    );
    let chosen = choose(&names, variable)?;
    match all[chosen].values() {
        Some(parts) => parts,
        None => refuse!(
            "`{}` is truncated, or its values are not all numbers",
            excerpt(&names[chosen])
        ),
    }
}
