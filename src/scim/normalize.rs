//! The one step that turns every client's dialect into clean SCIM: canonical names, real types,
//! no nulls, and only attributes that are mapped and writable.

use std::fmt::Display;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use super::{
    AttributeKey, Error, ErrorKind, Kind, Mutability, Path, Resource, ResourceType, ScimType,
    member,
};

/// What a request named and the gateway passes over.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Skipped(Vec<String>);

impl Skipped {
    /// The most names that are kept. It stops a body full of unknown names from flooding
    /// the log.
    pub const MOST: usize = 100;

    pub fn note(&mut self, what: impl Display) {
        let what: String = what.to_string().chars().take(200).collect();
        if self.0.len() < Self::MOST && !self.0.contains(&what) {
            self.0.push(what);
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
    for (key, raw) in object(body)? {
        let Some(path) = resource_type.resolve(key) else {
            if !is_blank(raw) {
                skipped.note(key);
            }
            continue;
        };
        if !path.attribute.is_extension() {
            store(&mut clean, path, raw, skipped)?;
            continue;
        }
        for (key, raw) in sub_values(path, raw)? {
            match resource_type.resolve(&format!("{path}:{key}")) {
                Some(inner) => store(&mut clean, inner, raw, skipped)?,
                None => skipped.note(format_args!("{path}:{key}")),
            }
        }
    }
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
    let items = match raw {
        Value::Array(items) => items.as_slice(),
        _ if is_blank(raw) => &[],
        Value::Object(_) => std::slice::from_ref(raw),
        _ if path.leaf().kind != Kind::Complex => std::slice::from_ref(raw),
        _ => return Err(wrong_type(path, "a list")),
    };

    let mut clean = Vec::with_capacity(items.len());
    for item in items {
        match single(path, item, skipped)? {
            Some(item) => clean.push(item),
            // Skipping the element could turn a replace into the emptying of a group.
            None if path.leaf().is_reference() => {
                return Err(wrong_type(path, "a list of objects that each have a value"));
            }
            None => {}
        }
    }

    if clean.iter().filter(|item| is_primary(item)).count() > 1 {
        return Err(
            ScimType::InvalidValue.error(format!("Only one element of {path} may be primary."))
        );
    }
    Ok((!clean.is_empty()).then_some(Value::Array(clean)))
}

/// Cleans one value, or one element of a multi-valued attribute.
pub fn single(path: Path<'_>, raw: &Value, skipped: &mut Skipped) -> Result<Option<Value>, Error> {
    if is_blank(raw) {
        return Ok(None);
    }
    match path.leaf().kind {
        Kind::Complex if path.attribute.is_reference() => reference(path, raw),
        Kind::Complex => complex(path, raw, skipped),
        kind => {
            let value = scalar(kind, raw).ok_or_else(|| wrong_type(path, describe(kind)))?;
            if value.as_str().is_some_and(|text| text.contains('\0')) {
                return Err(wrong_type(path, "text without a NUL character"));
            }
            Ok(Some(unwrap_role(path, value)))
        }
    }
}

/// Reads a value of a simple type, also from the text that some clients wrap it in.
pub fn scalar(kind: Kind, raw: &Value) -> Option<Value> {
    match (kind, raw) {
        (Kind::String | Kind::Reference, Value::String(_))
        | (Kind::Boolean, Value::Bool(_))
        | (Kind::Decimal, Value::Number(_)) => Some(raw.clone()),
        (Kind::Integer, Value::Number(number)) => number.as_i64().map(Value::from),
        (Kind::Integer | Kind::Decimal, Value::String(text)) => {
            scalar(kind, &Value::Number(text.trim().parse().ok()?))
        }
        (Kind::Boolean, Value::String(text)) => text
            .trim()
            .to_ascii_lowercase()
            .parse()
            .ok()
            .map(Value::Bool),
        (Kind::DateTime, Value::String(text)) => Some(timestamp(text)?.to_string().into()),
        (Kind::Binary, Value::String(text)) => {
            let compact: String = text.split_ascii_whitespace().collect();
            Some(
                BASE64_STANDARD
                    .encode(BASE64_STANDARD.decode(compact).ok()?)
                    .into(),
            )
        }
        _ => None,
    }
}

/// xsd:dateTime may leave out its zone, and is then taken as UTC.
pub fn timestamp(text: &str) -> Option<Timestamp> {
    text.parse().or_else(|_| format!("{text}Z").parse()).ok()
}

pub fn describe(kind: Kind) -> &'static str {
    match kind {
        Kind::String | Kind::Reference => "a string",
        Kind::Boolean => "true or false",
        Kind::Integer => "a whole number",
        Kind::Decimal => "a number",
        Kind::DateTime => "a date and time such as 2030-01-31T09:00:00Z",
        Kind::Binary => "base64 text",
        Kind::Complex => "an object",
    }
}

pub fn is_primary(element: &Value) -> bool {
    element.get("primary") == Some(&Value::Bool(true))
}

pub fn is_blank(raw: &Value) -> bool {
    match raw {
        Value::Null => true,
        Value::String(text) => text.is_empty(),
        Value::Array(items) => items.is_empty(),
        _ => false,
    }
}

/// Whether the attribute is served. If not, it is noted, unless passing over it would be a lie.
pub fn is_served(path: Path<'_>, raw: &Value, skipped: &mut Skipped) -> Result<bool, Error> {
    if path.leaf().mapped {
        return Ok(true);
    }
    let is_active = path.extension.is_none() && path.attribute.name == "active";
    if is_active && single(path, raw, skipped)? == Some(Value::Bool(false)) {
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

    let attribute_key = AttributeKey::of(&path);
    let value = match path.sub {
        None => value(path, raw, skipped)?,
        Some(sub) => value(
            path.with_sub(None),
            &json!({ sub.name.as_str(): raw }),
            skipped,
        )?,
    };

    let merged = match (attribute_key.get(clean).cloned(), value) {
        (Some(Value::Object(mut earlier)), Some(Value::Object(later))) => {
            earlier.extend(later);
            earlier.into()
        }
        (_, Some(value)) => value,
        (None, None) if path.attribute.multi_valued && raw.is_array() => json!([]),
        (_, None) => return Ok(()),
    };
    attribute_key.set(clean, Some(merged));
    Ok(())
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

/// Entra ID sends a role's whole JSON description as the text of its `value`.
fn unwrap_role(path: Path<'_>, value: Value) -> Value {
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

/// The value itself stays out of the message, since it may be a password.
fn wrong_type(path: Path<'_>, wanted: &str) -> Error {
    ScimType::InvalidValue.error(format!("{path} must be {wanted}."))
}
