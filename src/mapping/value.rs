//! The place of one simple SCIM value in an entry, and its conversion each way.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;

use super::template::{Context, Template};
use super::{Mark, Marks};
use crate::ldap::{AttributeName, Bytes, Entry, Filter, identifier, is_same_name, time};
use crate::scim::{Error, Json, Kind, Mutability, ScimType, normalize};

#[derive(Debug)]
pub struct ValueMapping {
    /// As the mapping spells it.
    pub path: String,
    pub attribute: AttributeName,
    /// Read when the attribute is absent, and never written.
    pub fallback: Option<AttributeName>,
    /// Empty when the slot owns every value but those with a foreign prefix.
    pub prefix: String,
    pub foreign_prefixes: Vec<String>,
    pub placeholder: Option<Placeholder>,
    /// SCIM values with the directory's for each. Empty allows any.
    pub translations: Vec<(Value, String)>,
    pub kind: Kind,
    pub is_case_exact: bool,
    pub is_multi_valued: bool,
    pub is_required: bool,
    pub max_characters: Option<usize>,
    pub uniqueness: Option<Uniqueness>,
    pub mutability: Mutability,
}

#[derive(Debug)]
pub enum Placeholder {
    Constant(String),
    Template(Box<Template>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Uniqueness {
    /// Among the entries of the resource type.
    Type,
    /// Among all entries below the base DN, or of the whole domain in Active Directory.
    Directory,
}

impl ValueMapping {
    pub fn read(&self, entry: &Entry, marks: &Marks) -> Vec<Value> {
        self.values(entry, marks)
            .map(|value| Value::from(&value))
            .collect()
    }

    /// At most one, unless the slot is multi-valued. Then it is the one that names the entry, if any does.
    pub fn values<'a>(
        &'a self,
        entry: &'a Entry,
        marks: &'a Marks,
    ) -> impl Iterator<Item = Json<'a>> {
        let stored = entry.values(&self.attribute);
        let fallback = self
            .fallback
            .as_ref()
            .filter(|_| stored.is_empty())
            .map_or(&[][..], |name| entry.values(name));
        let own = stored.iter().filter_map(|value| {
            self.strip(value)
                .filter(|own| !self.is_placeholder(own, entry, marks))
        });
        let has_choice = !self.is_multi_valued && stored.len() > 1 && own.clone().nth(1).is_some();
        let naming = has_choice
            .then(|| self.strip(entry.naming_value(&self.attribute)?))
            .flatten();
        let naming = naming.filter(|naming| !self.is_placeholder(naming, entry, marks));
        let all = naming
            .into_iter()
            .chain(own)
            .chain(fallback.iter().map(Vec::as_slice));
        all.filter_map(|value| self.decode(value))
            .take(if self.is_multi_valued { usize::MAX } else { 1 })
    }

    /// Replaces what the slot owns.
    pub fn write(&self, entry: &mut Entry, marks: &Marks, values: &[&Value]) -> Result<(), Error> {
        let mut stored: Vec<Bytes> = Vec::new();
        for value in values {
            let encoded = self.checked(value)?;
            let is_repeat = |earlier: &Bytes| {
                *earlier == encoded || (!self.is_case_exact && is_same_name(earlier, &encoded))
            };
            if !stored.iter().any(is_repeat) {
                stored.push(encoded);
            }
        }
        if !self.is_multi_valued && stored.len() > 1 {
            return Err(self.invalid(format_args!(
                "the directory attribute {} holds only one value",
                self.attribute
            )));
        }
        match &self.placeholder {
            Some(Placeholder::Constant(text)) => {
                let is_literal = stored.contains(&self.with_prefix(text.as_bytes()));
                if is_literal && marks.0.is_none() {
                    return Err(
                        self.invalid(format_args!("{text:?} is the mapping's placeholder for it"))
                    );
                }
                marks.flag(entry, &Mark::Literal(&self.attribute), is_literal);
            }
            Some(Placeholder::Template(_)) => {
                marks.set(entry, &Mark::Filled(&self.attribute), None)
            }
            None => {}
        }
        self.store(entry, stored);
        Ok(())
    }

    /// Gives the placeholder to a slot that has no value of its own.
    pub fn fill(&self, entry: &mut Entry, marks: &Marks, context: &Context) -> Result<(), Error> {
        let text = match &self.placeholder {
            None => return Ok(()),
            Some(Placeholder::Constant(text)) => text.clone(),
            Some(Placeholder::Template(template)) => {
                let text: String = template
                    .render(context)?
                    .chars()
                    .take(self.max_characters.unwrap_or(usize::MAX))
                    .collect();
                let fingerprint = (!text.is_empty()).then(|| Marks::fingerprint(text.as_bytes()));
                marks.set(
                    entry,
                    &Mark::Filled(&self.attribute),
                    fingerprint.as_deref(),
                );
                text
            }
        };
        self.store(
            entry,
            if text.is_empty() {
                Vec::new()
            } else {
                vec![self.with_prefix(text.as_bytes())]
            },
        );
        Ok(())
    }

    /// Finds the entries that hold this value, and those that the directory takes for equal.
    pub fn equal(&self, value: &Value) -> Filter {
        let Some(encoded) = self.encode(value).filter(|encoded| !encoded.is_empty()) else {
            return Filter::Never;
        };
        let without_own = Filter::Present(self.attribute.clone()).negated();
        let by_fallback = self
            .fallback
            .iter()
            .map(|fallback| Filter::equal(fallback, &encoded).and(without_own.clone()));
        Filter::any(
            [Filter::Equal(
                self.attribute.clone(),
                self.with_prefix(&encoded),
            )]
            .into_iter()
            .chain(by_fallback),
        )
    }

    pub fn invalid(&self, reason: impl std::fmt::Display) -> Error {
        ScimType::InvalidValue.error(format!("{} cannot be stored: {reason}.", self.path))
    }

    fn store(&self, entry: &mut Entry, stored: Vec<Bytes>) {
        // The other values of a naming attribute are aliases that people log in by.
        let naming = entry
            .naming_value(&self.attribute)
            .filter(|_| !self.is_multi_valued && !stored.is_empty())
            .cloned();
        let is_dropped = |value: &[u8]| match &naming {
            Some(naming) => value == naming || stored.iter().any(|new| is_same_name(new, value)),
            None => self
                .strip(value)
                .is_some_and(|own| !self.is_multi_valued || self.decode(own).is_some()),
        };
        entry.exchange(&self.attribute, is_dropped, stored.iter().cloned());
        if let (Some(_), [new]) = (naming, stored.as_slice()) {
            entry.dn = entry
                .dn
                .with_value(&self.attribute, &String::from_utf8_lossy(new));
        }
    }

    fn checked(&self, value: &Value) -> Result<Bytes, Error> {
        let Some(encoded) = self.encode(value) else {
            let known: Vec<String> = self
                .translations
                .iter()
                .map(|(known, _)| known.to_string())
                .collect();
            return Err(match known.is_empty() {
                true => self.invalid("the directory has no way to write that value"),
                false => self.invalid(format_args!("the mapping knows only {}", known.join(", "))),
            });
        };
        let length =
            str::from_utf8(&encoded).map_or(encoded.len(), |text| text.encode_utf16().count());
        if let Some(max) = self.max_characters.filter(|max| length > *max) {
            return Err(self.invalid(format_args!(
                "it has {length} characters, and {} holds at most {max}",
                self.attribute
            )));
        }
        let stored = self.with_prefix(&encoded);
        let folded = String::from_utf8_lossy(&stored).trim_start().to_lowercase();
        if let Some(foreign) = self
            .foreign_prefixes
            .iter()
            .find(|foreign| self.prefix.is_empty() && folded.starts_with(&foreign.to_lowercase()))
        {
            return Err(self.invalid(format_args!(
                "values of {} that start with {foreign:?} have another meaning",
                self.attribute
            )));
        }
        if identifier::split_extended_dn(&stored).is_some() {
            return Err(self.invalid("the directory would take it for a reference to an entry"));
        }
        Ok(stored)
    }

    fn is_placeholder(&self, value: &[u8], entry: &Entry, marks: &Marks) -> bool {
        match &self.placeholder {
            Some(Placeholder::Constant(text)) => {
                value == text.as_bytes() && !marks.has(entry, &Mark::Literal(&self.attribute))
            }
            Some(Placeholder::Template(_)) => marks
                .all(entry, &Mark::Filled(&self.attribute))
                .any(|filled| filled == Marks::fingerprint(value)),
            None => false,
        }
    }

    /// The value without its prefix, if the slot owns it.
    fn strip<'v>(&self, value: &'v [u8]) -> Option<&'v [u8]> {
        let is_foreign = self.prefix.is_empty()
            && self
                .foreign_prefixes
                .iter()
                .any(|foreign| value.starts_with(foreign.as_bytes()));
        value
            .strip_prefix(self.prefix.as_bytes())
            .filter(|own| !is_foreign && !own.is_empty())
    }

    fn with_prefix(&self, value: &[u8]) -> Bytes {
        [self.prefix.as_bytes(), value].concat()
    }

    fn encode(&self, value: &Value) -> Option<Bytes> {
        if !self.translations.is_empty() {
            let is_same = |known: &Value| match (known.as_str(), value.as_str()) {
                (Some(known), Some(text)) if !self.is_case_exact => {
                    known.to_lowercase() == text.to_lowercase()
                }
                _ => known == value,
            };
            return self
                .translations
                .iter()
                .find(|(known, _)| is_same(known))
                .map(|(_, stored)| stored.clone().into_bytes());
        }
        let text = match (self.kind, value) {
            (Kind::Binary, Value::String(text)) => return BASE64_STANDARD.decode(text).ok(),
            (Kind::DateTime, Value::String(text)) => time::format(normalize::timestamp(text)?)?,
            (_, Value::String(text)) => text.clone(),
            (_, Value::Bool(flag)) => flag.to_string().to_ascii_uppercase(),
            (_, other) => other.to_string(),
        };
        Some(text.into_bytes())
    }

    /// A value that is not of the slot's type counts as absent.
    fn decode<'v>(&self, value: &'v [u8]) -> Option<Json<'v>> {
        if self.kind == Kind::Binary {
            return Some(BASE64_STANDARD.encode(value).into());
        }
        let text = str::from_utf8(value).ok()?;
        if !self.translations.is_empty() {
            return self
                .translations
                .iter()
                .find(|(_, stored)| stored.eq_ignore_ascii_case(text))
                .and_then(|(known, _)| Json::simple(known.clone()));
        }
        match self.kind {
            Kind::String | Kind::Reference => Some(text.into()),
            Kind::DateTime => Some(time::parse(text)?.to_string().into()),
            kind => Json::simple(normalize::scalar(kind, &text.into())?),
        }
    }
}
