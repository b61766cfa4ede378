//! Decides what a verb, a path and a value mean together. An add never takes an element away, and
//! a remove that names values removes only those.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::operation::{Action, Operation, Verb};
use crate::scim::filter::Filter;
use crate::scim::normalize::{self, Skipped};
use crate::scim::value::{is_empty, sole_item, unwrapped};
use crate::scim::{Error, Mutability, Path, ScimType, elements};

/// An operation whose path exists, and whose value is still as the client sent it.
pub struct RawOperation<'s, 'v> {
    pub path: Path<'s>,
    pub filter: Option<Filter<'s>>,
    pub value: Option<&'v Value>,
}

/// `None` stands for an operation that changes nothing.
type Cleaned<'s> = Result<Option<Operation<'s>>, Error>;

impl<'s, 'v> RawOperation<'s, 'v> {
    pub fn clean(self, verb: Verb, skipped: &mut Skipped) -> Cleaned<'s> {
        if verb != Verb::Remove {
            normalize::refuse_deletion_flags(self.path, self.raw())?;
        }

        let is_list = self.path.attribute.multi_valued;
        match verb {
            Verb::Remove => self.remove(skipped).map(Some),
            Verb::Add if is_list && self.targets_elements() => self.add_to_list(skipped),
            Verb::Add if is_list && self.filter.is_none() && is_empty(self.raw()) => Ok(None),
            Verb::Add => self.set(Action::Add, skipped),
            Verb::Replace => self.replace(skipped),
        }
    }

    fn remove(self, skipped: &mut Skipped) -> Result<Operation<'s>, Error> {
        let attribute = self.path.attribute;
        let is_unfiltered_list =
            attribute.multi_valued && self.filter.is_none() && self.targets_elements();
        // A password cannot be compared, and a remove of `active` is refused whatever its value.
        let ignores_value =
            attribute.mutability == Mutability::WriteOnly || self.path.is_core("active");

        let Some(raw) = self.value else {
            return Ok(self.remove_selected());
        };
        if is_unfiltered_list && (raw.is_array() || raw.is_object()) {
            return self.remove_listed(skipped);
        }
        if !is_empty(raw) && !ignores_value {
            return self.remove_listed(skipped);
        }
        if is_unfiltered_list && attribute.is_reference() {
            return Err(ScimType::InvalidValue.error(format!(
                "A remove of {} with a null or empty value is ambiguous. List the values, or \
                 leave out `value` to remove all.",
                self.path
            )));
        }
        Ok(self.remove_selected())
    }

    /// Removes all that the path and its filter select.
    fn remove_selected(self) -> Operation<'s> {
        match self.elements_in_filter() {
            Some(listed) if self.targets_elements() => {
                self.on_attribute(Action::RemoveListed(listed))
            }
            _ => self.at_path(Action::Remove),
        }
    }

    /// Removes the values that the operation lists, of those that its filter selects.
    fn remove_listed(self, skipped: &mut Skipped) -> Result<Operation<'s>, Error> {
        let attribute = self.path.attribute;
        if !self.targets_elements() {
            if attribute.is_reference() {
                return Err(self.needs_id());
            }
            let listed = normalize::list(self.path, self.raw(), skipped)?;
            return Ok(self.at_path(Action::RemoveListed(listed)));
        }

        let mut listed = self.listed_elements(skipped)?;
        let Some(in_filter) = self.filter.as_ref().and_then(Filter::listed_values) else {
            return Ok(Operation {
                path: self.path.with_sub(None),
                filter: self.filter,
                action: Action::RemoveListed(listed),
            });
        };

        let compared_as = attribute.sub("value").unwrap_or(attribute);
        let in_filter: HashSet<_> = in_filter
            .iter()
            .map(|text| compared_as.fold(text))
            .collect();
        listed.retain(|element| {
            let text = element.get("value").and_then(Value::as_str);
            text.is_some_and(|text| in_filter.contains(&compared_as.fold(text)))
        });
        if listed.is_empty() {
            return Err(ScimType::InvalidValue.error(format!(
                "The filter and the value of a remove name different elements of {}. Send only \
                 one of the two.",
                attribute.name
            )));
        }
        Ok(self.on_attribute(Action::RemoveListed(listed)))
    }

    fn add_to_list(self, skipped: &mut Skipped) -> Cleaned<'s> {
        let Some(filter) = &self.filter else {
            let added = self.listed_elements(skipped)?;
            if added.is_empty() {
                return Ok(None);
            }
            return Ok(Some(self.on_attribute(Action::Add(added.into()))));
        };
        if self.path.attribute.is_reference() {
            return self.add_references_at_filter(skipped).map(Some);
        }

        let Some(clean) = normalize::single(self.path, sole_item(self.raw()), skipped)? else {
            return match self.elements_in_filter() {
                Some(added) => Ok(Some(self.on_attribute(Action::Add(added.into())))),
                None if self.value.is_none() => Err(needs_value()),
                None => Ok(None),
            };
        };
        let sent = match self.path.sub {
            Some(_) => json!({ "value": clean }),
            None => clean.clone(),
        };

        // Entra ID sets an element by an add at a path such as `emails[type eq "work"].value`.
        let names_a_place = filter.conjuncts().iter().all(|conjunct| {
            conjunct
                .as_equality()
                .is_some_and(|(name, _)| name != "value")
        });
        if (names_a_place && self.path.sub.is_some()) || sent.get("value").is_none() {
            return Ok(Some(self.at_path(Action::Add(clean))));
        }

        // At any other path the value is a new element, and those that the filter selects stay.
        let mut added = filter.equalities();
        added.extend(sent.as_object().cloned().unwrap_or_default());
        Ok(Some(self.on_attribute(Action::Add(json!([added])))))
    }

    /// Adds the ids in the value, or if it has none, those in the filter.
    fn add_references_at_filter(self, skipped: &mut Skipped) -> Result<Operation<'s>, Error> {
        let whole = self.path.with_sub(None);
        let mut added = Vec::new();
        for item in elements(self.value) {
            added.extend(normalize::single(whole, item, skipped)?);
        }
        if added.is_empty() {
            added = self.elements_in_filter().ok_or_else(|| self.needs_id())?;
        }
        Ok(self.on_attribute(Action::Add(added.into())))
    }

    fn replace(self, skipped: &mut Skipped) -> Cleaned<'s> {
        let attribute = self.path.attribute;
        let is_unfiltered_part = self.filter.is_none() && self.path.sub.is_some();
        if attribute.multi_valued
            && attribute.is_reference()
            && is_unfiltered_part
            && self.targets_elements()
        {
            return Err(ScimType::InvalidPath.error(format!(
                "A replace of {} does not say which element is to go. Name it in a filter, or \
                 replace {} as a whole.",
                self.path, attribute.name
            )));
        }
        let raw = self.raw();
        let is_whole_list =
            attribute.multi_valued && self.filter.is_none() && self.path.sub.is_none();
        if is_whole_list && attribute.is_reference() && raw.is_string() && is_empty(raw) {
            return Err(ScimType::InvalidValue.error(format!(
                "A replace of {} with empty text is ambiguous. Send [] to remove all.",
                self.path
            )));
        }
        self.set(Action::Replace, skipped)
    }

    /// Sets what the path selects. An empty value clears it.
    fn set(self, action: fn(Value) -> Action, skipped: &mut Skipped) -> Cleaned<'s> {
        let raw = self.value.ok_or_else(needs_value)?;
        let is_one_element = self.filter.is_some() && self.path.sub.is_none();
        let clean = if is_one_element {
            normalize::single(self.path, sole_item(raw), skipped)?
        } else {
            normalize::value(self.path, raw, skipped)?
        };

        match clean {
            Some(clean) => Ok(Some(self.at_path(action(clean)))),
            // A value of which every part was skipped does not ask for a removal.
            None if !is_empty(unwrapped(raw))
                && (is_one_element || !self.path.leaf().multi_valued) =>
            {
                skipped.note(self.path);
                Ok(None)
            }
            None => Ok(Some(self.remove_selected())),
        }
    }

    /// Whether the path stands for whole elements: it has no sub-attribute, or the one that
    /// identifies an element.
    fn targets_elements(&self) -> bool {
        let Some(sub) = self.path.sub else {
            return true;
        };
        sub.name == "value" || (sub.name == "$ref" && self.value.is_some())
    }

    /// The clean elements that the operation's value lists.
    fn listed_elements(&self, skipped: &mut Skipped) -> Result<Vec<Value>, Error> {
        let whole = self.path.with_sub(None);
        let Some(sub) = self.path.sub else {
            return normalize::list(whole, self.raw(), skipped);
        };
        if is_empty(self.raw()) {
            return Ok(Vec::new());
        }

        let as_element = |item: &Value| match item {
            Value::Object(_) => item.clone(),
            _ => json!({ sub.name.as_str(): item }),
        };
        let items = elements(self.value).iter().map(as_element).collect();
        normalize::list(whole, &items, skipped)
    }

    /// The elements that a filter such as `value eq "a" or value eq "b"` lists.
    fn elements_in_filter(&self) -> Option<Vec<Value>> {
        let values = self.filter.as_ref()?.listed_values()?;
        Some(
            values
                .iter()
                .map(|value| json!({ "value": value }))
                .collect(),
        )
    }

    fn raw(&self) -> &'v Value {
        self.value.unwrap_or(&Value::Null)
    }

    fn at_path(self, action: Action) -> Operation<'s> {
        Operation {
            path: self.path,
            filter: self.filter,
            action,
        }
    }

    fn on_attribute(&self, action: Action) -> Operation<'s> {
        Operation {
            path: self.path.with_sub(None),
            filter: None,
            action,
        }
    }

    fn needs_id(&self) -> Error {
        let name = &self.path.attribute.name;
        ScimType::InvalidValue.error(format!(
            "Name each element of {name} by the id in its `value`."
        ))
    }
}

fn needs_value() -> Error {
    ScimType::InvalidValue.error("An add or a replace needs a value.")
}
