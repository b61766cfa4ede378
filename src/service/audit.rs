//! The audit log: one JSON line for each attempt to write, with enough to reverse it by hand.
//!
//! A line is written before its reply is sent.

mod read;
mod record;
mod rotation;

pub use read::{AuditReader, UnreadableLine};
pub use record::{AuditOutcome, AuditRecord, LoggedChange, Operation, Undoes};

use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use serde_json::{Map, Value, json};
use uuid::Uuid;

use crate::api::WriteAttempt;
use crate::config::Client;
use crate::ldap::{Bytes, Edit, EditKind, Edits, Step};

/// The request that a write came from.
pub struct RequestOrigin {
    pub request_id: String,
    pub address: IpAddr,
}

/// The keys and values of one line.
pub type Fields = Map<String, Value>;

/// Who made an attempt.
pub struct Heading<'a> {
    pub request_id: &'a str,
    pub client: &'a str,
    pub source: IpAddr,
    pub directory: &'a str,
}

/// The line of a client's attempt.
pub fn client_fields(
    origin: &RequestOrigin,
    client: &Client,
    attempt: &WriteAttempt<'_>,
    time: Timestamp,
) -> Fields {
    let heading = Heading {
        request_id: &origin.request_id,
        client: client.name(),
        source: origin.address,
        directory: &client.directory,
    };
    // The line has the status that the client gets.
    let status = match attempt.error {
        Some(error) => client.busy_status.apply(error.clone()).status(),
        None => attempt.status,
    };
    fields(&heading, &WriteAttempt { status, ..*attempt }, time)
}

pub fn fields(heading: &Heading<'_>, attempt: &WriteAttempt<'_>, time: Timestamp) -> Fields {
    let journal = &attempt.record.journal;
    let changes = changes_of(&journal.done);
    let outcome = if attempt.status >= 400 {
        "failed"
    } else if changes.is_empty() {
        "unchanged"
    } else {
        "changed"
    };

    let summary = &attempt.record.summary;
    let record = json!({
        "time": format!("{time:.3}"),
        "request_id": heading.request_id,
        "client": heading.client,
        "source": heading.source.to_string(),
        "directory": heading.directory,
        "method": attempt.method,
        "resource": attempt.resource_type,
        "id": attempt.record.id.or(attempt.asked.account).map(|id| id.to_string()),
        "dn": attempt.record.dn.as_ref().map(ToString::to_string),
        "name": Some(&summary.name).filter(|name| !name.is_empty()),
        "summary": summary.to_string(),
        "effects": summary.effects,
        "asked_to_disable": attempt.asked.sets_active_to(false),
        "asked_to_enable": attempt.asked.sets_active_to(true),
        "outcome": outcome,
        "status": attempt.status,
        "error": attempt.error.map(|error| &error.detail),
        "changes": changes,
        "failed_changes": changes_of(&journal.failed),
    });

    let Value::Object(mut fields) = record else {
        return Fields::new();
    };
    if !attempt.record.references.is_empty() {
        let references = attempt.record.references.iter();
        let ids = references.map(|(key, id)| {
            (
                String::from_utf8_lossy(key).into_owned(),
                json!(id.to_string()),
            )
        });
        fields.insert("references".to_owned(), Value::Object(ids.collect()));
    }
    if !attempt.record.unwanted_members.is_empty() {
        let ids = attempt.record.unwanted_members.iter().map(Uuid::to_string);
        fields.insert("asked_to_remove".to_owned(), ids.collect());
    }
    if let Some(previewed) = &attempt.record.previewed {
        fields.insert("preview".to_owned(), true.into());
        fields.insert("previewed_changes".to_owned(), changes_of(previewed).into());
    }
    fields
}

/// Formats the fields as one line of JSON, with its line end.
pub fn to_line(fields: Fields) -> String {
    // JSON allows these three characters unescaped, but some readers end a line at them.
    let mut line = Value::Object(fields).to_string();
    for separator in ['\u{85}', '\u{2028}', '\u{2029}'] {
        line = line.replace(separator, &format!("\\u{:04x}", u32::from(separator)));
    }
    line + "\n"
}

fn changes_of(steps: &[Step]) -> Vec<Value> {
    steps.iter().filter_map(change_of).collect()
}

/// Returns `None` for a step that writes nothing.
fn change_of(step: &Step) -> Option<Value> {
    let dn = step.written_dn()?.to_string();
    Some(match step {
        Step::Add { edits, .. } => {
            json!({ "operation": "add", "dn": dn, "attributes": attributes(edits) })
        }
        Step::Modify(modify) => {
            json!({ "operation": "modify", "dn": dn, "attributes": attributes(&modify.edits) })
        }
        Step::Rename { to, .. } => {
            json!({ "operation": "rename", "dn": dn, "new_dn": to.to_string() })
        }
        Step::SetPassword { .. } => json!({ "operation": "password", "dn": dn }),
        Step::Delete { held, .. } => {
            json!({ "operation": "delete", "dn": dn, "attributes": attributes(held) })
        }
        _ => return None,
    })
}

fn attributes(edits: &Edits) -> Map<String, Value> {
    let change = |edit: &Edit| match edit.kind {
        EditKind::Secret => json!({ "secret": true }),
        // The attribute's other values were neither read nor touched.
        EditKind::Values => {
            json!({ "removed": values(&edit.before), "added": values(&edit.after) })
        }
        // The old values were not read, so they are null and not an empty list.
        EditKind::Imposed => json!({ "before": null, "after": values(&edit.after) }),
        EditKind::Swap | EditKind::Overwrite => {
            json!({ "before": values(&edit.before), "after": values(&edit.after) })
        }
    };
    edits
        .iter()
        .map(|edit| (edit.attribute.to_string(), change(edit)))
        .collect()
}

fn values(values: &[Bytes]) -> Value {
    let value = |bytes: &Bytes| match str::from_utf8(bytes) {
        Ok(text) => json!(text),
        Err(_) => json!({ "base64": STANDARD.encode(bytes) }),
    };
    values.iter().map(value).collect()
}
