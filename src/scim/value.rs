//! Single JSON values as clients write them: as text, wrapped, or empty in one of several ways.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jiff::Timestamp;
use serde_json::Value;

use super::{Kind, body, member};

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

/// The text of a number that was sent for a string. A float this large has lost digits already.
pub fn number_as_text(kind: Kind, raw: &Value) -> Option<Value> {
    const MAX_EXACT_FLOAT: f64 = 1e15;

    let number = raw.as_number()?;
    let is_exact = !number.is_f64() || number.as_f64()?.abs() < MAX_EXACT_FLOAT;
    (kind == Kind::String && is_exact).then(|| number.to_string().into())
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

/// Whether the value is null, empty text or an empty list.
pub fn is_blank(raw: &Value) -> bool {
    match raw {
        Value::Null => true,
        Value::String(text) => text.is_empty(),
        Value::Array(items) => items.is_empty(),
        _ => false,
    }
}

/// Whether the value is blank, or a list or an object that holds only empty values.
pub fn is_empty(raw: &Value) -> bool {
    match raw {
        Value::Array(items) => items.iter().all(is_empty),
        Value::Object(members) => members.values().all(is_empty),
        _ => is_blank(raw),
    }
}

/// The object that a text holds as JSON, as some clients send the value of a PATCH without a path.
pub fn object_in_text(raw: &Value) -> Option<Value> {
    let parsed = body::parse(raw.as_str()?.as_bytes()).ok()?;
    parsed.is_object().then_some(parsed)
}

/// The item of a list of one, and otherwise the value itself.
pub fn sole_item(raw: &Value) -> &Value {
    match raw.as_array().map(Vec::as_slice) {
        Some([only]) => only,
        _ => raw,
    }
}

/// A simple value without the wrapping of Microsoft's library: `[{"$ref":null,"value":"False"}]`.
pub fn unwrapped(raw: &Value) -> &Value {
    let item = sole_item(raw);
    item.as_object()
        .and_then(|object| member(object, "value"))
        .unwrap_or(item)
}
