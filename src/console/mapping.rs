//! `/api/directories/NAME/mapping`: the mapping in force, and what clients sent that it lacks.

use serde_json::{Value, json};

use super::mask;
use crate::mapping::{
    Computed, Occasion, PasswordMethod, Placeholder, ResourceMapping, Slot, Source,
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
    let unmapped = unmapped.map(|(it, sightings)| {
        json!({
            "resource": it.resource,
            "attribute": mask::text(&it.attribute),
            "client": it.client,
            "count": sightings.count,
            "last": sightings.last,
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

fn resource_type(kind: &ResourceMapping) -> Value {
    let mut rows: Vec<Value> = kind
        .ids
        .0
        .iter()
        .map(|id| row(Some("id"), id.as_str(), [note("read-only")]))
        .collect();
    rows.extend(kind.slots().map(slot));
    rows.extend(kind.active.iter().map(|it| {
        row(
            Some("active"),
            it.attribute.as_str(),
            [note("disables the account")],
        )
    }));
    rows.extend(kind.password.map(|method| {
        let attribute = if method == PasswordMethod::UnicodePwd {
            "unicodePwd"
        } else {
            "userPassword"
        };
        row(Some("password"), attribute, [note("write-only")])
    }));
    rows.extend(kind.links.iter().map(|link| {
        row(
            Some(&link.path),
            link.attribute.as_str(),
            [Some(format!("refers to {}", link.targets.join(" or ")))],
        )
    }));
    rows.extend(kind.inverses.iter().map(|inverse| {
        let attribute = inverse
            .attribute
            .as_ref()
            .unwrap_or(&inverse.link.attribute)
            .as_str();
        let origin = format!("follows {}.{}", inverse.link.owner, inverse.link.path);
        row(
            Some(&inverse.address.to_string()),
            attribute,
            [note("read-only"), Some(origin)],
        )
    }));
    rows.extend(
        kind.roles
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
    rows.extend(kind.computed.iter().map(computed));
    json!({
        "name": kind.name(),
        "endpoint": kind.scim.endpoint,
        "base": kind.base.to_string(),
        "filter": kind.filter.to_string(),
        "rdn": kind.rdn.as_str(),
        "read_only": kind.is_read_only,
        "on_delete": format!("{:?}", kind.on_delete).to_lowercase(),
        "attributes": rows,
    })
}

fn slot(slot: &Slot) -> Value {
    let placeholder = slot
        .placeholder
        .as_ref()
        .map(|placeholder| match placeholder {
            Placeholder::Constant(text) => format!("placeholder {text}"),
            Placeholder::Template(template) => format!("placeholder {}", template.text),
        });
    let notes = [
        note("required").filter(|_| slot.is_required),
        slot.uniqueness.and(note("unique")),
        note("read-only").filter(|_| slot.mutability == Mutability::ReadOnly),
        (!slot.prefix.is_empty()).then(|| format!("prefix {}", slot.prefix)),
        slot.fallback
            .as_ref()
            .map(|other| format!("falls back on {other}")),
        slot.max_characters
            .map(|most| format!("at most {most} characters")),
        note("values are translated").filter(|_| !slot.translations.is_empty()),
        placeholder,
    ];
    row(Some(&slot.path), slot.attribute.as_str(), notes)
}

fn computed(computed: &Computed) -> Value {
    let source = match &computed.source {
        Source::Template(_) if mask::names_secret(computed.attribute.as_str()) => {
            mask::MASK.to_owned()
        }
        Source::Template(template) => template.text.clone(),
        Source::Allocate(range) => format!("next free of {} to {}", range.start(), range.end()),
    };
    let occasion = match computed.occasion {
        Occasion::Change => None,
        Occasion::Create => note("at creation"),
        Occasion::Password => note("when the password is set"),
    };
    row(
        None,
        computed.attribute.as_str(),
        [
            Some(source),
            occasion,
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
