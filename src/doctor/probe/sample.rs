//! The probe's resources: a name that nobody has, and a value for whatever the mapping requires.

use secrecy::{ExposeSecret, SecretString};
use serde_json::{Map, Value, json};

use crate::ldap::{AttributeName, Dn, Edit, EditKind, Modify, ServerInfo, Step};
use crate::mapping::{ElementMapping, Field, ResourceMapping, ValueMapping};
use crate::scim::patch::Action;
use crate::scim::{Kind, Mutability};

const NAMES: [&str; 2] = ["userName", "displayName"];

pub fn resource(resource_type: &ResourceMapping, server: &ServerInfo) -> Value {
    let (name, mut resource) = (fresh_name(), Map::new());
    for field in &resource_type.fields {
        let elements: Vec<Value> = field
            .element_mappings
            .iter()
            .filter_map(|element_mapping| element(field, element_mapping, &name, server))
            .collect();
        let Some(first) = elements.first().cloned() else {
            continue;
        };
        let holder = match &field.attribute_key.extension {
            Some(urn) => resource.entry(urn).or_insert(json!({})).as_object_mut(),
            None => Some(&mut resource),
        };
        if let Some(holder) = holder {
            holder.insert(
                field.attribute_key.name.clone(),
                if field.is_list {
                    elements.into()
                } else {
                    first
                },
            );
        }
    }
    resource.into()
}

/// New values for the names that may change.
pub fn renaming<'m>(
    resource_type: &'m ResourceMapping,
    server: &ServerInfo,
) -> Option<Vec<(&'m str, Action)>> {
    let name = fresh_name();
    let changes: Vec<(&str, Action)> = resource_type
        .value_mappings()
        .filter(|value_mapping| NAMES.contains(&value_mapping.path.as_str()))
        .filter(|value_mapping| value_mapping.mutability == Mutability::ReadWrite)
        .map(|value_mapping| {
            (
                value_mapping.path.as_str(),
                Action::Replace(value(value_mapping, &name, server)),
            )
        })
        .collect();
    (!changes.is_empty()).then_some(changes)
}

pub fn password_step(dn: &Dn, password: &SecretString, server: &ServerInfo) -> Step {
    if !server.is_active_directory() {
        return Step::SetPassword {
            dn: dn.clone(),
            password: password.clone(),
        };
    }
    let quoted = format!("\"{}\"", password.expose_secret())
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let edit = Edit::new(
        EditKind::Secret,
        &AttributeName::known("unicodePwd"),
        Vec::new(),
        vec![quoted],
    );
    Step::Modify(Modify::new(dn, [edit].into_iter().collect()))
}

/// As long as a sAMAccountName may be.
fn fresh_name() -> String {
    "scim2ldap-"
        .chars()
        .chain(std::iter::repeat_with(fastrand::lowercase).take(10))
        .collect()
}

/// Names are always sent, since templates build on them.
fn element(
    field: &Field,
    element_mapping: &ElementMapping,
    name: &str,
    server: &ServerInfo,
) -> Option<Value> {
    let is_name =
        field.attribute_key.name == "name" || NAMES.contains(&field.attribute_key.name.as_str());
    let mut parts = Map::new();
    for (sub, value_mapping) in element_mapping
        .value_mappings
        .iter()
        .filter(|(_, value_mapping)| value_mapping.is_required || is_name)
    {
        match sub {
            Some(sub) => parts.insert(sub.clone(), value(value_mapping, name, server)),
            None => return Some(value(value_mapping, name, server)),
        };
    }
    let label = element_mapping
        .element_type
        .iter()
        .map(|label| ("type".to_owned(), label.as_str().into()));
    (!parts.is_empty()).then(|| parts.into_iter().chain(label).collect::<Map<_, _>>().into())
}

fn value(value_mapping: &ValueMapping, name: &str, server: &ServerInfo) -> Value {
    if let Some((known, _)) = value_mapping.translations.first() {
        return known.clone();
    }
    let is_address = value_mapping.path.starts_with("emails")
        || (value_mapping.path == "userName" && server.is_active_directory());
    match value_mapping.kind {
        Kind::Boolean => true.into(),
        Kind::Integer | Kind::Decimal => fastrand::u32(1_000_000_000..2_000_000_000).into(),
        Kind::DateTime => "2000-01-01T00:00:00Z".into(),
        Kind::Binary => "AA==".into(),
        _ if is_address => format!("{name}@probe.invalid").into(),
        _ => name
            .chars()
            .take(value_mapping.max_characters.unwrap_or(usize::MAX))
            .collect::<String>()
            .into(),
    }
}
