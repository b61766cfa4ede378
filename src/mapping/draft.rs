//! An entry on its way from what was read to what is wanted. The difference becomes a plan.

mod account;
mod place;
mod plan;

use std::sync::Arc;

use jiff::Timestamp;
use secrecy::SecretString;
use serde_json::Value;
use uuid::Uuid;

use super::template::Context;
use super::{
    Computed, Link, Mark, Occasion, OnDelete, Placeholder, ResourceMapping, Selection, Slot, Source,
};
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Server, Step};
use crate::scim::normalize::Skipped;
use crate::scim::{Error, Mutability, Object, Resource};

pub struct Draft<'m> {
    pub kind: &'m ResourceMapping,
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
    server: Arc<Server>,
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
pub struct Claim<'m> {
    pub slot: &'m Slot,
    pub value: Value,
}

/// A computed attribute whose value takes the directory's help to choose.
pub struct Unsettled<'m> {
    pub computed: &'m Computed,
    /// The template's result, to which a suffix may have to be added.
    pub stem: String,
}

struct LinkChange<'m> {
    link: &'m Link,
    added: Vec<Bytes>,
    removed: Vec<Bytes>,
}

impl<'m> Draft<'m> {
    /// What a write has to read of an entry: all but the lists of references.
    pub fn selection(kind: &'m ResourceMapping, server: &Server) -> Selection<'m> {
        let mut selection = Selection::values(kind);
        let single_links = kind
            .links
            .iter()
            .filter(|link| !link.is_multi_valued)
            .map(|link| &link.attribute);
        let computed = kind
            .computed
            .iter()
            .filter(|computed| computed.occasion != Occasion::Password)
            .map(|computed| &computed.attribute);
        let erased = kind
            .erase
            .iter()
            .filter(|_| kind.on_delete == OnDelete::Anonymize);
        single_links
            .chain(computed)
            .chain(erased)
            .chain([&kind.rdn])
            .for_each(|attribute| selection.fetch(attribute));
        let own = if server.is_active_directory() {
            Server::SECURITY_FACTS.to_vec()
        } else {
            vec![Server::CHANGE_STAMP]
        };
        own.iter().for_each(|attribute| selection.fetch(attribute));
        selection
    }

    /// An entry with the root DN stands for one that does not exist yet.
    pub fn new(
        kind: &'m ResourceMapping,
        original: Entry,
        intent: Intent,
        server: Arc<Server>,
        now: Timestamp,
    ) -> Self {
        let mut entry = original.clone();
        if original.dn.is_root() {
            entry.set(
                &AttributeName::OBJECT_CLASS,
                kind.classes
                    .iter()
                    .map(|class| class.clone().into_bytes())
                    .collect(),
            );
        }
        if intent == Intent::Create {
            [Mark::Retired, Mark::Pending]
                .iter()
                .for_each(|mark| kind.marks.flag(&mut entry, mark, false));
        }
        Self {
            kind,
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
    ) -> Result<Vec<Claim<'m>>, Error> {
        let (kind, marks) = (self.kind, &self.kind.marks);
        for field in &kind.fields {
            field.write(
                &mut self.entry,
                marks,
                field.address.get(resource),
                self.intent,
                skipped,
            )?;
        }
        if !self.is_new() && self.entry.attributes == self.original.attributes {
            return Ok(Vec::new());
        }
        let (before, after) = (self.context(&self.original), self.context(&self.entry));
        let mut claims = Vec::new();
        for slot in kind
            .slots()
            .filter(|slot| slot.placeholder.is_some() || slot.uniqueness.is_some())
        {
            let (old, new) = (
                slot.read(&self.original, marks),
                slot.read(&self.entry, marks),
            );
            let is_stale = match &slot.placeholder {
                Some(Placeholder::Template(template)) => {
                    template.render(&before).ok() != template.render(&after).ok()
                }
                _ => false,
            };
            if new.is_empty() && (self.is_new() || !old.is_empty() || is_stale) {
                slot.fill(&mut self.entry, marks, &after)?;
            }
            claims.extend(
                new.into_iter()
                    .filter(|value| slot.uniqueness.is_some() && !old.contains(value))
                    .map(|value| Claim { slot, value }),
            );
        }
        self.contexts = Some((before, after));
        Ok(claims)
    }

    /// Erases what is personal. The attributes that must have a value get one made from the id.
    pub fn anonymize(&mut self, id: Uuid) -> Result<(), Error> {
        let kind = self.kind;
        let mut resource = Resource::new();
        for field in kind
            .fields
            .iter()
            .filter(|field| !field.is_list && field.slots().any(|slot| slot.is_required))
        {
            let longest = field
                .slots()
                .filter_map(|slot| slot.max_characters)
                .min()
                .unwrap_or(usize::MAX);
            let name = Value::from(
                format!("retired-{}", id.simple())
                    .chars()
                    .take(longest)
                    .collect::<String>(),
            );
            let subs = field
                .bindings
                .iter()
                .flat_map(|binding| &binding.slots)
                .filter(|(_, slot)| slot.is_required);
            let parts: Resource = subs
                .filter_map(|(sub, _)| Some((sub.clone()?, name.clone())))
                .collect();
            field.address.set(
                &mut resource,
                Some(if parts.is_empty() { name } else { parts.into() }),
            );
        }
        self.set_values(&resource, &mut Skipped::default())?;
        // A naming attribute keeps its aliases through an ordinary change.
        for (attribute, value) in self.entry.dn.rdn().to_vec() {
            if kind.slots().any(|slot| slot.attribute == attribute) {
                self.entry.set(&attribute, vec![value.into_bytes()]);
            }
        }
        let links = kind
            .links
            .iter()
            .filter(|link| !link.is_multi_valued && link.mutability != Mutability::ReadOnly);
        links.for_each(|link| self.set_link(link, None));
        kind.erase
            .iter()
            .filter(|attribute| kind.paths_of(attribute).is_empty())
            .for_each(|attribute| self.entry.set(attribute, Vec::new()));
        Ok(())
    }

    /// Writes the computed attributes that are due, and returns those that it cannot settle alone.
    /// `parent` is where the entry will lie.
    pub fn compute(&mut self, parent: &Dn) -> Result<Vec<Unsettled<'m>>, Error> {
        let mut unsettled = Vec::new();
        for computed in self
            .kind
            .computed
            .iter()
            .filter(|computed| computed.occasion != Occasion::Password)
        {
            let is_naming = self.original.naming_value(&computed.attribute).is_some();
            let stem = match (&self.contexts, &computed.source) {
                (_, Source::Allocate(_)) => self.is_new().then(String::new),
                (Some((_, after)), _) if self.is_new() => computed.render(after)?,
                (Some((before, after)), _)
                    if computed.occasion == Occasion::Change || self.intent == Intent::Erase =>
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
                    unsettled.push(Unsettled { computed, stem })
                }
                Some(text) => computed.write(&mut self.entry, &text),
                None => {}
            }
        }
        Ok(unsettled)
    }

    /// Sets or clears a link that holds one value.
    pub fn set_link(&mut self, link: &Link, key: Option<Bytes>) {
        self.entry.set(
            &link.attribute,
            key.or(link.placeholder.clone()).into_iter().collect(),
        );
    }

    /// Changes a link that holds many. The caller knows which values are there.
    pub fn change_link(&mut self, link: &'m Link, added: Vec<Bytes>, removed: Vec<Bytes>) {
        self.link_changes.push(LinkChange {
            link,
            added,
            removed,
        });
    }

    fn context(&self, entry: &Entry) -> Context {
        let mut resource = Object::default();
        Selection::values(self.kind).render_fields(entry, &mut resource);
        Context::new(resource.to_resource(|_| true), |urn| {
            Some(
                self.kind
                    .scim
                    .extensions()
                    .find(|extension| extension.name == urn)?
                    .short_name(),
            )
        })
    }
}
