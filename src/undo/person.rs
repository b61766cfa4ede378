//! Picks from the audit log the lines that concern one person, under any name that they have had.

use std::collections::{BTreeMap, HashSet};
use std::path::PathBuf;

use jiff::Timestamp;

use super::accounts::Account;
use super::net_effect::net_effects;
use super::selection::Selection;
use super::timeline::{EntryKey, Timeline};
use crate::gateway::PastChange;
use crate::ldap::GroupKind;
use crate::service::audit::{AuditOutcome, AuditReader, AuditRecord};
use crate::service::{Tenant, invitation};

/// What the log says of one person.
#[derive(Default)]
pub struct PersonLines {
    /// Oldest first.
    pub lines: Vec<PersonLine>,
    /// How many older lines are left out.
    pub omitted: usize,
    /// How many entries the name stands for. A name can pass from one person to another.
    pub entries: usize,
    pub damaged_lines: usize,
}

/// A line, and how it concerns the person.
pub struct PersonLine {
    pub record: AuditRecord,
    pub concern: Concern,
}

/// The part that a person has in a write.
#[derive(Clone, Copy, PartialEq)]
pub enum Concern {
    /// The write was to the person.
    Subject,
    /// The write was to a group, which the person joined.
    Joined,
    Left,
}

/// The entries of one line. Whose they are is known only at the end of the log.
struct Mention {
    time: Timestamp,
    entries: Vec<(EntryKey, Concern)>,
    /// Whether it is a preview's line that names the person. Its entries are made up.
    is_persons_preview: bool,
}

/// Reads the logs twice, so that only the newest `limit` lines of the person are held whole.
/// `accounts` are those that have the name today.
pub fn lines_of_person(
    tenant: &Tenant,
    logs: &[PathBuf],
    name: &str,
    accounts: &[Account],
    limit: usize,
) -> Result<PersonLines, String> {
    let mapping = tenant.gateway.mapping();
    let selection = Selection {
        user: Some(name.to_owned()),
        ..Selection::default()
    };
    let mut found = PersonLines::default();
    let mut timeline = Timeline::new(mapping);
    let mut keys = HashSet::new();
    let mut mentions = Vec::new();

    for line in AuditReader::open(logs)? {
        let record = match line {
            Ok(record) if record.directory == tenant.name => record,
            Ok(_) => continue,
            Err(line) => {
                found.damaged_lines += usize::from(!line.is_foreign);
                continue;
            }
        };
        let is_named =
            record.resource.as_deref() == Some("User") && selection.names_subject_of(&record);

        let mut entries = Vec::new();
        if !record.preview {
            let observed = timeline.observe(&record);
            if is_named {
                keys.extend(observed.subject);
            }
            // A provider's writes that change nothing would push the others out of the list.
            if record.outcome != AuditOutcome::Unchanged || record.client == invitation::CLIENT {
                entries.extend(observed.subject.map(|key| (key, Concern::Subject)));
            }
            for effect in net_effects(mapping, &timeline, &record, &observed) {
                for change in &effect.changes {
                    note_members(&change.change, &mut entries);
                }
            }
        }
        mentions.push(Mention {
            time: record.time,
            entries,
            is_persons_preview: record.preview && is_named,
        });
    }

    for account in accounts {
        keys.insert(timeline.identify(&account.dn, account.id));
    }
    let roots: HashSet<EntryKey> = keys.iter().map(|key| timeline.root(*key)).collect();
    found.entries = roots.len();

    let mut wanted = BTreeMap::new();
    for (position, mention) in mentions.into_iter().enumerate() {
        let mut entries = mention.entries.iter();
        let concern = match entries.find(|(key, _)| roots.contains(&timeline.root(*key))) {
            Some((_, concern)) => *concern,
            None if mention.is_persons_preview => Concern::Subject,
            None => continue,
        };
        wanted.insert(position, (mention.time, concern));
        if wanted.len() > limit {
            wanted.pop_first();
            found.omitted += 1;
        }
    }

    found.lines = read_wanted(tenant, logs, wanted)?;
    Ok(found)
}

fn note_members(change: &PastChange<EntryKey>, entries: &mut Vec<(EntryKey, Concern)>) {
    match change {
        PastChange::Member {
            member, was_added, ..
        } => {
            let concern = if *was_added {
                Concern::Joined
            } else {
                Concern::Left
            };
            entries.push((*member, concern));
        }
        PastChange::Created(creation) => {
            for (attribute, member) in &creation.references {
                if GroupKind::with_attribute(attribute).is_some() {
                    entries.push((*member, Concern::Joined));
                }
            }
        }
        _ => {}
    }
}

/// `wanted` is keyed by the position among the tenant's lines.
fn read_wanted(
    tenant: &Tenant,
    logs: &[PathBuf],
    mut wanted: BTreeMap<usize, (Timestamp, Concern)>,
) -> Result<Vec<PersonLine>, String> {
    let records = AuditReader::open(logs)?.flatten();
    let records = records.filter(|record| record.directory == tenant.name);

    let mut lines = Vec::new();
    for (position, record) in records.enumerate() {
        if wanted.is_empty() {
            break;
        }
        if let Some(&(time, concern)) = wanted.get(&position)
            && time == record.time
        {
            wanted.remove(&position);
            lines.push(PersonLine { record, concern });
        }
    }

    if !wanted.is_empty() {
        return Err("The audit log was rotated while it was read. Try again.".to_owned());
    }
    Ok(lines)
}
