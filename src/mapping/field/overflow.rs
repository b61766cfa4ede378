//! The values that a single-valued line puts into its overflow attribute, such as `otherMobile`.
//!
//! A mark for each tells them from the values that an administrator has put there, which stay.

use crate::ldap::{AttributeName, Bytes, Entry};
use crate::mapping::{Mark, Marks, aliases};

/// The gateway's own values in the attribute.
pub fn read<'e>(entry: &'e Entry, marks: &Marks, attribute: &AttributeName) -> Vec<&'e Bytes> {
    let own: Vec<&str> = marks.all(entry, &Mark::Overflow(attribute)).collect();
    let values = entry.values(attribute).iter();
    values
        .filter(|value| own.contains(&aliases::fingerprint(value).as_str()))
        .collect()
}

/// Replaces the gateway's own values in the attribute.
pub fn write(entry: &mut Entry, marks: &Marks, attribute: &AttributeName, texts: &[&str]) {
    let mark = Mark::Overflow(attribute);
    if marks.0.is_none() || (texts.is_empty() && !marks.has(entry, &mark)) {
        return;
    }

    let old = read(entry, marks, attribute);
    let mut values = entry.values(attribute).to_vec();
    values.retain(|value| !old.contains(&value));

    let mut fingerprints = Vec::new();
    for text in texts {
        let fingerprint = aliases::fingerprint(text.as_bytes());
        let mut held = values.iter();
        if !held.any(|value| aliases::fingerprint(value) == fingerprint) {
            values.push(text.as_bytes().to_vec());
            fingerprints.push(fingerprint);
        }
    }
    entry.set(attribute, values);
    marks.set_all(entry, &mark, &fingerprints);
}
