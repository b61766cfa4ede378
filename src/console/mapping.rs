//! `/api/directories/NAME/mapping`: the mapping in force, and what clients sent that it lacks.

use std::fmt::Display;

use serde::Serialize;
use serde_json::{Value, json};

use super::mask;
use crate::mapping::{
    BackReference, Computed, ComputedSource, PasswordMethod, Placeholder, ResourceMapping, Trigger,
    ValueMapping,
};
use crate::scim::Mutability;
use crate::service::{Service, Tenant};

pub fn describe(service: &Service, tenant: &Tenant) -> Value {
    let resource_types = tenant.gateway.mapping().types.iter();
    json!({
        "types": resource_types.map(describe_resource_type).collect::<Value>(),
        "unmapped": unmapped_attributes(service, tenant),
    })
}

fn unmapped_attributes(service: &Service, tenant: &Tenant) -> Vec<Value> {
    let mut rows = Vec::new();
    for (unmapped, occurrences) in service.activity.totals().unmapped {
        if unmapped.directory == tenant.name {
            rows.push(json!({
                "resource": unmapped.resource,
                "attribute": mask::text(&unmapped.attribute),
                "client": unmapped.client,
                "count": occurrences.count,
                "last": occurrences.last,
            }));
        }
    }
    rows
}

fn describe_resource_type(resource_type: &ResourceMapping) -> Value {
    json!({
        "name": resource_type.name(),
        "endpoint": resource_type.scim.endpoint,
        "base": resource_type.base.to_string(),
        "filter": resource_type.filter.to_string(),
        "rdn": resource_type.rdn.as_str(),
        "read_only": resource_type.is_read_only,
        "on_delete": format!("{:?}", resource_type.on_delete).to_lowercase(),
        "attributes": attribute_rows(resource_type),
    })
}

fn attribute_rows(resource_type: &ResourceMapping) -> Vec<Value> {
    let mut rows = Vec::new();
    for id in &resource_type.ids.0 {
        rows.push(row("id", id, &["read-only"]));
    }
    rows.extend(resource_type.value_mappings().map(value_row));

    if let Some(active) = &resource_type.active {
        rows.push(row("active", &active.attribute, &["disables the account"]));
    }
    if let Some(method) = resource_type.password {
        let attribute = match method {
            PasswordMethod::UnicodePwd => "unicodePwd",
            _ => "userPassword",
        };
        rows.push(row("password", attribute, &["write-only"]));
    }

    for reference in &resource_type.references {
        let note = format!("refers to {}", reference.targets.join(" or "));
        rows.push(row(&reference.path, &reference.attribute, &[note]));
    }
    rows.extend(resource_type.back_references.iter().map(back_reference_row));
    if let Some(roles) = &resource_type.roles {
        for (role, group) in &roles.groups {
            let path = format!("roles[value eq {role:?}]");
            rows.push(row(&path, group, &["membership of this group"]));
        }
    }

    rows.extend(resource_type.computed.iter().map(computed_row));
    rows
}

fn value_row(mapping: &ValueMapping) -> Value {
    let mut notes: Vec<String> = Vec::new();
    if mapping.is_required {
        notes.push("required".into());
    }
    if mapping.uniqueness.is_some() {
        notes.push("unique".into());
    }
    if mapping.mutability == Mutability::ReadOnly {
        notes.push("read-only".into());
    }

    if !mapping.prefix.is_empty() {
        notes.push(format!("prefix {}", mapping.prefix));
    }
    for fallback in &mapping.fallback {
        notes.push(format!("falls back on {fallback}"));
    }
    if let Some(limit) = mapping.max_characters {
        notes.push(format!("at most {limit} characters"));
    }
    if !mapping.translations.is_empty() {
        notes.push("values are translated".into());
    }
    if let Some(placeholder) = &mapping.placeholder {
        let text = match placeholder {
            Placeholder::Constant(text) => text,
            Placeholder::Template(template) => &template.text,
        };
        notes.push(format!("placeholder {text}"));
    }

    row(&mapping.path, &mapping.attribute, &notes)
}

fn back_reference_row(back_reference: &BackReference) -> Value {
    let reference = &back_reference.reference;
    let attribute = back_reference
        .attribute
        .as_ref()
        .unwrap_or(&reference.attribute);
    let origin = format!("follows {}.{}", reference.owner, reference.path);
    row(
        &back_reference.attribute_key.to_string(),
        attribute,
        &["read-only", &origin],
    )
}

/// A computed attribute has no SCIM path.
fn computed_row(computed: &Computed) -> Value {
    let source = match &computed.source {
        ComputedSource::Template(_) if mask::is_hidden(&computed.attribute) => {
            mask::MASK.to_owned()
        }
        ComputedSource::Template(template) => template.text.clone(),
        ComputedSource::Allocate(range) => {
            format!("next free of {} to {}", range.start(), range.end())
        }
    };

    let mut notes = vec![source.as_str()];
    match computed.trigger {
        Trigger::Change => {}
        Trigger::Create => notes.push("at creation"),
        Trigger::Password => notes.push("when the password is set"),
    }
    if computed.is_unique {
        notes.push("unique");
    }
    json!({ "scim": null, "ldap": computed.attribute.as_str(), "notes": notes })
}

fn row(scim_path: &str, ldap: impl Display, notes: &[impl Serialize]) -> Value {
    json!({ "scim": scim_path, "ldap": ldap.to_string(), "notes": notes })
}
