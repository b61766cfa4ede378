//! Reads the kinds of setting that every table of a mapping has.

use serde::de::DeserializeOwned;
use toml::Value;

use crate::diagnostics::Section;
use crate::scim::Mutability;

/// A setting that `false` turns off.
pub fn optional<T: DeserializeOwned>(section: &mut Section<'_>, key: &str) -> Option<T> {
    match section.raw(key)? {
        Value::Boolean(false) => None,
        value => section.convert(key, value),
    }
}

/// An optional setting whose text has a syntax of its own, such as a filter or a template.
pub fn parsed<T>(
    section: &mut Section<'_>,
    key: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Option<T> {
    let text: String = optional(section, key)?;
    match parse(&text) {
        Ok(value) => Some(value),
        Err(reason) => {
            section.note(key, format_args!("`{key}`: {reason}."));
            None
        }
    }
}

pub fn mutability(line: &mut Section<'_>) -> Mutability {
    let mutability = line.take("mutability").unwrap_or_default();
    if mutability == Mutability::WriteOnly {
        line.note(
            "mutability",
            "Only the password is writeOnly. Choose from: readWrite, readOnly, immutable.",
        );
    }
    mutability
}

/// One value or a list of them, which `false` turns off.
pub fn optional_list<T: DeserializeOwned>(section: &mut Section<'_>, key: &str) -> Vec<T> {
    match section.raw(key) {
        None | Some(Value::Boolean(false)) => Vec::new(),
        Some(list @ Value::Array(_)) => section.convert(key, list).unwrap_or_default(),
        Some(one) => Vec::from_iter(section.convert::<T>(key, one)),
    }
}
