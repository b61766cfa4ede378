//! How one resource type is stored in the directory.

use std::iter::once;
use std::sync::{Arc, OnceLock};

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::Value;
use uuid::Uuid;

use super::defaults::{Defaults, Sources};
use super::template::Template;
use super::{
    Active, AdoptionRule, BackReference, Computed, Field, Mark, Marks, Reference, Roles,
    ValueMapping,
};
use crate::ldap::identifier::IdAttributes;
use crate::ldap::profile::PasswordMethod;
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, Search, ServerInfo, Subtrees};
use crate::scim::{AttributeKey, Error, ErrorKind, Json, Object, Resource, ResourceType};

/// One table of a mapping, such as `[User]`: where its entries are, and what each attribute means.
#[derive(Debug)]
pub struct ResourceMapping {
    pub scim: ResourceType,
    pub ids: IdAttributes,
    pub created: Option<AttributeName>,
    pub modified: Option<AttributeName>,
    pub marks: Marks,

    /// The subtree that takes new entries.
    pub base: Dn,
    /// The subtrees that hold this type's entries.
    pub scope: Subtrees,
    /// Picks this type's entries below the base, retired ones included.
    pub filter: Filter,
    pub classes: Vec<String>,
    pub rdn: AttributeName,
    /// Gives the container of an entry, as a DN relative to the base.
    pub container: Option<Template>,
    pub disabled_container: Option<Dn>,

    pub fields: Vec<Field>,
    pub defaults: Defaults,
    /// The paths of the lines that hold keys or certificates.
    pub credentials: Vec<String>,
    pub references: Vec<Arc<Reference>>,
    pub back_references: Vec<BackReference>,
    pub roles: Option<Roles>,
    /// Whether a new role replaces the old one.
    pub has_single_role: bool,
    pub active: Option<Active>,
    pub password: Option<PasswordMethod>,
    pub computed: Vec<Computed>,

    pub is_read_only: bool,
    pub on_delete: OnDelete,
    /// What anonymizing erases besides the mapped attributes.
    pub erase: Vec<AttributeName>,
    pub default_groups: Vec<Dn>,
    /// The SCIM attributes that may stand in a URL in place of the id.
    pub lookup_by: Vec<String>,
    /// The rules by which a POST finds an existing account, in order. Empty turns adoption off.
    pub adopt_by: Vec<AdoptionRule>,
    /// Whether existing entries keep their DNs, and the values that no client has sent.
    pub keeps_existing: bool,
    /// Whether the gateway lifts only the disables that it made itself.
    pub keeps_admin_disables: bool,
    /// Whether a retired entry gives up its name to a new resource that is another one.
    pub reuses_names: bool,
    /// The auxiliary class that an entry gets when its own classes do not allow an attribute.
    pub extend_with: Option<String>,
    /// The result of [`Self::all_attributes`], kept because nearly every read needs it.
    pub(super) all_attributes: OnceLock<Vec<AttributeName>>,
}

/// What DELETE does to an entry.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnDelete {
    /// Disables and hides the entry, and takes its password and its groups away.
    Retire,
    /// Disables the entry, which stays visible.
    Disable,
    /// Retires the entry, and erases what is personal.
    Anonymize,
    /// Removes the entry.
    Delete,
}

impl ResourceMapping {
    pub fn name(&self) -> &str {
        &self.scim.name
    }

    /// The subtrees that hold this type's entries. None lies in another.
    pub fn bases(&self) -> std::slice::Iter<'_, Dn> {
        self.scope.bases().iter()
    }

    /// The searches that together cover the type's scope.
    pub fn searches<'a>(
        &'a self,
        filter: Filter,
        attributes: &'a [AttributeName],
    ) -> Vec<Search<'a>> {
        self.scope.searches(filter, attributes)
    }

    /// Whether a POST looks for an existing account first.
    pub fn adopts(&self) -> bool {
        !self.adopt_by.is_empty()
    }

    /// Whether someone can sign in to an entry of this type, so that DELETE has to disable it.
    pub fn is_account(&self) -> bool {
        self.name() == "User" || self.active.is_some()
    }

    /// Whether its entries can get one-time links, which rest on a mark.
    pub fn takes_invitations(&self) -> bool {
        self.name() == "User" && !self.is_read_only && self.marks.0.is_some()
    }

    /// Whether the entry could have been disabled on this server, and is not.
    pub fn is_enabled(&self, entry: &Entry, server: &ServerInfo, now: Timestamp) -> bool {
        let is_enabled = |active: &Active| {
            !server.schema.lacks(&active.attribute) && !active.is_flagged(entry, now)
        };
        self.active.as_ref().is_some_and(is_enabled)
    }

    /// Whether a disabled POSIX account also fails PAM's account check.
    pub fn expires_shadow(&self) -> bool {
        self.active
            .as_ref()
            .is_some_and(|active| active.expires_shadow)
    }

    /// Whether `roles` or `default_groups` names the group.
    pub fn names_group(&self, group: &Dn) -> bool {
        let mut role_groups = self.roles.iter().flat_map(|roles| &roles.groups);
        self.default_groups.contains(group) || role_groups.any(|(_, dn)| dn == group)
    }

    /// Takes out of a PUT what only repeats the defaults that the entry shows.
    pub fn remove_echoed_defaults(&self, entry: &Entry, id: Uuid, sent: &mut Resource) {
        self.defaults.remove_echoes(self.sources(), entry, id, sent);
    }

    /// The entry's own value of a simple attribute of the core schema. A default does not count.
    pub fn value_of(&self, name: &str, entry: &Entry) -> Option<Value> {
        self.field(name)?
            .read(entry, &self.marks)
            .map(|value| Value::from(&value))
    }

    /// The line for the enterprise extension's `employeeNumber`.
    pub fn employee_number(&self) -> Option<&ValueMapping> {
        let field = self
            .fields
            .iter()
            .find(|field| field.attribute_key.name == "employeeNumber")?;
        field.value_mappings().next()
    }

    /// Whether DELETE keeps the entry and hides it.
    pub fn retires(&self) -> bool {
        matches!(self.on_delete, OnDelete::Retire | OnDelete::Anonymize)
    }

    pub fn contains(&self, dn: &Dn) -> bool {
        self.scope.contains(dn)
    }

    /// Picks the entries that clients can see.
    pub fn visible_filter(&self) -> Filter {
        Filter::all([
            self.filter.clone(),
            self.marks.filter(&Mark::Retired).negated(),
            self.marks.filter(&Mark::Pending).negated(),
        ])
    }

    /// The field of the core schema that has this name.
    pub fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| {
            field.attribute_key.name == name && field.attribute_key.extension.is_none()
        })
    }

    pub fn value_mappings(&self) -> impl Iterator<Item = &ValueMapping> {
        self.fields.iter().flat_map(Field::value_mappings)
    }

    pub(super) fn sources(&self) -> Sources<'_> {
        Sources {
            scim: &self.scim,
            fields: &self.fields,
            marks: &self.marks,
        }
    }

    /// `members`, if this is the type `Group`.
    pub(super) fn membership(&self) -> Option<&Arc<Reference>> {
        if self.name() != "Group" {
            return None;
        }
        self.references
            .iter()
            .find(|reference| reference.attribute_key.name == "members")
    }

    /// The entry's id. Lacking one is an error, because leaving the entry out would cut a list
    /// silently.
    pub fn id_of(&self, entry: &Entry) -> Result<Uuid, Error> {
        if let Some(id) = self.ids.read(entry) {
            return Ok(id);
        }

        let names: Vec<&str> = self.ids.0.iter().map(AttributeName::as_str).collect();
        Err(ErrorKind::Configuration.error(format!(
            "The entry {} shows no {}. Check that the mapping is the one for this directory, and \
             that the gateway may read that attribute.",
            entry.dn,
            names.join(" or ")
        )))
    }

    /// The `display` of the resource where another one refers to it.
    pub fn label(&self, entry: &Entry) -> Option<String> {
        let has_sent_values = self.marks.has(entry, &Mark::AnySent);
        self.label_fields().find_map(|field| {
            let value = if has_sent_values {
                field.read(entry, &self.marks)?
            } else {
                field.read_stored(entry, &self.marks)?
            };
            value.as_str().map(str::to_owned)
        })
    }

    /// What a search has to ask for to learn an entry's id and its [`Self::label`].
    pub fn label_attributes(&self) -> Vec<AttributeName> {
        let mut attributes = self.ids.0.clone();
        for value_mapping in self.label_mappings() {
            attributes.extend(value_mapping.attributes().cloned());
        }

        // The marks tell a placeholder from a real value, and keep a name that was altered.
        let mut label_mappings = self.label_mappings();
        if label_mappings.any(|mapping| mapping.placeholder.is_some() || mapping.fit.is_some()) {
            attributes.extend(self.marks.0.clone());
        }
        attributes
    }

    /// What a search for the whole resource asks for.
    pub fn all_attributes(&self) -> &[AttributeName] {
        self.all_attributes
            .get_or_init(|| self.attributes_for(|_| true))
    }

    /// Whether the attribute's values are other entries.
    pub fn needs_search(&self, key: &AttributeKey) -> bool {
        let mut references = self.references.iter();
        let mut back_references = self.back_references.iter();
        references.any(|reference| reference.attribute_key == *key)
            || back_references.any(|reference| reference.attribute_key == *key)
            || (self.roles.is_some() && *key == Roles::attribute_key())
    }

    /// Sets `schemas` to those that the resource has attributes of.
    pub fn list_schemas<'a>(&'a self, resource: &mut Object<'a>) {
        let names = resource.0.iter().map(|(name, _)| *name);
        let extensions = names.filter(|name| name.bytes().any(|byte| byte == b':'));
        let schemas = once(self.scim.schema.as_str())
            .chain(extensions)
            .map(Json::from)
            .collect();

        if let Some(listed) = resource.get_mut("schemas") {
            *listed = Json::List(schemas);
        }
    }

    /// How a password is set. Users have a method even where clients may not set one, because the
    /// gateway gives them random passwords.
    pub fn password_method(&self, server: &ServerInfo) -> Option<PasswordMethod> {
        if self.password.is_none() && self.name() == "User" {
            return Some(server.profile.password_method);
        }
        self.password
    }

    /// The SCIM attributes that are stored in a directory attribute, as the mapping spells them.
    pub fn paths_of(&self, attribute: &AttributeName) -> Vec<String> {
        self.paths(attribute, |_| true)
    }

    /// The SCIM attributes that these values of a directory attribute can have come from.
    pub fn paths_writing(&self, attribute: &AttributeName, values: &[Bytes]) -> Vec<String> {
        self.paths(attribute, |value_mapping| {
            let prefix = value_mapping.prefix.as_bytes();
            prefix.is_empty() || values.iter().any(|value| value.starts_with(prefix))
        })
    }

    /// What a search has to ask for to show these SCIM attributes.
    pub(super) fn attributes_for(
        &self,
        is_wanted: impl Fn(&AttributeKey) -> bool,
    ) -> Vec<AttributeName> {
        let wants_core = |name: &str| {
            is_wanted(&AttributeKey {
                extension: None,
                name: name.to_owned(),
            })
        };
        let wants_meta = wants_core("meta");
        let wants_roles = self.roles.is_some() && wants_core(Roles::NAME);

        let mut needed: Vec<&AttributeName> = self.ids.0.iter().collect();
        let mut needs_marks = wants_meta || wants_roles;
        for field in &self.fields {
            let key = &field.attribute_key;
            if is_wanted(key) || self.defaults.depend_on(key, &is_wanted) {
                needed.extend(field.value_mappings().flat_map(ValueMapping::attributes));
                needed.extend(field.value_mappings().filter_map(ValueMapping::overflow));
                needs_marks = true;
            }
        }
        if needs_marks {
            needed.extend(&self.marks.0);
        }

        for reference in &self.references {
            if is_wanted(&reference.attribute_key) {
                needed.extend(reference.kinds().map(|kind| &kind.attribute));
            }
        }
        for back_reference in &self.back_references {
            if wants_roles || is_wanted(&back_reference.attribute_key) {
                needed.extend(&back_reference.attribute);
                needed.extend(back_reference.reference.key_attributes());
            }
        }

        if let Some(active) = &self.active
            && wants_core("active")
        {
            needed.extend(active.attributes());
        }
        if wants_meta {
            needed.extend(&self.created);
            needed.extend(&self.modified);
        }

        let mut attributes = Vec::new();
        for attribute in needed {
            if !attributes.contains(attribute) {
                attributes.push(attribute.clone());
            }
        }
        attributes
    }

    fn paths(
        &self,
        attribute: &AttributeName,
        is_included: impl Fn(&ValueMapping) -> bool,
    ) -> Vec<String> {
        let mut paths = Vec::new();
        for value_mapping in self.value_mappings() {
            if value_mapping.attribute == *attribute && is_included(value_mapping) {
                paths.push(value_mapping.path.clone());
            }
        }
        for reference in &self.references {
            if reference.kinds().any(|kind| kind.attribute == *attribute) {
                paths.push(reference.path.clone());
            }
        }
        if let Some(active) = &self.active
            && active.attribute == *attribute
        {
            paths.push("active".to_owned());
        }
        paths
    }

    fn label_mappings(&self) -> impl Iterator<Item = &ValueMapping> {
        self.label_fields().flat_map(Field::value_mappings)
    }

    fn label_fields(&self) -> impl Iterator<Item = &Field> {
        ["displayName", "userName"]
            .into_iter()
            .filter_map(|name| self.field(name))
    }
}
