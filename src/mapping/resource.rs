//! How one resource type lies in the directory.

use std::sync::{Arc, OnceLock};

use serde::Deserialize;

use super::template::Template;
use super::{Active, BackReference, Computed, Field, Mark, Marks, Reference, Roles, ValueMapping};
use crate::ldap::identifier::IdAttributes;
use crate::ldap::profile::PasswordMethod;
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, ServerInfo};
use crate::scim::ResourceType;

#[derive(Debug)]
pub struct ResourceMapping {
    pub scim: ResourceType,
    pub ids: IdAttributes,
    pub created: Option<AttributeName>,
    pub modified: Option<AttributeName>,
    pub marks: Marks,

    pub base: Dn,
    /// Picks this type's entries below the base, retired ones included.
    pub filter: Filter,
    pub classes: Vec<String>,
    pub rdn: AttributeName,
    /// Gives a DN relative to the base.
    pub container: Option<Template>,
    pub disabled_container: Option<Dn>,

    pub fields: Vec<Field>,
    pub references: Vec<Arc<Reference>>,
    pub back_references: Vec<BackReference>,
    pub roles: Option<Roles>,
    pub active: Option<Active>,
    pub password: Option<PasswordMethod>,
    pub computed: Vec<Computed>,

    pub is_read_only: bool,
    pub on_delete: OnDelete,
    /// What anonymising erases besides the mapped attributes.
    pub erase: Vec<AttributeName>,
    pub default_groups: Vec<Dn>,
    /// The SCIM attributes that may stand in a URL in place of the id.
    pub lookup_by: Vec<String>,
    /// What a search for the whole resource asks for, once that has been worked out.
    pub(super) all_attributes: OnceLock<Vec<AttributeName>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnDelete {
    Retire,
    Disable,
    Anonymize,
    Delete,
}

impl ResourceMapping {
    pub fn name(&self) -> &str {
        &self.scim.name
    }

    /// The subtrees that hold its entries. Neither lies in the other.
    pub fn bases(&self) -> impl Iterator<Item = &Dn> + Send + use<'_> {
        let apart = self
            .disabled_container
            .as_ref()
            .filter(|container| !container.is_within(&self.base));
        std::iter::once(&self.base).chain(apart)
    }

    pub fn retires(&self) -> bool {
        matches!(self.on_delete, OnDelete::Retire | OnDelete::Anonymize)
    }

    pub fn contains(&self, dn: &Dn) -> bool {
        self.bases().any(|base| dn.is_within(base))
    }

    /// Picks the entries that clients can see.
    pub fn visible(&self) -> Filter {
        let hidden = [Mark::Retired, Mark::Pending].map(|mark| self.marks.filter(&mark).negated());
        Filter::all([self.filter.clone()].into_iter().chain(hidden))
    }

    /// One of the core schema.
    pub fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| {
            field.attribute_key.name == name && field.attribute_key.extension.is_none()
        })
    }

    pub fn value_mappings(&self) -> impl Iterator<Item = &ValueMapping> {
        self.fields.iter().flat_map(Field::value_mappings)
    }

    /// What stands for the resource where another one refers to it.
    pub fn label(&self, entry: &Entry) -> Option<String> {
        self.label_slots().find_map(|value_mapping| {
            Some(
                value_mapping
                    .values(entry, &self.marks)
                    .next()?
                    .as_str()?
                    .to_owned(),
            )
        })
    }

    pub fn label_attributes(&self) -> Vec<AttributeName> {
        let marks = self.marks.0.iter().filter(|_| {
            self.label_slots()
                .any(|value_mapping| value_mapping.placeholder.is_some())
        });
        let own = self.label_slots().flat_map(|value_mapping| {
            [&value_mapping.attribute]
                .into_iter()
                .chain(&value_mapping.fallback)
        });
        self.ids.0.iter().chain(own).chain(marks).cloned().collect()
    }

    /// Accounts get a password of the gateway's choosing also where clients may not set one.
    pub fn password_method(&self, server: &ServerInfo) -> Option<PasswordMethod> {
        let usual = server.profile.password_method;
        self.password.or((self.name() == "User").then_some(usual))
    }

    /// The SCIM attributes that are stored in a directory attribute, as the mapping spells them.
    pub fn paths_of(&self, attribute: &AttributeName) -> Vec<String> {
        self.paths(attribute, |_| true)
    }

    /// Those of them that these values can have come from.
    pub fn paths_writing(&self, attribute: &AttributeName, values: &[Bytes]) -> Vec<String> {
        self.paths(attribute, |value_mapping| {
            value_mapping.prefix.is_empty()
                || values
                    .iter()
                    .any(|value| value.starts_with(value_mapping.prefix.as_bytes()))
        })
    }

    fn paths(
        &self,
        attribute: &AttributeName,
        is_meant: impl Fn(&ValueMapping) -> bool,
    ) -> Vec<String> {
        let value_mappings = self
            .value_mappings()
            .filter(|value_mapping| {
                value_mapping.attribute == *attribute && is_meant(value_mapping)
            })
            .map(|value_mapping| value_mapping.path.clone());
        let references = self
            .references
            .iter()
            .filter(|reference| reference.attribute == *attribute)
            .map(|reference| reference.path.clone());
        let active = self
            .active
            .iter()
            .filter(|active| active.attribute == *attribute)
            .map(|_| "active".to_owned());
        value_mappings.chain(references).chain(active).collect()
    }

    fn label_slots(&self) -> impl Iterator<Item = &ValueMapping> {
        ["displayName", "userName"]
            .into_iter()
            .filter_map(|name| self.field(name))
            .flat_map(Field::value_mappings)
    }
}
