//! The mapped and computed values of a draft.

use std::collections::HashSet;

use serde_json::Value;

use super::{Contexts, Draft, server_limits};
use crate::ldap::{AttributeName, Dn, Entry, is_same_name};
use crate::mapping::template::Context;
use crate::mapping::{Computed, ComputedSource, Placeholder, Trigger, ValueMapping, WriteKind};
use crate::scim::normalize::Skipped;
use crate::scim::{Error, Resource};

/// A value that no other entry may have.
pub struct UniqueValue<'m> {
    pub value_mapping: &'m ValueMapping,
    pub value: Value,
}

impl<'m> Draft<'m> {
    /// Takes over every mapped value of the resource, and returns the unique ones that are new.
    pub fn set_values(
        &mut self,
        resource: &Resource,
        skipped: &mut Skipped,
    ) -> Result<Vec<UniqueValue<'m>>, Error> {
        let marks = &self.resource_type.marks;
        for field in &self.resource_type.fields {
            let value = field.attribute_key.get(resource);
            field.write(
                &mut self.entry,
                marks,
                value,
                self.write_kind,
                &self.server,
                skipped,
            )?;
        }
        if !self.is_new() && self.entry.attributes == self.original.attributes {
            return Ok(Vec::new());
        }

        let contexts = Contexts {
            before: self.context(&self.original),
            after: self.context(&self.entry),
        };
        self.fill_placeholders(&contexts)?;
        self.contexts = Some(contexts);

        let profile = self.server.profile;
        server_limits::check_principal_name(
            profile,
            self.resource_type,
            &self.original,
            &self.entry,
        )?;

        Ok(self.new_unique_values())
    }

    /// Writes a computed attribute if it is due. If choosing its value takes searches, it returns
    /// the template's result instead, to which a suffix may have to be added.
    ///
    /// Call it for the lines in their order. `parent` is the container that the entry will be in.
    pub fn compute(&mut self, computed: &Computed, parent: &Dn) -> Result<Option<String>, Error> {
        if computed.trigger == Trigger::Password {
            return Ok(None);
        }
        let changed = self.changed_result(computed)?;
        let Some(text) = changed.or_else(|| self.name_to_recheck(computed, parent)) else {
            return Ok(None);
        };

        if computed.is_unique || matches!(computed.source, ComputedSource::Allocate(_)) {
            return Ok(Some(text));
        }
        computed.write(&mut self.entry, &text);
        Ok(None)
    }

    /// What a template would give the attribute if the draft's entry were new.
    pub fn would_compute(&self, attribute: &AttributeName) -> Result<Option<String>, Error> {
        let mut lines = self.resource_type.computed.iter();
        let line = lines.find(|computed| computed.attribute == *attribute);
        match (line, &self.contexts) {
            (Some(line), Some(contexts)) => {
                line.render(&self.with_computed(&contexts.after, &self.entry))
            }
            _ => Ok(None),
        }
    }

    /// Adds the entry's computed values to what templates see of it.
    pub(super) fn with_computed(&self, context: &Context, entry: &Entry) -> Context {
        let mut values = Resource::new();
        for computed in &self.resource_type.computed {
            if let Some(value) = computed.read(entry) {
                values.insert(computed.attribute.to_string(), value.into());
            }
        }
        context.with_computed(values)
    }

    /// Gives each empty attribute its placeholder, unless that is there already.
    fn fill_placeholders(&mut self, contexts: &Contexts) -> Result<(), Error> {
        let marks = &self.resource_type.marks;
        for value_mapping in self.resource_type.value_mappings() {
            let Some(placeholder) = &value_mapping.placeholder else {
                continue;
            };
            if value_mapping.has_value(&self.entry, marks) {
                continue;
            }

            let was_cleared = value_mapping.has_value(&self.original, marks);
            let is_stale = match placeholder {
                Placeholder::Template(template) => {
                    template.render(&contexts.before).ok() != template.render(&contexts.after).ok()
                }
                Placeholder::Constant(_) => false,
            };
            if self.is_new() || was_cleared || is_stale {
                value_mapping.fill(
                    &mut self.entry,
                    marks,
                    &contexts.after,
                    &self.server,
                    self.write_kind,
                )?;
            }
        }
        Ok(())
    }

    /// The unique values that the entry is to have, and has not had.
    pub fn new_unique_values(&self) -> Vec<UniqueValue<'m>> {
        let marks = &self.resource_type.marks;
        let mut unique_values = Vec::new();
        for value_mapping in self.resource_type.value_mappings() {
            if value_mapping.uniqueness.is_none() {
                continue;
            }
            let old: HashSet<Value> = HashSet::from_iter(value_mapping.read(&self.original, marks));
            for value in value_mapping.read(&self.entry, marks) {
                if !old.contains(&value) {
                    unique_values.push(UniqueValue {
                        value_mapping,
                        value,
                    });
                }
            }
        }
        unique_values
    }

    /// The text of a computed attribute, if this write has to set it. A number that is still to be
    /// allocated has an empty text.
    fn changed_result(&self, computed: &Computed) -> Result<Option<String>, Error> {
        if matches!(computed.source, ComputedSource::Allocate(_)) {
            return Ok(self.is_new().then(String::new));
        }
        let Some(contexts) = &self.contexts else {
            return Ok(None);
        };
        let after = self.with_computed(&contexts.after, &self.entry);
        if self.is_new() {
            return computed.render(&after);
        }
        let is_due = match self.write_kind {
            WriteKind::Erase => true,
            WriteKind::Adopt => false,
            _ => computed.trigger == Trigger::Change,
        };
        if !is_due {
            return Ok(None);
        }

        let before = self.with_computed(&contexts.before, &self.original);
        let old = computed.render(&before).ok().flatten();
        if self.write_kind != WriteKind::Erase && self.is_kept(computed, old.as_deref()) {
            return Ok(None);
        }
        let new = computed.render(&after)?;
        Ok(if new == old { None } else { new })
    }

    /// Under `keep_existing`, a computed value stays if it names the entry, or if it is not what the
    /// template gave, since someone has then chosen it.
    fn is_kept(&self, computed: &Computed, old_result: Option<&str>) -> bool {
        let stored = computed.read(&self.original).unwrap_or_default();
        let is_chosen = !is_same_name(stored.as_bytes(), old_result.unwrap_or_default().as_bytes());
        let is_naming = self.original.naming_value(&computed.attribute).is_some();
        self.resource_type.keeps_existing && (is_chosen || is_naming)
    }

    /// The unique name of an entry that moves. A name that is free in one container may be taken in
    /// the next.
    fn name_to_recheck(&self, computed: &Computed, parent: &Dn) -> Option<String> {
        let is_naming = self.original.naming_value(&computed.attribute).is_some();
        let is_moving = *parent != self.original.dn.parent();
        if is_naming && computed.is_unique && is_moving {
            self.entry.text(&computed.attribute).map(str::to_owned)
        } else {
            None
        }
    }
}
