//! Attributes whose values are other entries: `members` and `manager`, a user's `groups`, and
//! roles.
//!
//! A key is the value by which a reference names its target: a DN, or a login name in `memberUid`.

use std::iter::{Chain, Once, once};
use std::slice::Iter;
use std::sync::Arc;

use super::{Mark, Marks};
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, GroupKind, Step};
use crate::scim::{AttributeKey, Mutability};

/// An attribute that names other resources, such as `members` or `manager`.
#[derive(Debug)]
pub struct Reference {
    /// The name of the resource type that has this attribute.
    pub owner: String,
    /// The SCIM path, as the mapping spells it.
    pub path: String,
    pub attribute_key: AttributeKey,
    pub attribute: AttributeName,
    /// The names of the resource types that it can refer to.
    pub targets: Vec<String>,
    pub is_multi_valued: bool,
    pub mutability: Mutability,
    /// The attribute of the target that a key holds, where that is not its DN.
    pub by: Option<AttributeName>,
    /// The value that stands in for the keys where the attribute must not be empty.
    pub placeholder: Option<Bytes>,
    /// SCIM attributes that find the target when a client's value is not its id.
    pub match_by: Vec<String>,
    /// The kind of group that has this attribute, where a type serves several.
    pub group_kind: Option<&'static GroupKind>,
    /// The same reference as the other kinds of group that the type serves store it.
    pub other_kinds: Vec<Reference>,
}

/// An attribute that lists the resources whose reference names this one, such as `groups`.
#[derive(Clone, Debug)]
pub struct BackReference {
    pub attribute_key: AttributeKey,
    /// Where the server may keep their DNs, as in `memberOf`.
    pub attribute: Option<AttributeName>,
    pub reference: Arc<Reference>,
}

/// SCIM's `roles`, stored as membership of groups.
#[derive(Debug)]
pub struct Roles {
    /// Each role's value with its group.
    pub groups: Vec<(String, Dn)>,
    /// The role of a new user who comes without any.
    pub default: Option<String>,
    /// Whether a role's group is made when someone first gets the role.
    pub creates_groups: bool,
}

impl Reference {
    /// The members of a standard kind of group.
    pub fn standard(kind: &'static GroupKind) -> Self {
        let mut targets = vec!["User".to_owned()];
        if kind.by.is_none() {
            targets.push("Group".to_owned());
        }

        Self {
            owner: "Group".to_owned(),
            path: "members".to_owned(),
            attribute_key: AttributeKey {
                extension: None,
                name: "members".to_owned(),
            },
            attribute: AttributeName::known(kind.attribute),
            targets,
            is_multi_valued: true,
            mutability: Mutability::ReadWrite,
            by: kind.by.map(AttributeName::known),
            placeholder: kind.needs_member.then(Bytes::new),
            match_by: Vec::new(),
            group_kind: Some(kind),
            other_kinds: Vec::new(),
        }
    }

    /// This reference, followed by those of the other kinds of group.
    pub fn kinds(&self) -> Chain<Once<&Self>, Iter<'_, Self>> {
        once(self).chain(&self.other_kinds)
    }

    /// Those of the [`Self::kinds`] by which this entry lists its members. A group of several
    /// classes may have several.
    pub fn kinds_of(&self, holder: &Entry) -> Vec<&Self> {
        let is_kind = |reference: &&Self| {
            reference
                .group_kind
                .is_some_and(|kind| kind.is_class_of(holder))
        };
        let kinds: Vec<&Self> = self.kinds().filter(is_kind).collect();
        if kinds.is_empty() { vec![self] } else { kinds }
    }

    /// The attributes of a target that the keys of any kind are made from.
    pub fn key_attributes(&self) -> Vec<&AttributeName> {
        self.kinds().filter_map(|kind| kind.by.as_ref()).collect()
    }

    /// Finds the entries, of any kind, that name the target.
    pub fn naming(&self, target: &Entry) -> Filter {
        let mut filters = Vec::new();
        for kind in self.kinds() {
            filters.extend(
                kind.current_keys(target)
                    .iter()
                    .map(|key| kind.holders_filter(key)),
            );
        }
        Filter::any(filters)
    }

    /// The key that the gateway writes to name the target.
    pub fn key_of(&self, target: &Entry) -> Option<Bytes> {
        let Some(by) = &self.by else {
            return Some(target.dn.to_bytes());
        };
        let first = target.values(by).first();
        target.naming_value(by).or(first).cloned()
    }

    /// Every key that names the target now, including its aliases.
    pub fn current_keys(&self, target: &Entry) -> Vec<Bytes> {
        match &self.by {
            Some(by) => target.values(by).to_vec(),
            None => vec![target.dn.to_bytes()],
        }
    }

    /// The keys that the target had before a rename whose references are not repaired yet.
    pub fn former_keys(&self, target: &Entry, marks: &Marks) -> Vec<Bytes> {
        let label = self.former_name(b"");
        marks
            .all(target, &Mark::FormerName)
            .filter_map(|name| name.strip_prefix(&label))
            .map(Bytes::from)
            .collect()
    }

    /// The payload of the [`Mark::FormerName`] that records a key.
    pub fn former_name(&self, key: &[u8]) -> String {
        let label = self.by.as_ref().map_or("dn", AttributeName::as_str);
        let key = String::from_utf8_lossy(key);
        format!("{}:{key}", label.to_ascii_lowercase())
    }

    /// Whether two keys name the same target.
    pub fn is_same(&self, one: &[u8], other: &[u8]) -> bool {
        one == other || self.comparable(one) == self.comparable(other)
    }

    /// A form of the key that is the same for every spelling of it.
    pub fn comparable(&self, key: &[u8]) -> Bytes {
        if self.by.is_none()
            && let Some(dn) = Dn::from_bytes(key)
        {
            return dn.comparable().into();
        }
        key.to_vec()
    }

    /// The step that adds and removes keys on one entry that has this reference.
    pub fn modify(&self, holder: &Dn, added: Vec<Bytes>, removed: Vec<Bytes>) -> Step {
        Step::change_values(
            holder,
            &self.attribute,
            added,
            removed,
            self.placeholder.as_ref(),
        )
    }

    /// Finds the entries that hold this key.
    pub fn holders_filter(&self, key: &[u8]) -> Filter {
        let is_kind = self.group_kind.map_or(Filter::Always, GroupKind::filter);
        is_kind.and(Filter::equal(&self.attribute, key))
    }

    /// The placeholder for a modify that adds no key, and so may leave the attribute empty.
    pub(super) fn placeholder_if_empty(&self, added: &[Bytes]) -> Option<(AttributeName, Bytes)> {
        match &self.placeholder {
            Some(value) if added.is_empty() => Some((self.attribute.clone(), value.clone())),
            _ => None,
        }
    }
}

/// Equal back references give the same entries, whichever resource types have them.
impl PartialEq for BackReference {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.reference, &other.reference) && self.attribute == other.attribute
    }
}

impl Roles {
    pub const NAME: &str = "roles";

    pub fn attribute_key() -> AttributeKey {
        AttributeKey {
            extension: None,
            name: Self::NAME.to_owned(),
        }
    }

    /// The first role that has this group.
    pub fn role_of(&self, group: &Dn) -> Option<&str> {
        let (role, _) = self.groups.iter().find(|(_, own)| own == group)?;
        Some(role)
    }

    /// The role with this value, compared without case, and its group.
    pub fn find(&self, value: &str) -> Option<&(String, Dn)> {
        let wanted = value.to_lowercase();
        self.groups
            .iter()
            .find(|(role, _)| role.to_lowercase() == wanted)
    }
}
