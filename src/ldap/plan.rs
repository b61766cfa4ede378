//! The steps of a write, as data that can be checked, logged, executed and reversed.

use std::collections::HashSet;

use secrecy::SecretString;

use super::{AttributeName, Bytes, Dn, Filter, Schema};

#[derive(Debug, Default)]
pub struct Plan {
    pub steps: Vec<Step>,
    /// After a refusal the earlier steps are undone, unless this entry has stopped matching.
    pub undo_while: Option<(Dn, Filter)>,
}

#[derive(Clone, Debug)]
pub enum Step {
    Add {
        dn: Dn,
        edits: Edits,
    },
    Modify(Modify),
    Rename {
        from: Dn,
        to: Dn,
        guard: Option<Filter>,
    },
    /// The Password Modify operation (RFC 3062), by which the server hashes the password.
    SetPassword {
        dn: Dn,
        password: SecretString,
    },
    /// `held` is what the entry held, for the record.
    Delete {
        dn: Dn,
        held: Edits,
    },
    /// Fails unless the server will refuse a bind because of this attribute.
    VerifyDisabled {
        dn: Dn,
        flag: AttributeName,
    },
    /// Fails if an entry besides `dn` matches, as one may after a race with another gateway.
    VerifyUnique {
        dn: Dn,
        base: Dn,
        filter: Filter,
    },
    /// Fails unless the filter still finds each of these, so that a value which names one is not stale.
    VerifyUnmoved {
        dns: Vec<Dn>,
        base: Dn,
        filter: Filter,
    },
}

#[derive(Clone, Debug)]
pub struct Modify {
    pub dn: Dn,
    pub edits: Edits,
    /// An assertion that the entry must pass.
    pub guard: Option<Filter>,
    /// Joins the modify if the server refuses to leave the attribute without values.
    pub filler: Option<(AttributeName, Bytes)>,
}

/// At most one edit for each attribute, and none that changes nothing.
#[derive(Clone, Debug, Default)]
pub struct Edits(Vec<Edit>);

#[derive(Clone)]
pub struct Edit {
    pub attribute: AttributeName,
    pub before: Vec<Bytes>,
    pub after: Vec<Bytes>,
    pub kind: EditKind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EditKind {
    /// Of the whole attribute. It fails if a value that it removes has gone meanwhile.
    Swap,
    /// Of some values, leaving the others alone. It fails like a swap.
    Values,
    /// Of the whole attribute, whatever it holds.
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

/// In LDAP, deleting no values deletes them all. That would empty a group.
#[derive(Debug, PartialEq)]
pub struct NonEmpty<'e>(Vec<&'e [u8]>);

impl Step {
    pub fn modify(dn: &Dn, edits: Edits) -> Option<Self> {
        (!edits.is_empty()).then(|| Self::Modify(Modify::new(dn, edits)))
    }

    /// The entry that it changes. A proof changes none.
    pub fn written_dn(&self) -> Option<&Dn> {
        match self {
            Self::Add { dn, .. }
            | Self::Modify(Modify { dn, .. })
            | Self::Rename { from: dn, .. }
            | Self::SetPassword { dn, .. }
            | Self::Delete { dn, .. } => Some(dn),
            Self::VerifyDisabled { .. }
            | Self::VerifyUnique { .. }
            | Self::VerifyUnmoved { .. } => None,
        }
    }

    /// The step that takes this one back, as far as one can.
    pub fn reversed(&self) -> Option<Self> {
        match self {
            Self::Add { dn, edits } => Some(Self::Delete {
                dn: dn.clone(),
                held: edits.reversed(),
            }),
            Self::Modify(modify) => Self::modify(&modify.dn, modify.edits.reversed()),
            Self::Rename { from, to, .. } => Some(Self::Rename {
                from: to.clone(),
                to: from.clone(),
                guard: None,
            }),
            _ => None,
        }
    }
}

impl Modify {
    pub fn new(dn: &Dn, edits: Edits) -> Self {
        Self {
            dn: dn.clone(),
            edits,
            guard: None,
            filler: None,
        }
    }
}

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

    fn reversed(&self) -> Self {
        let reversible = self
            .iter()
            .filter(|edit| !matches!(edit.kind, EditKind::Imposed | EditKind::Secret));
        // Taking back exactly what was written spares what someone else has written since.
        let kind = |edit: &Edit| {
            if edit.kind == EditKind::Overwrite {
                EditKind::Swap
            } else {
                edit.kind
            }
        };
        reversible
            .map(|edit| {
                Edit::new(
                    kind(edit),
                    &edit.attribute,
                    edit.after.clone(),
                    edit.before.clone(),
                )
            })
            .collect()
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
        edits.into_iter().for_each(|edit| self.push(edit));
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
