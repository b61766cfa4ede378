//! A PATCH operation after reading: its path exists, and its value is clean.

use serde_json::Value;

use crate::scim::Path;
use crate::scim::filter::Filter;

/// One change to one attribute. Pathless values and whole extensions are split up on reading.
#[derive(Clone, Debug)]
pub struct Operation<'s> {
    pub path: Path<'s>,
    pub filter: Option<Filter<'s>>,
    pub action: Action,
}

/// What an operation does at its path.
#[derive(Clone, Debug)]
pub enum Action {
    Add(Value),
    Replace(Value),
    Remove,
    /// Removes only the listed values, which may be none.
    RemoveListed(Vec<Value>),
}
