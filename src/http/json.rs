//! Turns a body into JSON, or says exactly why it is not. No message repeats a value.

use std::collections::HashMap;
use std::fmt;

use hyper::HeaderMap;
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE};
use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::diagnostics::text;
use crate::scim::{Error, ErrorKind, ScimType};

const MAX_DEPTH: usize = 32;

/// An empty body is null.
pub fn read(headers: &HeaderMap, bytes: &[u8]) -> Result<Value, Error> {
    if bytes.is_empty() {
        return Ok(Value::Null);
    }
    check_labels(headers, bytes)?;
    let invalid = |detail| ScimType::InvalidSyntax.error(detail);
    let text = text::decode(bytes)
        .map_err(|reason| invalid(format!("Cannot read the body: {reason}.")))?;
    parse(&text).map_err(|error| invalid(format!("The body is not valid JSON: {error}.")))
}

fn check_labels(headers: &HeaderMap, bytes: &[u8]) -> Result<(), Error> {
    let header = |name| {
        headers
            .get(name)
            .map(|value| String::from_utf8_lossy(value.as_bytes()).to_lowercase())
    };
    let refuse = |label: &str, value, fix: &str| {
        Err(ErrorKind::UnsupportedMediaType.error(format!(
            "The {label} {} is not supported. Send {fix}.",
            Error::quote(value)
        )))
    };
    let encoding = header(CONTENT_ENCODING).unwrap_or_default();
    // Some Java clients put the charset here.
    if !matches!(encoding.as_str(), "" | "identity" | "utf-8") {
        return refuse("Content-Encoding", &encoding, "the body uncompressed");
    }
    let content_type = header(CONTENT_TYPE).unwrap_or_default();
    let mut parts = content_type.split(';').map(str::trim);
    let media_type = parts.next().unwrap_or_default();
    if !(media_type.is_empty() || media_type.ends_with("/json") || media_type.ends_with("+json")) {
        return refuse("Content-Type", media_type, "application/scim+json");
    }
    match parts
        .find_map(|part| part.strip_prefix("charset="))
        .map(|name| name.trim_matches('"'))
    {
        None | Some("utf-8" | "utf8" | "utf-16" | "utf-16le" | "utf-16be") => Ok(()),
        // These agree with UTF-8 on ASCII, and on nothing else.
        Some("us-ascii" | "iso-8859-1" | "windows-1252") if bytes.is_ascii() => Ok(()),
        Some(charset) => refuse("charset", charset, "UTF-8"),
    }
}

fn parse(text: &str) -> serde_json::Result<Value> {
    let mut reader = serde_json::Deserializer::from_str(text);
    let value = Strict { depth: 0 }.deserialize(&mut reader)?;
    reader.end().map(|()| value)
}

/// Bounds the depth, and refuses a key given twice with different values, of which one would be lost.
#[derive(Clone, Copy)]
struct Strict {
    depth: usize,
}

impl Strict {
    fn deeper<E: de::Error>(self) -> Result<Self, E> {
        match self.depth < MAX_DEPTH {
            true => Ok(Self {
                depth: self.depth + 1,
            }),
            false => Err(E::custom(format_args!(
                "it is nested more than {MAX_DEPTH} levels deep"
            ))),
        }
    }
}

impl<'de> DeserializeSeed<'de> for Strict {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, reader: D) -> Result<Value, D::Error> {
        reader.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Strict {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<Value, A::Error> {
        let inner = self.deeper()?;
        std::iter::from_fn(|| elements.next_element_seed(inner).transpose()).collect()
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Value, A::Error> {
        let (inner, mut object, mut spellings) = (self.deeper()?, Map::new(), HashMap::new());
        while let Some(key) = members.next_key::<String>()? {
            let value = members.next_value_seed(inner)?;
            // RFC 7643 2.1: names have no case.
            let first = spellings
                .entry(key.to_ascii_lowercase())
                .or_insert_with(|| key.clone());
            match object.get(first) {
                None => drop(object.insert(key, value)),
                Some(earlier) if *earlier == value => {}
                Some(_) => {
                    return Err(de::Error::custom(format!(
                        "the key {} has two values",
                        Error::quote(&key)
                    )));
                }
            }
        }
        Ok(object.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_what_serde_reads() {
        let text = r#"{"a":[1,-2,3.5,null,true,"\u00e9"],"b":{"c":[]},"b":{"c":[]}}"#;
        assert_eq!(
            parse(text).unwrap(),
            serde_json::from_str::<Value>(text).unwrap()
        );
    }

    #[test]
    fn depth_is_bounded() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(parse(&nested(MAX_DEPTH)).is_ok());
        assert!(
            parse(&nested(MAX_DEPTH + 1))
                .unwrap_err()
                .to_string()
                .contains("levels deep")
        );
    }
}
