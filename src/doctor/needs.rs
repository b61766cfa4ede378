//! What a mapping asks of the directory, as lists of attributes. Passwords are not among them.

use crate::ldap::{AttributeName, Dn, Filter, ServerInfo};
use crate::mapping::{Mapping, OnDelete, ResourceMapping, Source, Trigger};
use crate::scim::Mutability;

pub type Names = Vec<AttributeName>;

pub fn written(resource_type: &ResourceMapping) -> Names {
    if resource_type.is_read_only {
        return Vec::new();
    }
    let value_mappings = resource_type
        .value_mappings()
        .filter(|value_mapping| value_mapping.mutability != Mutability::ReadOnly)
        .map(|value_mapping| &value_mapping.attribute);
    let references = resource_type
        .references
        .iter()
        .filter(|reference| reference.mutability != Mutability::ReadOnly)
        .map(|reference| &reference.attribute);
    let computed = resource_type
        .computed
        .iter()
        .map(|computed| &computed.attribute);
    let active = resource_type
        .active
        .iter()
        .flat_map(|active| active.attributes());
    let erased = resource_type
        .erase
        .iter()
        .filter(|_| resource_type.on_delete == OnDelete::Anonymize);
    distinct(
        [&resource_type.rdn]
            .into_iter()
            .chain(value_mappings)
            .chain(references)
            .chain(computed)
            .chain(active)
            .chain(&resource_type.marks.0)
            .chain(erased),
    )
}

pub fn read(resource_type: &ResourceMapping) -> Names {
    let (written, tested) = (written(resource_type), tested_by(&resource_type.filter));
    let value_mappings = resource_type.value_mappings().flat_map(|value_mapping| {
        [&value_mapping.attribute]
            .into_iter()
            .chain(&value_mapping.fallback)
    });
    let references = resource_type
        .references
        .iter()
        .map(|reference| &reference.attribute);
    let back_references = resource_type
        .back_references
        .iter()
        .flat_map(|back_reference| &back_reference.attribute);
    let active = resource_type
        .active
        .iter()
        .flat_map(|active| active.attributes());
    let own = resource_type
        .ids
        .0
        .iter()
        .chain(&resource_type.created)
        .chain(&resource_type.modified)
        .chain(&resource_type.marks.0);
    distinct(
        own.chain(&written)
            .chain(&tested)
            .chain(value_mappings)
            .chain(references)
            .chain(back_references)
            .chain(active),
    )
}

/// Those that the gateway does without where the server lacks them.
pub fn optional(resource_type: &ResourceMapping) -> Names {
    let back_references = resource_type
        .back_references
        .iter()
        .flat_map(|back_reference| &back_reference.attribute);
    let locks = resource_type
        .active
        .iter()
        .flat_map(|active| &active.locks)
        .map(|(attribute, _)| attribute);
    let erased = resource_type
        .erase
        .iter()
        .filter(|attribute| resource_type.paths_of(attribute).is_empty());
    distinct(
        resource_type
            .ids
            .0
            .iter()
            .skip(1)
            .chain(back_references)
            .chain(locks)
            .chain(erased),
    )
}

/// Those that have to hold several values.
pub fn multi_valued(resource_type: &ResourceMapping) -> Names {
    let value_mappings = resource_type
        .value_mappings()
        .filter(|value_mapping| value_mapping.is_multi_valued || !value_mapping.prefix.is_empty())
        .map(|value_mapping| &value_mapping.attribute);
    let references = resource_type
        .references
        .iter()
        .filter(|reference| reference.is_multi_valued)
        .map(|reference| &reference.attribute);
    let computed = resource_type
        .computed
        .iter()
        .filter(|line| !line.prefix.is_empty())
        .map(|line| &line.attribute);
    distinct(
        value_mappings
            .chain(references)
            .chain(computed)
            .chain(&resource_type.marks.0),
    )
}

/// Those that every new entry gets, whatever the client leaves out.
pub fn always_filled(resource_type: &ResourceMapping) -> Names {
    let value_mappings = resource_type
        .value_mappings()
        .filter(|value_mapping| value_mapping.is_required || value_mapping.placeholder.is_some())
        .map(|value_mapping| &value_mapping.attribute);
    let references = resource_type
        .references
        .iter()
        .filter(|reference| reference.placeholder.is_some())
        .map(|reference| &reference.attribute);
    let computed = resource_type
        .computed
        .iter()
        .filter(|line| line.trigger != Trigger::Password)
        .map(|line| &line.attribute);
    distinct(
        [&resource_type.rdn]
            .into_iter()
            .chain(value_mappings)
            .chain(references)
            .chain(computed),
    )
}

/// Those that are searched for also outside the type's base: references, and values that must be unique.
pub fn searched_everywhere(resource_type: &ResourceMapping) -> Names {
    let value_mappings = resource_type
        .value_mappings()
        .filter(|value_mapping| value_mapping.uniqueness.is_some())
        .map(|value_mapping| &value_mapping.attribute);
    let references = resource_type
        .references
        .iter()
        .flat_map(|reference| [&reference.attribute].into_iter().chain(&reference.by));
    let computed = resource_type
        .computed
        .iter()
        .filter(|line| line.is_unique || matches!(line.source, Source::Allocate(_)));
    distinct(
        value_mappings
            .chain(references)
            .chain(computed.map(|line| &line.attribute)),
    )
}

/// Those by which single entries are looked up in a day's provisioning.
pub fn looked_up(resource_type: &ResourceMapping, server: &ServerInfo) -> Names {
    let everywhere = searched_everywhere(resource_type);
    let is_key = |name: &String| {
        ["externalId", "userName"].contains(&name.as_str())
            || resource_type.lookup_by.contains(name)
    };
    let keys = resource_type
        .fields
        .iter()
        .filter(|field| is_key(&field.attribute_key.name))
        .flat_map(|field| field.value_mappings());
    let all = resource_type
        .ids
        .0
        .iter()
        .chain(keys.map(|value_mapping| &value_mapping.attribute))
        .chain(&everywhere);
    distinct(all.filter(|name| !server.schema.lacks(name)))
}

/// The role groups and the default groups.
pub fn named_groups(mapping: &Mapping) -> Vec<Dn> {
    let roles = mapping
        .types
        .iter()
        .flat_map(|resource_type| &resource_type.roles)
        .flat_map(|roles| &roles.groups);
    distinct(
        roles.map(|(_, group)| group).chain(
            mapping
                .types
                .iter()
                .flat_map(|resource_type| &resource_type.default_groups),
        ),
    )
}

pub fn allocates(resource_type: &ResourceMapping) -> bool {
    !resource_type.is_read_only
        && resource_type
            .computed
            .iter()
            .any(|line| matches!(line.source, Source::Allocate(_)))
}

/// The attributes in a filter. Its text has `(` only as syntax, since values are escaped.
pub fn tested_by(filter: &Filter) -> Names {
    filter
        .to_string()
        .split('(')
        .filter_map(|item| item.split(['=', '<', '>', '~', ':']).next()?.parse().ok())
        .collect()
}

pub fn distinct<'i, T: Clone + PartialEq + 'i>(items: impl IntoIterator<Item = &'i T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(item) {
            kept.push(item.clone());
        }
    }
    kept
}
