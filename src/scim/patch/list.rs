//! The values of one attribute while a PATCH changes them, indexed so that an operation on given
//! values does not visit the others.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde_json::Value;

use crate::scim::normalize::is_primary;
use crate::scim::{Attribute, Resource};

/// Where an element stands in its list. It stays valid when others are removed.
pub type Position = usize;

/// The elements of an attribute, of which a single-valued one has at most one.
pub struct IndexedList<'s> {
    attribute: &'s Attribute,
    elements: BTreeMap<Position, Value>,
    next_position: Position,
    by_key: HashMap<String, BTreeSet<Position>>,
    /// Holds every element that is primary, and maybe some that no longer are.
    primaries: Vec<Position>,
}

impl<'s> IndexedList<'s> {
    pub fn new(attribute: &'s Attribute, elements: &[Value]) -> Self {
        let mut list = Self {
            attribute,
            elements: BTreeMap::new(),
            next_position: 0,
            by_key: HashMap::new(),
            primaries: Vec::new(),
        };
        for element in elements {
            list.push(element.clone());
        }
        list
    }

    pub fn len(&self) -> usize {
        self.elements.len()
    }

    pub fn get(&self, position: Position) -> Option<&Value> {
        self.elements.get(&position)
    }

    pub fn values(&self) -> impl Iterator<Item = &Value> {
        self.elements.values()
    }

    pub fn into_values(self) -> Vec<Value> {
        self.elements.into_values().collect()
    }

    pub fn positions(&self) -> Vec<Position> {
        self.elements.keys().copied().collect()
    }

    /// The elements that have the same key as `sent`, or all of them if it has none.
    pub fn candidates_for(&self, sent: &Value) -> Vec<Position> {
        match key_of(self.attribute, sent) {
            Some(key) => self
                .by_key
                .get(&key)
                .into_iter()
                .flatten()
                .copied()
                .collect(),
            None => self.positions(),
        }
    }

    pub fn push(&mut self, element: Value) -> Position {
        let position = self.next_position;
        self.next_position += 1;
        self.insert(position, element);
        position
    }

    pub fn remove(&mut self, position: Position) -> Option<Value> {
        let element = self.elements.remove(&position)?;
        if let Some(key) = key_of(self.attribute, &element)
            && let Some(positions) = self.by_key.get_mut(&key)
        {
            positions.remove(&position);
        }
        Some(element)
    }

    /// Changes the sub-attributes of a complex element, and indexes it anew.
    pub fn edit(&mut self, position: Position, change: impl FnOnce(&mut Resource)) {
        let Some(mut element) = self.remove(position) else {
            return;
        };
        if let Some(members) = element.as_object_mut() {
            change(members);
        }
        self.insert(position, element);
    }

    /// RFC 7644 3.5.2: a new primary element takes that role from the old one.
    pub fn demote_primary(&mut self) {
        for position in self.primaries.drain(..) {
            let element = self.elements.get_mut(&position);
            if let Some(primary) = element.and_then(|element| element.get_mut("primary")) {
                *primary = false.into();
            }
        }
    }

    fn insert(&mut self, position: Position, element: Value) {
        if let Some(key) = key_of(self.attribute, &element) {
            self.by_key.entry(key).or_default().insert(position);
        }
        if is_primary(&element) {
            self.primaries.push(position);
        }
        self.elements.insert(position, element);
    }
}

/// A simple value, or the `value` of a complex one, in the form in which it is compared.
pub fn key_of(attribute: &Attribute, element: &Value) -> Option<String> {
    match element {
        Value::Object(members) => key_of(attribute.sub("value")?, members.get("value")?),
        Value::String(text) => {
            let compared_as = attribute.sub("value").unwrap_or(attribute);
            Some(compared_as.fold(text).into_owned())
        }
        other => Some(other.to_string()),
    }
}
