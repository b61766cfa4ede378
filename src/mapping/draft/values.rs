//! The mapped and computed values of a draft.

use std::collections::HashSet;

use serde_json::Value;

use super::{Contexts, Draft, server_limits};
use crate::ldap::Dn;
use crate::mapping::{Computed, Intent, Placeholder, Source, Trigger, ValueMapping};
use crate::scim::normalize::Skipped;
use crate::scim::{Error, Resource};

/// A value that no other entry may have.
pub struct UniqueValue<'m> {
    pub value_mapping: &'m ValueMapping,
    pub value: Value,
}

/// A computed attribute whose value cannot be chosen without searching the directory.
pub struct UnresolvedValue<'m> {
    pub computed: &'m Computed,
    /// The template's result, to which a suffix may have to be added.
    pub stem: String,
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
            field.write(&mut self.entry, marks, value, self.intent, skipped)?;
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

    /// Writes the computed attributes that are due, and returns those that need the directory's
    /// help. `parent` is the container that the entry will be in.
    pub fn compute(&mut self, parent: &Dn) -> Result<Vec<UnresolvedValue<'m>>, Error> {
        let mut unresolved = Vec::new();
        for computed in &self.resource_type.computed {
            if computed.trigger == Trigger::Password {
                continue;
            }
            let changed = self.changed_result(computed)?;
            let Some(stem) = changed.or_else(|| self.name_to_recheck(computed, parent)) else {
                continue;
            };

            if computed.is_unique || matches!(computed.source, Source::Allocate(_)) {
                unresolved.push(UnresolvedValue { computed, stem });
            } else {
                computed.write(&mut self.entry, &stem);
            }
        }
        Ok(unresolved)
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
                value_mapping.fill(&mut self.entry, marks, &contexts.after)?;
            }
        }
        Ok(())
    }

    fn new_unique_values(&self) -> Vec<UniqueValue<'m>> {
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
        if matches!(computed.source, Source::Allocate(_)) {
            return Ok(self.is_new().then(String::new));
        }
        let Some(contexts) = &self.contexts else {
            return Ok(None);
        };
        if self.is_new() {
            return computed.render(&contexts.after);
        }
        if computed.trigger != Trigger::Change && self.intent != Intent::Erase {
            return Ok(None);
        }

        let old = computed.render(&contexts.before).ok().flatten();
        let new = computed.render(&contexts.after)?;
        Ok(if new == old { None } else { new })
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
