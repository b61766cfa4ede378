//! The wording that the survey's findings share.

use toml::Value;

use crate::doctor::report::listed;

pub const CHECK: &str = "survey";
const MAX_EXAMPLES: usize = 5;

/// How many items there are, and the first few: `7 (a; b; c; d; e; and 2 more)`.
pub fn counted(items: &[impl ToString]) -> String {
    let examples = items.iter().take(MAX_EXAMPLES).map(ToString::to_string);
    let mut text = listed(examples, "; ");
    if items.len() > MAX_EXAMPLES {
        text += &format!("; and {} more", items.len() - MAX_EXAMPLES);
    }
    format!("{} ({text})", items.len())
}

/// A TOML string.
pub fn quoted(text: impl ToString) -> String {
    Value::String(text.to_string()).to_string()
}

/// A TOML list of strings.
pub fn quoted_list(items: impl IntoIterator<Item = impl ToString>) -> String {
    format!("[{}]", listed(items.into_iter().map(quoted), ", "))
}
