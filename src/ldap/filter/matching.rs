//! Applies a filter's tests to an entry in memory. Each gives `None` where only the server can tell.

use std::cmp::Ordering;

use crate::ldap::{AttributeName, Dn, Entry, fold_name, is_same_name, time};

/// Active Directory takes a class's name for this attribute, whose values are DNs.
const OBJECT_CATEGORY: &str = "objectCategory";

/// `and` in three-valued logic.
pub fn all(outcomes: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    not(any(outcomes.map(not)))
}

/// `or` in three-valued logic.
pub fn any(outcomes: impl Iterator<Item = Option<bool>>) -> Option<bool> {
    let mut result = Some(false);
    for outcome in outcomes {
        match outcome {
            Some(true) => return Some(true),
            Some(false) => {}
            None => result = None,
        }
    }
    result
}

pub fn not(outcome: Option<bool>) -> Option<bool> {
    outcome.map(|holds| !holds)
}

pub fn present(entry: &Entry, name: &AttributeName) -> bool {
    *name == AttributeName::OBJECT_CLASS || values(entry, name).next().is_some()
}

pub fn equal(entry: &Entry, name: &AttributeName, wanted: &[u8]) -> Option<bool> {
    if values(entry, name).any(|value| is_same_value(value, wanted)) {
        return Some(true);
    }
    // An entry also belongs to the superclasses of its classes, which only the schema lists.
    if *name == AttributeName::OBJECT_CLASS || name.is(OBJECT_CATEGORY) {
        return None;
    }
    Some(false)
}

/// `parts` have a wildcard between each two.
pub fn substring(entry: &Entry, name: &AttributeName, parts: &[String]) -> bool {
    let parts: Vec<String> = parts.iter().map(|part| fold_part(part)).collect();
    values(entry, name).any(|value| has_parts(&fold_name(&String::from_utf8_lossy(value)), &parts))
}

/// Whether a value's order against `bound` is one that `is_wanted`.
pub fn ordered(
    entry: &Entry,
    name: &AttributeName,
    bound: &[u8],
    is_wanted: fn(Ordering) -> bool,
) -> Option<bool> {
    any(values(entry, name).map(|value| compare(value, bound).map(is_wanted)))
}

pub fn has_bits(entry: &Entry, name: &AttributeName, bits: u32) -> Option<bool> {
    let bits = i64::from(bits);
    let has_all = |value: &[u8]| {
        let number: i64 = str::from_utf8(value).ok()?.parse().ok()?;
        Some(number & bits == bits)
    };
    any(values(entry, name).map(has_all))
}

/// RFC 4511 4.5.1.7: a test of `sn` also sees the values of `sn;lang-ja`.
fn values<'e>(entry: &'e Entry, name: &AttributeName) -> impl Iterator<Item = &'e [u8]> {
    let attributes = entry.attributes.iter();
    attributes
        .filter(move |(own, _)| name.includes(own))
        .flat_map(|(_, values)| values.iter().map(Vec::as_slice))
}

fn is_same_value(one: &[u8], other: &[u8]) -> bool {
    if str::from_utf8(one).is_err() || str::from_utf8(other).is_err() {
        return one == other;
    }
    is_same_name(one, other)
        || Dn::from_bytes(one).is_some_and(|dn| Dn::from_bytes(other) == Some(dn))
}

/// Orders numbers and times. The order of text depends on the attribute's matching rule.
fn compare(one: &[u8], other: &[u8]) -> Option<Ordering> {
    let one = str::from_utf8(one).ok()?;
    let other = str::from_utf8(other).ok()?;
    if let Ok(number) = one.parse::<i128>() {
        return Some(number.cmp(&other.parse().ok()?));
    }
    Some(time::parse(one)?.cmp(&time::parse(other)?))
}

/// Folds one part of a substring test, in which a space at an edge counts.
fn fold_part(part: &str) -> String {
    let folded = fold_name(part);
    let space_before = if part.starts_with(' ') { " " } else { "" };
    let space_after = if part.ends_with(' ') && !folded.is_empty() {
        " "
    } else {
        ""
    };
    format!("{space_before}{folded}{space_after}")
}

fn has_parts(text: &str, parts: &[String]) -> bool {
    let [start, middle @ .., end] = parts else {
        return false;
    };
    let Some(mut rest) = text.strip_prefix(start.trim_start()) else {
        return false;
    };

    for part in middle {
        match rest.split_once(part.as_str()) {
            Some((_, after)) => rest = after,
            None => return false,
        }
    }
    rest.ends_with(end.trim_end())
}
