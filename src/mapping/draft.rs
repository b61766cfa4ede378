//! An entry on its way from what was read to what is wanted. The difference becomes a plan.

mod account;
mod place;
mod plan;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use jiff::Timestamp;
use secrecy::SecretString;
use serde_json::Value;
use uuid::Uuid;

use super::template::Context;
use super::{
    Computed, Mark, OnDelete, Placeholder, Reference, ResourceMapping, Selection, Source, Trigger,
    ValueMapping,
};
use crate::ldap::{AttributeName, Bytes, Dn, Entry, ServerInfo, Step};
use crate::scim::normalize::Skipped;
use crate::scim::{Error, Mutability, Object, Resource};

pub struct Draft<'m> {
    pub resource_type: &'m ResourceMapping,
    /// Has the root DN when the entry is new.
    pub original: Entry,
    pub entry: Entry,
    /// Made before the entry is added or moved.
    pub containers: Vec<Step>,
    /// Changes to the groups that the entry joins or leaves, by its original name.
    pub group_steps: Vec<Step>,
    /// Proofs, or a delete: what follows the changes to the entry.
    pub later_steps: Vec<Step>,
    /// Whether the write must fail if another gets in first, whatever that one changes.
    pub is_conditional: bool,
    server: Arc<ServerInfo>,
    now: Timestamp,
    intent: Intent,
    /// What templates saw before and see now, once a value has changed.
    contexts: Option<(Context, Context)>,
    /// What the request says about `active`, if anything.
    wish: Option<bool>,
    password: Option<SecretString>,
    /// Set just before the password, to push the old one out of the server's memory.
    interim_password: Option<SecretString>,
    /// Written along with a client's password.
    after_password: Vec<(AttributeName, Bytes)>,
    link_changes: Vec<LinkChange<'m>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Intent {
    /// Also of a revival.
    Create,
    Replace,
    Patch,
    Erase,
}

/// A value that no other entry may have.
pub struct UniqueValue<'m> {
    pub value_mapping: &'m ValueMapping,
    pub value: Value,
}

/// A computed attribute whose value takes the directory's help to choose.
pub struct UnresolvedValue<'m> {
    pub computed: &'m Computed,
    /// The template's result, to which a suffix may have to be added.
    pub stem: String,
}

struct LinkChange<'m> {
    reference: &'m Reference,
    added: Vec<Bytes>,
    removed: Vec<Bytes>,
}

impl<'m> Draft<'m> {
    /// What a write has to read of an entry: all but the lists of references.
    pub fn selection(resource_type: &'m ResourceMapping, server: &ServerInfo) -> Selection<'m> {
        let mut selection = Selection::values(resource_type);
        let single_links = resource_type
            .references
            .iter()
            .filter(|reference| !reference.is_multi_valued)
            .map(|reference| &reference.attribute);
        let computed = resource_type
            .computed
            .iter()
            .filter(|computed| computed.trigger != Trigger::Password)
            .map(|computed| &computed.attribute);
        let erased = resource_type
            .erase
            .iter()
            .filter(|_| resource_type.on_delete == OnDelete::Anonymize);
        single_links
            .chain(computed)
            .chain(erased)
            .chain([&resource_type.rdn])
            .for_each(|attribute| selection.fetch(attribute));
        for name in server.profile.read_before_write {
            selection.fetch(&AttributeName::known(name));
        }
        selection
    }

    /// An entry with the root DN stands for one that does not exist yet.
    pub fn new(
        resource_type: &'m ResourceMapping,
        original: Entry,
        intent: Intent,
        server: Arc<ServerInfo>,
        now: Timestamp,
    ) -> Self {
        let mut entry = original.clone();
        if original.dn.is_root() {
            entry.set(
                &AttributeName::OBJECT_CLASS,
                resource_type
                    .classes
                    .iter()
                    .map(|class| class.clone().into_bytes())
                    .collect(),
            );
        }
        if intent == Intent::Create {
            [Mark::Retired, Mark::Pending]
                .iter()
                .for_each(|mark| resource_type.marks.flag(&mut entry, mark, false));
        }
        Self {
            resource_type,
            original,
            entry,
            server,
            now,
            intent,
            containers: Vec::new(),
            group_steps: Vec::new(),
            later_steps: Vec::new(),
            is_conditional: false,
            contexts: None,
            wish: None,
            password: None,
            interim_password: None,
            after_password: Vec::new(),
            link_changes: Vec::new(),
        }
    }

    pub fn is_new(&self) -> bool {
        self.original.dn.is_root()
    }

    /// Takes over every mapped value of the resource, and returns the unique ones that are new.
    pub fn set_values(
        &mut self,
        resource: &Resource,
        skipped: &mut Skipped,
    ) -> Result<Vec<UniqueValue<'m>>, Error> {
        let (resource_type, marks) = (self.resource_type, &self.resource_type.marks);
        for field in &resource_type.fields {
            field.write(
                &mut self.entry,
                marks,
                field.attribute_key.get(resource),
                self.intent,
                skipped,
            )?;
        }
        if !self.is_new() && self.entry.attributes == self.original.attributes {
            return Ok(Vec::new());
        }
        let (before, after) = (self.context(&self.original), self.context(&self.entry));
        let mut unique_values = Vec::new();
        for value_mapping in resource_type.value_mappings().filter(|value_mapping| {
            value_mapping.placeholder.is_some() || value_mapping.uniqueness.is_some()
        }) {
            let (old, new) = (
                value_mapping.read(&self.original, marks),
                value_mapping.read(&self.entry, marks),
            );
            let is_stale = match &value_mapping.placeholder {
                Some(Placeholder::Template(template)) => {
                    template.render(&before).ok() != template.render(&after).ok()
                }
                _ => false,
            };
            if new.is_empty() && (self.is_new() || !old.is_empty() || is_stale) {
                value_mapping.fill(&mut self.entry, marks, &after)?;
            }
            unique_values.extend(
                new.into_iter()
                    .filter(|value| value_mapping.uniqueness.is_some() && !old.contains(value))
                    .map(|value| UniqueValue {
                        value_mapping,
                        value,
                    }),
            );
        }
        self.contexts = Some((before, after));
        Ok(unique_values)
    }

    /// Erases what is personal. The attributes that must have a value get one made from the id.
    pub fn anonymize(&mut self, id: Uuid) -> Result<(), Error> {
        let resource_type = self.resource_type;
        let mut resource = Resource::new();
        for field in resource_type.fields.iter().filter(|field| {
            !field.is_list
                && field
                    .value_mappings()
                    .any(|value_mapping| value_mapping.is_required)
        }) {
            let longest = field
                .value_mappings()
                .filter_map(|value_mapping| value_mapping.max_characters)
                .min()
                .unwrap_or(usize::MAX);
            let name = Value::from(
                format!("retired-{}", id.simple())
                    .chars()
                    .take(longest)
                    .collect::<String>(),
            );
            let subs = field
                .element_mappings
                .iter()
                .flat_map(|element_mapping| &element_mapping.value_mappings)
                .filter(|(_, value_mapping)| value_mapping.is_required);
            let parts: Resource = subs
                .filter_map(|(sub, _)| Some((sub.clone()?, name.clone())))
                .collect();
            field.attribute_key.set(
                &mut resource,
                Some(if parts.is_empty() { name } else { parts.into() }),
            );
        }
        self.set_values(&resource, &mut Skipped::default())?;
        // A naming attribute keeps its aliases through an ordinary change.
        for (attribute, value) in self.entry.dn.rdn().to_vec() {
            if resource_type
                .value_mappings()
                .any(|value_mapping| value_mapping.attribute == attribute)
            {
                self.entry.set(&attribute, vec![value.into_bytes()]);
            }
        }
        let references = resource_type.references.iter().filter(|reference| {
            !reference.is_multi_valued && reference.mutability != Mutability::ReadOnly
        });
        references.for_each(|reference| self.set_reference(reference, None));
        resource_type
            .erase
            .iter()
            .filter(|attribute| resource_type.paths_of(attribute).is_empty())
            .for_each(|attribute| self.entry.set(attribute, Vec::new()));
        Ok(())
    }

    /// Writes the computed attributes that are due, and returns those that it cannot settle alone.
    /// `parent` is where the entry will lie.
    pub fn compute(&mut self, parent: &Dn) -> Result<Vec<UnresolvedValue<'m>>, Error> {
        let mut unsettled = Vec::new();
        for computed in self
            .resource_type
            .computed
            .iter()
            .filter(|computed| computed.trigger != Trigger::Password)
        {
            let is_naming = self.original.naming_value(&computed.attribute).is_some();
            let stem = match (&self.contexts, &computed.source) {
                (_, Source::Allocate(_)) => self.is_new().then(String::new),
                (Some((_, after)), _) if self.is_new() => computed.render(after)?,
                (Some((before, after)), _)
                    if computed.trigger == Trigger::Change || self.intent == Intent::Erase =>
                {
                    let old = computed.render(before).ok().flatten();
                    computed
                        .render(after)?
                        .filter(|new| Some(new) != old.as_ref())
                }
                _ => None,
            };
            // A name that is free in one container may be taken in the next.
            let is_moving = is_naming && computed.is_unique && *parent != self.original.dn.parent();
            match stem.or_else(|| {
                self.entry
                    .text(&computed.attribute)
                    .filter(|_| is_moving)
                    .map(str::to_owned)
            }) {
                Some(stem)
                    if computed.is_unique || matches!(computed.source, Source::Allocate(_)) =>
                {
                    unsettled.push(UnresolvedValue { computed, stem })
                }
                Some(text) => computed.write(&mut self.entry, &text),
                None => {}
            }
        }
        Ok(unsettled)
    }

    /// Sets or clears a link that holds one value.
    pub fn set_reference(&mut self, reference: &Reference, key: Option<Bytes>) {
        self.entry.set(
            &reference.attribute,
            key.or(reference.placeholder.clone()).into_iter().collect(),
        );
    }

    /// Changes a link that holds many. The caller knows which values are there.
    pub fn change_reference(
        &mut self,
        reference: &'m Reference,
        added: Vec<Bytes>,
        removed: Vec<Bytes>,
    ) {
        self.link_changes.push(LinkChange {
            reference,
            added,
            removed,
        });
    }

    fn context(&self, entry: &Entry) -> Context {
        let mut resource = Object::default();
        Selection::values(self.resource_type).render_fields(entry, &mut resource);
        Context::new(resource.to_resource(|_| true), |urn| {
            Some(
                self.resource_type
                    .scim
                    .extensions()
                    .find(|extension| extension.name == urn)?
                    .short_name(),
            )
        })
    }
}
