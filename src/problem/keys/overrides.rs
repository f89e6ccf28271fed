//! Changes to a parsed problem file, such as `source[0].at = [0, 1]`.

use toml::{Table, Value};

use super::wording::excerpt;
use crate::error::{Result, refuse};

const MAX_STEPS: usize = 16;

/// Other ways to say the same thing. Setting a key of one group removes the other groups' keys.
const RIVALS: [&[&[&str]]; 7] = [
    &[&["omega"], &["frequency"]],
    &[&["cells"], &["spacing"]],
    &[&["at"], &["file"]],
    &[&["values"], &["file"]],
    &[&["damping"], &["quality"], &["attenuation"]],
    &[&["nodes"], &["file"]],
    &[&["x", "y"], &["radius", "center"], &["points"], &["file"]],
];

/// The text as a TOML value, or else as a string. None, for no text, removes a key.
pub(crate) fn value(text: &str) -> Option<Value> {
    let text = text.trim();
    (!text.is_empty()).then(|| text.parse().unwrap_or_else(|_| text.into()))
}

/// Sets or removes `key`, and returns the key as errors will spell it.
pub(crate) fn apply(document: &mut Value, key: &str, value: Option<Value>) -> Result<String> {
    let shown = excerpt(key);
    let steps: Vec<&str> = key
        .split(['.', '['])
        .map(|step| step.trim_end_matches(']').trim())
        .collect();
    if steps.contains(&"") || steps.len() > MAX_STEPS {
        refuse!("cannot set `{shown}`: expected a key such as solver.tolerance or source[0].at");
    }
    let (mut place, mut spelled) = (document, String::new());
    for (depth, &step) in steps.iter().enumerate() {
        let index = step.parse::<usize>().ok();
        // A table alone and a list of one table stand for each other.
        match (&mut *place, index) {
            (Value::Table(table), Some(_)) if depth > 0 => {
                let only = (!table.is_empty()).then(|| std::mem::take(table).into());
                *place = Value::Array(only.into_iter().collect());
            }
            (Value::Array(items), None) if items.len() == 1 => {
                place = &mut place[0];
                spelled += "[0]";
            }
            _ => {}
        }
        let is_last = depth + 1 == steps.len();
        place = match (place, index) {
            (Value::Table(table), _) => {
                spelled += &format!("{}{step}", if depth == 0 { "" } else { "." });
                if value.is_none() && (is_last || !table.contains_key(step)) {
                    if table.remove(step).is_none() {
                        refuse!("cannot remove `{shown}`: it is not set");
                    }
                    return Ok(spelled);
                }
                // A patch's keys combine by rules of their own.
                if !steps.contains(&"patch") {
                    remove_rivals(table, step);
                }
                table.entry(step).or_insert(Table::new().into())
            }
            (Value::Array(items), _) => {
                let count = items.len();
                let Some(index) =
                    index.filter(|&index| index < count + usize::from(value.is_some()))
                else {
                    refuse!(
                        "cannot set `{shown}`: `{spelled}` is a list of {count}; pick an item, as in {spelled}[0]"
                    );
                };
                spelled += &format!("[{index}]");
                if value.is_none() && is_last {
                    items.remove(index);
                    return Ok(spelled);
                }
                if index == count {
                    items.push(Table::new().into());
                }
                &mut items[index]
            }
            _ => refuse!("cannot set `{shown}`: `{spelled}` is a value, not a table"),
        };
    }
    if let Some(value) = value {
        *place = value;
    }
    Ok(spelled)
}

fn remove_rivals(table: &mut Table, name: &str) {
    for groups in RIVALS
        .iter()
        .filter(|groups| groups.iter().any(|group| group.contains(&name)))
    {
        for rival in groups
            .iter()
            .filter(|group| !group.contains(&name))
            .copied()
            .flatten()
        {
            table.remove(*rival);
        }
    }
}
