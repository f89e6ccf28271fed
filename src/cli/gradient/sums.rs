//! Each process's sum of gradients so far, in one file however many batches it does.
//!
//! A sum is named after the first of the batches that it has last taken in, and counts once they all
//! have records. The sum before it
//! is removed only then, so a stop at any moment leaves each recorded batch in exactly one sum.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use wh_gpu::{Error, Result};

use crate::output::store::{Batch, Record, Store};
use crate::output::{cannot, write_file};

const FORMAT: u32 = 1;

/// The file's first line. The values follow, as little-endian f64.
#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    batches: Vec<Batch>,
}

pub struct Sum {
    header: Header,
    values: Vec<f64>,
    stored: Option<PathBuf>,
}

fn path(store: &Store, last: &Batch) -> PathBuf {
    store.file(&format!("sum-{}", last.name()))
}

impl Sum {
    pub fn zero(len: usize) -> Self {
        Self {
            header: Header {
                format: FORMAT,
                batches: Vec::new(),
            },
            values: vec![0.0; len],
            stored: None,
        }
    }

    /// Adds some batches' gradient, and stores that and their records.
    pub fn commit(
        &mut self,
        store: &Store,
        records: &[Record],
        terms: impl Iterator<Item = f64>,
    ) -> Result<()> {
        // Ranks that share a grid all have the same terms.
        if !store.team.leads() {
            return store
                .save(&records[0])
                .and_then(|()| store.save_all(&records[1..]));
        }
        (self.values.iter_mut().zip(terms)).for_each(|(sum, term)| *sum += term);
        let own = path(store, &records[0].batch);
        let before = self.stored.replace(own.clone());
        self.header
            .batches
            .extend(records.iter().map(|record| record.batch.clone()));
        write_file(&own, |to| {
            serde_json::to_writer(&mut *to, &self.header)?;
            writeln!(to)?;
            (self.values.iter()).try_for_each(|value| to.write_all(&value.to_le_bytes()))
        })?;
        store.save(&records[0])?;
        store.save_all(&records[1..])?;
        before.map_or(Ok(()), |path| {
            fs::remove_file(&path).map_err(cannot("remove", &path))
        })
    }
}

/// The sum over all recorded batches, of `len` values. Records that a stop left without their fellows
/// are removed.
pub fn total(store: &Store, len: usize) -> Result<Vec<f64>> {
    let damaged = || {
        let folder = store.file("");
        Error::Input(format!(
            "the sums in {} are damaged, or of another version; start afresh with --overwrite",
            folder.display()
        ))
    };
    let (mut left, mut sums) = (store.finished()?, Vec::new());
    for path in left.iter().map(|batch| path(store, batch)) {
        let mut reader = match File::open(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => continue,
            opened => BufReader::new(opened.map_err(cannot("read", &path))?),
        };
        let mut line = Vec::new();
        reader
            .read_until(b'\n', &mut line)
            .map_err(cannot("read", &path))?;
        let header = serde_json::from_slice::<Header>(&line).ok();
        let header = header
            .filter(|header| header.format == FORMAT)
            .ok_or_else(damaged)?;
        sums.push((header.batches, path, line.len()));
    }
    // One that a stop left behind is a part of a longer one.
    sums.sort_by_key(|sum| std::cmp::Reverse(sum.0.len()));
    let (mut total, mut uncounted) = (vec![0.0; len], Vec::new());
    for (batches, path, start) in sums {
        if !batches.iter().all(|batch| left.contains(batch)) {
            uncounted.extend(batches);
            continue;
        }
        left.retain(|batch| !batches.contains(batch));
        let bytes = fs::read(&path).map_err(cannot("read", &path))?;
        if bytes.len() != start + 8 * len {
            return Err(damaged());
        }
        let terms = bytes[start..]
            .as_chunks()
            .0
            .iter()
            .copied()
            .map(f64::from_le_bytes);
        total
            .iter_mut()
            .zip(terms)
            .for_each(|(sum, term)| *sum += term);
    }
    if !left.iter().all(|batch| uncounted.contains(batch)) {
        return Err(damaged());
    }
    left.iter()
        .rev()
        .try_for_each(|batch| store.forget(batch))?;
    Ok(total)
}
