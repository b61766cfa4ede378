//! Reads an `attributes` table, and hands each line to the reader for its kind.

use toml::{Table, Value};

use super::key::{Declaration, Extension, Key};
use super::reference::{self, PendingBackReference};
use super::{account, default, fit, schema, value};
use crate::diagnostics::Section;
use crate::mapping::ResourceMapping;
use crate::mapping::credentials::holds_credentials;

/// Adds the lines to the resource type. It returns the back references, which have to wait until
/// the other types are read.
pub fn read_all(
    resource_type: &mut ResourceMapping,
    mut lines: Section<'_>,
    extensions: &[Extension],
) -> Vec<PendingBackReference> {
    let mut back_references = Vec::new();
    for (path, value) in lines.rest() {
        let is_dropped = value == Value::Boolean(false);
        let table = match value {
            Value::Table(table) => table,
            other => Table::from_iter([("ldap".to_owned(), other)]),
        };

        let declaration = declaration_of(&table);
        match Key::declare(&mut resource_type.scim, &path, extensions, &declaration) {
            Ok(_) if is_dropped => {}
            Ok(key) => back_references.extend(read_line(resource_type, &lines, key, &path, table)),
            Err(message) => lines.note(&path, message),
        }
    }
    back_references
}

fn declaration_of(line: &Table) -> Declaration {
    let is_back_reference = line.contains_key("inverse_of");
    let says_multi_valued = line.get("multi_valued").and_then(Value::as_bool) == Some(true);
    Declaration {
        kind: line
            .get("type")
            .and_then(|name| name.clone().try_into().ok()),
        is_reference: is_back_reference || line.contains_key("refers_to"),
        is_multi_valued: is_back_reference || says_multi_valued,
    }
}

fn read_line(
    resource_type: &mut ResourceMapping,
    lines: &Section<'_>,
    key: Key,
    path: &str,
    table: Table,
) -> Option<PendingBackReference> {
    let mut line = lines.below(path, table);
    let attribute_key = &key.attribute_key;
    let is_core = |name: &str| attribute_key.extension.is_none() && attribute_key.name == name;
    let is_reference = schema::serve(&mut resource_type.scim, attribute_key)?.is_reference();

    if is_reference && (line.has("inverse_of") || is_core("groups")) {
        return Some(PendingBackReference::read(resource_type, key, path, line));
    }

    if is_reference {
        reference::read(resource_type, &key, path, line);
    } else if is_core("active") {
        resource_type.active = account::read_active(line);
    } else if is_core("password") {
        resource_type.password = account::read_password(resource_type, line);
    } else {
        let is_primary = line.take("primary").unwrap_or(false);
        let mut value_mapping = value::read(resource_type, &key, path, &mut line)?;
        value_mapping.fit = fit::read(resource_type, &key, &value_mapping, &mut line);
        let default = default::read(&key, &value_mapping, &mut line);
        resource_type.defaults.0.extend(default);
        let is_credential = line.take("credential");
        if is_credential.unwrap_or_else(|| holds_credentials(&value_mapping.attribute)) {
            resource_type.credentials.push(path.to_owned());
        }

        if let Err(message) = value::add_to_field(resource_type, key, value_mapping, is_primary) {
            lines.note(path, message);
        }
    }
    None
}
