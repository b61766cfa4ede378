//! What the audit log tells of each account: when it left, and which disables are unsettled.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

use jiff::Timestamp;
use uuid::Uuid;

use super::sections::Refusal;
use crate::ldap::{Bytes, Edit, Entry};
use crate::mapping::{Effect, Mapping, Mark, ResourceMapping};
use crate::service::audit::{AuditOutcome, AuditReader, AuditRecord, LoggedChange};

const MAX_NAMED_LINES: usize = 5;
/// How errors begin in the lines that have no `asked_to_disable`.
const DONE_ANYWAY: &str = "The account is disabled, but";
const CANNOT_DISABLE: &str = "Nobody was disabled";
const HELD_BY_BRAKE: &str = "The brake on mass deprovisioning";

/// The audit log of one directory, reduced to the latest facts about each account.
#[derive(Default)]
pub struct History {
    /// Whether there was a log to read.
    pub(super) is_known: bool,
    pub(super) since: Option<Timestamp>,
    pub(super) accounts: HashMap<Uuid, AccountHistory>,
    pub(super) warnings: Vec<String>,
}

#[derive(Default)]
pub(super) struct AccountHistory {
    pub disabled: Option<Timestamp>,
    pub retired: Option<Timestamp>,
    /// By the client's name.
    pub refusals: BTreeMap<String, Refusal>,
    /// Whether a write was refused whose line does not say if it asked for a disable.
    pub has_unclear_refusal: bool,
}

impl History {
    /// Reads these logs with their rotated copies. It blocks. Without a log that can be read, the
    /// history is unknown and says why.
    pub fn read(logs: &[PathBuf], directory: &str, mapping: &Mapping) -> Self {
        if logs.is_empty() {
            return Self::unknown(
                "There is no audit log to read. Set `audit.file`, or name a saved one with --log.",
            );
        }
        let reader = match AuditReader::open(logs) {
            Ok(reader) => reader,
            Err(reason) => return Self::unknown(&format!("{reason}.")),
        };

        let mut history = Self {
            is_known: true,
            ..Self::default()
        };
        let mut damaged = 0;
        let mut has_foreign_lines = false;
        let mut has_records = false;
        for line in reader {
            match line {
                Ok(record) => {
                    has_records = true;
                    if record.directory == directory {
                        history.add(&record, mapping);
                    }
                }
                Err(line) if line.is_foreign => has_foreign_lines = true,
                Err(line) => {
                    damaged += 1;
                    if damaged <= MAX_NAMED_LINES {
                        let warning = format!("A refused disable may be missing: {line}.");
                        history.warnings.push(warning);
                    }
                }
            }
        }

        if !has_records && (has_foreign_lines || damaged > 0) {
            return Self::unknown("No line of the audit log is a record that can be read.");
        }
        if damaged > MAX_NAMED_LINES {
            let warning = format!("In all, {damaged} lines of the audit log cannot be read.");
            history.warnings.push(warning);
        }
        history
    }

    fn unknown(reason: &str) -> Self {
        Self {
            warnings: vec![reason.to_owned()],
            ..Self::default()
        }
    }

    fn add(&mut self, record: &AuditRecord, mapping: &Mapping) {
        self.since.get_or_insert(record.time);

        // The line of a request that was refused early names an account, but no type.
        let resource_type = mapping.named(record.resource.as_deref().unwrap_or("User"));
        if let Some(id) = record.id
            && let Some(resource_type) = resource_type
            && resource_type.is_account()
        {
            let account = self.accounts.entry(id).or_default();
            account.note_changes(record, resource_type);
            if record.undoes.is_none() {
                account.note_request(record, resource_type);
            }
        }
    }
}

impl AccountHistory {
    /// Goes by the LDAP changes, which the lines of every release have.
    fn note_changes(&mut self, record: &AuditRecord, resource_type: &ResourceMapping) {
        for edit in edits(&record.changes) {
            if let Some(is_disabled) = disables(resource_type, edit, record.time) {
                self.disabled = is_disabled.then_some(record.time);
            }
            let is_retired = |entry: &Entry| resource_type.marks.has(entry, &Mark::Retired);
            if let Some(is_retired) = switches(edit, is_retired) {
                self.retired = is_retired.then_some(record.time);
            }
        }
    }

    fn note_request(&mut self, record: &AuditRecord, resource_type: &ResourceMapping) {
        let error = record.error.as_deref().unwrap_or_default();
        let flag_change = |changes: &[LoggedChange]| {
            let mut latest_first = edits(changes).rev();
            latest_first.find_map(|edit| disables(resource_type, edit, record.time))
        };
        let is_disable = record.asked_to_disable.unwrap_or_else(|| {
            record.method == "DELETE"
                || error.starts_with(CANNOT_DISABLE)
                || flag_change(&record.changes) == Some(true)
                || flag_change(&record.failed_changes) == Some(true)
        });
        let has_succeeded = record.outcome != AuditOutcome::Failed;

        if error.starts_with(DONE_ANYWAY) || (has_succeeded && is_disable) {
            self.refusals.clear();
            self.has_unclear_refusal = false;
        } else if has_succeeded {
            // Only the client that asked for a disable can withdraw it.
            let is_enable = record.asked_to_enable == Some(true)
                || record.effects.contains(&Effect::Revived)
                || flag_change(&record.changes) == Some(false);
            if is_enable {
                self.refusals.remove(&record.client);
                self.has_unclear_refusal = false;
            }
        } else if is_disable {
            self.note_refusal(record, true);
        } else if record.asked_to_disable.is_none() && record.method != "POST" {
            // The brake also holds a PATCH that takes a role away.
            if error.starts_with(HELD_BY_BRAKE) {
                self.note_refusal(record, false);
            } else {
                self.has_unclear_refusal = true;
            }
        }
    }

    fn note_refusal(&mut self, record: &AuditRecord, is_certain: bool) {
        let mut refusal = Refusal {
            client: record.client.clone(),
            since: record.time,
            attempts: 1,
            certain: is_certain,
            last_attempt: record.time,
            request_id: record.request_id.clone(),
            status: record.status,
            error: record.error.clone().unwrap_or_default(),
        };
        if let Some(earlier) = self.refusals.get(&record.client) {
            refusal.since = earlier.since;
            refusal.attempts += earlier.attempts;
            refusal.certain |= earlier.certain;
        }
        self.refusals.insert(record.client.clone(), refusal);
    }
}

fn edits(changes: &[LoggedChange]) -> impl DoubleEndedIterator<Item = &Edit> {
    changes.iter().flat_map(|change| &change.attributes)
}

/// True if the edit disables the account, false if it enables it, and `None` if it does neither.
fn disables(resource_type: &ResourceMapping, edit: &Edit, time: Timestamp) -> Option<bool> {
    let active = resource_type.active.as_ref()?;
    switches(edit, |entry| active.is_disabled(entry, time))
}

/// What `holds` says after the edit, if it said otherwise before.
fn switches(edit: &Edit, holds: impl Fn(&Entry) -> bool) -> Option<bool> {
    let holds_with = |values: &[Bytes]| {
        let mut entry = Entry::default();
        entry.set(&edit.attribute, values.to_vec());
        holds(&entry)
    };
    let after = holds_with(&edit.after);
    (after != holds_with(&edit.before)).then_some(after)
}
