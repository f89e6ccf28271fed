//! The `[[domain.patch]]` tables of an overset domain.

use super::table::Table;
use crate::error::Result;

/// One `[[domain.patch]]`.
#[derive(Clone, Debug)]
pub(crate) struct PatchSpec {}

/// Reads the patches, in rising priority. There is at least one.
pub(super) fn parse(tables: &[Table]) -> Result<Vec<PatchSpec>> {
    tables
        .iter()
        .map(|table| table.allow(&[]).map(|()| PatchSpec {}))
        .collect()
}
