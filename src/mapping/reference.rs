//! Attributes whose values are other entries: `members` and `manager`, a user's `groups`, and roles.

use std::sync::Arc;

use super::{Mark, Marks};
use crate::ldap::{AttributeName, Bytes, Dn, Edit, EditKind, Entry, Filter, Modify, Step};
use crate::scim::{AttributeKey, Mutability};

#[derive(Debug)]
pub struct Reference {
    /// The name of the type that has it.
    pub owner: String,
    /// As the mapping spells it.
    pub path: String,
    pub attribute_key: AttributeKey,
    pub attribute: AttributeName,
    /// The names of the types that it can refer to.
    pub targets: Vec<String>,
    pub is_multi_valued: bool,
    pub mutability: Mutability,
    /// The attribute of the target that a value holds, where that is not its DN.
    pub by: Option<AttributeName>,
    /// Stands in an attribute that must not be empty.
    pub placeholder: Option<Bytes>,
    /// SCIM attributes that find the target when a value is not its id.
    pub match_by: Vec<String>,
}

/// The entries whose link names this one.
#[derive(Clone, Debug)]
pub struct BackReference {
    pub attribute_key: AttributeKey,
    /// Where the server may keep their DNs, as in `memberOf`.
    pub attribute: Option<AttributeName>,
    pub reference: Arc<Reference>,
}

#[derive(Debug)]
pub struct Roles {
    /// Each role's value with its group.
    pub groups: Vec<(String, Dn)>,
    /// Given to a new user who comes without any.
    pub default: Option<String>,
}

impl Reference {
    /// The value that names the target.
    pub fn key_of(&self, target: &Entry) -> Option<Bytes> {
        match &self.by {
            None => Some(target.dn.to_bytes()),
            Some(by) => target
                .naming_value(by)
                .or(target.values(by).first())
                .cloned(),
        }
    }

    /// Every value that names the target, its aliases too.
    pub fn current_keys(&self, target: &Entry) -> Vec<Bytes> {
        self.by.as_ref().map_or_else(
            || vec![target.dn.to_bytes()],
            |by| target.values(by).to_vec(),
        )
    }

    /// Those, and the names that it had before a rename that is not settled yet.
    pub fn keys_of(&self, target: &Entry, marks: &Marks) -> Vec<Bytes> {
        let current = self.current_keys(target);
        let former = self
            .former_keys(target, marks)
            .into_iter()
            .filter(|key| !current.iter().any(|own| self.is_same(own, key)));
        former
            .collect::<Vec<_>>()
            .into_iter()
            .chain(current)
            .collect()
    }

    pub fn former_keys(&self, target: &Entry, marks: &Marks) -> Vec<Bytes> {
        let label = self.former_name(b"");
        marks
            .all(target, &Mark::Was)
            .filter_map(|name| name.strip_prefix(&label))
            .map(Bytes::from)
            .collect()
    }

    /// What follows the mark that records a key.
    pub fn former_name(&self, key: &[u8]) -> String {
        format!(
            "{}:{}",
            self.by
                .as_ref()
                .map_or("dn", AttributeName::as_str)
                .to_ascii_lowercase(),
            String::from_utf8_lossy(key)
        )
    }

    pub fn is_same(&self, one: &[u8], other: &[u8]) -> bool {
        one == other || self.comparable(one) == self.comparable(other)
    }

    /// The same for every spelling of a key.
    pub fn comparable(&self, key: &[u8]) -> Bytes {
        let dn = Dn::from_bytes(key).filter(|_| self.by.is_none());
        dn.map_or_else(|| key.to_vec(), |dn| dn.comparable().into())
    }

    /// Adds and removes values on one entry that has this link.
    pub fn modify(&self, holder: &Dn, added: Vec<Bytes>, removed: Vec<Bytes>) -> Step {
        let filler = self
            .placeholder
            .clone()
            .filter(|_| added.is_empty())
            .map(|filler| (self.attribute.clone(), filler));
        let edit = Edit::new(EditKind::Values, &self.attribute, removed, added);
        Step::Modify(Modify {
            filler,
            ..Modify::new(holder, [edit].into_iter().collect())
        })
    }

    /// Finds the entries that hold this value.
    pub fn holding(&self, key: &[u8]) -> Filter {
        Filter::equal(&self.attribute, key)
    }
}

/// Equal ones give the same entries, whichever types have them.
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

    pub fn find(&self, value: &str) -> Option<&(String, Dn)> {
        self.groups
            .iter()
            .find(|(role, _)| role.to_lowercase() == value.to_lowercase())
    }
}
