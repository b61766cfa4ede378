//! Attributes whose values are other entries: `members` and `manager`, a user's `groups`, and
//! roles.
//!
//! A key is the value by which a reference names its target: a DN, or a login name in `memberUid`.

use std::sync::Arc;

use super::{Mark, Marks};
use crate::ldap::{AttributeName, Bytes, Dn, Edit, EditKind, Edits, Entry, Filter, Modify, Step};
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
}

impl Reference {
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

    /// The target's former keys, followed by its current ones.
    pub fn keys_of(&self, target: &Entry, marks: &Marks) -> Vec<Bytes> {
        let current = self.current_keys(target);
        let mut keys = self.former_keys(target, marks);
        keys.retain(|former| !current.iter().any(|key| self.is_same(key, former)));
        keys.extend(current);
        keys
    }

    /// The keys that the target had before a rename whose references are not repaired yet.
    pub fn former_keys(&self, target: &Entry, marks: &Marks) -> Vec<Bytes> {
        let label = self.former_name(b"");
        marks
            .all(target, &Mark::Was)
            .filter_map(|name| name.strip_prefix(&label))
            .map(Bytes::from)
            .collect()
    }

    /// The payload of the [`Mark::Was`] that records a key.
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
        let filler = self.filler(&added);
        let edit = Edit::new(EditKind::Values, &self.attribute, removed, added);
        Step::Modify(Modify {
            filler,
            ..Modify::new(holder, Edits::from_iter([edit]))
        })
    }

    /// Finds the entries that hold this key.
    pub fn holding(&self, key: &[u8]) -> Filter {
        Filter::equal(&self.attribute, key)
    }

    /// The placeholder for a modify that adds no key, and so may leave the attribute empty.
    pub(super) fn filler(&self, added: &[Bytes]) -> Option<(AttributeName, Bytes)> {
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

    /// The role with this value, compared without case, and its group.
    pub fn find(&self, value: &str) -> Option<&(String, Dn)> {
        let wanted = value.to_lowercase();
        self.groups
            .iter()
            .find(|(role, _)| role.to_lowercase() == wanted)
    }
}
