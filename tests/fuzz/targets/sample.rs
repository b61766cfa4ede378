//! The mappings and the user that inputs are tried against, and a write that needs no directory.

use std::io;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use jiff::Timestamp;
use scim2ldap::ldap::{AttributeName, Entry};
use scim2ldap::mapping::{
    BUILT_IN, Draft, LoadError, Mapping, ResourceMapping, Selection, WriteKind,
};
use scim2ldap::scim::normalize::{self, Skipped};
use scim2ldap::scim::{Error, Resource};
use serde_json::{Value, json};
use uuid::Uuid;

pub const ID: Uuid = Uuid::from_u128(0x2819c223_7f76_453a_919d_413861904646);
pub const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);

static MAPPINGS: LazyLock<Vec<Mapping>> = LazyLock::new(|| {
    BUILT_IN
        .iter()
        .map(|(name, _)| load(format!("extends = {name:?}").as_bytes()).unwrap())
        .collect()
});

/// The users of the built-in mapping that the first byte picks, and the rest of the input.
pub fn choose(input: &[u8]) -> Option<(&'static ResourceMapping, &[u8])> {
    let (first, rest) = input.split_first()?;
    let mapping = &MAPPINGS[usize::from(*first) % MAPPINGS.len()];
    Some((mapping.named("User").unwrap(), rest))
}

pub fn load(text: &[u8]) -> Result<Mapping, LoadError> {
    Mapping::load(
        "m.toml",
        Path::new(""),
        &"dc=x".parse().unwrap(),
        &mut |path| match path.to_str() {
            Some("m.toml") => Ok(text.to_vec()),
            _ => Err(io::ErrorKind::NotFound.into()),
        },
    )
}

pub fn user() -> Value {
    json!({
        "userName": "ada@x.test",
        "externalId": "E-7",
        "displayName": "Ada Lovelace",
        "title": "Head of R-D (Zoë)",
        "name": { "givenName": "Ada" },
        "emails": [
            { "value": "ada@x.test", "type": "work", "primary": true },
            { "value": "a@y.test", "type": "other" },
        ],
        "phoneNumbers": [{ "value": "+1 555-0100", "type": "work" }],
        "addresses": [{ "locality": "London", "country": "GB", "type": "work" }],
        "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User": { "department": "Engines" },
    })
}

/// The entry that a POST of this body leaves, with what a server adds to it.
pub fn create(resource_type: &ResourceMapping, body: &Value) -> Result<Entry, Error> {
    let resource = normalize::resource(&resource_type.scim, body, &mut Skipped::default())?;
    let mut entry = draft(
        resource_type,
        Entry::default(),
        WriteKind::Create,
        &resource,
    )?
    .entry;
    entry.set(
        &AttributeName::known("entryUUID"),
        vec![ID.to_string().into()],
    );

    entry.set(
        &AttributeName::known("objectGUID"),
        vec![ID.to_bytes_le().into()],
    );

    for stamp in resource_type.created.iter().chain(&resource_type.modified) {
        entry.set(stamp, vec![b"20260101120000.0Z".into()]);
    }
    Ok(entry)
}

pub fn draft<'m>(
    resource_type: &'m ResourceMapping,
    entry: Entry,
    intent: WriteKind,
    wanted: &Resource,
) -> Result<Draft<'m>, Error> {
    let mut draft = Draft::new(resource_type, entry, intent, Arc::default(), NOW);
    draft.set_values(wanted, &mut Skipped::default())?;
    match wanted.get("active").and_then(Value::as_bool) {
        Some(is_active) => draft.set_active(is_active)?,
        None if intent == WriteKind::Create => draft.set_active(true)?,
        None => {}
    }

    let parent = draft.choose_parent()?;
    for computed in &draft.resource_type.computed {
        let Some(stem) = draft.compute(computed, &parent)? else {
            continue;
        };
        computed.write(&mut draft.entry, &stem);
    }
    draft.set_dn(&parent)?;
    Ok(draft)
}

pub fn render(resource_type: &ResourceMapping, entry: &Entry) -> Resource {
    Selection::values(resource_type).resource(entry, ID, NOW)
}

/// Bad input is the client's fault, and the reply says why.
pub fn assert_refusal(error: &Error) {
    assert!(
        (400..500).contains(&error.status()) && !error.detail.is_empty(),
        "{error:?}"
    );
}
