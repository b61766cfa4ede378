//! Takes secrets out of what the console shows. In doubt it hides too much.
//!
//! A secret is known by the name beside it. Its value is then also struck from whatever else the
//! same request shows, since an error may repeat it.

use percent_encoding::percent_decode_str;
use serde_json::{Map, Value};

use crate::ldap::{self, AttributeName};
use crate::preview::Change;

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
/// SCIM's own query parameters. Any other is hidden, since a client may put its token there.
const KNOWN_PARAMETERS: [&str; 8] = [
    "filter",
    "attributes",
    "excludedAttributes",
    "startIndex",
    "count",
    "sortBy",
    "sortOrder",
    "cursor",
];
/// Members that say what the `value` beside them holds, as `path` does in a PATCH operation.
const LABEL_KEYS: [&str; 4] = ["path", "name", "type", "key"];
const FILTER_OPERATORS: [&str; 9] = ["eq", "ne", "co", "sw", "ew", "gt", "ge", "lt", "le"];
/// Striking a shorter secret would garble other text, and so give the secret away.
const MIN_STRUCK_LENGTH: usize = 4;
/// Bounds the work. A request with more secrets is treated as one whose secrets cannot be found.
const MAX_STRUCK_VALUES: usize = 200;

/// The secrets of one request.
#[derive(Default)]
pub struct Secrets {
    /// The values to strike, the longest first, since one secret may be the start of another.
    values: Vec<String>,
    /// Whether a secret lay within a longer text, such as a filter, of which an error may quote
    /// any part.
    pub is_embedded: bool,
}

impl Secrets {
    /// Decodes and masks a request's path and query.
    pub fn target(&mut self, target: &str) -> String {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let path = self.mask_text(&percent_decode_str(path).decode_utf8_lossy());

        let mut parameters = Vec::new();
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            if is_among(&name, &KNOWN_PARAMETERS) {
                parameters.push(format!("{name}={}", self.mask_named_text(&name, &value)));
            } else {
                parameters.push(MASK.to_owned());
            }
        }

        if parameters.is_empty() {
            return path;
        }
        format!("{path}?{}", parameters.join("&"))
    }

    /// Masks the secrets in a body, and remembers their values.
    pub fn json(&mut self, value: &mut Value) {
        match value {
            Value::String(text) => *text = self.mask_text(text),
            Value::Array(elements) => {
                for element in elements {
                    self.json(element);
                }
            }
            Value::Object(members) => self.mask_object(members),
            _ => {}
        }
    }

    /// Removes the secrets found so far from every text in `value`.
    pub fn strike(&self, value: &mut Value) {
        match value {
            Value::String(text) => {
                for secret in &self.values {
                    *text = text.replace(secret, MASK);
                }
            }
            Value::Array(elements) => {
                for element in elements {
                    self.strike(element);
                }
            }
            Value::Object(members) => {
                for member in members.values_mut() {
                    self.strike(member);
                }
            }
            _ => {}
        }
    }

    fn mask_object(&mut self, members: &mut Map<String, Value>) {
        let has_secret_label = members
            .iter()
            .any(|(key, member)| is_among(key, &LABEL_KEYS) && names_secret(&member.to_string()));

        for (key, mut member) in std::mem::take(members) {
            let is_labelled_secret = has_secret_label && key.to_lowercase().starts_with("value");
            // `changePassword` is a feature in ServiceProviderConfig.
            let is_named_secret = names_secret(&key) && key != "changePassword";
            if is_labelled_secret || is_named_secret {
                self.remember(&member);
                member = MASK.into();
            }

            match &mut member {
                Value::String(text) => *text = self.mask_named_text(&key, text),
                other => self.json(other),
            }
            members.insert(self.mask_text(&key), member);
        }
    }

    /// Masks a parameter or a member. A filter need not be well formed, so naming a secret is
    /// enough to hide it.
    fn mask_named_text(&mut self, name: &str, text: &str) -> String {
        if name.eq_ignore_ascii_case("filter") && names_secret(text) {
            self.is_embedded = true;
            return MASK.to_owned();
        }
        self.mask_text(text)
    }

    fn mask_text(&mut self, original: &str) -> String {
        let shown = text(original);
        if shown != original {
            self.is_embedded = true;
        }
        shown.to_owned()
    }

    fn remember(&mut self, value: &Value) {
        match value {
            Value::String(text) => self.remember_text(text),
            Value::Number(number) => self.remember_text(&number.to_string()),
            Value::Array(elements) => {
                for element in elements {
                    self.remember(element);
                }
            }
            Value::Object(members) => {
                for member in members.values() {
                    self.remember(member);
                }
            }
            _ => {}
        }
    }

    fn remember_text(&mut self, text: &str) {
        if self.values.len() >= MAX_STRUCK_VALUES {
            self.is_embedded = true;
            return;
        }
        // Asterisks alone would match the mask, and make it grow each time.
        if text.len() < MIN_STRUCK_LENGTH || text.chars().all(|c| c == '*') {
            return;
        }

        self.values.push(text.escape_debug().to_string());
        self.values.push(text.to_owned());
        self.values
            .sort_by_key(|secret| std::cmp::Reverse(secret.len()));
    }
}

/// Hides a text that names a secret and may give its value too: a filter, a URL, or JSON in a
/// string.
pub fn text(text: &str) -> &str {
    if names_secret(text) && may_give_value(text) {
        MASK
    } else {
        text
    }
}

/// Masks the values of directory attributes with a secret's name, and the comments that repeat them.
pub fn ldif(ldif: &str) -> String {
    let mask_line = |line: &str| match line.split_once(':') {
        Some((label, _)) if is_secret_label(label.trim_start_matches("# ")) => {
            format!("{label}: {MASK}\n")
        }
        _ => format!("{line}\n"),
    };
    ldif.lines().map(mask_line).collect()
}

/// Masks the values before and after, of each attribute with a secret's name.
pub fn changes(changes: &mut [Change]) {
    for change in changes {
        if is_secret_label(&change.attribute) {
            for value in change.before.iter_mut().chain(&mut change.after) {
                MASK.clone_into(value);
            }
        }
    }
}

/// Cuts each sentence within `value` at its first quotation, if a secret's name comes before that.
pub fn sentences(value: &mut Value) {
    match value {
        Value::String(sentence) => {
            if let Some((start, _)) = sentence.split_once('"')
                && start.split(' ').any(is_secret_label)
            {
                *sentence = format!("{start}{MASK}.");
            }
        }
        Value::Array(elements) => {
            for element in elements {
                sentences(element);
            }
        }
        Value::Object(members) => {
            for member in members.values_mut() {
                sentences(member);
            }
        }
        _ => {}
    }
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

fn may_give_value(text: &str) -> bool {
    if text.contains(['"', '\'', '=', '%']) || text.contains(": ") {
        return true;
    }
    text.split_whitespace()
        .any(|word| is_among(word, &FILTER_OPERATORS))
}

fn is_among(word: &str, words: &[&str]) -> bool {
    words.iter().any(|known| known.eq_ignore_ascii_case(word))
}
