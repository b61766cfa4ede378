//! One element of a SCIM attribute, such as the work address, and the lines that store its parts.

use std::iter::once;

use serde_json::Value;

use crate::ldap::{AttributeName, Entry};
use crate::mapping::{Marks, ValueMapping};
use crate::scim::{Json, Object};

/// The lines for one type of a list's elements, or for an attribute that is no list.
#[derive(Debug, Default)]
pub struct ElementMapping {
    pub element_type: Option<String>,
    /// Whether the first element of this type is primary, unless a mark says otherwise.
    pub is_primary: bool,
    /// Each line with its sub-attribute. A simple attribute has one line, without a sub-attribute.
    pub value_mappings: Vec<(Option<String>, ValueMapping)>,
}

impl ElementMapping {
    /// Whether the directory can hold several elements of this type.
    pub fn is_multi_valued(&self) -> bool {
        match self.value_mappings.as_slice() {
            [(_, value_mapping)] => value_mapping.is_multi_valued,
            _ => false,
        }
    }

    /// The attribute that takes the values beyond the first. An element of several parts has none.
    pub(super) fn overflow(&self) -> Option<&AttributeName> {
        match self.value_mappings.as_slice() {
            [(_, line)] => line.overflow(),
            _ => None,
        }
    }

    pub(super) fn stores_in(&self, attribute: &AttributeName) -> bool {
        let mut lines = self.value_mappings.iter();
        lines.any(|(_, line)| line.attribute == *attribute)
    }

    /// Whether the element has a value for one of the lines.
    pub(super) fn has_part(&self, element: &Value) -> bool {
        let mut lines = self.value_mappings.iter();
        lines.any(|(sub_attribute, _)| match sub_attribute {
            Some(name) => element.get(name).is_some(),
            None => !element.is_null(),
        })
    }

    /// Hands each element that the entry holds to `take`. A callback spares every read a list.
    pub(super) fn read<'a>(
        &'a self,
        entry: &'a Entry,
        marks: &'a Marks,
        mut take: impl FnMut(Json<'a>),
    ) {
        match self.value_mappings.as_slice() {
            [(None, value_mapping)] => {
                for value in value_mapping.values(entry, marks) {
                    take(value);
                }
            }
            [(Some(sub_attribute), value_mapping)] => {
                for value in value_mapping.values(entry, marks) {
                    take(self.element(once((sub_attribute.as_str(), value))));
                }
            }
            value_mappings => {
                let mut parts =
                    value_mappings
                        .iter()
                        .filter_map(|(sub_attribute, value_mapping)| {
                            let value = value_mapping.values(entry, marks).last()?;
                            Some((sub_attribute.as_deref()?, value))
                        });
                if let Some(first) = parts.next() {
                    take(self.element(once(first).chain(parts)));
                }
            }
        }
    }

    fn element<'a>(&'a self, parts: impl Iterator<Item = (&'a str, Json<'a>)>) -> Json<'a> {
        // The capacity leaves room for `type` and `primary`.
        let mut element = Object::with_capacity(self.value_mappings.len() + 2);
        element.0.extend(parts);
        if let Some(element_type) = &self.element_type {
            element.push("type", element_type.as_str());
        }
        Json::Object(element)
    }
}
