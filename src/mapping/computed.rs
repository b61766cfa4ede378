//! Directory attributes that no SCIM attribute owns.

use std::ops::RangeInclusive;

use serde::Deserialize;

use super::template::{Context, Template};
use crate::ldap::{AttributeName, Bytes, Entry};
use crate::scim::Error;

#[derive(Debug)]
pub struct Computed {
    pub attribute: AttributeName,
    pub prefix: String,
    pub source: Source,
    /// Longer results are cut.
    pub max_characters: Option<usize>,
    pub is_unique: bool,
    pub trigger: Trigger,
}

#[derive(Debug)]
pub enum Source {
    Template(Box<Template>),
    /// The next free number of the range.
    Allocate(RangeInclusive<u32>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Trigger {
    /// At creation, and when the template's result changes.
    #[default]
    Change,
    Create,
    /// Whenever a client sets the password.
    Password,
}

impl Computed {
    /// The template's result, which an allocated number does not have.
    pub fn render(&self, context: &Context) -> Result<Option<String>, Error> {
        let Source::Template(template) = &self.source else {
            return Ok(None);
        };
        let mut text = template.render(context)?;
        if self.is_unique {
            text = text.split(char::is_control).collect::<Vec<_>>().join(" ");
        }
        if self.is_account_name() {
            text.retain(|c| !r#""/\[]:|<>+=;?,*@"#.contains(c));
        }
        Ok(Some(self.with_suffix(&text, "")))
    }

    /// The text with a suffix, cut so that both fit. Active Directory counts in UTF-16.
    pub fn with_suffix(&self, text: &str, suffix: &str) -> String {
        let gap = if !suffix.is_empty() && text.contains(' ') {
            " "
        } else {
            ""
        };
        let mut room = self
            .max_characters
            .unwrap_or(usize::MAX)
            .saturating_sub(gap.len() + suffix.len());
        let fits = |c: &char| {
            room.checked_sub(c.len_utf16())
                .map(|left| room = left)
                .is_some()
        };
        let start: String = text.chars().take_while(fits).collect();
        let is_loose_end = |c: char| c.is_whitespace() || (c == '.' && self.is_account_name());
        format!(
            "{}{gap}{suffix}",
            start.trim_start().trim_end_matches(is_loose_end)
        )
    }

    pub fn stored(&self, text: &str) -> Bytes {
        format!("{}{text}", self.prefix).into_bytes()
    }

    /// Empty text clears it.
    pub fn write(&self, entry: &mut Entry, text: &str) {
        let is_naming = entry.naming_value(&self.attribute).is_some();
        let new = (!text.is_empty()).then(|| self.stored(text));
        // `smtp:a` has to make way for `SMTP:a`, which the directory takes for the same value.
        let is_dropped = |value: &[u8]| {
            value.starts_with(self.prefix.as_bytes())
                || new
                    .as_ref()
                    .is_some_and(|new| new.eq_ignore_ascii_case(value))
        };
        entry.exchange(&self.attribute, is_dropped, new.clone());
        if let Some(new) = new.filter(|_| is_naming) {
            entry.dn = entry
                .dn
                .with_value(&self.attribute, &String::from_utf8_lossy(&new));
        }
    }

    /// Active Directory refuses some characters and a final dot in these (MS-SAMR 3.1.1.6).
    fn is_account_name(&self) -> bool {
        self.attribute.is("sAMAccountName")
    }
}
