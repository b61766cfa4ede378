//! The steps of a write, as data that can be checked, logged, executed and reversed.

use secrecy::SecretString;

use super::{AttributeName, Bytes, Dn, Edit, EditKind, Edits, Filter, Repair};

/// Steps in an order that is safe to break off anywhere.
#[derive(Debug, Default)]
pub struct Plan {
    pub steps: Vec<Step>,
    /// After a refusal the earlier steps are undone, unless this entry has stopped matching.
    pub undo_only_if: Option<(Dn, Filter)>,
}

/// A write, a check of what the writes achieved, or a repair of references.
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
    },
    /// The Password Modify operation (RFC 3062), by which the server hashes the password.
    SetPassword {
        dn: Dn,
        password: SecretString,
    },
    /// `held` is what the entry held, for the audit log.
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
    /// Fails unless the filter still finds each of these entries. Otherwise a value that the plan
    /// wrote to name one of them is already stale.
    VerifyStillMatching {
        dns: Vec<Dn>,
        base: Dn,
        filter: Filter,
    },
    /// Fails if the entry matches the filter of the mapping's `protect` rule.
    VerifyUnprotected {
        dn: Dn,
        filter: Filter,
    },
    /// Reads the entry as the plan's result, and fails unless it matches the filter.
    ReadBack {
        dn: Dn,
        filter: Filter,
        attributes: Vec<AttributeName>,
    },
    /// Comes last. If it fails, the earlier steps stay in force.
    RepairReferences(Box<Repair>),
}

/// One modify request.
#[derive(Clone, Debug)]
pub struct Modify {
    pub dn: Dn,
    pub edits: Edits,
    /// An assertion that the entry must pass.
    pub guard: Option<Filter>,
    /// A placeholder, which is added if the server refuses to leave the attribute without values.
    pub placeholder_if_empty: Option<(AttributeName, Bytes)>,
    /// Whether the plan goes on if the gateway has no right to make this change.
    pub is_optional: bool,
}

impl Plan {
    /// A plan whose steps are always undone after a refusal.
    pub fn of(steps: Vec<Step>) -> Self {
        Self {
            steps,
            undo_only_if: None,
        }
    }
}

impl Step {
    /// An add of a new entry with these attributes.
    pub fn add(dn: &Dn, attributes: &[(AttributeName, &str)]) -> Self {
        let edit = |(attribute, value): &(AttributeName, &str)| {
            Edit::new(
                EditKind::Overwrite,
                attribute,
                Vec::new(),
                vec![value.as_bytes().to_vec()],
            )
        };
        Self::Add {
            dn: dn.clone(),
            edits: attributes.iter().map(edit).collect(),
        }
    }

    /// A modify that removes the password. Unlike a new password, no policy refuses that.
    pub fn erase_password(dn: &Dn) -> Self {
        // The old value is unknown. A made-up one keeps the edit from being dropped as no change.
        let attribute = AttributeName::known("userPassword");
        let edit = Edit::new(EditKind::Secret, &attribute, vec![Vec::new()], Vec::new());
        Self::Modify(Modify::new(dn, Edits::from_iter([edit])))
    }

    /// A modify, unless the edits change nothing.
    pub fn modify(dn: &Dn, edits: Edits) -> Option<Self> {
        (!edits.is_empty()).then(|| Self::Modify(Modify::new(dn, edits)))
    }

    /// A modify that adds and removes single values of one attribute, such as a group's members.
    pub fn change_values(
        dn: &Dn,
        attribute: &AttributeName,
        added: Vec<Bytes>,
        removed: Vec<Bytes>,
        placeholder: Option<&Bytes>,
    ) -> Self {
        let placeholder_if_empty = match placeholder {
            Some(placeholder) if added.is_empty() => Some((attribute.clone(), placeholder.clone())),
            _ => None,
        };
        let edit = Edit::new(EditKind::Values, attribute, removed, added);
        Self::Modify(Modify {
            placeholder_if_empty,
            ..Modify::new(dn, [edit].into_iter().collect())
        })
    }

    /// The entry that the step changes, if it is a single write.
    pub fn written_dn(&self) -> Option<&Dn> {
        match self {
            Self::Add { dn, .. }
            | Self::Modify(Modify { dn, .. })
            | Self::Rename { from: dn, .. }
            | Self::SetPassword { dn, .. }
            | Self::Delete { dn, .. } => Some(dn),
            _ => None,
        }
    }

    /// The entry that the step changes, unless the plan may succeed without that.
    pub fn required_dn(&self) -> Option<&Dn> {
        match self {
            Self::Modify(modify) if modify.is_optional => None,
            _ => self.written_dn(),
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
            placeholder_if_empty: None,
            is_optional: false,
        }
    }
}
