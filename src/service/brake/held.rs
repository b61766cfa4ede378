//! The writes that an engaged brake has refused.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::gateway::GuardedWrite;

const MAX_HELD: usize = 1000;
const MAX_MEMBERS: usize = 20;

/// One entry whose write was refused.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Held {
    pub resource: String,
    /// The account's login or the group's name.
    pub name: String,
    pub dn: Option<String>,
    /// `None` for a create.
    pub id: Option<String>,
    /// What the latest attempt would have done, such as "Disabled lsmith".
    pub asked: String,
    /// The first few members that a group would have lost.
    pub members: Vec<String>,
    /// When it was first refused.
    pub since: Timestamp,
}

/// The held entries, oldest first and each once.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct HeldList {
    pub entries: Vec<Held>,
    /// Whether more were refused than the list has room for.
    pub is_truncated: bool,
}

impl Held {
    pub fn of(write: &GuardedWrite<'_>, now: Timestamp) -> Self {
        let summary = &write.planned.summary;
        let mut members = write.removed_members();
        members.sort_unstable();
        members.truncate(MAX_MEMBERS);
        Self {
            resource: write.resource_type.to_owned(),
            name: summary.name.clone(),
            dn: write.dn().map(ToString::to_string),
            id: write.id.map(|id| id.to_string()),
            asked: summary.to_string(),
            members,
            since: now,
        }
    }

    /// Providers remove a group's members one by one, and each of those people is held.
    pub fn is_same(&self, other: &Self) -> bool {
        self.id == other.id
            && (self.id.is_some() || self.dn == other.dn)
            && self.members == other.members
    }
}

impl HeldList {
    /// Notes a refusal, and returns whether that changed the list.
    pub fn note(&mut self, held: &Held) -> bool {
        if let Some(known) = self.entries.iter_mut().find(|known| known.is_same(held)) {
            let has_changed = known.asked != held.asked;
            *known = Held {
                since: known.since,
                ..held.clone()
            };
            return has_changed;
        }

        if self.entries.len() >= MAX_HELD {
            return !std::mem::replace(&mut self.is_truncated, true);
        }
        self.entries.push(held.clone());
        true
    }
}
