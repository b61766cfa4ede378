//! Keeps what a client sent where the directory holds something else, so that it reads back.
//!
//! The record is JSON in base64, cut into marks that fit Active Directory's `extensionName`. Each
//! has a hash of the record and of the values that the directory got for it. When an administrator
//! changes those values the hash no longer fits, and the directory's own values show.

use std::collections::{BTreeMap, BTreeSet};

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::element::ElementMapping;
use super::overflow;
use crate::ldap::{Entry, Filter, fold_name};
use crate::mapping::{Mark, Marks};
use crate::scim::normalize::is_primary;
use crate::scim::{AttributeKey, Json, Object};

/// The most JSON that is kept for one attribute.
const MAX_RECORD_BYTES: usize = 4096;
/// The longest mark. `extensionName` holds 255 characters.
const MAX_MARK_LENGTH: usize = 250;
/// What stands between a mark's prefix and its data: a hash, an index and two colons.
const HEADER_LENGTH: usize = 12;
/// A long attribute name still leaves this much room for data.
const MIN_PIECE_LENGTH: usize = 64;

/// The elements that the directory does not hold as they were sent.
#[derive(Default, Serialize, Deserialize)]
pub struct Record {
    /// The types whose stored elements these replace. The empty one stands for a line without type.
    #[serde(rename = "t")]
    pub types: Vec<String>,
    #[serde(rename = "e")]
    pub elements: Vec<Value>,
}

/// Reads and writes the [`Record`] of one SCIM attribute.
pub struct SentValues<'a> {
    subject: &'a str,
    element_mappings: &'a [ElementMapping],
    marks: &'a Marks,
}

impl Record {
    /// Whether both hold the same elements, in any order.
    pub fn is_same(&self, other: &Self) -> bool {
        let is_in_other = |element| other.elements.contains(element);
        self.types == other.types
            && self.elements.len() == other.elements.len()
            && self.elements.iter().all(is_in_other)
    }

    fn replaces(&self, element_type: Option<&str>) -> bool {
        let name = element_type.unwrap_or_default();
        self.types.iter().any(|own| own == name)
    }
}

impl<'a> SentValues<'a> {
    /// The name by which marks refer to the attribute. A hash stands for an extension's long URN.
    pub fn subject_of(key: &AttributeKey) -> String {
        match &key.extension {
            Some(urn) => format!("{}.{}", key.name, Marks::fingerprint(urn.as_bytes())),
            None => key.name.clone(),
        }
    }

    pub fn new(subject: &'a str, element_mappings: &'a [ElementMapping], marks: &'a Marks) -> Self {
        Self {
            subject,
            element_mappings,
            marks,
        }
    }

    /// The record, if the entry still holds what was stored for it.
    pub fn read(&self, entry: &Entry) -> Option<Record> {
        // Two gateways can each write a record at once, so there may be several.
        let mut records: BTreeMap<&str, BTreeMap<&str, &str>> = BTreeMap::new();
        for payload in self.marks.all(entry, &self.mark()) {
            if let Some((hash, rest)) = payload.split_once(':')
                && let Some((index, piece)) = rest.split_once(':')
            {
                records.entry(hash).or_default().insert(index, piece);
            }
        }

        records.into_iter().find_map(|(hash, pieces)| {
            let encoded: String = pieces.into_values().collect();
            let json = BASE64_URL_SAFE_NO_PAD.decode(encoded).ok()?;
            let record = serde_json::from_slice(&json).ok()?;
            (self.hash(entry, &record, &json) == hash).then_some(record)
        })
    }

    /// Replaces the record, once the entry has its values. Returns false if there is no room for it.
    pub fn write(&self, entry: &mut Entry, record: &Record) -> bool {
        let json = serde_json::to_vec(record).unwrap_or_default();
        if json.len() > MAX_RECORD_BYTES || self.marks.0.is_none() {
            self.remove(entry);
            return false;
        }

        // Filters find the entry by the mark without a payload, and by one for each `value`.
        let mut payloads = BTreeSet::from([String::new()]);
        for element in &record.elements {
            payloads.extend(element.get("value").and_then(Value::as_str).map(key_of));
        }

        let hash = self.hash(entry, record, &json);
        let used = self.mark().value("").len() + HEADER_LENGTH;
        let room = MAX_MARK_LENGTH.saturating_sub(used).max(MIN_PIECE_LENGTH);
        let encoded = BASE64_URL_SAFE_NO_PAD.encode(json);
        for (index, piece) in encoded.as_bytes().chunks(room).enumerate() {
            let piece = String::from_utf8_lossy(piece);
            payloads.insert(format!("{hash}:{index:02}:{piece}"));
        }
        self.marks
            .set_all(entry, &self.mark(), &Vec::from_iter(payloads));
        true
    }

    pub fn remove(&self, entry: &mut Entry) {
        self.marks.set(entry, &self.mark(), None);
    }

    /// Puts the record's elements in the place of the stored ones that stand for them.
    pub fn apply(&self, record: &Record, elements: &mut Vec<Json<'a>>) {
        elements.retain(|element| !record.replaces(element.get("type").and_then(Json::as_str)));
        if record.elements.iter().any(is_primary) {
            for element in elements.iter_mut() {
                if let Json::Object(parts) = element {
                    parts.0.retain(|(name, value)| {
                        *name != "primary" || matches!(value, Json::Bool(false))
                    });
                }
            }
        }
        elements.extend(record.elements.iter().filter_map(|sent| self.render(sent)));
    }

    /// Finds the entries that have a record.
    pub fn any(&self) -> Filter {
        self.marks.filter(&self.mark())
    }

    /// Finds the entries whose record may have an element with this `value`.
    pub fn having_value(&self, value: &str) -> Filter {
        match &self.marks.0 {
            Some(attribute) => Filter::equal(attribute, self.mark().value(&key_of(value))),
            None => Filter::Never,
        }
    }

    fn mark(&self) -> Mark<'_> {
        Mark::Sent(self.subject)
    }

    fn hash(&self, entry: &Entry, record: &Record, json: &[u8]) -> String {
        // The directory keeps no order among values.
        let mut stored = BTreeSet::new();
        for mapping in self.element_mappings {
            if !record.replaces(mapping.element_type.as_deref()) {
                continue;
            }
            mapping.read(entry, self.marks, |element| {
                let mut element = Value::from(&element);
                element.sort_all_objects();
                stored.insert(element.to_string().into_bytes());
            });
            if let Some(attribute) = mapping.overflow() {
                let values = overflow::read(entry, self.marks, attribute);
                stored.extend(values.into_iter().cloned());
            }
        }

        let mut parts = vec![json.to_vec()];
        parts.extend(stored);
        Marks::fingerprint(&parts.join(&0))
    }

    /// The element with only the sub-attributes that are still mapped.
    fn render(&self, element: &Value) -> Option<Json<'a>> {
        if !element.is_object() {
            return Json::simple(element.clone());
        }

        let mappings = self.element_mappings.iter();
        let lines = mappings.flat_map(|mapping| &mapping.value_mappings);
        let mapped = lines.filter_map(|(sub_attribute, _)| sub_attribute.as_deref());

        let mut parts = Object::default();
        for name in mapped.chain(["type", "primary"]) {
            if parts.0.iter().all(|(earlier, _)| *earlier != name)
                && let Some(value) = element.get(name).cloned().and_then(Json::simple)
            {
                parts.push(name, value);
            }
        }
        Some(Json::Object(parts))
    }
}

/// The payload by which an equality filter finds a value, in any letter case.
fn key_of(value: &str) -> String {
    let folded = fold_name(&value.to_lowercase());
    format!("={}", Marks::fingerprint(folded.as_bytes()))
}
