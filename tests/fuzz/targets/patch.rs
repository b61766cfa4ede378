//! The body of a PATCH, or a path alone. What is accepted reads back as sent, stays in its subtree,
//! leaves the unmapped alone, and plans nothing when it is written again.

use scim2ldap::ldap::{AttributeName, Entry};
use scim2ldap::mapping::{ResourceMapping, WriteKind};
use scim2ldap::scim::normalize::{self, Skipped};
use scim2ldap::scim::{Error, patch};
use serde_json::{Value, json};

use super::sample;

const UNMAPPED: AttributeName = AttributeName::known("carLicense");

pub fn check(input: &[u8]) {
    let Some((resource_type, rest)) = sample::choose(input) else {
        return;
    };
    let bodies = match serde_json::from_slice(rest) {
        Ok(body) => vec![body],
        Err(_) => {
            let path = String::from_utf8_lossy(rest);
            let body = |op| json!({ "Operations": [{ "op": op, "path": path, "value": "x" }] });
            ["add", "replace", "remove"].map(body).into()
        }
    };

    for body in bodies {
        patch::asks_to_disable(&resource_type.scim, &body);
        if let Err(error) = apply(resource_type, &body) {
            sample::assert_refusal(&error);
        }
    }
}

fn apply(resource_type: &ResourceMapping, body: &Value) -> Result<(), Error> {
    let operations = patch::parse(&resource_type.scim, body, &mut Skipped::default())?;
    let mut before = sample::create(resource_type, &sample::user()).unwrap();
    before.set(&UNMAPPED, vec![b"kept".into()]);

    let mut wanted = sample::render(resource_type, &before);
    patch::apply_all(&operations, &mut wanted)?;
    let draft = sample::draft(resource_type, before.clone(), WriteKind::Patch, &wanted)?;
    let after = draft.entry.clone();
    let steps = draft.plan().steps;

    assert!(
        resource_type.contains(&after.dn),
        "{} is out of scope",
        after.dn
    );
    assert_eq!(after.values(&UNMAPPED), before.values(&UNMAPPED));
    let shown = sample::render(resource_type, &after);
    assert!(
        !steps.is_empty() || shown == sample::render(resource_type, &before),
        "a change without a write"
    );

    for field in resource_type.fields.iter().filter(|field| !field.is_list) {
        let sent = field
            .attribute_key
            .get(&wanted)
            .filter(|sent| !normalize::is_blank(sent));
        if sent.is_none_or(|sent| sent.as_str().is_some_and(|text| !text.trim().is_empty())) {
            assert_eq!(
                field.attribute_key.get(&shown),
                sent,
                "{} does not read back",
                field.attribute_key
            );
        }
    }
    assert_settled(resource_type, after);
    Ok(())
}

/// A PUT of what a GET shows is accepted, and writes nothing.
fn assert_settled(resource_type: &ResourceMapping, entry: Entry) {
    let shown = sample::render(resource_type, &entry).into();
    let again = normalize::resource(&resource_type.scim, &shown, &mut Skipped::default()).unwrap();
    let steps = sample::draft(resource_type, entry, WriteKind::Replace, &again)
        .unwrap()
        .plan()
        .steps;
    assert!(
        steps.iter().all(|step| step.written_dn().is_none()),
        "{shown} plans {steps:?}"
    );
}
