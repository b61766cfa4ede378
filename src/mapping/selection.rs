//! The parts of a resource that a request needs, so that a search fetches no more.

use std::borrow::Cow;

use jiff::Timestamp;
use uuid::Uuid;

use super::{Field, Inverse, Link, ResourceMapping, Roles};
use crate::ldap::{AttributeName, Entry, time};
use crate::scim::{Address, Error, Json, Object, Resource};

pub struct Selection<'m> {
    pub kind: &'m ResourceMapping,
    pub links: Vec<&'m Link>,
    pub inverses: Vec<&'m Inverse>,
    pub roles: Option<&'m Roles>,
    /// What a search has to ask for.
    pub attributes: Cow<'m, [AttributeName]>,
    fields: Vec<&'m Field>,
    has_active: bool,
    has_meta: bool,
}

impl<'m> Selection<'m> {
    pub fn new(kind: &'m ResourceMapping, is_wanted: impl Fn(&Address) -> bool) -> Self {
        let mut selection = Self::without_attributes(kind, &is_wanted);
        let slots = selection.fields.iter().flat_map(|field| field.slots());
        let mut attributes: Vec<&AttributeName> = kind.ids.0.iter().collect();
        attributes
            .extend(slots.flat_map(|slot| [&slot.attribute].into_iter().chain(&slot.fallback)));
        attributes.extend(kind.marks.0.iter().filter(|_| {
            !selection.fields.is_empty() || selection.has_meta || selection.roles.is_some()
        }));
        attributes.extend(selection.links.iter().map(|link| &link.attribute));
        for inverse in kind
            .inverses
            .iter()
            .filter(|inverse| selection.roles.is_some() || is_wanted(&inverse.address))
        {
            attributes.extend(inverse.attribute.iter().chain(&inverse.link.by));
        }
        attributes.extend(
            kind.active
                .iter()
                .filter(|_| selection.has_active)
                .flat_map(|active| active.attributes()),
        );
        attributes.extend(
            kind.created
                .iter()
                .chain(&kind.modified)
                .filter(|_| selection.has_meta),
        );
        attributes
            .into_iter()
            .for_each(|attribute| selection.fetch(attribute));
        selection
    }

    pub fn whole(kind: &'m ResourceMapping) -> Self {
        Self {
            attributes: kind.all_attributes().into(),
            ..Self::without_attributes(kind, |_| true)
        }
    }

    /// Everything that lies in the entry's own values.
    pub fn values(kind: &'m ResourceMapping) -> Self {
        Self::new(kind, |address| !kind.needs_search(address))
    }

    pub fn fetch(&mut self, attribute: &AttributeName) {
        if !self.attributes.contains(attribute) {
            self.attributes.to_mut().push(attribute.clone());
        }
    }

    /// Whether rendering it takes further searches.
    pub fn has_references(&self) -> bool {
        !self.links.is_empty() || !self.inverses.is_empty() || self.roles.is_some()
    }

    /// The resource without its references, its location and its version.
    pub fn render<'a>(&self, entry: &'a Entry, id: Uuid, now: Timestamp) -> Object<'a>
    where
        'm: 'a,
    {
        let kind = self.kind;
        let mut resource = Object::with_capacity(self.fields.len() + 6);
        resource.push("schemas", Json::List(Vec::new()));
        resource.push("id", id.to_string());
        self.render_fields(entry, &mut resource);
        if let Some(active) = kind.active.as_ref().filter(|_| self.has_active) {
            resource.push("active", Json::Bool(active.read(entry, now)));
        }
        if self.has_meta {
            let mut meta = Object::with_capacity(5);
            meta.push("resourceType", kind.name());
            for (name, attribute) in [("created", &kind.created), ("lastModified", &kind.modified)]
            {
                let time = attribute
                    .as_ref()
                    .and_then(|attribute| time::parse(entry.text(attribute)?));
                meta.0
                    .extend(time.map(|time| (name, time.to_string().into())));
            }
            resource.push("meta", meta);
        }
        kind.list_schemas(&mut resource);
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
            resource.push_at(&field.address, field.read(entry, &self.kind.marks));
        }
    }

    fn without_attributes(kind: &'m ResourceMapping, is_wanted: impl Fn(&Address) -> bool) -> Self {
        let is_named = |name: &str| {
            is_wanted(&Address {
                extension: None,
                name: name.to_owned(),
            })
        };
        Self {
            kind,
            fields: kind
                .fields
                .iter()
                .filter(|field| is_wanted(&field.address))
                .collect(),
            links: kind
                .links
                .iter()
                .map(AsRef::as_ref)
                .filter(|link| is_wanted(&link.address))
                .collect(),
            inverses: kind
                .inverses
                .iter()
                .filter(|inverse| is_wanted(&inverse.address))
                .collect(),
            roles: kind.roles.as_ref().filter(|_| is_named(Roles::NAME)),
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
            Error::new(500, detail)
        })
    }

    /// Whether the attribute's values are other entries.
    pub fn needs_search(&self, address: &Address) -> bool {
        self.links.iter().any(|link| link.address == *address)
            || self
                .inverses
                .iter()
                .any(|inverse| inverse.address == *address)
            || (self.roles.is_some() && *address == Roles::address())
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
