//! Finds a disable in a body that may be wrong in every other way.

use serde_json::Value;

use super::operation::Verb;
use crate::scim::value::{is_blank, object_in_text, scalar, unwrapped};
use crate::scim::{Kind, ResourceType, elements, member};

/// Whether the last word of a PATCH or PUT body on `active` is false. It is true for every body
/// that disables the account when it is applied.
pub fn asks_to_disable(resource_type: &ResourceType, body: &Value) -> bool {
    asked_active(resource_type, body) == Some(false)
}

/// The last word of a PATCH or PUT body on `active`.
pub fn asked_active(resource_type: &ResourceType, body: &Value) -> Option<bool> {
    let operations = body.as_object().and_then(|body| member(body, "Operations"));
    elements(operations)
        .iter()
        .rev()
        .find_map(|operation| active_in_operation(resource_type, operation))
        .or_else(|| active_in_object(resource_type, body))
}

fn active_in_operation(resource_type: &ResourceType, operation: &Value) -> Option<bool> {
    let operation = operation.as_object()?;
    if Verb::of(operation)? == Verb::Remove {
        return None;
    }

    let value = member(operation, "value")?;
    match member(operation, "path").filter(|path| !is_blank(path)) {
        Some(path) => active_at(resource_type, path.as_str()?, value),
        None => active_in_object(resource_type, value),
    }
}

fn active_in_object(resource_type: &ResourceType, object: &Value) -> Option<bool> {
    let parsed = object_in_text(object);
    let mut members = parsed.as_ref().unwrap_or(object).as_object()?.iter().rev();
    members.find_map(|(key, value)| active_at(resource_type, key, value))
}

/// What the value at a path or key sets `active` to, if it does.
pub(super) fn active_at(resource_type: &ResourceType, path: &str, value: &Value) -> Option<bool> {
    if resource_type.is_core_schema(path) {
        return active_in_object(resource_type, value);
    }
    if !resource_type.resolve(path)?.is_core("active") {
        return None;
    }
    scalar(Kind::Boolean, unwrapped(value))?.as_bool()
}
