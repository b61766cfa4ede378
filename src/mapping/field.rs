//! A SCIM attribute that holds values, be it simple, complex or a list of typed elements.

use std::iter::once;

use serde_json::Value;

use super::{Intent, Mark, Marks, ValueMapping};
use crate::ldap::Entry;
use crate::scim::normalize::{Skipped, is_primary};
use crate::scim::{AttributeKey, Error, Json, Mutability, Object, ScimType, elements};

#[derive(Debug)]
pub struct Field {
    pub attribute_key: AttributeKey,
    pub is_list: bool,
    /// One for each type of a list, and otherwise one.
    pub element_mappings: Vec<ElementMapping>,
}

#[derive(Debug, Default)]
pub struct ElementMapping {
    pub element_type: Option<String>,
    /// Its first element is primary unless a mark says otherwise.
    pub is_primary: bool,
    /// Each with its sub-attribute. A simple attribute has one slot, without a name.
    pub value_mappings: Vec<(Option<String>, ValueMapping)>,
}

/// Bounds the work of comparing each value with the others.
const MOST_VALUES: usize = 1000;

impl Field {
    pub fn value_mappings(&self) -> impl Iterator<Item = &ValueMapping> {
        self.element_mappings
            .iter()
            .flat_map(|element_mapping| &element_mapping.value_mappings)
            .map(|(_, value_mapping)| value_mapping)
    }

    pub fn read<'a>(&'a self, entry: &'a Entry, marks: &'a Marks) -> Option<Json<'a>> {
        if !self.is_list {
            let mut only = None;
            self.element_mappings
                .first()?
                .read(entry, marks, |value| only = Some(value));
            return only;
        }
        let mut all = self.elements(entry, marks);
        if all.is_empty() {
            return None;
        }
        let primary = self.primary(entry, marks, &all);
        for (position, element) in all.iter_mut().enumerate() {
            if primary == Some(position) || self.is_secondary(entry, marks, type_of(element)) {
                element.push("primary", Json::Bool(primary == Some(position)));
            }
        }
        Some(Json::List(all))
    }

    /// Changes only the slots whose values differ.
    pub fn write(
        &self,
        entry: &mut Entry,
        marks: &Marks,
        value: Option<&Value>,
        intent: Intent,
        skipped: &mut Skipped,
    ) -> Result<(), Error> {
        if elements(value).len() > MOST_VALUES {
            return Err(ScimType::InvalidValue.error(format!(
                "{} may have at most {MOST_VALUES} values.",
                self.attribute_key
            )));
        }
        let sorted = self.sort_into_bindings(elements(value), skipped);
        let mut has_changed = false;
        for (element_mapping, sent) in self.element_mappings.iter().zip(&sorted) {
            if let ([_, _, ..], [(_, value_mapping), _, ..]) =
                (sent.as_slice(), element_mapping.value_mappings.as_slice())
            {
                return Err(value_mapping.invalid(format_args!(
                    "the directory holds only one element of {} of that type",
                    self.attribute_key
                )));
            }
            for (sub, value_mapping) in &element_mapping.value_mappings {
                let wanted: Vec<&Value> = sent
                    .iter()
                    .filter_map(|element| {
                        sub.as_ref().map_or(Some(*element), |sub| element.get(sub))
                    })
                    .collect();
                if is_due(
                    value_mapping,
                    &value_mapping.read(entry, marks),
                    &wanted,
                    intent,
                )? {
                    value_mapping.write(entry, marks, &wanted)?;
                    has_changed = true;
                }
            }
        }
        if self.has_primary() {
            self.write_primary(entry, marks, &sorted, has_changed);
        }
        Ok(())
    }

    pub fn has_primary(&self) -> bool {
        self.is_list
            && self
                .element_mappings
                .iter()
                .flat_map(|element_mapping| &element_mapping.value_mappings)
                .any(|(sub, _)| sub.is_some())
    }

    fn elements<'a>(&'a self, entry: &'a Entry, marks: &'a Marks) -> Vec<Json<'a>> {
        let mut all = Vec::new();
        self.element_mappings.iter().for_each(|element_mapping| {
            element_mapping.read(entry, marks, |element| all.push(element))
        });
        all
    }

    fn sort_into_bindings<'v>(
        &self,
        sent: &'v [Value],
        skipped: &mut Skipped,
    ) -> Vec<Vec<&'v Value>> {
        let mut sorted: Vec<Vec<&Value>> = vec![Vec::new(); self.element_mappings.len()];
        let type_of = |element: &'v Value| {
            element
                .get("type")
                .and_then(Value::as_str)
                .filter(|_| self.is_list)
        };
        let mut in_turn: Vec<&Value> = sent.iter().collect();
        in_turn.sort_by_key(|element| (type_of(element).is_none(), !is_primary(element)));
        for element in in_turn {
            let position = |is_it: &dyn Fn(&ElementMapping, &Vec<&Value>) -> bool| {
                self.element_mappings
                    .iter()
                    .zip(&sorted)
                    .position(|(element_mapping, taken)| is_it(element_mapping, taken))
            };
            let found = match type_of(element) {
                Some(name) => position(&|element_mapping, _| {
                    element_mapping
                        .element_type
                        .as_ref()
                        .is_some_and(|own| own.eq_ignore_ascii_case(name.trim()))
                }),
                None => position(&|element_mapping, _| element_mapping.element_type.is_none())
                    .or_else(|| {
                        position(&|element_mapping, taken| {
                            element_mapping.is_primary
                                && (taken.is_empty() || element_mapping.is_multi_valued())
                        })
                    })
                    .or_else(|| position(&|element_mapping, _| element_mapping.is_multi_valued()))
                    .or_else(|| position(&|element_mapping, _| element_mapping.is_primary)),
            };
            match found.and_then(|position| sorted.get_mut(position)) {
                Some(taken) => taken.push(element),
                None => skipped.note(format_args!(
                    "{}[type eq {}]",
                    self.attribute_key,
                    Error::quote(type_of(element).unwrap_or_default())
                )),
            }
        }
        sorted
    }

    fn primary(&self, entry: &Entry, marks: &Marks, all: &[Json<'_>]) -> Option<usize> {
        let marked = marks.get(entry, &Mark::Primary(&self.attribute_key.name));
        marked
            .and_then(|label| {
                all.iter()
                    .position(|element| label_of(element, all) == label)
            })
            .or_else(|| {
                let default = self
                    .element_mappings
                    .iter()
                    .find(|element_mapping| element_mapping.is_primary)?
                    .element_type
                    .as_deref();
                all.iter()
                    .position(|element| type_of(element) == default)
                    .filter(|_| !self.is_secondary(entry, marks, default))
            })
    }

    fn is_secondary(&self, entry: &Entry, marks: &Marks, element_type: Option<&str>) -> bool {
        let mut types = marks
            .all(entry, &Mark::Secondary(&self.attribute_key.name))
            .flat_map(|types| types.split(','));
        types.any(|name| Some(name) == element_type)
    }

    fn write_primary(
        &self,
        entry: &mut Entry,
        marks: &Marks,
        sorted: &[Vec<&Value>],
        has_changed: bool,
    ) {
        let written = entry.clone();
        let all = self.elements(&written, marks);
        let (mut flagged, mut secondary) = (None, Vec::new());
        for (element_mapping, sent) in self.element_mappings.iter().zip(sorted) {
            let name = element_mapping.element_type.as_deref();
            let stored = |element: &Value| {
                let is_it = |stored: &Json<'_>| {
                    !element_mapping.is_multi_valued()
                        || stored.get("value").map(Value::from).as_ref() == element.get("value")
                };
                all.iter()
                    .position(|stored| type_of(stored) == name && is_it(stored))
            };
            flagged = flagged.or(sent
                .iter()
                .find(|element| is_primary(element))
                .and_then(|element| stored(element)));
            let is_declined = |element: &&Value| {
                element.get("primary") == Some(&Value::Bool(false)) && stored(element).is_some()
            };
            secondary.extend(name.filter(|_| sent.iter().any(is_declined)));
        }
        secondary.sort_unstable();
        marks.set(
            entry,
            &Mark::Secondary(&self.attribute_key.name),
            Some(secondary.join(","))
                .filter(|types| !types.is_empty())
                .as_deref(),
        );
        if !has_changed
            && (flagged == self.primary(entry, marks, &all)
                || (flagged.is_none() && secondary.is_empty()))
        {
            return;
        }
        // The directory keeps no order among several values, so the mark has to name one.
        let is_default = |label: &String| {
            self.element_mappings.iter().any(|element_mapping| {
                element_mapping.is_primary && element_mapping.element_type.as_ref() == Some(label)
            })
        };
        let label = flagged
            .and_then(|position| all.get(position))
            .map(|element| label_of(element, &all));
        marks.set(
            entry,
            &Mark::Primary(&self.attribute_key.name),
            label.filter(|label| !is_default(label)).as_deref(),
        );
    }
}

impl ElementMapping {
    pub fn is_multi_valued(&self) -> bool {
        matches!(self.value_mappings.as_slice(), [(_, value_mapping)] if value_mapping.is_multi_valued)
    }

    fn read<'a>(&'a self, entry: &'a Entry, marks: &'a Marks, mut take: impl FnMut(Json<'a>)) {
        let element = |parts: &mut dyn Iterator<Item = (&'a str, Json<'a>)>| {
            let first = parts.next()?;
            // With room for `type` and `primary`.
            let mut element = Object::with_capacity(self.value_mappings.len() + 2);
            element.0.push(first);
            element.0.extend(parts);
            element.0.extend(
                self.element_type
                    .as_deref()
                    .map(|name| ("type", name.into())),
            );
            Some(Json::Object(element))
        };
        match self.value_mappings.as_slice() {
            [(None, value_mapping)] => value_mapping.values(entry, marks).for_each(take),
            [(Some(sub), value_mapping)] => {
                let elements = value_mapping
                    .values(entry, marks)
                    .filter_map(|value| element(&mut once((sub.as_str(), value))));
                elements.for_each(take);
            }
            value_mappings => {
                let mut parts = value_mappings.iter().filter_map(|(sub, value_mapping)| {
                    sub.as_deref()
                        .zip(value_mapping.values(entry, marks).last())
                });
                element(&mut parts).into_iter().for_each(&mut take);
            }
        }
    }
}

/// Whether the slot has to be written, if it may be.
fn is_due(
    value_mapping: &ValueMapping,
    present: &[Value],
    wanted: &[&Value],
    intent: Intent,
) -> Result<bool, Error> {
    let is_same = wanted.iter().all(|value| present.contains(value))
        && present.iter().all(|value| wanted.contains(&value));
    let is_blank = wanted
        .iter()
        .all(|value| value.as_str().is_some_and(|text| text.trim().is_empty()));
    match (value_mapping.mutability, intent) {
        (Mutability::ReadOnly, _) => Ok(false),
        (_, Intent::Erase) => Ok(!is_same),
        (_, Intent::Create) if value_mapping.is_required && is_blank => {
            Err(ScimType::InvalidValue.error(format!("{} is required.", value_mapping.path)))
        }
        _ if is_same => Ok(false),
        (Mutability::Immutable, Intent::Replace)
            if wanted.is_empty() && !value_mapping.is_required =>
        {
            Ok(false)
        }
        (_, Intent::Replace) if value_mapping.is_required && is_blank => {
            Err(ScimType::InvalidValue.error(format!("{} is required.", value_mapping.path)))
        }
        // RFC 7644 3.5.2.2.
        (_, Intent::Patch) if value_mapping.is_required && is_blank => Err(ScimType::Mutability
            .error(format!(
                "{} is required, so it cannot be removed.",
                value_mapping.path
            ))),
        (Mutability::Immutable, Intent::Replace | Intent::Patch) if !present.is_empty() => {
            Err(ScimType::Mutability.error(format!(
                "{} cannot be changed, because the mapping makes it immutable.",
                value_mapping.path
            )))
        }
        _ => Ok(true),
    }
}

/// An element's type, and a fingerprint of its value if it shares that type with another.
fn label_of(element: &Json<'_>, all: &[Json<'_>]) -> String {
    let name = type_of(element).unwrap_or_default();
    match all
        .iter()
        .filter(|other| type_of(other) == type_of(element))
        .nth(1)
    {
        Some(_) => format!(
            "{name}:{}",
            Marks::fingerprint(
                element
                    .get("value")
                    .map(|value| Value::from(value).to_string())
                    .unwrap_or_default()
                    .as_bytes()
            )
        ),
        None => name.to_owned(),
    }
}

fn type_of<'e>(element: &'e Json<'_>) -> Option<&'e str> {
    element.get("type")?.as_str()
}
