//! Reduces `roles` to one, for a type with `single_role`.
//!
//! The choice goes by the request and not by which role is new, so that a repeated request does not
//! swap the roles back.

use serde_json::Value;

use super::{ResourceMapping, Roles};
use crate::scim::normalize::{Skipped, is_primary};
use crate::scim::patch::{Action, Operation};
use crate::scim::{Error, Resource, elements};

/// Keeps the primary or else the last of the roles that a POST or a PUT has sent.
pub fn keep_one_role(
    resource_type: &ResourceMapping,
    resource: &mut Resource,
    skipped: &mut Skipped,
) {
    let sent = role_names(resource.get(Roles::NAME));
    keep_one_of(resource_type, resource, &sent, skipped);
}

/// Keeps one role of a resource that the operations have been applied to. The last operation that
/// gives a role decides.
pub fn keep_one_patched_role(
    resource_type: &ResourceMapping,
    resource: &mut Resource,
    operations: &[Operation<'_>],
    skipped: &mut Skipped,
) {
    let present = role_names(resource.get(Roles::NAME));
    let key = Roles::attribute_key();

    for operation in operations.iter().rev() {
        if key.is(&operation.path)
            && let Action::Add(value) | Action::Replace(value) = &operation.action
        {
            let sent = role_names(Some(value));
            let is_given = |name: &String| is_known(resource_type, name) && present.contains(name);
            if sent.iter().any(is_given) {
                return keep_one_of(resource_type, resource, &sent, skipped);
            }
        }
    }
}

/// Unknown roles stay in the list, to be skipped like those of any other mapping.
fn keep_one_of(
    resource_type: &ResourceMapping,
    resource: &mut Resource,
    sent: &[String],
    skipped: &mut Skipped,
) {
    if !resource_type.has_single_role {
        return;
    }
    let Some(Value::Array(roles)) = resource.get_mut(Roles::NAME) else {
        return;
    };

    let mut candidates: Vec<&Value> = roles.iter().collect();
    candidates.retain(|role| {
        let name = role_name(role);
        is_known(resource_type, &name) && sent.contains(&name)
    });
    let primary = candidates.iter().find(|role| is_primary(role));
    let Some(&chosen) = primary.or(candidates.last()) else {
        return;
    };

    for role in &candidates {
        let name = role_name(role);
        if name != role_name(chosen) {
            skipped.note(format_args!("roles {}", Error::quote(&name)));
        }
    }
    let chosen = chosen.clone();
    roles.retain(|role| !is_known(resource_type, &role_name(role)));
    roles.push(chosen);
}

/// Roles that lie in an attribute have no table that could lack one.
fn is_known(resource_type: &ResourceMapping, name: &str) -> bool {
    let table = resource_type.roles.as_ref();
    table.is_none_or(|roles| roles.find(name).is_some())
}

fn role_names(roles: Option<&Value>) -> Vec<String> {
    elements(roles).iter().map(role_name).collect()
}

/// The `value` of an element, or the text that was sent for a path such as `roles.value`.
fn role_name(role: &Value) -> String {
    let name = role.get("value").unwrap_or(role);
    name.as_str().unwrap_or_default().to_lowercase()
}
