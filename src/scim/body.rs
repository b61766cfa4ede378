//! Parses a request's body as JSON, or says exactly why it is not. No message repeats a value.

use std::collections::HashMap;
use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use super::{Error, ScimType};
use crate::diagnostics::text;

const MAX_DEPTH: usize = 32;

/// Parses JSON in UTF-8 or UTF-16. An empty body is null.
pub fn parse(bytes: &[u8]) -> Result<Value, Error> {
    if bytes.is_empty() {
        return Ok(Value::Null);
    }

    let invalid = |detail| ScimType::InvalidSyntax.error(detail);
    let text = text::decode(bytes)
        .map_err(|reason| invalid(format!("Cannot read the body: {reason}.")))?;
    parse_text(&text).map_err(|error| invalid(format!("The body is not valid JSON: {error}.")))
}

fn parse_text(text: &str) -> serde_json::Result<Value> {
    let mut reader = serde_json::Deserializer::from_str(text);
    let value = StrictValue { depth: 0 }.deserialize(&mut reader)?;
    reader.end()?;
    Ok(value)
}

/// Builds a [`Value`] of limited depth. It refuses a key that is given twice with different
/// values, because one of them would be lost.
#[derive(Clone, Copy)]
struct StrictValue {
    depth: usize,
}

impl StrictValue {
    fn deeper<E: de::Error>(self) -> Result<Self, E> {
        if self.depth >= MAX_DEPTH {
            return Err(E::custom(format_args!(
                "it is nested more than {MAX_DEPTH} levels deep"
            )));
        }
        Ok(Self {
            depth: self.depth + 1,
        })
    }
}

impl<'de> DeserializeSeed<'de> for StrictValue {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, reader: D) -> Result<Value, D::Error> {
        reader.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for StrictValue {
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
        let inner = self.deeper()?;
        let mut object = Map::new();
        let mut spellings = HashMap::new();

        while let Some(key) = members.next_key::<String>()? {
            let value = members.next_value_seed(inner)?;
            // RFC 7643 2.1: attribute names are case-insensitive.
            let first_spelling = spellings
                .entry(key.to_ascii_lowercase())
                .or_insert_with(|| key.clone());
            match object.get(first_spelling) {
                None => {
                    object.insert(key, value);
                }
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
            parse_text(text).unwrap(),
            serde_json::from_str::<Value>(text).unwrap()
        );
    }

    #[test]
    fn depth_is_bounded() {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        assert!(parse_text(&nested(MAX_DEPTH)).is_ok());
        assert!(
            parse_text(&nested(MAX_DEPTH + 1))
                .unwrap_err()
                .to_string()
                .contains("levels deep")
        );
    }
}
