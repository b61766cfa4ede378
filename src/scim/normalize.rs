//! The one step that turns every client's dialect into clean SCIM: canonical names, real types,
//! no nulls, and only attributes that are mapped and writable.

use std::fmt::Display;

use serde_json::{Map, Value, json};

pub use super::value::{describe, is_blank, scalar, timestamp};
use super::value::{is_empty, number_as_text, sole_item, unwrapped};
use super::{
    AttributeKey, Error, ErrorKind, Kind, Mutability, Path, Resource, ResourceType, ScimType,
    elements, member, misplaced,
};

/// The most values of a list that holds no references.
const MAX_VALUES: usize = 1000;

/// What a request named and the gateway passes over.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Skipped(Vec<String>);

impl Skipped {
    /// The most names that are kept. It stops a body full of unknown names from flooding
    /// the log.
    pub const MAX_NAMES: usize = 100;

    pub fn note(&mut self, what: impl Display) {
        let what: String = what.to_string().chars().take(200).collect();
        if self.0.len() < Self::MAX_NAMES && !self.0.contains(&what) {
            self.0.push(what);
        }
    }

    /// Notes a value that the directory cannot hold as it is. The value stays out of the note.
    pub fn note_unfit(&mut self, path: impl Display, outcome: &str, reason: impl Display) {
        self.note(format_args!("{path} ({outcome}: {reason})"));
    }

    /// Whether a note is about a value that did not fit, and not about an unknown name.
    pub fn is_unfit(note: &str) -> bool {
        note.ends_with(')')
    }

    pub fn append(&mut self, other: Self) {
        for note in other.0 {
            self.note(note);
        }
    }

    pub fn names(&self) -> &[String] {
        &self.0
    }
}

/// Cleans the body of a POST or PUT. An empty list stays, since it differs from an absent one.
pub fn resource(
    resource_type: &ResourceType,
    body: &Value,
    skipped: &mut Skipped,
) -> Result<Resource, Error> {
    let mut clean = Resource::new();
    store_all(resource_type, &mut clean, object(body)?, skipped)?;
    Ok(clean)
}

pub fn object(body: &Value) -> Result<&Resource, Error> {
    body.as_object()
        .ok_or_else(|| ScimType::InvalidSyntax.error("The body must be a JSON object."))
}

/// Cleans the value for `path`. `None` stands for null, empty text and an empty list.
pub fn value(path: Path<'_>, raw: &Value, skipped: &mut Skipped) -> Result<Option<Value>, Error> {
    if !path.leaf().multi_valued {
        return single(path, raw, skipped);
    }

    let clean = list(path, raw, skipped)?;
    if clean.iter().filter(|item| is_primary(item)).count() > 1 {
        return Err(
            ScimType::InvalidValue.error(format!("Only one element of {path} may be primary."))
        );
    }
    Ok((!clean.is_empty()).then_some(Value::Array(clean)))
}

/// Cleans each value in a list. One value by itself counts as a list of one.
pub fn list(path: Path<'_>, raw: &Value, skipped: &mut Skipped) -> Result<Vec<Value>, Error> {
    let leaf = path.leaf();
    let raw = without_own_name(path, raw);
    let items = match raw {
        Value::Array(items) => items.as_slice(),
        _ if is_blank(raw) => &[],
        Value::Object(_) => std::slice::from_ref(raw),
        _ if leaf.kind != Kind::Complex || leaf.is_reference() => std::slice::from_ref(raw),
        _ => return Err(wrong_type(path, "a list")),
    };
    check_count(path, items.len())?;

    let mut clean = Vec::with_capacity(items.len());
    for item in items {
        match single(path, item, skipped)? {
            Some(item) => clean.push(item),
            // Skipping the element could turn a replace into the emptying of a group.
            None if leaf.is_reference() => {
                return Err(wrong_type(path, "a list of objects that each have a value"));
            }
            None => {}
        }
    }
    Ok(clean)
}

/// SCIM 1.1 removes an element by sending it with `"operation": "delete"`. Read as SCIM 2.0, that
/// would grant what was to be taken away.
pub fn refuse_deletion_flags(path: Path<'_>, raw: &Value) -> Result<(), Error> {
    let is_flagged = |element: &Value| {
        let operation = element
            .as_object()
            .and_then(|object| member(object, "operation"));
        operation
            .and_then(Value::as_str)
            .is_some_and(|operation| operation.eq_ignore_ascii_case("delete"))
    };
    let sent = elements(Some(without_own_name(path, raw)));
    if path.attribute.multi_valued && sent.iter().any(is_flagged) {
        return Err(ScimType::InvalidSyntax.error(format!(
            "An element of {path} has \"operation\": \"delete\", which belongs to SCIM 1.1. Send \
             a PATCH with the op remove."
        )));
    }
    Ok(())
}

/// Refuses a list that is too long. Only references, such as `members`, come in any number.
pub fn check_count(path: Path<'_>, count: usize) -> Result<(), Error> {
    if count > MAX_VALUES && !path.attribute.is_reference() {
        return Err(
            ScimType::InvalidValue.error(format!("{path} may have at most {MAX_VALUES} values."))
        );
    }
    Ok(())
}

/// Cleans one value, or one element of a multi-valued attribute.
pub fn single(path: Path<'_>, raw: &Value, skipped: &mut Skipped) -> Result<Option<Value>, Error> {
    if is_blank(raw) {
        return Ok(None);
    }
    match path.leaf().kind {
        Kind::Complex if path.attribute.is_reference() => reference(path, raw),
        Kind::Complex if path.attribute.multi_valued => complex(path, raw, skipped),
        Kind::Complex => complex(path, sole_item(raw), skipped),
        _ if is_blank(unwrapped(raw)) => Ok(None),
        // A password that is read as absent would be removed.
        _ if raw.is_object() && is_empty(raw) && !path.is_core("password") => Ok(None),
        kind => {
            let raw = unwrapped(raw);
            let value = scalar(kind, raw)
                .or_else(|| number_as_text(kind, raw))
                .ok_or_else(|| wrong_type(path, describe(kind)))?;
            // The mapping decides about every other attribute, and may drop the character.
            let has_nul = value.as_str().is_some_and(|text| text.contains('\0'));
            if has_nul && path.is_core("password") {
                return Err(wrong_type(path, "text without a NUL character"));
            }
            Ok(Some(unwrap_role(path, value)))
        }
    }
}

/// Entra ID sends a role's whole JSON description as the text of its `value`.
pub fn unwrap_role(path: Path<'_>, value: Value) -> Value {
    if path.attribute.name != "roles" || path.leaf().name != "value" {
        return value;
    }
    value
        .as_str()
        .and_then(|text| serde_json::from_str::<Resource>(text).ok())
        .and_then(|role| {
            member(&role, "value")
                .filter(|inner| inner.is_string())
                .cloned()
        })
        .unwrap_or(value)
}

pub fn is_primary(element: &Value) -> bool {
    element.get("primary") == Some(&Value::Bool(true))
}

/// Whether the attribute is served. If not, it is noted, unless passing over it would be a lie.
pub fn is_served(path: Path<'_>, raw: &Value, skipped: &mut Skipped) -> Result<bool, Error> {
    if path.leaf().mapped {
        return Ok(true);
    }
    if path.is_core("active") && single(path, raw, skipped)? == Some(Value::Bool(false)) {
        return Err(cannot_disable());
    }
    if !is_blank(raw) {
        skipped.note(path);
    }
    Ok(false)
}

pub fn cannot_disable() -> Error {
    ErrorKind::Unsupported.error(
        "Nobody was disabled, because the mapping has no line for `active`. Map it to the \
         directory's disable flag.",
    )
}

/// The members of a complex value, which a blank one has none of.
pub fn sub_values<'v>(
    path: Path<'_>,
    raw: &'v Value,
) -> Result<impl Iterator<Item = (&'v String, &'v Value)> + use<'v>, Error> {
    if !raw.is_object() && !is_blank(raw) {
        return Err(wrong_type(path, "an object"));
    }
    Ok(raw.as_object().into_iter().flatten())
}

/// Cleans the members of a body, or of an object under the URN of the core schema.
fn store_all(
    resource_type: &ResourceType,
    clean: &mut Resource,
    members: &Resource,
    skipped: &mut Skipped,
) -> Result<(), Error> {
    for (key, raw) in members {
        if resource_type.is_core_schema(key) && !is_blank(raw) {
            let nested = raw.as_object().ok_or_else(|| {
                ScimType::InvalidValue.error(format!("{} must be an object.", Error::quote(key)))
            })?;
            store_all(resource_type, clean, nested, skipped)?;
            continue;
        }

        match resource_type.resolve(key) {
            Some(path) if path.attribute.is_extension() => {
                store_extension(resource_type, clean, path, raw, skipped)?
            }
            Some(path) => store(clean, path, raw, skipped)?,
            None => {
                misplaced::refuse(resource_type, key, Some(raw))?;
                if !is_blank(raw) {
                    skipped.note(key);
                }
            }
        }
    }
    Ok(())
}

fn store_extension(
    resource_type: &ResourceType,
    clean: &mut Resource,
    extension: Path<'_>,
    raw: &Value,
    skipped: &mut Skipped,
) -> Result<(), Error> {
    for (key, raw) in sub_values(extension, sole_item(raw))? {
        let name = format!("{extension}:{key}");
        match resource_type.resolve(&name) {
            Some(path) => store(clean, path, raw, skipped)?,
            None => {
                misplaced::refuse(resource_type, &name, Some(raw))?;
                skipped.note(name);
            }
        }
    }
    Ok(())
}

fn store(
    clean: &mut Resource,
    path: Path<'_>,
    raw: &Value,
    skipped: &mut Skipped,
) -> Result<(), Error> {
    // RFC 7644 3.3 and 3.5.1: read-only values in a POST or PUT are ignored.
    let is_read_only = [path.attribute, path.leaf()]
        .iter()
        .any(|attribute| attribute.mutability == Mutability::ReadOnly);
    if is_read_only || !is_served(path, raw, skipped)? {
        return Ok(());
    }

    refuse_deletion_flags(path, raw)?;

    let attribute_key = AttributeKey::of(&path);
    let value = match path.sub {
        None => value(path, raw, skipped)?,
        Some(sub) => value(
            path.with_sub(None),
            &json!({ sub.name.as_str(): raw }),
            skipped,
        )?,
    };

    match (attribute_key.get_mut(clean), value) {
        (Some(Value::Object(earlier)), Some(Value::Object(later))) => earlier.extend(later),
        (_, Some(value)) => attribute_key.set(clean, Some(value)),
        (None, None) if path.attribute.multi_valued && without_own_name(path, raw).is_array() => {
            attribute_key.set(clean, Some(json!([])));
        }
        (_, None) => {}
    }
    Ok(())
}

/// Some clients wrap a list in an object under the attribute's name: `{"members": [...]}`.
fn without_own_name<'v>(path: Path<'_>, raw: &'v Value) -> &'v Value {
    let wrapper = sole_item(raw)
        .as_object()
        .filter(|object| object.len() == 1);
    wrapper
        .and_then(|wrapper| member(wrapper, &path.leaf().name))
        .filter(|inner| !is_blank(inner) || inner.is_array())
        .unwrap_or(raw)
}

fn complex(path: Path<'_>, raw: &Value, skipped: &mut Skipped) -> Result<Option<Value>, Error> {
    if raw.is_string() && path.attribute.sub("value").is_some() {
        return complex(path, &json!({ "value": raw }), skipped);
    }
    let mut clean = Map::new();
    for (key, raw) in sub_values(path, raw)? {
        let Some(sub) = path.attribute.sub(key) else {
            skipped.note(format_args!("{path}.{key}"));
            continue;
        };
        let path = path.with_sub(Some(sub));
        if sub.mutability != Mutability::ReadOnly
            && is_served(path, raw, skipped)?
            && let Some(value) = value(path, raw, skipped)?
        {
            clean.insert(sub.name.clone(), value);
        }
    }
    Ok((!clean.is_empty()).then_some(clean.into()))
}

/// A reference comes as a bare id, an object, or a list of one. Only the id counts.
fn reference(path: Path<'_>, raw: &Value) -> Result<Option<Value>, Error> {
    match raw {
        Value::String(id) if !id.is_empty() => Ok(Some(json!({ "value": id }))),
        Value::Array(items) => match items.as_slice() {
            [only] if !only.is_array() => reference(path, only),
            _ => Err(wrong_type(path, "a single value")),
        },
        Value::Object(object) => match (member(object, "value"), member(object, "$ref")) {
            (Some(id @ Value::String(text)), _) if !text.is_empty() => reference(path, id),
            (Some(other), _) if !is_blank(other) => {
                Err(wrong_type(path, "an object whose value is a string"))
            }
            (_, Some(Value::String(url))) => reference(path, &url.rsplit('/').next().into()),
            _ => Ok(None),
        },
        _ if is_blank(raw) => Ok(None),
        _ => Err(wrong_type(path, "an id or an object with a value")),
    }
}

/// The value itself stays out of the message, since it may be a password.
fn wrong_type(path: Path<'_>, wanted: &str) -> Error {
    ScimType::InvalidValue.error(format!("{path} must be {wanted}."))
}
