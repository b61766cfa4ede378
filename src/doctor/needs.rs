//! What a mapping asks of the directory, as lists of attributes. Passwords are not among them.

use crate::ldap::{AttributeName, Dn, Filter, ServerInfo};
use crate::mapping::{
    AdoptionRule, ComputedSource, Mapping, OnDelete, ResourceMapping, Trigger, shadow,
};
use crate::scim::Mutability;

/// The attributes that hold the members of the usual kinds of group. A rename or a retirement
/// reaches all of them, whichever kind the mapping has.
pub const MEMBER_ATTRIBUTES: [&str; 3] = ["member", "uniqueMember", "memberUid"];

/// The attributes that the gateway writes on a type's entries.
pub fn written(resource_type: &ResourceMapping) -> Vec<AttributeName> {
    if resource_type.is_read_only {
        return Vec::new();
    }

    let mut names = vec![&resource_type.rdn];
    for line in resource_type.value_mappings() {
        if line.mutability != Mutability::ReadOnly {
            names.push(&line.attribute);
            names.extend(line.overflow());
        }
    }
    for reference in &resource_type.references {
        if reference.mutability != Mutability::ReadOnly {
            names.push(&reference.attribute);
        }
    }
    names.extend(resource_type.computed.iter().map(|line| &line.attribute));
    if let Some(active) = &resource_type.active {
        // The dates of validity are the administrator's, and are only read.
        names.push(&active.attribute);
        names.extend(active.locks.iter().map(|(attribute, _)| attribute));
    }
    if resource_type.expires_shadow() {
        names.push(&shadow::EXPIRE);
    }
    names.extend(&resource_type.marks.0);
    if resource_type.on_delete == OnDelete::Anonymize {
        names.extend(&resource_type.erase);
    }
    distinct(names)
}

/// The attributes that the gateway reads of a type's entries, or searches them by.
pub fn read(resource_type: &ResourceMapping) -> Vec<AttributeName> {
    let written = written(resource_type);
    let tested = tested_by(&resource_type.filter);

    let mut names = Vec::from_iter(&resource_type.ids.0);
    names.extend(&resource_type.created);
    names.extend(&resource_type.modified);
    names.extend(&resource_type.marks.0);
    names.extend(&written);
    names.extend(&tested);
    for line in resource_type.value_mappings() {
        names.push(&line.attribute);
        names.extend(&line.fallback);
    }
    for reference in &resource_type.references {
        names.push(&reference.attribute);
    }
    for back_reference in &resource_type.back_references {
        names.extend(&back_reference.attribute);
    }
    if let Some(active) = &resource_type.active {
        names.extend(active.attributes());
    }
    if resource_type.expires_shadow() {
        names.extend(&shadow::PASSWORD_AGEING);
    }
    distinct(names)
}

/// The attributes that the gateway does without where the server lacks them.
pub fn optional(resource_type: &ResourceMapping) -> Vec<AttributeName> {
    let mut names = Vec::from_iter(resource_type.ids.0.iter().skip(1));
    for back_reference in &resource_type.back_references {
        names.extend(&back_reference.attribute);
    }
    if let Some(active) = &resource_type.active {
        names.extend(active.locks.iter().map(|(attribute, _)| attribute));
    }
    for attribute in &resource_type.erase {
        if resource_type.paths_of(attribute).is_empty() {
            names.push(attribute);
        }
    }
    distinct(names)
}

/// The attributes that have to hold several values.
pub fn multi_valued(resource_type: &ResourceMapping) -> Vec<AttributeName> {
    let mut names = Vec::new();
    for line in resource_type.value_mappings() {
        if line.is_multi_valued || !line.prefix.is_empty() {
            names.push(&line.attribute);
        }
    }
    for reference in &resource_type.references {
        if reference.is_multi_valued {
            names.push(&reference.attribute);
        }
    }
    for line in &resource_type.computed {
        if !line.prefix.is_empty() {
            names.push(&line.attribute);
        }
    }
    names.extend(&resource_type.marks.0);
    distinct(names)
}

/// The attributes that every new entry gets, whatever the client leaves out.
pub fn always_filled(resource_type: &ResourceMapping) -> Vec<AttributeName> {
    let mut names = vec![&resource_type.rdn];
    for line in resource_type.value_mappings() {
        if line.is_required || line.placeholder.is_some() {
            names.push(&line.attribute);
        }
    }
    for reference in &resource_type.references {
        if reference.placeholder.is_some() {
            names.push(&reference.attribute);
        }
    }
    for line in &resource_type.computed {
        if line.trigger != Trigger::Password {
            names.push(&line.attribute);
        }
    }
    distinct(names)
}

/// The attributes that users must not write on their own entries: the marks, and the disable flag
/// with all that decides whether it has effect. Empty for a type whose entries do not sign in.
pub fn denied_to_self(resource_type: &ResourceMapping, server: &ServerInfo) -> Vec<AttributeName> {
    if resource_type.is_read_only || resource_type.password_method(server).is_none() {
        return Vec::new();
    }

    let mut names = Vec::from_iter(resource_type.marks.0.clone());
    if let Some(active) = &resource_type.active {
        names.extend(active.attributes().cloned());
        if active.needs_verification() {
            // An account that names a policy which does not exist ignores the flag.
            names.push(AttributeName::known("pwdPolicySubentry"));
        }
    }
    distinct(&names)
}

/// The attributes that are searched for also outside the type's base: references, and values that
/// must be unique.
pub fn searched_everywhere(resource_type: &ResourceMapping) -> Vec<AttributeName> {
    let mut names = Vec::new();
    for line in resource_type.value_mappings() {
        if line.uniqueness.is_some() {
            names.extend(line.attributes());
        }
    }
    for reference in &resource_type.references {
        names.push(&reference.attribute);
        names.extend(&reference.by);
    }
    for line in &resource_type.computed {
        if line.is_unique || matches!(line.source, ComputedSource::Allocate(_)) {
            names.push(&line.attribute);
        }
    }
    distinct(names)
}

/// The attributes by which single entries are looked up in everyday provisioning.
pub fn looked_up(resource_type: &ResourceMapping, server: &ServerInfo) -> Vec<AttributeName> {
    let everywhere = searched_everywhere(resource_type);
    let on_each_create = searched_for_adoption(resource_type, server);

    let mut names = Vec::from_iter(&resource_type.ids.0);
    for field in &resource_type.fields {
        let name = &field.attribute_key.name;
        if name == "externalId" || name == "userName" || resource_type.lookup_by.contains(name) {
            names.extend(field.value_mappings().map(|line| &line.attribute));
        }
    }
    names.extend(&everywhere);
    names.extend(&on_each_create);
    names.retain(|name| !server.schema.lacks(name));
    distinct(names)
}

/// The attributes that the type's `adopt_by` matches on.
pub fn matched_for_adoption(
    resource_type: &ResourceMapping,
    server: &ServerInfo,
) -> Vec<AttributeName> {
    let mut names = Vec::new();
    for rule in &resource_type.adopt_by {
        names.extend(matched_by(*rule, resource_type, server));
    }
    distinct(&names)
}

/// The attributes by which a rule of `adopt_by` finds a person's account.
fn matched_by(
    rule: AdoptionRule,
    resource_type: &ResourceMapping,
    server: &ServerInfo,
) -> Vec<AttributeName> {
    let mut names = Vec::new();
    match rule {
        AdoptionRule::EmployeeNumber => {
            if let Some(line) = resource_type.employee_number() {
                names.extend(line.attributes().cloned());
            }
        }
        AdoptionRule::Email => {
            names.extend(server.address_attributes().map(|(name, _)| name));
            let principal_name = server.profile.principal_name_attribute;
            names.extend(principal_name.map(AttributeName::known));
        }
        AdoptionRule::UserName | AdoptionRule::ImplicitUpn => names.push(server.login_attribute()),
    }
    names
}

/// The attributes by which each create of an adopting type searches the whole directory. It tries
/// every rule and the person's name, so that it also finds accounts that only look like theirs.
pub fn searched_for_adoption(
    resource_type: &ResourceMapping,
    server: &ServerInfo,
) -> Vec<AttributeName> {
    if !resource_type.adopts() {
        return Vec::new();
    }

    let rules = [
        AdoptionRule::EmployeeNumber,
        AdoptionRule::Email,
        AdoptionRule::UserName,
    ];
    let mut names = vec![AttributeName::known("cn")];
    for rule in rules {
        names.extend(matched_by(rule, resource_type, server));
    }
    names
}

/// The classes that decide which attributes the gateway can write on a new entry.
pub fn possible_classes(resource_type: &ResourceMapping) -> Vec<String> {
    let mut classes = resource_type.classes.clone();
    classes.extend(resource_type.extend_with.clone());
    if resource_type.expires_shadow() {
        classes.push(shadow::CLASS.to_owned());
    }
    classes
}

pub fn writable_types(mapping: &Mapping) -> impl Iterator<Item = &ResourceMapping> {
    let types = mapping.types.iter();
    types.filter(|resource_type| !resource_type.is_read_only)
}

/// The role groups and the default groups, except those that the gateway makes when it needs them.
pub fn named_groups(mapping: &Mapping) -> Vec<Dn> {
    let mut groups = Vec::new();
    for resource_type in &mapping.types {
        if let Some(roles) = &resource_type.roles {
            groups.extend(roles.groups.iter().map(|(_, group)| group));
        }
    }
    for resource_type in &mapping.types {
        groups.extend(&resource_type.default_groups);
    }
    groups.retain(|group| mapping.name_for_role_group(group).is_none());
    distinct(groups)
}

/// Whether new entries of the type draw a number from a counter entry.
pub fn allocates(resource_type: &ResourceMapping) -> bool {
    let mut computed = resource_type.computed.iter();
    !resource_type.is_read_only
        && computed.any(|line| matches!(line.source, ComputedSource::Allocate(_)))
}

/// The attributes in a filter. A filter's text has `(` only as syntax, since values are escaped.
pub fn tested_by(filter: &Filter) -> Vec<AttributeName> {
    filter
        .to_string()
        .split('(')
        .filter_map(|item| item.split(['=', '<', '>', '~', ':']).next()?.parse().ok())
        .collect()
}

/// Copies of the items, in their order and without repeats.
pub fn distinct<'i, T: Clone + PartialEq + 'i>(items: impl IntoIterator<Item = &'i T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(item) {
            kept.push(item.clone());
        }
    }
    kept
}
