//! An entry on its way from what was read to what is wanted. The difference becomes a plan.
//!
//! This file defines the state of a draft. The files below it are the phases of a write, in the
//! order in which a planner calls them: `values` or `anonymize`, `account`, `password`, `place`,
//! `summarize` and `plan`.

mod account;
mod anonymize;
mod invitation;
mod password;
mod place;
mod plan;
mod reference_edit;
mod server_limits;
mod summarize;
#[cfg(test)]
mod tests;
pub(super) mod values;

use std::sync::Arc;

use jiff::Timestamp;
use secrecy::SecretString;

use super::template::Context;
use super::{Mark, OnDelete, Reference, ResourceMapping, Selection, Trigger, WriteKind, shadow};
use crate::ldap::{AttributeName, Bytes, Entry, ServerInfo, Step};
use crate::scim::Object;
use reference_edit::ReferenceEdit;

/// One entry before and after a write, with the steps that the write takes on other entries.
pub struct Draft<'m> {
    pub resource_type: &'m ResourceMapping,
    /// The entry as it was read. It has the root DN when the entry is new.
    pub original: Entry,
    /// The entry as it will be.
    pub entry: Entry,
    /// Steps that prepare the way, such as creating a missing container.
    pub preparation_steps: Vec<Step>,
    /// Changes to the groups that the entry joins or leaves, by its original name.
    pub group_steps: Vec<Step>,
    /// Steps that follow the changes to the entry: checks, or a delete.
    pub follow_up_steps: Vec<Step>,
    /// Whether the write must fail if another gets in first, whatever that one changes.
    pub is_conditional: bool,
    server: Arc<ServerInfo>,
    now: Timestamp,
    write_kind: WriteKind,
    /// Present once a mapped value has changed.
    contexts: Option<Contexts>,
    /// What the request says about `active`, if anything.
    requested_active: Option<bool>,
    password: Option<SecretString>,
    /// Whether the password is removed, in place of setting one.
    erases_password: bool,
    /// A password that is set just before the real one, to push the old one out of the server's
    /// memory.
    interim_password: Option<SecretString>,
    /// Computed values that are written along with a client's password.
    written_with_password: Vec<(AttributeName, Bytes)>,
    reference_edits: Vec<ReferenceEdit<'m>>,
}

/// What templates see of the resource before and after the write.
struct Contexts {
    before: Context,
    after: Context,
}

impl<'m> Draft<'m> {
    /// What a write has to read of an entry: everything but the multi-valued references.
    pub fn selection(resource_type: &'m ResourceMapping, server: &ServerInfo) -> Selection<'m> {
        let mut selection = Selection::values(resource_type);
        for reference in &resource_type.references {
            if !reference.is_multi_valued {
                selection.fetch(&reference.attribute);
            }
        }
        for computed in &resource_type.computed {
            if computed.trigger != Trigger::Password {
                selection.fetch(&computed.attribute);
            }
        }
        if resource_type.on_delete == OnDelete::Anonymize {
            for attribute in &resource_type.erase {
                selection.fetch(attribute);
            }
        }
        if resource_type.expires_shadow() {
            selection.fetch(&AttributeName::OBJECT_CLASS);
            for attribute in &shadow::PASSWORD_AGEING {
                selection.fetch(attribute);
            }
        }
        selection.fetch(&resource_type.rdn);
        for name in server.profile.read_before_write {
            selection.fetch(&AttributeName::known(name));
        }
        selection
    }

    /// Starts a draft. An `original` with the root DN stands for an entry that does not exist yet.
    pub fn new(
        resource_type: &'m ResourceMapping,
        original: Entry,
        write_kind: WriteKind,
        server: Arc<ServerInfo>,
        now: Timestamp,
    ) -> Self {
        let mut entry = original.clone();
        if original.dn.is_root() {
            let classes = resource_type.classes.iter().cloned().map(Bytes::from);
            entry.set(&AttributeName::OBJECT_CLASS, classes.collect());
        }
        if write_kind == WriteKind::Create {
            for mark in [Mark::Retired, Mark::RetiredAt, Mark::Purging, Mark::Pending] {
                resource_type.marks.set(&mut entry, &mark, None);
            }
        }

        Self {
            resource_type,
            original,
            entry,
            server,
            now,
            write_kind,
            preparation_steps: Vec::new(),
            group_steps: Vec::new(),
            follow_up_steps: Vec::new(),
            is_conditional: false,
            contexts: None,
            requested_active: None,
            password: None,
            erases_password: false,
            interim_password: None,
            written_with_password: Vec::new(),
            reference_edits: Vec::new(),
        }
    }

    pub fn is_new(&self) -> bool {
        self.original.dn.is_root()
    }

    pub fn write_kind(&self) -> WriteKind {
        self.write_kind
    }

    /// Sets or clears a single-valued reference. `replaced` are its values that lie in the scope.
    ///
    /// Other values beside those stay. One that is there alone makes way for a new one.
    pub fn set_reference(&mut self, reference: &Reference, key: Option<Bytes>, replaced: &[Bytes]) {
        let attribute = &reference.attribute;
        let is_replaced = |value: &[u8]| {
            replaced.is_empty()
                || replaced
                    .iter()
                    .chain(&key)
                    .any(|old| reference.is_same(old, value))
        };
        self.entry
            .replace_values(attribute, is_replaced, key.clone());

        if self.entry.values(attribute).is_empty() {
            self.entry
                .set(attribute, Vec::from_iter(reference.placeholder.clone()));
        }
    }

    /// Changes a multi-valued reference. The caller knows which values the entry holds.
    pub fn change_reference(
        &mut self,
        reference: &'m Reference,
        added: Vec<Bytes>,
        removed: Vec<Bytes>,
    ) {
        self.reference_edits.push(ReferenceEdit {
            reference,
            added,
            removed,
        });
    }

    pub fn reference_edits(&self) -> &[ReferenceEdit<'m>] {
        &self.reference_edits
    }

    /// What templates see of the resource that this entry holds.
    fn context(&self, entry: &Entry) -> Context {
        let mut resource = Object::default();
        Selection::values(self.resource_type).render_for_templates(entry, &mut resource);

        Context::new(resource.to_resource(|_| true), |urn| {
            let mut extensions = self.resource_type.scim.extensions();
            let extension = extensions.find(|extension| extension.name == urn)?;
            Some(extension.short_name())
        })
    }
}
