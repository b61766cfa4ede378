//! A resource on its way to a client. It borrows its names from the mapping and its text from the
//! entry, because building a `Value` would take longer than all the rest of a read.

use std::borrow::Cow;

use serde::{Serialize, Serializer};
use serde_json::{Number, Value};

use super::{AttributeKey, Resource};

/// A JSON value that may borrow its text. A reply holds no nulls.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Json<'a> {
    Text(Cow<'a, str>),
    Bool(bool),
    Number(Number),
    List(Vec<Json<'a>>),
    Object(Object<'a>),
}

/// A JSON object: its members in order, each with a name of its own.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Object<'a>(pub Vec<(&'a str, Json<'a>)>);

impl<'a> Json<'a> {
    /// Converts text, a boolean or a number, and gives `None` for anything else.
    pub fn simple(value: Value) -> Option<Self> {
        match value {
            Value::String(text) => Some(text.into()),
            Value::Bool(flag) => Some(Self::Bool(flag)),
            Value::Number(number) => Some(Self::Number(number)),
            _ => None,
        }
    }

    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self {
            Some(text)
        } else {
            None
        }
    }

    pub fn get(&self, name: &str) -> Option<&Self> {
        if let Self::Object(object) = self {
            object.get(name)
        } else {
            None
        }
    }

    /// Adds a member that the object does not have yet.
    pub fn push(&mut self, name: &'a str, value: impl Into<Self>) {
        if let Self::Object(object) = self {
            object.push(name, value);
        }
    }
}

impl<'a> Object<'a> {
    pub fn with_capacity(members: usize) -> Self {
        Self(Vec::with_capacity(members))
    }

    pub fn get(&self, name: &str) -> Option<&Json<'a>> {
        self.0
            .iter()
            .find_map(|(key, value)| (*key == name).then_some(value))
    }

    pub fn get_mut(&mut self, name: &str) -> Option<&mut Json<'a>> {
        self.0
            .iter_mut()
            .find_map(|(key, value)| (*key == name).then_some(value))
    }

    /// Adds a member that the object does not have yet.
    pub fn push(&mut self, name: &'a str, value: impl Into<Json<'a>>) {
        self.0.push((name, value.into()));
    }

    /// Adds an attribute that has a value, inside its extension if it belongs to one.
    pub fn push_at(&mut self, attribute_key: &'a AttributeKey, value: Option<Json<'a>>) {
        let Some(value) = value else {
            return;
        };
        let name = attribute_key.name.as_str();
        let Some(urn) = attribute_key.extension.as_deref() else {
            return self.push(name, value);
        };

        match self.get_mut(urn) {
            Some(extension) => extension.push(name, value),
            None => self.push(urn, Self(vec![(name, value)])),
        }
    }

    pub fn remove(&mut self, name: &str) -> Option<Json<'a>> {
        let position = self.0.iter().position(|(key, _)| *key == name)?;
        Some(self.0.remove(position).1)
    }

    /// A copy of some members, in the form that filters and PATCH work on.
    pub fn to_resource(&self, is_wanted: impl Fn(&str) -> bool) -> Resource {
        let wanted = self.0.iter().filter(|(name, _)| is_wanted(name));
        wanted
            .map(|(name, value)| ((*name).to_owned(), value.into()))
            .collect()
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        const USUAL_SIZE: usize = 2048;

        let mut bytes = Vec::with_capacity(USUAL_SIZE);
        // Writing into memory cannot fail.
        serde_json::to_writer(&mut bytes, self).ok();
        bytes
    }
}

impl Serialize for Object<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl From<&Json<'_>> for Value {
    fn from(json: &Json<'_>) -> Self {
        match json {
            Json::Text(text) => text.as_ref().into(),
            Json::Bool(flag) => (*flag).into(),
            Json::Number(number) => number.clone().into(),
            Json::List(items) => items.iter().map(Self::from).collect(),
            Json::Object(object) => object.to_resource(|_| true).into(),
        }
    }
}

impl<'a> From<&'a str> for Json<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Json<'_> {
    fn from(text: String) -> Self {
        Self::Text(text.into())
    }
}

impl<'a> From<Object<'a>> for Json<'a> {
    fn from(object: Object<'a>) -> Self {
        Self::Object(object)
    }
}
