//! `/api/directories/NAME/mapping`: the mapping in force, and what clients sent that it lacks.

use serde_json::{Value, json};

use super::mask;
use crate::mapping::{
    Computed, PasswordMethod, Placeholder, ResourceMapping, Source, Trigger, ValueMapping,
};
use crate::scim::Mutability;
use crate::service::{Service, Tenant};

pub fn describe(service: &Service, tenant: &Tenant) -> Value {
    let unmapped = service
        .activity
        .totals()
        .unmapped
        .into_iter()
        .filter(|(it, _)| it.directory == tenant.name);
    let unmapped = unmapped.map(|(it, occurrences)| {
        json!({
            "resource": it.resource,
            "attribute": mask::text(&it.attribute),
            "client": it.client,
            "count": occurrences.count,
            "last": occurrences.last,
        })
    });
    let types: Value = tenant
        .gateway
        .mapping()
        .types
        .iter()
        .map(resource_type)
        .collect();
    json!({ "types": types, "unmapped": unmapped.collect::<Value>() })
}

fn resource_type(resource_type: &ResourceMapping) -> Value {
    let mut rows: Vec<Value> = resource_type
        .ids
        .0
        .iter()
        .map(|id| row(Some("id"), id.as_str(), [note("read-only")]))
        .collect();
    rows.extend(resource_type.value_mappings().map(value_mapping));
    rows.extend(resource_type.active.iter().map(|it| {
        row(
            Some("active"),
            it.attribute.as_str(),
            [note("disables the account")],
        )
    }));
    rows.extend(resource_type.password.map(|method| {
        let attribute = if method == PasswordMethod::UnicodePwd {
            "unicodePwd"
        } else {
            "userPassword"
        };
        row(Some("password"), attribute, [note("write-only")])
    }));
    rows.extend(resource_type.references.iter().map(|reference| {
        row(
            Some(&reference.path),
            reference.attribute.as_str(),
            [Some(format!(
                "refers to {}",
                reference.targets.join(" or ")
            ))],
        )
    }));
    rows.extend(resource_type.back_references.iter().map(|back_reference| {
        let attribute = back_reference
            .attribute
            .as_ref()
            .unwrap_or(&back_reference.reference.attribute)
            .as_str();
        let origin = format!(
            "follows {}.{}",
            back_reference.reference.owner, back_reference.reference.path
        );
        row(
            Some(&back_reference.attribute_key.to_string()),
            attribute,
            [note("read-only"), Some(origin)],
        )
    }));
    rows.extend(
        resource_type
            .roles
            .iter()
            .flat_map(|roles| &roles.groups)
            .map(|(role, group)| {
                row(
                    Some(&format!("roles[value eq {role:?}]")),
                    &group.to_string(),
                    [note("membership of this group")],
                )
            }),
    );
    rows.extend(resource_type.computed.iter().map(computed));
    json!({
        "name": resource_type.name(),
        "endpoint": resource_type.scim.endpoint,
        "base": resource_type.base.to_string(),
        "filter": resource_type.filter.to_string(),
        "rdn": resource_type.rdn.as_str(),
        "read_only": resource_type.is_read_only,
        "on_delete": format!("{:?}", resource_type.on_delete).to_lowercase(),
        "attributes": rows,
    })
}

fn value_mapping(value_mapping: &ValueMapping) -> Value {
    let placeholder = value_mapping
        .placeholder
        .as_ref()
        .map(|placeholder| match placeholder {
            Placeholder::Constant(text) => format!("placeholder {text}"),
            Placeholder::Template(template) => format!("placeholder {}", template.text),
        });
    let notes = [
        note("required").filter(|_| value_mapping.is_required),
        value_mapping.uniqueness.and(note("unique")),
        note("read-only").filter(|_| value_mapping.mutability == Mutability::ReadOnly),
        (!value_mapping.prefix.is_empty()).then(|| format!("prefix {}", value_mapping.prefix)),
        value_mapping
            .fallback
            .as_ref()
            .map(|other| format!("falls back on {other}")),
        value_mapping
            .max_characters
            .map(|most| format!("at most {most} characters")),
        note("values are translated").filter(|_| !value_mapping.translations.is_empty()),
        placeholder,
    ];
    row(
        Some(&value_mapping.path),
        value_mapping.attribute.as_str(),
        notes,
    )
}

fn computed(computed: &Computed) -> Value {
    let source = match &computed.source {
        Source::Template(_) if mask::is_hidden(&computed.attribute) => mask::MASK.to_owned(),
        Source::Template(template) => template.text.clone(),
        Source::Allocate(range) => format!("next free of {} to {}", range.start(), range.end()),
    };
    let trigger = match computed.trigger {
        Trigger::Change => None,
        Trigger::Create => note("at creation"),
        Trigger::Password => note("when the password is set"),
    };
    row(
        None,
        computed.attribute.as_str(),
        [
            Some(source),
            trigger,
            note("unique").filter(|_| computed.is_unique),
        ],
    )
}

fn row(scim: Option<&str>, ldap: &str, notes: impl IntoIterator<Item = Option<String>>) -> Value {
    json!({ "scim": scim, "ldap": ldap, "notes": notes.into_iter().flatten().collect::<Value>() })
}

fn note(text: &str) -> Option<String> {
    Some(text.to_owned())
}
