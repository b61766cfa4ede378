//! Erases what is personal from a draft's entry.

use serde_json::Value;
use uuid::Uuid;

use super::Draft;
use crate::ldap::{AttributeName, fold_name};
use crate::mapping::{Field, Mark, Marks, Selection, WriteKind, shadow};
use crate::scim::normalize::Skipped;
use crate::scim::{Error, Mutability, Resource};

impl Draft<'_> {
    /// Erases the mapped attributes and those in `erase`. The attributes that must have a value get
    /// one made from the id.
    pub fn anonymize(&mut self, id: Uuid) -> Result<(), Error> {
        let resource_type = self.resource_type;
        // Without these marks the aliases show, and so are erased with the other values.
        for line in resource_type.value_mappings() {
            resource_type
                .marks
                .set(&mut self.entry, &Mark::Shown(&line.attribute), None);
        }

        let mut resource = Resource::new();
        self.set_anonymous_names(&mut resource, id);
        self.set_values(&resource, &mut Skipped::default())?;

        for reference in &resource_type.references {
            if !reference.is_multi_valued && reference.mutability != Mutability::ReadOnly {
                self.set_reference(reference, None, &[]);
            }
        }
        // A record outlasts its line when the mapping changes.
        resource_type
            .marks
            .set(&mut self.entry, &Mark::AnySent, None);
        self.erase_aliases();
        self.erase_tagged_values();
        for attribute in &resource_type.erase {
            self.erase_attribute(attribute);
        }
        Ok(())
    }

    /// Erases the mapped keys and certificates, with those that clients do not see. A server that
    /// checks a key need not look at the disable flag.
    pub fn erase_credentials(&mut self) -> Result<(), Error> {
        let resource_type = self.resource_type;
        let marks = &resource_type.marks;
        for line in resource_type.value_mappings() {
            if resource_type.credentials.contains(&line.path)
                && line.mutability != Mutability::ReadOnly
            {
                line.write(&mut self.entry, marks, &[], WriteKind::Erase)?;
                marks.set(&mut self.entry, &Mark::Shown(&line.attribute), None);
            }
        }
        Ok(())
    }

    /// Gives up the resource's name, and the email addresses that are the same as that. All else
    /// stays.
    pub fn free_name(&mut self, id: Uuid) -> Result<(), Error> {
        let mut resource =
            Selection::values(self.resource_type).resource(&self.entry, id, self.now);
        let user_name = resource
            .get("userName")
            .and_then(Value::as_str)
            .map(fold_name);

        if let Some(Value::Array(emails)) = resource.get_mut("emails") {
            emails.retain(|email| {
                email.get("value").and_then(Value::as_str).map(fold_name) != user_name
            });
        }
        self.set_anonymous_names(&mut resource, id);
        self.set_values(&resource, &mut Skipped::default())
            .map(drop)
    }

    fn set_anonymous_names(&self, resource: &mut Resource, id: Uuid) {
        for field in &self.resource_type.fields {
            let is_required = field.value_mappings().any(|mapping| mapping.is_required);
            if is_required && !field.is_list {
                field
                    .attribute_key
                    .set(resource, Some(anonymous_value(field, id)));
            }
        }
    }

    /// An ordinary change leaves the other values of a naming attribute alone.
    fn erase_aliases(&mut self) {
        for (attribute, _) in self.entry.dn.rdn().to_vec() {
            let mut lines = self.resource_type.value_mappings();
            if lines.any(|line| line.attribute == attribute)
                && let Some(name) = self.entry.naming_value(&attribute).cloned()
            {
                self.entry.set(&attribute, vec![name]);
            }
        }
    }

    /// Erases values such as those of `sn;lang-ja`, which an ordinary change leaves alone.
    fn erase_tagged_values(&mut self) {
        let resource_type = self.resource_type;
        let mut erased: Vec<&AttributeName> = resource_type.erase.iter().collect();
        for line in resource_type.value_mappings() {
            if line.prefix.is_empty() && line.mutability != Mutability::ReadOnly {
                erased.push(&line.attribute);
            }
        }
        for line in &resource_type.computed {
            if line.prefix.is_empty() {
                erased.push(&line.attribute);
            }
        }

        let schema = &self.server.schema;
        let is_erased = |tagged: &AttributeName| {
            let is_its_type = |attribute: &&AttributeName| {
                schema.is_same_attribute(attribute.as_str(), tagged.attribute_type())
            };
            erased.iter().any(is_its_type)
        };
        let tagged: Vec<AttributeName> = self
            .entry
            .attributes
            .iter()
            .map(|(attribute, _)| attribute)
            .filter(|attribute| attribute.as_str().contains(';') && is_erased(attribute))
            .cloned()
            .collect();

        for attribute in &tagged {
            self.erase_attribute(attribute);
        }
    }

    /// Removes every value but those that the entry needs: the disable flag, the marks, and the
    /// anonymous values and placeholders that were just written.
    fn erase_attribute(&mut self, attribute: &AttributeName) {
        let resource_type = self.resource_type;
        if let Some(active) = &resource_type.active
            && (active.attribute == *attribute
                || (active.expires_shadow && *attribute == shadow::EXPIRE))
        {
            return;
        }

        let holds_marks = resource_type.marks.0.as_ref() == Some(attribute);
        let is_needed = |value: &[u8]| {
            let is_filled_in = resource_type.value_mappings().any(|line| {
                let is_never_empty = line.is_required || line.placeholder.is_some();
                line.attribute == *attribute && is_never_empty && line.owns(value)
            });
            let is_placeholder = resource_type.references.iter().any(|reference| {
                reference.attribute == *attribute && reference.placeholder.as_deref() == Some(value)
            });
            is_filled_in || is_placeholder || (holds_marks && Marks::is_mark(value))
        };
        self.entry
            .replace_values(attribute, |value| !is_needed(value), []);
    }
}

/// What a required attribute holds after anonymizing. A complex one holds the same text in each
/// required sub-attribute.
fn anonymous_value(field: &Field, id: Uuid) -> Value {
    let max_characters = field
        .value_mappings()
        .filter_map(|mapping| mapping.max_characters)
        .min();
    let mut name = format!("retired-{}", id.simple());
    name.truncate(max_characters.unwrap_or(usize::MAX));

    let mut parts = Resource::new();
    for element_mapping in &field.element_mappings {
        for (sub_attribute, value_mapping) in &element_mapping.value_mappings {
            if let Some(sub_attribute) = sub_attribute
                && value_mapping.is_required
            {
                parts.insert(sub_attribute.clone(), name.as_str().into());
            }
        }
    }

    if parts.is_empty() {
        name.into()
    } else {
        parts.into()
    }
}
