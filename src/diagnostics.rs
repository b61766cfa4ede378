//! Text that a person wrote: decoding it, reading its TOML, and reporting every mistake in one
//! pass with its file, line and fix. It does no I/O.

mod document;
mod section;
pub mod text;

use std::fmt;

pub use document::Document;
pub use section::{Report, Section};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Problem {
    pub file: String,
    pub line: Option<usize>,
    /// What is wrong and how to mend it.
    pub message: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.file, self.message),
            None => write!(f, "{}: {}", self.file, self.message),
        }
    }
}

/// A sentence that offers the nearest of the known words, or lists them when none is near.
pub fn suggest<'k>(wrong: &str, known: impl IntoIterator<Item = &'k str>) -> String {
    const NEAR: f64 = 0.6;
    const MOST_LISTED: usize = 24;
    let known: Vec<&str> = known.into_iter().collect();
    let likeness = |word: &str| {
        strsim::normalized_damerau_levenshtein(&wrong.to_lowercase(), &word.to_lowercase())
    };
    match known
        .iter()
        .max_by(|one, other| likeness(one).total_cmp(&likeness(other)))
    {
        Some(nearest) if likeness(nearest) >= NEAR => format!("Did you mean `{nearest}`?"),
        Some(_) if known.len() <= MOST_LISTED => format!("Choose from: {}.", known.join(", ")),
        _ => "Check its spelling, or remove it.".to_owned(),
    }
}
