//! Keeps the values that an entry had before any client came, under `keep_existing`.
//!
//! An old entry often has several values where a client knows of one: mail aliases, a second `cn`.
//! A mark says which values are the client's. Only those are shown, replaced or removed.

use std::collections::HashSet;

use super::{Mark, Marks, WriteKind};
use crate::ldap::{AttributeName, Bytes, Entry, fold_name};
use crate::scim::Error;

/// The part of a line that decides which of its attribute's values are aliases.
#[derive(Clone, Copy)]
pub struct AliasRule<'a> {
    pub attribute: &'a AttributeName,
    pub marks: &'a Marks,
    pub is_multi_valued: bool,
    /// Whether the line holds the resource's own name, so that changing it asks for a rename.
    pub is_name: bool,
}

impl AliasRule<'_> {
    /// The fingerprints of the client's values, or `None` while no mark lists them.
    pub fn shown<'e>(&self, entry: &'e Entry) -> Option<HashSet<&'e str>> {
        let list = self.marks.get(entry, &Mark::Shown(self.attribute))?;
        Some(list.split(',').collect())
    }

    /// Lets `write` replace the client's values, and nothing else.
    pub fn write_beside_aliases(
        &self,
        entry: &mut Entry,
        write_kind: WriteKind,
        write: impl FnOnce(&mut Entry) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let original = entry.clone();
        let (own, mut aliases) = self.split(&original, write_kind);
        entry.set(self.attribute, own);
        write(entry)?;
        let mut values = entry.values(self.attribute).to_vec();

        // A name in other letter case is no reason to rename. Unix compares group names by case.
        if !self.is_name || entry.dn == original.dn {
            entry.dn = original.dn.clone();
            if let (true, Some(name), [only]) = (
                self.is_name,
                original.naming_value(self.attribute),
                values.as_mut_slice(),
            ) {
                only.clone_from(name);
            }
        }
        // A PATCH that clears the attribute removes the value that the client saw there.
        if write_kind == WriteKind::Patch
            && values.is_empty()
            && self.shown(&original).is_none()
            && original.naming_value(self.attribute).is_none()
            && !aliases.is_empty()
        {
            aliases.remove(0);
        }

        let mut fingerprints: Vec<String> = values.iter().map(|value| fingerprint(value)).collect();
        fingerprints.sort_unstable();
        aliases.retain(|alias| fingerprints.binary_search(&fingerprint(alias)).is_err());
        let needs_mark = !aliases.is_empty() || values.len() > 1;
        let list = fingerprints.join(",");
        self.marks.set(
            entry,
            &Mark::Shown(self.attribute),
            needs_mark.then_some(&list),
        );

        aliases.append(&mut values);
        entry.set(self.attribute, aliases);
        Ok(())
    }

    /// The values that a write may replace, and the aliases.
    fn split(&self, entry: &Entry, write_kind: WriteKind) -> (Vec<Bytes>, Vec<Bytes>) {
        let stored = entry.values(self.attribute);
        let naming = entry.naming_value(self.attribute);
        let shown = self.shown(entry);

        let is_replaceable = |value: &Bytes| match &shown {
            _ if Some(value) == naming => self.is_name,
            Some(shown) => shown.contains(fingerprint(value).as_str()),
            // An adoption adds to a list, since mail to the old address must still arrive.
            None => stored.len() == 1 && !(write_kind == WriteKind::Adopt && self.is_multi_valued),
        };
        stored.iter().cloned().partition(is_replaceable)
    }
}

/// The same for the spellings of a value that a directory takes for equal. It compares telephone
/// numbers without spaces and hyphens.
pub fn fingerprint(value: &[u8]) -> String {
    let Ok(text) = str::from_utf8(value) else {
        return Marks::fingerprint(value);
    };

    let mut folded = fold_name(text);
    if !folded.contains(char::is_alphabetic) {
        folded.retain(|c| c != ' ' && c != '-');
    }
    Marks::fingerprint(folded.as_bytes())
}
