//! A PATCH operation after reading: its path exists, and its value is clean.

use serde_json::Value;

use crate::scim::filter::Filter;
use crate::scim::{Error, Path, Resource, ResourceType, ScimType, member};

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
    /// Removes only the listed values, which may be none. They are values of the path's
    /// sub-attribute if it has one, and otherwise elements.
    RemoveListed(Vec<Value>),
}

impl<'s> Operation<'s> {
    /// An operation on the whole of the named attribute. Its value has to be clean already.
    pub fn on(resource_type: &'s ResourceType, name: &str, action: Action) -> Result<Self, Error> {
        let path = resource_type.resolve(name).ok_or_else(|| {
            ScimType::InvalidPath.error(format!("A {} has no {name}.", resource_type.name))
        })?;
        Ok(Self {
            path,
            filter: None,
            action,
        })
    }
}

/// The `op` of an operation as the client wrote it.
#[derive(Clone, Copy, PartialEq)]
pub enum Verb {
    Add,
    Replace,
    Remove,
}

impl Verb {
    pub fn of(operation: &Resource) -> Option<Self> {
        match member(operation, "op")?
            .as_str()?
            .to_ascii_lowercase()
            .as_str()
        {
            "add" => Some(Self::Add),
            "replace" => Some(Self::Replace),
            "remove" => Some(Self::Remove),
            _ => None,
        }
    }
}
