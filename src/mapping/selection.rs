//! The parts of a resource that a request needs, so that a search fetches no more.

use std::borrow::Cow;

use jiff::Timestamp;
use uuid::Uuid;

use super::{BackReference, Field, Reference, ResourceMapping, Roles};
use crate::ldap::{AttributeName, Entry, time};
use crate::scim::{AttributeKey, Error, ErrorKind, Json, Object, Resource};

pub struct Selection<'m> {
    pub resource_type: &'m ResourceMapping,
    pub references: Vec<&'m Reference>,
    pub back_references: Vec<&'m BackReference>,
    pub roles: Option<&'m Roles>,
    /// What a search has to ask for.
    pub attributes: Cow<'m, [AttributeName]>,
    fields: Vec<&'m Field>,
    has_active: bool,
    has_meta: bool,
}

impl<'m> Selection<'m> {
    pub fn new(
        resource_type: &'m ResourceMapping,
        is_wanted: impl Fn(&AttributeKey) -> bool,
    ) -> Self {
        let mut selection = Self::without_attributes(resource_type, &is_wanted);
        let value_mappings = selection
            .fields
            .iter()
            .flat_map(|field| field.value_mappings());
        let mut attributes: Vec<&AttributeName> = resource_type.ids.0.iter().collect();
        attributes.extend(value_mappings.flat_map(|value_mapping| {
            [&value_mapping.attribute]
                .into_iter()
                .chain(&value_mapping.fallback)
        }));
        attributes.extend(resource_type.marks.0.iter().filter(|_| {
            !selection.fields.is_empty() || selection.has_meta || selection.roles.is_some()
        }));
        attributes.extend(
            selection
                .references
                .iter()
                .map(|reference| &reference.attribute),
        );
        for back_reference in resource_type
            .back_references
            .iter()
            .filter(|back_reference| {
                selection.roles.is_some() || is_wanted(&back_reference.attribute_key)
            })
        {
            attributes.extend(
                back_reference
                    .attribute
                    .iter()
                    .chain(&back_reference.reference.by),
            );
        }
        attributes.extend(
            resource_type
                .active
                .iter()
                .filter(|_| selection.has_active)
                .flat_map(|active| active.attributes()),
        );
        attributes.extend(
            resource_type
                .created
                .iter()
                .chain(&resource_type.modified)
                .filter(|_| selection.has_meta),
        );
        attributes
            .into_iter()
            .for_each(|attribute| selection.fetch(attribute));
        selection
    }

    pub fn whole(resource_type: &'m ResourceMapping) -> Self {
        Self {
            attributes: resource_type.all_attributes().into(),
            ..Self::without_attributes(resource_type, |_| true)
        }
    }

    /// Everything that lies in the entry's own values.
    pub fn values(resource_type: &'m ResourceMapping) -> Self {
        Self::new(resource_type, |attribute_key| {
            !resource_type.needs_search(attribute_key)
        })
    }

    pub fn fetch(&mut self, attribute: &AttributeName) {
        if !self.attributes.contains(attribute) {
            self.attributes.to_mut().push(attribute.clone());
        }
    }

    /// Whether rendering it takes further searches.
    pub fn has_references(&self) -> bool {
        !self.references.is_empty() || !self.back_references.is_empty() || self.roles.is_some()
    }

    /// The resource without its references, its location and its version.
    pub fn render<'a>(&self, entry: &'a Entry, id: Uuid, now: Timestamp) -> Object<'a>
    where
        'm: 'a,
    {
        let resource_type = self.resource_type;
        let mut resource = Object::with_capacity(self.fields.len() + 6);
        resource.push("schemas", Json::List(Vec::new()));
        resource.push("id", id.to_string());
        self.render_fields(entry, &mut resource);
        if let Some(active) = resource_type.active.as_ref().filter(|_| self.has_active) {
            resource.push("active", Json::Bool(active.read(entry, now)));
        }
        if self.has_meta {
            let mut meta = Object::with_capacity(5);
            meta.push("resourceType", resource_type.name());
            for (name, attribute) in [
                ("created", &resource_type.created),
                ("lastModified", &resource_type.modified),
            ] {
                let time = attribute
                    .as_ref()
                    .and_then(|attribute| time::parse(entry.text(attribute)?));
                meta.0
                    .extend(time.map(|time| (name, time.to_string().into())));
            }
            resource.push("meta", meta);
        }
        resource_type.list_schemas(&mut resource);
        resource
    }

    /// The same, in the form that filters and PATCH work on.
    pub fn resource(&self, entry: &Entry, id: Uuid, now: Timestamp) -> Resource {
        self.render(entry, id, now).to_resource(|_| true)
    }

    pub(super) fn render_fields<'a>(&self, entry: &'a Entry, resource: &mut Object<'a>)
    where
        'm: 'a,
    {
        for field in &self.fields {
            resource.push_at(
                &field.attribute_key,
                field.read(entry, &self.resource_type.marks),
            );
        }
    }

    fn without_attributes(
        resource_type: &'m ResourceMapping,
        is_wanted: impl Fn(&AttributeKey) -> bool,
    ) -> Self {
        let is_named = |name: &str| {
            is_wanted(&AttributeKey {
                extension: None,
                name: name.to_owned(),
            })
        };
        Self {
            resource_type,
            fields: resource_type
                .fields
                .iter()
                .filter(|field| is_wanted(&field.attribute_key))
                .collect(),
            references: resource_type
                .references
                .iter()
                .map(AsRef::as_ref)
                .filter(|reference| is_wanted(&reference.attribute_key))
                .collect(),
            back_references: resource_type
                .back_references
                .iter()
                .filter(|back_reference| is_wanted(&back_reference.attribute_key))
                .collect(),
            roles: resource_type
                .roles
                .as_ref()
                .filter(|_| is_named(Roles::NAME)),
            attributes: Cow::default(),
            has_active: is_named("active"),
            has_meta: is_named("meta"),
        }
    }
}

impl ResourceMapping {
    pub fn all_attributes(&self) -> &[AttributeName] {
        self.all_attributes
            .get_or_init(|| Selection::new(self, |_| true).attributes.into_owned())
    }

    /// An entry without an id cannot be shown, and leaving it out would cut a list silently.
    pub fn id_of(&self, entry: &Entry) -> Result<Uuid, Error> {
        self.ids.read(entry).ok_or_else(|| {
            let names: Vec<&str> = self.ids.0.iter().map(AttributeName::as_str).collect();
            let detail = format!(
                "The entry {} shows no {}. Check that the mapping is the one for this directory, and \
             that the gateway may read that attribute.",
                entry.dn,
                names.join(" or ")
            );
            ErrorKind::Configuration.error(detail)
        })
    }

    /// Whether the attribute's values are other entries.
    pub fn needs_search(&self, attribute_key: &AttributeKey) -> bool {
        self.references
            .iter()
            .any(|reference| reference.attribute_key == *attribute_key)
            || self
                .back_references
                .iter()
                .any(|back_reference| back_reference.attribute_key == *attribute_key)
            || (self.roles.is_some() && *attribute_key == Roles::attribute_key())
    }

    /// Sets `schemas` to those that the resource has attributes of.
    pub fn list_schemas<'a>(&'a self, resource: &mut Object<'a>) {
        let extensions = resource
            .0
            .iter()
            .map(|(name, _)| *name)
            .filter(|name| name.bytes().any(|byte| byte == b':'));
        let schemas = std::iter::once(self.scim.schema.as_str())
            .chain(extensions)
            .map(Json::from)
            .collect();
        if let Some(listed) = resource.get_mut("schemas") {
            *listed = Json::List(schemas);
        }
    }
}
