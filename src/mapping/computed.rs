//! Directory attributes that no SCIM attribute owns.

use std::ops::RangeInclusive;

use serde::Deserialize;

use super::template::{Context, Template};
use crate::ldap::{AttributeName, Bytes, Entry};
use crate::scim::Error;

/// What Active Directory refuses in a `sAMAccountName`, besides a final dot (MS-SAMR 3.1.1.6).
const FORBIDDEN_IN_ACCOUNT_NAME: &str = r#""/\[]:|<>+=;?,*@"#;

/// One line of a `computed` table.
#[derive(Debug)]
pub struct Computed {
    pub attribute: AttributeName,
    /// With a prefix, the line owns only the values that start with it.
    pub prefix: String,
    pub source: ComputedSource,
    /// Longer results are cut.
    pub max_characters: Option<usize>,
    /// Whether a suffix is added when another entry has the result.
    pub is_unique: bool,
    pub trigger: Trigger,
}

/// Where a computed value comes from.
#[derive(Debug)]
pub enum ComputedSource {
    Template(Box<Template>),
    /// The next free number of the range.
    Allocate(RangeInclusive<u32>),
}

/// When a computed value is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Trigger {
    /// At creation, and when the template's result changes.
    #[default]
    Change,
    /// Only at creation.
    Create,
    /// Whenever a client sets the password.
    Password,
}

impl Computed {
    /// The other computed attributes that the template reads, as in `computed.uid`.
    pub fn inputs(&self) -> Vec<String> {
        let ComputedSource::Template(template) = &self.source else {
            return Vec::new();
        };
        let variables = template.variables();
        let names = variables
            .iter()
            .filter_map(|variable| variable.strip_prefix("computed."));
        names.map(str::to_owned).collect()
    }

    /// The value that the entry holds for this line, without its prefix.
    pub fn read<'e>(&self, entry: &'e Entry) -> Option<&'e str> {
        let naming = entry
            .naming_value(&self.attribute)
            .and_then(|value| str::from_utf8(value).ok());
        let mut values = naming.into_iter().chain(entry.texts(&self.attribute));
        values.find_map(|value| value.strip_prefix(&self.prefix))
    }

    /// The template's result, made fit for the attribute. An allocated number has none.
    pub fn render(&self, context: &Context) -> Result<Option<String>, Error> {
        let ComputedSource::Template(template) = &self.source else {
            return Ok(None);
        };

        let mut text = template.render(context)?;
        if self.is_unique {
            text = text.replace(char::is_control, " ");
        }
        if self.is_account_name() {
            text.retain(|c| !FORBIDDEN_IN_ACCOUNT_NAME.contains(c));
        }
        Ok(Some(self.with_suffix(&text, "")))
    }

    /// The text with a suffix, cut so that both fit.
    pub fn with_suffix(&self, text: &str, suffix: &str) -> String {
        let needs_gap = !suffix.is_empty() && text.contains(' ');
        let gap = if needs_gap { " " } else { "" };

        let max = self.max_characters.unwrap_or(usize::MAX);
        let start = truncate_utf16(text, max.saturating_sub(gap.len() + suffix.len()));
        let cannot_end = |c: char| c.is_whitespace() || (c == '.' && self.is_account_name());
        let start = start.trim_start().trim_end_matches(cannot_end);
        format!("{start}{gap}{suffix}")
    }

    /// The text as the directory stores it.
    pub fn stored(&self, text: &str) -> Bytes {
        format!("{}{text}", self.prefix).into_bytes()
    }

    /// Replaces the values that the line owns. An empty text removes them.
    pub fn write(&self, entry: &mut Entry, text: &str) {
        let is_owned = |value: &[u8]| value.starts_with(self.prefix.as_bytes());
        if text.is_empty() {
            entry.replace_values(&self.attribute, is_owned, []);
            return;
        }

        let is_naming = entry.naming_value(&self.attribute).is_some();
        let new = self.stored(text);
        // `smtp:a` has to make way for `SMTP:a`, which the directory takes for the same value.
        let is_dropped = |value: &[u8]| is_owned(value) || new.eq_ignore_ascii_case(value);
        entry.replace_values(&self.attribute, is_dropped, [new.clone()]);

        if is_naming {
            let name = String::from_utf8_lossy(&new);
            entry.dn = entry.dn.with_value(&self.attribute, &name);
        }
    }

    fn is_account_name(&self) -> bool {
        self.attribute.is("sAMAccountName")
    }
}

/// The longest start of the text that has at most `max` UTF-16 code units, which is how Active
/// Directory counts.
fn truncate_utf16(text: &str, max: usize) -> String {
    let mut start = String::new();
    let mut length = 0;
    for c in text.chars() {
        length += c.len_utf16();
        if length > max {
            break;
        }
        start.push(c);
    }
    start
}
