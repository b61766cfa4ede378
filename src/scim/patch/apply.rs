//! Applies clean operations to a resource in memory.

use std::collections::HashSet;

use serde_json::{Map, Value};

use super::{Action, Operation};
use crate::scim::filter::Filter;
use crate::scim::normalize::is_primary;
use crate::scim::{Attribute, AttributeKey, Error, Kind, Mutability, Resource, ScimType, elements};

impl Operation<'_> {
    pub fn apply(&self, resource: &mut Resource) -> Result<(), Error> {
        let attribute = self.path.attribute;
        let attribute_key = AttributeKey::of(&self.path);
        let before = elements(attribute_key.get(resource));
        let mut after = before.to_vec();
        if self.filter.is_some() || self.path.sub.is_some() {
            self.apply_to_elements(&mut after)?;
        } else {
            self.apply_to_attribute(&mut after);
        }

        if [attribute, self.path.leaf()]
            .iter()
            .any(|part| part.mutability == Mutability::ReadOnly)
        {
            // Clients send back what they read, which does no harm while it is unchanged.
            let is_unchanged = if attribute.is_reference() && self.path.sub.is_none() {
                identities(attribute, before) == identities(attribute, &after)
            } else {
                before == after
            };
            if is_unchanged {
                return Ok(());
            }
            return Err(ScimType::Mutability.error(format!("{} is read-only.", self.path)));
        }

        let value = match after.pop() {
            // Nothing shows a write-only value, so its removal needs a trace of its own.
            None if attribute.mutability == Mutability::WriteOnly => Some(Value::Null),
            Some(last) if attribute.multi_valued => Some(after.into_iter().chain([last]).collect()),
            only => only,
        };
        attribute_key.set(resource, value);
        Ok(())
    }

    fn apply_to_attribute(&self, values: &mut Vec<Value>) {
        let attribute = self.path.attribute;
        match &self.action {
            Action::Remove => values.clear(),
            Action::RemoveListed(listed) if attribute.is_reference() => {
                let listed = identities(attribute, listed);
                values.retain(|value| !listed.contains(&identity(attribute, value)));
            }
            Action::RemoveListed(listed) => {
                values.retain(|value| !listed.iter().any(|one| refers_to(attribute, one, value)))
            }
            // Resolving the references drops repeats, and a search for each would be quadratic.
            Action::Add(added) if attribute.multi_valued && attribute.is_reference() => {
                values.extend_from_slice(elements(Some(added)))
            }
            Action::Add(added) if attribute.multi_valued => {
                for element in elements(Some(added)) {
                    add_element(attribute, values, element);
                }
            }
            Action::Add(value) | Action::Replace(value) => *values = elements(Some(value)).to_vec(),
        }
    }

    fn apply_to_elements(&self, values: &mut Vec<Value>) -> Result<(), Error> {
        let is_selected = |value: &Value| match (&self.filter, value.as_object()) {
            (Some(filter), Some(element)) => filter.matches(element),
            _ => true,
        };
        let (Action::Add(new) | Action::Replace(new)) = &self.action else {
            match self.path.sub {
                Some(sub) if sub.name != "value" => {
                    for element in values
                        .iter_mut()
                        .filter(|value| is_selected(value))
                        .filter_map(Value::as_object_mut)
                    {
                        element.shift_remove(&sub.name);
                    }
                }
                _ => values.retain(|value| !is_selected(value)),
            }
            return Ok(());
        };

        let changes: Resource = match self.path.sub {
            Some(sub) => Map::from_iter([(sub.name.clone(), new.clone())]),
            None => new.as_object().cloned().unwrap_or_default(),
        };
        let mut selected: Vec<bool> = values.iter().map(is_selected).collect();
        if !selected.contains(&true) {
            values.push(self.element_for_filter()?.into());
            selected.push(true);
        }

        // Giving one value to several elements would collapse them, and lose a person's aliases.
        let max_changed = if changes.contains_key("value") {
            1
        } else {
            usize::MAX
        };
        if changes.get("primary") == Some(&Value::Bool(true)) {
            demote_all(values);
        }

        let chosen = values
            .iter_mut()
            .zip(selected)
            .filter(|(_, selected)| *selected)
            .take(max_changed);
        for element in chosen.filter_map(|(value, _)| value.as_object_mut()) {
            if self.path.sub.is_none() && matches!(self.action, Action::Replace(_)) {
                element.retain(|key, _| key == "type" || key == "primary");
            }
            element.extend(changes.clone());
        }
        Ok(())
    }

    /// Identity providers set `emails[type eq "work"].value` whether or not that element exists.
    fn element_for_filter(&self) -> Result<Resource, Error> {
        let equalities = self
            .filter
            .iter()
            .flat_map(Filter::conjuncts)
            .map(|filter| {
                let (name, operand) = filter.as_equality().filter(|(name, _)| *name != "value")?;
                Some((name.to_owned(), operand.clone()))
            });
        equalities.collect::<Option<Resource>>().ok_or_else(|| {
            ScimType::NoTarget.error(format!(
                "No element of {} matches the path's filter.",
                self.path.attribute.name
            ))
        })
    }
}

fn add_element(attribute: &Attribute, values: &mut Vec<Value>, added: &Value) {
    // RFC 7644 3.5.2: a new primary element takes that role from the old one.
    if is_primary(added) {
        demote_all(values);
    }
    match values
        .iter_mut()
        .find(|value| refers_to(attribute, added, value))
    {
        Some(Value::Object(present)) => {
            present.extend(added.as_object().cloned().unwrap_or_default())
        }
        Some(_) => {}
        None => values.push(added.clone()),
    }
}

/// Whether an element from a request means the one that the resource has.
fn refers_to(attribute: &Attribute, sent: &Value, present: &Value) -> bool {
    if attribute.kind != Kind::Complex {
        return identity(attribute, sent) == identity(attribute, present);
    }
    let mut keys = ["value", "type"]
        .into_iter()
        .filter_map(|name| Some((attribute.sub(name)?, sent.get(name)?)))
        .peekable();
    if keys.peek().is_none() {
        return is_primary(present) && attribute.sub("value").is_none();
    }
    keys.all(|(sub, sent)| {
        present
            .get(&sub.name)
            .is_some_and(|present| identity(sub, sent) == identity(sub, present))
    })
}

fn identity(attribute: &Attribute, value: &Value) -> String {
    match value.get("value").unwrap_or(value) {
        Value::String(text) => attribute.fold(text).into_owned(),
        other => other.to_string(),
    }
}

fn identities(attribute: &Attribute, values: &[Value]) -> HashSet<String> {
    values
        .iter()
        .map(|value| identity(attribute, value))
        .collect()
}

fn demote_all(elements: &mut [Value]) {
    for element in elements {
        if let Some(primary) = element.get_mut("primary") {
            *primary = false.into();
        }
    }
}
