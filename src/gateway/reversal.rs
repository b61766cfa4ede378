//! What an earlier write did to one entry, in the form in which it can be taken back.

use jiff::Timestamp;
use uuid::Uuid;

use crate::ldap::{AttributeName, Bytes, Dn, Entry};

/// The changes of one write to one entry.
#[derive(Clone, Copy)]
pub struct Reversal<'a> {
    pub entry: &'a Identity,
    pub parts: &'a [Part],
    /// When the write was made.
    pub time: Timestamp,
    /// Whether the request was for this entry, and did not merely touch it.
    pub is_subject: bool,
    /// Whether the write deleted its subject, and so took it out of groups that are not mapped too.
    pub follows_delete: bool,
    /// Whether the write may have stopped at any of its steps.
    pub is_in_doubt: bool,
    /// Whether a later request that is not taken back has asked to disable the entry too.
    pub is_disabled_again: bool,
    /// Whether a write that is taken back has set the entry's password.
    pub is_password_explained: bool,
}

/// How to find an entry today.
#[derive(Clone, Debug)]
pub struct Identity {
    pub id: Option<Uuid>,
    /// The last name that it is known to have had. It counts only where the id is unknown.
    pub name: Name,
}

/// A value by which a reference names an entry.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Name {
    Dn(Dn),
    /// The value of an attribute such as `uid`.
    Login(AttributeName, Bytes),
}

/// One change that is taken back as a whole or not at all.
#[derive(Clone, Debug)]
pub struct Part {
    pub change: PastChange<Identity>,
    /// Whether a later change to the same thing stays in force, so that this one has to as well.
    pub is_blocked: bool,
}

/// The net effect of a write on one aspect of an entry. `T` stands for another entry.
#[derive(Clone, Debug)]
pub enum PastChange<T> {
    Created(Box<Creation<T>>),
    /// The entry as it was, without its references.
    Deleted {
        resource_type: String,
        entry: Entry,
    },
    /// Both are DNs of one RDN.
    Renamed {
        before: Dn,
        after: Dn,
    },
    /// Both are containers.
    Moved {
        before: Dn,
        after: Dn,
    },
    Values(ValueChange),
    /// The entry got these object classes.
    Extended(Vec<Bytes>),
    /// A reference with one value, such as `manager`.
    Link {
        attribute: AttributeName,
        before: Vec<T>,
        after: Vec<T>,
    },
    /// One value of a reference with many.
    Member {
        attribute: AttributeName,
        member: T,
        was_added: bool,
    },
}

/// All that a write gave a new entry. Whatever else the entry has today is someone else's work.
#[derive(Clone, Debug)]
pub struct Creation<T> {
    pub values: Vec<ValueChange>,
    /// The entries that it was made to name, with the attribute that does so.
    pub references: Vec<(AttributeName, T)>,
    /// The groups that it joined.
    pub groups: Vec<T>,
}

/// A change to the values of one attribute that share a slot.
#[derive(Clone, Debug)]
pub struct ValueChange {
    pub attribute: AttributeName,
    /// See [`slot_of`].
    pub slot: Bytes,
    pub before: Vec<Bytes>,
    pub after: Vec<Bytes>,
    /// The values after each step of the write.
    pub stages: Vec<Vec<Bytes>>,
}

/// What became of a [`Part`].
#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    /// With what was done, in words.
    Reverted(String),
    /// The entry is as it was before the write, without any help.
    AlreadyBack,
    /// With the reason.
    LeftAlone(String),
}

impl Name {
    pub fn to_bytes(&self) -> Bytes {
        match self {
            Self::Dn(dn) => dn.to_bytes(),
            Self::Login(_, login) => login.clone(),
        }
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&String::from_utf8_lossy(&self.to_bytes()))
    }
}

impl<T> PastChange<T> {
    /// The same change, with the other entries in another form.
    pub fn map<U>(&self, convert: impl Fn(&T) -> U) -> PastChange<U> {
        let all = |entries: &[T]| entries.iter().map(&convert).collect();
        match self {
            Self::Created(creation) => {
                let references = creation.references.iter();
                PastChange::Created(Box::new(Creation {
                    values: creation.values.clone(),
                    references: references
                        .map(|(name, to)| (name.clone(), convert(to)))
                        .collect(),
                    groups: all(&creation.groups),
                }))
            }
            Self::Deleted {
                resource_type,
                entry,
            } => PastChange::Deleted {
                resource_type: resource_type.clone(),
                entry: entry.clone(),
            },
            Self::Renamed { before, after } => PastChange::Renamed {
                before: before.clone(),
                after: after.clone(),
            },
            Self::Moved { before, after } => PastChange::Moved {
                before: before.clone(),
                after: after.clone(),
            },
            Self::Values(change) => PastChange::Values(change.clone()),
            Self::Extended(classes) => PastChange::Extended(classes.clone()),
            Self::Link {
                attribute,
                before,
                after,
            } => PastChange::Link {
                attribute: attribute.clone(),
                before: all(before),
                after: all(after),
            },
            Self::Member {
                attribute,
                member,
                was_added,
            } => PastChange::Member {
                attribute: attribute.clone(),
                member: convert(member),
                was_added: *was_added,
            },
        }
    }

    /// The attribute that the change is confined to, if it is.
    pub fn attribute(&self) -> Option<&AttributeName> {
        match self {
            Self::Values(ValueChange { attribute, .. })
            | Self::Link { attribute, .. }
            | Self::Member { attribute, .. } => Some(attribute),
            _ => None,
        }
    }
}

/// The gateway keeps unrelated facts side by side in one attribute, each under a prefix such as
/// `scim:externalId:`. That prefix is a value's slot. All other values share the empty slot.
pub fn slot_of(value: &[u8]) -> &[u8] {
    /// These marks name what they are about after their kind.
    const WITH_SUBJECT: [&[u8]; 5] = [
        b"scim:filled:",
        b"scim:literal:",
        b"scim:primary:",
        b"scim:secondary:",
        b"scim:shown:",
    ];

    if !value.starts_with(b"scim:") {
        return &[];
    }
    let has_subject = WITH_SUBJECT.iter().any(|kind| value.starts_with(kind));
    let segments = value.split_inclusive(|byte| *byte == b':');
    let length = segments
        .take(2 + usize::from(has_subject))
        .map(<[u8]>::len)
        .sum();
    value.get(..length).unwrap_or(value)
}
