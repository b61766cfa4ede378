//! Resources as JSON objects whose keys have their canonical spelling.

use std::fmt;

use serde_json::{Map, Value};

use super::Path;

/// A resource, or one element of a complex attribute.
pub type Resource = Map<String, Value>;

/// Where an attribute stands in a resource: at the top, or inside an extension.
#[derive(Clone, Debug, PartialEq)]
pub struct AttributeKey {
    pub extension: Option<String>,
    pub name: String,
}

impl AttributeKey {
    pub fn of(path: &Path<'_>) -> Self {
        Self {
            extension: path.extension.map(|extension| extension.name.clone()),
            name: path.attribute.name.clone(),
        }
    }

    pub fn is(&self, path: &Path<'_>) -> bool {
        self.name == path.attribute.name
            && self.extension.as_ref() == path.extension.map(|extension| &extension.name)
    }

    pub fn get<'r>(&self, resource: &'r Resource) -> Option<&'r Value> {
        match &self.extension {
            Some(urn) => resource.get(urn)?.get(&self.name),
            None => resource.get(&self.name),
        }
    }

    pub fn get_mut<'r>(&self, resource: &'r mut Resource) -> Option<&'r mut Value> {
        match &self.extension {
            Some(urn) => resource.get_mut(urn)?.get_mut(&self.name),
            None => resource.get_mut(&self.name),
        }
    }

    /// Sets or clears the attribute, and leaves no empty extension behind.
    pub fn set(&self, resource: &mut Resource, value: Option<Value>) {
        let Some(urn) = &self.extension else {
            return self.set_in(resource, value);
        };

        if !resource.contains_key(urn) {
            resource.insert(urn.clone(), Map::new().into());
        }
        if let Some(extension) = resource.get_mut(urn).and_then(Value::as_object_mut) {
            self.set_in(extension, value);
            if extension.is_empty() {
                resource.shift_remove(urn);
            }
        }
    }

    fn set_in(&self, object: &mut Resource, value: Option<Value>) {
        match value {
            Some(value) => object.insert(self.name.clone(), value),
            None => object.shift_remove(&self.name),
        };
    }
}

impl fmt::Display for AttributeKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.extension {
            Some(urn) => write!(f, "{urn}:{}", self.name),
            None => f.write_str(&self.name),
        }
    }
}

/// The values of an attribute, whether it has none, one or many.
pub fn elements(value: Option<&Value>) -> &[Value] {
    match value {
        None | Some(Value::Null) => &[],
        Some(Value::Array(values)) => values,
        Some(value) => std::slice::from_ref(value),
    }
}

/// The values of the path's attribute, whatever its sub-attribute.
pub(super) fn values_at<'r>(path: &Path<'_>, resource: &'r Resource) -> &'r [Value] {
    let name = &path.attribute.name;
    let value = match path.extension {
        Some(extension) => resource
            .get(&extension.name)
            .and_then(|inner| inner.get(name)),
        None => resource.get(name),
    };
    elements(value)
}

/// A member of an object that a client wrote, in any letter case (RFC 7643 2.1).
pub fn member<'v>(object: &'v Resource, name: &str) -> Option<&'v Value> {
    object
        .iter()
        .find_map(|(key, value)| key.eq_ignore_ascii_case(name).then_some(value))
}
