//! Takes secrets out of what the console shows. In doubt it hides too much.
//!
//! A secret is known by the name beside it. Its value is then also struck from whatever else the
//! same request shows, since an error may repeat it.

use percent_encoding::percent_decode_str;
use serde_json::Value;

use crate::ldap::{self, AttributeName};

pub const MASK: &str = "********";
/// Attributes that look like credentials, but hold none and explain what a write does.
const HARMLESS_ATTRIBUTES: [&str; 7] = [
    "pwdAccountLockedTime",
    "pwdEndTime",
    "pwdLastSet",
    "pwdPolicySubentry",
    "pwdReset",
    "pwdStartTime",
    "secretary",
];
const PARAMETERS: [&str; 8] = [
    "filter",
    "attributes",
    "excludedAttributes",
    "startIndex",
    "count",
    "sortBy",
    "sortOrder",
    "cursor",
];
/// Striking a shorter one would garble the rest, and so give it away.
const SHORTEST_STRUCK: usize = 4;
/// Bounds the work. A request with more is treated as one whose secrets cannot be found.
const MOST_STRUCK: usize = 200;

/// The secrets of one request.
#[derive(Default)]
pub struct Secrets {
    values: Vec<String>,
    /// A secret lay somewhere in a longer text, such as a filter, of which an error may quote any part.
    pub is_embedded: bool,
}

impl Secrets {
    /// A path and its query, decoded. A client may put its token in a parameter of any name.
    pub fn target(&mut self, target: &str) -> String {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let path = self.free_text(&percent_decode_str(path).decode_utf8_lossy());
        let parameters = form_urlencoded::parse(query.as_bytes()).map(|(name, value)| {
            match PARAMETERS
                .iter()
                .any(|known| known.eq_ignore_ascii_case(&name))
            {
                true => format!("{name}={}", self.member_text(&name, &value)),
                false => MASK.to_owned(),
            }
        });
        let query = parameters.collect::<Vec<_>>().join("&");
        if query.is_empty() {
            path
        } else {
            format!("{path}?{query}")
        }
    }

    pub fn json(&mut self, value: &mut Value) {
        match value {
            Value::String(text) => *text = self.free_text(text),
            Value::Array(elements) => elements.iter_mut().for_each(|element| self.json(element)),
            Value::Object(members) => {
                // As in a PATCH operation, where `path` says what the members beside it hold.
                let is_label = |key: &str| {
                    ["path", "name", "type", "key"]
                        .iter()
                        .any(|it| it.eq_ignore_ascii_case(key))
                };
                let is_labelled = members
                    .iter()
                    .any(|(key, it)| is_label(key) && names_secret(&it.to_string()));
                for (key, mut member) in std::mem::take(members) {
                    let is_operand = is_labelled && key.to_lowercase().starts_with("value");
                    if is_operand || (names_secret(&key) && key != "changePassword") {
                        self.remember(&member);
                        member = MASK.into();
                    }
                    match &mut member {
                        Value::String(text) => *text = self.member_text(&key, text),
                        other => self.json(other),
                    }
                    members.insert(self.free_text(&key), member);
                }
            }
            _ => {}
        }
    }

    /// Removes the secrets found so far from every text in `value`.
    pub fn strike(&self, value: &mut Value) {
        match value {
            Value::String(text) => self
                .values
                .iter()
                .for_each(|secret| *text = text.replace(secret, MASK)),
            Value::Array(elements) => elements.iter_mut().for_each(|element| self.strike(element)),
            Value::Object(members) => members.values_mut().for_each(|member| self.strike(member)),
            _ => {}
        }
    }

    /// A filter need not be well formed, so naming a secret is enough to hide it.
    fn member_text(&mut self, name: &str, text: &str) -> String {
        let is_hidden = name.eq_ignore_ascii_case("filter") && names_secret(text);
        self.is_embedded |= is_hidden;
        if is_hidden {
            MASK.to_owned()
        } else {
            self.free_text(text)
        }
    }

    fn free_text(&mut self, original: &str) -> String {
        let shown = text(original);
        self.is_embedded |= shown != original;
        shown.to_owned()
    }

    fn remember(&mut self, value: &Value) {
        match value {
            Value::String(_) if self.values.len() >= MOST_STRUCK => self.is_embedded = true,
            // Asterisks alone would match the mask, and make it grow each time.
            Value::String(text)
                if text.len() >= SHORTEST_STRUCK && text.contains(|it| it != '*') =>
            {
                self.values
                    .extend([text.escape_debug().to_string(), text.clone()]);
                // One secret may be the start of another.
                self.values
                    .sort_by_key(|secret| std::cmp::Reverse(secret.len()));
            }
            Value::Number(number) => self.remember(&number.to_string().into()),
            Value::Array(elements) => elements.iter().for_each(|element| self.remember(element)),
            Value::Object(members) => members.values().for_each(|member| self.remember(member)),
            _ => {}
        }
    }
}

/// Hides a text that names a secret and may give its value too: a filter, a URL, or JSON in a string.
pub fn text(text: &str) -> &str {
    let compares = || {
        let is_operator =
            |word: &str| ["eq", "ne", "co", "sw", "ew", "gt", "ge", "lt", "le"].contains(&word);
        text.contains(['"', '\'', '=', '%'])
            || text.contains(": ")
            || text.to_lowercase().split_whitespace().any(is_operator)
    };
    if names_secret(text) && compares() {
        MASK
    } else {
        text
    }
}

/// Masks the values of directory attributes with a secret's name, and the comments that repeat them.
pub fn ldif(ldif: &str) -> String {
    let line = |line: &str| match line.split_once(':') {
        Some((name, _)) if is_secret_label(name.trim_start_matches("# ")) => {
            format!("{name}: {MASK}\n")
        }
        _ => format!("{line}\n"),
    };
    ldif.lines().map(line).collect()
}

/// Whether a text, which may be percent-encoded, names a secret.
pub fn names_secret(text: &str) -> bool {
    ldap::mentions_secret(&percent_decode_str(text).decode_utf8_lossy())
}

/// Whether the console hides the values of a directory attribute.
pub fn is_hidden(attribute: &AttributeName) -> bool {
    attribute.may_be_secret() && !HARMLESS_ATTRIBUTES.iter().any(|name| attribute.is(name))
}

/// Whether the text before the colon of an LDIF line is the name of a secret.
fn is_secret_label(label: &str) -> bool {
    match label.parse() {
        Ok(attribute) => is_hidden(&attribute),
        Err(_) => names_secret(label) && !label.contains(' '),
    }
}
