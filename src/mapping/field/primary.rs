//! Which element of a list is primary. The directory has no place for that, so marks record it
//! wherever it is not the mapping's default.

use std::collections::HashMap;

use serde_json::Value;

use super::element::ElementMapping;
use crate::ldap::Entry;
use crate::mapping::{Mark, Marks};
use crate::scim::Json;
use crate::scim::normalize::is_primary;

/// Reads and writes the `primary` flags of one list.
pub struct PrimaryFlags<'a> {
    /// The list's SCIM name, which the marks carry.
    pub list: &'a str,
    pub element_mappings: &'a [ElementMapping],
    pub marks: &'a Marks,
}

impl PrimaryFlags<'_> {
    /// Adds `primary` to the elements that were read from the entry.
    pub fn read(&self, entry: &Entry, elements: &mut [Json<'_>]) {
        let primary = self.primary_position(entry, elements);
        let secondary_types = self.secondary_types(entry);

        for (position, element) in elements.iter_mut().enumerate() {
            if primary == Some(position) {
                element.push("primary", Json::Bool(true));
            } else if type_of(element).is_some_and(|name| secondary_types.contains(&name)) {
                element.push("primary", Json::Bool(false));
            }
        }
    }

    /// Records the flags of the `sent` elements, which are grouped by element mapping. `stored` are
    /// the elements that the entry holds after the write.
    pub fn write(
        &self,
        entry: &mut Entry,
        sent: &[Vec<&Value>],
        stored: &[Json<'_>],
        have_values_changed: bool,
    ) {
        let mut primary = None;
        let mut secondary_types = Vec::new();
        for (element_mapping, sent) in self.element_mappings.iter().zip(sent) {
            let positions = stored_positions(element_mapping, stored);
            let position_of = |element: &Value| {
                let value = identifying_value(element_mapping, element.get("value").cloned());
                positions.get(&value).copied()
            };
            if primary.is_none()
                && let Some(element) = sent.iter().find(|element| is_primary(element))
            {
                primary = position_of(element);
            }

            let is_declined = |element: &&Value| {
                element.get("primary") == Some(&Value::Bool(false))
                    && position_of(element).is_some()
            };
            if let Some(element_type) = &element_mapping.element_type
                && sent.iter().any(is_declined)
            {
                secondary_types.push(element_type.as_str());
            }
        }

        secondary_types.sort_unstable();
        let secondary = (!secondary_types.is_empty()).then(|| secondary_types.join(","));
        self.marks
            .set(entry, &Mark::Secondary(self.list), secondary.as_deref());

        let has_no_flags = primary.is_none() && secondary.is_none();
        let is_as_before = has_no_flags || primary == self.primary_position(entry, stored);
        if !have_values_changed && is_as_before {
            return;
        }

        let label = primary
            .and_then(|position| stored.get(position))
            .map(|element| label_of(element, has_several(stored, type_of(element))))
            .filter(|label| !self.is_default(label));
        self.marks
            .set(entry, &Mark::Primary(self.list), label.as_deref());
    }

    fn primary_position(&self, entry: &Entry, elements: &[Json<'_>]) -> Option<usize> {
        if let Some(label) = self.marks.get(entry, &Mark::Primary(self.list))
            && let Some(position) = self.position_of_label(label, elements)
        {
            return Some(position);
        }

        let mut element_mappings = self.element_mappings.iter();
        let default = element_mappings.find(|mapping| mapping.is_primary)?;
        let default_type = default.element_type.as_deref();
        if default_type.is_some_and(|name| self.secondary_types(entry).contains(&name)) {
            return None;
        }
        elements
            .iter()
            .position(|element| type_of(element) == default_type)
    }

    fn position_of_label(&self, label: &str, elements: &[Json<'_>]) -> Option<usize> {
        self.element_mappings.iter().find_map(|element_mapping| {
            let element_type = element_mapping.element_type.as_deref();
            let shares_type = has_several(elements, element_type);
            elements.iter().position(|element| {
                type_of(element) == element_type && label_of(element, shares_type) == label
            })
        })
    }

    /// The types whose elements the client said are not primary.
    fn secondary_types<'e>(&self, entry: &'e Entry) -> Vec<&'e str> {
        self.marks
            .all(entry, &Mark::Secondary(self.list))
            .flat_map(|types| types.split(','))
            .collect()
    }

    /// Whether the element with this label is primary without any mark.
    fn is_default(&self, label: &str) -> bool {
        self.element_mappings
            .iter()
            .any(|mapping| mapping.is_primary && mapping.element_type.as_deref() == Some(label))
    }
}

/// The position of each stored element of this type, by its identifying value.
fn stored_positions(
    element_mapping: &ElementMapping,
    stored: &[Json<'_>],
) -> HashMap<Option<Value>, usize> {
    let mut positions = HashMap::new();
    for (position, element) in stored.iter().enumerate() {
        if type_of(element) == element_mapping.element_type.as_deref() {
            let value = identifying_value(element_mapping, element.get("value").map(Value::from));
            positions.entry(value).or_insert(position);
        }
    }
    positions
}

/// What tells an element from the others of its type. The only one of its type needs nothing.
fn identifying_value(element_mapping: &ElementMapping, value: Option<Value>) -> Option<Value> {
    if element_mapping.is_multi_valued() {
        value
    } else {
        None
    }
}

fn has_several(elements: &[Json<'_>], element_type: Option<&str>) -> bool {
    let mut of_type = elements
        .iter()
        .filter(|element| type_of(element) == element_type);
    of_type.nth(1).is_some()
}

/// What a mark calls an element: its type, and a fingerprint of its value if it shares that type
/// with another. The directory keeps no order among values, so a position would not do.
fn label_of(element: &Json<'_>, shares_type: bool) -> String {
    let name = type_of(element).unwrap_or_default();
    if !shares_type {
        return name.to_owned();
    }

    let json = match element.get("value") {
        Some(value) => Value::from(value).to_string(),
        None => String::new(),
    };
    format!("{name}:{}", Marks::fingerprint(json.as_bytes()))
}

fn type_of<'e>(element: &'e Json<'_>) -> Option<&'e str> {
    element.get("type")?.as_str()
}
