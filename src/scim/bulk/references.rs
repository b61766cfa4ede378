//! Finds the `bulkId:` references in a bulk operation. Only an attribute that the schema makes a
//! reference can hold one, so that a name or a password that looks like one stays text.

use serde_json::Value;

use crate::scim::{Attribute, Mutability, Resource, ResourceType, member};

const PREFIX: &str = "bulkId:";

/// Gives the id that takes the place of a bulkId.
pub type IdOf<'f> = &'f mut dyn FnMut(&str) -> String;

/// Replaces each segment of a URL's path that is a reference.
pub fn replace_in_url(url: &str, id_of: IdOf<'_>) -> String {
    let mut segments = Vec::new();
    for segment in url.split('/') {
        match segment.strip_prefix(PREFIX) {
            Some(bulk_id) => segments.push(id_of(bulk_id)),
            None => segments.push(segment.to_owned()),
        }
    }
    segments.join("/")
}

/// Replaces the references in a resource or in a PatchOp message.
pub fn replace_in_data(resource_type: &ResourceType, data: &mut Value, id_of: IdOf<'_>) {
    let mut replacer = Replacer {
        resource_type,
        id_of,
    };
    match data
        .as_object_mut()
        .and_then(|body| member_mut(body, "Operations"))
    {
        Some(Value::Array(operations)) => {
            for operation in operations {
                replacer.in_operation(operation);
            }
        }
        Some(operation) => replacer.in_operation(operation),
        None => replacer.in_object("", data),
    }
}

struct Replacer<'r, 'f> {
    resource_type: &'r ResourceType,
    id_of: IdOf<'f>,
}

impl Replacer<'_, '_> {
    fn in_operation(&mut self, operation: &mut Value) {
        let Some(operation) = operation.as_object_mut() else {
            return;
        };
        let path = member(operation, "path").and_then(Value::as_str);
        let mut path = path.unwrap_or_default().to_owned();
        let mut no_value = Value::Null;
        let value = member_mut(operation, "value").unwrap_or(&mut no_value);
        if path.is_empty() {
            return self.in_object("", value);
        }

        self.at_path("", &mut path, value);
        if let Some(written) = member_mut(operation, "path") {
            *written = path.into();
        }
    }

    /// Each key of the object is a path after `urn_prefix`, and may have a filter.
    fn in_object(&mut self, urn_prefix: &str, object: &mut Value) {
        let Some(members) = object.as_object_mut() else {
            return;
        };
        for (mut key, mut value) in std::mem::take(members) {
            self.at_path(urn_prefix, &mut key, &mut value);
            members.insert(key, value);
        }
    }

    fn at_path(&mut self, urn_prefix: &str, text: &mut String, value: &mut Value) {
        if self.resource_type.is_core_schema(text) {
            return self.in_object("", value);
        }
        let before_filter = text.split('[').next().unwrap_or_default();
        let Some(path) = self
            .resource_type
            .resolve(&format!("{urn_prefix}{before_filter}"))
        else {
            return;
        };

        let attribute = path.attribute;
        if attribute.is_extension() {
            let object = match value {
                Value::Array(items) => items.first_mut(),
                other => Some(other),
            };
            if let Some(object) = object {
                self.in_object(&format!("{}:", attribute.name), object);
            }
        } else if attribute.is_reference() && attribute.mutability != Mutability::ReadOnly {
            let after_filter = text.rsplit_once("].").map(|(_, name)| name.trim());
            let sub = path.sub.or_else(|| attribute.sub(after_filter?));
            if sub.is_none_or(|sub| holds_id(&sub.name)) {
                self.in_reference(attribute, value);
            }
            *text = self.in_filter(text);
        }
    }

    /// Takes a reference in any of its shapes: an id, an object, a list, or a wrapped list.
    fn in_reference(&mut self, attribute: &Attribute, value: &mut Value) {
        match value {
            Value::String(text) => match text.strip_prefix(PREFIX) {
                Some(bulk_id) => *text = (self.id_of)(bulk_id),
                None => *text = replace_in_url(text, self.id_of),
            },
            Value::Array(items) => {
                for item in items {
                    self.in_reference(attribute, item);
                }
            }
            Value::Object(members) => {
                for (key, inner) in members {
                    if holds_id(key) || attribute.is(key) {
                        self.in_reference(attribute, inner);
                    }
                }
            }
            _ => {}
        }
    }

    /// Replaces the operands that `value` is compared with, whether or not they have quotes.
    fn in_filter(&mut self, path: &str) -> String {
        let mut replaced = String::with_capacity(path.len());
        let mut rest = path;
        while let Some((before, after)) = rest.split_once(PREFIX) {
            replaced.push_str(before);
            if !ends_in_comparison_of_value(before) {
                replaced.push_str(PREFIX);
                rest = after;
                continue;
            }

            let ends: &[char] = if before.ends_with('"') {
                &['"']
            } else {
                &[' ', ')', ']']
            };
            let (bulk_id, remainder) = after.split_at(after.find(ends).unwrap_or(after.len()));
            replaced.push_str(&(self.id_of)(bulk_id));
            rest = remainder;
        }
        replaced + rest
    }
}

fn holds_id(sub_attribute: &str) -> bool {
    sub_attribute.eq_ignore_ascii_case("value") || sub_attribute.eq_ignore_ascii_case("$ref")
}

/// Whether the text ends like `value eq "`, up to the start of an operand.
fn ends_in_comparison_of_value(text: &str) -> bool {
    let mut words = text
        .rsplit(|c: char| c.is_whitespace() || "\"[(".contains(c))
        .filter(|word| !word.is_empty());
    words
        .nth(1)
        .is_some_and(|name| name.eq_ignore_ascii_case("value"))
}

fn member_mut<'v>(object: &'v mut Resource, name: &str) -> Option<&'v mut Value> {
    let mut members = object.iter_mut();
    members.find_map(|(key, value)| key.eq_ignore_ascii_case(name).then_some(value))
}
