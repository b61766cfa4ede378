//! Applies clean operations to a resource in memory.

use std::collections::{BTreeSet, HashSet};

use serde_json::{Map, Value};

use super::budget::{Budget, FilterCost, size};
use super::list::{IndexedList, Position, key_of};
use super::operation::{Action, Operation};
use crate::scim::filter::Filter;
use crate::scim::normalize::{check_count, is_primary};
use crate::scim::{Attribute, AttributeKey, Error, Mutability, Path, Resource, ScimType, elements};

/// Applies the operations in order, or none of them. The work is linear in the size of the
/// operations and of the values that they name, and a PATCH that needs more is refused.
pub fn apply_all<'o, 's: 'o>(
    operations: impl IntoIterator<Item = &'o Operation<'s>>,
    resource: &mut Resource,
) -> Result<(), Error> {
    let operations: Vec<&Operation<'s>> = operations.into_iter().collect();
    let mut budget = Budget::new();
    let mut lists: Vec<(AttributeKey, &Attribute, IndexedList<'s>)> = Vec::new();
    for operation in &operations {
        budget.grant_for_operation(operation);
        if !lists.iter().any(|(key, ..)| key.is(&operation.path)) {
            let key = AttributeKey::of(&operation.path);
            let attribute = operation.path.attribute;
            let present = key.get(resource);
            budget.grant(present.map_or(0, size));
            let list = IndexedList::new(attribute, elements(present));
            lists.push((key, attribute, list));
        }
    }

    for operation in operations {
        if let Some((.., list)) = lists.iter_mut().find(|(key, ..)| key.is(&operation.path)) {
            let mut editor = Editor {
                path: operation.path,
                filter: operation.filter.as_ref(),
                list,
                budget: &mut budget,
            };
            editor.apply(&operation.action)?;
        }
    }

    for (key, attribute, list) in lists {
        if attribute.mutability != Mutability::ReadOnly {
            key.set(resource, final_value(attribute, list.into_values()));
        }
    }
    Ok(())
}

/// Carries out one operation on the values of its attribute.
struct Editor<'e, 's> {
    path: Path<'s>,
    filter: Option<&'e Filter<'s>>,
    list: &'e mut IndexedList<'s>,
    budget: &'e mut Budget,
}

impl Editor<'_, '_> {
    fn apply(&mut self, action: &Action) -> Result<(), Error> {
        let parts = [self.path.attribute, self.path.leaf()];
        if parts
            .iter()
            .all(|part| part.mutability != Mutability::ReadOnly)
        {
            return self.change(action);
        }

        // Clients send back what they read, which does no harm while it is unchanged.
        self.budget.compare(self.list.values().map(size).sum())?;
        let before: Vec<Value> = self.list.values().cloned().collect();
        self.change(action)?;

        let attribute = self.path.attribute;
        let is_unchanged = if attribute.is_reference() && self.path.sub.is_none() {
            keys(attribute, before.iter()) == keys(attribute, self.list.values())
        } else {
            before.iter().eq(self.list.values())
        };
        if !is_unchanged {
            return Err(ScimType::Mutability.error(format!("{} is read-only.", self.path)));
        }
        Ok(())
    }

    fn change(&mut self, action: &Action) -> Result<(), Error> {
        let attribute = self.path.attribute;
        let is_whole_attribute = self.filter.is_none() && self.path.sub.is_none();
        match action {
            Action::Remove => {
                for position in self.selected()? {
                    self.remove_at(position)?;
                }
            }
            Action::RemoveListed(listed) => self.remove_listed(listed)?,
            Action::Add(added) if is_whole_attribute && attribute.multi_valued => {
                for element in elements(Some(added)) {
                    self.add_element(element)?;
                }
            }
            Action::Add(value) | Action::Replace(value) if is_whole_attribute => {
                *self.list = IndexedList::new(attribute, elements(Some(value)));
            }
            Action::Add(value) => {
                self.refuse_blind_overwrite(value)?;
                self.set_in_selected(value, false)?;
            }
            Action::Replace(value) => self.set_in_selected(value, self.path.sub.is_none())?,
        }
        Ok(())
    }

    fn remove_listed(&mut self, listed: &[Value]) -> Result<(), Error> {
        let Some(sub) = self.path.sub else {
            let filter_cost = FilterCost::of(self.filter);
            for sent in listed {
                for position in self.find(sent, is_removed_by)? {
                    if self.passes_filter(position, filter_cost)? {
                        self.list.remove(position);
                    }
                }
            }
            return Ok(());
        };

        let listed = keys(sub, listed.iter());
        for position in self.selected()? {
            self.pay_to_compare(position)?;
            let present = self
                .list
                .get(position)
                .and_then(|element| element.get(&sub.name));
            if present.is_some_and(|present| listed.contains(&key_of(sub, present))) {
                self.remove_at(position)?;
            }
        }
        Ok(())
    }

    /// Removes the element, or only the sub-attribute if the element can do without it.
    fn remove_at(&mut self, position: Position) -> Result<(), Error> {
        match self.path.sub {
            Some(sub) if sub.name != "value" => self.edit(position, |element| {
                element.shift_remove(&sub.name);
            }),
            _ => {
                self.list.remove(position);
                Ok(())
            }
        }
    }

    fn add_element(&mut self, added: &Value) -> Result<(), Error> {
        let found = self.find(added, is_merged_with)?;
        if is_primary(added) {
            self.list.demote_primary();
        }

        match (found.first(), added.as_object()) {
            (Some(position), Some(added)) => {
                self.edit(*position, |element| element.extend(added.clone()))
            }
            (Some(_), None) => Ok(()),
            (None, _) => self.push(added.clone()).map(drop),
        }
    }

    /// An add such as one at `emails.type` names no element, so it may not overwrite any. The
    /// exception is the only element of a list such as `addresses`, which nothing else could mean.
    fn refuse_blind_overwrite(&mut self, value: &Value) -> Result<(), Error> {
        let attribute = self.path.attribute;
        let is_only_element = self.list.len() == 1 && attribute.sub("value").is_none();
        if !attribute.multi_valued || self.filter.is_some() || is_only_element {
            return Ok(());
        }

        self.budget.compare(self.list.values().map(size).sum())?;
        let name = &self.path.leaf().name;
        let mut present = self.list.values().filter_map(|element| element.get(name));
        if present.any(|present| present != value) {
            return Err(ScimType::InvalidPath.error(format!(
                "An add at {} would overwrite elements that it does not name. Select them with a \
                 filter, or use replace.",
                self.path
            )));
        }
        Ok(())
    }

    /// Sets the path's sub-attribute, or those that `value` has, in each selected element.
    fn set_in_selected(&mut self, value: &Value, replaces_element: bool) -> Result<(), Error> {
        let changes: Resource = match self.path.sub {
            Some(sub) => Map::from_iter([(sub.name.clone(), value.clone())]),
            None => value.as_object().cloned().unwrap_or_default(),
        };

        let mut selected = self.selected()?;
        if selected.is_empty() {
            selected.push(self.push(self.element_for_filter()?.into())?);
        }
        // Giving one value to several elements would collapse them, and lose a person's aliases.
        if let Some(new_value) = changes.get("value") {
            let holders = self.list.candidates_for(new_value);
            self.budget.visit(holders.len())?;
            let holder = holders
                .into_iter()
                .find(|position| selected.binary_search(position).is_ok());
            selected = holder.or(selected.first().copied()).into_iter().collect();
        }
        self.budget
            .copy(size(value).saturating_mul(selected.len()))?;

        if changes.get("primary") == Some(&Value::Bool(true)) {
            self.list.demote_primary();
        }
        for position in selected {
            self.edit(position, |element| {
                if replaces_element {
                    element.retain(|name, _| name == "type" || name == "primary");
                }
                element.extend(changes.clone());
            })?;
        }
        Ok(())
    }

    /// Identity providers set `emails[type eq "work"].value` whether or not that element exists.
    fn element_for_filter(&self) -> Result<Resource, Error> {
        let Some(filter) = self.filter else {
            return Ok(Resource::new());
        };
        let element = filter.equalities();
        if element.len() < filter.conjuncts().len() || element.contains_key("value") {
            return Err(ScimType::NoTarget.error(format!(
                "No element of {} matches the path's filter.",
                self.path.attribute.name
            )));
        }
        Ok(element)
    }

    /// The elements that pass the filter, in order.
    fn selected(&mut self) -> Result<Vec<Position>, Error> {
        let filter_cost = FilterCost::of(self.filter);
        let mut selected = Vec::new();
        for position in self.candidates_for_filter()? {
            if self.passes_filter(position, filter_cost)? {
                selected.push(position);
            }
        }
        Ok(selected)
    }

    /// Uses the index where the filter asks for given values.
    fn candidates_for_filter(&mut self) -> Result<Vec<Position>, Error> {
        let conjuncts = self.filter.map(Filter::conjuncts).unwrap_or_default();
        let Some(values) = conjuncts.into_iter().find_map(Filter::listed_values) else {
            self.budget.visit(self.list.len())?;
            return Ok(self.list.positions());
        };

        let mut candidates = BTreeSet::new();
        for value in values {
            let holders = self.list.candidates_for(&value.into());
            self.budget.visit(holders.len())?;
            candidates.extend(holders);
        }
        Ok(candidates.into_iter().collect())
    }

    fn passes_filter(&mut self, position: Position, cost: FilterCost) -> Result<bool, Error> {
        let (Some(filter), Some(element)) = (self.filter, self.list.get(position)) else {
            return Ok(true);
        };
        self.budget.compare(cost.for_element(element))?;
        Ok(element
            .as_object()
            .is_some_and(|element| filter.matches(element)))
    }

    /// The elements that an element from the request stands for.
    fn find(
        &mut self,
        sent: &Value,
        is_match: fn(&Attribute, &Value, &Value) -> bool,
    ) -> Result<Vec<Position>, Error> {
        let mut found = Vec::new();
        for position in self.list.candidates_for(sent) {
            let Some(present) = self.list.get(position) else {
                continue;
            };
            self.budget.compare(size(sent) + size(present))?;
            if is_match(self.path.attribute, present, sent) {
                found.push(position);
            }
        }
        Ok(found)
    }

    fn push(&mut self, element: Value) -> Result<Position, Error> {
        check_count(self.path.with_sub(None), self.list.len() + 1)?;
        Ok(self.list.push(element))
    }

    fn edit(
        &mut self,
        position: Position,
        change: impl FnOnce(&mut Resource),
    ) -> Result<(), Error> {
        // Indexing the element anew reads its value.
        self.pay_to_compare(position)?;
        self.list.edit(position, change);
        Ok(())
    }

    fn pay_to_compare(&mut self, position: Position) -> Result<(), Error> {
        self.budget.compare(self.list.get(position).map_or(0, size))
    }
}

/// Whether an added element completes one that is there. An address has no `value`, so its type
/// identifies it, and without a type it is the primary one.
fn is_merged_with(attribute: &Attribute, present: &Value, sent: &Value) -> bool {
    if !sent.is_object() {
        return true;
    }
    if sent.get("value").is_none() && sent.get("type").is_none() {
        return is_primary(present) && attribute.sub("value").is_none();
    }
    agree_on(attribute, present, sent, |name| {
        name == "value" || name == "type"
    })
}

/// Whether a listed element means one that is there. Without a `value`, all that it says must hold.
fn is_removed_by(attribute: &Attribute, present: &Value, sent: &Value) -> bool {
    let Some(members) = sent.as_object() else {
        return true;
    };
    if members.contains_key("value") {
        return agree_on(attribute, present, sent, |name| {
            name == "value" || name == "type"
        });
    }
    // A client's idea of which element is primary may be outdated, so it counts only by itself.
    agree_on(attribute, present, sent, |name| {
        name != "primary" || members.len() == 1
    })
}

/// Whether `present` has the same value as `sent` in each compared sub-attribute that `sent` has.
fn agree_on(
    attribute: &Attribute,
    present: &Value,
    sent: &Value,
    is_compared: impl Fn(&str) -> bool,
) -> bool {
    let mut compared = attribute
        .sub_attributes
        .iter()
        .filter(|sub| is_compared(&sub.name));
    compared.all(|sub| match (sent.get(&sub.name), present.get(&sub.name)) {
        (None, _) => true,
        (Some(_), None) => false,
        (Some(sent), Some(present)) => key_of(sub, sent) == key_of(sub, present),
    })
}

fn keys<'v>(
    attribute: &Attribute,
    values: impl Iterator<Item = &'v Value>,
) -> HashSet<Option<String>> {
    values.map(|value| key_of(attribute, value)).collect()
}

fn final_value(attribute: &Attribute, mut values: Vec<Value>) -> Option<Value> {
    // Nothing shows a write-only value, so its removal needs a trace of its own.
    if values.is_empty() && attribute.mutability == Mutability::WriteOnly {
        return Some(Value::Null);
    }
    if attribute.multi_valued && !values.is_empty() {
        return Some(values.into());
    }
    values.pop()
}
