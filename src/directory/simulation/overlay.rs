//! The entries that a simulation has written, which hide those of the live directory.

use std::collections::HashMap;

use super::index::{Holders, ValueIndex};
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Schema, Scope, Search};

/// Each written entry by its DN. `None` stands for one that was deleted or has moved away.
#[derive(Default)]
pub struct Overlay {
    entries: HashMap<Dn, Option<Entry>>,
    index: ValueIndex,
}

impl Overlay {
    /// Whether the overlay, and not the live directory, says what is at this DN.
    pub fn covers(&self, dn: &Dn) -> bool {
        self.entries.contains_key(dn)
    }

    pub fn get(&self, dn: &Dn) -> Option<&Entry> {
        self.entries.get(dn)?.as_ref()
    }

    pub fn insert(&mut self, entry: Entry) {
        for (attribute, values) in &entry.attributes {
            if let Some(holders) = self.index.holders_mut(attribute) {
                holders.add(&entry.dn, values);
            }
        }
        self.entries.insert(entry.dn.clone(), Some(entry));
    }

    pub fn remove(&mut self, dn: &Dn) -> Option<Entry> {
        self.entries.insert(dn.clone(), None).flatten()
    }

    /// Changes one attribute in place, so that a new member costs the same in a group of any size.
    pub fn change(
        &mut self,
        dn: &Dn,
        attribute: &AttributeName,
        is_removed: Option<&dyn Fn(&Bytes) -> bool>,
        added: Vec<Bytes>,
    ) {
        let Some(Some(entry)) = self.entries.get_mut(dn) else {
            return;
        };
        if let Some(holders) = self.index.holders_mut(attribute) {
            holders.add(dn, &added);
        }

        if let Some(is_removed) = is_removed {
            for (name, values) in &mut entry.attributes {
                if name == attribute {
                    values.retain(|value| !is_removed(value));
                }
            }
        }
        entry.append(attribute.clone(), added);
        entry.attributes.retain(|(_, values)| !values.is_empty());
    }

    /// The entries that the search finds here, with the attributes that it asks for.
    pub fn search(&mut self, search: &Search<'_>, schema: &Schema) -> Vec<Entry> {
        for attribute in self.index.missing_for(&search.filter) {
            self.add_index(attribute);
        }

        let mut dns: Vec<&Dn> = match (self.index.candidates(&search.filter), search.scope) {
            (Some(candidates), _) => candidates.into_iter().collect(),
            (None, Scope::Entry) => vec![search.base],
            (None, Scope::Subtree) => self.entries.keys().collect(),
        };
        dns.retain(|dn| match search.scope {
            Scope::Entry => *dn == search.base,
            Scope::Subtree => dn.is_within(search.base),
        });

        let entries = dns.into_iter().filter_map(|dn| self.get(dn));
        entries
            .filter(|entry| search.filter.matches(entry))
            .map(|entry| project(entry, search.attributes, schema))
            .collect()
    }

    fn add_index(&mut self, attribute: AttributeName) {
        let mut holders = Holders::default();
        for entry in self.entries.values().flatten() {
            for (name, values) in &entry.attributes {
                if attribute.includes(name) {
                    holders.add(&entry.dn, values);
                }
            }
        }
        self.index.insert(attribute, holders);
    }
}

/// The entry with only the requested attributes.
fn project(entry: &Entry, requested: &[AttributeName], schema: &Schema) -> Entry {
    let wants_all = requested.iter().any(|name| name.is("*"));
    let mut projected = Entry {
        dn: entry.dn.clone(),
        ..Entry::default()
    };

    for (name, values) in &entry.attributes {
        let is_operational = || {
            let attribute_type = schema.attribute_type(name.as_str());
            attribute_type.is_some_and(|known| known.is_operational)
        };
        if requested.iter().any(|wanted| wanted.includes(name)) || (wants_all && !is_operational())
        {
            projected.attributes.push((name.clone(), values.clone()));
        }
    }
    projected
}
