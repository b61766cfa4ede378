//! The PATCH by which an identity provider brings an existing resource up to date.

use serde_json::{Value, json};

use crate::scim::Resource;

/// The operations that set each value of a clean resource, and touch no other.
pub fn operations(resource: &Resource) -> Vec<Value> {
    let mut operations = Vec::new();
    for (name, value) in resource {
        // The lookup has matched the name, and no provider sends a password to a match.
        if !["userName", "password"].contains(&name.as_str()) {
            add_operations(name, value, &mut operations);
        }
    }
    operations
}

fn add_operations(path: &str, value: &Value, operations: &mut Vec<Value>) {
    let Value::Array(elements) = value else {
        operations.push(add(path, value));
        return;
    };

    let mut types_seen = Vec::new();
    for element in elements {
        let (Some(parts), Some(element_type)) = (element.as_object(), element.get("type")) else {
            operations.push(add(path, &json!([element])));
            continue;
        };
        if path == "roles" || types_seen.contains(&element_type) {
            operations.push(add(path, &json!([element])));
            continue;
        }

        // The first element of each type takes the place of the one that is there.
        types_seen.push(element_type);
        for (part, value) in parts {
            if !["type", "primary"].contains(&part.as_str()) {
                operations.push(add(
                    &format!("{path}[type eq {element_type}].{part}"),
                    value,
                ));
            }
        }
    }
}

pub fn add(path: &str, value: &Value) -> Value {
    json!({ "op": "add", "path": path, "value": value })
}
