//! Reads the lines for references, such as `members`, and for back references, such as `groups`.

use std::sync::Arc;

use super::key::Key;
use super::schema;
use super::setting::{self, optional};
use crate::diagnostics::{Report, Section};
use crate::ldap::{AttributeName, GroupKind};
use crate::mapping::{BackReference, Reference, ResourceMapping};
use crate::scim::{Attribute, AttributeKey, Mutability};

/// A back reference whose reference may belong to a resource type that has not been read yet.
pub struct PendingBackReference {
    /// The name of the resource type that has the line.
    owner: String,
    path: String,
    attribute_key: AttributeKey,
    attribute: Option<AttributeName>,
    /// The reference, written as in `Group.members`.
    inverse_of: String,
}

/// Reads a reference's line, and adds the reference to the resource type.
pub fn read(resource_type: &mut ResourceMapping, key: &Key, path: &str, mut line: Section<'_>) {
    let owner = resource_type.name().to_owned();
    let Some(definition) = schema::serve(&mut resource_type.scim, &key.attribute_key) else {
        return;
    };

    let default_targets = if key.attribute_key.name == "members" {
        vec!["User".to_owned(), "Group".to_owned()]
    } else {
        vec![owner.clone()]
    };
    let targets = line.take_list("refers_to").unwrap_or(default_targets);
    definition.mutability = setting::mutability(&mut line);
    definition.description = line.take("description");
    describe_reference(definition, &targets, &targets);

    if let Some(is_multi_valued) = line.take::<bool>("multi_valued")
        && is_multi_valued != definition.multi_valued
    {
        line.note(
            "multi_valued",
            format_args!(
                "SCIM fixes how many values {} has. Remove `multi_valued`.",
                definition.name
            ),
        );
    }

    let by = optional(&mut line, "by");
    let match_by = line.take_list("match_by").unwrap_or_default();
    let placeholder = optional::<String>(&mut line, "placeholder").map(String::into_bytes);
    let serves_all_kinds = line.take("all_kinds").unwrap_or(false);
    let Some(attribute) = line.require("ldap", "\"member\"") else {
        return;
    };

    let mut reference = Reference {
        owner,
        path: path.to_owned(),
        attribute_key: key.attribute_key.clone(),
        attribute,
        targets,
        is_multi_valued: definition.multi_valued,
        mutability: definition.mutability,
        by,
        placeholder,
        match_by,
        group_kind: None,
        other_kinds: Vec::new(),
    };
    if serves_all_kinds {
        add_other_kinds(&mut reference, &mut line);
    }
    resource_type.references.push(Arc::new(reference));
}

impl PendingBackReference {
    pub fn read(owner: &ResourceMapping, key: Key, path: &str, mut line: Section<'_>) -> Self {
        Self {
            owner: owner.name().to_owned(),
            path: path.to_owned(),
            attribute_key: key.attribute_key,
            attribute: optional(&mut line, "ldap"),
            inverse_of: line
                .take("inverse_of")
                .unwrap_or_else(|| "Group.members".to_owned()),
        }
    }

    /// Adds the back reference to its resource type, now that all types are read.
    pub fn attach(self, types: &mut [ResourceMapping], report: &Report<'_>) {
        let Some(reference) = self.find_reference(types) else {
            let message = format!(
                "{0} is the inverse of {1}, which is not mapped as a reference. Map that, or drop \
                 this line with {0} = false",
                self.path, self.inverse_of
            );
            report.note(&[self.owner, "attributes".to_owned(), self.path], message);
            return;
        };
        let Some(owner) = types.iter_mut().find(|found| found.name() == self.owner) else {
            return;
        };

        if let Some(definition) = schema::serve(&mut owner.scim, &self.attribute_key) {
            let targets = [reference.owner.clone()];
            describe_reference(definition, &targets, &["direct".to_owned()]);
            definition.mutability = Mutability::ReadOnly;
            for sub_attribute in &mut definition.sub_attributes {
                sub_attribute.mutability = Mutability::ReadOnly;
            }
        }

        // `memberOf` shows only one kind of group.
        let attribute = if reference.other_kinds.is_empty() {
            self.attribute
        } else {
            None
        };
        owner.back_references.push(BackReference {
            attribute_key: self.attribute_key,
            attribute,
            reference,
        });
    }

    fn find_reference(&self, types: &[ResourceMapping]) -> Option<Arc<Reference>> {
        let (type_name, name) = self.inverse_of.split_once('.')?;
        let holder = types.iter().find(|found| found.name() == type_name)?;
        holder
            .references
            .iter()
            .find(|reference| reference.attribute_key.name.eq_ignore_ascii_case(name))
            .cloned()
    }
}

/// Lets the reference also serve the kinds of group that list members in another attribute.
fn add_other_kinds(reference: &mut Reference, line: &mut Section<'_>) {
    reference.group_kind = GroupKind::with_attribute(&reference.attribute);
    if reference.group_kind.is_none() || !reference.is_multi_valued {
        line.note(
            "all_kinds",
            "`all_kinds` is for members that lie in member, uniqueMember or memberUid.",
        );
    }

    for kind in GroupKind::ALL {
        if kind.is_group && !reference.attribute.is(kind.attribute) {
            reference.other_kinds.push(Reference {
                owner: reference.owner.clone(),
                path: reference.path.clone(),
                attribute_key: reference.attribute_key.clone(),
                mutability: reference.mutability,
                match_by: reference.match_by.clone(),
                ..Reference::standard(kind)
            });
        }
    }
}

/// Says in the schema what a reference can point to, and what its `type` can be.
fn describe_reference(definition: &mut Attribute, targets: &[String], types: &[String]) {
    for sub_attribute in &mut definition.sub_attributes {
        match sub_attribute.name.as_str() {
            "displayName" => continue,
            "$ref" => sub_attribute.reference_types = targets.to_vec(),
            "type" => sub_attribute.canonical_values = types.to_vec(),
            _ => {}
        }
        sub_attribute.mapped = true;
    }
}
