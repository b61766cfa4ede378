//! Words a line of the audit log as the console words a recent write.

use serde_json::{Value, json};

use crate::console::mask;
use crate::console::writes::Wording;
use crate::ldap::{Dn, Edit, EditKind, Entry, Modify, Step};
use crate::mapping::{Effect, Mark, ResourceMapping, Summary};
use crate::preview::{Change, net_changes};
use crate::service::audit::{AuditOutcome, AuditRecord, LoggedChange, Operation};
use crate::service::invitation;
use crate::undo::{Concern, PersonLine};

/// How the error of a preview's line tells that a live client would have been refused too.
const PREVIEWED_FAILURE: &str = "It would have failed";

pub fn event(line: &PersonLine, users: Option<&ResourceMapping>) -> Value {
    let record = &line.record;
    let name = name_of(record);
    let is_of_link = record.client == invitation::CLIENT;

    let mut changes = Vec::new();
    if let (Concern::Subject, Some(dn)) = (line.concern, &record.dn) {
        let steps: Vec<Step> = record.changes.iter().map(step_of).collect();
        changes = net_changes(&steps, dn);
        mask::changes(&mut changes);
    }

    let (summary, has_effect) = match (line.concern, &record.summary) {
        (Concern::Joined, _) => (format!("Joined {name}"), !record.changes.is_empty()),
        (Concern::Left, _) => (format!("Left {name}"), !record.changes.is_empty()),
        (Concern::Subject, Some(summary)) => (summary.clone(), !record.effects.is_empty()),
        (Concern::Subject, None) => {
            let summary = infer_summary(record, &name, &changes, users);
            (summary.to_string(), !summary.effects.is_empty())
        }
    };

    let error = record.error.as_deref();
    let has_failed = if record.preview {
        error.is_some_and(|error| error.contains(PREVIEWED_FAILURE)) || record.status != 400
    } else {
        record.outcome == AuditOutcome::Failed
    };
    // A refused password leaves a mark removed and put back, and a mail changes nothing.
    let has_effect = if is_of_link {
        !has_failed
    } else {
        has_effect || record.outcome == AuditOutcome::Changed
    };
    let wording = Wording {
        method: &record.method,
        asked_active: (record.asked_to_disable == Some(true)).then_some(false),
        name: &name,
        summary: &summary,
        // The line of an interrupted write has the effects that were planned.
        has_effect: has_effect && !record.interrupted,
        has_failed,
        has_broken_off: record.interrupted || !record.unanswered_changes().is_empty(),
        is_preview: record.preview,
    };

    // An error about a link speaks of passwords, and quotes no request that could hold one.
    let shown_error = if is_of_link {
        error
    } else {
        error.map(mask::text)
    };
    json!({
        "time": record.time,
        "client": record.client,
        "request_id": record.request_id,
        "undoable": record.undoes.is_none() && !record.changes.is_empty() && !is_of_link,
        "write": {
            "state": wording.state(),
            "text": wording.sentence(),
            "error": if has_failed { shown_error } else { None },
            "changes": changes,
        },
    })
}

fn name_of(record: &AuditRecord) -> String {
    let rdn = record.dn.as_ref().and_then(|dn| dn.rdn().first());
    let name = record.name.as_ref().or(rdn.map(|(_, value)| value));
    name.map_or("the user", String::as_str).to_owned()
}

/// The first release logged no summary, so it is made from the values that changed.
fn infer_summary(
    record: &AuditRecord,
    name: &str,
    changes: &[Change],
    users: Option<&ResourceMapping>,
) -> Summary {
    let mut summary = Summary {
        name: name.to_owned(),
        ..Summary::default()
    };
    let active = users.and_then(|users| users.active.as_ref());
    let is_flag =
        |name: &str| active.is_some_and(|active| active.attributes().any(|flag| flag.is(name)));

    let mut before = Entry::default();
    let mut after = Entry::default();
    for change in changes {
        let effect = match change.attribute.as_str() {
            _ if change.dn.is_some() => Effect::GroupsChanged,
            "dn" => rename_or_move(change),
            "userPassword" | "unicodePwd" => Effect::PasswordChanged,
            attribute if is_flag(attribute) => {
                if let Ok(flag) = attribute.parse() {
                    before.set(
                        &flag,
                        change.before.iter().cloned().map(Vec::from).collect(),
                    );
                    after.set(&flag, change.after.iter().cloned().map(Vec::from).collect());
                }
                continue;
            }
            attribute => {
                summary.changed.insert(attribute.to_owned());
                Effect::ValuesChanged
            }
        };
        summary.effects.insert(effect);
    }

    let is_disabled = |entry| active.is_some_and(|active| active.is_disabled(entry, record.time));
    match (is_disabled(&before), is_disabled(&after)) {
        (false, true) => summary.effects.extend([Effect::Disabled]),
        (true, false) => summary.effects.extend([Effect::Enabled]),
        _ => {}
    }
    if record.outcome == AuditOutcome::Changed {
        summary.effects.extend(change_of_existence(record));
    }
    summary
}

fn rename_or_move(change: &Change) -> Effect {
    let rdn = |dns: &[String]| Some(dns.first()?.parse::<Dn>().ok()?.relative());
    if rdn(&change.before) == rdn(&change.after) {
        Effect::Moved
    } else {
        Effect::Renamed
    }
}

fn change_of_existence(record: &AuditRecord) -> Option<Effect> {
    let has = |operation| {
        let mut changes = record.changes.iter();
        changes
            .any(|change| change.operation == operation && record.dn.as_ref() == Some(&change.dn))
    };
    let edits = || record.changes.iter().flat_map(|change| &change.attributes);
    let retired = Mark::Retired.value("");
    let is_retired = |values: &[Vec<u8>]| values.iter().any(|value| value.starts_with(&retired));

    match record.method.as_str() {
        "POST" if has(Operation::Add) => Some(Effect::Created),
        "POST" if edits().any(|edit| is_retired(&edit.before)) => Some(Effect::Revived),
        "POST" => Some(Effect::Adopted),
        "DELETE" if has(Operation::Delete) => Some(Effect::Deleted),
        "DELETE" if edits().any(|edit| is_retired(&edit.after)) => Some(Effect::Retired),
        _ => None,
    }
}

/// The step that was logged, without the secrets that the log never had.
fn step_of(change: &LoggedChange) -> Step {
    let dn = change.dn.clone();
    let edits = change.attributes.iter().map(with_stand_in_secret).collect();
    match (change.operation, change.new_dn.clone()) {
        (Operation::Add, _) => Step::Add { dn, edits },
        (Operation::Delete, _) => Step::Delete { dn, held: edits },
        (Operation::Rename, Some(to)) => Step::Rename { from: dn, to },
        (Operation::Password, _) => Step::SetPassword {
            dn,
            password: "".into(),
        },
        _ => Step::Modify(Modify::new(&dn, edits)),
    }
}

/// An edit without values would be dropped as no change.
fn with_stand_in_secret(edit: &Edit) -> Edit {
    let mut edit = edit.clone();
    if edit.kind == EditKind::Secret {
        edit.after = vec![mask::MASK.into()];
    }
    edit
}
