//! Turns the elements that a client sent into those that the directory can hold.

use std::collections::HashSet;

use serde_json::Value;

use super::element::ElementMapping;
use crate::ldap::{AttributeName, Entry, ServerInfo};
use crate::mapping::fit::Fitter;
use crate::mapping::{Marks, ValueMapping};
use crate::scim::normalize::Skipped;

/// The most values that go to an overflow attribute. Each takes a mark too.
const MAX_OVERFLOW: usize = 50;

/// What the directory is to hold of one SCIM attribute.
pub struct Fitted<'m> {
    /// One for each element mapping.
    pub groups: Vec<FittedGroup>,
    /// The values for the overflow attributes that no line of the field maps.
    pub overflow: Vec<(&'m AttributeName, String)>,
}

/// The elements of one type, as the directory is to hold them.
pub struct FittedGroup {
    pub elements: Vec<Value>,
    /// Whether these differ from the elements that were sent.
    pub is_altered: bool,
}

/// What fitting has to know of the entry and its server.
pub struct Fitting<'a> {
    pub entry: &'a Entry,
    pub marks: &'a Marks,
    pub server: &'a ServerInfo,
    pub notes: &'a mut Skipped,
}

impl Fitting<'_> {
    /// `sent` has the elements for each element mapping, the primary one first.
    pub fn fit<'m>(&mut self, mappings: &'m [ElementMapping], sent: &[Vec<&Value>]) -> Fitted<'m> {
        let mut fitted = Fitted {
            groups: Vec::new(),
            overflow: Vec::new(),
        };
        let mut surplus = Vec::new();
        for (mapping, elements) in mappings.iter().zip(sent) {
            let mut group = self.fit_values(mapping, elements);
            surplus.push(self.take_surplus(mapping, &mut group));
            fitted.groups.push(group);
        }

        for (mapping, elements) in mappings.iter().zip(surplus) {
            self.place_surplus(mappings, mapping, &elements, &mut fitted);
        }
        fitted
    }

    /// Gives each value a form that its attribute can hold, and drops the values that are then
    /// repeats.
    fn fit_values(&mut self, mapping: &ElementMapping, sent: &[&Value]) -> FittedGroup {
        let mut group = FittedGroup {
            elements: sent.iter().copied().cloned().collect(),
            is_altered: false,
        };
        if sent.is_empty() {
            return group;
        }

        for (sub_attribute, line) in &mapping.value_mappings {
            let Some(fitter) = self.fitter(line) else {
                continue;
            };
            let sub_attribute = sub_attribute.as_deref();
            // What the entry holds has been accepted, whatever the rules say.
            let present: HashSet<Value> = HashSet::from_iter(line.read(self.entry, self.marks));
            let mut values = sent.iter().filter_map(|sent| part(sent, sub_attribute));
            if values.all(|value| present.contains(value)) && sent.len() <= present.len() {
                continue;
            }

            if mapping.value_mappings.len() == 1 {
                drop_repeats(&mut group.elements, sub_attribute, |text| {
                    if line.is_case_exact {
                        text.to_owned()
                    } else {
                        text.to_lowercase()
                    }
                });
            }
            for element in &mut group.elements {
                if let Some(value @ Value::String(text)) = part(element, sub_attribute)
                    && !present.contains(value)
                    && let Some(objection) = fitter.objection(text)
                {
                    let form = fitter.usable_form(text);
                    let outcome = if form.is_some() {
                        "altered"
                    } else {
                        "left out"
                    };
                    self.notes.note_unfit(&line.path, outcome, objection);
                    set_part(element, sub_attribute, form);
                    group.is_altered = true;
                }
            }
            if mapping.value_mappings.len() == 1
                && drop_repeats(&mut group.elements, sub_attribute, |text| {
                    line.comparable(&fitter, text)
                })
            {
                let reason = "the directory takes two values for the same";
                self.notes.note_unfit(&line.path, "left out", reason);
                group.is_altered = true;
            }
        }

        group.elements.retain(|element| mapping.has_part(element));
        group
    }

    /// Removes the elements beyond the first, if the directory holds only one.
    fn take_surplus(&self, mapping: &ElementMapping, group: &mut FittedGroup) -> Vec<Value> {
        let mut lines = mapping.value_mappings.iter().map(|(_, line)| line);
        let Some(line) = lines.find(|line| line.fit.is_some()) else {
            return Vec::new();
        };
        let holds_several =
            mapping.is_multi_valued() && !self.server.schema.is_single_valued(&line.attribute);
        if holds_several || group.elements.len() < 2 {
            return Vec::new();
        }

        group.is_altered = true;
        group.elements.split_off(1)
    }

    /// Puts surplus elements into their line's overflow attribute, if it has one.
    fn place_surplus<'m>(
        &mut self,
        mappings: &'m [ElementMapping],
        mapping: &'m ElementMapping,
        surplus: &[Value],
        fitted: &mut Fitted<'m>,
    ) {
        let Some((sub_attribute, line)) = mapping.value_mappings.first() else {
            return;
        };
        if surplus.is_empty() {
            return;
        }
        let reason = format!("{} holds one value", line.attribute);
        let Some(attribute) = mapping.overflow() else {
            self.notes.note_unfit(&line.path, "left out", reason);
            return;
        };
        let outcome = format!("moved to {attribute}");
        self.notes.note_unfit(&line.path, &outcome, reason);

        let sub_attribute = sub_attribute.as_deref();
        let surplus = surplus.iter().take(MAX_OVERFLOW);
        let owner = mappings
            .iter()
            .zip(&mut fitted.groups)
            .find(|(other, _)| other.is_multi_valued() && other.stores_in(attribute));
        let Some((owner, group)) = owner else {
            let texts = surplus.filter_map(|element| part(element, sub_attribute)?.as_str());
            for text in texts {
                fitted.overflow.push((attribute, text.to_owned()));
            }
            return;
        };

        // A repeat among the owner's values is no news to the administrator.
        let notes = self.notes.clone();
        let all: Vec<&Value> = group.elements.iter().chain(surplus).collect();
        group.elements = self.fit_values(owner, &all).elements;
        group.is_altered = true;
        *self.notes = notes;
    }

    fn fitter<'f>(&self, line: &'f ValueMapping) -> Option<Fitter<'f>> {
        line.fitter(&self.server.schema, self.server.profile)
    }
}

/// An element's value for a sub-attribute, or the element itself where it is simple.
fn part<'v>(element: &'v Value, sub_attribute: Option<&str>) -> Option<&'v Value> {
    match sub_attribute {
        Some(name) => element.get(name),
        None => Some(element),
    }
}

fn set_part(element: &mut Value, sub_attribute: Option<&str>, text: Option<String>) {
    match (sub_attribute, element.as_object_mut(), text) {
        (Some(name), Some(parts), Some(text)) => {
            parts.insert(name.to_owned(), text.into());
        }
        (Some(name), Some(parts), None) => {
            parts.shift_remove(name);
        }
        (_, _, text) => *element = text.into(),
    }
}

/// Keeps the first of the elements whose texts have one key. Returns whether any was dropped.
fn drop_repeats(
    elements: &mut Vec<Value>,
    sub_attribute: Option<&str>,
    key: impl Fn(&str) -> String,
) -> bool {
    let count = elements.len();
    let mut seen = HashSet::new();
    elements.retain(|element| {
        let text = part(element, sub_attribute).and_then(Value::as_str);
        text.is_none_or(|text| seen.insert(key(text)))
    });
    elements.len() < count
}
