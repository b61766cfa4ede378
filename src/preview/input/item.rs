//! One resource of the input.

use serde_json::Value;

/// A user or a group, as the identity provider would send it.
pub struct Item {
    /// The name of its resource type.
    pub type_name: String,
    /// Its line in a table, or its position in JSON, counted from 1.
    pub row: usize,
    /// Its `userName` or `displayName`. It is empty if there is none.
    pub name: String,
    /// The ids by which other items of the file may refer to it.
    pub aliases: Vec<String>,
    /// The SCIM resource, or why the row gives none.
    pub body: Result<Value, String>,
}
