//! The parts of a resource that a request needs, so that a search fetches no more.

use std::borrow::Cow;

use jiff::Timestamp;
use uuid::Uuid;

use super::{BackReference, Field, Mark, Reference, ResourceMapping, Roles};
use crate::ldap::{AttributeName, Entry, time};
use crate::scim::{AttributeKey, Json, Object, Resource};

/// Some of a resource type's SCIM attributes, with the directory attributes that they come from.
pub struct Selection<'m> {
    pub resource_type: &'m ResourceMapping,
    pub references: Vec<&'m Reference>,
    pub back_references: Vec<&'m BackReference>,
    pub roles: Option<&'m Roles>,
    /// What a search has to ask for.
    pub attributes: Cow<'m, [AttributeName]>,
    fields: Vec<&'m Field>,
    has_defaults: bool,
    has_active: bool,
    has_meta: bool,
}

impl<'m> Selection<'m> {
    pub fn new(
        resource_type: &'m ResourceMapping,
        is_wanted: impl Fn(&AttributeKey) -> bool,
    ) -> Self {
        let attributes = resource_type.attributes_for(&is_wanted);
        Self::with_attributes(resource_type, is_wanted, attributes.into())
    }

    /// Selects every attribute.
    pub fn whole(resource_type: &'m ResourceMapping) -> Self {
        let attributes = resource_type.all_attributes();
        Self::with_attributes(resource_type, |_| true, attributes.into())
    }

    /// Selects the values that the entry itself holds, without references and defaults.
    pub fn values(resource_type: &'m ResourceMapping) -> Self {
        Self {
            has_defaults: false,
            ..Self::new(resource_type, |key| !resource_type.needs_search(key))
        }
    }

    /// Makes the search ask for one more directory attribute.
    pub fn fetch(&mut self, attribute: &AttributeName) {
        if !self.attributes.contains(attribute) {
            self.attributes.to_mut().push(attribute.clone());
        }
    }

    /// Whether rendering the selection takes further searches.
    pub fn has_references(&self) -> bool {
        !self.references.is_empty() || !self.back_references.is_empty() || self.roles.is_some()
    }

    /// The resource without its references, its location and its version.
    pub fn render<'a>(&self, entry: &'a Entry, id: Uuid, now: Timestamp) -> Object<'a>
    where
        'm: 'a,
    {
        let mut resource = Object::with_capacity(self.fields.len() + 6);
        resource.push("schemas", Json::List(Vec::new()));
        resource.push("id", id.to_string());
        self.render_fields(entry, &mut resource);
        if self.has_defaults {
            let defaults = &self.resource_type.defaults;
            let sources = self.resource_type.sources();
            defaults.show(&self.fields, sources, entry, id, &mut resource);
        }

        if self.has_active
            && let Some(active) = &self.resource_type.active
        {
            resource.push("active", Json::Bool(active.is_active(entry, now)));
        }
        if self.has_meta {
            resource.push("meta", self.render_meta(entry));
        }

        self.resource_type.list_schemas(&mut resource);
        resource
    }

    /// What [`Self::render`] gives, in the form that filters and PATCH work on.
    pub fn resource(&self, entry: &Entry, id: Uuid, now: Timestamp) -> Resource {
        self.render(entry, id, now).to_resource(|_| true)
    }

    /// The values for templates, whose results go to the directory too. So they get the form that it
    /// can hold, except in lists, where they need every element.
    pub(super) fn render_for_templates<'a>(&self, entry: &'a Entry, resource: &mut Object<'a>)
    where
        'm: 'a,
    {
        let marks = &self.resource_type.marks;
        for field in &self.fields {
            let value = if field.is_list {
                field.read(entry, marks)
            } else {
                field.read_stored(entry, marks)
            };
            resource.push_at(&field.attribute_key, value);
        }
    }

    fn render_fields<'a>(&self, entry: &'a Entry, resource: &mut Object<'a>)
    where
        'm: 'a,
    {
        let marks = &self.resource_type.marks;
        // Few entries have such marks, so one look spares every field its own.
        let has_sent_values = marks.has(entry, &Mark::AnySent);
        for field in &self.fields {
            let value = if has_sent_values {
                field.read(entry, marks)
            } else {
                field.read_stored(entry, marks)
            };
            resource.push_at(&field.attribute_key, value);
        }
    }

    fn render_meta(&self, entry: &Entry) -> Object<'m> {
        let resource_type = self.resource_type;
        let mut meta = Object::with_capacity(5);
        meta.push("resourceType", resource_type.name());

        let timestamps = [
            ("created", &resource_type.created),
            ("lastModified", &resource_type.modified),
        ];
        for (name, attribute) in timestamps {
            if let Some(attribute) = attribute
                && let Some(time) = entry.text(attribute).and_then(time::parse)
            {
                meta.push(name, time.to_string());
            }
        }
        meta
    }

    fn with_attributes(
        resource_type: &'m ResourceMapping,
        is_wanted: impl Fn(&AttributeKey) -> bool,
        attributes: Cow<'m, [AttributeName]>,
    ) -> Self {
        let wants_core = |name: &str| {
            is_wanted(&AttributeKey {
                extension: None,
                name: name.to_owned(),
            })
        };
        let fields = resource_type.fields.iter();
        let references = resource_type.references.iter().map(AsRef::as_ref);
        let back_references = resource_type.back_references.iter();
        let roles = match &resource_type.roles {
            Some(roles) if wants_core(Roles::NAME) => Some(roles),
            _ => None,
        };

        Self {
            resource_type,
            fields: fields
                .filter(|field| is_wanted(&field.attribute_key))
                .collect(),
            references: references
                .filter(|reference: &&Reference| is_wanted(&reference.attribute_key))
                .collect(),
            back_references: back_references
                .filter(|reference| is_wanted(&reference.attribute_key))
                .collect(),
            roles,
            attributes,
            has_defaults: !resource_type.defaults.0.is_empty(),
            has_active: wants_core("active"),
            has_meta: wants_core("meta"),
        }
    }
}
