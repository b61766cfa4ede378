//! "Did you mean" for a misspelled word.

/// How similar a known word must be, from 0 to 1, to be offered as the correction.
const MIN_SIMILARITY: f64 = 0.6;
const MAX_LISTED_WORDS: usize = 24;

/// A sentence that offers the nearest of the known words, or lists them when none is near.
pub fn suggest<'k>(wrong: &str, known: impl IntoIterator<Item = &'k str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let similarity = |word: &str| {
        strsim::normalized_damerau_levenshtein(&wrong.to_lowercase(), &word.to_lowercase())
    };
    let nearest = known
        .iter()
        .max_by(|one, other| similarity(one).total_cmp(&similarity(other)));

    match nearest {
        Some(word) if similarity(word) >= MIN_SIMILARITY => format!("Did you mean `{word}`?"),
        Some(_) if known.len() <= MAX_LISTED_WORDS => format!("Choose from: {}.", known.join(", ")),
        _ => "Check its spelling, or remove it.".to_owned(),
    }
}
