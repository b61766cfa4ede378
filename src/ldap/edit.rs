//! Changes to the attributes of one entry, each with the values before and after.

use std::collections::HashSet;

use super::{AttributeName, Bytes, Schema};

/// At most one edit for each attribute, and none that changes nothing.
#[derive(Clone, Debug, Default)]
pub struct Edits(Vec<Edit>);

/// The change to one attribute.
#[derive(Clone)]
pub struct Edit {
    pub attribute: AttributeName,
    pub before: Vec<Bytes>,
    pub after: Vec<Bytes>,
    pub kind: EditKind,
}

/// How an edit is sent, and whether it can be reversed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EditKind {
    /// Changes the whole attribute. It fails if a value that it removes has gone meanwhile.
    Swap,
    /// Changes some values, and leaves the others alone. It fails like a swap.
    Values,
    /// Replaces the whole attribute, whatever it holds.
    Overwrite,
    /// An overwrite of values that were not read, so it cannot be reversed.
    Imposed,
    /// An overwrite that is neither shown nor reversed.
    Secret,
}

/// One change of a modify request.
#[derive(Debug, PartialEq)]
pub enum Change<'e> {
    Add(NonEmpty<'e>),
    Delete(NonEmpty<'e>),
    Replace(&'e [Bytes]),
}

/// At least one value. In LDAP, deleting no values deletes them all, which would empty a group.
#[derive(Debug, PartialEq)]
pub struct NonEmpty<'e>(Vec<&'e [u8]>);

impl Edits {
    pub fn push(&mut self, edit: Edit) {
        let edit = match self.take(&edit.attribute) {
            Some(mut earlier) if edit.kind == EditKind::Values => {
                earlier.before.extend(edit.before);
                earlier.after.extend(edit.after);
                earlier
            }
            _ => edit,
        };

        if !only_in(&edit.before, &edit.after).is_empty()
            || !only_in(&edit.after, &edit.before).is_empty()
        {
            self.0.push(edit);
        }
    }

    pub fn get(&self, attribute: &AttributeName) -> Option<&Edit> {
        self.0.iter().find(|edit| edit.attribute == *attribute)
    }

    pub fn take(&mut self, attribute: &AttributeName) -> Option<Edit> {
        let position = self
            .0
            .iter()
            .position(|edit| edit.attribute == *attribute)?;
        Some(self.0.remove(position))
    }

    /// The edits that take these back, as far as the earlier values are known.
    pub fn reversed(&self) -> Self {
        self.iter().filter_map(Edit::reversed).collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Edit> {
        self.0.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Extend<Edit> for Edits {
    fn extend<I: IntoIterator<Item = Edit>>(&mut self, edits: I) {
        for edit in edits {
            self.push(edit);
        }
    }
}

impl FromIterator<Edit> for Edits {
    fn from_iter<I: IntoIterator<Item = Edit>>(edits: I) -> Self {
        let mut all = Self::default();
        all.extend(edits);
        all
    }
}

impl IntoIterator for Edits {
    type Item = Edit;
    type IntoIter = std::vec::IntoIter<Edit>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl Edit {
    pub fn new(
        kind: EditKind,
        attribute: &AttributeName,
        before: Vec<Bytes>,
        after: Vec<Bytes>,
    ) -> Self {
        Self {
            attribute: attribute.clone(),
            before,
            after,
            kind,
        }
    }

    fn reversed(&self) -> Option<Self> {
        let kind = match self.kind {
            EditKind::Imposed | EditKind::Secret => return None,
            // Taking back exactly what was written spares what someone else has written since.
            EditKind::Overwrite => EditKind::Swap,
            other => other,
        };
        Some(Self::new(
            kind,
            &self.attribute,
            self.after.clone(),
            self.before.clone(),
        ))
    }

    /// Deleting the old values and adding the new in one request is a compare-and-swap that every
    /// server has. It takes an equality rule, and old values to compare.
    pub fn changes(&self, schema: &Schema) -> Vec<Change<'_>> {
        let replaces = match self.kind {
            EditKind::Overwrite | EditKind::Imposed | EditKind::Secret => true,
            EditKind::Swap => !schema.has_equality(&self.attribute),
            EditKind::Values => false,
        };
        if replaces {
            return vec![Change::Replace(&self.after)];
        }

        let delete = NonEmpty::new(only_in(&self.before, &self.after)).map(Change::Delete);
        let add = NonEmpty::new(only_in(&self.after, &self.before)).map(Change::Add);
        delete.into_iter().chain(add).collect()
    }
}

impl std::fmt::Debug for Edit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let texts = |values: &[Bytes]| -> Vec<String> {
            values
                .iter()
                .map(|value| String::from_utf8_lossy(value).into())
                .collect()
        };
        match self.kind {
            EditKind::Secret => write!(f, "{}: (secret)", self.attribute),
            _ => write!(
                f,
                "{}: {:?} -> {:?}",
                self.attribute,
                texts(&self.before),
                texts(&self.after)
            ),
        }
    }
}

impl<'e> NonEmpty<'e> {
    fn new(values: Vec<&'e [u8]>) -> Option<Self> {
        (!values.is_empty()).then_some(Self(values))
    }

    pub fn values(&self) -> &[&'e [u8]] {
        &self.0
    }
}

fn only_in<'e>(these: &'e [Bytes], not_those: &[Bytes]) -> Vec<&'e [u8]> {
    let not_those: HashSet<&Bytes> = not_those.iter().collect();
    these
        .iter()
        .filter(|value| !not_those.contains(value))
        .map(Vec::as_slice)
        .collect()
}
