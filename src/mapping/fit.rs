//! Finds a form that the directory can hold for a value that it would refuse.
//!
//! A value that the directory takes is never altered. One that names something, such as an address,
//! is respelled only in ways that keep its meaning, since a shorter or plainer one may be someone
//! else's.

mod respell;

use super::{Marks, prefix};
use crate::ldap::profile::Profile;
use crate::ldap::schema::Syntax;
use crate::ldap::{AttributeName, Dn, Schema, fold_name, identifier};

/// How a line deals with what the directory cannot hold.
#[derive(Debug)]
pub struct Fit {
    pub meaning: Meaning,
    /// Whether the line's attribute names new entries.
    pub is_naming: bool,
    /// The attribute that takes the values beyond the first.
    pub overflow: Option<AttributeName>,
    /// Whether the list keeps the elements of a type that has no line.
    pub keeps_other_types: bool,
}

/// What a value is to the people who use it, which decides how it may be altered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Meaning {
    /// Still of use when cut or transliterated.
    Text,
    /// Text that no other entry may have. An altered one ends in a hash of what was sent.
    Name,
    Email,
    Phone,
    /// A URL, a code or a number, which is of no use unless it is whole.
    Identifier,
}

/// A line's [`Fit`], with what one server allows in its attribute.
pub struct Fitter<'a> {
    pub fit: &'a Fit,
    attribute: &'a AttributeName,
    profile: &'a Profile,
    syntax: Syntax,
    max_characters: usize,
    is_case_exact: bool,
}

/// The characters that end an altered name: a tilde and a fingerprint.
const SUFFIX_LENGTH: usize = 9;

impl<'a> Fitter<'a> {
    /// `max` is the line's own limit. The schema's limit counts the prefix too.
    pub fn new(
        fit: &'a Fit,
        attribute: &'a AttributeName,
        prefix: &str,
        max: Option<usize>,
        schema: &Schema,
        profile: &'a Profile,
    ) -> Self {
        let room = schema
            .max_length(attribute)
            .map(|max| max.saturating_sub(length(prefix)));
        Self {
            fit,
            attribute,
            profile,
            syntax: schema.syntax(attribute),
            max_characters: max.into_iter().chain(room).min().unwrap_or(usize::MAX),
            is_case_exact: schema.is_case_exact(attribute),
        }
    }

    /// Why the directory cannot hold the text as it is, if it cannot.
    pub fn objection(&self, text: &str) -> Option<String> {
        let attribute = self.attribute;
        if length(text) > self.max_characters {
            let max = self.max_characters;
            return Some(format!("{attribute} holds at most {max} characters"));
        }

        let is_reference = identifier::split_extended_dn(text.as_bytes()).is_some();
        if text.contains('\0') || is_reference || !self.syntax.accepts(text) {
            return Some(format!("the syntax of {attribute} does not allow it"));
        }
        if self.fit.is_naming && !self.can_name_entry(text) {
            return Some("it cannot name an entry".to_owned());
        }
        None
    }

    /// A form of the text that the directory can hold, if one is of any use.
    pub fn usable_form(&self, text: &str) -> Option<String> {
        let form = match self.fit.meaning {
            Meaning::Email => respell::email(text)?,
            Meaning::Phone => respell::phone(text)?,
            Meaning::Identifier => respell::trimmed(text).to_owned(),
            Meaning::Name => self.distinct_name(text)?,
            Meaning::Text => match self.syntax {
                Syntax::Telephone | Syntax::Fax => respell::phone(text)?,
                Syntax::Country | Syntax::Numeric | Syntax::Integer => {
                    respell::trimmed(text).to_owned()
                }
                _ => cut(&respell::text(text, self.syntax), self.max_characters),
            },
        };
        (!form.is_empty() && self.objection(&form).is_none()).then_some(form)
    }

    /// Whether every value that starts with this text still does so in the directory.
    pub fn keeps_start(&self, start: &str) -> bool {
        self.fit.meaning == Meaning::Text
            && self.syntax == Syntax::Any
            && length(start) < self.max_characters
            && respell::text(start, self.syntax) == start
    }

    /// A form that is the same for all texts that the directory takes for one value.
    pub fn comparable(&self, text: &str) -> String {
        if self.is_case_exact {
            return text.split_whitespace().collect::<Vec<_>>().join(" ");
        }
        if self.profile.ignores_accents {
            return prefix::skeleton(text);
        }

        // OpenLDAP takes `İ` for `i`.
        let mut folded = fold_name(text).replace("i\u{307}", "i");
        if self.syntax.is_number() {
            folded.retain(|c| c != ' ' && c != '-');
        }
        folded
    }

    fn can_name_entry(&self, text: &str) -> bool {
        let dn = Dn::default().child(vec![(self.attribute.clone(), text.to_owned())]);
        text.trim_matches(' ') == text.trim_ascii() && !self.profile.is_name_too_long(&dn)
    }

    /// The start of the text and a hash of all of it, so that it is nobody else's name.
    fn distinct_name(&self, text: &str) -> Option<String> {
        let hash = Marks::fingerprint(fold_name(text).as_bytes());
        let max_bytes = self.profile.max_rdn_bytes.unwrap_or(usize::MAX);
        let room = self.max_characters.min(max_bytes);

        let plain = respell::text(text, self.syntax);
        let mut start = cut(&plain, room.checked_sub(SUFFIX_LENGTH)?);
        loop {
            let name = format!("{start}~{hash}");
            if !self.fit.is_naming || self.can_name_entry(&name) {
                return Some(name);
            }
            start.pop()?;
        }
    }
}

/// Active Directory counts text in UTF-16 code units.
fn length(text: &str) -> usize {
    text.encode_utf16().count()
}

fn cut(text: &str, max: usize) -> String {
    let mut used = 0;
    let has_room = |c: &char| {
        used += c.len_utf16();
        used <= max
    };
    let start: String = text.chars().take_while(has_room).collect();
    start.trim_end().to_owned()
}
