//! A hash of a problem's settings and data that ignores layout, comments and key order.

use toml::Value;
use xxhash_rust::xxh3::Xxh3;

use super::inputs::Inputs;

/// Keys that change no answer. A run that ran out of memory is resumed with other values of these.
const IGNORED: [&str; 3] = ["batch", "memory_gb", "split"];

/// Call it once every file has been read.
pub(crate) fn of(document: &Value, inputs: &Inputs) -> u64 {
    let mut hasher = Xxh3::new();
    add(&mut hasher, "", document, inputs);
    for hash in inputs.file_hashes.borrow().iter() {
        hasher.update(&hash.to_le_bytes());
    }
    hasher.digest()
}

/// Adds each leaf with its full key, so that an empty table counts as none.
fn add(hasher: &mut Xxh3, key: &str, value: &Value, inputs: &Inputs) {
    let mut leaf = |text: String| hasher.update(format!("{key}={text}\n").as_bytes());
    if let Some(array) = inputs.array(value) {
        leaf(format!("{:?}", array.shape()));
        array
            .iter()
            .for_each(|value| hasher.update(&value.to_le_bytes()));
        return;
    }
    match value {
        Value::Table(table) => {
            let mut entries: Vec<_> = table.iter().collect();
            entries.sort_by_key(|entry| entry.0);
            for (name, value) in entries {
                let is_ignored = match (key, name.as_str()) {
                    // Stating the first format changes nothing.
                    ("", "format") => {
                        value.as_integer() == Some(1) || value.as_float() == Some(1.0)
                    }
                    (".solver", name) => IGNORED.contains(&name),
                    _ => false,
                };
                // A data file counts by its contents, wherever it lies.
                if !is_ignored && name != "file" {
                    add(hasher, &format!("{key}.{name}"), value, inputs);
                }
            }
        }
        Value::Array(items) => {
            for (index, item) in items.iter().enumerate() {
                add(hasher, &format!("{key}[{index}]"), item, inputs);
            }
        }
        Value::Integer(number) => leaf((*number as f64).to_bits().to_string()),
        Value::Float(number) => leaf(number.to_bits().to_string()),
        Value::String(text) => leaf(format!("{}:{text}", text.len())),
        other => leaf(other.to_string()),
    }
}
