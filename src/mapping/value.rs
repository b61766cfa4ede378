//! The place of one simple SCIM value in an entry, and its conversion each way.

use std::collections::HashSet;
use std::fmt::Display;
use std::iter::once;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::Value;

use super::aliases::{self, AliasRule};
use super::fit::{Fit, Fitter};
use super::template::{Context, Template};
use super::{Mark, Marks, WriteKind, prefix};
use crate::ldap::profile::Profile;
use crate::ldap::{
    AttributeName, Bytes, Entry, Filter, Schema, ServerInfo, fold_name, identifier, is_same_name,
    time,
};
use crate::scim::{Error, Json, Kind, Mutability, ScimType, normalize};

/// One line of an `attributes` table that maps a simple SCIM value to a directory attribute.
#[derive(Debug)]
pub struct ValueMapping {
    /// The SCIM path, as the mapping spells it.
    pub path: String,
    pub attribute: AttributeName,
    /// While the line has no value, the first of these attributes that has one is read. They are
    /// never written.
    pub fallback: Vec<AttributeName>,
    /// With a prefix, the line owns only the values that start with it. Without one, it owns all
    /// but those with a foreign prefix.
    pub prefix: String,
    /// The prefixes of other lines and of the marks that this line's values must not start with.
    pub foreign_prefixes: Vec<String>,
    pub placeholder: Option<Placeholder>,
    /// The allowed SCIM values, each with the directory's value for it. An empty list allows any.
    pub translations: Vec<(Value, String)>,
    pub kind: Kind,
    pub is_case_exact: bool,
    pub is_multi_valued: bool,
    pub is_required: bool,
    pub max_characters: Option<usize>,
    pub uniqueness: Option<Uniqueness>,
    pub mutability: Mutability,
    /// Whether the values that no client has sent stay in the attribute, unseen.
    pub keeps_aliases: bool,
    /// Without this, a value that the directory cannot hold is refused.
    pub fit: Option<Fit>,
}

/// What an attribute holds while the client has sent no value for it. No reply shows it.
#[derive(Debug)]
pub enum Placeholder {
    Constant(String),
    Template(Box<Template>),
}

/// The entries among which a value must be unique.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Uniqueness {
    /// The entries of the resource type.
    Type,
    /// All entries in the scope that the server's profile gives.
    Directory,
}

impl ValueMapping {
    /// The directory attributes that the value is read from.
    pub fn attributes(&self) -> impl Iterator<Item = &AttributeName> {
        once(&self.attribute).chain(&self.fallback)
    }

    /// The attribute that takes the values beyond the first.
    pub fn overflow(&self) -> Option<&AttributeName> {
        self.fit.as_ref()?.overflow.as_ref()
    }

    /// What alters this line's values for a server, if they may be altered.
    pub(super) fn fitter<'a>(
        &'a self,
        schema: &Schema,
        profile: &'a Profile,
    ) -> Option<Fitter<'a>> {
        let fit = self.fit.as_ref()?;
        let max = self.max_characters;
        Some(Fitter::new(
            fit,
            &self.attribute,
            &self.prefix,
            max,
            schema,
            profile,
        ))
    }

    /// A form that is the same for the texts that this line stores as one value.
    pub(super) fn comparable(&self, fitter: &Fitter<'_>, text: &str) -> String {
        if self.is_case_exact {
            fitter.comparable(text)
        } else {
            fitter.comparable(&fold_name(text))
        }
    }

    /// What [`Self::values`] gives, as owned JSON.
    pub fn read(&self, entry: &Entry, marks: &Marks) -> Vec<Value> {
        self.values(entry, marks)
            .map(|value| Value::from(&value))
            .collect()
    }

    /// The SCIM values that the entry holds. A single-valued line gives at most one, and prefers
    /// the one that names the entry.
    pub fn values<'a>(
        &'a self,
        entry: &'a Entry,
        marks: &'a Marks,
    ) -> impl Iterator<Item = Json<'a>> {
        let stored = entry.values(&self.attribute);
        let fingerprints = self.placeholder_fingerprints(entry, marks);
        let shown = self.alias_rule(marks).map(|rule| rule.shown(entry));
        // Until a mark says which values are the client's, all but one are taken for aliases.
        let shows_all = self.is_multi_valued && !matches!(shown, Some(None));
        let real_value = move |value: &'a Bytes| {
            if let Some(Some(shown)) = &shown
                && !shown.contains(aliases::fingerprint(value).as_str())
            {
                return None;
            }
            self.owned_part(value)
                .filter(|own| !self.is_placeholder(own, &fingerprints, entry, marks))
        };

        let must_choose = !self.is_multi_valued
            && stored.len() > 1
            && stored.iter().filter_map(&real_value).nth(1).is_some();
        let preferred = if must_choose {
            entry.naming_value(&self.attribute).and_then(&real_value)
        } else {
            None
        };
        let fallback = self.fallback_values(entry);

        let limit = if shows_all { usize::MAX } else { 1 };
        preferred
            .into_iter()
            .chain(stored.iter().filter_map(real_value))
            .chain(fallback.iter().map(Vec::as_slice))
            .filter_map(|value| self.decode(value))
            .take(limit)
    }

    /// Whether the entry holds a value that is not a placeholder.
    pub fn has_value(&self, entry: &Entry, marks: &Marks) -> bool {
        self.values(entry, marks).next().is_some()
    }

    /// Whether a value of the directory attribute belongs to this line.
    pub fn owns(&self, value: &[u8]) -> bool {
        self.owned_part(value).is_some()
    }

    /// Whether some values of the directory attribute may belong to other lines, or be marks.
    pub fn shares_attribute(&self) -> bool {
        !self.prefix.is_empty() || !self.foreign_prefixes.is_empty()
    }

    /// Replaces the values that the line owns.
    pub fn write(
        &self,
        entry: &mut Entry,
        marks: &Marks,
        values: &[&Value],
        write_kind: WriteKind,
    ) -> Result<(), Error> {
        self.beside_aliases(entry, marks, write_kind, |entry| {
            self.write_all(entry, marks, values)
        })
    }

    /// Writes the placeholder, for a line that has no value of its own.
    pub fn fill(
        &self,
        entry: &mut Entry,
        marks: &Marks,
        context: &Context,
        server: &ServerInfo,
        write_kind: WriteKind,
    ) -> Result<(), Error> {
        self.beside_aliases(entry, marks, write_kind, |entry| {
            self.write_placeholder(entry, marks, context, server)
        })
    }

    /// Finds the entries that hold this value, or one that the directory takes for equal.
    pub fn equal(&self, value: &Value) -> Filter {
        let Some(encoded) = self.encode(value).filter(|encoded| !encoded.is_empty()) else {
            return Filter::Never;
        };
        let by_attribute = Filter::Equal(self.attribute.clone(), self.with_prefix(&encoded));
        if self.fallback.is_empty() {
            return by_attribute;
        }

        let mut filters = vec![by_attribute];
        let mut has_no_earlier = Filter::substring(&self.attribute, &self.prefix, [], "").negated();
        for fallback in &self.fallback {
            filters.push(Filter::equal(fallback, &encoded).and(has_no_earlier.clone()));
            has_no_earlier = has_no_earlier.and(Filter::Present(fallback.clone()).negated());
        }
        Filter::any(filters)
    }

    /// The error for a value that this line cannot store.
    pub fn invalid(&self, reason: impl Display) -> Error {
        ScimType::InvalidValue.error(format!("{} cannot be stored: {reason}.", self.path))
    }

    fn alias_rule<'a>(&'a self, marks: &'a Marks) -> Option<AliasRule<'a>> {
        self.keeps_aliases.then_some(AliasRule {
            attribute: &self.attribute,
            marks,
            is_multi_valued: self.is_multi_valued,
            is_name: self.is_required,
        })
    }

    fn beside_aliases(
        &self,
        entry: &mut Entry,
        marks: &Marks,
        write_kind: WriteKind,
        write: impl FnOnce(&mut Entry) -> Result<(), Error>,
    ) -> Result<(), Error> {
        match self.alias_rule(marks) {
            Some(rule) if write_kind != WriteKind::Erase => {
                rule.write_beside_aliases(entry, write_kind, write)
            }
            _ => write(entry),
        }
    }

    fn fallback_values<'e>(&self, entry: &'e Entry) -> &'e [Bytes] {
        if self.fallback.is_empty()
            || entry
                .values(&self.attribute)
                .iter()
                .any(|value| self.owns(value))
        {
            return &[];
        }
        let mut candidates = self
            .fallback
            .iter()
            .map(|attribute| entry.values(attribute));
        candidates
            .find(|values| !values.is_empty())
            .unwrap_or_default()
    }

    fn write_all(&self, entry: &mut Entry, marks: &Marks, values: &[&Value]) -> Result<(), Error> {
        let stored = self.distinct_stored_values(values)?;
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
                    let reason = format!("{text:?} is the mapping's placeholder for it");
                    return Err(self.invalid(reason));
                }
                marks.flag(entry, &Mark::Literal(&self.attribute), is_literal);
            }
            Some(Placeholder::Template(_)) => {
                marks.set(entry, &Mark::Filled(&self.attribute), None);
            }
            None => {}
        }

        self.store(entry, stored);
        Ok(())
    }

    fn write_placeholder(
        &self,
        entry: &mut Entry,
        marks: &Marks,
        context: &Context,
        server: &ServerInfo,
    ) -> Result<(), Error> {
        let text = match &self.placeholder {
            None => return Ok(()),
            Some(Placeholder::Constant(text)) => text.clone(),
            Some(Placeholder::Template(template)) => {
                let text = self.fit_placeholder(template.render(context)?, server);
                let fingerprint = (!text.is_empty()).then(|| Marks::fingerprint(text.as_bytes()));
                let mark = Mark::Filled(&self.attribute);
                marks.set(entry, &mark, fingerprint.as_deref());
                text
            }
        };

        if text.is_empty() {
            self.store(entry, Vec::new());
            return Ok(());
        }
        let stored = self.with_prefix(text.as_bytes());
        self.refuse_foreign_prefix(&stored)?;
        self.store(entry, vec![stored.clone()]);

        // An entry whose name was cleared takes the template's result as its name, and so stays
        // named by this attribute. A constant would not tell it from other entries.
        let is_in_dn = entry.dn.rdn().iter().any(|(own, _)| *own == self.attribute);
        let has_lost_name = is_in_dn && entry.naming_value(&self.attribute).is_none();
        if has_lost_name && matches!(self.placeholder, Some(Placeholder::Template(_))) {
            let name = String::from_utf8_lossy(&stored);
            entry.dn = entry.dn.with_value(&self.attribute, &name);
        }
        Ok(())
    }

    fn fit_placeholder(&self, text: String, server: &ServerInfo) -> String {
        let Some(fitter) = self.fitter(&server.schema, server.profile) else {
            let max = self.max_characters.unwrap_or(usize::MAX);
            return text.chars().take(max).collect();
        };
        if text.is_empty() || fitter.objection(&text).is_none() {
            return text;
        }
        fitter.usable_form(&text).unwrap_or_default()
    }

    /// The values as the directory stores them, without repeats.
    fn distinct_stored_values(&self, values: &[&Value]) -> Result<Vec<Bytes>, Error> {
        let mut distinct = Vec::new();
        let mut seen = HashSet::new();
        for value in values {
            let stored = self.stored_value(value)?;
            let comparable = match str::from_utf8(&stored) {
                Ok(text) if !self.is_case_exact => fold_name(text).into_bytes(),
                _ => stored.clone(),
            };
            if seen.insert(comparable) {
                distinct.push(stored);
            }
        }
        Ok(distinct)
    }

    /// The value as the directory stores it, if it may be stored.
    fn stored_value(&self, value: &Value) -> Result<Bytes, Error> {
        let Some(encoded) = self.encode(value) else {
            return Err(self.cannot_encode());
        };

        // Active Directory counts text in UTF-16 code units.
        let length = match str::from_utf8(&encoded) {
            Ok(text) => text.encode_utf16().count(),
            Err(_) => encoded.len(),
        };
        if let Some(max) = self.max_characters
            && length > max
        {
            return Err(self.invalid(format_args!(
                "it has {length} characters, and {} holds at most {max}",
                self.attribute
            )));
        }

        if self.kind != Kind::Binary && encoded.contains(&0) {
            return Err(self.invalid("it must be text without a NUL character"));
        }

        let stored = self.with_prefix(&encoded);
        self.refuse_foreign_prefix(&stored)?;
        if identifier::split_extended_dn(&stored).is_some() {
            return Err(self.invalid("the directory would take it for a reference to an entry"));
        }
        Ok(stored)
    }

    fn cannot_encode(&self) -> Error {
        if self.translations.is_empty() {
            return self.invalid("the directory has no way to write that value");
        }

        let known: Vec<String> = self
            .translations
            .iter()
            .map(|(known, _)| known.to_string())
            .collect();
        self.invalid(format_args!("the mapping knows only {}", known.join(", ")))
    }

    /// Refuses a value that the directory's filters could take for a mark or for another line's.
    fn refuse_foreign_prefix(&self, stored: &[u8]) -> Result<(), Error> {
        let text = String::from_utf8_lossy(stored);
        match prefix::find_lookalike(&text, &self.foreign_prefixes) {
            Some(foreign) => Err(self.invalid(format_args!(
                "values of {} that start with {foreign:?} have another meaning",
                self.attribute
            ))),
            None => Ok(()),
        }
    }

    fn store(&self, entry: &mut Entry, stored: Vec<Bytes>) {
        if !self.is_multi_valued
            && let [new_name] = stored.as_slice()
            && let Some(old_name) = entry.naming_value(&self.attribute).cloned()
            && self.owns(&old_name)
        {
            self.rename(entry, &old_name, new_name);
            return;
        }

        // A multi-valued line leaves the values alone that it cannot show.
        let is_replaced = |value: &[u8]| match self.owned_part(value) {
            Some(own) => !self.is_multi_valued || self.decode(own).is_some(),
            None => false,
        };
        entry.replace_values(&self.attribute, is_replaced, stored);
    }

    /// Replaces only the value that names the entry. The others are aliases that people log in by.
    fn rename(&self, entry: &mut Entry, old_name: &[u8], new_name: &[u8]) {
        let is_replaced = |value: &[u8]| value == old_name || is_same_name(new_name, value);
        entry.replace_values(&self.attribute, is_replaced, [new_name.to_vec()]);

        let name = String::from_utf8_lossy(new_name);
        entry.dn = entry.dn.with_value(&self.attribute, &name);
    }

    /// The fingerprints of the values that the marks say a template has filled in.
    fn placeholder_fingerprints<'e>(&self, entry: &'e Entry, marks: &Marks) -> Vec<&'e str> {
        match self.placeholder {
            Some(Placeholder::Template(_)) => {
                marks.all(entry, &Mark::Filled(&self.attribute)).collect()
            }
            _ => Vec::new(),
        }
    }

    fn is_placeholder(
        &self,
        value: &[u8],
        fingerprints: &[&str],
        entry: &Entry,
        marks: &Marks,
    ) -> bool {
        if let Some(Placeholder::Constant(text)) = &self.placeholder {
            return value == text.as_bytes() && !marks.has(entry, &Mark::Literal(&self.attribute));
        }
        !fingerprints.is_empty() && fingerprints.contains(&Marks::fingerprint(value).as_str())
    }

    /// The value without its prefix, if the line owns it.
    fn owned_part<'v>(&self, value: &'v [u8]) -> Option<&'v [u8]> {
        let mut foreign_prefixes = self.foreign_prefixes.iter();
        if foreign_prefixes.any(|foreign| value.starts_with(foreign.as_bytes())) {
            return None;
        }
        value
            .strip_prefix(self.prefix.as_bytes())
            .filter(|own| !own.is_empty())
    }

    fn with_prefix(&self, value: &[u8]) -> Bytes {
        [self.prefix.as_bytes(), value].concat()
    }

    fn encode(&self, value: &Value) -> Option<Bytes> {
        if !self.translations.is_empty() {
            return self.translate(value).map(Bytes::from);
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

    /// The directory's value for a SCIM value, by the line's `values` table.
    fn translate(&self, value: &Value) -> Option<&str> {
        let is_same = |known: &Value| match (known.as_str(), value.as_str()) {
            (Some(known), Some(text)) if !self.is_case_exact => {
                known.to_lowercase() == text.to_lowercase()
            }
            _ => known == value,
        };
        let (_, stored) = self.translations.iter().find(|(known, _)| is_same(known))?;
        Some(stored)
    }

    /// A value that is not of the line's type counts as absent.
    fn decode<'v>(&self, value: &'v [u8]) -> Option<Json<'v>> {
        if self.kind == Kind::Binary {
            return Some(BASE64_STANDARD.encode(value).into());
        }

        let text = str::from_utf8(value).ok()?;
        if !self.translations.is_empty() {
            let mut translations = self.translations.iter();
            let (known, _) = translations.find(|(_, stored)| stored.eq_ignore_ascii_case(text))?;
            return Json::simple(known.clone());
        }

        match self.kind {
            Kind::String | Kind::Reference => Some(text.into()),
            Kind::DateTime => Some(time::parse(text)?.to_string().into()),
            kind => Json::simple(normalize::scalar(kind, &text.into())?),
        }
    }
}
