//! Reads from the audit log which writes there are to take back, and what has happened since.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;
use twox_hash::XxHash3_64;
use uuid::Uuid;

use super::net_effect::{EntryEffect, net_effects};
use super::selection::Selection;
use super::timeline::{EntryKey, Timeline};
use crate::mapping::Mapping;
use crate::service::audit::AuditRecord;

/// The writes to one directory, from the first selected one on.
pub struct History<'m> {
    mapping: &'m Mapping,
    pub timeline: Timeline<'m>,
    /// Oldest first.
    pub writes: Vec<PastWrite>,
    /// The entries that the selection's `user` names.
    pub users: HashSet<EntryKey>,
    /// Whether any line meets the selection's conditions, even one that changed nothing.
    pub has_selected_line: bool,
    /// The position in `writes` of each write's tag.
    positions: HashMap<String, usize>,
}

/// One line of a client, with what it did.
pub struct PastWrite {
    /// The name by which a line of undo refers to it.
    pub tag: String,
    pub time: Timestamp,
    pub request_id: String,
    pub client: String,
    pub resource: Option<String>,
    pub id: Option<Uuid>,
    pub name: Option<String>,
    pub summary: String,
    pub subject: Option<EntryKey>,
    pub effects: Vec<EntryEffect>,
    /// What the request asked for, which stands even if the directory was so already.
    pub asked_to_disable: bool,
    pub asked_to_remove: Vec<Uuid>,
    pub is_selected: bool,
    /// Whether the write, or an earlier undo of it, may have stopped at any step.
    pub is_in_doubt: bool,
    /// The tags of the changes that earlier runs have left. `None` if there was no such run.
    pub remaining: Option<HashSet<String>>,
}

impl<'m> History<'m> {
    pub fn new(mapping: &'m Mapping) -> Self {
        Self {
            mapping,
            timeline: Timeline::new(mapping),
            writes: Vec::new(),
            users: HashSet::new(),
            has_selected_line: false,
            positions: HashMap::new(),
        }
    }

    /// Takes in the directory's next line.
    pub fn add(&mut self, record: &AuditRecord, selection: &Selection) {
        // The entries of a preview are made up.
        if record.preview {
            return;
        }
        let observed = self.timeline.observe(record);
        if selection.names_subject_of(record) {
            self.users.extend(observed.subject);
        }
        let is_in_doubt = !record.unanswered_changes().is_empty();

        if let Some(undoes) = &record.undoes {
            if let Some(write) = self
                .positions
                .get(&undoes.write)
                .and_then(|position| self.writes.get_mut(*position))
            {
                write.remaining = Some(undoes.remaining.iter().cloned().collect());
                // A run that lost the directory may have done steps that it could not report.
                write.is_in_doubt |= record.status == 503;
            }
            return;
        }

        let is_selected = selection.covers(record);
        self.has_selected_line |= is_selected;
        if !is_selected && self.writes.is_empty() {
            return;
        }
        let effects = net_effects(self.mapping, &self.timeline, record, &observed);
        let asked_to_disable = record.asked_to_disable == Some(true);
        let takes_access = asked_to_disable || !record.asked_to_remove.is_empty();
        if effects.is_empty() && (is_selected || !takes_access) {
            return;
        }

        let tag = self.tag_of(record);
        self.positions.insert(tag.clone(), self.writes.len());
        self.writes.push(PastWrite {
            tag,
            time: record.time,
            request_id: record.request_id.clone(),
            client: record.client.clone(),
            resource: record.resource.clone(),
            id: record.id,
            name: record.name.clone(),
            summary: summary_of(record),
            subject: observed.subject,
            effects,
            asked_to_disable,
            asked_to_remove: record.asked_to_remove.clone(),
            is_selected,
            is_in_doubt,
            remaining: None,
        });
    }

    /// The operations of a Bulk request share their request id, and may share their time and entry.
    fn tag_of(&self, record: &AuditRecord) -> String {
        let dn = record
            .dn
            .as_ref()
            .map(ToString::to_string)
            .unwrap_or_default();
        let text = format!("{}\n{}\n{dn}", record.time, record.request_id);
        let mut tag = format!("{:016x}", XxHash3_64::oneshot(text.as_bytes()));
        while self.positions.contains_key(&tag) {
            tag.push('+');
        }
        tag
    }
}

impl PastWrite {
    /// Whether no earlier run has taken back the change with this tag.
    pub fn is_open(&self, tag: &str) -> bool {
        self.remaining
            .as_ref()
            .is_none_or(|remaining| remaining.contains(tag))
    }
}

/// The first release wrote no summary, and that of a failed write tells only of what succeeded.
fn summary_of(record: &AuditRecord) -> String {
    match &record.summary {
        Some(summary) if record.interrupted || !record.effects.is_empty() => summary.clone(),
        _ => {
            let dn = record
                .dn
                .as_ref()
                .map(ToString::to_string)
                .unwrap_or_default();
            format!("{} {dn}", record.method)
        }
    }
}
