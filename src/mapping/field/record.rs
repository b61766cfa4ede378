//! Works out which of the elements that a client sent have to be kept in a record.

use std::collections::HashSet;

use serde_json::Value;

use super::element::ElementMapping;
use super::fitting::FittedGroup;
use super::sent::Record;
use crate::ldap::Entry;
use crate::mapping::Marks;

/// The record for an entry that has just been given the `fitted` elements for the `sent` ones.
///
/// Its elements are as a reply shows them, with their type, so a PATCH that starts from them
/// arrives at the same record.
pub fn of(
    mappings: &[ElementMapping],
    sent: &[Vec<&Value>],
    fitted: &[FittedGroup],
    other_types: &[&Value],
    entry: &Entry,
    marks: &Marks,
) -> Record {
    let mut record = Record::default();
    for ((mapping, sent), fitted) in mappings.iter().zip(sent).zip(fitted) {
        if !fitted.is_altered {
            continue;
        }
        let mut elements = with_type(mapping, sent);
        if let Some(Value::Object(first)) = elements.first_mut()
            && mapping.value_mappings.len() > 1
        {
            take_unwritten_parts(mapping, first, fitted.elements.first(), entry, marks);
        }

        record
            .types
            .push(mapping.element_type.clone().unwrap_or_default());
        record.elements.append(&mut elements);
    }

    let mut seen = HashSet::new();
    for element in other_types {
        let has_part = mappings.iter().any(|mapping| mapping.has_part(element));
        if has_part && seen.insert(element) {
            record.elements.push((*element).clone());
        }
    }
    record
}

/// The distinct elements that have a value, each with the type as the mapping spells it.
fn with_type(mapping: &ElementMapping, sent: &[&Value]) -> Vec<Value> {
    let mut elements = Vec::new();
    let mut seen = HashSet::new();
    for element in sent.iter().filter(|element| mapping.has_part(element)) {
        let mut element = (*element).clone();
        if let (Value::Object(parts), Some(name)) = (&mut element, &mapping.element_type) {
            parts.insert("type".to_owned(), name.as_str().into());
        }
        if seen.insert(element.clone()) {
            elements.push(element);
        }
    }
    elements
}

/// A read-only part, or one that an adoption leaves alone, has to show what the entry holds.
fn take_unwritten_parts(
    mapping: &ElementMapping,
    parts: &mut serde_json::Map<String, Value>,
    fitted: Option<&Value>,
    entry: &Entry,
    marks: &Marks,
) {
    for (sub_attribute, line) in &mapping.value_mappings {
        let Some(name) = sub_attribute else {
            continue;
        };
        let stored = line.read(entry, marks).pop();
        if stored.as_ref() == fitted.and_then(|element| element.get(name)) {
            continue;
        }
        match stored {
            Some(value) => parts.insert(name.clone(), value),
            None => parts.shift_remove(name),
        };
    }
}
