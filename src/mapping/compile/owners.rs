//! Sees to it that each value in an entry has one line that owns it.

use crate::diagnostics::Report;
use crate::ldap::AttributeName;
use crate::mapping::{Marks, ResourceMapping};
use crate::scim::Mutability;

/// A line that writes a directory attribute, or its values with a prefix.
struct Owner<'m> {
    table: &'static str,
    key: String,
    attribute: &'m AttributeName,
    prefix: &'m str,
}

pub fn check(resource_type: &ResourceMapping, report: &Report<'_>) {
    let owners = owners(resource_type);
    for (position, owner) in owners.iter().enumerate() {
        let overlaps = |prefix: &str| match (owner.prefix, prefix) {
            ("", _) | (_, "") => owner.prefix == prefix,
            _ => owner.prefix.starts_with(prefix) || prefix.starts_with(owner.prefix),
        };
        let keys = [resource_type.name(), owner.table, &owner.key].map(str::to_owned);
        if let Some(earlier) = owners
            .iter()
            .take(position)
            .find(|other| other.attribute == owner.attribute && overlaps(other.prefix))
        {
            report.note(
                &keys,
                format!(
                    "{} and {} both write {}. Give each a `prefix` of its own, or move one to another attribute.",
                    earlier.key, owner.key, owner.attribute
                ),
            );
        }
        let wipes = owner.prefix.is_empty()
            && !resource_type
                .value_mappings()
                .any(|value_mapping| value_mapping.path == owner.key);
        if resource_type.marks.0.as_ref() == Some(owner.attribute)
            && (wipes || Marks::RESERVED.iter().any(|reserved| overlaps(reserved)))
        {
            report.note(
                &keys,
                format!(
                    "{} would overwrite the gateway's marks in {}. Give it another `prefix`.",
                    owner.key, owner.attribute
                ),
            );
        }
    }
}

fn owners(resource_type: &ResourceMapping) -> Vec<Owner<'_>> {
    let whole = |key: &str, attribute| Owner {
        table: "attributes",
        key: key.to_owned(),
        attribute,
        prefix: "",
    };
    let references = resource_type
        .references
        .iter()
        .filter(|reference| reference.mutability != Mutability::ReadOnly)
        .map(|reference| whole(&reference.path, &reference.attribute));
    let active = resource_type
        .active
        .iter()
        .map(|active| whole("active", &active.attribute));
    let value_mappings = resource_type
        .value_mappings()
        .filter(|value_mapping| value_mapping.mutability != Mutability::ReadOnly)
        .map(|value_mapping| Owner {
            prefix: &value_mapping.prefix,
            ..whole(&value_mapping.path, &value_mapping.attribute)
        });
    let computed = resource_type.computed.iter().map(|computed| Owner {
        table: "computed",
        prefix: &computed.prefix,
        ..whole(computed.attribute.as_str(), &computed.attribute)
    });
    references
        .chain(active)
        .chain(value_mappings)
        .chain(computed)
        .collect()
}

/// A line without a prefix leaves alone the values that have one.
pub fn tell_slots_of_their_neighbours(resource_type: &mut ResourceMapping) {
    let marks =
        resource_type.marks.0.iter().flat_map(|attribute| {
            Marks::RESERVED.map(|prefix| (attribute.clone(), prefix.to_owned()))
        });
    let lines = resource_type
        .value_mappings()
        .map(|value_mapping| (&value_mapping.attribute, &value_mapping.prefix))
        .chain(
            resource_type
                .computed
                .iter()
                .map(|computed| (&computed.attribute, &computed.prefix)),
        );
    let prefixes: Vec<(AttributeName, String)> = lines
        .filter(|(_, prefix)| !prefix.is_empty())
        .map(|(attribute, prefix)| (attribute.clone(), prefix.clone()))
        .chain(marks)
        .collect();
    let value_mappings = resource_type
        .fields
        .iter_mut()
        .flat_map(|field| &mut field.element_mappings)
        .flat_map(|element_mapping| &mut element_mapping.value_mappings);
    for (_, value_mapping) in
        value_mappings.filter(|(_, value_mapping)| value_mapping.prefix.is_empty())
    {
        value_mapping.foreign_prefixes = prefixes
            .iter()
            .filter(|(attribute, _)| *attribute == value_mapping.attribute)
            .map(|(_, prefix)| prefix.clone())
            .collect();
    }
}
