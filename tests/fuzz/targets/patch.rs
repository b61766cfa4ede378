//! The body of a PATCH, or a path alone. What is accepted reads back as sent, stays in its subtree,
//! leaves the unmapped alone, and plans nothing when it is written again.

use scim2ldap::ldap::{AttributeName, Entry};
use scim2ldap::mapping::{Intent, ResourceMapping};
use scim2ldap::scim::normalize::{self, Skipped};
use scim2ldap::scim::{Error, patch};
use serde_json::{Value, json};

use super::sample;

const UNMAPPED: AttributeName = AttributeName::known("carLicense");

pub fn check(input: &[u8]) {
    let Some((kind, rest)) = sample::choose(input) else {
        return;
    };
    let bodies = match serde_json::from_slice(rest) {
        Ok(body) => vec![body],
        Err(_) => ["add", "replace", "remove"]
            .map(|op| json!({ "Operations": [{ "op": op, "path": String::from_utf8_lossy(rest), "value": "x" }] }))
            .into(),
    };
    for body in bodies {
        patch::asks_to_disable(&kind.scim, &body);
        if let Err(error) = apply(kind, &body) {
            sample::assert_refusal(&error);
        }
    }
}

fn apply(kind: &ResourceMapping, body: &Value) -> Result<(), Error> {
    let operations = patch::read(&kind.scim, body, &mut Skipped::default())?;
    let mut before = sample::create(kind, &sample::user()).unwrap();
    before.set(&UNMAPPED, vec![b"kept".into()]);
    let mut wanted = sample::render(kind, &before);
    operations
        .iter()
        .try_for_each(|operation| operation.apply(&mut wanted))?;
    let draft = sample::draft(kind, before.clone(), Intent::Patch, &wanted)?;
    let after = draft.entry.clone();
    let steps = draft.plan().steps;

    assert!(kind.contains(&after.dn), "{} is out of scope", after.dn);
    assert_eq!(after.values(&UNMAPPED), before.values(&UNMAPPED));
    let shown = sample::render(kind, &after);
    assert!(
        !steps.is_empty() || shown == sample::render(kind, &before),
        "a change without a write"
    );
    for field in kind.fields.iter().filter(|field| !field.is_list) {
        let sent = field
            .address
            .get(&wanted)
            .filter(|sent| !normalize::is_blank(sent));
        if sent.is_none_or(|sent| sent.as_str().is_some_and(|text| !text.trim().is_empty())) {
            assert_eq!(
                field.address.get(&shown),
                sent,
                "{} does not read back",
                field.address
            );
        }
    }
    assert_settled(kind, after);
    Ok(())
}

/// A PUT of what a GET shows is accepted, and writes nothing.
fn assert_settled(kind: &ResourceMapping, entry: Entry) {
    let shown = sample::render(kind, &entry).into();
    let again = normalize::resource(&kind.scim, &shown, &mut Skipped::default()).unwrap();
    let steps = sample::draft(kind, entry, Intent::Replace, &again)
        .unwrap()
        .plan()
        .steps;
    assert!(
        steps.iter().all(|step| step.written_dn().is_none()),
        "{shown} plans {steps:?}"
    );
}
