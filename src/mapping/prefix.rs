//! Tells whether a directory could take a value for one that starts with a prefix.

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

use crate::ldap::fold_name;

/// The first of the prefixes that some directory's matching rule could find at the start of the
/// text.
pub fn find_lookalike<'p>(text: &str, prefixes: &'p [String]) -> Option<&'p String> {
    if prefixes.is_empty() {
        return None;
    }
    let text = skeleton(text);
    prefixes
        .iter()
        .find(|prefix| text.starts_with(&prefix_skeleton(prefix)))
}

/// Whether a directory could take a value with one prefix for a value with the other.
pub fn may_overlap(one: &str, other: &str) -> bool {
    let one = prefix_skeleton(one);
    let other = prefix_skeleton(other);
    one.starts_with(&other) || other.starts_with(&one)
}

/// What is left of a text when everything that any directory ignores is gone. That is more than
/// [`fold_name`] removes: OpenLDAP takes `İ` for `i`, and Windows ignores accents.
pub fn skeleton(text: &str) -> String {
    fold_name(text)
        .nfd()
        .filter(|c| !is_combining_mark(*c))
        .flat_map(char::to_uppercase)
        .collect()
}

/// Folding drops a space at the end of a text, but at the end of a prefix it counts.
fn prefix_skeleton(prefix: &str) -> String {
    let mut skeleton = skeleton(&format!("{prefix}x"));
    skeleton.pop();
    skeleton
}
