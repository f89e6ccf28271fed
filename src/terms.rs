//! Sparse sums, as lists of (index, weight).

/// Sorts them, and adds up those of one index.
pub(crate) fn merge<Index: Copy + Ord>(terms: &mut Vec<(Index, f64)>) {
    terms.sort_unstable_by_key(|term| term.0);
    terms.dedup_by(|later, first| {
        let is_repeat = later.0 == first.0;
        if is_repeat {
            first.1 += later.1;
        }
        is_repeat
    });
}
