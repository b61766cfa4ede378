//! The probe's resources: a name that nobody has, and a value for whatever the mapping requires.

use std::iter;

use secrecy::{ExposeSecret, SecretString};
use serde_json::{Map, Value, json};

use crate::ldap::profile::PasswordMethod;
use crate::ldap::{AttributeName, Dn, Edit, EditKind, Modify, ServerInfo, Step};
use crate::mapping::{ElementMapping, Field, ResourceMapping, ValueMapping};
use crate::scim::patch::Action;
use crate::scim::{Kind, Mutability};

/// The SCIM attributes that name a resource.
const NAMES: [&str; 2] = ["userName", "displayName"];

/// The body of a POST.
pub fn resource(resource_type: &ResourceMapping, server: &ServerInfo) -> Value {
    let name = random_name();
    let mut resource = Map::new();
    for field in &resource_type.fields {
        let Some(value) = field_value(field, &name, server) else {
            continue;
        };

        let key = &field.attribute_key;
        let holder = match &key.extension {
            Some(urn) => resource.entry(urn).or_insert(json!({})).as_object_mut(),
            None => Some(&mut resource),
        };
        if let Some(holder) = holder {
            holder.insert(key.name.clone(), value);
        }
    }
    resource.into()
}

/// The changes of a PATCH that gives new values to the names that may change.
pub fn renaming<'m>(
    resource_type: &'m ResourceMapping,
    server: &ServerInfo,
) -> Vec<(&'m str, Action)> {
    let name = random_name();
    let mut changes = Vec::new();
    for line in resource_type.value_mappings() {
        let path = line.path.as_str();
        if NAMES.contains(&path) && line.mutability == Mutability::ReadWrite {
            changes.push((path, Action::Replace(value(line, &name, server))));
        }
    }
    changes
}

pub fn password_step(dn: &Dn, password: &SecretString, server: &ServerInfo) -> Step {
    match server.profile.password_method {
        PasswordMethod::Operation => Step::SetPassword {
            dn: dn.clone(),
            password: password.clone(),
        },
        PasswordMethod::UnicodePwd => {
            let quoted = format!("\"{}\"", password.expose_secret());
            let value = quoted.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let attribute = AttributeName::known("unicodePwd");
            let edit = Edit::new(EditKind::Secret, &attribute, Vec::new(), vec![value]);
            Step::Modify(Modify::new(dn, [edit].into_iter().collect()))
        }
    }
}

/// A name of 20 characters, which is as long as a sAMAccountName may be.
fn random_name() -> String {
    let letters: String = iter::repeat_with(fastrand::lowercase).take(10).collect();
    format!("scim2ldap-{letters}")
}

fn field_value(field: &Field, name: &str, server: &ServerInfo) -> Option<Value> {
    // Names are sent although they may be optional, since templates build on them.
    let attribute = field.attribute_key.name.as_str();
    let is_name = attribute == "name" || NAMES.contains(&attribute);
    let elements: Vec<Value> = field
        .element_mappings
        .iter()
        .filter_map(|element_mapping| element(element_mapping, is_name, name, server))
        .collect();

    if field.is_list && !elements.is_empty() {
        return Some(elements.into());
    }
    elements.into_iter().next()
}

fn element(
    element_mapping: &ElementMapping,
    includes_optional: bool,
    name: &str,
    server: &ServerInfo,
) -> Option<Value> {
    let mut parts = Map::new();
    for (sub_attribute, line) in &element_mapping.value_mappings {
        if !line.is_required && !includes_optional {
            continue;
        }
        let Some(sub_attribute) = sub_attribute else {
            return Some(value(line, name, server));
        };
        parts.insert(sub_attribute.clone(), value(line, name, server));
    }
    if parts.is_empty() {
        return None;
    }

    if let Some(element_type) = &element_mapping.element_type {
        parts.insert("type".to_owned(), element_type.as_str().into());
    }
    Some(parts.into())
}

fn value(line: &ValueMapping, name: &str, server: &ServerInfo) -> Value {
    if let Some((scim_value, _)) = line.translations.first() {
        return scim_value.clone();
    }

    // In a Windows domain, a userName is a user principal name.
    let is_principal_name = line.path == "userName" && server.profile.has_security_identifiers;
    let is_address = is_principal_name || line.path.starts_with("emails");
    match line.kind {
        Kind::Boolean => true.into(),
        Kind::Integer | Kind::Decimal => fastrand::u32(1_000_000_000..2_000_000_000).into(),
        Kind::DateTime => "2000-01-01T00:00:00Z".into(),
        Kind::Binary => "AA==".into(),
        _ if is_address => format!("{name}@probe.invalid").into(),
        _ => {
            let max = line.max_characters.unwrap_or(usize::MAX);
            name.chars().take(max).collect::<String>().into()
        }
    }
}
