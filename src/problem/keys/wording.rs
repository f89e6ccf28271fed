//! Pieces of error messages.

/// The known word that `word` is most likely a slip for.
pub(crate) fn closest<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    let word = word.to_lowercase();
    let distance = |known: &str| strsim::damerau_levenshtein(&word, known);
    let is_slip = |known: &&str| 3 * distance(known) <= known.len().max(word.len());
    let is_cut_short = |known: &&str| word.len() >= 3 && known.starts_with(&word);
    let candidates = known.iter().copied().filter(|known| {
        // The distance is quadratic in the length.
        word.len() <= 64 && (is_slip(known) || is_cut_short(known))
    });
    candidates.min_by_key(|known| distance(known))
}

/// "`a`, `b` or `c`".
pub(crate) fn list(words: &[&str]) -> String {
    let quoted: Vec<_> = words.iter().map(|word| format!("`{word}`")).collect();
    match quoted.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} or {last}", others.join(", ")),
        _ => quoted.concat(),
    }
}

/// The start of a user's text, short and safe to print.
pub(crate) fn excerpt(text: &str) -> String {
    const LENGTH: usize = 60;
    let printable = |c: char| if c.is_control() { ' ' } else { c };
    let mut shown: String = text.chars().take(LENGTH).map(printable).collect();
    if text.chars().nth(LENGTH).is_some() {
        shown.push('…');
    }
    shown
}
