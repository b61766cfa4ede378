//! The probe's resources: a name that nobody has, and a value for whatever the mapping requires.

use secrecy::{ExposeSecret, SecretString};
use serde_json::{Map, Value, json};

use crate::ldap::{AttributeName, Dn, Edit, EditKind, Modify, Server, Step};
use crate::mapping::{Binding, Field, ResourceMapping, Slot};
use crate::scim::{Kind, Mutability};

const NAMES: [&str; 2] = ["userName", "displayName"];

pub fn resource(kind: &ResourceMapping, server: &Server) -> Value {
    let (name, mut resource) = (fresh_name(), Map::new());
    for field in &kind.fields {
        let elements: Vec<Value> = field
            .bindings
            .iter()
            .filter_map(|binding| element(field, binding, &name, server))
            .collect();
        let Some(first) = elements.first().cloned() else {
            continue;
        };
        let holder = match &field.address.extension {
            Some(urn) => resource.entry(urn).or_insert(json!({})).as_object_mut(),
            None => Some(&mut resource),
        };
        if let Some(holder) = holder {
            holder.insert(
                field.address.name.clone(),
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
pub fn renaming(kind: &ResourceMapping, server: &Server) -> Option<Value> {
    let name = fresh_name();
    let slots = kind.slots().filter(|slot| {
        NAMES.contains(&slot.path.as_str()) && slot.mutability == Mutability::ReadWrite
    });
    let values: Map<String, Value> = slots
        .map(|slot| (slot.path.clone(), value(slot, &name, server)))
        .collect();
    (!values.is_empty()).then(|| values.into())
}

pub fn password_step(dn: &Dn, password: &SecretString, server: &Server) -> Step {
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
fn element(field: &Field, binding: &Binding, name: &str, server: &Server) -> Option<Value> {
    let is_name = field.address.name == "name" || NAMES.contains(&field.address.name.as_str());
    let mut parts = Map::new();
    for (sub, slot) in binding
        .slots
        .iter()
        .filter(|(_, slot)| slot.is_required || is_name)
    {
        match sub {
            Some(sub) => parts.insert(sub.clone(), value(slot, name, server)),
            None => return Some(value(slot, name, server)),
        };
    }
    let label = binding
        .element_type
        .iter()
        .map(|label| ("type".to_owned(), label.as_str().into()));
    (!parts.is_empty()).then(|| parts.into_iter().chain(label).collect::<Map<_, _>>().into())
}

fn value(slot: &Slot, name: &str, server: &Server) -> Value {
    if let Some((known, _)) = slot.translations.first() {
        return known.clone();
    }
    let is_address = slot.path.starts_with("emails")
        || (slot.path == "userName" && server.is_active_directory());
    match slot.kind {
        Kind::Boolean => true.into(),
        Kind::Integer | Kind::Decimal => fastrand::u32(1_000_000_000..2_000_000_000).into(),
        Kind::DateTime => "2000-01-01T00:00:00Z".into(),
        Kind::Binary => "AA==".into(),
        _ if is_address => format!("{name}@probe.invalid").into(),
        _ => name
            .chars()
            .take(slot.max_characters.unwrap_or(usize::MAX))
            .collect::<String>()
            .into(),
    }
}
