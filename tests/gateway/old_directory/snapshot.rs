//! Every entry of a directory at one moment, and what changed between two such moments.

use std::collections::{BTreeMap, BTreeSet};

use ldap3::{ResultEntry, SearchEntry};

use crate::harness::Entry;

/// What Active Directory changes by itself: on a write, on a bind, or to mirror another attribute.
const BOOKKEEPING: &[&str] = &[
    "badPasswordTime",
    "badPwdCount",
    "directReports",
    "distinguishedName",
    "lastLogon",
    "lastLogonTimestamp",
    "logonCount",
    "memberOf",
    "rIDNextRID",
    "uSNChanged",
    "whenChanged",
];

/// The entries by their SCIM `id`, so that a rename is not mistaken for a new entry.
pub struct Snapshot {
    entries: BTreeMap<String, Entry>,
    attribute_names: BTreeSet<String>,
}

/// The difference between two snapshots. The values are those of entries that are in both.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Changes {
    pub added: Vec<String>,
    pub deleted: Vec<String>,
    /// The old DN and the new one.
    pub renamed: Vec<(String, String)>,
    pub values_added: Vec<AttributeValue>,
    pub values_removed: Vec<AttributeValue>,
}

/// One value of an entry, which goes by its DN in the earlier snapshot.
#[derive(Debug, PartialEq, Eq)]
pub struct AttributeValue {
    pub dn: String,
    pub attribute: String,
    pub value: String,
}

impl Snapshot {
    pub(super) fn new(results: Vec<ResultEntry>) -> Self {
        let mut entries = BTreeMap::new();
        let mut attribute_names = BTreeSet::new();
        for result in results {
            let parsed = SearchEntry::construct(result.clone());
            attribute_names.extend(parsed.attrs.into_keys());
            attribute_names.extend(parsed.bin_attrs.into_keys());

            let entry = Entry::from(result);
            entries.insert(entry.id().to_owned(), entry);
        }
        attribute_names.retain(|name| !BOOKKEEPING.contains(&name.as_str()));

        Self {
            entries,
            attribute_names,
        }
    }

    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.entries.values()
    }

    #[track_caller]
    pub fn entry(&self, id: &str) -> &Entry {
        let Some(entry) = self.entries.get(id) else {
            panic!("no entry has the id {id}");
        };
        entry
    }

    #[track_caller]
    pub fn at(&self, dn: &str) -> &Entry {
        let Some(entry) = self
            .entries()
            .find(|entry| entry.dn.eq_ignore_ascii_case(dn))
        else {
            panic!("there is no entry {dn}");
        };
        entry
    }

    pub fn changes_since(&self, earlier: &Self) -> Changes {
        let mut changes = Changes::default();
        for (id, entry) in &self.entries {
            if !earlier.entries.contains_key(id) {
                changes.added.push(entry.dn.clone());
            }
        }

        for (id, old) in &earlier.entries {
            let Some(new) = self.entries.get(id) else {
                changes.deleted.push(old.dn.clone());
                continue;
            };
            if new.dn != old.dn {
                changes.renamed.push((old.dn.clone(), new.dn.clone()));
            }
            for attribute in self.attribute_names.union(&earlier.attribute_names) {
                let added = values_only_in(new, old, attribute, &old.dn);
                let removed = values_only_in(old, new, attribute, &old.dn);
                changes.values_added.extend(added);
                changes.values_removed.extend(removed);
            }
        }
        changes
    }
}

fn values_only_in(entry: &Entry, other: &Entry, attribute: &str, dn: &str) -> Vec<AttributeValue> {
    let others = other.all(attribute);
    entry
        .all(attribute)
        .into_iter()
        .filter(|value| !others.contains(value))
        .map(|value| AttributeValue {
            dn: dn.to_owned(),
            attribute: attribute.to_owned(),
            value: value.to_owned(),
        })
        .collect()
}
